"""A table that has been read, whose columns are given as text, numbers or times."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.report.words import listed
from bayesrel.tables.account import Account, Preview
from bayesrel.tables.bounds import (
    ABOVE,
    BELOW,
    EXACT,
    Bounded,
    note_declared_missing,
    read_bounded,
    read_intervals,
    split_bound,
)
from bayesrel.tables.cells import Cell, as_text, cells_of, is_error, refuse_too_many_cells
from bayesrel.tables.column import Column, Field, StackedField
from bayesrel.tables.heading import RESPELT, Heading, HeadingIndex, check_near_misses
from bayesrel.tables.layout.dittos import refuse_dittos
from bayesrel.tables.layout.wide import asset_columns, time_headers
from bayesrel.tables.measures import ExpectedUnit, MeasurementParser, UnitMention, has_more_than_digits
from bayesrel.tables.numbers import missing_code_test, parse_numbers, table_marks
from bayesrel.tables.options import TableFormat
from bayesrel.tables.places import Starts, cite_rows, locate_row
from bayesrel.tables.sheet_metadata import UNCALCULATED
from bayesrel.tables.times.dates import format_dates
from bayesrel.tables.times.parse import Times, parse_times
from bayesrel.tables.units.spelling import Unit, parse_unit
from bayesrel.tables.units.time import time_unit_named, time_unit_of
from bayesrel.tables.units.written import split_cell

_HARMLESS = re.compile("/|平成|令和|昭和|西暦|和暦|yy", re.IGNORECASE)
"""Qualifiers that only say how the cells are written, such as (yes/no)."""

_SIDE_WORDS = {BELOW: "below ", EXACT: "", ABOVE: "above "}
_RECORDED = 5
"""How many of the first rows are kept as they were understood."""


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of data in a table. Its methods read a column as text, numbers or times.

    Whatever is read is recorded in `account`, which the tables derived by `take` and `expecting` share.
    """

    name: str
    hashes: dict[str, str]
    """The digest of each file."""
    rows: np.ndarray
    """The number of each row in its file. Over several pieces the numbers run on, and `place` gives the true ones."""
    starts: Starts
    account: Account
    _fields: list[StackedField] = field(repr=False)
    _heading_index: HeadingIndex = field(repr=False)
    _positions: np.ndarray = field(repr=False)
    """The position of each row among all those that were read."""
    _options: TableFormat = field(repr=False, default_factory=TableFormat)
    _separators: list[str | None] = field(repr=False, default_factory=lambda: [None])
    """The separator of each piece, or None for a piece that is not text."""
    _mentions: list[UnitMention] = field(repr=False, default_factory=list)
    _expected: dict[StackedField, ExpectedUnit] = field(repr=False, default_factory=dict)
    _decimal_marks: dict[int, set[str]] = field(repr=False, default_factory=dict)
    """A cache of the decimal marks that each piece shows."""

    @classmethod
    def of_records(
        cls, name: str, frame: pd.DataFrame, rows: np.ndarray | None = None, units: Sequence[str] = ()
    ) -> Self:
        """Make a table from a source in which every row is data, such as a map's features."""
        below = list(units) or [""] * len(frame.columns)
        headings = [Heading(str(column), (str(column),), unit) for column, unit in zip(frame, below, strict=True)]
        fields = [
            StackedField(heading, [Field.of(heading, cells_of(values))])
            for heading, (_, values) in zip(headings, frame.items(), strict=True)
        ]
        account = Account(name, has_keys=False, columns=[heading.name for heading in headings])
        numbers = np.arange(len(frame)) + 1 if rows is None else rows
        return cls(name, {}, numbers, [(name, 0)], account, fields, HeadingIndex(headings), np.arange(len(frame)))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> list[str]:
        return [stored.heading.name for stored in self._fields]

    @property
    def notes(self) -> list[str]:
        return self.account.notes

    @property
    def sha256(self) -> str:
        return "".join(self.hashes.values())

    def has(self, column: str, *, exactly: bool = False) -> bool:
        """Whether there is such a column, whatever its case and spacing; and, unless `exactly`, its brackets."""
        return any(not exactly or stored.heading.closeness(column) <= RESPELT for stored in self._matches(column))

    def index(self, column: str) -> int:
        """The position in `columns` of the one column with this name."""
        return self._heading_index.only(column, self.name)

    def place(self, position: int | np.integer, column: str | None = None) -> str:
        """Where a data row, counted from 0, or one of its cells is in the file."""
        row = "{}, row {}".format(*locate_row(self.starts, self.rows[position]))
        if column is None:
            return row
        return f"{row}, column '{next((stored.heading.name for stored in self._matches(column)), column)}'"

    def name_rows(self, chosen: np.ndarray) -> str:
        """The rows chosen by a mask or by positions, as a phrase."""
        return cite_rows(self.starts, self.rows[chosen].tolist())

    def take(self, keep: np.ndarray) -> Self:
        """Return the rows chosen by a mask or by positions. They keep their row numbers."""
        keep = np.asarray(keep) if len(keep) else np.zeros(0, dtype=int)
        return replace(self, rows=self.rows[keep], _positions=self._positions[keep])

    def without(self, column: str) -> Self:
        """Return the table without a column."""
        unwanted = self._matches(column)
        fields = [stored for stored in self._fields if stored not in unwanted]
        return replace(self, _fields=fields, _heading_index=HeadingIndex([stored.heading for stored in fields]))

    def expecting(self, units: Mapping[str, str | None], *, key: str = "", strict: bool = False) -> "Table":
        """Return the table with these columns' units fixed, so that their numbers are converted when they are read.

        If one of the columns is absent, a header that nearly matches it is refused or warned of. `key` names the
        study's key if the user stated the units there, and a header must then not contradict them.
        """
        expected = dict(self._expected)
        for column, unit in units.items():
            for stored in self._matches(column):
                self.account.known_columns.add(stored.heading.name)
                if unit and parse_unit(unit):
                    expected[stored] = ExpectedUnit(parse_unit(unit), key)
        known = self.account.known_columns | self.account.previews.keys()
        unknown = [stored.heading for stored in self._fields if stored.heading.name not in known]
        check_near_misses([column for column in units if not self.has(column)], unknown, self.account, strict=strict)
        return replace(self, _expected=expected)

    def alike(self, columns: Sequence[str]) -> "Table":
        """Return the table with these columns in one unit, which is the first that any of them gives."""
        unit = next(filter(None, map(self.unit, columns)), None)
        return self.expecting(dict.fromkeys(filter(self.has, columns), unit))

    def fixed_unit(self, column: str) -> Unit | None:
        """The unit that `expecting` fixed for a column."""
        return self._expected.get(self._field(column), ExpectedUnit()).unit

    def unit(self, column: str) -> str | None:
        """The unit that the table or `units` gives a column of numbers, if there is such a column and unit."""
        if not self.has(column):
            return None
        stored = self._field(column)
        unit = stored.heading.unit
        if self._options.units or stored.whole.formats or stored.parts[1:] or has_more_than_digits(stored.whole.cells):
            trial = replace(self, _expected={}, account=Account(quiet=True))
            parser = trial._parser(column, bounds=True)
            with suppress(InputError):  # the real reading will report it, if it is still wrong once the unit is fixed
                read_intervals(trial._column(column, True), parser)
                unit = parser.unit
        return str(unit) if unit else None

    def has_units_in_cells(self, column: str) -> bool:
        """Whether any cell of a column shows a unit, in its text or by its number format."""
        stored = self._field(column).whole
        return bool(stored.formats) or any(split_cell(split_bound(cell)[0])[1] for cell in stored.cells)

    def text(self, column: str, *, codes: bool = True) -> np.ndarray:
        """Read a column as tidy text, with "" where it is empty. A spreadsheet's error is refused.

        With `codes`, the column may lack values, so #N/A and the `missing` codes count as empty.
        """
        cells = self._column(column, codes)
        cells = replace(cells, cells=["" if codes and cell == "#N/A" else cell for cell in cells.cells])
        cells.refuse_where(
            is_error,
            "is a spreadsheet's error, and not a name. Correct the formula, or write what belongs there.",
        )
        texts = np.array(list(map(as_text, cells.cells)), dtype=object)[cells.cell_index]
        self._record(cells, texts[:_RECORDED].tolist(), is_text=True)
        return texts

    def written(self, column: str) -> np.ndarray:
        """A column's cells as they stand, for a message to quote."""
        cells = self._column(column, False)
        return np.array(list(map(as_text, cells.cells)), dtype=object)[cells.cell_index]

    def numbers(self, column: str, *, codes: bool = True, chainage: bool = False) -> np.ndarray:
        """Read a column as floats, with NaN where it has no value. With `chainage`, a cell may be such as `12+340`."""
        cells, parser = self._column(column, codes), self._parser(column, chainage=chainage)
        values = parser(cells)[cells.cell_index]
        self._record(cells, list(map(_shown, values[:_RECORDED])), parser.unit)
        return values

    def bounded(self, column: str, *, codes: bool = True) -> Bounded:
        """Read a column of measurements in which a cell may be a limit, such as `<0.2`."""
        cells, parser = self._column(column, codes), self._parser(column, bounds=True)
        limits = read_bounded(cells, parser)
        first = zip(limits.sides[:_RECORDED], limits.values, strict=False)
        self._record(cells, [_SIDE_WORDS[side] + _shown(value) for side, value in first], parser.unit)
        return limits

    def intervals(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Read the low and high ends of measurements that may be limits or bands, such as `<0.2` or `10-20`."""
        cells, parser = self._column(column, True), self._parser(column, bounds=True)
        low, high = read_intervals(cells, parser)
        self._record(cells, list(map(_shown_interval, low[:_RECORDED], high)), parser.unit)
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
        stored, wanted = self._field(column), time_unit_named(expected or "")
        names = {
            time_unit_of(f"{heading.stem} {heading.qualifier} {heading.below}", heading.unit)
            for heading in stored.headings
            if heading
        } - {None}
        if len({*names, wanted} - {None}) > 1:
            units = listed(sorted(f"{name}s" for name in names))
            against = f", but the study's times are in {expected}s" if len(names) == 1 else ""
            raise InputError(
                f"{self.name}, column '{stored.heading.name}' is in {units}{against}. Use one unit for all."
            )
        return next(iter(names), None)

    def time_columns(self, measure: str | None = None, unit: str = "") -> tuple[list[str], Times]:
        """Return the columns of a wide table whose headers hold times, in the file's order, and those times."""
        headings = [stored.heading for stored in self._fields]
        headers = time_headers(headings, self._options, self.account, measure, unit)
        names = [headings[header.column].name for header in headers]
        for name in names:
            self.index(name)  # refuses a name that two columns have
        self.account.wide_columns |= set(names)
        title = f"{self.name}, header"
        units = {header.time_unit for header in headers} - {None}
        if len(units) > 1:
            raise InputError(f"{title} counts {listed(sorted(f'{unit}s' for unit in units))}. Use one unit for all.")
        cells: list[Cell] = [header.time for header in headers]
        as_column = Column("", title, cells, np.arange(len(cells)), lambda _: title, self.account)
        times = parse_times(as_column, self._options.date_format, self._numbers)
        return names, replace(times, unit=next(iter(units), None))

    def asset_columns(self, others: Sequence[str]) -> list[str]:
        """The columns that are assets, in a table that has one for each besides the `others`."""
        taken = [self.index(column) for column in others]
        kept = {stored.heading.name for entry in self._options.keep for stored in self._matches(str(entry))}
        names = asset_columns(
            [stored.whole for position, stored in enumerate(self._fields) if position not in taken], kept, self.account
        )
        self.account.wide_columns |= set(names)
        return names

    def _matches(self, column: str) -> list[StackedField]:
        return [self._fields[position] for position in self._heading_index.closest(column)]

    def _field(self, column: str) -> StackedField:
        return self._fields[self.index(column)]

    def _column(self, column: str, codes: bool) -> Column:
        """Prepare a column for parsing. With `codes`, the table's list of `missing` codes applies to it."""
        stored, missing = self._field(column), self._options.missing
        refuse_too_many_cells(self.name, len(self), len(self.account.previews) + 1)
        name, whole = stored.heading.name, stored.whole
        cells = whole.cells
        if isinstance(missing, dict):
            declared = [
                code
                for other, listed_codes in missing.items()
                if stored in self._matches(other)
                for code in listed_codes
            ]
        else:
            declared = missing if codes else []
        if declared:
            is_code = missing_code_test(declared)
            cells = ["" if is_code(cell) else cell for cell in cells]
        title, cell_index = f"{self.name}, column '{name}'", whole.cell_index[self._positions]
        view = Column(
            name, title, cells, cell_index, lambda row: self.place(row, name), self.account, whole.piece, whole.formats
        )
        if declared:
            note_declared_missing(
                view, [before for before, after in zip(whole.cells, cells, strict=True) if before != after]
            )
        if UNCALCULATED in cells:
            view.refuse_where(
                lambda cell: cell == UNCALCULATED,
                "stands for a formula that was never calculated. Open the workbook in a spreadsheet, recalculate it "
                "(Ctrl+Shift+F9 in LibreOffice), and save it again.",
            )
        refuse_dittos(view)
        self._warn_of_loose_match(stored, view, column)
        return view

    def _warn_of_loose_match(self, stored: StackedField, column: Column, asked: str) -> None:
        """Warn if a column was matched only by ignoring a qualifier in its header, or if some pieces lack it."""
        qualifier = stored.heading.qualifier
        if qualifier and not _HARMLESS.search(qualifier) and stored.heading.closeness(asked) > RESPELT:
            column.warn(
                f"it was read as '{asked}', whatever '{qualifier}' may mean. If it is something else, rename it."
            )
        lacking = [name for (name, _), heading in zip(self.starts, stored.headings, strict=False) if heading is None]
        if lacking and stored.heading.name not in self.account.wide_columns:
            column.warn(f"{listed(lacking)} {'have' if lacking[1:] else 'has'} no such column, so it is empty there.")

    def _parser(self, column: str, *, bounds: bool = False, chainage: bool = False) -> MeasurementParser:
        stored, options = self._field(column), self._options
        stated = (parse_unit(unit) for name, unit in options.units.items() if stored in self._matches(name))
        return MeasurementParser(
            parse_numbers=self._numbers,
            headings=stored.headings,
            expected=self._expected.get(stored, ExpectedUnit()),
            stated=next(stated, None),
            mentions=self._mentions,
            allows_bounds=bounds,
            allows_chainage=chainage,
            station_spacing=options.station_spacing,
        )

    def _record(self, column: Column, texts: list[str], unit: Unit | None = None, *, is_text: bool = False) -> None:
        cells = {self.place(position): text for position, text in enumerate(texts)}
        self.account.record(column.name, Preview(str(unit or ""), cells, is_text))

    def _numbers(self, column: Column) -> np.ndarray:
        """Parse each distinct cell as a plain number. Each piece may have its own decimal mark."""
        values = []
        for part in column.pieces():
            piece = int(part.piece[0]) if len(part.piece) else 0
            other_marks = partial(self._marks_of, piece)
            values.append(parse_numbers(part, self._options.decimal, self._separators[piece], other_marks))
        return np.concatenate(values)

    def _marks_of(self, piece: int) -> set[str]:
        if piece not in self._decimal_marks:
            parts = filter(None, (stored.parts[piece] for stored in self._fields))
            self._decimal_marks[piece] = table_marks(part.unpacked().cells for part in parts)
        return self._decimal_marks[piece]


def _shown(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.10g}"


def _shown_interval(low: float, high: float) -> str:
    if np.isinf([low, high]).any():
        return f"below {_shown(high)}" if np.isinf(low) else f"above {_shown(low)}"
    return f"{_shown(low)} to {_shown(high)}" if low < high else _shown(low)
