"""Vertical slices above slip surfaces, and the table in which every method of slices takes them.

A table of slices has shape (slice, column), or (surface, slice, column) for several surfaces. Its columns are:

    X, LEVEL     the middle of the slice's base
    WIDTH        b
    HEIGHT       from the base up to the surface
    GRADIENT     tan α, where α is the angle at which the base rises to the right
    VERTICAL     W: the weight and the other loads, downwards
    HORIZONTAL   H: the loads to the right, including the earthquake's
    MOMENT       M: the moment of W and H about the middle of the base, anticlockwise
    COHESION     c
    TAN_PHI      tan φ
    EFFECTIVE    W − u b, where u is the pore pressure; but at least zero

This module fills tables for surfaces that are known beforehand, with the strength at the middle of each of many thin
slices. `raster.cut_slices` fills them for the search, which needs few slices and exact mean strengths.
"""

from dataclasses import dataclass

import numpy as np

from bayesrel.slope.equilibrium.surfaces import Circles, Polyline
from bayesrel.slope.section import TOLERANCE, Section, zero_crossings
from bayesrel.slope.variables.space import Sample

COLUMNS = 11
X, LEVEL, WIDTH, HEIGHT, GRADIENT, VERTICAL, HORIZONTAL, MOMENT, COHESION, TAN_PHI, EFFECTIVE = range(COLUMNS)
SLICE_COUNT = 200
"""The usual number of slices on a surface."""


@dataclass(frozen=True)
class Slices:
    """The slices' geometry. `edges` has shape (surface, slice + 1), and the others have shape (surface, slice)."""

    edges: np.ndarray
    x: np.ndarray
    level: np.ndarray
    alpha: np.ndarray

    @classmethod
    def of_circles(cls, circles: Circles, count: int = SLICE_COUNT) -> "Slices":
        """The slices subtend equal angles, which keeps the steep ends accurate."""
        middles = (np.arange(count) + 0.5) / count
        return cls(circles.points(np.linspace(0, 1, count + 1))[0], *circles.points(middles), circles.angles(middles))

    @classmethod
    def of_polylines(cls, section: Section, polylines: list[Polyline], count: int = SLICE_COUNT) -> "Slices":
        """Each polyline gets at least `count` slices, and no base spans a bend or two layers."""
        breaks = [_breaks(section, polyline) for polyline in polylines]
        count += max(map(len, breaks), default=0)
        edges, levels = np.empty((2, len(polylines), count + 1))
        for row, (polyline, x) in enumerate(zip(polylines, breaks, strict=True)):
            lengths = np.hypot(np.diff(x), np.diff(np.interp(x, *polyline.T)))
            extra_slices = np.round((count - len(lengths)) * np.cumsum(lengths) / lengths.sum())
            edges[row] = np.interp(np.arange(count + 1), np.arange(len(x)) + np.append(0, extra_slices), x)
            levels[row] = np.interp(edges[row], *polyline.T)
        x, level = (edges[:, 1:] + edges[:, :-1]) / 2, (levels[:, 1:] + levels[:, :-1]) / 2
        return cls(edges, x, level, np.arctan2(np.diff(levels), np.diff(edges)))

    def table(self, sample: Sample) -> np.ndarray:
        return with_strengths(self.loaded(sample.section), *sample.strengths_at(self.x, self.level))

    def loaded(self, section: Section) -> np.ndarray:
        """The table under a section's loads, with its strengths left at zero."""
        x, level, width = self.x, self.level, np.diff(self.edges)
        weight, first_moment = section.column(x, level)
        horizontal, vertical, moment = section.surface_loads(self.edges)
        seismic, table = section.seismic_coefficient * width, np.zeros((*x.shape, COLUMNS))
        table[..., X], table[..., LEVEL], table[..., WIDTH] = x, level, width
        table[..., HEIGHT], table[..., GRADIENT] = section.surface(x) - level, np.tan(self.alpha)
        table[..., VERTICAL], table[..., HORIZONTAL] = vertical + width * weight, horizontal - seismic * weight
        table[..., MOMENT] = moment + vertical * x + horizontal * level + seismic * (first_moment - weight * level)
        table[..., EFFECTIVE] = (table[..., VERTICAL] - section.pore_pressure(x, level) * width).clip(0)
        return table


def with_strengths(table: np.ndarray, cohesion: np.ndarray, tan_phi: np.ndarray) -> np.ndarray:
    """A copy of a table, with a strength for each of its slices."""
    table, shape = table.copy(), table.shape[:-1]
    table[..., COHESION], table[..., TAN_PHI] = cohesion.reshape(shape), tan_phi.reshape(shape)
    return table


def _breaks(section: Section, polyline: Polyline) -> np.ndarray:
    """The x of a polyline's bends, and of the points where it passes into another layer."""
    x = np.union1d(polyline[:, 0], section.x.clip(polyline[0, 0], polyline[-1, 0]))
    gaps = np.array([section.stratum(line, x) for line in section.bottoms]) - np.interp(x, *polyline.T)
    gaps[np.abs(gaps) < TOLERANCE] = 0
    return np.union1d(polyline[:, 0], zero_crossings(x, gaps))
