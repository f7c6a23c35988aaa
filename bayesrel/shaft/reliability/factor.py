"""The model factor N of a mode, in the forms that the integration over it needs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.probability.marginal import Marginal
from bayesrel.probability.summaries import evenly
from bayesrel.shaft.members.histogram import STEP

type Components = tuple[np.ndarray, np.ndarray, np.ndarray]
"""By set of parameters: the mean of ln N, and its standard deviations within and between sites."""
REACH = 1000
"""The tables hold the chance that N·S/R exceeds 1, with ln(S/R) at so many steps of the grid on each side of zero."""
_SETS, _CLASSES = 400, 60
_SCORES = np.linspace(-30, 30, 301)
_WIDEST, _RAREST = 20.0, 1e-11
"""A wider ln N is even odds for any member; and a class that is rarer than this is left out."""


class Mixture(NamedTuple):
    """A predictive distribution, as sets of parameters and their probabilities."""

    law: Marginal
    shares: np.ndarray

    @classmethod
    def lognormal(cls, log_mean: np.ndarray, log_sd: np.ndarray, weights: np.ndarray) -> "Mixture":
        """The nodes of a posterior, gathered into classes of like spread. Each keeps its mean and variance of ln N."""
        kept = weights > _RAREST / weights.size
        log_mean, log_sd, weights = log_mean[kept], log_sd[kept], weights[kept]
        sizes = np.log(log_sd.clip(STEP / 10, _WIDEST))
        classes = np.digitize(sizes, np.linspace(sizes.min(), sizes.max(), _CLASSES + 1)[1:-1])
        shares = np.bincount(classes, weights)
        mean = np.bincount(classes, weights * log_mean) / shares.clip(1e-300)
        variance = np.bincount(classes, weights * ((log_mean - mean[classes]) ** 2 + log_sd**2)) / shares.clip(1e-300)
        used = shares > _RAREST
        law = Marginal.lognormal(mean[used].clip(-_WIDEST, _WIDEST), np.sqrt(variance[used]).clip(max=_WIDEST))
        return cls(law, shares[used] / shares[used].sum())

    def exceedance(self) -> np.ndarray:
        return self.shares @ _exceedance(self.law)


@dataclass(frozen=True, eq=False)
class ModelFactor:
    """At a new site."""

    whole: Mixture
    own: Mixture
    """The part that differs from member to member: all of it, unless records tell the site's part."""
    thinned: Marginal
    """For some draws of the posterior, which give the intervals; or one set, if it is stated."""
    site: Mixture | None = None
    """The bias that a site's members share."""

    @classmethod
    def stated(cls, law: Marginal) -> "ModelFactor":
        return cls(Mixture(law, np.ones(1)), Mixture(law, np.ones(1)), law)

    @classmethod
    def fitted(cls, nodes: Components, weights: np.ndarray, draws: Components) -> "ModelFactor":
        (log_bias, within, between), chosen = nodes, evenly(len(draws[0]), min(_SETS, len(draws[0])))
        return cls(
            Mixture.lognormal(log_bias, np.hypot(within, between), weights),
            Mixture.lognormal(np.zeros_like(within), within, weights),
            Marginal.lognormal(
                draws[0][chosen].clip(-_WIDEST, _WIDEST), np.hypot(*draws[1:])[chosen].clip(max=_WIDEST)
            ),
            Mixture.lognormal(log_bias, between, weights),
        )

    @cached_property
    def exceedance(self) -> np.ndarray:
        return self.whole.exceedance()

    @cached_property
    def own_exceedance(self) -> np.ndarray:
        return self.own.exceedance()

    @cached_property
    def biases(self) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature over the site's bias: its places on the grid, and their chances.

        The places are evenly spaced near the middle, and spread out along the heavy tails that few sites leave.
        """
        if self.site is None:
            return np.zeros(1, int), np.ones(1)
        (mean, sd), shares = self.site.law.natural, self.site.shares
        typical = max(_weighted_median(sd, shares), STEP)
        spacing = np.clip(_weighted_median(self.own.law.natural[1], self.own.shares), 0.15 * typical, 0.6 * typical)
        steps = np.arange(-200, 201) * spacing / (4 * typical)
        places = np.unique(
            np.rint((shares @ mean + 4 * typical * np.sinh(steps)).clip(-REACH * STEP, REACH * STEP) / STEP)
        )
        spread = np.maximum(sd, spacing / 2)  # or a narrow class would fall between the places
        logs = np.log(np.gradient(places))[:, None] - ((STEP * places[:, None] - mean) / spread) ** 2 / 2
        chances = special.softmax(logs, axis=0) @ shares
        return places[chances > _RAREST].astype(int), chances[chances > _RAREST]

    @property
    def scatter(self) -> float:
        """The standard deviation of ln N, as its upper tail has it."""
        middle, high = (_weighted_median(self.whole.law.from_normal(score), self.whole.shares) for score in (0.0, 2.5))
        return float(np.log(high / middle) / 2.5)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def most_draws(factors: dict[str, ModelFactor]) -> int:
    return max(len(factor.thinned.mean) for factor in factors.values())


@lru_cache(maxsize=8)
def exceedance_by_draw(factor: ModelFactor) -> np.ndarray:
    """For the thinned draws. It is kept apart from the factor, which is sent to a cluster with every job."""
    return _exceedance(factor.thinned)


def _exceedance(law: Marginal) -> np.ndarray:
    """By set and place. Normal scores are interpolated, so any family is served."""
    logs = np.log(law.from_normal(_SCORES[:, None]).clip(1e-300)).T
    needed = -STEP * np.arange(-REACH, REACH + 1)
    return special.ndtr([-np.interp(needed, own, _SCORES) for own in logs])
