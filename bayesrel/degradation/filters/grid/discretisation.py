"""The two discretisations of the state. Each converts the filter's inputs to cells, and its derivatives back.

A `MovingGrid` has even cells on the Lamperti scale, and serves wherever the reading error is additive on that scale.
Each process has a subclass of it. A `FixedGrid` has even cells in the user's units, and serves a learned shape whose
reading error is constant in those units.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrel.degradation.filters.base import (
    CENSORED_SD,
    FIRST_SD,
    INITIAL_SD,
    NEXT_READING,
    NOISE_SCALE,
    READING_SD,
    FilterInputs,
    Paths,
)
from bayesrel.degradation.filters.grid.emission import GridProblem
from bayesrel.degradation.filters.grid.forward_backward import GridGradient
from bayesrel.degradation.filters.grid.transition import Increment, max_jumps
from bayesrel.degradation.filters.intrinsics import BLOCK

_MAX_EXPECTED_JUMPS = 400
"""The most jumps in one step that the tables provide for. With more, the increment is almost normal."""
_NARROWEST_START = 0.8
"""The smallest standard deviation of a start that the grid can represent, in cells."""


def _widened(sd: float) -> float:
    """A smooth maximum with `_NARROWEST_START`. It adds under 2 % from twice that width, so it does not bias a fit."""
    return math.sqrt(math.hypot(sd**2, _NARROWEST_START**2))


@dataclass(frozen=True, eq=False)
class GridSetup:
    """What the grid filter needs that does not depend on the parameters."""

    paths: Paths
    moving_grid: type["MovingGrid"]
    heavy: bool = False
    """Whether reading errors are Student's t."""
    logarithmic: bool = False
    """Whether the Lamperti transform is ±ln x."""
    cells: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The cells of a fixed grid, in the user's units but with larger as worse. It is empty for a moving grid."""
    representative: np.ndarray | None = None
    """For each asset, the first with an identical history. Only the representatives are filtered."""
    refinement: float = 1.0
    """The factor by which a moving grid is made finer than usual."""
    censored: np.ndarray | None = None
    """Whether each row is censored, or None if no row is."""

    @cached_property
    def spacing(self) -> float:
        """A moving cell's width, in reading errors. It is smaller for long paths: n readings fix a level to 1/√n."""
        lengths = np.diff(np.flatnonzero(np.append(self.paths.kind != NEXT_READING, True)), prepend=0)
        return min(0.7, 1.6 / math.sqrt(max(np.quantile(lengths, 0.9), 1))) / self.refinement

    @cached_property
    def asset_index(self) -> np.ndarray:
        """Each row's asset."""
        return np.repeat(np.arange(len(self.paths.group)), np.diff(self.paths.first))

    @cached_property
    def measured_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the rows with an uncensored change from the row before, and of the ends of each run of them."""
        changes = self.paths.changes
        if self.censored is not None:
            changes = changes & ~self.censored & ~np.roll(self.censored, 1)
        return changes, ~changes | ~np.append(changes[1:], False)

    def sum_by_asset(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.asset_index, by_row, len(self.paths.group))

    def density_counts(self, inputs: FilterInputs) -> np.ndarray:
        """How many of each asset's readings contribute a density, which has units, and not a probability."""
        return self.sum_by_asset(
            (self.paths.kind == NEXT_READING) & (inputs.lower == inputs.upper) & (self.paths.open_side == 0)
        )


class TotalGrowth(NamedTuple):
    """Each asset's records summed over its paths, on the Lamperti scale."""

    time: np.ndarray
    excess: np.ndarray
    """The growth in excess of the creep."""
    error_variance: np.ndarray
    """The variance that reading errors add to the excess."""


class LogDerivatives(NamedTuple):
    """Derivatives with respect to each creep and intensity, and the logarithms of the noise scale and cell width."""

    creep: np.ndarray
    intensity: np.ndarray
    log_scale: float
    log_cell: float


class Discretisation(ABC):
    """A grid for one parameter set.

    `velocity` and `amount` are the deterministic growth and the increment's amount in unit time. Shape (asset, node).
    """

    cell: float
    problem: GridProblem
    velocity: np.ndarray
    amount: np.ndarray

    def __init__(self, setup: GridSetup, inputs: FilterInputs) -> None:
        self.setup, self.inputs, self.noise_scale = setup, inputs, float(inputs.scales[NOISE_SCALE])

    def to_levels(self, values: np.ndarray) -> np.ndarray:
        """Convert readings to the Lamperti scale."""
        return values

    def from_cells(self, positions: np.ndarray) -> np.ndarray:
        """Convert positions in cells to the scale of the readings."""
        return positions * self.cell

    @abstractmethod
    def prepare(self, random_effect: np.ndarray, used: np.ndarray) -> bool:
        """Set `problem` for these random effects, of which some are `used`. Returns False if an input is not finite."""

    @abstractmethod
    def pullback(self, adjoint: GridGradient, d_scales: np.ndarray, d_table: np.ndarray) -> FilterInputs:
        """Convert derivatives in cells to those with respect to the inputs, except the random effects' sds."""

    def largest_amount(self, used: np.ndarray) -> float:
        """The largest amount of any step at the nodes that are `used`."""
        by_row = (self.amount * used).max(1)[self.setup.asset_index] * self.inputs.elapsed
        return min(float(np.max(by_row, initial=0)), _MAX_EXPECTED_JUMPS)

    def _is_finite(self) -> bool:
        arrays = self.velocity, self.amount, self.inputs.elapsed, self.inputs.lower
        return all(np.isfinite(array).all() for array in arrays)

    def _set_problem(self, increment: Increment, origin: float, exact_start: bool) -> None:
        setup, inputs = self.setup, self.inputs
        error, initial, *drawn = inputs.scales[[READING_SD, INITIAL_SD, FIRST_SD, CENSORED_SD]] / self.cell
        initial = 0.0 if exact_start and not initial else _widened(initial)
        first, censored = map(_widened, drawn)
        lower, upper = (inputs.lower - origin) / self.cell, (inputs.upper - origin) / self.cell
        elapsed, errors = np.array(inputs.elapsed), inputs.errors / self.cell
        self.problem = GridProblem(
            setup.paths, elapsed, lower, upper, error, setup.heavy, initial, first, censored, errors, increment
        )

    def _pullback_start_sds(self, in_cells: np.ndarray) -> np.ndarray:
        """The derivatives with respect to `scales`, with only the starts' sds filled in."""
        derivatives, scales = np.zeros(len(in_cells)), self.inputs.scales
        starts = self.problem.initial_sd, self.problem.first_sd, self.problem.censored_sd
        for index, widened in zip((INITIAL_SD, FIRST_SD, CENSORED_SD), starts, strict=True):
            derivatives[index] = in_cells[index] * (scales[index] / self.cell / (widened or 1)) ** 3 / self.cell
        return derivatives


class MovingGrid(Discretisation):
    KERNELS: ClassVar[tuple[Any, Any]]
    """The compiled `pmf` and `pullback` that the module `transition` describes."""

    def __init__(self, setup: GridSetup, inputs: FilterInputs) -> None:
        super().__init__(setup, inputs)
        self.cell = setup.spacing * inputs.scales[READING_SD]

    @abstractmethod
    def rates(self, random_effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `velocity` and the `amount` at these random effects."""

    @abstractmethod
    def increment(self, used: np.ndarray) -> Increment:
        """The increment's constants, valid for the nodes that are `used`."""

    @abstractmethod
    def derivatives(self, adjoint: GridGradient, d_scale: float, d_table: np.ndarray) -> LogDerivatives:
        """The pullback of `rates` and `increment`."""

    @staticmethod
    @abstractmethod
    def approximate_random_effect(
        inputs: FilterInputs, growth: TotalGrowth, prior_precision: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The approximate posterior mean and precision of each asset's random effect, for placing its nodes."""

    @staticmethod
    def mean_excess(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a fixed grid: ∫ (y - d)⁺ ν(dy) and ν(y > d) at each distance d, for the Lévy measure ν of unit scale."""
        raise NotImplementedError

    def prepare(self, random_effect: np.ndarray, used: np.ndarray) -> bool:
        self.velocity, self.amount = self.rates(random_effect)
        if not self._is_finite():
            return False
        self._set_problem(self.increment(used), 0.0, exact_start=True)
        return True

    def pullback(self, adjoint: GridGradient, d_scales: np.ndarray, d_table: np.ndarray) -> FilterInputs:
        """The cell width is proportional to the reading error, so that error acts on every length in cells."""
        problem, inputs, cell = self.problem, self.inputs, self.cell
        d, scales = self.derivatives(adjoint, d_scales[NOISE_SCALE], d_table), self._pullback_start_sds(d_scales)
        by_cell = d.log_cell - adjoint.lower @ problem.lower - adjoint.upper @ problem.upper - scales @ inputs.scales
        by_cell -= adjoint.errors @ problem.errors
        scales[NOISE_SCALE] = d.log_scale / self.noise_scale
        scales[READING_SD] = (by_cell - self.setup.density_counts(inputs).sum()) / inputs.scales[READING_SD]
        d_lower, d_upper, d_errors = adjoint.lower / cell, adjoint.upper / cell, adjoint.errors / cell
        return FilterInputs(d_lower, d_upper, adjoint.elapsed, d.creep, d.intensity, scales, np.zeros(0), d_errors)


class FixedGrid(Discretisation):
    def __init__(self, setup: GridSetup, inputs: FilterInputs) -> None:
        super().__init__(setup, inputs)
        self.cell = setup.cells[1] - setup.cells[0]
        # A jump is split linearly between two cells, so the rates are differences of the jumps' mean excess.
        distances = np.maximum(inputs.table - inputs.table[:, None], 0) / self.noise_scale
        excess, self.tail = setup.moving_grid.mean_excess(distances)
        self.gaps = np.diff(inputs.table) / self.noise_scale
        self.crossing_rates = -np.diff(excess) / self.gaps
        self.uniformisation_rate = max(self.crossing_rates.max(), 1e-3)
        generator = -np.diff(self.crossing_rates, prepend=0, append=0)
        matrix = (np.eye(len(setup.cells)) + generator / self.uniformisation_rate).clip(0)
        matrix[matrix < 1e-30] = 0.0  # subnormal numbers are slow
        self.table = np.concatenate([matrix.ravel(), matrix.T.ravel(), np.zeros(BLOCK)])

    def to_levels(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.setup.cells, self.inputs.table)

    def from_cells(self, positions: np.ndarray) -> np.ndarray:
        return self.setup.cells[0] + positions * self.cell

    def prepare(self, random_effect: np.ndarray, used: np.ndarray) -> bool:
        inputs, cells = self.inputs, self.setup.cells
        self.velocity = np.tile(inputs.creep[:, None], random_effect.shape[1])
        self.amount = self.uniformisation_rate * inputs.intensity[:, None] * np.exp(random_effect)
        if not (self._is_finite() and np.isfinite(self.table).all()):
            return False
        counts = max_jumps(self.largest_amount(used)) + 1
        increment = Increment(True, (0.0, 0.0, 0.0), 0.0, self.table, counts, len(cells), np.array(inputs.table))
        self._set_problem(increment, cells[0], exact_start=False)
        return True

    def pullback(self, adjoint: GridGradient, d_scales: np.ndarray, d_table: np.ndarray) -> FilterInputs:
        cells, cell = len(self.setup.cells), self.cell
        d_crossing = np.triu(np.diff(d_table[: cells**2].reshape(cells, cells))) / self.uniformisation_rate
        d_distance = -np.triu(np.diff(d_crossing / self.gaps, prepend=0, append=0) * self.tail, 1)
        d_gaps = -np.sum(d_crossing * self.crossing_rates, axis=0) / self.gaps
        d_scaled = d_distance.sum(0) - d_distance.sum(1) - np.diff(d_gaps, prepend=0, append=0)
        d_levels = d_table[cells**2 :][:cells] + d_scaled / self.noise_scale
        scales = self._pullback_start_sds(d_scales)
        scales[NOISE_SCALE] = -(d_scaled @ self.inputs.table) / self.noise_scale**2
        scales[READING_SD] = d_scales[READING_SD] / cell
        d_intensity = np.sum(adjoint.amount * self.amount, axis=1) / self.inputs.intensity
        d_lower, d_upper, d_errors = adjoint.lower / cell, adjoint.upper / cell, adjoint.errors / cell
        return FilterInputs(
            d_lower, d_upper, adjoint.elapsed, adjoint.velocity.sum(1), d_intensity, scales, d_levels, d_errors
        )
