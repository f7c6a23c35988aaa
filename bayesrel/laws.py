"""Distributions given by their mean and standard deviation, and their normal scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import special

Family = Literal["normal", "lognormal", "gumbel", "weibull", "gamma", "uniform"]
POSITIVE = "lognormal", "weibull", "gamma"
_FURTHEST = 30.0
"""Normal scores are held within this, so that no rate becomes exactly zero."""


@dataclass(frozen=True)
class Law:
    """`mean` and `sd` may be arrays, which broadcast. Beyond `value`, only normal, lognormal and gamma are served."""

    distribution: Family
    mean: Any
    sd: Any

    @cached_property
    def natural(self) -> tuple[Any, Any]:
        """The shape and scale of a gamma or Weibull; the location and scale of the others, or of the logarithm."""
        mean, sd = self.mean, self.sd
        match self.distribution:
            case "lognormal":
                variance = np.log1p((sd / mean) ** 2)
                return np.log(mean) - variance / 2, np.sqrt(variance)
            case "gamma":
                return (mean / sd) ** 2, sd**2 / mean
            case "weibull":
                shape = _weibull_shape(sd / mean)
                return shape, mean / special.gamma(1 + 1 / shape)
            case "gumbel":
                scale = sd * np.sqrt(6) / np.pi
                return mean - np.euler_gamma * scale, scale
            case "uniform":
                return mean - np.sqrt(3) * sd, np.sqrt(12) * sd
            case _:
                return mean, sd

    def value(self, score: Any, sets: Any = ()) -> np.ndarray:
        """The value with the same cumulative probability as a standard normal one. `sets` indexes the parameters."""
        first, scale = (np.asarray(parameter)[sets] for parameter in self.natural)
        match self.distribution:
            case "lognormal":
                return np.exp(first + scale * score)
            case "gamma":
                shape, score = np.broadcast_arrays(first, score)
                tail, upper, standard = special.ndtr(-np.abs(score)), score > 0, np.empty(score.shape)
                standard[upper] = special.gammainccinv(shape[upper], tail[upper])
                standard[~upper] = special.gammaincinv(shape[~upper], tail[~upper])
                return scale * standard
            case "weibull":
                return scale * (-special.log_ndtr(-score)) ** (1 / first)
            case "gumbel":
                return first - scale * np.log(-special.log_ndtr(score))
            case "uniform":
                return first + scale * special.ndtr(score)
            case _:
                return first + scale * score

    def score(self, value: Any) -> np.ndarray:
        """The inverse of `value`."""
        first, scale = self.natural
        if self.distribution == "gamma":
            below = special.gammainc(first, value / scale)
            score = special.ndtri(below)
            if (far := below > 1 - 1e-6).any():
                score = np.where(far, -special.ndtri(special.gammaincc(first, value / scale)), score)
        else:
            score = ((np.log(value) if self.distribution == "lognormal" else value) - first) / scale
        return np.clip(score, -_FURTHEST, _FURTHEST)

    def log_density(self, value: Any) -> np.ndarray:
        first, scale = self.natural
        if self.distribution == "gamma":
            return first * np.log(value / scale) - value / scale - special.gammaln(first) - np.log(value)
        normal, slope = (np.log(value), value) if self.distribution == "lognormal" else (value, 1)
        return -0.5 * ((normal - first) / scale) ** 2 - np.log(scale * slope * np.sqrt(2 * np.pi))

    def excess(self, level: Any) -> np.ndarray:
        """The mean of the amount above the level, counting zero where it is below."""
        (first, scale), score = self.natural, self.score(level)
        if self.distribution == "normal":
            return self.sd * (np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) - score * special.ndtr(-score))
        if self.distribution == "lognormal":
            beyond = special.ndtr(scale - score)
        else:
            beyond = special.gammaincc(first + 1, level / scale)
        return np.maximum(self.mean * beyond - level * special.ndtr(-score), 0)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return getattr(rng, self.distribution)(*self.natural)


def weibull_cov(shape: Any) -> Any:
    """A Weibull's coefficient of variation."""
    return np.sqrt(np.expm1(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)))


def _weibull_shape(cov: Any) -> Any:
    """By Newton's method on the logarithms, in which the relation is nearly a straight line."""
    shape = cov**-1.086
    for _ in range(12):
        found = weibull_cov(shape)
        slope = (special.digamma(1 + 1 / shape) - special.digamma(1 + 2 / shape)) / shape * (1 + found**-2)
        shape = shape * np.exp((np.log(cov / found) / slope).clip(-1, 1))
    return shape
