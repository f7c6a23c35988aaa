"""The PyMC model: test results, and model factors with each site's own bias integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesrel.inference.graph import declare_scalars
from bayesrel.inference.priors import Parameter
from bayesrel.limitstate.evidence import Evidence, Factor, Tests, own, site_log_likelihood


def build(parameters: dict[str, Parameter], evidence: list[Evidence]) -> pm.Model:
    with pm.Model(check_bounds=False) as model:
        scalars = declare_scalars(parameters)
        for number, tests in enumerate(e for e in evidence if isinstance(e, Tests)):
            law = _distribution(tests, own(tests.name, scalars))
            pm.Potential(f"tests_{number + 1}", pm.logp(law, pytensor.shared(tests.values)).sum())
        if factors := [e for e in evidence if isinstance(e, Factor)]:
            pm.Potential("model_factors", _sites(factors, scalars).sum())
    return model


def _distribution(tests: Tests, p: dict[str, Any]) -> Any:
    match tests.distribution:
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
        case "uniform":
            return pm.Uniform.dist(p["lower"], p["upper"])
        case _:
            return pm.Normal.dist(p["mean"], p["sd"])


def _sites(factors: list[Factor], scalars: dict[str, Any]) -> Any:
    """The sites of all the factors as one vector, which keeps the graph small."""
    rows = []
    for factor in factors:
        p = own(factor.name, scalars)
        rows.append([factor.scaled(p["bias"], pt), p["within_sd"], p.get("between_sd", pt.zeros(()))])
    owner = pytensor.shared(np.repeat(np.arange(len(factors)), [len(factor.sites) for factor in factors]))
    sites = np.vstack([factor.sites.to_numpy() for factor in factors])
    count, mean, squares = (pytensor.shared(column.copy()) for column in sites.T)
    centre, within, between = (pt.stack(column)[owner] for column in zip(*rows, strict=True))
    return site_log_likelihood(count, mean, squares, centre, within, between, pt)
