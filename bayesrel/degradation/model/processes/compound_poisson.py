"""The distribution of a sum of jumps: its probabilities on a grid, and the tail of a compound Poisson sum.

    P(S > d) = Σₙ Poisson(n; λ) P(J₁ + ... + Jₙ > d)

The terms come from convolutions by FFT. Where many jumps are expected, the saddlepoint approximation Φ(-r*) of
Barndorff-Nielsen (1986) replaces the sum.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, interpolate, special

from bayesrel.runtime.jit import njit

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_TABLED_JUMPS, _TABLE_CELLS, _CELLS_PER_JUMP = 32, 640, 10
_MANY_JUMPS = 8
"""If more jumps than this are expected, the table has too few rows, and the saddlepoint is as accurate."""
_ROOTS = np.linspace(0.05, 6, 240)
"""The saddlepoint is tabulated against the square root of the distance over the sum's mean."""
_TILTS = np.concatenate([-np.geomspace(40, 0.004, 50), np.linspace(0.004, 0.9, 80), np.geomspace(0.92, 8, 30)])
_EXPONENTIAL_NODES = np.exp(np.arange(-16, 5.6, 0.15))
_EXPONENTIAL_WEIGHTS = special.softmax(np.log(_EXPONENTIAL_NODES) - _EXPONENTIAL_NODES)
"""The trapezoidal rule in ln y, for integrating over a standard exponential variable y."""
_RECIPROCALS = 1 / np.arange(_TABLED_JUMPS).clip(1)


def discretise_jump(
    mean: float, cell: float, cells: int, logarithmic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probabilities of one jump by cell, and their derivatives with respect to ln `mean` and ln `cell`.

    The jump is Y, exponential with this mean, or ln(1 + Y) if `logarithmic`. A jump that lands between two cells is
    split between them in the proportion that keeps its mean.
    """
    distance = (np.arange(cells)[:, None] + (_NODES + 1) / 2) * cell
    growth = np.exp(np.minimum(distance, 50)) if logarithmic else 1.0
    exponent = (growth - 1 if logarithmic else distance) / mean
    survival = np.exp(-exponent)
    pmf, by_mean, by_cell = (
        -np.diff(values @ _WEIGHTS / 2, prepend=start)
        for values, start in ((survival, 1.0), (survival * exponent, 0.0), (-survival * growth * distance / mean, 0.0))
    )
    return pmf, by_mean, by_cell


def convolution_powers(pmf: np.ndarray, most: int) -> np.ndarray:
    """The distributions of the sums of 0 to `most` jumps. Shape (count, cell)."""
    cells = len(pmf)
    table = np.zeros((most + 1, cells))
    table[0, 0], table[1] = 1.0, pmf
    size, known = fft.next_fast_len(2 * cells, real=True), 1
    while known < most:
        more = min(known, most - known)
        spectra = np.fft.rfft(table[1 : known + 1], size)
        table[known + 1 : known + more + 1] = np.fft.irfft(spectra[:more] * spectra[-1], size)[:, :cells].clip(0)
        known += more
    return table


def pullback_convolution_powers(table: np.ndarray, d_table: np.ndarray) -> np.ndarray:
    """Convert a derivative with respect to that table to one with respect to a single jump's probabilities."""
    cells = table.shape[1]
    size = fft.next_fast_len(2 * cells, real=True)
    counts = np.arange(1, len(table))[:, None]
    spectrum = np.sum(counts * np.fft.rfft(d_table[1:], size) * np.fft.rfft(table[:-1], size).conj(), axis=0)
    return np.fft.irfft(spectrum, size)[:cells]


class TailTables(NamedTuple):
    """The tables for `exceedance_probability`. The first axis is the parameter set, or has length 1 if all agree."""

    cell: np.ndarray
    few: np.ndarray
    """The probability that so many jumps exceed a cell. Shape (set, cell, count)."""
    mean: np.ndarray
    """The mean of one jump."""
    many: np.ndarray
    """a and b such that the tail is Φ(-a√n - b/√n), where n jumps are expected. Shape (set, root, 2)."""


def tabulate_tails(means: np.ndarray, logarithmic: bool) -> TailTables:
    cells = (np.log1p(means) if logarithmic else means) / _CELLS_PER_JUMP
    if not logarithmic:  # in units of the mean, every set's tables are the same
        few, many = _few_jumps(1.0, 1 / _CELLS_PER_JUMP, False), _saddlepoints(_EXPONENTIAL_NODES)
        return TailTables(cells, few[None], np.array(means), many[None])
    sizes = np.log1p(means[:, None] * _EXPONENTIAL_NODES)
    few = np.array([_few_jumps(mean, cell, True) for mean, cell in zip(means, cells, strict=True)])
    return TailTables(
        cells,
        few,
        sizes @ _EXPONENTIAL_WEIGHTS,
        np.array([_saddlepoints(row / (row @ _EXPONENTIAL_WEIGHTS)) for row in sizes]),
    )


def _few_jumps(mean: float, cell: float, logarithmic: bool) -> np.ndarray:
    table = convolution_powers(discretise_jump(mean, cell, _TABLE_CELLS, logarithmic)[0], _TABLED_JUMPS - 1)
    tails = (1 - table.cumsum(1) + table / 2).clip(0, 1)
    tails[0], tails[1:, 0] = 0.0, 1.0
    return tails.T.astype(np.float32, order="C")


def _saddlepoints(sizes: np.ndarray) -> np.ndarray:
    """Tabulate a and b for jumps of mean 1, whose `sizes` are given at the exponential quadrature nodes."""
    tilted = _EXPONENTIAL_WEIGHTS * np.exp(np.minimum(_TILTS[:, None] * sizes, 600))
    ratio = tilted @ sizes
    usable = ratio < 4 * _ROOTS[-1] ** 2
    tilts, tilted, ratio = _TILTS[usable], tilted[usable], ratio[usable]
    signed_root = np.sign(tilts) * np.sqrt(2 * (tilts * ratio - tilted.sum(1) + 1))
    correction = np.log(tilts * np.sqrt(tilted @ sizes**2) / signed_root) / signed_root
    roots = np.sqrt(ratio)
    return interpolate.CubicSpline(roots, np.column_stack([signed_root, correction]))(_ROOTS.clip(roots[0], roots[-1]))


@njit(fastmath={"contract"})
def exceedance_probability(distances: np.ndarray, expected: np.ndarray, tails: TailTables) -> np.ndarray:
    """The probability that a Poisson number of jumps exceeds each distance. The first axis is the parameter set."""
    out = np.empty(distances.shape)
    for i in np.ndindex(distances.shape):
        table_index, count, place = min(i[0], len(tails.few) - 1), expected[i], distances[i] / tails.cell[i[0]]
        if place <= 0:
            out[i] = 1.0
        elif count > _MANY_JUMPS:
            root = math.sqrt(distances[i] / (count * tails.mean[i[0]]))
            out[i] = _saddlepoint_tail(tails.many[table_index], root, count)
        elif place >= _TABLE_CELLS - 1:
            out[i] = 0.0
        else:
            cell, total, probability = int(place), 0.0, math.exp(-count)
            below, above, fraction = tails.few[table_index, cell], tails.few[table_index, cell + 1], place - cell
            for n in range(1, _TABLED_JUMPS):
                probability *= count * _RECIPROCALS[n]
                total += probability * (below[n] + fraction * (above[n] - below[n]))
                if n > count and probability < 1e-10:
                    break
            out[i] = min(total, 1.0)
    return out


@njit(inline="always")
def _saddlepoint_tail(table: np.ndarray, root: float, count: float) -> float:
    if root >= _ROOTS[-1]:
        return 0.0
    place = max((root - _ROOTS[0]) / (_ROOTS[1] - _ROOTS[0]), 0.0)
    row = min(int(place), len(_ROOTS) - 2)
    fraction = place - row
    a = table[row, 0] * (1 - fraction) + table[row + 1, 0] * fraction
    b = table[row, 1] * (1 - fraction) + table[row + 1, 1] * fraction
    return 0.5 * math.erfc((a * math.sqrt(count) + b / math.sqrt(count)) / math.sqrt(2))
