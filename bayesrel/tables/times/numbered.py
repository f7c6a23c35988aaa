"""Numbers that are really dates: run-together digits, day numbers, and years with their month after a point."""

import re
from datetime import date, datetime, timedelta

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import fold, key
from bayesrel.tables.column import Column
from bayesrel.tables.times.dates import by_pattern, decimal_year, format_dates, from_serial
from bayesrel.tables.times.years import SAYS_DURATION
from bayesrel.tables.units.time import time_unit_of
from bayesrel.tables.units.written import split_label

_SAYS_DATE = re.compile(r"(?<!up)date|datum|fecha|日|年月|inspected|installed|surveyed|measured|visited")
_SAYS_YEARS = re.compile(r"(?<![a-z])(years?|time)(?![a-z])")
_IS_DATE = re.compile(r"(?<![a-z])dates?(?![a-z])|(?<!up)date$|datum|fecha|日付|日期|年月|(点検|調査|測定|計測)日")
_SAYS_VISIT = re.compile(r"insp|survey|点検|調査|mmyy")
_SAYS_MONTH = re.compile(r"年月|month|monat|mois|yyyy.?mm")
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)[.,](0?[1-9]|1[0-2])")
_SHORT_PATTERNS = ("%m%y", "%y%m", "%y%m%d", "%m%d%y", "%d%m%y")
_UNIX_ORIGIN = datetime.fromisoformat("1970-01-01")


def is_year(number: float) -> bool:
    return 1500 <= number <= 2300


def dates_in_numbers(column: Column, numbers: dict[int, float], date_format: str | None) -> dict[int, float]:
    """The numbers that are really dates: run-together digits, or a spreadsheet's day numbers."""
    others = {index: number for index, number in numbers.items() if not is_year(number)}
    if date_format == "number":
        return {}
    if not others:
        if (
            len(numbers) > 1
            and _SAYS_MONTH.search(fold(column.name))
            and all(1 <= n % 100 <= 12 for n in numbers.values())
        ):
            _query_short_dates(column, numbers, could_be_years=True)
        return {}
    if date_format == "unix":
        return _from_unix(column, others)
    if packed := _packed_dates(column, others, date_format):
        return packed
    in_range = [index for index, number in others.items() if 20_000 <= number <= 60_000]
    if date_format == "serial" and max(others.values()) > 2300:
        # Day numbers from 1904 to 1906 look like years, and are days only among others of that age.
        days = numbers if min(others.values()) < 5000 else others
        serials = {index: from_serial(number) for index, number in days.items()}
        column.refuse(
            [index for index, value in serials.items() if value is None],
            "is not a spreadsheet's day number. Correct it, or declare it in `missing`.",
        )
        return {index: value for index, value in serials.items() if value is not None}
    name = fold(column.name)
    label = split_label(column.name)
    is_elapsed = SAYS_DURATION.search(name) or time_unit_of(label.stem, label.unit) not in (None, "day", "year")
    if not is_elapsed and len(in_range) >= (len(others) / 2 if _SAYS_DATE.search(name) else len(numbers)):
        day = format_dates(np.array([from_serial(others[in_range[0]])]))[0]
        raise InputError(
            f"{column.cite(in_range[0])} looks like a spreadsheet's day number for {day}. If so, set "
            'date_format = "serial"; if these are plain numbers, set date_format = "number".'
        )
    _query_short_dates(column, numbers)
    # Beside calendar years, 0 and 9999 are codes for no date.
    unread = [index for index, number in others.items() if number not in (0, 9999)]
    if _IS_DATE.search(name) and not SAYS_DURATION.search(name) and 2 * len(unread) > len(numbers):
        raise InputError(
            f"{column.cite(unread[0])} is not a date that bayesrel can read, though its header says that it is one. "
            'Write dates like 2020-04-01; or, for plain numbers, set date_format = "number".'
        )
    return {}


def _packed_dates(column: Column, numbers: dict[int, float], date_format: str | None) -> dict[int, float]:
    """Dates such as 20200401. Where most numbers are such dates, the rest are mistakes."""
    digits = {index: f"{n:.0f}" for index, n in numbers.items() if n.is_integer() and 190_001 <= n < 32_000_000}
    if 2 * len(digits) < len(numbers):
        return {}
    stated = {"day-first": "%d%m%Y", "month-first": "%m%d%Y"}.get(date_format or "")
    trials = {}
    for pattern in ("%Y%m%d", "%Y%m", *([stated] if stated else ["%m%d%Y", "%d%m%Y"])):
        values = {index: by_pattern(text, pattern) for index, text in digits.items()}
        trials[pattern] = {index: value for index, value in values.items() if value and 1800 <= value < 2100}
    pattern = max(trials, key=lambda trial: len(trials[trial]))
    dates = trials[pattern]
    if 2 * len(dates) < len(numbers):
        return {}
    if not pattern.startswith("%Y") and not stated:
        raise InputError(
            f"{column.cite(next(iter(dates)))} looks like a date without separators. "
            'State its order with date_format = "%m%d%Y" or date_format = "%d%m%Y".'
        )
    spelling = pattern.replace("%Y", "YYYY").replace("%m", "MM").replace("%d", "DD")
    column.refuse(
        [index for index in numbers if index not in dates],
        f"is not a valid date written {spelling}, as the others are. Correct it, or declare it in `missing`.",
    )
    column.note(f"the numbers were read as dates written {spelling}.")
    return dates


def _from_unix(column: Column, numbers: dict[int, float]) -> dict[int, float]:
    """Seconds since 1970; or milliseconds, as JavaScript and ArcGIS count, if any is too large for seconds."""
    scale = 1000 if max(map(abs, numbers.values())) > 1e10 else 1
    column.refuse([i for i, number in numbers.items() if abs(number) / scale > 1e10], "is not a Unix time. Correct it.")
    return {i: decimal_year(_UNIX_ORIGIN + timedelta(seconds=number / scale)) for i, number in numbers.items()}


def _query_short_dates(column: Column, numbers: dict[int, float], *, could_be_years: bool = False) -> None:
    """Ask about numbers such as 907 for September 2007, whose order as numbers is not that of their dates."""
    name, sample = fold(column.name), list(numbers.values())[:2000]
    if SAYS_DURATION.search(name) or not all(number.is_integer() for number in sample):
        return
    says_date, first = bool(_SAYS_DATE.search(name)), column.cite(next(iter(numbers)))
    if says_date and all(3e8 < abs(number) < 5e12 for number in sample):
        raise InputError(f'{first} looks like a Unix time. If so, set date_format = "unix"; if not, "number".')
    if all(number % 10 == 0 for number in sample) or min(sample) <= 100:
        return
    readings = {p: [by_pattern(f"{number:.0f}", p) for number in sample] for p in _SHORT_PATTERNS}
    years = {pattern: list(filter(None, values)) for pattern, values in readings.items()}
    patterns = [pattern for pattern in _SHORT_PATTERNS if len(years[pattern]) >= 0.9 * len(sample)]
    cure = " or ".join(f'date_format = "{pattern}"' for pattern in patterns)
    doubt = f'looks like a date without separators. If so, set {cure}; for plain numbers, date_format = "number".'
    has_zeros = any(key(column.cells[index]).startswith("0") for index in list(numbers)[:2000])
    is_headed_so = could_be_years or says_date or (len(sample) > 2 and _SAYS_VISIT.search(name))
    is_bunched = len(sample) >= 6 and np.ptp(sample) > 200 and any(np.ptp(years[p]) <= 30 for p in patterns)
    if patterns and (is_headed_so or has_zeros or is_bunched):
        raise InputError(f"{first} {doubt}")


def years_and_months(column: Column, numeric: set[int], date_format: str | None) -> dict[int, float]:
    """By index, cells such as 2019.10, if they are months. A spreadsheet stores that one as 2019.1."""
    pointed = {}
    for index in numeric:
        text = key(column.cells[index])
        if match := _YEAR_AND_MONTH.fullmatch(text):
            pointed[index] = (int(match[1]), match[2])
        elif date_format == "%Y.%m" and re.fullmatch(r"\d{4}[.,]\d+", text):
            column.refuse([index], 'is not a valid date under date_format = "%Y.%m". Correct one of them.')
        elif not (text.isdecimal() and is_year(int(text))) and date_format != "%Y.%m":
            return {}
    if not pointed or date_format not in (None, "%Y.%m", "day-first", "month-first"):
        return {}
    months = {month for _, month in pointed.values()}
    padded, unpadded = any(month[0] == "0" for month in months), not months.isdisjoint("23456789")
    first = max(pointed, key=lambda index: len(pointed[index][1]))
    if date_format != "%Y.%m" and not ("10" in months and unpadded and not padded):
        cure = 'Set date_format = "%Y.%m" for years and months, or date_format = "number" for decimal years.'
        two_digits = [month for month in months if len(month) == 2]
        if len(pointed) < len(numeric) / 2 or (padded and unpadded and len(two_digits) < 2):
            return {}
        name = fold(column.name)
        all_could_be = len(pointed) == len(numeric) and months != {"5"} and not _SAYS_YEARS.search(name)
        if two_digits or _SAYS_MONTH.search(name) or all_could_be:
            raise InputError(f"{column.cite(first)} could be a year and a month, or a decimal year. {cure}")
        return {}
    if "10" not in months and not padded:
        column.refuse(
            [index for index, (_, month) in pointed.items() if month == "1"],
            "could be January, or October without its last zero. Write the month with a hyphen, as in 2019-10.",
        )
    october = {"1": "10"} if padded and not unpadded and "10" not in months else {}
    dates = {i: decimal_year(date(year, int(october.get(month, month)), 1)) for i, (year, month) in pointed.items()}
    day = format_dates(np.array([dates[first]]))[0]
    column.note(f"the numbers were read as years and months, so '{key(column.cells[first])}' is {day[:7]}.")
    return dates
