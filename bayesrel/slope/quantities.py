"""The forms that a study's lines and loads may take: plain numbers, or distributions."""

from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field, FiniteFloat, TypeAdapter, WrapValidator

from bayesrel.probability.distribution import Distribution, finite_mean, is_distribution
from bayesrel.probability.marginal import Marginal

type Points = list[tuple[float, float]]
_ABOUT_A_LINE = "normal", "gumbel", "uniform", "studentt", "gev", "laplace", "logistic"
"""The families that a mean of zero and an sd can state."""


def _one_way(points: Points) -> Points:
    way = 1 if points[-1][0] >= points[0][0] else -1
    for number, (before, after) in enumerate(pairwise(points), 2):
        if way * (after[0] - before[0]) < 0 or (number > 2 and points[number - 3][0] == after[0]):
            raise ValueError(
                f"the line doubles back at its point {number}, [{after[0]:g}, {after[1]:g}]. List the points from one "
                "side to the other, with no overhang."
            )
    if points[0][0] == points[-1][0]:
        raise ValueError("the line has no width. Give points as [x, level].")
    return points


Line = Annotated[list[tuple[FiniteFloat, FiniteFloat]], Field(min_length=2, max_length=500), AfterValidator(_one_way)]


Uncertain = Distribution  # TRANSITIONAL


class UncertainWater(Distribution):
    """The distribution of the water table's level. The table rises and falls as a whole."""

    NOUN: ClassVar[str] = "water table"

    mean: float | Line | None = None  # type: ignore[assignment]
    """A level or a line. In place of the whole table, either of these alone is certain."""

    @property
    def numbers(self) -> dict[str, float]:
        """Where the mean is a line, the other numbers describe the rise above it, whose mean is zero."""
        return super().numbers | ({"mean": 0.0} if isinstance(self.mean, list) else {})

    def check(self) -> None:
        if isinstance(self.mean, list) and (self.distribution not in _ABOUT_A_LINE or self.cov or self.is_truncated):
            known = ", ".join(_ABOUT_A_LINE)
            raise ValueError(f"a water table whose mean is a line takes sd, no lower or upper, and one of: {known}.")
        super().check()
        finite_mean(self)
        # TRANSITIONAL: delete this refusal, and `law`, once sections use `level` and `rise`.
        if self.distribution not in _ABOUT_A_LINE or self.mean is None or self.is_truncated:
            raise ValueError(f"a water table takes mean and sd, and one of: {', '.join(_ABOUT_A_LINE)}.")

    @property
    def law(self) -> Marginal:  # TRANSITIONAL
        return self.model_copy(update={"mean": 0.0, "sd": self.moments[1], "cov": None}).marginal()

    @cached_property
    def level(self) -> float | Points:
        """The mean level, or the mean line."""
        return self.mean if isinstance(self.mean, list) else self.moments[0]

    def rise(self, z: float) -> float:
        """Return the height above the mean level, at a standard normal value."""
        return float(self.marginal().from_normal(z)) - (0.0 if isinstance(self.level, list) else self.level)


def average(quantity: float | Distribution) -> float:
    return quantity.moments[0] if isinstance(quantity, Distribution) else quantity


def number_or_distribution(least: float, most: float | None = None, listed: Any = None) -> WrapValidator:
    """Judges a value by the form that it was typed in, so that a mistake gets one message and not one for each form."""
    number: TypeAdapter = TypeAdapter(Annotated[FiniteFloat, Field(ge=least, le=most)])

    def read(raw: Any, _: Any) -> Any:
        if listed and isinstance(raw, list | tuple):
            return TypeAdapter(listed).validate_python(raw)
        if not is_distribution(raw):
            return number.validate_python(raw)
        if isinstance(raw, dict) and "distribution" not in raw:
            strips = " Strips go in a list: [{ pressure = 10, between = [30, 40] }]." if listed else ""
            raise ValueError(f'give a number, or name a family, as in distribution = "lognormal".{strips}')
        quantity = Distribution.model_validate(raw)
        if quantity.value is not None:
            return number.validate_python(quantity.value)
        mean = finite_mean(quantity)
        if most is not None and not least <= mean <= most:
            raise ValueError(f"the mean should be from {least:g} to {most:g}. Check its unit.")
        if mean <= 0 or quantity.numbers.get("lower", 0) < 0:
            raise ValueError("this cannot be negative. Keep its mean above zero, and any lower at or above zero.")
        return quantity

    return WrapValidator(read)


def _read_water(raw: Any, _: Any) -> Any:
    if is_distribution(raw):
        return UncertainWater.model_validate(raw)
    if raw is None:
        return None
    is_line = not isinstance(raw, str) and hasattr(raw, "__len__")
    return TypeAdapter(Line if is_line else FiniteFloat).validate_python(raw)


WaterTable = Annotated[float | Line | UncertainWater | None, WrapValidator(_read_water)]
