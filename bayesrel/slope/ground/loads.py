"""The weights, water, loads and model factor that a study leaves uncertain. They are independent of each other."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bayesrel.probability.marginal import Marginal
from bayesrel.slope.ground.section import Section
from bayesrel.slope.quantities import Uncertain, UncertainWater, average
from bayesrel.slope.settings import Study

type Key = Literal["unit_weight", "pore_pressure_ratio", "surcharge", "seismic_coefficient", "model_factor"]
_LEAST_WEIGHT, _LEAST_MODEL_FACTOR = 1.0, 0.01


@dataclass(frozen=True)
class Variable:
    key: Key
    place: int
    """Of its layer or strip."""
    name: str
    law: Marginal


class Loads:
    """Every option of a study takes the same scores, so all of them see the same loads."""

    def __init__(self, study: Study) -> None:
        given: list[tuple[Key, int, str, float | Uncertain]] = []
        for place, (name, layer) in enumerate(zip(study.layer_names, study.layers, strict=True)):
            given.append(("unit_weight", place, f"the unit weight of {name}", layer.unit_weight))
            given.append(
                ("pore_pressure_ratio", place, f"the pore-pressure ratio of {name}", layer.pore_pressure_ratio)
            )
        if isinstance(study.surcharge, list):
            for place, load in enumerate(study.surcharge):
                given.append(("surcharge", place, f"surcharge {place + 1}", load.pressure))
        else:
            given.append(("surcharge", 0, "the surcharge", study.surcharge))
        given.append(("seismic_coefficient", 0, "the seismic coefficient", study.seismic_coefficient))
        given.append(("model_factor", 0, "the model factor", study.model_factor))
        self.variables = [
            Variable(key, place, name, quantity.law)
            for key, place, name, quantity in given
            if isinstance(quantity, Uncertain)
        ]
        self.mean_model_factor, self._water_table = average(study.model_factor), study.water_table
        tables = [study.water_table, *(option.water_table for option in study.options)]
        self.size = len(self.variables) + any(isinstance(table, UncertainWater) for table in tables)
        """Of the scores in one sample. The water table's is the last."""

    def water(self, section: Section) -> Marginal | None:
        """The law of the water table's rise, if that is uncertain."""
        for table in section.option.water_table, self._water_table:
            if isinstance(table, UncertainWater):
                return table.law
        return None

    def model_factors(self, scores: np.ndarray) -> np.ndarray | float:
        """Under rows of standard normal scores."""
        for place, variable in enumerate(self.variables):
            if variable.key == "model_factor":
                return np.maximum(variable.law.from_normal(scores[..., place]), _LEAST_MODEL_FACTOR)
        return self.mean_model_factor

    def apply(self, section: Section, scores: np.ndarray) -> tuple[Section, float]:
        """The section under these standard normal scores, and the model factor. No load falls below zero."""
        if water := self.water(section):
            section = replace(section, rise=float(water.from_normal(scores[-1])))
        for variable, score in zip(self.variables, scores, strict=False):
            value, own = max(float(variable.law.from_normal(score)), 0.0), section.soils == variable.place
            match variable.key:
                case "unit_weight":
                    section = replace(section, weights=np.where(own, max(value, _LEAST_WEIGHT), section.weights))
                case "pore_pressure_ratio":
                    section = replace(section, ratios=np.where(own, min(value, 1.0), section.ratios))
                case "surcharge":
                    strips = section.strips.copy()
                    strips[variable.place] = *strips[variable.place][:2], value
                    section = replace(section, strips=strips)
                case "seismic_coefficient":
                    section = replace(section, seismic=value)
        return section, float(self.model_factors(scores))
