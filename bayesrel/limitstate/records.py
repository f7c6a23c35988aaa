"""A fitted variable's test results, or its measured and calculated values, from the user's table."""

import numpy as np
import pandas as pd

from bayesrel.inference.variables.table import as_table, complete_rows, read_ratios, read_sites, require_enough_records
from bayesrel.limitstate.settings import Variable
from bayesrel.probability.families import POSITIVE
from bayesrel.tables.sources import Sources, amounts, refuse


def read_records(name: str, variable: Variable, sources: Sources, warnings: list[str]) -> pd.DataFrame:
    """The variable's rows of the fit's table of records. A warning names the rows that have no value."""
    columns = [variable.measured, variable.calculated or ""] if variable.measured else [variable.column or name]
    table = sources.table(variable.file or "", [*columns, *filter(None, [variable.site])], variable)
    table = complete_rows(table.alike(columns), columns, f"the fit of {name}", warnings)
    ends = np.array(table.intervals(columns[0]))
    if variable.logarithms:
        too_large = (np.isfinite(ends) & (np.abs(ends) > 300)).any(0)
        refuse(table, columns[0], too_large, "{} is out of range. It must be from -300 to 300.")
        ends = np.exp(ends - sum(amounts(table, column, -300, 300) for column in columns[1:]))
    elif variable.measured:
        ends = read_ratios(table, *columns)
    if variable.distribution in POSITIVE:
        problem = (
            f"{{}} is not above zero, as a {variable.distribution} variable is. Correct it, or choose another family."
        )
        refuse(table, columns[0], (ends[1] <= 0) | ((ends[0] <= 0) & np.isinf(ends[1])), problem)
        ends[0, ends[0] <= 0] = -np.inf
    (low, high), (lower, upper) = ends, variable.bounds
    on_bound = ((high == lower) | (low == upper)) & ((variable.distribution == "beta") | (low < high))
    limit_outside = (np.isinf(high) & (low <= lower)) | (np.isinf(low) & (high >= upper))
    problem = f"{{}} is not between lower and upper, {lower:g} and {upper:g}. Correct it, or widen them."
    refuse(table, columns[0], (high < lower) | (low > upper) | on_bound | limit_outside, problem)
    records = as_table(name, low, high, read_sites(table, variable.site) if variable.site else "")
    require_enough_records(records, f"{table.name}: {name}")
    return records
