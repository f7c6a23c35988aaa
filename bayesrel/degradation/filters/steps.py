"""What the grid filter needs to know about the moves between two readings.

A sliding grid moves along with the steady part of the growth, so only the random part is a move, and "no jump" is
exactly "no move". `amount` is how much of it a step holds: the expected number of jumps, say, or the variance in cells
squared.

Each process brings two compiled functions, which the sweep calls through pointers:

- `fill(noise, amount, least, size, out, at, scratch)` sets `out[at + m]` to the chance of moving `least + m` cells, for
  each m below `size`.
- `pull_back(noise, amount, least, chances, d_chances, d_table, scratch)` turns derivatives by those chances into the
  derivatives by `amount` and by `noise.scale`, which it returns, and adds that by the table to `d_table`.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from bayesrel.degradation.filters.pointers import pointer
from bayesrel.degradation.filters.vector import BLOCK
from bayesrel.runtime.jit import njit

FLOOR = 1e-13
"""The least chance of any allowed move. It lies above the rounding noise of a table of jumps."""


class Noise(NamedTuple):
    monotone: bool
    reach: tuple[float, float, float]
    """A move that is almost never exceeded has these cells for each unit of `amount`, of its root, and besides."""
    scale: float = 0.0
    """The size of the noise, in cells."""
    table: np.ndarray = np.zeros(BLOCK)
    """Row after row, with spare cells at the end."""
    counts: int = 0
    cells: int = 0
    """The table's height and width. On a fixed grid, the most turns of the chain and the number of cells."""
    levels: np.ndarray = np.zeros(0)
    """On a fixed grid, each cell's place on the working scale. Otherwise empty."""


@cache
def as_pointers(fill: Any, pull_back: Any) -> tuple[Any, Any]:
    noise, real, whole, array = typeof(Noise(True, (0.0, 0.0, 0.0))), types.float64, types.int64, types.float64[::1]
    return (
        pointer(fill, types.void(noise, real, whole, whole, array, whole, array)),
        pointer(pull_back, types.UniTuple(real, 2)(noise, real, whole, array, array, array, array)),
    )


@njit(_nrt=False)
def reach(noise: Noise, amount: float) -> float:
    return noise.reach[0] * amount + noise.reach[1] * math.sqrt(amount) + noise.reach[2]


@njit()
def most_jumps(expected: float) -> int:
    return int(min(expected + 6.5 * math.sqrt(expected) + 7, 1e9))


@njit(_nrt=False)
def poisson(expected: float, limit: int, out: np.ndarray, least_chance: float) -> tuple[int, int]:
    """Write the chances of the counts that matter; return the first of those counts, and how many there are."""
    fewest = max(int(min(expected - 6.5 * math.sqrt(expected), limit - 1)), 0)
    count = min(most_jumps(expected) + 1, limit) - fewest
    chance = math.exp(fewest * math.log(expected) - expected - math.lgamma(fewest + 1) if fewest else -expected)
    for n in range(count):
        if chance < least_chance and n > expected + 2:
            return fewest, n
        out[n] = chance
        chance *= expected / (fewest + n + 1)
    return fewest, count
