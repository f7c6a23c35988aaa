"""A table's rows and columns, before their cells are given a meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesrel.report.words import listed
from bayesrel.tables.account import Account
from bayesrel.tables.bounds import note_declared_missing
from bayesrel.tables.column import Column
from bayesrel.tables.field import Field, StackedField
from bayesrel.tables.frames import cells_of
from bayesrel.tables.heading import RESPELT, Directory, Heading
from bayesrel.tables.layout.dittos import refuse_dittos
from bayesrel.tables.limits import refuse_too_many_cells
from bayesrel.tables.numbers import code_test
from bayesrel.tables.options import TableFormat
from bayesrel.tables.places import Starts, cite_rows, locate_row
from bayesrel.tables.sheets.extras import UNCALCULATED

_HARMLESS = re.compile("/|平成|令和|昭和|西暦|和暦|yy", re.IGNORECASE)
"""Remarks that say how the cells are written, such as (yes/no)."""


@dataclass(frozen=True, eq=False)
class RawTable:
    """Rows of data with their numbers in the file. `account` grows as columns are read, and is shared by `take`."""

    name: str
    hashes: dict[str, str]
    """The digest of each file."""
    rows: np.ndarray
    """In a table of several pieces the numbers run on, and `place` and `name_rows` give those of the files."""
    starts: Starts
    account: Account
    _fields: list[StackedField] = field(repr=False)
    _directory: Directory = field(repr=False)
    _kept: np.ndarray = field(repr=False)
    _options: TableFormat = field(repr=False, default_factory=TableFormat)

    @classmethod
    def of_records(
        cls, name: str, frame: pd.DataFrame, rows: np.ndarray | None = None, units: Sequence[str] = ()
    ) -> Self:
        """From a source in which every row is data, such as a map's features."""
        below = list(units) or [""] * len(frame.columns)
        headings = [Heading(str(column), (str(column),), unit) for column, unit in zip(frame, below, strict=True)]
        fields = [
            StackedField(own, [Field.of(own, cells_of(values))])
            for own, (_, values) in zip(headings, frame.items(), strict=True)
        ]
        account = Account(name, keys=False, columns=[heading.name for heading in headings])
        numbers = np.arange(len(frame)) + 1 if rows is None else rows
        return cls(name, {}, numbers, [(name, 0)], account, fields, Directory(headings), np.arange(len(frame)))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> list[str]:
        return [own.heading.name for own in self._fields]

    @property
    def notes(self) -> list[str]:
        return self.account.notes

    @property
    def sha256(self) -> str:
        return "".join(self.hashes.values())

    def has(self, column: str, *, exactly: bool = False) -> bool:
        """Whether there is such a column, whatever its case and spacing; and, unless `exactly`, its brackets."""
        return any(not exactly or own.heading.closeness(column) <= RESPELT for own in self._matches(column))

    def index(self, column: str) -> int:
        """The position in `columns` of the one column with this name."""
        return self._directory.only(column, self.name)

    def place(self, position: int | np.integer, column: str | None = None) -> str:
        """Where a data row, counted from 0, or one of its cells is in the file."""
        row = "{}, row {}".format(*locate_row(self.starts, self.rows[position]))
        if column is None:
            return row
        return f"{row}, column '{next((own.heading.name for own in self._matches(column)), column)}'"

    def name_rows(self, chosen: np.ndarray) -> str:
        """The rows chosen by a mask or by positions, as a phrase."""
        return cite_rows(self.starts, self.rows[chosen].tolist())

    def take(self, keep: np.ndarray) -> Self:
        """The rows chosen by a mask or by positions, with their row numbers."""
        keep = np.asarray(keep) if len(keep) else np.zeros(0, dtype=int)
        return replace(self, rows=self.rows[keep], _kept=self._kept[keep])

    def without(self, column: str) -> Self:
        unwanted = self._matches(column)
        fields = [own for own in self._fields if own not in unwanted]
        return replace(self, _fields=fields, _directory=Directory([own.heading for own in fields]))

    def _matches(self, column: str) -> list[StackedField]:
        return [self._fields[at] for at in self._directory.closest(column)]

    def _column(self, column: str, codes: bool) -> Column:
        own, missing = self._fields[self.index(column)], self._options.missing
        refuse_too_many_cells(self.name, len(self), len(self.account.understood) + 1)
        name, whole = own.heading.name, own.whole
        cells = whole.cells
        if isinstance(missing, dict):
            declared = [code for other, given in missing.items() if own in self._matches(other) for code in given]
        else:
            declared = missing if codes else []
        if declared:
            is_code = code_test(declared)
            cells = ["" if is_code(cell) else cell for cell in cells]
        title, where = f"{self.name}, column '{name}'", whole.where[self._kept]
        read = Column(
            name, title, cells, where, lambda at: self.place(at, name), self.account, whole.piece, whole.formats
        )
        if declared:
            note_declared_missing(read, [was for was, now in zip(whole.cells, cells, strict=True) if was != now])
        if UNCALCULATED in cells:
            read.refuse(
                [index for index, cell in enumerate(cells) if cell == UNCALCULATED],
                "stands for a formula that was never calculated. Open the workbook in a spreadsheet, recalculate it "
                "(Ctrl+Shift+F9 in LibreOffice), and save it again.",
            )
        refuse_dittos(read)
        self._warn_of_doubts(own, read, column)
        return read

    def _warn_of_doubts(self, own: StackedField, column: Column, asked: str) -> None:
        remark = own.heading.remark
        if remark and not _HARMLESS.search(remark) and own.heading.closeness(asked) > RESPELT:
            column.warn(f"it was read as '{asked}', whatever '{remark}' may mean. If it is something else, rename it.")
        lacking = [name for (name, _), heading in zip(self.starts, own.headings, strict=False) if heading is None]
        if lacking and own.heading.name not in self.account.across:
            column.warn(f"{listed(lacking)} {'have' if lacking[1:] else 'has'} no such column, so it is empty there.")
