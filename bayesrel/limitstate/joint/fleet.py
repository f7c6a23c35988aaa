"""The same for every asset of a fleet, more roughly and much faster.

The ways to fail are searched for in only a few assets, which span the fleet's conditions. Each of the others borrows
from the searches whose paths are most like its own. That affects only the precision, which is reported.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import special

from bayesrel.limitstate.joint import survivors, tally
from bayesrel.limitstate.joint.pools import Pool
from bayesrel.limitstate.joint.proposal import Proposal
from bayesrel.limitstate.joint.scene import Question, Scene
from bayesrel.limitstate.joint.supply import Supply
from bayesrel.limitstate.joint.tally import Life, Tally
from bayesrel.limitstate.joint.years import RESOLVED, Search, search, spans
from bayesrel.reliability import evaluations
from bayesrel.runtime import compute

STATES = 4000
"""The present states to draw for each asset."""
_SCOUTS, _CLOUD, _BORROWED = 10, 600, 2
_QUICK, _ASSETS_AT_ONCE, _GROWTH, _BULK = 1000, 10, 2.2, 0.2
_BETA_ERROR, _MOST_ROUNDS = 0.04, 16
"""The years after an asset has probably failed are sampled again, until each index has this standard error."""
_SCORES = np.array([-4.0, -2, 0, 2, 4])


@dataclass(frozen=True)
class _Library:
    years: np.ndarray
    likeness: np.ndarray
    """By search."""
    searches: list[Search]
    _mixed: dict[tuple[int, ...], Proposal] = field(default_factory=dict)

    def proposal(self, scene: Scene, years: range) -> Proposal:
        """For the span's first year and its last. If the margin counts the years, only a like year's will do."""
        scale, nearest = self.likeness.std(0) + 1e-12, set()
        for year in {years[0], years[-1]}:
            distances = np.linalg.norm((self.likeness - _likeness(scene, year)) / scale, axis=1)
            if scene.question.counts_years:
                distances += 1e6 * (self.years != self.years[np.abs(self.years - year).argmin()])
            nearest |= set(np.argsort(distances)[:_BORROWED].tolist())
        if (chosen := tuple(sorted(nearest))) not in self._mixed:
            tail = [family for index in chosen for family in self.searches[index].tail]
            self._mixed[chosen] = Proposal.of(self.searches[chosen[0]].bulk, tail, _BULK)
        return self._mixed[chosen]


@compute.one_blas_thread()
def follow_each(
    question: Question, supply: Supply, assets: list[str], horizon: int, target: float | None, seed: int
) -> tuple[list[Life], Tally]:
    """Each asset's life, and the sum of all that was tallied. The years that decide its rank are sampled again."""
    cuts, library = spans(horizon, _GROWTH), _library(question, supply, assets, horizon, seed)

    def sampled(asset: str, years: range, count: int, centres: np.ndarray, rng: np.random.Generator) -> Tally:
        scene = supply.scene(question, asset, years[-1], range(count), rng)
        outcomes = tally.simulate(scene, library.proposal(scene, years).including(centres), years, count, rng)
        return tally.tally(scene, outcomes, years, rng)

    def follow_survivors(
        asset: str, whole: Tally, years: range, centres: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Sample these years afresh, into `whole`. Returns the centres that it found, as a start for the next."""
        scene = supply.scene(question, asset, years[-1], range(STATES), rng)
        pilot = partial(tally.simulate, scene, years=years, count=_QUICK, rng=rng)
        centres, rounds = survivors.aimed(pilot, library.proposal(scene, years), centres), []
        for _ in range(_MOST_ROUNDS):
            rounds.append(sampled(asset, years, STATES, centres, rng))
            whole.replace_years(years, Tally.total(rounds))
            errors = Life.of(whole.sums).beta_error[years.start - 1 : years.stop - 1]
            if not np.any(errors[np.isfinite(errors)] > _BETA_ERROR):
                break
        return centres

    def one(number: int) -> tuple[Life, Tally]:
        asset, rng, centres = assets[number], compute.generator(seed, "fleet", number), np.empty((0, 0))
        whole = Tally.joined([sampled(asset, years, _QUICK, centres, rng) for years in cuts])
        if deciding := _deciding(life := Life.of(whole.sums), target):
            whole.replace_years(deciding, sampled(asset, deciding, STATES, centres, rng))
            life = Life.of(whole.sums)
        for years in cuts:
            if late := _late(life, years):
                centres = follow_survivors(asset, whole, late, centres, rng)
                life = Life.of(whole.sums)
        return life, whole._replace(sums=whole.sums[:1].sum(1, keepdims=True))

    def work(part: slice) -> list[tuple[Life, Tally]]:
        return [one(number) for number in range(part.start, part.stop)]

    parts = evaluations.spread(work, compute.chunks(len(assets), _ASSETS_AT_ONCE), "Following each asset", local=True)
    lives, tallies = zip(*(result for part in parts for result in part), strict=True)
    return list(lives), Tally.total(list(tallies))


def _deciding(life: Life, target: float | None) -> range:
    """The years in which the index may first fall below the target; or without a target, the last of them."""
    horizon = len(life.hazard)
    if target is None:
        return range(horizon * 2 // 3 + 1, horizon + 1) if life.cumulative[-1] > RESOLVED else range(0)
    limit, slack = special.ndtr(-target), 2 * life.hazard_error
    perhaps, surely = life.hazard + slack > limit, life.hazard - slack > limit
    doubtful = np.flatnonzero(perhaps & ~np.logical_or.accumulate(surely)) + 1
    return range(doubtful[0], doubtful[-1] + 1) if len(doubtful) else range(0)


def _late(life: Life, years: range) -> range:
    """Those of the years by whose start the asset has probably failed."""
    failed = np.append(0, life.cumulative)[years.start - 1 : years.stop - 1] > 0.5
    return years[failed.argmax() :] if failed.any() else range(0)


def _library(question: Question, supply: Supply, assets: list[str], horizon: int, seed: int) -> _Library:
    def glance(number: int) -> np.ndarray:
        scene = supply.scene(question, assets[number], horizon, range(1), compute.generator(seed, "glance", number))
        return np.concatenate([_likeness(scene, year, _SCORES[2:3]) for year in (1, horizon)])

    def searched(job: tuple[int, int]) -> tuple[np.ndarray, Search]:
        (number, year), rng = job, compute.generator(seed, f"search {job[0]}", job[1])
        scene = supply.scene(question, assets[number], year, range(STATES), rng)
        return _likeness(scene, year), search(scene, year, _CLOUD, rng)

    scouts = _far_apart(np.array(evaluations.spread(glance, range(len(assets)), local=True)))
    jobs = [(number, years[-1]) for number in scouts for years in spans(horizon, _GROWTH)]
    likeness, searches = zip(
        *evaluations.spread(searched, jobs, "Looking for the ways to fail", local=True), strict=True
    )
    return _Library(np.array(jobs)[:, 1], np.array(likeness), list(searches))


def _likeness(scene: Scene, year: int, scores: np.ndarray = _SCORES) -> np.ndarray:
    """Quantiles of each condition in a year, on a scale that a runaway path cannot swamp."""

    def quantiles(pool: Pool, table: np.ndarray) -> np.ndarray:
        in_that_year = Pool.of({"": table[:, year, None]}, pool.weights, pool.batches)
        return table[in_that_year.rows(scores), year]

    tables = [(pool, table) for pool in scene.pools for table in pool.values.values() if table.shape[1] > 1]
    values = np.concatenate([quantiles(pool, table) for pool, table in tables])
    return np.arcsinh(values.clip(-1e30, 1e30))


def _far_apart(points: np.ndarray) -> list[int]:
    """The most usual point; and then, again and again, the one furthest from those already chosen."""
    points = (points - np.median(points, axis=0)) / (points.std(0) + 1e-12)
    chosen, distances = [int(np.linalg.norm(points, axis=1).argmin())], np.full(len(points), np.inf)
    while len(chosen) < min(_SCOUTS, len(points)):
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return list(dict.fromkeys(chosen))
