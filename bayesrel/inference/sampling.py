"""From a model to its posterior, by the cheapest method that passes its checks."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesrel.inference import laplace
from bayesrel.inference.diagnostics import MIN_ESS
from bayesrel.inference.laplace import Effort, Normal, Target
from bayesrel.inference.posterior import Posterior, as_dataset
from bayesrel.inference.priors import Parameter
from bayesrel.inference.settings import Sampling
from bayesrel.runtime import compute, progress

if TYPE_CHECKING:
    import pymc as pm

_STEPS_PER_DRAW = 8
"""Gradients that NUTS usually takes for a draw, in whitened coordinates."""


@compute.one_blas_thread()
def sample(
    model: "pm.Model",
    parameters: dict[str, Parameter],
    settings: Sampling,
    rng: np.random.Generator,
    *,
    laplace_first: bool,
    near: Normal | None = None,
) -> Posterior:
    """`laplace_first` says whether the method `auto` should try a Laplace fit before NUTS.

    `near` is a rough posterior, for a model whose mode says little about it.
    """
    from bayesrel.inference.density import Density

    with progress.task("Finding the best fit"):
        density = Density(model)
        normal = near or laplace.approximate(density)
    if settings.method == "nuts" or (settings.method == "auto" and not laplace_first):
        return _by_nuts(density, normal, parameters, settings, rng)
    return from_normal(density, normal, parameters, settings, rng)


def from_normal(
    density: Target,
    normal: Normal,
    parameters: dict[str, Parameter],
    settings: Sampling,
    rng: np.random.Generator,
    effort: Effort = laplace.UNBOUNDED,
) -> Posterior:
    """Importance sampling; and if that fails, a short run of NUTS where the effort allows. Or else the best yet."""
    points, diagnostics = laplace.importance_sample(density, normal, settings.chains * settings.draws, rng, effort)
    weighted = Posterior(as_dataset(density.variables(points), parameters), parameters, diagnostics)
    if diagnostics.ok or settings.method == "laplace" or diagnostics.draws < MIN_ESS:
        return weighted
    if not settings.is_tuned:  # each step may be slow, so take no more than the diagnostics need
        settings = Sampling(
            chains=settings.chains, draws=max(2400 // settings.chains, 600), tune=200, target_accept=0.9
        )
    if settings.chains * (settings.tune + settings.draws) * _STEPS_PER_DRAW > effort.gradients:
        return weighted
    return _by_nuts(density, normal, parameters, settings, rng, diagnostics.pareto_k)


def _by_nuts(
    density: Target,
    normal: Normal,
    parameters: dict[str, Parameter],
    settings: Sampling,
    rng: np.random.Generator,
    rejected_k: float | None = None,
) -> Posterior:
    from bayesrel.inference import nuts

    points, statistics, diagnostics = nuts.sample(density, normal, settings, rng)
    draws = as_dataset(density.variables(points.reshape(-1, points.shape[-1])), parameters, chains=len(points))
    return Posterior(
        draws,
        parameters,
        diagnostics.model_copy(update={"pareto_k": rejected_k}),
        xr.Dataset({name: (("chain", "draw"), v) for name, v in statistics.items()}, draws[["chain", "draw"]].coords),
    )
