"""Damage runs on age^b, scaled so that the clock shows the true age at a typical one. A repair makes an asset new."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.model.clocks.clock import Clock
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.shapes.shape import Prepared
from bayesrel.degradation.records.fleet import BUILT, READING, Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, lognormal
from bayesrel.report.words import Meaning


def _known_births(fleet: Fleet) -> pd.Series:
    """For each event, the construction or repair that began its path. NaN if there was none, and times are not ages."""
    starts = fleet.events[["time", "event"]].groupby(fleet.path).transform("first")
    return starts["time"].where(starts["event"] != READING, 0.0 if fleet.measure.timing == "ages" else np.nan)


class Age(Clock):
    DESCRIPTION = "Damage runs on a power of the age since construction or repair. Rates are means up to a typical age."
    MEANINGS = {
        "age_exponent": Meaning("Power of age", "", "Damage runs on age raised to this power; below 1 it slows down"),
    }
    FOLLOWS = "age"

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        built = fleet.events["asset"][fleet.events["event"] == BUILT].nunique()
        if len(fleet) and fleet.measure.timing != "ages" and 2 * built < len(fleet):
            raise InputError(
                'model.clock = "age" needs the ages of most assets. Name their construction dates in data.built, or '
                "count data.time from when each was new."
            )

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        ages = (fleet.readings["time"] - _known_births(fleet)).dropna().groupby(fleet.path)
        oldest = ages.max()[ages.max() > 0]
        if oldest.empty:
            return {"typical_age": 1.0, "first_age": 0.0}
        return {"typical_age": float(oldest.median()), "first_age": float(ages.min().median())}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {"age_exponent": Parameter(lognormal(1, 0.6), True)}

    def cautions(self, draws: Parameters, limit: float | None) -> list[str]:
        unknown = self.fleet.events["asset"][_known_births(self.fleet).isna()].nunique()
        if not unknown:
            return []
        return [
            f"{unknown:,} assets have readings of unknown age. Each is taken to have been "
            f"{self.specification.constant('first_age'):.3g} {self.measure.time_unit}s old when first read, as the "
            "others typically were."
        ]

    def births(self) -> np.ndarray:
        first_read = self.fleet.events["time"].groupby(self.fleet.path).transform("first")
        return _known_births(self.fleet).fillna(first_read - self.specification.constant("first_age")).to_numpy()

    def timing(self, since: Any, until: Any, born: Any) -> Prepared:
        typical = self.specification.constant("typical_age")
        # The power of so small an age is zero, and unlike that of zero itself has a derivative.
        before, after = (np.log(np.maximum((date - born) / typical, 1e-300)) for date in (since, until))

        def elapsed(parameters: Parameters, xp: Any) -> Any:
            power = parameters["age_exponent"]
            return typical * (xp.exp(power * after) - xp.exp(power * before))

        return elapsed
