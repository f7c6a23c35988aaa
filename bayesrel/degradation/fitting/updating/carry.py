"""A fitted model, made ready for records that it has not seen, without fitting it again."""

import math
from dataclasses import replace

import numpy as np

from bayesrel.degradation.fitting.inspectors import given_parameters, with_inspectors
from bayesrel.degradation.model import priors
from bayesrel.degradation.model.mixture import Member
from bayesrel.degradation.model.part import kinds_of
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.errors import InputError
from bayesrel.inference.posterior import Posterior, as_dataset
from bayesrel.probability import summaries
from bayesrel.report import words

_MOST_CELLS, _ROOM = 360, 0.1
_FEWEST_POSSIBLE = 0.25
"""A model is given up unless the new readings are possible under this share of its draws."""


def carried_over(member: Member, fleet: Fleet, rng: np.random.Generator, warnings: list[str]) -> Member:
    """Raises an `InputError` if the model has no place for the records."""
    for part in kinds_of(member.specification.model):
        part.refuse(member.specification.model, fleet)
    member = replace(member, specification=_with_room(member.specification, fleet))
    member = replace(member, posterior=_still_possible(member, fleet))
    member = replace(member, posterior=_with_new_starts(member, fleet, rng, warnings))
    return _with_new_inspectors(member, fleet, rng)


def _with_room(specification: Specification, fleet: Fleet) -> Specification:
    """A fixed grid is lengthened to hold the readings."""
    if specification.cells is None:
        return specification
    (low, high, count), values = specification.cells, fleet.readings["value"]
    cell, room = (high - low) / (count - 1), _ROOM * (high - low)
    low, high = min(low, values.min() - room), max(high, values.max() + room)
    count = min(math.ceil((high - low) / cell) + 1, _MOST_CELLS)
    least_error = max(specification.least_error, (high - low) / count)
    return specification.model_copy(
        update={"cells": (float(low), float(high), count), "least_error": float(least_error)}
    )


def _still_possible(member: Member, fleet: Fleet) -> Posterior:
    """Without the draws, such as those of a low ceiling, under which no path could reach the readings."""
    dynamics, posterior, values = member.bound(fleet), member.posterior, fleet.readings["value"].to_numpy()
    for extreme in values.min(), values.max():
        dynamics.shape.refuse_stated("a new reading", extreme, is_limit=True)
    worst = values[[np.argmax(fleet.measure.sign * values)]]
    reached = dynamics.shape.warping(dynamics.reading_ends(worst, np.zeros(1))[1])
    possible = np.flatnonzero([np.isfinite(reached(given, np)).all() for given in posterior.thinned(len(posterior))])
    if len(possible) == len(posterior):
        return posterior
    if len(possible) < _FEWEST_POSSIBLE * len(posterior):
        raise InputError(f"the reading {worst[0]:g} is beyond where the model says that damage levels off.")
    chosen = possible[summaries.evenly(len(possible), len(posterior))]
    draws = as_dataset({name: own[chosen] for name, own in posterior.arrays().items()}, posterior.scalars())
    return replace(posterior, draws=draws, statistics=None)


def _with_new_starts(member: Member, fleet: Fleet, rng: np.random.Generator, warnings: list[str]) -> Posterior:
    """The first construction date, say, calls for an as-new state that the fit never needed."""
    dynamics, posterior = member.bound(fleet), member.posterior
    needed = dynamics.start.parameters(priors.sizes(dynamics))
    absent = {name: parameter for name, parameter in needed.items() if name not in posterior.parameters}
    if not absent:
        return posterior
    warnings.append(
        f"The new records need {words.listed(list(absent))}, which the saved fit lacks. The prior stands in, and "
        "leaves the assets concerned less certain than they need be. Fit again to learn it."
    )
    draws = {name: parameter.draw(len(posterior), rng) for name, parameter in absent.items()}
    return replace(posterior.including(draws), parameters=posterior.parameters | absent)


def _with_new_inspectors(member: Member, fleet: Fleet, rng: np.random.Generator) -> Member:
    """Their biases and scatters are judged by the fit's law, and against the inspectors that it knows."""
    known, posterior = member.specification.inspectors, member.posterior
    new = [name for name in fleet.inspectors if name not in known]
    if not known or not new:
        return member
    member = replace(member, specification=member.specification.model_copy(update={"inspectors": known + new}))
    dynamics, earlier = member.bound(fleet), posterior.arrays()
    log_ratios = np.log(earlier["inspector_sd"] / dynamics.reading.scatter(earlier)[:, None])
    effects = [np.append(own.mean(0), np.full(len(new), np.nan)) for own in (earlier["inspector_bias"], log_ratios)]
    draws = given_parameters(dynamics, posterior, rng, np.concatenate(effects))
    for name, values in draws.items():
        values[:, : len(known)] = earlier[name]
    return replace(member, posterior=with_inspectors(posterior, known + new, draws))
