"""The charts of the maintenance advice."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesrel.degradation.records.fleet import Measure
from bayesrel.degradation.report.wording import condition_label
from bayesrel.degradation.result import MaintenanceResult
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREEN, GREY, INK, RED

_NAMES = {
    "run_to_failure": "Run to failure",
    "age": "Repair at a fixed age",
    "condition": "Inspect and repair",
    "staged": "Inspect and treat",
}
_COLOURS = {"run_to_failure": RED, "age": GOLD, "condition": BLUE, "staged": GREEN}
_DASHES = {"run_to_failure": ":", "age": "--", "condition": "-", "staged": "-."}
_TREATMENT_COLOURS = BLUE, GREEN, GOLD, "#7b5ea7", GREY, "#4aa3b5", RED


@charts.chart
def policies_chart(result: MaintenanceResult, measure: Measure) -> tuple[Figure, str]:
    advice, settings, period = result.advice, result.inputs.settings, result.inputs.period_name
    figure, (cost, risk) = charts.panels(2, height=2.7)
    table, horizon = advice.policies, words.plural(settings.horizon, measure.time_unit)
    charts.bars(
        cost, list(table["policy"].map(_NAMES)), table, "cost", int(table["recommended"].argmax()), words.number
    )
    cost.set(title=f"Expected cost over {horizon}", xlabel=charts.short(settings.currency))
    for kind, rows in advice.yearly.groupby("policy", sort=False):
        chances = rows["p_failure"], rows["p_failure_q05"], rows["p_failure_q95"]
        charts.band(risk, rows["year"], *chances, _COLOURS[kind], _NAMES[kind], _DASHES[kind])
    highest = advice.yearly["p_failure_q95"].max()
    risk.set(title=f"An asset's chance of failing, by {period}", xlabel=period, ylim=(0, 1.35 * highest or 1))
    risk.legend(ncols=2, loc="upper left", fontsize=6.5 if charts.is_narrow() else 8, columnspacing=1)
    charts.as_percent(risk.yaxis)
    capped = "" if table["meets_cap"].all() else " A policy that breaks the cap on failures is not recommended."
    return figure, f"The best policy of each kind, with 90% intervals. The recommended one is in bold.{capped}"


@charts.chart
def spend_chart(result: MaintenanceResult) -> tuple[Figure, str]:
    advice, period = result.advice, result.inputs.period_name
    figure, (axes,) = charts.panels(height=2.6)
    years = advice.yearly[advice.yearly["policy"] == advice.recommended]
    below = np.zeros(len(years))
    kinds = {"repairs": BLUE, "inspections": GREY, "failures": RED, "beyond_limit": GOLD}
    for (kind, colour), hatch in zip(kinds.items(), charts.HATCHES, strict=False):
        if years[kind].any():
            edges, above = np.append(0, years["year"]) + 0.5, below + years[kind].to_numpy()
            axes.stairs(above, edges, baseline=below, fill=True, fc=colour, hatch=hatch, label=kind.replace("_", " "))
            below = above
    axes.set(title="Expected spend under the recommended policy", xlabel=period, ylim=(0, 1.2 * below.max() or 1))
    if below.any():
        axes.legend(ncols=4, loc="upper left", fontsize=8)
    charts.with_commas(axes.yaxis)
    return figure, f"For each {period}, undiscounted."


@charts.chart
def plan_chart(result: MaintenanceResult) -> tuple[Figure, str]:
    inputs, plan, curve, period = (
        result.inputs,
        result.advice.plan,
        result.advice.budget_curve,
        result.inputs.period_name,
    )
    figure, (spend, risk, cost) = charts.panels(3, height=2.7)
    budgets, years, below = inputs.budgets, np.arange(inputs.plan_years) + 1, np.zeros(inputs.plan_years)
    for treatment, colour, hatch in zip(inputs.treatments, cycle(_TREATMENT_COLOURS), cycle(charts.HATCHES)):
        if len(works := plan[plan["treatment"] == treatment.name]):
            amounts = np.bincount(works["year"] - 1, works["repair_cost"], len(years))
            spend.bar(years, amounts, bottom=below, color=colour, hatch=hatch, label=charts.short(treatment.name, 14))
            below = below + amounts
    risk.plot(curve["budget"], curve["failures"], "o-", color=RED, markersize=4)
    charts.band(cost, curve["budget"], curve["cost"], curve["cost_q05"], curve["cost_q95"])
    if inputs.has_budget:
        spend.stairs(budgets, np.append(years, years[-1] + 1) - 0.5, baseline=None, color=INK, linestyle="--")
        for axes in risk, cost:
            axes.axvline(budgets.mean(), color=INK, linestyle="--", linewidth=1)
    spend.set(title="Planned works", xlabel=period, ylim=(0, None))
    if inputs.has_treatments:
        spend.set_ylim(0, 1.35 * spend.get_ylim()[1])
        spend.legend(ncols=2, loc="upper left", fontsize=8, columnspacing=0.8, handlelength=1)
    spend.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    risk.set(title="Failures expected within the plan", xlabel=f"budget per {period}", ylim=(0, None))
    cost.set(title="Expected life-cycle cost", xlabel=f"budget per {period}")
    for axis in spend.yaxis, risk.xaxis, cost.xaxis, cost.yaxis:
        charts.with_commas(axis)
    return (
        figure,
        f"The plan, and what other budgets would buy.{' Dashes mark the budget.' if inputs.has_budget else ''}",
    )


@charts.chart
def search_chart(result: MaintenanceResult, measure: Measure) -> tuple[Figure, str]:
    figure, (surface, by_age) = charts.panels(2, height=3.3, width_ratios=[3, 2])
    searched, best = result.advice.search, result.advice.policies.set_index("policy")
    _draw_cost_surface(surface, searched[searched["policy"] == "condition"], best.loc["condition"], measure)
    ages = searched[searched["policy"] == "age"].sort_values("age")
    by_age.plot(ages["age"], ages["cost"], "o-", color=GOLD, markersize=3, label=_NAMES["age"])
    for kind in best.index.drop("age"):
        by_age.axhline(
            best.loc[kind, "cost"], color=_COLOURS[kind], linestyle=_DASHES[kind], linewidth=1, label=_NAMES[kind]
        )
    by_age.set(title="Expected cost", xlabel=f"age at repair, {measure.time_unit}s", ylim=(0, None))
    by_age.legend(loc="upper right", fontsize=8)
    charts.with_commas(by_age.yaxis)
    over_cap = "" if searched["meets_cap"].all() else " Figures in brackets break the cap on failures."
    return figure, f"The search, with every policy run on the same futures. Blank cells were not tried.{over_cap}"


def _draw_cost_surface(axes: Axes, searched: pd.DataFrame, best: pd.Series, measure: Measure) -> None:
    """The cost by trigger and interval. Rows and columns that are mostly blank are left out, but for the best's."""
    costs = searched.pivot(index="trigger", columns="interval", values="cost")
    rows, columns = (costs.notna().mean(axis=axis) > 0.5 for axis in (1, 0))
    rows[best["trigger"]] = columns[best["interval"]] = True
    costs = costs.loc[rows, columns].sort_index(key=lambda t: t.map(measure.grades.index) if measure.grades else t)
    excess = costs / (costs.min(axis=None) or 1) - 1
    axes.pcolormesh(np.sqrt(excess.clip(0, 1)), cmap="Blues_r", vmin=-0.3, vmax=1.05, edgecolors="white", linewidth=1)
    meets_cap = searched.set_index(["trigger", "interval"])["meets_cap"]
    for (row, column), share in np.ndenumerate(excess.to_numpy()):
        if not np.isnan(share):
            text = f"+{share:.0%}" if meets_cap[costs.index[row], costs.columns[column]] else f"({share:.0%})"
            colour = "white" if share < 0.12 else INK
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=8, color=colour)
    axes.set_xticks(np.arange(costs.shape[1]) + 0.5, [f"{interval:.3g}" for interval in costs.columns])
    axes.set_yticks(np.arange(len(costs)) + 0.5, [t if measure.grades else f"{t:g}" for t in costs.index])
    axes.set(
        title="Inspect and repair: cost above the cheapest",
        xlabel=f"interval, {measure.time_unit}s",
        ylabel=f"trigger, {condition_label(measure)}",
    )
    axes.grid(False)
