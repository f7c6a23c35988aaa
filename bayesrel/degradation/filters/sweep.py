"""The forward and backward passes of the grid filter, for each asset at each of a few rates."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesrel.degradation.filters import chain, readings
from bayesrel.degradation.filters.paths import CENSORED_SD, DRAWN, FIRST, NEXT, SIZE, START_SPREAD
from bayesrel.degradation.filters.vector import BLOCK, combine
from bayesrel.degradation.filters.windows import MAX_CELLS, Problem, error_at, lay_out
from bayesrel.runtime.jit import njit

SCORES = np.linspace(-4, 4, 33)
"""The normal scores at which a state's quantiles are kept."""


class Gradient(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    elapsed: np.ndarray
    errors: np.ndarray
    slide: np.ndarray
    amount: np.ndarray
    """These two are by asset and rate."""


class _Tape(NamedTuple):
    """What the forward pass over one asset leaves for the backward pass."""

    ends: np.ndarray
    windows: np.ndarray
    """As `lay_out` fills them. The last column of `ends` holds each row's chance, given the rows before."""
    state: np.ndarray
    seen: np.ndarray
    moves: np.ndarray
    work: np.ndarray


@njit()
def sweep(
    problem: Problem,
    fill: Any,
    pull_back: Any,
    assets: np.ndarray,
    wanted: np.ndarray,
    slide: np.ndarray,
    amount: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    gradient: Gradient,
    quantiles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fill the `wanted` entries of `values[asset, rate]` with log likelihoods. `slide` and `amount` are for unit time.

    Unless `weights` is empty, also add the gradient of the weighted values to `gradient`, and return that by each
    spread in cells, and that by the noise's table. Unless `quantiles` is empty, fill it for each last state.
    The last thing returned is the work that the forward passes took.
    """
    first, noise = problem.paths.first, problem.noise
    longest = 0
    for asset in assets:  # numba compiles a loop far sooner than the same in array operations
        longest = max(longest, first[asset + 1] - first[asset])
    work = np.empty((9, max(3 * MAX_CELLS, noise.counts * (noise.cells + BLOCK) * (len(noise.levels) > 0)) + 2 * BLOCK))
    tape = _new_tape(np.empty((longest, 4)), np.empty((longest, 4), np.int64), np.int64(0), work)
    d_shared, d_table = np.zeros(CENSORED_SD + 1), np.zeros(len(noise.table) if len(weights) else 0)
    spent = 0.0
    for asset in assets:
        start, stop = first[asset], first[asset + 1]
        if stop == start or (stop == start + 1 and not len(quantiles)):
            values[asset] = 0.0
            continue
        laid_for = np.nan
        for rate in range(values.shape[1]):
            if not wanted[asset, rate]:
                continue
            pace = slide[asset, rate], amount[asset, rate]
            if pace[0] != laid_for or problem.paths.open_side[start:stop].any():
                laid_for = pace[0]
                needed = lay_out(problem, start, stop, pace[0], pace[1], tape.ends, tape.windows)
                if needed < 0:
                    values[asset] = -np.inf
                    return d_shared, d_table, spent
                if needed + BLOCK > len(tape.state):
                    tape = _new_tape(tape.ends, tape.windows, 2 * needed, work)
                _see(problem, start, stop, tape)
                spent += needed * (4 if problem.lower[stop - 1] == problem.upper[stop - 1] else 16)
            values[asset, rate], cost = _forward(problem, fill, start, stop, pace, tape)
            spent += cost
            if len(quantiles):
                _summarise(problem, start, stop, tape, quantiles[asset, rate])
            if len(weights):
                gradient.slide[asset, rate], gradient.amount[asset, rate] = _backward(
                    problem, pull_back, start, stop, pace, weights[asset, rate], tape, gradient, d_shared, d_table
                )
    return d_shared, d_table, spent


@njit()
def _new_tape(ends: np.ndarray, windows: np.ndarray, cells: Any, work: np.ndarray) -> _Tape:
    size = cells + BLOCK
    return _Tape(ends, windows, np.zeros(size), np.zeros(size), np.zeros(2 * size), work)


@njit(_nrt=False)
def _see(problem: Problem, start: int, stop: int, tape: _Tape) -> None:
    for i in range(stop - start):
        low, width, at = tape.windows[i, 0], tape.windows[i, 1], tape.windows[i, 2]
        sd, heavy = error_at(problem, start + i)
        readings.fill(tape.ends[i, 0] - low, tape.ends[i, 1] - low, sd, heavy, tape.seen[at : at + width])


@njit(fastmath={"contract", "reassoc"}, _nrt=False)
def _forward(
    problem: Problem, fill: Any, start: int, stop: int, pace: tuple[float, float], tape: _Tape
) -> tuple[float, float]:
    """The log likelihood, and the work that it took."""
    value, spent, windows, noise = 0.0, 0.0, tape.windows, problem.noise
    for i in range(stop - start):
        low, width, at, moves = windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3]
        state, seen = tape.state[at : at + width], tape.seen[at : at + width]
        follows, elapsed = problem.paths.kind[start + i] == NEXT, problem.elapsed[start + i]
        if not follows:
            state[:] = 1.0
        elif len(noise.levels):
            earlier, first = tape.state[windows[i - 1, 2] : at], windows[i - 1, 0]
            fewest, count = chain.advance(
                noise, pace[0] * elapsed, pace[1] * elapsed, earlier, first, state, low, tape.work
            )
            spent += (fewest + count) * (low + width - first + BLOCK) ** 2 / 32
        else:
            before = windows[i - 1, 1]
            least = low - windows[i - 1, 0] - before + 1
            fill(noise, pace[1] * elapsed, least, width + before - 1, tape.moves, moves, tape.work[0])
            combine(tape.state, at, width, tape.state, at - before, before, tape.moves, moves + before - 1, -1)
            spent += width * before / 12 + (width + before) * min(noise.counts, pace[1] * elapsed + 10) / 8
        spent += 300 + 8 * width
        chance = 0.0
        for cell in range(width):
            state[cell] *= seen[cell]
            chance += state[cell]
        unit = 1 / chance
        for cell in range(width):
            state[cell] = state[cell] * unit + 1e-100  # processors crawl through numbers near underflow
        tape.ends[i, 3] = chance
        value += math.log(chance) if _counts(problem, start + i) else 0.0
    return value, spent


@njit(inline="always")
def _counts(problem: Problem, row: int) -> bool:
    """Whether the row's chance is part of the likelihood. A drawn start has only part of its law in its window."""
    return problem.paths.kind[row] == NEXT or problem.paths.kind[row] >= DRAWN


@njit(fastmath={"contract", "reassoc"}, _nrt=False)
def _backward(
    problem: Problem,
    pull_back: Any,
    start: int,
    stop: int,
    pace: tuple[float, float],
    weight: float,
    tape: _Tape,
    gradient: Gradient,
    d_shared: np.ndarray,
    d_table: np.ndarray,
) -> tuple[float, float]:
    """The weighted derivatives by the slide and the amount. Each `d_x` is a derivative by x."""
    d_state, d_seen, padded, d_moves = tape.work[5], tape.work[6], tape.work[7], tape.work[8]
    d_slide = d_amount = d_anchor = 0.0
    windows, noise, ends_path = tape.windows, problem.noise, True
    for i in range(stop - start - 1, -1, -1):
        row, low, width, at, moves = start + i, windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3]
        state, seen, unit = tape.state[at : at + width], tape.seen[at : at + width], 1 / tape.ends[i, 3]
        follows = problem.paths.kind[row] == NEXT
        if ends_path:
            d_state[:width] = weight
        for cell in range(width):
            d_seen[cell] = (d_state[cell] - (0.0 if _counts(problem, row) else weight)) * state[cell] / seen[cell]
        sd, heavy = error_at(problem, row)
        d_lower, d_upper, d_sd = readings.pull_back(
            tape.ends[i, 0] - low, tape.ends[i, 1] - low, sd, heavy, seen, d_seen
        )
        gradient.lower[row] += d_lower
        gradient.upper[row] += d_upper
        if len(problem.errors) and (follows or problem.paths.kind[row] == FIRST):
            gradient.errors[row] += d_sd
        else:
            d_shared[START_SPREAD[problem.paths.kind[row]]] += d_sd
        d_anchor -= 0.0 if len(noise.levels) else d_lower + d_upper
        ends_path = not follows
        if ends_path:
            gradient.lower[row] += d_anchor / 2
            gradient.upper[row] += d_anchor / 2
            d_anchor = 0.0
            continue

        before, elapsed = windows[i - 1, 1], problem.elapsed[row]
        size, step = width + before - 1, pace[1] * elapsed
        padded[: size + before] = 0.0
        d_predicted = padded[before - 1 : size]
        for cell in range(width):
            d_predicted[cell] = d_state[cell] * seen[cell] * unit
        if len(noise.levels):
            earlier, first = tape.state[at - before : at], windows[i - 1, 0]
            d_slid, d_step = chain.pull_back(
                noise, pace[0] * elapsed, step, earlier, first, d_predicted, low, d_state, d_table, tape.work
            )
        else:
            combine(d_moves, 0, size, tape.state, at - before, before, padded, 0, 1)
            combine(d_seen, 0, before, padded, before - 1, width, tape.moves, moves, 1)
            for cell in range(before):
                d_state[cell] = d_seen[before - 1 - cell]
            least, chances = low - windows[i - 1, 0] - before + 1, tape.moves[moves : moves + size]
            d_step, d_scale = pull_back(noise, step, least, chances, d_moves, d_table, tape.work[0])
            d_slid = d_anchor  # sliding the grid here moves every later reading on it
            d_shared[SIZE] += d_scale
        d_slide, d_amount = d_slide + d_slid * elapsed, d_amount + d_step * elapsed
        gradient.elapsed[row] += d_slid * pace[0] + d_step * pace[1]
    return d_slide, d_amount


@njit(_nrt=False)
def _summarise(problem: Problem, start: int, stop: int, tape: _Tape, out: np.ndarray) -> None:
    """The last state's quantiles at `SCORES`, in cells from the scale's own zero."""
    i = stop - start - 1
    low, width, at = tape.windows[i, 0], tape.windows[i, 1], tape.windows[i, 2]
    open_below = math.isinf(tape.ends[i, 0])
    shift = problem.upper[stop - 1] - tape.ends[i, 1] if open_below else problem.lower[stop - 1] - tape.ends[i, 0]
    cell, below = 0, 0.0
    for k in range(len(SCORES)):
        share = 0.5 * math.erfc(-SCORES[k] / math.sqrt(2))
        while cell < width - 1 and below + tape.state[at + cell] < share:
            below, cell = below + tape.state[at + cell], cell + 1
        out[k] = shift + low + cell + ((share - below) / tape.state[at + cell] - 0.5 if width > 1 else 0.0)
