"""The critical circle and polyline of each sample, by a multi-start local search in rounds.

The library ranks its surfaces in the sample and gives a few unlike starts. Each round then carries fewer of them on,
with more trials. A sample's search stops once it has failed, or once its factor is too high to be brought below 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.runtime import compute
from bayesrel.slope.equilibrium.raster import Raster, RasterSection
from bayesrel.slope.equilibrium.surfaces import NO_CIRCLE, Circles, Polyline
from bayesrel.slope.search import local
from bayesrel.slope.search.library import Library, Surfaces, trial_surfaces
from bayesrel.slope.settings import Mesh
from bayesrel.slope.variables.space import ADVERSE_U, Sample, SampleSpace

_KEPT_PER_SURFACE, _TRIED_PER_KEPT = 125, 6
"""The library keeps this many circles, and as many polylines, for each of `mesh.surfaces`."""
_FRESH_TRIALS, _VERTICES = 2000, 13
_TRIALS_PER_CIRCLE_TRIAL = 6
_TRAINING_SAMPLES, _TEST_SAMPLES, _TRAINING_SD = 80, 24, 1.3
"""The samples whose critical surfaces join the library, those that then measure its error, and the sd of their u."""
_MIN_LIBRARY_ERROR = 1e-4
_ROUGH_SOIL_ERROR, _MIN_TRIAL_SHARE = 0.11, 0.4
"""Where the library's error is below the first there is less to find, so a sample's trials fall in proportion."""


class _Round(NamedTuple):
    starts: int
    """The number of circles, and of polylines, that are carried into it."""
    trials: int
    """For each polyline."""
    first_step: float
    """The step size falls geometrically from this to `last_step`. Both are shares of a slip's width."""
    last_step: float
    cutoff: float
    """A sample skips this round and the rest if its factor is above 1 by this multiple of the library's error."""


_ROUNDS = (
    _Round(5, 250, 0.17, 0.06, 1.7),
    _Round(3, 700, 0.17, 0.03, 0.65),
    _Round(2, 1800, 0.17, 0.015, 0.35),
    _Round(1, 8000, 0.15, 0.007, 0.17),
)
_TRAINING_ROUND = _Round(2, 1500, 0.2, 0.02, np.inf)


@dataclass(frozen=True)
class CriticalSlip:
    """What the search of one sample has found so far."""

    circle_factor: float
    polyline_factor: float
    """It is infinite if only circles are sought."""
    surfaces: Surfaces
    """The circles and the polylines, each from the weakest."""
    library_factor: float
    """The library's least factor, from which the search began."""

    @classmethod
    def among(cls, surfaces: Surfaces, factors: np.ndarray, library_factor: float) -> "CriticalSlip":
        count, values = len(surfaces.circles), factors.tolist()
        least = min(values[:count], default=np.inf), min(values[count:], default=np.inf)
        return cls(*least, surfaces.take(np.argsort(factors, kind="stable")), library_factor)

    def safety_factor(self, polyline_scale: float = 1.0) -> float:
        return min(self.circle_factor, polyline_scale * self.polyline_factor)

    def surface(self, polyline_scale: float) -> Surfaces:
        """The one surface that gives `safety_factor`."""
        is_circle = self.circle_factor <= polyline_scale * self.polyline_factor
        return self.surfaces.take(np.array([0 if is_circle else len(self.surfaces.circles)]))


class SlipSearch:
    """The study's seed plays no part in the search, so the safety factor is a fixed function of the sample."""

    def __init__(self, space: SampleSpace, settings: Mesh, least_depth: float, cracks: bool) -> None:
        self.space, self.raster = space, Raster(space.section, space.soil, least_depth, cracks)
        self.library_error = 0.1
        """The share by which a search may lower the library's least factor. `train` measures it."""
        self._effort = settings.nodes / Mesh().nodes
        self._vertices, self._circles_only = round(_VERTICES * np.sqrt(self._effort)), not settings.mechanisms
        self._uniforms = compute.generator(0, "local search").random((30_011, 8))
        self._cracks, kept = cracks, _KEPT_PER_SURFACE * settings.surfaces
        trials = self._trials(_TRIED_PER_KEPT * kept)
        states = space.mean, *space.adverse_states()
        factors = np.array(list(compute.parallel(partial(self.factors, surfaces=trials), states)))
        if not np.isfinite(factors[0, : len(trials.circles)]).any():
            raise InputError(NO_CIRCLE)
        self._build_library(trials.take(_weakest_in_any_state(factors, len(trials.circles), kept)))

    def train(self, found: list[CriticalSlip], circles: Circles, polylines: list[Polyline]) -> None:
        """Add these surfaces to the library, with those of a brief search in some samples. Then measure its error."""
        space, rng = self.space, compute.generator(0, "training")

        def before_and_after(count: int) -> list[tuple[CriticalSlip, CriticalSlip]]:
            samples = list(space.samples(_TRAINING_SD * rng.standard_normal((count, space.size))))
            return list(compute.parallel(search_briefly, self._starts(samples)))

        def search_briefly(start: tuple[RasterSection, CriticalSlip]) -> tuple[CriticalSlip, CriticalSlip]:
            return start[1], self._improve(*start, _TRAINING_ROUND, self._effort)

        known = self._allowed(Surfaces.of(space.section, circles, polylines, self._vertices))
        trained = [after for _, after in before_and_after(round(_TRAINING_SAMPLES * min(self._effort, 1)))]
        self._build_library(self.library.surfaces, known, *(slip.surfaces for slip in (*found, *trained)))
        errors = [
            before.safety_factor() / after.safety_factor() - 1
            for before, after in before_and_after(_TEST_SAMPLES)
            if after.safety_factor() > 0.1
        ]
        error = max(float(np.quantile(errors or [0.1], 0.75)), _MIN_LIBRARY_ERROR)
        self.library_error = min(3 * error, max(error, np.sqrt(error / 10)))  # small errors vary more, for their size

    def factors(self, sample: Sample, surfaces: Surfaces) -> np.ndarray:
        """The safety factors of these surfaces as they stand."""
        return self._local_search(self.raster.tabulate(sample), surfaces, np.empty(0))

    def estimate(self, strengths: np.ndarray, u_loads: np.ndarray) -> np.ndarray:
        """The library's factors, of shape (sample, surface). Each load's effect is log-linear on each side of u = 0."""
        estimates = self.library.estimate(strengths)
        if u_loads.size:
            estimates *= np.exp(np.hstack([(-u_loads).clip(0), u_loads.clip(0)]) @ self._load_sensitivities)
        return estimates

    def until_decided(self, samples: list[Sample], polyline_scale: float) -> Iterator[CriticalSlip]:
        """Search each sample only until it has failed, or is clearly safe."""
        share = float(np.clip(self.library_error / _ROUGH_SOIL_ERROR, _MIN_TRIAL_SHARE, 1))
        rounds = [stage._replace(trials=round(share * stage.trials)) for stage in _ROUNDS]
        for section, slip in self._starts(samples):
            for stage in rounds:
                cutoff = 1 + stage.cutoff * self.library_error
                if not 1 <= slip.safety_factor(polyline_scale) < cutoff:
                    break
                slip = self._improve(section, slip, stage, self._effort, 1 / polyline_scale, cutoff)
            yield slip

    def thorough(self, sample: Sample, effort: float = 2) -> CriticalSlip:
        """Search through every round, with `effort` times the usual starts and trials."""
        section, effort = self.raster.tabulate(sample), effort * self._effort
        slip = self._start(section, self._local_search(section, self.library.surfaces, np.empty(0)), effort)
        for stage in _ROUNDS:
            slip = self._improve(section, slip, stage, effort)
        return slip

    def afresh(self, sample: Sample, known: Surfaces) -> CriticalSlip:
        """Search under loads that the library was not chosen for, from these surfaces and from new trial ones."""
        section, surfaces = self.raster.tabulate(sample), Surfaces.joined([known, self._trials(_FRESH_TRIALS)])
        slip = CriticalSlip.among(surfaces, self._local_search(section, surfaces, np.empty(0)), np.nan)
        for stage in _ROUNDS:
            slip = self._improve(section, slip, stage, self._effort)
        return slip

    def _trials(self, count: int) -> Surfaces:
        return self._allowed(trial_surfaces(self.space.section, count, self._vertices, self._cracks))

    def _allowed(self, surfaces: Surfaces) -> Surfaces:
        return replace(surfaces, polylines=surfaces.polylines[:0]) if self._circles_only else surfaces

    def _build_library(self, *parts: Surfaces) -> None:
        """It also finds how the logarithm of each surface's factor changes as each load's u falls, or rises."""
        space, surfaces, axes = self.space, Surfaces.joined(list(parts)), np.eye(self.space.loads.size)
        factors = self.factors(space.mean, surfaces)
        usable = np.flatnonzero(np.isfinite(factors))
        surfaces, factors, gains = surfaces.take(usable), factors[usable], np.zeros(len(usable))
        if len(space.section.bars):
            unreinforced = replace(space.mean, section=replace(space.section, reinforcement_factor=0))
            gains = (factors - self.factors(unreinforced, surfaces)).clip(0)
        self.library = Library(space.mean, self.raster, surfaces, factors, gains)
        loaded = [self.factors(space.under_loads(ADVERSE_U * axis), self.library.surfaces) for axis in (*-axes, *axes)]
        ratios = np.reshape(loaded, (-1, len(usable))) / self.library.factors
        self._load_sensitivities = np.log(ratios).clip(-2, 2) / ADVERSE_U

    def _starts(self, samples: list[Sample]) -> Iterator[tuple[RasterSection, CriticalSlip]]:
        sections = [self.raster.tabulate(sample) for sample in samples]
        strengths = np.array([section.strengths for section in sections])
        estimates = self.estimate(strengths, np.array([sample.u_loads for sample in samples]))
        for section, library_factors in zip(sections, estimates, strict=True):
            yield section, self._start(section, library_factors, self._effort)

    def _start(self, section: RasterSection, library_factors: np.ndarray, effort: float) -> CriticalSlip:
        starts = self.library.starting_surfaces(library_factors, max(round(effort * _ROUNDS[0].starts), 1))
        factors = self._local_search(section, starts, np.empty(0))
        return CriticalSlip.among(starts, factors, float(library_factors.min()))

    def _improve(
        self,
        section: RasterSection,
        slip: CriticalSlip,
        stage: _Round,
        effort: float,
        low_enough: float = 0.0,
        cutoff: float = np.inf,
    ) -> CriticalSlip:
        """One round. It ends once a polyline's factor is `low_enough`, and leaves circles that are above `cutoff`."""
        starts, trials = max(round(effort * stage.starts), 1), round(effort * stage.trials)
        moved = Surfaces(slip.surfaces.circles[:starts].copy(), slip.surfaces.polylines[:starts].copy())
        steps = stage.first_step * (stage.last_step / stage.first_step) ** (np.arange(trials) / trials)
        factors = self._local_search(section, moved, steps, low_enough, with_circles=slip.circle_factor < cutoff)
        return CriticalSlip.among(moved, factors, slip.library_factor)

    def _local_search(
        self,
        section: RasterSection,
        surfaces: Surfaces,
        steps: np.ndarray,
        low_enough: float = 0.0,
        with_circles: bool = True,
    ) -> np.ndarray:
        """Search from each surface, which is changed in place. Returns their factors."""
        factors, count = np.empty(len(surfaces)), len(surfaces.circles)
        uniforms, circle_steps = (
            self._uniforms[len(steps) % 10_000 :],
            steps[: len(steps) * with_circles : _TRIALS_PER_CIRCLE_TRIAL].copy(),
        )
        work = local.Workspace.of(section, local.CHORDS + 1)
        local.search_circles(section, surfaces.circles, circle_steps, uniforms, work, factors[:count])
        work = local.Workspace.of(section, self._vertices)
        local.anneal_polylines(section, surfaces.polylines, steps, uniforms, work, low_enough, factors[count:])
        return factors


def _weakest_in_any_state(factors: np.ndarray, circles: int, count: int) -> np.ndarray:
    """The indices of `count` circles and as many polylines. `factors` has shape (state, surface), circles first."""
    usable = np.isfinite(factors[0])
    excess = np.min(factors / factors.min(1, keepdims=True).clip(1e-6, 1e6), 0)
    order = np.argsort(np.where(usable, excess, np.inf), kind="stable")[: usable.sum()]
    return np.append(order[order < circles][:count], order[order >= circles][:count])
