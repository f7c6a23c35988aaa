"""The table in which a fit keeps its records, and the steps that the readers of users' tables share to make it.

The table has the columns `variable`, `value`, `site`, `side` and `end`. `side` is 0 for a measured value, -1 if the
result lies below `value`, and 1 if it lies above. A band lies above `value` and below `end`.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.tables import Table, fold
from bayesrel.tables.sources import labels, refuse

_FEWEST_RECORDS = 3


def as_table(variable: Any, low: np.ndarray, high: np.ndarray, site: Any) -> pd.DataFrame:
    """The table of records that lie between `low` and `high`. `variable` and `site` are a name, or one for each."""
    side = np.select([np.isinf(low), low < high], [-1, 1]).astype(np.int8)
    columns = {"variable": variable, "value": np.where(side < 0, high, low), "site": site, "side": side}
    return pd.DataFrame(columns | {"end": np.where(side > 0, high, np.inf)})


def empty_table() -> pd.DataFrame:
    return as_table("", np.empty(0), np.empty(0), "")


def intervals_of(records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The `low` and `high` of each record."""
    values, sides = records["value"].to_numpy(), records["side"].to_numpy()
    return np.where(sides < 0, -np.inf, values), np.where(sides > 0, records["end"], values)


def require_enough_records(records: pd.DataFrame, subject: str) -> None:
    """Raise an `InputError` about `subject`, unless one variable's records can show its spread."""
    if len(records) < _FEWEST_RECORDS:
        raise InputError(f"{subject} has fewer than {_FEWEST_RECORDS} records. Add some, or state its distribution.")
    if not records["side"].any() and not np.ptp(records["value"]) > 1e-9 * records["value"].abs().max():
        raise InputError(f"{subject} has the same value in every record, so its spread cannot be learned. State it.")


def complete_rows(table: Table, columns: list[str], purpose: str, warnings: list[str]) -> Table:
    """Drop the rows that lack a value, with a warning. Only the first column may hold limits and bands."""
    empty = np.isnan([table.intervals(columns[0])[0], *map(table.numbers, columns[1:])]).any(0)
    if empty.any():
        warnings.append(
            f"{table.name}: {empty.sum():,} of {len(table):,} rows have no value for "
            f"{' or '.join(map(repr, columns))}, so {purpose} leaves them out: {table.name_rows(empty)}."
        )
    return table.take(~empty)


def read_sites(table: Table, column: str) -> np.ndarray:
    """Each row's site. Names that differ only in letter case or width are one site, spelt as it first appears."""
    spellings: dict[str, str] = {}
    return np.array([spellings.setdefault(fold(name), name) for name in labels(table, column)], object)


def read_ratios(table: Table, measured: str, calculated: str) -> np.ndarray:
    """The low and high ends of measured over calculated, of shape (2, row)."""
    ends, divisor = np.array(table.intervals(measured)), table.numbers(calculated)
    refuse(table, calculated, divisor == 0, "a calculated value of zero gives no ratio. Correct it, or remove the row.")
    low, high = np.sort(ends / divisor, axis=0)
    problem = "{} is zero, or differs in sign from the calculated value. Correct it."
    refuse(table, measured, (high <= 0) | ((low <= 0) & np.isinf(high)), problem)
    return np.array([np.where(low <= 0, -np.inf, low), high])
