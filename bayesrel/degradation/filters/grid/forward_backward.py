"""The compiled forward and backward passes of the grid filter, for each asset at each quadrature node."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesrel.degradation.filters.base import (
    CENSORED_SD,
    FIRST_READING,
    FLEET_START,
    NEXT_READING,
    NOISE_SCALE,
    START_SD,
)
from bayesrel.degradation.filters.grid.emission import (
    MAX_CELLS,
    GridProblem,
    emission_probabilities,
    error_at,
    place_windows,
    pullback_emission,
)
from bayesrel.degradation.filters.grid.transition import (
    call_pmf,
    call_pullback,
    fixed_grid_step,
    pullback_fixed_grid_step,
)
from bayesrel.degradation.filters.intrinsics import BLOCK, matvec
from bayesrel.runtime.jit import inner, njit

QUANTILE_Z = np.linspace(-4, 4, 33)
"""The standard normal z at which the quantiles of each asset's last state are kept."""


class GridGradient(NamedTuple):
    """The derivatives with respect to the rows' inputs, of shape (row,), and the rates, of shape (asset, node)."""

    lower: np.ndarray
    upper: np.ndarray
    elapsed: np.ndarray
    errors: np.ndarray
    velocity: np.ndarray
    amount: np.ndarray


class _Tape(NamedTuple):
    """What the forward pass over one asset leaves for the backward pass."""

    ends: np.ndarray
    windows: np.ndarray
    """`place_windows` fills these two. The last column of `ends` holds each row's predictive probability."""
    state: np.ndarray
    emission: np.ndarray
    moves: np.ndarray
    work: np.ndarray


@njit()
def forward_backward(
    problem: GridProblem,
    pmf: int,
    pullback: int,
    assets: np.ndarray,
    wanted: np.ndarray,
    velocity: np.ndarray,
    amount: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    gradient: GridGradient,
    quantiles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fill the `wanted` entries of `values` with log likelihoods.

    `wanted`, `values` and `weights` have shape (asset, node), as do `velocity` and `amount`, which are for unit time.
    Unless `weights` is empty, the gradient of the weighted sum of the values is added to `gradient`. Unless `quantiles`
    is empty, it is filled for each last state, with shape (asset, node, z).

    Returns the derivatives with respect to the scales in cells and to `increment.table`, and the work done.
    """
    first, increment = problem.paths.first, problem.increment
    longest = 0
    for asset in assets:  # numba compiles a loop far sooner than the same in array operations
        longest = max(longest, first[asset + 1] - first[asset])
    iterates = increment.counts * (increment.cells + BLOCK) * (len(increment.levels) > 0)
    work = np.empty((9, max(3 * MAX_CELLS, iterates) + 2 * BLOCK))
    tape = _new_tape(np.empty((longest, 4)), np.empty((longest, 4), np.int64), np.int64(0), work)
    d_scales, d_table = np.zeros(CENSORED_SD + 1), np.zeros(len(increment.table) if len(weights) else 0)
    work_done = 0.0
    for asset in assets:
        start, stop = first[asset], first[asset + 1]
        if stop == start or (stop == start + 1 and not len(quantiles)):
            values[asset] = 0.0
            continue
        placed_for = np.nan
        for node in range(values.shape[1]):
            if not wanted[asset, node]:
                continue
            rates = velocity[asset, node], amount[asset, node]
            if rates[0] != placed_for or problem.paths.open_side[start:stop].any():
                placed_for = rates[0]
                needed = place_windows(problem, start, stop, rates[0], rates[1], tape.ends, tape.windows)
                if needed < 0:
                    values[asset] = -np.inf
                    return d_scales, d_table, work_done
                if needed + BLOCK > len(tape.state):
                    tape = _new_tape(tape.ends, tape.windows, 2 * needed, work)
                _fill_emissions(problem, start, stop, tape)
                work_done += needed * (4 if problem.lower[stop - 1] == problem.upper[stop - 1] else 16)
            values[asset, node], cost = _forward(problem, pmf, start, stop, rates, tape)
            work_done += cost
            if len(quantiles):
                _last_quantiles(problem, start, stop, tape, quantiles[asset, node])
            if len(weights):
                gradient.velocity[asset, node], gradient.amount[asset, node] = _backward(
                    problem, pullback, start, stop, rates, weights[asset, node], tape, gradient, d_scales, d_table
                )
    return d_scales, d_table, work_done


@inner()
def _new_tape(ends: np.ndarray, windows: np.ndarray, cells: Any, work: np.ndarray) -> _Tape:
    size = cells + BLOCK
    return _Tape(ends, windows, np.zeros(size), np.zeros(size), np.zeros(2 * size), work)


@inner(_nrt=False)
def _fill_emissions(problem: GridProblem, start: int, stop: int, tape: _Tape) -> None:
    for i in range(stop - start):
        low, width, at = tape.windows[i, 0], tape.windows[i, 1], tape.windows[i, 2]
        sd, heavy = error_at(problem, start + i)
        emission_probabilities(tape.ends[i, 0] - low, tape.ends[i, 1] - low, sd, heavy, tape.emission[at : at + width])


@inner(fastmath={"contract", "reassoc"}, _nrt=False)
def _forward(
    problem: GridProblem, pmf: int, start: int, stop: int, rates: tuple[float, float], tape: _Tape
) -> tuple[float, float]:
    """Filter one asset. `rates` holds its velocity and amount. Returns the log likelihood and the work done."""
    value, work_done, windows, increment = 0.0, 0.0, tape.windows, problem.increment
    for i in range(stop - start):
        low, width, at, moves = windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3]
        state, emission = tape.state[at : at + width], tape.emission[at : at + width]
        follows, elapsed = problem.paths.kind[start + i] == NEXT_READING, problem.elapsed[start + i]
        if not follows:
            state[:] = 1.0
        elif len(increment.levels):
            earlier, first = tape.state[windows[i - 1, 2] : at], windows[i - 1, 0]
            fewest, count = fixed_grid_step(
                increment, rates[0] * elapsed, rates[1] * elapsed, earlier, first, state, low, tape.work
            )
            work_done += (fewest + count) * (low + width - first + BLOCK) ** 2 / 32
        else:
            before = windows[i - 1, 1]
            least = low - windows[i - 1, 0] - before + 1
            call_pmf(pmf, (increment, rates[1] * elapsed, least, width + before - 1, tape.moves, moves, tape.work[0]))
            matvec(tape.state, at, width, tape.state, at - before, before, tape.moves, moves + before - 1, -1)
            work_done += width * before / 12 + (width + before) * min(increment.counts, rates[1] * elapsed + 10) / 8
        work_done += 300 + 8 * width
        probability = 0.0
        for cell in range(width):
            state[cell] *= emission[cell]
            probability += state[cell]
        unit = 1 / probability
        for cell in range(width):
            state[cell] = state[cell] * unit + 1e-100  # subnormal numbers are slow
        tape.ends[i, 3] = probability
        value += math.log(probability) if _is_in_likelihood(problem, start + i) else 0.0
    return value, work_done


@njit(inline="always")
def _is_in_likelihood(problem: GridProblem, row: int) -> bool:
    """Whether the row's probability is a factor of the likelihood.

    That of a fleet or censored start is, because its window holds only a part of its distribution.
    """
    return problem.paths.kind[row] == NEXT_READING or problem.paths.kind[row] >= FLEET_START


@inner(fastmath={"contract", "reassoc"}, _nrt=False)
def _backward(
    problem: GridProblem,
    pullback: int,
    start: int,
    stop: int,
    rates: tuple[float, float],
    weight: float,
    tape: _Tape,
    gradient: GridGradient,
    d_scales: np.ndarray,
    d_table: np.ndarray,
) -> tuple[float, float]:
    """The backward pass of one asset. Returns the weighted derivatives with respect to its velocity and amount."""
    d_state, d_emission, padded, d_moves = tape.work[5], tape.work[6], tape.work[7], tape.work[8]
    d_velocity = d_amount = d_anchor = 0.0
    windows, increment, ends_path = tape.windows, problem.increment, True
    for i in range(stop - start - 1, -1, -1):
        row, low, width, at, moves = start + i, windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3]
        state, emission, unit = tape.state[at : at + width], tape.emission[at : at + width], 1 / tape.ends[i, 3]
        follows = problem.paths.kind[row] == NEXT_READING
        if ends_path:
            d_state[:width] = weight
        conditioned = 0.0 if _is_in_likelihood(problem, row) else weight
        for cell in range(width):
            d_emission[cell] = (d_state[cell] - conditioned) * state[cell] / emission[cell]
        sd, heavy = error_at(problem, row)
        d_lower, d_upper, d_sd = pullback_emission(
            tape.ends[i, 0] - low, tape.ends[i, 1] - low, sd, heavy, emission, d_emission
        )
        gradient.lower[row] += d_lower
        gradient.upper[row] += d_upper
        if len(problem.errors) and (follows or problem.paths.kind[row] == FIRST_READING):
            gradient.errors[row] += d_sd
        else:
            d_scales[START_SD[problem.paths.kind[row]]] += d_sd
        d_anchor -= 0.0 if len(increment.levels) else d_lower + d_upper
        ends_path = not follows
        if ends_path:
            gradient.lower[row] += d_anchor / 2
            gradient.upper[row] += d_anchor / 2
            d_anchor = 0.0
            continue

        before, elapsed = windows[i - 1, 1], problem.elapsed[row]
        size, step = width + before - 1, rates[1] * elapsed
        padded[: size + before] = 0.0
        d_predicted = padded[before - 1 : size]
        for cell in range(width):
            d_predicted[cell] = d_state[cell] * emission[cell] * unit
        if len(increment.levels):
            earlier, first = tape.state[at - before : at], windows[i - 1, 0]
            d_shift, d_step = pullback_fixed_grid_step(
                increment, rates[0] * elapsed, step, earlier, first, d_predicted, low, d_state, d_table, tape.work
            )
        else:
            matvec(d_moves, 0, size, tape.state, at - before, before, padded, 0, 1)
            matvec(d_emission, 0, before, padded, before - 1, width, tape.moves, moves, 1)
            for cell in range(before):
                d_state[cell] = d_emission[before - 1 - cell]
            least, probabilities = low - windows[i - 1, 0] - before + 1, tape.moves[moves : moves + size]
            arguments = increment, step, least, probabilities, d_moves, d_table, tape.work[0]
            d_step, d_scale = call_pullback(pullback, arguments)
            d_shift = d_anchor  # moving the grid here shifts every later reading on it
            d_scales[NOISE_SCALE] += d_scale
        d_velocity, d_amount = d_velocity + d_shift * elapsed, d_amount + d_step * elapsed
        gradient.elapsed[row] += d_shift * rates[0] + d_step * rates[1]
    return d_velocity, d_amount


@inner(_nrt=False)
def _last_quantiles(problem: GridProblem, start: int, stop: int, tape: _Tape, out: np.ndarray) -> None:
    """Write the last state's quantiles at `QUANTILE_Z`, in cells from the zero of the scale."""
    i = stop - start - 1
    low, width, at = tape.windows[i, 0], tape.windows[i, 1], tape.windows[i, 2]
    open_below = math.isinf(tape.ends[i, 0])
    shift = problem.upper[stop - 1] - tape.ends[i, 1] if open_below else problem.lower[stop - 1] - tape.ends[i, 0]
    cell, below = 0, 0.0
    for k in range(len(QUANTILE_Z)):
        share = 0.5 * math.erfc(-QUANTILE_Z[k] / math.sqrt(2))
        while cell < width - 1 and below + tape.state[at + cell] < share:
            below, cell = below + tape.state[at + cell], cell + 1
        out[k] = shift + low + cell + ((share - below) / tape.state[at + cell] - 0.5 if width > 1 else 0.0)
