"""The switching Kalman filter of Kim (1994), which integrates the two scales and the lenses out of the likelihood.

The filter keeps one normal belief about (short, long) for each regime. Each demand updates both beliefs under both
regimes, and the four results are collapsed to two with the same moments. Without lenses this is the exact Kalman
filter. A censored demand updates a belief by the moments of a truncated normal (assumed-density filtering), which
`smoother.py` then corrects.

`LANES` sets of parameters are filtered side by side, so that the compiler can use the processor's vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.exceedance.model.process import Dynamics
from bayesrel.inference.censoring.tails import log_ndtr_and_derivative
from bayesrel.runtime.jit import njit

LANES = 64


class Belief(NamedTuple):
    """A regime's probability, and the normal distribution of (short, long) in that regime."""

    weight: float
    short: float
    long: float
    short_variance: float
    long_variance: float
    covariance: float


class Observations(NamedTuple):
    """A series of demands. The z of each is a cubic interpolation between four neighbouring knots."""

    gaps: np.ndarray
    """The distance from the demand before, which is infinite for the first."""
    sides: np.ndarray
    """0 for a measured demand; -1 or 1 for one that is known only to be below or above its value."""
    first_knots: np.ndarray
    weights: np.ndarray
    """The knots' weights in z and in dz/d(demand), of shape (demand, 2, 4)."""


# The filter's state is one flat array of rows, each `LANES` long, which start at these offsets. The compiler vectorises
# a loop over one array with fixed offsets, but not a loop over many arrays that might overlap.
_OUTSIDE, _INSIDE = 0, 6 * LANES  # the six fields of each regime's belief
_Z, _JACOBIAN = 12 * LANES, 14 * LANES  # a row for each regime
_DENSITY = 16 * LANES
_SHORT_CORRELATION, _LONG_CORRELATION, _REGIME_CORRELATION = 17 * LANES, 18 * LANES, 19 * LANES  # across the gap
_SHORT_VARIANCE, _LONG_VARIANCE, _NOISE_VARIANCE, _LENS_SHARE = 20 * LANES, 21 * LANES, 22 * LANES, 23 * LANES
_SIZE = 24 * LANES

_LEAST_DENSITY, _LEAST_VARIANCE, _LEAST_Z = 1e-150, 1e-12, -30.0
_inlined = njit(forceinline=True, fastmath={"contract", "arcp"})


@_inlined
def predict(
    belief: Belief, short_correlation: float, long_correlation: float, short_variance: float, long_variance: float
) -> Belief:
    """Carry a belief across a gap, given each scale's correlation across it and its stationary variance."""
    return Belief(
        belief.weight,
        short_correlation * belief.short,
        long_correlation * belief.long,
        short_variance + short_correlation * short_correlation * (belief.short_variance - short_variance),
        long_variance + long_correlation * long_correlation * (belief.long_variance - long_variance),
        short_correlation * long_correlation * belief.covariance,
    )


@_inlined
def covariances_with_z(belief: Belief) -> tuple[float, float]:
    """Return the covariances of short and of long with z. Their sum is the variance of z without its noise."""
    return belief.short_variance + belief.covariance, belief.long_variance + belief.covariance


@_inlined
def condition(belief: Belief, weight: float, inverse_sd: float, shift: float, shrinkage: float) -> Belief:
    """Apply the Kalman update, for an observation whose predictive standard deviation is 1 / `inverse_sd`.

    The standardised innovation is found to have the mean `shift` and the variance 1 - `shrinkage`. For a measured value
    these are the innovation itself and 0.
    """
    short_covariance, long_covariance = covariances_with_z(belief)
    short_gain, long_gain = short_covariance * inverse_sd, long_covariance * inverse_sd
    return Belief(
        weight,
        belief.short + short_gain * shift,
        belief.long + long_gain * shift,
        belief.short_variance - shrinkage * short_gain * short_gain,
        belief.long_variance - shrinkage * long_gain * long_gain,
        belief.covariance - shrinkage * short_gain * long_gain,
    )


@_inlined
def _exp_minus(x: float) -> float:
    """Return exp(-x) for x ≥ 0, to 9 digits while x is below 40. Unlike `math.exp`, this can be vectorised."""
    y = x / 1024
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120))))
    for _ in range(10):
        power *= power
    return 1 / power


@_inlined
def _update(belief: Belief, p_transition: float, z: float, jacobian: float, noise_variance: float, side: int) -> Belief:
    """Condition on a demand. The weight is multiplied by the transition's probability and the demand's likelihood."""
    short_covariance, long_covariance = covariances_with_z(belief)
    inverse_sd = 1 / math.sqrt(abs(short_covariance + long_covariance) + noise_variance + _LEAST_VARIANCE)
    innovation = (z - belief.short - belief.long) * inverse_sd
    if side == 0:
        likelihood = _exp_minus(innovation * innovation / 2) * inverse_sd * jacobian / math.sqrt(2 * math.pi)
        shift, shrinkage = innovation, 1.0
    else:
        distance = max(-side * innovation, _LEAST_Z)
        log_probability, inverse_mills = log_ndtr_and_derivative(distance)
        likelihood = math.exp(log_probability)
        shift, shrinkage = side * inverse_mills, inverse_mills * (inverse_mills + distance)
    weight = belief.weight * p_transition * (likelihood + _LEAST_DENSITY)
    return condition(belief, weight, inverse_sd, shift, shrinkage)


@_inlined
def _load_predicted(work: np.ndarray, regime_row: int, lane: int) -> Belief:
    """Read a regime's belief from the work array, and carry it across the gap to the next demand."""
    start = regime_row + lane
    belief = Belief(
        work[start],
        work[start + LANES],
        work[start + 2 * LANES],
        work[start + 3 * LANES],
        work[start + 4 * LANES],
        work[start + 5 * LANES],
    )
    short_correlation, long_correlation = work[_SHORT_CORRELATION + lane], work[_LONG_CORRELATION + lane]
    short_variance, long_variance = work[_SHORT_VARIANCE + lane], work[_LONG_VARIANCE + lane]
    return predict(belief, short_correlation, long_correlation, short_variance, long_variance)


@_inlined
def _store_collapsed(work: np.ndarray, start: int, first: Belief, second: Belief, total_weight: float) -> None:
    """Write the normal belief that has the moments of the mixture of two beliefs."""
    weight = first.weight + second.weight
    share = second.weight / (weight + 1e-300)
    short_gap, long_gap, between = second.short - first.short, second.long - first.long, share * (1 - share)
    short_variance = first.short_variance + share * (second.short_variance - first.short_variance)
    long_variance = first.long_variance + share * (second.long_variance - first.long_variance)
    covariance = first.covariance + share * (second.covariance - first.covariance)
    work[start] = weight / total_weight
    work[start + LANES] = first.short + share * short_gap
    work[start + 2 * LANES] = first.long + share * long_gap
    work[start + 3 * LANES] = short_variance + between * short_gap * short_gap
    work[start + 4 * LANES] = long_variance + between * long_gap * long_gap
    work[start + 5 * LANES] = covariance + between * short_gap * long_gap


@_inlined
def _step(work: np.ndarray, side: int) -> None:
    """Filter one demand in every lane."""
    for lane in range(LANES):
        outside, inside = _load_predicted(work, _OUTSIDE, lane), _load_predicted(work, _INSIDE, lane)
        noise_variance, lens_share = work[_NOISE_VARIANCE + lane], work[_LENS_SHARE + lane]
        p_redrawn = 1 - work[_REGIME_CORRELATION + lane]
        p_enter, p_leave = lens_share * p_redrawn, (1 - lens_share) * p_redrawn
        z, jacobian = work[_Z + lane], work[_JACOBIAN + lane]
        stayed_out = _update(outside, 1 - p_enter, z, jacobian, noise_variance, side)
        left = _update(inside, p_leave, z, jacobian, noise_variance, side)
        z, jacobian = work[_Z + LANES + lane], work[_JACOBIAN + LANES + lane]
        entered = _update(outside, p_enter, z, jacobian, noise_variance, side)
        stayed_in = _update(inside, 1 - p_leave, z, jacobian, noise_variance, side)
        density = stayed_out.weight + left.weight + entered.weight + stayed_in.weight
        _store_collapsed(work, _OUTSIDE + lane, stayed_out, left, density)
        _store_collapsed(work, _INSIDE + lane, entered, stayed_in, density)
        work[_DENSITY + lane] = density


@njit(fastmath={"contract", "arcp"})
def run(observations: Observations, knot_z: np.ndarray, dynamics: Dynamics, beliefs: np.ndarray) -> np.ndarray:
    """Return the predictive density of each demand given those before it, of shape (demand, lane).

    `knot_z` has the z of each knot, of shape (knot, regime × lane). `beliefs` has the shape (regime, field of `Belief`,
    lane). It holds the beliefs before the first demand, and is left holding those after the last.
    """
    gaps, sides, first_knots, weights = observations
    work, densities, gap = np.empty(_SIZE), np.empty((len(gaps), LANES)), -1.0
    for lane in range(LANES):
        work[_SHORT_VARIANCE + lane] = dynamics.short_variance[lane]
        work[_LONG_VARIANCE + lane] = dynamics.long_variance[lane]
        work[_NOISE_VARIANCE + lane] = dynamics.noise_variance[lane]
        work[_LENS_SHARE + lane] = dynamics.lens_share[lane]
    flat_beliefs = beliefs.reshape(-1)
    for index in range(_Z):
        work[index] = flat_beliefs[index]

    for demand in range(len(gaps)):
        if not abs(gaps[demand] - gap) < 1e-6 * gap:
            gap = gaps[demand]
            for row, lengths in enumerate((dynamics.short_length, dynamics.long_length, dynamics.regime_length)):
                for lane in range(LANES):
                    work[_SHORT_CORRELATION + row * LANES + lane] = _exp_minus(gap / lengths[lane])
        knot, w = first_knots[demand], weights[demand]
        w0, w1, w2, w3 = w[0, 0], w[0, 1], w[0, 2], w[0, 3]
        d0, d1, d2, d3 = w[1, 0], w[1, 1], w[1, 2], w[1, 3]
        for column in range(2 * LANES):
            z0, z1 = knot_z[knot, column], knot_z[knot + 1, column]
            z2, z3 = knot_z[knot + 2, column], knot_z[knot + 3, column]
            work[_Z + column] = w0 * z0 + w1 * z1 + w2 * z2 + w3 * z3
            work[_JACOBIAN + column] = abs(d0 * z0 + d1 * z1 + d2 * z2 + d3 * z3)
        if sides[demand] == 0:
            _step(work, 0)  # with a constant side, this copy of the step has no branch and is vectorised
        else:
            _step(work, sides[demand])
        for lane in range(LANES):
            densities[demand, lane] = work[_DENSITY + lane]

    for index in range(_Z):
        flat_beliefs[index] = work[index]
    return densities
