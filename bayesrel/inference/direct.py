"""The posterior density of a model whose likelihood is one compiled kernel, without building a graph around it.

It has the coordinates and the values of `density.Density` for the same model, but is ready at once, and a value costs
little more than the kernel. That is what lets dozens of candidate models be fitted in a few seconds.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel.inference.coordinates import Coordinates
from bayesrel.inference.priors import Parameter, by_variable
from bayesrel.runtime import compute

_STEP = 1e-6
"""For differences of the kernel's inputs, which are smooth and cheap. In units of `scale`."""


@dataclass(frozen=True)
class KernelModel:
    """The log likelihood is the kernel's value at the inputs, plus the offset."""

    kernel: Any
    """With `value` and `value_and_gradient`, as `graph.Likelihood`."""
    inputs: Callable[[Mapping[str, Any]], Sequence[np.ndarray]]
    offset: Callable[[Mapping[str, Any]], float]
    by_unit: Callable[[Mapping[str, Any]], np.ndarray] | None = None
    """The log likelihood of each of many independent units, such as assets."""


class Direct:
    def __init__(self, model: KernelModel, parameters: dict[str, Parameter]) -> None:
        self.model, self.names = model, [name for name, parameter in parameters.items() if not parameter.fixed]
        self.coordinates = Coordinates([parameters[name] for name in self.names])
        self.start = self.coordinates.point(np.array([parameters[name].start() for name in self.names]))
        self.scale = self.coordinates.scale
        self._stated = np.array([parameter.prior.value or 0.0 for parameter in parameters.values()])
        self._free = np.array([not parameter.fixed for parameter in parameters.values()])
        places = by_variable({name: place for place, name in enumerate(parameters)})
        self._places = {name: own[""] if "" in own else np.array(list(own.values())) for name, own in places.items()}
        self.values_taken = self.gradients_taken = 0

    def _all(self, points: np.ndarray) -> np.ndarray:
        values = np.tile(self._stated, (*points.shape[:-1], 1))
        values[..., self._free] = self.coordinates.values(points)
        return values

    def _named(self, values: np.ndarray) -> dict[str, Any]:
        return {name: values[place] for name, place in self._places.items()}

    def at(self, point: np.ndarray) -> dict[str, Any]:
        """The model's variables, in their own units."""
        return self._named(self._all(point))

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The same at each row of `points`."""
        values = self._all(points)
        return {name: values[:, place] for name, place in self._places.items()}

    @np.errstate(all="ignore")
    def _log_likelihood(self, values: np.ndarray) -> float:
        given = self._named(values)
        return self.model.kernel.value(*self.model.inputs(given)) + self.model.offset(given)

    def value(self, point: np.ndarray) -> float:
        return self.values(point[None])[0]

    @np.errstate(all="ignore")
    def values(self, points: np.ndarray) -> np.ndarray:
        self.values_taken += len(points)
        return self.coordinates.log_prior(points) + [self._log_likelihood(values) for values in self._all(points)]

    @np.errstate(all="ignore")
    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The kernel differentiates itself, and the chain rule is completed by differences of its inputs."""
        self.gradients_taken += 1
        steps = _STEP * self.scale
        points = np.vstack([point, point + np.diag(steps)])
        here, *moved = map(self._named, self._all(points))
        inputs = self.model.inputs(here)
        value, *d_inputs = self.model.kernel.value_and_gradient(*inputs)
        rest = self.coordinates.log_prior(points) + [self.model.offset(given) for given in (here, *moved)]
        changes = rest[1:] - rest[0]
        for index, given in enumerate(moved):
            for before, after, slope in zip(inputs, self.model.inputs(given), d_inputs, strict=True):
                if after is not before:
                    changes[index] += (after - before) @ slope
        return value + rest[0], changes / steps

    def compiled(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        return self.value_and_gradient

    @np.errstate(all="ignore")
    def information(self, point: np.ndarray) -> np.ndarray | None:
        """Roughly the curvature, from the scatter of the units' own slopes. It costs values, not gradients."""
        if self.model.by_unit is None:
            return None
        self.values_taken += len(point) + 1
        steps = 1e-3 * self.scale
        here, *moved = compute.parallel(self.model.by_unit, map(self.at, np.vstack([point, point + np.diag(steps)])))
        slopes = (np.array(moved) - here) / steps[:, None]
        slopes -= slopes.mean(1, keepdims=True)
        curvature = slopes @ slopes.T + np.diag(self.scale**-2)
        return curvature if np.isfinite(curvature).all() else None
