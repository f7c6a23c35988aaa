"""Policies and programmes in the user's terms, run on posterior draws of the fleet's present state."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from bayesrel.decision.discounting import discount
from bayesrel.degradation.maintenance.policy import Policy, Programme
from bayesrel.degradation.maintenance.simulation import kernel
from bayesrel.degradation.maintenance.simulation.lives import NEVER, Lives, World, make_lives
from bayesrel.degradation.maintenance.simulation.rules import make_rules, on_error_scale
from bayesrel.degradation.maintenance.simulation.timetable import Timetable
from bayesrel.degradation.maintenance.simulation.worlds import Fitted, make_world, with_assets
from bayesrel.degradation.maintenance.terms import Terms
from bayesrel.degradation.model.processes.process import grow_pointer
from bayesrel.degradation.model.states import States
from bayesrel.runtime import compute, progress

_FEWEST_SAMPLED = 100
_CELLS_AT_ONCE = 20_000_000


class Runs(NamedTuple):
    costs: np.ndarray
    """The fleet's, discounted, by parameter set, future and policy."""
    account: np.ndarray
    """The fleet's mean undiscounted costs and failures, by parameter set, policy, period and kind."""


class AssetRuns(NamedTuple):
    costs: np.ndarray
    """Discounted, by parameter set, future, asset and programme. The committed works' own cost is left out."""
    failures: np.ndarray
    done: np.ndarray
    """By asset and programme: the mean failures within the plan's years, and the chance that the work goes ahead."""


class Scene(NamedTuple):
    """Some assets under one set of parameters."""

    states: States
    own: int
    """The set's place among its model's."""
    arguments: tuple[Any, World, Lives, np.ndarray]
    """The first of a kernel's."""
    rng: np.random.Generator


class Simulator:
    """Every run of one simulator starts from the same draws, and all the policies of one run meet the same luck."""

    def __init__(
        self,
        mixture: list[States],
        terms: Terms,
        timetable: Timetable,
        start: float,
        fitted: list[Fitted],
        seed: int,
        purpose: str,
    ) -> None:
        self.mixture, self.terms, self.timetable, self.seed, self.purpose = mixture, terms, timetable, seed, purpose
        rng, self.start = compute.generator(seed, f"{purpose} start"), start
        self.levels = [states.advanced(self.start, rng) for states in mixture]
        self.readings = np.concatenate([s.inspected(level, rng) for s, level in zip(mixture, self.levels, strict=True)])
        """What an inspection at the start would read."""
        self.sets, self.each, self.count = self.readings.shape
        fleet = mixture[0].dynamics.fleet
        self.measure, self.last = fleet.measure, fleet.last.iloc[: self.count]
        self.names = fleet.assets["name"].to_numpy()[: self.count]
        steps = terms.periods * timetable.steps_in_period
        self.dates = self.start + np.arange(steps + 1) * timetable.step
        self._members = [(member, own) for member, states in enumerate(mixture) for own in range(len(states.level))]
        self._worlds = [
            make_world(mixture[member], own, terms, timetable, self.dates, effects)
            for (member, own), effects in zip(self._members, fitted, strict=True)
        ]

        def in_steps(times: Any) -> np.ndarray:
            return np.rint(np.asarray(times)[: self.count] / timetable.step).clip(0, NEVER / 2).astype(np.int64)

        begun = fleet.events["time"].groupby(fleet.path).transform("first").groupby(fleet.events["asset"]).last()
        self.calendar = kernel.Calendar(
            step=timetable.step,
            steps_in_period=timetable.steps_in_period,
            delay=min(round(terms.settings.detection_delay / timetable.step), NEVER),
            period=np.arange(steps + 1) // timetable.steps_in_period,
            discount=discount(terms.settings.discount_rate, np.arange(2 * steps + 1) * timetable.step / 2),
            age=in_steps(self.start - begun),
            unseen=in_steps(self.start - self.last["time"]),
            end=np.minimum(in_steps(terms.service), steps),
            costs=terms.costs,
            prices=terms.prices,
        )

    def thinned(self, lives: int, fewest: int) -> "Simulator":
        """Treatments multiply the work, so a large fleet then keeps only the first few futures of each set."""
        if self.terms.settings.draws or not self.terms.has_treatments:
            return self
        thinned = copy(self)
        thinned.each = min(max(lives // (self.sets * self.count), fewest), self.each)
        thinned.readings = self.readings[:, : thinned.each]
        return thinned

    def beyond_at_start(self) -> np.ndarray:
        """Each asset's chance of being beyond the limit already."""
        pairs = zip(self.mixture, self.levels, strict=True)
        return np.concatenate([level >= states.warp(self.terms.limit) for states, level in pairs]).mean((0, 1))

    def scene(self, index: int, assets: slice, each: int, steps: int) -> Scene:
        """The first few draws of a set."""
        member, own = self._members[index]
        states = self.mixture[member].of(assets)
        level = self.levels[member][own, :, assets]
        starts = np.stack(np.broadcast_arrays(level, states.creep[own], states.pace[own]))[:, :each]
        world = with_assets(self._worlds[index], states, own, self.dates[: steps + 1])
        arguments = grow_pointer(states.dynamics.process.GROW), world, make_lives(world), starts.T.copy()
        return Scene(states, own, arguments, compute.generator(self.seed, f"{self.purpose} {assets.start}", index))

    def works(self, programmes: list[Programme], assets: slice) -> kernel.Works:
        return kernel.Works(
            year=np.column_stack([programme.year[assets] for programme in programmes]),
            treatment=np.column_stack([programme.treatment[assets] for programme in programmes]),
            committed=self.terms.committed.treatment[assets],
            with_committed=np.array([programme.with_committed for programme in programmes]),
        )

    def in_chunks[R](self, work: Callable[[slice], R], cells: int, label: str) -> Iterator[tuple[slice, R]]:
        """`work` on as many assets at a time as memory allows, where each takes this many cells."""
        with progress.task(label, self.count) as report:
            for assets in compute.chunks(self.count, _CELLS_AT_ONCE // cells):
                yield assets, work(assets)
                report(assets.stop)

    def run(self, policies: list[Policy], label: str, lives: int | None = None) -> Runs:
        """Where assets times futures far exceed `lives`, each future takes a share of the assets, and is scaled up."""
        stride, everyone = 1, slice(0, self.count)
        if lives and not self.terms.settings.draws:
            stride = max(
                min(round(self.readings.size / lives), self.count // _FEWEST_SAMPLED, self.sets * self.each), 1
            )
        idle = self.works([Programme.for_all(1, with_committed=False)] * len(policies), slice(0, 1))
        ledgers = list(self._live(policies, idle, 0, everyone, stride, label))
        costs, accounts = np.array([own.costs[:, 0] for own in ledgers]), np.array([own.account for own in ledgers])
        return Runs(costs * stride, accounts * (stride / self.each))

    def run_programmes(self, programmes: list[Programme], afterwards: Policy, assets: slice) -> AssetRuns:
        begin = len(self.terms.budgets) * self.timetable.steps_in_period
        costs = np.empty((self.sets, self.each, assets.stop - assets.start, len(programmes)), np.float32)
        failures, done = np.zeros((2, *costs.shape[2:]))
        works = self.works(programmes, assets)
        for index, ledger in enumerate(self._live([afterwards] * len(programmes), works, begin, assets, 1, None)):
            costs[index], failures, done = ledger.costs, failures + ledger.early, done + ledger.done
        return AssetRuns(costs, failures / (self.sets * self.each), done / (self.sets * self.each))

    def _live(
        self, policies: list[Policy], works: kernel.Works, begin: int, assets: slice, stride: int, label: str | None
    ) -> Iterator[kernel.Ledger]:
        rules = make_rules(policies, self.timetable, self.measure, self.last.iloc[assets], begin)
        steps, rows = len(self.dates) - 1, len(works.year)
        by_asset = {name: getattr(self.calendar, name)[assets] for name in ("age", "unseen", "end", "costs", "prices")}
        calendar, turn = self.calendar._replace(**by_asset), np.arange(steps + 1) // rules.interval.min()
        triggers, places = np.unique(rules.triggers, return_inverse=True)

        def work(index: int) -> kernel.Ledger:
            states, own, arguments, rng = self.scene(index, assets, self.each, steps)
            dynamics, parameters = states.dynamics, states.parameters[own]
            levels = dynamics.to_working(dynamics.cells, parameters)
            errors = dynamics.reading.quantiles(parameters)
            inspections = kernel.Inspections(errors, dynamics.cells, levels, turn, np.zeros(turn[-1] + 1))
            on_scale = rules._replace(triggers=on_error_scale(triggers, dynamics, parameters)[places])
            ledger = kernel.Ledger(
                np.zeros((self.each, rows, len(policies))),
                np.zeros((len(policies), self.terms.periods, 5)),
                *np.zeros((2, rows, len(policies))),
            )
            kernel.live(*arguments, calendar, inspections, on_scale, works, ledger, (stride, index * self.each), rng)
            return ledger

        return compute.spread(work, range(self.sets), label)
