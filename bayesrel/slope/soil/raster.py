"""Each layer's strength as a rectangle of uniform cells, through which a kernel can integrate exactly."""

import numpy as np

from bayesrel.slope.ground.section import Section
from bayesrel.slope.soil.strength import Soil

_STEPS = 64
"""Cells that resolve a trend with depth, or the slanting edge of an improved zone."""


class Raster:
    """The cells are those of the layer's field, cut further by its trend and by improved zones.

    Layers' rectangles may overlap. The section's lines say which one holds at a point.
    """

    def __init__(self, section: Section, soil: Soil) -> None:
        self.section = section
        self.cuts = [_cuts(section, soil, layer) for layer in range(len(section.soils))]
        """By layer: the x, and the levels, of its cells' edges."""
        middles = [np.meshgrid(*((cut[1:] + cut[:-1]) / 2 for cut in cuts), indexing="ij") for cuts in self.cuts]
        x, level = (np.concatenate([pair[axis].ravel() for pair in middles]) for axis in (0, 1))
        sizes = [pair[0].size for pair in middles]
        self.size, self.probe = len(x), soil.in_layers(section, x, level, np.repeat(np.arange(len(sizes)), sizes))
        axes = [np.concatenate([[-np.inf], cut[1:-1], [np.inf]]) for cuts in self.cuts for cut in cuts]
        self.edges = np.concatenate(axes)
        """All the cuts, end to end. The outermost cells have no bound."""
        starts = np.append(0, np.cumsum([len(axis) for axis in axes]))
        self.starts = np.column_stack([starts[:-1:2], starts[1::2], starts[2::2], np.cumsum(sizes) - sizes])
        """By layer: where in `edges` its x start, where its levels start and where they stop; and its first cell."""

    def cells(self, x: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The cell that holds each point."""
        layers, cells = self.section.layer(x, level), np.empty(x.shape, int)
        for layer, (across, up) in enumerate(self.cuts):
            inside = layers == layer
            column, row = np.searchsorted(across[1:-1], x[inside]), np.searchsorted(up[1:-1], level[inside])
            cells[inside] = self.starts[layer, 3] + column * (len(up) - 1) + row
        return cells


def _cuts(section: Section, soil: Soil, layer: int) -> tuple[np.ndarray, np.ndarray]:
    low, high = section.lines[layer + 1].min(), section.lines[layer].max()
    across, up = [section.x[[0, -1]]], [np.array([low, high + 1e-6])]
    if (place := section.soils[layer]) >= 0:
        grid = soil.grids[place]
        x, levels = ((axis[1:] + axis[:-1]) / 2 for axis in grid.axes)
        across.append(section.way * x)
        up.append(levels)
        if grid.field.has_trend and len(levels) < _STEPS:
            up.append(np.interp(np.arange(0, len(levels) + 1, 1 / (1 + _STEPS // (len(levels) + 1))), *_numbered(up)))
    for start, end in section.zone_edges():
        points = np.linspace(start, end, _STEPS if np.all(start != end) else 2)
        across.append(points[:, 0])
        up.append(points[:, 1])
    return _within(across), _within(up)


def _numbered(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    cuts = np.sort(np.concatenate(parts))
    return np.arange(len(cuts)), cuts


def _within(parts: list[np.ndarray]) -> np.ndarray:
    """The distinct cuts that lie between the two of the first part."""
    return np.unique(np.concatenate(parts).clip(*parts[0]).round(7))
