"""A column of times. Its plain numbers, years and dates are judged together, since one cell may settle another."""

import datetime
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.cells import NO_VALUE, as_cell, cell_key, fold, quote
from bayesrel.tables.column import Column
from bayesrel.tables.numbers import is_number, parse_numbers
from bayesrel.tables.times.dates import CERTAIN, by_pattern, date_readings, fiscal_span, format_dates, year_label
from bayesrel.tables.times.numbered import SAYS_CALENDAR_YEAR, dates_in_numbers, era_years, is_year, years_and_months

type Candidates = dict[int, dict[str, float]]
"""For each cell whose order is open, by its index: its decimal year under each order that is valid."""

_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class Times:
    """Plain numbers or decimal years, with NaN where missing."""

    values: np.ndarray
    dated: bool
    """Whether any time was a date finer than a year."""
    unit: str | None = None
    """What the headers of a wide table count, such as "hour", if they say."""


def parse_time(value: str | float | datetime.date) -> Times:
    """Parse one time from a study or from Python, as `Times` of length 1."""
    column = Column("", "The time", [as_cell(value)], np.zeros(1, dtype=int), lambda _: "The time given", Account())
    times = parse_times(column, None, lambda cells: parse_numbers(cells, None, None, set), is_lone=True)
    if np.isnan(times.values[0]):
        raise InputError(f"The time given, {value!r}, is empty. Give a number or a date such as 2020-04-01.")
    return times


def parse_times(
    column: Column, date_format: str | None, to_numbers: Callable[[Column], np.ndarray], *, is_lone: bool = False
) -> Times:
    """Parse the time of each row in use. A lone time has no column to be judged by, and no study key applies to it.

    The dictionaries here are keyed by the index of a distinct cell, and hold decimal years.
    """
    texts, used = list(map(cell_key, column.cells)), set(column.used())
    fiscal_years = _lone_span(texts[0]) if is_lone else _fiscal_years(column, texts, date_format)
    dates, unordered, years, numeric = _classify(column, texts, fiscal_years, date_format, is_lone)
    dates |= _settle_orders(column, unordered, dates, date_format, has_keys=column.account.has_keys and not is_lone)
    if not is_lone:
        dates |= years_and_months(column, numeric & used, date_format)
        numeric -= dates.keys()

    # What looks like a plain number may still be a year of an era, or a date.
    values = np.full(len(texts), np.nan)
    if numeric:
        only_numbers = [cell if index in numeric else "" for index, cell in enumerate(column.cells)]
        values = to_numbers(replace(column, cells=only_numbers))
    numbers = {index: float(values[index]) for index in sorted(numeric & used)}
    years |= era_years(column, numbers, date_format)
    numbers = {index: number for index, number in numbers.items() if index not in years}
    dates |= dates_in_numbers(column, numbers, date_format)

    is_dated = not used.isdisjoint(dates)
    if is_dated or not used.isdisjoint(years):
        column.refuse(
            [index for index, number in numbers.items() if index not in dates and not is_year(number)],
            "is a plain number among dates or years. Write it as a date, declare it in `missing`, or, if it is a "
            'spreadsheet\'s day number, set date_format = "serial".',
        )
    if era := [index for index in years if index in used and re.fullmatch(r"[a-z]\d+", texts[index])]:
        column.note(f"'{column.cells[era[0]]}' was read as the Japanese era year {years[era[0]]:.0f}.")
    for index, value in (years | dates).items():
        values[index] = value
    return Times(values[column.cell_index], is_dated)


def _classify(
    column: Column, texts: list[str], fiscal_years: dict[int, float], date_format: str | None, is_lone: bool
) -> tuple[dict[int, float], Candidates, dict[int, float], set[int]]:
    """Sort the cells into dates, dates of an unknown order, years and numbers. Any other cell is refused."""
    dates, unordered, years, numeric, unreadable = {}, {}, dict(fiscal_years), set(), []
    pattern = date_format if date_format and "%" in date_format and date_format not in ("%Y", "%Y.%m") else None
    for index, text in enumerate(texts):
        if text in NO_VALUE or index in years:
            continue
        if pattern and (value := by_pattern(text, pattern)) is not None:
            dates[index] = value
        elif text[4:5] != "-" and ":" not in text and is_number(column.cells[index]):  # ISO dates skip this slow test
            numeric.add(index)
        elif readings := date_readings(text):
            if CERTAIN in readings:
                dates[index] = readings[CERTAIN]
            else:
                unordered[index] = readings
        elif (value := year_label(text)) is not None:
            years[index] = value
        elif is_number(column.cells[index]):
            numeric.add(index)
        else:
            unreadable.append(index)
    if pattern:
        fault = f'is not a valid date under date_format = "{pattern}". Correct one of them.'
        column.refuse([*unreadable, *unordered], fault)
    other_cure = "" if is_lone else ", or declare it in `missing`"
    column.refuse(unreadable, f"is not a number, a year or a valid date. Write it like 2020-04-01{other_cure}.")
    return dates, unordered, years, numeric


def _lone_span(text: str) -> dict[int, float]:
    """Read a lone fiscal year. With no column to judge by, 2009-10 is a month."""
    year = fiscal_span(text)
    return {} if year is None or date_readings(text) else {0: year}


def _fiscal_years(column: Column, texts: list[str], date_format: str | None) -> dict[int, float]:
    """Read the cells that are fiscal years, by index. 2009-10 could be a month, so the rest of the column decides."""
    short = [index for index, text in enumerate(texts) if 7 <= len(text) <= 14 and text[7:8] != "-"]
    spans = {index: year for index in short if (year := fiscal_span(texts[index])) is not None}
    if texts and all(re.fullmatch(r"(\d\d/\d\d)?", text) for text in texts):  # such as 18/19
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
    elif len(set(spans.values())) < 3 and not SAYS_CALENDAR_YEAR.search(fold(column.name)):
        mark = "/" if "/" in texts[min(spans)] else "-"
        cure = f', or set date_format = "fiscal" or "%Y{mark}%m"' if column.account.has_keys else ""
        raise InputError(
            f"{column.cite(min(spans))} could be a fiscal year or a month. Write a year alone or a whole date{cure}."
        )
    first = min(spans)
    column.note(f"'{column.cells[first]}' was read as the fiscal year {spans[first]:.0f}, in which it begins.")
    return spans


def _settle_orders(
    column: Column, cells: Candidates, certain: Collection[int], stated: str | None, *, has_keys: bool
) -> dict[int, float]:
    """Decide whether the day, the month or the year comes first in dates such as 01/02/03, and return their values.

    Each file or sheet must show its own order. `certain` has the indices of the dates whose order is not in question.
    """
    values, start = dict[int, float](), 0
    for part in column.pieces() if cells else ():
        indices = range(start, start + len(part.cells))
        in_piece = {index - start: cells[index] for index in indices if index in cells}
        _refuse_half_converted(part, in_piece, [index - start for index in indices if index in certain])
        values |= {index + start: value for index, value in _settle_order(part, in_piece, stated, has_keys).items()}
        start = indices.stop
    return values


def _refuse_half_converted(column: Column, cells: Candidates, certain: list[int]) -> None:
    """Refuse a column that a spreadsheet has half converted.

    One that expects the other order converts 04/01/2020 wrongly, and leaves 25/04/2020 as text.
    """
    stored = [re.match(r"\d{4}-(\d\d)-(0\d|1[0-2])", cell_key(column.cells[index])) for index in certain]
    if (
        cells
        and all(stored)
        and not any({"day-first", "month-first"} <= readings.keys() for readings in cells.values())
    ):
        column.refuse(
            [index for index, match in zip(certain, stored, strict=True) if match and match[1] != match[2]],
            "may have had its day and month swapped by a spreadsheet, since only dates up to the 12th are stored as "
            "dates and the rest as text. Check them against the source, and write them all in one form.",
        )


def _settle_order(column: Column, cells: Candidates, stated: str | None, has_keys: bool) -> dict[int, float]:
    """Read the dates of one file or sheet in the stated order, or else in the only order that fits them all."""
    used = {index: cells[index] for index in column.used() if index in cells}
    if not used:
        return {}
    if stated in _ORDERS:
        order = str(stated)
        column.refuse(
            [index for index, readings in used.items() if order not in readings],
            f'is not a valid date under date_format = "{order}". Correct the cell or the setting.',
        )
    else:
        orders = _possible_orders(column, cells) or _possible_orders(column, used)
        if not orders:
            raise _contradiction(column, used)
        order = orders[0]
        for index, readings in used.items():
            if len({readings[other] for other in orders}) > 1:
                raise _ambiguity(column, index, {other: readings[other] for other in orders}, has_keys)
    first = next(iter(used))
    day = format_dates(np.array([used[first][order]]))[0]
    column.note(f"dates were read {order.replace('-', ' ')}, so {quote(column.cells[first])} is {day}.")
    return {index: readings[order] for index, readings in used.items()}


def _possible_orders(column: Column, cells: Candidates) -> list[str]:
    """List the orders under which every date is valid. Dates written with dots are never month first."""
    orders = [order for order in _ORDERS if all(order in readings for readings in cells.values())]
    if "day-first" in orders and all(re.match(r"\d+ ?\.", cell_key(column.cells[index])) for index in cells):
        orders = [order for order in orders if order != "month-first"]
    return orders


def _ambiguity(column: Column, index: int, values: dict[str, float], has_keys: bool) -> InputError:
    days = " or ".join(dict.fromkeys(format_dates(np.array(list(values.values())))))
    if not has_keys:
        return InputError(f"{column.cite(index)} could be {days}. Write it in one of those forms.")
    mark = re.findall("[-/.]", cell_key(column.cells[index]))[:1] or ["/"]
    settings = (mark[0].join(("%y", "%m", "%d")) if order == "year-first" else order for order in values)
    cures = " or ".join(f'date_format = "{setting}"' for setting in settings)
    return InputError(
        f"{column.cite(index)} could be {days}, and no other date there settles it. Set {cures}; or, if the order "
        "differs from file to file, write the dates like 2020-04-01."
    )


def _contradiction(column: Column, cells: Candidates) -> InputError:
    order = max(_ORDERS, key=lambda order: sum(order in readings for readings in cells.values()))
    odd = next(index for index, readings in cells.items() if order not in readings)
    usual = min((index for index, readings in cells.items() if order in readings), key=lambda index: len(cells[index]))
    return InputError(
        f"{column.cite(odd)} cannot be read {order.replace('-', ' ')}, as {quote(column.cells[usual])} in the same "
        'column is. Write all dates in one order; date_format = "day-first" or "month-first" lists the others.'
    )
