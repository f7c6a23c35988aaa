"""The expected costs of the chosen policies and programmes, and their tables.

The lowest of many noisy estimates is biased downwards, so these costs come from draws that had no part in the choice.
The interval of an expected cost E[C | θ] is over the posterior of the parameters θ.
"""

from dataclasses import dataclass
from functools import partial
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from bayesrel.decision import options
from bayesrel.decision.discounting import annuity, discount
from bayesrel.degradation.maintenance.inputs import MaintenanceInputs
from bayesrel.degradation.maintenance.policy import NO_TREATMENT, Policy, PolicyKind, Programme
from bayesrel.degradation.maintenance.search import Candidates
from bayesrel.degradation.maintenance.simulation.kernels import FAILURE_COUNT
from bayesrel.degradation.maintenance.simulation.simulator import PolicyRuns, Simulator
from bayesrel.probability import summaries
from bayesrel.probability.summaries import Estimate

_Z_95 = 1.645


class StageSummary(TypedDict):
    trigger: float | str
    treatment: str | None
    """None for a stage in which nothing is done."""


class PolicySummary(TypedDict):
    policy: PolicyKind
    age: float | None
    interval: float | None
    trigger: float | None
    stages: NotRequired[list[StageSummary]]


class ProgrammeSummary(TypedDict):
    repairs: int
    """The number of works of any kind, including those that are committed."""
    spend: float
    failures: float
    """The number expected within the plan's years."""
    cost: float
    cost_q05: float
    cost_q95: float


def expectation_columns(name: str, by_set: np.ndarray) -> dict[str, np.ndarray]:
    """As `summaries.columns`, from estimates of expected values, of shape (parameter set, quantity).

    Where failure is so rare that most parameter sets see none, a few of them carry the mean, and it falls outside their
    quantiles. The interval is then widened to hold the mean and its Monte Carlo error.
    """
    mean, low, high = summaries.columns(name, by_set).values()
    margin = _Z_95 * by_set.std(0) / np.sqrt(len(by_set))
    low = np.where(mean < low, mean - margin, low)
    high = np.where(mean > high, mean + margin, high)
    return {name: mean, f"{name}_q05": low, f"{name}_q95": high}


def expectation_estimate(by_set: np.ndarray) -> Estimate:
    """As `summaries.uncertain`, with the interval of `expectation_columns`."""
    _, low, high = expectation_columns("", by_set.reshape(-1, 1)).values()
    return summaries.uncertain(by_set) | {"q05": float(low[0]), "q95": float(high[0])}


def annual_equivalent(cost: np.ndarray, inputs: MaintenanceInputs) -> np.ndarray:
    """The equal payment in each unit of time up to the horizon that has this present worth."""
    return cost / annuity(inputs.settings.discount_rate, inputs.settings.horizon)


def policy_summary(policy: Policy, simulator: Simulator) -> PolicySummary:
    summary = PolicySummary(policy=policy.kind, age=policy.age, interval=policy.interval, trigger=policy.trigger)
    if policy.stages:
        summary["stages"] = _stage_summaries(policy, simulator)
    return summary


def search_table(searched: Candidates, simulator: Simulator) -> pd.DataFrame:
    """As `policy_search.csv`."""
    return _policy_columns(searched.policies, simulator).assign(
        cost=searched.costs.mean((0, 1)),
        cost_mc_error=summaries.mc_error(searched.costs),
        peak_failure_probability=searched.peak_failure_probability,
        meets_cap=searched.meets_cap,
    )


def policies_table(
    policies: list[Policy], runs: PolicyRuns, meets_cap: np.ndarray, simulator: Simulator
) -> pd.DataFrame:
    """As `policies.csv`. The recommended policy is the cheapest of those that met the cap in the search."""
    expected, p_best = options.expected(runs.costs), np.zeros(len(policies))
    p_best[meets_cap] = options.chance_of_best(runs.costs[..., meets_cap])
    return _policy_columns(policies, simulator).assign(
        **expectation_columns("cost", expected),
        cost_mc_error=summaries.mc_error(runs.costs),
        **expectation_columns("annual_cost", annual_equivalent(expected, simulator.inputs)),
        cost_worst_5pct=options.worst(runs.costs),
        peak_failure_probability=runs.peak_failure_probability,
        meets_cap=meets_cap,
        p_best=p_best,
        recommended=np.arange(len(policies)) == np.where(meets_cap, runs.costs.mean((0, 1)), np.inf).argmin(),
    )


def yearly_table(policies: list[Policy], runs: PolicyRuns, inputs: MaintenanceInputs) -> pd.DataFrame:
    """As `yearly.csv`."""
    tables = []
    for policy, by_period in zip(policies, np.moveaxis(runs.by_period, 1, 0), strict=True):
        costs, failures = by_period[..., :FAILURE_COUNT], by_period[..., FAILURE_COUNT]
        columns = expectation_columns("p_failure", failures / inputs.asset_count)
        columns |= expectation_columns("spend", costs.sum(-1))
        columns |= dict(zip(["inspections", "repairs", "failures", "beyond_limit"], costs.mean(0).T, strict=True))
        tables.append(pd.DataFrame({"policy": policy.kind, "year": np.arange(inputs.periods) + 1, **columns}))
    return pd.concat(tables, ignore_index=True)


def _policy_columns(policies: list[Policy], simulator: Simulator) -> pd.DataFrame:
    rows = [(policy.age, policy.interval, policy.trigger) for policy in policies]
    table = pd.DataFrame(rows, columns=["age", "interval", "trigger"], dtype=float)
    if grades := simulator.measure.grades:
        table["trigger"] = np.ceil(table["trigger"]).map(dict(enumerate(grades, 1)))
    table.insert(0, "policy", [policy.kind for policy in policies])
    if simulator.inputs.has_treatments:
        table["stages"] = [_stages_text(policy, simulator) for policy in policies]
    return table


def _stage_summaries(policy: Policy, simulator: Simulator) -> list[StageSummary]:
    grades, treatments = simulator.measure.grades, simulator.inputs.treatments
    return [
        StageSummary(
            trigger=grades[round(trigger) - 1] if grades else trigger,
            treatment=None if treatment == NO_TREATMENT else treatments[treatment].name,
        )
        for trigger, treatment in policy.stages
    ]


def _stages_text(policy: Policy, simulator: Simulator) -> str:
    texts = []
    for stage in _stage_summaries(policy, simulator):
        trigger = stage["trigger"]
        reading = f"grade {trigger}" if isinstance(trigger, str) else f"{trigger:g} {simulator.measure.unit}".strip()
        texts.append(f"{stage['treatment'] or 'nothing'} from {reading}")
    return "; ".join(texts)


@dataclass(frozen=True)
class ProgrammeOutcome:
    fleet_cost: np.ndarray
    """Discounted, of shape (parameter set, draw)."""
    cost: np.ndarray
    """Each asset's mean discounted cost."""
    failures: np.ndarray
    """Each asset's mean number of failures within the plan's years."""
    p_done: np.ndarray
    """The probability that each asset's planned work goes ahead."""


class ProgrammeEvaluation:
    """The outcomes of several programmes, on common random numbers. It is indexed by the programme."""

    def __init__(self, simulator: Simulator, afterwards: Policy, programmes: list[Programme]) -> None:
        self.simulator, self.inputs, count = simulator, simulator.inputs, simulator.asset_count
        self.no_work, self.committed_only = Programme.empty(count, with_committed=False), Programme.empty(count)
        programmes = list(dict.fromkeys([self.no_work, self.committed_only, *programmes]))
        fleet_cost = np.zeros((simulator.set_count, simulator.draws_per_set, len(programmes)))
        cost, failures, p_done = np.zeros((3, count, len(programmes)))
        run = partial(simulator.run_programmes, programmes, afterwards)
        for assets, runs in simulator.in_chunks(run, fleet_cost.size, "Pricing the plan"):
            fleet_cost += runs.costs.sum(2, dtype=float)
            cost[assets] = runs.costs.mean((0, 1), dtype=float)
            failures[assets], p_done[assets] = runs.failures, runs.p_done

        year_starts = np.arange(self.inputs.plan_years) * self.inputs.period
        committed_cost = self.inputs.committed.cost @ discount(self.inputs.settings.discount_rate, year_starts)
        self._outcomes = {}
        for index, programme in enumerate(programmes):
            added = committed_cost if programme.with_committed else np.zeros(count)
            self._outcomes[programme] = ProgrammeOutcome(
                fleet_cost[..., index] + added.sum(), cost[:, index] + added, failures[:, index], p_done[:, index]
            )

    def __getitem__(self, programme: Programme) -> ProgrammeOutcome:
        return self._outcomes[programme]

    def saving(self, programme: Programme, over: Programme) -> Estimate:
        """How much less the first programme is expected to cost than the second."""
        return expectation_estimate(options.expected((self[over].fleet_cost - self[programme].fleet_cost)[..., None]))

    def summary(self, programme: Programme) -> ProgrammeSummary:
        outcome = self[programme]
        mean, low, high = expectation_columns("cost", options.expected(outcome.fleet_cost[..., None])).values()
        return ProgrammeSummary(
            repairs=len(programme.treated) + (self.inputs.committed.count if programme.with_committed else 0),
            spend=self.inputs.spend(programme).sum(),
            failures=outcome.failures.sum(),
            cost=mean[0],
            cost_q05=low[0],
            cost_q95=high[0],
        )

    def works_table(self, programme: Programme) -> pd.DataFrame:
        """As `plan.csv`. The saving of all an asset's committed works stands in the row of its first."""
        inputs, committed, assets = self.inputs, self.inputs.committed, programme.treated
        table = self._rows(assets, programme.year[assets], programme.treatment[assets], self.committed_only, programme)
        table = table.assign(repair_cost=programme.costs(inputs.prices)[assets], p_done=self[programme].p_done[assets])
        if committed.count:
            assets, years = np.nonzero(committed.has_work)
            rows = self._rows(assets, years, committed.treatment[assets, years], self.no_work, self.committed_only)
            rows.loc[rows["asset"].duplicated(), "saving"] = 0.0
            rows = rows.assign(repair_cost=committed.cost[assets, years], p_done=1.0, committed=True)
            table = pd.concat([rows, table.assign(committed=False)])
        if not inputs.has_treatments:
            table = table.drop(columns="p_done")
        return table.sort_values(["year", "saving"], ascending=[True, False], ignore_index=True)

    def _rows(
        self, assets: np.ndarray, years: np.ndarray, treatments: np.ndarray, without: Programme, within: Programme
    ) -> pd.DataFrame:
        """Works, with what they change between a programme `without` them and one that they are `within`."""
        left, treated = self[without], self[within]
        return pd.DataFrame(
            {
                "year": years + 1,
                "time": self.simulator.times(years),
                "asset": self.simulator.names[assets],
                "repair_cost": 0.0,
                "saving": (left.cost - treated.cost)[assets],
                "failures_if_left": left.failures[assets],
                "failures_if_repaired": treated.failures[assets],
                "treatment": np.array([treatment.name for treatment in self.inputs.treatments], object)[treatments],
            }
        )
