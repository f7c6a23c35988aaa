"""A normal approximation at the posterior's mode, corrected by Pareto-smoothed importance sampling."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import optimize, special

from bayesrel.errors import FitError
from bayesrel.inference.diagnostics import MAX_PARETO_K, MIN_ESS, Diagnostics
from bayesrel.inference.proposal import Proposal
from bayesrel.probability.summaries import systematic_resample
from bayesrel.runtime import compute, progress

_BATCH = 400
_MAX_BATCHES = 20
_OVERTIME, _MOST_WITH_OVERTIME = 4, 12_000
"""A fit that is well on its way may take this many times its budget, up to so many draws, rather than be thrown away.

One heavy draw can halve the effective size, and the proposal takes several batches to cover the corner that it found.
"""
_USUAL_DRAWS = 4000
_GOOD_SHARE = 0.3
"""A proposal with this share of effective draws is left alone, until there are draws enough to learn a better one."""
_CALM_K = 0.5
"""Below this Pareto k the weights have a variance, and the proposal needs no defence."""
_PAIRS = 16
"""The pairs of opposite points on which a shift of the normal is tried."""
_REACH = 12.0
"""How far the search may stray from its start, in units of `Target.scale`."""


class Target(Protocol):
    """A posterior's log density, as a function of one unconstrained vector."""

    start: np.ndarray
    scale: np.ndarray
    """A typical distance along each coordinate."""

    @property
    def value_and_gradient(self) -> Any: ...

    def values(self, points: np.ndarray) -> np.ndarray: ...

    def information(self, point: np.ndarray) -> np.ndarray | None:
        """A cheap estimate of the curvature, if there is one."""

    def compiled(self) -> Any:
        """`value_and_gradient` for many thousands of calls."""

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The model's variables, in their own units, at each row of `points`."""


@dataclass(frozen=True)
class Normal:
    """`centre + factor @ z` has this distribution when z is standard normal."""

    centre: np.ndarray
    factor: np.ndarray


@dataclass(frozen=True)
class Effort:
    values: float = np.inf
    """How many values of the density a fit can afford."""
    gradients: float = np.inf
    """How many gradients NUTS may take besides, unasked."""
    least_ess: int = MIN_ESS


UNBOUNDED = Effort()


def find_mode(
    density: Target, start: np.ndarray | None = None, tolerance: float = 0.01, most_steps: int = 200
) -> Normal:
    """A short climb, then one in coordinates that the curvature there makes round. The result's factor is rough.

    The search begins at `start`, if that is higher than the density's own.
    """
    starts = np.array([density.start] if start is None else [start, density.start])
    heights = _values(density, starts)
    if not np.isfinite(heights).any():
        raise FitError("The records are impossible under the priors' central values. Check the priors and their units.")
    point, plain = starts[heights.argmax()], np.diag(density.scale)
    if (informed := _informed(density, point)) is not None:
        near = _climb(density, informed, 1.0, 8)
    else:
        near = _climb(density, Normal(point, plain), 1.0, 10 + len(plain))
    if (better := _retraced(density, near)) is not None:
        near = _climb(density, Normal(better, plain if informed is None else informed.factor), 1.0, 10 + len(plain))
    rough = _informed(density, near) or _rounded(density, Normal(near, plain), 0.01, both_sides=False)
    return Normal(_climb(density, rough, tolerance, most_steps), rough.factor)


def climbed(density: Target, near: Normal) -> Normal:
    """The mode, from a frame that is already about right."""
    return Normal(_climb(density, near, 0.5, 40), near.factor)


def centred(density: Target, near: Normal, rounds: int) -> Normal:
    """The normal under which the density's slope averages zero, and its curvature that of the normal itself.

    It lies nearer a skewed posterior's mean than its mode. The averages come from one point to each side along each
    axis.
    """
    size = len(near.centre)
    for _ in range(rounds):
        slopes = _slopes(density, near, np.vstack([np.eye(size), -np.eye(size), np.zeros(size)]))
        if not np.isfinite(slopes).all():
            break
        ahead, behind, here = slopes[:size], slopes[size:-1], slopes[-1]
        root = _inverse_root((behind - ahead) / 2)
        step = root @ (here + np.sum((ahead + behind) / 2 - here, axis=0))
        length = max(np.linalg.norm(step), 1e-9)
        near = _shifted(density, Normal(near.centre, near.factor @ root), step * min(1, np.sqrt(size) / 2 / length))
        stretches = np.linalg.eigvalsh(root)
        if length < 0.5 and 0.7 < stretches.min() <= stretches.max() < 1.4:
            break
    return near


def _shifted(density: Target, normal: Normal, step: np.ndarray) -> Normal:
    """Moved by the step, in its own coordinates; or by less, if that gives a higher mean log density.

    A cliff on one side of the posterior can make the step overshoot by several standard deviations.
    """
    moved = [Normal(normal.centre + share * normal.factor @ step, normal.factor) for share in (1, 0.3, 0)]
    if np.linalg.norm(step) < 1:
        return moved[0]
    scores = compute.generator(0, "shift").standard_normal((_PAIRS, len(step)))
    offsets = np.vstack([scores, -scores]) @ normal.factor.T
    return max(moved, key=lambda own: _values(density, own.centre + offsets).mean())


def approximate(density: Target, mode: Normal | None = None, *, thrifty: bool = False) -> Normal:
    """The curvature is measured across the posterior's own width, which suits a skewed one better than at its peak.

    A `thrifty` fit measures it once, and on one side.
    """
    mode = mode or find_mode(density)
    normal = _rounded(density, mode, 1.0, both_sides=not thrifty)
    stretches = np.linalg.svd(np.linalg.solve(mode.factor, normal.factor), compute_uv=False)
    if thrifty or 0.55 < stretches.min() <= stretches.max() < 1.8:
        return normal
    return _rounded(density, normal, 1.0, both_sides=True)


def _values(density: Target, points: np.ndarray) -> np.ndarray:
    parts = np.array_split(points, min(len(points), 8))
    return np.nan_to_num(
        np.concatenate(list(compute.parallel(density.values, parts))), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
    )


def _informed(density: Target, point: np.ndarray) -> Normal | None:
    if (curvature := density.information(point)) is None:
        return None
    sizes, axes = np.linalg.eigh(curvature * np.outer(density.scale, density.scale))
    return Normal(point, density.scale[:, None] * (axes / np.sqrt(sizes)) @ axes.T)


def _climb(density: Target, frame: Normal, tolerance: float, most_steps: int) -> np.ndarray:
    """From the frame's centre and in its coordinates, until three steps together gain less than `tolerance`."""
    history: list[float] = []

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        away = (frame.centre + frame.factor @ z - density.start) / density.scale
        beyond = away - away.clip(-_REACH, _REACH)
        value, gradient = density.value_and_gradient(density.start + density.scale * (away - beyond))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return (history[0] if history else 0.0) + 1e6, np.zeros_like(z)
        if not history:
            history.append(-float(value))
        slope = np.where(beyond == 0, -gradient, 2e3 * beyond / density.scale)
        return 1e3 * beyond @ beyond - float(value), slope @ frame.factor

    def watch(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun)
        if len(history) > 4 and history[-4] - history[-1] < tolerance:
            raise StopIteration

    options = {"maxcor": 30, "maxfun": most_steps, "maxls": 10, "ftol": 0.0}
    start = np.zeros(len(frame.centre))
    reached = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", callback=watch, options=options)
    away = (frame.centre + frame.factor @ reached.x - density.start) / density.scale
    return density.start + density.scale * away.clip(-_REACH, _REACH)


def _retraced(density: Target, point: np.ndarray) -> np.ndarray | None:
    """A clearly higher point, if there is one on the way back to the start along any one coordinate.

    Early steps can carry an error's size past its peak, onto the plateau where it is too small to matter.
    """
    back = np.diag(density.start - point)[np.abs(density.start - point) > 0.3 * density.scale]
    points = [point, *(point + share * step for step in back for share in (0.4, 0.6, 0.8, 1))]
    values = _values(density, np.array(points))
    return points[values.argmax()] if values.max() > values[0] + 2 else None


def _rounded(density: Target, frame: Normal, step: float, both_sides: bool) -> Normal:
    """The frame, rescaled by the curvature that differences of the gradient show. It widens twofold at most."""
    size = len(frame.centre)
    slopes = _slopes(density, frame, step * np.vstack([np.eye(size), -np.eye(size) if both_sides else np.zeros(size)]))
    curvature = (slopes[size:] - slopes[:size]) / (step * (1 + both_sides))
    return Normal(frame.centre, frame.factor @ _inverse_root(curvature)) if np.isfinite(curvature).all() else frame


def _slopes(density: Target, frame: Normal, scores: np.ndarray) -> np.ndarray:
    """The gradient at each row of `scores`. Both are in the frame's coordinates."""
    results = compute.parallel(density.value_and_gradient, frame.centre + scores @ frame.factor.T)
    return np.array([gradient for _, gradient in results]) @ frame.factor


def _inverse_root(curvature: np.ndarray) -> np.ndarray:
    """The symmetric root varies smoothly with the data, where the eigenvectors themselves may flip."""
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return (axes / np.sqrt(np.maximum(np.abs(sizes), 0.25))) @ axes.T


def importance_sample(
    density: Target, normal: Normal, draws: int, rng: np.random.Generator, effort: Effort = UNBOUNDED
) -> tuple[np.ndarray, Diagnostics]:
    """Draw in batches, each from a proposal fitted to the weighted draws so far, until the weights can be trusted.

    To fit the next proposal, every draw is weighted against the mixture of all of them (Cornuet et al. 2012). The
    result uses each draw's own proposal instead: later ones lean towards the heavy draws that they were fitted to, and
    would make the posterior too narrow. Early batches, whose proposals were poorer, are left out if they only add
    noise. Where more than the usual draws are asked for, all of the work grows in proportion.
    """
    size, more = len(normal.centre), max(draws / _USUAL_DRAWS, 1)
    fitted = Proposal.standard(size)
    proposals, points, log_density, own = [fitted], np.empty((0, size)), np.empty(0), np.empty(0)
    most = min(max(effort.values, 2 * _BATCH), _MAX_BATCHES * _BATCH)
    each = round(more * (_BATCH if most >= 8 * _BATCH else _BATCH // 2))
    most, with_overtime = more * most, more * min(_OVERTIME * most, _MOST_WITH_OVERTIME)
    with progress.task("Weighing draws from the Laplace fit", round(more * MIN_ESS)) as report:
        for batch in range(int(with_overtime // each)):
            fresh = proposals[-1].draw(each, rng)
            values = _values(density, normal.centre + fresh @ normal.factor.T)
            points, log_density = np.vstack([points, fresh]), np.append(log_density, values)
            own = np.append(own, values - proposals[-1].log_density(fresh))
            wanted = 1.1 * more * (MIN_ESS if len(points) < most / 3 else effort.least_ess)
            tried = [_smooth(own[first * each :]) for first in sorted({0, min(batch, 1), batch // 2, 3 * batch // 4})]
            passed = [trial for trial in tried if trial.pareto_k < MAX_PARETO_K and trial.ess >= wanted]
            weights, pareto_k, ess = max(passed or tried, key=lambda trial: trial.ess)
            report(round(min(ess, more * MIN_ESS)))
            hopeless = len(points) > most / 2 and ess < wanted / 8
            spent = len(points) + each > most and ess < wanted / 4
            if (batch and passed) or hopeless or spent:
                break
            mixed = special.logsumexp([proposal.log_density(points) for proposal in proposals], axis=0)
            if pareto_k >= MAX_PARETO_K or ess < _GOOD_SHARE * len(weights) or len(points) >= size**2 * 4:
                fitted = fitted.refitted(points, log_density - mixed)
            proposals.append(fitted.defended() if pareto_k > _CALM_K else fitted)
    copies = _copies(weights, draws, rng)
    order = rng.permutation(len(weights))
    # A point's copies stay side by side, so that to ArviZ and to any thinning they count as the one draw that they are.
    resampled = np.repeat(points[-len(weights) :][order], copies[order], axis=0)
    return normal.centre + resampled @ normal.factor.T, Diagnostics(
        method="laplace", draws=draws, ess=min(ess, draws), pareto_k=pareto_k, least_ess=effort.least_ess
    )


def _copies(weights: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """How often each point is taken, by systematic resampling."""
    return np.bincount(systematic_resample(weights, draws, rng), minlength=len(weights))


class _Smoothed(NamedTuple):
    weights: np.ndarray
    pareto_k: float
    ess: float


def _smooth(log_ratios: np.ndarray) -> _Smoothed:
    from arviz_stats.base import array_stats  # slow to import, and not needed to open a fit

    finite = np.isfinite(log_ratios)
    if finite.mean() < 0.5:
        raise FitError("The likelihood cannot be computed around the best fit. Try a simpler model.")
    weights = np.zeros(len(log_ratios))
    smoothed, pareto_k = array_stats.psislw(-log_ratios[finite])  # ArviZ takes the ratios' negatives
    weights[finite] = special.softmax(smoothed)
    return _Smoothed(weights, float(np.nan_to_num(pareto_k, nan=99.0, posinf=99.0)), float(1 / (weights @ weights)))
