"""Expectation propagation (Minka 2001) over each unbroken run of censored demands.

The Kalman filter sees each limit without the demands after it, which biases a fit to a series with many limits. Here
each limit is replaced by a normal pseudo-observation, which is refined by forward and backward sweeps until the run's
likelihood settles. That is done for the two paths of the regime that stay outside a lens or inside one throughout the
run. The paths that switch keep their filtered likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.exceedance.model import kalman
from bayesrel.exceedance.model.kalman import LANES, Belief, Observations, condition, covariances_with_z, predict
from bayesrel.exceedance.model.process import Dynamics
from bayesrel.inference.censoring.tails import pseudo_observation
from bayesrel.runtime.jit import njit

_MOST_SWEEPS, _TOLERANCE = 20, 1e-3
_NEGLIGIBLE_SHARE, _LEAST_VARIANCE = 1e-4, 1e-9

type Symmetric = tuple[float, float, float]
"""A symmetric matrix over (short, long): its two diagonal entries, and then the off-diagonal one."""

# The columns of a run's work array, which has a row for each demand. The last five hold the backward message, which is
# what the later demands say of (short, long): a `Symmetric` precision, and that precision times the mean.
_Z, _SHORT_CORRELATION, _LONG_CORRELATION, _PSEUDO_Z, _PSEUDO_VARIANCE, _MESSAGE = range(6)
_COLUMNS = _MESSAGE + 5


class _Variances(NamedTuple):
    """The stationary variances of the parts of z, in one lane."""

    short: float
    long: float
    noise: float


@njit()
def run(observations: Observations, knot_z: np.ndarray, dynamics: Dynamics, beliefs: np.ndarray) -> np.ndarray:
    """Do as `kalman.run` does, and correct the densities of each run of limits and of the measured demand after it."""
    gaps, sides, first_knots, weights = observations
    densities, start = np.empty((len(gaps), LANES)), 0
    while start < len(gaps):
        end, is_censored = start + 1, sides[start] != 0
        while end < len(gaps) and (sides[end - 1] != 0 if is_censored else sides[end] == 0):
            end += 1
        stretch = Observations(gaps[start:end], sides[start:end], first_knots[start:end], weights[start:end])
        beliefs_before = beliefs.copy()
        densities[start:end] = kalman.run(stretch, knot_z, dynamics, beliefs)
        if is_censored:
            _correct(densities[start:end], stretch, knot_z, dynamics, beliefs_before)
        start = end
    return densities


@njit()
def _correct(
    densities: np.ndarray, observations: Observations, knot_z: np.ndarray, dynamics: Dynamics, beliefs: np.ndarray
) -> None:
    """Multiply a run's filtered densities by the ratio of its smoothed to its filtered likelihood, shared evenly."""
    gaps, sides, first_knots, weights = observations
    work = np.empty((len(gaps), _COLUMNS))
    for lane in range(LANES):
        variances = _Variances(
            dynamics.short_variance[lane], dynamics.long_variance[lane], dynamics.noise_variance[lane]
        )
        log_filtered, ratio = 0.0, 1.0
        for demand in range(len(gaps)):
            log_filtered += math.log(densities[demand, lane])
            work[demand, _SHORT_CORRELATION] = math.exp(-gaps[demand] / dynamics.short_length[lane])
            work[demand, _LONG_CORRELATION] = math.exp(-gaps[demand] / dynamics.long_length[lane])
        for regime in range(2):
            weight, short, long, short_variance, long_variance, covariance = beliefs[regime, :, lane]
            share = dynamics.lens_share[lane] if regime else 1 - dynamics.lens_share[lane]
            p_path = _p_staying(weight, share, gaps, dynamics.regime_length[lane])
            if not p_path > 0:
                continue
            jacobian, column = 0.0, regime * LANES + lane
            for demand in range(len(gaps)):
                work[demand, _Z] = jacobian = 0.0
                for knot in range(4):
                    work[demand, _Z] += weights[demand, 0, knot] * knot_z[first_knots[demand] + knot, column]
                    jacobian += weights[demand, 1, knot] * knot_z[first_knots[demand] + knot, column]
            # Only the last demand of a run can be a measured one, whose density needs the Jacobian.
            log_scale = math.log(p_path * (abs(jacobian) if sides[-1] == 0 else 1.0)) - log_filtered
            belief = Belief(weight, short, long, short_variance, long_variance, covariance)
            ratio += _gain_from_smoothing(work, sides, belief, variances, log_scale)
        if math.isfinite(ratio):
            densities[:, lane] *= max(ratio, _NEGLIGIBLE_SHARE) ** (1 / len(gaps))


@njit(forceinline=True)
def _p_staying(p_before: float, share: float, gaps: np.ndarray, regime_length: float) -> float:
    """Return the probability of being in a regime at every demand of a run. `share` is its stationary probability."""
    probability = p_before + (share - p_before) * -math.expm1(-gaps[0] / regime_length)
    for demand in range(1, len(gaps)):
        probability *= 1 + (1 - share) * math.expm1(-gaps[demand] / regime_length)
    return probability


@njit()
def _gain_from_smoothing(
    work: np.ndarray, sides: np.ndarray, belief: Belief, variances: _Variances, log_scale: float
) -> float:
    """Return what smoothing adds to one path's share of the run's filtered likelihood.

    The logarithm of that share is `log_scale` plus the result of a forward sweep.
    """
    work[:, _MESSAGE:] = 0
    filtered = smoothed = _sweep_forwards(work, sides, belief, variances)  # without messages, a sweep is the filter
    share = math.exp(min(filtered + log_scale, 0.0))
    if not share > _NEGLIGIBLE_SHARE:
        return 0.0
    for _ in range(_MOST_SWEEPS):
        _sweep_backwards(work, variances)
        previous, smoothed = smoothed, _sweep_forwards(work, sides, belief, variances)
        if abs(smoothed - previous) < _TOLERANCE:
            break
    return share * math.expm1(smoothed - filtered)


@njit()
def _sweep_forwards(work: np.ndarray, sides: np.ndarray, belief: Belief, variances: _Variances) -> float:
    """Refine each limit's pseudo-observation in turn, and return the run's log likelihood."""
    noise_variance, log_likelihood = variances.noise + _LEAST_VARIANCE, 0.0
    for demand in range(len(sides)):
        short_correlation, long_correlation = work[demand, _SHORT_CORRELATION], work[demand, _LONG_CORRELATION]
        belief = predict(belief, short_correlation, long_correlation, variances.short, variances.long)
        z, site_variance, log_constant = work[demand, _Z], 0.0, -math.log(2 * math.pi) / 2
        if sides[demand] != 0:
            mean, variance = _cavity(belief, work, demand)
            z, site_variance, log_constant = pseudo_observation(mean, variance + noise_variance, z, sides[demand])
        work[demand, _PSEUDO_Z], work[demand, _PSEUDO_VARIANCE] = z, site_variance + noise_variance

        short_covariance, long_covariance = covariances_with_z(belief)
        inverse_sd = 1 / math.sqrt(abs(short_covariance + long_covariance) + noise_variance + site_variance)
        innovation = (z - belief.short - belief.long) * inverse_sd
        log_likelihood += log_constant - innovation**2 / 2 + math.log(inverse_sd)
        belief = condition(belief, belief.weight, inverse_sd, innovation, 1.0)
    return log_likelihood


@njit(forceinline=True)
def _cavity(belief: Belief, work: np.ndarray, demand: int) -> tuple[float, float]:
    """Return the mean and variance of short + long at a demand, given all the demands of the run but that one."""
    precision = work[demand, _MESSAGE], work[demand, _MESSAGE + 1], work[demand, _MESSAGE + 2]
    short_information, long_information = work[demand, _MESSAGE + 3], work[demand, _MESSAGE + 4]
    covariance = belief.short_variance, belief.long_variance, belief.covariance
    short_weight, long_weight = _solve(precision, covariance, 1.0, 1.0)
    short = belief.short + belief.short_variance * short_information + belief.covariance * long_information
    long = belief.long + belief.covariance * short_information + belief.long_variance * long_information
    short_covariance, long_covariance = covariances_with_z(belief)
    variance = abs(short_weight * short_covariance + long_weight * long_covariance)
    return short_weight * short + long_weight * long, variance


@njit()
def _sweep_backwards(work: np.ndarray, variances: _Variances) -> None:
    """Compute the backward messages by an information filter, from the run's last pseudo-observation to its first."""
    short_precision = long_precision = cross_precision = short_information = long_information = 0.0
    for demand in range(len(work) - 1, 0, -1):
        # Take in this demand's pseudo-observation of short + long.
        added_precision = 1 / work[demand, _PSEUDO_VARIANCE]
        added_information = work[demand, _PSEUDO_Z] * added_precision
        precision = (
            short_precision + added_precision,
            long_precision + added_precision,
            cross_precision + added_precision,
        )
        information = short_information + added_information, long_information + added_information

        # Carry the message back across the gap, whose process noise weakens it.
        short_correlation, long_correlation = work[demand, _SHORT_CORRELATION], work[demand, _LONG_CORRELATION]
        process_noise = variances.short * (1 - short_correlation**2), variances.long * (1 - long_correlation**2), 0.0
        short_information, long_information = _solve(precision, process_noise, information[0], information[1])
        short_precision, cross_precision = _solve(precision, process_noise, precision[0], precision[2])
        _, long_precision = _solve(precision, process_noise, precision[2], precision[1])
        short_precision *= short_correlation**2
        long_precision *= long_correlation**2
        cross_precision *= short_correlation * long_correlation
        short_information *= short_correlation
        long_information *= long_correlation

        message = short_precision, long_precision, cross_precision, short_information, long_information
        for column, value in enumerate(message):
            work[demand - 1, _MESSAGE + column] = value


@njit(forceinline=True)
def _solve(precision: Symmetric, covariance: Symmetric, x1: float, x2: float) -> tuple[float, float]:
    """Return (I + PV)⁻¹ x, for a precision P and a covariance V."""
    (p11, p22, p12), (v11, v22, v12) = precision, covariance
    a11, a12 = 1 + p11 * v11 + p12 * v12, p11 * v12 + p12 * v22
    a21, a22 = p12 * v11 + p22 * v12, 1 + p12 * v12 + p22 * v22
    determinant = a11 * a22 - a12 * a21
    return (a22 * x1 - a12 * x2) / determinant, (a11 * x2 - a21 * x1) / determinant
