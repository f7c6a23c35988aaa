"""Distributions given by their mean and standard deviation, and their normal scores."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import special

Family = Literal[
    "normal", "lognormal", "gumbel", "weibull", "gamma", "uniform", "beta", "exponential", "frechet", "loglogistic"
]
POSITIVE = "lognormal", "weibull", "gamma", "exponential", "frechet", "loglogistic"
_FURTHEST = 30.0
"""Normal scores are held within this, so that no rate becomes exactly zero."""


@dataclass(frozen=True)
class Marginal:
    """`mean` and `sd` may be arrays, which broadcast.

    A beta lies between `lower` and `upper`. Any other family is truncated there, and `mean` and `sd` are those before
    the cut. `excess` serves only the uncut normal, lognormal, gamma, Gumbel and log-logistic.
    """

    distribution: Family
    mean: Any
    sd: Any
    lower: Any = -np.inf
    upper: Any = np.inf
    exact: tuple[Any, Any] | None = None
    """The `natural` parameters, where they are known. A very wide distribution's moments can overflow."""

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def lognormal(cls, log_mean: Any, log_sd: Any, lower: Any = -np.inf, upper: Any = np.inf) -> "Marginal":
        """From the mean and standard deviation of the logarithm."""
        mean = np.exp(log_mean + log_sd**2 / 2)
        return cls("lognormal", mean, mean * np.sqrt(np.expm1(log_sd**2)), lower, upper, (log_mean, log_sd))

    def take(self, sets: Any) -> "Marginal":
        """With these sets of its parameters."""
        first, scale = self.natural
        return replace(self, mean=self.mean[sets], sd=self.sd[sets], exact=(first[sets], scale[sets]))

    @cached_property
    def natural(self) -> tuple[Any, Any]:
        """A shape or location, and a scale; those of the logarithm for a lognormal; a beta's two shapes."""
        if self.exact:
            return self.exact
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
            case "frechet":
                shape = _frechet_shape(sd / mean)
                return shape, mean / special.gamma(1 - 1 / shape)
            case "loglogistic":
                shape = _loglogistic_shape(sd / mean)
                return shape, mean * np.sinc(1 / shape)
            case "gumbel":
                scale = sd * np.sqrt(6) / np.pi
                return mean - np.euler_gamma * scale, scale
            case "exponential":
                return mean - sd, sd
            case "uniform":
                return mean - np.sqrt(3) * sd, np.sqrt(12) * sd
            case "beta":
                share = (mean - self.lower) / (self.upper - self.lower)
                concentration = (mean - self.lower) * (self.upper - mean) / sd**2 - 1
                return share * concentration, (1 - share) * concentration
            case _:
                return mean, sd

    @property
    def truncated(self) -> bool:
        return self.distribution != "beta" and (self.lower > -np.inf or self.upper < np.inf)

    @property
    def support(self) -> tuple[float, float]:
        """The ends that hold whatever the parameters. An exponential is taken to start at or above zero."""
        return max(self.lower, 0 if self.distribution in POSITIVE else -np.inf), self.upper

    @cached_property
    def cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores that the two bounds have before the cut."""
        return self._uncut_score(self.lower), self._uncut_score(self.upper)

    def from_normal(self, score: Any, sets: Any = ()) -> np.ndarray:
        """The value with the same cumulative probability as a standard normal one. `sets` indexes the parameters."""
        if not self.truncated:
            return self._uncut_value(score, sets)
        low, high = (np.asarray(cut)[sets] for cut in self.cuts)
        kept = normal_between(low, high)
        below, above = special.ndtr(low) + kept * special.ndtr(score), special.ndtr(-high) + kept * special.ndtr(-score)
        return np.clip(self._uncut_value(_score_of_tails(below, above), sets), self.lower, self.upper)

    def to_normal(self, value: Any) -> np.ndarray:
        """The inverse of `from_normal`."""
        score = self._uncut_score(value)
        if self.truncated:
            low, high = self.cuts
            score, kept = np.clip(score, low, high), normal_between(low, high)
            score = _score_of_tails(normal_between(low, score) / kept, normal_between(score, high) / kept)
        return np.clip(score, -_FURTHEST, _FURTHEST)

    def moments(self) -> tuple[Any, Any]:
        """The mean and standard deviation after any cut."""
        if not self.truncated:
            return self.mean, self.sd
        nodes, weights = special.roots_hermitenorm(64)
        values, weights = self.from_normal(nodes[:, None]), weights / weights.sum()
        mean = weights @ values
        return mean, np.sqrt(weights @ (values - mean) ** 2)

    def _uncut_value(self, score: Any, sets: Any) -> np.ndarray:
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
            case "frechet":
                return scale * (-special.log_ndtr(score)) ** (-1 / first)
            case "loglogistic":
                return scale * np.exp((special.log_ndtr(score) - special.log_ndtr(-score)) / first)
            case "gumbel":
                return first - scale * np.log(-special.log_ndtr(score))
            case "exponential":
                return first - scale * special.log_ndtr(-score)
            case "uniform":
                return first + scale * special.ndtr(score)
            case "beta":
                upper, tail = score > 0, special.ndtr(-np.minimum(np.abs(score), 12))  # SciPy gives NaN far beyond
                near, far = np.where(upper, scale, first), np.where(upper, first, scale)
                from_bound = (self.upper - self.lower) * special.betaincinv(near, far, tail)
                return np.where(upper, self.upper - from_bound, self.lower + from_bound)
            case _:
                return first + scale * score

    @np.errstate(divide="ignore", over="ignore")
    def _uncut_score(self, value: Any) -> np.ndarray:
        first, scale = self.natural
        match self.distribution:
            case "lognormal":
                return (np.log(np.maximum(value, 0)) - first) / scale
            case "gamma":
                standard = np.maximum(value, 0) / scale
                below = special.gammainc(first, standard)
                score = special.ndtri(below)
                if (far := below > 1 - 1e-6).any():
                    score = np.where(far, -special.ndtri(special.gammaincc(first, standard)), score)
                return score
            case "weibull":
                return -special.ndtri_exp(-((np.maximum(value, 0) / scale) ** first))
            case "frechet":
                return special.ndtri_exp(-((np.maximum(value, 0) / scale) ** -first))
            case "loglogistic":
                return special.ndtri_exp(special.log_expit(first * np.log(np.maximum(value, 0) / scale)))
            case "gumbel":
                return special.ndtri_exp(-np.exp((first - value) / scale))
            case "exponential":
                return -special.ndtri_exp(np.minimum(first - value, 0) / scale)
            case "uniform":
                return special.ndtri(np.clip((value - first) / scale, 0, 1))
            case "beta":
                share = np.clip((value - self.lower) / (self.upper - self.lower), 0, 1)
                return _score_of_tails(special.betainc(first, scale, share), special.betainc(scale, first, 1 - share))
            case _:
                return (value - first) / scale

    def log_density(self, value: Any) -> np.ndarray:
        """At values between `lower` and `upper`."""
        return self._uncut_log_density(value) - self._log_kept

    def log_between(self, low: Any, high: Any) -> np.ndarray:
        """The logarithm of the probability between two values, either of which may be infinite."""
        scores = (self._uncut_score(np.clip(end, self.lower, self.upper)) for end in (low, high))
        return log_normal_between(*scores) - self._log_kept

    @property
    def _log_kept(self) -> Any:
        """Infinite where the cuts leave too little to compute with, so that every value is then impossible."""
        kept = log_normal_between(*self.cuts) if self.truncated else 0.0
        return np.where(kept > -600, kept, np.inf)

    def _uncut_log_density(self, value: Any) -> np.ndarray:
        first, scale = self.natural
        match self.distribution:
            case "gamma":
                return _gamma_log_density(value / (first * scale), first) - np.log(first * scale)
            case "gumbel":
                standard = np.maximum((value - first) / scale, -500)
                return -standard - np.exp(-standard) - np.log(scale)
            case "weibull" | "frechet":
                log_rate = first * np.log(value / scale) * (1 if self.distribution == "weibull" else -1)
                return np.minimum(log_rate, 500) - np.exp(np.minimum(log_rate, 500)) + np.log(first / value)
            case "loglogistic":
                log_odds = first * np.log(value / scale)
                return special.log_expit(log_odds) + special.log_expit(-log_odds) + np.log(first / value)
            case "exponential":
                return np.where(value >= first, (first - value) / scale - np.log(scale), -np.inf)
            case "uniform":
                return np.where((value >= first) & (value <= first + scale), -np.log(scale), -np.inf)
            case "beta":
                share = (value - self.lower) / (self.upper - self.lower)
                kernel = special.xlogy(first - 1, share) + special.xlog1py(scale - 1, -share)
                return kernel - special.betaln(first, scale) - np.log(self.upper - self.lower)
            case _:
                normal, slope = (np.log(value), value) if self.distribution == "lognormal" else (value, 1)
                return -0.5 * ((normal - first) / scale) ** 2 - np.log(scale * slope * np.sqrt(2 * np.pi))

    def excess(self, level: Any) -> np.ndarray:
        """The mean of the amount above the level, counting zero where it is below."""
        (first, scale), score = self.natural, self.to_normal(level)
        above = special.ndtr(-score)
        match self.distribution:
            case "normal":
                return self.sd * (np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) - score * above)
            case "gumbel":
                rate = np.exp(np.clip((first - level) / scale, -500, 500))
                return np.where(rate < 1e-6, scale * above, self.mean - level + scale * special.exp1(rate))
            case "lognormal":
                share_of_mean = special.ndtr(scale - score)
            case "loglogistic":
                share_of_mean = special.betainc(1 - 1 / first, 1 + 1 / first, above)
            case _:
                share_of_mean = special.gammaincc(first + 1, level / scale)
        return np.maximum(self.mean * share_of_mean - level * above, 0)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        if self.distribution in ("normal", "lognormal", "gamma", "gumbel") and not self.truncated:
            return getattr(rng, self.distribution)(*self.natural)
        return self.from_normal(rng.standard_normal(np.broadcast(self.mean, self.sd).shape))


def normal_between(low: Any, high: Any) -> np.ndarray:
    """The standard normal probability between two scores, which keeps its digits in either tail."""
    return np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))


@np.errstate(divide="ignore", invalid="ignore")
def log_normal_between(low: Any, high: Any) -> np.ndarray:
    """The logarithm of `normal_between`, which does not underflow."""
    near, far = special.log_ndtr(np.where(low > 0, -low, high)), special.log_ndtr(np.where(low > 0, -high, low))
    return np.where(low < high, near + np.log(-np.expm1(far - near)), -np.inf)


def score_edges(weights: np.ndarray) -> np.ndarray:
    """The normal scores that divide the line in these proportions, along the last axis."""
    shares = weights / weights.sum(-1, keepdims=True)
    below, above = np.cumsum(shares, -1)[..., :-1], np.cumsum(shares[..., ::-1], -1)[..., ::-1][..., 1:]
    return _score_of_tails(below, above)


def _gamma_log_density(ratio: Any, shape: Any) -> np.ndarray:
    """Of a gamma variable over its mean. Stirling's series keeps the digits of a very large shape."""
    stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
    constant = np.where(shape > 1e4, stirling, shape * np.log(shape) - shape - special.gammaln(shape))
    return constant + shape * (np.log(ratio) - (ratio - 1)) - np.log(ratio)


def _score_of_tails(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """From the smaller of the two probabilities, which has the more digits."""
    return np.sign(above - below) * special.ndtri(np.minimum(below, above))


def weibull_cov(shape: Any) -> Any:
    """A Weibull's coefficient of variation; and a Fréchet's, given the negative of its shape."""
    return np.sqrt(np.expm1(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)))


def _weibull_shape(cov: Any) -> Any:
    """By Newton's method on the logarithms, in which the relation is nearly a straight line."""
    shape = cov**-1.086
    for _ in range(12):
        reached = weibull_cov(shape)
        slope = (special.digamma(1 + 1 / shape) - special.digamma(1 + 2 / shape)) / shape * (1 + reached**-2)
        shape = shape * np.exp((np.log(cov / reached) / slope).clip(-1, 1))
    return shape


def _frechet_shape(cov: Any) -> Any:
    """By bisection on its reciprocal, which is below one half where the variance is finite."""
    tail_index = np.full(np.shape(cov), 0.25)
    for step in 0.5 ** np.arange(3, 50):
        tail_index = tail_index + step * np.where(weibull_cov(-1 / tail_index) < cov, 1, -1)
    return 1 / tail_index


def _loglogistic_shape(cov: Any) -> Any:
    """With b = π / shape, tan(b) / b = 1 + cov². Newton's method falls to that root from above."""
    ratio, angle = 1 + cov**2, np.minimum(np.sqrt(3) * cov, np.pi / 2)
    for _ in range(6):
        angle = angle - (angle - np.arctan(ratio * angle)) / (1 - ratio / (1 + (ratio * angle) ** 2))
    return np.pi / angle
