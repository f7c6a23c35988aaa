"""Which cells the filter keeps at each reading. Its cost then does not depend on the length of the scale."""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.degradation.filters import steps
from bayesrel.degradation.filters.paths import AT_LIMIT, DRAWN, NEXT, ORIGIN, Paths
from bayesrel.degradation.filters.steps import Noise
from bayesrel.runtime.jit import njit

MAX_CELLS = 6000
"""Parameters that need a wider window are absurd, and get a likelihood of zero."""


class Problem(NamedTuple):
    """Lengths are in cells."""

    paths: Paths
    elapsed: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    reading_sd: float
    heavy: bool
    initial_sd: float
    """Zero puts the as-new state in one cell."""
    first_sd: float
    censored_sd: float
    errors: np.ndarray
    """Empty, or each row's in place of `reading_sd`."""
    noise: Noise


@njit(inline="always")
def error_at(problem: Problem, row: int) -> tuple[float, bool]:
    """The spread of the state about a row's value, and whether its tails are heavy."""
    if problem.paths.kind[row] == ORIGIN:
        return problem.initial_sd or 1.0, False
    if problem.paths.kind[row] == DRAWN:
        return problem.first_sd, False
    if problem.paths.kind[row] == AT_LIMIT:
        return problem.censored_sd, False
    return problem.errors[row] if len(problem.errors) else problem.reading_sd, problem.heavy


@njit()
def lay_out(
    problem: Problem, start: int, stop: int, slide: float, amount: float, ends: np.ndarray, windows: np.ndarray
) -> int:
    """Lay out one asset's rows, and return the cells needed in all, or -1 if a window is absurdly wide.

    Fills `ends` with each reading's two ends on the grid and the time for which that grid has slid; and `windows` with
    each window's first cell, its width, and where its cells and its moves are stored.
    """
    kind, side, noise = problem.paths.kind[start:stop], problem.paths.open_side[start:stop], problem.noise
    count, monotone, fixed = stop - start, noise.monotone, len(noise.levels) > 0
    margin = 8.0 if problem.heavy else 5.5
    near = np.empty((count, 2))
    anchor = age = 0.0
    for i in range(count):
        lower, upper, elapsed = problem.lower[start + i], problem.upper[start + i], problem.elapsed[start + i]
        if not fixed:
            anchor, age = (anchor, age + elapsed) if kind[i] == NEXT else ((lower + upper) / 2, 0.0)
        lower, upper = lower - anchor - slide * age, upper - anchor - slide * age
        sd = problem.reading_sd if kind[i] == ORIGIN else error_at(problem, start + i)[0]
        room = (4.5 if kind[i] >= DRAWN else margin) * sd
        near[i, 0], near[i, 1] = lower - room, upper + room
        if side[i]:
            reach = noise.cells if fixed else min(steps.reach(noise, amount * elapsed), MAX_CELLS / (2 * count))
            if side[i] > 0:
                upper, near[i, 1] = np.inf, max(near[i, 1], near[i - 1, 1]) + reach
            else:
                lower, near[i, 0] = -np.inf, min(near[i, 0], near[i - 1, 0]) - (0.0 if monotone else reach)
        if i and kind[i - 1] >= DRAWN:  # it matters only where its reading allows
            near[i - 1, 0], near[i - 1, 1] = near[i, 0], near[i, 1]
        ends[i, 0], ends[i, 1], ends[i, 2] = lower, upper, age

    # A path that never heals lies below its worst reading so far, and above its best reading to come.
    span = near.copy()
    for i in range(1, count if monotone else 0):
        if kind[i] == NEXT:
            span[i, 1] = max(span[i, 1], span[i - 1, 1])
        if kind[count - i] == NEXT:
            span[count - i - 1, 0] = min(span[count - i - 1, 0], span[count - i, 0])
    cells = moves = 0
    for i in range(count):
        read = i + 1 if kind[i] >= DRAWN else i
        low, high = span[read, 0], span[read, 1]
        if problem.heavy:  # any one reading may be wild, and the state then lies by its neighbours
            if kind[read] == NEXT:
                low, high = min(low, near[read - 1, 0]), max(high, near[read - 1, 1])
            if read + 1 < count and kind[read + 1] == NEXT:
                low, high = min(low, near[read + 1, 0]), max(high, near[read + 1, 1])
        if kind[i] == ORIGIN:
            low, high = ends[i, 0] - 5.5 * problem.initial_sd, ends[i, 0] + 5.5 * problem.initial_sd
        elif kind[i] == NEXT and monotone:
            low = max(low, windows[i - 1, 0])
        if fixed:
            low, high = min(max(low, 0), noise.cells - 2), min(max(high, 0), noise.cells - 1)
        if not high - low < MAX_CELLS or not abs(low) < 1e9:
            return -1
        width = math.ceil(high) - math.floor(low) + 1
        windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3] = math.floor(low), width, cells, moves
        cells += width
        moves += width + windows[i - 1, 1] if kind[i] == NEXT else 0
    return cells
