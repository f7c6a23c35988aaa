"""Many scenarios, on every core or on the cluster. Each set of them has one draw of the damage model."""

import math
from dataclasses import dataclass

import numpy as np

from bayesrel.lifeline.hydraulics.baseline import Baseline
from bayesrel.lifeline.hydraulics.damage import Luck
from bayesrel.lifeline.hydraulics.scenario import Delivery, deliver
from bayesrel.lifeline.simulate import Simulator
from bayesrel.runtime import compute

_FEWEST, _RUNS_IN_A_JOB = 20, 16


def layout(scenarios: int) -> tuple[int, int]:
    """The number of sets, and the even number of scenarios in each. Both grow with the total."""
    pairs = math.ceil(max(scenarios, _FEWEST) / 2)
    each = max(size for size in range(1, max(math.isqrt(pairs // 60), 1) + 1) if pairs % size == 0)
    return pairs // each, 2 * each


@dataclass(frozen=True)
class Sample:
    """Arrays are by set and half of its scenarios, as the connectivity kernel's are."""

    deliveries: list[list[Delivery]]
    """By set."""
    by_node: np.ndarray
    hours: int

    def total(self, name: str) -> np.ndarray:
        """One of a delivery's volumes within the study's hours, by set, scenario and hour."""
        return np.array([[getattr(one, name)[: self.hours] for one in own] for own in self.deliveries])

    def share(self, name: str) -> np.ndarray:
        """The same as a share of the demand, by set and scenario."""
        return self.total(name).sum(-1) / self.total("demand").sum(-1)

    @property
    def served(self) -> np.ndarray:
        return halves(self.share("delivered"))

    @property
    def unsolved(self) -> int:
        return sum(bool(one.unsolved.any()) for own in self.deliveries for one in own)


def halves(values: np.ndarray) -> np.ndarray:
    """Means over the even and the odd scenarios of each set."""
    return np.stack([values[:, 0::2].mean(1), values[:, 1::2].mean(1)], axis=1)


@dataclass(frozen=True)
class Sampler:
    """Every option sees the same coefficients and the same luck."""

    baseline: Baseline
    simulator: Simulator
    each: int

    def run(self, options: list[np.ndarray], restored: int, label: str) -> list[Sample]:
        """`options` are expected breaks by set and link. Of each set, `restored` scenarios run to the last repair."""
        baseline, each, seeds = self.baseline, self.each, self.simulator.seeds[:, 0]
        dispersion, settings = self.simulator.dispersion, baseline.model.settings

        def one_set(index: int, known: dict) -> list[tuple[list[Delivery], np.ndarray]]:
            rng, runs = np.random.default_rng(seeds[index]), []
            for scenario in range(each):
                luck = Luck(options[0].shape[1], dispersion[index], rng)
                for breaks in options:
                    damage = luck.damage(breaks[index], settings.leak_share)
                    if (key := (damage.key, scenario < restored)) not in known:
                        known[key] = deliver(baseline, damage, scenario < restored)
                    runs.append(known[key])
            by_option = [zip(*runs[option :: len(options)], strict=True) for option in range(len(options))]
            return [(list(deliveries), halves(np.array([nodes]))[0]) for deliveries, nodes in by_option]

        def work(part: slice) -> list[list[tuple[list[Delivery], np.ndarray]]]:
            known: dict = {}
            return [one_set(index, known) for index in range(part.start, part.stop)]

        jobs = compute.chunks(len(seeds), _RUNS_IN_A_JOB // (each * len(options)))
        by_set = [own for part in compute.spread(work, jobs, label) for own in part]
        return [
            Sample([deliveries for deliveries, _ in sets], np.array([nodes for _, nodes in sets]), settings.hours)
            for sets in zip(*by_set, strict=True)
        ]
