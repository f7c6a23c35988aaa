"""What the records of every fitted variable have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special, stats

from bayesrel.inference.censoring.records import completed, refuse_limits_alone
from bayesrel.inference.priors import Parameter, Prior, lognormal, normal, override
from bayesrel.probability import summaries
from bayesrel.probability.marginal import POSITIVE, Family, Marginal
from bayesrel.report import words
from bayesrel.report.words import Meaning
from bayesrel.runtime import compute

_REJECTED = 0.01
"""The p-value below which records reject their family."""
_MOST_NUMBERS = 500_000
"""Sets of parameters times records, in one array."""
MEANINGS = {
    "mean": Meaning("Mean", "as {label}"),
    "sd": Meaning("Standard deviation", "as {label}"),
    "log_mean": Meaning("Mean of the logarithm"),
    "log_sd": Meaning("Standard deviation of the logarithm", "", "About the coefficient of variation, if it is small"),
    "shape": Meaning("Weibull shape"),
    "tail_index": Meaning("Tail index", "", "One over the shape: the larger, the heavier the upper tail"),
    "concentration": Meaning("Concentration", "", "The sum of the beta's two shapes"),
    "lower": Meaning("Least value", "as {label}"),
    "upper": Meaning("Greatest value", "as {label}"),
    "bias": Meaning("Bias", "ratio", "Measured over calculated, at a typical site"),
    "within_sd": Meaning(
        "Scatter within a site", "ratio", "A standard deviation; of the logarithm, for a lognormal factor"
    ),
    "between_sd": Meaning("Scatter between sites", "ratio", "Of the sites' own biases, likewise"),
    "log_bias": Meaning("Logarithm of the bias"),
    "between_ratio": Meaning("Scatter between sites over that within"),
}
"""In the order in which they are listed."""
type Draws = dict[str, np.ndarray]
"""By the names of `Posterior.scalars`."""


@dataclass(frozen=True, eq=False)
class Records(ABC):
    """Each record lies between its `low` and its `high`. They are equal for a measured value, and one is infinite
    for a limit. Otherwise it is a band."""

    name: str
    distribution: Family
    low: np.ndarray
    high: np.ndarray

    @abstractmethod
    def parameters(self, named: Collection[str] = ()) -> dict[str, Parameter]:
        """With their default priors, the location first. A derived quantity that is `named` becomes a parameter."""

    @abstractmethod
    def derived(self, p: Draws) -> Draws:
        """Further quantities to report."""

    @abstractmethod
    def law(self, p: Draws) -> Marginal: ...

    @abstractmethod
    def _log_likelihood(self, p: Draws) -> np.ndarray:
        """By set of parameters, which are given as columns."""

    def log_likelihood(self, p: Draws) -> np.ndarray:
        """That of the PyMC model, up to a constant, for many sets of parameters at once."""
        parts = compute.chunks(len(next(iter(p.values()))), _MOST_NUMBERS // len(self))

        @np.errstate(all="ignore")
        def work(part: slice) -> np.ndarray:
            return self._log_likelihood({name: values[part, None] for name, values in p.items()})

        return np.concatenate(list(compute.parallel(work, parts)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[tuple, ...]:
        return tuple(tuple(np.ravel(getattr(self, field.name)).tolist()) for field in fields(self))

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def is_exact(self) -> np.ndarray:
        return self.low == self.high

    @cached_property
    def sides(self) -> np.ndarray:
        """Of the limits: -1 if the result lies below, and 1 if above."""
        return np.isinf(self.high).astype(np.int8) - np.isinf(self.low)

    @cached_property
    def values(self) -> np.ndarray:
        """Each measured value, limit, or middle of a band."""
        return np.select([self.sides < 0, self.sides > 0], [self.high, self.low], self.low / 2 + self.high / 2)

    @cached_property
    def completed(self) -> np.ndarray:
        """With plausible values in the place of limits. They scale the default priors, and never enter a likelihood."""
        return completed(self.values, self.sides, positive=self.distribution in POSITIVE)


def flat_location(centre: float, spread: float) -> Parameter:
    """With `flat_spread`, this is in effect the reference prior 1/σ, whose predictive distribution is Student's t.

    Both are proper, so that they can be drawn from. They move an index of 5 from three tests by under 0.01.
    """
    return Parameter(normal(centre, 1e6 * spread), step=spread)


def flat_spread(typical: float) -> Parameter:
    """All but flat on the logarithm."""
    return Parameter(lognormal(typical, 50), True)


def parameters(by_variable: Sequence[Records], priors: dict[str, Prior]) -> dict[str, Parameter]:
    defaults = [labelled(records.name, records.parameters(named(records.name, priors))) for records in by_variable]
    used = override({name: parameter for own in defaults for name, parameter in own.items()}, priors)
    for records, of_variable in zip(by_variable, defaults, strict=True):
        one_value_would_do = records.low.max() < records.high.min()
        unsettled = np.where(one_value_would_do, ~records.is_exact, records.sides)
        refuse_limits_alone(records.values, unsettled, of_variable, used, records.name)
    return used


def named(name: str, keys: Collection[str]) -> set[str]:
    """Of keys such as `mean[R]`, or `mean` for every variable, the parameters that concern one variable."""
    return {key.removesuffix(f"[{name}]") for key in keys}


def labelled[T](name: str, values: dict[str, T]) -> dict[str, T]:
    return {f"{key}[{name}]": value for key, value in values.items()}


def own[T](name: str, values: dict[str, T]) -> dict[str, T]:
    """One variable's part of what is kept by names such as `mean[R]`."""
    return {key.partition("[")[0]: value for key, value in values.items() if key.partition("[")[2] == f"{name}]"}


def misfit(records: Records, p: Draws) -> list[str]:
    """A warning, if the records' normal scores fail the Shapiro-Wilk test, which needs them independent."""
    order = np.argsort(records.values)
    law = records.law({name: np.median(draws) for name, draws in p.items()})
    low, high = law.to_normal(records.low[order]), law.to_normal(records.high[order])
    # A limit or a band is given a score drawn from within it, so that all the scores are normal if the family is right.
    drawn, vague = low.copy(), low < high
    drawn[vague] = stats.truncnorm.rvs(low[vague], high[vague], size=vague.sum(), random_state=0)
    if not stats.shapiro(np.sort(drawn)[summaries.evenly(len(drawn), min(len(drawn), 5000))]).pvalue < _REJECTED:
        return []
    nearest = np.clip(0, low, high)
    end = np.abs(nearest).argmax()
    side, value = ("above", records.low[order][end]) if nearest[end] > 0 else ("below", records.high[order][end])
    return [
        f"The records of {records.name} reject the {records.distribution} family, on which pf rests. It gives a "
        f"chance of {words.probability(special.ndtr(-abs(nearest[end])))} to a value at or {side} "
        f"{words.number(value)}, which is one of only {len(records):,} records. Check them, and try another family."
    ]
