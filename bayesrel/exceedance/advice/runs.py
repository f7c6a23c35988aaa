"""The check that logged runs are exponential, as their likelihood assumes."""

import numpy as np
import pandas as pd

from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.records.data import tidy_runs
from bayesrel.runtime import compute

_FEWEST, _REPLICATES, _FALSE_ALARMS = 8, 4000, 0.01
_COLUMNS = ["zone", "capacity", "state", "runs", "mean", "variation", "p_value", "lengths"]


def check_runs(calibration: Calibration, seed: int) -> pd.DataFrame:
    """A row for each set of enough complete runs: their coefficient of variation, which should be about 1."""
    study, rng, rows = calibration.study, compute.generator(seed, "runs"), []
    runs = tidy_runs(study, calibration.runs)
    for (zone, capacity, exceeded), alike in runs[runs["closes"] & ~runs["opens"]].groupby(
        ["zone", "capacity", "exceeded"]
    ):
        lengths = (alike["end"] - alike["start"]).to_numpy()
        if len(lengths) < _FEWEST:
            continue
        ideal = rng.standard_exponential((_REPLICATES, min(len(lengths), 2000)))
        variation = lengths.std() / lengths.mean()
        below = np.mean(ideal.std(1) / ideal.mean(1) <= variation)
        name, state = study.zones[zone].name if study.zones else "", "exceeded" if exceeded else "clear"
        rows.append(
            (name, capacity, state, len(lengths), lengths.mean(), variation, 2 * min(below, 1 - below), lengths)
        )
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.assign(rejected=table["p_value"] < _FALSE_ALARMS / max(len(table), 1))


def verdict(checked: pd.DataFrame) -> list[str]:
    rejected = checked[checked["rejected"]]
    if rejected.empty:
        return []
    effect = "They are more regular, so the chance of any exceedance is understated."
    if rejected["variation"].mean() > 1:
        effect = "They come in clusters, so the chance of any is overstated, and the spread of one drive understated."
    return [
        f"The logged runs are not of exponential length. {effect} The mean exceeded length is little affected. Give "
        "the demands themselves in [data], if you have them."
    ]
