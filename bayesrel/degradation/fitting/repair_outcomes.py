"""What the records say of the state just before each repair, and just after it.

Repairs follow bad readings, and a bad reading is partly bad luck. So the state before is never taken as read. It is
filtered from the asset's history up to then, and carried on to the day of the repair.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.paths import FIRST, READING
from bayesrel.degradation.forecast.present import draw_states
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.mixture import Member
from bayesrel.degradation.model.part import Parameters
from bayesrel.degradation.model.states import States
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.runtime import compute

_PATHS = 128
_FEWEST_FIRSTS = 5
_BAND = 0.15
"""A reading that is not rounded stands for a band, which reaches this share of its own uncertainty to each side."""


class Outcomes(NamedTuple):
    """For each simulated path: the state before its repair, and the states after that would give the next reading.

    States are in the user's units, but with larger as worse.
    """

    repair: np.ndarray
    before: np.ndarray
    low: np.ndarray
    high: np.ndarray


def simulate(
    member: Member, fleet: Fleet, repairs: pd.DataFrame, readings: list[pd.DataFrame], count: int, seed: int
) -> list[list[Outcomes]]:
    """The outcomes by set of the member's parameters, of which there are `count`, and by table of `readings`.

    `repairs` are some of `fleet.named_repairs`. Each table has a next reading for each, and all share the same paths.
    """
    whole = member.bound(fleet)
    dynamics, sets = _with_first_states(whole, _histories(fleet, repairs), member.posterior.thinned(count))
    outcomes, times = [], repairs["time"].to_numpy()
    for index, parameters in enumerate(sets):
        purpose = f"repairs of {member} {index}"
        states, rng = (
            draw_states(dynamics, [parameters], _PATHS, seed, purpose),
            compute.generator(seed, f"{purpose} on"),
        )
        before = fleet.measure.sign * states.unwarp(states.advanced(times, rng))[0]
        repaired = replace(states, time=times, born=times)
        explain = _grades_after if dynamics.process.WHOLE_GRADES else _states_after
        ranges = (explain(repaired, after, deepcopy(rng)) for after in readings)
        outcomes.append([Outcomes(repair, before[path, repair], low, high) for path, repair, low, high in ranges])
    return outcomes


def sides_of_step(fleet: Fleet, repairs: pd.DataFrame, step: float) -> pd.DataFrame:
    """The readings after these repairs, censored so that they say only whether they improved by more than `step`."""
    measure, after = fleet.measure, fleet.events.loc[repairs.index + 1]
    gain = step * (1 + 1e-9)
    if measure.resolution:  # the limit lies midway between two possible readings
        gain = (np.floor(gain / measure.resolution) + 0.5) * measure.resolution
    limits = measure.sign * fleet.events["value"][repairs.index - 1].to_numpy() - gain
    sides = np.where(measure.sign * after["value"] < limits, -1, 1)
    # A limit beyond every reading may be off the model's scale, as a negative one is off a logarithmic scale.
    limits = np.maximum(limits, (measure.sign * fleet.readings["value"]).min())
    return after.assign(value=measure.sign * limits, censored=measure.sign * sides)


def _histories(fleet: Fleet, repairs: pd.DataFrame) -> Fleet:
    """For each repair, an asset with all the records that came before it. Each is alone in its group."""
    owners = repairs["asset"].to_numpy()
    firsts = np.searchsorted(fleet.events["asset"], owners)
    rows = [np.arange(first, repair) for first, repair in zip(firsts, repairs.index, strict=True)]
    events = fleet.events.iloc[np.concatenate(rows)].assign(asset=np.repeat(range(len(rows)), list(map(len, rows))))
    names = repairs.index.astype(str)
    return replace(
        fleet,
        assets=pd.DataFrame({"name": names, "group": names if fleet.grouped else ""}),
        traits=fleet.traits.iloc[owners].reset_index(drop=True),
        events=events.reset_index(drop=True),
    )


def _with_first_states(
    whole: Dynamics, histories: Fleet, sets: Sequence[Parameters]
) -> tuple[Dynamics, Sequence[Parameters]]:
    """A model that knows nothing before a first reading would believe a bad one. So it is given the fleet's spread."""
    specification, rows = whole.specification, whole.paths.first[:-1]
    rows = rows[
        (whole.paths.kind[rows] == FIRST)
        & (whole.rows.index[rows] == whole.fleet.events.groupby("asset").head(1).index)
    ]
    values = whole.rows["value"].to_numpy()[rows]
    if whole.process.WHOLE_GRADES or len(rows) < _FEWEST_FIRSTS or not np.ptp(values):
        return Dynamics(specification, histories), sets
    centre, sign, completed = float(values.mean()), whole.measure.sign, list[Parameters]()
    for parameters in sets:
        inputs = whole.inputs(parameters)
        levels = (inputs.lower + inputs.upper)[rows] / 2
        errors = inputs.errors[rows] if len(inputs.errors) else inputs.spreads[READING]
        variance = max(levels.var() - np.mean(errors**2), 0.1 * levels.var())
        off_centre = sign * (levels.mean() - whole.error_scale.warp(centre, parameters))
        mean = centre * np.exp(off_centre) if whole.error_scale.LOGARITHMIC else centre + off_centre
        completed.append({**parameters, "first_mean": mean, "first_sd": np.sqrt(variance)})
    model = specification.model.model_copy(update={"start": "fleet"})
    return Dynamics(specification.model_copy(update={"model": model, "typical_first": centre}), histories), completed


def _grades_after(states: States, after: pd.DataFrame, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Each grade is tried in turn, and kept for the paths on which it gives the reading."""
    dynamics, grades = states.dynamics, len(states.dynamics.measure.grades)
    elapsed, readers, hits = states.elapsed(after["time"].to_numpy()), dynamics.inspectors.numbers(after), []
    censored = np.asarray(after.get("censored", 0))
    for grade in range(1, grades + 1):
        later = dynamics.process.advance(states, np.full(states.level.shape, float(grade)), elapsed, rng)
        excess = states.inspected(later, rng, readers)[0] - after["value"].to_numpy()
        hits.append((excess == 0) | (censored * excess > 0))
    place, path, repair = np.nonzero(hits)
    edges = np.concatenate([[-np.inf], np.arange(1, grades) + 0.5, [np.inf]])
    return path, repair, edges[place], edges[place + 1]


def _states_after(states: States, after: pd.DataFrame, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Growth does not depend on the state, so it is simply taken off the reading, and so is the error."""
    dynamics, (parameters,), shape = states.dynamics, states.parameters, states.level.shape
    measure, values, censored = dynamics.measure, after["value"].to_numpy(), np.asarray(after.get("censored", 0))
    growth = dynamics.process.advance(states, np.zeros(shape), states.elapsed(after["time"].to_numpy()), rng)
    errors = dynamics.reading.errors(states.stacked, shape, rng, dynamics.inspectors.numbers(after))
    side = np.where(censored, measure.sign * censored, measure.open_side(values))
    band = _BAND * np.maximum((growth + errors).std((0, 1)), dynamics.specification.least_error)
    band = np.where((side == 0) & (measure.resolution is None), band, 0.0)
    ends = []
    for way, end in zip((-1, 1), dynamics.reading_ends(values, censored), strict=True):
        seen = dynamics.error_scale.warping(end)(parameters, np) + way * band - errors
        state = measure.sign * states.unwarp(dynamics.to_working(seen, parameters) - growth)[0]
        ends.append(np.where(side == way, way * np.inf, state).ravel())
    path, repair = np.indices(shape[1:]).reshape(2, -1)
    return path, repair, *ends
