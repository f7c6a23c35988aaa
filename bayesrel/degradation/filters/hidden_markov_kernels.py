"""The compiled forward and backward passes of the hidden Markov filter, and its table of transition matrices.

The matrices exp(Qt) are tabulated against ln t by repeated squaring, and interpolated linearly. Each has a border of
zeros, so that grade 1 is row 1 and a grade's neighbours can always be looked up.

After any reading the true grade is one of three, so a step needs only nine entries of a matrix. The inner functions
allocate nothing and count no references, which would otherwise take most of their time.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.degradation.filters.base import AS_NEW, NEXT_READING, Paths
from bayesrel.runtime.jit import njit

PER_DOUBLING = 24
PER_LOG = PER_DOUBLING / math.log(2)
_FIRST_DOUBLING, _LAST_DOUBLING = -20, 14
"""The table's ends, as powers of two times the shortest mean stay. At the first, exp(Qt) is taken as I + Qt."""
_FLOOR = 1e-60
"""The least probability of a reading, which keeps an impossible one from making the whole likelihood zero."""


class TransitionTable(NamedTuple):
    matrices: np.ndarray
    """exp(Qt) at `PER_DOUBLING` times for each doubling of t. Shape (time, grade + 2, grade + 2)."""
    shortest: float
    """The time of the first matrix."""


def generator_matrix(worsening: np.ndarray, improving: np.ndarray) -> np.ndarray:
    """The generator Q of a birth-death chain, from its rates up and down. Shape (..., grade, grade)."""
    grades = worsening.shape[-1] + 1
    matrix, lower = np.zeros((*worsening.shape[:-1], grades, grades)), np.arange(grades - 1)
    matrix[..., lower, lower + 1], matrix[..., lower + 1, lower] = worsening, improving
    return matrix - matrix.sum(-1, keepdims=True) * np.eye(grades)


def tabulate_transitions(generator: np.ndarray, longest: float) -> TransitionTable:
    """Tabulate exp(Qt) up to the time `longest`. Each matrix is the square of the one at half its time."""
    unit = 2.0 ** -math.ceil(math.log2(max(-generator.min(), 1e-300)))  # a power of two, which keeps the times fixed
    doublings = int(np.clip(math.log2(max(longest / unit, 1.0)) + 2, 1, _LAST_DOUBLING)) - _FIRST_DOUBLING
    shortest = unit * 2.0**_FIRST_DOUBLING
    matrices = np.zeros((doublings * PER_DOUBLING, len(generator) + 2, len(generator) + 2))
    matrices[:PER_DOUBLING, 1:-1, 1:-1] = np.eye(len(generator)) + _first_times(shortest) * generator
    for start in range(PER_DOUBLING, len(matrices), PER_DOUBLING):
        halves = matrices[start - PER_DOUBLING : start]
        np.matmul(halves, halves, out=matrices[start : start + PER_DOUBLING])
    return TransitionTable(matrices, shortest)


def pullback_transitions(table: TransitionTable, d_matrices: np.ndarray) -> np.ndarray:
    """The derivative with respect to the generator. It overwrites `d_matrices`."""
    for start in range(len(d_matrices) - PER_DOUBLING, 0, -PER_DOUBLING):
        halves, d_squares = table.matrices[start - PER_DOUBLING : start].mT, d_matrices[start : start + PER_DOUBLING]
        d_matrices[start - PER_DOUBLING : start] += d_squares @ halves + halves @ d_squares
    return np.sum(_first_times(table.shortest) * d_matrices[:PER_DOUBLING, 1:-1, 1:-1], axis=0)


def _first_times(shortest: float) -> np.ndarray:
    return shortest * np.exp2(np.arange(PER_DOUBLING) / PER_DOUBLING)[:, None, None]


@njit(inline="always")
def table_position(shortest: float, time: float) -> float:
    """The position of a time in the table, counted in entries."""
    return math.log(max(time / shortest, 1e-9)) * PER_LOG


@njit(inline="always")
def split_position(position: float, entries: int) -> tuple[int, float]:
    """The entry below a position, and the fraction of the way to the next."""
    position = min(max(position, 0.0), entries - 1.000001)
    entry = int(position)
    return entry, position - entry


class ChainProblem(NamedTuple):
    """The arguments of the passes. See `HiddenMarkovFilter` and `FilterInputs` for those of the same names."""

    paths: Paths
    grade: np.ndarray
    initial: np.ndarray
    elapsed: np.ndarray
    intensity: np.ndarray
    misgrading: float
    errors: np.ndarray
    """If inspectors differ, the probabilities of recording a worse and a better grade, which replace `misgrading`.
    Shape (2, row), or (2, 0)."""
    table: TransitionTable
    offsets: np.ndarray
    """How far each quadrature node's random effect shifts a position in the table."""


class _Tape(NamedTuple):
    """What the forward pass keeps of each row of one asset."""

    position: np.ndarray
    """The position of the row's elapsed time in the table, before any node's offset."""
    predicted: np.ndarray
    state: np.ndarray
    """The probabilities of the three grades around the reading, before and after it is seen. Shape (row, 3)."""
    probability: np.ndarray
    """The probability of the reading, conditional on those before."""


@njit(inline="always")
def _emission(errors: np.ndarray, misgrading: float, row: int, grade: int, grades: int) -> tuple[float, float, float]:
    """The probability of a row's reading if the true grade is one better, the same, or one worse."""
    p_worse = p_better = misgrading / 2
    if errors.shape[1]:
        p_worse, p_better = errors[0, row], errors[1, row]
    return p_worse, 1 - p_worse * (grade < grades) - p_better * (grade > 1), p_better


@njit(_nrt=False)
def _prior(problem: ChainProblem, row: int) -> tuple[float, float, float]:
    """The prior probabilities of the three grades around a reading that starts a path."""
    if problem.paths.kind[row] == AS_NEW:
        return 0.0, 1.0, 0.0
    grade = problem.grade[row]
    return problem.initial[grade - 1], problem.initial[grade], problem.initial[grade + 1]


def forward_pass(
    problem: ChainProblem, assets: np.ndarray, probabilities: np.ndarray, log_scale: np.ndarray, last: np.ndarray
) -> None:
    """Run the forward algorithm for these assets at every node.

    It fills `probabilities`, of shape (asset, node), with the likelihoods divided by exp(`log_scale`). Unless `last` is
    empty, it fills that with the weights of the three grades around the last reading, of shape (asset, 3, node).
    """
    flat, state = problem.table.matrices.ravel(), np.empty((4, len(problem.offsets)))
    _forward(problem, flat, assets, probabilities, log_scale, last, state)


@njit(fastmath={"contract", "reassoc"}, _nrt=False)
def _forward(
    problem: ChainProblem,
    flat: np.ndarray,
    assets: np.ndarray,
    probabilities: np.ndarray,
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
            p_worse, p_right, p_better = _emission(
                problem.errors, problem.misgrading, row, problem.grade[row], size - 2
            )
            if problem.paths.kind[row] != NEXT_READING:  # the likelihood is conditional on this reading
                low, middle, high = _prior(problem, row)
                low, middle, high = low * p_worse, middle * p_right, high * p_better
                for node in range(nodes):
                    unit = total[node] / (low + middle + high)
                    below[node], at[node], above[node] = low * unit, middle * unit, high * unit
                continue
            corner = (problem.grade[row - 1] - 1) * size + problem.grade[row] - 1
            position = table_position(problem.table.shortest, problem.elapsed[row] * problem.intensity[asset])
            largest = 0.0
            for node in range(nodes):
                entry, fraction = split_position(position + problem.offsets[node], entries)
                cell = np.uint64(entry * size * size + corner)  # unsigned indices are faster
                low, middle, high = 0.0, _FLOOR * total[node], 0.0
                for source in range(3):
                    near, far = state[source, node] * (1 - fraction), state[source, node] * fraction
                    low += near * flat[cell] + far * flat[cell + along]
                    middle += near * flat[cell + one] + far * flat[cell + along + one]
                    high += near * flat[cell + two] + far * flat[cell + along + two]
                    cell += down
                below[node], at[node], above[node] = low * p_worse, middle * p_right, high * p_better
                total[node] = low * p_worse + middle * p_right + high * p_better
                largest = max(largest, total[node])
            if largest < 1e-100:
                log_scale[index] += math.log(largest)
                for node in range(nodes):
                    for entry in range(4):
                        state[entry, node] /= largest
        for node in range(nodes):
            probabilities[index, node] = total[node]
            if len(last):
                last[index, 0, node], last[index, 1, node], last[index, 2, node] = below[node], at[node], above[node]


class _Gradient(NamedTuple):
    elapsed: np.ndarray
    intensity: np.ndarray
    errors: np.ndarray
    matrices: np.ndarray
    nodes: np.ndarray


def backward_pass(
    problem: ChainProblem,
    assets: np.ndarray,
    weights: np.ndarray,
    d_elapsed: np.ndarray,
    d_intensity: np.ndarray,
    d_errors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Differentiate the sum of the log likelihoods, with `weights` of shape (asset, node).

    It adds to the three arrays that it is given. It returns the derivatives with respect to the matrices, each node's
    random effect, and `misgrading`.
    """
    rows = np.max(problem.paths.first[assets + 1] - problem.paths.first[assets])
    tape = _Tape(np.empty(rows), np.empty((rows, 3)), np.empty((rows, 3)), np.empty(rows))
    d_matrices, d_nodes = np.zeros(problem.table.matrices.shape), np.zeros(len(problem.offsets))
    gradient = _Gradient(d_elapsed, d_intensity, d_errors, d_matrices, d_nodes)
    d_misgrading = _backward(problem, assets, weights, tape, gradient, np.empty(3))
    return d_matrices, d_nodes, d_misgrading


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _forward_with_tape(problem: ChainProblem, start: int, count: int, offset: float, tape: _Tape) -> None:
    """The forward pass of one asset at one node, keeping every step."""
    matrices, predicted, state = problem.table.matrices, tape.predicted, tape.state
    for i in range(count):
        grade = problem.grade[start + i]
        if problem.paths.kind[start + i] != NEXT_READING:
            predicted[i, 0], predicted[i, 1], predicted[i, 2] = _prior(problem, start + i)
        else:
            entry, fraction = split_position(tape.position[i] + offset, len(matrices))
            for b in range(3):
                total, target = _FLOOR * (b == 1), np.uint64(grade - 1 + b)
                for a in range(3):
                    source = np.uint64(problem.grade[start + i - 1] - 1 + a)
                    near, far = matrices[entry, source, target], matrices[entry + 1, source, target]
                    total += state[i - 1, a] * (near + fraction * (far - near))
                predicted[i, b] = total
        emission = _emission(problem.errors, problem.misgrading, start + i, grade, len(problem.initial) - 2)
        tape.probability[i] = probability = (
            predicted[i, 0] * emission[0] + predicted[i, 1] * emission[1] + predicted[i, 2] * emission[2]
        )
        for b in range(3):
            state[i, b] = predicted[i, b] * emission[b] / probability


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _backward(
    problem: ChainProblem,
    assets: np.ndarray,
    weights: np.ndarray,
    tape: _Tape,
    gradient: _Gradient,
    d_state: np.ndarray,
) -> float:
    """Accumulate the derivatives in `gradient`, and return the one with respect to `misgrading`."""
    first, kind, grade, matrices = problem.paths.first, problem.paths.kind, problem.grade, problem.table.matrices
    grades, d_misgrading = len(problem.initial) - 2, 0.0
    for index in range(len(assets)):
        asset = assets[index]
        start, count = first[asset], first[asset + 1] - first[asset]
        for i in range(count):
            tape.position[i] = table_position(
                problem.table.shortest, problem.elapsed[start + i] * problem.intensity[asset]
            )
        for node in range(len(problem.offsets)):
            weight, offset = weights[index, node], problem.offsets[node]
            if abs(weight) < 1e-9:
                continue
            _forward_with_tape(problem, start, count, offset, tape)
            d_state[0] = d_state[1] = d_state[2] = weight
            for i in range(count - 1, -1, -1):
                row, unit, conditioned = start + i, 1 / tape.probability[i], weight * (kind[start + i] != NEXT_READING)
                low, middle, high = (
                    (d_state[0] - conditioned) * unit,
                    (d_state[1] - conditioned) * unit,
                    (d_state[2] - conditioned) * unit,
                )
                d_worse = low * tape.predicted[i, 0] - middle * tape.predicted[i, 1] * (grade[row] < grades)
                d_better = high * tape.predicted[i, 2] - middle * tape.predicted[i, 1] * (grade[row] > 1)
                if problem.errors.shape[1]:
                    gradient.errors[0, row] += d_worse
                    gradient.errors[1, row] += d_better
                else:
                    d_misgrading += (d_worse + d_better) / 2
                if kind[row] != NEXT_READING:
                    d_state[0] = d_state[1] = d_state[2] = weight
                    continue
                p_worse, p_right, p_better = _emission(problem.errors, problem.misgrading, row, grade[row], grades)
                d_predicted, d_position = (low * p_worse, middle * p_right, high * p_better), 0.0
                entry, fraction = split_position(tape.position[i] + offset, len(matrices))
                for a in range(3):
                    source, total = np.uint64(grade[row - 1] - 1 + a), d_predicted[1] * _FLOOR
                    for b in range(3):
                        target, share = np.uint64(grade[row] - 1 + b), tape.state[i - 1, a] * d_predicted[b]
                        near, far = matrices[entry, source, target], matrices[entry + 1, source, target]
                        total += d_predicted[b] * (near + fraction * (far - near))
                        gradient.matrices[entry, source, target] += share * (1 - fraction)
                        gradient.matrices[entry + 1, source, target] += share * fraction
                        d_position += share * (far - near)
                    d_state[a] = total
                if 0 < tape.position[i] + offset < len(matrices) - 1:
                    gradient.elapsed[row] += d_position * PER_LOG / problem.elapsed[row]
                    gradient.intensity[asset] += d_position * PER_LOG / problem.intensity[asset]
                    gradient.nodes[node] += d_position * PER_LOG
    return d_misgrading
