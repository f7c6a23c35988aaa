"""The posterior predictive check: would the fitted model have produced changes like the recorded ones?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel import compute
from bayesrel.degradation.dynamics import Dynamics
from bayesrel.degradation.filters.paths import GROUP, INITIAL, NEXT, ORIGIN, OWN, READING, SIZE
from bayesrel.degradation.fitting import Fitted
from bayesrel.degradation.project import walk
from bayesrel.degradation.scale import Parameters
from bayesrel.degradation.states import States

PERCENTILES = np.array([1, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98, 99]) / 100
_REPLICATES, _MOST_EVENTS = 200, 20_000
_STATISTICS = {
    "Mean worsening": lambda change: change.mean(-1),
    "Standard deviation of the changes": lambda change: change.std(-1),
    "Share of changes that are improvements": lambda change: (change < 0).mean(-1),
    "Worsening exceeded by 1 change in 20": lambda change: np.quantile(change, 0.95, axis=-1),
}


@dataclass(frozen=True)
class Replication:
    """Worsening between successive readings, or since new."""

    observed: np.ndarray
    replicated: np.ndarray
    """A row for each simulated fleet."""

    def statistics(self) -> pd.DataFrame:
        rows = []
        for name, statistic in _STATISTICS.items():
            actual = statistic(self.observed)
            (low, middle, high) = np.quantile(statistic(self.replicated), [0.005, 0.5, 0.995])
            matters = abs(actual - middle) > 0.25 * max(
                abs(actual), abs(middle)
            )  # any gap is significant in a large fleet
            rows.append((name, actual, middle, low, high, bool(matters and not low <= actual <= high)))
        return pd.DataFrame(rows, columns=["statistic", "observed", "replicated", "low", "high", "misfit"])


def replicate(fitted: Fitted, seed: int) -> Replication:
    """Every path starts where the real one did and is read on the same dates, but has a fresh rate and fresh luck."""
    rng, fleet = compute.generator(seed, "replicate"), fitted.fleet
    fleet = fleet.keeping((rng.random(len(fleet)) < _MOST_EVENTS / len(fleet.events))[fleet.events["asset"]])
    parts = []
    for member in fitted.members:
        dynamics = Dynamics(member.specification, fleet)
        parts.append(_changes(dynamics, member.posterior.thinned(round(member.weight * _REPLICATES)), rng))
    return Replication(parts[0][0], np.vstack([replicated for _, replicated in parts]))


def _changes(dynamics: Dynamics, sets: Sequence[Parameters], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    rows, follows = dynamics.rows, dynamics.paths.kind == NEXT
    path = np.cumsum(~follows) - 1
    turn = np.arange(len(rows)) - np.flatnonzero(~follows)[path]
    values = rows["value"].to_numpy(copy=True)
    if np.isnan(values).any():
        as_new = np.median([dynamics.initial(p) for p in sets])
        values[np.isnan(values)] = dynamics.measure.observed(as_new, rounded=False)
    replicated = np.tile(values, (len(sets), 1))
    states = _population(dynamics, sets, rng)
    for part in compute.chunks(path[-1] + 1, 500):
        inside = follows & (path >= part.start) & (path < part.stop)
        dates = np.full((turn[inside].max(initial=0), part.stop - part.start), -np.inf)
        places = turn[inside] - 1, path[inside] - part.start
        dates[places] = rows["time"].to_numpy()[inside]
        if inside.any():
            readings = np.array(list(walk(states.of(part), np.maximum.accumulate(dates), True, rng)))
            replicated[:, inside] = readings[places[0], :, 0, places[1]].T
    observed, simulated = (dynamics.measure.sign * np.diff(v, prepend=0)[..., follows] for v in (values, replicated))
    return observed, simulated


def _population(dynamics: Dynamics, sets: Sequence[Parameters], rng: np.random.Generator) -> States:
    """One column for each path, at its start, with rates drawn afresh from the population."""
    starts = np.flatnonzero(dynamics.paths.kind != NEXT)
    asset, origin = dynamics.rows["asset"].to_numpy()[starts], dynamics.paths.kind[starts] == ORIGIN
    group, drawn = dynamics.paths.group, []
    for p in sets:
        inputs = dynamics.inputs(p)
        spreads = inputs.spreads
        departure = (
            spreads[OWN] * rng.standard_normal(len(group)) + spreads[GROUP] * rng.standard_normal(len(group))[group]
        )
        level = inputs.lower[starts] + rng.random(len(starts)) * (inputs.upper - inputs.lower)[starts]
        level += np.where(
            origin, spreads[INITIAL], spreads[READING] * dynamics.model.reading_error
        ) * rng.standard_normal(len(starts))
        level = dynamics.to_working(level, p)
        creep, pace = dynamics.departed(inputs, departure)
        drawn.append((level, creep[asset], pace[asset], spreads[[SIZE]]))
    level, creep, pace, size = (np.array(column)[:, None] for column in zip(*drawn, strict=True))
    return States(dynamics, sets, dynamics.rows["time"].to_numpy()[starts], level, creep, pace, size, np.zeros(0))
