"""Subset simulation (Au and Beck), with the adaptive conditional sampling of Papaioannou and others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrel.runtime import compute

type Simulator = Callable[[np.ndarray], np.ndarray]
"""From rows of independent standard normal values to margins. One that is NaN counts as failed."""

_KEPT, _ACCEPTED = 0.1, 0.44
_MOST_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Subset:
    pf: float
    """Zero if no level reached failure."""
    error: float
    """Its standard error."""
    reached: float
    """The probability of the last level, which is above `pf`."""
    failures: np.ndarray
    """Failed points; only the first, if they are very many."""
    margins: np.ndarray
    """Those of all the last level's failures."""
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
    level, reached, spread, evaluations, left_behind = _Level(count), 1.0, 0.6, count, []
    for part in compute.chunks(count, max(_MOST_NUMBERS // size, 100)):
        points, numbers = rng.standard_normal((part.stop - part.start, size)), np.arange(count)[part]
        level.add(points, simulator(points), numbers, numbers)
    for _ in range(most_levels):
        ranked = level.ranked
        limit = np.sort(ranked)[int(_KEPT * len(ranked)) - 1]
        seeds = ranked <= limit if limit < ranked.max() else ranked < limit  # a plateau is left behind
        if limit <= 0 or np.mean(ranked <= 0) >= enough or not seeds.any():
            break
        left_behind.append((level.numbers[~seeds], reached / len(ranked)))
        limit, reached, length = ranked[seeds].max(), reached * seeds.mean(), min(round(count / seeds.sum()), 50)
        here = level.points(seeds)
        values = level.margins[seeds]
        numbers = level.numbers[seeds]
        roots = level.roots[seeds]
        level = _Level(length * len(here))
        if length > 1:
            level.add(here, values, numbers, roots)
        for _ in range(max(length - 1, 1)):
            trial = np.sqrt(1 - spread**2) * here + spread * rng.standard_normal(here.shape)
            there = simulator(trial)
            inside = ~(there > limit)
            here, values = np.where(inside[:, None], trial, here), np.where(inside, there, values)
            numbers = np.where(inside, evaluations + np.arange(len(here)), numbers)
            level.add(here, values, numbers, roots)
            spread, evaluations = min(spread * np.exp(inside.mean() - _ACCEPTED), 1.0), evaluations + len(here)
    strata = [*left_behind, (level.numbers, reached / len(level.numbers))]
    weights = np.sum([each * np.bincount(own, minlength=evaluations) for own, each in strata], 0)
    failed = level.ranked <= 0
    pf, shares = reached * failed.mean(), np.bincount(level.roots[failed]) / (failed.sum() or 1)
    error = pf * np.sqrt(np.maximum(shares @ shares - 1 / count, 0))
    return Subset(float(pf), float(error), float(reached), level.points(failed), level.margins[failed], weights)


class _Level:
    """Points may be long, so of those it keeps only the possible seeds, and as many failures as there is room for."""

    def __init__(self, count: int) -> None:
        self.margins, self.numbers, self.roots = np.empty(0), np.empty(0, int), np.empty(0, int)
        self._seeds, self._kept = int(_KEPT * count), list[tuple[np.ndarray, np.ndarray]]()

    @property
    def ranked(self) -> np.ndarray:
        return np.where(np.isnan(self.margins), -np.inf, self.margins)

    def add(self, points: np.ndarray, margins: np.ndarray, numbers: np.ndarray, roots: np.ndarray) -> None:
        """`numbers` are those of the points' evaluations, and `roots` those of their first ancestors."""
        self._kept.append((len(self.margins) + np.arange(len(points)), points))
        self.margins, self.numbers = np.append(self.margins, margins), np.append(self.numbers, numbers)
        self.roots, ranked = np.append(self.roots, roots), self.ranked
        limit = np.partition(ranked, self._seeds)[self._seeds] if len(ranked) > self._seeds else np.inf
        wanted = np.where(
            ranked <= 0, (np.cumsum(ranked <= 0) * points.shape[1] < _MOST_NUMBERS) | (limit > 0), ranked <= limit
        )
        for batch, (places, own) in enumerate(self._kept):
            self._kept[batch] = places[wanted[places]], own[wanted[places]]

    def points(self, chosen: np.ndarray) -> np.ndarray:
        return np.vstack([points[chosen[places]] for places, points in self._kept])
