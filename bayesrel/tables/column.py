"""Columns in dictionary encoding: a list of the distinct cells, and each row's index into that list.

Each distinct cell is then parsed only once, however many rows hold it. A `Field` is a column as it is stored. A
`Column` is the view of one that the parsers work on, which can also point at a cell in a message.
"""

import json
import pickle
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from bayesrel.tables.account import Account
from bayesrel.tables.cells import Cell, quote
from bayesrel.tables.heading import Heading
from bayesrel.tables.places import refusal


@dataclass(frozen=True, eq=False)
class Field:
    """A column as it is stored."""

    heading: Heading
    cells: list[Cell]
    cell_index: np.ndarray
    """For each row, its index in `cells`."""
    formats: Sequence[str] = ()
    """The unit that each cell's number format shows. It is empty if no cell shows one."""
    piece: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """The number of the file or sheet that each cell is from, once the pieces are stacked."""

    @classmethod
    def of(cls, heading: Heading, cells: Sequence[Cell] | np.ndarray, formats: Sequence[str] = ()) -> Self:
        """Encode a column, given each row's cell and number format. Equal cells in different formats stay distinct."""
        cell_index, distinct = pd.factorize(np.array(cells, dtype=object))
        if not any(formats):
            return cls(heading, distinct.tolist(), cell_index)
        format_index, units = pd.factorize(np.array(formats, dtype=object))
        cell_index, pairs = pd.factorize(cell_index * len(units) + format_index)
        return cls(heading, distinct[pairs // len(units)].tolist(), cell_index, units[pairs % len(units)].tolist())

    def __getitem__(self, position: int | np.integer) -> Cell:
        return self.cells[self.cell_index[position]]

    @property
    def is_empty(self) -> bool:
        return all(cell == "" for cell in self.cells)

    def unpacked(self) -> Self:
        return self

    def rows_holding(self, indices: Sequence[int]) -> np.ndarray:
        """Return a mask of the rows that hold one of the cells with these indices."""
        held = np.zeros(len(self.cells), bool)
        held[list(indices)] = True
        return held[self.cell_index]

    def rows_where(self, test: Callable[[Cell], bool]) -> np.ndarray:
        """Return a mask of the rows whose cell passes a test."""
        return self.rows_holding([index for index, cell in enumerate(self.cells) if test(cell)])

    def is_unique(self) -> np.ndarray:
        """Return a mask of the rows whose cell no other row holds."""
        return np.bincount(self.cell_index)[self.cell_index] == 1

    def cell_formats(self) -> Sequence[str]:
        """Return `formats` with an entry for every cell, even if none shows a unit."""
        return self.formats or [""] * len(self.cells)

    def with_rows(self, cell_index: np.ndarray) -> Self:
        """Return the column with other rows. Cells that no row holds are dropped, so as not to count as evidence."""
        cell_index, kept = pd.factorize(cell_index)
        formats = [self.formats[index] for index in kept] if self.formats else ()
        return replace(self, cells=[self.cells[index] for index in kept], cell_index=cell_index, formats=formats)


class PackedField:
    """A column that the study may never ask for, compressed so that many files' worth of them fit in the memory."""

    def __init__(self, column: Field) -> None:
        self.heading = column.heading
        cell_index = column.cell_index.astype(np.min_scalar_type(len(column.cells)))
        self._packed = zlib.compress(pickle.dumps((column.cells, cell_index, column.formats)), 1)

    def unpacked(self) -> Field:
        cells, cell_index, formats = pickle.loads(zlib.decompress(self._packed))
        return Field(self.heading, cells, cell_index.astype(int), formats)


@dataclass(frozen=True, eq=False)
class StackedField:
    """A column through all the files or sheets of a table. It is put together when it is first read."""

    heading: Heading
    parts: Sequence[Field | PackedField | None]
    """The column in each piece, or None where a piece has no such column."""
    sizes: Sequence[int] = ()
    """The number of rows in each piece."""

    @property
    def headings(self) -> list[Heading | None]:
        return [part.heading if part else None for part in self.parts]

    @cached_property
    def whole(self) -> Field:
        """The parts joined into one column, which is empty in the pieces that lack it."""
        parts = [
            part.unpacked() if part else Field(self.heading, [""], np.zeros(self.sizes[piece], int))
            for piece, part in enumerate(self.parts)
        ]
        cell_counts = [len(part.cells) for part in parts]
        offsets = np.cumsum([0, *cell_counts[:-1]])
        formats = [unit for part in parts for unit in part.cell_formats()]
        return Field(
            self.heading,
            [cell for part in parts for cell in part.cells],
            np.concatenate([part.cell_index + offset for part, offset in zip(parts, offsets, strict=True)]),
            formats if any(formats) else (),
            np.repeat(np.arange(len(parts)), cell_counts),
        )


@dataclass(frozen=True)
class Column:
    """A column that is being parsed, with what is needed to point at its cells in a message."""

    name: str
    title: str
    """The table and the column, as a message names them."""
    cells: list[Cell]
    cell_index: np.ndarray
    """For each row in use, its index in `cells`. Cells of rows set aside still count as evidence."""
    place: Callable[[int], str]
    """Gives the place in the file of the row at a position."""
    account: Account
    piece: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """The number of the file or sheet that each cell is from."""
    formats: Sequence[str] = ()
    """The unit that each cell's number format shows. It is empty if no cell shows one."""

    def used(self) -> list[int]:
        """The indices of the cells that the rows in use hold."""
        return np.flatnonzero(np.bincount(self.cell_index)).tolist()

    def pieces(self) -> Iterator["Column"]:
        """Yield the part of the column in each file or sheet."""
        edges = [0, *(np.flatnonzero(np.diff(self.piece)) + 1).tolist(), len(self.cells)]
        for start, end in pairwise(edges):
            yield self._part(start, end) if len(edges) > 2 else self

    def _part(self, start: int, end: int) -> "Column":
        rows = np.flatnonzero((start <= self.cell_index) & (self.cell_index < end))
        cells, cell_index = self.cells[start:end], self.cell_index[rows] - start
        return Column(
            self.name,
            self.title,
            cells,
            cell_index,
            lambda position: self.place(int(rows[position])),
            self.account,
            self.piece[start:end],
        )

    def note(self, sentence: str) -> None:
        """Record, once, how the column was understood."""
        self.account.note(f"{self.title}: {sentence}")

    def warn(self, sentence: str) -> None:
        """Record a warning about a reading that the user should confirm."""
        self.account.warn(f"{self.title}: {sentence}")

    def setting(self, unit: object) -> str:
        """The line of a study that states this column's unit."""
        return f'units = {{ {json.dumps(self.name, ensure_ascii=False)} = "{unit}" }}'

    def cite(self, index: int) -> str:
        """The place and content of the first row in use that holds a cell."""
        return f"{self.place(int(np.argmax(self.cell_index == index)))}: {quote(self.cells[index])}"

    def refuse(self, bad: Sequence[int], fault: str) -> None:
        """Raise one problem for each row in use that holds one of the bad cells."""
        if len(bad) and (positions := np.flatnonzero(np.isin(self.cell_index, bad)).tolist()):
            raise refusal(
                self.title,
                positions,
                lambda row: f"{self.place(row)}: {quote(self.cells[self.cell_index[row]])} {fault}",
            )

    def refuse_where(self, test: Callable[[Cell], bool], fault: str) -> None:
        """Refuse the cells that pass a test."""
        self.refuse([index for index, cell in enumerate(self.cells) if test(cell)], fault)
