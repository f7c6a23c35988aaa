"""Importance sampling of the first failure in each of a span of years.

A point gives the lasting variables, a path for each condition, and the renewed variables of the year that is asked
about. Whether it stood through the years before is tried with plain fresh draws, so each weight is that of one point.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.limitstate.joint.pools import BATCHES
from bayesrel.limitstate.joint.proposal import Proposal
from bayesrel.limitstate.joint.scene import Scene, evaluate

FIRST, STANDING, EVIDENCE = range(3)
"""Failing first in a year; standing until it; and the evidence alone."""


class Outcomes(NamedTuple):
    points: np.ndarray
    rows: list[np.ndarray]
    """In each pool."""
    weights: np.ndarray
    """With the evidence's likelihood."""
    standing: np.ndarray
    margins: np.ndarray
    """Both by point and year."""

    @property
    def first(self) -> np.ndarray:
        return self.standing & ~(self.margins > 0)


class Tally(NamedTuple):
    """Sums of weights, which add up over rounds of sampling."""

    sums: np.ndarray
    """By way of dealing the points into batches, batch, the three things above, and year. The first way is at random;
    the others follow the batches of each pool."""
    undefined: np.ndarray
    """By year, the part of the first failures at which the margin cannot be computed."""

    @classmethod
    def joined(cls, spans: "list[Tally]") -> "Tally":
        """Of successive spans of years."""
        sums, undefined = zip(*spans, strict=True)
        return cls(np.concatenate(sums, axis=-1), np.concatenate(undefined))

    @classmethod
    def total(cls, tallies: "list[Tally]") -> "Tally":
        sums, undefined = zip(*tallies, strict=True)
        return cls(np.sum(sums, axis=0), np.sum(undefined, axis=0))

    def replace_years(self, years: range, other: "Tally") -> None:
        """In place, in a tally of all the years."""
        places = slice(years.start - 1, years.stop - 1)
        self.sums[..., places], self.undefined[places] = other.sums, other.undefined


def simulate(scene: Scene, proposal: Proposal, years: range, count: int, rng: np.random.Generator) -> Outcomes:
    points, margin = proposal.draw(count, rng), scene.question.margin
    weights = np.exp(scene.log_likelihood(points)) / proposal.ratios(points).sum(1)
    rows, asked, earlier = scene.rows(points), np.array(years), np.arange(1, years[-1])
    values = scene.values(points, asked, margin.arguments, rows=rows)
    standing = np.ones((count, len(earlier) + 1), bool)
    if len(earlier):
        before = scene.renewed_afresh(points, earlier, rows, rng)
        standing[:, 1:] = np.logical_and.accumulate(evaluate(margin, before, (count, len(earlier))) > 0, axis=1)
    return Outcomes(points, rows, weights, standing[:, -len(years) :], evaluate(margin, values, (count, len(years))))


def tally(scene: Scene, outcomes: Outcomes, years: range, rng: np.random.Generator) -> Tally:
    count, weights, first = len(outcomes.points), outcomes.weights, outcomes.first
    events = np.hstack([first, outcomes.standing, np.ones((count, 1))])
    dealt = [rng.integers(BATCHES, size=count)]
    dealt += [pool.batches[rows] for pool, rows in zip(scene.pools, outcomes.rows, strict=True)]
    sums = np.empty((len(dealt), BATCHES, 3, len(years)))
    for way, batches in enumerate(dealt):
        by_batch = ((batches == np.arange(BATCHES)[:, None]) * weights) @ events
        sums[way, :, :EVIDENCE] = by_batch[:, :-1].reshape(BATCHES, 2, -1)
        sums[way, :, EVIDENCE] = by_batch[:, -1:] if scene.question.evidence else count / BATCHES
    undefined = weights @ (first & np.isnan(outcomes.margins))
    return Tally(sums, undefined)


def worth(scene: Scene, outcomes: Outcomes) -> np.ndarray:
    """Each point's share of what is to be measured: of each year's failures alike, and of the evidence."""
    shares = outcomes.weights[:, None] * outcomes.first
    totals = shares.sum(0)
    of_failures = (shares[:, totals > 0] / totals[totals > 0]).sum(1) / max(np.sum(totals > 0), 1)
    if scene.question.evidence and outcomes.weights.any():
        return of_failures + 0.4 * outcomes.weights / outcomes.weights.sum()
    return of_failures


class Life(NamedTuple):
    """By year."""

    cumulative: np.ndarray
    hazard: np.ndarray
    """The chance of failing in a year, having stood until it."""
    cumulative_error: np.ndarray
    hazard_error: np.ndarray

    @property
    @np.errstate(all="ignore")
    def beta_error(self) -> np.ndarray:
        """The standard error of each year's index. It is infinite where no sample, or every one, fails."""
        density = np.exp(-(special.ndtri(self.hazard) ** 2) / 2) / np.sqrt(2 * np.pi)
        return np.where(density > 0, self.hazard_error / density, np.inf)

    @classmethod
    def of(cls, sums: np.ndarray) -> "Life":
        """From `Tally.sums`. The errors are the jackknife's: the sampling's, and whatever more each pool shows."""
        total = sums[0].sum(0)
        variances = (BATCHES - 1) * _chances(total - sums).var(axis=2)  # by result, way of dealing and year
        beyond_sampling = np.maximum(variances[:, 1:] - variances[:, :1], 0).sum(1)
        return cls(*_chances(total), *np.sqrt(variances[:, 0] + beyond_sampling))


@np.errstate(all="ignore")
def _chances(sums: np.ndarray) -> np.ndarray:
    """The cumulative chance and the hazard. While failure is rare, the chance of standing is best found from it."""
    first, standing = (np.nan_to_num(sums[..., part, :].clip(0) / sums[..., EVIDENCE, :]) for part in (FIRST, STANDING))
    failed_before = np.cumsum(first, axis=-1) - first
    standing = np.where(failed_before < 0.5, 1 - failed_before, standing)
    hazard = np.where(standing > first, first / standing, 1.0)
    return np.array([-np.expm1(np.cumsum(np.log1p(-hazard), axis=-1)) + 0.0, hazard])
