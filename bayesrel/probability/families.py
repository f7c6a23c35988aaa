"""The families that a prior may have, under PyMC's names and arguments, each with its twin in SciPy.

The twin serves wherever PyMC is not loaded: the Laplace fit, the checks and the report. PreliZ offers the same, but it
imports PyMC and compiles a graph for each call.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesrel.probability.marginal import Marginal

type Arguments = dict[str, float]


class Family(NamedTuple):
    pymc: str
    arguments: tuple[str, ...]
    scipy: Callable[..., tuple[Any, ...]]
    """From those arguments, SciPy's name for it and its own arguments: any shapes, the location and the scale."""
    of_moments: Callable[[float, float], tuple[float, ...]] | None = None
    """The arguments from a mean and a standard deviation."""
    any_sign: tuple[str, ...] = ("mu",)
    """The arguments that need not be above zero."""


def _natural(family: Any) -> Callable[[float, float], tuple[float, ...]]:
    return lambda mean, sd: tuple(map(float, Marginal(family, mean, sd, 0, 1).natural))


def _gamma(mean: float, sd: float) -> tuple[float, float]:
    return (mean / sd) ** 2, mean / sd**2


def _inverse_gamma(mean: float, sd: float) -> tuple[float, float]:
    return 2 + (mean / sd) ** 2, mean * (1 + (mean / sd) ** 2)


def _triangular(lower: float, c: float, upper: float) -> tuple[Any, ...]:
    return "triang", (c - lower) / (upper - lower), lower, upper - lower


_NORMAL = Family("Normal", ("mu", "sigma"), lambda mu, sigma: ("norm", mu, sigma), _natural("normal"))
FAMILIES = {
    "normal": _NORMAL,
    "truncatednormal": _NORMAL,
    "halfnormal": Family("HalfNormal", ("sigma",), lambda sigma: ("halfnorm", 0, sigma)),
    "lognormal": Family(
        "LogNormal", ("mu", "sigma"), lambda mu, sigma: ("lognorm", sigma, 0, math.exp(mu)), _natural("lognormal")
    ),
    "gamma": Family("Gamma", ("alpha", "beta"), lambda alpha, beta: ("gamma", alpha, 0, 1 / beta), _gamma),
    "exponential": Family("Exponential", ("lam",), lambda lam: ("expon", 0, 1 / lam)),
    "uniform": Family(
        "Uniform", ("lower", "upper"), lambda lower, upper: ("uniform", lower, upper - lower), None, ("lower", "upper")
    ),
    "studentt": Family("StudentT", ("nu", "mu", "sigma"), lambda nu, mu, sigma: ("t", nu, mu, sigma)),
    "halfstudentt": Family("StudentT", ("nu", "sigma"), lambda nu, sigma: ("t", nu, 0, sigma)),
    "cauchy": Family("Cauchy", ("alpha", "beta"), lambda alpha, beta: ("cauchy", alpha, beta), None, ("alpha",)),
    "halfcauchy": Family("HalfCauchy", ("beta",), lambda beta: ("halfcauchy", 0, beta)),
    "beta": Family("Beta", ("alpha", "beta"), lambda alpha, beta: ("beta", alpha, beta), _natural("beta")),
    "inversegamma": Family(
        "InverseGamma", ("alpha", "beta"), lambda alpha, beta: ("invgamma", alpha, 0, beta), _inverse_gamma
    ),
    "weibull": Family(
        "Weibull", ("alpha", "beta"), lambda alpha, beta: ("weibull_min", alpha, 0, beta), _natural("weibull")
    ),
    "laplace": Family("Laplace", ("mu", "b"), lambda mu, b: ("laplace", mu, b), lambda mean, sd: (mean, sd / 2**0.5)),
    "logistic": Family(
        "Logistic", ("mu", "s"), lambda mu, s: ("logistic", mu, s), lambda mean, sd: (mean, sd * 3**0.5 / math.pi)
    ),
    "gumbel": Family("Gumbel", ("mu", "beta"), lambda mu, beta: ("gumbel_r", mu, beta), _natural("gumbel")),
    "triangular": Family("Triangular", ("lower", "c", "upper"), _triangular, None, ("lower", "c", "upper")),
    "wald": Family(
        "Wald",
        ("mu", "lam"),
        lambda mu, lam: ("invgauss", mu / lam, 0, lam),
        lambda mean, sd: (mean, mean**3 / sd**2),
        (),
    ),
    "pareto": Family("Pareto", ("alpha", "m"), lambda alpha, m: ("pareto", alpha, 0, m)),
    "chisquared": Family("ChiSquared", ("nu",), lambda nu: ("chi2", nu)),
    "skewnormal": Family(
        "SkewNormal",
        ("mu", "sigma", "alpha"),
        lambda mu, sigma, alpha: ("skewnorm", alpha, mu, sigma),
        None,
        ("mu", "alpha"),
    ),
    "logitnormal": Family("LogitNormal", ("mu", "sigma"), lambda mu, sigma: ("johnsonsb", -mu / sigma, 1 / sigma)),
}


def frozen(family: str, arguments: Arguments) -> Any:
    from scipy import stats

    name, *own = FAMILIES[family].scipy(**arguments)
    return getattr(stats, name)(*own)


class Truncated:
    """As much of a frozen SciPy distribution as a prior needs, cut off at both ends."""

    def __init__(self, whole: Any, lower: float, upper: float) -> None:
        self.whole, self.lower, self.upper = whole, lower, upper
        self.below = whole.cdf(lower)
        self.kept = whole.cdf(upper) - self.below

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def logpdf(self, values: Any) -> np.ndarray:
        inside = (self.lower <= values) & (values <= self.upper)
        return np.where(inside, self.whole.logpdf(values) - np.log(self.kept), -np.inf)

    def pdf(self, values: Any) -> np.ndarray:
        return np.exp(self.logpdf(values))

    def cdf(self, values: Any) -> np.ndarray:
        return np.clip((self.whole.cdf(values) - self.below) / self.kept, 0, 1)

    def ppf(self, shares: Any) -> np.ndarray:
        return np.clip(self.whole.ppf(self.below + self.kept * np.asarray(shares)), self.lower, self.upper)

    def median(self) -> float:
        return float(self.ppf(0.5))

    def rvs(self, count: int, random_state: np.random.Generator) -> np.ndarray:
        return self.ppf(random_state.random(count))
