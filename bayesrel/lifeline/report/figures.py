"""The charts of a lifeline report."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesrel.inference.posterior import Posterior
from bayesrel.lifeline.decide import OVERALL
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREEN, GREY, INK, RED


@charts.chart
def supply(hourly: pd.DataFrame, isolated_after: float) -> tuple[Figure, str]:
    figure, axes = _served(hourly, "hour", "hours after the earthquake")
    if 0 < isolated_after < hourly["hour"].max():
        axes.axvline(isolated_after, color=GREY, linestyle=":")
        axes.annotate("valved off", (isolated_after, 0), (4, 4), textcoords="offset points", color=INK)
    return figure, "The share of demand delivered, hour by hour. A band is the 90% interval of the mean."


@charts.chart
def restoration_curve(periods: pd.DataFrame) -> tuple[Figure, str]:
    figure, _ = _served(periods, "day", "days after the earthquake")
    return figure, "The share of demand delivered as the repairs go on. A band is the 90% interval of the mean."


def _served(table: pd.DataFrame, time: str, label: str) -> tuple[Figure, Axes]:
    """Each row holds for the period that ends at its time."""
    figure, (axes,) = charts.panels(height=2.9)
    quakes = table.groupby("earthquake", sort=False)
    for (name, rows), colour, dashes in zip(quakes, cycle([BLUE, GOLD, RED, GREEN, INK]), cycle(charts.DASHES)):
        edges, label_text = np.append(0, rows[time]), f" {charts.short(str(name))}"
        axes.stairs(rows["served_q95"], edges, baseline=rows["served_q05"], fill=True, color=colour, alpha=0.18, lw=0)
        axes.stairs(rows["served"], edges, baseline=None, color=colour, lw=1.6, ls=dashes, label=label_text)
    axes.set(xlabel=label, ylabel="demand served", ylim=(0, 1.02), xlim=(0, table[time].max()))
    charts.as_percent(axes.yaxis)
    if len(quakes) > 1:
        figure.legend(loc="outside right center")
    return figure, axes


@charts.chart
def worst_nodes(nodes: pd.DataFrame) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.8)
    worst = nodes.nlargest(8, "p_outage")
    charts.bars(axes, list(worst["node"]), worst, "p_outage", 0, words.percent)
    axes.set_title("Chance of being cut off")
    charts.as_percent(axes.xaxis)
    return figure, "The nodes that are likeliest to be cut off from every source, with 90% intervals."


@charts.chart
def choices(totals: pd.DataFrame, chosen: int, currency: str) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=0.9 + 0.45 * len(totals))
    charts.bars(axes, list(totals.index), totals, "total", chosen, words.number)
    axes.set(title="Works, repairs and lost output together", xlabel=charts.short(currency))
    return figure, "The expected cost of each course. The recommended one is in bold."


@charts.chart
def curves(table: pd.DataFrame) -> tuple[Figure, str]:
    names = [*list(table["earthquake"].unique()[:-1])[:3], OVERALL]
    levers = [lever for lever in ("replacement_ratio", "pipe_share") if table[lever].any()]
    figure, panels = charts.panels(len(names) * (len(levers) + (len(levers) > 1)), columns=len(names), height=2.1)
    for row, lever in enumerate(levers):
        other = "pipe_share" if lever == "replacement_ratio" else "replacement_ratio"
        for axes, name in zip(panels[row * len(names) :], names, strict=False):
            rows = table[(table["earthquake"] == name) & (table[other] == 0)]
            charts.band(axes, rows[lever], rows["total"], rows["total_q05"], rows["total_q95"], INK, "total")
            for part, colour, dashes in ("improvement", BLUE, "--"), ("repair", GOLD, "-."), ("outage", RED, ":"):
                axes.plot(rows[lever], rows[part], dashes, color=colour, linewidth=1, label=part)
            axes.set(xlabel="ground replacement ratio" if lever == "replacement_ratio" else "share of pipe replaced")
    for axes, name in zip(panels[2 * len(names) :], names, strict=False):
        for (ratio, rows), shade in zip(
            table[table["earthquake"] == name].groupby("replacement_ratio"),
            np.linspace(0.25, 1, table["replacement_ratio"].nunique()),
            strict=True,
        ):
            axes.plot(
                rows["pipe_share"], rows["total"], color=GREEN, alpha=shade, linewidth=1.2, label=f"ratio {ratio:.0%}"
            )
        axes.set(xlabel="share of pipe, with ground")
    for axes in panels:
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        charts.with_commas(axes.yaxis)
    for axes, name in zip(panels, names, strict=False):
        axes.set_title("All, by their chances" if name == OVERALL else f"If {charts.short(name, 14)} strikes")
    handles = [
        handle for axes in (panels[0], *panels[2 * len(names) :][:1]) for handle in axes.get_legend_handles_labels()[0]
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), fontsize=8, columnspacing=1)
    return (
        figure,
        "Cost against the level of works, with the total's 90% interval."
        + " The last row combines both kinds." * (len(levers) > 1),
    )


@charts.chart
def compaction(shaking: pd.DataFrame) -> tuple[Figure, str]:
    figure, (index, peak) = charts.panels(2, height=2.6)
    worst = shaking.groupby("column")["pl"].max().idxmax()
    quakes = shaking[shaking["column"] == worst].groupby("earthquake", sort=False)
    for (name, rows), dashes in zip(quakes, cycle(charts.DASHES)):
        index.plot(rows["ratio"], rows["pl"], f"o{dashes}", markersize=3)
        peak.plot(rows["ratio"], rows["surface_peak"], f"o{dashes}", markersize=3, label=f" {charts.short(str(name))}")
    for axes, title in (index, "Liquefaction index PL"), (peak, "Surface peak, gal"):
        axes.set(title=title, xlabel="replacement ratio", ylim=(0, None))
        charts.as_percent(axes.xaxis)
    peak.legend(ncols=3, loc="lower right")
    return figure, f"What compaction does to the most liquefiable column, '{worst}'. Stiffer ground may shake harder."


@charts.chart
def multipliers(posterior: Posterior) -> tuple[Figure, str]:
    draws = {
        name: values
        for name, values in posterior.scalars().items()
        if name.startswith("multiplier") and not posterior.parameters[name].fixed
    }
    figure, (axes,) = charts.panels(height=0.9 + 0.27 * len(draws))
    for row, (name, values) in enumerate(draws.items()):
        before, after = posterior.parameters[name].law().ppf([0.05, 0.5, 0.95]), np.quantile(values, [0.05, 0.5, 0.95])
        for (low, middle, high), shift, colour in (before, -0.17, GREY), (after, 0.17, BLUE):
            axes.plot([low, middle, high], [row + shift] * 3, "o-", color=colour, markevery=[1], markersize=4)
    axes.set_yticks(range(len(draws)), [charts.short(name[11:-1].replace("=", ": "), 36) for name in draws])
    axes.set(xscale="log", xlabel="multiplier of the rate, against the reference level", ylim=(len(draws) - 0.4, -0.6))
    charts.with_commas(axes.xaxis)
    return (
        figure,
        "The coefficients before the records (the upper line) and after them (the lower): medians and 90% intervals.",
    )


@charts.chart
def break_check(observed: np.ndarray, replicated: np.ndarray) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.8)
    x = np.arange(len(observed)) + 1
    axes.vlines(
        x,
        *np.quantile(replicated, [0.05, 0.95], axis=0),
        color=BLUE,
        alpha=0.4,
        linewidth=4,
        label="simulated, 90% interval",
    )
    axes.plot(x, observed, "o", color=INK, markersize=3, label="recorded")
    axes.set_yscale("symlog", linthresh=1)
    axes.set(xlabel="records, pooled in order of their expected breaks", ylabel="breaks", ylim=(-0.1, None))
    axes.legend(loc="upper left")
    charts.with_commas(axes.yaxis)
    return figure, "If the model describes the records, about nine dots in ten lie on their bars."


@charts.chart
def restoration(records: pd.DataFrame, rates: np.ndarray, replicated: np.ndarray) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.6)
    charts.band(axes, rates, *np.quantile(replicated, [0.5, 0.05, 0.95], axis=0))
    axes.plot(records["rate"], records["days"], "o", color=INK, markersize=4)
    axes.set(xscale="log", xlabel="breaks per km", ylabel="days to restore", ylim=(0, None))
    charts.with_commas(axes.xaxis)
    return figure, "Restoration against damage: the records, and the median and 90% interval for another earthquake."
