"""Numbers that stand for dates or years: 20200401, a spreadsheet's 43922, Unix times, 2019.10, and years of an era."""

import re
from datetime import date

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import cell_key, fold
from bayesrel.tables.column import Column
from bayesrel.tables.times.dates import by_pattern, decimal_year, format_dates, from_serial, from_unix
from bayesrel.tables.units.time import time_unit_of
from bayesrel.tables.units.written import split_name

_SAYS_DATE = re.compile(r"(?<!up)date|datum|fecha|日|年月|inspected|installed|surveyed|measured|visited")
_SAYS_YEARS = re.compile(r"(?<![a-z])(years?|time)(?![a-z])")
_IS_DATE = re.compile(r"(?<![a-z])dates?(?![a-z])|(?<!up)date$|datum|fecha|日付|日期|年月|(点検|調査|測定|計測)日")
_SAYS_VISIT = re.compile(r"insp|survey|点検|調査|mmyy")
_SAYS_MONTH = re.compile(r"年月|month|monat|mois|yyyy.?mm")
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)[.,](0?[1-9]|1[0-2])")
_SHORT_PATTERNS = ("%m%y", "%y%m", "%y%m%d", "%m%d%y", "%d%m%y")

_ERA_ORIGINS = {"showa": 1925, "heisei": 1988, "reiwa": 2018}
_ERA_NAMES = {"showa": "昭和|showa", "heisei": r"平成|heisei|\(h\)", "reiwa": r"令和|reiwa|\(r\)"}
SAYS_CALENDAR_YEAR = re.compile(
    r"年度|和暦|(点検|調査|測定|計測|建設|架設|竣工|完成|施工|補修|設置|布設)年|baujahr|(^|[ _])fy($|[ _])|^yy$"
    r"|(inspection|survey|fiscal|financial|calendar|construction)[ _]?year|year[ _]?(built|of[ _](insp|const|surv))"
)
_ANY_YEAR = re.compile(r"(^|[ _])(year|yr|jahr|année|año|ano|anno|jaar|年)($|[ _])")
_SAYS_DURATION = re.compile(r"days|hours|years|cycles|since|elapsed|\bage\b|日数|日間|経過|年数|年間|年目|経年")


def is_year(number: float) -> bool:
    return 1500 <= number <= 2300


def dates_in_numbers(column: Column, numbers: dict[int, float], date_format: str | None) -> dict[int, float]:
    """Return the decimal years of the numbers that are really dates, by index. Ambiguous numbers are refused."""
    non_years = {index: number for index, number in numbers.items() if not is_year(number)}
    if date_format == "number":
        return {}
    if not non_years:
        # Under a header that speaks of months, 1904 may be April 2019.
        end_in_months = len(numbers) > 1 and all(1 <= number % 100 <= 12 for number in numbers.values())
        if end_in_months and _SAYS_MONTH.search(fold(column.name)):
            _refuse_short_dates(column, numbers, could_be_years=True)
        return {}
    if date_format == "unix":
        return _unix_dates(column, non_years)
    if packed := _packed_dates(column, non_years, date_format):
        return packed
    if date_format == "serial" and max(non_years.values()) > 2300:
        # Day numbers from 1904 to 1906 look like years, and are days only among others of that age.
        return _serial_dates(column, numbers if min(non_years.values()) < 5000 else non_years)
    _refuse_day_numbers(column, non_years, len(numbers))
    _refuse_short_dates(column, numbers)
    # Beside calendar years, 0 and 9999 are codes for no date.
    unread, name = [index for index, number in non_years.items() if number not in (0, 9999)], fold(column.name)
    if _IS_DATE.search(name) and not _SAYS_DURATION.search(name) and 2 * len(unread) > len(numbers):
        raise InputError(
            f"{column.cite(unread[0])} is not a date that bayesrel can read, though its header says that it is one. "
            'Write dates like 2020-04-01; or, for plain numbers, set date_format = "number".'
        )
    return {}


def _serial_dates(column: Column, days: dict[int, float]) -> dict[int, float]:
    """Read a spreadsheet's day numbers."""
    dates = {index: from_serial(number) for index, number in days.items()}
    column.refuse(
        [index for index, value in dates.items() if value is None],
        "is not a spreadsheet's day number. Correct it, or declare it in `missing`.",
    )
    return {index: value for index, value in dates.items() if value is not None}


def _refuse_day_numbers(column: Column, non_years: dict[int, float], count: int) -> None:
    """Refuse `count` numbers that look like a spreadsheet's days, unless their header says what they count."""
    name, parts = fold(column.name), split_name(column.name)
    if _SAYS_DURATION.search(name) or time_unit_of(parts.stem, parts.unit) not in (None, "day", "year"):
        return
    plausible = [index for index, number in non_years.items() if 20_000 <= number <= 60_000]
    if len(plausible) >= (len(non_years) / 2 if _SAYS_DATE.search(name) else count):
        day = format_dates(np.array([from_serial(non_years[plausible[0]])]))[0]
        raise InputError(
            f"{column.cite(plausible[0])} looks like a spreadsheet's day number for {day}. If so, set "
            'date_format = "serial"; if these are plain numbers, set date_format = "number".'
        )


def _packed_dates(column: Column, numbers: dict[int, float], date_format: str | None) -> dict[int, float]:
    """Read dates such as 20200401. Where most numbers are such dates, the rest are refused as mistakes."""
    digits = {
        index: f"{number:.0f}"
        for index, number in numbers.items()
        if number.is_integer() and 190_001 <= number < 32_000_000
    }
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


def _unix_dates(column: Column, numbers: dict[int, float]) -> dict[int, float]:
    """Read seconds since 1970; or milliseconds, as JavaScript and ArcGIS count, if any is too large for seconds."""
    scale = 1000 if max(map(abs, numbers.values())) > 1e10 else 1
    column.refuse(
        [index for index, number in numbers.items() if abs(number) / scale > 1e10], "is not a Unix time. Correct it."
    )
    return {index: from_unix(number / scale) for index, number in numbers.items()}


def _refuse_short_dates(column: Column, numbers: dict[int, float], *, could_be_years: bool = False) -> None:
    """Refuse numbers such as 907 for September 2007, whose order as numbers is not that of their dates."""
    name, sample = fold(column.name), list(numbers.values())[:2000]
    if _SAYS_DURATION.search(name) or not all(number.is_integer() for number in sample):
        return
    says_date, first = bool(_SAYS_DATE.search(name)), column.cite(next(iter(numbers)))
    if says_date and all(3e8 < abs(number) < 5e12 for number in sample):
        raise InputError(f'{first} looks like a Unix time. If so, set date_format = "unix"; if not, "number".')
    if all(number % 10 == 0 for number in sample) or min(sample) <= 100:
        return
    readings = {pattern: [by_pattern(f"{number:.0f}", pattern) for number in sample] for pattern in _SHORT_PATTERNS}
    years = {pattern: list(filter(None, values)) for pattern, values in readings.items()}
    patterns = [pattern for pattern in _SHORT_PATTERNS if len(years[pattern]) >= 0.9 * len(sample)]
    cure = " or ".join(f'date_format = "{pattern}"' for pattern in patterns)
    problem = f'looks like a date without separators. If so, set {cure}; for plain numbers, date_format = "number".'
    has_zeros = any(cell_key(column.cells[index]).startswith("0") for index in list(numbers)[:2000])
    is_headed_as_dates = could_be_years or says_date or (len(sample) > 2 and _SAYS_VISIT.search(name))
    is_bunched = len(sample) >= 6 and np.ptp(sample) > 200 and any(np.ptp(years[pattern]) <= 30 for pattern in patterns)
    if patterns and (is_headed_as_dates or has_zeros or is_bunched):
        raise InputError(f"{first} {problem}")


def years_and_months(column: Column, numeric: set[int], date_format: str | None) -> dict[int, float]:
    """Read cells such as 2019.10 as months, by index, if that is what they are. A spreadsheet stores it as 2019.1."""
    year_and_month = {}
    for index in numeric:
        text = cell_key(column.cells[index])
        if match := _YEAR_AND_MONTH.fullmatch(text):
            year_and_month[index] = (int(match[1]), match[2])
        elif date_format == "%Y.%m" and re.fullmatch(r"\d{4}[.,]\d+", text):
            column.refuse([index], 'is not a valid date under date_format = "%Y.%m". Correct one of them.')
        elif not (text.isdecimal() and is_year(int(text))) and date_format != "%Y.%m":
            return {}
    if not year_and_month or date_format not in (None, "%Y.%m", "day-first", "month-first"):
        return {}
    months = {month for _, month in year_and_month.values()}
    has_leading_zeros, has_single_digits = any(month[0] == "0" for month in months), not months.isdisjoint("23456789")
    first = max(year_and_month, key=lambda index: len(year_and_month[index][1]))
    if date_format != "%Y.%m" and not ("10" in months and has_single_digits and not has_leading_zeros):
        cure = 'Set date_format = "%Y.%m" for years and months, or date_format = "number" for decimal years.'
        two_digits = [month for month in months if len(month) == 2]
        if len(year_and_month) < len(numeric) / 2 or (has_leading_zeros and has_single_digits and len(two_digits) < 2):
            return {}
        name = fold(column.name)
        all_could_be = len(year_and_month) == len(numeric) and months != {"5"} and not _SAYS_YEARS.search(name)
        if two_digits or _SAYS_MONTH.search(name) or all_could_be:
            raise InputError(f"{column.cite(first)} could be a year and a month, or a decimal year. {cure}")
        return {}
    if "10" not in months and not has_leading_zeros:
        column.refuse(
            [index for index, (_, month) in year_and_month.items() if month == "1"],
            "could be January, or October without its last zero. Write the month with a hyphen, as in 2019-10.",
        )
    october = {"1": "10"} if has_leading_zeros and not has_single_digits and "10" not in months else {}
    dates = {
        index: decimal_year(date(year, int(october.get(month, month)), 1))
        for index, (year, month) in year_and_month.items()
    }
    day = format_dates(np.array([dates[first]]))[0]
    column.note(f"the numbers were read as years and months, so '{cell_key(column.cells[first])}' is {day[:7]}.")
    return dates


def era_years(column: Column, numbers: dict[int, float], date_format: str | None) -> dict[int, float]:
    """Read small whole numbers as calendar years, by index, if the study or the header names their Japanese era."""
    small = {index: number for index, number in numbers.items() if number.is_integer() and 0 <= number < 100}
    name = fold(column.name)
    if (
        not small
        or date_format == "number"
        or any(number < 1500 for index, number in numbers.items() if index not in small)
    ):
        return {}
    named = [era for era, spellings in _ERA_NAMES.items() if re.search(spellings, name)]
    era = date_format if date_format in (*_ERA_ORIGINS, "heisei-reiwa") else "-".join(named)
    if era == "heisei-reiwa":
        # Reiwa began in Heisei 31. Where no long gap separates the two eras, a number cannot be assigned to one.
        column.refuse(
            [index for index, number in small.items() if not 1 <= number <= 31 or 12 < number < 16],
            "is not clearly a year of Reiwa (up to 12) or of Heisei (16 to 31). Write it with its era, as in H14.",
        )
        years = {index: number + _ERA_ORIGINS["reiwa" if number <= 12 else "heisei"] for index, number in small.items()}
    elif era in _ERA_ORIGINS:
        last = {"showa": 64, "heisei": 45, "reiwa": 20}[era]
        column.refuse(
            [index for index, number in small.items() if not 1 <= number <= last],
            f'is not a year of {era.title()}. Write it with its era, as in H24, or set date_format = "heisei-reiwa".',
        )
        years = {index: number + _ERA_ORIGINS[era] for index, number in small.items()}
        if era == "heisei" != date_format and _has_two_eras(list(small.values())):
            raise InputError(
                f"{column.cite(min(small, key=small.__getitem__))} may be a year of Reiwa. If so, set date_format = "
                '"heisei-reiwa"; if not, "heisei".'
            )
    else:
        _refuse_short_years(column, small)
        return {}
    first = min(years)
    column.note(f"{small[first]:.0f} was read as the Japanese era year {years[first]:.0f}.")
    return years


def _has_two_eras(numbers: list[float]) -> bool:
    """Whether the numbers look like late years of Heisei and early years of Reiwa."""
    return 1 <= min(numbers) <= 12 and 20 <= max(numbers) <= 31 and np.diff(sorted(numbers)).max() > 12


def _refuse_short_years(column: Column, small: dict[int, float]) -> None:
    """Refuse small numbers that look like short forms of calendar years."""
    name, numbers = fold(column.name), list(small.values())
    cure = (
        'Write years in full; or set date_format = "heisei", "reiwa" or "showa" for that era, "heisei-reiwa" for '
        'both, "%y" for the last two digits of a year, or "number" to use them as they are.'
    )
    if _SAYS_DURATION.search(name):
        return
    if SAYS_CALENDAR_YEAR.search(name):
        raise InputError(f"{column.cite(min(small))} is not a calendar year, as its header leads one to expect. {cure}")
    two_centuries = max(numbers) >= 80 and min(numbers) <= 30 and np.diff(sorted(numbers)).max() > 50
    if (_ANY_YEAR.search(name) or not name) and (two_centuries or _has_two_eras(numbers)):
        raise InputError(
            f"{column.title}: {min(numbers):.0f} and {max(numbers):.0f} look like short forms of calendar years. {cure}"
        )
