"""The forward and backward passes over a chain of grades, for each asset at each of a few rates.

After any reading the true grade is one of three, so a step takes nine entries of a transition matrix. The inner
functions allocate nothing and count no references, which would otherwise take most of their time.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.degradation.filters.paths import NEXT, ORIGIN, Paths
from bayesrel.degradation.filters.transitions import PER_LOG, Transitions, between, place
from bayesrel.runtime.jit import njit

_LEAST = 1e-60
"""Keeps an impossible reading from making the whole likelihood zero."""


class Problem(NamedTuple):
    paths: Paths
    grade: np.ndarray
    shares: np.ndarray
    elapsed: np.ndarray
    pace: np.ndarray
    misgrading: float
    slips: np.ndarray
    """Empty; or, in place of `misgrading`, each row's chance of being graded too bad, and below it of too good."""
    table: Transitions
    offsets: np.ndarray
    """How far along the table each node moves a step."""


class _Tape(NamedTuple):
    """For each row of one asset."""

    position: np.ndarray
    """Its step's place in the table, before a node moves it."""
    ahead: np.ndarray
    state: np.ndarray
    """The chances of the three grades around its reading, before and after it is seen."""
    chance: np.ndarray
    """Of its reading, given those before."""


@njit(inline="always")
def _seen(slips: np.ndarray, misgrading: float, row: int, grade: int, grades: int) -> tuple[float, float, float]:
    """The chance of a row's reading if the true grade is one better, the same, or one worse."""
    too_bad = too_good = misgrading / 2
    if slips.shape[1]:
        too_bad, too_good = slips[0, row], slips[1, row]
    return too_bad, 1 - too_bad * (grade < grades) - too_good * (grade > 1), too_good


@njit(_nrt=False)
def _before_first(problem: Problem, row: int) -> tuple[float, float, float]:
    """The chances of the three grades around one that starts a path, before it is read."""
    if problem.paths.kind[row] == ORIGIN:
        return 0.0, 1.0, 0.0
    grade = problem.grade[row]
    return problem.shares[grade - 1], problem.shares[grade], problem.shares[grade + 1]


def forward(problem: Problem, assets: np.ndarray, chances: np.ndarray, log_scale: np.ndarray, last: np.ndarray) -> None:
    """Unless `last` is empty, fill it with the weights of the three grades around each asset's last, at each node."""
    flat, state = problem.table.matrices.ravel(), np.empty((4, len(problem.offsets)))
    _forward(problem, flat, assets, chances, log_scale, last, state)


@njit(fastmath={"contract", "reassoc"}, _nrt=False)
def _forward(
    problem: Problem,
    flat: np.ndarray,
    assets: np.ndarray,
    chances: np.ndarray,
    log_scale: np.ndarray,
    last: np.ndarray,
    state: np.ndarray,
) -> None:
    first, nodes = problem.paths.first, len(problem.offsets)
    entries, size = problem.table.matrices.shape[:2]
    down, along, one, two = np.uint64(size), np.uint64(size * size), np.uint64(1), np.uint64(2)
    below, at, above, total = state[0], state[1], state[2], state[3]
    for index in range(len(assets)):
        asset, log_scale[index] = assets[index], 0.0
        for node in range(nodes):
            total[node] = 1.0
        for row in range(first[asset], first[asset + 1]):
            too_bad, right, too_good = _seen(problem.slips, problem.misgrading, row, problem.grade[row], size - 2)
            if problem.paths.kind[row] != NEXT:  # the likelihood is conditional on this reading
                low, middle, high = _before_first(problem, row)
                low, middle, high = low * too_bad, middle * right, high * too_good
                for node in range(nodes):
                    unit = total[node] / (low + middle + high)
                    below[node], at[node], above[node] = low * unit, middle * unit, high * unit
                continue
            corner = (problem.grade[row - 1] - 1) * size + problem.grade[row] - 1
            position, largest = place(problem.table.shortest, problem.elapsed[row] * problem.pace[asset]), 0.0
            for node in range(nodes):
                entry, way = between(position + problem.offsets[node], entries)
                cell = np.uint64(entry * size * size + corner)  # unsigned, which spares a test for negative indices
                low, middle, high = 0.0, _LEAST * total[node], 0.0
                for source in range(3):
                    near, far = state[source, node] * (1 - way), state[source, node] * way
                    low += near * flat[cell] + far * flat[cell + along]
                    middle += near * flat[cell + one] + far * flat[cell + along + one]
                    high += near * flat[cell + two] + far * flat[cell + along + two]
                    cell += down
                below[node], at[node], above[node] = low * too_bad, middle * right, high * too_good
                total[node] = low * too_bad + middle * right + high * too_good
                largest = max(largest, total[node])
            if largest < 1e-100:
                log_scale[index] += math.log(largest)
                for node in range(nodes):
                    for entry in range(4):
                        state[entry, node] /= largest
        for node in range(nodes):
            chances[index, node] = total[node]
            if len(last):
                last[index, 0, node], last[index, 1, node], last[index, 2, node] = below[node], at[node], above[node]


class _Gradient(NamedTuple):
    elapsed: np.ndarray
    pace: np.ndarray
    slips: np.ndarray
    matrices: np.ndarray
    nodes: np.ndarray


def backward(
    problem: Problem,
    assets: np.ndarray,
    weights: np.ndarray,
    d_elapsed: np.ndarray,
    d_pace: np.ndarray,
    d_slips: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The derivatives of the weighted log likelihoods: by the matrices, by each node's departure, and by misgrading."""
    rows = np.max(problem.paths.first[assets + 1] - problem.paths.first[assets])
    tape = _Tape(np.empty(rows), np.empty((rows, 3)), np.empty((rows, 3)), np.empty(rows))
    d_matrices, d_nodes = np.zeros(problem.table.matrices.shape), np.zeros(len(problem.offsets))
    gradient = _Gradient(d_elapsed, d_pace, d_slips, d_matrices, d_nodes)
    d_misgrading = _backward(problem, assets, weights, tape, gradient, np.empty(3))
    return d_matrices, d_nodes, d_misgrading


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _record(problem: Problem, start: int, count: int, offset: float, tape: _Tape) -> None:
    """The forward pass of one asset at one node, keeping every step."""
    matrices, ahead, state = problem.table.matrices, tape.ahead, tape.state
    for i in range(count):
        grade = problem.grade[start + i]
        if problem.paths.kind[start + i] != NEXT:
            ahead[i, 0], ahead[i, 1], ahead[i, 2] = _before_first(problem, start + i)
        else:
            entry, way = between(tape.position[i] + offset, len(matrices))
            for b in range(3):
                total, target = _LEAST * (b == 1), np.uint64(grade - 1 + b)
                for a in range(3):
                    source = np.uint64(problem.grade[start + i - 1] - 1 + a)
                    near, far = matrices[entry, source, target], matrices[entry + 1, source, target]
                    total += state[i - 1, a] * (near + way * (far - near))
                ahead[i, b] = total
        seen = _seen(problem.slips, problem.misgrading, start + i, grade, len(problem.shares) - 2)
        tape.chance[i] = chance = ahead[i, 0] * seen[0] + ahead[i, 1] * seen[1] + ahead[i, 2] * seen[2]
        for b in range(3):
            state[i, b] = ahead[i, b] * seen[b] / chance


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _backward(
    problem: Problem, assets: np.ndarray, weights: np.ndarray, tape: _Tape, gradient: _Gradient, d_state: np.ndarray
) -> float:
    """Each `d_x` is a derivative by x."""
    first, kind, grade, matrices = problem.paths.first, problem.paths.kind, problem.grade, problem.table.matrices
    grades, d_misgrading = len(problem.shares) - 2, 0.0
    for index in range(len(assets)):
        asset = assets[index]
        start, count = first[asset], first[asset + 1] - first[asset]
        for i in range(count):
            tape.position[i] = place(problem.table.shortest, problem.elapsed[start + i] * problem.pace[asset])
        for node in range(len(problem.offsets)):
            weight, offset = weights[index, node], problem.offsets[node]
            if abs(weight) < 1e-9:
                continue
            _record(problem, start, count, offset, tape)
            d_state[0] = d_state[1] = d_state[2] = weight
            for i in range(count - 1, -1, -1):
                row, unit, given = start + i, 1 / tape.chance[i], weight * (kind[start + i] != NEXT)
                low, middle, high = (
                    (d_state[0] - given) * unit,
                    (d_state[1] - given) * unit,
                    (d_state[2] - given) * unit,
                )
                d_too_bad = low * tape.ahead[i, 0] - middle * tape.ahead[i, 1] * (grade[row] < grades)
                d_too_good = high * tape.ahead[i, 2] - middle * tape.ahead[i, 1] * (grade[row] > 1)
                if problem.slips.shape[1]:
                    gradient.slips[0, row] += d_too_bad
                    gradient.slips[1, row] += d_too_good
                else:
                    d_misgrading += (d_too_bad + d_too_good) / 2
                if kind[row] != NEXT:
                    d_state[0] = d_state[1] = d_state[2] = weight
                    continue
                too_bad, right, too_good = _seen(problem.slips, problem.misgrading, row, grade[row], grades)
                d_ahead, d_position = (low * too_bad, middle * right, high * too_good), 0.0
                entry, way = between(tape.position[i] + offset, len(matrices))
                for a in range(3):
                    source, total = np.uint64(grade[row - 1] - 1 + a), d_ahead[1] * _LEAST
                    for b in range(3):
                        target, share = np.uint64(grade[row] - 1 + b), tape.state[i - 1, a] * d_ahead[b]
                        near, far = matrices[entry, source, target], matrices[entry + 1, source, target]
                        total += d_ahead[b] * (near + way * (far - near))
                        gradient.matrices[entry, source, target] += share * (1 - way)
                        gradient.matrices[entry + 1, source, target] += share * way
                        d_position += share * (far - near)
                    d_state[a] = total
                if 0 < tape.position[i] + offset < len(matrices) - 1:
                    gradient.elapsed[row] += d_position * PER_LOG / problem.elapsed[row]
                    gradient.pace[asset] += d_position * PER_LOG / problem.pace[asset]
                    gradient.nodes[node] += d_position * PER_LOG
    return d_misgrading
