"""The PyMC model of fitted variables, which serves `pymc_model()` and the samplers that a study may ask for.

Each family's parametrisation, and the likelihood of a model factor, are shared with the quadrature. Only the densities
of independent tests are PyMC's here and `Marginal`'s there, because importing PyMC takes longer than a whole fit.
"""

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
from bayesrel.probability.families import FAMILIES

_FAMILY_OF_LOGARITHM = {"frechet": pm.Gumbel, "loglogistic": pm.Logistic}
"""PyMC lacks these two. The logarithm of each has this family, with location ln(scale) and scale 1 / shape."""


def build(parameters: dict[str, Parameter], by_variable: Sequence[Records]) -> pm.Model:
    """The priors, and the likelihoods as potentials. The data are shared variables, so compiled graphs are reused."""
    independent = [records for records in by_variable if isinstance(records, IndependentRecords)]
    factors = [records for records in by_variable if isinstance(records, FactorRecords)]
    with pm.Model(check_bounds=False) as model:
        scalars = declare_scalars(parameters)
        for number, tests in enumerate(independent, 1):
            pm.Potential(f"tests_{number}", _log_likelihood(tests, of_variable(tests.name, scalars)))
        if factors:
            pm.Potential("model_factors", _measured_log_likelihood(factors, scalars).sum())
        for number, factor in enumerate((factor for factor in factors if not factor.is_exact.all()), 1):
            pm.Potential(f"limits_{number}", _censored_log_likelihood(factor, of_variable(factor.name, scalars)))
    return model


def _log_likelihood(tests: IndependentRecords, parameters: dict[str, Any]) -> Any:
    """The likelihood of independent tests. An end of an interval is None where the distribution is open."""
    arguments = tests.family_parameters(parameters, pt.gammaln)
    values, log_jacobian = _on_pymc_scale(tests, tests.low[tests.is_exact])
    total = pm.logp(_distribution(tests.family, arguments), pytensor.shared(values)).sum() + log_jacobian.sum()
    lower, upper = (
        _on_pymc_scale(tests, bound)[0] if is_truncated else None
        for bound, is_truncated in zip((tests.lower, tests.upper), tests.truncated_ends, strict=True)
    )
    low, high, counts = tests.distinct
    for has_low, has_high in (False, True), (True, False), (True, True):
        if (rows := (low < high) & ((low > tests.least) == has_low) & ((high < tests.upper) == has_high)).any():
            start = pytensor.shared(_on_pymc_scale(tests, low[rows])[0]) if has_low else lower
            end = pytensor.shared(_on_pymc_scale(tests, high[rows])[0]) if has_high else upper
            total += pt.sum(pytensor.shared(counts[rows]) * _log_between(tests.family, arguments, start, end))
    if any(tests.truncated_ends):
        total -= len(tests) * _log_between(tests.family, arguments, lower, upper)
    return total


def _distribution(family: str, arguments: tuple[Any, ...]) -> Any:
    """The PyMC distribution of values on the scale of `_on_pymc_scale`."""
    if family in _FAMILY_OF_LOGARITHM:
        shape, scale = arguments
        return _FAMILY_OF_LOGARITHM[family].dist(pt.log(scale), 1 / shape)
    keywords = dict(zip(FAMILIES[family].arguments, arguments, strict=False))
    return getattr(pm, FAMILIES[family].pymc or "").dist(**keywords)


def _on_pymc_scale(tests: IndependentRecords, values: Any) -> tuple[Any, np.ndarray]:
    """The values as PyMC's distribution takes them, and the log Jacobian of that change."""
    if tests.family == "beta":
        width = tests.upper - tests.lower
        return (values - tests.lower) / width, np.full(np.shape(values), -np.log(width))
    if tests.family in _FAMILY_OF_LOGARITHM:
        return np.log(values), -np.log(values)
    return values, np.zeros(1)


def _log_between(family: str, arguments: tuple[Any, ...], low: Any, high: Any) -> Any:
    """log(F(high) − F(low)), where one of the two ends may be None."""
    if family == "uniform":  # PyMC's `logcdf` has no gradient beyond the ends of a uniform.
        lower, upper = arguments
        low, high = lower if low is None else pt.maximum(low, lower), upper if high is None else pt.minimum(high, upper)
        return pt.log((high - low) / (upper - lower))
    distribution = _distribution(family, arguments)
    if high is None:
        return pm.logccdf(distribution, low)
    log_below = pm.logcdf(distribution, high)
    return log_below if low is None else log_below + pt.log1mexp(pm.logcdf(distribution, low) - log_below)


def _measured_log_likelihood(factors: list[FactorRecords], scalars: dict[str, Any]) -> Any:
    """The likelihood of each site's measured values. One vector holds all the sites, to keep the graph small."""
    components = [factor.components(of_variable(factor.name, scalars), pt) for factor in factors]
    factor_of_site = pytensor.shared(np.repeat(np.arange(len(factors)), [len(factor.sites) for factor in factors]))
    sites = np.vstack([factor.sites.to_numpy() for factor in factors])
    count, mean, squares = (pytensor.shared(column.copy()) for column in sites.T)
    mu, within, between = (pt.stack(column)[factor_of_site] for column in zip(*components, strict=True))
    return site_log_likelihood(count, mean, squares, mu, within, between, pt)


def _censored_log_likelihood(factor: FactorRecords, parameters: dict[str, Any]) -> Any:
    """The likelihood of a factor's limits and bands, given each site's measured values."""
    count, mean = (pytensor.shared(factor.sites[name].to_numpy(float, copy=True)) for name in ("n", "mean"))
    mu, within, between = factor.components(parameters, pt)
    bias_mean, bias_sd = bias_posterior(count, mean, mu, within, between, pt)
    return Kernel(factor.limits)(bias_mean, bias_sd, within * pt.ones_like(count))[0]
