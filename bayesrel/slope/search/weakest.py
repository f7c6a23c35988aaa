"""The search that gives every sample its own weakest circle and polyline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.runtime import compute
from bayesrel.slope.equilibrium import polylines
from bayesrel.slope.equilibrium.polylines import Ground
from bayesrel.slope.equilibrium.surfaces import Circles, Slip
from bayesrel.slope.search import library, local
from bayesrel.slope.search.circles import NO_CIRCLE
from bayesrel.slope.search.library import Library, Surfaces
from bayesrel.slope.settings import Mesh
from bayesrel.slope.soil.raster import Raster
from bayesrel.slope.soil.sample import ADVERSE, Sample, Space

_KEPT_PER_SURFACE, _PROPOSED_PER_KEPT = 125, 6
"""The library has so many circles, and as many polylines, for each of `mesh.surfaces`."""
_VERTICES, _TRIALS_PER_CIRCLE_TRIAL = 13, 6
_TRAINING, _GAUGING, _TRAINING_SPREAD = 80, 24, 1.3
"""Samples whose slips join the library; those that then gauge it; and how much wider than usual their noise is."""
_LEAST_GAIN = 1e-4


class _Round(NamedTuple):
    starts: int
    """The circles, and the polylines, that are carried into it."""
    trials: int
    """For each polyline."""
    first_step: float
    """With `last_step`, as a share of a slip's width."""
    last_step: float
    reach: float
    """A sample whose factor is above 1 by more than so many times `Search.scope` is safe, and searched no further."""


_ROUNDS = (
    _Round(5, 250, 0.17, 0.06, 1.7),
    _Round(3, 700, 0.17, 0.03, 0.65),
    _Round(2, 1800, 0.17, 0.015, 0.35),
    _Round(1, 8000, 0.15, 0.007, 0.17),
)
_TRAINING_ROUND = _Round(2, 1500, 0.2, 0.02, np.inf)


@dataclass(frozen=True)
class Weakest:
    by_circle: float
    by_polyline: float
    """Infinite, if only circles are sought."""
    surfaces: Surfaces
    """The weakest of each kind first."""
    estimate: float = np.nan
    """The library's least factor, from which the search began."""

    def safety(self, calibration: float = 1.0) -> float:
        return min(self.by_circle, calibration * self.by_polyline)

    def surface(self, calibration: float = 1.0) -> Surfaces:
        """The one that governs."""
        is_circle = self.by_circle <= calibration * self.by_polyline
        return self.surfaces.take(np.array([0 if is_circle else len(self.surfaces.circles)]))


class Search:
    """The library gives each sample a few unlike starts. Rounds of local search then move the best of them."""

    def __init__(self, space: Space, settings: Mesh, least_depth: float, cracks: bool) -> None:
        section, self.space, self.raster = space.section, space, Raster(space.section, space.soil)
        self._at_mean = polylines.tabulate(section, polylines.columns(section), self.raster, least_depth, cracks)
        self._effort = settings.nodes / Mesh().nodes
        self._vertices, self._circles_only = round(_VERTICES * np.sqrt(self._effort)), not settings.mechanisms
        self._draws = compute.generator(0, "local search").random((30_011, 8))
        kept = _KEPT_PER_SURFACE * settings.surfaces
        proposed = library.propose(section, _PROPOSED_PER_KEPT * kept, self._vertices, cracks)
        proposed = self._allowed(proposed)
        factors = np.array([self.factors(sample, proposed) for sample in (space.mean, *space.adverse())])
        if not np.isfinite(factors[0, : len(proposed.circles)]).any():
            raise InputError(NO_CIRCLE)
        self._stock([proposed.take(_weak_in_any(factors, len(proposed.circles), kept))])
        self.scope = 0.1
        """The share by which a search may lower the library's factor. `train` gauges it."""

    def train(self, found: list[Weakest], circles: Circles, slips: list[Slip]) -> None:
        """Add to the library these surfaces, and those that a brief search finds in some samples. Then gauge it."""
        space, rng = self.space, compute.generator(0, "training")

        def search(count: int) -> list[tuple[Weakest, Weakest]]:
            samples = [space.sample(_TRAINING_SPREAD * rng.standard_normal(space.size)) for _ in range(count)]
            return list(compute.parallel(improve, self._starts(samples)))

        def improve(start: tuple[Ground, Weakest]) -> tuple[Weakest, Weakest]:
            return start[1], self._improve(*start, _TRAINING_ROUND, self._effort)

        known = self._allowed(library.adopt(space.section, circles, slips, self._vertices))
        trained = [after for _, after in search(round(_TRAINING * min(self._effort, 1)))]
        self._stock([self.library.surfaces, known, *(own.surfaces for own in (*found, *trained))])
        gains = [before.safety() / after.safety() - 1 for before, after in search(_GAUGING) if after.safety() > 0.1]
        gain = max(float(np.quantile(gains or [0.1], 0.75)), _LEAST_GAIN)
        self.scope = min(3 * gain, max(gain, np.sqrt(gain / 10)))  # small gains vary more, for their size

    def factors(self, sample: Sample, surfaces: Surfaces) -> np.ndarray:
        ground = self._ground(sample, np.array(sample.read(self.raster.probe)))
        return self._move(ground, surfaces, np.empty(0))

    def estimate(self, strengths: np.ndarray, load_scores: np.ndarray) -> np.ndarray:
        """The library's factors by sample and surface, with each load's effect taken as log-linear in its score."""
        estimates = self.library.estimate(strengths)
        if load_scores.size:
            estimates *= np.exp(np.hstack([(-load_scores).clip(0), load_scores.clip(0)]) @ self._by_load)
        return estimates

    def in_samples(self, samples: list[Sample], calibration: float) -> Iterator[Weakest]:
        """Each is searched only until it has failed, or is clearly safe. Polylines count times `calibration`."""
        for ground, start in self._starts(samples):
            found = start
            for stage in _ROUNDS:
                if not 1 <= found.safety(calibration) < 1 + stage.reach * self.scope:
                    break
                found = self._improve(ground, found, stage, self._effort)
            yield found

    def thoroughly(self, sample: Sample, effort: float = 2) -> Weakest:
        """Through every round, with so many times the usual starts and trials."""
        ground, effort = self._ground(sample, np.array(sample.read(self.raster.probe))), effort * self._effort
        found = self._start(ground, self.factors(sample, self.library.surfaces), effort)
        for stage in _ROUNDS:
            found = self._improve(ground, found, stage, effort)
        return found

    def _allowed(self, surfaces: Surfaces) -> Surfaces:
        return replace(surfaces, polylines=surfaces.polylines[:0]) if self._circles_only else surfaces

    def _stock(self, parts: list[Surfaces]) -> None:
        """Make the library of these surfaces, and find how each one's log factor moves as each load falls or rises."""
        space, surfaces, units = self.space, Surfaces.joined(parts), np.eye(self.space.loads.size)
        factors = self.factors(space.mean, surfaces)
        usable = np.flatnonzero(np.isfinite(factors))
        self.library = Library(space.mean, self.raster, surfaces.take(usable), factors[usable])
        loaded = [self.factors(space.loaded(ADVERSE * unit), self.library.surfaces) for unit in (*-units, *units)]
        self._by_load = np.log(np.reshape(loaded, (-1, len(usable))) / self.library.factors).clip(-2, 2) / ADVERSE

    def _ground(self, sample: Sample, strength: np.ndarray) -> Ground:
        loaded = self._at_mean
        if sample.section is not self.space.section:
            loaded = polylines.tabulate(sample.section, loaded.x, self.raster, loaded.least_depth, loaded.cracks)
        return loaded._replace(strength=np.ascontiguousarray(strength.T))

    def _starts(self, samples: list[Sample]) -> Iterator[tuple[Ground, Weakest]]:
        strengths = np.array([sample.read(self.raster.probe) for sample in samples])
        estimates = self.estimate(strengths, np.array([sample.load_scores for sample in samples]))
        for sample, strength, estimate in zip(samples, strengths, estimates, strict=True):
            ground = self._ground(sample, strength)
            yield ground, self._start(ground, estimate, self._effort)

    def _start(self, ground: Ground, estimates: np.ndarray, effort: float) -> Weakest:
        starts = self.library.weakest(estimates, max(round(effort * _ROUNDS[0].starts), 1))
        factors = self._move(ground, starts, np.empty(0))
        return _ranked(starts, factors, float(estimates.min()))

    def _improve(self, ground: Ground, found: Weakest, stage: _Round, effort: float) -> Weakest:
        starts, trials = max(round(effort * stage.starts), 1), round(effort * stage.trials)
        moved = Surfaces(found.surfaces.circles[:starts].copy(), found.surfaces.polylines[:starts].copy())
        steps = stage.first_step * (stage.last_step / stage.first_step) ** (np.arange(trials) / trials)
        return _ranked(moved, self._move(ground, moved, steps), found.estimate)

    def _move(self, ground: Ground, surfaces: Surfaces, steps: np.ndarray) -> np.ndarray:
        """Search from each surface, which is changed in place. Returns their factors."""
        factors, count, draws = np.empty(len(surfaces)), len(surfaces.circles), self._draws[len(steps) % 10_000 :]
        fewer, of_circles = steps[::_TRIALS_PER_CIRCLE_TRIAL].copy(), local.Room.on(ground, local.CHORDS + 1)
        local.improve_circles(ground, surfaces.circles, fewer, draws, of_circles, factors[:count])
        of_polylines = local.Room.on(ground, self._vertices)
        local.improve_polylines(ground, surfaces.polylines, steps, draws, of_polylines, factors[count:])
        return factors


def _ranked(surfaces: Surfaces, factors: np.ndarray, estimate: float) -> Weakest:
    count, values = len(surfaces.circles), factors.tolist()
    least = min(values[:count], default=np.inf), min(values[count:], default=np.inf)
    return Weakest(*least, surfaces.take(np.argsort(factors, kind="stable")), estimate)


def _weak_in_any(factors: np.ndarray, circles: int, count: int) -> np.ndarray:
    """The places of `count` circles and as many polylines. `factors` are by state of the soil, and surface."""
    usable = np.isfinite(factors[0])
    excess = np.min(factors / factors.min(1, keepdims=True).clip(1e-6, 1e6), 0)
    order = np.argsort(np.where(usable, excess, np.inf), kind="stable")[: usable.sum()]
    return np.append(order[order < circles][:count], order[order >= circles][:count])
