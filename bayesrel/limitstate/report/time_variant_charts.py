"""The charts of a study that runs over time, has evidence, or takes variables from other fits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from bayesrel.limitstate.result import CHARTED_BETA, FleetCurves, StrengtheningChoice, Summary
from bayesrel.limitstate.settings import Costs
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREY, INK, RED

_HIGHEST_BETA, _NAMED_ASSETS = CHARTED_BETA[1], 3


@charts.chart
def beta_against_time(table: pd.DataFrame, target: float | None) -> tuple[Figure, str]:
    figure, (left, right) = charts.panels(2, height=3.3)
    cases = [("", BLUE, "-", "given the evidence"), ("_before_evidence", GREY, ":", "before the evidence")]
    for suffix, colour, dashes, label in cases if "beta_before_evidence" in table else [("", BLUE, "-", "")]:
        style: dict[str, Any] = {
            "color": colour,
            "linestyle": dashes,
            "label": label,
            "marker": "o" if len(table) < 4 else "",
        }
        left.plot(table["time"], _drawable(table[f"beta{suffix}"]), **style)
        right.plot(table["time"], table[f"pf_cumulative{suffix}"].clip(lower=1e-12), **style)
    _label_beta_axes(left, target)
    if target is not None and len(below := table[table["beta"] < target]):
        time, beta = below["time"].iloc[0], _drawable(below["beta"]).iloc[0]
        left.plot(time, beta, "o", color=RED)
        left.annotate(f"{time:.6g}", (time, beta), (6, 7), textcoords="offset points", color=RED)
    right.set(title="Chance of having failed", yscale="log")
    as_chance = FuncFormatter(
        lambda chance, _: f"{chance:g}" if chance >= 0.001 else words.probability(chance).removeprefix("1.0×")
    )
    right.yaxis.set_major_formatter(as_chance)
    right.yaxis.set_minor_formatter(NullFormatter() if np.ptp(np.log10(right.get_ylim())) > 1.2 else as_chance)
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    capped = f" A β above {_HIGHEST_BETA:g} is drawn at that." if table["beta"].max() > _HIGHEST_BETA else ""
    return figure, f"The index of each year, and the chance of a failure by that year's end.{capped}"


@charts.chart
def fleet_against_time(curves: FleetCurves, ranking: pd.DataFrame, target: float | None) -> tuple[Figure, str]:
    figure, (left, right) = charts.panels(2, height=3.3)
    times, (median, low, high) = curves.times, curves.beta_quantiles
    charts.band(left, times, median, low, high, GREY, "the fleet")
    # Few of an asset's samples outlast its likely failure, so its β from then on is mostly noise.
    has_failed = (curves.pf_cumulative > 0.5) & (np.arange(len(times)) > 1)
    lines, styles = np.where(has_failed, np.nan, curves.beta), [(BLUE, "-"), (GOLD, "-."), (INK, ":")]
    for name, beta, (colour, dashes) in zip(ranking["asset"][:_NAMED_ASSETS], lines, styles, strict=False):
        left.plot(times, beta, dashes, color=colour, label=charts.short(name).lstrip("_"))
    _label_beta_axes(left, target)
    if target is None:
        right.plot(times, curves.expected_failures)
        right.set_title("Failures expected by then")
    else:
        right.step(times, curves.assets_below_target, where="post")
        right.set_title("Assets that have fallen below the target")
        right.yaxis.set_major_locator(MaxNLocator(integer=True))
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ends = " A line ends where its asset has probably failed." if has_failed[:_NAMED_ASSETS].any() else ""
    return figure, f"The assets that head the ranking, against the fleet's median and its middle 90%.{ends}"


@charts.chart
def worst_assets(ranking: pd.DataFrame) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.8)
    charts.bars(axes, list(ranking["asset"][:8]), ranking[:8], "pf", 0, words.probability)
    axes.set_title("Failure probability")
    return figure, "The assets that head the ranking."


@charts.chart
def index_against_target(summary: Summary, target: float | None) -> tuple[Figure, str]:
    before = summary.get("before_evidence")
    cases = {"Before the evidence": before["beta_generalised"]} if before else {}
    cases["Given the evidence" if before else "As it is"] = summary["beta_generalised"]
    indices = pd.DataFrame({"beta": list(cases.values())}).clip(0, _HIGHEST_BETA)
    figure, (axes,) = charts.panels(height=1.2 + 0.4 * len(cases))
    charts.bars(axes, list(cases), indices, "beta", len(cases) - 1, lambda _: "")
    if target is not None:
        axes.axvline(target, color=RED, linestyle="--", linewidth=1)
        axes.set_xlim(right=max(axes.get_xlim()[1], 1.1 * target))
    axes.set_title("Reliability index β")
    return figure, "The longer the bar, the safer." + ("" if target is None else " The dashed line is the target.")


def _drawable(beta: pd.Series) -> pd.Series:
    return beta.clip(*CHARTED_BETA)


def _label_beta_axes(axes: Axes, target: float | None) -> None:
    if target is not None:
        axes.axhline(target, color=RED, linestyle="--", linewidth=1, label=f"target, {target:g}")
    axes.set_title("Reliability index β of each year")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


@charts.chart
def cost_of_waiting(table: pd.DataFrame, choice: StrengtheningChoice, costs: Costs) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=3.0)
    years = table.iloc[:-1]
    axes.plot(years["time"], years["expected_cost"], color=BLUE, linewidth=2, label="total")
    axes.plot(years["time"], years["works"], color=GOLD, linestyle="-.", label="works")
    axes.plot(years["time"], years["risk"], color=RED, linestyle=":", label="failures")
    axes.axhline(choice["expected_cost_if_never"], color=GREY, linestyle="--", linewidth=1, label="never")
    if len(late := years["time"][~years["meets_target"]]):
        axes.axvspan(late.min(), late.max(), color=RED, alpha=0.06, linewidth=0, label="misses the target")
    if np.isfinite(choice["best_year"]):
        axes.plot(choice["best_year"], choice["expected_cost"], "o", color=INK, label="best")
    axes.set(xlabel="year of the works", title=f"Expected cost, in present worth {costs.currency}".strip())
    axes.set_ylim(0, min(axes.get_ylim()[1], 5 * max(costs.strengthening, choice["expected_cost"])) or 1)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    charts.with_commas(axes.yaxis)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure, (
        "Waiting puts off the cost of the works, and runs the risk for longer. Nothing after the horizon is counted, "
        "which favours waiting in its last years. strengthening.csv has the figures."
    )
