"""Independent test results: their default priors, their likelihood, and the distribution that parameters give."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.inference.priors import Parameter, Prior, lognormal, normal
from bayesrel.inference.variables.records import Draws, Records, flat_location, flat_spread
from bayesrel.probability.marginal import POSITIVE, Marginal, weibull_cov

_LARGEST = 1e150
"""Derived moments are held below this, so that they can be squared. Few tests leave some draws far larger."""


@dataclass(frozen=True, eq=False)
class Tests(Records):
    lower: float = -np.inf
    upper: float = np.inf

    def parameters(self, named: Collection[str] = ()) -> dict[str, Parameter]:
        plausible = self.completed.clip((self.values + self.lower) / 2, (self.values + self.upper) / 2)
        mean, sd = plausible.mean(), _spread(plausible)
        match self.distribution:
            case "uniform":
                return self._ends(np.ptp(plausible) or sd)
            case "beta":
                concentration = max(sum(Marginal("beta", mean, sd, self.lower, self.upper).natural), 0.5)
                return {
                    "mean": Parameter(Prior(distribution="uniform", lower=self.lower, upper=self.upper), guess=mean),
                    "concentration": Parameter(lognormal(concentration, 3), True),
                }
            case "lognormal" if not {"mean", "sd"}.intersection(named):
                logs = np.log(plausible)
                return {"log_mean": self._location(logs.mean(), _spread(logs)), "log_sd": self._scale(_spread(logs))}
        if self.distribution not in POSITIVE:
            return {"mean": self._location(mean, sd), "sd": self._scale(sd)}
        centre = flat_spread(mean)
        if self._cuts or self.distribution in (
            "gamma",
            "lognormal",
        ):  # with an sd, a flat mean would leave a long ridge
            centre = Parameter(lognormal(mean, min(10 * sd / mean, 1.5)), True)
        match self.distribution:
            case "exponential":
                return {"mean": Parameter(lognormal(mean, 1.5), True) if self._cuts else centre}
            case "frechet" | "loglogistic":
                finite_variance = Prior(distribution="uniform", lower=0, upper=0.5)
                guess = 1 / float(Marginal(self.distribution, mean, sd).natural[0])
                return {"mean": centre, "tail_index": Parameter(finite_variance, True, guess)}
            case "weibull":
                return {"mean": centre, "shape": self._scale(Marginal("weibull", mean, sd).natural[0])}
            case _:
                return {"mean": centre, "sd": self._scale(sd)}

    @property
    def _cuts(self) -> int:
        """How many ends are cut off. As its parameters run away, a truncated distribution tends to one that still
        fits the records, so flat priors would leave no proper posterior."""
        return int(self.lower > (0 if self.distribution in POSITIVE else -np.inf)) + int(self.upper < np.inf)

    def _location(self, centre: float, spread: float) -> Parameter:
        return Parameter(normal(centre, 10 * spread)) if self._cuts else flat_location(centre, spread)

    def _scale(self, typical: float) -> Parameter:
        return Parameter(lognormal(typical, 1.5), True) if self._cuts == 2 else flat_spread(typical)

    def _ends(self, width: float) -> dict[str, Parameter]:
        least, most = sorted([self.high.min(initial=self.values.max()), self.low.max(initial=self.values.min())])
        span, gap = 100 * width, width / len(self)
        return {
            "lower": Parameter(Prior(distribution="uniform", lower=least - span, upper=least), guess=least - gap),
            "upper": Parameter(Prior(distribution="uniform", lower=most, upper=most + span), guess=most + gap),
        }

    def derived(self, p: Draws) -> Draws:
        if "log_sd" not in p:
            return {}
        law = self.law(p)
        return {"mean": np.fmin(law.mean, _LARGEST), "sd": np.fmin(law.sd, _LARGEST)}

    @np.errstate(all="ignore")
    def law(self, p: Draws) -> Marginal:
        bounds = self.lower, self.upper
        if "log_sd" in p:
            return Marginal.lognormal(p["log_mean"], p["log_sd"], *bounds)
        if self.distribution == "uniform":
            exact = p["lower"], p["upper"] - p["lower"]
            return Marginal("uniform", (p["lower"] + p["upper"]) / 2, exact[1] / np.sqrt(12), exact=exact)
        mean = p["mean"]
        match self.distribution:
            case "weibull":
                exact = p["shape"], mean / special.gamma(1 + 1 / p["shape"])
                return Marginal("weibull", mean, mean * weibull_cov(p["shape"]), *bounds, exact)
            case "frechet":
                exact = 1 / p["tail_index"], mean / special.gamma(1 - p["tail_index"])
                return Marginal("frechet", mean, mean * weibull_cov(-exact[0]), *bounds, exact)
            case "loglogistic":
                angle, exact = np.pi * p["tail_index"], (1 / p["tail_index"], mean * np.sinc(p["tail_index"]))
                return Marginal("loglogistic", mean, mean * np.sqrt(np.tan(angle) / angle - 1), *bounds, exact)
            case "beta":
                variance = (mean - self.lower) * (self.upper - mean) / (1 + p["concentration"])
                return Marginal("beta", mean, np.sqrt(variance), *bounds)
            case _:
                return Marginal(self.distribution, mean, p.get("sd", mean), *bounds)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The low and high ends of each different record, and how often it occurs."""
        ends, counts = np.unique([self.low, self.high], axis=1, return_counts=True)
        return ends[0], ends[1], counts

    def _log_likelihood(self, p: Draws) -> np.ndarray:
        law, (low, high, counts) = self.law(p), self.distinct
        exact = low == high
        return law.log_density(low[exact]) @ counts[exact] + law.log_between(low[~exact], high[~exact]) @ counts[~exact]


def _spread(values: np.ndarray) -> float:
    """It is zero only for records that need stated priors, which are refused without them."""
    return values.std(ddof=1) or 1.0
