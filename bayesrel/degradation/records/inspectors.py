"""Who took each reading, and whether the records can tell them from the assets that they saw."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.records.sheet import Sheet
from bayesrel.degradation.records.traits import UNKNOWN, spelt_alike
from bayesrel.errors import InputError
from bayesrel.report import words

MOST_INSPECTORS = 500
_DOUBT_BEFORE, _MOST_LEFT = 9.0, 0.2
"""An inspector is told apart if, of a variance this many times a reading's, the records would leave this share."""


def read_inspectors(sheet: Sheet, column: str, visits: pd.DataFrame, notes: list[str]) -> pd.Series:
    """For each visit that has a reading."""
    read, table = visits[visits["value"].notna()], sheet[column]
    names = spelt_alike(pd.Series(table.text(column)[read["position"]], read.index), column, notes)
    if unnamed := (names == "").sum():
        notes.append(f"'{column}' is missing for {unnamed:,} readings, which count as one inspector's, {UNKNOWN}.")
    if names.nunique() == 1:
        notes.append(f"'{column}' is the same for every reading, so there are no inspectors to compare.")
    if names.nunique() > MOST_INSPECTORS:
        raise InputError(
            f"{table.name}, column '{column}' names {names.nunique():,} inspectors, and {MOST_INSPECTORS} is the most. "
            "Name their teams or firms instead, or empty the cells of those who took few readings."
        )
    return names.mask(names == "", UNKNOWN)


def _sums(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, (rows, columns)))


def comparisons(fleet: Fleet) -> pd.DataFrame:
    """For each inspector: `readings`, `assets`, the `circle` of those linked by shared assets, and if `told_apart`.

    This rests on who read what and when, and not on the readings. It is a least-squares problem in which each path has
    a level, each group a rate, and each inspector a bias.
    """
    readings, names = fleet.readings[fleet.readings["inspector"] != ""], pd.Index(fleet.inspectors)
    who, path = names.get_indexer(pd.Index(readings["inspector"])), pd.factorize(readings["path"])[0]
    group = pd.factorize(fleet.assets["group"])[0][readings["asset"]]
    time = (readings["time"] - readings["time"].groupby(path).transform("mean")).to_numpy()
    by_level = _sums(who, path, np.bincount(path)[path] ** -0.5)
    by_rate = _sums(who, group, time / np.sqrt(np.maximum(np.bincount(group, time**2), 1e-12))[group])
    shared = by_level @ by_level.T
    information = np.diag(np.bincount(who)) - shared.toarray() - (by_rate @ by_rate.T).toarray()
    left = np.diag(np.linalg.inv(np.eye(len(names)) + _DOUBT_BEFORE * information))
    common = 1 / len(names)  # no record tells what they all share, and the biases are defined without it
    return pd.DataFrame(
        {
            "inspector": names,
            "readings": np.bincount(who),
            "assets": readings.groupby(who)["asset"].nunique().to_numpy(),
            "circle": csgraph.connected_components(shared, directed=False)[1] + 1,
            "told_apart": (left - common) / (1 - common) < _MOST_LEFT,
        }
    )


def doubts_about_inspectors(fleet: Fleet) -> list[str]:
    if not fleet.inspectors:
        return []
    table, warnings = comparisons(fleet), []
    cure = "Have some assets read by more than one inspector, best on the same day."
    if len(hidden := table["inspector"][~table["told_apart"]]):
        warnings.append(
            f"The records cannot tell {len(hidden):,} of the {len(table):,} inspectors from the assets that they saw, "
            f"or from the years in which they saw them: {words.some(hidden)}. Their biases rest on the model's "
            f"assumptions more than on comparison, so do not judge anyone by them. {cure}"
        )
    circles = table.groupby("circle")["inspector"].agg(["first", "size"]).query("size > 1")
    if len(circles) > 1:
        warnings.append(
            f"The inspectors fall in {len(circles):,} circles that never read each other's assets, such as those of "
            f"{circles['first'].iloc[0]} and of {circles['first'].iloc[1]}. The records cannot tell a bias that a "
            f"whole circle shares from the state of its assets. {cure}"
        )
    return warnings
