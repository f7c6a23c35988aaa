"""A clock that runs exp(trend × (date - end)) times as fast within the records, and steadily outside them."""

from typing import Any

import numpy as np

from bayesrel.degradation.model.clocks.clock import Clock, period
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.shapes.shape import Prepared
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.inference.priors import Parameter, normal
from bayesrel.report.words import Meaning


class Trend(Clock):
    DESCRIPTION = "The fleet's speed has changed steadily over the records; forecasts hold it where it ended."
    MEANINGS = {
        "trend": Meaning("Trend in the fleet's speed", "per {time}", "The change in its logarithm"),
    }
    FOLLOWS = "date"
    RACED = False  # a wandering pace can do the same, and its future is in the intervals

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        return {"period": period(fleet, "model.trend")}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        begin, end = self.specification.constant("period")
        return {"trend": Parameter(normal(0, 1 / (end - begin)))}

    def timing(self, since: Any, until: Any, born: Any) -> Prepared:
        begin, end = self.specification.constant("period")
        early = np.minimum(until, begin) - np.minimum(since, begin)
        late = np.maximum(until, end) - np.maximum(since, end)
        since, until = np.clip(since, begin, end) - end, np.clip(until, begin, end) - end
        middle, offset = (since + until) / 2, (until - since) / np.sqrt(12)  # Gauss's rule, which is safe at no trend

        def elapsed(parameters: Parameters, xp: Any) -> Any:
            trend = parameters["trend"]
            within = (until - since) / 2 * (xp.exp(trend * (middle - offset)) + xp.exp(trend * (middle + offset)))
            return early * xp.exp(trend * (begin - end)) + within + late

        return elapsed
