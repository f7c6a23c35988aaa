"""A fit to the upper half of the Borssele sounding, against its lower half."""

import warnings

import numpy as np
import pandas as pd

from bayesrel import Exceedance
from bayesrel.tables.ags import Groups
from bayesrel.tables.sources import Sources
from benchmarks.protocols import field_data


def families(series: pd.DataFrame) -> None:
    """The share of the whole sounding above its own highest values, by the normal and by the average over families."""
    capacities = series["demand"].quantile([0.9, 0.97, 0.995]).round().tolist()
    for distribution in "normal", "auto":
        with warnings.catch_warnings(action="ignore"):
            sizing = Exceedance(distribution).fit(series, progress=False).size(capacities, [15])
        columns = ["capacity", "recorded_share", "modelled_share", "contradicted"]
        print(distribution, sizing.shares[columns].round(4), sep="\n")


def main() -> None:
    table = Groups("soil/borssele_cpt.ags", Sources(field_data()))["SCPT"]
    series = pd.DataFrame({"chainage": table.numbers("SCPT_DPTH"), "demand": table.numbers("SCPT_RES")}).dropna()
    upper, lower = series[series["chainage"] <= 15], series[series["chainage"] > 15]
    families(series)
    fit = Exceedance().fit(upper, progress=False)
    print(
        fit.diagnostics,
        fit.parameters.round(2).to_string(),
        f"lower half: mean {lower['demand'].mean():.1f}, sd {lower['demand'].std():.1f}",
        sep="\n",
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        sizing = fit.size([10, 20, 30, 40], [15], part_way=True)
    for row in sizing.exceedance.itertuples():
        above = (lower["demand"] > row.capacity).to_numpy()
        runs = np.sum(np.diff(above.astype(int), prepend=0) == 1)
        print(
            f"{row.capacity:g} MPa: forecast length {row.exceeded_length:.1f} m ({row.one_drive_q05:.1f} to "
            f"{row.one_drive_q95:.1f}), mean run {row.mean_run:.2f} m ({row.mean_run_q05:.2f} to "
            f"{row.mean_run_q95:.2f}); found {0.02 * above.sum():.1f} m in {runs} runs of "
            f"{0.02 * above.sum() / max(runs, 1):.2f} m"
        )
    print(*(warning.message for warning in caught))
