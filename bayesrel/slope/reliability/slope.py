"""A section with its search and its mesh, ready for any sample."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bayesrel.errors import InputError
from bayesrel.runtime import compute
from bayesrel.slope.equilibrium.trials import Factors
from bayesrel.slope.ground.section import Section
from bayesrel.slope.reliability.meshed import Meshed
from bayesrel.slope.search import circles, given
from bayesrel.slope.search.weakest import Search, Weakest
from bayesrel.slope.settings import Study, TensionCrack
from bayesrel.slope.soil.sample import Sample, Space
from bayesrel.slope.springs.model import State

_CALIBRATIONS = 0.85, 1.03
"""The least and the most by which the polylines' factors are scaled, to match limit analysis."""
_RIVAL = 1.1
"""An adverse state matters if its factor is within so many times the least."""
_LISTED_WITHIN = 0.03
"""The listed circles cannot fail in a sample whose own factor is further above 1, so they are not tried there."""
_LEAST_CRACK, _MOST_CRACK = 0.02, 0.99
"""Of the mesh's crack, as shares of the crest's height."""


@dataclass(frozen=True)
class Outcome:
    bishop: float
    """The least factor on any circle."""
    by_slices: float
    """The least on any circle, polyline or slip of the user's."""
    listed: Factors | None = None
    springs: State | None = None
    estimate: float = np.nan
    """The library's least factor."""

    @property
    def safety(self) -> float:
        """Each method sees only some of the ways to fail, so the least of them counts."""
        return float(np.fmin(self.springs.safety, self.by_slices)) if self.springs else self.by_slices

    @property
    def circular(self) -> bool:
        """Whether a circle is as weak as any slip, to within a per cent."""
        return self.bishop < 1.01 * self.safety


class Slope:
    """The search by slices judges every sample. The spring model judges the mean soil, and calibrates that search.

    The calibration is the ratio of limit analysis, or of Bishop's factor if that is lower, to the weakest polyline's
    factor. It is the least such ratio in the mean soil and in the adverse states that come nearest to failure.
    """

    def __init__(self, study: Study, space: Space) -> None:
        self.space, self.section, self.soil, settings = space, space.section, space.soil, study.mesh
        given.check(self.section, settings)
        self.least_depth = settings.least_depth or circles.least_depth(self.section)
        self.search = Search(space, settings, self.least_depth, study.tension_crack is True)
        states = [space.mean, *_nearest_failure(self.search, list(space.adverse()), settings.mechanisms)]
        found = list(compute.parallel(self.search.thoroughly, states))
        self.crack = study.stated_crack or _crack_for_mesh(study, self.section, found[0])
        cracked = Space(Section.of(study, self.section.option, self.crack), space.soil, space.loads)
        self.meshed = Meshed(cracked, settings, self.least_depth, states[1:])
        outcomes = [self._fully(state, own, state is space.mean) for state, own in zip(states, found, strict=True)]
        if space.random:
            self.search.train(found, self.meshed.circles, self.meshed.candidates.slips)
            found = list(compute.parallel(self.search.thoroughly, states))  # with the library that samples will have
        ratios = [outcome.safety / own.by_polyline for outcome, own in zip(outcomes, found, strict=True)]
        self.at_mean, self.calibration = outcomes[0], float(np.clip(min(ratios), *_CALIBRATIONS))

    def analyse(self, sample: Sample) -> Outcome:
        """By every method, with a thorough search."""
        return self._fully(sample, self.search.thoroughly(sample), yielding=True)

    def by_slices(self, samples: list[Sample]) -> list[Outcome]:
        """A factor that is far from 1 is only an upper bound, since the search stops once the verdict is plain."""
        outcomes, has_own = [], bool(self.meshed.candidates.own)
        for sample, found in zip(samples, self.search.in_samples(samples, self.calibration), strict=True):
            safety = found.safety(self.calibration)
            listed = (
                self.meshed.listed(sample) if has_own or safety < 1 + min(self.search.scope, _LISTED_WITHIN) else None
            )
            outcomes.append(Outcome(*self._least(found.by_circle, safety, listed), listed, estimate=found.estimate))
        return outcomes

    def _fully(self, sample: Sample, found: Weakest, yielding: bool) -> Outcome:
        listed = self.meshed.listed(sample)
        bishop, by_slices = self._least(found.by_circle, found.safety(_CALIBRATIONS[1]), listed)
        return Outcome(bishop, by_slices, listed, self.meshed.springs(sample, by_slices, yielding))

    def _least(self, bishop: float, by_slices: float, listed: Factors | None) -> tuple[float, float]:
        """The two factors, once the listed circles and the user's own slips are counted too."""
        if listed is None:
            return bishop, by_slices
        bishop, own = min(bishop, float(listed.bishop.min())), listed.spencer[: len(self.meshed.candidates.own)]
        return bishop, float(np.fmin.reduce([bishop, by_slices, *own]))


def _nearest_failure(search: Search, states: list[Sample], count: int) -> list[Sample]:
    factors = np.array([search.factors(state, search.library.surfaces).min() for state in states])
    return [states[place] for place in np.argsort(factors)[:count] if factors[place] < _RIVAL * factors.min()]


def _crack_for_mesh(study: Study, section: Section, found: Weakest) -> TensionCrack | None:
    """That of the weakest slip in the mean soil; or a shallower one, if a surface of the user's would lie within it."""
    x, level = found.surface(_CALIBRATIONS[1]).stations(section, 2)[0, -1]
    height = section.level(0, section.crest) - section.lines[0][section.x <= section.crest].min()
    if section.surface(x) - level < _LEAST_CRACK * height:
        return None
    depth = min(section.level(0, x) - level, _MOST_CRACK * height)
    while depth > _LEAST_CRACK * height:
        with suppress(InputError):
            given.check(Section.of(study, section.option, TensionCrack(depth=depth)), study.mesh)
            return TensionCrack(depth=depth)
        depth /= 2
    return None
