"""All the layers together: the strength at any points of a section, on average or in a sample."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.inference.posterior import Posterior
from bayesrel.slope.ground.section import Section
from bayesrel.slope.settings import MOST_FRICTION, PROPERTIES, Fill, Zone
from bayesrel.slope.soil.field import Field, Grid, Values
from bayesrel.slope.soil.parameters import Parameters

type Scores = list[np.ndarray | None]
"""By layer: the normal scores by row, random strength and node; or None, for its mean trend."""


@dataclass(frozen=True)
class Probe:
    """Points that have been placed in their layers once, to be read for many samples."""

    level: np.ndarray
    rows: list[np.ndarray]
    """By layer, the points in it."""
    nodes: list[np.ndarray]
    certain: np.ndarray
    """The cohesion and friction of each point in fill or improved ground."""
    twins: np.ndarray
    """The points on a boundary between layers. Each is repeated at the end, in the layer below."""
    stress: np.ndarray
    """The effective stress at those, by which the weaker side is chosen."""


class Soil:
    def __init__(self, fields: list[Field], posterior: Posterior) -> None:
        self.fields, self.parameters = fields, Parameters(fields, posterior)
        self.grids = [Grid(field, self.parameters.typical) for field in fields]
        self.ends = np.cumsum([grid.size for grid in self.grids])

    @property
    def size(self) -> int:
        """Of the noise in one sample."""
        return int(self.ends[-1])

    def probe(self, section: Section, x: np.ndarray, level: np.ndarray) -> Probe:
        x, level = x.ravel(), level.ravel()
        above, below = section.layers_about(x, level)
        twins = np.flatnonzero(above != below)
        stress = section.effective_stress(x[twins], level[twins])
        x, level = np.append(x, x[twins]), np.append(level, level[twins])
        return replace(self.in_layers(section, x, level, np.append(above, below[twins])), twins=twins, stress=stress)

    def in_layers(self, section: Section, x: np.ndarray, level: np.ndarray, layers: np.ndarray) -> Probe:
        """A probe whose points are read in the given layers of the section, wherever they lie."""
        soils, certain, fill = section.soils[layers], np.zeros((2, len(x))), section.option.fill
        filled: list[tuple[Fill | Zone, np.ndarray]] = [(fill, soils < 0)] if fill else []
        for given, inside in [*filled, *section.zones(x, level)]:
            soils[inside], certain[:, inside] = -1, [[given.cohesion], [given.friction]]
        rows = [np.flatnonzero(soils == place) for place in range(len(self.fields))]
        nodes = [grid.nodes(section.way * x[own], level[own]) for grid, own in zip(self.grids, rows, strict=True)]
        return Probe(level, rows, nodes, certain, np.empty(0, int), np.empty(0))

    def scores(self, p: Values, noise: np.ndarray) -> Scores:
        """From rows of independent standard normal values."""
        return [
            grid.scores(noise[:, end - grid.size : end], p) if grid.field.random else None
            for grid, end in zip(self.grids, self.ends, strict=True)
        ]

    def read(self, probe: Probe, p: Values, scores: Scores) -> tuple[np.ndarray, np.ndarray]:
        """The cohesion and tan φ, by row of the scores and point. A normal strength that falls below zero is zero."""
        count = max((len(own) for own in scores if own is not None), default=1)
        strengths = np.tile(probe.certain, (count, 1, 1))
        for field, own, rows, nodes in zip(self.fields, scores, probe.rows, probe.nodes, strict=True):
            if not len(rows):
                continue
            level = probe.level[rows]
            for place, name in enumerate(PROPERTIES):
                if own is not None and name in field.random:
                    strengths[:, place, rows] = field.value(name, p, level, own[:, field.random.index(name), nodes])
                else:
                    strengths[:, place, rows] = field.mean(name, p, level)
        cohesion, tangent = strengths.clip(0).swapaxes(0, 1)
        if tangent.any():
            tangent = np.tan(np.radians(tangent.clip(max=MOST_FRICTION)))
        points, twins = len(probe.level) - len(probe.twins), probe.twins
        if len(twins):
            above = cohesion[:, twins] + tangent[:, twins] * probe.stress
            weaker_below = cohesion[:, points:] + tangent[:, points:] * probe.stress < above
            for values in cohesion, tangent:
                values[:, twins] = np.where(weaker_below, values[:, points:], values[:, twins])
        return cohesion[:, :points], tangent[:, :points]
