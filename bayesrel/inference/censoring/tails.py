"""The tail probabilities and quantiles of a normal distribution, as compiled functions for numba kernels to call."""

import math

from bayesrel.runtime.jit import njit

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@njit()
def log_ndtr(z: float) -> float:
    """Return ln Φ(z) without losing digits in either tail. Far below zero it uses the asymptotic series."""
    if z > 0:
        return math.log1p(-math.erfc(z / math.sqrt(2)) / 2)
    if z > -35:
        return math.log(math.erfc(-z / math.sqrt(2)) / 2)
    small = 1 / z**2
    series = small * (-1 + small * (3 + small * (-15 + small * 105)))
    return -(z**2) / 2 - math.log(-z) - _LOG_ROOT_TWO_PI + math.log1p(series)


@njit()
def log_ndtr_and_derivative(z: float) -> tuple[float, float]:
    """Return ln Φ(z) and its derivative φ(z) / Φ(z), the inverse Mills ratio."""
    value = log_ndtr(z)
    return value, math.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI - value)


@njit()
def log_between_and_gradient(low: float, high: float) -> tuple[float, float, float]:
    """Return ln(Φ(high) - Φ(low)), and its derivatives by the standard normal's mean and standard deviation."""
    near, far = (log_ndtr(-low), log_ndtr(-high)) if low > 0 else (log_ndtr(high), log_ndtr(low))
    value = near + math.log(-math.expm1(far - near))
    by_mean = by_sd = 0.0
    for end, sign in (low, 1.0), (high, -1.0):
        if math.isfinite(end):
            density = sign * math.exp(-(end**2) / 2 - _LOG_ROOT_TWO_PI - value)
            by_mean, by_sd = by_mean + density, by_sd + end * density
    return value, by_mean, by_sd


@njit()
def truncated_quantile(low: float, high: float, u: float) -> float:
    """Return the quantile at the probability Φ(u) of a standard normal that is truncated to [low, high]."""
    sign = 1.0
    if u > 0 if low < 0 < high else low >= 0:  # reflect into the lower tail, where probabilities keep their digits
        low, high, u, sign = -high, -low, -u, -1.0
    first, second = log_ndtr(low) + log_ndtr(-u), log_ndtr(high) + log_ndtr(u)
    target = max(first, second) + math.log1p(math.exp(-abs(first - second)))
    z = -math.sqrt(-2 * target)
    for _ in range(60):  # ln Φ is concave, so Newton's method rises to the root
        value, derivative = log_ndtr_and_derivative(z)
        z += (target - value) / derivative
        if abs(target - value) < 1e-9 * derivative:
            break
    return sign * min(max(z, low), high)


@njit()
def pseudo_observation(mean: float, variance: float, limit: float, side: float) -> tuple[float, float, float]:
    """Return the noisy observation that gives a normal prior the same posterior mean and variance as a limit does.

    This is the site update of expectation propagation (Minka, 2001). The results are the observation, its error
    variance, and ln(P(limit) / p(observation)), leaving out the density's factor of 1 / √(2π).
    """
    sd = math.sqrt(variance)
    z = side * (mean - limit) / sd
    log_probability, mills = log_ndtr_and_derivative(z)
    if z > -100:
        offset, shrinkage = 1 / (mills + z), mills * (mills + z)
    else:  # the asymptotic series of the same, where the sum above has lost its digits
        offset, shrinkage = -z - 2 / z, 1 - 1 / z**2 + 6 / z**4
    shrinkage = min(max(shrinkage, 1e-12), 1 - 1e-10)
    correction = log_probability + (shrinkage * offset**2 + math.log(variance / shrinkage)) / 2
    return mean + side * sd * offset, variance * (1 - shrinkage) / shrinkage, correction
