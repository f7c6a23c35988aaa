"""Sparse Cholesky factorisation, K = L Lᵀ, in 3 × 3 blocks.

The symbolic analysis is done once for a mesh, and the numerical factorisation at every iteration. SciPy has no sparse
Cholesky factorisation, and its LU repeats the analysis at each call. Blocks are stored by rows, in an array of shape
(block, 9).
"""

from typing import NamedTuple

import numpy as np

from bayesrel.slope.jit import compiled, inlined


class Pattern(NamedTuple):
    """The blocks of L in compressed sparse columns, with each column's diagonal block first."""

    starts: np.ndarray
    rows: np.ndarray
    targets: np.ndarray
    """The block that each product of two blocks of a column updates, in the order that `factorise` meets them."""


def analyse(count: int, pairs: np.ndarray) -> tuple[np.ndarray, Pattern, dict[tuple[int, int], int]]:
    """Order `count` elements, linked in these pairs, by minimum degree.

    Returns each element's new number, the pattern, and the index of each block by its row and column.
    """
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for first, second in pairs.tolist():
        neighbours[first].add(second)
        neighbours[second].add(first)
    degrees, order = np.array([len(linked) for linked in neighbours], float), []
    for _ in range(count):
        order.append(pivot := int(degrees.argmin()))
        degrees[pivot] = np.inf
        for other in neighbours[pivot]:
            neighbours[other] = (neighbours[other] | neighbours[pivot]) - {other, pivot}
            degrees[other] = len(neighbours[other])
    numbers = np.argsort(order)
    columns = [[column, *sorted(numbers[list(neighbours[pivot])].tolist())] for column, pivot in enumerate(order)]
    indices = {block: index for index, block in enumerate((row, rows[0]) for rows in columns for row in rows)}
    targets = [indices[row, other] for rows in columns for i, row in enumerate(rows[1:]) for other in rows[1 : i + 2]]
    starts = np.cumsum([0, *map(len, columns)])
    pattern = Pattern(*(np.array(part, np.uint32) for part in (starts, np.concatenate(columns), targets)))
    return numbers, pattern, indices


@compiled
def factorise(pattern: Pattern, blocks: np.ndarray) -> None:
    """Replace K by L in place. The diagonal entries of L are stored as their reciprocals."""
    product = 0
    for column in range(len(pattern.starts) - 1):
        first, last = pattern.starts[column], pattern.starts[column + 1]
        d = blocks[first]
        d[0] = _inverse_pivot(d[0], 0.0)
        d[3], d[6] = d[3] * d[0], d[6] * d[0]
        d[4] = _inverse_pivot(d[4], d[3] ** 2)
        d[7] = (d[7] - d[6] * d[3]) * d[4]
        d[8] = _inverse_pivot(d[8], d[6] ** 2 + d[7] ** 2)
        for i in range(first + 1, last):
            for r in range(0, 9, 3):
                blocks[i, r] *= d[0]
                blocks[i, r + 1] = (blocks[i, r + 1] - blocks[i, r] * d[3]) * d[4]
                blocks[i, r + 2] = (blocks[i, r + 2] - blocks[i, r] * d[6] - blocks[i, r + 1] * d[7]) * d[8]
            a = _entries(blocks, i)
            for j in range(first + 1, i + 1):
                b, target = _entries(blocks, j), pattern.targets[product]
                product += 1
                for r in range(3):
                    for c in range(3):
                        blocks[target, 3 * r + c] -= (
                            a[3 * r] * b[3 * c] + a[3 * r + 1] * b[3 * c + 1] + a[3 * r + 2] * b[3 * c + 2]
                        )


@inlined
def _entries(blocks: np.ndarray, i: int) -> tuple[float, ...]:
    """One block as a tuple, which stays in registers."""
    k = np.uint32(i)
    return (
        blocks[k, 0],
        blocks[k, 1],
        blocks[k, 2],
        blocks[k, 3],
        blocks[k, 4],
        blocks[k, 5],
        blocks[k, 6],
        blocks[k, 7],
        blocks[k, 8],
    )


@inlined
def _inverse_pivot(entry: float, subtracted: float) -> float:
    """A pivot that is lost in rounding gives zero, which fixes its degree of freedom for this iteration."""
    return 1 / np.sqrt(entry - subtracted) if entry - subtracted > 1e-15 * abs(entry) + 1e-300 else 0.0


@compiled
def solve(pattern: Pattern, blocks: np.ndarray, vector: np.ndarray) -> None:
    """Solve L Lᵀ x = b in place, by forward and back substitution. `vector` has shape (element, 3)."""
    for column in range(len(vector)):
        d = _entries(blocks, pattern.starts[column])
        u = vector[column, 0] * d[0]
        v = (vector[column, 1] - d[3] * u) * d[4]
        w = (vector[column, 2] - d[6] * u - d[7] * v) * d[8]
        vector[column, 0], vector[column, 1], vector[column, 2] = u, v, w
        for i in range(pattern.starts[column] + 1, pattern.starts[column + 1]):
            b, row = _entries(blocks, i), pattern.rows[i]
            for r in range(3):
                vector[row, r] -= b[3 * r] * u + b[3 * r + 1] * v + b[3 * r + 2] * w
    for column in range(len(vector) - 1, -1, -1):
        u, v, w = vector[column, 0], vector[column, 1], vector[column, 2]
        for i in range(pattern.starts[column] + 1, pattern.starts[column + 1]):
            b, row = _entries(blocks, i), pattern.rows[i]
            x, y, z = vector[row, 0], vector[row, 1], vector[row, 2]
            u = u - b[0] * x - b[3] * y - b[6] * z
            v = v - b[1] * x - b[4] * y - b[7] * z
            w = w - b[2] * x - b[5] * y - b[8] * z
        d = _entries(blocks, pattern.starts[column])
        w *= d[8]
        v = (v - d[7] * w) * d[4]
        vector[column, 0], vector[column, 1], vector[column, 2] = (u - d[3] * v - d[6] * w) * d[0], v, w
