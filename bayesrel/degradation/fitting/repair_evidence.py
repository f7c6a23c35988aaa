"""The mean and scatter of a normal effect, of which each repair gives only an uncertain range.

A repair may be in the records only because its next reading fell in some set S. Its likelihood is then truncated:
p(reading | mean, scatter) / P(S | mean, scatter).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

type Ranges = list[tuple[np.ndarray, np.ndarray, np.ndarray]]
"""By set of parameters: each simulated path's repair, and the ends of its range of effects."""
_CELLS, _MEANS, _SCATTERS, _ZOOMS = 120, 41, 25, 3
_NEGLIGIBLE = 10.0
"""The grid closes in on where the log posterior is within this of its peak."""


class Grid(NamedTuple):
    """Its points, flattened."""

    means: np.ndarray
    scatters: np.ndarray
    chances: np.ndarray
    highest: float
    """The highest log likelihood."""


class Evidence:
    def __init__(self, ranges: Ranges, selected: Ranges, repairs: int, least: float, idle: float) -> None:
        """`ranges` give the readings, and `selected` any reading in S; it is empty if there is no truncation.

        No mean is below `least`. `idle` is the mean of repairs that do nothing.
        """
        ends = np.concatenate([end for _, *own in ranges for end in own])
        ends = ends[np.isfinite(ends)]
        low, high = np.quantile(ends, [0.002, 0.998]) if len(ends) else (0.0, 0.0)
        if selected:  # the repairs that were missed may do far less than any that was found
            high = max(high, idle)
        margin = max((high - low) / 3, 0.05 * abs(high), 1e-9)
        self.edges, self.least = np.linspace(low - margin, high + margin, _CELLS + 1), least
        self.by_set = self._tabulated(ranges, repairs)
        """The likelihood by set, repair and cell of the effect."""
        self.pooled = self.by_set.mean(0)
        self.selected = self._tabulated(selected, repairs) if selected else None
        """Likewise, in proportion to the chance of S."""

    def _tabulated(self, ranges: Ranges, repairs: int) -> np.ndarray:
        return np.array([self._below(own, high, repairs) - self._below(own, low, repairs) for own, low, high in ranges])

    def _below(self, repair: np.ndarray, ends: np.ndarray, repairs: int) -> np.ndarray:
        """For each repair, how much of each cell lies below these ends, in all."""
        place = ((ends - self.edges[0]) / (self.edges[1] - self.edges[0])).clip(0, _CELLS)
        cell = repair * (_CELLS + 1) + place.astype(int)
        counts, parts = (
            np.bincount(cell, weights, repairs * (_CELLS + 1)).reshape(repairs, -1) for weights in (None, place % 1)
        )
        further = counts.sum(1, keepdims=True) - counts.cumsum(1)
        return (further + parts)[:, :-1]

    def _log_likelihood(self, sets: slice, floor: np.ndarray, means: np.ndarray, scatters: np.ndarray) -> np.ndarray:
        """With these sets of parameters pooled. The least scatter is a part of a cell, which keeps the sums smooth."""
        blurred = np.hypot(scatters, 0.4 * (self.edges[1] - self.edges[0]))
        below = special.ndtr((self.edges[1:-1, None] - means) / blurred)
        table, chances = self.by_set[sets].mean(0), np.diff(below, axis=0, prepend=0, append=1)
        if self.selected is None:
            return np.log(np.maximum(table, floor) @ chances).sum(0)
        selected = self.selected[sets].mean(0)
        ratios = (np.minimum(table, selected) @ chances) / (selected @ chances + 1e-300)
        return np.log(np.maximum(ratios, floor / self.selected.max())).sum(0)

    def _log_prior(self, scatters: np.ndarray) -> np.ndarray:
        return -0.5 * (4 * scatters / np.ptp(self.edges)) ** 2

    def posterior(self, floor: np.ndarray) -> Grid:
        low, high = np.array([max(self.edges[0], self.least), 0]), np.array([self.edges[-1], np.ptp(self.edges) / 2])
        counts = np.array([_MEANS, _SCATTERS])
        for _ in range(_ZOOMS):
            steps = (high - low) / counts
            points = low + steps * (np.indices((_MEANS, _SCATTERS)).reshape(2, -1).T + 0.5)
            likelihood = self._log_likelihood(slice(None), floor, *points.T)
            heights = likelihood + self._log_prior(points[:, 1])
            kept = points[heights > heights.max() - _NEGLIGIBLE]
            low, high = np.maximum(kept.min(0) - steps, low), np.minimum(kept.max(0) + steps, high)
        return Grid(points[:, 0], points[:, 1], special.softmax(heights), float(likelihood.max()))

    def draw(
        self, grid: Grid, floor: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each draw is also moved as far as its own set of parameters moves the answer."""
        sets = [slice(index, index + 1) for index in range(len(self.by_set))]
        by_set = [self._log_likelihood(own, floor, grid.means, grid.scatters) for own in sets]
        chances = special.softmax(by_set + self._log_prior(grid.scatters), axis=1)
        centres = chances @ np.column_stack([grid.means, grid.scatters**2])
        moves = (centres - centres.mean(0))[np.arange(count) * len(centres) // count]
        chosen = rng.choice(len(grid.chances), count, p=grid.chances)
        means, variances = grid.means[chosen] + moves[:, 0], grid.scatters[chosen] ** 2 + moves[:, 1]
        return np.maximum(means, self.least), np.sqrt(np.maximum(variances, 0))
