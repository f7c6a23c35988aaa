"""A path starts as new at its construction date. Otherwise nothing is known of it before its first reading.

A first reading that is only a limit would leave the state anywhere beyond it. So such states are taken as half-normal
from the limit, with a fitted spread.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.paths import AT_LIMIT, FIRST, NEXT, ORIGIN
from bayesrel.degradation.model.part import Parameters, Part, Sizes
from bayesrel.degradation.model.shapes.shape import Shape
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import BUILT, READING, Fleet
from bayesrel.inference.priors import Parameter, halfnormal, lognormal, normal
from bayesrel.report.words import Meaning


def with_drawn(rows: pd.DataFrame, chosen: np.ndarray, **start: Any) -> pd.DataFrame:
    """The rows, with a drawn start before each chosen one, which then continues its path."""
    continued = rows.assign(kind=rows["kind"].mask(chosen, NEXT))
    return pd.concat([rows[chosen].assign(**start), continued]).sort_index(kind="stable")


class FirstReading(Part):
    """Also the base of the other kinds."""

    MEANINGS = {
        "initial": Meaning("State when new", "{reading}"),
        "initial_sd": Meaning("Variation of the state when new", "{error}", "A standard deviation"),
        "censored_sd": Meaning(
            "Spread beyond a limit",
            "{error}",
            "How far beyond it the state lies, where a path's first reading is only a limit",
        ),
    }

    def __init__(self, specification: Specification, fleet: Fleet, scale: Shape) -> None:
        super().__init__(specification, fleet)
        self.scale = scale
        """The one on which the first states scatter."""

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        parameters = self._as_new_parameters(typical)
        if self._censored_starts().any():
            parameters["censored_sd"] = Parameter(halfnormal(max(typical.spread, typical.noise)), True)
        return parameters

    def _censored_starts(self) -> pd.Series:
        """For each event, whether it is a censored reading that nothing precedes on its path."""
        before = self.fleet.events.groupby("asset")["event"].shift()
        return (self.fleet.sides != 0) & ~before.isin([READING, BUILT])

    def _as_new_parameters(self, typical: Sizes) -> dict[str, Parameter]:
        if self.model.initial is not None or not (self.fleet.events["event"] == BUILT).any():
            return {}
        best, width = self.measure.sign * typical.best, 2 * max(typical.spread, typical.noise)
        prior = lognormal(np.exp(best), width) if self.scale.LOGARITHMIC else normal(best, width)
        return {
            "initial": Parameter(prior, self.scale.LOGARITHMIC),
            "initial_sd": Parameter(halfnormal(width / 4), True),
        }

    def as_new(self, parameters: Parameters) -> Any:
        """The typical as-new state in the user's units, or None if nothing says what it is."""
        return parameters.get("initial", self.model.initial)

    def with_starts(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The filters' rows, with any that it adds."""
        if "censored" not in rows:
            return rows
        return with_drawn(rows, ((rows["kind"] == FIRST) & (rows["censored"] != 0)).to_numpy(), kind=np.int8(AT_LIMIT))

    def level(self, kind: int, parameters: Parameters, xp: Any) -> Any:
        """The mean state at a row of this kind, which has no reading."""
        assert kind == ORIGIN
        return self.scale.warp(self.as_new(parameters), parameters, xp)
