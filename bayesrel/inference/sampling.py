"""From a PyMC model to its posterior, by the cheapest method that passes its checks."""

import numpy as np
import pymc as pm
import xarray as xr

from bayesrel import compute, progress
from bayesrel.inference import laplace
from bayesrel.inference.density import Density
from bayesrel.inference.posterior import Posterior, as_dataset
from bayesrel.inference.priors import Parameter
from bayesrel.inference.settings import Sampling


@compute.one_blas_thread()
def sample(
    model: pm.Model,
    parameters: dict[str, Parameter],
    settings: Sampling,
    rng: np.random.Generator,
    *,
    laplace_first: bool,
) -> Posterior:
    """`laplace_first` says whether the method `auto` should try a Laplace fit before NUTS."""
    with progress.task("Finding the best fit"):
        density = Density(model)
        normal = laplace.approximate(density)
    rejected_k = None
    if settings.method == "laplace" or (settings.method == "auto" and laplace_first):
        points, diagnostics = laplace.importance_sample(density, normal, settings.chains * settings.draws, rng)
        if diagnostics.ok or settings.method == "laplace" or diagnostics.ess == diagnostics.draws:
            return Posterior(as_dataset(density.variables(points), parameters), parameters, diagnostics)
        rejected_k = diagnostics.pareto_k
        if not settings.is_tuned:  # each step may be slow, so take no more than the diagnostics need
            settings = Sampling(
                chains=settings.chains, draws=max(2400 // settings.chains, 600), tune=200, target_accept=0.9
            )

    from bayesrel.inference import nuts

    points, statistics, diagnostics = nuts.sample(density, normal, settings, rng)
    draws = as_dataset(density.variables(points.reshape(-1, points.shape[-1])), parameters, chains=len(points))
    return Posterior(
        draws,
        parameters,
        diagnostics.model_copy(update={"pareto_k": rejected_k}),
        xr.Dataset({name: (("chain", "draw"), v) for name, v in statistics.items()}, draws[["chain", "draw"]].coords),
    )


@compute.one_blas_thread()
def best_fit(model: pm.Model) -> dict[str, np.ndarray]:
    """The parameters at the posterior's mode, found quickly and roughly."""
    density = Density(model)
    mode = laplace.find_mode(density, tolerance=0.5, most_steps=25).centre
    return {name: values[0] for name, values in density.variables(mode[None]).items()}
