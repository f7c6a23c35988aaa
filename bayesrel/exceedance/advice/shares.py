"""The recorded share above each capacity beside the modelled one, and whether the records contradict the model."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.exceedance.fitting import markov, paths
from bayesrel.exceedance.forecast import rings
from bayesrel.exceedance.forecast.drive import Drive
from bayesrel.exceedance.records.data import ends, name_places, tidy_runs, undecided, zone_of
from bayesrel.inference.censoring.records import sides_of
from bayesrel.probability import summaries
from bayesrel.runtime import compute

_UNLIKELY, _MATERIAL = 0.025, 1.25
"""Records contradict the model if it gives as much less often than this, and they are this many times its mean."""
_BEYOND_RECORDS = 0.005
"""Likewise for the largest demand of a zone, which speaks for every capacity above it."""


def contradicted(shares: pd.DataFrame, drive: Drive, capacities: list[float], rate: float) -> np.ndarray:
    """A log speaks for its own capacity, and for those above it as far as the next that was logged."""
    series, logs = (shares[shares["source"] == source] for source in ("series", "logged"))
    series = series[series["advance_rate"] == rate] if "advance_rate" in series else series
    below = np.searchsorted(logs["capacity"], drive.effective(capacities, rate), side="right")
    return np.append(False, logs["contradicted"])[below] | np.isin(
        capacities, series["capacity"][series["contradicted"]]
    )


def compare(drive: Drive) -> pd.DataFrame:
    """The posterior predictive check of `shares.csv`. Simulated records allow for luck and for close neighbours."""
    rng = compute.generator(drive.seed, "shares")
    rows = (_of_series(drive, rng) if len(drive.calibration.demands) else []) + _of_logs(drive, rng)
    columns = ["source", "capacity", "advance_rate", "recorded", "above", "recorded_share", "modelled_share"]
    columns += ["simulated_q05", "simulated_q95", "p_value", "contradicted", "places"]
    if sides_of(drive.calibration.demands).any():
        columns.append("undecided")
    table = pd.DataFrame(rows, columns=columns).astype({"contradicted": bool})
    return table if drive.demand.advance_rate else table.drop(columns="advance_rate")


def _of_series(drive: Drive, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Each zone of the drive is tested, and all of them together."""
    study, demands, plan = drive.calibration.study, drive.calibration.demands, drive.plan
    chainage, demand = demands["chainage"].to_numpy(), ends(demands)[0]  # only what is sure counts against the model
    zones = zone_of(study, chainage)
    driven = np.intersect1d(zones, np.flatnonzero(drive.by_zone(max(plan.lengths)) > 0))
    tested = driven if len(driven) else np.unique(zones)
    largest = np.nextafter([demand[zones == zone].max(initial=0) for zone in tested], -np.inf)
    pairs = [(rate, capacity) for rate in drive.rates for capacity in sorted(set(plan.capacities))]
    levels = np.unique([*(drive.effective(capacity, rate) for rate, capacity in pairs), *largest])
    recorded, simulated = _counts(drive, levels, rng)

    at_largest = simulated[:, tested, np.searchsorted(levels, largest)]
    unexplained = largest[np.mean(at_largest > 0, axis=0) * len(tested) < _BEYOND_RECORDS].min(initial=np.inf)
    groups = [list(tested), *([zone] for zone in tested if len(tested) > 1)]
    p_values, refuted = np.ones(len(levels)), levels >= unexplained
    for group in groups:
        found, replicated = recorded[group].sum(0), simulated[:, group].sum(1)
        p_value = np.mean(replicated >= found, axis=0) * len(groups)
        refuted |= (p_value < _UNLIKELY) & (found > _MATERIAL * replicated.mean(0))
        p_values = np.minimum(p_values, p_value)

    rows, by_zone = [], np.bincount(zones, minlength=len(recorded))
    for rate, capacity in pairs:
        level = float(drive.effective(capacity, rate))
        place, modelled = np.searchsorted(levels, level), float(drive.process.chance_above(level).mean(0) @ by_zone)
        row = _row(len(demand), int(np.sum(demand > level)), modelled, simulated[:, :, place].sum(1))
        row |= {"source": "series", "capacity": capacity, "advance_rate": rate, "p_value": p_values[place]}
        row |= {"contradicted": refuted[place], "undecided": int(undecided(demands, level).sum())}
        rows.append(row | {"places": name_places(study, chainage[demand > level])})
    return rows


def _counts(drive: Drive, levels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The demands above each level: those on record, by zone and level; and simulated ones, by draw too."""
    demands, (draws, zone_count) = drive.calibration.demands, drive.process.mean.shape
    chosen = summaries.evenly(draws, rings.affordable(draws, len(demands), zone_count * len(levels)))
    recorded, simulated = np.zeros((zone_count, len(levels))), np.zeros((len(chosen), zone_count, len(levels)))
    for zone, own in demands.groupby(zone_of(drive.calibration.study, demands["chainage"].to_numpy())):
        recorded[zone] = len(own) - np.searchsorted(np.sort(ends(own)[0]), levels, side="right")
        process, gaps = drive.process[chosen, zone], np.diff(own["chainage"].to_numpy(float), prepend=-np.inf)
        simulated[:, zone] = rings.count_above(process, levels, gaps, paths.stationary_state(process, rng), rng)
    return recorded, simulated


def _of_logs(drive: Drive, rng: np.random.Generator) -> list[dict[str, Any]]:
    rows, logs = [], tidy_runs(drive.calibration.study, drive.calibration.runs)
    for capacity, log in logs.groupby("capacity"):
        lengths = (log["end"] - log["start"]).to_numpy()
        by_zone, exceeded = np.bincount(log["zone"], lengths, drive.process.mean.shape[1]), lengths @ log["exceeded"]
        simulated = markov.simulate(*drive.switching(drive.process, capacity), by_zone, False, rng, False)
        modelled = float(drive.process.chance_above(capacity).mean(0) @ by_zone)
        p_value = np.mean(simulated >= exceeded * (1 - 1e-9))
        row = _row(lengths.sum(), exceeded, modelled, simulated)
        row |= {"source": "logged", "capacity": capacity, "advance_rate": drive.rates[0], "places": "", "undecided": 0}
        rows.append(row | {"p_value": p_value, "contradicted": p_value < _UNLIKELY and exceeded > _MATERIAL * modelled})
    return rows


def _row(recorded: float, above: float, modelled: float, simulated: np.ndarray) -> dict[str, Any]:
    """The amounts are numbers of demands, or lengths of a log."""
    low, high = np.quantile(simulated, [0.05, 0.95]) / recorded
    shares = {"recorded_share": above / recorded, "modelled_share": modelled / recorded}
    return {"recorded": recorded, "above": above, **shares, "simulated_q05": low, "simulated_q95": high}
