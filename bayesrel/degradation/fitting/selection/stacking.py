"""Weights for a mixture of the best candidates, by stacking (Yao, Vehtari, Simpson and Gelman 2018).

The weights w minimise the continuous ranked probability score of the held-back readings y, which is quadratic in w
(Gneiting and Raftery 2007):

    CRPS(w) = Σᵢ wᵢ E|Xᵢ - y| - Σᵢⱼ wᵢ wⱼ E|Xᵢ - Xⱼ| / 2

They are averaged over Bayesian bootstraps of the assets (Rubin 1981). So models that the held-back readings cannot tell
apart all keep a share, however differently they extrapolate.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.degradation.fitting.selection.holdout import FINE_LEVELS, TRAINING_WEIGHT, Candidate, HoldOut
from bayesrel.degradation.fitting.selection.search import Proposal, validate_all
from bayesrel.degradation.forecast.predictive import LEVELS, pinball_loss
from bayesrel.runtime import compute, progress

type Weights = dict[Candidate, float]
"""A mixture of candidates, the heaviest first."""
_RESAMPLES, _ITERATIONS, _LEARNING_RATE = 100, 200, 0.7
_PAIRING = (np.arange(len(FINE_LEVELS)) * 55 + 27) % len(FINE_LEVELS)
"""A Fibonacci lattice, which pairs two forecasts' quantiles as a quasi-Monte Carlo rule for E|Xᵢ - Xⱼ|."""
_SHORTLIST, _MIN_SHORTLIST, _MAX_MEMBERS, _MAX_COSTLY_MEMBERS = 12, 5, 4, 2
_MIN_WEIGHT, _MIN_COSTLY_WEIGHT = 0.04, 0.1
_FAR_SPLIT_WEIGHT = 0.3
_MAX_EXTRA_SHAPES, _EXTRA_SHAPE_WEIGHT, _EXTRA_SHAPE_TOLERANCE = 2, 0.08, 2
"""An extra shape gets this weight, enough to reach a 90% interval, if its loss is within so many standard errors."""
_MIN_COSTLY_GAIN = 0.02
"""The least share of the loss that costly models must save over cheap ones. It must also exceed one standard error."""


class CrpsTerms(NamedTuple):
    """Each asset's CRPS under the weights w is `errors @ w - w @ distances @ w / 2`."""

    errors: np.ndarray
    """E|Xᵢ - y|. Shape (asset, model)."""
    distances: np.ndarray
    """E|Xᵢ - Xⱼ|. Shape (asset, model, model)."""


def crps_terms(holdout: HoldOut, candidates: list[Candidate], importance: float) -> CrpsTerms:
    """The terms of the CRPS plus the criterion's training term, scaled so that the best total is `importance`."""

    def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return holdout.by_asset(np.abs(first - second).mean(1))

    forecasts = [candidate.quantiles for candidate in candidates]
    errors = np.column_stack([distance(forecast, holdout.actual[:, None]) for forecast in forecasts])
    distances = np.array([[distance(forecast, other[:, _PAIRING]) for forecast in forecasts] for other in forecasts]).T
    best = np.min(np.sum(errors - np.diagonal(distances, axis1=1, axis2=2) / 2, axis=0))
    log_densities = np.array([candidate.training_log_density for candidate in candidates])
    errors += best / len(errors) * TRAINING_WEIGHT * (log_densities.max() - log_densities)
    scale = importance / max(best, 1e-300)
    return CrpsTerms(scale * errors, scale * (distances + distances.mT) / 2)


def stacking_weights(parts: list[CrpsTerms], rng: np.random.Generator) -> np.ndarray:
    """Minimise each bootstrap's CRPS by exponentiated gradient descent from equal weights, and average the weights."""
    errors, distances = (np.concatenate(column) for column in zip(*parts, strict=True))
    resampled = rng.standard_exponential((_RESAMPLES, len(errors)))
    errors, distances = resampled @ errors, np.tensordot(resampled, distances, 1)
    best = np.min(errors - np.diagonal(distances, axis1=1, axis2=2) / 2, axis=1, keepdims=True).clip(1e-300)
    log_weights = np.zeros(errors.shape)
    for _ in range(_ITERATIONS):
        gradients = errors - np.einsum("rkl,rl->rk", distances, special.softmax(log_weights, axis=1))
        log_weights -= _LEARNING_RATE * gradients / best
    return special.softmax(log_weights, axis=1).mean(0)


def mixture_losses(holdout: HoldOut, mixture: Weights) -> np.ndarray:
    """Each validated asset's contribution to the mean pinball loss of a mixture."""
    values = np.hstack([candidate.quantiles for candidate in mixture])
    order = np.argsort(values, kind="stable")
    mass = np.repeat(list(mixture.values()), len(FINE_LEVELS))[order] / len(FINE_LEVELS)
    below = mass.cumsum(1) - mass / 2
    ordered = np.take_along_axis(values, order, 1)
    rows = np.arange(len(values))[:, None]  # offsets that let one interpolation serve all rows
    quantiles = np.interp(LEVELS + rows, (below + rows).ravel(), ordered.ravel())
    return holdout.by_asset(pinball_loss(quantiles, holdout.actual))


def weight_candidates(candidates: list[Candidate], near: HoldOut, far: HoldOut, budget: float) -> Weights:
    """Choose the mixture. `candidates` were validated on `near`, and the best is first. `far` holds more back."""
    shortlist = candidates[:_SHORTLIST]
    cheap = [candidate for candidate in candidates if candidate.is_cheap][:_SHORTLIST]
    if cheap and cheap != shortlist and not _costly_models_gain(near, stack(near, shortlist), stack(near, cheap)):
        shortlist = cheap
    revalidated = _validate_from_further_back(shortlist, near, far, budget)
    others = [crps_terms(far, list(revalidated.values()), _FAR_SPLIT_WEIGHT)] if revalidated else []
    return _with_extra_shapes(stack(near, list(revalidated) or shortlist, *others), candidates)


def _costly_models_gain(holdout: HoldOut, with_costly: Weights, without: Weights) -> bool:
    """Whether costly models clearly improve the selection criterion.

    The held-back loss alone would hardly see the far tail, which is where jumps differ from steady wear.
    """
    costly_losses, cheap_losses = mixture_losses(holdout, with_costly), mixture_losses(holdout, without)
    costly_density, cheap_density = (
        sum(weight * candidate.training_log_density for candidate, weight in mixture.items())
        for mixture in (with_costly, without)
    )
    saved = cheap_losses.sum() * (1 + TRAINING_WEIGHT * (costly_density - cheap_density)) - costly_losses.sum()
    return saved >= max(_MIN_COSTLY_GAIN * cheap_losses.sum(), standard_error(cheap_losses - costly_losses))


def _with_extra_shapes(mixture: Weights, candidates: list[Candidate]) -> Weights:
    """Add a small weight for a shape that has none, if a cheap model with it forecast as well as the best did.

    Held-back readings say little about states beyond them, which is where shapes differ most.
    """
    best, shapes = candidates[0], {candidate.model.shape for candidate in mixture}
    extras: Weights = {}
    for candidate in candidates:
        alike = candidate.loss - best.loss < _EXTRA_SHAPE_TOLERANCE * standard_error(candidate.losses - best.losses)
        if alike and candidate.is_cheap and candidate.model.shape not in shapes and len(extras) < _MAX_EXTRA_SHAPES:
            shapes.add(candidate.model.shape)
            extras[candidate] = _EXTRA_SHAPE_WEIGHT
    remainder = 1 - _EXTRA_SHAPE_WEIGHT * len(extras)
    return in_whole_percent({candidate: weight * remainder for candidate, weight in mixture.items()} | extras)


def _validate_from_further_back(
    candidates: list[Candidate], near: HoldOut, far: HoldOut, budget: float
) -> dict[Candidate, Candidate]:
    """Validate again on `far`. The result is empty if too few are affordable, or if any of the best three fails."""
    affordable = candidates[: np.searchsorted(np.cumsum([candidate.work for candidate in candidates]), budget)]
    if len(affordable) < min(len(candidates), _MIN_SHORTLIST) or len(far.targets) in (0, len(near.targets)):
        return {}
    with progress.task("Testing the best models from further back"):
        again = validate_all(far, [Proposal(candidate.proposed, candidate) for candidate in affordable], np.inf)
    return {first: second for first, second in zip(affordable, again, strict=True) if second} if all(again[:3]) else {}


def stack(holdout: HoldOut, candidates: list[Candidate], *others: CrpsTerms) -> Weights:
    """Stack on this split and any `others`, and keep the candidates that have enough weight to be worth a full fit."""
    if not candidates:
        return {}
    rng = compute.generator(holdout.seed, "stacking")
    weights = stacking_weights([crps_terms(holdout, candidates, 1), *others], rng)
    kept: Weights = {}
    for index in np.argsort(-weights, kind="stable"):
        candidate, costly = candidates[index], sum(not other.is_cheap for other in kept)
        is_worthwhile = weights[index] >= (_MIN_WEIGHT if candidate.is_cheap else _MIN_COSTLY_WEIGHT)
        has_room = len(kept) < _MAX_MEMBERS and (candidate.is_cheap or costly < _MAX_COSTLY_MEMBERS)
        if not kept or (is_worthwhile and has_room):
            kept[candidate] = float(weights[index])
    return in_whole_percent(kept)


def in_whole_percent(mixture: Weights) -> Weights:
    """Sort the heaviest first, and round the weights to whole percentages that sum to 1."""
    candidates = sorted(mixture, key=lambda candidate: -mixture[candidate])
    weights = np.array([mixture[candidate] for candidate in candidates])
    percents = np.rint(100 * weights / weights.sum())
    percents[:1] += 100 - percents.sum()
    return dict(zip(candidates, (percents / 100).tolist(), strict=True))


def standard_error(differences: np.ndarray) -> float:
    """The standard error of the sum of one difference for each asset."""
    return float(differences.std(ddof=int(len(differences) > 1)) * np.sqrt(len(differences)))
