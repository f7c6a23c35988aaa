"""The safety factor of one section in any sample, by the methods of slices and the rigid-body spring model."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from bayesrel.errors import InputError
from bayesrel.runtime import compute
from bayesrel.slope.candidates import Candidates
from bayesrel.slope.equilibrium.surfaces import Circles, least_depth, stated_surfaces
from bayesrel.slope.search.critical import CriticalSlip, SlipSearch
from bayesrel.slope.section import Section
from bayesrel.slope.settings import Mesh, Study, TensionCrack
from bayesrel.slope.springs.model import RigidBodySpringModel, SpringSolution
from bayesrel.slope.variables.space import Sample, SampleSpace

_MIN_POLYLINE_SCALE, _MAX_POLYLINE_SCALE = 0.85, 1.03
_MIN_REINFORCED_SCALE = 0.6
"""Soil can be squeezed out between bars, which no method of slices sees. So there the springs may be much lower."""
_BRIEF = 0.8
"""The effort of a first search, which is repeated in full once the library has been trained."""
_ADVERSE_WITHIN = 1.1
"""An adverse state is searched if its factor is within this multiple of the least of them."""
_CANDIDATES_WITHIN = 0.03
"""The candidate surfaces cannot fail in a sample whose factor is further above 1, so they are not tried there."""
_MIN_CRACK, _MAX_CRACK = 0.02, 0.99
"""The limits on the depth of the mesh's tension crack, as shares of the crest's height."""


@dataclass(frozen=True)
class Outcome:
    """The safety factors of one sample."""

    bishop_factor: float
    """The least on any circle."""
    slices_factor: float
    """The least on any circle or polyline, including the user's."""
    library_factor: float
    on_circles: np.ndarray
    """Bishop's factor on each candidate circle. It is infinite in a sample that does not need it."""
    on_polylines: np.ndarray
    """Likewise Spencer's factor on each candidate polyline. It is NaN where that method has no solution."""
    springs: SpringSolution | None = None

    @property
    def safety_factor(self) -> float:
        """Each method sees only some of the ways to fail, so the least of their factors counts."""
        return float(np.fmin(self.springs.safety_factor, self.slices_factor)) if self.springs else self.slices_factor

    @property
    def is_circular(self) -> bool:
        """Whether a circle is as weak as any slip, to within one per cent."""
        return self.bishop_factor < 1.01 * self.safety_factor


class StabilityModel:
    """The search by slices analyses every sample. The spring model analyses the mean soil, and calibrates that search.

    The search may end a slip in a tension crack of any depth. The springs and the candidate surfaces need a crack of
    one depth, so they have a section of their own, in `cracked_space`.
    """

    def __init__(self, study: Study, space: SampleSpace) -> None:
        self.space, self.section, settings = space, space.section, study.mesh
        stated_surfaces(self.section, settings)  # any that does not fit is refused before the long work
        self.least_depth = least_depth(self.section, settings)
        self.search = SlipSearch(space, settings, self.least_depth, cracks=study.tension_crack is True)
        adverse = self._weakest_adverse_states(settings.mechanisms)
        states = [space.mean, *adverse]
        slips = list(compute.parallel(partial(self.search.thorough, effort=_BRIEF if space.is_random else 2), states))

        self.crack = study.stated_crack or _governing_crack(study, self.section, slips[0])
        cracked = SampleSpace(Section.of(study, self.section.option, self.crack), space.soil, space.loads)
        self.cracked_space = cracked
        self.candidates = Candidates(cracked.mean, list(map(cracked.transfer, adverse)), settings, self.least_depth)
        self.springs = RigidBodySpringModel(cracked.mean, self.candidates, settings, self.least_depth)

        if space.is_random:
            self.search.train(slips, self.candidates.circles, self.candidates.polylines)
            slips = list(compute.parallel(self.search.thorough, states))  # with the library that the samples will have
        outcomes = [self._outcome(state, slip, state is space.mean) for state, slip in zip(states, slips, strict=True)]
        self.at_mean = outcomes[0]
        ratios = [outcome.safety_factor / slip.polyline_factor for outcome, slip in zip(outcomes, slips, strict=True)]
        self._mean_slip, self._settings = slips[0], settings
        self.polyline_scale = self._within_bounds(min(ratios))
        """The polylines' factors are multiplied by this. It is the least ratio, over the mean and the adverse states,
        of the safety factor by every method to that of the weakest polyline."""

    @property
    def critical_circle(self) -> Circles:
        """The weakest of the candidate circles in the mean soil."""
        return self.candidates.circles.take([int(self.at_mean.on_circles.argmin())])

    @cached_property
    def critical_seismic_coefficient(self) -> float:
        """The coefficient, from 0 to 1, at which the mean soil just slides, with the mean model factor.

        It is solved for on the weakest slips so far, which are then sought again under it. If they are not circles,
        a mesh of springs that is laid for that coefficient calibrates them.
        """
        slip, scale, model_factor = self._mean_slip, self.polyline_scale, self.space.loads.mean_model_factor

        def shaken(space: SampleSpace, coefficient: float) -> Sample:
            return replace(space.mean, section=replace(space.section, seismic_coefficient=coefficient))

        def excess_load(coefficient: float) -> float:
            factors = self.search.factors(shaken(self.space, coefficient), slip.surfaces)
            return 1 / (model_factor * CriticalSlip.among(slip.surfaces, factors, np.nan).safety_factor(scale)) - 1

        def root() -> float:
            if excess_load(0) >= 0:
                return 0.0
            return optimize.brentq(excess_load, 0, 1, xtol=1e-4) if excess_load(1) > 0 else 1.0

        coefficient, before = root(), np.inf
        while coefficient and before - coefficient > 0.01:
            slip = self.search.afresh(shaken(self.space, coefficient), slip.surfaces)
            before, coefficient = coefficient, root()
        if coefficient and 1.01 * slip.safety_factor(scale) < slip.circle_factor:
            solution = self.on_new_mesh(shaken(self.cracked_space, before), self._settings, slip.safety_factor())[1]
            scale = self._within_bounds(np.fmin(solution.safety_factor, slip.circle_factor) / slip.polyline_factor)
            coefficient = root()
        stands = model_factor * self.at_mean.safety_factor >= 1
        return (max if stands else min)(coefficient, self.section.seismic_coefficient)

    def on_new_mesh(self, sample: Sample, settings: Mesh, slices_factor: float) -> tuple[int, SpringSolution]:
        """The number of elements in a mesh that is laid for this sample of `cracked_space` alone, and its solution."""
        candidates = Candidates(sample, [], settings, self.least_depth)
        springs = RigidBodySpringModel(sample, candidates, settings, self.least_depth)
        return len(springs.mesh.centroids), springs.analyse(sample, slices_factor, yielding=False)

    def by_every_method(self, sample: Sample) -> Outcome:
        return self._outcome(sample, self.search.thorough(sample), yielding=True)

    def by_slices(self, samples: list[Sample]) -> list[Outcome]:
        """A factor that is far from 1 is only an upper bound, since the search stops once the verdict is clear."""
        outcomes, scale = [], self.polyline_scale
        untried = np.full(len(self.candidates.circles), np.inf), np.full(len(self.candidates.polylines), np.inf)
        for sample, slip in zip(samples, self.search.until_decided(samples, scale), strict=True):
            factor = slip.safety_factor(scale)
            may_fail = factor < 1 + min(self.search.library_error, _CANDIDATES_WITHIN)
            is_settled = factor < 1 and self.section.option.name  # only the slope as it is lists its surfaces
            if (may_fail and not is_settled) or self.candidates.stated_polylines:
                outcomes.append(self._with_candidates(sample, slip, scale))
            else:
                outcomes.append(Outcome(slip.circle_factor, factor, slip.library_factor, *untried))
        return outcomes

    def with_springs(self, sample: Sample, outcome: Outcome, yielding: bool = True) -> Outcome:
        """Add the spring model's solution to a sample's outcome by slices."""
        solution = self.springs.analyse(self.cracked_space.transfer(sample), outcome.slices_factor, yielding)
        return replace(outcome, springs=solution)

    def _within_bounds(self, polyline_scale: float) -> float:
        least = _MIN_REINFORCED_SCALE if len(self.section.bars) else _MIN_POLYLINE_SCALE
        return float(np.clip(polyline_scale, least, _MAX_POLYLINE_SCALE))

    def _outcome(self, sample: Sample, slip: CriticalSlip, yielding: bool) -> Outcome:
        return self.with_springs(sample, self._with_candidates(sample, slip, _MAX_POLYLINE_SCALE), yielding)

    def _with_candidates(self, sample: Sample, slip: CriticalSlip, polyline_scale: float) -> Outcome:
        """The outcome of a search, once the candidate circles and the user's polylines are counted too."""
        on_circles, on_polylines = self.candidates.factors(self.cracked_space.transfer(sample))
        bishop = min(slip.circle_factor, float(on_circles.min()))
        on_stated = on_polylines[: len(self.candidates.stated_polylines)]
        least = float(np.fmin.reduce([bishop, slip.safety_factor(polyline_scale), *on_stated]))
        return Outcome(bishop, least, slip.library_factor, on_circles, on_polylines)

    def _weakest_adverse_states(self, count: int) -> list[Sample]:
        states = list(self.space.adverse_states())
        factors = np.array([self.search.factors(state, self.search.library.surfaces).min() for state in states])
        return [states[i] for i in np.argsort(factors)[:count] if factors[i] < _ADVERSE_WITHIN * factors.min()]


def _governing_crack(study: Study, section: Section, slip: CriticalSlip) -> TensionCrack | None:
    """The crack of the mean soil's critical slip; or a shallower one, if a user's surface would lie within it."""
    x, level = slip.surface(_MAX_POLYLINE_SCALE).points(section, 2)[0, -1]
    height = section.level(0, section.crest) - section.lines[0][section.x <= section.crest].min()
    if section.surface(x) - level < _MIN_CRACK * height:
        return None
    depth = min(section.level(0, x) - level, _MAX_CRACK * height)
    while depth > _MIN_CRACK * height:
        with suppress(InputError):
            stated_surfaces(Section.of(study, section.option, TensionCrack(depth=depth)), study.mesh)
            return TensionCrack(depth=depth)
        depth /= 2
    return None
