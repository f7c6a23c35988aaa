"""Sampling the years after a structure has probably failed.

A year's index is conditional on having stood until it, and by then few plain samples still stand. So the proposal is
moved towards those that do, by the cross-entropy method.
"""

from collections.abc import Callable

import numpy as np

from bayesrel.limitstate.joint.proposal import Proposal
from bayesrel.limitstate.joint.tally import Outcomes

_MOST_STEPS, _YEARS_AIMED_AT = 6, 4
_ENOUGH, _FEWEST = 0.03, 2
"""The share of a sample that should count in each year, as an effective size; and the least that shows a direction."""


def are_few(outcomes: Outcomes) -> bool:
    return bool(outcomes.weights @ outcomes.standing[:, -1] < 0.5 * outcomes.weights.sum())


def aimed(sample: Callable[[Proposal], Outcomes], proposal: Proposal, centres: np.ndarray) -> np.ndarray:
    """Centres to add to the proposal. `centres` are a first guess, such as those of the span of years before."""
    for _ in range(_MOST_STEPS):
        outcomes = sample(proposal.including(centres))
        found, sizes = zip(*(_means(outcomes, events) for events in (outcomes.standing, outcomes.first)), strict=True)
        if not len(found[0]):
            break
        centres = np.vstack(found)
        if sizes[0] >= _ENOUGH * len(outcomes.points):
            break
    return centres


def _means(outcomes: Outcomes, events: np.ndarray) -> tuple[np.ndarray, float]:
    """The weighted mean point of an event in a few of the years; and the least effective size in any year."""
    weights = outcomes.weights[:, None] * events
    sizes = weights.sum(0) ** 2 / np.maximum(np.sum(weights**2, axis=0), 1e-300)
    usable = np.flatnonzero(sizes >= _FEWEST)
    chosen = np.unique(usable[np.linspace(0, len(usable) - 1, _YEARS_AIMED_AT).astype(int)]) if len(usable) else usable
    return weights[:, chosen].T @ outcomes.points / weights[:, chosen].sum(0)[:, None], float(sizes.min())
