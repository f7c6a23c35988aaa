"""The network's condition under some programmes, in futures that all the assets share."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from bayesrel.degradation.maintenance.network import kernel
from bayesrel.degradation.maintenance.network.questions import Questions
from bayesrel.degradation.maintenance.policy import Programme, every_work
from bayesrel.degradation.maintenance.simulation.simulator import Simulator
from bayesrel.degradation.maintenance.terms import COSTS
from bayesrel.degradation.model.states import States
from bayesrel.runtime import compute

_MOST_DRAWS, _MOST_TOTALS, _PROSPECT_LIVES = 4000, 400_000, 1_000_000

type Totals = dict[str, np.ndarray]
"""Each quantity by parameter set, future, programme, year's end and part. Year 0 is the start."""


@dataclass(frozen=True)
class Prospects:
    """Each asset's chances, by work (as `every_work` lists them) and year's end."""

    good: np.ndarray
    poor: np.ndarray
    done: np.ndarray
    """By asset, treatment and year: that the work goes ahead."""
    beyond: np.ndarray
    damage: np.ndarray
    """By asset and year's end, with no planned work: the chance of being beyond the limit, and the mean damage."""


class Network:
    def __init__(self, simulator: Simulator, questions: Questions) -> None:
        self.simulator, self.questions, self.terms = simulator, questions, simulator.terms
        self.years = len(self.terms.budgets)
        self.serving = self.terms.in_service(np.arange(self.years + 1))
        self.weights = questions.weights[:, None] * self.serving
        """By asset and year's end."""
        count, parts = simulator.count, questions.parts.values()
        rows = [sparse.csr_array((np.ones(count), (part.codes, np.arange(count)))) for part in parts]
        self.members = sparse.vstack([sparse.csr_array(np.ones((1, count))), *rows], format="csr")
        """By part and asset. The whole network is the first part."""
        draws = min(_MOST_DRAWS, _MOST_TOTALS // self.members.shape[0])
        self.each = int(np.clip(draws // simulator.sets, 1, simulator.each))

    def totals(self, programmes: list[Programme], detailed: int = 0, label: str | None = None) -> tuple[Totals, Totals]:
        """For the whole network; and for each part of it, under the first few programmes."""

        def work(index: int) -> tuple[Totals, Totals]:
            states, own, histories = self._walk(index, programmes, slice(0, self.simulator.count), self.each)
            whole = self._add_up(self.members[:1], programmes, states, own, histories)
            if not detailed:
                return whole, {}
            first = kernel.Histories(*(values[:, :, :detailed] for values in histories))
            parts = self._add_up(self.members, programmes[:detailed], states, own, first)
            parts["condition"] = self._mean(self.members, _conditions(states, own, first.level))
            at_stake = self.terms.costs[:, [COSTS.index("failure_cost")]] * self.serving
            parts["risk"] = _sum(self.members, first.beyond * at_stake[:, None, None])
            return whole, {name: values.astype(np.float32) for name, values in parts.items()}

        network, parts = zip(*compute.spread(work, range(self.simulator.sets), label), strict=True)
        return _stacked(network), _stacked(parts)

    def prospects(self) -> Prospects:
        simulator = self.simulator
        works = every_work(simulator.count, len(self.terms.remedies), self.years)
        each = int(np.clip(_PROSPECT_LIVES // (simulator.sets * simulator.count), 1, self.each))

        def counts(assets: slice, index: int) -> list[np.ndarray]:
            states, own, (level, beyond, done) = self._walk(index, works, assets, each)
            fair, poor = self._bands(states, own, level)
            damage = simulator.measure.sign * _conditions(states, own, level[:, :, 0])
            return [values.sum(1, dtype=np.float32) for values in (~fair, poor, done.any(3), beyond[:, :, 0], damage)]

        def chances(assets: slice) -> list[np.ndarray]:
            sums = None
            for own in compute.spread(partial(counts, assets), range(simulator.sets)):
                sums = own if sums is None else [total + more for total, more in zip(sums, own, strict=True)]
            return [total / (each * simulator.sets) for total in sums or []]

        cells = 20 * each * len(works) * (self.years + 1)
        chunks = [own for _, own in simulator.in_chunks(chances, cells, "Trying each work on each asset")]
        good, poor, done, beyond, damage = map(np.concatenate, zip(*chunks, strict=True))
        return Prospects(good, poor, done[:, 1:].reshape(len(done), -1, self.years), beyond, damage)

    def _walk(
        self, index: int, programmes: list[Programme], assets: slice, each: int
    ) -> tuple[States, int, kernel.Histories]:
        steps_in_period = self.simulator.timetable.steps_in_period
        states, own, arguments, rng = self.simulator.scene(index, assets, each, self.years * steps_in_period)
        shape = assets.stop - assets.start, each, len(programmes), self.years + 1
        histories = kernel.Histories(np.empty(shape), np.empty(shape, bool), np.zeros(shape, bool))
        kernel.walk(*arguments, steps_in_period, self.simulator.works(programmes, assets), histories, rng)
        return states, own, histories

    def _add_up(
        self,
        members: sparse.csr_array,
        programmes: list[Programme],
        states: States,
        own: int,
        histories: kernel.Histories,
    ) -> Totals:
        (fair, poor), terms = self._bands(states, own, histories.level), self.terms
        held = {"good": ~fair, "fair": fair & ~poor, "poor": poor, "beyond_limit": histories.beyond}
        prices = np.column_stack([programme.costs(terms.prices) for programme in programmes])
        committed = _sum(members, np.pad(terms.committed.cost, ((0, 0), (1, 0))))
        included = np.array([programme.with_committed for programme in programmes])[:, None, None]
        return {
            **{name: self._mean(members, values) for name, values in held.items()},
            "assets_beyond_limit": _sum(members, histories.beyond & self.serving[:, None, None]),
            "spend": _sum(members, histories.done * prices[:, None, :, None]) + np.where(included, committed, 0),
        }

    def _mean(self, members: sparse.csr_array, values: np.ndarray) -> np.ndarray:
        """Weighted, over the assets in service. NaN for a part that has none."""
        whole = _sum(members, self.weights)
        return _sum(members, values * self.weights[:, None, None]) / np.where(whole > 0, whole, np.nan)

    def _bands(self, states: States, own: int, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each level is fair or worse, and whether it is poor."""
        edges = self.questions.fair, self.questions.poor
        fair, poor = (float(states.dynamics.shape.warp(edge, states.parameters[own])) for edge in edges)
        return level >= fair, level >= poor


def _sum(members: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """The first axis of `values` is by asset, and the last of the result by part."""
    sums = members @ values.reshape(len(values), -1).astype(float, copy=False)
    return np.moveaxis(sums.reshape(-1, *values.shape[1:]), 0, -1)


def _conditions(states: States, own: int, level: np.ndarray) -> np.ndarray:
    values = states.dynamics.shape.unwarp(np.ascontiguousarray(level), states.parameters[own])
    return states.dynamics.measure.observed(values, rounded=False)


def _stacked(by_set: tuple[Totals, ...]) -> Totals:
    return {name: np.array([own[name] for own in by_set]) for name in by_set[0]}
