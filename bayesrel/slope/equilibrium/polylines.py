"""Kernels that cut one polyline into slices and find its safety factor, fast enough to search in every sample.

A polyline is rows of x and level, with x rising. It starts on the surface. If it ends below the surface, a vertical
tension crack runs from there up to the ground. Strength is integrated exactly through the cells of the raster, so a
search cannot gain from where the soil happens to be read.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.slope.equilibrium.bishop import LEAST_M_ALPHA
from bayesrel.slope.ground.section import Section
from bayesrel.slope.jit import lean
from bayesrel.slope.soil.raster import Raster
from bayesrel.tables.units.constants import WATER

QUANTITIES = 11
X, LEVEL, WIDTH, HEIGHT, GRADIENT, DOWN, PUSH, MOMENT, COHESION, TANGENT, EFFECTIVE = range(QUANTITIES)
"""The columns of a table of slices. COHESION is per unit of length; EFFECTIVE is DOWN less the water's uplift."""
_COLUMNS_IN_HEIGHT, _WIDEST = 10, 0.4
"""The ground rises by at most a tenth of the height in one column, and a column is at most 0.4 heights wide."""
_MOST_COLUMNS = 400
_SLACK = 1e-6
_MOST_SHEAR = 50.0
"""In kPa for each metre of a slice's height, besides its cohesion: more than any soil could carry between slices."""
_MOST_REVERSED = 0.025
"""The share of a mass's weight by which the shear between its slices may point the wrong way."""
_LONGEST_ARC = 1.3
"""As a multiple of the mean length of a polyline's lines. Beyond it a line is truly straight."""


class Ground(NamedTuple):
    """A section under given loads, as columns within which every line is straight; and a sample of its strength."""

    x: np.ndarray
    strata: np.ndarray
    """By edge of a column, and line."""
    water: np.ndarray
    """By edge: the water table's level, the ground's, and the weight of the soil without strength."""
    loads: np.ndarray
    """By column, for a unit of width: the push on its surface, the force downwards, and the push's moment.

    Standing water is not among them.
    """
    layers: np.ndarray
    """By layer: the unit weight, and the pore-pressure ratio."""
    seismic: float
    least_depth: float
    """Of a slip that matters, which is also at least twice as wide."""
    cracks: bool
    """Whether a slip may end in a tension crack, of any depth."""
    edges: np.ndarray
    starts: np.ndarray
    strength: np.ndarray
    """The cohesion and tan φ, by cell of the raster."""


def columns(section: Section) -> np.ndarray:
    """The x of the columns' edges."""
    bends = np.union1d(section.x, np.array([strip[:2] for strip in section.strips]).clip(*section.x[[0, -1]]))
    run, rise = np.diff(bends), np.abs(np.diff(section.level(0, bends)))
    widest = max(_WIDEST * section.height, np.ptp(bends) / _MOST_COLUMNS)
    counts = np.ceil(np.maximum(run / widest, rise / section.height * _COLUMNS_IN_HEIGHT) - 1e-9).clip(1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), bends)


def tabulate(section: Section, x: np.ndarray, raster: Raster, least_depth: float, cracks: bool) -> Ground:
    """On the columns with these edges, and as yet without strength."""
    strata = np.column_stack([section.stratum(line, x) for line in range(len(section.strata))])
    water = np.column_stack([section.water_level(x), section.level(0, x), section.overburden(x, strata[:, 0])])
    push, down, moment = section.surface_loads(x, ponds=False)
    loads = np.column_stack([push, down, moment + down * (x[1:] + x[:-1]) / 2]) / np.diff(x)[:, None]
    layers, numbers = np.column_stack([section.weights, section.ratios]), (float(section.seismic), float(least_depth))
    return Ground(x, strata, water, loads, layers, *numbers, cracks, raster.edges, raster.starts, np.empty((0, 2)))


@lean
def locate(edges: np.ndarray, value: float) -> int:
    """The interval that holds a value, or the nearest one. The first guess is right if the inner ones are even."""
    last = len(edges) - 2
    place = int(min(max(1 + (last - 1) * (value - edges[1]) / (edges[last] - edges[1]), 0), last)) if last > 1 else 0
    while place < last and edges[place + 1] <= value:
        place += 1
    while place and edges[place] > value:
        place -= 1
    return place


@lean
def levels_at(edges: np.ndarray, table: np.ndarray, x: float, levels: np.ndarray) -> float:
    """Interpolate a table that is by edge, as far as there is room in `levels`. Returns the first of them."""
    column = locate(edges, x)
    share = (x - edges[column]) / (edges[column + 1] - edges[column])
    for line in range(len(levels)):
        levels[line] = table[column, line] + share * (table[column + 1, line] - table[column, line])
    return levels[0]


@lean
def cut(ground: Ground, points: np.ndarray, slices: np.ndarray) -> int:
    """Fill in a polyline's slices. Returns their number, or 0 if it leaves the soil or is too small to matter.

    A slice ends at each vertex and each column's edge, and wherever the slip passes into another layer. The last has no
    width, and carries the thrust of the water in the crack.
    """
    edges, strata, water, base = ground.x, ground.strata, ground.water, ground.strata.shape[1] - 1
    left, vertex, count, deepest, depth, head = points[0, 0], 1, 0, 0.0, 0.0, 0.0
    column = locate(edges, left)
    while vertex < len(points):
        if column == len(edges) - 1 or count == len(slices) - 1:
            return 0
        x0, y0 = points[vertex - 1, 0], points[vertex - 1, 1]
        gradient, edge = (points[vertex, 1] - y0) / (points[vertex, 0] - x0), edges[column]
        right, y_left = min(points[vertex, 0], edges[column + 1]), y0 + gradient * (left - x0)
        per_width = 1 / (edges[column + 1] - edge)
        for line in range(base + 1):
            rise = (strata[column + 1, line] - strata[column, line]) * per_width
            first = strata[column, line] + rise * (left - edge) - y_left
            last = first + (rise - gradient) * (right - left)
            if (line == 0 and min(first, last) < -_SLACK) or (line == base and max(first, last) > _SLACK):
                return 0
            if first * last < 0 and min(abs(first), abs(last)) > _SLACK:
                right = left + (right - left) * first / (first - last)
            depth = last if line == 0 else depth
        width, x = right - left, (left + right) / 2
        level, share = y0 + gradient * (x - x0), (x - edge) * per_width
        weight, first_moment, layer = 0.0, 0.0, 0
        top = strata[column, 0] + share * (strata[column + 1, 0] - strata[column, 0])
        height = top - level
        for layer in range(base):
            bottom = strata[column, layer + 1] + share * (strata[column + 1, layer + 1] - strata[column, layer + 1])
            part = ground.layers[layer, 0] * (top - max(bottom, level))
            weight, first_moment = weight + part, first_moment + part * ((top + max(bottom, level)) / 2 - level)
            if bottom <= level and bottom < top:
                break
            top = bottom
        swell, climb = water[column + 1, 0] - water[column, 0], water[column + 1, 1] - water[column, 1]
        table, bed = water[column, 0] + share * swell, water[column, 1] + share * climb
        cover = water[column, 2] + share * (water[column + 1, 2] - water[column, 2])
        pore_pressure = max(WATER * (table - level), ground.layers[layer, 1] * (weight + cover))
        pond = WATER * max(table - bed, 0.0)
        push, down = ground.loads[column, 0] + pond * climb * per_width, ground.loads[column, 1] + pond + weight
        moment = ground.loads[column, 2] - pond * climb * per_width * bed + push * level + ground.seismic * first_moment
        row = slices[count]
        row[X], row[LEVEL], row[WIDTH], row[HEIGHT], row[GRADIENT] = x, level, width, height, gradient
        row[DOWN], row[EFFECTIVE] = width * down, width * max(down - pore_pressure, 0.0)
        row[PUSH], row[MOMENT] = width * (push - ground.seismic * weight), width * moment
        _average(ground.edges, ground.starts[layer], ground.strength, row)
        deepest, head = max(deepest, depth), table - level + (swell * per_width - gradient) * width / 2
        vertex, column = vertex + (right > points[vertex, 0] - 1e-9), column + (right > edges[column + 1] - 1e-9)
        left, count = right, count + 1
    row, wet = slices[count], max(min(head, depth), 0.0)
    for quantity in range(len(row)):
        row[quantity] = 0
    row[X], row[PUSH] = left, -WATER * wet * (head - wet / 2)
    row[LEVEL] = points[-1, 1] + (wet * (head - 2 * wet / 3) / (2 * head - wet) if wet else 0.0)
    return count + 1 if min(deepest, (left - points[0, 0]) / 2) >= ground.least_depth else 0


@lean
def _average(edges: np.ndarray, starts: np.ndarray, strength: np.ndarray, row: np.ndarray) -> None:
    """Fill in the mean cohesion and tan φ along a slice's base, cell by cell (Amanatides and Woo's traversal)."""
    across, up, width, gradient = edges[starts[0] : starts[1]], edges[starts[1] : starts[2]], row[WIDTH], row[GRADIENT]
    x, level = row[X] - width / 2, row[LEVEL] - gradient * width / 2
    i, j, rows, way = locate(across, x), locate(up, level), len(up) - 1, 1 if gradient >= 0 else -1
    cell, j, run_per_rise = starts[3] + i * rows + j, j + (way > 0), way / max(abs(gradient), 1e-12)
    done = cohesion = tangent = 0.0
    while done < width:
        to_side, to_next_row = across[i + 1] - x, (up[j] - level) * run_per_rise
        reached, sideways = min(to_side, to_next_row, width), to_side < to_next_row
        cohesion += (reached - done) * strength[cell, 0]
        tangent += (reached - done) * strength[cell, 1]
        i, j, cell = (i + 1, j, cell + rows) if sideways else (i, j + way, cell + way)
        done = reached
    row[COHESION], row[TANGENT] = cohesion / max(width, 1e-300), tangent / max(width, 1e-300)


@lean
def bishop(slices: np.ndarray, count: int, centre_x: float, centre_y: float, arm: float) -> float:
    """Bishop's simplified factor, where every base is at the distance `arm` from the centre."""
    driving = 0.0
    for i in range(count):
        driving += slices[i, DOWN] * (slices[i, X] - centre_x) + slices[i, PUSH] * (slices[i, LEVEL] - centre_y)
        driving -= slices[i, MOMENT]
    if driving <= 1e-9:
        return np.inf
    share = 0.0
    for _ in range(50):
        resisting = derivative = 0.0
        for i in range(count):
            secant = np.sqrt(1 + slices[i, GRADIENT] ** 2)
            strength = slices[i, COHESION] * slices[i, WIDTH] + slices[i, EFFECTIVE] * slices[i, TANGENT]
            tilt, floor = 1 + share * slices[i, GRADIENT] * slices[i, TANGENT], min(LEAST_M_ALPHA * secant, 1.0)
            term = arm * strength * secant / max(tilt, floor)
            resisting += term
            derivative += term / tilt if tilt > floor else term
        step = (driving - share * resisting) / max(derivative, 1e-9 * driving)
        share = max(share + step, share / 3)
        if abs(step) < 3e-3 * share:
            break
    return 1 / share


@lean
def _bell(along: float) -> float:
    return (4 * along * (1 - along)) ** 2


@lean
def correia(slices: np.ndarray, count: int, points: np.ndarray, guess: float) -> float:
    """Correia's (1988) factor, at which forces and moments both balance.

    The shear between slices is X f(x), with f a bell. Forces balance if A1 + X A2 = 0, and moments if A3 + X A4 = 0,
    which leaves one equation in the factor: A1 + k A3 = 0, with k = −A2 / A4. That is the virtual work of a movement
    whose horizontal speed is 1 − k y, with y measured from the slip's first point. The factor is infinite if any slice
    would move backwards, is too thin for its shear, or has an m_alpha below Whitman and Bailey's limit; or if the shear
    is much reversed.
    """
    start, origin, per_width, share = points[0, 0], points[0, 1], 1 / (points[-1, 0] - points[0, 0]), 1 / guess
    for _ in range(20 if count else 0):
        a1 = a2 = a3 = a4 = d1 = d2 = d3 = d4 = before = 0.0  # each d is the derivative of its a, by the share
        for i in range(count):
            x, y, gradient, tangent = (
                slices[i, X] - start,
                slices[i, LEVEL] - origin,
                slices[i, GRADIENT],
                slices[i, TANGENT],
            )
            bell = _bell((x + slices[i, WIDTH] / 2) * per_width)
            change, before = bell - before, bell
            inverse = 1 / max(1 + share * gradient * tangent, 1e-3)
            used, gain = share * (1 + gradient**2) * inverse, (1 + gradient**2) * inverse**2
            strength = slices[i, COHESION] * slices[i, WIDTH] + slices[i, EFFECTIVE] * tangent
            force, per_shear = slices[i, PUSH] - slices[i, DOWN] * gradient + used * strength, used * tangent - gradient
            a1, a3 = a1 + force, a3 + slices[i, MOMENT] - y * force
            a2, a4 = a2 + change * per_shear, a4 + change * (x - y * per_shear)
            d1, d3 = d1 + gain * strength, d3 - y * gain * strength
            d2, d4 = d2 + change * gain * tangent, d4 - y * change * gain * tangent
        curvature, shear = -a2 / a4, -a3 / a4
        derivative = d1 + shear * d2 + curvature * (d3 + shear * d4)
        if not derivative > 0:
            break
        step = -(a1 + curvature * a3) / derivative
        share = min(max(share + step, share / 3), 3 * share)
        if abs(step) < 0.01 * share:  # Newton's next step would be a hundred times smaller
            weight = 0.0
            for i in range(count - 1):
                weight += slices[i, DOWN]
                gradient, height, along = slices[i, GRADIENT], slices[i, HEIGHT], (slices[i, X] - start) * per_width
                if abs(shear) * _bell(along) > height * (slices[i, COHESION] + _MOST_SHEAR * height):
                    return np.inf
                too_steep = 1 + share * gradient * slices[i, TANGENT] < LEAST_M_ALPHA * np.sqrt(1 + gradient**2)
                if (too_steep and gradient < 0) or curvature * (slices[i, LEVEL] - origin) >= 1:
                    return np.inf
            return 1 / share if shear > -_MOST_REVERSED * weight else np.inf
    return np.inf


@lean
def distortion(edges: np.ndarray, strata: np.ndarray, points: np.ndarray, room: np.ndarray) -> float:
    """The slip between slices over the slip along the base, each times the length on which it acts.

    A mass whose horizontal speed is 1 − k y, and which follows the base, rises at v = (1 − k y) tan α. It shears by
    dv − k dx, on the height h of each slice. So this is the least, over k, of ∫ h |dv − k dx| / ∫ (1 − k y) dx / cos²α,
    which is zero on a circle or a plane. A line of the usual length stands for an arc, and shears only at its ends.
    """
    lines, origin, usual = len(points) - 1, points[0, 1], 0.0
    for i in range(lines):
        usual += np.sqrt((points[i + 1, 0] - points[i, 0]) ** 2 + (points[i + 1, 1] - points[i, 1]) ** 2) / lines
    along = along_per_k = within_per_k = height = gradient_before = arc_before = 0.0
    for i in range(lines):
        run, y = points[i + 1, 0] - points[i, 0], points[i, 1] - origin
        gradient = (points[i + 1, 1] - points[i, 1]) / run
        stretch = run * (1 + gradient**2)
        arc = stretch * min(_LONGEST_ARC * usual / np.sqrt(run * stretch), 1.0)
        room[i, 0] = height * (gradient - gradient_before)
        room[i, 1] = y * room[i, 0] + height * (arc + arc_before) / 2
        next_height = levels_at(edges, strata, points[i + 1, 0], room[-1, :1]) - points[i + 1, 1]
        along, along_per_k = along + stretch, along_per_k + stretch * (y + gradient * run / 2)
        within_per_k += (stretch - arc) * (height + next_height) / 2
        height, gradient_before, arc_before = next_height, gradient, arc
    least = np.inf
    for rigid in range(lines):  # the least is where the mass does not turn, or does not shear at one vertex
        k = room[rigid, 0] / room[rigid, 1] if rigid else 0.0
        if k >= 0 and k * max(points[-1, 1] - origin, along_per_k / along) < 1:
            between = k * within_per_k
            for i in range(1, lines):
                between += abs(room[i, 0] - k * room[i, 1])
            least = min(least, between / (along - k * along_per_k))
    return least
