"""The table of readings, with its register joined on and unwanted rows set aside."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.degradation.settings import Data
from bayesrel.errors import InputError, first_few, suggestion
from bayesrel.tables import Table, fold, in_folder, read_table


@dataclass(frozen=True)
class Sheet:
    main: Table
    register: Table | None
    """Row for row beside `main`."""
    unselected: np.ndarray
    """The numbers of the rows that `where` set aside."""

    def __getitem__(self, column: str) -> Table:
        """The table that has this column."""
        if self.register is None or self.main.has(column, exactly=True):
            return self.main
        is_only_there = self.register.has(column, exactly=True) or not self.main.has(column)
        return self.register if is_only_there else self.main

    @property
    def tables(self) -> list[Table]:
        return [self.main] if self.register is None else [self.main, self.register]

    def in_one_unit(self, columns: list[str], unit: str = "") -> tuple["Sheet", str]:
        """With these columns in data.unit, or else in the first unit that any of them gives; and that unit."""
        key = "data.unit" if unit else ""
        unit = unit or next(filter(None, (self[column].unit(column) for column in columns)), "")
        main, *register = (
            table.expecting({column: unit for column in columns if self[column] is table}, key=key)
            for table in self.tables
        )
        return Sheet(main, register[0] if register else None, self.unselected), unit

    def names(self, columns: list[str]) -> np.ndarray:
        return asset_names([self[column] for column in columns], columns)


def asset_names(tables: list[Table], columns: list[str]) -> np.ndarray:
    """The parts of each name joined by slashes; empty if any part is."""
    parts = [table.text(column, codes=False) for table, column in zip(tables, columns, strict=True)]
    return np.array(["/".join(name) if all(name) else "" for name in zip(*parts, strict=True)], dtype=object)


def open_sheet(source: Sequence[Path] | pd.DataFrame, data: Data, folder: Path) -> Sheet:
    wanted = data.columns
    time = None if data.previous else data.time  # the interval of a pair is no date
    main, register = read_table(source, data, data.join.on if data.join else wanted, time=time), None
    if data.join:
        lacking = [column for column in wanted if not main.has(column)]
        names = set(main.text(data.join.on[0], codes=False))
        register = read_table(in_folder(folder, data.join.file), data.join, [*data.join.on, *lacking], names=names)
        register = register.take(_matching_rows(main, register, data.join.on))
    whole = Sheet(main, register, np.zeros(0, int))
    keep = np.ones(len(main), bool)
    for column, allowed in data.where.items():
        values = pd.Series(whole[column].text(column, codes=False)).map(fold)
        keep &= values.isin([fold(value) for value in allowed]).to_numpy()
        if not keep.any():
            raise InputError(
                f"{main.name}: data.where.{column} leaves no rows. {suggestion(allowed[0], values.unique())}"
            )
    return Sheet(main.take(keep), None if register is None else register.take(keep), main.rows[~keep])


def _matching_rows(main: Table, register: Table, columns: list[str]) -> np.ndarray:
    wanted, keys = (pd.Index(asset_names([table] * len(columns), columns)) for table in (main, register))
    problems = [
        f"{register.place(row)}: '{keys[row]}' appears twice. Keep one row, or add a column to data.join.on."
        for row in np.flatnonzero(keys.duplicated())
    ] or [
        f"{main.place(row)}: '{wanted[row]}' is not in {register.name}. Add it there, or correct it here."
        for row in np.flatnonzero(~wanted.isin(keys))
    ]
    if problems:
        raise InputError(*first_few(problems))
    return keys.get_indexer(wanted)
