"""Draws from a fit as a function of one normal score, so that they can be sampled like any other variable."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesrel.probability.marginal import score_edges

BATCHES = 20
"""A posterior's draws are dealt into this many batches, whose scatter shows the error that comes of having so few."""


@dataclass(frozen=True)
class Pool:
    """Each row is one joint draw. A higher score picks a later row of `order`."""

    values: dict[str, np.ndarray]
    """By row and year, from the start. A variable that stays as it is has one column."""
    weights: np.ndarray
    batches: np.ndarray
    order: np.ndarray
    renewed: bool = False
    further: dict[str, np.ndarray] = field(default_factory=dict)
    """For a path that is tried at several of its values in each year, those after the first: by value, row and year."""

    @classmethod
    def of_draws(cls, draws: dict[str, np.ndarray], *, renewed: bool = False) -> "Pool":
        """Neighbouring draws of a chain are alike, so they share a batch."""
        count = len(next(iter(draws.values())))
        values = {name: column[:, None] for name, column in draws.items()}
        return cls.of(values, np.ones(count), np.arange(count) * BATCHES // count, renewed=renewed)

    @classmethod
    def of(
        cls, values: dict[str, np.ndarray], weights: np.ndarray, batches: np.ndarray, *, renewed: bool = False
    ) -> "Pool":
        """In the order of the first variable's last values."""
        return cls(values, weights, batches, np.argsort(next(iter(values.values()))[:, -1]), renewed)

    def ordered_by(self, key: np.ndarray) -> "Pool":
        return replace(self, order=np.argsort(key))

    def rows(self, scores: np.ndarray) -> np.ndarray:
        return self.order[np.searchsorted(self._edges, scores)]

    @cached_property
    def _edges(self) -> np.ndarray:
        return score_edges(self.weights[self.order])
