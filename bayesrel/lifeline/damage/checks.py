"""Whether the damage model reproduces its records."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesrel.inference.pointwise import Pointwise

type Draws = dict[str, np.ndarray]


@dataclass(frozen=True)
class BreakCheck:
    observed: np.ndarray
    means: np.ndarray
    counts: np.ndarray
    """The expected and the simulated breaks, by draw and record."""

    @cached_property
    def _scatters(self) -> list[np.ndarray]:
        return [np.mean((np.sqrt(own) - np.sqrt(self.means)) ** 2, axis=1) for own in (self.observed, self.counts)]

    @property
    def scatter_ratio(self) -> float:
        recorded, simulated = self._scatters
        return float(np.mean(recorded / simulated))

    @property
    def p_as_scattered(self) -> float:
        recorded, simulated = self._scatters
        return float(np.mean(simulated >= recorded))

    @property
    def is_overdispersed(self) -> bool:
        """Whether either of two posterior predictive checks rejects the Poisson, at a level of 5 % for the pair.

        That of the square roots weighs all rows alike. The other uses the score for the negative binomial's extra
        variance, Σ (y - μ)² - y, which weighs most the long rows that decide the rates.
        """
        recorded, simulated = (np.sum((y - self.means) ** 2 - y, axis=1) for y in (self.observed, self.counts))
        return min(self.p_as_scattered, float(np.mean(simulated >= recorded))) < 0.025

    def warnings(self, *, poisson: bool) -> list[str]:
        if self.p_as_scattered >= 0.01 or self.scatter_ratio <= 1.2:
            return []
        cure = 'Set damage.distribution = "negative_binomial".' if poisson else "Add a factor."
        return [f"The counts of breaks scatter more than the model allows, so its intervals are too narrow. {cure}"]

    def one_by_one(self, draws: Draws) -> Pointwise:
        """Each count is taken given its earthquake's or district's effect, as that was drawn for `means`."""
        if "dispersion" in draws:
            shape = draws["dispersion"][:, None] ** -2
            logs = stats.nbinom.logpmf(self.observed, shape, shape / (shape + self.means))
        else:
            logs = stats.poisson.logpmf(self.observed, self.means)
        return Pointwise("breaks", self.observed.astype(int), self.counts, logs)


def restoration_days(draws: Draws, rates: np.ndarray) -> Any:
    """Their frozen SciPy distribution, by draw and rate of breaks."""
    days, exponent, sd = (draws[f"restoration_{name}"][:, None] for name in ("days", "exponent", "sd"))
    return stats.lognorm(sd.clip(1e-12), scale=days * rates**exponent)


def restorations_one_by_one(records: pd.DataFrame, draws: Draws, rng: np.random.Generator) -> Pointwise:
    days, law = records["days"].to_numpy(), restoration_days(draws, records["rate"].to_numpy())
    logs = law.logpdf(days)
    return Pointwise("days", days, law.rvs(logs.shape, random_state=rng), logs)
