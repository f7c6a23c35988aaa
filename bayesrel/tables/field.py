"""A table's column as it is kept: each distinct cell once."""

import pickle
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesrel.tables.cells import Cell
from bayesrel.tables.heading import Heading


@dataclass(frozen=True, eq=False)
class Field:
    heading: Heading
    cells: list[Cell]
    where: np.ndarray
    """For each row, its index in `cells`."""
    formats: Sequence[str] = ()
    """For each of `cells`, the unit that its number format shows. Empty if none shows any."""
    piece: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """Once it is stacked, the file or sheet that each of `cells` is from."""

    @classmethod
    def of(cls, heading: Heading, cells: Sequence[Cell] | np.ndarray, formats: Sequence[str] = ()) -> Self:
        """From the cell of each row, and the format of each if any has one."""
        where, distinct = pd.factorize(np.array(cells, dtype=object))
        if not any(formats):
            return cls(heading, distinct.tolist(), where)
        shown, units = pd.factorize(np.array(formats, dtype=object))
        where, pairs = pd.factorize(where * len(units) + shown)
        return cls(heading, distinct[pairs // len(units)].tolist(), where, units[pairs % len(units)].tolist())

    def __getitem__(self, position: int | np.integer) -> Cell:
        return self.cells[self.where[position]]

    @property
    def is_empty(self) -> bool:
        return all(cell == "" for cell in self.cells)

    def unpacked(self) -> Self:
        return self

    def rows_holding(self, indices: Sequence[int]) -> np.ndarray:
        """A mask of the rows that hold one of these of `cells`."""
        held = np.zeros(len(self.cells), bool)
        held[list(indices)] = True
        return held[self.where]

    def with_rows(self, where: np.ndarray) -> Self:
        """With other rows, and without the cells that none of them holds, which must not count as evidence."""
        where, kept = pd.factorize(where)
        formats = [self.formats[index] for index in kept] if self.formats else ()
        return replace(self, cells=[self.cells[index] for index in kept], where=where, formats=formats)


class PackedField:
    """A column that the study may never ask for, compressed so that many files' worth of them fit in the memory."""

    def __init__(self, column: Field) -> None:
        self.heading = column.heading
        where = column.where.astype(np.min_scalar_type(len(column.cells)))
        self._packed = zlib.compress(pickle.dumps((column.cells, where, column.formats)), 1)

    def unpacked(self) -> Field:
        cells, where, formats = pickle.loads(zlib.decompress(self._packed))
        return Field(self.heading, cells, where.astype(int), formats)


@dataclass(frozen=True, eq=False)
class StackedField:
    """A column through all the files or sheets of a table. It is put together when it is first read."""

    heading: Heading
    parts: Sequence[Field | PackedField | None]
    """None for a piece that has no such column."""
    sizes: Sequence[int] = ()
    """The number of rows in each piece."""

    @property
    def headings(self) -> list[Heading | None]:
        return [part.heading if part else None for part in self.parts]

    @cached_property
    def whole(self) -> Field:
        parts = [
            part.unpacked() if part else Field(self.heading, [""], np.zeros(self.sizes[at], int))
            for at, part in enumerate(self.parts)
        ]
        sizes = [len(part.cells) for part in parts]
        formats = [shown for part in parts for shown in part.formats or [""] * len(part.cells)]
        return Field(
            self.heading,
            [cell for part in parts for cell in part.cells],
            np.concatenate([part.where + start for part, start in zip(parts, np.cumsum([0, *sizes]), strict=False)]),
            formats if any(formats) else (),
            np.repeat(np.arange(len(parts)), sizes),
        )
