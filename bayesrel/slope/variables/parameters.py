"""The random fields' parameters, as random variables of the reliability problem.

With few tests, a small failure probability comes from parameters so far out in their posterior that no stored draw is
there. So each layer's posterior is integrated afresh, by importance sampling on Sobol points with a heavy-tailed
proposal. The Rosenblatt (1952) transformation then maps standard normal variables to those nodes, ordered by σ and by
μ, so that subset simulation can move along the directions that matter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from bayesrel.inference.coordinates import Coordinates
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.priors import Parameter
from bayesrel.probability.predictive import Rosenblatt
from bayesrel.runtime import compute
from bayesrel.slope.model import MarginalLikelihood, RandomField, Values, default_parameters

_MIN_NODES, _MAX_NODES = 2**11, 2**13
_BUDGET, _CENSORING_COST = 3e7, 4
"""A node costs the square of the number of tests, and this many times more if some are censored. If the budget buys
too few nodes, the stored draws are used instead."""
_MIN_EFFECTIVE_NODES = 200
_HEAVY_TAIL, _MILD_TAIL = 1.5, 8.0
"""The proposal's degrees of freedom along a strength's mean and sd, and along the other parameters."""


@dataclass(frozen=True)
class Nodes:
    """Weighted parameter values, arranged for the Rosenblatt transformation."""

    names: list[str]
    values: np.ndarray
    """Of shape (node, name)."""
    weights: np.ndarray
    """The nodes' weights, with an axis for each standard normal variable that picks a node."""

    @classmethod
    def sorted_by(cls, keys: list[np.ndarray], values: Values, weights: np.ndarray) -> "Nodes":
        """Sort the nodes by the first key into equal groups, each group by the next key, and so on.

        Nodes are repeated, and share their weight, until they fill the groups.
        """
        parts = int(np.ceil(len(weights) ** (1 / len(keys)) - 1e-9))
        order = np.resize(np.arange(len(weights)), parts ** len(keys))
        for depth, key in enumerate(keys):
            groups = order.reshape(parts**depth, -1)
            order = np.take_along_axis(groups, key[groups].argsort(1, kind="stable"), 1).ravel()
        weights = (weights / np.bincount(order))[order].reshape([parts] * len(keys))
        return cls(list(values), np.column_stack(list(values.values()))[order], weights)

    @cached_property
    def _rosenblatt(self) -> Rosenblatt:
        return Rosenblatt(self.weights)

    def at(self, u: np.ndarray) -> Values:
        return dict(zip(self.names, self.values[self._rosenblatt.nodes(u)].T, strict=True))


class FieldParameters:
    """The parameters θ of all the layers."""

    def __init__(self, fields: list[RandomField], posterior: Posterior) -> None:
        self._fields, self._draws = fields, posterior.scalars()
        self._free = {name: parameter for name, parameter in posterior.parameters.items() if not parameter.fixed}
        self._are_users_draws = posterior.diagnostics.method == "given"
        self.uncertain = bool(self._free)
        self.medians: Values = {name: float(np.median(draws)) for name, draws in self._draws.items()}
        """They serve as typical values, since with few tests the posterior means depend on the far tails."""

    @property
    def size(self) -> int:
        """The length of the u that `at` takes. It is 1 even if nothing is uncertain."""
        return max(sum(nodes.weights.ndim for nodes in self.nodes), 1)

    def at(self, u: np.ndarray) -> Values:
        """Numbers, from one u; or columns of shape (sample, 1), from u of shape (sample, size)."""
        theta, start = dict(self.medians), 0
        for nodes in self.nodes:
            theta |= nodes.at(u.T[start : start + nodes.weights.ndim])
            start += nodes.weights.ndim
        return theta if u.ndim == 1 else {name: np.full(len(u), value)[:, None] for name, value in theta.items()}

    @cached_property
    def nodes(self) -> list[Nodes]:
        """Those of each uncertain layer. A user's draws stay whole, since they may have other priors or link layers."""
        if self._are_users_draws and self.uncertain:
            count = _length(self._draws)
            return [Nodes.sorted_by([np.arange(count)], self._draws, np.ones(count))]
        nodes = []
        for field in self._fields:
            if free := {name: self._free[name] for name in default_parameters(field) if name in self._free}:
                nodes.append(self._layer_nodes(field, free))
        return nodes

    def _layer_nodes(self, field: RandomField, free: dict[str, Parameter]) -> Nodes:
        values = {name: self._draws[name] for name in free}
        weights, censoring = np.ones(_length(values)), _CENSORING_COST if field.test_sides.any() else 1
        affordable = 2 ** int(np.log2(_BUDGET / (max(len(field.tests), 1) ** 2 * censoring)))
        count = min(affordable, _MAX_NODES // censoring)
        if count >= _MIN_NODES and len(weights) >= _MIN_EFFECTIVE_NODES:
            nodes, node_weights = _importance_sample(_NonCentred(field, free, self.medians), values, count)
            if node_weights.sum() ** 2 > _MIN_EFFECTIVE_NODES * node_weights @ node_weights:
                values, weights = nodes, node_weights
        theta, keys = self.medians | values, []
        for strength in field.random_strengths:
            if strength in field.translations:
                keys.append(field.mean(strength, theta, field.mid_height))
            else:
                mu, sigma = field.gaussian_moments(strength, theta, field.mid_height)
                keys += [-sigma, mu]
        keys = [key for key in keys if np.ptp(key) > 0]
        return Nodes.sorted_by(keys or [next(iter(values.values()))], values, weights)


class _NonCentred:
    """Unconstrained coordinates in which a layer's posterior is nearly elliptical.

    A tested strength's mean and sd become (μ − μ₀) / σ and log σ, where μ₀ is μ at the posterior medians. That
    non-centred form straightens the funnel that few tests leave. The others have the samplers' coordinates.
    """

    def __init__(self, field: RandomField, free: dict[str, Parameter], medians: Values) -> None:
        self.field, self.free, self.medians = field, free, medians
        self._strengths = [strength for strength in field.tested_strengths if set(self._names(strength)) <= set(free)]
        paired = {name for strength in self._strengths for name in self._names(strength)}
        self._usual = {name: Coordinates([parameter]) for name, parameter in free.items() if name not in paired}

    def points(self, values: Values) -> np.ndarray:
        """The coordinates of parameter values, of shape (point, free parameter)."""
        coordinates = {name: usual.point(values[name]) for name, usual in self._usual.items()}
        for strength in self._strengths:
            mean, sd = self._names(strength)
            mu, sigma = self.field.gaussian_moments(strength, self.medians | values, self.field.mid_height)
            coordinates[mean], coordinates[sd] = (mu - self._median_mu(strength)) / sigma, np.log(sigma)
        return np.column_stack([coordinates[name] for name in self.free])

    def values_and_log_prior(self, points: np.ndarray) -> tuple[Values, np.ndarray]:
        """The parameter values at these points, and the log prior density of the points up to a constant."""
        coordinates, values, log_prior = dict(zip(self.free, points.T, strict=True)), {}, np.zeros(len(points))
        for name, usual in self._usual.items():
            values[name] = usual.values(coordinates[name])
            log_prior += usual.log_prior(coordinates[name][:, None])
        for strength in self._strengths:
            mean, sd = self._names(strength)
            sigma = np.exp(coordinates[sd])
            mu = self._median_mu(strength) + sigma * coordinates[mean]
            values[mean], values[sd], jacobian = mu, sigma, sigma**2
            if self.field.is_lognormal(strength):
                values[mean] = np.exp(mu + sigma**2 / 2)
                values[sd] = values[mean] * np.sqrt(np.expm1(sigma**2))
                jacobian = values[mean] * values[sd] * sigma**3 / -np.expm1(-(sigma**2))
            log_prior += np.log(jacobian) + sum(self.free[name].marginal().logpdf(values[name]) for name in (mean, sd))
        return values, log_prior

    def _names(self, strength: str) -> tuple[str, str]:
        return self.field.key("mean", strength), self.field.key("sd", strength)

    def _median_mu(self, strength: str) -> float:
        return self.field.gaussian_moments(strength, self.medians, self.field.mid_height)[0]


@np.errstate(all="ignore")  # nodes far out in the tails overflow, and are dropped
def _importance_sample(coordinates: _NonCentred, draws: Values, count: int) -> tuple[Values, np.ndarray]:
    """Nodes and their weights. The proposal is a product of t distributions, scaled by the draws' covariance."""
    field, points = coordinates.field, coordinates.points(draws)
    points = points[np.isfinite(points).all(1)]  # a draw may have been rounded onto a bound
    freedom = np.array([_HEAVY_TAIL if name.startswith(("mean[", "sd[")) else _MILD_TAIL for name in coordinates.free])
    order = np.argsort(-freedom, kind="stable")  # so that a heavy tail moves no milder coordinate
    proposal = stats.t(freedom[order])
    steps = proposal.ppf(stats.qmc.Sobol(len(order), rng=compute.generator(0, "nodes")).random(count))
    covariance = np.atleast_2d(np.cov(points[:, order].T))
    offsets = steps @ np.linalg.cholesky(covariance + 1e-9 * np.diag(covariance.diagonal() + 1e-20)).T
    values, log_prior = coordinates.values_and_log_prior(points.mean(0) + offsets[:, np.argsort(order)])
    log_weights = log_prior - proposal.logpdf(steps).sum(1)
    finite = np.isfinite(log_weights)
    values, log_weights = _select(values, finite), log_weights[finite]
    if len(field.tests):
        log_weights += _log_likelihoods(field, coordinates.medians, values)
    log_weights -= np.nanmax(log_weights)
    return _select(values, log_weights > -60), np.exp(log_weights[log_weights > -60])


def _log_likelihoods(field: RandomField, medians: Values, values: Values) -> np.ndarray:
    theta, count = medians | {name: column[:, None] for name, column in values.items()}, _length(values)
    by_test = [np.broadcast_to(part, (count, len(field.tests))) for part in field.residuals(theta)]
    correlations = *field.correlation_lengths(theta), field.cross_correlation(theta)
    *lengths, rho = (np.broadcast_to(part, (count, 1))[:, 0] for part in correlations)
    likelihood = MarginalLikelihood(field)
    return np.array([likelihood.value(*inputs) for inputs in zip(*by_test, np.column_stack(lengths), rho, strict=True)])


def _length(values: Values) -> int:
    return len(next(iter(values.values())))


def _select(values: Values, mask: np.ndarray) -> Values:
    return {name: column[mask] for name, column in values.items()}
