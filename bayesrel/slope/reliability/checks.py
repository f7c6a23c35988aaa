"""What a run checks about itself: its samples by the spring model, and its mesh and search against finer ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.runtime import compute
from bayesrel.slope.reliability.meshed import Meshed
from bayesrel.slope.reliability.simulate import FAILED, NEAR, STANDING, Simulated
from bayesrel.slope.reliability.slope import Slope
from bayesrel.slope.settings import Mesh, Study
from bayesrel.slope.soil.sample import Sample
from bayesrel.slope.springs.model import State


@dataclass(frozen=True)
class BySprings:
    """The spring model in some of the samples."""

    numbers: list[int]
    weights: np.ndarray
    """The probability that each stands for."""
    states: list[State]

    def chance(self, events: list | np.ndarray) -> np.ndarray:
        return (self.weights @ np.asarray(events)).clip(max=1)


def by_springs(slope: Slope, simulated: Simulated) -> BySprings:
    """In every sample where they have been run already; or else in those whose points were kept."""
    outcomes = simulated.outcomes
    if states := [outcome.springs for outcome in outcomes if outcome.springs]:
        return BySprings(list(range(len(states))), simulated.run.weights, states)

    def solve(number: int) -> State:
        return slope.meshed.springs(slope.space.sample(simulated.kept[number]), outcomes[number].by_slices)

    numbers = list(simulated.kept)
    return BySprings(
        numbers, simulated.weights_of(numbers), list(compute.parallel(solve, numbers, "Solving the springs"))
    )


@dataclass(frozen=True)
class Example:
    sample: Sample
    failed: bool
    safety: float
    slip: np.ndarray
    """The points of its weakest slip."""
    yielded: np.ndarray


def examples(slope: Slope, simulated: Simulated, springs: BySprings) -> list[Example]:
    """A sample that fails, and one that is not near failure, as far as there are any."""
    states, found = dict(zip(springs.numbers, springs.states, strict=True)), []
    for stratum in FAILED, STANDING:
        usable = [
            number for number in simulated.kept if simulated.strata[number] == stratum and states[number].converged
        ]
        for number in usable[:1]:
            sample = slope.space.sample(simulated.kept[number])
            weakest = slope.search.thoroughly(sample, effort=1)
            safety = min(weakest.safety(slope.calibration), simulated.outcomes[number].safety)
            slip = weakest.surface(slope.calibration).stations(slope.section, 200)[0]
            found.append(Example(sample, stratum == FAILED, safety, slip, states[number].yielded))
    return found


@dataclass(frozen=True)
class SecondMesh:
    elements: int
    safety_factor: float
    pf: float | None


def second_mesh(slope: Slope, study: Study, simulated: Simulated | None) -> SecondMesh:
    """The safety factor on a finer mesh; and pf, after a longer search in samples that nearly failed."""
    mean, finer = slope.space.mean, Meshed(slope.meshed.space, _finer(study.mesh), slope.least_depth, [])
    springs = finer.springs(mean, slope.at_mean.by_slices, yielding=False)
    checked = SecondMesh(len(finer.mesh.centroids), replace(slope.at_mean, springs=springs).safety, None)
    if simulated is None:
        return checked

    def falls(number: int) -> bool:
        return slope.search.thoroughly(slope.space.sample(simulated.kept[number]), 1.5).safety(slope.calibration) < 1

    near = [number for number in simulated.kept if simulated.strata[number] == NEAR]
    missed = simulated.weights_of(near) @ list(compute.parallel(falls, near)) if near else 0
    return replace(checked, pf=simulated.run.pf + float(missed))


def _finer(mesh: Mesh) -> Mesh:
    more: dict[str, Any] = {name: (3 * getattr(mesh, name) + 1) // 2 for name in ("surfaces", "nodes")}
    return mesh.model_copy(update=more | {"elements": 2 * mesh.elements})


def warnings(slope: Slope, study: Study) -> list[str]:
    """About the analysis at mean strength."""
    found = []
    if not study.mesh.mechanisms and len(study.layers) > 1:
        found.append("With mesh.mechanisms = 0 only circles were sought. A slide along a weak layer may be worse.")
    if _cramped(slope):
        found.append("The critical slip reaches the end of the ground line, so a worse one may lie beyond. Extend it.")
    return found


def _cramped(slope: Slope) -> bool:
    section, mechanism = slope.meshed.section, slope.meshed.candidates.at_mean
    assert slope.at_mean.listed
    ends = slope.meshed.circles.take([int(slope.at_mean.listed.bishop.argmin())]).points(np.array([0, 1]))[0][0]
    if mechanism and not slope.at_mean.circular:
        x = mechanism.lines[mechanism.slips > 0.05, :, 0]
        ends = np.array([x.min(), x.max()])
    at_end = np.abs(ends - section.x[[0, -1]]) < 0.005 * min(np.ptp(section.x), 3 * np.ptp(ends))
    return bool(np.any(at_end & (section.strata[0] > section.strata[-1])[[0, -1]]))
