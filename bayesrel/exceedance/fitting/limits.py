"""Unbroken runs of limits in a series, by expectation propagation.

The filter sees each limit without the demands after it, which biases a fit to a series with many limits. A smoother
mends that for the two ways through a run that stay outside a lens, or inside one. Those that switch are as filtered.
"""

import math

import numpy as np

from bayesrel.exceedance.fitting import kalman
from bayesrel.inference.censoring.tails import equivalent_reading
from bayesrel.runtime.jit import njit

_MOST_SWEEPS, _SETTLED, _NEGLIGIBLE, _LEAST_VARIANCE = 20, 1e-3, 1e-4, 1e-9

# The columns of a run's work array. The last five are what the later demands say of the short and the long part: a
# precision matrix, and its product with their means.
_SCORE, _SHORT_MEMORY, _LONG_MEMORY, _READING, _ERROR, _LATER = range(6)


@njit()
def run(
    gaps: np.ndarray,
    sides: np.ndarray,
    firsts: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    dynamics: np.ndarray,
    beliefs: np.ndarray,
) -> np.ndarray:
    """As `kalman.run`. A run of limits takes in the measured demand after it, and they share its correction."""
    densities, start = np.empty((len(gaps), kalman.LANES)), 0
    while start < len(gaps):
        end, limited = start + 1, sides[start] != 0
        while end < len(gaps) and (sides[end - 1] != 0 if limited else sides[end] == 0):
            end += 1
        part, before = slice(start, end), beliefs.copy()
        densities[part] = kalman.run(gaps[part], sides[part], firsts[part], weights[part], table, dynamics, beliefs)
        if limited:
            _correct(densities[part], gaps[part], sides[part], firsts[part], weights[part], table, dynamics, before)
        start = end
    return densities


@njit()
def _correct(
    densities: np.ndarray,
    gaps: np.ndarray,
    sides: np.ndarray,
    firsts: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    dynamics: np.ndarray,
    beliefs: np.ndarray,
) -> None:
    work = np.empty((len(gaps), _LATER + 5))
    for lane in range(kalman.LANES):
        filtered, ratio = 0.0, 1.0
        for at in range(len(gaps)):
            filtered += math.log(densities[at, lane])
            work[at, _SHORT_MEMORY] = math.exp(-gaps[at] / dynamics[1, lane])
            work[at, _LONG_MEMORY] = math.exp(-gaps[at] / dynamics[3, lane])
        for state in range(2):
            chance, slope, column = beliefs[state, 0, lane], 0.0, state * kalman.LANES + lane
            share = dynamics[5, lane] if state else 1 - dynamics[5, lane]
            for at in range(len(gaps)):
                forgotten = -math.expm1(-gaps[at] / dynamics[6, lane])
                chance = chance * (1 - (1 - share) * forgotten) + (at == 0) * (1 - chance) * share * forgotten
                work[at, _SCORE] = slope = 0.0
                for knot in range(4):
                    work[at, _SCORE] += weights[at, 0, knot] * table[firsts[at] + knot, column]
                    slope += weights[at, 1, knot] * table[firsts[at] + knot, column]
            if chance > 0:
                rest = math.log(chance * (abs(slope) if sides[-1] == 0 else 1.0)) - filtered
                ratio += _gain(work, sides, beliefs[state, :, lane], dynamics[:, lane], rest)
        if math.isfinite(ratio):
            densities[:, lane] *= max(ratio, _NEGLIGIBLE) ** (1 / len(gaps))


@njit()
def _gain(work: np.ndarray, sides: np.ndarray, belief: np.ndarray, dynamics: np.ndarray, rest: float) -> float:
    """What smoothing adds to one way's share of the run's likelihood, whose logarithm is `rest` plus a sweep's."""
    work[:, _LATER:] = 0
    first = last = _forwards(work, sides, belief, dynamics)  # with nothing from later demands, this is the filter
    share = math.exp(min(first + rest, 0.0))
    if not share > _NEGLIGIBLE:
        return 0.0
    for _ in range(_MOST_SWEEPS):
        _backwards(work, dynamics)
        previous, last = last, _forwards(work, sides, belief, dynamics)
        if abs(last - previous) < _SETTLED:
            break
    return share * math.expm1(last - first)


@njit()
def _forwards(work: np.ndarray, sides: np.ndarray, belief: np.ndarray, dynamics: np.ndarray) -> float:
    """The log likelihood of the scores, with each limit as the reading that it is equivalent to."""
    short, long, short_variance, long_variance, covariance = belief[1], belief[2], belief[3], belief[4], belief[5]
    noise, total = dynamics[4] + _LEAST_VARIANCE, 0.0
    for at in range(len(sides)):
        a, b = work[at, _SHORT_MEMORY], work[at, _LONG_MEMORY]
        short, long, covariance = a * short, b * long, a * b * covariance
        short_variance = dynamics[0] + a * a * (short_variance - dynamics[0])
        long_variance = dynamics[2] + b * b * (long_variance - dynamics[2])
        with_short, with_long = short_variance + covariance, long_variance + covariance
        reading, error, correction = work[at, _SCORE], 0.0, -math.log(2 * math.pi) / 2
        if sides[at] != 0:
            p, q, r = work[at, _LATER], work[at, _LATER + 1], work[at, _LATER + 2]
            g, h = work[at, _LATER + 3], work[at, _LATER + 4]
            u, v = _solve(p, q, r, short_variance, long_variance, covariance, 1.0, 1.0)
            centre = u * (short + short_variance * g + covariance * h) + v * (long + covariance * g + long_variance * h)
            spread = abs(u * with_short + v * with_long) + noise
            reading, error, correction = equivalent_reading(centre, spread, reading, sides[at])
        work[at, _READING], work[at, _ERROR] = reading, error + noise
        variance, surprise = abs(with_short + with_long) + noise + error, reading - short - long
        total += correction - (surprise**2 / variance + math.log(variance)) / 2
        short, long = short + with_short * surprise / variance, long + with_long * surprise / variance
        short_variance -= with_short**2 / variance
        long_variance -= with_long**2 / variance
        covariance -= with_short * with_long / variance
    return total


@njit()
def _backwards(work: np.ndarray, dynamics: np.ndarray) -> None:
    """An information filter, from the run's last reading to its first."""
    p = q = r = g = h = 0.0
    for at in range(len(work) - 1, 0, -1):
        a, b = work[at, _SHORT_MEMORY], work[at, _LONG_MEMORY]
        short, long = dynamics[0] * (1 - a * a), dynamics[2] * (1 - b * b)
        precision, pull = 1 / work[at, _ERROR], work[at, _READING] / work[at, _ERROR]
        p, q, r = p + precision, q + precision, r + precision
        g, h = _solve(p, q, r, short, long, 0.0, g + pull, h + pull)
        (p, r), (_, q) = _solve(p, q, r, short, long, 0.0, p, r), _solve(p, q, r, short, long, 0.0, r, q)
        p, q, r, g, h = a * a * p, b * b * q, a * b * r, a * g, b * h
        for place, value in enumerate((p, q, r, g, h)):
            work[at - 1, _LATER + place] = value


@njit(forceinline=True)
def _solve(p: float, q: float, r: float, s: float, t: float, u: float, x: float, y: float) -> tuple[float, float]:
    """(I + PV)⁻¹ (x, y), where P has the diagonal p, q and the corners r, and V has s, t and u."""
    a, b, c, d = 1 + p * s + r * u, p * u + r * t, r * s + q * u, 1 + r * u + q * t
    determinant = a * d - b * c
    return (d * x - b * y) / determinant, (a * y - c * x) / determinant
