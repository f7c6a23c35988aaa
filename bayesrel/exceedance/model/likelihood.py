"""The likelihood of one zone's records: its demands, at any spacing, and its logged runs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrel.exceedance.model import kalman, smoother
from bayesrel.exceedance.model.process import DemandProcess, Dynamics
from bayesrel.inference.censoring.records import sides_of
from bayesrel.runtime import compute

_KNOTS = 16


class DemandSeries:
    """A zone's demands, in order along the line. Its methods take a process of shape (draw,).

    z = Φ⁻¹(F(demand)) is slow to compute, so it is computed at a few knots and interpolated by cubics between them.
    """

    def __init__(self, demands: pd.DataFrame) -> None:
        sides = sides_of(demands)
        self.gaps = np.diff(demands["chainage"].to_numpy(float), prepend=-np.inf)
        self._knots, first_knots, weights = _cubic_weights(_dithered(demands["demand"].to_numpy(float), sides))
        self._observations = kalman.Observations(self.gaps, sides, first_knots, weights)

    def log_likelihood(self, process: DemandProcess) -> np.ndarray:
        """Return the log likelihood of the whole series, of shape (draw,)."""
        return np.concatenate([np.log(densities).sum(0) for densities, _ in self._filter(process)])[: len(process)]

    def log_densities(self, process: DemandProcess) -> np.ndarray:
        """Return the log density of each demand given those before it, of shape (draw, demand)."""
        return np.log(np.hstack([densities for densities, _ in self._filter(process)])).T[: len(process)]

    def last_beliefs(self, process: DemandProcess) -> np.ndarray:
        """Return the filter's beliefs at the last demand, of shape (regime, field of `Belief`, draw)."""
        return np.dstack([beliefs for _, beliefs in self._filter(process)])[..., : len(process)]

    def _filter(self, process: DemandProcess) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the densities and last beliefs of `kalman.LANES` draws at a time. Copies fill up the last batch."""
        knot_z, dynamics = process.to_normal(self._knots[:, None]).transpose(1, 0, 2), np.array(process.dynamics())
        run = smoother.run if self._observations.sides.any() else kalman.run
        for first in range(0, len(process), kalman.LANES):
            lanes = np.arange(first, first + kalman.LANES)
            lane_z = knot_z.take(lanes, -1, mode="clip").reshape(_KNOTS, -1)
            lane_dynamics = Dynamics(*dynamics.take(lanes, -1, mode="clip"))
            beliefs = np.zeros((2, len(kalman.Belief._fields), kalman.LANES))
            beliefs[0, 0] = 1  # the first gap is infinite, so any start is forgotten
            yield run(self._observations, lane_z, lane_dynamics, beliefs), beliefs


def _dithered(demand: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Spread the demands at random over their rounding step, if they are so coarsely rounded that most are repeats.

    Otherwise the fit would take the steps for lenses, in ground that hardly varies between them.
    """
    is_measured = sides == 0
    values = np.unique(demand[is_measured])
    if not 1 < len(values) <= is_measured.sum() / 2:
        return demand
    step = np.minimum(np.diff(values).min(), np.where(demand > 0, demand, np.inf))
    return demand + is_measured * step * compute.generator(0, "dither").uniform(-0.5, 0.5, len(demand))


def _cubic_weights(demand: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the knots, and the `first_knots` and `weights` of `kalman.Observations`, for Lagrange interpolation.

    The cubics are in the logarithm of the demand, if it is positive. The knots are closest together near the median.
    """
    is_positive = bool((demand > 0).all())
    values = np.log(demand) if is_positive else demand
    centre = np.median(values)
    spread = 3 * np.mean(np.abs(values - centre)) or 0.01
    low, high = np.arcsinh((np.array([values.min(), values.max()]) - centre) / spread)
    knots = centre + spread * np.sinh(np.linspace(low - 0.01, high + 0.01, _KNOTS))
    first_knots = (np.searchsorted(knots, values) - 2).clip(0, _KNOTS - 4)
    offsets = (knots[first_knots[:, None] + np.arange(4)] - values[:, None]) / spread
    # The first two rows of the inverse Vandermonde matrix give a cubic's value and derivative at the offset 0.
    weights = np.linalg.inv(offsets[..., None] ** np.arange(4))[:, :2].copy()
    weights[:, 1] /= spread * (demand[:, None] if is_positive else 1)
    return np.exp(knots) if is_positive else knots, first_knots, weights


def run_likelihoods(runs: pd.DataFrame, process: DemandProcess, ring_length: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rate at which each logged run ends, and its log likelihood, both of shape (draw, run).

    `runs` is as `tidy_runs` gives it. A run of length x that ends at the rate r has the likelihood exp(-rx). That is
    multiplied by r if its end was seen, and by its state's stationary probability if it opens a stretch of the log.
    Exponential runs have no memory, so censoring at either end needs nothing more.
    """
    capacities, capacity_index = np.unique(runs["capacity"], return_inverse=True)
    up_rate, down_rate = (rate[capacity_index].T for rate in process.transition_rates(capacities[:, None], ring_length))
    exceeded, opens, closes, length = (runs[name].to_numpy() for name in ("exceeded", "opens", "closes", "length"))
    exit_rate, entry_rate = np.where(exceeded, down_rate, up_rate), np.where(exceeded, up_rate, down_rate)
    p_state = entry_rate / (up_rate + down_rate)
    return exit_rate, closes * np.log(exit_rate) - exit_rate * length + opens * np.log(p_state)


class ZoneRecords:
    """The demands and logged runs of one zone. It is false if there are none."""

    def __init__(self, demands: pd.DataFrame, runs: pd.DataFrame, ring_length: float) -> None:
        self.demands, self.runs, self.ring_length = demands, runs, ring_length
        self.series = DemandSeries(demands) if len(demands) else None
        # The runs' log likelihood is linear in their lengths and counts, so these totals are sufficient statistics.
        self._run_totals = runs.groupby(["capacity", "exceeded"], as_index=False).sum()

    def __bool__(self) -> bool:
        return bool(self.series or len(self.runs))

    @np.errstate(all="ignore")
    def log_likelihood(self, process: DemandProcess) -> np.ndarray:
        """Return the log likelihood of all the zone's records, of shape (draw,)."""
        total = np.zeros(len(process))
        if self.series:
            total += self.series.log_likelihood(process)
        if len(self.runs):
            _, log_likelihoods = run_likelihoods(self._run_totals, process, self.ring_length)
            total += log_likelihoods.sum(1)
        return np.where(np.isfinite(total), total, -np.inf)
