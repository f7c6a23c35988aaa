"""The search for the policy of each kind that has the least expected life-cycle cost, within any cap on failures.

This is sample average approximation (Kleywegt, Shapiro and Homem-de-Mello, 2002): every candidate is simulated on the
same draws, and the lowest mean wins. Ages, intervals and triggers are searched on a coarse grid, and then on a finer
one around its best points. A policy with treatments is found by local search, from the best with only the repair.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesrel.degradation.maintenance.policy import NO_TREATMENT, REPAIR, Policy, PolicyKind, Stage
from bayesrel.degradation.maintenance.simulation.simulator import Simulator
from bayesrel.errors import InputError
from bayesrel.report.words import percent

_AGES = 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1.2
_INTERVALS = 1 / 50, 1 / 25, 1 / 14, 1 / 8, 1 / 5, 1 / 3
"""The coarse grids of ages and intervals, as shares of a typical life."""
_TRIGGERS = 0.2, 0.35, 0.5, 0.62, 0.74, 0.84, 0.93
"""The coarse grid of triggers, as shares of the way from the restored state to the limit."""
_GRID_PATHS, _LOCAL_PATHS = 250_000, 100_000
"""Assets times draws that are enough to choose for the whole fleet: on a grid, and in a round of the local search."""
_MOST_ROUNDS = 7


@dataclass(frozen=True)
class Candidates:
    """Policies that have been simulated."""

    policies: list[Policy]
    costs: np.ndarray
    """The fleet's discounted cost, of shape (parameter set, draw, policy)."""
    peak_failure_probability: np.ndarray
    meets_cap: np.ndarray
    """Whether each policy keeps within `maintenance.max_failure_probability`."""

    @classmethod
    def simulate(cls, simulator: Simulator, policies: list[Policy], label: str, most_paths: int) -> "Candidates":
        runs, cap = (
            simulator.run_policies(policies, label, most_paths),
            simulator.inputs.settings.max_failure_probability,
        )
        return cls(policies, runs.costs, runs.peak_failure_probability, runs.peak_failure_probability <= (cap or 1.0))

    def ranked(self) -> np.ndarray:
        """Their indices: first those that meet the cap, from the cheapest; and then the rest, from the safest."""
        criterion = np.where(self.meets_cap, self.costs.mean((0, 1)), self.peak_failure_probability)
        return np.lexsort([criterion, ~self.meets_cap])

    def best(self, kind: PolicyKind) -> Policy:
        return next(self.policies[index] for index in self.ranked() if self.policies[index].kind == kind)

    def including(self, other: "Candidates") -> "Candidates":
        """These, followed by those of the other's policies that are new."""
        new = [index for index, policy in enumerate(other.policies) if policy not in self.policies]
        return Candidates(
            self.policies + [other.policies[index] for index in new],
            np.dstack([self.costs, other.costs[..., new]]),
            np.append(self.peak_failure_probability, other.peak_failure_probability[new]),
            np.append(self.meets_cap, other.meets_cap[new]),
        )


def search_policies(simulator: Simulator) -> tuple[Candidates, list[Policy]]:
    """All the policies tried, and the best of each kind. There is a staged one only if some treatment pays."""
    inputs, searched = simulator.inputs, _grid_search(simulator)
    best = [searched.best("run_to_failure"), searched.best("age"), searched.best("condition")]
    if inputs.has_treatments:
        searched, staged = _local_search(simulator, searched)
        if staged.stages:
            best.append(staged)
    if not searched.meets_cap.any():
        safest = searched.peak_failure_probability.min()
        raise InputError(
            f"maintenance.max_failure_probability is {inputs.settings.max_failure_probability:g}, which no policy "
            f"meets: under the safest, {safest:.2g} ({percent(safest)}) of the fleet still fails in its worst "
            f"{inputs.period_name}. Raise the cap, or try shorter maintenance.intervals and earlier "
            "maintenance.triggers."
        )
    return searched, best


def _grid_search(simulator: Simulator) -> Candidates:
    """A list of ages, intervals or triggers that the study states is taken as it is, and not refined."""
    settings = simulator.inputs.settings
    ages = _snapped(simulator, settings.ages) or _rounded(simulator, np.multiply(_AGES, simulator.grid.typical_life))
    intervals, triggers = _coarse_intervals(simulator), _coarse_triggers(simulator)
    coarse = [Policy(), *_grid_policies(ages, intervals, triggers)]
    searched = Candidates.simulate(simulator, coarse, "Searching for the best policy", _GRID_PATHS)

    age, condition = searched.best("age").age, searched.best("condition")
    assert age and condition.interval and condition.trigger is not None
    finer_ages, finer_intervals, finer_triggers = [], [condition.interval], [condition.trigger]
    if not settings.ages:
        finer_ages = _rounded(simulator, _subdivide(age, ages, 4, extend=True))
    if not settings.intervals:
        finer_intervals = _rounded(simulator, _subdivide(condition.interval, intervals, 2, extend=True))
    if not settings.triggers:
        finer_triggers = _readable(simulator, _subdivide(condition.trigger, triggers, 2, extend=False))
    finer = _grid_policies(finer_ages, finer_intervals, finer_triggers)
    if new := [policy for policy in finer if policy not in searched.policies]:
        searched = searched.including(Candidates.simulate(simulator, new, "Refining the best policy", _GRID_PATHS))
    return searched


def _grid_policies(ages: list[float], intervals: list[float], triggers: list[float]) -> list[Policy]:
    inspecting = [Policy(interval=interval, trigger=trigger) for interval, trigger in product(intervals, triggers)]
    return [Policy(age=age) for age in ages] + inspecting


def _coarse_intervals(simulator: Simulator) -> list[float]:
    settings = simulator.inputs.settings
    span = min(simulator.grid.typical_life, settings.horizon)
    return _snapped(simulator, settings.intervals) or _rounded(simulator, np.multiply(_INTERVALS, span))


def _coarse_triggers(simulator: Simulator) -> list[float]:
    """They are spaced on the Lamperti scale; or in the readings' units, if the limit may be out of reach."""
    if simulator.inputs.triggers:
        return simulator.inputs.triggers
    states, shares = simulator.by_model[0], np.array(_TRIGGERS)
    restored, limit = simulator.grid.restored, simulator.inputs.limit
    low, high = states.lamperti(restored), states.lamperti(limit)
    if not np.isfinite(high).all():
        return _readable(simulator, restored + shares * (limit - restored))
    return _readable(simulator, np.median(states.inverse_lamperti(low + shares * (high - low)), axis=(0, 1)))


def _subdivide(best: float, grid: list[float], parts: int, *, extend: bool) -> np.ndarray:
    """Cut the gaps on both sides of a grid's best point into parts. With `extend`, there are gaps beyond its ends."""
    ordered = sorted(grid)
    padded = [ordered[0] / 4, *ordered, ordered[-1] * 2] if extend else [ordered[0], *ordered, ordered[-1]]
    return np.interp(ordered.index(best) + 1 + np.arange(1 - parts, parts) / parts, range(len(padded)), padded)


def _snapped(simulator: Simulator, durations: list[float]) -> list[float]:
    """The distinct durations in whole steps of the simulation, in rising order."""
    return sorted({simulator.grid.snap(duration) for duration in durations})


def _rounded(simulator: Simulator, durations: np.ndarray) -> list[float]:
    """Round durations to whole years where that moves them by under 3 %, and otherwise long ones to half years."""
    year, half = simulator.inputs.period, simulator.inputs.period / 2
    whole = np.round(durations / year) * year
    otherwise = np.where(durations > 3 * year, np.round(durations / half) * half, durations)
    return _snapped(simulator, list(np.where(np.abs(whole / durations - 1) < 0.03, whole, otherwise)))


def _readable(simulator: Simulator, values: np.ndarray) -> list[float]:
    """Round to readings that an inspector could write down, strictly between the restored state and the limit."""
    measure, restored, limit = simulator.measure, simulator.grid.restored, simulator.inputs.limit
    unit = measure.resolution or 10.0 ** np.floor(np.log10(abs(limit - restored) / 30))
    rounded = {round(float(np.round(value / unit) * unit), 12) for value in values}
    best = measure.observed(np.array(restored), rounded=True)
    inside = sorted(value for value in rounded if measure.sign * best < measure.sign * value < measure.sign * limit)
    return inside or [limit]


def _local_search(simulator: Simulator, searched: Candidates) -> tuple[Candidates, Policy]:
    """Choose the interval, and a treatment for each band of readings, by policy improvement on simulated costs.

    The search moves a point whose first coordinate is the interval, and whose others are the bands' treatments. Each
    round tries every change of one coordinate, and then combines those that clearly pay. Returns the candidates with
    the policies tried here, and the best of these, which has no stages if no treatment pays.
    """
    start, sign = searched.best("condition"), simulator.measure.sign
    assert start.interval and start.trigger is not None
    edges = _band_edges(simulator, start.trigger)
    options: list[list] = [sorted({*_coarse_intervals(simulator), start.interval}), *_band_options(simulator, edges)]
    point = (start.interval, *(REPAIR if edge >= sign * start.trigger else NO_TREATMENT for edge in edges))

    def simulate(points: list[tuple]) -> Candidates:
        policies = [_staged_policy(point, sign * edges) for point in points]
        return Candidates.simulate(simulator, policies, "Searching among the treatments", _LOCAL_PATHS)

    for _ in range(_MOST_ROUNDS):
        changes = [(axis, value) for axis, values in enumerate(options) for value in values if value != point[axis]]
        neighbours = simulate([point, *(_changed(point, [change]) for change in changes)])
        searched = searched.including(neighbours)
        best_by_axis: dict[int, float] = {}
        for index in _better_than_first(neighbours):
            best_by_axis.setdefault(*changes[index - 1])
        if not best_by_axis:
            break
        # Changes that pay alone may not pay together, so the best one, the best two and so on are all tried.
        paying = list(best_by_axis.items())
        points = [_changed(point, paying[:count]) for count in range(1, len(paying) + 1)]
        point = points[0]
        if len(points) > 1:
            combined = simulate(points)
            searched, point = searched.including(combined), points[combined.ranked()[0]]
    return searched, _staged_policy(point, sign * edges)


def _band_edges(simulator: Simulator, trigger: float) -> np.ndarray:
    """The least damage of each band of readings. No band straddles an end of the range in which a treatment applies."""
    measure, inputs = simulator.measure, simulator.inputs
    unit, limit = measure.resolution or 0, measure.sign * inputs.limit
    edges = [measure.sign * value for value in (*_coarse_triggers(simulator), trigger)]
    if not inputs.triggers:
        edges += list(range(1, len(measure.grades) + 1))
        if any(treatment.slows < 1 for treatment in inputs.treatments):  # Slowing may pay even on a restored asset.
            edges.append(measure.sign * float(measure.observed(np.array(simulator.grid.restored), rounded=True)))
    for least, most in (treatment.applies for treatment in inputs.treatments):
        edges += [least, most + unit]
    inside = [edge for edge in edges if -np.inf < edge < limit]
    return np.unique(np.round([*inside, np.ceil(limit) if measure.grades else limit], 12))


def _band_options(simulator: Simulator, edges: np.ndarray) -> list[list[int]]:
    """The treatments that apply throughout each band. The last is beyond the limit, and always takes the repair."""
    treatments, unit = simulator.inputs.treatments, simulator.measure.resolution or 0
    bands = np.column_stack([edges[:-1], np.round(edges[1:] - unit, 12)])
    usable = [[index for index, work in enumerate(treatments) if work.applies_to(band).all()] for band in bands]
    return [*([NO_TREATMENT, *indices] for indices in usable), [REPAIR]]


def _staged_policy(point: tuple, triggers: np.ndarray) -> Policy:
    """Neighbouring bands with the same treatment make one stage."""
    interval, *treatments = point
    previous = [NO_TREATMENT, *treatments]
    stages = [Stage(float(triggers[band]), work) for band, work in enumerate(treatments) if work != previous[band]]
    only_repairs = len(stages) == 1 and stages[0].treatment == REPAIR
    return Policy(interval=interval, trigger=stages[0].trigger, stages=() if only_repairs else tuple(stages))


def _changed(point: tuple, changes: list[tuple[int, float]]) -> tuple:
    return tuple(dict(changes).get(axis, value) for axis, value in enumerate(point))


def _better_than_first(candidates: Candidates) -> list[int]:
    """Those that beat the first policy, from the best down.

    They must save more than twice the Monte Carlo error of the saving. If the first breaks the cap, they must be safer.
    """
    costs, risk = candidates.costs, candidates.peak_failure_probability
    savings = costs[..., :1] - costs
    error = savings.std((0, 1)) / np.sqrt(savings.shape[0] * savings.shape[1])
    cheaper = savings.mean((0, 1)) > 2 * error + 1e-4 * costs[..., 0].mean()
    better = candidates.meets_cap & cheaper if candidates.meets_cap[0] else risk < risk[0]
    return [int(index) for index in candidates.ranked() if better[index]]
