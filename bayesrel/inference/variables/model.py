"""The PyMC model: test results, and model factors with each site's own bias integrated out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrel.inference.graph import Kernel, declare_scalars
from bayesrel.inference.priors import Parameter
from bayesrel.inference.variables.independent import Tests
from bayesrel.inference.variables.model_factor import Factor, site_belief, site_log_likelihood
from bayesrel.inference.variables.records import Records, own
from bayesrel.probability.marginal import POSITIVE


def build(parameters: dict[str, Parameter], by_variable: Sequence[Records]) -> pm.Model:
    with pm.Model(check_bounds=False) as model:
        scalars = declare_scalars(parameters)
        for number, tests in enumerate(e for e in by_variable if isinstance(e, Tests)):
            pm.Potential(f"tests_{number + 1}", _log_likelihood(tests, own(tests.name, scalars)))
        if factors := [e for e in by_variable if isinstance(e, Factor)]:
            pm.Potential("model_factors", _sites(factors, scalars).sum())
        for number, factor in enumerate(factor for factor in factors if not factor.is_exact.all()):
            pm.Potential(f"limits_{number + 1}", _limits(factor, own(factor.name, scalars)))
    return model


def _log_likelihood(tests: Tests, p: dict[str, Any]) -> Any:
    law, (values, log_slopes) = _distribution(tests, p), _transformed(tests, tests.low[tests.is_exact])
    total = pm.logp(law, pytensor.shared(values)).sum() + log_slopes.sum()
    least = max(tests.lower, 0 if tests.distribution in POSITIVE else -np.inf)
    lower = upper = None
    if tests.distribution != "beta" and tests.lower > (0 if tests.distribution in POSITIVE else -np.inf):
        lower = _transformed(tests, tests.lower)[0]
    if tests.distribution != "beta" and tests.upper < np.inf:
        upper = _transformed(tests, tests.upper)[0]
    low, high, counts = tests.distinct
    for has_low, has_high in (False, True), (True, False), (True, True):
        if (kind := (low < high) & ((low > least) == has_low) & ((high < tests.upper) == has_high)).any():
            start = pytensor.shared(_transformed(tests, low[kind])[0]) if has_low else lower
            end = pytensor.shared(_transformed(tests, high[kind])[0]) if has_high else upper
            total += pt.sum(pytensor.shared(counts[kind]) * _log_between(tests, law, p, start, end))
    if lower is None and upper is None:
        return total
    return total - len(tests.values) * _log_between(tests, law, p, lower, upper)


def _log_between(tests: Tests, law: Any, p: dict[str, Any], lower: Any, upper: Any) -> Any:
    """The logarithm of the chance of a value between two ends, one of which may be open."""
    if tests.distribution == "uniform":  # PyMC's own has no gradient beyond the ends
        lower = p["lower"] if lower is None else pt.maximum(lower, p["lower"])
        upper = p["upper"] if upper is None else pt.minimum(upper, p["upper"])
        return pt.log((upper - lower) / (p["upper"] - p["lower"]))
    if upper is None:
        return pm.logccdf(law, lower)
    log_below = pm.logcdf(law, upper)
    return log_below if lower is None else log_below + pt.log1mexp(pm.logcdf(law, lower) - log_below)


def _transformed(tests: Tests, values: Any) -> tuple[Any, np.ndarray]:
    """Values on the scale of `_distribution`, and the logarithm of that change's slope."""
    if tests.distribution == "beta":
        width = tests.upper - tests.lower
        return (values - tests.lower) / width, np.full(np.shape(values), -np.log(width))
    if tests.distribution in ("frechet", "loglogistic"):
        return np.log(values), -np.log(values)
    return values, np.zeros(1)


def _distribution(tests: Tests, p: dict[str, Any]) -> Any:
    match tests.distribution:
        case "lognormal" if "log_sd" in p:
            return pm.LogNormal.dist(p["log_mean"], p["log_sd"])
        case "lognormal":
            variance = pt.log1p((p["sd"] / p["mean"]) ** 2)
            return pm.LogNormal.dist(pt.log(p["mean"]) - variance / 2, pt.sqrt(variance))
        case "gumbel":
            scale = p["sd"] * np.sqrt(6) / np.pi
            return pm.Gumbel.dist(p["mean"] - np.euler_gamma * scale, scale)
        case "weibull":
            return pm.Weibull.dist(p["shape"], p["mean"] * pt.exp(-pt.gammaln(1 + 1 / p["shape"])))
        case "gamma":
            return pm.Gamma.dist(mu=p["mean"], sigma=p["sd"])
        case "beta":
            share = (p["mean"] - tests.lower) / (tests.upper - tests.lower)
            return pm.Beta.dist(share * p["concentration"], (1 - share) * p["concentration"])
        case "exponential":
            return pm.Exponential.dist(scale=p["mean"])
        case "frechet":
            return pm.Gumbel.dist(pt.log(p["mean"]) - pt.gammaln(1 - p["tail_index"]), p["tail_index"])
        case "loglogistic":
            angle = np.pi * p["tail_index"]
            return pm.Logistic.dist(pt.log(p["mean"] * pt.sin(angle) / angle), p["tail_index"])
        case "uniform":
            return pm.Uniform.dist(p["lower"], p["upper"])
        case _:
            return pm.Normal.dist(p["mean"], p["sd"])


def _sites(factors: list[Factor], scalars: dict[str, Any]) -> Any:
    """The sites of all the factors as one vector, which keeps the graph small."""
    rows = [factor.components(own(factor.name, scalars), pt) for factor in factors]
    owner = pytensor.shared(np.repeat(np.arange(len(factors)), [len(factor.sites) for factor in factors]))
    sites = np.vstack([factor.sites.to_numpy() for factor in factors])
    count, mean, squares = (pytensor.shared(column.copy()) for column in sites.T)
    centre, within, between = (pt.stack(column)[owner] for column in zip(*rows, strict=True))
    return site_log_likelihood(count, mean, squares, centre, within, between, pt)


def _limits(factor: Factor, p: dict[str, Any]) -> Any:
    """The chance of each site's limits and bands, given its measured values."""
    count, mean = (pytensor.shared(factor.sites[name].to_numpy(float, copy=True)) for name in ("n", "mean"))
    centre, within, between = factor.components(p, pt)
    belief = site_belief(count, mean, centre, within, between, pt)
    return Kernel(factor.limits)(*belief, within * pt.ones_like(count))[0]
