"""The forms that a study's lines and loads may take: plain numbers, or distributions."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, FiniteFloat, PositiveFloat, TypeAdapter, WrapValidator

from bayesrel.probability.distribution import Distribution
from bayesrel.probability.marginal import Marginal
from bayesrel.settings.schema import Settings

type Points = list[tuple[float, float]]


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


class Uncertain(Distribution):
    distribution: Literal["normal", "lognormal", "gumbel", "weibull", "gamma", "uniform"]
    """The family. `gumbel` is that of largest values. In place of the whole table, a bare number is a constant."""
    mean: PositiveFloat | None = None
    """With `sd` or `cov`."""
    sd: PositiveFloat | None = None
    """The standard deviation."""
    cov: PositiveFloat | None = None
    """In its place, the coefficient of variation."""
    lower: float | None = Field(None, ge=0)
    """For `uniform`, with `upper`, in place of `mean` and `sd`."""
    upper: PositiveFloat | None = None
    """For `uniform`, with `lower`."""

    @property
    def how_to_state(self) -> str:
        return "give mean, with sd or cov; or, if it is uniform, lower and upper."

    @property
    def law(self) -> Marginal:
        return Marginal(self.distribution, *self.moments)


class UncertainWater(Settings):
    distribution: Literal["normal", "gumbel", "uniform"]
    """The family of the table's rise or fall, which is the same all along it."""
    mean: float | Line
    """A level or a line. In place of the whole table, either of these alone is certain."""
    sd: PositiveFloat
    """In m."""

    @property
    def law(self) -> Marginal:
        """Of the rise above the mean."""
        return Marginal(self.distribution, 0.0, self.sd)


def average(quantity: float | Uncertain) -> float:
    return quantity.law.mean if isinstance(quantity, Uncertain) else quantity


def number_or_distribution(least: float, most: float | None = None, listed: Any = None) -> WrapValidator:
    """Judges a value by the form that it was typed in, so that a mistake gets one message and not one for each form."""
    number: TypeAdapter = TypeAdapter(Annotated[FiniteFloat, Field(ge=least, le=most)])

    def read(raw: Any, _: Any) -> Any:
        if listed and isinstance(raw, list | tuple):
            return TypeAdapter(listed).validate_python(raw)
        if not isinstance(raw, dict | Uncertain):
            return number.validate_python(raw)
        if isinstance(raw, dict) and "distribution" not in raw:
            strips = " Strips go in a list: [{ pressure = 10, between = [30, 40] }]." if listed else ""
            raise ValueError(f'give a number, or name a family, as in distribution = "lognormal".{strips}')
        quantity = Uncertain.model_validate(raw)
        if most is not None and not least <= average(quantity) <= most:
            raise ValueError(f"the mean should be from {least:g} to {most:g}. Check its unit.")
        return quantity

    return WrapValidator(read)


def _read_water(raw: Any, _: Any) -> Any:
    if isinstance(raw, dict | UncertainWater):
        return UncertainWater.model_validate(raw)
    if raw is None:
        return None
    is_line = not isinstance(raw, str) and hasattr(raw, "__len__")
    return TypeAdapter(Line if is_line else FiniteFloat).validate_python(raw)


WaterTable = Annotated[float | Line | UncertainWater | None, WrapValidator(_read_water)]
