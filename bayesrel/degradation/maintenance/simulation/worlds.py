"""One set of parameters, with the study's limit and treatments, in the form that the kernels take."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrel.degradation.fitting.repairs import EffectDraw
from bayesrel.degradation.maintenance.simulation.effects import EFFECT
from bayesrel.degradation.maintenance.simulation.lives import THE_REPAIR, World
from bayesrel.degradation.maintenance.simulation.timetable import Timetable
from bayesrel.degradation.maintenance.terms import Terms
from bayesrel.degradation.maintenance.treatments import Remedy
from bayesrel.degradation.model.states import States

_MARKS = 128
"""Enough for straight lines between them to follow any shape."""

type Fitted = dict[str, EffectDraw]
"""For each recorded kind of repair, with the one draw that goes with the set of parameters."""


def make_world(
    states: States, index: int, terms: Terms, timetable: Timetable, dates: np.ndarray, fitted: Fitted
) -> World:
    """But for the assets' own clocks. Later lives meet the fleet's pace as a life that began at the start would."""
    dynamics, parameters, sign = states.dynamics, states.parameters[index], states.dynamics.measure.sign

    def levels(damage: Any) -> np.ndarray:
        """Damage that the shape has no place for is infinitely good or bad."""
        with np.errstate(all="ignore"):
            warped = dynamics.shape.warping(sign * np.atleast_1d(damage).astype(float))(parameters, np)
        return np.where(np.isnan(warped), np.where(damage < sign * timetable.restored, -np.inf, np.inf), warped)

    effects, scale = np.zeros(len(terms.remedies), EFFECT), np.array([[0.0, 1.0], [0.0, 1.0]])
    effects[THE_REPAIR] = 0, 0, 0, -np.inf, 1, 0, -np.inf, np.inf, True, True
    if terms.has_treatments:
        best = _best_known(states, index, terms, timetable, levels)
        scale = _scale(states, index, terms, best, levels)
        for treatment, remedy in enumerate(terms.remedies[1:], 1):
            effects[treatment] = _effect(remedy, states, timetable, best, fitted, levels)
    later = np.array(dynamics.clock.timing(dates[:-1], dates[1:], dates[0])(parameters, np), order="C")
    return World(
        table=dynamics.process.table(states, index),
        whole_grades=dynamics.process.WHOLE_GRADES,
        first_life=later[None],
        later_lives=later,
        speed=np.ones(0),
        limit=float(dynamics.shape.warp(terms.limit, parameters)),
        restored=float(dynamics.process.settle(dynamics.shape.warp(timetable.restored, parameters))),
        effects=effects,
        scale=scale,
    )


def with_assets(world: World, states: States, index: int, dates: np.ndarray) -> World:
    """The world for these states' assets, up to the last of the dates."""
    first = states.dynamics.clock.timing(dates[:-1], dates[1:], states.born[:, None])(states.parameters[index], np)
    return world._replace(
        first_life=np.array(first, order="C", ndmin=2),
        later_lives=world.later_lives[: len(dates) - 1],
        speed=np.array(states.speed[index % len(states.speed), 0]),
    )


def _best_known(states: States, index: int, terms: Terms, timetable: Timetable, levels: Callable) -> float:
    """The least damage that the study or the model speaks of."""
    measure, as_new = states.dynamics.measure, states.dynamics.start.as_new(states.parameters[index])
    known = [measure.sign * float(value) for value in (timetable.restored, as_new) if value is not None]
    known += [measure.sign * end for end in measure.bounds or ()]
    known += [end for remedy in terms.remedies for end in (remedy.restores, remedy.applies[0]) if end is not None]
    damage = np.array(known)[np.isfinite(known)]
    return float(damage[np.isfinite(levels(damage))].min())


def _scale(states: States, index: int, terms: Terms, best: float, levels: Callable) -> np.ndarray:
    """As `World.scale`: marks that are close in both damage and level, up to well beyond the limit."""
    dynamics, sign = states.dynamics, states.dynamics.measure.sign
    if dynamics.process.WHOLE_GRADES:
        return np.tile([1.0, len(dynamics.measure.grades)], (2, 1))
    marks = levels(np.linspace(best, 2 * sign * terms.limit - best, _MARKS))
    marks = marks[np.isfinite(marks)]
    marks = np.union1d(marks, np.linspace(marks[0], marks[-1], _MARKS + 1))
    damage = sign * dynamics.shape.unwarp(marks, states.parameters[index])
    distinct = np.append(True, np.diff(damage) > 1e-9 * np.abs(damage[1:]))
    return np.array([marks[distinct], damage[distinct]])


def _effect(
    remedy: Remedy, states: States, timetable: Timetable, best: float, fitted: Fitted, levels: Callable
) -> tuple[Any, ...]:
    """As `EFFECT`. A recorded repair renews an asset, as it did in the fit."""
    measure = states.dynamics.measure
    kept, added, scatter = (1.0, -remedy.improves, 0.0) if remedy.restores is None else (0.0, remedy.restores, 0.0)
    floor = levels(best)[0]
    if remedy.recorded:
        effect = fitted[remedy.recorded]
        mean, scatter = effect.mean, effect.scatter
        kept, added = (1.0, -mean) if effect.form == "improves" else (0.0, measure.sign * mean)
        floor = levels(measure.sign * effect.best)[0]
        floor = floor if np.isfinite(floor) else levels(best)[0]
    # A range that reaches an end of the scale takes in all that lies beyond it.
    ends, half = np.array(remedy.applies), (measure.resolution or 0) / 2
    bounds = np.sort(measure.sign * np.array(measure.bounds or (-np.inf, np.inf)))
    least = -np.inf if ends[0] <= max(best, bounds[0]) else levels(ends[0] - half)[0]
    most = np.inf if ends[1] >= bounds[1] else levels(ends[1] + half)[0]
    lasts = timetable.steps(remedy.lasts) if remedy.lasts else 0
    renews = remedy.restores is not None or remedy.recorded is not None
    return kept, added, scatter, floor, remedy.slows, lasts, least, most, renews, remedy.mends_failure
