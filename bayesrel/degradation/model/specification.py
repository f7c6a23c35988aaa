"""A model with every choice made, and the constants that give its parameters their meaning."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict

from bayesrel.degradation.settings import Model
from bayesrel.settings.schema import Settings


class Effect(Settings):
    """One column of the design: a covariate less its centre, or whether a factor has this level."""

    column: str
    centre: float = 0.0
    level: str | None = None

    @property
    def label(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    def of(self, traits: pd.DataFrame) -> np.ndarray:
        values = traits[self.column]
        return (values - self.centre if self.level is None else values == self.level).to_numpy(float)


class Specification(Settings):
    """It goes into the fit file. A part may add constants under names of its own."""

    model_config = ConfigDict(extra="allow")

    model: Model
    effects: list[Effect] = []
    knots: list[float] = []
    shares: list[float] = []
    """Those of a learned shape."""
    period: tuple[float, float] | None = None
    """The times between which the fleet's pace changes. The rates are those at its end."""
    cells: tuple[float, float, int] | None = None
    """The lowest and highest cell of a fixed grid, and their number. The reading error is then in the user's units."""
    least_error: float = 0.0
    """The grid's cells are a fraction of the reading error, so it treats smaller errors as being of this size."""
    inspectors: list[str] = []
    """In the order of `inspector_bias` and `inspector_sd`."""

    def constant(self, name: str) -> Any:
        return getattr(self, name)
