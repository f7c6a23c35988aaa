"""g = x^m, as in Paris's law of crack growth, scaled to 1 at a typical reading.

x is the reading's size, so readings may be negative instead. If some are zero, or a little past it, all are offset.
With m above 1 a path reaches infinity in finite time. It has then passed every limit, and is shown at `cap`.
"""

from typing import Any

import numpy as np

from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.shapes.shape import Prepared, Shape, refuse_grades
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, normal
from bayesrel.report.words import Meaning

_CAP, _STATED_CAP = 10, 1000
"""In multiples of the largest reading; or, without records, of the as-new state."""
_STRAY = 0.1
"""How far readings may lie on the wrong side of zero, as a share of the largest."""
_LEAST = 1e-12
"""In typical sizes."""


def _values(model: Model, fleet: Fleet) -> np.ndarray:
    return np.append(fleet.readings["value"], [] if model.initial is None else model.initial)


def _side(values: np.ndarray) -> int:
    return -1 if values.sum() < 0 else 1


class Power(Shape):
    DESCRIPTION = "Its speed is a power of the state. Rates and sizes are those at a typical reading, where g is 1."
    MEANINGS = {
        "exponent": Meaning("Power of the state", "", "The speed is proportional to the state raised to this power"),
    }

    def __init__(self, specification: Specification, fleet: Fleet) -> None:
        super().__init__(specification, fleet)
        self.side, self.offset, self.least, self.typical, self.largest = specification.constant("power_scale")
        self.cap = self.side * (self.largest - self.offset)

    @classmethod
    def admits(cls, value: float, fleet: Fleet) -> bool:
        readings = fleet.readings["value"]
        return bool((np.sign(readings) == np.sign(value)).any())

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        refuse_grades(model, fleet)
        values = _values(model, fleet)
        if len(values) and not (_side(values) * values).min() > -_STRAY * np.abs(values).max():
            raise InputError(
                f'model.shape = "power" needs states of one sign, not all zero, but these run from {values.min():g} to '
                f'{values.max():g}. Use shape "constant" or "ceiling", or clock "age".'
            )

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        values = _values(model, fleet)
        side = _side(values)
        sizes = side * values
        if not len(fleet):
            return {"power_scale": [side, 0.0, 0.0, 1.0, _STATED_CAP * float(sizes.max(initial=1))]}
        least = 0.0 if sizes.min() > 0 else max(sizes[sizes > 0].min(), -sizes.min(), 1e-3 * sizes.max())
        offset = least - min(sizes.min(), 0)
        typical, largest = np.exp(np.log(sizes + offset).mean()), _CAP * sizes.max() + offset
        return {"power_scale": [side, *map(float, (offset, least, typical, largest))]}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {"exponent": Parameter(normal(0.5, 1.5))}

    def refuse_stated(self, key: str, value: float, *, is_limit: bool) -> None:
        if self.side * value + self.offset <= 0:
            cure = 'Use a value of the same sign as the readings, or model.shape = "constant".'
            raise InputError(f"{key} is {value:g}, which a power shape never reaches. {cure}")

    def cautions(self, draws: Parameters, limit: float | None) -> list[str]:
        if not self.is_beyond_readings(limit):
            return []
        return ["The limit lies beyond every reading. Out there the speed is assumed to go on as a power of the state."]

    def _log_size(self, value: Any, xp: Any) -> Any:
        return xp.log(xp.maximum((self.side * value + self.offset) / self.typical, _LEAST))

    def _stretched(self, log_size: Any, parameters: Parameters, xp: Any) -> Any:
        power = _box_cox_power(parameters)
        return self.sign * self.side * self.typical * xp.expm1(power * log_size) / power

    def warp(self, value: Any, parameters: Parameters, xp: Any = np) -> Any:
        return self._stretched(self._log_size(value, xp), parameters, xp)

    def warping(self, values: np.ndarray) -> Prepared:
        log_sizes = self._log_size(values, np)
        return lambda parameters, xp: self._stretched(log_sizes, parameters, xp)

    def unwarp(self, levels: np.ndarray, parameters: Parameters) -> np.ndarray:
        power = _box_cox_power(parameters)
        with np.errstate(divide="ignore"):  # the end of the working scale is zero or infinity
            log_size = np.log1p(np.maximum(levels * (power * self.sign * self.side / self.typical), -1)) / power
        size = self.typical * np.exp(np.minimum(log_size, 300))
        return self.side * (np.clip(size, self.least, self.largest) - self.offset)

    def log_slopes(self, values: np.ndarray) -> Prepared:
        log_sizes = self._log_size(values, np)
        return lambda parameters, xp: -parameters["exponent"] * log_sizes


def _box_cox_power(parameters: Parameters) -> Any:
    """Nudged, so that an exponent of exactly 1 divides nothing by zero."""
    return 1 + 1e-9 - parameters["exponent"]
