"""The exact likelihood of Brownian paths read with normal errors.

A Kalman filter on the level is linear in the asset's departure d from its expected slope, so each asset's log
likelihood is `constant + pull * d - precision * d**2 / 2`. The asset's own part of d and its group's part are both
normal, and integrate out in closed form. Nothing is left to sample but the population's parameters.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesrel.degradation.filters.paths import (
    FIRST,
    GROUP,
    NEXT,
    OWN,
    READING,
    SIZE,
    START_SPREAD,
    Draws,
    Inputs,
    Paths,
)
from bayesrel.runtime.jit import njit


class Filtered(NamedTuple):
    """For each asset, its log likelihood as a function of d, and its last level: normal about `level + lever * d`."""

    constant: np.ndarray
    pull: np.ndarray
    precision: np.ndarray
    level: np.ndarray
    lever: np.ndarray
    variance: np.ndarray


class Kalman:
    def __init__(self, paths: Paths) -> None:
        self.paths = paths

    def value(self, *inputs: np.ndarray) -> float:
        given = Inputs(*inputs)
        arrays = given.elapsed, given.lower, given.creep, given.spreads, given.errors
        return _value(*self.paths[:3], *map(_writable, arrays))

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        readings, _, elapsed, slope, _, spreads, table, errors = inputs
        value, d_readings, d_elapsed, d_slope, d_spreads, d_errors = _differentiate(
            *self.paths[:3], *map(_writable, (elapsed, readings, slope, spreads, errors))
        )
        no_rows, no_assets = np.zeros(len(readings)), np.zeros(len(slope))
        return value, d_readings, no_rows, d_elapsed, d_slope, no_assets, d_spreads, table, d_errors

    def by_asset(self, inputs: Inputs) -> np.ndarray:
        filtered, group = self._filter(inputs), self.paths.group
        own, shared = inputs.spreads[[OWN, GROUP]] ** 2
        alone, pull, precision = _integrate(filtered.pull, filtered.precision, own)
        pulls, precisions = np.bincount(group, pull)[group], np.bincount(group, precision)[group]
        among = _integrate(pulls, precisions, shared)[0] - _integrate(pulls - pull, precisions - precision, shared)[0]
        return filtered.constant + alone + among

    def draw(self, inputs: Inputs, count: int, rng: np.random.Generator) -> Draws:
        filtered, group = self._filter(inputs), self.paths.group
        own, shared = inputs.spreads[[OWN, GROUP]] ** 2
        _, pull, precision = _integrate(filtered.pull, filtered.precision, own)
        groups = _draw(np.bincount(group, pull), np.bincount(group, precision), shared, count, rng)
        remaining = filtered.pull - filtered.precision * groups[:, group]
        departure = groups[:, group] + _draw(remaining, filtered.precision, own, count, rng)
        noise = np.sqrt(filtered.variance) * rng.standard_normal(departure.shape)
        return Draws(filtered.level + filtered.lever * departure + noise, departure, groups)

    def error_floor(self, least: float, has_error: bool) -> float:
        """It needs none, but readings that lie exactly on lines would have no posterior without one."""
        return 0.02 * least if has_error else 0.0

    def work(self, inputs: Inputs) -> float:
        return 20.0 * len(self.paths.kind)

    def _filter(self, inputs: Inputs) -> Filtered:
        return _forward(*self.paths[:2], inputs.elapsed, inputs.lower, inputs.creep, inputs.spreads, inputs.errors)[0]


def _writable(array: np.ndarray) -> np.ndarray:
    """PyTensor's constants are read-only, and numba would compile the filter again for each mix of such arrays."""
    return array if array.flags.carray else array.copy()


def _draw(pull: np.ndarray, precision: np.ndarray, prior: float, count: int, rng: np.random.Generator) -> np.ndarray:
    variance = prior / (1 + prior * precision)
    return variance * pull + np.sqrt(variance) * rng.standard_normal((count, len(precision)))


@njit()
def _integrate(pull: np.ndarray, precision: np.ndarray, prior: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add a normal term of variance `prior` to d and integrate it out: the constant gained, and the new quadratic."""
    shrink = 1 / (1 + prior * precision)
    return 0.5 * (prior * shrink * pull**2 + np.log(shrink)), pull * shrink, precision * shrink


@njit(fastmath={"contract", "arcp"})
def _forward(
    first: np.ndarray,
    kind: np.ndarray,
    elapsed: np.ndarray,
    readings: np.ndarray,
    slope: np.ndarray,
    spreads: np.ndarray,
    errors: np.ndarray,
) -> tuple[Filtered, np.ndarray]:
    """Also returns the tape for the backward pass: each row's innovation, its lever, and their precision."""
    process, error = spreads[SIZE] ** 2, spreads[READING] ** 2
    out, tape = np.empty((6, len(slope))), np.empty((len(kind), 3))
    for asset in range(len(slope)):
        constant = pull = precision = level = lever = variance = 0.0
        product = 1.0
        for row in range(np.uint64(first[asset]), np.uint64(first[asset + 1])):  # unsigned, to spare a test of sign
            if len(errors):
                error = errors[row] ** 2
            if kind[row] != NEXT:
                level, lever = readings[row], 0.0
                variance = error if kind[row] == FIRST else spreads[START_SPREAD[kind[row]]] ** 2
                continue
            weight = 1 / (variance + process * elapsed[row] + error)
            innovation = readings[row] - level - slope[asset] * elapsed[row]
            lever += elapsed[row]
            tape[row, 0], tape[row, 1], tape[row, 2] = innovation, lever, weight
            constant -= 0.5 * innovation**2 * weight
            pull += innovation * lever * weight
            precision += lever**2 * weight
            product *= weight / (2 * math.pi)
            if not 1e-150 < product < 1e150:  # one logarithm for each asset is far cheaper than one for each row
                constant, product = constant + 0.5 * np.log(product), 1.0
            retained = error * weight
            level, lever, variance = (
                readings[row] - retained * innovation,
                retained * lever,
                error * max(1 - retained, 0.0),
            )
        out[0, asset], out[1, asset], out[2, asset] = constant + 0.5 * np.log(product), pull, precision
        out[3, asset], out[4, asset], out[5, asset] = level, lever, variance
    return Filtered(out[0], out[1], out[2], out[3], out[4], out[5]), tape


@njit()
def _pool(filtered: Filtered, group: np.ndarray, spreads: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
    """The log likelihood, the posterior mean and variance of each d, and the derivative by the group variance."""
    own, shared = spreads[OWN] ** 2, spreads[GROUP] ** 2
    alone, pull, precision = _integrate(filtered.pull, filtered.precision, own)
    among, pulls, precisions = _integrate(np.bincount(group, pull), np.bincount(group, precision), shared)
    mean, variance = np.empty(len(group)), np.empty(len(group))
    for asset, g in enumerate(group):
        shrink = 1 - own * precision[asset]
        mean[asset] = shrink * shared * pulls[g] + own * pull[asset]
        variance[asset] = shrink**2 * shared * (1 - shared * precisions[g]) + own * shrink
    return filtered.constant.sum() + alone.sum() + among.sum(), mean, variance, 0.5 * (pulls**2 - precisions).sum()


@njit()
def _value(
    first: np.ndarray,
    kind: np.ndarray,
    group: np.ndarray,
    elapsed: np.ndarray,
    readings: np.ndarray,
    slope: np.ndarray,
    spreads: np.ndarray,
    errors: np.ndarray,
) -> float:
    return _pool(_forward(first, kind, elapsed, readings, slope, spreads, errors)[0], group, spreads)[0]


@njit(fastmath={"contract", "arcp"})
def _differentiate(
    first: np.ndarray,
    kind: np.ndarray,
    group: np.ndarray,
    elapsed: np.ndarray,
    readings: np.ndarray,
    slope: np.ndarray,
    spreads: np.ndarray,
    errors: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The filter in reverse. Each `d_x` is the derivative of the log likelihood by x."""
    filtered, tape = _forward(first, kind, elapsed, readings, slope, spreads, errors)
    value, means, variances, d_group = _pool(filtered, group, spreads)
    error = spreads[READING] ** 2
    d_readings, d_elapsed, d_slope = np.empty(len(kind)), np.zeros(len(kind)), np.zeros(len(slope))
    d_variances, d_errors = np.zeros(len(spreads)), np.zeros(len(errors))
    d_process = d_error = d_own = 0.0
    for asset in range(len(slope)):
        mean, spread, precision = means[asset], variances[asset], filtered.precision[asset]
        d_own += 0.5 * ((filtered.pull[asset] - precision * mean) ** 2 + precision**2 * spread - precision)
        d_level = d_lever = d_variance = 0.0
        for place in range(first[asset + 1] - 1, first[asset] - 1, -1):
            row = np.uint64(place)
            if kind[row] != NEXT:
                d_readings[row] = d_level
                if len(errors) and kind[row] == FIRST:
                    d_errors[row] = d_variance
                else:
                    d_variances[START_SPREAD[kind[row]]] += d_variance
                d_level = d_lever = d_variance = 0.0
                continue
            if len(errors):
                error = errors[row] ** 2
            innovation, lever, weight = tape[row, 0], tape[row, 1], tape[row, 2]
            retained, residual = error * weight, innovation - lever * mean
            d_retained = d_lever * lever - d_level * innovation - d_variance * error
            d_innovation = -d_level * retained - residual * weight
            d_total = weight * (0.5 * (residual**2 + lever**2 * spread) * weight - 0.5 - d_retained * retained)
            by_error = d_variance * (1 - retained) + d_retained * weight + d_total
            if len(errors):
                d_errors[row] = by_error
            else:
                d_error += by_error
            d_readings[row] = d_level + d_innovation
            d_slope[asset] -= d_innovation * elapsed[row]
            d_process += d_total * elapsed[row]
            d_lever = d_lever * retained + (residual * mean - lever * spread) * weight
            d_elapsed[row] = d_lever - d_innovation * slope[asset] + d_total * spreads[SIZE] ** 2
            d_level, d_variance = -d_innovation, d_total
    d_variances[SIZE], d_variances[OWN], d_variances[GROUP] = d_process, d_own, d_group
    d_variances[READING] += d_error
    return value, d_readings, d_elapsed, d_slope, 2 * spreads * d_variances, 2 * errors * d_errors
