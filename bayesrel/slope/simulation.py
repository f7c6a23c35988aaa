"""The failure probability of a slope by subset simulation, in which every sample has its own search for slips.

The limit state is g(u) = F(u) − 1, where F is the sample's safety factor. Every other probability is a weighted sum
over the same samples. Costlier analyses are made in a stratified subsample, whose points u are kept.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.reliability.subset import SubsetRun, SubsetSimulation
from bayesrel.runtime import compute, progress
from bayesrel.slope.history import BackAnalysis
from bayesrel.slope.settings import Simulation, Study
from bayesrel.slope.springs.model import SpringSolution
from bayesrel.slope.stability import Outcome, StabilityModel
from bayesrel.slope.variables.soil import Soil

_MAX_RANDOM_NUMBERS, _MAX_HELD_NUMBERS = 1_000_000_000, 100_000_000
"""The limits on a level's samples times their length. A back-analysis holds them all at once."""
_FAMILIES = 40
"""Tempered particles are not independent, so the sampling error takes them in this many groups of neighbours."""
_ENOUGH_FAILURES = 0.04
"""If this share of a level's samples fail, no further level is needed."""
_SAMPLES, _CHEAP_SAMPLES, _PATH_SAMPLES = 2000, 12_000, 1000
_CHEAP_LIBRARY_ERROR, _CHEAP_SIZE = 0.01, 5000
"""Samples are cheap if the library's error is below this, and their fields have fewer nodes than this."""
_BATCH = 25

SAFE, NEAR_FAILURE, FAILED = range(3)
"""The strata of the subsample."""
_NEAR_FAILURE_BELOW = 1.015
_SUBSAMPLE_SIZES = {SAFE: 120, NEAR_FAILURE: 24, FAILED: 80}
"""The size for safe samples holds in each level, and the others hold for the whole run."""
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2


def did_not_converge(springs: SpringSolution | None, criterion: str) -> bool:
    """Whether the spring model, if it was run, failed to give what the criterion needs."""
    if springs is None:
        return False
    return not springs.converged if criterion == "path" else bool(np.isnan(springs.safety_factor))


def fails(outcome: Outcome, criterion: str) -> bool:
    has_path = criterion == "path" and outcome.springs is not None and outcome.springs.has_path
    return not outcome.safety_factor >= 1 or has_path or did_not_converge(outcome.springs, criterion)


@dataclass(frozen=True)
class SimulatedSamples:
    """Every sample that subset simulation analysed, in order. `run.weights` is the probability that each stands for."""

    run: SubsetRun
    outcomes: list[Outcome]
    strata: np.ndarray
    u_parameters: np.ndarray
    """The part of each sample's u that gave the soil's parameters."""
    subsample: dict[int, np.ndarray]
    """The whole u of an even selection from each stratum, by the sample's index."""

    def probability(self, occurs: list | np.ndarray, among: Collection[int] | None = None) -> Any:
        """The probability of an event, or of several, from indicators of shape (sample,) or (sample, event).

        If they are known only `among` some samples, those are reweighted to represent the whole of their strata.
        """
        weights = self.run.weights
        if among is not None and len(among) < len(weights):
            chosen, strata = weights[list(among)], self.strata[list(among)]
            weights = chosen * np.bincount(self.strata, weights)[strata] / np.bincount(strata, chosen)[strata]
        return (weights @ np.asarray(occurs)).clip(max=1)


def refuse_too_many_samples(soil: Soil, study: Study) -> None:
    limit = _MAX_HELD_NUMBERS if study.history else _MAX_RANDOM_NUMBERS
    if sample_count(study.simulation) * soil.size > limit:
        raise InputError(
            f"simulation.samples may be {limit // soil.size:,} at most for this soil, whose fields have "
            f"{soil.size:,} nodes. Lower it, or average tests that lie close together."
        )


def simulate(
    model: StabilityModel,
    settings: Simulation,
    seed: int,
    label: str = "Sampling the slope",
    history: BackAnalysis | None = None,
) -> SimulatedSamples:
    """With a `history`, the simulation starts from its particles and keeps to its posterior."""
    count = sample_count(settings, not history and _is_cheap(model))
    outcomes, strata, u_parameters = list[Outcome](), list[int](), list[np.ndarray]()
    subsample = _Subsample(count)

    def g(points: np.ndarray) -> np.ndarray:
        """The safety factor leads towards failure, whatever the criterion. Every failure has the margin −1."""
        points = points[:, -model.space.size :]
        batches = [points[batch] for batch in compute.chunks(len(points), _BATCH)]
        analysed = compute.distribute(partial(_analyse, model, settings.criterion), batches)
        margins = []
        for u, outcome in zip(points, [outcome for batch in analysed for outcome in batch], strict=True):
            failed, factor = fails(outcome, settings.criterion), outcome.safety_factor
            stratum = FAILED if failed else NEAR_FAILURE if factor < _NEAR_FAILURE_BELOW else SAFE
            subsample.offer(len(outcomes), stratum, u)
            outcomes.append(outcome)
            strata.append(stratum)
            margins.append(-1.0 if failed else max(factor - 1, 1e-9))
        u_parameters.append(points[:, -model.space.soil.parameters.size :].copy())
        report(len(outcomes) % count)
        return np.array(margins)

    with progress.task(label, count) as report:
        sampler = SubsetSimulation(g, model.space.size, count, settings.levels, _ENOUGH_FAILURES)
        if history:
            related = 1 if history.independent else -(-count // _FAMILIES)
            dim = history.particles.shape[1]
            sampler = replace(sampler, dim=dim, log_likelihood=history.log_likelihood, related=related)
        run = sampler.run(compute.generator(seed, "soil"), history.particles if history else None)
    kept = {index: u for index, u in subsample.points().items() if run.weights[index]}
    return SimulatedSamples(run, outcomes, np.array(strata), np.vstack(u_parameters), kept)


def sample_count(settings: Simulation, is_cheap: bool = False) -> int:
    """The number in each level."""
    return settings.samples or (
        _PATH_SAMPLES if settings.criterion == "path" else _CHEAP_SAMPLES if is_cheap else _SAMPLES
    )


def _is_cheap(model: StabilityModel) -> bool:
    space = model.space
    return model.search.library_error < _CHEAP_LIBRARY_ERROR and space.soil.size < _CHEAP_SIZE and not space.loads.size


def _analyse(model: StabilityModel, criterion: str, points: np.ndarray) -> list[Outcome]:
    """The spring model is solved in every sample only if the criterion is the yielded path."""
    samples = list(model.space.samples(points))
    outcomes = model.by_slices(samples)
    return list(map(model.with_springs, samples, outcomes)) if criterion == "path" else outcomes


class _Subsample:
    """An even selection from each stratum of a stream of samples, whose length is not known beforehand.

    A sample's priority is the fractional part of its index times the golden ratio, which is a low-discrepancy sequence.
    """

    def __init__(self, samples_per_level: int) -> None:
        self._safe_share = _SUBSAMPLE_SIZES[SAFE] / samples_per_level
        self._kept = {stratum: dict[int, np.ndarray]() for stratum in _SUBSAMPLE_SIZES}

    def offer(self, index: int, stratum: int, u: np.ndarray) -> None:
        kept = self._kept[stratum]
        if stratum != SAFE or index * _GOLDEN_RATIO % 1 < self._safe_share:
            kept[index] = u.copy()
        if stratum != SAFE and len(kept) > _SUBSAMPLE_SIZES[stratum]:
            del kept[max(kept, key=lambda other: other * _GOLDEN_RATIO % 1)]

    def points(self) -> dict[int, np.ndarray]:
        return dict(sorted(item for kept in self._kept.values() for item in kept.items()))


def solve_springs(model: StabilityModel, samples: SimulatedSamples) -> dict[int, SpringSolution]:
    """The spring model's solution by sample index: in all samples if the criterion needed it, or in the subsample."""
    if solved := {index: outcome.springs for index, outcome in enumerate(samples.outcomes) if outcome.springs}:
        return solved

    def solve(index: int) -> SpringSolution:
        sample = model.cracked_space.sample(samples.subsample[index])
        return model.springs.analyse(sample, samples.outcomes[index].slices_factor)

    return dict(zip(samples.subsample, compute.parallel(solve, samples.subsample, "Solving the springs"), strict=True))


def missed_probability(model: StabilityModel, samples: SimulatedSamples) -> float:
    """The failure probability that a longer search adds, as estimated in the subsample of those that nearly failed."""

    def fails_on_longer_search(index: int) -> bool:
        slip = model.search.thorough(model.space.sample(samples.subsample[index]), effort=1.5)
        return slip.safety_factor(model.polyline_scale) < 1

    near = [index for index in samples.subsample if samples.strata[index] == NEAR_FAILURE]
    return float(samples.probability(list(compute.parallel(fails_on_longer_search, near)), near)) if near else 0.0
