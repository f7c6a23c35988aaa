"""The predictive distribution of a fitted variable: F(x) = Σ wₖ F(x | θₖ), over the nodes θₖ of its posterior.

For a normal or lognormal variable under the default priors it is Student's t, as in EN 1990 Annex D.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate, special

from bayesrel.probability.marginal import Marginal, score_edges

_RAREST = 1e-14
"""The table of quantiles ends at this probability. Beyond it the tail is continued as a heavier one."""
_SCORE_STEP, _MOST_STEPS = 0.2, 1000
_LARGEST_LOG = 690.0


@dataclass(frozen=True, eq=False)
class Predictive:
    """It serves wherever a `Marginal` with one set of parameters does."""

    given: Marginal
    """With a set of parameters for each node, in the order of `weights.ravel()`."""
    weights: np.ndarray
    """With an axis for each parameter."""

    def from_normal(self, score: Any, sets: Any = ()) -> np.ndarray:
        """The quantile that has the same cumulative probability as a standard normal score."""
        curve = self._quantile_curve
        within = np.clip(score, *curve.x[[0, -1]])
        slopes = np.diff(curve(curve.x)) / np.diff(curve.x)
        return self._from_even_scale(curve(within) + (score - within) * np.where(score < within, *slopes[[0, -1]]))

    def nodes(self, scores: Sequence[np.ndarray]) -> np.ndarray:
        """The parameters as random variables: the node at a standard normal score for each axis.

        This is the Rosenblatt transformation, in which each parameter is drawn given those before it.
        """
        nodes = np.zeros((), int)
        for score, edges in zip(scores, self._edges, strict=True):
            nodes = nodes + np.searchsorted(edges, 100 * nodes + np.clip(score, -39, 39))
        return nodes

    @cached_property
    def _edges(self) -> list[np.ndarray]:
        """For each axis, the scores that part its nodes. Those under each node of the axes before lie 100 apart."""
        tables = []
        for axis, count in enumerate(self.weights.shape):
            weights = self.weights.sum(tuple(range(axis + 1, self.weights.ndim))).reshape(-1, count)
            edges = score_edges(weights + 1e-300).clip(-40, 40)
            tables.append((edges + 100 * np.arange(len(edges))[:, None]).ravel())
        return tables

    @cached_property
    def _quantile_curve(self) -> interpolate.PchipInterpolator:
        """From a normal score to the even scale."""
        lower, upper = self._tail(-1)[::-1], self._tail(1)[1:]
        scores, places = np.vstack([lower, upper]).T
        rising = np.append(True, scores[1:] > np.maximum.accumulate(scores)[:-1])
        return interpolate.PchipInterpolator(scores[rising], places[rising])

    @np.errstate(all="ignore")
    def _tail(self, side: int) -> np.ndarray:
        """Rows of a score and a place on the even scale, from the middle outwards, in steps that suit the score."""
        weights = self.weights.ravel()
        used = np.flatnonzero(weights > 1e-4 * _RAREST)
        law, weights = self.given.take(used), weights[used]

        def score_at(place: float) -> float:
            beyond = np.nan_to_num(special.ndtr(-side * law.to_normal(self._from_even_scale(place))))
            return -side * special.ndtri(min(weights @ beyond, 1.0))

        rows, step = [(score_at(0.0), 0.0)], 0.1
        for _ in range(_MOST_STEPS):
            last, place = rows[-1][0], rows[-1][1] + side * step
            score = score_at(place)
            if self._from_even_scale(place) == self._from_even_scale(place + side * step):  # the numbers have run out
                break
            if not abs(score - last) < 2 * _SCORE_STEP:
                step /= 2
                continue
            rows.append((score, place))
            if special.ndtr(-side * score) < _RAREST:
                break
            step = min(step * _SCORE_STEP / max(abs(score - last), _SCORE_STEP / 2), 0.5)
        return np.array(rows)

    @cached_property
    def _middle_and_spread(self) -> tuple[float, float]:
        """Of the likeliest node's distribution, with its support stretched to the whole line."""
        values, (lower, upper) = (
            self.given.from_normal(np.array([-1.0, 0, 1]), self.weights.argmax()),
            self.given.support,
        )
        if np.isfinite([lower, upper]).any():
            above = np.log(values - lower) if np.isfinite(lower) else 0
            values = above - (np.log(upper - values) if np.isfinite(upper) else np.zeros(3))
        return values[1], (values[2] - values[0]) / 2

    @np.errstate(over="ignore")
    def _from_even_scale(self, places: Any) -> np.ndarray:
        """On that scale light tails and heavy ones alike are smooth in the score: it is an inverse hyperbolic sine."""
        (middle, spread), (lower, upper) = self._middle_and_spread, self.given.support
        line = middle + spread * np.sinh(np.clip(places, -200, 200))
        if np.isfinite([lower, upper]).all():
            return lower + (upper - lower) * special.expit(line)
        if np.isfinite(lower):
            return lower + np.exp(line.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return upper - np.exp(-line.clip(-_LARGEST_LOG, _LARGEST_LOG)) if np.isfinite(upper) else line
