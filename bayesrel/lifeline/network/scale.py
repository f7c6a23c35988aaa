"""The scale of a network's coordinates, which the lengths of pieces of pipe and the areas of cells depend on."""

from dataclasses import dataclass

import numpy as np
import shapely

from bayesrel.errors import InputError
from bayesrel.lifeline.gis import crs
from bayesrel.lifeline.network.graph import Graph

_UNITS = {"metres": 1.0, "feet": 0.3048, "kilometres": 1000.0}
_DEGREE = 111_195.0
"""The length of a degree of latitude in metres, on a sphere of the Earth's mean radius."""
_AGREEMENT, _CONFLICT = 1.3, 2.0
"""A stated length and a drawn one agree within the first ratio, since pipes wind, and conflict beyond the second."""


@dataclass(frozen=True)
class Scale:
    to_metres: crs.Transform
    note: str = ""
    warning: str = ""
    """Says why the cells' areas may be wrong, if they may."""

    def areas(self, shapes: np.ndarray) -> np.ndarray:
        """The area of each polygon in m²."""
        return shapely.area(shapely.transform(shapes, self.to_metres))

    def metres_per_unit_at(self, point: np.ndarray) -> float:
        """The length of one unit of y at this point."""
        return float(np.hypot(*np.diff(self.to_metres(point + np.array([[0, 0], [0, 1e-3]])), axis=0)[0]) / 1e-3)


def find_scale(graph: Graph, metres_per_unit: float | None) -> Scale:
    """The scale that the CRS or the study gives; otherwise the one at which the pipes are drawn at their lengths."""
    if graph.crs is not None:
        return _from_crs(graph, metres_per_unit)
    if graph.drawn_to_scale:
        return Scale(_times(1))
    low, ratio, high = _length_ratios(graph, _times(1))
    if metres_per_unit is not None:
        conflict = (
            f"ground.metres_per_unit is {metres_per_unit:g}, but the pipes' lengths put one unit at {ratio:,.3g} m. "
            "The cells' areas, and so the cost of compaction, rest on it. Check it, or take it out."
        )
        return Scale(_times(metres_per_unit), warning=conflict if _beyond(ratio / metres_per_unit, _CONFLICT) else "")
    cure = "so the cells' areas and the cost of compaction are rough. State ground.metres_per_unit."
    if np.isnan(ratio):
        return Scale(_times(1), warning=f"No pipe is drawn with any length, {cure}")
    warning = f"The pipes are not drawn to one scale, {cure}" if high / low > _CONFLICT else ""
    x, y = graph.known_positions.T
    if np.abs(x).max() <= 360 and np.abs(y).max() < 90:
        equirectangular = _times(_DEGREE * np.array([np.cos(np.radians(y.mean())), 1]))
        if not _beyond(_length_ratios(graph, equirectangular)[1], _AGREEMENT):
            return Scale(equirectangular, "By the pipes' lengths, the coordinates are longitude and latitude.", warning)
    for unit, metres in _UNITS.items():
        if not _beyond(ratio / metres, _AGREEMENT):
            return Scale(_times(metres), f"By the pipes' lengths, the coordinates are in {unit}.", warning)
    note = f"By the pipes' lengths, one unit of the coordinates is {ratio:,.3g} m."
    return Scale(_times(ratio), note, warning or f"{note} That is no usual unit, {cure}")


def _from_crs(graph: Graph, metres_per_unit: float | None) -> Scale:
    if metres_per_unit is not None:
        raise InputError(f"The network is in {graph.crs.name}, which gives its scale. Take out ground.metres_per_unit.")
    to_metres = crs.equal_area_projection(graph.crs, graph.known_positions)
    if not graph.drawn_to_scale and _beyond(ratio := _length_ratios(graph, to_metres)[1], _CONFLICT):
        raise InputError(
            f"{graph.name}: in {graph.crs.name}, the pipes' stated lengths are {ratio:.3g} times those drawn. "
            "Correct network.crs, or the units of the lengths."
        )
    return Scale(to_metres)


def _times(factor: float | np.ndarray) -> crs.Transform:
    return lambda points: points * factor


def _beyond(ratio: float, limit: float) -> bool:
    return ratio > limit or ratio < 1 / limit


def _length_ratios(graph: Graph, to_metres: crs.Transform) -> np.ndarray:
    """The three quartiles of a pipe's stated length divided by its drawn length, weighted by the stated length."""
    stated = 1000 * graph.km[graph.pipes]
    drawn = np.array([np.hypot(*np.diff(to_metres(graph.lines[link]), axis=0).T).sum() for link in graph.pipes])
    stated, drawn = stated[drawn > 0], drawn[drawn > 0]
    if not len(drawn):
        return np.full(3, np.nan)
    return np.quantile(stated / drawn, [0.25, 0.5, 0.75], weights=stated, method="inverted_cdf")
