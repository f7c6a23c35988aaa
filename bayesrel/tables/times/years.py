"""Years that are not written plainly: fiscal spans, and the bare years of a Japanese era."""

import re

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import fold
from bayesrel.tables.column import Column
from bayesrel.tables.times.dates import date_readings

_SPAN = re.compile(r"(fy ?)?((?:19|20)?\d\d) ?[-/–~〜_] ?((?:19|20)?\d\d) ?(年度|fy)?")
_ERA_ORIGINS = {"showa": 1925, "heisei": 1988, "reiwa": 2018}
_ERA_NAMES = {"showa": "昭和|showa", "heisei": r"平成|heisei|\(h\)", "reiwa": r"令和|reiwa|\(r\)"}
_CALENDAR_YEAR = re.compile(
    r"年度|和暦|(点検|調査|測定|計測|建設|架設|竣工|完成|施工|補修|設置|布設)年|baujahr|(^|[ _])fy($|[ _])|^yy$"
    r"|(inspection|survey|fiscal|financial|calendar|construction)[ _]?year|year[ _]?(built|of[ _](insp|const|surv))"
)
_ANY_YEAR = re.compile(r"(^|[ _])(year|yr|jahr|année|año|ano|anno|jaar|年)($|[ _])")
SAYS_DURATION = re.compile(r"days|hours|years|cycles|since|elapsed|\bage\b|日数|日間|経過|年数|年間|年目|経年")


def fiscal_span(text: str) -> float | None:
    """The first year of 2018/19, 2018-2019 or FY18/19."""
    match = _SPAN.fullmatch(text)
    if not match or (len(match[2]) == 2 and not (match[1] or match[4])):
        return None
    first = int(match[2]) + (0 if len(match[2]) == 4 else 2000 if int(match[2]) < 50 else 1900)
    return float(first) if int(match[3]) in (first + 1, (first + 1) % 100) else None


def fiscal_years(column: Column, texts: list[str], date_format: str | None) -> dict[int, float]:
    """By index, the cells that are fiscal years. 2009-10 could be a month, so the rest of the column decides."""
    short = [index for index, text in enumerate(texts) if 7 <= len(text) <= 14 and text[7:8] != "-"]
    spans = {index: year for index in short if (year := fiscal_span(texts[index])) is not None}
    if texts and all(re.fullmatch(r"(\d\d/\d\d)?", text) for text in texts):
        pairs = {index: fiscal_span(f"fy{text}") for index, text in enumerate(texts) if text}
        spans = {index: year for index, year in pairs.items() if year} if all(pairs.values()) and len(pairs) > 1 else {}
    if not spans or (date_format and "%" in date_format):
        return {}
    months = [index for index in short if re.fullmatch(r"\d{4} ?[-/] ?\d\d?", texts[index]) and index not in spans]
    certain = {index: year for index, year in spans.items() if not date_readings(texts[index])}
    if date_format == "fiscal" or certain:
        column.refuse(months, "is not a fiscal year, as others in the column are. Correct it.")
        column.refuse(
            [index for index, text in enumerate(texts) if text.endswith("-01") and fiscal_span(text[:-3])],
            "looks like a fiscal year that a spreadsheet has turned into a date. Write its first year alone.",
        )
    elif months or any(date_readings(text) for index, text in enumerate(texts[:1000]) if index not in spans):
        return {}
    elif len(set(spans.values())) < 3 and not _CALENDAR_YEAR.search(fold(column.name)):
        mark = "/" if "/" in texts[min(spans)] else "-"
        cure = f', or set date_format = "fiscal" or "%Y{mark}%m"' if column.account.keys else ""
        raise InputError(
            f"{column.cite(min(spans))} could be a fiscal year or a month. Write a year alone or a whole date{cure}."
        )
    first = min(spans)
    column.note(f"'{column.cells[first]}' was read as the fiscal year {spans[first]:.0f}, in which it begins.")
    return spans


def era_years(column: Column, numbers: dict[int, float], date_format: str | None) -> dict[int, float]:
    """By index, the calendar years of small whole numbers, if the study or the header names their era."""
    small = {index: number for index, number in numbers.items() if number.is_integer() and 0 <= number < 100}
    name = fold(column.name)
    if not small or date_format == "number" or any(n < 1500 for i, n in numbers.items() if i not in small):
        return {}
    named = [era for era, spellings in _ERA_NAMES.items() if re.search(spellings, name)]
    era = date_format if date_format in (*_ERA_ORIGINS, "heisei-reiwa") else "-".join(named)
    if era == "heisei-reiwa":
        # Reiwa began in Heisei 31. Where no long gap parts the two eras, the numbers cannot be shared between them.
        column.refuse(
            [index for index, number in small.items() if not 1 <= number <= 31 or 12 < number < 16],
            "is not clearly a year of Reiwa (up to 12) or of Heisei (16 to 31). Write it with its era, as in H14.",
        )
        years = {index: n + _ERA_ORIGINS["reiwa" if n <= 12 else "heisei"] for index, n in small.items()}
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
        _query_short_years(column, small)
        return {}
    first = min(years)
    column.note(f"{small[first]:.0f} was read as the Japanese era year {years[first]:.0f}.")
    return years


def _has_two_eras(numbers: list[float]) -> bool:
    return 1 <= min(numbers) <= 12 and 20 <= max(numbers) <= 31 and np.diff(sorted(numbers)).max() > 12


def _query_short_years(column: Column, small: dict[int, float]) -> None:
    name, numbers = fold(column.name), list(small.values())
    cure = (
        'Write years in full; or set date_format = "heisei", "reiwa" or "showa" for that era, "heisei-reiwa" for '
        'both, "%y" for the last two digits of a year, or "number" to use them as they are.'
    )
    if SAYS_DURATION.search(name):
        return
    if _CALENDAR_YEAR.search(name):
        raise InputError(f"{column.cite(min(small))} is not a calendar year, as its header leads one to expect. {cure}")
    two_centuries = max(numbers) >= 80 and min(numbers) <= 30 and np.diff(sorted(numbers)).max() > 50
    if (_ANY_YEAR.search(name) or not name) and (two_centuries or _has_two_eras(numbers)):
        raise InputError(
            f"{column.title}: {min(numbers):.0f} and {max(numbers):.0f} look like short forms of calendar years. {cure}"
        )
