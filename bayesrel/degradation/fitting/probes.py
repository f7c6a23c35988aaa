"""The log likelihood's slope and curvature in the inspectors' effects, from a few of the filter's gradients.

The *effects* are all the biases, followed by all the logarithms of the scatters over the typical one.

Assets are independent, or else their groups are, and each of these units has had only a few inspectors. So one gradient
can move the first inspector of every unit at once, the next the second, and so on, whatever their number in all.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.paths import Filter, Inputs
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.part import Parameters
from bayesrel.runtime import compute

_MOST_TURNS = 24
"""If a group has had more inspectors, each has little hold on its rate, and its assets are taken as independent."""
_TINY = 1e-4
"""For differences of the filter's inputs, as a share of an effect's width."""


class Averaged:
    """The mean of a filter's values at two sets of inputs, which are laid end to end."""

    def __init__(self, likelihood: Filter) -> None:
        self.likelihood = likelihood

    def value(self, *inputs: np.ndarray) -> float:
        half = len(inputs) // 2
        return (self.likelihood.value(*inputs[:half]) + self.likelihood.value(*inputs[half:])) / 2

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        half = len(inputs) // 2
        first, second = (self.likelihood.value_and_gradient(*own) for own in (inputs[:half], inputs[half:]))
        return (first[0] + second[0]) / 2, *(slope / 2 for slope in (*first[1:], *second[1:]))


class Probes:
    """A *pair* is a unit with one of its inspectors. For probing, each pair has effects of its own."""

    def __init__(self, dynamics: Dynamics) -> None:
        read, self.count = dynamics.readers >= 0, len(dynamics.inspectors.names)
        rows = pd.DataFrame({"unit": dynamics.owner[read], "inspector": dynamics.readers[read]})
        by_group = rows.assign(unit=dynamics.paths.group[rows["unit"]])
        if dynamics.fleet.grouped and by_group.groupby("unit")["inspector"].nunique().max() <= _MOST_TURNS:
            rows = by_group
        keys, pair = np.unique(rows["unit"] * self.count + rows["inspector"], return_inverse=True)
        self.unit, self.inspector = np.divmod(keys, self.count)
        self.turn = np.arange(len(keys)) - np.searchsorted(self.unit, self.unit)
        self.signs = compute.generator(0, "probes").choice([-1, 1], (2, len(keys)))
        """Pairs move in directions of their own, so that what ties any two of them together cancels."""
        readers = np.full(len(read), -1)
        readers[read] = pair
        self.dynamics = dynamics.read_by(readers)

    def _by_pair(self, effects: np.ndarray) -> np.ndarray:
        """With a row for the biases, and one for the scatters."""
        return effects.reshape(2, -1)[:, self.inspector]

    def _inputs(self, given: Parameters, by_pair: np.ndarray) -> Inputs:
        return self.dynamics.inputs(self.dynamics.inspectors.named(given, *by_pair))

    def _both_sides(self, effects: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle, step = self._by_pair(effects), self.signs * self._by_pair(widths)
        return middle + step, middle - step

    def across(self, given: Parameters, effects: np.ndarray, widths: np.ndarray) -> list[np.ndarray]:
        """The inputs at which `Averaged` is the log likelihood's mean over effects that are uncertain by `widths`."""
        return [array for side in self._both_sides(effects, widths) for array in self._inputs(given, side)]

    def _gradient(self, given: Parameters, by_pair: np.ndarray, widths: np.ndarray) -> tuple[float, np.ndarray]:
        here, readers = self._inputs(given, by_pair), self.dynamics.readers
        value, *by_input = self.dynamics.likelihood.value_and_gradient(*here)
        gradient, slopes = Inputs(*by_input), np.empty(by_pair.shape)
        for kind, tiny in enumerate(_TINY * widths.reshape(2, -1).min(1)):
            there = self._inputs(given, by_pair + tiny * np.eye(2)[kind, :, None])
            by_row = (there.lower - here.lower) * gradient.lower + (there.upper - here.upper) * gradient.upper
            by_row += ((there.errors - here.errors) * gradient.errors).reshape(-1, len(readers)).sum(0)
            slopes[kind] = np.bincount(readers + 1, by_row)[1:] / tiny
        return value, slopes

    def mean_and_slope(self, given: Parameters, effects: np.ndarray, widths: np.ndarray) -> tuple[float, np.ndarray]:
        """That mean, and its slope by each effect."""
        sides = self._both_sides(effects, widths)
        values, slopes = zip(*compute.parallel(lambda side: self._gradient(given, side, widths), sides), strict=True)
        by_inspector = [np.bincount(self.inspector, own, self.count) for own in np.mean(slopes, axis=0)]
        return float(np.mean(values)), np.concatenate(by_inspector)

    def curvature(self, given: Parameters, effects: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Across those widths, and flat wherever the log likelihood curves upwards; and that which `across` meets."""
        middle, steps = self._by_pair(effects), self.signs * self._by_pair(widths)

        def fall(job: tuple[int, int]) -> np.ndarray:
            step = np.zeros(steps.shape)
            step[job[0]] = steps[job[0]] * (self.turn == job[1])
            behind, ahead = (self._gradient(given, middle + way, widths)[1] for way in (-step, step))
            return (behind - ahead) / 2

        jobs = [(kind, turn) for kind in range(2) for turn in range(self.turn.max() + 1)]
        blocks, turns = np.zeros((2, self.count, 2, self.count)), np.bincount(self.unit)[self.unit]
        signed = np.zeros(blocks.shape)
        for (kind, turn), falls in zip(jobs, compute.parallel(fall, jobs), strict=True):
            felt = np.flatnonzero(turns > turn)
            mover = felt - self.turn[felt] + turn
            places = np.arange(2)[:, None], self.inspector[felt], self.inspector[mover]
            np.add.at(blocks[:, :, kind], places, falls[:, felt] / steps[kind, mover])
            np.add.at(signed[:, :, kind], places, (falls * self.signs)[:, felt] / np.abs(steps[kind, mover]))
        curvature, scale = blocks.reshape(len(widths), -1), np.outer(widths, widths)
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2 * scale)
        concave = (axes * np.maximum(sizes, 0)) @ axes.T / scale
        return concave, signed.reshape(scale.shape) + np.diag(np.diag(concave - curvature))
