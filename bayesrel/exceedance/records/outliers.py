"""Demands that stand apart from the rest of their zone: spikes above, and stoppages below."""

import numpy as np
import pandas as pd

from bayesrel.exceedance.records.data import name_places, zone_of
from bayesrel.exceedance.settings import Study
from bayesrel.inference.censoring.records import sides_of
from bayesrel.report import words

_SPIKE = 3
"""Spikes are this many times as far above the median as the next largest demand."""
_FAR_BELOW, _MOST_IDLE = 5, 0.25
"""In standard deviations of the logarithm; and the greatest share of the demands that may be stoppages."""


def stoppages(study: Study, demands: pd.DataFrame) -> np.ndarray:
    """Which demands are zero, or form a group of their own near it. There are none if any demand is negative."""
    demand, zones = demands["demand"].to_numpy(), zone_of(study, demands["chainage"].to_numpy())
    idle = demand == 0
    for zone in np.unique(zones[demand > 0]):
        running = demand[(zones == zone) & (demand > 0)]
        median, high = np.quantile(running, [0.5, 0.84])
        floor = median * min((median / high) ** _FAR_BELOW, 0.25)
        below, just_above = np.histogram(running, [0, floor, 2 * floor])[0]
        if below > 2 * just_above:
            idle |= (zones == zone) & (demand < floor)
    idle &= sides_of(demands) <= 0
    return idle & bool((demand >= 0).all() and idle.sum() <= _MOST_IDLE * len(idle))


def spike_warnings(study: Study, demands: pd.DataFrame) -> list[str]:
    """Warnings of a few demands that stand far above the rest of their zone."""
    warnings = []
    for _, own in demands.groupby(zone_of(study, demands["chainage"].to_numpy())):
        largest = own[sides_of(own) >= 0].nlargest(len(own) // 20 + 1, "demand")
        heights = largest["demand"].to_numpy() - own["demand"].median()
        apart = np.flatnonzero((heights[:-1] > _SPIKE * heights[1:]) & (heights[1:] > 0))
        # The rest are known to stay low only if no upper value among them is open.
        if len(apart) and np.sum(sides_of(largest[: apart[-1] + 1]) > 0) == np.sum(sides_of(own) > 0):
            spikes, rest = largest[: apart[-1] + 1], largest["demand"].iloc[apart[-1] + 1]
            warnings.append(
                f"The demand reaches {words.number(spikes['demand'].max())} at "
                f"{name_places(study, np.sort(spikes['chainage']))}, but is at most {words.number(rest)} elsewhere. "
                "Check those records: the forecast takes them to be true, and expects more like them."
            )
    return warnings
