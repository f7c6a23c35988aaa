"""A section as plain arrays, and the kernel that cuts a polyline through it into slices, for the search.

Each layer's strength is a raster of uniform cells. It is integrated exactly along each slice's base, so a search cannot
gain from where the soil happens to be read. A polyline starts on the surface. If it ends below the surface, a vertical
tension crack runs from there up to the ground.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.slope.equilibrium.slices import (
    BAR_HORIZONTAL,
    BAR_MOMENT,
    BAR_VERTICAL,
    COHESION,
    COLUMNS,
    EFFECTIVE,
    GRADIENT,
    HEIGHT,
    HORIZONTAL,
    LEVEL,
    MOMENT,
    TAN_PHI,
    VERTICAL,
    WIDTH,
    X,
    add_bar_forces,
)
from bayesrel.slope.jit import no_allocation
from bayesrel.slope.model import RandomField, Values
from bayesrel.slope.section import Section
from bayesrel.slope.settings import STRENGTHS
from bayesrel.slope.variables.soil import Soil
from bayesrel.slope.variables.space import Sample
from bayesrel.tables.units.constants import WATER

_COLUMNS_PER_HEIGHT, _MAX_COLUMN_WIDTH = 10, 0.4
"""The ground rises by at most a tenth of the slope's height in one column, which is at most 0.4 heights wide."""
_MAX_COLUMNS = 400
_FINE_CELLS = 64
"""The number of cells that resolve a steep trend with depth, or a slanting edge of an improved zone."""
_MIN_PLUNGE = 0.15
"""Under limits on its ends, a slip must gain this much depth for its distance from them, until it is deep enough."""
_ROUNDING = 1e-6


class RasterSection(NamedTuple):
    """One sample of a section, as the kernels take it. Within each of its vertical columns, every line is straight."""

    x: np.ndarray
    """The edges of the columns."""
    strata: np.ndarray
    """`Section.strata`, of shape (edge, line)."""
    water: np.ndarray
    """At each edge: the water table's level, the ground's level, and the weight of the soil without strength."""
    loads: np.ndarray
    """For each column, per unit of width: the horizontal and vertical surface loads, and the horizontal one's moment.
    Standing water is not among them."""
    layers: np.ndarray
    """For each layer: its unit weight, and its pore-pressure ratio."""
    seismic_coefficient: float
    least_depth: float
    """A slip counts only if it is this deep, and twice as wide."""
    cracks: bool
    """Whether a slip may end in a tension crack, of any depth."""
    limits: np.ndarray
    bars: np.ndarray
    capacities: np.ndarray
    """The bars' geometry and capacities, as `Bars` has them."""
    bar_factor: float
    cell_edges: np.ndarray
    """The x and then the levels of each layer's cell edges, end to end. The outermost cells are unbounded."""
    offsets: np.ndarray
    """For each layer: where in `cell_edges` its x start, its levels start and its levels stop; and its first cell."""
    strengths: np.ndarray
    """The cohesion and tan φ, of shape (2, cell)."""


class Raster:
    """The cells of each layer are those of its field's grid, cut further for its trend and by improved zones.

    The layers' rasters may overlap. The section's lines say which of them holds at a point.
    """

    def __init__(self, section: Section, soil: Soil, least_depth: float, cracks: bool) -> None:
        self.section, self._least_depth, self._cracks = section, float(least_depth), cracks
        self._cuts = [_cell_edges(section, soil, layer) for layer in range(len(section.study_layers))]
        centres = [np.meshgrid(*((cut[1:] + cut[:-1]) / 2 for cut in cuts), indexing="ij") for cuts in self._cuts]
        x, level = (np.concatenate([pair[axis].ravel() for pair in centres]) for axis in (0, 1))
        sizes = [pair[0].size for pair in centres]
        self.size = len(x)
        self.centres = soil.locate_in_layers(section, x, level, np.repeat(np.arange(len(sizes)), sizes))
        axes = [np.concatenate([[-np.inf], cut[1:-1], [np.inf]]) for cuts in self._cuts for cut in cuts]
        starts = np.append(0, np.cumsum([len(axis) for axis in axes]))
        self._cell_edges, self._column_edges = np.concatenate(axes), _column_edges(section)
        self._offsets = np.column_stack([starts[:-1:2], starts[1::2], starts[2::2], np.cumsum(sizes) - sizes])
        self._under_mean_loads = self._under_loads(section)

    def cells(self, x: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The cell that holds each point."""
        layers, cells = self.section.layer(x, level), np.empty(x.shape, int)
        for layer, (x_cuts, level_cuts) in enumerate(self._cuts):
            inside = layers == layer
            column, row = np.searchsorted(x_cuts[1:-1], x[inside]), np.searchsorted(level_cuts[1:-1], level[inside])
            cells[inside] = self._offsets[layer, 3] + column * (len(level_cuts) - 1) + row
        return cells

    def tabulate(self, sample: Sample) -> RasterSection:
        loaded = self._under_mean_loads if sample.section is self.section else self._under_loads(sample.section)
        return loaded._replace(strengths=np.array(sample.strengths(self.centres)), bar_factor=sample.bar_factor)

    def _under_loads(self, section: Section) -> RasterSection:
        x = self._column_edges
        strata = np.column_stack([section.stratum(line, x) for line in range(len(section.strata))])
        horizontal, vertical, moment = section.surface_loads(x, ponds=False)
        loads = np.column_stack([horizontal, vertical, moment + vertical * (x[1:] + x[:-1]) / 2])
        return RasterSection(
            x=x,
            strata=strata,
            water=np.column_stack([section.water_level(x), section.level(0, x), section.overburden(x, strata[:, 0])]),
            loads=loads / np.diff(x)[:, None],
            layers=np.column_stack([section.unit_weights, section.pore_pressure_ratios]),
            seismic_coefficient=float(section.seismic_coefficient),
            least_depth=self._least_depth,
            cracks=self._cracks,
            limits=section.limits,
            bars=section.bars.geometry,
            capacities=section.bars.capacities,
            bar_factor=1.0,
            cell_edges=self._cell_edges,
            offsets=self._offsets,
            strengths=np.empty((2, 0)),
        )


def _column_edges(section: Section) -> np.ndarray:
    bends = np.union1d(section.x, np.array([strip[:2] for strip in section.surcharges]).clip(*section.x[[0, -1]]))
    run, rise = np.diff(bends), np.abs(np.diff(section.level(0, bends)))
    widest = max(_MAX_COLUMN_WIDTH * section.height, np.ptp(bends) / _MAX_COLUMNS)
    counts = np.ceil(np.maximum(run / widest, rise / section.height * _COLUMNS_PER_HEIGHT) - 1e-9).clip(1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), bends)


def _cell_edges(section: Section, soil: Soil, layer: int) -> list[np.ndarray]:
    """The x, and the levels, of the edges of one layer's cells."""
    x_range = section.x[[0, -1]]
    level_range = np.array([section.lines[layer + 1].min(), section.lines[layer].max() + 1e-6])
    x_cuts, level_cuts = [x_range], [level_range]
    if section.study_layers[layer] >= 0:
        grid = soil.grids[section.study_layers[layer]]
        x, levels = ((axis[1:] + axis[:-1]) / 2 for axis in grid.axes)
        x_cuts.append(section.direction * x)
        level_cuts.append(levels)
        if (needed := _rows_for_trend(grid.field, soil.parameters.medians)) > len(levels):
            coarse, rows = np.sort(np.concatenate(level_cuts)), len(levels) + 1
            level_cuts.append(np.interp(np.arange(0, rows, 1 / (1 + needed // rows)), range(rows + 1), coarse))
    for start, end in section.zone_edges():
        points = np.linspace(start, end, _FINE_CELLS if np.all(start != end) else 2)
        x_cuts.append(points[:, 0])
        level_cuts.append(points[:, 1])
    return [np.unique(np.concatenate(cuts).clip(*cuts[0]).round(7)) for cuts in (x_cuts, level_cuts)]


def _rows_for_trend(field: RandomField, medians: Values) -> int:
    """Enough that a mean strength changes by about one per cent from each to the next."""
    ends = [field.mean(strength, medians, field.box[1]) for strength in STRENGTHS]
    change = max(np.ptp(means) / max(means.mean(), 1e-9) for means in ends)
    return int(np.clip(100 * change, _FINE_CELLS / 4, _FINE_CELLS)) if field.has_trend else 0


@no_allocation
def find_interval(edges: np.ndarray, value: float) -> int:
    """The interval that holds a value, or the nearest one. Counting has no branch, so it is faster than bisection."""
    index = 0
    for i in range(1, len(edges) - 1):
        index += edges[i] <= value
    return index


@no_allocation
def levels_at(edges: np.ndarray, strata: np.ndarray, x: float, levels: np.ndarray) -> float:
    """Fill `levels` with those of the first strata at x. Returns the level of the surface."""
    column = find_interval(edges, x)
    fraction = (x - edges[column]) / (edges[column + 1] - edges[column])
    for line in range(len(levels)):
        levels[line] = strata[column, line] + fraction * (strata[column + 1, line] - strata[column, line])
    return levels[0]


@no_allocation
def cut_slices(
    section: RasterSection, vertices: np.ndarray, slices: np.ndarray, old_vertices: np.ndarray, old_slices: np.ndarray
) -> int:
    """Fill a table with a polyline's slices. Returns their number, or 0 if it leaves the soil or does not count.

    A slice ends at each vertex, at each column's edge, and wherever the polyline passes into another layer. The last
    slice has no width, and carries the thrust of the water in the tension crack. A segment that is the same
    in `old_vertices`, which may be empty, has its slices copied from `old_slices`.
    """
    edges, strata, water, base = section.x, section.strata, section.water, section.strata.shape[1] - 1
    left, vertex, count, deepest, depth, head = vertices[0, 0], 1, 0, 0.0, 0.0, 0.0
    for end in 0, -1:
        if not section.limits[end, 0] - _ROUNDING <= vertices[end, 0] <= section.limits[end, 1] + _ROUNDING:
            return 0
    column, old = find_interval(edges, left), 0
    while vertex < len(vertices):
        if column == len(edges) - 1 or count == len(slices) - 1:
            return 0
        if vertex < len(old_vertices) - 1 and _is_same_segment(vertices, old_vertices, vertex):
            while old_slices[old, X] < left:
                old += 1
            left, vertex = vertices[vertex, 0], vertex + 1
            while old_slices[old, X] < left and count < len(slices) - 1:
                for k in range(COLUMNS):
                    slices[count, k] = old_slices[old, k] if k < BAR_VERTICAL else 0.0
                depth = 2 * old_slices[old, HEIGHT] - depth  # from the slice's left edge to its right
                count, old, deepest = count + 1, old + 1, max(deepest, depth)
            while column < len(edges) - 1 and left > edges[column + 1] - 1e-9:
                column += 1
            continue

        x0, y0 = vertices[vertex - 1, 0], vertices[vertex - 1, 1]
        gradient, edge = (vertices[vertex, 1] - y0) / (vertices[vertex, 0] - x0), edges[column]
        right, y_left = min(vertices[vertex, 0], edges[column + 1]), y0 + gradient * (left - x0)
        per_width = 1 / (edges[column + 1] - edge)

        # The slice ends where its base first crosses a line. `first` and `last` are that line's heights above the base.
        for line in range(base + 1):
            line_gradient = (strata[column + 1, line] - strata[column, line]) * per_width
            first = strata[column, line] + line_gradient * (left - edge) - y_left
            last = first + (line_gradient - gradient) * (right - left)
            if (line == 0 and min(first, last) < -_ROUNDING) or (line == base and max(first, last) > _ROUNDING):
                return 0
            if first * last < 0 and min(abs(first), abs(last)) > _ROUNDING:
                right = left + (right - left) * first / (first - last)
            depth = last if line == 0 else depth
            if max(first, last) < 0:  # the other lines lie lower still
                break
        if not section.limits[1, 0] <= right <= section.limits[0, 1]:  # it may not evade a limit along the surface
            from_end = min(right - vertices[0, 0], vertices[-1, 0] - right)
            if depth < min(section.least_depth, _MIN_PLUNGE * from_end) - _ROUNDING:
                return 0
        width, x = right - left, (left + right) / 2
        level, fraction = y0 + gradient * (x - x0), (x - edge) * per_width

        # The soil's weight is summed from the surface down to the layer that holds the base.
        weight, first_moment, layer = 0.0, 0.0, 0
        top = strata[column, 0] + fraction * (strata[column + 1, 0] - strata[column, 0])
        height = top - level
        for layer in range(base):
            bottom = strata[column, layer + 1] + fraction * (strata[column + 1, layer + 1] - strata[column, layer + 1])
            part = section.layers[layer, 0] * (top - max(bottom, level))
            weight, first_moment = weight + part, first_moment + part * ((top + max(bottom, level)) / 2 - level)
            if bottom <= level and bottom < top:
                break
            top = bottom

        table_rise, ground_rise = water[column + 1, 0] - water[column, 0], water[column + 1, 1] - water[column, 1]
        water_table, ground = water[column, 0] + fraction * table_rise, water[column, 1] + fraction * ground_rise
        cover = water[column, 2] + fraction * (water[column + 1, 2] - water[column, 2])
        pore_pressure = max(WATER * (water_table - level), section.layers[layer, 1] * (weight + cover))
        pond = WATER * max(water_table - ground, 0.0)
        pond_thrust, seismic = pond * ground_rise * per_width, section.seismic_coefficient
        horizontal, vertical = section.loads[column, 0] + pond_thrust, section.loads[column, 1] + pond + weight
        moment = section.loads[column, 2] - pond_thrust * ground + horizontal * level + seismic * first_moment

        row = slices[count]
        row[X], row[LEVEL], row[WIDTH], row[HEIGHT], row[GRADIENT] = x, level, width, height, gradient
        row[VERTICAL], row[EFFECTIVE] = width * vertical, width * max(vertical - pore_pressure, 0.0)
        row[HORIZONTAL], row[MOMENT] = width * (horizontal - seismic * weight), width * moment
        row[BAR_VERTICAL] = row[BAR_HORIZONTAL] = row[BAR_MOMENT] = 0.0
        _average_strength(section.cell_edges, section.offsets[layer], section.strengths, row)
        deepest, head = max(deepest, depth), water_table - level + (table_rise * per_width - gradient) * width / 2
        vertex, column = vertex + (right > vertices[vertex, 0] - 1e-9), column + (right > edges[column + 1] - 1e-9)
        left, count = right, count + 1

    if len(section.bars):
        add_bar_forces(section.bars, section.capacities, section.bar_factor, slices[:count])
    row, wet = slices[count], max(min(head, depth), 0.0)
    for i in range(len(row)):
        row[i] = 0
    row[X], row[HORIZONTAL] = left, -WATER * wet * (head - wet / 2)
    row[LEVEL] = vertices[-1, 1] + (wet * (head - 2 * wet / 3) / (2 * head - wet) if wet else 0.0)
    return count + 1 if min(deepest, (left - vertices[0, 0]) / 2) >= section.least_depth else 0


@no_allocation
def _is_same_segment(vertices: np.ndarray, others: np.ndarray, end: int) -> bool:
    same_start = vertices[end - 1, 0] == others[end - 1, 0] and vertices[end - 1, 1] == others[end - 1, 1]
    return same_start and vertices[end, 0] == others[end, 0] and vertices[end, 1] == others[end, 1]


@no_allocation
def _average_strength(cell_edges: np.ndarray, offsets: np.ndarray, strengths: np.ndarray, row: np.ndarray) -> None:
    """Fill in the mean cohesion and tan φ along a slice's base, by Amanatides and Woo's (1987) traversal of cells."""
    x_edges, y_edges = cell_edges[offsets[0] : offsets[1]], cell_edges[offsets[1] : offsets[2]]
    width, gradient = row[WIDTH], row[GRADIENT]
    x, level = row[X] - width / 2, row[LEVEL] - gradient * width / 2
    i, j, rows = find_interval(x_edges, x), find_interval(y_edges, level), len(y_edges) - 1
    j_step = 1 if gradient >= 0 else -1
    cell, j, run_per_rise = offsets[3] + i * rows + j, j + (j_step > 0), j_step / max(abs(gradient), 1e-12)
    done = cohesion = tan_phi = 0.0
    to_next_row = (y_edges[j] - level) * run_per_rise
    while done < width:
        to_side = min(x_edges[i + 1] - x, width)
        while to_next_row < to_side:
            cohesion += (to_next_row - done) * strengths[0, cell]
            tan_phi += (to_next_row - done) * strengths[1, cell]
            done, j, cell = to_next_row, j + j_step, cell + j_step
            to_next_row = (y_edges[j] - level) * run_per_rise
        cohesion += (to_side - done) * strengths[0, cell]
        tan_phi += (to_side - done) * strengths[1, cell]
        done, i, cell = to_side, i + 1, cell + rows
    row[COHESION], row[TAN_PHI] = cohesion / max(width, 1e-300), tan_phi / max(width, 1e-300)
