"""Whether the day, the month or the year comes first in dates such as 01/02/03."""

import re
from collections.abc import Collection

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import key, quote
from bayesrel.tables.column import Column
from bayesrel.tables.times.dates import format_dates

type Candidates = dict[int, dict[str, float]]

_ORDERS = ("day-first", "month-first", "year-first")


def settle_orders(
    column: Column, cells: Candidates, certain: Collection[int], stated: str | None, *, keys: bool
) -> dict[int, float]:
    """The value of each such cell in use. Each file or sheet must show its own order. `certain` has the other dates."""
    values, start = dict[int, float](), 0
    for part in column.pieces() if cells else ():
        indices = range(start, start + len(part.cells))
        own = {index - start: cells[index] for index in indices if index in cells}
        _refuse_half_converted(part, own, [index - start for index in indices if index in certain])
        values |= {index + start: value for index, value in _settle(part, own, stated, keys).items()}
        start = indices.stop
    return values


def _refuse_half_converted(column: Column, cells: Candidates, certain: list[int]) -> None:
    """A spreadsheet that expects the other order converts 04/01/2020 wrongly, and leaves 25/04/2020 as text."""
    stored = [re.match(r"\d{4}-(\d\d)-(0\d|1[0-2])", key(column.cells[index])) for index in certain]
    if cells and all(stored) and not any({"day-first", "month-first"} <= own.keys() for own in cells.values()):
        column.refuse(
            [index for index, match in zip(certain, stored, strict=True) if match and match[1] != match[2]],
            "may have had its day and month swapped by a spreadsheet, since only dates up to the 12th are stored as "
            "dates and the rest as text. Check them against the source, and write them all in one form.",
        )


def _settle(column: Column, cells: Candidates, stated: str | None, keys: bool) -> dict[int, float]:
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
        orders = _possible(column, cells) or _possible(column, used)
        if not orders:
            raise _contradiction(column, used)
        order = orders[0]
        for index, readings in used.items():
            if len({readings[other] for other in orders}) > 1:
                raise _ambiguity(column, index, {other: readings[other] for other in orders}, keys)
    first = next(iter(used))
    day = format_dates(np.array([used[first][order]]))[0]
    column.note(f"dates were read {order.replace('-', ' ')}, so {quote(column.cells[first])} is {day}.")
    return {index: readings[order] for index, readings in used.items()}


def _possible(column: Column, cells: Candidates) -> list[str]:
    orders = [order for order in _ORDERS if all(order in readings for readings in cells.values())]
    if "day-first" in orders and all(re.match(r"\d+ ?\.", key(column.cells[index])) for index in cells):
        orders = [order for order in orders if order != "month-first"]
    return orders


def _ambiguity(column: Column, index: int, values: dict[str, float], keys: bool) -> InputError:
    days = " or ".join(dict.fromkeys(format_dates(np.array(list(values.values())))))
    if not keys:
        return InputError(f"{column.cite(index)} could be {days}. Write it in one of those forms.")
    mark = re.findall("[-/.]", key(column.cells[index]))[:1] or ["/"]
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
