"""Sequential Monte Carlo with adaptive tempering (Del Moral, Doucet and Jasra 2006), under a standard normal prior.

It suits a posterior with several modes, such as "a lens" and "a heavy tail", and a likelihood that is cheap in bulk.
Like any tempering, it can lose a mode that is isolated and hundreds of times narrower than one of equal weight.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesrel.errors import FitError
from bayesrel.inference.diagnostics import MIN_ESS
from bayesrel.inference.proposal import Proposal
from bayesrel.probability.summaries import evenly, systematic_resample

LogLikelihood = Callable[[np.ndarray], np.ndarray]
_KEPT = 0.4
"""Each rise of the likelihood's power keeps this share of the particles effective."""
_MOVES, _LAST_MOVES, _MOST_MOVES = 2, 4, 40
"""At each power; and at the last, where they go on until the draws are effective enough."""
_FITTED = 1000
"""The independence proposal is fitted to at most this many particles."""


@dataclass
class _Particles:
    log_likelihood: LogLikelihood
    points: np.ndarray
    values: np.ndarray
    """Their log likelihoods."""
    power: float = 0.0

    def temper(self, rng: np.random.Generator) -> np.ndarray:
        """Raise the likelihood's power, and resample systematically. Returns each new particle's parent."""
        values = self.values.clip(self.values.max() - 1e12) - self.values.max()
        wanted = _KEPT * np.isfinite(self.values).sum()

        def surplus(log_step: float) -> float:
            return 1 / np.sum(special.softmax(np.exp(log_step) * values) ** 2) - wanted

        most = np.log(1 - self.power)
        last = surplus(most) >= 0
        step = np.exp(most if last else optimize.brentq(surplus, -60, most, xtol=0.01))
        self.power = 1.0 if last else self.power + step
        parents = systematic_resample(special.softmax(step * self.values), len(values), rng)
        self.points, self.values = self.points[parents], self.values[parents]
        return parents

    def move(self, proposal: Proposal, rng: np.random.Generator) -> None:
        """Two Metropolis-Hastings steps: an independent one, and one of differential evolution in some coordinates."""
        count, size = self.points.shape
        fresh = rng.permutation(proposal.draw(count, rng))
        self._accept(fresh, proposal.log_density(self.points) - proposal.log_density(fresh), rng)
        moving = rng.random((count, size)) < 2 / size
        moving[np.arange(count), rng.integers(size, size=count)] = True
        first, second = self.points[rng.integers(count, size=(2, count))]
        steps = moving * (first - second) * rng.uniform(0.1, 1, (count, 1))
        self._accept(self.points + steps, 0.0, rng)

    def _accept(self, points: np.ndarray, log_ratio: np.ndarray | float, rng: np.random.Generator) -> None:
        values = self.log_likelihood(points)
        log_ratio = log_ratio + self.power * (values - self.values) - np.sum(points**2 - self.points**2, axis=1) / 2
        accepted = -rng.standard_exponential(len(points)) < log_ratio
        self.points = np.where(accepted[:, None], points, self.points)
        self.values = np.where(accepted, values, self.values)


def sample(log_likelihood: LogLikelihood, size: int, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Draws of a point with `size` coordinates, and their effective number. Each particle gives two draws."""
    count = max(-(-draws // 2), 200)
    points = rng.standard_normal((count, size))
    particles = _Particles(log_likelihood, points, log_likelihood(points))
    if not np.isfinite(particles.values).any():
        raise FitError("The records are impossible under the priors. Check the priors and their units.")
    proposal = Proposal.standard(size)
    while particles.power < 1:
        parents = particles.temper(rng)
        proposal = _refitted(proposal, particles.points, rng)
        for _ in range(_MOVES):
            particles.move(proposal, rng)
    proposal = _refitted(proposal, particles.points, rng)
    history, wanted = [], max(count / 2, min(count, 1.1 * MIN_ESS))
    for moves in range(1, _MOST_MOVES + 1):
        particles.move(proposal, rng)
        history.append(particles.points)
        kept = np.stack([history[(moves - 1) // 2], history[-1]], axis=1).reshape(-1, size)
        ess = _effective_size(kept, parents.repeat(2))
        if moves >= _LAST_MOVES and ess >= wanted:
            break
    return kept[evenly(len(kept), draws)], min(ess, draws)


def _refitted(proposal: Proposal, points: np.ndarray, rng: np.random.Generator) -> Proposal:
    some = rng.permutation(points)[:_FITTED]
    return proposal.refitted(some, np.zeros(len(some)))


def _effective_size(points: np.ndarray, parents: np.ndarray) -> float:
    """The least over the coordinates. The variance of a mean is that of the sums over each parent's descendants."""
    centred = points - points.mean(0)
    sums = np.array([np.bincount(parents, column) for column in centred.T])
    return float(np.min(len(points) * np.sum(centred**2, axis=0) / np.maximum(np.sum(sums**2, axis=1), 1e-300)))
