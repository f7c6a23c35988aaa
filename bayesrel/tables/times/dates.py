"""Parsing one year or date, in any of its spellings, to a decimal year. The text must already be folded."""

import calendar
import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

CERTAIN = "certain"
"""The key of a date's only reading, where the order of its day, month and year is not in question."""
YEAR = r"(?:19|20)\d\d"
"""A pattern for a year of the last or the present century."""

_SERIAL_ORIGIN, _UNIX_ORIGIN = datetime(1899, 12, 30), datetime(1970, 1, 1)
_CENTURY_PIVOT = 50

# The year before each era's first, and its last year. Plans written in Heisei count on past its end.
_ERAS = {
    name: span
    for names, span in {
        ("明治", "明", "m"): (1867, 45),
        ("大正", "大", "t"): (1911, 15),
        ("昭和", "昭", "s"): (1925, 64),
        ("平成", "平", "h"): (1988, 45),
        ("令和", "令", "r"): (2018, 99),
    }.items()
    for name in names
}
_ERA = re.compile(rf"({'|'.join(_ERAS)})\.? ?([0-9]{{1,2}}|元)(?![0-9])")
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? | ?\([月火水木金土日](曜日?)?\)")
_ZONE = "z|utc|[a-z]{2,3}t"
_CLOCK = re.compile(
    r"(?:,? |t|(?<=日))(\d\d?)[:時](\d\d?)分?(?::?(\d\d(?:[.,]\d+)?)秒?)? ?([ap]m)?"
    rf" ?(?:{_ZONE})? ?(?:[+-]\d\d?(?::?\d\d)?)?(?: ?\([^()]*\))?$"
)
_YEAR_AFTER_CLOCK = re.compile(rf"(.*?)( \d\d?:\d\d(?::\d\d)?)(?: (?:{_ZONE})?(?:[+-]\d{{4}})?)? (\d{{4}})")
_MILLISECONDS = re.compile(r"\\?/date\((-?\d{1,13})(?:[+-]\d{4})?\)\\?/")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年] ?(\d\d?)(?: ?月| ?[-/.月] ?(\d\d?) ?[日.]?)?")
_YEAR_LAST = re.compile(r"(\d\d?) ?([-/.]) ?(\d\d?) ?\2 ?(\d{4}|\d\d)")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_FISCAL_SPAN = re.compile(r"(fy ?)?((?:19|20)?\d\d) ?[-/–~〜_] ?((?:19|20)?\d\d) ?(年度|fy)?")
_DASHES = str.maketrans(dict.fromkeys("−‐‑–ー", "-"))


def decimal_year(day: date, seconds: float = 0.0) -> float:
    """The year plus the fraction of it that has passed. Clocks are read as written, whatever their zone."""
    if isinstance(day, datetime):
        seconds += 3600 * day.hour + 60 * day.minute + day.second + day.microsecond / 1e6
    days = day.toordinal() - date(day.year, 1, 1).toordinal() + seconds / 86400
    return day.year + days / (365 + calendar.isleap(day.year))


def format_dates(years: np.ndarray) -> np.ndarray:
    """Decimal years as the ISO dates of the days in which they fall; "" for NaN."""
    years = np.asarray(years, dtype=float)
    known = np.isfinite(years)
    whole = np.floor(np.where(known, years, 1970))
    start, end = ((whole - 1970 + step).astype("int64").astype("M8[Y]").astype("M8[D]") for step in (0, 1))
    # The allowance, a tenth of a second, keeps rounding error from turning midnight into the day before.
    days = np.floor(np.where(known, years - whole, 0) * (end - start).astype(float) + 1e-6)
    return np.where(known, np.datetime_as_string(start + days.astype("int64").astype("m8[D]")), "").astype(object)


def _without_era(text: str) -> str:
    """Replace a leading Japanese era year, such as H30, by its calendar year."""
    if match := _ERA.match(text):
        origin, last = _ERAS[match[1]]
        year = 1 if match[2] == "元" else int(match[2])
        if 1 <= year <= last:
            return f"{origin + year}{text[match.end() :]}"
    return text


def year_label(text: str) -> float | None:
    """The year named by text such as 2020年度, FY2020, H30 or 令和元年."""
    if re.fullmatch(r"[mt]\d+", text):  # far more often a label than a year of Meiji or Taishō
        return None
    if short := re.fullmatch(r"fy ?'?(\d\d)", text):
        return float(_year(short[1]))
    match = re.fullmatch(r"(?:fy ?|西暦)?(\d{4}) ?(?:年度?)?(?: ?\(\w+\)(?:年度?)?)?", _without_era(text))
    return float(match[1]) if match else None


def fiscal_span(text: str) -> float | None:
    """The first year of 2018/19, 2018-2019 or FY18/19."""
    match = _FISCAL_SPAN.fullmatch(text)
    if not match or (len(match[2]) == 2 and not (match[1] or match[4])):
        return None
    first = _year(match[2])
    return float(first) if int(match[3]) in (first + 1, (first + 1) % 100) else None


def _year(digits: str) -> int:
    """Two-digit years lie from 1950 to 2049."""
    if len(digits) > 2:
        return int(digits)
    return int(digits) + (2000 if int(digits) < _CENTURY_PIVOT else 1900)


def date_readings(text: str) -> dict[str, float]:
    """Every valid reading of a date: under CERTAIN, or under "day-first", "month-first" and "year-first"."""
    if text[4:5] == text[7:8] == "-":
        try:
            return {CERTAIN: decimal_year(datetime.fromisoformat(text))}
        except ValueError:
            pass
    if counted := _MILLISECONDS.fullmatch(text):
        return {CERTAIN: from_unix(int(counted[1]) / 1000)}
    if late := _YEAR_AFTER_CLOCK.fullmatch(text):  # as C and Java write dates
        text = f"{late[1]} {late[3]}{late[2]}"
    seconds = 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
        if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
            return {}
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        text, seconds = text[: clock.start()], 3600 * hour + 60 * minute + second
    return {order: decimal_year(day, seconds) for order, day in _days(text)}


@lru_cache(maxsize=2**14)
def _days(text: str) -> tuple[tuple[str, date], ...]:
    """Return each order in which the text is a valid day, with that day."""
    days = []
    for order, (year, month, day) in _fields(_without_era(_WEEKDAY.sub("", text.translate(_DASHES)))).items():
        with suppress(ValueError):
            days.append((order, date(_year(year), int(month), int(day))))
    return tuple(days)


def _fields(text: str) -> dict[str, tuple[str, str | int, str | int]]:
    """Split a date into its year, month and day, for each order in which it could be written."""
    if match := _YEAR_FIRST.fullmatch(text):
        return {CERTAIN: (match[1], match[2], match[3] or 1)}
    if match := _YEAR_LAST.fullmatch(text):
        first, _, second, last = match.groups()
        short = {"year-first": (first, second, last)} if len(first) == len(last) == 2 else {}
        return {"day-first": (last, second, first), "month-first": (last, first, second), **short}
    if match := _MONTH_YEAR.fullmatch(text):
        return {CERTAIN: (match[2], match[1], 1)}
    words = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", text))
    if len(words) == 1:
        words = re.findall(r"\d+|\D+", words[0])
    months, digits = [_MONTHS[word] for word in words if word in _MONTHS], [word for word in words if word.isdecimal()]
    if len(months) != 1 or len(digits) != len(words) - 1 or not 1 <= len(digits) <= 2 or max(map(len, digits)) > 4:
        return {}
    year = digits.pop(0 if len(digits[0]) == 4 else -1)
    # 15-Mar is a spreadsheet's day and month, without a year.
    if len(year) == 4 or (len(year) == 2 and (digits or words[0] in _MONTHS)):
        return {CERTAIN: (year, months[0], digits[0] if digits else 1)}
    return {}


def by_pattern(text: str, pattern: str) -> float | None:
    """Parse a date by a strptime pattern. Digits without separators must fill the pattern, but for one leading zero."""
    if text.isdecimal():
        width = len(datetime(2000, 10, 10, 10, 10, 10).strftime(pattern))
        if len(text) not in (width, width - (not pattern.startswith("%Y"))):
            return None
        text = text.zfill(width)
    try:
        moment = datetime.strptime(text, pattern)
    except ValueError:
        return None
    if "%y" in pattern and moment.year >= 2000 + _CENTURY_PIVOT:
        moment = moment.replace(year=moment.year - 100)
    return decimal_year(moment)


def from_serial(days: float) -> float | None:
    """A spreadsheet's day number as a decimal year; None before March 1900, where spreadsheets miscount."""
    return decimal_year(_SERIAL_ORIGIN + timedelta(days=days)) if 61 <= days < 110_000 else None


def from_unix(seconds: float) -> float:
    """Convert seconds since 1970 to a decimal year."""
    return decimal_year(_UNIX_ORIGIN + timedelta(seconds=seconds))
