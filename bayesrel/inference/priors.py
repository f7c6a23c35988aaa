"""Priors as plain data, which a study can state and a fit file can keep."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from bayesrel.errors import InputError, suggestion
from bayesrel.probability.distribution import Distribution, Forms
from bayesrel.probability.families import FAMILIES, Arguments, Truncated, frozen

_OWN_FORMS: dict[str, Forms] = {
    "halfnormal": [("sd",)],
    "lognormal": [("median", "log_sd")],
    "exponential": [("mean",), ("scale",)],
    "studentt": [("nu", "mean", "sd")],
}
"""Besides PyMC's arguments, and a mean and standard deviation where those can give them."""
_COMMON = "normal", "halfnormal", "lognormal", "gamma", "exponential", "uniform"
_ENDS = {"lower", "upper"}
SOFTPLUS_STEPS = 12
"""A spread is sampled on a scale that is logarithmic near zero, and linear beyond its prior's width over this."""


class Prior(Distribution):
    """A distribution, in the units of the data. A bare number fixes the parameter."""

    NUMBERS: ClassVar[tuple[str, ...]] = (
        *("nu", "mean", "sd", "median", "log_sd", "mu", "sigma", "alpha", "beta"),
        *("lam", "scale", "b", "s", "m", "lower", "c", "upper", "value"),
    )

    distribution: Literal[*FAMILIES, "fixed"]  # type: ignore[valid-type]
    """The family. It takes the arguments that it has in PyMC; or, for most, `mean` and `sd`."""
    mean: float | None = None
    """With `sd`; for `exponential`, alone."""
    sd: PositiveFloat | None = None
    """The standard deviation. For `halfnormal`, alone: that of the normal before it is folded."""
    median: PositiveFloat | None = None
    """For `lognormal`, with `log_sd`, in place of `mean` and `sd`."""
    log_sd: PositiveFloat | None = None
    """The standard deviation of the logarithm."""
    lower: float | None = None
    """The least value of a `uniform` or `triangular`. Any other family is cut off here."""
    upper: float | None = None
    """Likewise the greatest."""
    value: float | None = None
    """For `fixed`."""
    mu: float | None = None
    """The location, as in PyMC; and so for the keys below."""
    sigma: PositiveFloat | None = None
    """The scale."""
    nu: PositiveFloat | None = None
    """The degrees of freedom."""
    alpha: float | None = None
    """The first shape; or the location of a `cauchy`."""
    beta: PositiveFloat | None = None
    """The rate of a `gamma`, the second shape of a `beta`, and otherwise the scale."""
    lam: PositiveFloat | None = None
    """The rate of an `exponential`, or the shape of a `wald`."""
    scale: PositiveFloat | None = None
    """The mean of an `exponential`."""
    b: PositiveFloat | None = None
    """The scale of a `laplace`."""
    s: PositiveFloat | None = None
    """The scale of a `logistic`."""
    c: float | None = None
    """The mode of a `triangular`."""
    m: PositiveFloat | None = None
    """The least value of a `pareto`."""

    @property
    def forms(self) -> Forms:
        if self.distribution == "fixed":
            return [("value",)]
        family = FAMILIES[self.distribution]
        by_moments: Forms = [("mean", "sd")] if family.of_moments else []
        as_in_pymc: Forms = [("mu", "sigma")] if self.distribution in ("gamma", "beta", "inversegamma") else []
        return [*by_moments, *_OWN_FORMS.get(self.distribution, []), family.arguments, *as_in_pymc]

    @property
    def optional(self) -> set[str]:
        return set() if self.distribution in ("fixed", "uniform", "triangular") else _ENDS

    def check(self) -> None:
        super().check()
        if self.distribution == "fixed":
            return
        if self.distribution == "studentt" and self.sd and (self.nu or 0) <= 2:
            raise ValueError("a studentt distribution has an sd only if nu is above 2. Give mu and sigma.")
        any_sign = FAMILIES[self.distribution].any_sign
        if not all(value > 0 or name in any_sign for name, value in self.arguments.items()) or (
            self.distribution == "triangular"
            and not self.numbers["lower"] <= self.numbers["c"] <= self.numbers["upper"]
        ):
            raise ValueError(f"no {self.distribution} distribution has these numbers. Check their signs and sizes.")
        if self.numbers.keys() & self.optional and not Truncated(self.whole(), *self.ends).kept > 1e-6:
            raise ValueError("lower and upper cut off nearly all of the distribution. Check them, and their units.")

    @property
    def arguments(self) -> Arguments:
        """PyMC's, whichever way it was stated."""
        given, family = self.numbers, FAMILIES[self.distribution]
        if set(family.arguments) <= given.keys():
            return {name: given[name] for name in family.arguments}
        match self.distribution:
            case "halfnormal":
                return {"sigma": given["sd"]}
            case "lognormal" if "median" in given:
                return {"mu": math.log(given["median"]), "sigma": given["log_sd"]}
            case "exponential":
                return {"lam": 1 / (self.mean or given["scale"])}
            case "studentt":
                return {"nu": given["nu"], "mu": given["mean"], "sigma": given["sd"] * math.sqrt(1 - 2 / given["nu"])}
        assert family.of_moments
        moments = (given["mean"], given["sd"]) if "mean" in given else (given["mu"], given["sigma"])
        with np.errstate(all="ignore"):
            return dict(zip(family.arguments, family.of_moments(*moments), strict=True))

    @property
    def ends(self) -> tuple[float, float]:
        """Where it is cut off, if anywhere."""
        given, folded = self.numbers, self.distribution == "halfstudentt"
        return max(given.get("lower", -math.inf), 0 if folded else -math.inf), given.get("upper", math.inf)

    @property
    def is_common(self) -> bool:
        """Whether it is of a family that the default priors use, and uncut. The samplers have coordinates for those."""
        return self.distribution in _COMMON and not self.numbers.keys() & self.optional

    def whole(self) -> Any:
        """As a frozen SciPy distribution, before any cut."""
        return frozen(self.distribution, self.arguments)

    def __str__(self) -> str:
        return f"{self.distribution}({', '.join(f'{key} {value:.3g}' for key, value in self.numbers.items())})"


def normal(mean: float, sd: float) -> Prior:
    return Prior(distribution="normal", mean=mean, sd=sd)


def halfnormal(sd: float) -> Prior:
    return Prior(distribution="halfnormal", sd=sd)


def lognormal(median: float, log_sd: float) -> Prior:
    return Prior(distribution="lognormal", median=median, log_sd=log_sd)


@dataclass(frozen=True)
class Parameter:
    """One unknown number. The elements of a vector are named like `effect[traffic]`."""

    prior: Prior
    positive: bool = False
    """The prior of a positive parameter is cut off at zero."""
    guess: float | None = None
    """Where to start looking for the posterior; by default the prior's median."""
    step: float | None = None
    """The size of the search's first steps, for an unbounded parameter whose prior is too wide to give one."""

    @property
    def fixed(self) -> bool:
        return self.prior.distribution == "fixed"

    @property
    def support(self) -> tuple[float, float]:
        (least, most), (lower, upper) = self.prior.whole().support(), self.prior.ends
        return float(max(least, lower, 0 if self.positive else -np.inf)), float(min(most, upper))

    @property
    def width(self) -> float:
        """The prior's standard deviation, as judged by its quartiles."""
        return float(np.diff(self.law().ppf([0.25, 0.75]))[0] / 1.349)

    def law(self) -> Any:
        """The prior as a frozen SciPy distribution, or one that acts like it."""
        whole = self.prior.whole()
        if self.prior.is_common and not (self.positive and self.prior.distribution == "normal"):
            return whole
        if self.prior.distribution in ("normal", "truncatednormal"):
            from scipy import stats

            mean, sd = whole.args
            return stats.truncnorm(*((end - mean) / sd for end in self.support), mean, sd)
        return Truncated(whole, *self.support)

    def start(self) -> float:
        return float(self.law().median()) if self.guess is None else self.guess

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.full(count, self.prior.value) if self.fixed else self.law().rvs(count, random_state=rng)


def by_variable[T](parameters: dict[str, T]) -> dict[str, dict[str, T]]:
    """Gather the elements of each vector under its name, by label. A scalar has the one label ''."""
    variables: dict[str, dict[str, T]] = {}
    for name, parameter in parameters.items():
        variable, _, label = name.partition("[")
        variables.setdefault(variable, {})[label[:-1]] = parameter
    return variables


def override(defaults: dict[str, Parameter], stated: dict[str, Prior]) -> dict[str, Parameter]:
    """Replace default priors by the user's. A vector's name stands for all of its elements."""
    known = [*defaults, *by_variable(defaults)]
    unknown = [name for name in stated if name not in known]
    problems = [f"priors.{name}: this model has no such parameter. {suggestion(name, known)}" for name in unknown[:20]]
    parameters = dict(defaults)
    for name, default in defaults.items():
        prior = stated.get(name) or stated.get(name.partition("[")[0])
        if prior is None:
            continue
        if default.positive and _is_negative(prior):
            problems.append(f"priors.{name}: {name} cannot be negative. Keep its prior at or above zero.")
        parameters[name] = Parameter(prior, default.positive)
    if problems:
        raise InputError(*problems)
    return parameters


def _is_negative(prior: Prior) -> bool:
    """Whether it states a value below zero, or has next to nothing above."""
    if min(prior.lower or 0, prior.value or 0) < 0:
        return True
    return prior.distribution != "fixed" and (prior.ends[1] <= 0 or prior.whole().sf(0) < 1e-9)
