"""What the reader of the maintenance advice should beware of."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.maintenance.plan import Plans
from bayesrel.degradation.maintenance.simulation.simulator import Simulator
from bayesrel.degradation.maintenance.terms import Terms
from bayesrel.degradation.records.fleet import READING
from bayesrel.report import words


def about_policy(best: pd.Series, yearly: pd.DataFrame, simulator: Simulator) -> list[str]:
    terms, measure, restored, warnings = simulator.terms, simulator.measure, simulator.timetable.restored, []
    if terms.restores is None:
        state = f"grade {measure.grade_names([restored])[0]}" if measure.grades else words.number(restored)
        warnings.append(
            f"A repair is assumed to restore a state of {state}, as for the fleet's new, repaired or best assets. Set "
            "maintenance.restores if that is wrong."
        )
    spend = yearly["repairs"][yearly["policy"] == best["policy"]].iloc[: len(terms.budgets)].sum()
    if spend > terms.budgets.sum():
        warnings.append(
            f"The recommended policy would spend {words.number(spend)} on repairs during the plan, more than its "
            f"budget of {words.number(terms.budgets.sum())}. Until the budget rises, follow the plan."
        )
    if best["peak_failure_probability"] > (terms.settings.max_failure_probability or 1):
        warnings.append(
            "The recommended policy met the cap in the search, but just breaks it on fresh draws. Lower the cap a "
            "little."
        )
    if best["cost_mc_error"] > 0.02 * best["cost"]:
        warnings.append("The Monte Carlo error of the cost is over 2%. Raise maintenance.draws.")
    return warnings


def about_plan(works: pd.DataFrame, plans: Plans, simulator: Simulator, request: Request) -> list[str]:
    terms, warnings = simulator.terms, []
    if len(request.fleet):
        warnings += request.unread_warning(request.fleet.find(works["asset"].to_numpy()), "the plan")
    if plans.gap > 0.05:
        warnings.append(f"The plan is not proved to be the best: another might save up to {plans.gap:.0%} more.")
    savings = plans.planner.savings.max(2)
    dearest = (terms.budgets - terms.committed.spend).max()
    too_dear = (savings.max(1) > 0) & (terms.prices[np.arange(len(savings)), savings.argmax(1)] > dearest)
    if dearest > 0 and too_dear.any():
        warnings.append(
            f"The work that would save most on {words.some(simulator.names[too_dear])} costs more than the budget "
            f"of any one {terms.period_name} has left. The budget does not carry over, so the plan "
            "cannot include it."
        )
    return warnings + _about_committed(simulator)


def _about_committed(simulator: Simulator) -> list[str]:
    terms, last = simulator.terms, simulator.last
    damage = (simulator.measure.sign * last["value"]).where(last["event"] == READING).to_numpy()
    assets = np.flatnonzero(terms.committed.booked.any(1))
    firsts = terms.committed.treatment[assets, terms.committed.booked[assets].argmax(1)]
    ranges = np.array([remedy.applies for remedy in terms.remedies])[firsts]
    outside = assets[(damage[assets] < ranges[:, 0]) | (damage[assets] > ranges[:, 1])]
    if not len(outside):
        return []
    return [
        "A committed treatment does not apply to the last reading of "
        f"{words.some(simulator.names[outside])}. It is paid for all the same, and has an effect only if it "
        "applies when its time comes."
    ]


def about_network(yearly: pd.DataFrame, summary: dict[str, Any], terms: Terms) -> list[str]:
    assert terms.network
    warnings, target, years = [], terms.network.settings.target, len(terms.budgets)
    at_end = yearly[(yearly["strategy"] == "plan") & (yearly["year"] == years)].iloc[0]
    if terms.settings.detection_delay < years * terms.period and at_end["beyond_limit"] >= 0.005:
        warnings.append(
            f"Under the plan, {words.percent(at_end['beyond_limit'])} of the network is beyond the limit at its end. "
            "The costs take such assets to be repaired as failures, outside the budget; but the shares good, fair and "
            "poor credit only the budget's own works, and leave them as they are. If they must wait for the budget, "
            f"set maintenance.detection_delay to {years * terms.period:g} or more, and maintenance.beyond_limit_cost."
        )
    if target and summary["target"]["least_budget"] is None:
        warnings.append(
            f"No budget was found that holds the target of under {words.percent(target.poor)} poor with a chance of "
            f"{words.percent(target.probability)}; the best programme has "
            f"{words.percent(summary['target']['probability'])}. A programme fixed today, with one work for each "
            "asset, cannot foresee which assets will turn poor. Ease the target, or shorten maintenance.plan_years."
        )
    return warnings
