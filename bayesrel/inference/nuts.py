"""nutpie's No-U-Turn sampler, run in the coordinates where the Laplace fit is a standard normal."""

from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayesrel.errors import FitError
from bayesrel.inference.diagnostics import Diagnostics, of_chains
from bayesrel.inference.laplace import Normal, Target
from bayesrel.inference.settings import Sampling
from bayesrel.runtime import compute, progress

_RETRY_ACCEPT = 0.97


def sample(
    density: Target, normal: Normal, settings: Sampling, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray], Diagnostics]:
    """Points by chain and draw, the sampler's statistics, and the diagnostics.

    A run that fails its diagnostics is repeated once, longer and with smaller steps, unless the user set those.
    """
    with progress.task("Compiling the model"):
        target = _whitened(density, normal)
    result = _run(target, normal, settings, rng)
    if not result[2].ok and not settings.is_tuned:
        careful = Sampling(
            chains=settings.chains, draws=2 * settings.draws, tune=2 * settings.tune, target_accept=_RETRY_ACCEPT
        )
        result = _run(target, normal, careful, rng)
    return result


def _whitened(density: Target, normal: Normal) -> Any:
    evaluate, size = density.compiled(), len(normal.centre)
    evaluate(normal.centre)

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


def _run(
    target: Any, normal: Normal, settings: Sampling, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray], Diagnostics]:
    with progress.task("Sampling", settings.chains * (settings.tune + settings.draws)) as report:
        sampler = nutpie.sample(
            target,
            **settings.model_dump(exclude={"method"}),
            cores=min(compute.cores(), settings.chains),
            seed=int(rng.integers(2**31)),
            maxdepth=6,  # whitened paths are short, and a degenerate posterior must not take hours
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
    points = normal.centre + trace["posterior"]["z"].to_numpy() @ normal.factor.T
    statistics = {name: trace["sample_stats"][name].to_numpy() for name in ("diverging", "energy", "n_steps")}
    return points, statistics, of_chains(points, "nuts", int(statistics["diverging"].sum()))
