"""The tails of a normal distribution, for kernels."""

import math

from bayesrel.runtime.jit import njit

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@njit()
def log_below(score: float) -> float:
    """log Φ, which keeps its digits in both tails."""
    if score > 0:
        return math.log1p(-math.erfc(score / math.sqrt(2)) / 2)
    if score > -35:
        return math.log(math.erfc(-score / math.sqrt(2)) / 2)
    small = 1 / score**2
    series = small * (-1 + small * (3 + small * (-15 + small * 105)))
    return -(score**2) / 2 - math.log(-score) - _LOG_ROOT_TWO_PI + math.log1p(series)


@njit()
def log_below_and_slope(score: float) -> tuple[float, float]:
    value = log_below(score)
    return value, math.exp(-(score**2) / 2 - _LOG_ROOT_TWO_PI - value)


@njit()
def log_between_and_slopes(low: float, high: float) -> tuple[float, float, float]:
    """log(Φ(high) − Φ(low)), and its slopes with respect to the normal's mean and standard deviation."""
    near, far = (log_below(-low), log_below(-high)) if low > 0 else (log_below(high), log_below(low))
    value = near + math.log(-math.expm1(far - near))
    by_mean = by_sd = 0.0
    for end, sign in (low, 1.0), (high, -1.0):
        if math.isfinite(end):
            density = sign * math.exp(-(end**2) / 2 - _LOG_ROOT_TWO_PI - value)
            by_mean, by_sd = by_mean + density, by_sd + end * density
    return value, by_mean, by_sd


@njit()
def quantile_between(low: float, high: float, noise: float) -> float:
    """The value of a standard normal, cut to lie between two scores, that has the same rank as `noise` has uncut."""
    way = 1.0
    if noise > 0 if low < 0 < high else low >= 0:  # work in the lower tail, where there are digits
        low, high, noise, way = -high, -low, -noise, -1.0
    first, second = log_below(low) + log_below(-noise), log_below(high) + log_below(noise)
    target = max(first, second) + math.log1p(math.exp(-abs(first - second)))
    score = -math.sqrt(-2 * target)
    for _ in range(60):  # log Φ is concave, so Newton's method rises to the root
        value, slope = log_below_and_slope(score)
        score += (target - value) / slope
        if abs(target - value) < 1e-9 * slope:
            break
    return way * min(max(score, low), high)


@njit()
def equivalent_reading(mean: float, variance: float, limit: float, side: float) -> tuple[float, float, float]:
    """The noisy reading that moves a normal belief to the same mean and variance as a limit does.

    Returns that reading, the variance of its error, and the logarithm of the limit's chance over the reading's density
    (less the density's constant). This is the step of expectation propagation.
    """
    sd = math.sqrt(variance)
    score = side * (mean - limit) / sd
    log_chance, slope = log_below_and_slope(score)
    if score > -100:
        reach, shrinkage = 1 / (slope + score), slope * (slope + score)
    else:  # the same, where the sum above has lost its digits
        reach, shrinkage = -score - 2 / score, 1 - 1 / score**2 + 6 / score**4
    shrinkage = min(max(shrinkage, 1e-12), 1 - 1e-10)
    correction = log_chance + (shrinkage * reach**2 + math.log(variance / shrinkage)) / 2
    return mean + side * sd * reach, variance * (1 - shrinkage) / shrinkage, correction
