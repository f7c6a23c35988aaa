"""Sequential Monte Carlo with adaptive tempering, for a posterior whose prior is standard normal.

The particles pass through the distributions π(u) ∝ φ(u) L(u)^β as the power β of the likelihood rises from 0 to 1 (Del
Moral, Doucet and Jasra 2006). Each rise is chosen to keep a set share of the effective sample size, and is followed by
resampling and by Metropolis-Hastings moves.

The method suits a posterior with several modes, and a likelihood that is cheap for many points at once. Like any
tempering, it can lose a mode that is isolated and hundreds of times narrower than another of equal weight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesrel.errors import FitError
from bayesrel.inference.diagnostics import MIN_ESS, Diagnostics
from bayesrel.inference.importance import StudentTMixture
from bayesrel.probability.summaries import evenly, systematic_resample

type LogLikelihood = Callable[[np.ndarray], np.ndarray]
"""Takes points of shape (point, dim), and gives an array of shape (point,)."""

_ESS_SHARE = 0.4
"""Each rise of the power leaves an effective sample size of this share of the particles."""
_MOVES_PER_STAGE = 2
_LEAST_FINAL_MOVES, _MOST_FINAL_MOVES = 4, 40
"""At the posterior itself, the moves go on until the effective sample size is large enough."""
_LEAST_PARTICLES = 200
_MOST_FITTED = 1000
"""The independence proposal is fitted to at most this many particles."""


def sample(
    log_likelihood: LogLikelihood, dim: int, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, Diagnostics]:
    """Return posterior draws of shape (draw, dim), and their diagnostics.

    Each particle gives two draws: its last position, and its position half-way through the final moves.
    """
    count = max(math.ceil(draws / 2), _LEAST_PARTICLES)
    points = rng.standard_normal((count, dim))
    particles = _Particles(log_likelihood, points, log_likelihood(points))
    if not np.isfinite(particles.log_likelihoods).any():
        raise FitError("The records are impossible under the priors. Check the priors and their units.")

    proposal = StudentTMixture.standard(dim)
    while particles.power < 1:
        ancestors = particles.temper(rng)
        proposal = _refitted(proposal, particles.points, rng)
        for _ in range(_MOVES_PER_STAGE):
            particles.move(proposal, rng)

    proposal = _refitted(proposal, particles.points, rng)
    history, wanted_ess = [], max(count / 2, min(count, 1.1 * MIN_ESS))
    for moves in range(1, _MOST_FINAL_MOVES + 1):
        particles.move(proposal, rng)
        history.append(particles.points)
        kept = np.stack([history[(moves - 1) // 2], history[-1]], axis=1).reshape(-1, dim)
        ess = _effective_sample_size(kept, ancestors.repeat(2))
        if moves >= _LEAST_FINAL_MOVES and ess >= wanted_ess:
            break
    return kept[evenly(len(kept), draws)], Diagnostics(method="smc", draws=draws, ess=min(ess, draws))


@dataclass
class _Particles:
    """Equally weighted points of shape (particle, dim), from the prior times the likelihood to a power."""

    log_likelihood: LogLikelihood
    points: np.ndarray
    log_likelihoods: np.ndarray
    power: float = 0.0

    def temper(self, rng: np.random.Generator) -> np.ndarray:
        """Raise the likelihood's power, and resample systematically. Return the index of each particle's ancestor."""
        highest = self.log_likelihoods.max()
        relative = self.log_likelihoods.clip(highest - 1e12) - highest
        wanted_ess = _ESS_SHARE * np.isfinite(self.log_likelihoods).sum()

        def surplus_ess(log_step: float) -> float:
            return 1 / np.sum(special.softmax(np.exp(log_step) * relative) ** 2) - wanted_ess

        log_remainder = np.log(1 - self.power)
        is_last = surplus_ess(log_remainder) >= 0
        step = np.exp(log_remainder if is_last else optimize.brentq(surplus_ess, -60, log_remainder, xtol=0.01))
        self.power = 1.0 if is_last else self.power + step
        ancestors = systematic_resample(special.softmax(step * self.log_likelihoods), len(relative), rng)
        self.points, self.log_likelihoods = self.points[ancestors], self.log_likelihoods[ancestors]
        return ancestors

    def move(self, proposal: StudentTMixture, rng: np.random.Generator) -> None:
        """Take an independence step, and a step of differential evolution (ter Braak 2006) in a few coordinates."""
        count, dim = self.points.shape
        candidates = rng.permutation(proposal.draw(count, rng))
        self._accept_or_reject(candidates, proposal.log_density(self.points) - proposal.log_density(candidates), rng)

        is_moved = rng.random((count, dim)) < 2 / dim
        is_moved[np.arange(count), rng.integers(dim, size=count)] = True
        first, second = self.points[rng.integers(count, size=(2, count))]
        steps = is_moved * (first - second) * rng.uniform(0.1, 1, (count, 1))
        self._accept_or_reject(self.points + steps, 0.0, rng)

    def _accept_or_reject(
        self, candidates: np.ndarray, log_proposal_ratio: np.ndarray | float, rng: np.random.Generator
    ) -> None:
        """Apply the Metropolis-Hastings rule to each particle."""
        log_likelihoods = self.log_likelihood(candidates)
        log_prior_ratio = -np.sum(candidates**2 - self.points**2, axis=1) / 2
        log_ratio = log_proposal_ratio + self.power * (log_likelihoods - self.log_likelihoods) + log_prior_ratio
        accepted = -rng.standard_exponential(len(candidates)) < log_ratio
        self.points = np.where(accepted[:, None], candidates, self.points)
        self.log_likelihoods = np.where(accepted, log_likelihoods, self.log_likelihoods)


def _refitted(proposal: StudentTMixture, points: np.ndarray, rng: np.random.Generator) -> StudentTMixture:
    subsample = rng.permutation(points)[:_MOST_FITTED]
    return proposal.refitted(subsample, np.zeros(len(subsample)))


def _effective_sample_size(points: np.ndarray, ancestors: np.ndarray) -> float:
    """Return the least effective sample size over the coordinates.

    Draws that share an ancestor are correlated, so the variance of a mean is estimated from their sums.
    """
    centred = points - points.mean(0)
    family_sums = np.array([np.bincount(ancestors, coordinate) for coordinate in centred.T])
    variance_of_sum = np.maximum(np.sum(family_sums**2, axis=1), 1e-300)
    return float(np.min(len(points) * np.sum(centred**2, axis=0) / variance_of_sum))
