"""The network's strategies side by side: no work, worst first and the plan at several budgets, and the target's."""

import math
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from bayesrel.degradation.maintenance.evaluation import ProgrammeEvaluation
from bayesrel.degradation.maintenance.inputs import MaintenanceInputs, NetworkInputs
from bayesrel.degradation.maintenance.network import AssetMarginals, NetworkSimulator, Totals
from bayesrel.degradation.maintenance.plan import Planner
from bayesrel.degradation.maintenance.policy import NO_TREATMENT, REPAIR, Programme
from bayesrel.degradation.maintenance.simulation.simulator import Simulator
from bayesrel.degradation.maintenance.target import Strategy, least_budget, target_holds
from bayesrel.probability import summaries
from bayesrel.probability.summaries import Estimate

_BUDGET_MULTIPLES = 0.5, 2
"""The other budgets that are compared by default."""
_MAIN_STRATEGIES = 3
"""The first three strategies are no work, and worst first and the plan at the study's own budget."""


class TargetSummary(TypedDict):
    least_budget: float | None
    """None if no budget was found that holds the target."""
    probability: float
    probability_mc_error: float
    probability_under_plan: float


class NetworkSummary(TypedDict):
    budget: float
    poor_now: Estimate
    poor_at_end: dict[str, Estimate]
    """By the name of the strategy."""
    saving_over_worst_first: Estimate
    draws: int
    target: NotRequired[TargetSummary]


def worst_first(marginals: AssetMarginals, inputs: MaintenanceInputs, budgets: np.ndarray) -> Programme:
    """The customary rule: each year, the assets expected to be worst are made good until the money runs out.

    An asset gets the cheapest treatment that will probably leave it good, or else the repair. The programme is fixed on
    the same knowledge as the plan, and like the plan gives an asset one work at most.
    """
    count, years = inputs.asset_count, inputs.plan_years
    programme, plannable = Programme.empty(count), inputs.plannable(marginals.p_done)
    p_good_after = marginals.p_good[:, 1:].reshape(count, -1, years, years + 1)
    delay = math.ceil(inputs.settings.detection_delay / inputs.period)
    for year, available in enumerate(budgets - inputs.committed.spend):
        eligible = (programme.treatment == NO_TREATMENT) & plannable[:, REPAIR, year]
        eligible &= (marginals.p_good[:, 0, year] < 0.5) & ~inputs.committed.has_work[:, year:].any(1)
        if year >= delay:  # Nothing is spent on an asset that will probably have been repaired as a failure.
            eligible &= marginals.p_beyond_limit[:, year - delay] <= 0.5
        sufficient = plannable[..., year] & (p_good_after[:, :, year, year + 1] >= 0.5)
        sufficient[:, REPAIR] = True
        treatments = np.where(sufficient, inputs.prices, np.inf).argmin(1)
        queue = np.argsort(-marginals.mean_damage[:, year], kind="stable")
        for asset in queue[eligible[queue]]:
            if (price := inputs.prices[asset, treatments[asset]]) <= available:
                programme.year[asset], programme.treatment[asset] = year, treatments[asset]
                available -= price
    return programme


class StrategyComparison:
    """Makes each strategy's programme on the draws of `selection`, and simulates it on those of `evaluation`."""

    def __init__(self, network: NetworkInputs, planner: Planner, selection: Simulator, evaluation: Simulator) -> None:
        self.network, self.target, inputs = network, network.settings.target, evaluation.inputs
        years = np.arange(inputs.plan_years + 1)
        self._dates = {"year": years, "time": evaluation.times(years)}
        simulator = NetworkSimulator(evaluation.with_price_draws() or evaluation, network)
        marginals = NetworkSimulator(selection, network).marginals()

        alternatives = _budgets_to_compare(network, planner)
        rows = [("no_work", 0.0, Programme.empty(inputs.asset_count, with_committed=False))]
        for budgets, plan in zip(alternatives, planner.plans_for(alternatives), strict=True):
            rows.append(("worst_first", budgets.mean(), worst_first(marginals, inputs, budgets)))
            rows.append(("plan", budgets.mean(), plan))
        programmes, rolled_up = [programme for _, _, programme in rows], _MAIN_STRATEGIES if network.parts else 0
        totals, self._part_totals = simulator.totals(programmes, rolled_up, "Following the network's condition")
        self.strategies = [Strategy(*row, of_row) for row, of_row in zip(rows, totals, strict=True)]
        """No work; then worst first and the plan at each budget, the study's own first; and lastly any target's."""
        if self.target:
            self.strategies.append(least_budget(self.target, simulator, marginals, self.strategies[1:]))

    @property
    def programmes(self) -> list[Programme]:
        """Those whose costs must be evaluated, besides that of no work."""
        return [strategy.programme for strategy in self.strategies[1:]]

    def summary(self, outcomes: ProgrammeEvaluation) -> NetworkSummary:
        no_work, worst, plan = main = self.strategies[:_MAIN_STRATEGIES]
        summary = NetworkSummary(
            budget=plan.budget,
            poor_now=summaries.uncertain(no_work.totals["poor"][..., 0]),
            poor_at_end={strategy.name: summaries.uncertain(strategy.totals["poor"][..., -1]) for strategy in main},
            saving_over_worst_first=outcomes.saving(plan.programme, over=worst.programme),
            draws=plan.totals["poor"][..., 0].size,
        )
        if self.target:
            holds = target_holds(self.target, self.strategies[-1].totals)
            summary["target"] = TargetSummary(
                least_budget=self.strategies[-1].budget if holds.mean() >= self.target.probability else None,
                probability=holds.mean(),
                probability_mc_error=summaries.mc_error(holds[..., None])[0],
                probability_under_plan=target_holds(self.target, plan.totals).mean(),
            )
        return summary

    def yearly_table(self) -> pd.DataFrame:
        """As `network.csv`."""
        tables = [
            pd.DataFrame({"strategy": name, "budget": budget, **self._dates, **_columns(totals)})
            for name, budget, _, totals in self.strategies
        ]
        return pd.concat(tables, ignore_index=True)

    def strategies_table(self, outcomes: ProgrammeEvaluation) -> pd.DataFrame:
        """As `strategies.csv`."""
        rows = []
        for index, (name, budget, programme, totals) in enumerate(self.strategies):
            row = {"strategy": name, "budget": budget, **outcomes.summary(programme if index else outcomes.no_work)}
            row |= summaries.flattened({"poor_at_end": summaries.uncertain(totals["poor"][..., -1])})
            if name == "plan":
                saving = outcomes.saving(programme, over=self.strategies[index - 1].programme)
                row |= summaries.flattened({"saving_over_worst_first": saving})
            if self.target:
                row["p_target"] = target_holds(self.target, totals).mean()
            rows.append(row)
        return pd.DataFrame(rows).rename(columns={"repairs": "works"})

    def rollup_table(self) -> pd.DataFrame | None:
        """As `rollup.csv`, if the network has parts."""
        if not self.network.parts:
            return None
        parts = [(column, name) for column, part in self.network.parts.items() for name in part.categories]
        tables = []
        for index, (column, name) in enumerate([("network", "all"), *parts]):
            for strategy, totals in zip(self.strategies[:_MAIN_STRATEGIES], self._part_totals, strict=True):
                of_part = {quantity: values[..., index] for quantity, values in totals.items()}
                keys = {"by": column, "part": name, "strategy": strategy.name, **self._dates}
                tables.append(pd.DataFrame(keys | _columns(of_part)))
        return pd.concat(tables, ignore_index=True)

    def target_table(self, outcomes: ProgrammeEvaluation) -> pd.DataFrame | None:
        """As `target_plan.csv`, if there is a target."""
        return outcomes.works_table(self.strategies[-1].programme) if self.target else None


def _budgets_to_compare(network: NetworkInputs, planner: Planner) -> list[np.ndarray]:
    """The study's own yearly budgets, and then each alternative that has another mean."""
    base = planner.base_budgets
    stated = [np.full(len(base), float(amount)) for amount in network.settings.budgets]
    by_mean = {budgets.mean(): budgets for budgets in stated or map(planner.scaled_budgets, _BUDGET_MULTIPLES)}
    return [base, *(budgets for mean, budgets in by_mean.items() if not np.isclose(mean, base.mean()))]


def _columns(totals: Totals) -> dict[str, np.ndarray]:
    """The quantiles are predictive: they hold the randomness of the future, and the uncertainty in the parameters."""
    columns: dict[str, np.ndarray] = {}
    for name, values in (totals | {"spend_to_date": totals["spend"].cumsum(-1)}).items():
        columns |= summaries.columns(name, values)
    columns["p_any_beyond_limit"] = (totals["assets_beyond_limit"] > 0).mean((0, 1))
    return columns | {"poor_mc_error": summaries.mc_error(totals["poor"])}
