"""One structure's chance of failing in each year, to a set precision.

The likeliest way to fail moves as the years pass, so they are cut into spans, each sampled in its own way.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from bayesrel.errors import InputError
from bayesrel.limitstate.joint import particles, proposal, survivors, tally
from bayesrel.limitstate.joint.proposal import Family, Proposal
from bayesrel.limitstate.joint.scene import Question, Scene
from bayesrel.limitstate.joint.supply import Supply
from bayesrel.limitstate.joint.tally import EVIDENCE, FIRST, Life, Outcomes, Tally
from bayesrel.limitstate.settings import Reliability
from bayesrel.reliability import evaluations
from bayesrel.report import words
from bayesrel.runtime import compute, progress

ROUND, STATES = 8000, 640_000
"""The points in a round of sampling; and the present states to draw for them."""
RESOLVED = 1e-9
"""No precision is sought in a chance below this, and none is promised."""
IMPOSSIBLE, SURPRISING = 1e-6, 1e-3
"""Evidence is refused, or queried, if the model gives it less than these chances."""
_GROWTH, _CLOUD, _ROUNDS_AT_ONCE, _ROUNDS_WITHOUT_FAILURE = 1.5, 2000, 8, 24


@dataclass(frozen=True)
class Search:
    """Where to sample, for one year."""

    bulk: list[Family]
    tail: list[Family]
    chances: list[float]
    """Of each observation, given those before it."""


@dataclass(frozen=True)
class Followed:
    life: Life
    tally: Tally
    chances: list[float]
    scene: Scene
    outcomes: Outcomes
    """A large round of the last span, and its scene, from which to describe the variables."""


def spans(horizon: int, growth: float = _GROWTH) -> list[range]:
    ends = [horizon]
    while ends[-1] > 1:
        ends.append(min(round(ends[-1] / growth), ends[-1] - 1))
    return [range(before + 1, end + 1) for before, end in pairwise([0, *reversed(ends)])]


def search(scene: Scene, year: int, size: int, rng: np.random.Generator) -> Search:
    cloud, chances = weighed(scene, rng, size)
    bulk, tail = proposal.around_evidence(scene, cloud, rng), proposal.around_failure(scene, cloud, year, rng)
    return Search(bulk, tail, chances)


def weighed(scene: Scene, rng: np.random.Generator, size: int = _CLOUD) -> tuple[np.ndarray, list[float]]:
    """As `particles.given_evidence`, but it refuses what is all but impossible."""
    cloud, chances = particles.given_evidence(scene, size, rng)
    for number, chance in enumerate(chances):
        if chance < IMPOSSIBLE:
            raise InputError(
                f"{doubt_of_evidence(scene.question, number, chance)} That is all but impossible, so the model or the "
                "evidence is wrong, and no answer could be trusted. Check the units, the sign and the variables."
            )
    return cloud, chances


def doubt_of_evidence(question: Question, number: int, chance: float) -> str:
    value = question.evidence[number].value
    event = "to surviving it" if value is None else f"to a measurement as far out as {value:g}"
    size = f"a chance of {words.probability(chance)}" if chance else "next to no chance"
    return (
        f"evidence[{number + 1}]: {'given the evidence before it, ' if number else ''}the model gives {size} {event}."
    )


@compute.one_blas_thread()
def follow(question: Question, supply: Supply, horizon: int, settings: Reliability, seed: int) -> Followed:
    cuts, count = spans(horizon), min(ROUND, settings.samples // _ROUNDS_AT_ONCE)

    def searched(years: range) -> Search:
        rng = compute.generator(seed, "search", years[-1])
        return search(supply.scene(question, "", years[-1], range(4 * ROUND), rng), years[-1], _CLOUD, rng)

    searches, tallies = evaluations.spread(searched, cuts, "Looking for the ways to fail"), []
    centres = np.empty((0, 0))
    with progress.task("Sampling failures", len(cuts)) as report:
        for index, years in enumerate(cuts):
            tail = [family for near in searches[max(index - 1, 0) : index + 1] for family in near.tail]
            first_try = Proposal.of(searches[index].bulk, [] if settings.method == "monte_carlo" else tail)
            rng = compute.generator(seed, "pilot", index)
            scene = supply.scene(question, "", years[-1], range(4 * count), rng)
            pilot = tally.simulate(scene, first_try, years, 4 * count, rng)
            tuned = first_try.tuned(pilot.points, tally.worth(scene, pilot))
            if survivors.are_few(pilot) and settings.method != "monte_carlo":
                centres = survivors.aimed(
                    partial(tally.simulate, scene, years=years, count=count, rng=rng), tuned, centres
                )
                tuned = tuned.including(centres)
            tallies.append(_sampled(question, supply, tuned, years, count, settings, seed))
            report(index + 1)
    whole = Tally.joined(tallies)
    return Followed(Life.of(whole.sums), whole, searches[0].chances, scene, pilot)


def _sampled(
    question: Question, supply: Supply, chosen: Proposal, years: range, count: int, settings: Reliability, seed: int
) -> Tally:
    def work(turn: int) -> Tally:
        rng = compute.generator(seed, f"years to {years[-1]}", turn)
        scene = supply.scene(question, "", years[-1], range(turn * count, (turn + 1) * count), rng)
        return tally.tally(scene, tally.simulate(scene, chosen, years, count, rng), years, rng)

    rounds: list[Tally] = []
    while not rounds or (len(rounds) * count < settings.samples and not _is_precise(rounds, settings.precision)):
        rounds += evaluations.spread(work, range(len(rounds), len(rounds) + _ROUNDS_AT_ONCE))
    return Tally.total(rounds)


def _is_precise(rounds: list[Tally], precision: float) -> bool:
    """By the scatter between rounds, which is the part of the error that more of them would lessen."""
    sums = np.array([each.sums[0].sum(0) for each in rounds])
    first, evidence = sums[:, FIRST], sums[:, EVIDENCE]
    if not evidence.any():
        return False
    chance = first.sum(0) / evidence.sum(0)
    error = (first - chance * evidence).std(0, ddof=1) * np.sqrt(len(rounds)) / evidence.sum(0)
    if not chance.any():
        return len(rounds) >= _ROUNDS_WITHOUT_FAILURE
    return bool(np.all((error <= precision * chance) | (chance < RESOLVED)))
