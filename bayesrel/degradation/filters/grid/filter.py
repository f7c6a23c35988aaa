"""A point-mass filter (Bucy and Senne 1971; Kitagawa 1987), which holds the state's distribution on a grid.

    predict:  p(x[k] | y[:k]) = Σ p(x[k] | x[k-1]) p(x[k-1] | y[:k])
    update:   p(x[k] | y[:k+1]) ∝ p(y[k] | x[k]) p(x[k] | y[:k])

The likelihood is the product of the updates' normalising constants. Each asset is filtered at several values of its
random effect, which `RandomEffects` then integrates out.
"""

import math
from typing import Any

import numpy as np

from bayesrel.degradation.filters.base import ASSET_SD, GROUP_SD, INITIAL_SD, READING_SD, FilterInputs, StateDraws
from bayesrel.degradation.filters.grid.discretisation import FixedGrid, GridSetup, TotalGrowth
from bayesrel.degradation.filters.grid.forward_backward import QUANTILE_Z, GridGradient, forward_backward
from bayesrel.degradation.filters.grid.transition import kernel_addresses
from bayesrel.degradation.filters.random_effects import (
    COARSE,
    FROM_COARSE,
    NODES,
    LikelihoodTables,
    RandomEffects,
    is_rough,
)
from bayesrel.runtime import compute
from bayesrel.runtime.jit import njit

_STEPS_PER_CHUNK = 12_000
_IS_COARSE = np.isin(range(len(NODES)), COARSE)
_SETUP_WORK, _WORK_PER_ASSET, _WORK_PER_FIXED_ENTRY = 600_000, 1500, 40


class GridFilter(GridSetup):
    """The `Filter` for any continuous process that the Kalman filter cannot take."""

    def value(self, *inputs: np.ndarray) -> float:
        evaluation = _Evaluation(self, FilterInputs(*inputs))
        return evaluation.value() if evaluation.is_finite else -np.inf

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        evaluation = _Evaluation(self, FilterInputs(*inputs))
        return evaluation.differentiate() if evaluation.is_finite else (-np.inf, *map(np.zeros_like, inputs))

    def by_asset(self, inputs: FilterInputs) -> np.ndarray:
        evaluation = _Evaluation(self, inputs)
        if not evaluation.is_finite:
            return np.full(len(self.paths.group), -np.inf)
        in_cells = evaluation.random_effects.by_asset() if evaluation.total_sd else evaluation.values[:, 0]
        return in_cells + evaluation.log_per_cell

    def draw(self, inputs: FilterInputs, count: int, rng: np.random.Generator) -> StateDraws:
        return _Evaluation(self, inputs, keep_states=True).draw(count, rng)

    def error_floor(self, least: float, has_error: bool) -> float:
        return least

    def work(self, inputs: FilterInputs) -> float:
        overhead = _SETUP_WORK + _WORK_PER_ASSET * len(self.paths.group) + _WORK_PER_FIXED_ENTRY * len(self.cells) ** 2
        return _Evaluation(self, inputs).work_done + overhead


class _Evaluation:
    """The filter, run at one parameter set."""

    centre: np.ndarray
    width: np.ndarray
    """Each asset's nodes are at the random effects `centre + width * nodes`."""
    random_effects: RandomEffects
    """This is set only if the model has random effects."""

    def __init__(self, grid: GridFilter, inputs: FilterInputs, *, keep_states: bool = False) -> None:
        self.grid, self.inputs, self.work_done = grid, inputs, 0.0
        self.discretisation = FixedGrid(grid, inputs) if len(grid.cells) else grid.moving_grid(grid, inputs)
        self.log_per_cell = -grid.density_counts(inputs) * np.log(self.discretisation.cell)
        """Each asset's term that converts its densities from cells to the scale of the readings."""
        self.total_sd = math.hypot(*inputs.scales[[ASSET_SD, GROUP_SD]])
        self.total_sd = self.total_sd if self.total_sd > 1e-60 else 0.0  # avoids dividing by its square
        self.nodes = NODES if self.total_sd else np.zeros(1)
        assets = len(grid.paths.group)
        self.values = np.zeros((assets, len(self.nodes)))
        self.coarse = _IS_COARSE if self.total_sd else np.ones(1, bool)
        self.filtered = np.tile(self.coarse, (assets, 1))
        """Whether the filter has been run at each node. Shape (asset, node)."""
        self.quantiles = np.zeros((assets if keep_states else 0, len(self.nodes), len(QUANTILE_Z)))
        self.centre, self.width = self._place_nodes() if self.total_sd else (np.zeros(assets), np.ones(assets))
        self.is_finite = self._evaluate()

    def _place_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The approximate posterior mean and sd of each asset's random effect, from its total growth."""
        grid, (lower, upper, elapsed, creep, _, scales, *_) = self.grid, self.inputs
        to_levels = self.discretisation.to_levels
        error = (to_levels(upper + scales[READING_SD]) - to_levels(upper - scales[READING_SD])) / 2
        lower, upper, (changes, path_ends) = to_levels(lower), to_levels(upper), grid.measured_steps
        time = grid.sum_by_asset(elapsed * changes)
        excess = grid.sum_by_asset(np.diff((lower + upper) / 2, prepend=0) * changes) - creep * time
        variance = error**2 * (1 + (scales[INITIAL_SD] / scales[READING_SD]) ** 2 / 2) + (upper - lower) ** 2 / 12
        growth = TotalGrowth(time, excess, grid.sum_by_asset(path_ends * variance))
        centre, precision = grid.moving_grid.approximate_random_effect(self.inputs, growth, 1 / self.total_sd**2)
        return centre.clip(-4 * self.total_sd, 4 * self.total_sd), precision**-0.5

    def _evaluate(self) -> bool:
        """Fill `values`, moving an asset's nodes if its posterior lies away from them. Returns False on failure."""
        pending = np.ones(len(self.centre), bool)
        for last_try in (False, False, True):
            self.filtered[pending] = self.coarse
            if not self._filter_at(self.filtered & pending[:, None]):
                return False
            if not self.total_sd:
                return True
            self.values[pending] = self.values[pending][:, COARSE] @ FROM_COARSE
            more = (pending & is_rough(self.values[:, COARSE]))[:, None] & ~self.coarse
            if more.any() and not self._filter_at(more):
                return False
            self.filtered |= more
            tables = LikelihoodTables(self.centre, self.width, self.values)
            self.random_effects = RandomEffects(
                tables, self.grid.paths.group, *self.inputs.scales[[ASSET_SD, GROUP_SD]]
            )
            mean, width = self.random_effects.ungrouped.mean, np.sqrt(self.random_effects.ungrouped.variance)
            pending = (np.abs(mean - self.centre) > 1.5 * self.width) | (np.abs(np.log(width / self.width)) > 0.7)
            if last_try or not pending.any():
                break
            self.centre = np.where(pending, mean, self.centre)
            self.width = np.where(pending, np.maximum(width, 0.3 * self.width), self.width)
        return True

    def _filter_at(self, wanted: np.ndarray) -> bool:
        random_effect = self.centre[:, None] + self.width[:, None] * self.nodes
        if not self.discretisation.prepare(random_effect, wanted | self.filtered):
            return False
        self._run_passes(wanted)
        return bool(np.isfinite(self.values).all())

    def _run_passes(
        self, wanted: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[GridGradient, np.ndarray, np.ndarray]:
        """Filter at the `wanted` nodes. With `weights`, it returns the derivatives that `pullback` takes."""
        representative = np.arange(len(wanted)) if self.grid.representative is None else self.grid.representative
        assets, rows = np.unique(representative[wanted.any(1)]), len(self.inputs.lower)
        discretisation = self.discretisation
        summed = np.zeros((0, 0) if weights is None else weights.shape)
        if weights is not None:
            np.add.at(summed, representative, weights)
        shapes = (rows,), (rows,), (rows,), self.inputs.errors.shape, summed.shape, summed.shape
        gradient = GridGradient(*(np.zeros(shape) for shape in shapes))
        kernels = kernel_addresses(*self.grid.moving_grid.KERNELS)
        rates = (discretisation.velocity, discretisation.amount)

        def work(part: np.ndarray) -> Any:
            return forward_backward(
                discretisation.problem, *kernels, part, wanted, *rates, self.values, summed, gradient, self.quantiles
            )

        load = np.diff(self.grid.paths.first)[assets] @ wanted[assets].sum(1)
        count = min(len(assets), 2 * math.ceil(load / (2 * _STEPS_PER_CHUNK)) if load > _STEPS_PER_CHUNK / 20 else 1)
        count = count if compute.can_use_threads() else min(count, 1)
        parts = compute.parallel(work, [assets[start::count].copy() for start in range(count)])
        d_scales, d_table, work_done = (np.sum(column, axis=0) for column in zip(*parts, strict=True))
        self.work_done += work_done
        self.values, self.quantiles = self.values[representative], self.quantiles[representative[: len(self.quantiles)]]
        return gradient, d_scales, d_table

    def value(self) -> float:
        return (self.random_effects.value() if self.total_sd else self.values.sum()) + self.log_per_cell.sum()

    def differentiate(self) -> tuple[Any, ...]:
        """The value and gradient. The nodes are held fixed, since moving them changes only the quadrature's error."""
        value, weights, d_asset_sd, d_group_sd = float(self.values.sum()), np.ones_like(self.values), 0.0, 0.0
        if self.total_sd:
            value, weights, d_asset_sd, d_group_sd = self.random_effects.differentiate()
            smooth = np.flatnonzero(~self.filtered.all(1))
            weights[smooth[:, None], COARSE] = weights[smooth] @ FROM_COARSE.T
        gradient = self.discretisation.pullback(*self._run_passes(self.filtered, weights))
        gradient.scales[[ASSET_SD, GROUP_SD]] = d_asset_sd, d_group_sd
        return value + self.log_per_cell.sum(), *gradient

    def draw(self, count: int, rng: np.random.Generator) -> StateDraws:
        """Draw the random effects, and then the last states from quantiles that are interpolated between the nodes."""
        group = self.grid.paths.group
        random_effect, group_effect = np.zeros((count, len(group))), np.zeros((count, group.max() + 1))
        if self.total_sd:
            random_effect, group_effect = self.random_effects.draw(count, rng)
        nodes = self.coarse
        if self.total_sd and self.grid.censored is not None:  # a censored state varies too fast for five nodes
            nodes = self._with_all_nodes(self.grid.censored[self.grid.paths.first[1:] - 1])
        node = np.interp((random_effect - self.centre) / self.width, self.nodes[nodes], range(nodes.sum()))
        z = rng.standard_normal(random_effect.shape)
        cells = _states_at(np.ascontiguousarray(self.quantiles[:, nodes]), node, z)
        return StateDraws(self.discretisation.from_cells(cells), random_effect, group_effect)

    def _with_all_nodes(self, chosen: np.ndarray) -> np.ndarray:
        """Run the filter at every node for these assets, and interpolate for the rest. Returns the nodes to use."""
        shares = np.array([np.interp(NODES, NODES[COARSE], unit) for unit in np.eye(len(COARSE))]).T
        interpolated, every = shares @ self.quantiles[:, COARSE], np.ones(len(NODES), bool)
        if not chosen.any() or not self._filter_at(np.outer(chosen, every)):
            return self.coarse
        self.quantiles[~chosen] = interpolated[~chosen]
        return every


@njit()
def _states_at(quantiles: np.ndarray, nodes: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Interpolate `quantiles`, of shape (asset, node, z), at `nodes` and `z`, of shape (draw, asset).

    Beyond the last z, the quantile function is extended with the slope of its last unit.
    """
    states, per_unit, last = np.empty(z.shape), round(1 / (QUANTILE_Z[1] - QUANTILE_Z[0])), len(QUANTILE_Z) - 1
    for draw, asset in np.ndindex(z.shape):
        node, place = nodes[draw, asset], max(z[draw, asset] - QUANTILE_Z[0], 0.0) * per_unit
        low, high = (int(place), int(place) + 1) if place < last else (last - per_unit, last)
        below = min(max(int(node), 0), quantiles.shape[1] - 1)
        above, along, state = min(below + 1, quantiles.shape[1] - 1), (place - low) / (high - low), 0.0
        for k, share in (below, 1 - (node - below)), (above, node - below):
            state += share * ((1 - along) * quantiles[asset, k, low] + along * quantiles[asset, k, high])
        states[draw, asset] = state
    return states
