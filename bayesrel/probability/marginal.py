"""The marginal distribution of one random variable: its quantiles, density and moments, with any truncation."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrel.probability.families import family_named
from bayesrel.probability.transforms import Transform, z_of_tails

_FURTHEST_Z = 30.0
"""`to_normal` is held within this, so that no probability becomes exactly zero."""


class Marginal:
    """A family with either its `mean` and `sd`, or its `parameters` as `families.FAMILIES` lists them.

    These may be arrays that broadcast, such as one entry for each draw of a posterior. `lower` and `upper` truncate the
    distribution to F(x) = (F₀(x) - F₀(lower)) / (F₀(upper) - F₀(lower)), and the other numbers describe F₀. The one
    exception is a beta that is given by its moments, which spans the range from `lower` to `upper`.
    """

    def __init__(
        self,
        family: str,
        mean: Any = None,
        sd: Any = None,
        lower: float = -np.inf,
        upper: float = np.inf,
        parameters: tuple[Any, ...] | None = None,
    ) -> None:
        if parameters is None:
            from_moments = family_named(family).from_moments
            assert from_moments, f"A mean and an sd do not determine a {family} distribution."
            parameters = from_moments(mean, sd, lower, upper) if family == "beta" else from_moments(mean, sd)
        self.family, self.lower, self.upper = family, lower, upper
        self.parameters = tuple(map(np.asarray, parameters))
        self._stated_moments = None if mean is None else (mean, sd)
        start, end = (parameters[2], parameters[3]) if family == "beta" else (-np.inf, np.inf)
        self.truncated = bool(lower > start or upper < end)

    @classmethod
    def lognormal(cls, log_mean: Any, log_sd: Any, lower: float = -np.inf, upper: float = np.inf) -> "Marginal":
        """Make a lognormal from the mean and standard deviation of its logarithm."""
        return cls("lognormal", lower=lower, upper=upper, parameters=(log_mean, log_sd))

    def take(self, index: Any) -> "Marginal":
        """Return the marginal with only these entries of its parameters."""
        return Marginal(self.family, lower=self.lower, upper=self.upper, parameters=_select(self.parameters, index))

    @property
    def _transform(self) -> Transform:
        return family_named(self.family).transform

    @property
    def mean(self) -> Any:
        """The mean before any truncation."""
        return self._untruncated_moments[0]

    @property
    def sd(self) -> Any:
        """The standard deviation before any truncation."""
        return self._untruncated_moments[1]

    @cached_property
    def _untruncated_moments(self) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):  # those of a very wide distribution overflow
            return self._stated_moments or self._transform.moments(*self.parameters)

    def moments(self) -> tuple[Any, Any]:
        """Return the mean and standard deviation after any truncation, by Gauss-Hermite quadrature in z.

        A moment that does not exist is infinite or NaN.
        """
        if not self.truncated:
            return self.mean, self.sd
        nodes, weights = special.roots_hermitenorm(64)
        values = self.from_normal(nodes.reshape(-1, *[1] * np.ndim(self.mean)))
        mean = weights @ values / weights.sum()
        sd = np.sqrt(weights @ (values - mean) ** 2 / weights.sum())
        if np.isfinite(self.support).all():
            return mean, sd
        return np.where(np.isfinite(self.mean), mean, np.inf), np.where(np.isfinite(self.sd), sd, np.inf)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value, over all entries of the parameters."""
        least, greatest = self._transform.support(*self.parameters)
        return max(float(np.min(least)), self.lower), min(float(np.max(greatest)), self.upper)

    @cached_property
    def z_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Φ⁻¹(F₀(lower)) and Φ⁻¹(F₀(upper))."""
        return np.asarray(self._untruncated_z(self.lower)), np.asarray(self._untruncated_z(self.upper))

    def from_normal(self, z: Any, index: Any = ()) -> np.ndarray:
        """Return x = F⁻¹(Φ(z)). `index` picks the entry of the parameters that goes with each z."""
        parameters = _select(self.parameters, index)
        if not self.truncated:
            return self._transform.from_normal(z, *parameters)
        low, high = _select(self.z_bounds, index)
        mass = normal_between(low, high)
        below, above = special.ndtr(low) + mass * special.ndtr(z), special.ndtr(-high) + mass * special.ndtr(-z)
        return np.clip(self._transform.from_normal(z_of_tails(below, above), *parameters), self.lower, self.upper)

    def to_normal(self, x: Any) -> np.ndarray:
        """Return z = Φ⁻¹(F(x)), the inverse of `from_normal`."""
        z = self._untruncated_z(x)
        if self.truncated:
            low, high = self.z_bounds
            z, mass = np.clip(z, low, high), normal_between(low, high)
            z = z_of_tails(normal_between(low, z) / mass, normal_between(z, high) / mass)
        return np.clip(z, -_FURTHEST_Z, _FURTHEST_Z)

    @np.errstate(divide="ignore", over="ignore")
    def _untruncated_z(self, x: Any) -> np.ndarray:
        return self._transform.to_normal(x, *self.parameters)

    def cdf(self, x: Any) -> np.ndarray:
        return special.ndtr(self.to_normal(x))

    def ppf(self, probability: Any) -> np.ndarray:
        return self.from_normal(special.ndtri(probability))

    def log_density(self, x: Any) -> np.ndarray:
        """Return the log density at values that are known to lie within the support. `logpdf` takes any value."""
        return self._transform.log_density(x, *self.parameters) - self._log_mass

    @np.errstate(all="ignore")
    def logpdf(self, x: Any) -> np.ndarray:
        (least, greatest), log_density = self.support, self.log_density(x)
        return np.where((least <= x) & (x <= greatest) & ~np.isnan(log_density), log_density, -np.inf)

    def pdf(self, x: Any) -> np.ndarray:
        return np.exp(self.logpdf(x))

    def log_between(self, low: Any, high: Any) -> np.ndarray:
        """Return the log probability between two values, either of which may be infinite."""
        z = (self._untruncated_z(np.clip(end, self.lower, self.upper)) for end in (low, high))
        return log_normal_between(*z) - self._log_mass

    @property
    def _log_mass(self) -> Any:
        """ln(F₀(upper) - F₀(lower)). It is +∞ where too little is left to compute with, so no value is possible."""
        if not self.truncated:
            return 0.0
        log_mass = log_normal_between(*self.z_bounds)
        return np.where(log_mass > -600, log_mass, np.inf)

    def excess(self, level: Any) -> np.ndarray:
        """Return E[max(X - level, 0)], for a normal, Gumbel, lognormal, log-logistic or gamma that is not truncated."""
        z = self.to_normal(level)
        above = special.ndtr(-z)
        match self.family, self.parameters:
            case "normal", (_, sigma):
                return sigma * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * above)
            case "gumbel", (mu, scale):
                rate = np.exp(np.clip((mu - level) / scale, -500, 500))
                return np.where(rate < 1e-6, scale * above, self.mean - level + scale * special.exp1(rate))
            case "lognormal", (_, sigma):
                share_of_mean = special.ndtr(sigma - z)
            case "loglogistic", (shape, _):
                share_of_mean = special.betainc(1 - 1 / shape, 1 + 1 / shape, above)
            case "gamma", (shape, rate):
                share_of_mean = special.gammaincc(shape + 1, level * rate)
            case _:
                raise NotImplementedError(f"There is no closed form for the excess of a {self.family} variable.")
        return np.maximum(self.mean * share_of_mean - level * above, 0)

    def draw(self, rng: np.random.Generator, count: int | None = None) -> np.ndarray:
        """Draw one value for each entry of the parameters; or `count` values, if the parameters are scalars."""
        shape = np.broadcast(*self.parameters).shape if count is None else count
        match self.family, self.parameters, self.truncated:  # NumPy draws these faster than their quantiles are found
            case "gamma", (alpha, rate), False:
                return rng.gamma(alpha, 1 / rate, shape)
            case "gumbel", (mu, scale), False:
                return rng.gumbel(mu, scale, shape)
        return self.from_normal(rng.standard_normal(shape))


def _select(arrays: tuple[np.ndarray, ...], index: Any) -> tuple[np.ndarray, ...]:
    """Index each array. A scalar holds for every entry."""
    return tuple([array[index] if array.ndim else array[()] for array in arrays])


def normal_between(low: Any, high: Any) -> np.ndarray:
    """Return Φ(high) - Φ(low), without losing digits in either tail."""
    return np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))


@np.errstate(divide="ignore", invalid="ignore")
def log_normal_between(low: Any, high: Any) -> np.ndarray:
    """Return ln(Φ(high) - Φ(low)), without underflow."""
    near, far = special.log_ndtr(np.where(low > 0, -low, high)), special.log_ndtr(np.where(low > 0, -high, low))
    return np.where(low < high, near + np.log(-np.expm1(far - near)), -np.inf)


def z_edges(weights: np.ndarray) -> np.ndarray:
    """Return the values of z, of shape (..., n - 1), that divide a standard normal in proportion to n weights."""
    shares = weights / weights.sum(-1, keepdims=True)
    below, above = np.cumsum(shares, -1)[..., :-1], np.cumsum(shares[..., ::-1], -1)[..., ::-1][..., 1:]
    return z_of_tails(below, above)
