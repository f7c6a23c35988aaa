"""The switching Kalman filter of Kim (1994), which integrates out the two scales and the lenses.

It keeps a normal belief about the short and the long part of the score for each state: outside a lens, and inside one.
Each demand updates both beliefs under both states, and the four results are merged into two with the same moments.
Without lenses it is the exact Kalman filter. A demand that is a limit enters by its moments too (assumed-density
filtering), which `limits.py` then corrects.

Many sets of parameters are filtered side by side, one in each lane of the processor's vector instructions.
"""

import math

import numpy as np

from bayesrel.inference.censoring.tails import log_below_and_slope
from bayesrel.runtime.jit import njit

LANES = 64
Belief = tuple[float, float, float, float, float, float]
"""A state's weight; the means of the short and the long part; their variances; and their covariance."""

# The rows of the filter's work array. The compiler vectorises a loop over one array with fixed offsets, but not
# one over many arrays that might overlap.
_OUTSIDE, _INSIDE, _SCORE, _SLOPE, _DENSITY, _MEMORY, _SHORT, _LONG, _NOISE, _SHARE, _ROWS = (
    LANES * row for row in (0, 6, 12, 14, 16, 17, 20, 21, 22, 23, 24)
)
_LEAST_DENSITY, _LEAST_VARIANCE = 1e-150, 1e-12
_inlined = njit(forceinline=True, fastmath={"contract", "arcp"})


@_inlined
def _decay(x: float) -> float:
    """exp(-x) for x ≥ 0, to 9 digits while x is below 40. Unlike `math.exp`, it can be vectorised."""
    y = x / 1024
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120))))
    for _ in range(10):
        power *= power
    return 1 / power


@_inlined
def _predicted(work: np.ndarray, row: int, lane: int) -> Belief:
    at = row + lane
    short, long = work[_MEMORY + lane], work[_MEMORY + LANES + lane]
    return (
        work[at],
        short * work[at + LANES],
        long * work[at + 2 * LANES],
        work[_SHORT + lane] + short * short * (work[at + 3 * LANES] - work[_SHORT + lane]),
        work[_LONG + lane] + long * long * (work[at + 4 * LANES] - work[_LONG + lane]),
        short * long * work[at + 5 * LANES],
    )


@_inlined
def _updated(belief: Belief, chance: float, score: float, slope: float, noise: float, side: int) -> Belief:
    """Its weight is multiplied by the chance of the transition, and by the density of the demand or of the limit."""
    weight, short, long, short_variance, long_variance, covariance = belief
    with_short, with_long = short_variance + covariance, long_variance + covariance
    inverse_sd = 1 / math.sqrt(abs(with_short + with_long) + noise + _LEAST_VARIANCE)
    z = (score - short - long) * inverse_sd
    if side == 0:
        density, shift, shrinkage = _decay(z * z / 2) * inverse_sd * slope / math.sqrt(2 * math.pi), z, 1.0
    else:
        log_chance, ratio = log_below_and_slope(max(-side * z, -30.0))
        density, shift, shrinkage = math.exp(log_chance), side * ratio, ratio * (ratio + max(-side * z, -30.0))
    with_short, with_long = with_short * inverse_sd, with_long * inverse_sd
    return (
        weight * chance * (density + _LEAST_DENSITY),
        short + with_short * shift,
        long + with_long * shift,
        short_variance - shrinkage * with_short * with_short,
        long_variance - shrinkage * with_long * with_long,
        covariance - shrinkage * with_short * with_long,
    )


@_inlined
def _merge(work: np.ndarray, at: int, first: Belief, second: Belief, total: float) -> None:
    """Store the normal belief that has the moments of the mixture of the two."""
    weight = first[0] + second[0]
    part = second[0] / (weight + 1e-300)
    short, long, between = second[1] - first[1], second[2] - first[2], part * (1 - part)
    work[at] = weight / total
    work[at + LANES] = first[1] + part * short
    work[at + 2 * LANES] = first[2] + part * long
    work[at + 3 * LANES] = first[3] + part * (second[3] - first[3]) + between * short * short
    work[at + 4 * LANES] = first[4] + part * (second[4] - first[4]) + between * long * long
    work[at + 5 * LANES] = first[5] + part * (second[5] - first[5]) + between * short * long


@_inlined
def _step(work: np.ndarray, side: int) -> None:
    for lane in range(LANES):
        outside, inside = _predicted(work, _OUTSIDE, lane), _predicted(work, _INSIDE, lane)
        noise, share, forgotten = work[_NOISE + lane], work[_SHARE + lane], 1 - work[_MEMORY + 2 * LANES + lane]
        enters, leaves = share * forgotten, (1 - share) * forgotten
        score, slope = work[_SCORE + lane], work[_SLOPE + lane]
        stayed_out = _updated(outside, 1 - enters, score, slope, noise, side)
        left = _updated(inside, leaves, score, slope, noise, side)
        score, slope = work[_SCORE + LANES + lane], work[_SLOPE + LANES + lane]
        entered = _updated(outside, enters, score, slope, noise, side)
        stayed_in = _updated(inside, 1 - leaves, score, slope, noise, side)
        total = stayed_out[0] + left[0] + entered[0] + stayed_in[0]
        _merge(work, _OUTSIDE + lane, stayed_out, left, total)
        _merge(work, _INSIDE + lane, entered, stayed_in, total)
        work[_DENSITY + lane] = total


@njit(fastmath={"contract", "arcp"})
def run(
    gaps: np.ndarray,
    sides: np.ndarray,
    firsts: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    dynamics: np.ndarray,
    beliefs: np.ndarray,
) -> np.ndarray:
    """The density of each demand given those before it, by demand and lane.

    A demand's scores, and their slopes, are sums over four rows of `table` (knot, state × lane), from its row in
    `firsts` on, with its `weights` (demand, score or slope, 4). `dynamics` is as `Process` gives it. `beliefs`, of
    shape (state, 6, lane), holds those before the first demand, and is left holding those after the last.
    """
    work, densities, gap = np.empty(_ROWS), np.empty((len(gaps), LANES)), -1.0
    for lane in range(LANES):
        work[_SHORT + lane], work[_LONG + lane] = dynamics[0, lane], dynamics[2, lane]
        work[_NOISE + lane], work[_SHARE + lane] = dynamics[4, lane], dynamics[5, lane]
    flat = beliefs.reshape(-1)
    for at in range(_SCORE):
        work[at] = flat[at]
    for demand in range(len(gaps)):
        if not abs(gaps[demand] - gap) < 1e-6 * gap:
            gap = gaps[demand]
            for place, row in enumerate((1, 3, 6)):
                for lane in range(LANES):
                    work[_MEMORY + place * LANES + lane] = _decay(gap / dynamics[row, lane])
        first, w = firsts[demand], weights[demand]
        w0, w1, w2, w3, d0, d1, d2, d3 = w[0, 0], w[0, 1], w[0, 2], w[0, 3], w[1, 0], w[1, 1], w[1, 2], w[1, 3]
        for at in range(2 * LANES):
            a, b, c, d = table[first, at], table[first + 1, at], table[first + 2, at], table[first + 3, at]
            work[_SCORE + at] = w0 * a + w1 * b + w2 * c + w3 * d
            work[_SLOPE + at] = abs(d0 * a + d1 * b + d2 * c + d3 * d)
        if sides[demand] == 0:
            _step(work, 0)
        else:
            _step(work, sides[demand])
        for lane in range(LANES):
            densities[demand, lane] = work[_DENSITY + lane]
    for at in range(_SCORE):
        flat[at] = work[at]
    return densities
