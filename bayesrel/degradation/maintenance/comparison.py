"""Policies set side by side, in tables."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.decision import options
from bayesrel.decision.discounting import annuity
from bayesrel.degradation.maintenance import intervals
from bayesrel.degradation.maintenance.policy import Policy
from bayesrel.degradation.maintenance.search import Search, peak_risk
from bayesrel.degradation.maintenance.simulation import kernel
from bayesrel.degradation.maintenance.simulation.lives import NOTHING
from bayesrel.degradation.maintenance.simulation.simulator import Runs, Simulator
from bayesrel.degradation.maintenance.terms import Terms
from bayesrel.probability import summaries


def in_summary(policy: Policy, simulator: Simulator) -> dict[str, Any]:
    entries = {"policy": policy.kind, "age": policy.age, "interval": policy.interval, "trigger": policy.trigger}
    return entries | {"stages": _stages(policy, simulator)} if policy.stages else entries


def _stages(policy: Policy, simulator: Simulator) -> list[dict[str, Any]]:
    """In the user's grades and names. A stage that does nothing has no treatment."""
    grades, remedies = simulator.measure.grades, simulator.terms.remedies
    return [
        {
            "trigger": grades[round(trigger) - 1] if grades else trigger,
            "treatment": None if treatment == NOTHING else remedies[treatment].name,
        }
        for trigger, treatment in policy.stages
    ]


def _stages_text(policy: Policy, simulator: Simulator) -> str:
    unit, texts = simulator.measure.unit, []
    for stage in _stages(policy, simulator):
        trigger = stage["trigger"]
        reading = f"grade {trigger}" if isinstance(trigger, str) else f"{trigger:g} {unit}".strip()
        texts.append(f"{stage['treatment'] or 'nothing'} from {reading}")
    return "; ".join(texts)


def _described(policies: list[Policy], simulator: Simulator) -> pd.DataFrame:
    rows = [(policy.age, policy.interval, policy.trigger) for policy in policies]
    table = pd.DataFrame(rows, columns=["age", "interval", "trigger"], dtype=float)
    if grades := simulator.measure.grades:
        table["trigger"] = np.ceil(table["trigger"]).map(dict(enumerate(grades, 1)))
    table.insert(0, "policy", [policy.kind for policy in policies])
    if simulator.terms.has_treatments:
        table["stages"] = [_stages_text(policy, simulator) for policy in policies]
    return table


def searched(search: Search, simulator: Simulator) -> pd.DataFrame:
    return _described(search.policies, simulator).assign(
        cost=search.costs.mean((0, 1)),
        cost_mc_error=summaries.mc_error(search.costs),
        peak_failure_probability=search.peak_risk,
        meets_cap=search.allowed,
    )


def priced(winners: list[Policy], runs: Runs, allowed: np.ndarray, simulator: Simulator) -> pd.DataFrame:
    terms, costs, chance = simulator.terms, runs.costs, np.zeros(len(winners))
    expected, chance[allowed] = options.expected(costs), options.chance_of_best(costs[..., allowed])
    return _described(winners, simulator).assign(
        **{
            **intervals.columns("cost", expected),
            "cost_mc_error": summaries.mc_error(costs),
            **intervals.columns(
                "annual_cost", expected / annuity(terms.settings.discount_rate, terms.settings.horizon)
            ),
            "cost_worst_5pct": options.worst(costs),
            "peak_failure_probability": peak_risk(runs, len(terms.costs)),
            "meets_cap": allowed,
            "p_best": chance,
            "recommended": np.arange(len(winners)) == np.where(allowed, costs.mean((0, 1)), np.inf).argmin(),
        }
    )


def yearly(winners: list[Policy], runs: Runs, terms: Terms) -> pd.DataFrame:
    tables = []
    for policy, account in zip(winners, np.moveaxis(runs.account, 1, 0), strict=True):
        kinds = dict(zip(["inspections", "repairs", "failures", "beyond_limit"], account.mean(0).T, strict=False))
        columns = intervals.columns("p_failure", account[..., kernel.FAILURES] / len(terms.costs))
        columns |= intervals.columns("spend", account[..., : kernel.FAILURES].sum(-1))
        tables.append(pd.DataFrame({"policy": policy.kind, "year": np.arange(terms.periods) + 1, **columns, **kinds}))
    return pd.concat(tables, ignore_index=True)
