"""g falls in a straight line to zero at a ceiling, which a path then approaches exponentially."""

from typing import Any

import numpy as np

from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.shapes.shape import Prepared, Shape, refuse_grades
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, lognormal
from bayesrel.report import words
from bayesrel.report.words import Meaning


class Ceiling(Shape):
    DESCRIPTION = "It levels off towards a ceiling. Rates and sizes are those at a typical reading, where g is 1."
    MEANINGS = {
        "headroom": Meaning("Headroom", "{reading}", "From the worst reading to the ceiling"),
        "ceiling": Meaning("Ceiling", "{reading}", "The state at which damage levels off"),
    }

    def __init__(self, specification: Specification, fleet: Fleet) -> None:
        super().__init__(specification, fleet)
        self.best, self.typical, self.worst = specification.constant("ceiling_scale")
        """Readings, with larger as worse."""

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        refuse_grades(model, fleet)
        if not len(fleet) and model.initial is None:
            raise InputError('model.shape = "ceiling" without records needs model.initial, from which headroom counts.')

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        measure = fleet.measure
        values = measure.sign * (fleet.readings["value"].to_numpy() if len(fleet) else np.array([model.initial]))
        worst = values.max() + (measure.resolution or 0) / 2
        return {"ceiling_scale": [float(values.min()), float(values.mean()), float(worst)]}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {"headroom": Parameter(lognormal(0.5 * (self.worst - self.best) or 1, 1.5), True)}

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {"ceiling": self.sign * (self.worst + draws["headroom"])}

    def refuse_stated(self, key: str, value: float, *, is_limit: bool) -> None:
        if not is_limit and self.sign * value > self.worst:
            cure = f"Use a value no worse than {self.sign * self.worst:g}, or another model.shape."
            raise InputError(f"{key} is {value:g}, which may lie beyond the ceiling of the model. {cure}")

    def cautions(self, draws: Parameters, limit: float | None) -> list[str]:
        never = 0.0 if limit is None else np.mean(self.worst + draws["headroom"] <= self.sign * limit)
        if never < 0.05:
            return []
        return [
            f"Under the ceiling shape, it is {words.percent(never)} likely that damage levels off short of the limit, "
            "so that no asset ever reaches it. No reading is that bad. Before relying on this, see what another "
            "model.shape says."
        ]

    def _remaining(self, value: Any, parameters: Parameters) -> tuple[Any, Any]:
        """The way to the ceiling from the value, and from a typical reading."""
        return parameters["headroom"] + (self.worst - self.sign * value), self._span(parameters)

    def _span(self, parameters: Parameters) -> Any:
        return parameters["headroom"] + (self.worst - self.typical)

    def warp(self, value: Any, parameters: Parameters, xp: Any = np) -> Any:
        remaining, span = self._remaining(value, parameters)
        return xp.where(remaining > 0, -span * xp.log(xp.maximum(remaining / span, 1e-300)), np.inf)

    def unwarp(self, levels: np.ndarray, parameters: Parameters) -> np.ndarray:
        span = self._span(parameters)
        return self.sign * (self.typical - span * np.expm1(np.minimum(-levels / span, 300)))

    def log_slopes(self, values: np.ndarray) -> Prepared:
        def at(parameters: Parameters, xp: Any) -> Any:
            remaining, span = self._remaining(values, parameters)
            return xp.log(span / remaining)

        return at
