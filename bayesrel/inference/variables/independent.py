"""Independent test results from one distribution: their default priors and their censored likelihood.

    log L = Σ log f(x) over the measured values + Σ log(F(high) − F(low)) over the limits and bands

f and F are those of the distribution after any truncation. The default priors are in effect the reference prior, under
which a normal or lognormal variable has the predictive distribution of EN 1990, Annex D.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.priors import Parameter, Prior, lognormal, normal
from bayesrel.inference.variables.records import Draws, Records, flat_location, flat_scale
from bayesrel.probability.marginal import POSITIVE, Marginal, weibull_cov
from bayesrel.report.words import plural

_LARGEST_MOMENT = 1e150
"""Derived moments are held below this, so that they can be squared. Few tests leave some draws far larger."""


@dataclass(frozen=True, eq=False)
class IndependentRecords(Records):
    """Test results. `lower` and `upper` are the ends of a beta distribution, and truncate any other but a uniform."""

    lower: float = -np.inf
    upper: float = np.inf

    def describe(self) -> str:
        return f"{self.family}, fitted to {plural(len(self), 'test')} {self._describe_range()}"

    def parameters(self, named: Collection[str] = ()) -> dict[str, Parameter]:
        values = self.imputed.clip((self.values + self.lower) / 2, (self.values + self.upper) / 2)
        mean, sd = values.mean(), _sample_sd(values)
        match self.family:
            case "uniform":
                return self._uniform_ends(np.ptp(values) or sd)
            case "beta":
                concentration = max(sum(Marginal("beta", mean, sd, self.lower, self.upper).natural), 0.5)
                return {
                    "mean": Parameter(Prior(distribution="uniform", lower=self.lower, upper=self.upper), guess=mean),
                    "concentration": Parameter(lognormal(concentration, 3), True),
                }
            case "lognormal" if not {"mean", "sd"}.intersection(named):
                logs = np.log(values)
                return {
                    "log_mean": self._location(logs.mean(), _sample_sd(logs)),
                    "log_sd": self._scale(_sample_sd(logs)),
                }
        if self.family not in POSITIVE:
            return {"mean": self._location(mean, sd), "sd": self._scale(sd)}
        mean_parameter = flat_scale(mean)
        if self._truncated_ends or self.family in ("gamma", "lognormal"):
            # With a prior on the sd, a flat one on the mean would leave a long ridge in the posterior.
            mean_parameter = Parameter(lognormal(mean, min(10 * sd / mean, 1.5)), True)
        match self.family:
            case "exponential":
                return {"mean": Parameter(lognormal(mean, 1.5), True) if self._truncated_ends else mean_parameter}
            case "frechet" | "loglogistic":
                finite_variance = Prior(distribution="uniform", lower=0, upper=0.5)
                guess = 1 / float(Marginal(self.family, mean, sd).natural[0])
                return {"mean": mean_parameter, "tail_index": Parameter(finite_variance, True, guess)}
            case "weibull":
                return {"mean": mean_parameter, "shape": self._scale(Marginal("weibull", mean, sd).natural[0])}
            case _:
                return {"mean": mean_parameter, "sd": self._scale(sd)}

    @property
    def _truncated_ends(self) -> int:
        """How many ends are truncated.

        As its parameters go to infinity, a truncated distribution tends to one that still fits the records. Flat priors
        would then leave an improper posterior, so the default priors are only weakly informative instead.
        """
        return int(self.lower > (0 if self.family in POSITIVE else -np.inf)) + int(self.upper < np.inf)

    def _location(self, centre: float, spread: float) -> Parameter:
        return Parameter(normal(centre, 10 * spread)) if self._truncated_ends else flat_location(centre, spread)

    def _scale(self, typical: float) -> Parameter:
        return Parameter(lognormal(typical, 1.5), True) if self._truncated_ends == 2 else flat_scale(typical)

    def _uniform_ends(self, width: float) -> dict[str, Parameter]:
        """Each end of a uniform distribution has a flat prior, out to 100 widths beyond the records."""
        least, most = sorted([self.high.min(initial=self.values.max()), self.low.max(initial=self.values.min())])
        span, gap = 100 * width, width / len(self)
        return {
            "lower": Parameter(Prior(distribution="uniform", lower=least - span, upper=least), guess=least - gap),
            "upper": Parameter(Prior(distribution="uniform", lower=most, upper=most + span), guess=most + gap),
        }

    def derived(self, draws: Draws) -> Draws:
        if "log_sd" not in draws:
            return {}
        marginal = self.marginal(draws)
        return {"mean": np.fmin(marginal.mean, _LARGEST_MOMENT), "sd": np.fmin(marginal.sd, _LARGEST_MOMENT)}

    @np.errstate(all="ignore")
    def marginal(self, draws: Draws) -> Marginal:
        bounds = self.lower, self.upper
        if "log_sd" in draws:
            return Marginal.lognormal(draws["log_mean"], draws["log_sd"], *bounds)
        if self.family == "uniform":
            exact = draws["lower"], draws["upper"] - draws["lower"]
            return Marginal("uniform", (draws["lower"] + draws["upper"]) / 2, exact[1] / np.sqrt(12), exact=exact)
        mean = draws["mean"]
        match self.family:
            case "weibull":
                exact = draws["shape"], mean / special.gamma(1 + 1 / draws["shape"])
                return Marginal("weibull", mean, mean * weibull_cov(draws["shape"]), *bounds, exact)
            case "frechet":
                exact = 1 / draws["tail_index"], mean / special.gamma(1 - draws["tail_index"])
                return Marginal("frechet", mean, mean * weibull_cov(-exact[0]), *bounds, exact)
            case "loglogistic":
                angle, exact = (
                    np.pi * draws["tail_index"],
                    (1 / draws["tail_index"], mean * np.sinc(draws["tail_index"])),
                )
                return Marginal("loglogistic", mean, mean * np.sqrt(np.tan(angle) / angle - 1), *bounds, exact)
            case "beta":
                variance = (mean - self.lower) * (self.upper - mean) / (1 + draws["concentration"])
                return Marginal("beta", mean, np.sqrt(variance), *bounds)
            case _:
                return Marginal(self.family, mean, draws.get("sd", mean), *bounds)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `low` and `high` of each distinct record, and how often it occurs."""
        ends, counts = np.unique([self.low, self.high], axis=1, return_counts=True)
        return ends[0], ends[1], counts

    def pointwise(self, draws: Draws, rng: np.random.Generator) -> Pointwise:
        count = len(next(iter(draws.values())))
        replicated, log_likelihood = self._replicate(self.marginal(draws), np.ones(len(self), bool), count, rng)
        return Pointwise(self.name, self.values, replicated, log_likelihood, {"side": self.sides})

    def _log_likelihood(self, columns: Draws) -> np.ndarray:
        marginal, (low, high, counts) = self.marginal(columns), self.distinct
        exact = low == high
        measured = marginal.log_density(low[exact]) @ counts[exact]
        return measured + marginal.log_between(low[~exact], high[~exact]) @ counts[~exact]


def _sample_sd(values: np.ndarray) -> float:
    """The standard deviation, or 1 if that is zero. Such records are refused unless they have stated priors."""
    return values.std(ddof=1) or 1.0


Tests = IndependentRecords  # TRANSITIONAL
