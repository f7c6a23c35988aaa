"""The margin in each year, and the likelihood of the evidence, as functions of independent standard normal scores."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import special

from bayesrel.limitstate.joint.pools import Pool
from bayesrel.probability.formula import Formula
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.nataf import Space
from bayesrel.runtime import compute

YEARS = "t"
"""In a formula, the years since the start; unless the study has a variable of that name."""
START = np.zeros(1, int)
_PROBES, _BANKED = 16, 2**18
type Values = dict[str, np.ndarray]
"""By point and year. Either axis has length one where nothing varies along it. A variable that is tried at several
values within each year has a first axis for those."""


@dataclass(frozen=True)
class Observation:
    """One entry of [[evidence]]. Without a `value`, the formula stayed above zero."""

    formula: Margin
    value: float | None = None
    sd: float = 1.0


@dataclass(frozen=True)
class Question:
    space: Space
    """The stated and fitted variables, with the renewed ones last."""
    renewed: frozenset[str]
    margin: Margin
    modes: list[Margin]
    """The separate ways in which the margin can fail, if it has several."""
    evidence: list[Observation]
    counts_years: bool
    """Whether `YEARS` has its special meaning."""
    times: np.ndarray
    """At which the margin is tried, in years before each year's end."""
    extremes: dict[str, tuple[int, ...]]
    """At which each condition is tried within a year."""

    @cached_property
    def banks(self) -> dict[str, np.ndarray]:
        """Even quantiles, shuffled, of each renewed variable that depends on nothing else. They are quick to draw."""
        scores, banks = special.ndtri((np.arange(_BANKED) + 0.5) / _BANKED), {}
        for place, (name, law) in enumerate(self.space.laws.items()):
            if name in self.renewed and place not in self.space.linked and name not in self.space.hierarchical:
                banks[name] = compute.generator(0, "bank", place).permutation(law.from_normal(scores, 0))
        return banks


@dataclass(frozen=True)
class Scene:
    """A point has the coordinates of the space, then one for each pool. Last come the renewed ones again, once for each
    observation that needs draws of its own."""

    question: Question
    pools: list[Pool]

    @cached_property
    def renewed(self) -> list[int]:
        """The places of the scores that are drawn afresh each year."""
        places = [place for place, name in enumerate(self.question.space.laws) if name in self.question.renewed]
        return places + [place for pool, place in zip(self.pools, self.pool_places, strict=True) if pool.renewed]

    @cached_property
    def pool_places(self) -> range:
        return range(self.question.space.size, self.question.space.size + len(self.pools))

    @cached_property
    def _own_draws(self) -> list[int]:
        """The numbers of the observations that use a renewed variable."""
        renewed, evidence = self.question.renewed, self.question.evidence
        return [number for number, each in enumerate(evidence) if renewed.intersection(each.formula.arguments)]

    @property
    def size(self) -> int:
        return self.pool_places.stop + len(self._own_draws) * len(self.renewed)

    def rows(self, points: np.ndarray) -> list[np.ndarray]:
        """The row that each point takes from each pool."""
        return [pool.rows(points[:, place]) for pool, place in zip(self.pools, self.pool_places, strict=True)]

    @np.errstate(all="ignore")
    def values(
        self,
        points: np.ndarray,
        years: np.ndarray,
        names: Collection[str],
        renewed: np.ndarray | None = None,
        rows: list[np.ndarray] | None = None,
    ) -> Values:
        """`years` run on without a gap. `renewed` holds scores by renewed place, point and year, to use instead."""
        scores, space = list(points.T[:, :, None]), self.question.space
        for place, own in zip(self.renewed, [] if renewed is None else renewed, strict=False):
            scores[place] = own
        values: Values = {}
        if self.question.counts_years:
            times = (years - self.question.times[:, None, None]).clip(0)
            values[YEARS] = times if len(times) > 1 else times[0]
        for pool, place, taken in zip(self.pools, self.pool_places, rows or self.rows(points), strict=True):
            for name in (name for name in pool.values if name in names):
                table, span = pool.values[name], slice(years[0], years[-1] + 1)
                if pool.renewed:
                    values[name] = table[pool.rows(scores[place]), 0]
                else:
                    values[name] = table[taken] if table.shape[1] == 1 else table[taken, span]
                if name in pool.further:
                    values[name] = np.concatenate([values[name][None], pool.further[name][:, taken, span]])
        for place, name in enumerate(space.laws):
            if name in names:
                values[name] = space.value(name, _correlated(space, scores, place), scores, 0)
        return values

    def renewed_afresh(
        self, points: np.ndarray, years: np.ndarray, rows: list[np.ndarray], rng: np.random.Generator
    ) -> Values:
        """The margin's variables in these years, with plain new draws of the renewed ones."""
        names, banks, shape = self.question.margin.arguments, self.question.banks, (len(points), len(years))
        others, fresh = [name for name in names if name not in banks], None
        if self.question.renewed.intersection(others):
            fresh = rng.standard_normal((len(self.renewed), *shape))
        values = self.values(points, years, others, fresh, rows)
        for name in (name for name in names if name in banks):
            runs = np.lib.stride_tricks.sliding_window_view(banks[name], len(years))
            values[name] = runs[rng.integers(len(runs), size=len(points))]
        return values

    def margins(self, points: np.ndarray, year: int, margin: Margin | None = None) -> np.ndarray:
        """Of the whole, or of one mode. NaN where it cannot be computed."""
        margin = margin or self.question.margin
        return evaluate(margin, self.values(points, START + year, margin.arguments), (len(points), 1))[:, 0]

    def observed(self, points: np.ndarray, number: int) -> np.ndarray:
        """An observation's formula, at the start."""
        formula, renewed = self.question.evidence[number].formula, None
        if number in self._own_draws:
            first = self.pool_places.stop + self._own_draws.index(number) * len(self.renewed)
            renewed = points.T[first : first + len(self.renewed), :, None]
        return evaluate(formula, self.values(points, START, formula.arguments, renewed), (len(points), 1))[:, 0]

    def log_likelihood(self, points: np.ndarray, count: int | None = None) -> np.ndarray:
        """Of the first `count` observations, or of all. It is zero at best."""
        total = np.zeros(len(points))
        for number, each in enumerate(self.question.evidence[:count]):
            result = self.observed(points, number)
            if each.value is None:
                total[~(result > 0)] = -np.inf
            else:
                total -= np.nan_to_num(((result - each.value) / each.sd) ** 2 / 2, nan=np.inf, posinf=np.inf)
        return total

    def ordered(self, year: int) -> "Scene":
        """With each pool of several variables in order of safety in this year, so that its score leads to failure."""
        pools = list(self.pools)
        for index, pool in enumerate(pools):
            if len(pool.values) > 1:
                indices = [self._safety(index, year, mode) for mode in self.question.modes or [self.question.margin]]
                pools[index] = pool.ordered_by(np.min(indices, axis=0))
        return replace(self, pools=pools)

    @np.errstate(all="ignore")
    def _safety(self, index: int, year: int, margin: Margin) -> np.ndarray:
        """For each row of a pool, the margin's mean over its scatter. The order that it gives need only be rough."""
        pool, place = self.pools[index], self.pool_places[index]
        count, margins = len(pool.order), []
        as_listed = replace(pool, weights=np.ones(count), order=np.arange(count))
        scene = replace(self, pools=[as_listed if other is pool else other for other in self.pools])
        for probe in compute.generator(0, "probe").standard_normal((_PROBES, self.size)):
            points = np.tile(probe, (count, 1))
            points[:, place] = special.ndtri((np.arange(count) + 0.5) / count)
            margins.append(scene.margins(points, year, margin))
        mean = np.mean(margins, axis=0)
        scatter = np.sqrt(np.var(margins, axis=0) + np.subtract(*np.nanquantile(mean, [0.5, 0.16])) ** 2)
        return np.nan_to_num(mean / scatter, nan=-np.inf)


def evaluate(margin: Margin, values: Values, shape: tuple[int, int]) -> np.ndarray:
    """The least margin in each year. Variables with several values in a year are set to their worst, one by one."""
    chosen = {name: own[0] if own.ndim == 3 else own for name, own in values.items()}
    least = _at(margin, chosen, shape)
    for name in (name for name in margin.arguments if name in values and values[name].ndim == 3):
        for other in values[name][1:]:
            trial = _at(margin, chosen | {name: other}, shape)
            least, chosen[name] = np.minimum(trial, least), np.where(trial < least, other, chosen[name])
    return least


@np.errstate(all="ignore")
def _at(margin: Margin, values: Values, shape: tuple[int, int]) -> np.ndarray:
    """A formula takes the values as they are. A user's function is promised flat arrays of one length."""
    if isinstance(margin.function, Formula):
        margin.count(shape[0] * shape[1])
        return np.broadcast_to(margin.function(**(margin.space.constants | values)), shape)
    flat = {name: np.broadcast_to(value, shape).ravel() for name, value in values.items()}
    return margin.at(flat, shape[0] * shape[1]).reshape(shape)


def _correlated(space: Space, scores: list[np.ndarray], place: int) -> np.ndarray:
    """As `Space.scores`, for one variable. It depends on those before it, so none that lasts rests on a renewed one."""
    if place not in space.linked:
        return scores[place]
    row = space.linked.index(place)
    return reduce(np.add, (space.factor[row, column] * scores[space.linked[column]] for column in range(row + 1)))
