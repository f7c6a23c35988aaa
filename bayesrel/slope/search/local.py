"""Local search: a random search among circles, and simulated annealing (Kirkpatrick et al., 1983) of polylines.

Each kernel takes a step size for every trial, as a share of the slip's width, and a fixed table of uniform numbers of
shape (row, 8). So one sample always gives the same answer. With no steps, the kernels only find the safety factors.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.slope.equilibrium.methods import bishop_simplified, correia
from bayesrel.slope.equilibrium.raster import RasterSection, cut_slices, find_interval, levels_at
from bayesrel.slope.equilibrium.slices import COLUMNS
from bayesrel.slope.jit import no_allocation
from bayesrel.slope.section import TOLERANCE

CHORDS = 24
"""The number of straight segments that stand for a circle."""
_MIN_GRADIENT, _MAX_GRADIENT = -1.0, 4.0
"""They limit how steeply a polyline may leave the ground at the toe, and enter it at the crest."""
_TEMPERATURE = 0.01
"""Annealing may accept a trial whose factor is higher by up to this share, times the step size."""
_DISTORTION_WEIGHT = 0.4
"""The strength between slices that a polyline's distortion mobilises, as a share of the mean strength along its base.

Limit equilibrium ignores that strength, so its least factor over polylines is up to 10 % too low. This share is
empirical: with it, that least factor comes nearest to limit analysis, in clay and on weak seams alike.
"""
_MAX_ARC_LENGTH = 1.3
"""A polyline's segment stands for an arc up to this multiple of their mean length. Beyond that it is truly straight."""


class Workspace(NamedTuple):
    """The scratch arrays of the kernels, which cannot allocate their own."""

    slices: np.ndarray
    spare_slices: np.ndarray
    levels: np.ndarray
    """The levels of the strata at one x."""
    current: np.ndarray
    trial: np.ndarray

    @classmethod
    def of(cls, section: RasterSection, vertices: int) -> "Workspace":
        tables = np.empty((2, 2 * len(section.x) + 8 * len(section.layers) + 200, COLUMNS))
        return cls(
            tables[0], tables[1], np.empty(section.strata.shape[1]), np.empty((vertices, 2)), np.empty((vertices, 2))
        )


@no_allocation
def search_circles(
    section: RasterSection,
    circles: np.ndarray,
    steps: np.ndarray,
    uniforms: np.ndarray,
    work: Workspace,
    factors: np.ndarray,
) -> None:
    """Move each circle in place to a weaker one nearby, and fill in `factors` by Bishop's simplified method.

    A circle is a row of `Surfaces.circles`. Half of the trials hold or move its lowest level in place of its angle, so
    that it can slide along a weak band. Trial −1 is the circle as it stands.
    """
    edges, strata, limits, vertices = section.x, section.strata, section.limits, work.current
    for index in range(len(circles)):
        circle, factors[index], lowest = circles[index], np.inf, np.nan
        for trial in range(-1, len(steps)):
            u, step = uniforms[trial % len(uniforms)], steps[trial] if trial >= 0 else 0.0
            distance = step * (circle[1] - circle[0])
            start = min(max(circle[0] + distance * _perturbation(u[0], u[4]), limits[0, 0]), limits[0, 1])
            end = min(max(circle[1] + distance * _perturbation(u[1], u[5]), limits[1, 0]), limits[1, 1])
            crack = max(circle[2] + distance * _perturbation(u[2], u[6]) / 2, 0.0) * section.cracks
            half = circle[3] + 2 * step * _perturbation(u[3], u[7])
            if trial % 16 == 14:  # slips often leave at a corner of the ground
                column = find_interval(edges, start)
                start = edges[column + (2 * start > edges[column] + edges[column + 1])]
            start_level = levels_at(edges, strata, start, work.levels)
            run, rise = end - start, levels_at(edges, strata, end, work.levels) - crack - start_level
            sag = start_level - lowest - distance * _perturbation(u[3], u[7]) / 4
            if trial % 2 and sag > 0 and sag + rise > 0:  # the ends stand sag and sag + rise above the lowest point
                root = np.sqrt(sag * (sag + rise))
                to_lowest = (sag * run**2 + root**2 * rise) / (sag * run + root * np.hypot(run, rise))
                half = np.arctan2(sag, to_lowest) + np.arctan2(sag + rise, run - to_lowest)
            if not (run > 1e-6 and 0.005 < half < np.pi / 2 - abs(np.arctan(rise / run))):
                continue
            dx, dy = (rise / np.tan(half) - run) / 2, -(rise + run / np.tan(half)) / 2
            centre_x, centre_y, radius = start - dx, start_level - dy, np.hypot(dx, dy)
            cos, sin = np.cos(2 * half / CHORDS), np.sin(2 * half / CHORDS)
            for i in range(CHORDS + 1):
                vertices[i, 0], vertices[i, 1] = centre_x + dx, centre_y + dy
                dx, dy = cos * dx - sin * dy, sin * dx + cos * dy
            count = cut_slices(section, vertices, work.slices, vertices[:0], work.slices)
            factor = bishop_simplified(work.slices[:count], centre_x, centre_y, radius * np.cos(half / CHORDS), 3e-3)
            if factor < factors[index]:
                circle[0], circle[1], circle[2], circle[3], factors[index] = start, end, crack, half, factor
                lowest = centre_y - radius if centre_x > start else np.nan


@no_allocation
def _perturbation(u_size: float, u_taken: float) -> float:
    """From two uniform numbers: zero half of the time, and otherwise a number from −1 to 1 that is usually small."""
    return (2 * u_size - 1) * abs(2 * u_size - 1) * (u_taken > 0.5)


@no_allocation
def anneal_polylines(
    section: RasterSection,
    polylines: np.ndarray,
    steps: np.ndarray,
    uniforms: np.ndarray,
    work: Workspace,
    low_enough: float,
    factors: np.ndarray,
) -> None:
    """Move each polyline in place to a weaker one, and fill in `factors` by Correia's method, corrected for distortion.

    A move that lowers the factor is repeated, twice as far. One that does not is tried in reverse. Once any factor
    is below `low_enough`, no more moves are tried.
    """
    current, trial, least = work.current, work.trial, np.inf
    slices, current_slices = work.slices, work.spare_slices
    for index in range(len(polylines)):
        best, factors[index], current_factor, row, multiple = polylines[index], np.inf, np.inf, 97 * index, 1.0
        for turn in range(-1, len(steps)):
            if turn >= 0 and least < low_enough:
                break
            u, step = uniforms[row % len(uniforms)], steps[turn] if turn >= 0 else 0.0
            _copy(current if turn >= 0 else best, trial)
            if turn >= 0:
                _perturb_polyline(section, trial, multiple * step * (current[-1, 0] - current[0, 0]), u, work.levels)
            factor, allowed = np.inf, True
            for i in range(len(trial) - 1):
                run, rise = trial[i + 1, 0] - trial[i, 0], trial[i + 1, 1] - trial[i, 1]
                allowed &= _MIN_GRADIENT * run < rise < _MAX_GRADIENT * run
            if allowed:
                correction = 1 + _DISTORTION_WEIGHT * _distortion(section.x, section.strata, trial, slices)
                known = len(current) if current_factor < np.inf else 0
                count = cut_slices(section, trial, slices, current[:known], current_slices)
                guess = current_factor / correction if current_factor < np.inf else 1.5
                factor = correction * correia(slices[:count], trial, guess)
            if factor < current_factor * (1 - 1e-6) and turn >= 0:
                multiple *= 2
            else:
                row, multiple = (row, -1.0) if multiple == 1 else (row + 1, 1.0)
            if turn < 0 or factor < current_factor * (1 + _TEMPERATURE * step * u[0] ** 2):
                current_factor, slices, current_slices = factor, current_slices, slices
                _copy(trial, current)
            if current_factor < factors[index]:
                factors[index], least = current_factor, min(least, current_factor)
                _copy(current, best)


@no_allocation
def _copy(vertices: np.ndarray, into: np.ndarray) -> None:
    for i in range(len(vertices)):
        into[i, 0], into[i, 1] = vertices[i, 0], vertices[i, 1]


@no_allocation
def _perturb_polyline(
    section: RasterSection, vertices: np.ndarray, distance: float, u: np.ndarray, levels: np.ndarray
) -> None:
    """Make one random move of a polyline, by the uniform numbers `u`.

    Usually one vertex moves, and its neighbours follow less and less, so that few new bends arise. Otherwise some
    vertices are snapped to a layer's bottom, or raised to one level. A vertex on a layer's bottom usually stays on it.
    """
    last, centre, kind = len(vertices) - 1, min(int(u[1] * (len(vertices) + 1)), len(vertices) - 1), u[2]
    left, right = 1 + int(u[3] ** 2 * last), 1 + int(u[4] ** 2 * last)
    size = distance * (2 * u[5] - 1) * abs(2 * u[5] - 1) * min((left + right) / last, 1.0)
    dx, dy = size * np.cos(np.pi * u[6]), size * np.sin(np.pi * u[6]) / 2
    if kind < 0.15:  # a move along the slip
        before, after = max(centre - 1, 0), min(centre + 1, last)
        dx, dy = size, size * (vertices[after, 1] - vertices[before, 1]) / (vertices[after, 0] - vertices[before, 0])
    levels_at(section.x, section.strata, vertices[centre, 0], levels)
    floor, nearest, gap = vertices[centre, 1] + dy, 1, np.inf
    for line in range(1, len(levels)):
        if abs(vertices[centre, 1] - levels[line]) < gap:
            nearest, gap = line, abs(vertices[centre, 1] - levels[line])
    for i in range(max(centre - left + 1, 0), min(centre + right, last + 1)):
        x, level = vertices[i, 0], vertices[i, 1]
        surface = levels_at(section.x, section.strata, x, levels)
        on_surface = i == 0 or (i == last and (not section.cracks or (u[7] > 0.5 and level > surface - TOLERANCE)))
        held_on, offset = 0 if on_surface else -1, 0.0  # the line that it stays on, if any, and its height above that
        if kind > 0.92 and gap < abs(distance) and abs(level - levels[nearest]) < gap + abs(size):
            level = levels[nearest] + (TOLERANCE if u[7] < 0.7 else -TOLERANCE)
        elif kind > 0.92:
            level = max(level, floor)
        else:
            for line in range(1, len(levels) if u[7] < 0.7 and not on_surface else 0):
                if abs(level - levels[line]) < 3 * TOLERANCE:
                    held_on, offset = line, level - levels[line]
            taper = 1 - ((centre - i) / left if i < centre else (i - centre) / right)
            taper = taper * (2 - taper) if kind > 0.6 else min(2 * taper, 1.0) if kind > 0.4 else taper
            least, greatest = section.limits[int(i == last), 0], section.limits[int(i > 0), 1]
            x, level = min(max(x + taper * dx, least), greatest), level + taper * dy
            surface = levels_at(section.x, section.strata, x, levels)
        level = levels[held_on] + offset if held_on >= 0 else level
        vertices[i, 0], vertices[i, 1] = x, min(max(level, levels[-1] + TOLERANCE), surface)


@no_allocation
def _distortion(edges: np.ndarray, strata: np.ndarray, vertices: np.ndarray, scratch: np.ndarray) -> float:
    """The slip between slices over the slip along the base, each times the length on which it acts.

    A mass whose horizontal speed is 1 − k y, and which follows the base, rises at v = (1 − k y) tan α. It shears by
    dv − k dx over the height h of each slice. So the distortion is

        D = min over k of  ∫ h |dv − k dx| / ∫ (1 − k y) dx / cos² α,

    which is zero on a circle or a plane. A segment of the usual length stands for an arc, and shears only at its ends.
    """
    segments, y0, mean_length = len(vertices) - 1, vertices[0, 1], 0.0
    for i in range(segments):
        run, rise = vertices[i + 1, 0] - vertices[i, 0], vertices[i + 1, 1] - vertices[i, 1]
        mean_length += np.sqrt(run**2 + rise**2) / segments
    base = base_per_k = within_per_k = height = gradient_before = arc_before = 0.0
    for i in range(segments):
        run, y = vertices[i + 1, 0] - vertices[i, 0], vertices[i, 1] - y0
        gradient = (vertices[i + 1, 1] - vertices[i, 1]) / run
        segment = run * (1 + gradient**2)
        arc = segment * min(_MAX_ARC_LENGTH * mean_length / np.sqrt(run * segment), 1.0)
        scratch[i, 0] = height * (gradient - gradient_before)  # the shear at vertex i is column 0 less k times column 1
        scratch[i, 1] = y * scratch[i, 0] + height * (arc + arc_before) / 2
        next_height = levels_at(edges, strata, vertices[i + 1, 0], scratch[-1, :1]) - vertices[i + 1, 1]
        base, base_per_k = base + segment, base_per_k + segment * (y + gradient * run / 2)
        within_per_k += (segment - arc) * (height + next_height) / 2
        height, gradient_before, arc_before = next_height, gradient, arc
    least = np.inf
    for rigid in range(segments):  # at the minimum, the mass does not rotate, or it does not shear at one vertex
        k = scratch[rigid, 0] / scratch[rigid, 1] if rigid else 0.0
        if k >= 0 and k * max(vertices[-1, 1] - y0, base_per_k / base) < 1:
            between = k * within_per_k
            for i in range(1, segments):
                between += abs(scratch[i, 0] - k * scratch[i, 1])
            least = min(least, between / (base - k * base_per_k))
    return least
