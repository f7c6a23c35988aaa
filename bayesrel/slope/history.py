"""Back-analysis: Bayesian updating of the soil on what the slope has done.

With F the safety factor in a past event, model factor included, and ε that event's `error`, the likelihoods are

    stood:   F exp(ε v) ≥ 1 on every slip, with v standard normal
    failed:  exp(−½ (ln F / ε)²) on the known slip.

The soil, its parameters and the `LASTING` variables are the same in every event as they are now. Other loads are drawn
afresh. A point u holds each event's loads and v, and then the point of the present slope's `SampleSpace`.
"""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesrel.errors import InputError
from bayesrel.reliability.mcmc import metropolis_test
from bayesrel.reliability.updating import temper
from bayesrel.runtime import compute
from bayesrel.slope.equilibrium.methods import bishop_factors, spencer_factors
from bayesrel.slope.equilibrium.slices import COHESION, EFFECTIVE, GRADIENT, TAN_PHI, WIDTH, Slices, with_strengths
from bayesrel.slope.equilibrium.surfaces import stated_circle, stated_polyline
from bayesrel.slope.section import Section
from bayesrel.slope.settings import Event, Option, Study, TensionCrack
from bayesrel.slope.stability import StabilityModel
from bayesrel.slope.variables.soil import Soil
from bayesrel.slope.variables.space import LASTING, Loads, Sample, SampleSpace

_CRACK_DEPTHS = np.arange(0.05, 0.75, 0.05)
"""The cracks that are tried on a known slip, as shares of the slope's height."""
_STEEPNESS = 1e5
"""Where a slope that stood has F below 1, the log likelihood falls at this rate. Tempering can follow such a slope."""
_MIN_ACCEPTANCE = 0.05
"""Rejection sampling is used if it accepts this share of the samples. Below that, tempering costs less."""
_SURPRISING, _MIN_PROBABILITY = 0.01, 1e-6
"""A history that is less likely than the first gets a warning, and one less likely than the second is refused."""
_BATCH = 25


class KnownSlip:
    """The safety factor on the surface of a past failure: by Bishop's method on a circle, and otherwise Spencer's."""

    def __init__(self, event: Event, space: SampleSpace) -> None:
        self.space, section = space, space.section
        self._circle = stated_circle(section, "circle", *event.circle) if event.circle else None
        if self._circle:
            self.slices = Slices.of_circles(self._circle, 100)
        else:
            self.slices = Slices.of_polylines(section, [stated_polyline(section, "slip", event.slip or [])], 100)
        self._bases = space.soil.locate(section, self.slices.x, self.slices.level)
        self._under_mean_loads = self.slices.loaded(section)
        mean = self._table(space.mean)
        self.mean_factor, self._mean_resistance = self._solve(mean).item(), _resistance(mean)

    def factors(self, samples: list[Sample]) -> np.ndarray:
        """Where Spencer's method has no solution, the mean soil's factor is scaled by the strength along the slip."""
        table = np.vstack([self._table(sample) for sample in samples])
        factors = self._solve(table)
        return np.where(np.isnan(factors), self.mean_factor * _resistance(table) / self._mean_resistance, factors)

    def _table(self, sample: Sample) -> np.ndarray:
        loaded = self._under_mean_loads if sample.section is self.space.section else self.slices.loaded(sample.section)
        return with_strengths(loaded, sample, *sample.strengths(self._bases))

    def _solve(self, table: np.ndarray) -> np.ndarray:
        return bishop_factors(table, self._circle.take([0] * len(table))) if self._circle else spencer_factors(table)


def _resistance(table: np.ndarray) -> np.ndarray:
    strength = table[..., COHESION] * table[..., WIDTH] + table[..., EFFECTIVE] * table[..., TAN_PHI]
    return np.sum(strength * np.hypot(1, table[..., GRADIENT]), 1)


class PastEvent:
    """One entry of `history`, with the section and the loads of its time. Its variables in u begin at `start`."""

    def __init__(self, study: Study, number: int, present: SampleSpace, start: int) -> None:
        self.event = event = study.history[number - 1]
        self.name, self._present = event.name or f"Event {number}", present
        then = {key: getattr(event, key) for key in ("water_table", "surcharge", "seismic_coefficient")}
        then |= {key: getattr(event, key) or getattr(study, key) for key in ("ground", "reinforcement")}
        face = "left" if present.section.direction > 0 else "right"
        self._study = study.model_copy(update=then | {"face": face, "options": []})
        self.space = self._space(None)
        self.slip = self._known_slip() if event.outcome == "failed" else None
        self.columns = slice(start, start + self.space.loads.size + 1)

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """It is at most zero."""
        samples = self._samples(points)
        if self.slip:
            return -((np.log(self.slip.factors(samples).clip(1e-9)) / self.event.error) ** 2) / 2
        factors = np.array([outcome.slices_factor for outcome in self.model.by_slices(samples)])
        return -_STEEPNESS * (1 - factors).clip(0)

    @cached_property
    def model(self) -> StabilityModel:
        return StabilityModel(self._study, self.space)

    def safety_factor(self, soil: Soil) -> float:
        """The event's factor in the mean state of this soil."""
        mean = replace(self.space.mean, z=soil.mean_fields)
        if self.slip:
            return self.slip.factors([replace(mean, section=self.slip.space.section)]).item()
        return self.model.by_every_method(mean).safety_factor

    def _samples(self, points: np.ndarray) -> list[Sample]:
        present, space = self._present, self.slip.space if self.slip else self.space
        u_loads, v = points[:, self.columns][:, :-1].copy(), points[:, self.columns.stop - 1]
        u_fields, u_now, u_parameters = present.split(points[:, -present.size :])
        now = {(load.key, load.index): u for load, u in zip(present.loads.variables, u_now.T, strict=False)}
        for column, load in enumerate(space.loads.variables):
            if load.key in LASTING:
                u_loads[:, column] = now[load.key, load.index]
        samples = space.samples(np.hstack([u_fields, u_loads, u_parameters]))
        errors = np.ones(len(v)) if self.slip else np.exp(self.event.error * v)
        return [
            replace(sample, model_factor=sample.model_factor * error)
            for sample, error in zip(samples, errors, strict=True)
        ]

    def _space(self, crack: TensionCrack | None) -> SampleSpace:
        section = Section.of(self._study, Option(name=self.name, cost=0), crack)
        return SampleSpace(section, self._present.soil, Loads(self._study))

    def _known_slip(self) -> KnownSlip:
        """If any slip may end in a crack, this one has the crack that is worst in the mean soil."""
        slips = [KnownSlip(self.event, self.space)]
        for share in _CRACK_DEPTHS if self._study.tension_crack is True else ():
            with suppress(InputError):  # the crack reaches below the slip
                slips.append(KnownSlip(self.event, self._space(TensionCrack(depth=share * self.space.section.height))))
        if not (solved := [slip for slip in slips if np.isfinite(slip.mean_factor)]):
            raise InputError(
                "no safety factor can be found on this slip. Check that it slides down the face. If it ends steeply, "
                "flatten its ends, allow a tension crack, or give it as a circle."
            )
        return min(solved, key=lambda slip: slip.mean_factor)


def past_events(study: Study, present: SampleSpace) -> list[PastEvent]:
    """The study's history. An event that does not fit the section is refused."""
    events: list[PastEvent] = []
    for number in range(1, len(study.history) + 1):
        try:
            events.append(PastEvent(study, number, present, events[-1].columns.stop if events else 0))
        except InputError as error:
            raise InputError(*(f"history[{number}]: {problem}" for problem in error.problems)) from None
    if events and not (present.soil.size or any(load.key in LASTING for load in present.loads.variables)):
        raise InputError("history: every strength is certain, so there is nothing to learn. Give one a distribution.")
    return events


@dataclass(frozen=True)
class BackAnalysis:
    """Samples of the posterior, from which every option's simulation starts."""

    events: list[PastEvent]
    particles: np.ndarray
    """Equally weighted points u, of shape (particle, dim)."""
    probability: float
    """The mean likelihood beforehand. For a slope that only stood, it is the chance that it would have."""
    independent: bool
    """Whether the particles are. After tempering, those that descend from one sample are neighbours."""

    @classmethod
    def of(cls, events: list[PastEvent], size: int, count: int, seed: int) -> "BackAnalysis":
        """`size` is that of the present slope's space."""
        rng, shape = compute.generator(seed, "history"), (count, events[-1].columns.stop + size)
        by_cost = sorted(events, key=lambda event: event.slip is None)
        for event in events:
            if not event.slip:
                _ = event.model  # it is built once, before the threads share it
        batches = [_accepted(by_cost, rng.standard_normal(shape), rng)]
        if len(batches[0]) >= _MIN_ACCEPTANCE * count:
            tried = count
            while (found := sum(map(len, batches))) < count:
                more = min(int(1.05 * (count - found) * tried / found) + _BATCH, count)
                batches.append(_accepted(by_cost, rng.standard_normal((more, shape[1])), rng))
                tried += more
            return cls(events, np.vstack(batches)[:count], found / tried, True)
        particles, probability = rng.standard_normal(shape), 1.0
        for done, event in enumerate(by_cost):
            so_far, new = partial(_log_likelihood, by_cost[:done]), partial(_log_likelihood, [event])
            particles, factor = temper(particles, so_far, new, rng, _MIN_PROBABILITY / probability)
            if not factor:
                raise InputError(
                    f"history[{events.index(event) + 1}]: with these strengths and any other events, the slope could "
                    f"hardly have {event.event.outcome}. Its safety factor then was "
                    f"{event.safety_factor(event.space.soil):.2f} at mean strength. Check the water and the loads, or "
                    "widen the strengths' distributions."
                )
            probability *= factor
        return cls(events, particles, probability, False)

    @property
    def is_surprising(self) -> bool:
        """Even an expected failure has a likelihood of only a few times its `error`, which is allowed for."""
        expected = np.prod([min(5 * past.event.error, 1) for past in self.events if past.slip])
        return bool(self.probability < _SURPRISING * expected)

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        return _log_likelihood(self.events, points)

    def updated(self, prior: SampleSpace) -> tuple[Soil, Loads]:
        """The same soil and loads, with the posterior's mean strength at each node and its mean model factor."""
        points, soil, loads = self.particles[:, -prior.size :], copy(prior.soil), copy(prior.loads)
        soil.mean_fields = soil.mean_of((sample.theta, sample.z) for sample in prior.samples(points))
        loads.mean_model_factor = float(np.mean(loads.model_factors(prior.split(points)[1])))
        return soil, loads


def _log_likelihood(events: list[PastEvent], points: np.ndarray) -> np.ndarray:
    total, batches = np.zeros(len(points)), [points[batch] for batch in compute.chunks(len(points), _BATCH)]
    for event in events if batches else ():
        total += np.concatenate(list(compute.distribute(event.log_likelihood, batches)))
    return total


def _accepted(events: list[PastEvent], points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep each point with a probability equal to its likelihood."""
    for event in events:
        points = points[metropolis_test(_log_likelihood([event], points), np.zeros(len(points)), rng)]
    return points
