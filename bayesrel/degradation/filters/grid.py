"""The likelihood of any continuous process and any kind of reading, by a forward filter on a grid of states."""

import math
from typing import Any

import numpy as np

from bayesrel.degradation.filters import steps
from bayesrel.degradation.filters.lattices import Fixed, Growth, Layout
from bayesrel.degradation.filters.paths import GROUP, INITIAL, OWN, READING, Draws, Inputs
from bayesrel.degradation.filters.pooling import Pool
from bayesrel.degradation.filters.profiles import FROM_MAIN, MAIN, NODES, Profiles, rough
from bayesrel.degradation.filters.sweep import SCORES, Gradient, sweep
from bayesrel.runtime import compute
from bayesrel.runtime.jit import njit

_STEPS_PER_CHUNK = 12_000
_IS_MAIN = np.isin(range(len(NODES)), MAIN)
_SETUP_WORK, _WORK_PER_ASSET, _WORK_PER_FIXED_ENTRY = 600_000, 1500, 40


class Grid(Layout):
    def value(self, *inputs: np.ndarray) -> float:
        run = _Run(self, Inputs(*inputs))
        return run.value() if run.possible else -np.inf

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        run = _Run(self, Inputs(*inputs))
        return run.differentiate() if run.possible else (-np.inf, *map(np.zeros_like, inputs))

    def by_asset(self, inputs: Inputs) -> np.ndarray:
        run = _Run(self, inputs)
        if not run.possible:
            return np.full(len(self.paths.group), -np.inf)
        return (run.pool.by_asset() if run.spread else run.values[:, 0]) + run.per_unit

    def draw(self, inputs: Inputs, count: int, rng: np.random.Generator) -> Draws:
        return _Run(self, inputs, keep_states=True).draw(count, rng)

    def error_floor(self, least: float, has_error: bool) -> float:
        return least

    def work(self, inputs: Inputs) -> float:
        around = _SETUP_WORK + _WORK_PER_ASSET * len(self.paths.group) + _WORK_PER_FIXED_ENTRY * len(self.cells) ** 2
        return _Run(self, inputs).spent + around


class _Run:
    """The filter's results at one set of parameters."""

    centre: np.ndarray
    width: np.ndarray
    """Where each asset's nodes lie."""
    pool: Pool
    """Only where assets or groups vary."""

    def __init__(self, grid: Grid, inputs: Inputs, *, keep_states: bool = False) -> None:
        self.grid, self.inputs, self.spent = grid, inputs, 0.0
        self.lattice = Fixed(grid, inputs) if len(grid.cells) else grid.law(grid, inputs)
        self.per_unit = -grid.densities(inputs) * np.log(self.lattice.cell)
        self.spread = math.hypot(*inputs.spreads[[OWN, GROUP]])
        self.spread = self.spread if self.spread > 1e-60 else 0.0  # its square is divided by
        self.nodes = NODES if self.spread else np.zeros(1)
        assets = len(grid.paths.group)
        self.values = np.zeros((assets, len(self.nodes)))
        self.main = _IS_MAIN if self.spread else np.ones(1, bool)
        self.run = np.tile(self.main, (assets, 1))
        """The nodes at which the filter has been run."""
        self.quantiles = np.zeros((assets if keep_states else 0, len(self.nodes), len(SCORES)))
        self.centre, self.width = self._guess() if self.spread else (np.zeros(assets), np.ones(assets))
        self.possible = self._evaluate()

    def _guess(self) -> tuple[np.ndarray, np.ndarray]:
        """Roughly where each asset's departure lies, from its total growth alone."""
        grid, (lower, upper, elapsed, creep, _, spreads, *_), working = self.grid, self.inputs, self.lattice.working
        error = (working(upper + spreads[READING]) - working(upper - spreads[READING])) / 2
        lower, upper, (changes, path_ends) = working(lower), working(upper), grid.measured_steps
        time = grid.total(elapsed * changes)
        excess = grid.total(np.diff((lower + upper) / 2, prepend=0) * changes) - creep * time
        variance = error**2 * (1 + (spreads[INITIAL] / spreads[READING]) ** 2 / 2) + (upper - lower) ** 2 / 12
        growth = Growth(time, excess, grid.total(path_ends * variance))
        centre, precision = grid.law.guess(self.inputs, growth, 1 / self.spread**2)
        return centre.clip(-4 * self.spread, 4 * self.spread), precision**-0.5

    def _evaluate(self) -> bool:
        """Run the filter; run it again for any asset whose posterior turns out not to suit its nodes."""
        pending = np.ones(len(self.centre), bool)
        for last_try in (False, False, True):
            self.run[pending] = self.main
            if not self._fill(self.run & pending[:, None]):
                return False
            if not self.spread:
                return True
            self.values[pending] = self.values[pending][:, MAIN] @ FROM_MAIN
            more = (pending & rough(self.values[:, MAIN]))[:, None] & ~self.main
            if more.any() and not self._fill(more):
                return False
            self.run |= more
            profiles = Profiles(self.centre, self.width, self.values)
            self.pool = Pool(profiles, self.grid.paths.group, *self.inputs.spreads[[OWN, GROUP]])
            mean, width = self.pool.alone.mean, np.sqrt(self.pool.alone.variance)
            pending = (np.abs(mean - self.centre) > 1.5 * self.width) | (np.abs(np.log(width / self.width)) > 0.7)
            if last_try or not pending.any():
                break
            self.centre = np.where(pending, mean, self.centre)
            self.width = np.where(pending, np.maximum(width, 0.3 * self.width), self.width)
        return True

    def _fill(self, wanted: np.ndarray) -> bool:
        if not self.lattice.prepare(self.centre[:, None] + self.width[:, None] * self.nodes, wanted | self.run):
            return False
        self._sweep(wanted)
        return bool(np.isfinite(self.values).all())

    def _sweep(self, wanted: np.ndarray, weights: np.ndarray | None = None) -> tuple[Gradient, np.ndarray, np.ndarray]:
        """With `weights`, the derivatives by the rows and rates, by the spreads, and by the noise's table."""
        twins = np.arange(len(wanted)) if self.grid.twins is None else self.grid.twins
        assets, rows, lattice = np.unique(twins[wanted.any(1)]), len(self.inputs.lower), self.lattice
        pooled = np.zeros((0, 0) if weights is None else weights.shape)
        if weights is not None:
            np.add.at(pooled, twins, weights)
        shapes = (rows,), (rows,), (rows,), self.inputs.errors.shape, pooled.shape, pooled.shape
        gradient = Gradient(*(np.zeros(shape) for shape in shapes))
        kernels, rates = steps.as_pointers(*self.grid.law.KERNELS), (lattice.slide, lattice.amount)

        def work(part: np.ndarray) -> Any:
            return sweep(lattice.problem, *kernels, part, wanted, *rates, self.values, pooled, gradient, self.quantiles)

        load = np.diff(self.grid.paths.first)[assets] @ wanted[assets].sum(1)
        count = min(len(assets), 2 * math.ceil(load / (2 * _STEPS_PER_CHUNK)) if load > _STEPS_PER_CHUNK / 20 else 1)
        count = count if compute.can_share() else min(count, 1)
        parts = compute.parallel(work, [assets[start::count].copy() for start in range(count)])
        d_spreads, d_table, spent = (np.sum(column, axis=0) for column in zip(*parts, strict=True))
        self.spent += spent
        self.values, self.quantiles = self.values[twins], self.quantiles[twins[: len(self.quantiles)]]
        return gradient, d_spreads, d_table

    def value(self) -> float:
        return (self.pool.value() if self.spread else self.values.sum()) + self.per_unit.sum()

    def differentiate(self) -> tuple[Any, ...]:
        """The nodes count as fixed: where they lie changes the integral only by the quadrature's error."""
        value, weights, d_own, d_shared = float(self.values.sum()), np.ones_like(self.values), 0.0, 0.0
        if self.spread:
            value, weights, d_own, d_shared = self.pool.differentiate()
            smooth = np.flatnonzero(~self.run.all(1))
            weights[smooth[:, None], MAIN] = weights[smooth] @ FROM_MAIN.T
        gradient = self.lattice.pull_back(*self._sweep(self.run, weights))
        gradient.spreads[[OWN, GROUP]] = d_own, d_shared
        return value + self.per_unit.sum(), *gradient

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """The last state's quantiles are known at the main nodes, and interpolated to the rate that is drawn."""
        group = self.grid.paths.group
        departure, shared = np.zeros((count, len(group))), np.zeros((count, group.max() + 1))
        if self.spread:
            departure, shared = self.pool.draw(count, rng)
        nodes = self.main
        if self.spread and self.grid.censored is not None:  # a limit bends the last state too sharply for so few
            nodes = self._with_all_nodes(self.grid.censored[self.grid.paths.first[1:] - 1])
        node = np.interp((departure - self.centre) / self.width, self.nodes[nodes], range(nodes.sum()))
        scores = rng.standard_normal(departure.shape)
        cells = _states_at(np.ascontiguousarray(self.quantiles[:, nodes]), node, scores)
        return Draws(self.lattice.uncell(cells), departure, shared)

    def _with_all_nodes(self, chosen: np.ndarray) -> np.ndarray:
        """Run the filter at every node for these assets, and interpolate for the rest. Returns the nodes to use."""
        shares = np.array([np.interp(NODES, NODES[MAIN], unit) for unit in np.eye(len(MAIN))]).T
        interpolated, every = shares @ self.quantiles[:, MAIN], np.ones(len(NODES), bool)
        if not chosen.any() or not self._fill(np.outer(chosen, every)):
            return self.main
        self.quantiles[~chosen] = interpolated[~chosen]
        return every


@njit()
def _states_at(quantiles: np.ndarray, nodes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """By draw and asset, from quantiles by asset, node and score. The bad tail keeps its last unit's slope."""
    states, per_unit, last = np.empty(scores.shape), round(1 / (SCORES[1] - SCORES[0])), len(SCORES) - 1
    for draw, asset in np.ndindex(scores.shape):
        node, place = nodes[draw, asset], max(scores[draw, asset] - SCORES[0], 0.0) * per_unit
        low, high = (int(place), int(place) + 1) if place < last else (last - per_unit, last)
        below = min(max(int(node), 0), quantiles.shape[1] - 1)
        above, along, state = min(below + 1, quantiles.shape[1] - 1), (place - low) / (high - low), 0.0
        for own, share in (below, 1 - (node - below)), (above, node - below):
            state += share * ((1 - along) * quantiles[asset, own, low] + along * quantiles[asset, own, high])
        states[draw, asset] = state
    return states
