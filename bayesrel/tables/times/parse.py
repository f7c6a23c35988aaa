"""A column of times: plain numbers, years and dates, judged together."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.cells import NO_VALUE, as_cell, key
from bayesrel.tables.column import Column
from bayesrel.tables.numbers import is_number, parse_numbers
from bayesrel.tables.times.date_order import settle_orders
from bayesrel.tables.times.dates import CERTAIN, by_pattern, date_readings, year_label
from bayesrel.tables.times.numbered import dates_in_numbers, is_year, years_and_months
from bayesrel.tables.times.years import era_years, fiscal_span, fiscal_years

_UNREADABLE = "is not a number, a year or a valid date. Write it like 2020-04-01, or declare it in `missing`."


@dataclass(frozen=True)
class Times:
    """Plain numbers or decimal years, NaN where missing. `dated` says whether any was a date finer than a year."""

    values: np.ndarray
    dated: bool
    unit: str | None = None
    """What the headers of a wide table count, such as "hour", if they say."""


def parse_time(value: str | float | datetime.date) -> Times:
    """One time from a study or from Python, as `Times` of length 1."""
    column = Column("", "The time", [as_cell(value)], np.zeros(1, dtype=int), lambda _: "The time given", Account())
    times = parse_times(column, None, lambda cells: parse_numbers(cells, None, None, set), keys=False)
    if np.isnan(times.values[0]):
        raise InputError(f"The time given, {value!r}, is empty. Give a number or a date such as 2020-04-01.")
    return times


def parse_times(
    column: Column, date_format: str | None, to_numbers: Callable[[Column], np.ndarray], *, keys: bool = True
) -> Times:
    """The time of each row in use. Without `keys`, no message offers a study key as the cure."""
    texts = list(map(key, column.cells))
    dates: dict[int, float] = {}
    years = fiscal_years(column, texts, date_format) if keys else _lone_span(texts[0])
    open_dates: dict[int, dict[str, float]] = {}
    numeric: set[int] = set()
    bad = []
    pattern = date_format if date_format and "%" in date_format and date_format not in ("%Y", "%Y.%m") else None
    for index, text in enumerate(texts):
        if text in NO_VALUE or index in years:
            continue
        if pattern and (value := by_pattern(text, pattern)) is not None:
            dates[index] = value
        elif text[4:5] != "-" and ":" not in text and is_number(column.cells[index]):
            numeric.add(index)
        elif readings := date_readings(text):
            if CERTAIN in readings:
                dates[index] = readings[CERTAIN]
            else:
                open_dates[index] = readings
        elif (value := year_label(text)) is not None:
            years[index] = value
        elif is_number(column.cells[index]):
            numeric.add(index)
        else:
            bad.append(index)
    if pattern:
        column.refuse([*bad, *open_dates], f'is not a valid date under date_format = "{pattern}". Correct one of them.')
    column.refuse(bad, _UNREADABLE if keys else _UNREADABLE.replace(", or declare it in `missing`", ""))
    dates |= settle_orders(column, open_dates, dates, date_format, keys=keys and column.account.keys)

    used = set(column.used())
    if keys:
        dates |= years_and_months(column, numeric & used, date_format)
        numeric -= dates.keys()
    values = np.full(len(texts), np.nan)
    if numeric:
        values = to_numbers(replace(column, cells=[c if i in numeric else "" for i, c in enumerate(column.cells)]))
    numbers = {index: float(values[index]) for index in sorted(numeric & used)}
    years |= era_years(column, numbers, date_format)
    numbers = {index: number for index, number in numbers.items() if index not in years}
    dates |= dates_in_numbers(column, numbers, date_format)
    dated = not used.isdisjoint(dates)
    if dated or not used.isdisjoint(years):
        column.refuse(
            [index for index, number in numbers.items() if index not in dates and not is_year(number)],
            "is a plain number among dates or years. Write it as a date, declare it in `missing`, or, if it is a "
            'spreadsheet\'s day number, set date_format = "serial".',
        )
    if era := [index for index in years if index in used and re.fullmatch(r"[a-z]\d+", texts[index])]:
        column.note(f"'{column.cells[era[0]]}' was read as the Japanese era year {years[era[0]]:.0f}.")
    for index, value in (years | dates).items():
        values[index] = value
    return Times(values[column.where], dated)


def _lone_span(text: str) -> dict[int, float]:
    """With no column to judge by, 2009-10 is a month."""
    year = fiscal_span(text)
    return {} if year is None or date_readings(text) else {0: year}
