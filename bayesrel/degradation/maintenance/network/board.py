"""The answers for a board: no work, worst first and the plan at several budgets; the least budget; and the roll-up."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrel.decision import options
from bayesrel.degradation.maintenance import intervals
from bayesrel.degradation.maintenance.network.condition import Network, Totals
from bayesrel.degradation.maintenance.network.questions import Questions
from bayesrel.degradation.maintenance.network.target import Attempt, holds_in, least_budget
from bayesrel.degradation.maintenance.network.worst_first import worst_first
from bayesrel.degradation.maintenance.plan import Plans
from bayesrel.degradation.maintenance.policy import Programme
from bayesrel.degradation.maintenance.pricing import Prices
from bayesrel.degradation.maintenance.simulation.simulator import Simulator
from bayesrel.probability import summaries

_SHARES = 0.5, 2
_ROLLED_UP = 3
"""The first strategies: no work, and worst first and the plan at the study's own budget."""


class Strategy(NamedTuple):
    name: str
    budget: float
    programme: Programme
    totals: Totals
    """For the whole network, by parameter set, future and year's end."""


class Board:
    def __init__(self, questions: Questions, plans: Plans, choosing: Simulator, pricing: Simulator) -> None:
        self.questions, self.simulator, terms = questions, pricing, pricing.terms
        network, prospects = Network(pricing, questions), Network(choosing, questions).prospects()
        others = [np.full(network.years, float(amount)) for amount in questions.settings.budgets]
        budgets = list({own.mean(): own for own in others or map(plans.scaled, _SHARES)}.values())
        budgets = [plans.usual, *(own for own in budgets if not np.isclose(own.mean(), plans.usual.mean()))]
        rows = [("no_work", 0.0, Programme.for_all(pricing.count, with_committed=False))]
        for own, plan in zip(budgets, plans.within(budgets), strict=True):
            rows += [("worst_first", own.mean(), worst_first(prospects, terms, own)), ("plan", own.mean(), plan)]
        detailed = _ROLLED_UP if questions.parts else 0
        totals, self.parts = network.totals([row[2] for row in rows], detailed, "Following the network's condition")
        self.strategies = [Strategy(*row, _of(totals, index)) for index, row in enumerate(rows)]

        self.least: Attempt | None = None
        if target := questions.settings.target:
            known = [
                Attempt(own.programme, own.totals, terms.spend(own.programme).max()) for own in self.strategies[1:]
            ]
            self.least = least = least_budget(target, network, prospects, known)
            self.strategies.append(Strategy("target", least.budget, least.programme, least.totals))

    @property
    def programmes(self) -> list[Programme]:
        """Those to be priced."""
        return [strategy.programme for strategy in self.strategies[1:]]

    def answers(self, prices: Prices) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
        """The tables, by their names in `Advice`, and the summary."""
        no_work, worst, plan = self.strategies[:_ROLLED_UP]
        tables = {"network": self._yearly(), "strategies": self._compared(prices)}
        if self.parts:
            tables["rollup"] = self._rolled_up()
        summary: dict[str, Any] = {
            "budget": plan.budget,
            "poor_now": summaries.uncertain(no_work.totals["poor"][..., 0]),
            "poor_at_end": {
                own.name: summaries.uncertain(own.totals["poor"][..., -1]) for own in (no_work, worst, plan)
            },
            "saving_over_worst_first": intervals.uncertain(_saving(prices, worst, plan)),
            "draws": plan.totals["poor"][..., 0].size,
        }
        if self.least and (target := self.questions.settings.target):
            holds = holds_in(target, self.least.totals)
            summary["target"] = {
                "least_budget": self.least.budget if holds.mean() >= target.probability else None,
                "probability": holds.mean(),
                "probability_mc_error": summaries.mc_error(holds[..., None])[0],
                "probability_under_plan": tables["strategies"]["p_target"][2],
            }
            tables["target_plan"] = prices.works(self.least.programme)
        return tables, summary

    def _dates(self) -> dict[str, np.ndarray]:
        simulator, years = self.simulator, np.arange(len(self.simulator.terms.budgets) + 1)
        return {"year": years, "time": simulator.measure.times(simulator.start + years * simulator.terms.period)}

    def _yearly(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame({"strategy": own.name, "budget": own.budget, **self._dates(), **_columns(own.totals)})
            for own in self.strategies
        ]
        return pd.concat(tables, ignore_index=True)

    def _compared(self, prices: Prices) -> pd.DataFrame:
        rows, target = [], self.questions.settings.target
        for index, own in enumerate(self.strategies):
            programme = own.programme if index else prices.nothing
            at_end = summaries.columns("poor_at_end", own.totals["poor"][..., -1:])
            row = {"strategy": own.name, "budget": own.budget, **prices.outcome(programme)}
            row |= {name: values[0] for name, values in at_end.items()}
            if own.name == "plan":
                saving = intervals.uncertain(_saving(prices, self.strategies[index - 1], own))
                row |= summaries.flattened({"saving_over_worst_first": saving})
            if target:
                row["p_target"] = holds_in(target, own.totals).mean()
            rows.append(row)
        return pd.DataFrame(rows).rename(columns={"repairs": "works"})

    def _rolled_up(self) -> pd.DataFrame:
        parts = [(column, name) for column, part in self.questions.parts.items() for name in part.categories]
        tables = []
        for place, (column, name) in enumerate([("network", "all"), *parts]):
            for index, own in enumerate(self.strategies[:_ROLLED_UP]):
                totals = {quantity: values[:, :, index, :, place] for quantity, values in self.parts.items()}
                keys = {"by": column, "part": name, "strategy": own.name, **self._dates()}
                tables.append(pd.DataFrame(keys | _columns(totals)))
        return pd.concat(tables, ignore_index=True)


def _of(totals: Totals, programme: int) -> Totals:
    return {name: values[:, :, programme, :, 0] for name, values in totals.items()}


def _saving(prices: Prices, worst: Strategy, plan: Strategy) -> np.ndarray:
    return options.expected((prices[worst.programme].futures - prices[plan.programme].futures)[..., None])


def _columns(totals: Totals) -> dict[str, np.ndarray]:
    """The quantiles are of the futures, so they hold luck as well as doubt about the parameters."""
    totals = totals | {"spend_to_date": totals["spend"].cumsum(-1)}
    columns = {key: values for name, own in totals.items() for key, values in summaries.columns(name, own).items()}
    errors = {"poor_mc_error": summaries.mc_error(totals["poor"])}
    return columns | {"p_any_beyond_limit": (totals["assets_beyond_limit"] > 0).mean((0, 1))} | errors
