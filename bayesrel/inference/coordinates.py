"""Free parameters as unconstrained numbers, with their priors' density. Points are along the last axis."""

import numpy as np
from scipy import special

from bayesrel.inference.priors import SOFTPLUS_STEPS, Parameter


def is_spread(parameter: Parameter) -> bool:
    """Whether it may well be zero, and so is sampled on the softplus scale."""
    family = parameter.prior.distribution
    return parameter.prior.is_common and (family == "halfnormal" or (family == "normal" and parameter.positive))


def typical_step(parameter: Parameter) -> float:
    """A usual distance along its coordinate, so that a search does not depend on the data's units."""
    if is_spread(parameter):
        return SOFTPLUS_STEPS / 3
    if np.isfinite(parameter.support).any():
        return 1.0
    return parameter.step or (parameter.prior.arguments["sigma"] if parameter.prior.is_common else parameter.width)


class Coordinates:
    """The transforms are PyMC's. The common families' densities are written out, since SciPy's calls are slow."""

    def __init__(self, parameters: list[Parameter]) -> None:
        self.spreads = np.array([is_spread(parameter) for parameter in parameters])
        self.scale = np.array([typical_step(parameter) for parameter in parameters])
        lower, upper = np.array([parameter.support for parameter in parameters]).T
        self._bounded = np.isfinite(lower) & np.isfinite(upper)
        self._logged = (np.isfinite(lower) != np.isfinite(upper)) & ~self.spreads
        self._end = np.select([np.isfinite(lower), np.isfinite(upper)], [lower, upper], 0.0)
        self._reach = np.select([self._bounded, np.isfinite(upper)], [upper - lower, -1.0], 1.0)
        self._gamma = np.array([parameter.prior.distribution in ("gamma", "exponential") for parameter in parameters])
        self._first, self._second = np.array([_arguments(parameter) for parameter in parameters]).T
        self._knee = self._second / SOFTPLUS_STEPS
        self._other_laws = {place: own.law() for place, own in enumerate(parameters) if not own.prior.is_common}

    def values(self, points: np.ndarray) -> np.ndarray:
        values = np.where(self.spreads, self._knee * np.logaddexp(0, points), points)
        values = np.where(self._logged, self._end + self._reach * np.exp(np.minimum(points, 600)), values)
        return np.where(self._bounded, self._end + self._reach * special.expit(points), values)

    @np.errstate(all="ignore")  # each formula is kept only where it applies
    def point(self, values: np.ndarray) -> np.ndarray:
        steps, beyond_end = values / self._knee, (values - self._end) / self._reach
        formulas = [steps + np.log(-np.expm1(-steps)), np.log(beyond_end), special.logit(beyond_end)]
        return np.select([self.spreads, self._logged, self._bounded], formulas, values)

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        values, log_share = self.values(points), -np.logaddexp(0, -points)
        scores = (np.where(self.spreads, values, points) - self._first) / self._second
        terms = self.spreads * log_share - scores**2 / 2
        terms = np.where(self._gamma, self._first * points - values / self._second, terms)
        terms = np.where(self._bounded, 2 * log_share - points, terms)
        for place, law in self._other_laws.items():
            log_slope = terms[..., place] if self._bounded[place] else points[..., place] * self._logged[place]
            terms[..., place] = law.logpdf(values[..., place]) + log_slope
        return terms.sum(-1)


def _arguments(parameter: Parameter) -> tuple[float, float]:
    """A location and a width; or for the gamma family, a shape and a scale."""
    given = parameter.prior.arguments
    match parameter.prior.distribution:
        case "gamma":
            return given["alpha"], 1 / given["beta"]
        case "exponential":
            return 1.0, 1 / given["lam"]
        case _:
            return given.get("mu", 0.0), given.get("sigma", 1.0)
