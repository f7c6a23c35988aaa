"""The best policy of each kind: a coarse grid, then a finer one around its best points, on the same futures."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesrel.degradation.maintenance.policy import Policy
from bayesrel.degradation.maintenance.simulation.kernel import FAILURES
from bayesrel.degradation.maintenance.simulation.simulator import Runs, Simulator
from bayesrel.errors import InputError
from bayesrel.report.words import percent

_AGES = 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1.2
_INTERVALS = 1 / 50, 1 / 25, 1 / 14, 1 / 8, 1 / 5, 1 / 3
"""Shares of a typical life."""
_TRIGGERS = 0.2, 0.35, 0.5, 0.62, 0.74, 0.84, 0.93
"""Shares of the way from the restored state to the limit."""
_LIVES = 250_000
"""Assets times futures that are enough to choose a policy for the whole fleet."""


@dataclass(frozen=True)
class Search:
    policies: list[Policy]
    costs: np.ndarray
    """The fleet's, by parameter set, future and policy."""
    peak_risk: np.ndarray
    allowed: np.ndarray
    """Whether each policy keeps within the cap on failure probability."""

    def best(self, kind: str) -> Policy:
        """The cheapest that is allowed; or, if none is, the safest."""
        means = self.costs.mean((0, 1))
        own = [i for i, policy in enumerate(self.policies) if policy.kind == kind]
        return self.policies[min(own, key=lambda i: (0, means[i]) if self.allowed[i] else (1, self.peak_risk[i]))]

    def including(self, other: "Search") -> "Search":
        """With those of the other's policies that are new."""
        new = [index for index, policy in enumerate(other.policies) if policy not in self.policies]
        return Search(
            self.policies + [other.policies[index] for index in new],
            np.dstack([self.costs, other.costs[..., new]]),
            np.append(self.peak_risk, other.peak_risk[new]),
            np.append(self.allowed, other.allowed[new]),
        )

    def refuse_unsafe(self, cap: float | None, period: str) -> None:
        if not self.allowed.any():
            raise InputError(
                f"maintenance.max_failure_probability is {cap:g}, which no policy meets: under the safest, "
                f"{self.peak_risk.min():.2g} ({percent(self.peak_risk.min())}) of the fleet still fails in its "
                f"worst {period}. Raise the cap, or try shorter maintenance.intervals and earlier "
                "maintenance.triggers."
            )


def peak_risk(runs: Runs, assets: int) -> np.ndarray:
    """For each policy, the share of the fleet that is expected to fail in its worst year."""
    return runs.account[..., FAILURES].mean(0).max(1) / assets


def tried(simulator: Simulator, policies: list[Policy], label: str, lives: int = _LIVES) -> Search:
    terms, runs = simulator.terms, simulator.run(policies, label, lives)
    risk = peak_risk(runs, len(terms.costs))
    return Search(policies, runs.costs, risk, risk <= (terms.settings.max_failure_probability or 1.0))


def usual_intervals(simulator: Simulator) -> list[float]:
    settings = simulator.terms.settings
    span = min(simulator.timetable.life, settings.horizon)
    return _times(simulator, settings.intervals) or _round_times(simulator, np.multiply(_INTERVALS, span))


def usual_triggers(simulator: Simulator) -> list[float]:
    return simulator.terms.triggers or _triggers(simulator, _between(simulator, np.array(_TRIGGERS)))


def search(simulator: Simulator) -> Search:
    terms, timetable, settings = simulator.terms, simulator.timetable, simulator.terms.settings
    ages = _times(simulator, settings.ages) or _round_times(simulator, np.multiply(_AGES, timetable.life))
    intervals, triggers = usual_intervals(simulator), usual_triggers(simulator)
    coarse = [*(Policy(age=age) for age in ages), *(Policy(None, *pair) for pair in product(intervals, triggers))]
    searched = tried(simulator, [Policy(), *coarse], "Searching for the best policy")

    age, condition = searched.best("age").age, searched.best("condition")
    assert age and condition.interval and condition.trigger is not None
    ages = [] if settings.ages else _round_times(simulator, _around(age, ages, 4))
    intervals = (
        [condition.interval]
        if settings.intervals
        else _round_times(simulator, _around(condition.interval, intervals, 2))
    )
    triggers = (
        [condition.trigger]
        if terms.triggers
        else _triggers(simulator, _around(condition.trigger, triggers, 2, spread=False))
    )
    finer = [*(Policy(age=age) for age in ages), *(Policy(None, *pair) for pair in product(intervals, triggers))]
    if finer := [policy for policy in finer if policy not in searched.policies]:
        searched = searched.including(tried(simulator, finer, "Refining the best policy"))
    return searched


def _around(best: float, grid: list[float], parts: int, spread: bool = True) -> np.ndarray:
    """Points between the best of a grid and its neighbours. With `spread`, a best point at an end looks beyond it."""
    ordered = sorted(grid)
    padded = [ordered[0] / 4, *ordered, ordered[-1] * 2] if spread else [ordered[0], *ordered, ordered[-1]]
    return np.interp(ordered.index(best) + 1 + np.arange(1 - parts, parts) / parts, range(len(padded)), padded)


def _times(simulator: Simulator, times: list[float]) -> list[float]:
    return sorted({simulator.timetable.nearest(time) for time in times})


def _round_times(simulator: Simulator, times: np.ndarray) -> list[float]:
    """Whole or half years where that loses little."""
    half = simulator.terms.period / 2
    whole = np.round(times / (2 * half)) * 2 * half
    return _times(
        simulator,
        list(
            np.where(
                np.abs(whole / times - 1) < 0.03,
                whole,
                np.where(times > 6 * half, np.round(times / half) * half, times),
            )
        ),
    )


def _between(simulator: Simulator, shares: np.ndarray) -> np.ndarray:
    """Shares of the way on the working scale; or in the user's units, if the limit may be out of reach."""
    states, ends = simulator.mixture[0], (simulator.timetable.restored, simulator.terms.limit)
    restored, limit = map(states.warp, ends)
    if not np.isfinite(limit).all():
        return ends[0] + shares * (ends[1] - ends[0])
    return np.median(states.unwarp(restored + shares * (limit - restored)), axis=(0, 1))


def _triggers(simulator: Simulator, values: np.ndarray) -> list[float]:
    """Readings that an inspector could write down, strictly between the restored state and the limit."""
    measure, restored, limit = simulator.measure, simulator.timetable.restored, simulator.terms.limit
    unit = measure.resolution or 10.0 ** np.floor(np.log10(abs(limit - restored) / 30))
    rounded = {round(float(np.round(value / unit) * unit), 12) for value in values}
    best = measure.observed(np.array(restored), rounded=True)
    inside = sorted(value for value in rounded if measure.sign * best < measure.sign * value < measure.sign * limit)
    return inside or [limit]
