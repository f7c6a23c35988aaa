"""The expected costs of the chosen policies and programmes, and their tables.

The lowest of many noisy estimates is biased downwards, so these costs come from draws that had no part in the choice.
The interval of an expected cost E[C | θ, c] is over the posterior of the parameters θ, and over any uncertain prices c.

Cost is linear in the prices, so its mean is that at the mean prices. Where any price is uncertain, the same futures are
simulated again with one draw of the prices for each parameter set. That run gives the spread, and the first the mean.
"""

from functools import partial
from typing import NamedTuple, NotRequired, TypedDict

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


def evaluate_policies(simulator: Simulator, policies: list[Policy]) -> tuple[PolicyRuns, np.ndarray]:
    """Their outcomes, with any uncertainty in the prices; and the Monte Carlo error of each one's mean cost."""
    runs = simulator.run_policies(policies, "Pricing the winners on fresh draws")
    mc_error = summaries.mc_error(runs.costs)
    if repriced := simulator.with_price_draws():
        varied = repriced.run_policies(policies, "Varying the prices")
        runs = runs._replace(
            costs=_scaled_to_mean(varied.costs, runs.costs, (0, 1)),
            by_period=_scaled_to_mean(varied.by_period, runs.by_period, 0),
        )
    return runs, mc_error


def _scaled_to_mean(costs: np.ndarray, at_mean_prices: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Scale costs at drawn prices to the mean of those at the mean prices, from which they differ only by noise."""
    mean = costs.mean(axis)
    return costs * np.divide(at_mean_prices.mean(axis), mean, out=np.ones_like(mean), where=mean != 0)


def policies_table(
    policies: list[Policy], runs: PolicyRuns, mc_error: np.ndarray, meets_cap: np.ndarray, simulator: Simulator
) -> pd.DataFrame:
    """As `policies.csv`. The recommended policy is the cheapest of those that met the cap in the search."""
    expected, p_best = options.expected(runs.costs), np.zeros(len(policies))
    p_best[meets_cap] = options.chance_of_best(runs.costs[..., meets_cap])
    return _policy_columns(policies, simulator).assign(
        **expectation_columns("cost", expected),
        cost_mc_error=mc_error,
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


class ProgrammeOutcome(NamedTuple):
    fleet_cost: np.ndarray
    """Discounted, of shape (parameter set, draw)."""
    cost: np.ndarray
    """Each asset's mean discounted cost."""
    failures: np.ndarray
    """Each asset's mean number of failures within the plan's years."""
    p_done: np.ndarray
    """The probability that each asset's planned work goes ahead."""


def _simulate_programmes(
    simulator: Simulator, afterwards: Policy, programmes: list[Programme], label: str
) -> ProgrammeOutcome:
    """The outcomes, with a last axis by programme. They include the cost of the committed works."""
    inputs = simulator.inputs
    fleet_cost = np.zeros((simulator.set_count, simulator.draws_per_set, len(programmes)))
    cost, failures, p_done = np.zeros((3, simulator.asset_count, len(programmes)))
    run = partial(simulator.run_programmes, programmes, afterwards)
    for assets, runs in simulator.in_chunks(run, fleet_cost.size, label):
        fleet_cost += runs.costs.sum(2, dtype=float)
        cost[assets] = runs.costs.mean((0, 1), dtype=float)
        failures[assets], p_done[assets] = runs.failures, runs.p_done

    discounts = discount(inputs.settings.discount_rate, np.arange(inputs.plan_years) * inputs.period)
    with_committed = np.array([programme.with_committed for programme in programmes])
    cost += np.outer(inputs.committed.cost @ discounts, with_committed)
    for set_index, of_set in enumerate(fleet_cost):
        of_set += (simulator.inputs_of(set_index).committed.cost @ discounts).sum() * with_committed
    return ProgrammeOutcome(fleet_cost, cost, failures, p_done)


class ProgrammeEvaluation:
    """The outcomes of several programmes, on common random numbers. It is indexed by the programme."""

    def __init__(self, simulator: Simulator, afterwards: Policy, programmes: list[Programme]) -> None:
        self.simulator, self.inputs, count = simulator, simulator.inputs, simulator.asset_count
        self.no_work, self.committed_only = Programme.empty(count, with_committed=False), Programme.empty(count)
        programmes = list(dict.fromkeys([self.no_work, self.committed_only, *programmes]))
        outcomes = _simulate_programmes(simulator, afterwards, programmes, "Pricing the plan")
        if repriced := simulator.with_price_draws():
            varied = _simulate_programmes(repriced, afterwards, programmes, "Varying the prices")
            outcomes = outcomes._replace(fleet_cost=_scaled_to_mean(varied.fleet_cost, outcomes.fleet_cost, (0, 1)))
        self._outcomes = {
            programme: ProgrammeOutcome(*(values[..., index] for values in outcomes))
            for index, programme in enumerate(programmes)
        }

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
