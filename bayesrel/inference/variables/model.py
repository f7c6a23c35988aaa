"""The PyMC model: test results, and model factors with each site's own bias integrated out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrel.inference.graph import Kernel, declare_scalars
from bayesrel.inference.priors import Parameter
from bayesrel.inference.variables.independent import IndependentRecords
from bayesrel.inference.variables.model_factor import FactorRecords, bias_posterior, site_log_likelihood
from bayesrel.inference.variables.records import Records, of_variable
from bayesrel.probability.marginal import POSITIVE


def build(parameters: dict[str, Parameter], by_variable: Sequence[Records]) -> pm.Model:
    with pm.Model(check_bounds=False) as model:
        scalars = declare_scalars(parameters)
        for number, tests in enumerate(records for records in by_variable if isinstance(records, IndependentRecords)):
            pm.Potential(f"tests_{number + 1}", _log_likelihood(tests, of_variable(tests.name, scalars)))
        if factors := [records for records in by_variable if isinstance(records, FactorRecords)]:
            pm.Potential("model_factors", _sites(factors, scalars).sum())
        for number, factor in enumerate(factor for factor in factors if not factor.is_exact.all()):
            pm.Potential(f"limits_{number + 1}", _limits(factor, of_variable(factor.name, scalars)))
    return model


def _log_likelihood(tests: IndependentRecords, parameters: dict[str, Any]) -> Any:
    distribution, (values, log_jacobian) = (
        _distribution(tests, parameters),
        _transformed(tests, tests.low[tests.is_exact]),
    )
    total = pm.logp(distribution, pytensor.shared(values)).sum() + log_jacobian.sum()
    least = max(tests.lower, 0 if tests.family in POSITIVE else -np.inf)
    lower = upper = None
    if tests.family != "beta" and tests.lower > (0 if tests.family in POSITIVE else -np.inf):
        lower = _transformed(tests, tests.lower)[0]
    if tests.family != "beta" and tests.upper < np.inf:
        upper = _transformed(tests, tests.upper)[0]
    low, high, counts = tests.distinct
    for has_low, has_high in (False, True), (True, False), (True, True):
        if (kind := (low < high) & ((low > least) == has_low) & ((high < tests.upper) == has_high)).any():
            start = pytensor.shared(_transformed(tests, low[kind])[0]) if has_low else lower
            end = pytensor.shared(_transformed(tests, high[kind])[0]) if has_high else upper
            total += pt.sum(pytensor.shared(counts[kind]) * _log_between(tests, distribution, parameters, start, end))
    if lower is None and upper is None:
        return total
    return total - len(tests.values) * _log_between(tests, distribution, parameters, lower, upper)


def _log_between(
    tests: IndependentRecords, distribution: Any, parameters: dict[str, Any], lower: Any, upper: Any
) -> Any:
    """The logarithm of the chance of a value between two ends, one of which may be open."""
    if tests.family == "uniform":  # PyMC's own has no gradient beyond the ends
        lower = parameters["lower"] if lower is None else pt.maximum(lower, parameters["lower"])
        upper = parameters["upper"] if upper is None else pt.minimum(upper, parameters["upper"])
        return pt.log((upper - lower) / (parameters["upper"] - parameters["lower"]))
    if upper is None:
        return pm.logccdf(distribution, lower)
    log_below = pm.logcdf(distribution, upper)
    return log_below if lower is None else log_below + pt.log1mexp(pm.logcdf(distribution, lower) - log_below)


def _transformed(tests: IndependentRecords, values: Any) -> tuple[Any, np.ndarray]:
    """Values on the scale of `_distribution`, and the logarithm of that change's slope."""
    if tests.family == "beta":
        width = tests.upper - tests.lower
        return (values - tests.lower) / width, np.full(np.shape(values), -np.log(width))
    if tests.family in ("frechet", "loglogistic"):
        return np.log(values), -np.log(values)
    return values, np.zeros(1)


def _distribution(tests: IndependentRecords, parameters: dict[str, Any]) -> Any:
    match tests.family:
        case "lognormal" if "log_sd" in parameters:
            return pm.LogNormal.dist(parameters["log_mean"], parameters["log_sd"])
        case "lognormal":
            variance = pt.log1p((parameters["sd"] / parameters["mean"]) ** 2)
            return pm.LogNormal.dist(pt.log(parameters["mean"]) - variance / 2, pt.sqrt(variance))
        case "gumbel":
            scale = parameters["sd"] * np.sqrt(6) / np.pi
            return pm.Gumbel.dist(parameters["mean"] - np.euler_gamma * scale, scale)
        case "weibull":
            return pm.Weibull.dist(
                parameters["shape"], parameters["mean"] * pt.exp(-pt.gammaln(1 + 1 / parameters["shape"]))
            )
        case "gamma":
            return pm.Gamma.dist(mu=parameters["mean"], sigma=parameters["sd"])
        case "beta":
            share = (parameters["mean"] - tests.lower) / (tests.upper - tests.lower)
            return pm.Beta.dist(share * parameters["concentration"], (1 - share) * parameters["concentration"])
        case "exponential":
            return pm.Exponential.dist(scale=parameters["mean"])
        case "frechet":
            return pm.Gumbel.dist(
                pt.log(parameters["mean"]) - pt.gammaln(1 - parameters["tail_index"]), parameters["tail_index"]
            )
        case "loglogistic":
            angle = np.pi * parameters["tail_index"]
            return pm.Logistic.dist(pt.log(parameters["mean"] * pt.sin(angle) / angle), parameters["tail_index"])
        case "uniform":
            return pm.Uniform.dist(parameters["lower"], parameters["upper"])
        case _:
            return pm.Normal.dist(parameters["mean"], parameters["sd"])


def _sites(factors: list[FactorRecords], scalars: dict[str, Any]) -> Any:
    """The sites of all the factors as one vector, which keeps the graph small."""
    rows = [factor.components(of_variable(factor.name, scalars), pt) for factor in factors]
    factor_of_site = pytensor.shared(np.repeat(np.arange(len(factors)), [len(factor.sites) for factor in factors]))
    sites = np.vstack([factor.sites.to_numpy() for factor in factors])
    count, mean, squares = (pytensor.shared(column.copy()) for column in sites.T)
    mu, within, between = (pt.stack(column)[factor_of_site] for column in zip(*rows, strict=True))
    return site_log_likelihood(count, mean, squares, mu, within, between, pt)


def _limits(factor: FactorRecords, parameters: dict[str, Any]) -> Any:
    """The chance of each site's limits and bands, given its measured values."""
    count, mean = (pytensor.shared(factor.sites[name].to_numpy(float, copy=True)) for name in ("n", "mean"))
    mu, within, between = factor.components(parameters, pt)
    bias = bias_posterior(count, mean, mu, within, between, pt)
    return Kernel(factor.limits)(*bias, within * pt.ones_like(count))[0]
