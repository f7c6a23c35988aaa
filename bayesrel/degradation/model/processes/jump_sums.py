"""The sum of any number of jumps: as probabilities on a lattice, and as the chance of exceeding a distance."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, interpolate, special

from bayesrel.runtime.jit import njit

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_TABLED_JUMPS, _TABLE_CELLS, _CELLS_PER_JUMP = 32, 640, 10
_MANY = 8
"""With more jumps than this expected, the table's rows would not suffice, and the saddlepoint is as accurate."""
_ROOTS = np.linspace(0.05, 6, 240)
"""Square roots of the distance over its expectation."""
_TILTS = np.concatenate([-np.geomspace(40, 0.004, 50), np.linspace(0.004, 0.9, 80), np.geomspace(0.92, 8, 30)])
_EXPONENTIALS = np.exp(np.arange(-16, 5.6, 0.15))
_CHANCES = special.softmax(np.log(_EXPONENTIALS) - _EXPONENTIALS)
"""A rule for integrating over a standard exponential variable."""


def one_jump(mean: float, cell: float, cells: int, logarithmic: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The law of Y, exponential with this mean, or of ln(1 + Y); and its derivatives by ln `mean` and by ln `cell`.

    A jump that lands between two cells is shared between them in the proportion that keeps its mean.
    """
    distance = (np.arange(cells)[:, None] + (_NODES + 1) / 2) * cell
    growth = np.exp(np.minimum(distance, 50)) if logarithmic else 1.0
    exponent = (growth - 1 if logarithmic else distance) / mean
    beyond = np.exp(-exponent)
    law, by_mean, by_cell = (
        -np.diff(values @ _WEIGHTS / 2, prepend=start)
        for values, start in ((beyond, 1.0), (beyond * exponent, 0.0), (-beyond * growth * distance / mean, 0.0))
    )
    return law, by_mean, by_cell


def sums(law: np.ndarray, most: int) -> np.ndarray:
    """Row n is the law of the sum of n jumps, for n up to `most`."""
    cells = len(law)
    table = np.zeros((most + 1, cells))
    table[0, 0], table[1] = 1.0, law
    size, known = fft.next_fast_len(2 * cells, real=True), 1
    while known < most:
        more = min(known, most - known)
        spectra = np.fft.rfft(table[1 : known + 1], size)
        table[known + 1 : known + more + 1] = np.fft.irfft(spectra[:more] * spectra[-1], size)[:, :cells].clip(0)
        known += more
    return table


def pull_back(table: np.ndarray, d_table: np.ndarray) -> np.ndarray:
    """Turn a derivative by the table of `sums` into one by the law of a single jump."""
    cells = table.shape[1]
    size = fft.next_fast_len(2 * cells, real=True)
    counts = np.arange(1, len(table))[:, None]
    spectrum = np.sum(counts * np.fft.rfft(d_table[1:], size) * np.fft.rfft(table[:-1], size).conj(), axis=0)
    return np.fft.irfft(spectrum, size)[:cells]


class Tails(NamedTuple):
    """For each set of parameters."""

    cell: np.ndarray
    few: np.ndarray
    """By cell and number of jumps, the chance of exceeding the cell."""
    mean: np.ndarray
    """Of one jump."""
    many: np.ndarray
    """At each of `_ROOTS`, a and b such that the chance is Φ(-a√n - b/√n), with n jumps expected."""


def tabulate_tails(means: np.ndarray, logarithmic: bool) -> Tails:
    cells = (np.log1p(means) if logarithmic else means) / _CELLS_PER_JUMP
    if not logarithmic:  # in units of the mean, every set's tables are the same
        few, many = _few_jumps(1.0, 1 / _CELLS_PER_JUMP, False), _saddlepoints(_EXPONENTIALS)
        return Tails(cells, few[None], np.array(means), many[None])
    sizes = np.log1p(means[:, None] * _EXPONENTIALS)
    few = np.array([_few_jumps(mean, cell, True) for mean, cell in zip(means, cells, strict=True)])
    return Tails(cells, few, sizes @ _CHANCES, np.array([_saddlepoints(row / (row @ _CHANCES)) for row in sizes]))


def _few_jumps(mean: float, cell: float, logarithmic: bool) -> np.ndarray:
    table = sums(one_jump(mean, cell, _TABLE_CELLS, logarithmic)[0], _TABLED_JUMPS - 1)
    tails = (1 - table.cumsum(1) + table / 2).clip(0, 1)
    tails[0], tails[1:, 0] = 0.0, 1.0
    return tails.T.astype(np.float32, order="C")


def _saddlepoints(sizes: np.ndarray) -> np.ndarray:
    """Barndorff-Nielsen's approximation for a Poisson sum of jumps of mean 1, at each exponential tilt of their law."""
    tilted = _CHANCES * np.exp(np.minimum(_TILTS[:, None] * sizes, 600))
    ratio = tilted @ sizes
    usable = ratio < 4 * _ROOTS[-1] ** 2
    tilts, tilted, ratio = _TILTS[usable], tilted[usable], ratio[usable]
    signed_root = np.sign(tilts) * np.sqrt(2 * (tilts * ratio - tilted.sum(1) + 1))
    correction = np.log(tilts * np.sqrt(tilted @ sizes**2) / signed_root) / signed_root
    roots = np.sqrt(ratio)
    return interpolate.CubicSpline(roots, np.column_stack([signed_root, correction]))(_ROOTS.clip(roots[0], roots[-1]))


_RECIPROCALS = 1 / np.arange(_TABLED_JUMPS).clip(1)


@njit(fastmath={"contract"})
def exceeding(distances: np.ndarray, expected: np.ndarray, tails: Tails) -> np.ndarray:
    """The chance that a Poisson number of jumps exceeds each distance. The first axis is the set of parameters."""
    out = np.empty(distances.shape)
    for i in np.ndindex(distances.shape):
        own, count, place = min(i[0], len(tails.few) - 1), expected[i], distances[i] / tails.cell[i[0]]
        if place <= 0:
            out[i] = 1.0
        elif count > _MANY:
            root = math.sqrt(distances[i] / (count * tails.mean[i[0]]))
            out[i] = _tail_of_many(tails.many[own], root, count)
        elif place >= _TABLE_CELLS - 1:
            out[i] = 0.0
        else:
            cell, total, chance = int(place), 0.0, math.exp(-count)
            below, above, way = tails.few[own, cell], tails.few[own, cell + 1], place - cell
            for n in range(1, _TABLED_JUMPS):
                chance *= count * _RECIPROCALS[n]
                total += chance * (below[n] + way * (above[n] - below[n]))
                if n > count and chance < 1e-10:
                    break
            out[i] = min(total, 1.0)
    return out


@njit(inline="always")
def _tail_of_many(table: np.ndarray, root: float, count: float) -> float:
    if root >= _ROOTS[-1]:
        return 0.0
    place = max((root - _ROOTS[0]) / (_ROOTS[1] - _ROOTS[0]), 0.0)
    row = min(int(place), len(_ROOTS) - 2)
    way = place - row
    a, b = table[row, 0] * (1 - way) + table[row + 1, 0] * way, table[row, 1] * (1 - way) + table[row + 1, 1] * way
    return 0.5 * math.erfc((a * math.sqrt(count) + b / math.sqrt(count)) / math.sqrt(2))
