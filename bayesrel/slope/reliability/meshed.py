"""A section with its mesh of springs, and the circles and slips that the results list."""

from dataclasses import replace

import numpy as np

from bayesrel.slope.equilibrium import bishop
from bayesrel.slope.equilibrium.trials import Factors, Trials
from bayesrel.slope.search import candidates
from bayesrel.slope.search.candidates import Candidates
from bayesrel.slope.settings import Mesh
from bayesrel.slope.soil.sample import Sample, Space
from bayesrel.slope.springs import kinks, mesh
from bayesrel.slope.springs.model import SpringModel, State

_SLIVER = 0.8
"""Bisection cannot tell a falling sliver from a slip. Below this share of the slices' factor, it is set aside."""
_MOST_BENT = 8
_RIVAL = 1.3
"""A circle whose factor is within so many times the least gets branches where its friction changes."""


class Meshed:
    """Its section has a tension crack of one depth, or none. Samples of the uncracked section are moved onto it."""

    def __init__(self, space: Space, settings: Mesh, least_depth: float, adverse: list[Sample]) -> None:
        self.space, self.section, soil, mean = space, space.section, space.soil, space.mean
        self.candidates = candidates.find(mean, list(map(space.adopt, adverse)), settings, least_depth)
        self.circles, self._trials = (
            self.candidates.circles,
            Trials(mean, self.candidates.circles, self.candidates.slips),
        )
        self.mesh = mesh.build(self.section, *_guides(mean, self.candidates, settings), settings.elements)
        self.model = SpringModel(self.mesh, mean, settings.poisson, least_depth)
        spacings = [min(self.section.height / 12, *(grid.spacings[axis] for grid in soil.grids)) for axis in (0, 1)]
        stations, self._starts = self.mesh.stations(spacings)
        self._counts, self._probe = np.diff(self._starts, append=len(stations)), soil.probe(self.section, *stations.T)
        self.model.weld(*self.strengths(mean))

    def strengths(self, sample: Sample) -> list[np.ndarray]:
        """Cohesion and tan φ, averaged along each interface."""
        return [np.add.reduceat(values, self._starts) / self._counts for values in sample.read(self._probe)]

    def listed(self, sample: Sample) -> Factors:
        return self._trials.factors(self.space.adopt(sample))

    def springs(self, sample: Sample, by_slices: float, yielding: bool = True) -> State:
        """Without `yielding`, they give their safety factor alone."""
        cohesion, tangent = self.strengths(sample)
        state = self.model.solve(cohesion, tangent, self.space.adopt(sample).section, yielding)
        if state.bisected and state.safety < _SLIVER * by_slices:
            return replace(state, safety=by_slices, converged=False)
        return state


def _guides(mean: Sample, chosen: Candidates, settings: Mesh) -> tuple[list[mesh.Guide], int]:
    """What to lay springs along, with the most needed first; and how many of those must be kept."""
    factors = bishop.safety_factors(mean, chosen.circles)
    least = min(factors.min(), chosen.at_mean.safety if chosen.at_mean else np.inf)
    circles: list[mesh.Guide] = []
    for place, (factor, rank) in enumerate(zip(factors, factors.argsort().argsort(), strict=True)):
        circle, bends = chosen.circles.take([place]), rank < _MOST_BENT and factor < _RIVAL * least
        circles.append(kinks.with_branches(mean, circle, 0.95 * factor) if bends else circle)
    own = [np.stack([slip[:-1], slip[1:]], 1) for slip in chosen.own]
    mechanisms = [mechanism.lines for mechanism in chosen.meshed]
    if not mechanisms:
        return [*circles, *own], len(circles) + len(own)
    is_own = np.isin(chosen.circles.radius, [radius for *_, radius in settings.circles])
    # Three circles take their turn for each mechanism; or one, if no circle comes near the weakest mechanism.
    # The first two mechanisms, which usually suit the mean soil and a failing one, do not wait their turn.
    turns = np.where(is_own, 0, np.arange(len(circles)) / (3 if factors.min() < 1.1 * least else 1))
    turns = np.concatenate([turns, np.zeros(len(own)), (np.arange(len(mechanisms)) - 1).clip(0)])
    guides = [*circles, *own, *mechanisms]
    return [guides[place] for place in np.argsort(turns, kind="stable")], int(np.sum(turns == 0))
