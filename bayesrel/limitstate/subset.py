"""Subset simulation (Au and Beck), with the adaptive conditional sampling of Papaioannou and others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

type Simulator = Callable[[np.ndarray], np.ndarray]
"""From rows of independent standard normal values to margins. One that is NaN counts as failed."""

_KEPT, _ACCEPTED = 0.1, 0.44


@dataclass(frozen=True)
class Subset:
    pf: float
    """Zero if no level reached failure."""
    error: float
    """Its standard error."""
    reached: float
    """The probability of the last level, which is above `pf`."""
    failures: np.ndarray
    margins: np.ndarray
    """Those of the failures."""
    evaluations: int


def simulate(simulator: Simulator, size: int, count: int, rng: np.random.Generator, most_levels: int = 20) -> Subset:
    """The error comes from how few of the first samples have descendants among the failures (Chan and Lai).

    That allows for the dependence both within the chains and between the levels.
    """
    points = rng.standard_normal((count, size))
    margins, roots, reached, spread, evaluations = simulator(points), np.arange(count), 1.0, 0.6, count
    for _ in range(most_levels):
        ranked = np.where(np.isnan(margins), -np.inf, margins)
        level = np.sort(ranked)[int(_KEPT * len(ranked)) - 1]
        seeds = ranked <= level if level < ranked.max() else ranked < level  # a plateau is left behind
        if level <= 0 or not seeds.any():
            break
        level, reached = ranked[seeds].max(), reached * seeds.mean()
        states = [(points[seeds], margins[seeds])]
        for _ in range(max(min(round(count / seeds.sum()), 50) - 1, 1)):
            here, values = states[-1]
            trial = np.sqrt(1 - spread**2) * here + spread * rng.standard_normal(here.shape)
            there = simulator(trial)
            inside = ~(there > level)
            states.append((np.where(inside[:, None], trial, here), np.where(inside, there, values)))
            spread, evaluations = min(spread * np.exp(inside.mean() - _ACCEPTED), 1.0), evaluations + len(here)
        states = states[-max(round(count / seeds.sum()), 1) :]
        points, margins = (np.concatenate(parts) for parts in zip(*states, strict=True))
        roots = np.tile(roots[seeds], len(states))
    failed = ~(margins > 0)
    pf, shares = reached * failed.mean(), np.bincount(roots[failed]) / (failed.sum() or 1)
    error = pf * np.sqrt(np.maximum(shares @ shares - 1 / count, 0))
    return Subset(float(pf), float(error), float(reached), points[failed], margins[failed], evaluations)
