"""A time-variant reliability problem.

A renewed variable takes a new, independent value each year and holds it for the whole year, as in the load model of
Ferry Borges and Castanheta (1971). Every other variable keeps one value, or follows a path from another fit. A year's
failure is a first passage: the margin reaches zero at any time in that year.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from bayesrel.inference.asset_paths import END, EVERY_ASSET, HIGHEST, LOWEST, Futures
from bayesrel.probability.marginal import z_edges
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.nataf import Nataf
from bayesrel.runtime import compute

TIME = "t"
"""In a formula, the years since the start, unless there is a variable of that name."""
BATCHES = 20
"""A posterior's draws are split into this many batches, whose scatter shows the error that comes of having so few."""
_TABLE_SIZE = 2**18
_TREND_PROBES, _TIMES_PER_YEAR = 12, 48
_CONDITION_GRID = np.sinh(np.linspace(-4, 6, 41))
"""The values at which a condition's effect on the margin is tried, in half-widths of its usual range."""


@dataclass(frozen=True)
class EmpiricalDistribution:
    """Weighted joint draws from a fit, as a function of one standard normal coordinate, which picks a row."""

    values: dict[str, np.ndarray]
    """Of shape (row, year), from the start. A variable that does not change has one column."""
    weights: np.ndarray
    batches: np.ndarray
    """The batch of each row, for the jackknife."""
    order: np.ndarray
    """The rows, in the order in which a rising coordinate picks them."""
    renewed: bool = False
    other_extremes: dict[str, np.ndarray] = field(default_factory=dict)
    """For a path that is tried at several extremes in each year, those after the first: (extreme, row, year)."""

    @classmethod
    def of(cls, values: dict[str, np.ndarray], weights: np.ndarray, batches: np.ndarray) -> Self:
        """The rows are ordered by the first variable's last values."""
        return cls(values, weights, batches, np.argsort(next(iter(values.values()))[:, -1]))

    @classmethod
    def of_draws(cls, draws: dict[str, np.ndarray], *, renewed: bool = False) -> Self:
        """From equally weighted draws. Neighbouring draws of a chain are correlated, so they share a batch."""
        count = len(next(iter(draws.values())))
        values = {name: column[:, None] for name, column in draws.items()}
        return replace(cls.of(values, np.ones(count), np.arange(count) * BATCHES // count), renewed=renewed)

    def rows(self, u: np.ndarray) -> np.ndarray:
        return self.order[np.searchsorted(self._edges, u)]

    @cached_property
    def _edges(self) -> np.ndarray:
        return z_edges(self.weights[self.order])


@dataclass(frozen=True)
class PathSource:
    """A degradation fit, which simulates new paths of its assets' conditions for each round of sampling."""

    futures: Futures
    year: float
    """The length of a year in the fit's unit of time."""
    assets: dict[str, str]
    """For each variable that is a condition, the name of its asset or `EVERY_ASSET`."""
    parameters: dict[str, np.ndarray]
    """The posterior draws of each variable that is a parameter of the same fit."""

    def draw(
        self, extremes: dict[str, tuple[int, ...]], asset: str, last_year: int, rows: range, rng: np.random.Generator
    ) -> EmpiricalDistribution:
        """Simulate the paths up to `last_year`. `asset` is the one that `EVERY_ASSET` stands for."""
        assets = [asset if name == EVERY_ASSET else name for name in self.assets.values()]
        times = np.arange(last_year + 1) * self.year
        paths = self.futures.paths(assets, [extremes[name] for name in self.assets], times, rows, rng)
        tables = dict(zip(self.assets, paths.values, strict=True))
        values = {name: table[0] for name, table in tables.items()}
        values |= {name: draws[paths.posterior_draw, None] for name, draws in self.parameters.items()}
        others = {name: table[1:] for name, table in tables.items() if len(table) > 1}
        return replace(
            EmpiricalDistribution.of(values, paths.weights, paths.parameter_set % BATCHES), other_extremes=others
        )


@dataclass(frozen=True)
class Observation:
    """A measurement of a formula, with a normal error. Without a `value`, it says that the formula was above zero."""

    formula: Margin
    value: float | None = None
    sd: float = 1.0


@dataclass(frozen=True)
class TimeVariantProblem:
    margin: Margin
    nataf: Nataf
    """The variables that have a distribution, with the renewed ones last."""
    renewed: frozenset[str]
    horizon: int = 1
    evidence: list[Observation] = field(default_factory=list)
    """All of it is taken at the start."""
    posteriors: list[EmpiricalDistribution] = field(default_factory=list)
    """The variables that are draws from other fits."""
    path_sources: list[PathSource] = field(default_factory=list)
    extremes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The values of each condition at which the margin is tried in a year, as `critical_extremes` gives them."""
    times: np.ndarray | None = None
    """If a formula uses `TIME`, the times at which the margin is tried in a year, as `critical_times` gives them."""

    @cached_property
    def quantile_tables(self) -> dict[str, np.ndarray]:
        """Shuffled, evenly spaced quantiles of each independent renewed variable, from which it is quick to draw."""
        u, nataf = special.ndtri((np.arange(_TABLE_SIZE) + 0.5) / _TABLE_SIZE), self.nataf
        return {
            name: compute.generator(0, "quantile table", index).permutation(marginal.from_normal(u, 0))
            for index, (name, marginal) in enumerate(nataf.marginals.items())
            if name in self.renewed and index not in nataf.correlated and name not in nataf.hierarchical
        }


def critical_times(margin: Margin, horizon: int) -> np.ndarray:
    """The times at which the margin can be least, in years before each year's end. One will do if it is monotonic."""
    before_end = 1 - np.linspace(1e-9, 1, _TIMES_PER_YEAR + 1)
    falls, rises = _trends(margin, TIME, (np.arange(1, horizon + 1)[:, None] - before_end).ravel())
    if falls and rises:
        return before_end[::-1]
    return before_end[:1] if rises else np.zeros(1)


def critical_extremes(margin: Margin, name: str, usual_range: tuple[float, float]) -> tuple[int, ...]:
    """Which of a condition's values within a year can make the margin least."""
    falls, rises = _trends(margin, name, np.mean(usual_range) + np.ptp(usual_range) / 2 * _CONDITION_GRID)
    if falls and rises:
        return HIGHEST, LOWEST, END
    return (HIGHEST,) if falls else (LOWEST,) if rises else (END,)


@np.errstate(all="ignore")
def _trends(margin: Margin, name: str, grid: np.ndarray) -> tuple[bool, bool]:
    """Whether the margin ever falls, and whether it ever rises, as one variable runs through this grid."""
    if name not in margin.arguments:
        return False, False
    others = margin.nataf.values(*margin.probe_points(_TREND_PROBES, 2.0), margin.arguments)
    values = {other: np.repeat(column, len(grid)) for other, column in others.items()}
    margins = margin.at(values | {name: np.tile(grid, _TREND_PROBES)}).reshape(_TREND_PROBES, -1)
    changes, rounding = np.diff(margins), 1e-12 * np.abs(margins[:, 1:])
    return bool(np.any(changes < -rounding)), bool(np.any(changes > rounding))
