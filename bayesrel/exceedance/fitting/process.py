"""The demand along a line, as a random process.

    demand = F⁻¹(Φ(short + long + noise))

The normal score is the sum of two Ornstein-Uhlenbeck processes and of white noise, whose variances add up to 1. F is
the family's distribution. In a lens it has a larger mean and spread, but the demand is never lower than it would be
outside. Lenses come and go as a two-state Markov process, whatever the score.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import special

from bayesrel.exceedance.settings import Distribution
from bayesrel.probability.marginal import Marginal

FAMILIES: tuple[Distribution, ...] = "normal", "gamma", "gumbel", "lognormal", "loglogistic"
"""From the lightest upper tail to the heaviest."""

FAMILY_ODDS = 1, 1, 1, 1, 0.05
"""Before the records. A power law needs evidence, since even a small chance of it would decide a large capacity."""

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
"""What stands for each parameter that a model lacks: no noise, no long scale and no lenses."""


@dataclass(frozen=True)
class Process:
    """The fields are arrays of one shape, such as (draw, zone). Arguments broadcast against them."""

    family: np.ndarray
    """Places in `FAMILIES`."""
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
    def of(cls, values: Mapping[str, Any]) -> "Process":
        arrays = np.broadcast_arrays(*({**ONE_SCALE, **values}[own.name] for own in fields(cls)))
        return cls(*(np.array(array, float) for array in arrays))

    def __getitem__(self, index: Any) -> "Process":
        return Process(*(getattr(self, own.name)[index] for own in fields(self)))

    def __len__(self) -> int:
        return len(self.mean)

    def as_table(self) -> np.ndarray:
        """With the fields along a last axis."""
        return np.stack([getattr(self, own.name) for own in fields(self)], axis=-1)

    def dynamics(self) -> np.ndarray:
        """For the kernels, along a first axis: the variance and length of the short scale, the same of the long scale,
        the variance of the noise, the lenses' share, and the distance over which the lens state is forgotten."""
        local = 1 - self.long_share
        short, noise = local * (1 - self.noise_share), local * self.noise_share
        lenses = self.lens_share, self.lens_length * (1 - self.lens_share)
        return np.array([short, self.correlation_length, self.long_share, self.long_length, noise, *lenses])

    def _by_family(
        self, function: Callable[[Marginal, np.ndarray], np.ndarray], argument: Any, in_lens: bool
    ) -> np.ndarray:
        """Any axes that the argument has beyond the fields' own come first."""
        argument, factor = np.broadcast_arrays(argument, self.mean)[0], 1 + self.lens_rise * in_lens
        mean, sd, result = factor * self.mean, factor * self.sd * self.lens_spread**in_lens, np.empty(argument.shape)
        for place, family in enumerate(FAMILIES):
            if (own := self.family == place).any():
                result[..., own] = function(Marginal(family, mean[own], sd[own]), argument[..., own])
        return result

    def _by_state(self, function: Callable[[Marginal, np.ndarray], np.ndarray], argument: Any) -> np.ndarray:
        """Outside a lens and inside one, along a first axis."""
        outside = self._by_family(function, argument, False)
        return np.array([outside, self._by_family(function, argument, True) if self.lens_share.any() else outside])

    @property
    def states(self) -> np.ndarray:
        """The chances of being outside a lens and inside one."""
        return np.array([1 - self.lens_share, self.lens_share])

    def scores(self, level: Any) -> np.ndarray:
        """The normal scores at which the demand reaches a level, outside a lens and inside one, along a first axis."""
        return np.minimum.accumulate(self._by_state(Marginal.to_normal, level))

    def value(self, score: np.ndarray, in_lens: Any) -> np.ndarray:
        outside, inside = self._by_state(Marginal.from_normal, score)
        return np.where(in_lens, np.maximum(outside, inside), outside)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One demand from each."""
        return self.value(rng.standard_normal(self.mean.shape), rng.random(self.mean.shape) < self.lens_share)

    def chance_above(self, level: Any) -> np.ndarray:
        outside, inside = special.ndtr(-self.scores(level))
        return outside + self.lens_share * (inside - outside)

    def overload(self, level: Any) -> np.ndarray:
        """The mean of max(demand / level - 1, 0), outside a lens and inside one.

        In a lens it is a little too low for levels so low that the demand outside decides whether they are passed.
        """
        return np.maximum.accumulate(self._by_state(Marginal.excess, level)) / level

    @np.errstate(all="ignore")
    def log_density(self, demand: Any) -> np.ndarray:
        outside, inside = np.fmax(self._by_state(Marginal.log_density, demand), -np.inf)
        inside = np.where(np.equal(*self.scores(demand)), outside, inside)
        return np.logaddexp(outside + np.log1p(-self.lens_share), inside + np.log(self.lens_share))

    def switching(self, level: Any, ring: float) -> tuple[np.ndarray, np.ndarray]:
        """The rates, in unit length, at which exceedances begin and end.

        They are the chance that one ring is below the level and the next above it, over the chance of each state.
        """
        outside, inside = self.scores(level)
        short, short_length, long, long_length, noise, share, lens_memory = self.dynamics()
        fall = noise - short * np.expm1(-ring / short_length) - long * np.expm1(-ring / long_length)
        changes = -share * (1 - share) * np.expm1(-ring / lens_memory)
        slope = np.sqrt(fall / (2 - fall))
        crossings = 2 * (1 - share - changes) * special.owens_t(outside, slope)
        if share.any():
            crossings += 2 * (share - changes) * special.owens_t(inside, slope)
            crossings += changes * _on_opposite_sides(outside, inside, 1 - fall)
        below, above = (
            (1 - share) * special.ndtr(way * outside) + share * special.ndtr(way * inside) for way in (1, -1)
        )
        return crossings / ring / below, crossings / ring / above


def _on_opposite_sides(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """P(X ≤ first, Y > second) + P(X > first, Y ≤ second) for standard normals, by Owen's T (Owen 1956)."""
    first, second = (np.where(score == 0, 1e-12, score) for score in (first, second))
    spread = np.sqrt(np.maximum((1 - correlation) * (1 + correlation), 1e-30))
    return (
        2 * special.owens_t(first, (second - correlation * first) / (first * spread))
        + 2 * special.owens_t(second, (first - correlation * second) / (second * spread))
        + (first * second < 0)
    ).clip(0, 1)
