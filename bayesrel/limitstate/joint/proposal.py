"""Where to sample: a mixture of normals about the evidence, and about each region in which the margin fails."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from bayesrel.limitstate.joint import particles
from bayesrel.limitstate.joint.scene import Scene
from bayesrel.probability.summaries import systematic_resample

_CLUSTERS, _MOST_SCANNED, _RIVAL, _APART = 4, 12, 2.0, 0.6
_NEGLIGIBLE = 1e-3
"""A mode is left out if it is this much less likely than the likeliest."""
_WIDENING, _DEFENCE = 1.4, 0.3
"""A part is this much wider than the cloud that it is shaped like; and tuning leaves this share of samples alone."""


class Family(NamedTuple):
    """Normals of one shape: `centre + (spreads * z) @ axes.T`."""

    centres: np.ndarray
    spreads: np.ndarray
    axes: np.ndarray

    @classmethod
    def standard(cls, centres: np.ndarray) -> "Family":
        return cls(centres, np.ones(centres.shape[1]), np.eye(centres.shape[1]))

    @classmethod
    def like(cls, cloud: np.ndarray, centres: np.ndarray) -> "Family":
        spreads, axes = particles.shape(cloud)
        return cls(centres, np.minimum(_WIDENING * spreads, 1.0), axes)

    def log_ratios(self, points: np.ndarray) -> np.ndarray:
        """Each part's density over the standard normal's, by point and part."""
        scores, centres = points @ self.axes / self.spreads, self.centres @ self.axes / self.spreads
        of_point = (np.vecdot(points, points) - np.vecdot(scores, scores)) / 2 - np.log(self.spreads).sum()
        return scores @ centres.T - np.vecdot(centres, centres) / 2 + of_point[:, None]

    def distinct(self) -> "Family":
        scores, kept = self.centres @ self.axes / self.spreads, list[int]()
        for index, score in enumerate(scores):
            if not kept or np.linalg.norm(scores[kept] - score, axis=1).min() > _APART:
                kept.append(index)
        return self._replace(centres=self.centres[kept])


@dataclass(frozen=True)
class Proposal:
    families: list[Family]
    shares: np.ndarray
    """Of all their parts, in order."""

    @classmethod
    def of(cls, bulk: list[Family], tail: list[Family], bulk_share: float = 0.5) -> "Proposal":
        """The bulk keeps every weight bounded, and measures the chances of the evidence and of standing."""
        bulk, tail = ([family.distinct() for family in group] for group in (bulk, _gathered(tail)))
        in_bulk, in_tail = (sum(len(family.centres) for family in group) for group in (bulk, tail))
        shares = np.repeat([bulk_share / in_bulk, (1 - bulk_share) / max(in_tail, 1)], [in_bulk, in_tail])
        return cls([*bulk, *tail], shares / shares.sum())

    def including(self, centres: np.ndarray) -> "Proposal":
        """With most of the samples about these further centres, if there are any."""
        if not len(centres):
            return self
        shares = np.append(_DEFENCE * self.shares, np.full(len(centres), (1 - _DEFENCE) / len(centres)))
        return Proposal([*self.families, Family.standard(centres)], shares)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """In the order of the parts, each of which gets its share."""
        parts, first, drawn = (
            systematic_resample(self.shares, count, rng),
            0,
            [],
        )
        for centres, spreads, axes in self.families:
            own = parts[(parts >= first) & (parts < first + len(centres))] - first
            drawn.append(centres[own] + (rng.standard_normal((len(own), len(spreads))) * spreads) @ axes.T)
            first += len(centres)
        return np.vstack(drawn)

    def ratios(self, points: np.ndarray) -> np.ndarray:
        """By point and part. A point's weight is one over their sum."""
        return np.exp(np.hstack([family.log_ratios(points) for family in self.families]).clip(-200, 200)) * self.shares

    def tuned(self, points: np.ndarray, worth: np.ndarray) -> "Proposal":
        """With most samples given to the parts in proportion to the worth of the points that each would draw."""
        if not worth.any():
            return self
        ratios = self.ratios(points)
        earned = worth / ratios.sum(1) @ ratios
        return replace(self, shares=(1 - _DEFENCE) * earned / earned.sum() + _DEFENCE * self.shares)


def _gathered(families: list[Family]) -> list[Family]:
    """With the standard ones as one, so that near centres can be merged."""
    standard = [family.centres for family in families if np.all(family.spreads == 1)]
    others = [family for family in families if np.any(family.spreads != 1)]
    return [Family.standard(np.vstack(standard)), *others] if standard else others


def around_evidence(scene: Scene, cloud: np.ndarray, rng: np.random.Generator) -> list[Family]:
    origin = Family.standard(np.zeros((1, scene.size)))
    return [origin, Family.like(cloud, _clusters(cloud, rng))] if scene.question.evidence else [origin]


def around_failure(scene: Scene, cloud: np.ndarray, year: int, rng: np.random.Generator) -> list[Family]:
    """`cloud` is from the posterior. Each mode is searched by itself, since a search of the whole follows only one."""
    searches = [
        particles.narrowed(cloud, scene.log_likelihood, partial(scene.margins, year=year, margin=margin), rng)
        for margin in [scene.question.margin, *scene.question.modes]
    ]
    likeliest = max(search.chance for search in searches)
    regions = [search.points for search in searches if search.chance > _NEGLIGIBLE * likeliest]
    centres = np.vstack([cloud[:0], *(_clusters(region, rng) for region in regions)])
    centres = np.vstack([centres, _scanned(scene, cloud.mean(0), centres, year)])
    if not len(centres):
        return []
    if not scene.question.evidence:
        return [Family.standard(centres)]
    close_fitting = [Family.like(region, _clusters(region, rng)) for region in regions]
    return [Family.standard(centres), Family.like(cloud, centres), *close_fitting]


def _clusters(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The mean first."""
    distinct = np.unique(points, axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        return np.vstack([points.mean(0), kmeans2(distinct, min(_CLUSTERS, len(distinct)), minit="++", rng=rng)[0]])


def _scanned(scene: Scene, middle: np.ndarray, centres: np.ndarray, year: int) -> np.ndarray:
    """Failures that no slope need lead to: along each axis; and towards the known ones, from far out in each pool.

    The second kind finds a rare jump in a condition, or a rare grade, that needs only a moderate load.
    """
    axes = np.eye(scene.size)
    rays = [(middle, 7 * side * axis) for axis in axes for side in (1, -1)]
    for axis in axes[scene.pool_places] if len(centres) else []:
        others = (centres[0] - middle) * (1 - axis)
        rays += [(middle + score * axis, 1.5 * others) for score in (-5, -4, -3, -2, 2, 3, 4, 5)]
    starts, reaches = map(np.array, zip(*rays, strict=True))
    lines = starts + np.linspace(0, 1, 15)[:, None, None] * reaches  # by step, ray and coordinate
    fails = np.array([scene.margins(points, year) <= 0 for points in lines])
    first = lines[fails.argmax(0), np.arange(len(rays))][fails.any(0)]
    distances = np.linalg.norm(np.vstack([first, centres]), axis=1)
    near = distances[: len(first)] < distances.min(initial=np.inf) + _RIVAL
    return first[near][np.argsort(distances[: len(first)][near])[:_MOST_SCANNED]]
