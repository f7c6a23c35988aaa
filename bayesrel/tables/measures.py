"""A column of numbers, with the units that its table gives."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.bounds import refuse_bounds
from bayesrel.tables.cells import NO_VALUE, Cell, key
from bayesrel.tables.column import Column
from bayesrel.tables.heading import Heading
from bayesrel.tables.units.chainage import read_chainages
from bayesrel.tables.units.convert import factor
from bayesrel.tables.units.quantities import Wanted, group_cells, to_one_unit
from bayesrel.tables.units.spelling import Unit, known_unit
from bayesrel.tables.units.titles import Mention
from bayesrel.tables.units.written import split_cell

_NOT_IN_A_NUMBER = re.compile(r"[^-\d.,]")


@dataclass(frozen=True)
class Context:
    """What is known of a column besides its cells."""

    headings: list[Heading | None]
    """Of each piece."""
    wanted: Wanted
    stated: Unit | None
    """Its entry in `units`."""
    mentions: list[Mention]
    """Units that the table's titles, footnotes or column of units speak of."""
    along_a_line: bool = False
    station_spacing: float | None = None


def has_more_than_digits(cells: list[Cell]) -> bool:
    return bool(_NOT_IN_A_NUMBER.search("".join([cell for cell in cells if isinstance(cell, str)])))


def read_measure(
    column: Column, context: Context, parse: Callable[[Column], np.ndarray], *, bounds: bool = False
) -> tuple[np.ndarray, Unit | None]:
    """The number in each distinct cell, which must hold one or be empty; and their unit, if any is known."""
    headers = [heading.unit if heading else None for heading in context.headings]
    cells, own, positions = column.cells, dict[int, Unit](), {}
    if has_more_than_digits(cells):
        if context.along_a_line:
            positions = read_chainages(column, context.station_spacing, context.stated or headers[0])
        pairs = [("", None) if index in positions else split_cell(cell) for index, cell in enumerate(cells)]
        cells = [number for number, _ in pairs]
        own = {index: unit for index, (_, unit) in enumerate(pairs) if unit}
    values = parse(replace(column, cells=cells))
    unread = [index for index in np.flatnonzero(np.isnan(values)).tolist() if key(cells[index]) not in NO_VALUE]
    refuse_bounds(column, unread, allowed=bounds)
    column.refuse(
        unread,
        "is not a number, or has a unit that is not known. Write a plain number, leave the cell empty, or declare it "
        "in `missing`.",
    )
    for index, (distance, in_metres) in positions.items():
        values[index] = np.nan if in_metres else distance
    unit = context.wanted.unit
    if own or column.formats or context.stated or any(headers):
        groups = group_cells(column, headers, own)
        values, unit = to_one_unit(column, values, groups, context.wanted, context.stated)
    if not (own or column.formats or context.stated or all(headers)):
        _query_unsaid_unit(column, context)
    for index, (distance, in_metres) in positions.items():
        if in_metres:
            values[index] = distance * (factor(known_unit("m"), unit or known_unit("m")) or np.nan)
    if positions and not any(headers):
        _refuse_bare_kilometres(column, values, [*positions, *own])
    return values, unit


def _refuse_bare_kilometres(column: Column, values: np.ndarray, certain: list[int]) -> None:
    """Among 12+340 and 12+400, a plain 12.5 is not 12.5 m."""
    low, high = values[certain].min() - 1000, values[certain].max() + 1000
    bare = np.setdiff1d(np.flatnonzero((values < low) & (low < 1000 * values) & (1000 * values < high)), certain)
    column.refuse(bare.tolist(), "looks like kilometres, among positions in metres. Write it as the others are.")


def _query_unsaid_unit(column: Column, context: Context) -> None:
    """The column gives no unit that is known. Ask, if something else suggests that it is not the wanted one."""
    target = context.wanted.unit
    listed = [mention for mention in context.mentions if mention.by_row]
    if target is None:
        if others := [own for own in listed if factor(own.unit, listed[0].unit) not in (1, None)]:
            raise InputError(
                f"{column.title} gives no unit, and {listed[0].place} has both {listed[0].unit} and {others[0].unit}. "
                f"If those are its units, write each after its number, as in 0.3 {listed[0].unit}. If not, rename "
                f"that column{' or name it in `skip`' if column.account.keys else ''}."
            )
        return
    keys = column.account.keys
    confirm = f"If it is in {target}, " + (f"set {column.setting(target)}" if keys else f"head it with ({target})")
    for heading in (heading for heading in context.headings if heading and not heading.unit):
        below = heading.below if re.search(r"\w", heading.below) else ""
        if said := below or heading.remark:
            doubt = f"its header says '{said}', which is not a unit that bayesrel knows. {confirm}; if not, convert it."
            if not context.wanted.key:
                raise InputError(f"{column.title}: {doubt}")
    for mention in context.mentions:
        if factor(mention.unit, target) not in (1, None) and mention.unit.kind == target.kind:
            otherwise = f"set {column.setting(mention.unit)}" if keys else f"head it with ({mention.unit})"
            doubt = f"it gives no unit, but {mention.place} speaks of {mention.unit}. {confirm}; or else {otherwise}."
            raise InputError(f"{column.title}: {doubt}")
