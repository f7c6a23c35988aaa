"""The maintenance advice, which opens the report."""

import numpy as np
import pandas as pd

from bayesrel.degradation.maintenance.advice import Advice
from bayesrel.degradation.maintenance.terms import Terms
from bayesrel.degradation.records.fleet import Measure
from bayesrel.degradation.report import advice_figures as figures
from bayesrel.degradation.report import advice_network
from bayesrel.report import words
from bayesrel.report.explorers import MOST_ROWS, Column, Curve, Explorer, Listing
from bayesrel.report.results import Block, KeyFigure, Results, Section


def add(results: Results, advice: Advice, terms: Terms, measure: Measure) -> None:
    period = terms.period_name
    results.answer += _answer(advice, terms, measure, period)
    results.warnings += advice.warnings
    results.hashes |= terms.hashes
    results.summary["maintenance"] = advice.summary
    results.tables |= {"policy_search": advice.search}
    results.tables |= {
        name: getattr(advice, name) for name in ("policies", "yearly", "plan", "budget_curve", "inspect_next")
    }
    if terms.network:
        advice_network.add(results, advice, terms, period)
    results.key_figures += _key_figures(advice, terms, measure)
    costs = results.lead_with(figures.policies(advice, terms, measure, period))
    results.sections += [
        Section("Plan of works" if terms.has_treatments else "Repair plan", _plan(advice, terms, period)),
        Section("Policies", [costs, *_policies(advice, terms, measure, period)]),
        Section("What more information is worth", _information(advice)),
        Section("The search for a policy", [figures.cost_surface(advice, measure)], folded=True),
    ]


def describe(terms: Terms, measure: Measure) -> list[str]:
    """What `check` says of the section."""
    lines = [
        f"Maintenance: policies over {terms.settings.horizon:g} {measure.time_unit}s, and a plan for "
        f"{len(terms.budgets) * terms.period:g}."
    ]
    if measure.time_unit != "year":
        lines.append(
            f"The discount rate is for each {measure.time_unit}. Budgets and caps are for each {terms.period_name}."
        )
    if terms.has_treatments:
        names = [f"{own.name} (fitted from the records)" if own.recorded else own.name for own in terms.remedies]
        lines.append(f"Treatments: {words.listed(names)}.")
    if count := terms.committed.booked.sum():
        lines.append(f"Committed: {words.plural(count, 'work')}, costing {words.number(terms.committed.spend.sum())}.")
    if network := terms.network:
        parts = sum(len(part.categories) for part in network.parts.values())
        line = f"Network: the condition of {words.plural(len(network.weights), 'asset')}"
        if parts:
            line += f" in {words.plural(parts, 'part')}"
        if network.settings.weight:
            line += f", with a total {network.settings.weight} of {words.number(network.weights.sum())}"
        lines.append(f"{line}.")
    return lines


def _rule(row: pd.Series, measure: Measure) -> str:
    if row["policy"] == "run_to_failure":
        return "do nothing early, and repair each asset when it fails"
    if row["policy"] == "age":
        return f"repair each asset at the age of {_duration(row['age'])} {measure.time_unit}s"
    reading = f"grade {row['trigger']}" if measure.grades else f"{row['trigger']:g} {measure.unit}".strip()
    every = measure.time_unit if row["interval"] == 1 else f"{_duration(row['interval'])} {measure.time_unit}s"
    if row["policy"] == "staged":
        return f"inspect every {every}, and treat by the reading: {row['stages']}"
    return f"inspect every {every}, and repair an asset that reads {reading} or worse"


def _duration(time: float) -> str:
    return f"{time:.3g}" if time < 100 else f"{time:,.0f}"


def _money(terms: Terms, amounts: str) -> str:
    return f"{amounts} {terms.settings.currency}".strip()


def _answer(advice: Advice, terms: Terms, measure: Measure, period: str) -> list[str]:
    best, summary = advice.policies[advice.policies["recommended"]].iloc[0], advice.summary
    saving = summary["saving"]["mean"]
    against = (
        f", {words.number(abs(saving))} {'less' if saving > 0 else 'more'} than running to failure" if saving else ""
    )
    kinds = "three" if len(advice.policies) == 3 else "four"
    sentences = [
        f"Recommendation: {_rule(best, measure)}.",
        f"Over {words.plural(terms.settings.horizon, measure.time_unit)} this is expected to cost "
        f"{_money(terms, words.estimate(summary['cost']))} in today's money{against}. "
        f"Its chance of being the best of the {kinds} kinds of policy is {words.percent(best['p_best'])}.",
    ]
    plan, span = summary["plan"], words.plural(summary["plan"]["years"] * terms.period, measure.time_unit)
    within = "Within the budget" if np.isfinite(terms.budgets).all() else "With no limit on the budget"
    if not plan["repairs"]:
        return [*sentences, f"{within}, no work is worth fixing in advance for the next {span}."]
    first = advice.plan[advice.plan["year"] == advice.plan["year"].min()]
    names = [*first["asset"][:3], *([f"{len(first) - 3:,} more"] if len(first) > 3 else [])]
    works = f"repairs {words.plural(advice.plan['asset'].nunique(), 'asset')}"
    if terms.has_treatments:
        counts = [f"{name}, {own['works']:,}" for name, own in plan["treatments"].items() if own["works"]]
        works = f"has {words.plural(plan['repairs'], 'work')} ({'; '.join(counts)})"
    return [
        *sentences,
        f"{within}, the plan for the next {span} {works}, starting with "
        f"{words.listed(names)}. It cuts the failures expected in that time from "
        f"{words.number(plan['failures_without_plan'], 2)} to {words.number(plan['failures'], 2)}.",
    ]


def _key_figures(advice: Advice, terms: Terms, measure: Measure) -> list[KeyFigure]:
    summary, plan, currency = advice.summary, advice.summary["plan"], terms.settings.currency
    horizon, span = (
        words.plural(time, measure.time_unit) for time in (terms.settings.horizon, plan["years"] * terms.period)
    )
    failures, unplanned = (words.number(plan[name], 2) for name in ("failures", "failures_without_plan"))
    return [
        KeyFigure.of(f"Expected cost over {horizon}", summary["cost"], currency),
        KeyFigure(
            f"Works in the next {span}",
            words.count(plan["repairs"]),
            note=f"costing {_money(terms, words.number(plan['spend']))}",
        ),
        KeyFigure("Failures expected in that time", failures, note=f"against {unplanned} with no planned work"),
        KeyFigure.of("Saving over running to failure", summary["saving"], currency),
    ]


def _policies(advice: Advice, terms: Terms, measure: Measure, period: str) -> list[Block]:
    policies, summary = advice.policies, advice.summary
    table = pd.DataFrame(
        {
            "Best policy of each kind": [
                (rule := _rule(row, measure))[0].upper() + rule[1:] for _, row in policies.iterrows()
            ],
            "Expected life-cycle cost": words.estimates(policies, "cost"),
            f"Equivalent cost per {measure.time_unit}": words.estimates(policies, "annual_cost"),
            "Cost in the worst 5%": policies["cost_worst_5pct"].map(words.number),
            f"Chance of failing, worst {period}": policies["peak_failure_probability"].map(words.percent),
            "Chance of being best": policies["p_best"]
            .map(words.percent)
            .where(policies["meets_cap"], "breaks the cap"),
        }
    )
    error = (policies["cost_mc_error"] / policies["cost"].clip(lower=1e-300)).max()
    text = (
        f"Costs are for the whole fleet, discounted at {100 * terms.settings.discount_rate:g}% per "
        f"{measure.time_unit}, with 90% intervals. "
        f"{len(advice.search)} policies were searched, and the winners priced on {summary['draws']:,} fresh futures, "
        f"with a Monte Carlo error of at most {error:.1%}."
    )
    if summary["beyond_limit_at_start"] >= 0.5:
        text += (
            " The limit has already been passed by about "
            f"{words.plural(round(summary['beyond_limit_at_start']), 'asset')}; every policy pays for those failures."
        )
    if terms.has_treatments and len(policies) == 3:
        text += " No policy that uses the treatments was clearly cheaper than the repair alone."
    return [table, text, figures.spend(advice, period)]


def _plan(advice: Advice, terms: Terms, period: str) -> list[Block]:
    plan, works = advice.summary["plan"], advice.plan[:MOST_ROWS]
    text = (
        "The plan fixes works in advance from what is known today; make it again after each round of inspections. "
        "The budget covers planned works only, not failures."
    )
    if works.empty:
        return [f"No work pays for itself within the plan's time and budget. {text}"]
    text += (
        f" It spends {_money(terms, words.number(plan['spend']))} and saves {words.number(plan['saving'])} beyond "
        f"that, against planning no work. Its optimality gap is {plan['optimality_gap']:.2%}. plan.csv lists all "
        f"{plan['repairs']:,} works."
    )
    if committed := plan.get("committed"):
        text += f" Of these, {committed['works']:,} were already committed, at {words.number(committed['spend'])}."
    columns = {
        period.capitalize(): Column.of(works["year"], str),
        "Asset": Column(works["asset"]),
        "Treatment": Column(works["treatment"]),
        "Cost": Column.of(works["repair_cost"]),
        "Net saving": Column.of(works["saving"]),
        "Failures expected if left": Column.of(works["failures_if_left"], "{:.2f}".format),
        "If treated": Column.of(works["failures_if_repaired"], "{:.2f}".format),
    }
    listing = Listing("asset", columns, text, {period.capitalize(): works["year"], "Treatment": works["treatment"]})
    chart = figures.plan(advice.plan, advice.budget_curve, terms, period)
    return [Explorer([listing]), chart, _budget_curve(advice.budget_curve, terms, period)]


def _budget_curve(curve: pd.DataFrame, terms: Terms, period: str) -> Curve:
    limited = np.isfinite(terms.budgets).all()
    facts = pd.DataFrame(
        {
            f"Budget per {period}": [_money(terms, words.number(budget)) for budget in curve["budget"]],
            "Works": curve["repairs"].map(words.count),
            "Spent on them": [_money(terms, words.number(spend)) for spend in curve["spend"]],
            "Failures expected within the plan": [words.number(count, 2) for count in curve["failures"]],
            "Life-cycle cost (90% interval)": [_money(terms, cost) for cost in words.estimates(curve, "cost")],
        }
    )
    chosen = int(np.abs(curve["budget"] - terms.budgets.mean()).argmin()) if limited else len(curve) - 1
    caption = "Move the slider to see what another budget buys. Each point is a plan of its own; dashes mark this one."
    label = f"Budget per {period}, {terms.settings.currency}".strip(", ")
    return Curve(curve["budget"], curve["failures"], label, "Failures expected", facts, chosen, caption)


def _information(advice: Advice) -> list[Block]:
    summary, worth = advice.summary, advice.inspect_next[advice.inspect_next["worth_inspecting"]]
    value, error = summary["value_of_knowing_parameters"], summary["value_of_knowing_parameters_mc_error"]
    text = (
        f"Knowing the model's parameters exactly would save about {words.number(value, 2)} (Monte Carlo error "
        f"{words.number(error, 2)}) through a better choice of policy. No study of the fleet as a whole is worth more "
        "than that."
    )
    if worth.empty:
        return [text, "No asset is clearly worth an extra inspection now."]
    table = pd.DataFrame(
        {
            "Inspect next": worth["asset"],
            "Expected saving": worth["value"].map(words.number),
            "Monte Carlo error": worth["value_mc_error"].map(lambda amount: words.number(amount, 2)),
            "Cost of inspecting": worth["inspection_cost"].map(words.number),
        }
    )
    more = (
        f"For {words.plural(len(worth), 'asset')}, a reading now would pay for itself by changing when it is repaired; "
        "see inspect_next.csv."
    )
    return [text, more, table.head(10)]
