"""The transformation of each family to and from standard normal space: x = F⁻¹(Φ(z)) and z = Φ⁻¹(F(x)).

`Transform` serves any family through SciPy. Its subclasses are closed forms for the families that simulations evaluate
millions of times, where SciPy's checks would cost more than the arithmetic. All of them work from the nearer tail, so
probabilities keep their digits at both ends. The parameters are those of `families.FAMILIES`, and they broadcast with
`z` and `x`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

_LEAST_TAIL = 1e-20
"""SciPy's quantile functions are not asked for rarer values than this, which is z = 9.3, since some then fail."""
_TABULATED_Z = np.linspace(-7, 7, 281)


def z_of_tails(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return Φ⁻¹(below), where below + above = 1. It is computed from the smaller one, which has the more digits."""
    return np.sign(above - below) * special.ndtri(np.minimum(below, above))


def weibull_cov(shape: Any) -> Any:
    """Return a Weibull's coefficient of variation; or a Fréchet's, given the negative of its shape."""
    return np.sqrt(np.expm1(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)))


@dataclass(frozen=True)
class Transform:
    scipy_name: str
    to_scipy: Callable[..., tuple[Any, ...]]
    """Converts the family's parameters to SciPy's arguments: any shapes, the location and the scale."""

    @property
    def scipy(self) -> Any:
        from scipy import stats  # it takes half a second to import, and many studies never need it

        return getattr(stats, self.scipy_name)

    @np.errstate(all="ignore")
    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        from scipy import stats

        *shapes, loc, scale = self.to_scipy(*parameters)
        if type(self.scipy)._ppf is stats.rv_continuous._ppf and np.size(loc):
            curve = _tabulated_quantiles(self.scipy_name, tuple(np.unique(shape).item() for shape in shapes))
            return loc + scale * curve(np.clip(z, *curve.x[[0, -1]]))
        z, *shapes = np.broadcast_arrays(z, *shapes)
        tail, standard = np.maximum(special.ndtr(-np.abs(z)), _LEAST_TAIL), np.full(z.shape, np.nan)
        for side, quantile in (z <= 0, self.scipy.ppf), (z > 0, self.scipy.isf):
            if side.any():
                standard[side] = quantile(tail[side], *(shape[side] for shape in shapes))
            # Some families work with 1 - q, and so give infinity once q nears the rounding error of 1.
            for least_tail in 2.0**-53, 1e-14:
                if (lost := side & np.isinf(standard)).any():
                    standard[lost] = quantile(least_tail, *(shape[lost] for shape in shapes))
        return loc + scale * standard

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        arguments = self.to_scipy(*parameters)
        return z_of_tails(self.scipy.cdf(x, *arguments), self.scipy.sf(x, *arguments))

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        return self.scipy.logpdf(x, *self.to_scipy(*parameters))

    def support(self, *parameters: Any) -> tuple[Any, Any]:
        return self.scipy.support(*self.to_scipy(*parameters))

    def moments(self, *parameters: Any) -> tuple[Any, Any]:
        """Return the mean and standard deviation. One that does not exist is infinite or NaN."""
        mean, variance = self.scipy.stats(*self.to_scipy(*parameters))
        return mean, np.sqrt(variance)


@lru_cache(maxsize=64)
def _tabulated_quantiles(scipy_name: str, shapes: tuple[float, ...]) -> Any:
    """Interpolate x against z, for a family whose every quantile SciPy finds by a root search of a millisecond."""
    from scipy import interpolate, stats

    quantiles = getattr(stats, scipy_name).ppf(special.ndtr(_TABULATED_Z), *shapes)
    finite = np.isfinite(quantiles)
    return interpolate.PchipInterpolator(_TABULATED_Z[finite], np.maximum.accumulate(quantiles[finite]))


class Normal(Transform):
    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        mu, sigma = parameters
        return mu + sigma * z

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        mu, sigma = parameters
        return (x - mu) / sigma

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        mu, sigma = parameters
        return -0.5 * ((x - mu) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))


class LogNormal(Transform):
    """ln X is normal, with mean μ and standard deviation σ."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        mu, sigma = parameters
        return np.exp(mu + sigma * z)

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        mu, sigma = parameters
        return (np.log(np.maximum(x, 0)) - mu) / sigma

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        mu, sigma = parameters
        return -0.5 * ((np.log(x) - mu) / sigma) ** 2 - np.log(sigma * x * np.sqrt(2 * np.pi))

    def moments(self, *parameters: Any) -> tuple[Any, Any]:
        mu, sigma = parameters
        mean = np.exp(mu + sigma**2 / 2)
        return mean, mean * np.sqrt(np.expm1(sigma**2))


class StudentT(Transform):
    """(X - μ) / σ has Student's t distribution with ν degrees of freedom."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        nu, mu, sigma = self.to_scipy(*parameters)
        return mu + sigma * np.sign(z) * np.abs(special.stdtrit(nu, special.ndtr(-np.minimum(np.abs(z), 30))))

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        nu, mu, sigma = self.to_scipy(*parameters)
        return np.sign(mu - x) * special.ndtri(special.stdtr(nu, -np.abs(x - mu) / sigma))


class Gamma(Transform):
    """F(x) = P(shape, rate x), the regularised incomplete gamma function."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        shape, rate = parameters
        shape, z = np.broadcast_arrays(shape, z)
        tail, upper, standard = special.ndtr(-np.abs(z)), z > 0, np.empty(z.shape)
        standard[upper] = special.gammainccinv(shape[upper], tail[upper])
        standard[~upper] = special.gammaincinv(shape[~upper], tail[~upper])
        return standard / rate

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        shape, rate = parameters
        standard = np.maximum(x, 0) * rate
        below = special.gammainc(shape, standard)
        z = special.ndtri(below)
        if (far := below > 1 - 1e-6).any():
            z = np.where(far, -special.ndtri(special.gammaincc(shape, standard)), z)
        return z

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        """It is written in x over the mean, with Stirling's series, to keep the digits of a very large shape."""
        shape, rate = parameters
        ratio, stirling = x * rate / shape, np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        constant = np.where(shape > 1e4, stirling, shape * np.log(shape) - shape - special.gammaln(shape))
        return constant + shape * (np.log(ratio) - (ratio - 1)) - np.log(x)


class Exponential(Transform):
    """F(x) = 1 - exp(-rate (x - start))."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        rate, start = parameters
        return start - special.log_ndtr(-z) / rate

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        rate, start = parameters
        return -special.ndtri_exp(np.minimum(start - x, 0) * rate)

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        rate, start = parameters
        return np.where(x >= start, (start - x) * rate + np.log(rate), -np.inf)


class Uniform(Transform):
    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        lower, upper = parameters
        return lower + (upper - lower) * special.ndtr(z)

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        lower, upper = parameters
        return special.ndtri(np.clip((x - lower) / (upper - lower), 0, 1))

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        lower, upper = parameters
        return np.where((x >= lower) & (x <= upper), -np.log(upper - lower), -np.inf)


class Beta(Transform):
    """F(x) = I(α, β; (x - start) / (end - start)), the regularised incomplete beta function."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        alpha, beta, start, end = parameters
        upper, tail = z > 0, special.ndtr(-np.minimum(np.abs(z), 12))  # SciPy gives NaN far beyond
        near, far = np.where(upper, beta, alpha), np.where(upper, alpha, beta)
        from_bound = (end - start) * special.betaincinv(near, far, tail)
        return np.where(upper, end - from_bound, start + from_bound)

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        alpha, beta, start, end = parameters
        standard = np.clip((x - start) / (end - start), 0, 1)
        return z_of_tails(special.betainc(alpha, beta, standard), special.betaincc(alpha, beta, standard))

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        alpha, beta, start, end = parameters
        standard = (x - start) / (end - start)
        kernel = special.xlogy(alpha - 1, standard) + special.xlog1py(beta - 1, -standard)
        return kernel - special.betaln(alpha, beta) - np.log(end - start)


class Weibull(Transform):
    """F(x) = 1 - exp(-(x / scale)^shape)."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        return scale * (-special.log_ndtr(-z)) ** (1 / shape)

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        return -special.ndtri_exp(-((np.maximum(x, 0) / scale) ** shape))

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        exponent = np.minimum(shape * np.log(x / scale), 500)
        return exponent - np.exp(exponent) + np.log(shape / x)


class Frechet(Transform):
    """F(x) = exp(-(x / scale)^-shape)."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        return scale * (-special.log_ndtr(z)) ** (-1 / shape)

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        return special.ndtri_exp(-((np.maximum(x, 0) / scale) ** -shape))

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        exponent = np.minimum(-shape * np.log(x / scale), 500)
        return exponent - np.exp(exponent) + np.log(shape / x)

    def moments(self, *parameters: Any) -> tuple[Any, Any]:
        """SciPy gives finite numbers even where the moments do not exist."""
        shape, scale = parameters
        mean = np.where(shape > 1, scale * special.gamma(1 - 1 / shape), np.inf)
        return mean, np.where(shape > 2, mean * weibull_cov(-shape), np.inf)


class Gumbel(Transform):
    """F(x) = exp(-exp(-(x - μ) / scale))."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        mu, scale = parameters
        return mu - scale * np.log(-special.log_ndtr(z))

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        mu, scale = parameters
        return special.ndtri_exp(-np.exp((mu - x) / scale))

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        mu, scale = parameters
        standard = np.maximum((x - mu) / scale, -500)
        return -standard - np.exp(-standard) - np.log(scale)


class GeneralisedExtremeValue(Transform):
    """F(x) = exp(-t), where t = (1 + ξ (x - μ) / σ)^(-1/ξ) (Coles, 2001).

    A positive ξ gives a heavy upper tail, zero gives the Gumbel, and a negative ξ gives an upper bound. SciPy's shape
    has the opposite sign: c = -ξ.
    """

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        mu, sigma, xi = parameters
        return mu - sigma * special.boxcox(-special.log_ndtr(z), -xi)

    @np.errstate(invalid="ignore")
    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        mu, sigma, xi = parameters
        standard = (x - mu) / sigma
        log_t = np.where(xi == 0, -standard, -np.log1p(np.maximum(xi * standard, -1)) / xi)
        return special.ndtri_exp(-np.exp(log_t))


class LogLogistic(Transform):
    """F(x) = 1 / (1 + (x / scale)^-shape)."""

    def from_normal(self, z: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        return scale * np.exp((special.log_ndtr(z) - special.log_ndtr(-z)) / shape)

    def to_normal(self, x: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        return special.ndtri_exp(special.log_expit(shape * np.log(np.maximum(x, 0) / scale)))

    def log_density(self, x: Any, *parameters: Any) -> np.ndarray:
        shape, scale = parameters
        log_odds = shape * np.log(x / scale)
        return special.log_expit(log_odds) + special.log_expit(-log_odds) + np.log(shape / x)
