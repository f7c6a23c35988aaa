"""A column of measurements, converted to one unit.

A unit may be given in the header, in the cells, in their number format or in the study. These must agree. A unit that
is only mentioned in a title or a footnote is never applied, but a column that it may contradict is refused.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.bounds import refuse_bounds
from bayesrel.tables.cells import NO_VALUE, Cell, Grid, as_text, cell_key, filled, fold, quote
from bayesrel.tables.chainage import Position, read_chainages
from bayesrel.tables.column import Column, Field
from bayesrel.tables.heading import Heading
from bayesrel.tables.units.spelling import Unit, factor, known_unit, parse_unit
from bayesrel.tables.units.written import STORED_FRACTION, split_cell

_OUTRIGHT = re.compile(
    r"(?:単位|单位|\bunits?\b|einheit|unités?|unidad(?:es)?|\ball \w+ (?:are )?in\b)[ :=は]*(.*)", re.I
)
_IN_PASSING = re.compile(r"[(\[]([^()\[\]]+)[)\]]|\bin ([^\s,;()]+)")
_UNIT_COLUMNS = {"unit", "units", "uom", "単位", "einheit", "unité", "unidad"}

_NOT_IN_A_NUMBER = re.compile(r"[^-\d.,]")

_PER_CENT, _METRE = known_unit("%"), known_unit("m")


@dataclass(frozen=True)
class UnitMention:
    """A unit that a table gives away from its columns: in a title, a footnote, or a column of units."""

    unit: Unit
    place: str
    by_row: bool = False
    """Whether it stands in a column of units."""


@dataclass(frozen=True)
class ExpectedUnit:
    """The unit in which an analysis takes a column."""

    unit: Unit | None = None
    key: str = ""
    """The study's key, if the user stated the unit there. The header must then not contradict it."""


@dataclass(frozen=True)
class UnitSources:
    """What the header, the cells themselves and their number format say of the unit of a group of cells."""

    header: Unit | None
    cell: Unit | None = None
    format: str = ""


@dataclass
class MeasurementParser:
    """Parses a column of measurements. Its fields are what is known of the column besides its cells."""

    parse_numbers: Callable[[Column], np.ndarray]
    headings: list[Heading | None]
    """The column's heading in each file or sheet."""
    expected: ExpectedUnit
    stated: Unit | None
    """The column's entry in the study's `units`."""
    mentions: list[UnitMention]
    allows_bounds: bool = False
    allows_chainage: bool = False
    station_spacing: float | None = None
    unit: Unit | None = None
    """The unit of the numbers, which is set when the column is first parsed."""

    def __call__(self, column: Column) -> np.ndarray:
        """Return the number in each distinct cell. A cell that is neither a number nor empty is refused."""
        header_units = [heading.unit if heading else None for heading in self.headings]
        numbers, cell_units, positions = self._split_cells(column, header_units[0])
        values = self.parse_numbers(replace(column, cells=numbers))
        self._refuse_unread(column, numbers, values)
        for index, position in positions.items():
            values[index] = np.nan if position.in_metres else position.distance

        unit = self.expected.unit
        is_given_beyond_header = cell_units or column.formats or self.stated
        if is_given_beyond_header or any(header_units):
            groups = _group_cells(column, header_units, cell_units)
            values, unit = _to_one_unit(column, values, groups, self.expected, self.stated)
        if not (is_given_beyond_header or all(header_units)):
            _refuse_uncertain_unit(column, self)
        self.unit = self.unit or unit

        for index, position in positions.items():
            if position.in_metres:
                values[index] = position.distance * (factor(_METRE, unit or _METRE) or np.nan)
        if positions and not any(header_units):
            _refuse_bare_kilometres(column, values, [*positions, *cell_units])
        return values

    def _split_cells(
        self, column: Column, header_unit: Unit | None
    ) -> tuple[list[Cell], dict[int, Unit], dict[int, Position]]:
        """Return the cells without their units; those units by index; and the cells that are chainages by index."""
        if not has_more_than_digits(column.cells):
            return column.cells, {}, {}
        positions = {}
        if self.allows_chainage:
            positions = read_chainages(column, self.station_spacing, self.stated or header_unit)
        pairs = [("", None) if index in positions else split_cell(cell) for index, cell in enumerate(column.cells)]
        units = {index: unit for index, (_, unit) in enumerate(pairs) if unit}
        return [number for number, _ in pairs], units, positions

    def _refuse_unread(self, column: Column, numbers: list[Cell], values: np.ndarray) -> None:
        without_value = np.flatnonzero(np.isnan(values)).tolist()
        unread = [index for index in without_value if cell_key(numbers[index]) not in NO_VALUE]
        refuse_bounds(column, unread, allowed=self.allows_bounds)
        column.refuse(
            unread,
            "is not a number, or has a unit that is not known. Write a plain number, leave the cell empty, or declare "
            "it in `missing`.",
        )


def find_mentions(grid: Grid, text_rows: list[int], fields: list[Field]) -> list[UnitMention]:
    """Find the units in a sheet's titles and footnotes, whose row numbers are given, and in any column of units."""
    mentions = []
    for number in text_rows:
        text = unicodedata.normalize("NFKC", " ".join(map(as_text, filled(grid.rows[number - 1]))))[:500]
        outright = _OUTRIGHT.search(text)
        if outright:
            words = re.split(r"[\s,;、。:=()\[\]]+", outright[1])
        else:
            words = [bracketed or after_in for bracketed, after_in in _IN_PASSING.findall(text)]
        units = [parse_unit(word.rstrip(".")) for word in words if word.lower() not in ("in", "a", "s", "n", "t", "d")]
        mentions += [UnitMention(unit, f"row {number}") for unit in units if unit]
    for field in fields:
        if fold(field.heading.name) in _UNIT_COLUMNS and len(field.cells) < 20:
            units = [parse_unit(as_text(cell)) for cell in field.cells if cell != ""]
            if all(units):
                mentions += [
                    UnitMention(unit, f"the column '{field.heading.name}'", by_row=True) for unit in units if unit
                ]
    return mentions


def has_more_than_digits(cells: list[Cell]) -> bool:
    """A quick test of whether any cell could hold a unit or a chainage."""
    return bool(_NOT_IN_A_NUMBER.search("".join([cell for cell in cells if isinstance(cell, str)])))


def _refuse_bare_kilometres(column: Column, values: np.ndarray, certain: list[int]) -> None:
    """Refuse a plain 12.5 among 12+340 and 12+400, since it is not 12.5 m."""
    low, high = values[certain].min() - 1000, values[certain].max() + 1000
    bare = np.setdiff1d(np.flatnonzero((values < low) & (low < 1000 * values) & (1000 * values < high)), certain)
    column.refuse(bare.tolist(), "looks like kilometres, among positions in metres. Write it as the others are.")


def _refuse_uncertain_unit(column: Column, parser: MeasurementParser) -> None:
    """Refuse a column without a known unit, if something suggests that it is not in the expected one."""
    target, has_keys = parser.expected.unit, column.account.has_keys
    if target is None:
        _refuse_mixed_row_units(column, [mention for mention in parser.mentions if mention.by_row])
        return

    def declaration(unit: Unit) -> str:
        return f"set {column.setting(unit)}" if has_keys else f"head it with ({unit})"

    confirm = f"If it is in {target}, {declaration(target)}"
    for heading in parser.headings:
        if heading and not heading.unit and not parser.expected.key:
            below = heading.below if re.search(r"\w", heading.below) else ""
            if text := below or heading.qualifier:
                raise InputError(
                    f"{column.title}: its header says '{text}', which is not a unit that bayesrel knows. {confirm}; "
                    "if not, convert it."
                )
    for mention in parser.mentions:
        if _needs_converting(mention.unit, target) and mention.unit.kind == target.kind:
            raise InputError(
                f"{column.title}: it gives no unit, but {mention.place} speaks of {mention.unit}. {confirm}; or else "
                f"{declaration(mention.unit)}."
            )


def _refuse_mixed_row_units(column: Column, mentions: list[UnitMention]) -> None:
    """Refuse a column without a unit, if a column of units beside it holds several of one kind."""
    if differing := [mention for mention in mentions if _needs_converting(mention.unit, mentions[0].unit)]:
        first = mentions[0]
        raise InputError(
            f"{column.title} gives no unit, and {first.place} has both {first.unit} and {differing[0].unit}. "
            f"If those are its units, write each after its number, as in 0.3 {first.unit}. If not, rename "
            f"that column{' or name it in `skip`' if column.account.has_keys else ''}."
        )


def _needs_converting(unit: Unit, target: Unit) -> bool:
    """Whether the two are different units of the same quantity."""
    return factor(unit, target) not in (1, None)


def _group_cells(
    column: Column, headers: list[Unit | None], cell_units: dict[int, Unit]
) -> dict[UnitSources, list[int]]:
    """Group the indices of the cells in use by what is said of their unit. `headers` has each piece's unit."""
    groups = defaultdict(list)
    for index in column.used():
        shown = column.formats[index] if column.formats else ""
        unit = cell_units.get(index) or (_PER_CENT if shown == STORED_FRACTION else parse_unit(shown))
        groups[UnitSources(headers[column.piece[index]], unit, shown)].append(index)
    return groups


def _to_one_unit(
    column: Column,
    values: np.ndarray,
    groups: dict[UnitSources, list[int]],
    expected: ExpectedUnit,
    stated: Unit | None,
) -> tuple[np.ndarray, Unit | None]:
    """Convert each distinct cell's value to one unit, and return that too. `stated` is the entry in `units`."""
    groups = {sources: [index for index in cells if not np.isnan(values[index])] for sources, cells in groups.items()}
    groups = {sources: cells for sources, cells in groups.items() if cells}
    declared = expected.unit or stated or next((sources.header for sources in groups if sources.header), None)
    if declared is None:
        _refuse_per_cents(column, groups)
    sizes = Counter({sources: len(cells) for sources, cells in groups.items() if sources.cell})
    target = declared or next((sources.cell for sources, _ in sizes.most_common(1)), None)
    if target is None:
        return values, None
    converted, differing = values.copy(), []
    for sources, cells in groups.items():
        if (unit := _unit_of(column, sources, cells, expected, stated)) is None:
            continue
        ratio = factor(unit, target)
        if ratio is None and not sources.cell and len(unit.text) == 1 and unit.text.isupper():
            continue  # a symbol, as in "Level (N)"
        if ratio is None:
            where = f"{column.cite(cells[0])} is" if sources.cell else f"{column.title} is"
            raise InputError(
                f"{where} in {unit}, which cannot be converted to {target}. Correct the unit, or use the right "
                f"column.{_or_state(column, target)}"
            )
        if ratio != 1:
            differing.append(unit)
            column.note(f"converted from {unit} to {target} (1 {unit} is {ratio:.6g} {target}).")
        if sources.format == STORED_FRACTION:
            ratio *= 100
        if ratio != 1:
            converted[cells] = [float(f"{value:.15g}") for value in values[cells] * ratio]
    if stated is None:
        _refuse_bare_numbers(column, values, groups, target, differing, declared is not None)
    return converted, target


def _refuse_per_cents(column: Column, groups: dict[UnitSources, list[int]]) -> None:
    """Refuse cells shown as per cents, where nothing says whether the study takes per cents or fractions."""
    for sources, cells in groups.items():
        if sources.cell == _PER_CENT:
            raise InputError(
                f"{column.cite(cells[0])} is shown as a per cent, and 17 % could be read as 17 or as 0.17. For 17, put "
                f"(%) in the header{_or_key(column, '%')}; for 0.17, put (fraction) there{_or_key(column, 'fraction')}."
            )


def _unit_of(
    column: Column, sources: UnitSources, cells: list[int], expected: ExpectedUnit, stated: Unit | None
) -> Unit | None:
    """Return the one unit of a group of cells, and refuse sources that contradict each other.

    A per cent sign in a header contradicts nothing, since it often stands over fractions.
    """
    header, cell = sources.header, sources.cell
    if stated:
        if header and header.kind != "share" and _needs_converting(header, stated):
            raise InputError(f"{column.title} is in {header}, but `units` says {stated}. Correct one of them.")
        return cell or stated
    if header and cell and factor(cell, header) != 1 and not header.kind == cell.kind == "share":
        how = "is formatted as" if sources.format else "is in"
        column.refuse(cells, f"{how} {cell}, but its header says {header}. Correct one of them.")
    if header and not cell and expected.key and expected.unit and _needs_converting(header, expected.unit):
        if header.kind == expected.unit.kind == "share":
            return expected.unit
        raise InputError(
            f'{column.title} is in {header}, but {expected.key} is "{expected.unit}". Correct one of them; or, to have '
            f"the column converted to {expected.unit}, set {column.setting(header)}."
        )
    return cell or header


def _refuse_bare_numbers(
    column: Column,
    values: np.ndarray,
    groups: dict[UnitSources, list[int]],
    target: Unit,
    differing: list[Unit],
    declared: bool,
) -> None:
    """Refuse a number without a unit among others that have one, unless every sign points to the same unit."""
    for sources, cells in groups.items():
        bare = [] if sources.cell else [index for index in cells if values[index] != 0]
        if not bare:
            continue
        marked = [other for other in groups if other.cell]
        if any(other.cell == _PER_CENT for other in marked):
            column.refuse(
                [index for index in bare if (0 < values[index] <= 1) == (target == _PER_CENT)],
                "has no per cent sign, as other cells have, so it could be a fraction or a per cent. Write or format "
                "them all alike.",
            )
        elif differing and not sources.header:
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
    return f" If plain numbers there are in {unit}, set {column.setting(unit)}." if column.account.has_keys else ""


def _or_key(column: Column, unit: str) -> str:
    return f", or set {column.setting(unit)}" if column.account.has_keys else ""
