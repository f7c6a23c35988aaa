"""The posterior of up to three parameters, by nested quadrature.

A small predictive probability comes from parameters that are rarer than any of a sampler's draws, so the nodes reach to
where the density is e⁻²⁸ of its peak. The posterior is factorised as p(θ₁) p(θ₂ | θ₁) p(θ₃ | θ₁, θ₂), and each
parameter's range is found anew at every node of those before it. The grid therefore follows the funnel that few records
give, in which a larger spread leaves the mean less certain. Each range is integrated by the midpoint rule, whose error
falls exponentially for a smooth density (Trefethen and Weideman, 2014).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import FitError
from bayesrel.inference.coordinates import Coordinates
from bayesrel.inference.priors import Parameter

type Values = dict[str, np.ndarray]
"""Each parameter's values, of shape (point,)."""

_NEGLIGIBLE = 28.0
"""A range ends where the log density has fallen by this much."""
_SCAN = np.array([-1e8, -1e5, -1e3, -45, -9, -6, -4, -2, 0, 2, 4, 6, 9, 45, 1e3, 1e5, 1e8])
"""The first points at which a range is sought, in typical steps from a first guess."""
_NEWTON_STEPS = 5
_MOST_ZOOMS = 40
_RESOLUTION = {1: (256, 0.05), 2: (64, 0.12), 3: (20, 0.4)}
"""By the number of free parameters: the fewest nodes along an axis, and the largest share that one may have. With a
share of 0.4, the nodes of a normal density are one standard deviation apart."""
_MOST_NODES = 256
"""The most nodes along an axis. If these are too few, they are concentrated about the peak."""
_CANDIDATES = 4
"""Each draw is resampled from this many points."""


class Grid(NamedTuple):
    """`points` and their cells' `widths` have the shape (node, free parameter), in unconstrained coordinates."""

    points: np.ndarray
    widths: np.ndarray
    log_density: np.ndarray
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Quadrature:
    parameters: dict[str, Parameter]
    """The first is integrated innermost, so it should be the location."""
    log_likelihood: Callable[[Values], np.ndarray]

    @cached_property
    def values(self) -> Values:
        """The parameters at each node, in the order of `weights.ravel()`."""
        return self._named(self._grid.points)

    @cached_property
    def weights(self) -> np.ndarray:
        """The nodes' posterior probabilities, with an axis for each free parameter."""
        grid = self._grid
        return special.softmax(grid.log_density + np.log(grid.widths).sum(1)).reshape(grid.shape)

    def draw(self, count: int, rng: np.random.Generator) -> Values:
        """Draw independently, by sampling-importance-resampling of points that are uniform within the grid's cells."""
        grid = self._grid
        cells = rng.choice(len(grid.points), (count, _CANDIDATES), p=self.weights.ravel())
        points = grid.points[cells] + grid.widths[cells] * (rng.random(grid.points[cells].shape) - 0.5)
        densities = self._log_density(points.reshape(cells.size, -1)).reshape(cells.shape)
        chosen = np.argmax(densities - grid.log_density[cells] + rng.gumbel(size=cells.shape), axis=1)
        return self._named(points[np.arange(count), chosen])

    @cached_property
    def _free(self) -> dict[str, Parameter]:
        """The free parameters, from the outermost to the innermost."""
        return {name: parameter for name, parameter in reversed(self.parameters.items()) if not parameter.fixed}

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(list(self._free.values()))

    @cached_property
    def _start(self) -> np.ndarray:
        return self._coordinates.point(np.array([parameter.start() for parameter in self._free.values()]))

    def _named(self, points: np.ndarray) -> Values:
        free = dict(zip(self._free, self._coordinates.values(points).T, strict=True)) if self._free else {}
        return {
            name: free[name] if name in free else np.full(len(points), parameter.prior.value)
            for name, parameter in self.parameters.items()
        }

    @np.errstate(all="ignore")
    def _log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log posterior density, which is -∞ where the likelihood overflows."""
        if not self._free:
            return np.zeros(len(points))
        total = self._coordinates.log_prior(points) + self.log_likelihood(self._named(points))
        return np.where(np.isfinite(total), total, -np.inf)

    @cached_property
    def _grid(self) -> Grid:
        points, widths, shape = np.empty((1, 0)), np.empty((1, 0)), []
        log_densities = np.zeros(1)
        for _ in self._free:
            nodes, cells, log_densities = self._next_axis(points, np.log(widths).sum(1))
            points, widths = _with_nodes(points, nodes), _with_nodes(widths, cells)
            shape.append(nodes.shape[1])
        return Grid(points, widths, log_densities.ravel(), tuple(shape))

    def _next_axis(self, outer: np.ndarray, log_volumes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the next parameter's nodes, their widths and its log marginal density, of shape (outer row, node).

        The nodes are `mode + spacing × sinh(t)` for even steps of t. They are almost evenly spaced, unless a sharp peak
        with long tails makes the spacing shrink.
        """
        low, high, _ = (end[:, None] for end in self._range(outer, *self._laplace(outer)[:2]))
        (count, most_share), mode, spacing = _RESOLUTION[len(self._free)], (low + high) / 2, 10 * (high - low)
        for _ in range(_MOST_ZOOMS):
            first, last = np.arcsinh((low - mode) / spacing), np.arcsinh((high - mode) / spacing)
            steps = first + (last - first) * (np.arange(count) + 0.5) / count
            nodes, widths = mode + spacing * np.sinh(steps), spacing * np.cosh(steps) * (last - first) / count
            log_densities = self._log_marginal(outer, nodes)
            log_masses = log_densities + np.log(widths)
            log_totals = _log_sum(log_masses) + log_volumes
            if not np.isfinite(log_totals).any():
                raise FitError("The records are impossible under the priors. Check the priors and their units.")
            relevant = np.flatnonzero(log_totals >= log_totals.max() - _NEGLIGIBLE / 2)
            largest = special.softmax(log_masses[relevant], axis=1).max(1)
            if largest.max() <= most_share:
                return nodes, widths, log_densities
            if count < _MOST_NODES:
                count = min(int(1.2 * count * largest.max() / most_share), _MOST_NODES)
            else:
                coarse = relevant[largest > most_share]
                mode[coarse, 0] = nodes[coarse, log_densities[coarse].argmax(1)]
                spacing[coarse] = np.minimum(spacing, (high - low) / 4)[coarse] / 4
        raise FitError("The posterior is too narrow to integrate. Check the priors and their units.")

    def _log_marginal(self, outer: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return the log density, of shape (outer row, node), with any further parameters roughly integrated out."""
        points = _with_nodes(outer, nodes)
        if points.shape[1] == len(self._free):
            return self._log_density(points).reshape(nodes.shape)
        log_densities = self._laplace(points)[2]
        if len(unconverged := np.flatnonzero(np.isnan(log_densities))):
            log_densities[unconverged] = self._range(points[unconverged], *self._first_guess(points[unconverged]))[2]
        return log_densities.reshape(nodes.shape)

    def _first_guess(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a guess of the next parameter and a typical step along it, for each row of `outer`."""
        axis = outer.shape[1]
        return np.full(len(outer), self._start[axis]), np.full(len(outer), self._coordinates.scale[axis])

    @np.errstate(all="ignore")
    def _laplace(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the innermost parameter's mode, its standard deviation, and Laplace's estimate of the log integral.

        This saves most of the search for a range. Where Newton's method does not converge, and for any other parameter,
        the first two are the first guess and the last is NaN.
        """
        (modes, sds), log_mass = self._first_guess(outer), np.full(len(outer), np.nan)
        rows, centre, step = np.arange(len(outer)), modes.copy(), sds.copy()
        for _ in range(_NEWTON_STEPS if outer.shape[1] == len(self._free) - 1 else 0):
            before, here, after = self._log_marginal(outer[rows], centre[:, None] + step[:, None] * [-1, 0, 1]).T
            curvature = 2 * here - before - after
            shift, sd = step * (after - before) / (2 * curvature), step / np.sqrt(curvature)
            converged = (np.abs(shift) < 0.5 * sd) & (curvature > 0.25) & (curvature < 4)
            modes[rows[converged]], sds[rows[converged]] = (centre + shift)[converged], sd[converged]
            log_mass[rows[converged]] = (here + np.log(sd * np.sqrt(2 * np.pi)))[converged]
            continuing = ~converged & np.isfinite(shift + sd)
            if not continuing.any():
                break
            rows, centre, step = rows[continuing], (centre + shift)[continuing], sd[continuing]
        return modes, sds, log_mass

    def _range(self, outer: np.ndarray, guess: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the two ends of the next parameter's range and the log integral over it, for each row of `outer`.

        The last range that was found is scanned with evenly spaced points, until a scan no longer halves it.
        """
        low, high, log_mass = np.empty((3, len(outer)))
        rows, nodes, last = np.arange(len(outer)), guess[:, None] + step[:, None] * _SCAN, len(_SCAN) - 1
        for _ in range(_MOST_ZOOMS):
            log_densities = self._log_marginal(outer[rows], nodes)
            inside = log_densities >= log_densities.max(1, keepdims=True) - _NEGLIGIBLE
            first, final = inside.argmax(1), last - inside[:, ::-1].argmax(1)
            indices = np.column_stack([first - 1, first, final, final + 1]).clip(0, last)
            low[rows], first_inside, last_inside, high[rows] = np.take_along_axis(nodes, indices, 1).T
            width = high[rows] - low[rows]
            log_mass[rows] = _log_sum(log_densities) + np.log(np.maximum(width, 1e-300) / (final - first + 2))
            is_loose = (final - first < last / 2 - 2) | (last_inside - first_inside < width / 2)
            rows = rows[is_loose & np.isfinite(log_mass[rows]) & (width > 1e-12 * np.abs(low[rows]))]
            if not len(rows):
                break
            nodes = np.linspace(low[rows], high[rows], last + 1, axis=1)
        return low, high, log_mass


def _with_nodes(rows: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Repeat each row once for each of its nodes, which become a new column."""
    return np.column_stack([np.repeat(rows, nodes.shape[1], axis=0), nodes.ravel()])


def _log_sum(log_densities: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(log_densities, axis=1)
