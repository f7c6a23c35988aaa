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
    weights: np.ndarray
    """The probability that each evaluation stands for, in their order. They add up to one."""

    @property
    def evaluations(self) -> int:
        return len(self.weights)


def simulate(
    simulator: Simulator, size: int, count: int, rng: np.random.Generator, most_levels: int = 20, enough: float = _KEPT
) -> Subset:
    """It stops at the level where the share `enough` fail.

    The error comes from how few of the first samples have descendants among the failures (Chan and Lai). That allows
    for the dependence both within the chains and between the levels.
    """
    points, numbers, roots = rng.standard_normal((count, size)), np.arange(count), np.arange(count)
    margins, reached, spread, evaluations, left_behind = simulator(points), 1.0, 0.6, count, []
    for _ in range(most_levels):
        ranked = np.where(np.isnan(margins), -np.inf, margins)
        level = np.sort(ranked)[int(_KEPT * len(ranked)) - 1]
        seeds = ranked <= level if level < ranked.max() else ranked < level  # a plateau is left behind
        if level <= 0 or np.mean(ranked <= 0) >= enough or not seeds.any():
            break
        left_behind.append((numbers[~seeds], reached / len(ranked)))
        level, reached, length = ranked[seeds].max(), reached * seeds.mean(), min(round(count / seeds.sum()), 50)
        states = [(points[seeds], margins[seeds], numbers[seeds])]
        for _ in range(max(length - 1, 1)):
            here, values, own = states[-1]
            trial = np.sqrt(1 - spread**2) * here + spread * rng.standard_normal(here.shape)
            there, new = simulator(trial), evaluations + np.arange(len(here))
            inside = ~(there > level)
            states.append(
                (np.where(inside[:, None], trial, here), np.where(inside, there, values), np.where(inside, new, own))
            )
            spread, evaluations = min(spread * np.exp(inside.mean() - _ACCEPTED), 1.0), evaluations + len(here)
        states = states[-max(length, 1) :]
        points, margins, numbers = (np.concatenate(parts) for parts in zip(*states, strict=True))
        roots = np.tile(roots[seeds], len(states))
    weights = sum(
        each * np.bincount(own, minlength=evaluations)
        for own, each in [*left_behind, (numbers, reached / len(numbers))]
    )
    failed = ~(margins > 0)
    pf, shares = reached * failed.mean(), np.bincount(roots[failed]) / (failed.sum() or 1)
    error = pf * np.sqrt(np.maximum(shares @ shares - 1 / count, 0))
    return Subset(float(pf), float(error), float(reached), points[failed], margins[failed], np.asarray(weights))
