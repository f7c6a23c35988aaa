"""A column as its distinct cells, so that each is parsed only once."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bayesrel.tables.account import Account
from bayesrel.tables.cells import Cell, quote, refusal


@dataclass(frozen=True)
class Column:
    """The distinct cells of a column, with what is needed to judge them and to point at them."""

    name: str
    title: str
    cells: list[Cell]
    where: np.ndarray
    """For each row in use, its index in `cells`. Cells of rows set aside still count as evidence."""
    place: Callable[[int], str]
    account: Account
    piece: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """For each of `cells`, the file or sheet that it is from."""
    formats: Sequence[str] = ()
    """For each of `cells`, the unit that its number format shows. Empty if none shows any."""

    def used(self) -> list[int]:
        """The indices of the cells that the rows in use hold."""
        return np.flatnonzero(np.bincount(self.where)).tolist()

    def pieces(self) -> Iterator["Column"]:
        """The part of it in each file or sheet."""
        edges = [0, *(np.flatnonzero(np.diff(self.piece)) + 1).tolist(), len(self.cells)]
        for start, end in pairwise(edges):
            yield self._part(start, end) if len(edges) > 2 else self

    def _part(self, start: int, end: int) -> "Column":
        rows = np.flatnonzero((start <= self.where) & (self.where < end))
        cells, where = self.cells[start:end], self.where[rows] - start
        return Column(
            self.name,
            self.title,
            cells,
            where,
            lambda at: self.place(int(rows[at])),
            self.account,
            self.piece[start:end],
        )

    def note(self, sentence: str) -> None:
        """Record, once, how the column was understood."""
        self.account.note(f"{self.title}: {sentence}")

    def warn(self, sentence: str) -> None:
        """Likewise, for a reading that the user should confirm."""
        self.account.warn(f"{self.title}: {sentence}")

    def setting(self, unit: object) -> str:
        """The line of a study that states this column's unit."""
        return f'units = {{ {json.dumps(self.name, ensure_ascii=False)} = "{unit}" }}'

    def cite(self, index: int) -> str:
        """The place and content of the first row in use that holds a cell."""
        return f"{self.place(int(np.argmax(self.where == index)))}: {quote(self.cells[index])}"

    def refuse(self, bad: Sequence[int], fault: str) -> None:
        """Raise one problem for each row in use that holds one of the bad cells."""
        if len(bad) and (positions := np.flatnonzero(np.isin(self.where, bad)).tolist()):
            raise refusal(
                self.title, positions, lambda at: f"{self.place(at)}: {quote(self.cells[self.where[at]])} {fault}"
            )
