"""One step of the filter on cells that are fixed in the user's units, and so unevenly spaced on the working scale.

The state first creeps, and is shared between the two cells around where it lands. It then takes a Poisson number of
turns of a Markov chain (uniformisation), whose matrix is `noise.table`, followed by its transpose.
"""

import numpy as np

from bayesrel.degradation.filters.steps import FLOOR, Noise, poisson
from bayesrel.degradation.filters.vector import BLOCK, combine
from bayesrel.runtime.jit import njit


@njit(fastmath={"contract", "reassoc"}, _nrt=False)
def advance(
    noise: Noise,
    creep: float,
    amount: float,
    before: np.ndarray,
    start: int,
    out: np.ndarray,
    low: int,
    work: np.ndarray,
) -> tuple[int, int]:
    """Fill `out`, whose first cell is `low`, from `before`, whose first is `start`. Returns the turns that were mixed.

    `work` holds the Poisson chances in its first row, and the state after each turn in its second.
    """
    levels, cells, turns = noise.levels, noise.cells, work[1]
    span = low + len(out) - start
    stride = span + BLOCK
    turns[:span] = 0.0
    cell = start
    for i in range(min(len(before), span)):
        cell, share = _landing(levels, levels[start + i] + creep, cell)
        if cell - start < span:
            turns[cell - start] += before[i] * (1 - share)
            turns[cell - start + 1] += before[i] * share
    fewest, count = poisson(amount, noise.counts, work[0], 1e-6)
    for turn in range(1, fewest + count):
        for j in range(0, span, BLOCK):  # the matrix is triangular
            sources = min(j + BLOCK, span)
            combine(
                turns,
                turn * stride + j,
                1,
                turns,
                (turn - 1) * stride,
                sources,
                noise.table,
                start * (cells + 1) + j,
                cells,
            )
    combine(work[2], 0, len(out), work[0], 0, count, turns, fewest * stride + low - start, stride)
    for j in range(len(out)):
        out[j] = work[2, j] + FLOOR
    return fewest, count


@njit(fastmath={"contract", "reassoc"}, _nrt=False)
def pull_back(
    noise: Noise,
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
    """Fill `d_before`, and return the derivatives by `creep` and `amount`.

    `d_table` gains the derivative by the matrix and, in the place of its transpose, that by the cells' levels.
    """
    fewest, count = advance(noise, creep, amount, before, start, d_before[: len(d_out)], low, work)
    levels, cells, chances, turns, row, d_turns = noise.levels, noise.cells, work[0], work[1], work[2], work[3]
    skip, last, transpose = low - start, fewest + count - 1, cells * cells
    span = skip + len(d_out)
    stride = span + BLOCK
    d_amount = d_creep = 0.0
    for turn in range(last, -1, -1):
        at = turn * stride
        if turn == last:
            d_turns[at : at + span] = 0.0
        for i in range(0, span if turn < last else 0, BLOCK):
            corner = transpose + (start + i) * (cells + 1)
            combine(d_turns, at + i, 1, d_turns, at + stride + i, span - i, noise.table, corner, cells)
        if turn >= fewest:
            chance, total = chances[turn - fewest], 0.0
            state, d_state = turns[at + skip : at + span], d_turns[at + skip : at + span]
            for j in range(len(d_out)):
                total += d_out[j] * state[j]
                d_state[j] += chance * d_out[j]
            d_amount += total * chance * (turn / amount - 1) if amount > 0 else 0.0
    weights = work[4]
    for i in range(span):
        for turn in range(last):
            weights[turn] = turns[turn * stride + i]
        combine(row, 0, span - i, weights, 0, last, d_turns, stride + i, stride)
        d_row = d_table[(start + i) * (cells + 1) :]
        for j in range(span - i):
            d_row[j] += row[j]

    d_levels, cell = d_table[transpose:], start
    d_turns[span] = 0.0
    d_before[: len(before)] = 0.0
    for i in range(min(len(before), span)):
        cell, share = _landing(levels, levels[start + i] + creep, cell)
        if cell - start < span:
            below, above = d_turns[cell - start], d_turns[cell - start + 1]
            d_before[i] = below + share * (above - below)
            d_landing = before[i] * (above - below) / (levels[cell + 1] - levels[cell]) if share < 1 else 0.0
            d_creep += d_landing
            d_levels[start + i] += d_landing
            d_levels[cell] -= d_landing * (1 - share)
            d_levels[cell + 1] -= d_landing * share
    return d_creep, d_amount


@njit(inline="always")
def _landing(levels: np.ndarray, level: float, cell: int) -> tuple[int, float]:
    """The cell below a level, searching up from `cell`, and the share that goes to the one above."""
    cell = min(cell, len(levels) - 2)
    while cell < len(levels) - 2 and levels[cell + 1] <= level:
        cell += 1
    return cell, min((level - levels[cell]) / (levels[cell + 1] - levels[cell]), 1.0)
