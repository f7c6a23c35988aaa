"""Whether an old fit still suits: how well it would have forecast the readings that have come since."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast.predictive import Predictive
from bayesrel.degradation.forecast.present import draw_mixture
from bayesrel.degradation.model.mixture import Mixture
from bayesrel.degradation.records.fleet import READING, REPAIR, Fleet
from bayesrel.runtime import compute

_LEVELS = np.arange(1, 20) / 20
_FEWEST_ASSETS, _STANDARD_ERRORS = 5, 3
_LEAST_COVERAGE, _MOST_LEAN = 0.8, 0.1
"""In a large fleet any gap is significant, so it must also be this wide."""


@dataclass(frozen=True)
class Suitability:
    suits: bool | None
    """None if too few readings could be forecast."""
    tested: int
    coverage: float | None = None
    """The share of them within their 90% intervals."""
    percentile: float | None = None
    """Their mean place in their forecasts, from 0 for the best to 1 for the worst. It should be a half."""
    fault: str = ""

    @property
    def summary(self) -> dict[str, Any]:
        return {
            "suits": self.suits,
            "tested": self.tested,
            "coverage_90": self.coverage,
            "mean_percentile": self.percentile,
        }

    @property
    def verdict(self) -> str:
        if self.suits is None:
            return "Too few new readings continue the fit's records to tell whether it still suits."
        evidence = (
            f"its 90% intervals held {self.coverage:.0%} of the {self.tested:,} new readings that it could forecast"
        )
        if self.suits:
            return f"The saved fit still suits: {evidence}."
        return (
            f"The saved fit no longer suits: {self.fault}, and {evidence}. Fit again before relying on these results."
        )

    @property
    def warnings(self) -> list[str]:
        return [self.verdict] if self.suits is False else []


def suitability(mixture: Mixture, new: np.ndarray, seed: int) -> Suitability:
    """`new` marks the events that the fit did not have."""
    later = _continuing(mixture.fleet, new)
    if (assets := later["asset"].nunique()) < _FEWEST_ASSETS:
        return Suitability(None, len(later))
    fleet, earlier = mixture.fleet, mixture.fleet.keeping(~new)
    later = later.assign(asset=earlier.find(fleet.assets["name"].to_numpy()[later["asset"]]))
    future = Predictive(draw_mixture(Mixture(earlier, mixture.members), 400, seed, 100), None, seed)
    quantiles, actual = future.quantiles(later, fleet, _LEVELS, "Testing the fit"), later[["value"]].to_numpy()
    # A rounded or censored reading may equal several quantiles, so it is placed at random among them.
    rank = compute.generator(seed, "suitability").integers(
        (quantiles < actual).sum(1), (quantiles <= actual).sum(1) + 1
    )
    coverage = float(np.mean((rank > 0) & (rank < len(_LEVELS))))
    lean = fleet.measure.sign * float(np.mean(rank / len(_LEVELS)) - 0.5)
    fault = ""
    if abs(lean) > max(_MOST_LEAN, _STANDARD_ERRORS / np.sqrt(12 * assets)):
        fault = f"the new readings are {'worse' if lean > 0 else 'better'} than it expected"
    elif coverage < min(_LEAST_COVERAGE, 0.9 - _STANDARD_ERRORS * np.sqrt(0.9 * 0.1 / assets)):
        fault = "the new readings scatter more than it expected"
    return Suitability(not fault, len(later), coverage, 0.5 + lean, fault)


def _continuing(fleet: Fleet, new: np.ndarray) -> pd.DataFrame:
    """The new readings that follow their asset's last old record, on the same path."""
    events = fleet.events.assign(path=fleet.path)
    last_old = events[~new].groupby("asset").tail(1)
    last_old = last_old[last_old["event"] != REPAIR]
    since = events["path"].map(pd.Series(last_old.index, last_old["path"]))
    return events[(events["event"] == READING) & (events.index > since)]
