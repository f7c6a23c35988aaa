"""1/g is a quadratic spline with positive coefficients, held level beyond the outer knots; for grades, a step each.

`shape_step` holds the differences between the logarithms of neighbouring coefficients. Their mean, weighted by
`shares`, is zero, so that g is about 1 at a typical reading and rates keep the user's units.
"""

from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.shapes.shape import Prepared, Shape
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, normal
from bayesrel.report.words import Meaning
from bayesrel.runtime.jit import njit

_CELLS_PER_KNOT = 24


class Learned(Shape):
    DESCRIPTION = "Its speed depends on the state as the chart shows. Rates and sizes are those where g is 1."
    MEANINGS = {
        "shape_step": Meaning("Step in the learned shape"),
    }
    HIDDEN = ("shape_step",)
    FIXED_GRID = True

    def __init__(self, specification: Specification, fleet: Fleet) -> None:
        super().__init__(specification, fleet)
        self.edges, self.basis = _spline(np.array(specification.knots), bool(self.measure.grades))
        count = self.basis.shape[1]
        running = np.tri(count, count - 1, -1)
        self._to_logs = running - np.average(running, axis=0, weights=specification.shares)
        self._least = np.append(-np.inf, np.zeros(len(self.basis) - 1))
        self._most = np.append(np.diff(self.edges)[:-1], np.inf)

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        if fleet.readings["value"].nunique() < 2:
            raise InputError('model.shape = "learned" needs readings that differ. Use "constant" or "proportional".')

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """Knots are denser where the readings are, and there are more of them for more readings."""
        values, grades = fleet.readings["value"].to_numpy(), fleet.measure.grades
        if grades:
            knots = np.arange(len(grades) + 1) + 0.5
        else:
            marks, counts = np.unique(values, return_counts=True)
            blend = 0.75 * (counts.cumsum() - counts / 2) / len(values) + 0.25 * (marks - marks[0]) / np.ptp(marks)
            count = int(np.clip(round(len(values) ** 0.3), 3, 10))
            knots = np.interp(np.linspace(blend[0], blend[-1], count), blend, marks)
        edges, basis = _spline(knots, bool(grades))
        return {"knots": knots.tolist(), "shares": basis[np.searchsorted(edges[1:-1], values)].mean(0).tolist()}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {f"shape_step[{index}]": Parameter(normal(0, 1)) for index in range(1, self.basis.shape[1])}

    def cautions(self, draws: Parameters, limit: float | None) -> list[str]:
        if not self.is_beyond_readings(limit):
            return []
        return ["The limit lies beyond every reading. Out there the speed is assumed to stay as it is at the last."]

    def _cells(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], values)

    def _slopes(self, parameters: Parameters, xp: Any) -> Any:
        return xp.dot(self.basis, xp.exp(xp.dot(self._to_logs, parameters["shape_step"])))

    def warp(self, value: Any, parameters: Parameters, xp: Any = np) -> Any:
        covered = xp.clip(value - self.edges[:-1], self._least, self._most)
        return self.sign * xp.dot(covered, self._slopes(parameters, xp))

    def warping(self, values: np.ndarray) -> Prepared:
        cells, widths = self._cells(values), np.diff(self.edges)
        short_of_next = self.edges[cells + 1] - values

        def at(parameters: Parameters, xp: Any) -> Any:
            slopes = self._slopes(parameters, xp)
            return self.sign * (xp.cumsum(slopes * widths)[cells] - short_of_next * slopes[cells])

        return at

    def unwarp(self, levels: np.ndarray, parameters: Parameters) -> np.ndarray:
        steps = np.reshape(parameters["shape_step"], (-1, self._to_logs.shape[1]))
        slopes = np.exp(steps @ self._to_logs.T) @ self.basis.T
        return _invert(self.sign * levels.reshape(len(slopes), -1), self.edges, slopes).reshape(levels.shape)

    def log_slopes(self, values: np.ndarray) -> Prepared:
        cells = self._cells(values)
        return lambda parameters, xp: xp.log(self._slopes(parameters, xp))[cells]


def _spline(knots: np.ndarray, graded: bool) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the cells within which 1/g is taken as level, and each cell's weight on each coefficient."""
    if graded:
        return knots, np.eye(len(knots) - 1)
    edges = np.interp(np.arange((len(knots) - 1) * _CELLS_PER_KNOT + 1) / _CELLS_PER_KNOT, range(len(knots)), knots)
    middles = (edges[1:] + edges[:-1]) / 2
    return edges, BSpline.design_matrix(middles, np.pad(knots, 2, mode="edge"), 2).toarray()


@njit()
def _invert(levels: np.ndarray, edges: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Each row of `levels` through the inverse of the broken line with that row's slopes."""
    values, marks = np.empty(levels.shape), np.zeros(len(edges))
    for row in range(len(levels)):
        for cell in range(len(edges) - 1):
            marks[cell + 1] = marks[cell] + slopes[row, cell] * (edges[cell + 1] - edges[cell])
        for i in range(levels.shape[1]):
            cell, span = 0, len(edges) - 1
            while span > 1:  # a binary search without branches to mispredict
                half = span // 2
                cell, span = cell + half * (marks[cell + half] <= levels[row, i]), span - half
            values[row, i] = edges[cell] + (levels[row, i] - marks[cell]) / slopes[row, cell]
    return values
