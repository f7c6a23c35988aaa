"""Each inspector has a bias and a scatter, drawn from those of all inspectors.

The biases average zero, and so do the logarithms of the scatters over the typical one. The state is thus what the
average inspector would see. A bias is on the scale of the reading error, and has the sign of the readings.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.model.part import Parameters, Part, Sizes
from bayesrel.degradation.model.readings.normal import Normal
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, halfnormal, normal
from bayesrel.report.words import Meaning

SPREADS = "bias_sd", "scatter_sd"
SCORES = "bias_score", "scatter_score"


class Inspectors(Part):
    DESCRIPTION = "Each inspector has a bias and a scatter of their own."
    MEANINGS = {
        "bias_sd": Meaning("Variation in inspectors' bias", "{error}", "A standard deviation"),
        "scatter_sd": Meaning("Variation in inspectors' scatter", "", "The standard deviation of its logarithm"),
    }
    HIDDEN = ("inspector_bias", "inspector_sd")

    def __init__(self, specification: Specification, fleet: Fleet, reading: Normal) -> None:
        super().__init__(specification, fleet)
        self.names, self.reading = specification.inspectors, reading

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        if fleet.inspectors and not model.reading_error:
            raise InputError("data.inspector needs model.reading_error = true: exact readings have no bias or scatter.")

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        widths = self.reading.bias_width(typical), 0.5
        return {name: Parameter(halfnormal(width), True) for name, width in zip(SPREADS, widths, strict=True)}

    def numbers(self, events: pd.DataFrame) -> np.ndarray:
        """Each event's inspector; -1 where it has none, or one of whom the model knows nothing."""
        if "inspector" not in events:
            return np.full(len(events), -1)
        return pd.Index(self.names).get_indexer(pd.Index(events["inspector"]))

    def named(self, parameters: Parameters, bias: Any, log_ratio: Any, xp: Any = np) -> dict[str, Any]:
        """The parameters, with these biases and these logarithms of each scatter over the typical one."""
        scatter = self.reading.scatter(parameters, xp) * xp.exp(log_ratio)
        return {**parameters, "inspector_bias": bias, "inspector_sd": scatter}

    def scores(self) -> dict[str, Parameter]:
        """Standard normal parameters, for a sampler that takes the inspectors one by one."""
        return {f"{score}[{name}]": Parameter(normal(0, 1)) for score in SCORES for name in self.names}

    def from_scores(self, parameters: Parameters, xp: Any = np) -> dict[str, Any]:
        bias, log_ratio = (
            parameters[spread] * (parameters[score] - parameters[score].mean())
            for spread, score in zip(SPREADS, SCORES, strict=True)
        )
        return self.named(parameters, bias, log_ratio, xp)

    def with_anyone(self, parameters: Parameters, xp: Any) -> tuple[Any, Any]:
        """The biases, with larger as worse, and the scatters. Last comes one who stands for any of them."""
        bias, scatter = parameters["inspector_bias"], parameters["inspector_sd"]
        overall = xp.sqrt(xp.mean(bias**2 + scatter**2, keepdims=True))
        return xp.concatenate([self.measure.sign * bias, np.zeros(1)]), xp.concatenate([scatter, overall])
