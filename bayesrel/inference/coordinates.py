"""The unconstrained coordinates in which parameters are sampled. Points have the shape (..., parameter).

A parameter with one bound is sampled as the logarithm of its distance from that bound, and one with two bounds as a
logit. A *spread* is a positive parameter that may well be zero, such as a standard deviation with a half-normal prior.
The posterior of its logarithm has a long tail below and a steep fall above, where samplers diverge. So it is sampled as
y, where spread = knee × softplus(y): logarithmic below the knee, and linear above it.
"""

from typing import Any

import numpy as np
from scipy import special

from bayesrel.inference.laplace import Normal, Target
from bayesrel.inference.priors import Parameter

SOFTPLUS_STEPS = 12
"""A spread's knee is its prior's scale divided by this."""
_LOG_2 = np.log(2)


def is_spread(parameter: Parameter) -> bool:
    family = parameter.prior.distribution
    return parameter.prior.is_common and (family == "halfnormal" or (family == "normal" and parameter.positive))


def typical_step(parameter: Parameter) -> float:
    """Return a typical distance along its coordinate, which makes a search independent of the data's units."""
    if is_spread(parameter):
        return SOFTPLUS_STEPS / 3
    if np.isfinite(parameter.support).any():
        return 1.0
    return parameter.step or (parameter.prior.arguments["sigma"] if parameter.prior.is_common else parameter.width)


def _inverse_softplus(values: np.ndarray) -> np.ndarray:
    return values + np.log(-np.expm1(-values))


class Coordinates:
    """The transforms of some free parameters, and their joint prior. The PyMC model uses the same transforms."""

    def __init__(self, parameters: list[Parameter]) -> None:
        self.spreads = np.array([is_spread(parameter) for parameter in parameters])
        self.scale = np.array([typical_step(parameter) for parameter in parameters])
        lower, upper = np.array([parameter.support for parameter in parameters]).T
        self._is_logit = np.isfinite(lower) & np.isfinite(upper)
        self._is_log = (np.isfinite(lower) != np.isfinite(upper)) & ~self.spreads
        self._bound = np.select([np.isfinite(lower), np.isfinite(upper)], [lower, upper], 0.0)
        self._span = np.select([self._is_logit, np.isfinite(upper)], [upper - lower, -1.0], 1.0)
        priors = [parameter.prior for parameter in parameters]
        self._is_gamma = np.array([prior.distribution in ("gamma", "exponential") for prior in priors])
        self._location_or_shape, self._prior_scale = np.array([_two_arguments(p) for p in parameters]).T
        self._knee = self._prior_scale / SOFTPLUS_STEPS
        self._other_priors = {index: p.marginal() for index, p in enumerate(parameters) if not p.prior.is_common}

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the parameters, in their own units."""
        values = np.where(self.spreads, self._knee * np.logaddexp(0, points), points)
        values = np.where(self._is_log, self._bound + self._span * np.exp(np.minimum(points, 600)), values)
        return np.where(self._is_logit, self._bound + self._span * special.expit(points), values)

    @np.errstate(all="ignore")  # each formula is kept only where it applies
    def point(self, values: np.ndarray) -> np.ndarray:
        """Return the coordinates of these values: the inverse of `values`."""
        from_bound = (values - self._bound) / self._span
        formulas = [_inverse_softplus(values / self._knee), np.log(from_bound), special.logit(from_bound)]
        return np.select([self.spreads, self._is_log, self._is_logit], formulas, values)

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return the log prior density of the coordinates, with the transforms' Jacobian, up to a constant.

        The common families are evaluated for all their parameters at once, which is faster than a call for each.
        """
        values, log_expit = self.values(points), -np.logaddexp(0, -points)
        z = (np.where(self.spreads, values, points) - self._location_or_shape) / self._prior_scale
        terms = self.spreads * log_expit - z**2 / 2
        terms = np.where(self._is_gamma, self._location_or_shape * points - values / self._prior_scale, terms)
        terms = np.where(self._is_logit, 2 * log_expit - points, terms)
        for index, marginal in self._other_priors.items():
            log_jacobian = terms[..., index] if self._is_logit[index] else points[..., index] * self._is_log[index]
            terms[..., index] = marginal.logpdf(values[..., index]) + log_jacobian
        return terms.sum(-1)


def _two_arguments(parameter: Parameter) -> tuple[float, float]:
    """Return the location and scale of a normal, half-normal or lognormal prior, or the shape and scale of a gamma."""
    arguments = parameter.prior.arguments
    match parameter.prior.distribution:
        case "gamma":
            return arguments["alpha"], 1 / arguments["beta"]
        case "exponential":
            return 1.0, 1 / arguments["lam"]
        case _:
            return arguments.get("mu", 0.0), arguments.get("sigma", 1.0)


class NormalisedSpreads:
    """A `Target` in which each spread is sampled as z, where spread = width × H⁻¹(Φ(z)).

    H is the standard half-normal distribution, and the width is the spread at the `mode`. A posterior that reaches down
    to zero is then nearly normal in z. On the softplus scale it has a long tail, which importance sampling covers
    badly. `spreads` marks the density's coordinates that are spreads.
    """

    def __init__(self, density: Target, mode: Normal, spreads: np.ndarray) -> None:
        self._density, self._spreads = density, np.flatnonzero(spreads)
        self._widths = np.logaddexp(0, mode.centre[self._spreads])  # in units of the knee
        self.start, self.scale = mode.centre.copy(), density.scale.copy()
        self.start[self._spreads], self.scale[self._spreads] = special.ndtri(special.erf(1 / np.sqrt(2))), 1.0
        self.mode = Normal(self.start, mode.factor / np.exp(self._to_softplus(self.start)[1])[:, None])
        """The same normal, in these coordinates."""

    def _to_softplus(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the density's coordinates y, ln(dy/dz) and d ln(dy/dz)/dz, each with the shape of `points`."""
        z = points[..., self._spreads].clip(-30, None)
        below_median = np.sqrt(2) * special.erfinv(special.ndtr(np.minimum(z, 0)))
        quantiles = np.where(z < 0, below_median, -special.ndtri_exp(special.log_ndtr(-z) - _LOG_2))
        log_derivative, spreads = (quantiles**2 - z**2) / 2 - _LOG_2, self._widths * quantiles
        y, log_jacobian, gradient = points.copy(), np.zeros(points.shape), np.zeros(points.shape)
        y[..., self._spreads] = _inverse_softplus(spreads)
        log_jacobian[..., self._spreads] = np.log(self._widths) + log_derivative - np.log(-np.expm1(-spreads))
        gradient[..., self._spreads] = (
            np.exp(log_derivative) * (quantiles - self._widths / np.expm1(np.minimum(spreads, 700))) - z
        )
        return y, log_jacobian, gradient

    def values(self, points: np.ndarray) -> np.ndarray:
        y, log_jacobian, _ = self._to_softplus(points)
        return self._density.values(y) + log_jacobian.sum(-1)

    def value_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        y, log_jacobian, jacobian_gradient = self._to_softplus(point)
        value, gradient = self._density.value_and_gradient(y)
        return value + log_jacobian.sum(), gradient * np.exp(log_jacobian) + jacobian_gradient

    def compiled(self) -> Any:
        return self.value_and_gradient

    def information(self, point: np.ndarray) -> None:
        """There is no cheap estimate, and none is needed, because `mode` already has a covariance."""

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self._density.variables(self._to_softplus(points)[0])
