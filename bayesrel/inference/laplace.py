"""A normal approximation at the posterior's mode, corrected by Pareto-smoothed importance sampling."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from arviz_stats.base import array_stats
from scipy import optimize, special

from bayesrel import compute, progress
from bayesrel.errors import FitError
from bayesrel.inference.diagnostics import MAX_PARETO_K, MIN_ESS, Diagnostics
from bayesrel.inference.proposal import Proposal

if TYPE_CHECKING:
    from bayesrel.inference.density import Density

_BATCH = 400
_MAX_BATCHES = 20
_REACH = 12.0
"""How far the search may stray from its start, in units of `Density.scale`."""


@dataclass(frozen=True)
class Normal:
    """`centre + factor @ z` has this distribution when z is standard normal."""

    centre: np.ndarray
    factor: np.ndarray


def find_mode(density: "Density", tolerance: float = 0.01, most_steps: int = 200) -> Normal:
    """A short climb, then one in coordinates that the curvature there makes round. The result's factor is rough."""
    value, gradient = density.value_and_gradient(density.start)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        raise FitError("The records are impossible under the priors' central values. Check the priors and their units.")
    plain = np.diag(density.scale)
    near = _climb(density, Normal(density.start, plain), 1.0, 10 + len(plain))
    if (better := _retraced(density, near)) is not None:
        near = _climb(density, Normal(better, plain), 1.0, 10 + len(plain))
    rough = _rounded(density, Normal(near, plain), 0.01, both_sides=False)
    return Normal(_climb(density, rough, tolerance, most_steps), rough.factor)


def approximate(density: "Density") -> Normal:
    """The curvature is measured across the posterior's own width, which suits a skewed one better than at its peak."""
    found = find_mode(density)
    normal = _rounded(density, found, 1.0, both_sides=True)
    stretches = np.linalg.svd(np.linalg.solve(found.factor, normal.factor), compute_uv=False)
    return (
        normal if 0.55 < stretches.min() <= stretches.max() < 1.8 else _rounded(density, normal, 1.0, both_sides=True)
    )


def _climb(density: "Density", frame: Normal, tolerance: float, most_steps: int) -> np.ndarray:
    """From the frame's centre and in its coordinates, until three steps together gain less than `tolerance`."""
    history: list[float] = []

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        away = (frame.centre + frame.factor @ z - density.start) / density.scale
        beyond = away - away.clip(-_REACH, _REACH)
        value, gradient = density.value_and_gradient(density.start + density.scale * (away - beyond))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return history[0] + 1e6, np.zeros_like(z)
        history[:1] = history[:1] or [-float(value)]
        slope = np.where(beyond == 0, -gradient, 2e3 * beyond / density.scale)
        return 1e3 * beyond @ beyond - float(value), slope @ frame.factor

    def watch(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun)
        if len(history) > 4 and history[-4] - history[-1] < tolerance:
            raise StopIteration

    options = {"maxcor": 30, "maxfun": most_steps, "maxls": 10, "ftol": 0.0}
    start = np.zeros(len(frame.centre))
    found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", callback=watch, options=options)
    away = (frame.centre + frame.factor @ found.x - density.start) / density.scale
    return density.start + density.scale * away.clip(-_REACH, _REACH)


def _retraced(density: "Density", point: np.ndarray) -> np.ndarray | None:
    """A clearly higher point, if there is one on the way back to the start along any one coordinate.

    Early steps can carry an error's size past its peak, onto the plateau where it is too small to matter.
    """
    back = np.diag(density.start - point)[np.abs(density.start - point) > 0.3 * density.scale]
    points = [point, *(point + share * step for step in back for share in (0.4, 0.6, 0.8, 1))]
    values = np.nan_to_num(np.array(list(compute.parallel(density.value, points))), nan=-np.inf)
    return points[values.argmax()] if values.max() > values[0] + 2 else None


def _rounded(density: "Density", frame: Normal, step: float, both_sides: bool) -> Normal:
    """The frame, rescaled by the curvature that differences of the gradient show. It widens twofold at most."""
    size = len(frame.centre)
    offsets = step * np.vstack([frame.factor.T, -frame.factor.T if both_sides else np.zeros(size)])
    slopes = (
        np.array([g for _, g in compute.parallel(density.value_and_gradient, frame.centre + offsets)]) @ frame.factor
    )
    curvature = (slopes[size:] - slopes[:size]) / (step * (1 + both_sides))
    if not np.isfinite(curvature).all():
        return frame
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    # The symmetric root varies smoothly with the data, where the eigenvectors themselves may flip.
    return Normal(frame.centre, frame.factor @ (axes / np.sqrt(np.maximum(np.abs(sizes), 0.25))) @ axes.T)


def importance_sample(
    density: "Density", normal: Normal, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, Diagnostics]:
    """Draw in batches, each from a proposal fitted to the weighted draws so far, until the weights can be trusted.

    To fit the next proposal, every draw is weighted against the mixture of all of them (Cornuet et al. 2012). The
    result uses each draw's own proposal instead: later ones lean towards the heavy draws that they were fitted to, and
    would make the posterior too narrow. Early batches are left out if they only add noise.
    """
    size = len(normal.centre)
    proposals, points, log_density, own = [Proposal.standard(size)], np.empty((0, size)), np.empty(0), np.empty(0)
    with progress.task("Weighing draws from the Laplace fit", MIN_ESS) as report:
        for batch in range(_MAX_BATCHES):
            fresh = proposals[-1].draw(_BATCH, rng)
            values = np.array(list(compute.parallel(density.value, normal.centre + fresh @ normal.factor.T)))
            points, log_density = np.vstack([points, fresh]), np.append(log_density, values)
            own = np.append(own, values - proposals[-1].log_density(fresh))
            tried = [_smooth(own[first * _BATCH :]) for first in {0, min(batch, 1), batch // 2}]
            weights, pareto_k = min(tried, key=lambda pair: pair[0] @ pair[0])
            report(min(int(ess := 1 / (weights @ weights)), MIN_ESS))
            if batch and pareto_k < MAX_PARETO_K and ess >= 1.1 * MIN_ESS:
                break
            mixed = special.logsumexp([proposal.log_density(points) for proposal in proposals], axis=0)
            proposals.append(proposals[-1].refitted(points, log_density - mixed))
    points = points[-len(weights) :]
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws).clip(max=len(points) - 1)
    resampled = normal.centre + points[rng.permutation(chosen)] @ normal.factor.T
    return resampled, Diagnostics(method="laplace", draws=draws, ess=min(ess, draws), pareto_k=pareto_k)


def _smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    finite = np.isfinite(log_ratios)
    if finite.mean() < 0.5:
        raise FitError("The likelihood cannot be computed around the best fit. Try a simpler model.")
    weights = np.zeros(len(log_ratios))
    smoothed, pareto_k = array_stats.psislw(-log_ratios[finite])  # ArviZ takes the ratios' negatives
    weights[finite] = special.softmax(smoothed)
    return weights, float(np.nan_to_num(pareto_k, nan=99.0, posinf=99.0))
