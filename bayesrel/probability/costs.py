"""Costs that may be stated as distributions.

Every choice minimises an expected cost, which is linear in each price: E[C N] = E[C] E[N] for a price C that is
independent of the number of events N. So a price's mean gives the exact expected costs, and the same choice.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    NonNegativeFloat,
    PlainSerializer,
    PositiveFloat,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from bayesrel.probability.distribution import Distribution, finite_mean, is_distribution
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
    return cost.distribution.model_dump(exclude_none=True) if isinstance(cost, UncertainCost) else cost


Cost = Annotated[NonNegativeFloat, WrapValidator(_read), PlainSerializer(_as_stated)]
"""A number or a distribution. Either way, the value is a float."""
PositiveCost = Annotated[PositiveFloat, WrapValidator(_read), PlainSerializer(_as_stated)]


def cost_warnings(study: BaseModel) -> list[str]:
    """Return a warning that names the study's uncertain costs and says how they are used, if it has any."""
    costs = [f"{key} ({cost:,.6g})" for key, cost in _uncertain_costs(study, "")]
    if not costs:
        return []
    return [
        f"Each cost that is stated as a distribution counts at its mean: {', '.join(costs)}. That is exact for "
        "expected costs and for the choice. The ranges of cost, and the spending against any budget, leave out the "
        "scatter of these prices."
    ]


def _uncertain_costs(value: Any, key: str) -> Iterator[tuple[str, UncertainCost]]:
    if isinstance(value, UncertainCost):
        yield key.removeprefix("."), value
    elif isinstance(value, BaseModel):
        for name, entry in value:
            yield from _uncertain_costs(entry, f"{key}.{name}")
    elif isinstance(value, list):
        for number, entry in enumerate(value, 1):
            yield from _uncertain_costs(entry, f"{key}[{number}]")
