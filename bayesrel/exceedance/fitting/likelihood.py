"""The likelihood of one zone's demands, at any spacing, and of its logged runs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrel.exceedance.fitting import kalman, limits
from bayesrel.exceedance.fitting.process import Process
from bayesrel.inference.censoring.records import sides_of
from bayesrel.runtime import compute

_KNOTS = 16


class Series:
    """A zone's demands, in order. Its methods take a process by draw.

    A family's normal scores are slow to compute, so they are interpolated by cubics between a few knots.
    """

    def __init__(self, demands: pd.DataFrame) -> None:
        self.sides = sides_of(demands)
        self.gaps = np.diff(demands["chainage"].to_numpy(float), prepend=-np.inf)
        self._knots, self._firsts, self._weights = _cubics(_dithered(demands["demand"].to_numpy(float), self.sides))

    def log_likelihood(self, process: Process) -> np.ndarray:
        return np.concatenate([np.log(densities).sum(0) for densities, _ in self._filtered(process)])[: len(process)]

    def log_densities(self, process: Process) -> np.ndarray:
        """Of each demand given those before it, by draw and demand."""
        return np.log(np.hstack([densities for densities, _ in self._filtered(process)])).T[: len(process)]

    def last_beliefs(self, process: Process) -> np.ndarray:
        """The filter's beliefs at the last demand, of shape (state, 6, draw)."""
        return np.dstack([beliefs for _, beliefs in self._filtered(process)])[..., : len(process)]

    def _filtered(self, process: Process) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For one set of lanes after another. The last is filled up with copies."""
        table, dynamics = process.scores(self._knots[:, None]).transpose(1, 0, 2), process.dynamics()
        run = limits.run if self.sides.any() else kalman.run
        for first in range(0, len(process), kalman.LANES):
            lanes = np.arange(first, first + kalman.LANES)
            scores, own = table.take(lanes, -1, mode="clip").reshape(_KNOTS, -1), dynamics.take(lanes, -1, mode="clip")
            beliefs = np.zeros((2, 6, kalman.LANES))
            beliefs[0, 0] = 1  # the first gap is infinite, so any start is forgotten
            yield run(self.gaps, self.sides, self._firsts, self._weights, scores, own, beliefs), beliefs


def _dithered(demand: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Demands so coarsely rounded that most are repeats, spread at random over the step that they were rounded to.

    Otherwise the fit would take the steps for lenses, in ground that hardly varies between them.
    """
    measured = sides == 0
    values = np.unique(demand[measured])
    if not 1 < len(values) <= measured.sum() / 2:
        return demand
    step = np.minimum(np.diff(values).min(), np.where(demand > 0, demand, np.inf))
    return demand + measured * step * compute.generator(0, "dither").uniform(-0.5, 0.5, len(demand))


def _cubics(demand: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The knots; each demand's first knot of four; and their weights in its score and in the score's slope.

    The cubics are in the logarithm of the demand, if it is positive. The knots are closest near the median.
    """
    positive = bool((demand > 0).all())
    values = np.log(demand) if positive else demand
    centre = np.median(values)
    spread = 3 * np.mean(np.abs(values - centre)) or 0.01
    ends = np.arcsinh((np.array([values.min(), values.max()]) - centre) / spread)
    knots = centre + spread * np.sinh(np.linspace(ends[0] - 0.01, ends[1] + 0.01, _KNOTS))
    firsts = (np.searchsorted(knots, values) - 2).clip(0, _KNOTS - 4)
    offsets = (knots[firsts[:, None] + np.arange(4)] - values[:, None]) / spread
    weights = np.linalg.inv(offsets[..., None] ** np.arange(4))[:, :2].copy()
    weights[:, 1] /= spread * (demand[:, None] if positive else 1)
    return np.exp(knots) if positive else knots, firsts, weights


def of_runs(runs: pd.DataFrame, process: Process, ring: float) -> tuple[np.ndarray, np.ndarray]:
    """The rate at which each run ends, and its log likelihood, by draw and run. `runs` are tidy, and have a `length`.

    A run adds its chance of lasting so long, and of then ending if that was seen. Exponential runs have no memory,
    so that is all that censoring at either end asks for.
    """
    capacities, places = np.unique(runs["capacity"], return_inverse=True)
    begin, end = (rates[places].T for rates in process.switching(capacities[:, None], ring))
    exceeded, opens, closes, length = (runs[name].to_numpy() for name in ("exceeded", "opens", "closes", "length"))
    rate, other = np.where(exceeded, end, begin), np.where(exceeded, begin, end)
    return rate, closes * np.log(rate) - rate * length + opens * np.log(other / (begin + end))


class ZoneRecords:
    def __init__(self, demands: pd.DataFrame, runs: pd.DataFrame, ring: float) -> None:
        self.demands, self.ring = demands, ring
        self.series = Series(demands) if len(demands) else None
        self.runs = runs.assign(length=runs["end"] - runs["start"])
        self._totals = self.runs.groupby(["capacity", "exceeded"], as_index=False).sum()

    def __bool__(self) -> bool:
        return bool(self.series or len(self.runs))

    @np.errstate(all="ignore")
    def log_likelihood(self, process: Process) -> np.ndarray:
        """By draw."""
        total = np.zeros(len(process))
        if self.series:
            total += self.series.log_likelihood(process)
        if len(self.runs):
            total += of_runs(self._totals, process, self.ring)[1].sum(1)
        return np.where(np.isfinite(total), total, -np.inf)
