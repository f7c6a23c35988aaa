"""From a model to its posterior, by the cheaper of importance sampling and NUTS that passes its diagnostics.

Both start from the Laplace approximation. The No-U-Turn sampler (Hoffman and Gelman, 2014) is nutpie's, and runs in the
whitened coordinates in which that approximation is a standard normal.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesrel.errors import FitError
from bayesrel.inference import importance, laplace
from bayesrel.inference.diagnostics import MIN_ESS, Diagnostics, of_chains
from bayesrel.inference.importance import Effort
from bayesrel.inference.laplace import Normal, Target
from bayesrel.inference.posterior import Posterior, as_dataset
from bayesrel.inference.priors import Parameter
from bayesrel.inference.settings import Sampling
from bayesrel.runtime import compute, progress

if TYPE_CHECKING:
    import pymc as pm

_STEPS_PER_DRAW = 8
"""The gradients that NUTS usually takes for one draw, in whitened coordinates."""
_RETRY_TARGET_ACCEPT = 0.97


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
    """Sample a PyMC model whose priors were declared from `parameters`.

    `laplace_first` says whether the method `auto` should try importance sampling before NUTS. `near` takes the place of
    the Laplace approximation, for a model whose mode lies far from the bulk of its posterior.
    """
    from bayesrel.inference.density import Density  # PyMC is slow to import, and is not needed to open a fit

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
    effort: Effort = importance.UNBOUNDED,
) -> Posterior:
    """Try importance sampling. If it fails its diagnostics, run NUTS briefly where the effort allows."""
    points, diagnostics = importance.sample(density, normal, settings.chains * settings.draws, rng, effort)
    resampled = Posterior(as_dataset(density.variables(points), parameters), parameters, diagnostics)
    if diagnostics.ok or settings.method == "laplace" or diagnostics.draws < MIN_ESS:
        return resampled
    if not settings.is_tuned:  # each step may be slow, so take no more than the diagnostics need
        settings = Sampling(
            chains=settings.chains, draws=max(2400 // settings.chains, 600), tune=200, target_accept=0.9
        )
    if settings.chains * (settings.tune + settings.draws) * _STEPS_PER_DRAW > effort.gradients:
        return resampled
    return _by_nuts(density, normal, parameters, settings, rng, diagnostics.pareto_k)


def _by_nuts(
    density: Target,
    normal: Normal,
    parameters: dict[str, Parameter],
    settings: Sampling,
    rng: np.random.Generator,
    rejected_pareto_k: float | None = None,
) -> Posterior:
    """A run that fails its diagnostics is repeated once, longer and with smaller steps, unless the user set those."""
    with progress.task("Compiling the model"):
        model = _whitened_model(density, normal)
    points, statistics, diagnostics = _run_chains(model, normal, settings, rng)
    if not diagnostics.ok and not settings.is_tuned:
        longer = Sampling(
            chains=settings.chains, draws=2 * settings.draws, tune=2 * settings.tune, target_accept=_RETRY_TARGET_ACCEPT
        )
        points, statistics, diagnostics = _run_chains(model, normal, longer, rng)
    draws = as_dataset(density.variables(points.reshape(-1, points.shape[-1])), parameters, chains=len(points))
    by_draw = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    diagnostics = diagnostics.model_copy(update={"pareto_k": rejected_pareto_k})
    return Posterior(draws, parameters, diagnostics, xr.Dataset(by_draw, draws[["chain", "draw"]].coords))


def _whitened_model(density: Target, normal: Normal) -> Any:
    """Return the density in whitened coordinates, as a model for nutpie."""
    from nutpie.compiled_pyfunc import from_pyfunc

    evaluate, size = density.compiled(), len(normal.centre)
    evaluate(normal.centre)  # the first call compiles it

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(normal.centre + normal.factor @ z)
        with np.errstate(all="ignore"):
            return float(value), gradient @ normal.factor

    return from_pyfunc(
        size,
        lambda: log_density,
        lambda *_: lambda z: {"z": z.copy()},
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
    )


def _run_chains(
    model: Any, normal: Normal, settings: Sampling, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray], Diagnostics]:
    """Return points of shape (chain, draw, coordinate), the sampler's statistics, and the diagnostics."""
    import nutpie

    with progress.task("Sampling", settings.chains * (settings.tune + settings.draws)) as report:
        sampler = nutpie.sample(
            model,
            **settings.model_dump(exclude={"method"}),
            cores=min(compute.cores(), settings.chains),
            seed=int(rng.integers(2**31)),
            maxdepth=6,  # whitened trajectories are short, and a degenerate posterior must not take hours
            save_warmup=False,
            progress_bar=False,
            progress_callback=lambda chains: report(sum(chain.finished_draws for chain in chains)),
            blocking=False,  # a blocking call swallows Ctrl-C and returns the unfinished chains
        )
        try:
            trace = sampler.wait()
        except RuntimeError as error:
            raise FitError(f"The sampler stopped: {error}. Check the priors, or try a simpler model.") from error
        except KeyboardInterrupt:
            sampler.cancel()
            raise
    points = normal.points(trace["posterior"]["z"].to_numpy())
    statistics = {name: trace["sample_stats"][name].to_numpy() for name in ("diverging", "energy", "n_steps")}
    return points, statistics, of_chains(points, "nuts", int(statistics["diverging"].sum()))
