"""Test results, and measured against calculated values, from users' tables."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.inference.censoring.records import sides_of
from bayesrel.limitstate.settings import Variable
from bayesrel.probability.marginal import POSITIVE
from bayesrel.tables import Table, fold
from bayesrel.tables.sources import Sources, amounts, labels, refuse

FEWEST_RECORDS = 3


def read_records(name: str, variable: Variable, sources: Sources, warnings: list[str]) -> pd.DataFrame:
    """As `tidy` gives them. A warning names the rows that have no value."""
    columns = [variable.measured, variable.calculated or ""] if variable.measured else [variable.column or name]
    table = sources.table(variable.file or "", [*columns, *filter(None, [variable.site])], variable)
    table = complete_rows(table.alike(columns), columns, f"the fit of {name}", warnings)
    ends = np.array(table.intervals(columns[0]))
    if variable.logarithms:
        too_large = (np.isfinite(ends) & (np.abs(ends) > 300)).any(0)
        refuse(table, columns[0], too_large, "{} is out of range. It must be from -300 to 300.")
        ends = np.exp(ends - sum(amounts(table, column, -300, 300) for column in columns[1:]))
    elif variable.measured:
        ends = ratios(table, *columns)
    if variable.distribution in POSITIVE:
        problem = (
            f"{{}} is not above zero, as a {variable.distribution} variable is. Correct it, or choose another family."
        )
        refuse(table, columns[0], (ends[1] <= 0) | ((ends[0] <= 0) & np.isinf(ends[1])), problem)
        ends[0, ends[0] <= 0] = -np.inf
    (low, high), (lower, upper) = ends, variable.bounds
    on_bound = ((high == lower) | (low == upper)) & ((variable.distribution == "beta") | (low < high))
    problem = f"{{}} is not between lower and upper, {lower:g} and {upper:g}. Correct it, or widen them."
    limit_outside = (np.isinf(high) & (low <= lower)) | (np.isinf(low) & (high >= upper))
    refuse(table, columns[0], (high < lower) | (low > upper) | on_bound | limit_outside, problem)
    records = tidy(name, low, high, sites(table, variable.site) if variable.site else "")
    refuse_too_little(records, f"{table.name}: {name}")
    return records


def tidy(variable: Any, low: np.ndarray, high: np.ndarray, site: Any) -> pd.DataFrame:
    """As a fit file keeps them. A limit's `side` is -1 if the result lies below its `value`, and 1 if above. A band is
    a result above its `value` and below its `end`."""
    side = np.select([np.isinf(low), low < high], [-1, 1]).astype(np.int8)
    columns = {"variable": variable, "value": np.where(side < 0, high, low), "site": site, "side": side}
    return pd.DataFrame(columns | {"end": np.where(side > 0, high, np.inf)})


def ends_of(records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `tidy`. A fit that was saved without the column `end` has no bands."""
    values, sides = records["value"].to_numpy(), sides_of(records)
    return np.where(sides < 0, -np.inf, values), np.where(sides > 0, records.get("end", np.inf), values)


def no_records() -> pd.DataFrame:
    return tidy("", np.empty(0), np.empty(0), "")


def refuse_too_little(records: pd.DataFrame, place: str) -> None:
    if len(records) < FEWEST_RECORDS:
        raise InputError(f"{place} has fewer than {FEWEST_RECORDS} records. Add some, or state its distribution.")
    if not records["side"].any() and not np.ptp(records["value"]) > 1e-9 * records["value"].abs().max():
        raise InputError(f"{place} has the same value in every record, so its spread cannot be learned. State it.")


def sites(table: Table, column: str) -> np.ndarray:
    """Names that differ only in letter case or width are one site, spelt as it first was."""
    first: dict[str, str] = {}
    return np.array([first.setdefault(fold(name), name) for name in labels(table, column)], object)


def complete_rows(table: Table, columns: list[str], purpose: str, warnings: list[str]) -> Table:
    """The first column is the measured one, which may hold limits and bands."""
    empty = np.isnan([table.intervals(columns[0])[0], *map(table.numbers, columns[1:])]).any(0)
    if empty.any():
        warnings.append(
            f"{table.name}: {empty.sum():,} of {len(table):,} rows have no value for "
            f"{' or '.join(map(repr, columns))}, so {purpose} leaves them out: {table.name_rows(empty)}."
        )
    return table.take(~empty)


def ratios(table: Table, measured: str, calculated: str) -> np.ndarray:
    """Their low and high ends. A test that did not reach failure is written as `>` its last load."""
    ends, divisor = np.array(table.intervals(measured)), table.numbers(calculated)
    refuse(table, calculated, divisor == 0, "a calculated value of zero gives no ratio. Correct it, or remove the row.")
    low, high = np.sort(ends / divisor, axis=0)
    problem = "{} is zero, or differs in sign from the calculated value. Correct it."
    refuse(table, measured, (high <= 0) | ((low <= 0) & np.isinf(high)), problem)
    return np.array([np.where(low <= 0, -np.inf, low), high])
