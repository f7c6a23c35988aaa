"""Posterior draws of each asset's present state and its own rate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesrel import compute
from bayesrel.degradation.dynamics import Dynamics, Specification
from bayesrel.degradation.filters import steps
from bayesrel.degradation.filters.paths import SIZE
from bayesrel.degradation.fleet import READING, REPAIR, Fleet
from bayesrel.degradation.scale import Parameters
from bayesrel.inference.posterior import Posterior

# Each set of parameters costs a pass of the filter, and serves several draws of the states. Large fleets take fewer
# sets, which loses little: their parameters are well known.
_SETS, _FILTERED_ROWS = (100, 200, 500, 1000), 400_000


@dataclass(frozen=True)
class Member:
    """One fitted model of the one or two whose forecasts are mixed."""

    specification: Specification
    posterior: Posterior
    weight: float = 1.0


@dataclass(frozen=True)
class States:
    """Arrays are by parameter set, draw within the set, and asset; on the working scale."""

    dynamics: Dynamics
    parameters: Sequence[Parameters]
    time: np.ndarray
    """Each asset's last record, to which `level` refers."""
    level: np.ndarray
    creep: np.ndarray
    pace: np.ndarray
    size: np.ndarray
    """The noise's size, for each set."""
    group_departure: np.ndarray
    _by_name: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def draws(self) -> int:
        return self.level.shape[0] * self.level.shape[1]

    def of(self, assets: np.ndarray | slice) -> "States":
        arrays = {name: getattr(self, name)[..., assets] for name in ("time", "level", "creep", "pace")}
        return replace(self, **arrays)

    def thinned(self, each: int) -> "States":
        """The first few draws of each set."""
        return replace(self, level=self.level[:, :each], creep=self.creep[:, :each], pace=self.pace[:, :each])

    def warp(self, value: float) -> np.ndarray:
        """A value in the user's units on each set's working scale."""
        return np.array([self.dynamics.scale.warp(value, p) for p in self.parameters])[:, None, None]

    def unwarp(self, levels: np.ndarray) -> np.ndarray:
        return self.dynamics.scale.unwarp(levels, {"shape_step": self.parameter("shape_step")[:, 0, 0]})

    def elapsed(self, until: np.ndarray | float) -> np.ndarray:
        """The time from each asset's last record, on the process's own clock."""
        return self.dynamics.elapsed({"trend": self.parameter("trend")}, self.time, np.maximum(until, self.time))

    def parameter(self, name: str) -> np.ndarray:
        """A parameter for each set; zero if the model lacks it."""
        if name not in self._by_name:
            self._by_name[name] = np.array([p.get(name, 0.0) for p in self.parameters])[:, None, None]
        return self._by_name[name]


def draw_mixture(
    members: Sequence[Member], fleet: Fleet, draws: int, seed: int, sets: int | None = None
) -> list[States]:
    """The states under each model, with parameter sets shared out by weight, so that every draw counts the same."""
    sets = sets or min(max(n for n in _SETS if n <= max(_FILTERED_ROWS / len(fleet.events), _SETS[0])), draws // 2)
    return [
        draw_states(
            Dynamics(m.specification, fleet),
            m.posterior.thinned(round(m.weight * sets)),
            -(-draws // sets),
            seed,
            f"states {i}",
        )
        for i, m in enumerate(members)
    ]


def draw_states(dynamics: Dynamics, parameters: Sequence[Parameters], each: int, seed: int, purpose: str) -> States:
    fleet = dynamics.fleet
    shape = (len(parameters), each, len(fleet))
    brownian = dynamics.process == steps.BROWNIAN
    level, size, same_for_each = np.empty(shape), np.empty((shape[0], 1, 1)), (shape[0], 1, shape[2])
    creep, pace = np.empty(shape if brownian else same_for_each), np.empty(same_for_each if brownian else shape)
    groups = np.empty((*shape[:2], len(dynamics.groups[1])), np.float32)
    unread = np.flatnonzero(fleet.last["event"] == REPAIR)
    exact = np.flatnonzero(
        (fleet.last["event"] == READING) & (not dynamics.model.reading_error and not fleet.measure.resolution)
    )
    restored = dynamics.scale.warping(restored_readings(fleet)) if len(unread) else None

    def work(index: int) -> tuple[Any, ...]:
        rng, p = compute.generator(seed, purpose, index), parameters[index]
        inputs = dynamics.inputs(p)
        last, departure, effects = dynamics.likelihood.draw(inputs, shape[1], rng)
        found = np.array(dynamics.to_working(last, p))
        found[:, exact] = inputs.lower[dynamics.paths.first[exact + 1] - 1]
        if restored is not None:
            found[:, unread] = rng.choice(restored(p, np), (shape[1], len(unread)))
        return found, *dynamics.departed(inputs, departure), inputs.spreads[SIZE], effects

    dynamics.inputs(parameters[0])  # fills the caches before the threads share them
    for index, drawn in enumerate(compute.spread(work, range(shape[0]), "Estimating each asset's state")):
        level[index], creep[index], pace[index], size[index], groups[index] = drawn
    return States(dynamics, parameters, fleet.last["time"].to_numpy(), level, creep, pace, size, groups)


def restored_readings(fleet: Fleet) -> np.ndarray:
    """What an asset may read after a repair: the first readings after the fleet's repairs, or else its best tenth."""
    events = fleet.events
    after = (events["event"].shift() == REPAIR) & (events["event"] == READING) & (events["asset"].diff() == 0)
    if after.any():
        return events["value"][after].to_numpy()
    values = fleet.readings["value"].to_numpy()
    return values[fleet.measure.sign * values <= np.quantile(fleet.measure.sign * values, 0.1)]
