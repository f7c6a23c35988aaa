"""Censored values of a zero-mean multivariate normal, by expectation propagation.

The probability of the limits is an orthant probability. Expectation propagation replaces each limit by a noisy
pseudo-observation that has the same effect on the mean and variance (Cunningham, Hennig and Lacoste-Julien, 2011).
In each function, `values` holds the measured values and the limits, of shape (record,).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesrel.inference.censoring.tails import pseudo_observation, truncated_quantile
from bayesrel.runtime.jit import njit

NOISE_PER_LIMIT = 4
"""The standard normal values that `draw` needs for each limit: one to start, and one for each Gibbs sweep."""
_MOST_SWEEPS, _TOLERANCE = 50, 1e-5


class PseudoObservations(NamedTuple):
    values: np.ndarray
    variances: np.ndarray
    """The variances of their errors."""
    correction: float
    """Adding this to their normal log density, without its constant, gives the log probability of the limits."""


def pseudo_observations(values: np.ndarray, sides: np.ndarray, covariance: np.ndarray) -> PseudoObservations:
    """Replace the limits. The measured values are returned as they are, with no error variance."""
    censored, observed, variances = sides != 0, values.copy(), np.zeros(len(values))
    mean, conditional = _condition_on_measured(values, sides, covariance)
    observed[censored], variances[censored], correction = _propagate(
        mean, conditional, values[censored], sides[censored]
    )
    return PseudoObservations(observed, variances, correction)


def draw(values: np.ndarray, sides: np.ndarray, covariance: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return `values` with each limit replaced by a draw from beyond it, with the shape (row of noise, record).

    The draws are a smooth function of the standard normal `noise`, as subset simulation needs.
    """
    censored, drawn = sides != 0, np.tile(values, (len(noise), 1))
    limits, limit_sides = values[censored], sides[censored]
    prior_mean, prior_covariance = _condition_on_measured(values, sides, covariance)
    mean, covariance = prior_mean.copy(), prior_covariance.copy()
    observed, variances, _ = _propagate(mean, covariance, limits, limit_sides)
    cholesky = linalg.cholesky(covariance, lower=True, check_finite=False)
    for row, (first, *sweeps) in zip(drawn, noise.reshape(len(noise), NOISE_PER_LIMIT, -1), strict=True):
        state = _draw_sequentially(mean.copy(), cholesky, observed, variances, limits, limit_sides, first.copy())
        for sweep in sweeps:
            _gibbs_sweep(state, prior_mean, prior_covariance, limits, limit_sides, sweep.copy())
        row[censored] = state
    return drawn


def _condition_on_measured(
    values: np.ndarray, sides: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of the censored values, given the measured ones."""
    measured, censored = np.flatnonzero(sides == 0), np.flatnonzero(sides)
    marginal = covariance[np.ix_(censored, censored)]
    if not len(measured):
        return np.zeros(len(censored)), marginal
    cholesky = linalg.cholesky(covariance[np.ix_(measured, measured)], lower=True, check_finite=False)
    known = np.column_stack([values[measured], covariance[np.ix_(measured, censored)]])
    whitened = linalg.solve_triangular(cholesky, known, lower=True, check_finite=False)
    return whitened[:, 0] @ whitened[:, 1:], marginal - whitened[:, 1:].T @ whitened[:, 1:]


@njit()
def _cavity(mean: float, variance: float, observed: float, error_variance: float) -> tuple[float, float]:
    """Return the mean and variance of the cavity distribution: the posterior without one pseudo-observation."""
    cavity_variance = variance / max(1 - variance / error_variance, 1e-12)
    return mean + cavity_variance / error_variance * (mean - observed), cavity_variance


@njit()
def _propagate(
    mean: np.ndarray, covariance: np.ndarray, limits: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the fields of `PseudoObservations`, and overwrite `mean` and `covariance` with the posterior's."""
    count = len(mean)
    observed, variances, corrections = np.zeros(count), np.full(count, np.inf), np.zeros(count)
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for i in range(count):
            centre, variance = _cavity(mean[i], covariance[i, i], observed[i], variances[i])
            observed[i], variances[i], corrections[i] = pseudo_observation(centre, variance, limits[i], sides[i])
            gain, column = variance / (variance + variances[i]), covariance[i].copy()
            shift = centre + gain * (observed[i] - centre) - mean[i]
            shrinkage = 1 - gain * variances[i] / column[i]
            change = max(change, abs(shift) / np.sqrt(column[i]), abs(shrinkage))
            for j in range(count):
                mean[j] += shift * column[j] / column[i]
                factor = shrinkage * column[j] / column[i]
                for k in range(count):
                    covariance[j, k] -= factor * column[k]
        if change < _TOLERANCE:
            break
    return observed, variances, corrections.sum()


@njit()
def _draw_sequentially(
    mean: np.ndarray,
    cholesky: np.ndarray,
    observed: np.ndarray,
    variances: np.ndarray,
    limits: np.ndarray,
    sides: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Draw each value given the earlier values, its exact limit, and the pseudo-observations of the later limits."""
    state = np.empty(len(mean))
    for i in range(len(mean)):
        centre, variance = _cavity(mean[i], cholesky[i, i] ** 2, observed[i], variances[i])
        z_limit = (limits[i] - centre) / np.sqrt(variance)
        low, high = (z_limit, np.inf) if sides[i] > 0 else (-np.inf, z_limit)
        state[i] = centre + np.sqrt(variance) * truncated_quantile(low, high, noise[i])
        for later in range(i + 1, len(mean)):
            mean[later] += cholesky[later, i] / cholesky[i, i] * (state[i] - mean[i])
    return state


@njit()
def _gibbs_sweep(
    state: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    limits: np.ndarray,
    sides: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Update `state` by an exact Gibbs step along each column of the covariance.

    Each step moves one value together with those that are correlated with it. That restores the long tail of a cluster
    of limits, which the normal approximation cuts short.
    """
    for i in range(len(state)):
        sd = np.sqrt(covariance[i, i])
        z, low, high = (state[i] - mean[i]) / sd, -np.inf, np.inf
        for j in range(len(state)):
            slack = max(sides[j] * (state[j] - limits[j]), 0.0)
            slack_per_z = sides[j] * covariance[i, j] / sd
            if slack_per_z > 0:
                low = max(low, z - slack / slack_per_z)
            elif slack_per_z < 0:
                high = min(high, z - slack / slack_per_z)
        step = (truncated_quantile(low, high, noise[i]) - z) / sd
        for j in range(len(state)):
            state[j] += step * covariance[i, j]
