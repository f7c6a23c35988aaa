"""Costs that may be stated as distributions.

Every choice minimises an expected cost, which is linear in each price: E[C N] = E[C] E[N] for a price C that is
independent of the number of events N. So a price's mean gives the exact expected costs and the choice, and its draws
are needed only for the ranges.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    NonNegativeFloat,
    PlainSerializer,
    PositiveFloat,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from bayesrel.probability.distribution import Distribution, finite_mean, is_distribution
from bayesrel.runtime import compute
from bayesrel.settings.schema import validate


class UncertainCost(float):
    """The mean of a cost, which also keeps the distribution that was stated."""

    distribution: Distribution

    @classmethod
    def of(cls, distribution: Distribution) -> Self:
        cost = cls(finite_mean(distribution))
        cost.distribution = distribution
        return cost


def _read(raw: Any, read_number: ValidatorFunctionWrapHandler) -> float:
    if isinstance(raw, UncertainCost):
        return raw
    if not is_distribution(raw):
        return read_number(raw)
    cost = UncertainCost.of(validate(Distribution, raw))
    if cost.distribution.distribution == "fixed":
        return read_number(float(cost))
    if cost <= 0:
        raise ValueError("the mean of an uncertain cost must be above zero.")
    return cost


def _as_stated(cost: Any) -> Any:
    if isinstance(cost, UncertainCost):
        return cost.distribution.model_dump(exclude_none=True)
    return float(cost) if isinstance(cost, int) else cost  # a default is not validated, so it may be an int


Cost = Annotated[NonNegativeFloat, WrapValidator(_read), PlainSerializer(_as_stated)]
"""A number or a distribution. Either way, the value is a float."""
PositiveCost = Annotated[PositiveFloat, WrapValidator(_read), PlainSerializer(_as_stated)]


def prices(cost: float, count: int, seed: int, purpose: str) -> float | np.ndarray:
    """Return a certain cost as it is, or `count` draws of an uncertain one.

    The draws are stratified quantiles in random order, scaled so that their mean is exactly the cost's. `purpose` names
    their random stream: use one for each price, so that different prices are independent.
    """
    if not isinstance(cost, UncertainCost):
        return cost
    quantiles = cost.distribution.marginal().ppf((np.arange(count) + 0.5) / count)
    return compute.generator(seed, f"price of {purpose}").permutation(quantiles * (cost / quantiles.mean()))
