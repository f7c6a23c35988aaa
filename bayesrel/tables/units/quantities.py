"""The numbers of one column, brought to one unit."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import quote
from bayesrel.tables.column import Column
from bayesrel.tables.units.convert import factor
from bayesrel.tables.units.spelling import Unit, known_unit, parse_unit
from bayesrel.tables.units.written import STORED_FRACTION

_PER_CENT = known_unit("%")


@dataclass(frozen=True)
class Wanted:
    """The unit in which an analysis takes a column."""

    unit: Unit | None = None
    key: str = ""
    """The study's key, if the unit is the user's word on the column, which the header must then not contradict."""


@dataclass(frozen=True)
class Written:
    """What a table says of the unit of some of a column's cells."""

    header: Unit | None
    cell: Unit | None = None
    format: str = ""


def group_cells(column: Column, headers: list[Unit | None], own: dict[int, Unit]) -> dict[Written, list[int]]:
    """The cells in use, by what is said of their unit. `headers` has the unit of each piece's header."""
    groups = defaultdict(list)
    for index in column.used():
        shown = column.formats[index] if column.formats else ""
        unit = own.get(index) or (_PER_CENT if shown == STORED_FRACTION else parse_unit(shown))
        groups[Written(headers[column.piece[index]], unit, shown)].append(index)
    return groups


def to_one_unit(
    column: Column, values: np.ndarray, groups: dict[Written, list[int]], wanted: Wanted, stated: Unit | None
) -> tuple[np.ndarray, Unit | None]:
    """The value of each distinct cell in one unit, and that unit. `stated` is the column's entry in `units`."""
    groups = {written: [at for at in cells if not np.isnan(values[at])] for written, cells in groups.items()}
    groups = {written: cells for written, cells in groups.items() if cells}
    declared = wanted.unit or stated or next((written.header for written in groups if written.header), None)
    if declared is None:
        _refuse_per_cents(column, groups)
    sizes = Counter({written: len(cells) for written, cells in groups.items() if written.cell})
    target = declared or next((written.cell for written, _ in sizes.most_common(1)), None)
    if target is None:
        return values, None
    converted, differing = values.copy(), []
    for written, cells in groups.items():
        if (unit := _unit_of(column, written, cells, wanted, stated)) is None:
            continue
        ratio = factor(unit, target)
        if ratio is None and not written.cell and len(unit.text) == 1 and unit.text.isupper():
            continue  # a symbol, as in "Level (N)"
        if ratio is None:
            where = f"{column.cite(cells[0])} is" if written.cell else f"{column.title} is"
            raise InputError(
                f"{where} in {unit}, which cannot be converted to {target}. Correct the unit, or use the right "
                f"column.{_or_state(column, target)}"
            )
        if ratio != 1:
            differing.append(unit)
            column.note(f"converted from {unit} to {target} (1 {unit} is {ratio:.6g} {target}).")
        if written.format == STORED_FRACTION:
            ratio *= 100
        if ratio != 1:
            converted[cells] = [float(f"{value:.15g}") for value in values[cells] * ratio]
    if stated is None:
        _refuse_bare_numbers(column, values, groups, target, differing, declared is not None)
    return converted, target


def _refuse_per_cents(column: Column, groups: dict[Written, list[int]]) -> None:
    """Nothing says whether the study's own numbers are per cents or fractions."""
    for written, cells in groups.items():
        if written.cell == _PER_CENT:
            raise InputError(
                f"{column.cite(cells[0])} is shown as a per cent, and 17 % could be read as 17 or as 0.17. For 17, put "
                f"(%) in the header{_or_key(column, '%')}; for 0.17, put (fraction) there{_or_key(column, 'fraction')}."
            )


def _unit_of(column: Column, written: Written, cells: list[int], wanted: Wanted, stated: Unit | None) -> Unit | None:
    """The one unit of a group of cells. A per cent sign in a header says little, since it is often over fractions."""
    header, cell = written.header, written.cell
    if stated:
        if header and header.kind != "share" and factor(header, stated) not in (1, None):
            raise InputError(f"{column.title} is in {header}, but `units` says {stated}. Correct one of them.")
        return cell or stated
    if header and cell and factor(cell, header) != 1 and not header.kind == cell.kind == "share":
        how = "is formatted as" if written.format else "is in"
        column.refuse(cells, f"{how} {cell}, but its header says {header}. Correct one of them.")
    if header and not cell and wanted.key and wanted.unit and factor(header, wanted.unit) not in (1, None):
        if header.kind == wanted.unit.kind == "share":
            return wanted.unit
        raise InputError(
            f'{column.title} is in {header}, but {wanted.key} is "{wanted.unit}". Correct one of them; or, to have '
            f"the column converted to {wanted.unit}, set {column.setting(header)}."
        )
    return cell or header


def _refuse_bare_numbers(
    column: Column,
    values: np.ndarray,
    groups: dict[Written, list[int]],
    target: Unit,
    differing: list[Unit],
    declared: bool,
) -> None:
    """A number without a unit, among others that have one, is read only if every sign points to the same unit."""
    for written, cells in groups.items():
        bare = [] if written.cell else [at for at in cells if values[at] != 0]
        if not bare:
            continue
        marked = [other for other in groups if other.cell]
        if any(other.cell == _PER_CENT for other in marked):
            column.refuse(
                [at for at in bare if (0 < values[at] <= 1) == (target == _PER_CENT)],
                "has no per cent sign, as other cells have, so it could be a fraction or a per cent. Write or format "
                "them all alike.",
            )
        elif differing and not written.header:
            raise InputError(
                f"{column.cite(bare[0])} has no unit, while other values are in {differing[0]} and the column is read "
                f"in {target}. Give them all their unit.{_or_state(column, differing[0])}"
            )
        if not declared and (typed := [other for other in marked if not other.format]):
            raise InputError(
                f"{column.cite(groups[typed[0]][0])} has a unit, but {quote(column.cells[bare[0]])} in the same "
                f"column has none. Put the column's unit in its header.{_or_state(column, target)}"
            )


def _or_state(column: Column, unit: Unit) -> str:
    return f" If plain numbers there are in {unit}, set {column.setting(unit)}." if column.account.keys else ""


def _or_key(column: Column, unit: str) -> str:
    return f", or set {column.setting(unit)}" if column.account.keys else ""
