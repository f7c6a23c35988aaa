"""Model factors: ratios of measured to calculated values, in a one-way random-effects model.

A ratio, or its logarithm, is normal about its site's bias with the standard deviation `within_sd`. The sites' biases
are normal about a common one with `between_sd`, and are integrated out.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.errors import InputError
from bayesrel.inference.censoring.shared_bias import SiteLimits
from bayesrel.inference.priors import Parameter, Prior
from bayesrel.inference.variables.records import Draws, Records, flat_location, flat_spread
from bayesrel.probability.marginal import Marginal

_OPEN_RATIO = Prior(distribution="halfstudentt", nu=0.02, sigma=7, upper=1e6)
"""In effect 1/√(1 + ratio²). Where sites differ far more than their records do, each site then counts as one test."""
_USUAL_RATIO = Prior(distribution="halfcauchy", beta=1)
"""For one site, or one record at each, which cannot tell the two scatters apart."""


@dataclass(frozen=True, eq=False)
class Factor(Records):
    site: np.ndarray
    """Empty texts, if the records are not pooled."""

    @property
    def is_pooled(self) -> bool:
        return bool(self.site[0])

    @np.errstate(divide="ignore")
    def scaled(self, values: np.ndarray) -> np.ndarray:
        """On the scale where they are normal."""
        return np.log(np.maximum(values, 0)) if self.distribution == "lognormal" else values

    @cached_property
    def sites(self) -> pd.DataFrame:
        """Of each site's measured values, all that the likelihood needs: the count, mean, and sum of squares."""
        by_site = pd.Series(self.scaled(self.values)).where(self.is_exact).groupby(self.site, sort=False)
        count = by_site.count()
        return pd.DataFrame({"n": count, "mean": by_site.mean(), "squares": by_site.var(ddof=0) * count}).fillna(0)

    @cached_property
    def limits(self) -> SiteLimits:
        censored = ~self.is_exact
        site = self.sites.index.get_indexer(pd.Index(self.site[censored]))
        return SiteLimits(site, self.scaled(self.low[censored]), self.scaled(self.high[censored]), len(self.sites))

    def parameters(self, named: Collection[str] = ()) -> dict[str, Parameter]:
        """A prior on the ratio of the two scatters leaves their total flat on its logarithm. So with one record at
        each site, a new site's factor is Student's t, as it is without sites."""
        scaled = self.scaled(self.completed)
        centre, sd = scaled.mean(), scaled.std(ddof=1) or 1.0
        if self.distribution == "normal":
            parameters = {"bias": flat_location(centre, sd)}
        elif "bias" in named:
            parameters = {"bias": flat_spread(np.exp(centre))}
        else:
            parameters = {"log_bias": flat_location(centre, sd)}
        repeats = (self.sites["n"] - 1).clip(0).sum()
        if self.is_pooled and "within_sd" not in named and self.sites["squares"].sum() < repeats * (1e-4 * sd) ** 2:
            raise InputError(
                f"{self.name} has the same ratio in all the measured records of each site, so its scatter within a "
                f"site cannot be learned. Remove the repeated rows, or give [priors] for within_sd[{self.name}]."
            )
        parameters["within_sd"] = flat_spread(sd)
        if self.is_pooled and "between_sd" in named:
            parameters["between_sd"] = Parameter(Prior(distribution="halfcauchy", beta=sd), True)
        elif self.is_pooled:
            can_tell = 1 < len(self.sites) < len(self)
            parameters["between_ratio"] = Parameter(_OPEN_RATIO if can_tell else _USUAL_RATIO, True, guess=1.0)
        return parameters

    def components(self, p: dict[str, Any], xp: Any = np) -> tuple[Any, Any, Any]:
        """On the normal scale: the common bias, and the standard deviations within and between sites.

        `xp` is NumPy or PyTensor.
        """
        centre, within = p["log_bias"] if "log_bias" in p else p["bias"], p["within_sd"]
        if self.distribution == "lognormal" and "log_bias" not in p:
            centre = xp.log(centre)
        return centre, within, within * p["between_ratio"] if "between_ratio" in p else p.get("between_sd", 0 * within)

    def derived(self, p: Draws) -> Draws:
        derived = {"bias": np.exp(p["log_bias"].clip(max=300))} if "log_bias" in p else {}
        return derived | ({"between_sd": self.components(p)[2]} if "between_ratio" in p else {})

    def law(self, p: Draws) -> Marginal:
        """At a new site, whose bias is part of the scatter."""
        centre, within, between = self.components(p)
        return self._law(centre, np.hypot(within, between))

    def law_at(self, site: str, p: Draws, scores: np.ndarray) -> Marginal:
        """At a site with records, whose own bias has these normal scores."""
        return self._law(self.bias(site, p, scores), p["within_sd"])

    def _law(self, centre: np.ndarray, sd: np.ndarray) -> Marginal:
        return Marginal.lognormal(centre, sd) if self.distribution == "lognormal" else Marginal("normal", centre, sd)

    def bias(self, site: str, p: Draws, scores: np.ndarray) -> np.ndarray:
        """A site's own bias on the normal scale, at one normal score for each set of parameters."""
        (count, mean, _), (centre, within, between) = self.sites.loc[site], self.components(p)
        expected, sd = site_belief(count, mean, centre, within, between, np)
        if self.is_exact[self.site == site].all():
            return expected + sd * scores
        return self.limits.biases(
            self.sites.index.get_loc(site), np.array([expected, sd, within]), special.ndtr(scores)
        )

    def _log_likelihood(self, p: Draws) -> np.ndarray:
        return self._by_site(p).sum(1)

    def _by_site(self, p: Draws) -> np.ndarray:
        """The log likelihood by set of parameters, which are given as columns, and by site."""
        (count, mean, squares), (centre, within, between) = self.sites.to_numpy().T, self.components(p)
        by_site = site_log_likelihood(count, mean, squares, centre, within, between, np)
        if self.is_exact.all():
            return by_site
        return by_site + self.limits.by_site(*site_belief(count, mean, centre, within, between, np), within)[0]

    def left_out_coverage(self, p: Draws) -> float:
        """The share of records inside a new site's 90 % interval, with the draws reweighted to forget their own.

        A limit or a band counts by the chance that its value is inside.
        """
        (centre, within, between), columns = self.components(p), {name: values[:, None] for name, values in p.items()}
        weights = special.softmax(-self._by_site(columns).T, axis=1).clip(max=len(centre) ** -0.5)  # after Ionides
        low, high = ranks = np.empty((2, len(self)))
        for site, weight in zip(self.sites.index, weights, strict=True):
            ends = self.scaled(np.array([self.low, self.high]))[:, self.site == site, None]
            ranks[:, self.site == site] = (
                special.ndtr((ends - centre) / np.hypot(within, between)) @ weight / weight.sum()
            )
        chance_inside = (high.clip(0.05, 0.95) - low.clip(0.05, 0.95)) / (high - low).clip(1e-12)
        return float(np.mean(np.where(self.is_exact, np.abs(low - 0.5) < 0.45, chance_inside)))


def site_log_likelihood(count: Any, mean: Any, squares: Any, centre: Any, within: Any, between: Any, xp: Any) -> Any:
    """With the site's own bias integrated out, and without its constant. `xp` is NumPy or PyTensor."""
    variance = count * between**2 + within**2
    misfit = squares / within**2 + count * (mean - centre) ** 2 / variance
    return (1 - count) * xp.log(within) - (misfit + xp.log(variance / xp.maximum(count, 1))) / 2


def site_belief(count: Any, mean: Any, centre: Any, within: Any, between: Any, xp: Any) -> tuple[Any, Any]:
    """The mean and standard deviation of a site's own bias, given its measured values."""
    variance = count * between**2 + within**2
    return centre + count * between**2 / variance * (mean - centre), between * within / xp.sqrt(variance)
