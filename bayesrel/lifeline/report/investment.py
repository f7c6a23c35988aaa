"""The investment advice, which opens the report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesrel.lifeline.report import maps
from bayesrel.lifeline.result import AssessedNetwork, Recommendation
from bayesrel.lifeline.settings import ALL_EARTHQUAKES, Investment
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREEN, INK, RED
from bayesrel.report.explorers import Column, Curve, Explorer, Listing
from bayesrel.report.page import Block, KeyFigure, Page, Section


def add_investment(page: Page, network: AssessedNetwork, settings: Investment) -> None:
    advice, options, works = network.recommendation, network.assessment.investment, network.assessment.works
    assert advice and options is not None and works is not None
    has_probabilities = network.earthquakes[0].probability is not None
    span = f"Over {words.plural(settings.horizon, 'year')}" if has_probabilities else "If one earthquake strikes"
    page.answer += _answer(network, advice, works, settings, span)
    page.lead_with(_choices_chart(advice, len(works) > 0, settings.currency))
    page.key_figures += [
        KeyFigure.of("Cost of the works", advice.cost, settings.currency),
        KeyFigure.of(f"Losses avoided {span[0].lower()}{span[1:]}", advice.saving, settings.currency),
    ]
    page.sections += [
        Section("What to treat first", _works_blocks(network, works, settings)),
        Section("Network-wide options", _options_blocks(network, options)),
    ]


def _answer(
    network: AssessedNetwork, advice: Recommendation, works: pd.DataFrame, settings: Investment, span: str
) -> list[str]:
    best, listed = advice.best_option, network.assessment.summary["investment"]["works"]
    option = _option_name(best)
    total = _money(words.interval(best["total"], best["total_q05"], best["total_q95"]), settings)
    if best["improvement"]:
        total += f", against {words.number(advice.total_without_works)} for doing nothing"
    outcome = (
        f"{span}, works and losses are then expected to cost {total}. Its chance of being the best of "
        f"{advice.option_count} network-wide options is {words.percent(best['p_best'])}."
    )
    beyond = "" if advice.is_affordable else ", beyond the budget,"
    alternative = f"The best network-wide option{beyond} is to {option}. {outcome}"
    within = ""
    if settings.budget is not None:
        within = f" within the budget of {_money(words.number(settings.budget), settings)}"
    if works.empty and advice.is_network_wide:
        return [f"Recommendation: {option}.", outcome]
    if works.empty:
        return [f"Recommendation: no works pay{within}.", alternative]
    first = words.listed([f"{row.kind} {row.name}" for row in works.head(3).itertuples()])
    kinds = words.listed([f"{kind}s" for kind in sorted(set(works["kind"]))])
    treatment = f"treat {len(works):,} chosen {kinds}{within}, starting with {first}"
    cost = _money(words.number(listed["cost"]), settings)
    gain = f"Those works cost {cost} and avoid losses of {words.estimate(listed['saving'])}."
    if advice.is_network_wide:
        return [f"Recommendation: {option}.", outcome, f"Or {treatment}. {gain}"]
    return [f"Recommendation: {treatment}.", gain, alternative]


def _works_blocks(network: AssessedNetwork, works: pd.DataFrame, settings: Investment) -> list[Block]:
    if works.empty:
        return ["No single cell or pipe pays for its own treatment within the budget."]
    names = [
        f"Replace pipe {work.name}"
        if work.kind == "pipe"
        else f"Compact cell {work.name} at {work.replacement_ratio:.0%}"
        for work in works.itertuples()
    ]
    columns = {
        "Order": Column.of(works["order"], str),
        "Work": Column(names),
        "Cost": Column.of(works["cost"]),
        "Loss avoided, roughly": Column.of(works["saving"], lambda amount: words.number(amount, 2)),
        "Spent so far": Column.of(works["cumulative_cost"]),
    }
    note = "In order of return, each given those before it. works.csv has them too."
    spent, avoided = [0, *works["cumulative_cost"]], [0, *works["saving"].cumsum()]
    facts = {
        "Spent": [_money(words.number(amount), settings) for amount in spent],
        "Works": map(words.count, range(len(spent))),
        "The last of them": ["none", *names],
        "Losses avoided, roughly": [_money(words.number(amount, 2), settings) for amount in avoided],
    }
    together = _money(words.estimate(network.assessment.summary["investment"]["works"]["saving"]), settings)
    caption = (
        "Move the slider to see what a smaller budget buys, if the works are done in this order. These are the rough "
        f"figures that chose the works. Priced together on fresh scenarios, all of them avoid {together}."
    )
    label = f"Budget, {settings.currency}".strip(", ")
    curve = Curve(spent, avoided, label, "Losses avoided", pd.DataFrame(facts), len(works), caption)
    blocks: list[Block] = [maps.works_map(network, works)] if network.graph.has_coordinates else []
    return [*blocks, Explorer([Listing("work", columns, note, {"Kind": works["kind"]})]), curve]


def _options_blocks(network: AssessedNetwork, options: pd.DataFrame) -> list[Block]:
    best = options[options["best"]]
    table = pd.DataFrame(
        {
            "Case": best["earthquake"].map(_case_name),
            "Best option": [_option_name(row) for _, row in best.iterrows()],
            "Works": best["improvement"].map(words.number),
            "Total cost": words.estimates(best, "total"),
            "Reliability": best["reliability"].map("{:.1%}".format),
            "Chance of being best": best["p_best"].map(words.percent),
        }
    )
    text = "Total cost is works, repairs and lost output, with its 90% interval. investment.csv has every option."
    if pricing := network.assessment.summary["investment"].get("hydraulics"):
        table.insert(5, "Demand served", best["served"].map("{:.1%}".format))
        span = "until the crews finish" if pricing["days_from"] == "crews" else "for the days that restoration takes"
        text += (
            f" Output is lost with the water that is not delivered, {span}. Each option was solved on the same "
            f"{pricing['scenarios']:,} scenarios of each earthquake."
        )
    else:
        text += " Output is lost only where nodes are cut off, so the losses, and the worth of works, are understated."
    return [table, text, _options_chart(options)]


def _option_name(row: pd.Series) -> str:
    parts, share = [], row["pipe_share"]
    if ratio := row["replacement_ratio"]:
        parts.append(f"compact the liquefiable ground at a replacement ratio of {ratio:.0%}")
    if share:
        parts.append(f"replace {'all' if share == 1 else f'the most useful {share:.0%} of'} the weaker pipe")
    return " and ".join(parts) or "make no network-wide improvement"


def _case_name(earthquake: str, most: int | None = None) -> str:
    if earthquake == ALL_EARTHQUAKES:
        return "All, by their chances"
    return f"If {charts.short(earthquake, most) if most else earthquake} strikes"


def _money(amount: str, settings: Investment) -> str:
    return f"{amount} {settings.currency}".strip()


@charts.chart
def _choices_chart(advice: Recommendation, has_works: bool, currency: str) -> tuple[Figure, str]:
    totals = {"Do nothing": advice.total_without_works}
    if has_works:
        totals["Chosen works"] = advice.total_with_listed_works
    if advice.best_option["improvement"]:
        totals["Network-wide" if advice.is_affordable else "Network-wide, over budget"] = advice.best_option["total"]
    recommended = 0
    if advice.cost:
        recommended = len(totals) - 1 if advice.is_network_wide else 1
    figure, (axes,) = charts.panels(height=0.9 + 0.45 * len(totals))
    charts.bars(axes, list(totals), pd.Series(totals).to_frame("total"), "total", recommended, words.number)
    axes.set(title="Works, repairs and lost output together", xlabel=charts.short(currency))
    return figure, "The expected cost of each course. The recommended one is in bold."


@charts.chart
def _options_chart(options: pd.DataFrame) -> tuple[Figure, str]:
    """There is a column of panels for each case, and a row for each kind of works. A third row combines the two."""
    cases = [*options["earthquake"].unique()[:-1][:3], ALL_EARTHQUAKES]
    kinds = [kind for kind in ("replacement_ratio", "pipe_share") if options[kind].any()]
    has_both = len(kinds) > 1
    figure, panels = charts.panels(len(cases) * (len(kinds) + has_both), columns=len(cases), height=2.1)
    for column, case in enumerate(cases):
        rows, of_case = options[options["earthquake"] == case], panels[column :: len(cases)]
        for axes, kind in zip(of_case, kinds, strict=False):
            _draw_one_kind(axes, rows, kind)
        if has_both:
            _draw_both_kinds(of_case[-1], rows)
        panels[column].set_title(_case_name(case, 14))
    for axes in panels:
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        charts.with_commas(axes.yaxis)
    handles = panels[0].get_legend_handles_labels()[0] + (panels[-1].get_legend_handles_labels()[0] if has_both else [])
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), fontsize=8, columnspacing=1)
    caption = "Cost against the level of works, with the total's 90% interval."
    return figure, caption + (" The last row combines both kinds." if has_both else "")


def _draw_one_kind(axes: Axes, options: pd.DataFrame, kind: str) -> None:
    is_ground = kind == "replacement_ratio"
    rows = options[options["pipe_share" if is_ground else "replacement_ratio"] == 0]
    charts.band(axes, rows[kind], rows["total"], rows["total_q05"], rows["total_q95"], INK, "total")
    for part, colour, dashes in ("improvement", BLUE, "--"), ("repair", GOLD, "-."), ("outage", RED, ":"):
        axes.plot(rows[kind], rows[part], dashes, color=colour, linewidth=1, label=part)
    axes.set(xlabel="ground replacement ratio" if is_ground else "share of pipe replaced")


def _draw_both_kinds(axes: Axes, options: pd.DataFrame) -> None:
    by_ratio = options.groupby("replacement_ratio")
    for (ratio, rows), shade in zip(by_ratio, np.linspace(0.25, 1, len(by_ratio)), strict=True):
        axes.plot(
            rows["pipe_share"], rows["total"], color=GREEN, alpha=shade, linewidth=1.2, label=f"ratio {ratio:.0%}"
        )
    axes.set(xlabel="share of pipe, with ground")
