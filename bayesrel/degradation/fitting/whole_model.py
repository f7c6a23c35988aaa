"""NUTS on the PyMC model, in which any inspectors are parameters one by one."""

from dataclasses import replace

import numpy as np

from bayesrel.degradation.fitting.inspectors import with_inspectors
from bayesrel.degradation.fitting.problem import Problem
from bayesrel.degradation.model.readings.inspectors import SCORES, SPREADS
from bayesrel.inference import sampling
from bayesrel.inference.coordinates import Coordinates
from bayesrel.inference.laplace import Normal
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.settings import Sampling


def sample(problem: Problem, settings: Sampling, rng: np.random.Generator, near: Normal | None = None) -> Posterior:
    from bayesrel.degradation.model.graph import build

    model = build(problem.dynamics, problem.parameters)
    names = problem.parameters | problem.dynamics.inspectors.scores()
    return sampling.sample(model, names, settings, rng, laplace_first=False, near=near)


def sample_with_inspectors(
    problem: Problem, rough: Posterior | None, settings: Sampling, rng: np.random.Generator
) -> Posterior:
    """This model's mode lies far from its posterior, so the sampler takes its bearings from a `rough` fit."""
    inspectors = problem.dynamics.inspectors
    posterior = sample(problem, settings, rng, None if rough is None else _as_normal(problem, rough, rng))
    sets = [inspectors.from_scores(given) for given in posterior.thinned(len(posterior))]
    draws = {name: np.array([given[name] for given in sets]) for name in inspectors.HIDDEN}
    without_scores = posterior.draws.drop_dims([f"{score}_label" for score in SCORES])
    posterior = replace(posterior, draws=without_scores, parameters=problem.parameters)
    return with_inspectors(posterior, inspectors.names, draws)


def _as_normal(problem: Problem, rough: Posterior, rng: np.random.Generator) -> Normal:
    """In the PyMC model's coordinates."""
    free = {name: parameter for name, parameter in problem.parameters.items() if not parameter.fixed}
    scalars, draws = rough.scalars(), rough.arrays()
    columns = [Coordinates(list(free.values())).point(np.column_stack([scalars[name] for name in free]))]
    log_ratios = np.log(draws["inspector_sd"] / problem.dynamics.reading.scatter(draws)[:, None])
    for name, effects in zip(SPREADS, (draws["inspector_bias"], log_ratios), strict=True):
        spread, unused = draws[name][:, None], rng.standard_normal(effects.shape)
        # Nothing depends on the scores' mean; nor on any of them, where the spread is fixed at zero.
        columns.append(effects / spread + unused.mean(1, keepdims=True) if spread.all() else unused)
    points = np.hstack(columns)
    covariance = np.cov(points.T)
    return Normal(points.mean(0), np.linalg.cholesky(covariance + 1e-6 * np.diag(np.diag(covariance))))
