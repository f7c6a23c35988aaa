"""The plan within the study's budget, and the plans that other budgets would buy."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.maintenance.planner import Planner
from bayesrel.degradation.maintenance.policy import Programme
from bayesrel.degradation.maintenance.pricing import Prices
from bayesrel.runtime import compute

_SHARES = 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3
"""The budgets on the curve of risk, as multiples of the one given."""


class Plans:
    def __init__(self, planner: Planner) -> None:
        self.planner, terms = planner, planner.terms
        self.chosen, self.gap = planner.within(terms.budgets, 1e-6 if planner.savings.size <= 2000 else 1e-3)
        limited = np.isfinite(terms.budgets).all()
        self.usual = terms.budgets if limited else np.full(len(terms.budgets), terms.spend(self.chosen).max())
        """The study's budget; or, where it has none, what the plan's dearest year takes."""
        self._made = {tuple(self.usual): self.chosen}
        budgets = [self.scaled(share) for share in _SHARES if share <= 1 or limited]
        self.curve = dict(zip(map(np.mean, budgets), self.within(budgets), strict=True))
        """By the mean yearly budget."""

    def scaled(self, share: float) -> np.ndarray:
        """A multiple of the usual budget, raised where it would not cover the committed works."""
        return np.maximum(share * self.usual, self.planner.terms.committed.spend)

    def within(self, budgets: list[np.ndarray]) -> list[Programme]:
        new = [own for own in dict.fromkeys(map(tuple, budgets)) if own not in self._made]
        plans = compute.parallel(lambda own: self.planner.within(np.array(own), 1e-2)[0], new, "Varying the budget")
        self._made |= dict(zip(new, plans, strict=True))
        return [self._made[tuple(own)] for own in budgets]

    def curve_table(self, prices: Prices) -> pd.DataFrame:
        return pd.DataFrame([{"budget": budget, **prices.outcome(plan)} for budget, plan in self.curve.items()])

    def summary(self, prices: Prices, works: pd.DataFrame) -> dict[str, Any]:
        terms = self.planner.terms
        summary: dict[str, Any] = prices.outcome(self.chosen) | {
            "years": len(terms.budgets),
            "optimality_gap": self.gap,
            "failures_without_plan": prices.no_work.failures.sum(),
            "saving": works["saving"].sum(),
        }
        if terms.has_treatments:
            costs = {remedy.name: works["repair_cost"][works["treatment"] == remedy.name] for remedy in terms.remedies}
            summary["treatments"] = {name: {"works": len(own), "spend": own.sum()} for name, own in costs.items()}
        if terms.committed.booked.any():
            summary["committed"] = {"works": int(terms.committed.booked.sum()), "spend": terms.committed.spend.sum()}
        return summary
