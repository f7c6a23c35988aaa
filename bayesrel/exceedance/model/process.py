"""The demand along a line, as a translation process (a Gaussian copula) with a Markov-switching marginal.

    demand = F⁻¹(Φ(z)),    z = short + long + noise

`short` and `long` are Ornstein-Uhlenbeck processes with a short and a long correlation length, and `noise` is white.
Their variances add up to 1, so z is standard normal. F is the distribution function of the demand's family.

Lenses of other ground come and go as a two-state Markov process, independently of z. In a lens, F has a larger mean
and spread, and the demand is never lower than it would be outside. The regime is 0 outside a lens and 1 inside one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.exceedance.settings import Family
from bayesrel.probability.marginal import Marginal

FAMILIES: tuple[Family, ...] = "normal", "gamma", "gumbel", "lognormal", "loglogistic"
"""In order from the lightest upper tail to the heaviest."""

ONE_SCALE = {
    "correlation_length": 1.0,
    "noise_share": 0.0,
    "long_share": 0.0,
    "long_length": 1.0,
    "lens_share": 0.0,
    "lens_length": 1.0,
    "lens_rise": 0.0,
    "lens_spread": 1.0,
}
"""The value of each parameter that a model lacks. These give no noise, no long scale and no lenses."""


class Dynamics(NamedTuple):
    """The parameters of z and of the regime, as the compiled kernels take them. Each is an array, usually by draw."""

    short_variance: np.ndarray
    short_length: np.ndarray
    long_variance: np.ndarray
    long_length: np.ndarray
    noise_variance: np.ndarray
    lens_share: np.ndarray
    regime_length: np.ndarray
    """The correlation length of the regime."""


@dataclass(frozen=True)
class DemandProcess:
    """The process under many sets of parameters.

    The fields are arrays of one shape, such as (draw, zone), and the methods' arguments broadcast against them.
    docs/exceedance.md gives the meaning of each parameter.
    """

    family: np.ndarray
    """Indices into `FAMILIES`."""
    mean: np.ndarray
    sd: np.ndarray
    correlation_length: np.ndarray
    noise_share: np.ndarray
    long_share: np.ndarray
    long_length: np.ndarray
    lens_share: np.ndarray
    lens_length: np.ndarray
    lens_rise: np.ndarray
    lens_spread: np.ndarray

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "DemandProcess":
        """Make a process from parameters by name. Those that are not given are taken from `ONE_SCALE`."""
        values = {**ONE_SCALE, **values}
        arrays = np.broadcast_arrays(*(values[field.name] for field in fields(cls)))
        return cls(*(np.array(array, float) for array in arrays))

    def __getitem__(self, index: Any) -> "DemandProcess":
        return DemandProcess(*(getattr(self, field.name)[index] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.mean)

    def as_table(self) -> np.ndarray:
        """Return the parameters as one array, of shape (..., parameter)."""
        return np.stack([getattr(self, field.name) for field in fields(self)], axis=-1)

    def dynamics(self) -> Dynamics:
        local_variance = 1 - self.long_share
        return Dynamics(
            short_variance=local_variance * (1 - self.noise_share),
            short_length=self.correlation_length.copy(),  # a copy is contiguous, so each kernel is compiled only once
            long_variance=self.long_share.copy(),
            long_length=self.long_length.copy(),
            noise_variance=local_variance * self.noise_share,
            lens_share=self.lens_share.copy(),
            regime_length=self.lens_length * (1 - self.lens_share),
        )

    @property
    def regime_probabilities(self) -> np.ndarray:
        """The stationary probabilities of being outside and inside a lens, of shape (regime, ...)."""
        return np.array([1 - self.lens_share, self.lens_share])

    def to_normal(self, level: Any) -> np.ndarray:
        """Return the z at which the demand reaches a level, of shape (regime, ...)."""
        return np.minimum.accumulate(self._by_regime(Marginal.to_normal, level))

    def from_normal(self, z: np.ndarray, in_lens: Any) -> np.ndarray:
        """Return the demand at a value of z, outside or inside a lens."""
        outside, inside = self._by_regime(Marginal.from_normal, z)
        return np.where(in_lens, np.maximum(outside, inside), outside)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one demand for each set of parameters."""
        return self.from_normal(rng.standard_normal(self.mean.shape), rng.random(self.mean.shape) < self.lens_share)

    def probability_above(self, level: Any) -> np.ndarray:
        """Return P(demand > level) at any one point."""
        outside, inside = special.ndtr(-self.to_normal(level))
        return outside + self.lens_share * (inside - outside)

    def overload(self, level: Any) -> np.ndarray:
        """Return E[max(demand / level - 1, 0)], of shape (regime, ...).

        It is a little too low in a lens, at levels so low that the demand outside decides whether they are exceeded.
        """
        return np.maximum.accumulate(self._by_regime(Marginal.excess, level)) / level

    @np.errstate(all="ignore")
    def log_density(self, demand: Any) -> np.ndarray:
        """Return the log density of the demand at any one point."""
        outside, inside = np.fmax(self._by_regime(Marginal.log_density, demand), -np.inf)
        inside = np.where(np.equal(*self.to_normal(demand)), outside, inside)
        return np.logaddexp(outside + np.log1p(-self.lens_share), inside + np.log(self.lens_share))

    def transition_rates(self, level: Any, ring_length: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates per unit length at which exceedances of a level begin and end.

        Each is the probability of an up-crossing from one ring to the next, divided by the ring's length and by the
        probability of being below or above the level. Within one regime, an up-crossing has the probability
        2 T(z, √((1 - ρ) / (1 + ρ))), where T is Owen's function and ρ is the correlation of neighbouring rings.
        """
        z_outside, z_inside = self.to_normal(level)
        dynamics, share = self.dynamics(), self.lens_share
        decorrelation = (  # 1 - ρ
            dynamics.noise_variance
            - dynamics.short_variance * np.expm1(-ring_length / dynamics.short_length)
            - dynamics.long_variance * np.expm1(-ring_length / dynamics.long_length)
        )
        p_entering = -share * (1 - share) * np.expm1(-ring_length / dynamics.regime_length)
        tangent = np.sqrt(decorrelation / (2 - decorrelation))
        p_crossing = 2 * (1 - share - p_entering) * special.owens_t(z_outside, tangent)
        if share.any():
            p_crossing += 2 * (share - p_entering) * special.owens_t(z_inside, tangent)
            p_crossing += p_entering * _p_opposite_sides(z_outside, z_inside, 1 - decorrelation)
        p_below = (1 - share) * special.ndtr(z_outside) + share * special.ndtr(z_inside)
        p_above = (1 - share) * special.ndtr(-z_outside) + share * special.ndtr(-z_inside)
        return p_crossing / ring_length / p_below, p_crossing / ring_length / p_above

    def _by_regime(self, method: Callable[[Marginal, np.ndarray], np.ndarray], argument: Any) -> np.ndarray:
        """Apply a method of the marginal distribution in both regimes, giving an array of shape (regime, ...)."""
        outside = self._by_family(method, argument, self.mean, self.sd)
        if not self.lens_share.any():
            return np.array([outside, outside])
        rise = 1 + self.lens_rise
        inside = self._by_family(method, argument, rise * self.mean, rise * self.sd * self.lens_spread)
        return np.array([outside, inside])

    def _by_family(
        self, method: Callable[[Marginal, np.ndarray], np.ndarray], argument: Any, mean: np.ndarray, sd: np.ndarray
    ) -> np.ndarray:
        """Apply the method under each set of parameters' family. Any further axes of the argument must come first."""
        argument = np.broadcast_arrays(argument, mean)[0]
        result = np.empty(argument.shape)
        for index, family in enumerate(FAMILIES):
            if (chosen := self.family == index).any():
                result[..., chosen] = method(Marginal(family, mean[chosen], sd[chosen]), argument[..., chosen])
        return result


def _p_opposite_sides(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return P(X ≤ first, Y > second) + P(X > first, Y ≤ second) for correlated standard normals (Owen 1956)."""
    first, second = (np.where(z == 0, 1e-12, z) for z in (first, second))
    conditional_sd = np.sqrt(np.maximum((1 - correlation) * (1 + correlation), 1e-30))
    return (
        2 * special.owens_t(first, (second - correlation * first) / (first * conditional_sd))
        + 2 * special.owens_t(second, (first - correlation * second) / (second * conditional_sd))
        + (first * second < 0)
    ).clip(0, 1)
