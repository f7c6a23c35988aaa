"""The base class of a model's parts, and the specification that they share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import ConfigDict

from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.inference.priors import Parameter
from bayesrel.report.words import Meaning
from bayesrel.settings.schema import Settings

Parameters = Mapping[str, Any]
"""One parameter set, by name.

Functions that take `xp`, which is NumPy or `pytensor.tensor`, work on the values of either, so that fitting and
forecasting share one definition. Where parameters may be *stacked*, each has the shape (set, 1, 1, ...).
"""
type ParameterFunction = Callable[[Parameters, Any], Any]
"""A function of the parameters and `xp`, for which whatever does not depend on them has been computed already."""


class Effect(Settings):
    """One column of the design matrix: a centred covariate, or the indicator of one level of a factor."""

    column: str
    centre: float = 0.0
    level: str | None = None

    @property
    def label(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    def values(self, covariates: pd.DataFrame) -> np.ndarray:
        column = covariates[self.column]
        return (column - self.centre if self.level is None else column == self.level).to_numpy(float)


class Specification(Settings):
    """A model with every choice made, and the constants from the records that give its parameters their meaning.

    It is stored in the fit file. A part may add further constants through `Part.constants`.
    """

    model_config = ConfigDict(extra="allow")

    model: Model
    effects: list[Effect] = []
    knots: list[float] = []
    shares: list[float] = []
    """The knots of a learned shape, and the mean of each of its basis functions over the readings."""
    period: tuple[float, float] | None = None
    """The dates between which a clock's speed changes. The fitted rates are those at the later date."""
    cells: tuple[float, float, int] | None = None
    """The lowest and highest cell of a fixed grid, and their number. The reading error is then in the user's units."""
    least_error: float = 0.0
    """The smallest reading error that the grid filter resolves, since its cells are a fraction of that error."""
    inspectors: list[str] = []
    """The inspectors' names, in the order of `inspector_bias` and `inspector_sd`."""

    def constant(self, name: str) -> Any:
        return getattr(self, name)


@dataclass(frozen=True)
class TypicalScales:
    """Typical magnitudes in the records, from which the default priors are scaled."""

    interval: float = 1.0
    """The mean time between readings."""
    rate: float = 1.0
    """The fleet's mean worsening in unit time."""
    noise: float = 1.0
    """The root mean square of the changes about that rate."""
    spread: float = 1.0
    """The standard deviation of the readings."""
    best: float = 0.0
    """The as-new state if it is known, and otherwise the readings' fifth percentile from the best."""

    @property
    def volatility(self) -> float:
        return self.noise / np.sqrt(self.interval)

    @property
    def speed(self) -> float:
        """The scale of a rate, which stays positive where the mean worsening is near zero."""
        return max(abs(self.rate), self.noise / self.interval)

    @property
    def growth(self) -> float:
        """The mean worsening, kept above zero."""
        return max(self.rate, 0.05 * self.speed)


class Part:
    """One kind of process, shape, clock, reading error or start, bound to a fleet."""

    DESCRIPTION: ClassVar[str] = ""
    """Whole sentences that describe it in the report."""
    MEANINGS: ClassVar[dict[str, Meaning]] = {}
    """The report's label and unit for each of its parameters and derived quantities."""
    HIDDEN: ClassVar[tuple[str, ...]] = ()
    """Parameters that mean little one by one, so that the report charts them and does not list them."""

    def __init__(self, specification: Specification, fleet: Fleet) -> None:
        self.specification, self.model = specification, specification.model
        self.fleet, self.measure = fleet, fleet.measure

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        """Raise an `InputError` if it cannot describe these records."""

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """The constants that it takes from the records, to be kept in the specification."""
        return {}

    def parameters(self, typical: TypicalScales) -> dict[str, Parameter]:
        """Its parameters, with their default priors."""
        return {}

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draws of derived quantities, which are kept in the posterior beside the parameters."""
        return {}

    def warnings(self, draws: Parameters, limit: float | None) -> list[str]:
        """Warnings about a forecast from these posterior draws, to this limit."""
        return []
