"""The transition matrices of a chain of grades, tabulated against the logarithm of time.

Each matrix is the square of the one at half its time, so the whole table costs one product for each entry, and so does
its derivative. A matrix has a border of zeros: grade 1 is row 1, and a grade's neighbours can always be looked up.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.runtime.jit import njit

PER_DOUBLING = 24
PER_LOG = PER_DOUBLING / math.log(2)
_FIRST_DOUBLING, _LAST_DOUBLING = -20, 14
"""The table's ends, in mean stays of the briefest grade. The first is too short for two moves to matter."""


class Transitions(NamedTuple):
    matrices: np.ndarray
    shortest: float
    """The time of the first."""


def generator(worsening: np.ndarray, improving: np.ndarray) -> np.ndarray:
    """From the rates of moving from each grade to the next, and of moving back. Leading axes are kept."""
    grades = worsening.shape[-1] + 1
    matrix, lower = np.zeros((*worsening.shape[:-1], grades, grades)), np.arange(grades - 1)
    matrix[..., lower, lower + 1], matrix[..., lower + 1, lower] = worsening, improving
    return matrix - matrix.sum(-1, keepdims=True) * np.eye(grades)


def tabulate(rates: np.ndarray, longest: float) -> Transitions:
    """`rates` is a generator."""
    unit = 2.0 ** -math.ceil(math.log2(max(-rates.min(), 1e-300)))  # a power of two, so that the table's times stay put
    doublings = int(np.clip(math.log2(max(longest / unit, 1.0)) + 2, 1, _LAST_DOUBLING)) - _FIRST_DOUBLING
    shortest = unit * 2.0**_FIRST_DOUBLING
    matrices = np.zeros((doublings * PER_DOUBLING, len(rates) + 2, len(rates) + 2))
    matrices[:PER_DOUBLING, 1:-1, 1:-1] = np.eye(len(rates)) + _first_times(shortest) * rates
    for start in range(PER_DOUBLING, len(matrices), PER_DOUBLING):
        halves = matrices[start - PER_DOUBLING : start]
        np.matmul(halves, halves, out=matrices[start : start + PER_DOUBLING])
    return Transitions(matrices, shortest)


def pull_back(table: Transitions, d_matrices: np.ndarray) -> np.ndarray:
    """The derivative by the generator. `d_matrices` is used up."""
    for start in range(len(d_matrices) - PER_DOUBLING, 0, -PER_DOUBLING):
        halves, d_squares = table.matrices[start - PER_DOUBLING : start].mT, d_matrices[start : start + PER_DOUBLING]
        d_matrices[start - PER_DOUBLING : start] += d_squares @ halves + halves @ d_squares
    return np.sum(_first_times(table.shortest) * d_matrices[:PER_DOUBLING, 1:-1, 1:-1], axis=0)


def _first_times(shortest: float) -> np.ndarray:
    return shortest * np.exp2(np.arange(PER_DOUBLING) / PER_DOUBLING)[:, None, None]


@njit(inline="always")
def place(shortest: float, time: float) -> float:
    """Where a time falls in the table, counting in entries."""
    return math.log(max(time / shortest, 1e-9)) * PER_LOG


@njit(inline="always")
def between(position: float, entries: int) -> tuple[int, float]:
    """The entry below a position, and the way from it to the next."""
    position = min(max(position, 0.0), entries - 1.000001)
    entry = int(position)
    return entry, position - entry
