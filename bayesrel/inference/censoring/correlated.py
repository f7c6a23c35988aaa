"""Limits on normal values with any covariance, by expectation propagation (Cunningham, Hennig and Lacoste-Julien)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesrel.inference.censoring.tails import equivalent_reading, quantile_between
from bayesrel.runtime.jit import njit

NOISE_PER_LIMIT = 4
"""The standard normal values that `draw` needs for each limit: one to start, and one for each sweep."""
_MOST_SWEEPS, _SETTLED = 50, 1e-5


class Readings(NamedTuple):
    """Noisy readings that together say as much as the limits."""

    values: np.ndarray
    variances: np.ndarray
    correction: float
    """Added to their normal log density, without its constant, this gives the logarithm of the limits' chance."""


def given_measured(values: np.ndarray, sides: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the censored ones, given the measured ones. All have a mean of zero beforehand."""
    measured, censored = np.flatnonzero(sides == 0), np.flatnonzero(sides)
    own = covariance[np.ix_(censored, censored)]
    if not len(measured):
        return np.zeros(len(censored)), own
    root = linalg.cholesky(covariance[np.ix_(measured, measured)], lower=True, check_finite=False)
    known = np.column_stack([values[measured], covariance[np.ix_(measured, censored)]])
    whitened = linalg.solve_triangular(root, known, lower=True, check_finite=False)
    return whitened[:, 0] @ whitened[:, 1:], own - whitened[:, 1:].T @ whitened[:, 1:]


def as_readings(values: np.ndarray, sides: np.ndarray, covariance: np.ndarray) -> Readings:
    """`values` are measured, or limits. The measured ones are returned as they are, with no added variance."""
    censored, readings, variances = sides != 0, values.copy(), np.zeros(len(values))
    mean, remaining = given_measured(values, sides, covariance)
    readings[censored], variances[censored], correction = _propagate(mean, remaining, values[censored], sides[censored])
    return Readings(readings, variances, correction)


def draw(values: np.ndarray, sides: np.ndarray, covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`values`, with what may lie beyond each limit in its place; a row for each row of noise, and smooth in that."""
    censored, drawn = sides != 0, np.tile(values, (len(noise), 1))
    limits, ways = values[censored], sides[censored]
    mean, prior = given_measured(values, sides, covariance)
    centre, posterior = mean.copy(), prior.copy()
    readings, variances, _ = _propagate(centre, posterior, limits, ways)
    root = linalg.cholesky(posterior, lower=True, check_finite=False)
    for row, own in zip(drawn, noise.reshape(len(noise), NOISE_PER_LIMIT, -1), strict=True):
        state = _one_by_one(centre.copy(), root, readings, variances, limits, ways, own[0].copy())
        for sweep in own[1:]:
            _sweep(state, mean, prior, limits, ways, sweep.copy())
        row[censored] = state
    return drawn


@njit()
def _without(mean: float, variance: float, reading: float, error: float) -> tuple[float, float]:
    """A belief before it took in a reading with this error variance."""
    before = variance / max(1 - variance / error, 1e-12)
    return mean + before / error * (mean - reading), before


@njit()
def _propagate(
    mean: np.ndarray, covariance: np.ndarray, limits: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Leaves the approximate posterior in `mean` and `covariance`."""
    count = len(mean)
    readings, errors, corrections = np.zeros(count), np.full(count, np.inf), np.zeros(count)
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for at in range(count):
            centre, variance = _without(mean[at], covariance[at, at], readings[at], errors[at])
            readings[at], errors[at], corrections[at] = equivalent_reading(centre, variance, limits[at], sides[at])
            trust, column = variance / (variance + errors[at]), covariance[at].copy()
            shift = centre + trust * (readings[at] - centre) - mean[at]
            shrinkage = 1 - trust * errors[at] / column[at]
            moved = max(moved, abs(shift) / np.sqrt(column[at]), abs(shrinkage))
            for row in range(count):
                mean[row] += shift * column[row] / column[at]
                factor = shrinkage * column[row] / column[at]
                for other in range(count):
                    covariance[row, other] -= factor * column[other]
        if moved < _SETTLED:
            break
    return readings, errors, corrections.sum()


@njit()
def _one_by_one(
    mean: np.ndarray,
    root: np.ndarray,
    readings: np.ndarray,
    errors: np.ndarray,
    limits: np.ndarray,
    sides: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Each value given those before it, its own limit, and the readings that stand for the later limits."""
    state = np.empty(len(mean))
    for at in range(len(mean)):
        centre, variance = _without(mean[at], root[at, at] ** 2, readings[at], errors[at])
        edge = (limits[at] - centre) / np.sqrt(variance)
        low, high = (edge, np.inf) if sides[at] > 0 else (-np.inf, edge)
        state[at] = centre + np.sqrt(variance) * quantile_between(low, high, noise[at])
        for later in range(at + 1, len(mean)):
            mean[later] += root[later, at] / root[at, at] * (state[at] - mean[at])
    return state


@njit()
def _sweep(
    state: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    limits: np.ndarray,
    sides: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Exact Gibbs steps that move each value and carry its neighbours along. They restore a cluster's long tail."""
    for at in range(len(state)):
        sd = np.sqrt(covariance[at, at])
        score, low, high = (state[at] - mean[at]) / sd, -np.inf, np.inf
        for other in range(len(state)):
            pace = sides[other] * covariance[at, other] / sd
            room = max(sides[other] * (state[other] - limits[other]), 0.0)
            if pace > 0:
                low = max(low, score - room / pace)
            elif pace < 0:
                high = min(high, score - room / pace)
        step = (quantile_between(low, high, noise[at]) - score) / sd
        for other in range(len(state)):
            state[other] += step * covariance[at, other]
