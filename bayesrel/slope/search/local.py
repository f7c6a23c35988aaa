"""Kernels that move circles and polylines towards the weakest ones near them.

Each takes a step for every trial, as a share of the slip's width, and rows of uniform numbers. So a sample always gives
the same answer. With no steps, they only find the factors.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.slope.equilibrium.polylines import QUANTITIES, Ground, bishop, correia, cut, distortion, levels_at, locate
from bayesrel.slope.ground.section import HAIR
from bayesrel.slope.jit import lean

CHORDS = 24
"""The straight lines that stand for a circle."""
_STEEPEST_EXIT, _STEEPEST_ENTRY = -1.0, 4.0
"""Gradients of a polyline."""
_HEAT = 0.01
"""Annealing may accept a trial whose factor is higher by up to this share, times the step."""
_DISTORTION = 0.4
"""The strength between slices that a polyline's distortion uses, as a share of the mean strength along its base.

Limit equilibrium charges nothing for it, and so its least factor over polylines is up to 10 % too low. This share is
empirical: with it, that least factor comes nearest to limit analysis in clay and on weak seams alike.
"""


class Room(NamedTuple):
    """The arrays that a kernel works in."""

    slices: np.ndarray
    levels: np.ndarray
    """Of the strata, at one x."""
    points: np.ndarray
    trial: np.ndarray

    @classmethod
    def on(cls, ground: Ground, vertices: int) -> "Room":
        slices = np.empty((2 * len(ground.x) + 8 * len(ground.layers) + 200, QUANTITIES))
        return cls(slices, np.empty(ground.strata.shape[1]), np.empty((vertices, 2)), np.empty((vertices, 2)))


@lean
def improve_circles(
    ground: Ground, circles: np.ndarray, steps: np.ndarray, draws: np.ndarray, room: Room, factors: np.ndarray
) -> None:
    """A random search that changes them in place, and fills in Bishop's factors.

    A circle is the x of its two ends, the depth of its crack, and half the angle that it subtends. Half of the trials
    keep or move its lowest level and not its angle, so that it can run along a weak band.
    """
    edges, strata, points = ground.x, ground.strata, room.points
    for place in range(len(circles)):
        circle, factors[place], lowest = circles[place], np.inf, np.nan
        for turn in range(-1, len(steps)):
            u, step = draws[turn % len(draws)], steps[turn] if turn >= 0 else 0.0
            reach = step * (circle[1] - circle[0])
            start = min(max(circle[0] + reach * _step(u[0], u[4]), edges[0]), edges[-1])
            end = min(max(circle[1] + reach * _step(u[1], u[5]), edges[0]), edges[-1])
            crack = max(circle[2] + reach * _step(u[2], u[6]) / 2, 0.0) * ground.cracks
            half = circle[3] + 2 * step * _step(u[3], u[7])
            if turn % 16 == 14:  # slips often leave at a corner of the ground
                column = locate(edges, start)
                start = edges[column + (2 * start > edges[column] + edges[column + 1])]
            first = levels_at(edges, strata, start, room.levels)
            run, rise = end - start, levels_at(edges, strata, end, room.levels) - crack - first
            p = first - lowest - reach * _step(u[3], u[7]) / 4
            if turn % 2 and p > 0 and p + rise > 0:  # the ends stand p and p + rise above the lowest point
                root = np.sqrt(p * (p + rise))
                to_lowest = (p * run**2 + root**2 * rise) / (p * run + root * np.hypot(run, rise))
                half = np.arctan2(p, to_lowest) + np.arctan2(p + rise, run - to_lowest)
            if not (run > 1e-6 and 0.005 < half < np.pi / 2 - abs(np.arctan(rise / run))):
                continue
            across, up = (rise / np.tan(half) - run) / 2, -(rise + run / np.tan(half)) / 2
            centre_x, centre_y, radius = start - across, first - up, np.hypot(across, up)
            cos, sin = np.cos(2 * half / CHORDS), np.sin(2 * half / CHORDS)
            for i in range(CHORDS + 1):
                points[i, 0], points[i, 1] = centre_x + across, centre_y + up
                across, up = cos * across - sin * up, sin * across + cos * up
            count = cut(ground, points, room.slices)
            factor = bishop(room.slices, count, centre_x, centre_y, radius * np.cos(half / CHORDS))
            if factor < factors[place]:
                circle[0], circle[1], circle[2], circle[3], factors[place] = start, end, crack, half, factor
                lowest = centre_y - radius if centre_x > start else np.nan


@lean
def _step(size: float, taken: float) -> float:
    """From two uniform numbers: zero half of the time, and otherwise from −1 to 1 and mostly small."""
    return (2 * size - 1) * abs(2 * size - 1) * (taken > 0.5)


@lean
def improve_polylines(
    ground: Ground, polylines: np.ndarray, steps: np.ndarray, draws: np.ndarray, room: Room, factors: np.ndarray
) -> None:
    """Simulated annealing that changes them in place, and fills in Correia's factors, raised for their distortion.

    A move that gains is made again, twice as far. One that does not is tried the other way.
    """
    here, trial = room.points, room.trial
    for place in range(len(polylines)):
        best, factors[place], now, draw, multiple = polylines[place], np.inf, np.inf, 97 * place, 1.0
        for turn in range(-1, len(steps)):
            u, step = draws[draw % len(draws)], steps[turn] if turn >= 0 else 0.0
            _copy(here if turn >= 0 else best, trial)
            if turn >= 0:
                _move(ground, trial, multiple * step * (here[-1, 0] - here[0, 0]), u, room.levels)
            factor, allowed = np.inf, True
            for i in range(len(trial) - 1):
                run, rise = trial[i + 1, 0] - trial[i, 0], trial[i + 1, 1] - trial[i, 1]
                allowed &= _STEEPEST_EXIT * run < rise < _STEEPEST_ENTRY * run
            if allowed:
                correction = 1 + _DISTORTION * distortion(ground.x, ground.strata, trial, room.slices)
                count = cut(ground, trial, room.slices)
                factor = correction * correia(room.slices, count, trial, now / correction if now < np.inf else 1.5)
            if factor < now * (1 - 1e-6) and turn >= 0:
                multiple *= 2
            else:
                draw, multiple = (draw, -1.0) if multiple == 1 else (draw + 1, 1.0)
            if turn < 0 or factor < now * (1 + _HEAT * step * u[0] ** 2):
                now = factor
                _copy(trial, here)
            if now < factors[place]:
                factors[place] = now
                _copy(here, best)


@lean
def _copy(points: np.ndarray, into: np.ndarray) -> None:
    for i in range(len(points)):
        into[i, 0], into[i, 1] = points[i, 0], points[i, 1]


@lean
def _move(ground: Ground, points: np.ndarray, reach: float, u: np.ndarray, levels: np.ndarray) -> None:
    """Change a polyline at random, by the uniform numbers `u`.

    One vertex moves, and its neighbours follow less and less, so that few new bends arise. Or some vertices go onto a
    layer's bottom, or onto one level. A vertex on a layer's bottom usually stays on it.
    """
    last, centre, kind = len(points) - 1, min(int(u[1] * (len(points) + 1)), len(points) - 1), u[2]
    left, right = 1 + int(u[3] ** 2 * last), 1 + int(u[4] ** 2 * last)
    size = reach * (2 * u[5] - 1) * abs(2 * u[5] - 1) * min((left + right) / last, 1.0)
    across, up = size * np.cos(np.pi * u[6]), size * np.sin(np.pi * u[6]) / 2
    if kind < 0.15:  # along the slip
        before, after = max(centre - 1, 0), min(centre + 1, last)
        across, up = size, size * (points[after, 1] - points[before, 1]) / (points[after, 0] - points[before, 0])
    levels_at(ground.x, ground.strata, points[centre, 0], levels)
    floor, nearest, gap = points[centre, 1] + up, 1, np.inf
    for line in range(1, len(levels)):
        if abs(points[centre, 1] - levels[line]) < gap:
            nearest, gap = line, abs(points[centre, 1] - levels[line])
    for i in range(max(centre - left + 1, 0), min(centre + right, last + 1)):
        x, level = points[i, 0], points[i, 1]
        surface = levels_at(ground.x, ground.strata, x, levels)
        stays_on = 0 if i == 0 or (i == last and (not ground.cracks or (u[7] > 0.5 and level > surface - HAIR))) else -1
        above = 0.0
        if kind > 0.92 and gap < abs(reach) and abs(level - levels[nearest]) < gap + abs(size):
            level = levels[nearest] + (HAIR if u[7] < 0.7 else -HAIR)
        elif kind > 0.92:
            level = max(level, floor)
        else:
            for line in range(1, len(levels) if u[7] < 0.7 and stays_on else 0):
                if abs(level - levels[line]) < 3 * HAIR:
                    stays_on, above = line, level - levels[line]
            share = 1 - ((centre - i) / left if i < centre else (i - centre) / right)
            share = share * (2 - share) if kind > 0.6 else min(2 * share, 1.0) if kind > 0.4 else share
            x, level = min(max(x + share * across, ground.x[0]), ground.x[-1]), level + share * up
            surface = levels_at(ground.x, ground.strata, x, levels)
        level = levels[stays_on] + above if stays_on >= 0 else level
        points[i, 0], points[i, 1] = x, min(max(level, levels[-1] + HAIR), surface)
