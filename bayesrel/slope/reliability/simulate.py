"""Samples of the soil and the loads, through each one's own search, to probabilities."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.reliability import subset
from bayesrel.runtime import compute, progress
from bayesrel.slope.reliability.slope import Outcome, Slope
from bayesrel.slope.settings import Simulation
from bayesrel.slope.soil.strength import Soil

_MOST_NUMBERS = 1_000_000_000
_ENOUGH = 0.04
"""If this share of a level's samples fail, no further level is needed."""
_SAMPLES, _CHEAP_SAMPLES, _PATH_SAMPLES = 2000, 12_000, 1000
_CHEAP_SCOPE, _CHEAP_SIZE = 0.01, 5000
"""Samples are cheap if a search gains less than this on the library, and their fields have fewer nodes than this."""
_BATCH = 25
STANDING, NEAR, FAILED = range(3)
_NEAR_BELOW = 1.015
"""A sample that stands is near failure if its factor is below this."""
_KEPT = {STANDING: 120, NEAR: 24, FAILED: 80}
"""Points that are kept for closer study: in each level for those that stand, and in all for the others."""
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Simulated:
    """Every sample that was analysed, with the probability that it stands for."""

    run: subset.Subset
    outcomes: list[Outcome]
    strata: np.ndarray
    """By sample: STANDING, NEAR or FAILED."""
    kept: dict[int, np.ndarray]
    """The points of an even selection from each stratum, by the sample's number."""
    parameter_scores: np.ndarray
    """By sample, the normal scores that gave the soil's parameters."""

    def chance(self, events: list | np.ndarray) -> np.ndarray:
        return (self.run.weights @ np.asarray(events)).clip(max=1)

    def weights_of(self, numbers: list[int]) -> np.ndarray:
        """The probabilities that these samples stand for, if they are to stand for the whole of their strata."""
        weights, strata = self.run.weights[numbers], self.strata[numbers]
        return weights * np.bincount(self.strata, self.run.weights)[strata] / np.bincount(strata, weights)[strata]


def unconverged(outcome: Outcome, settings: Simulation) -> bool:
    """Whether the springs, if they were run, failed to give what the criterion needs."""
    if outcome.springs is None:
        return False
    return not outcome.springs.converged if settings.criterion == "path" else bool(np.isnan(outcome.springs.safety))


def fails(outcome: Outcome, settings: Simulation) -> bool:
    by_path = settings.criterion == "path" and outcome.springs is not None and outcome.springs.path
    return not outcome.safety >= 1 or by_path or unconverged(outcome, settings)


def refuse_too_large(soil: Soil, settings: Simulation) -> None:
    if (settings.samples or _SAMPLES) * soil.size > _MOST_NUMBERS:
        raise InputError(
            f"simulation.samples may be {_MOST_NUMBERS // soil.size:,} at most for this soil, whose fields have "
            f"{soil.size:,} nodes. Lower it, or average tests that lie close together."
        )


def usual_samples(slope: Slope, settings: Simulation) -> int:
    if settings.criterion == "path":
        return _PATH_SAMPLES
    is_cheap = slope.search.scope < _CHEAP_SCOPE and slope.soil.size < _CHEAP_SIZE and not slope.space.loads.size
    return _CHEAP_SAMPLES if is_cheap else _SAMPLES


def simulate(slope: Slope, settings: Simulation, seed: int, label: str = "Sampling the slope") -> Simulated:
    """The spring model is run in every sample only for the criterion of a yielded path."""
    refuse_too_large(slope.soil, settings)
    count = settings.samples or usual_samples(slope, settings)
    outcomes, strata, kept = list[Outcome](), list[int](), {stratum: dict[int, np.ndarray]() for stratum in _KEPT}
    parameter_scores: list[np.ndarray] = []

    def work(points: np.ndarray) -> list[Outcome]:
        samples = [slope.space.sample(point) for point in points]
        found = slope.by_slices(samples)
        if settings.criterion != "path":
            return found
        pairs = zip(samples, found, strict=True)
        return [replace(own, springs=slope.meshed.springs(sample, own.by_slices)) for sample, own in pairs]

    def keep(number: int, stratum: int, point: np.ndarray) -> None:
        """Multiples of the golden ratio rank the samples evenly, however many there turn out to be."""
        own = kept[stratum]
        if stratum != STANDING or number * _GOLDEN % 1 < _KEPT[STANDING] / count:
            own[number] = point.copy()
        if stratum != STANDING and len(own) > _KEPT[stratum]:
            del own[max(own, key=lambda other: other * _GOLDEN % 1)]

    def margins(points: np.ndarray) -> np.ndarray:
        """The safety factor leads towards failure, whatever the criterion."""
        jobs = [points[part] for part in compute.chunks(len(points), _BATCH)]
        fresh = [outcome for results in compute.spread(work, jobs) for outcome in results]
        for point, outcome in zip(points, fresh, strict=True):
            strata.append(FAILED if fails(outcome, settings) else NEAR if outcome.safety < _NEAR_BELOW else STANDING)
            keep(len(outcomes), strata[-1], point)
            outcomes.append(outcome)
        parameter_scores.append(points[:, -slope.soil.parameters.size :].copy())
        report(len(outcomes) % count)
        return np.array([-1.0 if fails(outcome, settings) else max(outcome.safety - 1, 1e-9) for outcome in fresh])

    with progress.task(label, count) as report:
        run = subset.simulate(
            margins, slope.space.size, count, compute.generator(seed, "soil"), settings.levels, _ENOUGH
        )
    points = {number: point for own in kept.values() for number, point in own.items() if run.weights[number]}
    return Simulated(run, outcomes, np.array(strata), dict(sorted(points.items())), np.vstack(parameter_scores))
