"""Draws of each asset's state at its last record, given its own readings and its group's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.paths import SIZE
from bayesrel.degradation.forecast import register
from bayesrel.degradation.forecast.new_assets import add_new
from bayesrel.degradation.forecast.request import Request, refuse_unreachable
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.mixture import Member, Mixture
from bayesrel.degradation.model.part import Parameters
from bayesrel.degradation.model.states import States, stack
from bayesrel.degradation.records.fleet import READING, REPAIR, Fleet
from bayesrel.errors import InputError
from bayesrel.runtime import compute

# Each set of parameters costs a pass of the filter, and serves several draws of the states. Large fleets take fewer
# sets, which loses little: their parameters are well known. Stated parameters take the fewest.
_SETS, _FILTERED_ROWS = (100, 200, 500, 1000), 400_000


def present_states(mixture: Mixture, request: Request, draws: int, seed: int, sets: int | None = None) -> list[States]:
    """The states of the assets of `request.fleet`, and on its times, followed by those of the new ones.

    Retired assets are filtered with the rest, since they tell of their groups.
    """
    members = suited(mixture, request)[0].members
    fleet = add_new(mixture.fleet, request.new, request.start, as_new=knows_as_new(members))
    drawn = draw_mixture(Mixture(fleet, members), draws, seed, sets)
    serving, shift = register.in_service(fleet, request.start)
    if serving is fleet:
        return drawn
    assets = np.flatnonzero(~register.is_retired(fleet, request.start))
    return [
        replace(states, dynamics=member.bound(serving), time=states.time - shift, born=states.born - shift)
        for member, states in zip(members, (states.of(assets) for states in drawn), strict=True)
    ]


def knows_as_new(members: list[Member]) -> bool:
    return all(m.specification.model.initial is not None or "initial" in m.posterior.draws for m in members)


def suited(mixture: Mixture, request: Request) -> tuple[Mixture, list[str]]:
    """Without any member that has no place for the limit or a new asset's state; and a warning of each."""
    kept, refusals = [], []
    for member in mixture.members:
        try:
            refuse_unreachable(request, member.bound(mixture.fleet))
        except InputError as refusal:
            refusals.append((member, refusal))
        else:
            kept.append(member)
    if not kept:
        raise refusals[0][1]
    if not refusals:
        return mixture, []
    total = sum(member.weight for member in kept)
    warnings = [
        f"The model {member}, with {member.weight:.0%} of the weight, is left out of this forecast: {refusal}"
        for member, refusal in refusals
    ]
    return Mixture(mixture.fleet, [replace(member, weight=member.weight / total) for member in kept]), warnings


def draw_mixture(mixture: Mixture, draws: int, seed: int, sets: int | None = None) -> list[States]:
    """The states under each model, with parameter sets shared out by weight, so that every draw counts the same."""
    affordable = _SETS[0] if mixture.is_certain else max(_FILTERED_ROWS / len(mixture.fleet.events), _SETS[0])
    sets = sets or min(max(count for count in _SETS if count <= affordable), draws // 2)
    each = -(-draws // sets)
    return [
        draw_states(member.bound(mixture.fleet), member.posterior.thinned(share), each, seed, f"states {index}")
        for index, (member, share) in enumerate(zip(mixture.members, mixture.shares(sets), strict=True))
    ]


def draw_states(
    dynamics: Dynamics, sets: Sequence[Parameters], each: int, seed: int, purpose: str, luck: Sequence[Any] = ()
) -> States:
    """`luck` gives each set's filter something else than a generator to draw from. That stays in this process."""
    fleet, process = dynamics.fleet, dynamics.process
    unread = fleet.last[fleet.last["event"] == REPAIR]
    exact = np.flatnonzero(_taken_as_read(dynamics))
    by_kind = unread.index.groupby(unread.get("kind", np.full(len(unread), "")))
    restored = [
        (assets, dynamics.shape.warping(restored_readings(fleet, str(kind)))) for kind, assets in by_kind.items()
    ]

    def work(index: int) -> tuple[Any, ...]:
        rng, parameters = compute.generator(seed, purpose, index), sets[index]
        inputs = dynamics.inputs(parameters)
        last, departure, groups = dynamics.likelihood.draw(inputs, each, luck[index] if luck else rng)
        last[:, exact] = inputs.lower[dynamics.paths.first[exact + 1] - 1]
        level = dynamics.to_working(last, parameters)
        for assets, levels in restored:
            level[:, assets] = rng.choice(levels(parameters, np), (each, len(assets)))
        creep, pace = process.departed(inputs, departure)
        return level, creep, pace, inputs.spreads[SIZE], groups.astype(np.float32)

    dynamics.inputs(sets[0])  # fills the caches before the threads share them
    label = "Estimating each asset's state" if len(sets) > 1 else None
    drawn = (compute.parallel if luck else compute.spread)(work, range(len(sets)), label)
    level, creep, pace, size, groups = _gathered(drawn, len(sets))
    last = fleet.events.groupby("asset").tail(1).index
    time, born = fleet.events["time"][last].to_numpy(), dynamics.births[last].to_numpy()
    return States(dynamics, sets, stack(sets), time, born, level, creep, pace, speeds(dynamics, sets), size, groups)


def _taken_as_read(dynamics: Dynamics) -> pd.Series:
    """The assets whose last reading is their state: it is exact, or it is a new asset's and lies off the fixed grid."""
    last, cells = dynamics.fleet.last, dynamics.specification.cells
    measured = (last["event"] == READING) & (last.get("censored", 0) == 0)
    if cells:
        return measured & ~last["value"].between(cells[0], cells[1])
    return measured & (not dynamics.model.reading_error and not dynamics.measure.resolution)


def _gathered(results: Any, count: int) -> list[np.ndarray]:
    """Each thing that the sets give, with the three axes of `States`. A large fleet's are too big to hold twice."""
    arrays: list[np.ndarray] = []
    for index, result in enumerate(results):
        parts = [np.atleast_2d(part) for part in result]
        arrays = arrays or [np.empty((count, *part.shape), part.dtype) for part in parts]
        for array, part in zip(arrays, parts, strict=True):
            array[index] = part
    return arrays


def speeds(dynamics: Dynamics, sets: Sequence[Parameters]) -> np.ndarray:
    """As `States.speed`."""
    if not dynamics.model.accelerated:
        return np.ones((1, 1, len(dynamics.fleet)))
    return np.exp([dynamics.effect(parameters) for parameters in sets])[:, None]


def restored_readings(fleet: Fleet, kind: str = "") -> np.ndarray:
    """What an asset may read after a repair: the first readings after the fleet's repairs, or else its best tenth.

    Those after repairs of the same kind come first, if there are any.
    """
    events = fleet.events
    after = (events["event"].shift() == REPAIR) & (events["event"] == READING) & (events["asset"].diff() == 0)
    if kind and (alike := after & (events["kind"].shift() == kind)).any():
        after = alike
    if after.any():
        return events["value"][after].to_numpy()
    values = fleet.readings["value"].to_numpy()
    return values[fleet.measure.sign * values <= np.quantile(fleet.measure.sign * values, 0.1)]
