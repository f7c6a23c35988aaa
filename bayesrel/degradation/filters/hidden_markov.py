"""The likelihood of a continuous-time Markov chain on grades that an inspector may misclassify.

This is a hidden Markov model for panel data (Jackson, Sharples, Thompson, Duffy and Couto 2003), evaluated by the
forward algorithm:

    α[k] = (α[k-1] exp(Q f Δt)) ∘ e(y[k])

Here Q is the generator, f the asset's intensity times the exponential of its random effect, and e(y) the probability of
the recorded grade under each true one. The random effect is integrated out over `NODES`.

`FilterInputs.scales[READING_SD]` holds the probability of misgrading. `FilterInputs.table` holds the rates of worsening
from each grade, followed by those of improving to it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesrel.degradation.filters.base import ASSET_SD, GROUP_SD, READING_SD, FilterInputs, Paths, StateDraws
from bayesrel.degradation.filters.hidden_markov_kernels import (
    PER_LOG,
    ChainProblem,
    backward_pass,
    forward_pass,
    generator_matrix,
    pullback_transitions,
    tabulate_transitions,
)
from bayesrel.degradation.filters.random_effects import NODES, LikelihoodTables, RandomEffects
from bayesrel.runtime import compute
from bayesrel.runtime.jit import njit

_NARROW_SD = 0.5
"""If the random effects' sd is below this, every second node is enough for the quadrature."""
_ROWS_PER_CHUNK = 40_000


@dataclass(frozen=True, eq=False)
class HiddenMarkovFilter:
    """The `Filter` for the process `markov`."""

    paths: Paths
    grade: np.ndarray
    """Each row's recorded grade, counted from 1. At a construction it is the as-new grade."""
    initial: np.ndarray
    """The probability of each grade before an asset's first reading, padded with a zero at each end."""
    representative: np.ndarray
    """For each asset, the first with an identical history. Only the representatives are filtered."""

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The representatives, and each asset's index among them."""
        return np.unique(self.representative, return_inverse=True)

    @cached_property
    def sum_duplicates(self) -> Any:
        """The sparse matrix that sums over the assets of each representative. Shape (representative, asset)."""
        places = self.distinct[1]
        return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))))

    @cached_property
    def chunks(self) -> list[slice]:
        assets = self.distinct[0]
        rows = np.diff(self.paths.first)[assets].sum()
        count = 2 * math.ceil(rows / (2 * _ROWS_PER_CHUNK)) if rows > _ROWS_PER_CHUNK / 20 else 1
        return compute.chunks(len(assets), math.ceil(len(assets) / count))

    def value(self, *inputs: np.ndarray) -> float:
        named = FilterInputs(*inputs)
        return _Evaluation(self, named).value() if _is_finite(named) else -np.inf

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        named = FilterInputs(*inputs)
        return _Evaluation(self, named).differentiate() if _is_finite(named) else (-np.inf, *map(np.zeros_like, inputs))

    def by_asset(self, inputs: FilterInputs) -> np.ndarray:
        evaluation = _Evaluation(self, inputs)
        return evaluation.random_effects.by_asset() if evaluation.group_sd else evaluation.ungrouped()

    def draw(self, inputs: FilterInputs, count: int, rng: np.random.Generator) -> StateDraws:
        return _Evaluation(self, inputs, keep_states=True).draw(count, rng)

    def error_floor(self, least: float, has_error: bool) -> float:
        return 0.0

    def work(self, inputs: FilterInputs) -> float:
        rows = np.diff(self.paths.first)[self.distinct[0]].sum()
        integration = (4000 if inputs.scales[GROUP_SD] else 10) * len(self.representative)
        return (
            500_000
            + 2000.0 * len(self.initial) ** 2
            + (100 if inputs.scales[[ASSET_SD, GROUP_SD]].any() else 30) * rows
            + integration
        )


def _is_finite(inputs: FilterInputs) -> bool:
    arrays = inputs.elapsed, inputs.intensity, inputs.scales, inputs.table, inputs.errors
    return all(np.isfinite(array).all() for array in arrays)


class _Evaluation:
    """The filter, run at one parameter set."""

    def __init__(self, chain: HiddenMarkovFilter, inputs: FilterInputs, *, keep_states: bool = False) -> None:
        self.chain, self.inputs = chain, inputs
        self.asset_sd, self.group_sd = inputs.scales[[ASSET_SD, GROUP_SD]]
        self.total_sd = math.hypot(self.asset_sd, self.group_sd)
        self.nodes: np.ndarray = NODES if self.total_sd else np.zeros(1)
        if 0 < self.total_sd < _NARROW_SD and not (self.group_sd or keep_states):
            self.nodes = NODES[::2]
        self.weights = special.softmax(-(self.nodes**2) / 2)
        longest = inputs.elapsed.max(initial=0) * inputs.intensity.max() * math.exp(min(self.total_sd * NODES[-1], 50))
        table = tabulate_transitions(generator_matrix(*np.split(inputs.table, 2)), longest)
        self.problem = ChainProblem(
            chain.paths,
            chain.grade,
            chain.initial,
            np.require(inputs.elapsed, float, ["C", "W"]),
            np.require(inputs.intensity, float, ["C", "W"]),
            float(inputs.scales[READING_SD]),
            np.require(inputs.errors, float, ["C", "W"]).reshape(2, -1),
            table,
            self.nodes * self.total_sd * PER_LOG,
        )
        assets = chain.distinct[0]
        self.probabilities, self.log_scale = np.empty((len(assets), len(self.nodes))), np.empty(len(assets))
        """A representative's likelihood at each node is `probabilities * exp(log_scale)`."""
        self.last = np.empty((len(assets) if keep_states else 0, 3, len(self.nodes)))

        def work(part: slice) -> None:
            forward_pass(self.problem, assets[part], self.probabilities[part], self.log_scale[part], self.last[part])

        list(compute.parallel(work, chain.chunks))

    @cached_property
    def random_effects(self) -> RandomEffects:
        places, group = self.chain.distinct[1], self.chain.paths.group
        values = (np.log(self.probabilities + 1e-300) + self.log_scale[:, None])[places]
        tables = LikelihoodTables(np.zeros(len(places)), np.full(len(places), self.total_sd), values)
        return RandomEffects(tables, group, self.asset_sd, self.group_sd)

    def ungrouped(self) -> np.ndarray:
        """Each asset's log likelihood, for a model without group effects."""
        return (np.log(self.probabilities @ self.weights) + self.log_scale)[self.chain.distinct[1]]

    def value(self) -> float:
        return self.random_effects.value() if self.group_sd else self.ungrouped().sum()

    def differentiate(self) -> tuple[Any, ...]:
        chain, inputs, table = self.chain, self.inputs, self.problem.table
        d_scales = np.zeros(len(inputs.scales))
        if self.group_sd:  # the nodes are held fixed
            value, d_values, d_scales[ASSET_SD], d_scales[GROUP_SD] = self.random_effects.differentiate()
            weights = chain.sum_duplicates @ d_values
        else:  # the nodes are the quadrature rule, and scale with the sd
            value, weights = self.value(), self.probabilities * self.weights
            weights *= (np.bincount(chain.distinct[1]) / weights.sum(1))[:, None]
        d_elapsed, d_intensity = np.zeros(len(inputs.elapsed)), np.zeros(len(inputs.intensity))
        d_errors = np.zeros_like(self.problem.errors)

        def work(part: slice) -> tuple[np.ndarray, np.ndarray, float]:
            return backward_pass(self.problem, chain.distinct[0][part], weights[part], d_elapsed, d_intensity, d_errors)

        parts = compute.parallel(work, chain.chunks)
        d_matrices, d_nodes, d_scales[READING_SD] = (np.sum(column, axis=0) for column in zip(*parts, strict=True))
        if not self.group_sd:
            d_scales[ASSET_SD] = d_nodes @ self.nodes
        d_generator = pullback_transitions(table, d_matrices)
        staying = np.diag(d_generator)
        d_rates = np.append(np.diag(d_generator, 1) - staying[:-1], np.diag(d_generator, -1) - staying[1:])
        no_rows, no_assets = np.zeros(len(d_elapsed)), np.zeros(len(d_intensity))
        return value, no_rows, no_rows, d_elapsed, no_assets, d_intensity, d_scales, d_rates, d_errors.ravel()

    def draw(self, count: int, rng: np.random.Generator) -> StateDraws:
        paths, places = self.chain.paths, self.chain.distinct[1]
        shape = count, len(places)
        if self.group_sd:
            random_effect, group_effect = self.random_effects.draw(count, rng)
            node = np.rint(np.interp(random_effect / self.total_sd, NODES, range(len(NODES)))).astype(int)
        else:
            node = _draw_categories(
                self.probabilities * self.weights, np.broadcast_to(places, shape), rng.random(shape)
            )
            random_effect, group_effect = self.total_sd * self.nodes[node], np.zeros((count, paths.group.max() + 1))
        by_node = self.last.transpose(0, 2, 1).reshape(-1, 3)
        neighbour = _draw_categories(by_node, places * len(self.nodes) + node, rng.random(shape))
        return StateDraws(self.chain.grade[paths.first[1:] - 1] + neighbour - 1.0, random_effect, group_effect)


@njit()
def _draw_categories(weights: np.ndarray, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """For each entry of `rows`, draw a column with probability proportional to that row of `weights`."""
    chosen = np.empty(rows.shape, np.int64)
    for i in np.ndindex(rows.shape):
        row, column = weights[rows[i]], 0
        left = uniform[i] * row.sum() - row[0]
        while left > 0 and column < len(row) - 1:
            column += 1
            left -= row[column]
        chosen[i] = column
    return chosen
