"""The network's condition under each budget, the least budget, and each part's share."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesrel.degradation.maintenance.strategies import NetworkSummary
from bayesrel.degradation.report.wording import money, two_figures
from bayesrel.degradation.result import MaintenanceResult
from bayesrel.degradation.settings import Network, Target
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREEN, GREY, INK, RED
from bayesrel.report.page import Block, KeyFigure, Page, Section

_NAMES = {"no_work": "No work", "worst_first": "Worst first", "plan": "The plan", "target": "For the target"}
_COLOURS = {"no_work": GREY, "worst_first": GOLD, "plan": BLUE, "target": GREEN}
_MOST_PARTS, _MOST_BUDGETS = 12, 6


def add_network(page: Page, result: MaintenanceResult, settings: Network) -> None:
    advice, period = result.advice, result.inputs.period_name
    assert advice.network is not None and advice.strategies is not None
    page.answer += _answer(result, settings)
    page.key_figures.append(_poor_share(advice.summary["network"]))
    text = (
        f"Shares are of {_population(settings)}, at the end of each {period}, with 90% intervals from "
        f"{advice.summary['network']['draws']:,} futures of the whole network. They credit only the works that the "
        "budget pays for. Worst first makes good the assets expected to be worst, until the money runs out; the plan "
        "seeks the least life-cycle cost. Both are fixed on what is known today. The plan's saving holds only if "
        "assets wear as fitted, so plan again after each round of inspections."
    )
    blocks: list[Block] = [
        text,
        page.lead_with(_shares_chart(advice.network, period)),
        _budgets_chart(advice.network, settings.target, period),
        _strategies_table(advice.strategies, period),
    ]
    if advice.rollup is not None:
        blocks.append(
            "Each part is added up future by future, so the parts' intervals do not add up to the network's. "
            "rollup.csv has every part, time and strategy."
        )
        blocks += [_parts_table(advice.rollup, column) for column in settings.by]
    page.sections.append(Section("The network's condition", blocks))


def _population(settings: Network) -> str:
    """What the shares are shares of."""
    return f"the network by {settings.weight}" if settings.weight else "the assets"


def _answer(result: MaintenanceResult, settings: Network) -> list[str]:
    summary, period = result.advice.summary["network"], result.inputs.period_name
    poor, saving = summary["poor_at_end"], summary["saving_over_worst_first"]["mean"]
    poor_now, direction = words.percent(summary["poor_now"]["mean"]), "less" if saving >= 0 else "more"
    sentences = [
        f"Of {_population(settings)}, {poor_now} is poor now. At the plan's end that is "
        f"{words.percent(poor['no_work']['mean'])} with no work, {words.percent(poor['worst_first']['mean'])} under "
        f"worst first, and {words.estimate(poor['plan'], words.percent)} under the plan, which costs "
        f"{money(abs(saving), result)} {direction} over the horizon than worst first."
    ]
    if target := settings.target:
        least = summary["target"]["least_budget"]
        aim = (
            f"keeps the poor share under {words.percent(target.poor)} from {period} {target.from_year} on, with a "
            f"chance of {words.percent(target.probability)}"
        )
        answer = f"No budget was found that {aim}."
        if least is not None:
            budget = f"{money(least, result)} each {period}"
            answer = f"The least budget found that {aim}, is {budget}; see target_plan.csv."
        chance = words.percent(summary["target"]["probability_under_plan"])
        sentences.append(f"{answer} The plan, which seeks the least cost instead, has a chance of {chance}.")
    return sentences


def _poor_share(summary: NetworkSummary) -> KeyFigure:
    poor = summary["poor_at_end"]
    now, no_work = (words.percent(share["mean"]) for share in (summary["poor_now"], poor["no_work"]))
    note = f"against {now} now, and {no_work} with no work"
    return KeyFigure("Poor at the plan's end", words.percent(poor["plan"]["mean"]), note=note)


def _strategies_table(table: pd.DataFrame, period: str) -> pd.DataFrame:
    table = table.sort_values("budget", kind="stable")
    savings = pd.Series(words.estimates(table, "saving_over_worst_first"), table.index)
    shown = pd.DataFrame(
        {
            "Strategy": table["strategy"].map(_NAMES),
            f"Budget per {period}": table["budget"].map(words.number),
            "Works": table["works"].map(words.count),
            "Poor at the end": words.estimates(table, "poor_at_end", words.percent),
            "Life-cycle cost": table["cost"].map(words.number),
            "Saving over worst first": savings.where(table["strategy"] == "plan", ""),
        }
    )
    if "p_target" in table:
        shown["Chance of holding the target"] = table["p_target"].map(words.percent)
    return shown


def _parts_table(rollup: pd.DataFrame, column: str) -> pd.DataFrame:
    """The parts of the network, by this column, that have most at risk under the plan."""
    rows, end = rollup[rollup["by"] == column].set_index("part"), rollup["year"].max()

    def at(strategy: str, year: int) -> pd.DataFrame:
        return rows[(rows["strategy"] == strategy) & (rows["year"] == year)]

    def share(value: float) -> str:
        return "–" if np.isnan(value) else words.percent(value)

    plan = at("plan", end).sort_values("risk", ascending=False, kind="stable").head(_MOST_PARTS)
    count = rows.index.nunique()
    return pd.DataFrame(
        {
            column if count == len(plan) else f"{column}: the {len(plan)} most at risk, of {count:,}": plan.index,
            "Poor now": at("plan", 0)["poor"][plan.index].map(share).to_list(),
            "At the end, with no work": at("no_work", end)["poor"][plan.index].map(share).to_list(),
            "Under the plan": words.estimates(plan, "poor", share),
            "Assets beyond the limit": words.estimates(plan, "assets_beyond_limit", two_figures),
            "Spend": words.estimates(plan, "spend_to_date"),
        }
    )


def _by_strategy(yearly: pd.DataFrame) -> list[pd.DataFrame]:
    """Each strategy's rows: no work, then worst first and the plan at each budget, and lastly any target's."""
    return [rows for _, rows in yearly.groupby(["strategy", "budget"], sort=False)]


@charts.chart
def _shares_chart(yearly: pd.DataFrame, period: str) -> tuple[Figure, str]:
    figure, panels = charts.panels(3, height=2.8, sharey=True)
    for axes, rows in zip(panels, _by_strategy(yearly), strict=False):
        bands = ["poor", "fair", "good"]
        axes.stackplot(
            rows["year"], rows[bands].T, labels=bands, colors=[RED, "#e9cf8f", "#9cc7b0"], hatch=["", "///", ""]
        )
        axes.set(title=_NAMES[rows["strategy"].iloc[0]], xlabel=period, xlim=(0, rows["year"].max()), ylim=(0, 1))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        charts.as_percent(axes.yaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", reverse=True)
    budget = words.number(_by_strategy(yearly)[2]["budget"].iloc[0])
    return figure, f"The expected shares good, fair and poor, at a budget of {budget} per {period}."


@charts.chart
def _budgets_chart(yearly: pd.DataFrame, target: Target | None, period: str) -> tuple[Figure, str]:
    no_work, *others = _by_strategy(yearly)
    pairs = sorted(zip(others[::2], others[1::2], strict=False), key=lambda pair: pair[0]["budget"].iloc[0])
    groups = [list(pair) for pair in pairs[:_MOST_BUDGETS]]
    if target:
        groups.append(others[-1:])
    figure, panels = charts.panels(len(groups), 4, height=2.9, sharey=True)
    for axes, group in zip(panels, groups, strict=True):
        axes.plot(no_work["year"], no_work["poor"], ":", color=GREY, label=_NAMES["no_work"])
        for rows in group:
            name = rows["strategy"].iloc[0]
            shares, dashes = (rows["poor"], rows["poor_q05"], rows["poor_q95"]), "-." if name == "worst_first" else "-"
            charts.band(axes, rows["year"], *shares, _COLOURS[name], _NAMES[name], dashes)
        if target:
            years = [target.from_year, no_work["year"].max()]
            axes.plot(years, [target.poor] * 2, "--", marker="|", color=INK, linewidth=1, label="Target")
        title = f"{words.number(group[0]['budget'].iloc[0])} per {period}"
        axes.set(title=f"Target: {title}" if name == "target" else title, xlabel=period)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        charts.as_percent(axes.yaxis)
    panels[0].set(ylabel="poor", ylim=(0, None))
    lines = {line.get_label(): line for axes in panels for line in axes.lines}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=5)
    return figure, "The poor share at each budget. Shading shows 90% intervals."
