"""Integration over an asset's or a group's own rate.

The log likelihood is tabulated at evenly spaced rates around where the posterior is expected to lie. It is usually so
smooth that the filter need only be run at five of them, and the polynomial through those gives the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.runtime.jit import njit

_STEP = 0.5
NODES = np.arange(-8, 9) * _STEP
MAIN = np.arange(2, 15, 3)
"""The five nodes at which the filter is always run."""
FROM_MAIN = (np.vander(NODES, 5) @ np.linalg.inv(np.vander(NODES[MAIN]))).T
_POINTS, _REACH, _LAST = 29, 5.5, len(NODES) - 1


def rough(main: np.ndarray) -> np.ndarray:
    """Whether each row of five values bends too sharply for a polynomial to stand in for the filter."""
    return np.abs(np.diff(main, 4)[:, 0]) > 2.5


class Integrals(NamedTuple):
    value: np.ndarray
    """The logarithm of each integral."""
    d_values: np.ndarray
    d_sd: np.ndarray
    """These two are left empty, unless they are asked for."""
    mean: np.ndarray
    variance: np.ndarray
    """The posterior moments of the departure."""


class Profiles(NamedTuple):
    """Log likelihoods at the departures `centre + width * NODES`, one to a row."""

    centre: np.ndarray
    width: np.ndarray
    values: np.ndarray

    def integrate(self, mean: np.ndarray, sd: float, *, derivatives: bool = False) -> Integrals:
        """Against a normal prior."""
        return _integrate(*self, mean, sd, derivatives)

    def draw(self, mean: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
        """A posterior departure for each entry of `mean`, whose columns match the profiles."""
        return _draw(*self, mean, sd, rng.random(mean.shape)) if sd else mean


@njit(inline="always")
def _bend(values: np.ndarray, node: int) -> float:
    """Between this node and the next, as the four nearest show it. It makes parabolas exact."""
    return (values[node] + values[node + 1] - values[node - 1] - values[node + 2]) / 4


@njit(inline="always")
def _set_piece(piece: np.ndarray, level: float, slope: float, curve: float) -> None:
    """Element by element, because numba takes seconds to compile the assignment of a whole row."""
    piece[0], piece[1], piece[2] = level, slope, curve


@njit(_nrt=False)
def _fit_pieces(values: np.ndarray, pieces: np.ndarray) -> None:
    """The coefficients of a parabola in each piece: below the nodes, between each two, and above them.

    The bend is limited, and the profile never rises beyond its ends, because a search for the best fit would exploit
    any overshoot at a cliff.
    """
    for node in range(_LAST):
        bend = min(max(_bend(values, node), -1.0), 1.0) if 0 < node < _LAST - 1 else 0.0
        _set_piece(pieces[node + 1], values[node], values[node + 1] - values[node] + bend, -bend)
    _set_piece(pieces[0], values[0], max(values[1] - values[0], 0.0), 0.0)
    _set_piece(pieces[-1], values[_LAST], min(values[_LAST] - values[_LAST - 1], 0.0), 0.0)


@njit(_nrt=False)
def _pull_back_pieces(values: np.ndarray, d_pieces: np.ndarray, d_values: np.ndarray) -> None:
    for node in range(_LAST):
        d_level, d_slope, d_curve = d_pieces[node + 1, 0], d_pieces[node + 1, 1], d_pieces[node + 1, 2]
        d_values[node] += d_level - d_slope
        d_values[node + 1] += d_slope
        if 0 < node < _LAST - 1 and abs(_bend(values, node)) <= 1:
            for offset, sign in (-1, -1), (0, 1), (1, 1), (2, -1):
                d_values[node + offset] += sign * (d_slope - d_curve) / 4
    d_below = d_pieces[0, 1] if values[1] >= values[0] else 0.0
    d_above = d_pieces[-1, 1] if values[_LAST] <= values[_LAST - 1] else 0.0
    d_values[0] += d_pieces[0, 0] - d_below
    d_values[1] += d_below
    d_values[_LAST] += d_pieces[-1, 0] + d_above
    d_values[_LAST - 1] -= d_above


@njit(inline="always")
def _locate(z: float) -> tuple[np.uint64, float]:
    """The piece, and the steps from its node. Unsigned indices spare a test for negative ones."""
    place = (z - NODES[0]) / _STEP
    node = np.floor(min(place, _LAST)) if place >= 0 else -1.0
    return np.uint64(node + 1), place - max(node, 0.0)


@njit(fastmath={"contract"}, _nrt=False)
def _weigh(pieces: np.ndarray, start: float, stride: float, first: float, step: float, terms: np.ndarray) -> float:
    """Fill in the posterior at evenly spaced points, as a share of its peak. Returns the peak's logarithm.

    The points run from `start` among the nodes, and from `first` among the prior's scores.
    """
    peak = -np.inf
    for i in range(len(terms)):
        piece, way = _locate(start + i * stride)
        terms[i] = pieces[piece, 0] + way * (pieces[piece, 1] + way * pieces[piece, 2]) - (first + i * step) ** 2 / 2
        peak = max(peak, terms[i])
    for i in range(len(terms)):
        terms[i] = math.exp(terms[i] - peak)
    return peak


@njit(inline="always")
def _scores(centre: float, width: float, mean: float, sd: float) -> tuple[float, float]:
    """The first prior score and the step of a rule that spans both the prior and the table, or else the prior."""
    low = max(-_REACH - 1, (centre - _REACH * width - mean) / sd)
    high = min(_REACH + 1, (centre + _REACH * width - mean) / sd)
    least = min(4 * width / sd, 2 * _REACH)
    if high - low < least:
        low, high = (low, low + least) if centre < mean else (high - least, high)
    return low + (high - low) / _POINTS / 2, (high - low) / _POINTS


@njit()
def _integrate(
    centre: np.ndarray, width: np.ndarray, values: np.ndarray, mean: np.ndarray, sd: float, derivatives: bool
) -> Integrals:
    count = len(mean) if derivatives else 0
    out, d_values, d_sd = np.empty((3, len(mean))), np.zeros((count, len(NODES))), np.zeros(count)
    pieces, d_pieces, terms = np.empty((_LAST + 2, 3)), np.empty((_LAST + 2, 3)), np.empty(_POINTS if sd else 1)
    for row in range(len(mean)):
        first, step = _scores(centre[row], width[row], mean[row], sd) if sd else (0.0, math.sqrt(2 * math.pi))
        start, stride = (mean[row] + sd * first - centre[row]) / width[row], sd * step / width[row]
        _fit_pieces(values[row], pieces)
        peak = _weigh(pieces, start, stride, first, step, terms)
        total = moment = square = 0.0
        for i in range(len(terms)):
            score = first + i * step
            total, moment, square = total + terms[i], moment + terms[i] * score, square + terms[i] * score**2
        moment, square = moment / total, square / total
        out[0, row] = peak + math.log(total * step / math.sqrt(2 * math.pi))
        out[1, row], out[2, row] = mean[row] + sd * moment, sd**2 * max(square - moment**2, step**2 / 12)
        if not derivatives:
            continue
        d_pieces[:] = 0.0
        for i in range(len(terms)):
            share, (piece, way) = terms[i] / total, _locate(start + i * stride)
            slope = (pieces[piece, 1] + 2 * way * pieces[piece, 2]) / _STEP
            d_sd[row] += share * slope * (first + i * step) / width[row]
            for power in range(3):
                d_pieces[piece, power] += share
                share *= way
        _pull_back_pieces(values[row], d_pieces, d_values[row])
    return Integrals(out[0], d_values, d_sd, out[1], out[2])


@njit()
def _draw(
    centre: np.ndarray, width: np.ndarray, values: np.ndarray, mean: np.ndarray, sd: float, uniform: np.ndarray
) -> np.ndarray:
    out, pieces, terms, total = np.empty(mean.shape), np.empty((_LAST + 2, 3)), np.empty(_POINTS), 0.0
    for row in range(mean.shape[1]):
        _fit_pieces(values[row], pieces)
        for draw in range(len(mean)):
            first, step = _scores(centre[row], width[row], mean[draw, row], sd)
            if draw == 0 or mean[draw, row] != mean[draw - 1, row]:
                start = (mean[draw, row] + sd * first - centre[row]) / width[row]
                _weigh(pieces, start, sd * step / width[row], first, step, terms)
                total = terms.sum()
            left, i = uniform[draw, row] * total, 0
            while i < _POINTS - 1 and left >= terms[i]:
                left, i = left - terms[i], i + 1
            out[draw, row] = mean[draw, row] + sd * (first + step * (i - 0.5 + min(left / terms[i], 1.0)))
    return out
