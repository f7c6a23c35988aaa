"""The chance of a reading from each cell of the grid, with normal or heavy-tailed (Student t, 4 degrees) errors."""

import math

import numpy as np

from bayesrel.runtime.jit import njit

FLOOR = 1e-40
"""Keeps an absurd reading from making the whole likelihood zero."""
FREEDOM = 4


@njit(inline="always")
def _normal_density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) if abs(z) < 14 else 0.0


@njit(inline="always")
def _heavy_density(z: float) -> float:
    base = 4 + z * z
    return 12 / (base * base * math.sqrt(base))


@njit()
def _beyond(z: float, heavy: bool) -> float:
    if abs(z) > (1e8 if heavy else 14):
        return 1.0 if z < 0 else 0.0
    if heavy:
        sine = z / math.sqrt(4 + z * z)
        return (1 - sine) ** 2 * (2 + sine) / 4
    return 0.5 * math.erfc(z / math.sqrt(2))


@njit(_nrt=False)
def fill(lower: float, upper: float, sd: float, heavy: bool, out: np.ndarray) -> None:
    """The density of a point reading, or the chance of an interval. Positions count in cells from `out[0]`."""
    unit = 1 / sd
    if lower != upper:
        for cell in range(len(out)):
            low, high = (lower - cell) * unit, (upper - cell) * unit
            if high < -low:  # subtract two small numbers, never two that are close to one
                low, high = -high, -low
            out[cell] = max(_beyond(low, heavy) - _beyond(high, heavy), 0.0) + FLOOR
    elif heavy:
        for cell in range(len(out)):
            out[cell] = _heavy_density((lower - cell) * unit) * unit + FLOOR
    else:
        for cell in range(len(out)):
            out[cell] = _normal_density((lower - cell) * unit) * unit + FLOOR


@njit(fastmath={"contract", "reassoc"}, _nrt=False)
def pull_back(
    lower: float, upper: float, sd: float, heavy: bool, chances: np.ndarray, d_chances: np.ndarray
) -> tuple[float, float, float]:
    """The derivatives by `lower`, by `upper` and by `sd`."""
    unit = 1 / sd
    d_lower = d_upper = d_sd = 0.0
    if lower != upper:
        for cell in range(len(chances)):
            low, high = (lower - cell) * unit, (upper - cell) * unit
            at_low = d_chances[cell] * (_heavy_density(low) if heavy else _normal_density(low))
            at_high = d_chances[cell] * (_heavy_density(high) if heavy else _normal_density(high))
            d_lower, d_upper = d_lower - at_low, d_upper + at_high
            d_sd += at_low * max(low, -1e8) - at_high * min(high, 1e8)
    else:
        for cell in range(len(chances)):
            z = (lower - cell) * unit
            share, score = d_chances[cell] * (chances[cell] - FLOOR), 5 * z / (4 + z * z) if heavy else z
            d_lower -= share * score
            d_sd += share * (score * z - 1)
    return d_lower * unit, d_upper * unit, d_sd * unit
