"""Where within a year the margin can be least: at which times, and at which extremes of each path.

A renewed variable holds one value for the whole year, as in the load model of Ferry Borges and Castanheta. So a year's
failure is a first passage: the margin reaches zero at any time in it.
"""

import numpy as np

from bayesrel.inference.feed import END, HIGHEST, LOWEST
from bayesrel.reliability.margin import Margin
from bayesrel.runtime import compute

_PROBES, _STEPS = 12, 48
_REACH = np.sinh(np.linspace(-4, 6, 41))
"""The values at which a condition is tried, in half-widths of its usual range."""


def times(margin: Margin, name: str, horizon: int) -> np.ndarray:
    """The times to try, in years before each year's end. One is enough for a margin that only falls, or only rises."""
    before_end = 1 - np.linspace(1e-9, 1, _STEPS + 1)
    falls, rises = _trends(margin, name, (np.arange(1, horizon + 1)[:, None] - before_end).ravel())
    if falls and rises:
        return before_end[::-1]
    return before_end[:1] if rises else np.zeros(1)


def extremes(margin: Margin, name: str, usual: tuple[float, float]) -> tuple[int, ...]:
    """The values of a condition to try in each year."""
    falls, rises = _trends(margin, name, np.mean(usual) + np.ptp(usual) / 2 * _REACH)
    if falls and rises:
        return HIGHEST, LOWEST, END
    return (HIGHEST,) if falls else (LOWEST,) if rises else (END,)


@np.errstate(all="ignore")
def _trends(margin: Margin, name: str, values: np.ndarray) -> tuple[bool, bool]:
    """Whether the margin ever falls, and ever rises, as one variable runs through these values."""
    if name not in margin.arguments:
        return False, False
    points = 2 * compute.generator(0, "probe").standard_normal((_PROBES, margin.space.size))
    others = margin.space.values(points, np.zeros(_PROBES, int), margin.arguments)
    tried = {other: np.repeat(own, len(values)) for other, own in others.items()} | {name: np.tile(values, _PROBES)}
    margins = margin.at(tried).reshape(_PROBES, -1)
    changes, rounding = np.diff(margins), 1e-12 * np.abs(margins[:, 1:])
    return bool(np.any(changes < -rounding)), bool(np.any(changes > rounding))
