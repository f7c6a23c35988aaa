"""Sequential Monte Carlo: a cloud of standard normal points, led step by step to the evidence and then to failure.

The cloud only shows where to sample. The probabilities that are reported come from importance sampling afterwards.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.limitstate.joint.scene import Scene
from bayesrel.probability.summaries import systematic_resample

type Function = Callable[[np.ndarray], np.ndarray]
_KEPT, _MOVES, _ACCEPTED, _MOST_STAGES = 0.15, 6, 0.4, 150
RAREST = 1e-16
"""The search gives up below this probability."""


class Cloud(NamedTuple):
    points: np.ndarray
    """None are left if the search gave up."""
    chance: float
    """Of the last step that it was given."""


def given_evidence(scene: Scene, count: int, rng: np.random.Generator) -> tuple[np.ndarray, list[float]]:
    """Points from the posterior; and for each observation, given those before it, the chance of one as extreme."""
    points, chances = rng.standard_normal((count, scene.size)), []
    for number, each in enumerate(scene.question.evidence):
        known, observed = partial(scene.log_likelihood, count=number), partial(scene.observed, number=number)
        if each.value is None:
            points, chance = narrowed(points, known, partial(_shortfall, observed), rng)
        else:
            residual = partial(_residual, observed, each.value, each.sd)
            side = 1.0 if np.mean(residual(points) > 0) > 0.5 else -1.0
            chance = _tempered(points, known, partial(_log_beyond, residual, side), rng, RAREST).chance
            if chance:
                points = _tempered(points, known, partial(_log_density, residual), rng, 0.0).points
        chances.append(chance)
        if not chance:
            break
    return points, chances


def _shortfall(observed: Function, points: np.ndarray) -> np.ndarray:
    """At or below zero just where the observed margin is above it."""
    return np.nan_to_num(np.finfo(float).tiny - observed(points), nan=np.inf)


def _residual(observed: Function, value: float, sd: float, points: np.ndarray) -> np.ndarray:
    return (observed(points) - value) / sd


def _log_beyond(residual: Function, side: float, points: np.ndarray) -> np.ndarray:
    return special.log_ndtr(-side * residual(points))


def _log_density(residual: Function, points: np.ndarray) -> np.ndarray:
    return -(residual(points) ** 2) / 2


def narrowed(points: np.ndarray, known: Function, margin: Function, rng: np.random.Generator) -> Cloud:
    """To where the margin is at or below zero, or NaN, by the levels of subset simulation."""
    chance, step = 1.0, 0.6
    for _ in range(_MOST_STAGES):
        margins = np.nan_to_num(margin(points), nan=-np.inf)
        limit = max(np.sort(margins)[int(_KEPT * len(points))], 0.0)
        if limit > 0 and limit == margins.max():  # a plateau is left behind
            limit = margins[margins < limit].max(initial=0.0)
        inside = margins <= limit
        chance *= inside.mean()
        if chance < RAREST:
            break
        within = partial(_within, known, margin, limit)
        points, step = _moved(_resampled(points, inside / inside.sum(), rng), within, step, rng)
        if limit == 0:
            return Cloud(points, chance)
    return Cloud(points[:0], 0.0)


def _within(known: Function, margin: Function, limit: float, points: np.ndarray) -> np.ndarray:
    return np.where(margin(points) > limit, -np.inf, known(points))


def _tempered(points: np.ndarray, known: Function, new: Function, rng: np.random.Generator, rarest: float) -> Cloud:
    """The log likelihood `new` is brought in by rising powers, each of which keeps half the points effective."""
    power, chance, step = 0.0, 1.0, 0.6
    for _ in range(_MOST_STAGES):
        logs = np.nan_to_num(new(points), nan=-np.inf, neginf=-np.inf)
        possible = np.isfinite(logs)
        if not possible.any():
            break
        rise = 1 - power
        while 1 / np.sum(special.softmax(rise * logs) ** 2) < possible.sum() / 2:
            rise *= 0.7
        chance *= np.mean(np.exp(rise * logs))
        if chance < rarest:
            break
        finished, power = rise == 1 - power, power + rise
        partly = partial(_partly, known, new, power)
        points, step = _moved(_resampled(points, special.softmax(rise * logs), rng), partly, step, rng)
        if finished:
            return Cloud(points, chance)
    return Cloud(points[:0], 0.0)


def _partly(known: Function, new: Function, power: float, points: np.ndarray) -> np.ndarray:
    return known(points) + power * new(points)


def _resampled(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return points[systematic_resample(weights, len(points), rng)]


@np.errstate(invalid="ignore")
def _moved(points: np.ndarray, log_weight: Function, step: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Metropolis steps under the standard normal times the weight. Returns the next step's size too.

    This is the conditional sampling of Papaioannou and others, along the cloud's own axes, so it suits a thin cloud.
    """
    (spreads, axes), heights = shape(points), log_weight(points)
    for _ in range(_MOVES):
        fresh = np.minimum(step * spreads, 1)
        trial = (np.sqrt(1 - fresh**2) * (points @ axes) + fresh * rng.standard_normal(points.shape)) @ axes.T
        trial_heights = log_weight(trial)
        taken = trial_heights - heights > -rng.standard_exponential(len(points))
        points, heights = np.where(taken[:, None], trial, points), np.where(taken, trial_heights, heights)
        step = min(step * np.exp(taken.mean() - _ACCEPTED), 3.0)
    return points, step


def shape(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cloud's spreads along its principal axes. Those that chance alone could have moved from 1 are put back."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    spreads, noise = np.sqrt(variances.clip(1e-12)), min(np.sqrt(points.shape[1] / (_KEPT * len(points))), 0.8)
    return np.where(np.abs(spreads - 1) < noise, 1.0, spreads), axes
