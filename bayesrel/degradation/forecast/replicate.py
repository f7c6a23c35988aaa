"""The posterior predictive check: would the fitted model have produced changes like the recorded ones?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.paths import AT_LIMIT, FIRST, GROUP, NEXT, ORIGIN, OWN, SIZE, START_SPREAD
from bayesrel.degradation.forecast.present import speeds
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.mixture import Mixture
from bayesrel.degradation.model.part import Parameters
from bayesrel.degradation.model.states import States, stack
from bayesrel.runtime import compute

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
            # In a large fleet any gap is significant, so it must also be wide.
            matters = abs(actual - middle) > 0.25 * max(abs(actual), abs(middle))
            rows.append((name, actual, middle, low, high, bool(matters and not low <= actual <= high)))
        return pd.DataFrame(rows, columns=["statistic", "observed", "replicated", "low", "high", "misfit"])


def replicate(mixture: Mixture, seed: int) -> Replication:
    """Every path starts where the real one did and is read on the same dates, but has a fresh rate and fresh luck."""
    rng, fleet = compute.generator(seed, "replicate"), mixture.fleet
    fleet = fleet.sample(_MOST_EVENTS, rng)
    parts = [
        replicated_changes(member.bound(fleet), member.posterior.thinned(share), rng)
        for member, share in zip(mixture.members, mixture.shares(_REPLICATES), strict=True)
    ]
    fewest = min(len(observed) for observed, _ in parts)
    parts = [part for part in parts if len(part[0]) == fewest]  # models may differ on a reading at construction
    return Replication(parts[0][0], np.vstack([replicated for _, replicated in parts]))


def replicated_changes(
    dynamics: Dynamics, sets: Sequence[Parameters], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    rows, follows = dynamics.rows, dynamics.paths.kind == NEXT
    path = np.cumsum(~follows) - 1
    turn = np.arange(len(rows)) - np.flatnonzero(~follows)[path]
    values = rows["value"].to_numpy(copy=True)
    if (built := dynamics.paths.kind == ORIGIN).any():
        as_new = np.median([dynamics.start.as_new(parameters) for parameters in sets])
        values[built] = dynamics.measure.observed(as_new, rounded=False)
    replicated = np.tile(values, (len(sets), 1))
    states = _population(dynamics, sets, rng)
    for part in compute.chunks(path[-1] + 1, 500):
        inside = follows & (path >= part.start) & (path < part.stop)
        dates = np.full((turn[inside].max(initial=0), part.stop - part.start), -np.inf)
        places = turn[inside] - 1, path[inside] - part.start
        dates[places] = rows["time"].to_numpy()[inside]
        readers = np.full(dates.shape, -1)
        readers[places] = dynamics.readers[inside]
        if inside.any():
            readings = np.array(list(states.of(part).walk(np.maximum.accumulate(dates), True, rng, readers)))
            replicated[:, inside] = readings[places[0], :, 0, places[1]].T
    if dynamics.sides.any():
        given = built | (np.roll(dynamics.paths.kind, 1) == AT_LIMIT)
        replicated = np.where(given, values, replicated.clip(*dynamics.fleet.limits(rows)))
    observed, simulated = (np.diff(part, prepend=0)[..., dynamics.paths.changes] for part in (values, replicated))
    return dynamics.measure.sign * observed, dynamics.measure.sign * simulated


def _population(dynamics: Dynamics, sets: Sequence[Parameters], rng: np.random.Generator) -> States:
    """One column for each path, at its start, with rates drawn afresh from the population."""
    starts = np.flatnonzero(dynamics.paths.kind != NEXT)
    asset, kind, group, drawn = dynamics.owner[starts], dynamics.paths.kind[starts], dynamics.paths.group, []
    for parameters in sets:
        inputs = dynamics.inputs(parameters)
        own, shared = (inputs.spreads[index] * rng.standard_normal(len(group)) for index in (OWN, GROUP))
        creep, pace = dynamics.process.departed(inputs, own + shared[group])
        within = inputs.lower[starts] + rng.random(len(starts)) * (inputs.upper - inputs.lower)[starts]
        scatter = inputs.spreads[START_SPREAD[kind]] * rng.standard_normal(len(starts))
        if (at_limit := kind == AT_LIMIT).any():
            scatter[at_limit] = np.abs(scatter[at_limit]) * dynamics.paths.open_side[starts[at_limit] + 1]
        level = within + np.where(kind == FIRST, _first_errors(dynamics, parameters, starts, rng), scatter)
        level = dynamics.process.settle(dynamics.to_working(level, parameters))
        drawn.append((level, creep[asset], pace[asset], inputs.spreads[[SIZE]]))
    level, creep, pace, size = (np.array(column)[:, None] for column in zip(*drawn, strict=True))
    time, born = (dynamics.rows[name].to_numpy()[starts] for name in ("time", "born"))
    speed = speeds(dynamics, sets)[..., asset]
    return States(dynamics, sets, stack(sets), time, born, level, creep, pace, speed, size, np.zeros(0))


def _first_errors(
    dynamics: Dynamics, parameters: Parameters, starts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """How far the state lies from the inputs at these rows, from which a bias may have been taken already."""
    errors = dynamics.reading.errors(parameters, starts.shape, rng, dynamics.readers[starts])
    if not dynamics.inspectors.names:
        return errors
    shift, _ = dynamics.reading.by_row(*dynamics.inspectors.with_anyone(parameters, np), dynamics.readers[starts], np)
    return shift - errors
