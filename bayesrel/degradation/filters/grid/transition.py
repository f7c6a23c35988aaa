"""The transition of the grid filter: the distribution of the move from one reading to the next.

A moving grid travels with the deterministic growth, so only the random increment moves probability between cells. The
increment is infinitely divisible, and `amount` is its parameter that is proportional to time: the variance in cells
squared, the expected number of jumps, or the gamma shape. Each process supplies two compiled functions, which the
filter calls by their addresses:

- `pmf(increment, amount, least, size, out, at, scratch)` sets `out[at + m]` to the probability of moving `least + m`
  cells, for each m below `size`.
- `pullback(increment, amount, least, probabilities, d_probabilities, d_table, scratch)` returns the derivatives with
  respect to `amount` and `increment.scale`, and adds that with respect to the table to `d_table`.

On a fixed grid the cells are unevenly spaced on the Lamperti scale, so the transition is not a convolution. The state
first creeps, and is split linearly between the two cells around where it lands. The jumps then form a Markov chain on
the cells with a one-step matrix P, which is advanced by uniformisation (Jensen 1953):

    p' = Σₙ Poisson(n; amount) p Pⁿ
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from bayesrel.degradation.filters.intrinsics import BLOCK, address_of, caller, matvec
from bayesrel.runtime.jit import inner, njit

FLOOR = 1e-13
"""The least probability of any possible move. It lies above the rounding noise of a table of jumps."""


class Increment(NamedTuple):
    """The constants of the increment's distribution, in cells."""

    monotone: bool
    """Whether the increment is never negative."""
    move_bound: tuple[float, float, float]
    """(a, b, c) such that a move almost never exceeds a * amount + b * √amount + c cells."""
    scale: float = 0.0
    """The noise scale."""
    table: np.ndarray = np.zeros(BLOCK)
    """A flattened table with `BLOCK` spare cells at its end. On a fixed grid it holds P and then its transpose."""
    counts: int = 0
    cells: int = 0
    """The table's height and width. On a fixed grid, the most steps of the chain and the number of cells."""
    levels: np.ndarray = np.zeros(0)
    """On a fixed grid, each cell's level. Otherwise empty."""


_INCREMENT, _REAL = typeof(Increment(True, (0.0, 0.0, 0.0))), types.float64
_WHOLE, _ARRAY = types.int64, types.float64[::1]
_PMF = types.void(_INCREMENT, _REAL, _WHOLE, _WHOLE, _ARRAY, _WHOLE, _ARRAY)
_PULLBACK = types.UniTuple(_REAL, 2)(_INCREMENT, _REAL, _WHOLE, _ARRAY, _ARRAY, _ARRAY, _ARRAY)
call_pmf, call_pullback = caller(_PMF), caller(_PULLBACK)


def kernel_addresses(pmf: Any, pullback: Any) -> tuple[int, int]:
    """Those of a process's two compiled functions."""
    return address_of(pmf, _PMF), address_of(pullback, _PULLBACK)


@njit(_nrt=False)
def move_bound(increment: Increment, amount: float) -> float:
    return increment.move_bound[0] * amount + increment.move_bound[1] * math.sqrt(amount) + increment.move_bound[2]


@njit()
def max_jumps(expected: float) -> int:
    """A count that a Poisson variable with this mean almost never exceeds."""
    return int(min(expected + 6.5 * math.sqrt(expected) + 7, 1e9))


@njit(_nrt=False)
def poisson_pmf(expected: float, limit: int, out: np.ndarray, least_probability: float) -> tuple[int, int]:
    """Write the Poisson probabilities that are not negligible to `out`. Returns the first count, and their number."""
    fewest = max(int(min(expected - 6.5 * math.sqrt(expected), limit - 1)), 0)
    count = min(max_jumps(expected) + 1, limit) - fewest
    probability = math.exp(fewest * math.log(expected) - expected - math.lgamma(fewest + 1) if fewest else -expected)
    for n in range(count):
        if probability < least_probability and n > expected + 2:
            return fewest, n
        out[n] = probability
        probability *= expected / (fewest + n + 1)
    return fewest, count


@inner(fastmath={"contract", "reassoc"}, _nrt=False)
def fixed_grid_step(
    increment: Increment,
    creep: float,
    amount: float,
    before: np.ndarray,
    start: int,
    out: np.ndarray,
    low: int,
    work: np.ndarray,
) -> tuple[int, int]:
    """Predict `out`, whose first cell is `low`, from `before`, whose first cell is `start`.

    It leaves the Poisson probabilities in `work[0]` and the iterates p Pⁿ in `work[1]`, and returns the first n that
    was summed and the number of terms.
    """
    levels, cells, iterates = increment.levels, increment.cells, work[1]
    span = low + len(out) - start
    stride = span + BLOCK
    iterates[:span] = 0.0
    cell = start
    for i in range(min(len(before), span)):
        cell, share = _locate(levels, levels[start + i] + creep, cell)
        if cell - start < span:
            iterates[cell - start] += before[i] * (1 - share)
            iterates[cell - start + 1] += before[i] * share
    fewest, count = poisson_pmf(amount, increment.counts, work[0], 1e-6)
    for n in range(1, fewest + count):
        for j in range(0, span, BLOCK):  # the matrix is triangular
            sources, corner = min(j + BLOCK, span), start * (cells + 1) + j
            matvec(iterates, n * stride + j, 1, iterates, (n - 1) * stride, sources, increment.table, corner, cells)
    matvec(work[2], 0, len(out), work[0], 0, count, iterates, fewest * stride + low - start, stride)
    for j in range(len(out)):
        out[j] = work[2, j] + FLOOR
    return fewest, count


@inner(fastmath={"contract", "reassoc"}, _nrt=False)
def pullback_fixed_grid_step(
    increment: Increment,
    creep: float,
    amount: float,
    before: np.ndarray,
    start: int,
    d_out: np.ndarray,
    low: int,
    d_before: np.ndarray,
    d_table: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """Fill `d_before`, and return the derivatives with respect to `creep` and `amount`.

    It adds the derivative with respect to P to `d_table`, and that with respect to the cells' levels where
    `increment.table` holds the transpose.
    """
    fewest, count = fixed_grid_step(increment, creep, amount, before, start, d_before[: len(d_out)], low, work)
    levels, cells, probabilities = increment.levels, increment.cells, work[0]
    iterates, row, d_iterates = work[1], work[2], work[3]
    skip, last, transpose = low - start, fewest + count - 1, cells * cells
    span = skip + len(d_out)
    stride = span + BLOCK
    d_amount = d_creep = 0.0
    for n in range(last, -1, -1):
        at = n * stride
        if n == last:
            d_iterates[at : at + span] = 0.0
        for i in range(0, span if n < last else 0, BLOCK):
            corner = transpose + (start + i) * (cells + 1)
            matvec(d_iterates, at + i, 1, d_iterates, at + stride + i, span - i, increment.table, corner, cells)
        if n >= fewest:
            probability, total = probabilities[n - fewest], 0.0
            state, d_state = iterates[at + skip : at + span], d_iterates[at + skip : at + span]
            for j in range(len(d_out)):
                total += d_out[j] * state[j]
                d_state[j] += probability * d_out[j]
            d_amount += total * probability * (n / amount - 1) if amount > 0 else 0.0
    weights = work[4]
    for i in range(span):
        for n in range(last):
            weights[n] = iterates[n * stride + i]
        matvec(row, 0, span - i, weights, 0, last, d_iterates, stride + i, stride)
        d_row = d_table[(start + i) * (cells + 1) :]
        for j in range(span - i):
            d_row[j] += row[j]

    d_levels, cell = d_table[transpose:], start
    d_iterates[span] = 0.0
    d_before[: len(before)] = 0.0
    for i in range(min(len(before), span)):
        cell, share = _locate(levels, levels[start + i] + creep, cell)
        if cell - start < span:
            below, above = d_iterates[cell - start], d_iterates[cell - start + 1]
            d_before[i] = below + share * (above - below)
            d_landing = before[i] * (above - below) / (levels[cell + 1] - levels[cell]) if share < 1 else 0.0
            d_creep += d_landing
            d_levels[start + i] += d_landing
            d_levels[cell] -= d_landing * (1 - share)
            d_levels[cell + 1] -= d_landing * share
    return d_creep, d_amount


@njit(inline="always")
def _locate(levels: np.ndarray, level: float, cell: int) -> tuple[int, float]:
    """The cell below a level, searching upwards from `cell`, and the share of probability for the cell above."""
    cell = min(cell, len(levels) - 2)
    while cell < len(levels) - 2 and levels[cell + 1] <= level:
        cell += 1
    return cell, min((level - levels[cell]) / (levels[cell + 1] - levels[cell]), 1.0)
