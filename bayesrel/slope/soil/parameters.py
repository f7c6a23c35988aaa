"""The soil's parameters as random variables of the reliability problem.

With few tests, a small probability comes from parameters so far out in their posterior that no stored draw is there.
So each layer's posterior is integrated afresh, by importance sampling on quasi-random nodes that reach deep into its
tails. Normal scores then pick a node by its spread and its mean, and subset simulation can move along those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from bayesrel.inference.posterior import Posterior
from bayesrel.inference.priors import Parameter
from bayesrel.runtime import compute
from bayesrel.slope.soil.field import Field, Values
from bayesrel.slope.soil.likelihood import Results

_MOST_NODES, _LEAST_NODES, _WORK, _WORK_OF_LIMITS = 2**13, 2**11, 3e7, 4
"""A node costs the square of the number of tests, and more with limits. If too few are affordable, draws stand in."""
_LEAST_EFFECTIVE = 200
_MILD, _HEAVY = 8.0, 1.5
"""Degrees of freedom of the proposal: along most coordinates, and along those of a strength's mean and spread."""


@dataclass(frozen=True)
class Nodes:
    """Weighted sets of parameters, arranged for Rosenblatt's transformation."""

    names: list[str]
    values: np.ndarray
    """By node and name."""
    cumulative: list[np.ndarray]
    """For each score: within each group that the earlier scores may pick, the cumulative probability of its parts."""

    @classmethod
    def of(cls, values: Values, weights: np.ndarray, keys: list[np.ndarray]) -> "Nodes":
        """The nodes are sorted by the first key into equal groups, each of those by the next key, and so on."""
        parts = int(np.ceil(len(weights) ** (1 / len(keys)) - 1e-9))
        order = np.resize(np.arange(len(weights)), parts ** len(keys))
        weights, cumulative = weights / np.bincount(order), []
        for depth, key in enumerate(keys):
            groups = order.reshape(parts**depth, -1)
            order = np.take_along_axis(groups, key[groups].argsort(1, kind="stable"), 1).ravel()
            sums = np.cumsum(weights[order].reshape(parts**depth, parts, -1).sum(2) + 1e-300, 1)
            cumulative.append(sums / sums[:, -1:])
        return cls(list(values), np.column_stack(list(values.values()))[order], cumulative)

    def at(self, scores: np.ndarray) -> Values:
        node = 0
        for cumulative, share in zip(self.cumulative, special.ndtr(scores), strict=True):
            node = node * cumulative.shape[1] + int(cumulative[node].searchsorted(share))
        return dict(zip(self.names, self.values[node].tolist(), strict=True))


class Parameters:
    def __init__(self, fields: list[Field], posterior: Posterior) -> None:
        self.draws = draws = posterior.scalars()
        self.typical: Values = {name: float(np.median(values)) for name, values in draws.items()}
        """Medians, since with few tests the means rest on the far tails."""
        self._free = {name: parameter for name, parameter in posterior.parameters.items() if not parameter.fixed}
        self.uncertain, self._fields, self._given = bool(self._free), fields, posterior.diagnostics.method == "given"

    @cached_property
    def _nodes(self) -> list[Nodes]:
        """A user's own draws are taken as they are, since they may have other priors, and may link the layers."""
        if self._given and self.uncertain:
            numbers = np.arange(len(next(iter(self.draws.values()))))
            return [Nodes.of(self.draws, np.ones(len(numbers)), [numbers])]
        free = [{name: self._free[name] for name in own.parameters() if name in self._free} for own in self._fields]
        return [self._of_layer(field, own) for field, own in zip(self._fields, free, strict=True) if own]

    @property
    def size(self) -> int:
        """Of the normal scores that `at` takes. There is one even if nothing is uncertain."""
        return max(sum(len(nodes.cumulative) for nodes in self._nodes), 1)

    def at(self, scores: np.ndarray) -> Values:
        values, start = dict(self.typical), 0
        for nodes in self._nodes:
            values |= nodes.at(scores[start : (start := start + len(nodes.cumulative))])
        return values

    def _of_layer(self, field: Field, free: dict[str, Parameter]) -> Nodes:
        draws = {name: self.draws[name] for name in free}
        values, weights = draws, np.ones(len(next(iter(draws.values()))))
        cost = max(len(field.tests), 1) ** 2 * (_WORK_OF_LIMITS if field.sides.any() else 1)
        count = min(2 ** int(np.log2(_WORK / cost)), _MOST_NODES // (_WORK_OF_LIMITS if field.sides.any() else 1))
        if count >= _LEAST_NODES and len(weights) >= _LEAST_EFFECTIVE:
            nodes, node_weights = _integrate(_Coordinates(field, free, self.typical), draws, count)
            if node_weights.sum() ** 2 > _LEAST_EFFECTIVE * node_weights @ node_weights:
                values, weights = nodes, node_weights
        p, keys = self.typical | values, []
        for name in field.random:
            centre, spread = field.normal_scale(name, p, field.mid_height)
            keys += [key for key in (-spread, centre) if np.ptp(key) > 0]
        return Nodes.of(values, weights, keys or [next(iter(values.values()))])


class _Coordinates:
    """Those in which a layer's posterior is nearly elliptical.

    A positive parameter is logged, and a bounded one has its logit. A tested strength's mean and spread are those of
    its normal scale, with the mean measured in spreads, which straightens the funnel that few tests leave.
    """

    def __init__(self, field: Field, free: dict[str, Parameter], typical: Values) -> None:
        self.field, self.free, self.typical = field, free, typical
        tested = [name for name in field.random if len(field.tests_of(name)[0])]
        self.located = [name for name in tested if set(self._names(name)) <= set(free)]

    def of(self, values: Values) -> np.ndarray:
        coordinates = {name: _unbounded(values[name], *own.support) for name, own in self.free.items()}
        for name in self.located:
            mean, sd = self._names(name)
            centre, spread = self.field.normal_scale(name, self.typical | values, self.field.mid_height)
            coordinates[mean], coordinates[sd] = (centre - self._centre(name)) / spread, np.log(spread)
        return np.column_stack(list(coordinates.values()))

    def values(self, points: np.ndarray) -> tuple[Values, np.ndarray]:
        """With the logarithm of the map's Jacobian."""
        coordinates, values, log_slopes = dict(zip(self.free, points.T, strict=True)), {}, {}
        for name, parameter in self.free.items():
            values[name], log_slopes[name] = _bounded(coordinates[name], *parameter.support)
        for name in self.located:
            mean, sd = self._names(name)
            spread = np.exp(coordinates[sd])
            values[mean], values[sd] = self._centre(name) + spread * coordinates[mean], spread
            log_slopes[mean] = log_slopes[sd] = np.log(spread)
            if self.field.is_lognormal(name):
                values[mean] = np.exp(values[mean] + spread**2 / 2)
                values[sd] = values[mean] * np.sqrt(np.expm1(spread**2))
                log_slopes[mean] = np.log(spread * values[mean])
                log_slopes[sd] = np.log(values[sd] * spread**2 / -np.expm1(-(spread**2)))
        return values, np.sum(list(log_slopes.values()), 0)

    def _names(self, name: str) -> list[str]:
        return [f"{key}[{self.field.name}.{name}]" for key in ("mean", "sd")]

    def _centre(self, name: str) -> float:
        return self.field.normal_scale(name, self.typical, self.field.mid_height)[0]


def _unbounded(values: np.ndarray, lower: float, upper: float) -> np.ndarray:
    if np.isfinite(lower) and np.isfinite(upper):
        return special.logit(((values - lower) / (upper - lower)).clip(1e-12, 1 - 1e-12))
    return np.log((values - lower).clip(1e-300)) if np.isfinite(lower) else values


def _bounded(points: np.ndarray, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `_unbounded`, and the logarithm of its slope, up to a constant."""
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * special.expit(points), special.log_expit(points) + special.log_expit(-points)
    return (lower + np.exp(points), points) if np.isfinite(lower) else (points, 0 * points)


@np.errstate(all="ignore")  # nodes far out in the tails overflow, and are dropped
def _integrate(coordinates: _Coordinates, draws: Values, count: int) -> tuple[Values, np.ndarray]:
    """Nodes and their weights, from a product of Student's distributions with the draws' mean and covariance."""
    field, points = coordinates.field, coordinates.of(draws)
    freedom = [_HEAVY if name.startswith(("mean[", "sd[")) else _MILD for name in coordinates.free]
    order = np.argsort(-np.array(freedom), kind="stable")  # so that a heavy tail moves no milder coordinate
    shares = stats.qmc.Sobol(len(order), rng=compute.generator(0, "nodes")).random(count)
    proposal = stats.t(np.array(freedom)[order])
    steps, covariance = proposal.ppf(shares), np.atleast_2d(np.cov(points[:, order].T))
    offsets = steps @ np.linalg.cholesky(covariance + 1e-9 * np.diag(covariance.diagonal() + 1e-20)).T
    values, log_weights = coordinates.values(points.mean(0) + offsets[:, np.argsort(order)])
    log_weights += sum(own.law().logpdf(values[name]) for name, own in coordinates.free.items())
    log_weights -= proposal.logpdf(steps).sum(1)
    usable = np.isfinite(log_weights)
    values, log_weights = {name: own[usable] for name, own in values.items()}, log_weights[usable]
    if len(field.tests):
        log_weights += _log_likelihoods(field, coordinates.typical, values)
    usable = log_weights > np.nanmax(log_weights) - 60
    return {name: own[usable] for name, own in values.items()}, np.exp(log_weights[usable] - np.nanmax(log_weights))


def _log_likelihoods(field: Field, typical: Values, values: Values) -> np.ndarray:
    p, results = typical | {name: own[:, None] for name, own in values.items()}, Results(field)
    count = len(next(iter(values.values())))
    of_tests = [np.broadcast_to(part, (count, len(field.tests))) for part in field.against_tests(p)]
    *lengths, rho = (np.broadcast_to(own, (count, 1))[:, 0] for own in (*field.lengths(p), field.correlation(p)))
    return np.array([results.value(*inputs) for inputs in zip(*of_tests, np.column_stack(lengths), rho, strict=True)])
