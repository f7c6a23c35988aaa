"""The states in which assets are first seen have a fitted normal distribution.

An asset with one or two noisy readings is then drawn towards the fleet. And one first seen on a bound of the scale, as
with no cracking at all, may lie some way short of it, which is a slow start.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.paths import DRAWN, FIRST
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.starts.first_reading import FirstReading, with_drawn
from bayesrel.degradation.records.fleet import READING, Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, halfnormal, lognormal, normal
from bayesrel.report.words import Meaning

_FEWEST_ASSETS = 5


def _first_values(fleet: Fleet) -> pd.Series:
    """Of the assets whose records begin with a reading, by event. A repaired asset is not of this population."""
    firsts = fleet.events.groupby("asset").head(1)
    return firsts["value"][firsts["event"] == READING]


class FleetDistribution(FirstReading):
    DESCRIPTION = "An asset's first state is drawn towards the fleet's."
    MEANINGS = FirstReading.MEANINGS | {
        "first_mean": Meaning("Typical first state", "{reading}", "At an asset's first reading"),
        "first_sd": Meaning("Variation of the first state", "{error}", "A standard deviation"),
    }

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        values = _first_values(fleet)
        if len(values) < _FEWEST_ASSETS or values.nunique() < 2:
            raise InputError(
                f'model.start = "fleet" needs {_FEWEST_ASSETS} or more assets without a construction date, whose first '
                "readings differ. Take it out of the study."
            )

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        return {"typical_first": float(_first_values(fleet).mean())}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        values, centre = _first_values(self.fleet), self.specification.constant("typical_first")
        spread = np.log(values).std() if self.scale.LOGARITHMIC else values.std()
        width = 2 * max(spread, typical.noise)
        prior = lognormal(centre, width) if self.scale.LOGARITHMIC else normal(centre, width)
        return super().parameters(typical) | {
            "first_mean": Parameter(prior, self.scale.LOGARITHMIC),
            "first_sd": Parameter(halfnormal(width), True, 0.9 * spread or None),
        }

    def _censored_starts(self) -> pd.Series:
        return super()._censored_starts() & self.fleet.events["asset"].duplicated()

    def with_starts(self, rows: pd.DataFrame) -> pd.DataFrame:
        drawn = rows.index.isin(_first_values(self.fleet).index) & (rows["kind"] == FIRST)
        return super().with_starts(with_drawn(rows, drawn, kind=np.int8(DRAWN), value=np.nan))

    def level(self, kind: int, parameters: Parameters, xp: Any) -> Any:
        """The mean may lie beyond the ends of the shape, so the working scale is taken as straight about the centre."""
        if kind != DRAWN:
            return super().level(kind, parameters, xp)
        if self.scale.LOGARITHMIC:
            return self.scale.warp(parameters["first_mean"], parameters, xp)
        centre = self.specification.constant("typical_first")
        return self.scale.warp(centre, parameters, xp) + self.measure.sign * (parameters["first_mean"] - centre)
