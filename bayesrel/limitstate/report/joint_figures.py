"""The charts of a study that runs over time, has evidence, or takes variables from other fits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from bayesrel.limitstate.settings import Costs
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREY, INK, RED

_HIGHEST_BETA, _NAMED = 7.0, 3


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
    _as_beta(left, target)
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
def fleet_against_time(by_year: pd.DataFrame, ranking: pd.DataFrame, target: float | None) -> tuple[Figure, str]:
    figure, (left, right) = charts.panels(2, height=3.3)
    times, beta = by_asset(by_year, len(ranking))
    middle, low, high = np.quantile(beta, [0.5, 0.05, 0.95], axis=0)
    charts.band(left, times, middle, low, high, GREY, "the fleet")
    failed = by_year["pf_cumulative"].to_numpy().reshape(beta.shape)
    # Few of an asset's samples outlast its likely failure, so its β from then on is mostly noise.
    is_past = (failed > 0.5) & (np.arange(len(times)) > 1)
    for name, own, colour, dashes in zip(
        ranking["asset"][:_NAMED], np.where(is_past, np.nan, beta), (BLUE, GOLD, INK), ("-", "-.", ":"), strict=False
    ):
        left.plot(times, own, dashes, color=colour, label=charts.short(name).lstrip("_"))
    _as_beta(left, target)
    if target is None:
        right.plot(times, failed.sum(0))
        right.set_title("Failures expected by then")
    else:
        right.step(times, np.sum(ranking["year_below_target"].to_numpy() <= times[:, None], axis=1), where="post")
        right.set_title("Assets that have fallen below the target")
        right.yaxis.set_major_locator(MaxNLocator(integer=True))
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ends = " A line ends where its asset has probably failed." if is_past[:_NAMED].any() else ""
    return figure, f"The assets that head the ranking, against the fleet's median and its middle 90%.{ends}"


def by_asset(by_year: pd.DataFrame, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The years, and β by asset and year."""
    return by_year["time"].to_numpy()[: len(by_year) // count], _drawable(by_year["beta"]).to_numpy().reshape(count, -1)


@charts.chart
def worst_assets(ranking: pd.DataFrame) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.8)
    charts.bars(axes, list(ranking["asset"][:8]), ranking[:8], "pf", 0, words.probability)
    axes.set_title("Failure probability")
    return figure, "The assets that head the ranking."


@charts.chart
def against_target(summary: dict[str, Any], target: float | None) -> tuple[Figure, str]:
    cases = {"Before the evidence": summary["before_evidence"]} if summary.get("before_evidence") else {}
    cases["Given the evidence" if cases else "As it is"] = summary
    indices = pd.DataFrame({"beta": [case["beta_generalised"] for case in cases.values()]}).clip(0, _HIGHEST_BETA)
    figure, (axes,) = charts.panels(height=1.2 + 0.4 * len(cases))
    charts.bars(axes, list(cases), indices, "beta", len(cases) - 1, lambda _: "")
    if target is not None:
        axes.axvline(target, color=RED, linestyle="--", linewidth=1)
        axes.set_xlim(right=max(axes.get_xlim()[1], 1.1 * target))
    axes.set_title("Reliability index β")
    return figure, "The longer the bar, the safer." + ("" if target is None else " The dashed line is the target.")


def _drawable(beta: pd.Series) -> pd.Series:
    return beta.clip(-3, _HIGHEST_BETA)


def _as_beta(axes: Axes, target: float | None) -> None:
    if target is not None:
        axes.axhline(target, color=RED, linestyle="--", linewidth=1, label=f"target, {target:g}")
    axes.set_title("Reliability index β of each year")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


@charts.chart
def cost_of_waiting(table: pd.DataFrame, choice: dict[str, float], costs: Costs) -> tuple[Figure, str]:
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
