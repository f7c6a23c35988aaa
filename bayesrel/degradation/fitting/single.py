"""One model's posterior, within a bound on the work."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesrel.degradation.fitting import whole_model
from bayesrel.degradation.fitting.effects import MOST_ROUNDS, UNSETTLED, Effects
from bayesrel.degradation.fitting.inspectors import given_parameters, with_inspectors
from bayesrel.degradation.fitting.problem import Problem
from bayesrel.degradation.model.mixture import with_derived
from bayesrel.degradation.model.readings.inspectors import SPREADS
from bayesrel.errors import FitError
from bayesrel.inference import laplace, sampling
from bayesrel.inference.coordinates import NormalisedSpreads
from bayesrel.inference.importance import Effort
from bayesrel.inference.laplace import Normal
from bayesrel.inference.posterior import Posterior, stated
from bayesrel.inference.settings import Sampling
from bayesrel.runtime import compute, progress

SECOND = 1e9
"""Work is counted, never timed, so that a seed repeats. This much takes one core about a second."""
CHEAP = 700_000
"""A value of this much work is so quick that NUTS takes a few seconds."""
_SCOUTING_EVENTS = 25_000
_NAMED_VALUES, _NAMED_NUTS = 150 * SECOND, 100 * SECOND
_HELD_ROUNDS = 2
"""While biases are still mistaken for scatter, the inspectors' spreads are held wide, or one might shrink for good."""


@compute.one_blas_thread()
def fit_named(problem: Problem, settings: Sampling, rng: np.random.Generator) -> Posterior:
    """By NUTS where that is asked for or quick. Otherwise by the Laplace fit, with NUTS in reserve if affordable."""
    dynamics, parameters = problem.dynamics, problem.parameters
    if not len(dynamics.fleet) or all(parameter.fixed for parameter in parameters.values()):
        posterior = with_derived(stated(parameters, settings.chains * settings.draws, rng), dynamics, rng)
        if names := dynamics.inspectors.names:
            return with_inspectors(posterior, names, given_parameters(dynamics, posterior, rng))
        return posterior
    if dynamics.inspectors.names and settings.method == "nuts":
        rough = None
        with suppress(FitError):
            rough = _by_laplace(problem, Sampling(method="laplace"), rng)
        return with_derived(whole_model.sample_with_inspectors(problem, rough, settings, rng), dynamics, rng)
    free_to_choose = settings.method == "auto" and not dynamics.inspectors.names
    if settings.method == "nuts" or (free_to_choose and problem.value_work(problem.density.start) < CHEAP):
        return with_derived(whole_model.sample(problem, settings, rng), dynamics, rng)
    return _by_laplace(problem, settings, rng)


def _by_laplace(problem: Problem, settings: Sampling, rng: np.random.Generator) -> Posterior:
    with progress.task("Finding the best fit"):
        mode = _mode(problem, rng)
    work = problem.value_work(mode.centre)
    effort = Effort(max(_NAMED_VALUES / work, 2400), _NAMED_NUTS / problem.gradient_work(work))
    return from_mode(problem, mode, settings, rng, effort)


def _mode(problem: Problem, rng: np.random.Generator) -> Normal:
    """A vast fleet's is found on a sample first. That leaves only a short climb, in a frame that is about right."""
    events = len(problem.dynamics.fleet.events)
    if events < 4 * _SCOUTING_EVENTS:
        return laplace.find_mode(problem.density)
    scouts = problem.on(problem.dynamics.fleet.sample(_SCOUTING_EVENTS, rng))
    rough = laplace.approximate(scouts.density)
    frame = Normal(rough.centre, rough.factor * np.sqrt(len(scouts.dynamics.fleet.events) / events))
    return laplace.refine_mode(problem.density, frame)


def _settled(problem: Problem, mode: Normal) -> tuple[Problem, Normal]:
    """By turns, expand in the inspectors' effects at the mode, and find the mode with them integrated out."""
    effects = Effects.unknown(problem.dynamics, problem.parameters)
    for turn in range(MOST_ROUNDS):
        density = problem.density
        if turn < _HELD_ROUNDS:
            mode = replace(mode, centre=np.where(np.isin(density.names, SPREADS), density.start, mode.centre))
        widths = np.minimum(np.linalg.norm(mode.factor, axis=1), 0.5 * density.scale)
        given, nearby = density.at(mode.centre), density.at(mode.centre + widths / 2)
        earlier, effects = effects, effects.expanded(given, effects.features(nearby) - effects.features(given))
        problem = replace(problem, effects=effects)
        mode = laplace.refine_mode(problem.density, mode)
        if turn == _HELD_ROUNDS - 1:
            mode = laplace.approximate(problem.density, mode, rounds=1, one_sided=True)
        elif effects.is_near(earlier, problem.density.at(mode.centre), turn):
            return problem, mode
    raise FitError(UNSETTLED)


def from_mode(
    problem: Problem, mode: Normal, settings: Sampling, rng: np.random.Generator, effort: Effort
) -> Posterior:
    if names := problem.dynamics.inspectors.names:
        with progress.task("Comparing the inspectors"):
            problem, mode = _settled(problem, mode)
    with progress.task("Measuring the best fit's curvature"):
        density = NormalisedSpreads(problem.density, mode, problem.density.coordinates.spreads)
        normal = laplace.approximate(density, density.mode, recentre=True, rounds=3 if effort.values > 4000 else 2)
    posterior = sampling.from_normal(density, normal, problem.parameters, settings, rng, effort)
    if problem.effects:
        posterior = with_inspectors(posterior, names, problem.effects.drawn(posterior, rng))
    return with_derived(posterior, problem.dynamics, rng)
