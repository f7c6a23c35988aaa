"""The likelihood of a Markov chain on grades, of which an inspector may write down a neighbour.

In `Inputs`, the reading error is the chance of misgrading, and `table` holds the rates of worsening from each grade,
followed by those of improving to it. An asset's own rate is integrated out over `NODES`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesrel.degradation.filters import transitions
from bayesrel.degradation.filters.grade_sweep import Problem, backward, forward
from bayesrel.degradation.filters.paths import GROUP, OWN, READING, Draws, Inputs, Paths
from bayesrel.degradation.filters.pooling import Pool
from bayesrel.degradation.filters.profiles import NODES, Profiles
from bayesrel.degradation.filters.transitions import PER_LOG
from bayesrel.runtime import compute
from bayesrel.runtime.jit import njit

_NARROW = 0.5
"""Below this spread of the rates, every other node integrates as well as all do."""
_ROWS_PER_CHUNK = 40_000


@dataclass(frozen=True, eq=False)
class Grades:
    paths: Paths
    grade: np.ndarray
    """Each row's, from 1. At a construction it is the as-new grade."""
    shares: np.ndarray
    """The chance of each grade before an asset's first reading, with a zero at each end."""
    twins: np.ndarray
    """For each asset, the first whose inputs are the same whatever the parameters. Only that one is filtered."""

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The assets that are filtered, and each asset's place among them."""
        return np.unique(self.twins, return_inverse=True)

    @cached_property
    def gather(self) -> Any:
        """The matrix that adds up twins."""
        places = self.distinct[1]
        return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))))

    @cached_property
    def chunks(self) -> list[slice]:
        assets = self.distinct[0]
        rows = np.diff(self.paths.first)[assets].sum()
        count = 2 * math.ceil(rows / (2 * _ROWS_PER_CHUNK)) if rows > _ROWS_PER_CHUNK / 20 else 1
        return compute.chunks(len(assets), math.ceil(len(assets) / count))

    def value(self, *inputs: np.ndarray) -> float:
        given = Inputs(*inputs)
        return _Run(self, given).value() if _is_finite(given) else -np.inf

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        given = Inputs(*inputs)
        return _Run(self, given).differentiate() if _is_finite(given) else (-np.inf, *map(np.zeros_like, inputs))

    def by_asset(self, inputs: Inputs) -> np.ndarray:
        run = _Run(self, inputs)
        return run.pool.by_asset() if run.shared else run.alone()

    def draw(self, inputs: Inputs, count: int, rng: np.random.Generator) -> Draws:
        return _Run(self, inputs, keep_states=True).draw(count, rng)

    def error_floor(self, least: float, has_error: bool) -> float:
        return 0.0

    def work(self, inputs: Inputs) -> float:
        rows = np.diff(self.paths.first)[self.distinct[0]].sum()
        pooling = (4000 if inputs.spreads[GROUP] else 10) * len(self.twins)
        return (
            500_000
            + 2000.0 * len(self.shares) ** 2
            + (100 if inputs.spreads[[OWN, GROUP]].any() else 30) * rows
            + pooling
        )


def _is_finite(inputs: Inputs) -> bool:
    arrays = inputs.elapsed, inputs.pace, inputs.spreads, inputs.table, inputs.errors
    return all(np.isfinite(array).all() for array in arrays)


class _Run:
    """The filter's results at one set of parameters."""

    def __init__(self, grades: Grades, inputs: Inputs, *, keep_states: bool = False) -> None:
        self.grades, self.inputs = grades, inputs
        self.own, self.shared = inputs.spreads[[OWN, GROUP]]
        self.spread = math.hypot(self.own, self.shared)
        self.nodes: np.ndarray = NODES if self.spread else np.zeros(1)
        if 0 < self.spread < _NARROW and not (self.shared or keep_states):
            self.nodes = NODES[::2]
        self.weights = special.softmax(-(self.nodes**2) / 2)
        longest = inputs.elapsed.max(initial=0) * inputs.pace.max() * math.exp(min(self.spread * NODES[-1], 50))
        table = transitions.tabulate(transitions.generator(*np.split(inputs.table, 2)), longest)
        self.problem = Problem(
            grades.paths,
            grades.grade,
            grades.shares,
            np.require(inputs.elapsed, float, ["C", "W"]),
            np.require(inputs.pace, float, ["C", "W"]),
            float(inputs.spreads[READING]),
            np.require(inputs.errors, float, ["C", "W"]).reshape(2, -1),
            table,
            self.nodes * self.spread * PER_LOG,
        )
        assets = grades.distinct[0]
        self.chances, self.log_scale = np.empty((len(assets), len(self.nodes))), np.empty(len(assets))
        """A distinct asset's likelihood at each node is `chances` times the exponential of `log_scale`."""
        self.last = np.empty((len(assets) if keep_states else 0, 3, len(self.nodes)))

        def work(part: slice) -> None:
            forward(self.problem, assets[part], self.chances[part], self.log_scale[part], self.last[part])

        list(compute.parallel(work, grades.chunks))

    @cached_property
    def pool(self) -> Pool:
        places, group = self.grades.distinct[1], self.grades.paths.group
        values = (np.log(self.chances + 1e-300) + self.log_scale[:, None])[places]
        return Pool(
            Profiles(np.zeros(len(places)), np.full(len(places), self.spread), values), group, self.own, self.shared
        )

    def alone(self) -> np.ndarray:
        """Each asset's log likelihood, where there are no groups."""
        return (np.log(self.chances @ self.weights) + self.log_scale)[self.grades.distinct[1]]

    def value(self) -> float:
        return self.pool.value() if self.shared else self.alone().sum()

    def differentiate(self) -> tuple[Any, ...]:
        grades, inputs, table = self.grades, self.inputs, self.problem.table
        d_spreads = np.zeros(len(inputs.spreads))
        if self.shared:  # the nodes count as fixed
            value, d_values, d_spreads[OWN], d_spreads[GROUP] = self.pool.differentiate()
            weights = grades.gather @ d_values
        else:  # the nodes are the rule of integration, and move with the spread
            value, weights = self.value(), self.chances * self.weights
            weights *= (np.bincount(grades.distinct[1]) / weights.sum(1))[:, None]
        d_elapsed, d_pace = np.zeros(len(inputs.elapsed)), np.zeros(len(inputs.pace))
        d_slips = np.zeros_like(self.problem.slips)

        def work(part: slice) -> tuple[np.ndarray, np.ndarray, float]:
            return backward(self.problem, grades.distinct[0][part], weights[part], d_elapsed, d_pace, d_slips)

        parts = compute.parallel(work, grades.chunks)
        d_matrices, d_nodes, d_spreads[READING] = (np.sum(column, axis=0) for column in zip(*parts, strict=True))
        if not self.shared:
            d_spreads[OWN] = d_nodes @ self.nodes
        d_generator = transitions.pull_back(table, d_matrices)
        staying = np.diag(d_generator)
        d_rates = np.append(np.diag(d_generator, 1) - staying[:-1], np.diag(d_generator, -1) - staying[1:])
        no_rows, no_assets = np.zeros(len(d_elapsed)), np.zeros(len(d_pace))
        return value, no_rows, no_rows, d_elapsed, no_assets, d_pace, d_spreads, d_rates, d_slips.ravel()

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        paths, places = self.grades.paths, self.grades.distinct[1]
        shape = count, len(places)
        if self.shared:
            departure, shared = self.pool.draw(count, rng)
            node = np.rint(np.interp(departure / self.spread, NODES, range(len(NODES)))).astype(int)
        else:
            node = _choose(self.chances * self.weights, np.broadcast_to(places, shape), rng.random(shape))
            departure, shared = self.spread * self.nodes[node], np.zeros((count, paths.group.max() + 1))
        by_node = self.last.transpose(0, 2, 1).reshape(-1, 3)
        neighbour = _choose(by_node, places * len(self.nodes) + node, rng.random(shape))
        return Draws(self.grades.grade[paths.first[1:] - 1] + neighbour - 1.0, departure, shared)


@njit()
def _choose(weights: np.ndarray, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A column for each of `rows`, in proportion to that row's weights."""
    chosen = np.empty(rows.shape, np.int64)
    for i in np.ndindex(rows.shape):
        row, column = weights[rows[i]], 0
        left = uniform[i] * row.sum() - row[0]
        while left > 0 and column < len(row) - 1:
            column += 1
            left -= row[column]
        chosen[i] = column
    return chosen
