"""Conditional simulation of the layers' random fields, and their strength at any points of a section.

The separable exponential correlation is that of a first-order autoregression along each axis. So a field is drawn
exactly on a grid without factorising a matrix, and every sample can have different parameters. It is conditioned on
the tests by kriging the difference between the real results and simulated ones (Journel and Huijbregts, 1978):

    z | tests = z + Cov(z, tests) K⁻¹ (tests − simulated tests).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesrel.inference.censoring import correlated
from bayesrel.inference.posterior import Posterior
from bayesrel.runtime import compute
from bayesrel.slope.jit import compiled
from bayesrel.slope.model import JITTER, RandomField, Values
from bayesrel.slope.section import Section
from bayesrel.slope.settings import MAX_FRICTION, STRENGTHS, Fill, Zone
from bayesrel.slope.variables.parameters import FieldParameters

type NormalFields = list[np.ndarray | None]
"""For each layer, its standard normal field z, of shape (sample, random strength, node); or None, for its mean."""

_NODES_PER_LENGTH, _MAX_NODES_PER_AXIS = 8, 150
_BATCH_NUMBERS = 150_000
_MAX_OVER_MEAN = 5
"""Tails can be heavy, so in an average a strength counts as at most this multiple of its layer's mean."""


class Grid:
    """The nodes of one layer's field: close enough for its typical correlation lengths, and with one at every test."""

    def __init__(self, field: RandomField, medians: Values) -> None:
        self.field, extents = field, np.ptp(field.box, axis=1)
        counts = np.ceil(_NODES_PER_LENGTH * extents / field.correlation_lengths(medians)).clip(max=_MAX_NODES_PER_AXIS)
        self.axes = [
            np.union1d(np.linspace(ends[0], ends[1], int(count) + 1), tested)
            for ends, count, tested in zip(field.box, counts, field.test_points, strict=True)
        ]
        self.spacings = np.where(counts, extents / counts.clip(1), np.inf)
        self._test_nodes = list(map(np.searchsorted, self.axes, field.test_points))
        self._to_tests = [np.abs(axis - at[:, None]) for axis, at in zip(self.axes, field.test_points, strict=True)]
        self.shape = len(field.random_strengths), *map(len, self.axes)
        censored = int(np.count_nonzero(field.test_sides))
        self.size = math.prod(self.shape) + len(field.tests) + correlated.NOISE_PER_LIMIT * censored
        """The length of its u: a variable for each node and each test's error, and some for each censored result."""

    def nearest_nodes(self, x: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The node nearest to each point, as an index into the flattened grid."""
        column, row = (
            np.searchsorted((axis[1:] + axis[:-1]) / 2, at) for axis, at in zip(self.axes, (x, level), strict=True)
        )
        return column * self.shape[2] + row

    def simulate(self, theta: Values, u: np.ndarray) -> np.ndarray:
        """The conditioned field z, of shape (sample, random strength, node), from u of shape (sample, size)."""
        field, count = self.field, math.prod(self.shape)
        if self.size == 1:
            return u[:, None]
        lengths, rho = field.correlation_lengths(theta), np.reshape(field.cross_correlation(theta), (-1, 1, 1))
        z, column = u[:, :count].reshape(-1, *self.shape).copy(), np.ones((len(u), 1))
        lag_one = (np.exp(-np.diff(axis) / length) * column for axis, length in zip(self.axes, lengths, strict=True))
        _autoregress(z, *lag_one)
        if rho.any():
            z[:, 1] = rho * z[:, 0] + np.sqrt(1 - rho**2) * z[:, 1]
        if len(field.tests):
            z += self._kriging_correction(theta, z, u[:, count:])
        return z.reshape(*z.shape[:2], -1)

    def _kriging_correction(self, theta: Values, z: np.ndarray, u: np.ndarray) -> np.ndarray:
        """What conditioning adds to z. `u` gives the tests' errors, and then the values beyond censored results."""
        field, (columns, rows), strengths = self.field, self._test_nodes, self.field.test_strengths
        length_x, length_y, rho = (
            np.reshape(value, (-1, 1, 1))
            for value in (*field.correlation_lengths(theta), field.cross_correlation(theta))
        )
        along_x, along_y = np.exp(self._to_tests[0] * (-1 / length_x)), np.exp(self._to_tests[1] * (-1 / length_y))
        cross = np.where(np.arange(self.shape[0])[:, None] == strengths, 1, rho)
        covariances = cross.take(strengths, 1) * along_x.take(columns, 2) * along_y.take(rows, 2)
        residuals, sigmas, error_sds = map(np.atleast_2d, field.residuals(theta))
        np.einsum("...ii->...i", covariances)[:] += (error_sds / sigmas) ** 2 + JITTER
        u_errors, u_censored = np.split(u, [len(strengths)], axis=1)
        weights = -error_sds / sigmas * u_errors - z[:, strengths, columns, rows]
        sharing = compute.chunks(len(u), len(u) // len(covariances))  # the samples that have each covariance
        for samples, covariance, residual in zip(sharing, covariances, residuals / sigmas, strict=True):
            if u_censored.size:
                residual = correlated.draw(residual, field.test_sides, covariance, u_censored[samples])
            weights[samples] = linalg.lapack.dposv(covariance, (residual + weights[samples]).T)[1].T
        return (along_x.mT[:, None] * (weights[:, None] * cross)[:, :, None]) @ along_y[:, None]


@compiled
def _autoregress(z: np.ndarray, lag_one_x: np.ndarray, lag_one_y: np.ndarray) -> None:
    """Correlate white noise of shape (sample, strength, x, y) in place, by zᵢ₊₁ = rᵢ zᵢ + √(1 − rᵢ²) uᵢ₊₁ each way."""
    for sample in range(len(z)):
        for strength in range(z.shape[1]):
            grid = z[sample, strength]
            for j in range(grid.shape[1] - 1):
                r = lag_one_y[sample, j]
                for i in range(len(grid)):
                    grid[i, j + 1] = r * grid[i, j] + np.sqrt(1 - r**2) * grid[i, j + 1]
            for i in range(len(grid) - 1):
                r, before, after = lag_one_x[sample, i], grid[i], grid[i + 1]
                for j in range(len(after)):
                    after[j] = r * before[j] + np.sqrt(1 - r**2) * after[j]


@dataclass(frozen=True)
class SoilPoints:
    """Points that have been located in their layers and grids once, so that many samples can be read at them."""

    level: np.ndarray
    by_layer: list[np.ndarray]
    """For each of the study's layers, the indices of the points in it."""
    nodes: list[np.ndarray]
    """For each layer, the grid node nearest to each of those points."""
    fixed_strength: np.ndarray
    """The cohesion and friction angle of the points in fill or improved ground, of shape (2, point)."""
    on_boundary: np.ndarray
    """The indices of the points between two layers. Each is repeated after the last point, in the layer below."""
    boundary_stress: np.ndarray
    """The effective stress at those points, under which the weaker of the two layers is chosen."""


class Soil:
    """The random fields of all the layers, which are independent of each other."""

    def __init__(self, fields: list[RandomField], posterior: Posterior) -> None:
        self.fields, self.parameters = fields, FieldParameters(fields, posterior)
        self.grids = [Grid(field, self.parameters.medians) for field in fields]
        self.mean_fields: NormalFields = [None] * len(fields)
        """The fields of the mean soil. They are the layers' trends, until a back-analysis replaces them."""

    @property
    def size(self) -> int:
        """The length of the u that `simulate` takes."""
        return sum(grid.size for grid in self.grids)

    @property
    def batch_size(self) -> int:
        """The number of samples with parameters of their own that may be simulated at once."""
        per_sample = max(grid.size + len(grid.field.tests) * sum(grid.shape) for grid in self.grids)
        return max(_BATCH_NUMBERS // max(per_sample, 1), 1)

    def simulate(self, theta: Values, u: np.ndarray) -> NormalFields:
        """Every layer's field, from u of shape (sample, size). The parameters are numbers, or of shape (sample, 1)."""
        z: NormalFields = []
        for grid in self.grids:
            z.append(grid.simulate(theta, u[:, : grid.size]) if grid.field.random_strengths else None)
            u = u[:, grid.size :]
        return z

    def mean_of(self, samples: Iterable[tuple[Values, NormalFields]]) -> NormalFields:
        """The fields that give these samples' mean strength at every node, under the parameters' medians."""
        medians, levels = self.parameters.medians, [np.tile(grid.axes[1], grid.shape[1]) for grid in self.grids]
        totals, count = (
            [np.zeros((1, grid.shape[0], len(level))) for grid, level in zip(self.grids, levels, strict=True)],
            0,
        )
        rows = [
            (i, row, name) for i, field in enumerate(self.fields) for row, name in enumerate(field.random_strengths)
        ]
        ceilings = [_MAX_OVER_MEAN * self.fields[i].mean(name, medians, levels[i]) for i, _, name in rows]
        for theta, z in samples:
            count += 1
            for (i, row, name), ceiling in zip(rows, ceilings, strict=True):
                values = self.fields[i].from_normal(name, theta, levels[i], np.asarray(z[i])[:, row])
                totals[i][:, row] += values.clip(0, ceiling)
        for i, row, name in rows:
            totals[i][:, row] = self.fields[i].to_normal(name, medians, levels[i], totals[i][:, row] / count)
        return [total if total.size else None for total in totals]

    def locate(self, section: Section, x: np.ndarray, level: np.ndarray) -> SoilPoints:
        x, level = x.ravel(), level.ravel()
        above, below = section.layers_above_and_below(x, level)
        on_boundary = np.flatnonzero(above != below)
        stress = section.effective_stress(x[on_boundary], level[on_boundary])
        x, level = np.append(x, x[on_boundary]), np.append(level, level[on_boundary])
        points = self.locate_in_layers(section, x, level, np.append(above, below[on_boundary]))
        return replace(points, on_boundary=on_boundary, boundary_stress=stress)

    def locate_in_layers(self, section: Section, x: np.ndarray, level: np.ndarray, layers: np.ndarray) -> SoilPoints:
        """Points that are to be read in these layers of the section, wherever they lie."""
        layers, fixed_strength, fill = section.study_layers[layers], np.zeros((2, len(x))), section.option.fill
        filled: list[tuple[Fill | Zone, np.ndarray]] = [(fill, layers < 0)] if fill else []
        for material, inside in [*filled, *section.zones(x, level)]:
            layers[inside], fixed_strength[:, inside] = -1, [[material.cohesion], [material.friction]]
        by_layer = [np.flatnonzero(layers == index) for index in range(len(self.fields))]
        nodes = [
            grid.nearest_nodes(section.direction * x[indices], level[indices])
            for grid, indices in zip(self.grids, by_layer, strict=True)
        ]
        return SoilPoints(level, by_layer, nodes, fixed_strength, np.empty(0, int), np.empty(0))

    def strengths(self, points: SoilPoints, theta: Values, z: NormalFields) -> tuple[np.ndarray, np.ndarray]:
        """The cohesion and tan φ, each of shape (sample, point). A normal strength that falls below zero is zero."""
        samples = max((len(layer_z) for layer_z in z if layer_z is not None), default=1)
        values = points.fixed_strength[:, None].repeat(samples, 1)
        for field, layer_z, indices, nodes in zip(self.fields, z, points.by_layer, points.nodes, strict=True):
            if not len(indices):
                continue
            is_run = indices[-1] - indices[0] == len(indices) - 1  # as in a raster, where a slice is much faster
            inside = slice(indices[0], indices[-1] + 1) if is_run else indices
            level = points.level[inside]
            for strength, of_strength in zip(STRENGTHS, values, strict=True):
                stated = getattr(field.layer, strength)
                if layer_z is not None and strength in field.random_strengths:
                    at_nodes = layer_z[:, field.random_strengths.index(strength)].take(nodes, 1)
                    of_strength[:, inside] = field.from_normal(strength, theta, level, at_nodes)
                elif stated.is_random or stated.mean or stated.trend:
                    of_strength[:, inside] = field.mean(strength, theta, level)
        cohesion, friction = np.maximum(values, 0, out=values)
        tan_phi = np.tan(np.radians(friction.clip(max=MAX_FRICTION))) if friction.any() else friction
        count, boundary = len(points.level) - len(points.on_boundary), points.on_boundary
        if len(boundary):
            above = cohesion[:, boundary] + tan_phi[:, boundary] * points.boundary_stress
            weaker_below = cohesion[:, count:] + tan_phi[:, count:] * points.boundary_stress < above
            for array in cohesion, tan_phi:
                array[:, boundary] = np.where(weaker_below, array[:, count:], array[:, boundary])
        return cohesion[:, :count], tan_phi[:, :count]
