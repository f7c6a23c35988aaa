"""Limits and bands on records that share their site's unknown bias, which is integrated out by quadrature."""

from typing import Any

import numpy as np

from bayesrel.inference.censoring.tails import log_between_and_slopes
from bayesrel.runtime.jit import njit

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_NEGLIGIBLE = 16.0
"""The integral stops where the logarithm of its integrand has fallen by this much."""


class SiteLimits:
    """Its inputs are, by site, the mean and standard deviation of the bias, and the scatter of a record about that."""

    def __init__(self, site: np.ndarray, low: np.ndarray, high: np.ndarray, sites: int) -> None:
        distinct, counts = np.unique(np.column_stack([site, low, high]), axis=0, return_counts=True)
        self.rows = np.column_stack([distinct[:, 1:], counts])
        """The two ends, of which one may be infinite, and how many records lie between them; in order of site."""
        self.starts = np.searchsorted(distinct[:, 0], np.arange(sites + 1))

    def value(self, *inputs: np.ndarray) -> float:
        return self.value_and_gradient(*inputs)[0]

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        values, *slopes = self.by_site(*inputs)
        return float(values.sum()), *slopes

    def by_site(self, *inputs: np.ndarray) -> np.ndarray:
        """The logarithm of the chance of each site's limits, and its three slopes. Sites are the last axis."""
        stacked = np.array(np.broadcast_arrays(*inputs))
        return _by_site(self.rows, self.starts, stacked.reshape(3, -1)).reshape(4, *stacked.shape[1:])

    def biases(self, site: int, inputs: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """A quantile of one site's bias given its limits, for each column of the three inputs."""
        rows = self.rows[self.starts[site] : self.starts[site + 1]]
        return _draw(rows, np.ascontiguousarray(inputs), ranks)


@njit()
def _integrand(rows: np.ndarray, mean: float, sd: float, within: float, score: float) -> tuple[float, ...]:
    """Its logarithm at a score of the bias; that logarithm's slope and curvature; and its slopes by mean and within."""
    value, by_mean, by_within, bend = -(score**2) / 2, 0.0, 0.0, 0.0
    for row in range(len(rows)):
        centre, count = mean + sd * score, rows[row, 2]
        log_chance, first, second = log_between_and_slopes(
            (rows[row, 0] - centre) / within, (rows[row, 1] - centre) / within
        )
        value += count * log_chance
        by_mean += count * first / within
        by_within += count * second / within
        bend += count * min(max(first**2 - second, 0.0), 1.0)
    return value, sd * by_mean - score, 1 + bend * (sd / within) ** 2, by_mean, by_within


@njit()
def _span(rows: np.ndarray, mean: float, sd: float, within: float) -> tuple[np.ndarray, float]:
    """The scores at which the integrand begins, peaks and ends; and its logarithm at that single peak."""
    peak, low, high = 0.0, -np.inf, np.inf
    for _ in range(60):
        top, slope, curvature, _, _ = _integrand(rows, mean, sd, within, peak)
        if not slope**2 > 1e-6 * curvature:
            break
        low, high = (peak, high) if slope > 0 else (low, peak)
        peak = peak + slope / curvature if low < peak + slope / curvature < high else (low + high) / 2
    marks = peak + np.sqrt(2 * _NEGLIGIBLE) * np.array([-1.0, 0.0, 1.0])
    for end in 0, 2:
        for _ in range(60):
            value, slope, _, _, _ = _integrand(rows, mean, sd, within, marks[end])
            if not value < top - _NEGLIGIBLE - 1:
                break
            marks[end] += (top - _NEGLIGIBLE - value) / slope
    return marks, top


@njit()
def _by_site(rows: np.ndarray, starts: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    results = np.zeros((4, inputs.shape[1]))
    for column in range(inputs.shape[1]):
        site, (mean, sd, within) = column % (len(starts) - 1), inputs[:, column]
        own = rows[starts[site] : starts[site + 1]]
        if not len(own):
            continue
        marks, top = _span(own, mean, sd, within)
        for half in range(2):
            reach = (marks[half + 1] - marks[half]) / 2
            for node in range(len(_NODES)):
                score = marks[half] + reach * (1 + _NODES[node])
                value, _, _, by_mean, by_within = _integrand(own, mean, sd, within, score)
                weight = reach * _WEIGHTS[node] * np.exp(value - top)
                for row, part in enumerate((1.0, by_mean, by_mean * score, by_within)):
                    results[row, column] += weight * part
        results[1:, column] /= results[0, column]
        results[0, column] = top + np.log(results[0, column] / np.sqrt(2 * np.pi))
    return results


@njit()
def _draw(rows: np.ndarray, inputs: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """By inverting the cumulative sum over a hundred cells to each side of the peak."""
    biases, edges, sums = np.empty(len(ranks)), np.empty(201), np.zeros(201)
    for draw in range(len(ranks)):
        mean, sd, within = inputs[0, draw], inputs[1, draw], inputs[2, draw]
        marks, top = _span(rows, mean, sd, within)
        edges[:101], edges[100:] = np.linspace(marks[0], marks[1], 101), np.linspace(marks[1], marks[2], 101)
        for cell in range(200):
            value = _integrand(rows, mean, sd, within, (edges[cell] + edges[cell + 1]) / 2)[0]
            sums[cell + 1] = sums[cell] + (edges[cell + 1] - edges[cell]) * np.exp(value - top)
        cell = min(np.searchsorted(sums, ranks[draw] * sums[-1], side="right") - 1, 199)
        share = (ranks[draw] * sums[-1] - sums[cell]) / (sums[cell + 1] - sums[cell])
        biases[draw] = mean + sd * (edges[cell] + share * (edges[cell + 1] - edges[cell]))
    return biases
