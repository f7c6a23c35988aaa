"""Logs of the runs over which a plant's capacity was, or was not, exceeded."""

import numpy as np
import pandas as pd

from bayesrel.exceedance.records.demands import in_metres, zone_of
from bayesrel.exceedance.settings import Study
from bayesrel.tables.sources import Sources, amounts, flags, refuse

_COLUMNS = ["start", "end", "capacity", "exceeded"]


def read_runs(study: Study, sources: Sources) -> pd.DataFrame:
    """Read [runs] as the columns `start`, `end`, `capacity` and `exceeded` (1 or 0), in order of capacity and start."""
    if study.runs is None:
        return pd.DataFrame({name: np.zeros(0) for name in _COLUMNS})
    demand_unit = sources.unit_of(study.data.demand) if study.data and not study.plant else None
    table = in_metres(sources.table(study.runs.file, _COLUMNS, study.runs), ["start", "end"])
    table = table.expecting({"capacity": "m2" if study.plant else demand_unit})
    runs = pd.DataFrame(
        {
            "start": amounts(table, "start", chainage=True),
            "end": amounts(table, "end", chainage=True),
            "capacity": amounts(table, "capacity"),
            "exceeded": flags(table, "exceeded").astype(float),
        }
    )
    refuse(table, "end", (runs["end"] <= runs["start"]).to_numpy(), "a run must end after its start. Correct it.")
    refuse(table, "capacity", (runs["capacity"] <= 0).to_numpy(), "a capacity must be above zero. Correct it.")
    runs = runs.sort_values(["capacity", "start"])
    overlaps = (runs["start"] < runs.groupby("capacity")["end"].shift() - 1e-9).sort_index().to_numpy()
    refuse(table, "start", overlaps, "this run overlaps another at the same capacity. Correct one.")
    return runs.reset_index(drop=True)


def tidy_runs(study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    """Cut the runs at the zones' boundaries, and join neighbours in the same state.

    The result has the further columns `zone`, `length`, `opens` and `closes`. A run opens a stretch of the log if no
    run comes just before it. It closes if the state is seen to change at its end, and is otherwise censored there.
    """
    for zone in study.zones[1:]:
        crosses = (runs["start"] < zone.start) & (zone.start < runs["end"])
        before, after = runs.assign(end=runs["end"].mask(crosses, zone.start)), runs[crosses].assign(start=zone.start)
        runs = pd.concat([before, after], ignore_index=True)
    runs = runs.assign(zone=zone_of(study, runs["start"].to_numpy()))
    runs = runs.sort_values(["capacity", "start"], ignore_index=True)

    previous = runs.shift()
    is_same_log = (runs["capacity"] == previous["capacity"]) & (runs["zone"] == previous["zone"])
    follows = is_same_log & np.isclose(runs["start"], previous["end"], rtol=1e-12)
    continues = follows & (runs["exceeded"] == previous["exceeded"])
    groups = runs.assign(opens=~follows).groupby((~continues).cumsum())
    joined = groups.first().assign(end=groups["end"].last()).reset_index(drop=True)
    return joined.assign(closes=~joined["opens"].shift(-1, fill_value=True), length=joined["end"] - joined["start"])
