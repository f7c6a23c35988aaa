"""Importance sampling from a mixture of standard normals, moved to the places where failure is likeliest."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from bayesrel.reliability.subset import Simulator

_CLUSTERS = 12


@dataclass(frozen=True)
class Mixture:
    centres: np.ndarray
    shares: np.ndarray

    @classmethod
    def plain(cls, size: int) -> "Mixture":
        """Crude Monte Carlo."""
        return cls(np.zeros((1, size)), np.ones(1))

    @classmethod
    def around(cls, design_points: np.ndarray, failures: np.ndarray, rng: np.random.Generator) -> "Mixture":
        """The design points, clusters of known failures, and the origin, which keeps every weight bounded."""
        centres = [np.zeros((1, design_points.shape[1])), design_points]
        if len(distinct := np.unique(failures, axis=0)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "One of the clusters is empty")
                clusters = kmeans2(distinct, min(_CLUSTERS, len(distinct)), minit="++", rng=rng)[0]
            centres += [failures.mean(0)[None], clusters]
        stacked = np.vstack(centres)
        return cls(stacked, np.full(len(stacked), 1 / len(stacked)))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        parts = rng.choice(len(self.shares), count, p=self.shares)
        return self.centres[parts] + rng.standard_normal((count, self.centres.shape[1]))

    def weights(self, points: np.ndarray) -> np.ndarray:
        return np.exp(-special.logsumexp(self._by_part(points), axis=1))

    def tuned(self, simulator: Simulator, count: int, rng: np.random.Generator) -> "Mixture":
        """With most of the samples given to the parts in proportion to the probability that each finds."""
        points = self.draw(count, rng)
        failures = points[~(simulator(points) > 0)]
        chances = self.weights(failures) @ special.softmax(self._by_part(failures), axis=1) if len(failures) else 0
        return Mixture(self.centres, 0.75 * chances / np.sum(chances) + 0.25 * self.shares) if np.any(chances) else self

    def _by_part(self, points: np.ndarray) -> np.ndarray:
        return points @ self.centres.T - np.vecdot(self.centres, self.centres) / 2 + np.log(self.shares)
