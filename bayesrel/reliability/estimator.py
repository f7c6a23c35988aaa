"""The error estimate and the stopping rule that every sampling method shares.

A sampled probability is a function θ of sums over n independent units. A unit is a sample, a batch of samples, a
whole run, or the descendants of one initial sample in subset simulation. The standard error is the jackknife's
(Efron and Tibshirani, 1993, chapter 11), where θ₍ᵢ₎ is the estimate without unit i:

    se² = (n − 1) / n · Σᵢ (θ₍ᵢ₎ − mean θ₍ᵢ₎)²
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrel.reliability import evaluations

type LimitStateFunction = Callable[[np.ndarray], np.ndarray]
"""Maps standard normal points of shape (point, dim) to margins of shape (point,)."""


@dataclass(frozen=True)
class FailureProbability:
    """A sampled probability and its standard error. Both are numbers, or arrays with one entry for each event."""

    pf: Any
    error: Any

    @property
    @np.errstate(all="ignore")
    def cov(self) -> Any:
        """The coefficient of variation of the estimate, which is infinite where no sample failed."""
        return np.where(self.pf > 0, np.divide(self.error, self.pf), np.inf)[()]

    @property
    def beta(self) -> Any:
        """The generalised reliability index, β = −Φ⁻¹(pf)."""
        return -special.ndtri(self.pf)

    @property
    @np.errstate(all="ignore")
    def beta_error(self) -> Any:
        """The standard error of β by the delta method, se / φ(β). It is zero where β is infinite."""
        density = np.exp(-(self.beta**2) / 2) / np.sqrt(2 * np.pi)
        return np.where(density > 0, self.error / density, 0.0)[()]


@dataclass(frozen=True)
class SamplingResult(FailureProbability):
    """What a sampling method returns for one limit-state function."""

    method: str
    """`monte_carlo`, `importance` or `subset`."""
    failed_points: np.ndarray
    """Some of the points that failed, of shape (point, dim)."""
    pf_undefined: float
    """The part of `pf` that comes from points where the margin is NaN."""
    upper_bound: float
    """If no sample failed, an approximate 95 % upper limit of `pf`, by the rule of three."""


def jackknife_error(replicates: np.ndarray, axis: int = 0) -> np.ndarray:
    """The standard error of an estimate, from its leave-one-out replicates along `axis`."""
    return np.sqrt((replicates.shape[axis] - 1) * replicates.var(axis))


@np.errstate(all="ignore")
def ratio_estimate(failed_weights: np.ndarray, total_weights: np.ndarray | float = 1.0) -> FailureProbability:
    """Estimate pf = Σᵢ aᵢ / Σᵢ bᵢ from independent units.

    `failed_weights` (a) has shape (unit,) or (unit, event), and `total_weights` (b) has shape (unit,) or that of a.
    For samples with importance weights w and failure indicators or probabilities f, a = w·f. Then b = 1 gives the
    unbiased estimator, and b = w gives the self-normalised one, which is the better where pf is near 1.
    """
    failed = np.ascontiguousarray(np.transpose(failed_weights), float)
    total = np.full(failed.shape, np.transpose(total_weights))  # laid out alike, so that a certain event gives just 1
    total_sum = total.sum(-1, keepdims=True)
    pf = np.nan_to_num(failed.sum(-1, keepdims=True) / total_sum)
    shifts = np.where(total < total_sum, (pf * total - failed) / (total_sum - total), 0.0)  # θ₍ᵢ₎ − θ
    return FailureProbability(pf[..., 0].clip(0, 1)[()], jackknife_error(shifts, -1))


@dataclass(frozen=True)
class StoppingRule:
    """Sequential sampling until a standard error is within a tolerance (Chow and Robbins, 1965).

    An error falls as 1/√n, so n·((error / tolerance)² − 1) more units are needed. The estimate of the error is itself
    noisy, so a step adds at most n/2 units before the error is measured again.
    """

    tolerance: float
    """In the caller's measure of error, such as the coefficient of variation of pf or the standard error of β."""
    min_step: int
    """The fewest units to add in one step."""
    limit: int
    """The most units in all."""

    def next_step(self, count: int, error: float) -> int:
        """How many units to add to the `count` that gave this error. Zero means stop."""
        if error <= self.tolerance or count >= self.limit:
            return 0
        needed = count * ((error / self.tolerance) ** 2 - 1) if np.isfinite(error) else np.inf
        return min(max(int(min(needed, count // 2)), self.min_step), self.limit - count)

    def run[T](self, sample: Callable[[int], T], error_of: Callable[[list[T]], float]) -> list[T]:
        """Call `sample(0)`, `sample(1)` and so on, one for each unit, until the rule stops. Steps run in parallel."""
        units: list[T] = []
        while step := self.next_step(len(units), error_of(units) if units else np.inf):
            units += evaluations.distribute(sample, range(len(units), len(units) + step))
        return units
