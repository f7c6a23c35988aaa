"""A table that has been read, whose columns are given as text, numbers or times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bayesrel.errors import InputError
from bayesrel.report.words import listed
from bayesrel.tables.account import Account, Understood
from bayesrel.tables.bounds import Bounded, read_bounded, read_intervals, split_bound
from bayesrel.tables.cells import as_text, is_error
from bayesrel.tables.column import Column
from bayesrel.tables.field import StackedField
from bayesrel.tables.layout.series import asset_columns
from bayesrel.tables.layout.wide import time_headers
from bayesrel.tables.measures import Context, has_more_than_digits, read_measure
from bayesrel.tables.near_misses import query_near_misses
from bayesrel.tables.numbers import parse_numbers, table_marks
from bayesrel.tables.raw_table import RawTable
from bayesrel.tables.times.dates import format_dates
from bayesrel.tables.times.parse import Times, parse_times
from bayesrel.tables.units.quantities import Wanted
from bayesrel.tables.units.spelling import Unit, parse_unit
from bayesrel.tables.units.time import time_unit_named, time_unit_of
from bayesrel.tables.units.titles import Mention
from bayesrel.tables.units.written import split_cell

_RECORDED = 5
"""How many of the first rows are kept as they were understood."""


@dataclass(frozen=True, eq=False)
class Table(RawTable):
    """Whatever is read is recorded in its account."""

    _separators: list[str | None] = field(repr=False, default_factory=lambda: [None])
    _mentions: list[Mention] = field(repr=False, default_factory=list)
    _wanted: dict[StackedField, Wanted] = field(repr=False, default_factory=dict)
    _marks: dict[int, set[str]] = field(repr=False, default_factory=dict)

    def expecting(self, units: Mapping[str, str | None], *, key: str = "", strict: bool = False) -> "Table":
        """The table with its columns' fixed units, to which numbers are then converted.

        A header that nearly matches one of these columns, where that is absent, is queried. `key` names the study's
        key if the units are the user's own word, which a header must then not contradict.
        """
        wanted = dict(self._wanted)
        for column, unit in units.items():
            for own in self._matches(column):
                self.account.claimed.add(own.heading.name)
                if unit and parse_unit(unit):
                    wanted[own] = Wanted(parse_unit(unit), key)
        known = self.account.claimed | self.account.understood.keys()
        unknown = [own.heading for own in self._fields if own.heading.name not in known]
        query_near_misses([column for column in units if not self.has(column)], unknown, self.account, strict=strict)
        return replace(self, _wanted=wanted)

    def alike(self, columns: Sequence[str]) -> "Table":
        """The table with these columns in one unit: the first that any of them gives."""
        unit = next(filter(None, map(self.unit, columns)), None)
        return self.expecting(dict.fromkeys(filter(self.has, columns), unit))

    def fixed_unit(self, column: str) -> Unit | None:
        """As `expecting` gave it."""
        return self._wanted.get(self._fields[self.index(column)], Wanted()).unit

    def unit(self, column: str) -> str | None:
        """The unit that the table or `units` gives a column of numbers, if there is such a column and unit."""
        if not self.has(column):
            return None
        own = self._fields[self.index(column)]
        if not (self._options.units or own.whole.formats or own.parts[1:] or has_more_than_digits(own.whole.cells)):
            return str(own.heading.unit) if own.heading.unit else None
        plain, units = replace(self, _wanted={}, account=Account(quiet=True)), list[Unit | None]()
        try:
            read_intervals(plain._column(column, True), plain._measurer(column, units, bounds=True))
        except InputError:  # reading the column will say what is wrong, if anything is once its unit is fixed
            return str(own.heading.unit) if own.heading.unit else None
        return str(units[0]) if units[0] else None

    def has_units_in_cells(self, column: str) -> bool:
        """Or in their number formats."""
        own = self._fields[self.index(column)].whole
        return bool(own.formats) or any(split_cell(split_bound(cell)[0])[1] for cell in own.cells)

    def text(self, column: str, *, codes: bool = True) -> np.ndarray:
        """A column as tidy text, "" where it is empty or holds a missing code. A spreadsheet's error is refused.

        With `codes`, the column is one that may lack a value, and #N/A is such a code.
        """
        cells = self._column(column, codes)
        cells = replace(cells, cells=["" if codes and cell == "#N/A" else cell for cell in cells.cells])
        cells.refuse(
            [index for index, cell in enumerate(cells.cells) if is_error(cell)],
            "is a spreadsheet's error, and not a name. Correct the formula, or write what belongs there.",
        )
        texts = np.array(list(map(as_text, cells.cells)), dtype=object)[cells.where]
        self._record(cells, texts[:_RECORDED].tolist(), is_text=True)
        return texts

    def written(self, column: str) -> np.ndarray:
        """A column's cells as they stand, for a message to quote."""
        cells = self._column(column, False)
        return np.array(list(map(as_text, cells.cells)), dtype=object)[cells.where]

    def numbers(self, column: str, *, codes: bool = True, chainage: bool = False) -> np.ndarray:
        """A column as floats, NaN where it has no value. With `chainage`, a cell may be such as `12+340`."""
        cells, units = self._column(column, codes), list[Unit | None]()
        values = self._measurer(column, units, chainage=chainage)(cells)[cells.where]
        self._record(cells, list(map(_shown, values[:_RECORDED])), units[0])
        return values

    def bounded(self, column: str, *, codes: bool = True) -> Bounded:
        """A column of measurements in which a cell may be a limit, such as `<0.2`."""
        cells, units = self._column(column, codes), list[Unit | None]()
        limits = read_bounded(cells, self._measurer(column, units, bounds=True))
        pairs = zip(limits.sides[:_RECORDED], limits.values, strict=False)
        self._record(cells, [("below ", "", "above ")[side + 1] + _shown(value) for side, value in pairs], units[0])
        return limits

    def intervals(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """The low and high ends of measurements that may be limits or bands, such as `<0.2` or `10-20`."""
        cells, units = self._column(column, True), list[Unit | None]()
        low, high = read_intervals(cells, self._measurer(column, units, bounds=True))
        self._record(cells, list(map(_shown_interval, low[:_RECORDED], high)), units[0])
        return low, high

    def times(self, column: str, *, codes: bool = True) -> Times:
        """A column as plain numbers or decimal years."""
        cells = self._column(column, codes)
        times = parse_times(cells, self._options.date_format, self._numbers)
        first = times.values[:_RECORDED]
        self._record(cells, format_dates(first).tolist() if times.dated else list(map(_shown, first)))
        return times

    def time_unit(self, column: str, expected: str | None = None) -> str | None:
        """The unit of time in a column's header, such as "hour". One unlike the `expected` is refused."""
        own, wanted = self._fields[self.index(column)], time_unit_named(expected or "")
        names = {
            time_unit_of(f"{heading.stem} {heading.remark} {heading.below}", heading.unit)
            for heading in own.headings
            if heading
        } - {None}
        if len({*names, wanted} - {None}) > 1:
            units = listed(sorted(f"{name}s" for name in names))
            against = f", but the study's times are in {expected}s" if len(names) == 1 else ""
            raise InputError(f"{self.name}, column '{own.heading.name}' is in {units}{against}. Use one unit for all.")
        return next(iter(names), None)

    def time_columns(self, measure: str | None = None, unit: str = "") -> tuple[list[str], Times]:
        """The columns whose headers hold times, in the file's order, and those times."""
        headings = [own.heading for own in self._fields]
        timed = time_headers(headings, self._options, self.account, measure, unit)
        names = [headings[own.column].name for own in timed]
        for name in names:
            self.index(name)
        self.account.across |= set(names)
        title = f"{self.name}, header"
        header = Column("", title, [own.time for own in timed], np.arange(len(timed)), lambda _: title, self.account)
        units = {own.time_unit for own in timed} - {None}
        if len(units) > 1:
            raise InputError(f"{title} counts {listed(sorted(f'{unit}s' for unit in units))}. Use one unit for all.")
        times = parse_times(header, self._options.date_format, self._numbers)
        return names, replace(times, unit=next(iter(units), None))

    def asset_columns(self, others: Sequence[str]) -> list[str]:
        """The columns that are assets, in a table that has one for each besides the `others`."""
        taken = [self.index(column) for column in others]
        kept = {own.heading.name for entry in self._options.keep for own in self._matches(str(entry))}
        names = asset_columns([own.whole for at, own in enumerate(self._fields) if at not in taken], kept, self.account)
        self.account.across |= set(names)
        return names

    def _measurer(
        self, column: str, units: list[Unit | None], *, bounds: bool = False, chainage: bool = False
    ) -> Callable[[Column], np.ndarray]:
        """What gives the number in each distinct cell of a column, and adds their unit to `units`."""
        own, options = self._fields[self.index(column)], self._options
        stated = next((parse_unit(unit) for name, unit in options.units.items() if own in self._matches(name)), None)
        context = Context(
            own.headings,
            self._wanted.get(own, Wanted()),
            stated,
            self._mentions,
            along_a_line=chainage,
            station_spacing=options.station_spacing,
        )

        def measure(cells: Column) -> np.ndarray:
            values, unit = read_measure(cells, context, self._numbers, bounds=bounds)
            units.append(unit)
            return values

        return measure

    def _record(self, column: Column, texts: list[str], unit: Unit | None = None, *, is_text: bool = False) -> None:
        cells = {self.place(position): text for position, text in enumerate(texts)}
        self.account.record(column.name, Understood(str(unit or ""), cells, is_text))

    def _numbers(self, column: Column) -> np.ndarray:
        """Each piece may have its own decimal mark."""
        values = []
        for part in column.pieces():
            piece = int(part.piece[0]) if len(part.piece) else 0
            elsewhere = partial(self._marks_of, piece)
            values.append(parse_numbers(part, self._options.decimal, self._separators[piece], elsewhere))
        return np.concatenate(values)

    def _marks_of(self, piece: int) -> set[str]:
        if piece not in self._marks:
            parts = filter(None, (own.parts[piece] for own in self._fields))
            self._marks[piece] = table_marks(part.unpacked().cells for part in parts)
        return self._marks[piece]


def _shown(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.10g}"


def _shown_interval(low: float, high: float) -> str:
    if np.isinf([low, high]).any():
        return f"below {_shown(high)}" if np.isinf(low) else f"above {_shown(low)}"
    return f"{_shown(low)} to {_shown(high)}" if low < high else _shown(low)
