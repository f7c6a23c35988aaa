"""The words, tables and charts of a limit state at one time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrel.limitstate.result import Assessment, BetaHistogram, FailureRegion, LimitStateResult, Summary
from bayesrel.probability.summaries import Estimate, central
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GREY, INK, RED
from bayesrel.report.page import Block, KeyFigure, Page, Section

_METHODS = {"importance": "Importance sampling", "subset": "Subset simulation", "monte_carlo": "Monte Carlo sampling"}
HATCHING = "Hatched bars are variables that cause failure by being high, like loads; plain bars, by being low."


def page(result: LimitStateResult) -> Page:
    assessment, target = result.assessment, result.study.reliability.target_beta
    page, summary = Page(_answer(assessment, target), _key_figures(assessment, target)), assessment.summary
    blocks: list[Block] = [
        _estimates(summary),
        f"The safety margin was evaluated at {summary['evaluations']:,} points in all.",
    ]
    if result.beta_histogram:
        blocks.append(page.lead_with(_beta_chart(result.beta_histogram, summary["beta_generalised"], target)))
    if result.is_system and len(assessment.components):
        blocks.append(_components(assessment.components))
    page.sections.append(Section("Reliability", blocks))
    if len(assessment.variables) or assessment.failure_region:
        chart = page.lead_with(_failure_chart(assessment, result.study.system))
        page.sections.append(Section("How it fails", [chart, *_design_point(result)]))
    return page


def verdict(summary: Summary, target: float | None) -> str:
    """What to do about a limit state at one time. Without a target, nothing can be advised."""
    assert summary["pf"] is not None
    pf, index = central(summary["pf"]), words.hundredths(summary["beta_generalised"])
    if target is None:
        if not pf:
            return "No failure was found."
        return f"The chance of failure is {words.probability(pf)}, which is a reliability index of {index}."
    if not summary["meets_target"]:
        return (
            f"Strengthen it or reduce its load before relying on it: the reliability index of {index} falls short of "
            f"the target of {target:g}."
        )
    finding = f"the reliability index of {index}" if pf else "no failure was found, which"
    return f"No strengthening is needed for this limit state: {finding} meets the target of {target:g}."


def what_matters(variables: pd.DataFrame) -> list[str]:
    if "importance" not in variables or len(variables) < 2:
        return []
    top = variables.nlargest(1, "importance").iloc[0]
    share = words.percent(top["importance"])
    return [f"The variable that matters most is {top['variable']}, which accounts for {share} of the uncertainty."]


def index_figure(beta: float, target: float | None, label: str = "Reliability index β") -> KeyFigure:
    return KeyFigure(label, words.hundredths(beta), note="" if target is None else f"the target is {target:g}")


def _answer(assessment: Assessment, target: float | None) -> list[str]:
    summary = assessment.summary
    if summary["pf"] is None:
        return ["There is no result: the search for the likeliest failure did not converge, and nothing was sampled."]
    pf, sentences = summary["pf"], [verdict(summary, target)]
    if isinstance(pf, dict) and central(pf):
        sentences.append(_range_of_pf(pf))
    elif central(pf) and target is not None:
        sentences.append(f"The chance of failure is {words.probability(central(pf))}.")
    if target is not None and (chance := summary["p_meets_target"]) is not None:
        sentences.append(
            f"With unlimited records, the index would be {words.percent(chance)} likely to meet the target."
        )
    if summary["beta"] is not None:
        check = {True: ", and sampling confirms it", False: ", but sampling disagrees", None: ""}[
            summary["form_agrees"]
        ]
        beta = words.hundredths(central(summary["beta"]))
        sentences.append(f"The first-order reliability method (FORM) gives β = {beta}{check}.")
    if summary["alpha"] and len(summary["alpha"]) > 1:
        sentences += what_matters(assessment.variables)
    return sentences


def _range_of_pf(pf: Estimate) -> str:
    low, high = words.alike([pf["q05"], pf["q95"]], words.probability)
    span = f"between {low} and {high} (90% interval)" if pf["q05"] > 1e-12 else f"below {high}, with a chance of 95%"
    text = (
        f"The chance of failure, {words.probability(pf['mean'])}, includes the uncertainty that comes from having "
        f"limited records. With unlimited records it would prove to be {span}."
    )
    if pf["mean"] > pf["q95"]:
        text += " The present figure is higher because so few records cannot rule out a much wider scatter."
    return text


def _key_figures(assessment: Assessment, target: float | None) -> list[KeyFigure]:
    summary = assessment.summary
    if summary["pf"] is None:
        return []
    shown = [
        KeyFigure("Chance of failure", words.probability(central(summary["pf"]))),
        index_figure(summary["beta_generalised"], target),
    ]
    if (chance := summary.get("p_meets_target")) is not None:
        shown.append(KeyFigure("Chance that unlimited records would meet the target", words.percent(chance)))
    if len(assessment.variables) > 1:
        top = assessment.variables.nlargest(1, "importance").iloc[0]
        shown.append(
            KeyFigure(
                "Variable that matters most",
                top["variable"],
                note=f"{words.percent(top['importance'])} of the uncertainty",
            )
        )
    if summary["method"] != "form":
        shown.append(KeyFigure("Sampling error of that chance", words.probability(summary["pf_mc_error"])))
    return shown


def _estimates(summary: Summary) -> pd.DataFrame:
    first = ("FORM", "did not converge", "–", "–")
    if summary["beta"] is not None and summary["pf_form"] is not None:
        first = (
            "FORM",
            words.probability(central(summary["pf_form"])),
            words.hundredths(central(summary["beta"])),
            "–",
        )
    rows = [first]
    if summary["method"] != "form" and summary["pf"] is not None:
        rows.append(
            (
                _METHODS[summary["method"]],
                words.probability(central(summary["pf"])),
                words.hundredths(summary["beta_generalised"]),
                words.probability(summary["pf_mc_error"]),
            )
        )
    return pd.DataFrame(
        rows, columns=["Method", "Chance of failure", "Reliability index β", "Sampling error of the chance"]
    )


def _components(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "β": table["beta"].map(words.hundredths),
        "Chance of failure, by FORM": table["pf_form"].map(words.probability),
    }
    return pd.DataFrame({"Component": table["component"]} | columns)


def _design_point(result: LimitStateResult) -> list[Block]:
    if (table := result.assessment.variables).empty:
        return []
    top = table.loc[table.nlargest(30, "importance").index.sort_values()]
    columns = {"Component": top["component"]} if result.is_system else {}
    columns |= {
        "Variable": top["variable"],
        "Median": [words.number(result.medians[name]) for name in top["variable"]],
        "Design point": top["design_point"].map(words.number),
        "α": top["alpha"].map(words.hundredths),
    }
    text = (
        "The design point is the likeliest combination of values that causes failure. The sensitivity factor α is "
        "positive for a variable that acts as a load, and negative for one that acts as a strength."
    )
    return [text, pd.DataFrame(columns)]


@charts.chart
def _failure_chart(assessment: Assessment, system: str | None) -> tuple[Figure, str]:
    has_design_point, region, captions = bool(len(assessment.variables)), assessment.failure_region, []
    figure, panels = charts.panels(has_design_point + bool(region), height=3.3)
    if has_design_point:
        _draw_governing(panels[0], assessment, system)
        captions.append(HATCHING)
    if region:
        _draw_failure_region(panels[-1], region)
        captions.append("The dots are sampled failures, and the rings are 1 to 5 standard deviations from the median.")
    return figure, " ".join(captions)


def _draw_governing(axes: Axes, assessment: Assessment, system: str | None) -> None:
    governing = assessment.components.sort_values("beta", ascending=system != "parallel")["component"].iloc[0]
    component = f", in {charts.short(governing)}" if len(assessment.components) > 1 else ""
    draw_importances(axes, assessment.variables[assessment.variables["component"] == governing], component)


def draw_importances(axes: Axes, variables: pd.DataFrame, qualifier: str = "") -> None:
    top = variables.nlargest(12, "importance")[::-1]
    rows, is_load = range(len(top)), top["alpha"] > 0
    axes.barh(
        rows, top["importance"], 0.6, color=np.where(is_load, RED, BLUE), hatch=list(np.where(is_load, "///", ""))
    )
    axes.set_yticks(rows, top["variable"].map(charts.short))
    axes.set_title(f"Share of the uncertainty, α²{qualifier}")
    charts.as_percent(axes.xaxis)


def _draw_failure_region(axes: Axes, region: FailureRegion) -> None:
    angles, failed, design_points = np.linspace(0, 2 * np.pi, 90), region.failed_points, region.design_points
    for radius in range(1, 6):
        axes.plot(radius * np.cos(angles), radius * np.sin(angles), color=GREY, linewidth=0.5)
    axes.scatter(failed[:, 0], failed[:, 1], s=5, c=RED, alpha=0.35, linewidths=0, rasterized=True)
    if len(design_points):
        axes.scatter(design_points[:, 0], design_points[:, 1], s=45, c=INK, marker="x", label="design point")
        axes.legend(loc="lower left")
    xlabel, ylabel = (f"{charts.short(name)}, as a normal score" for name in region.variables)
    axes.set(title="Where it fails", xlabel=xlabel, ylabel=ylabel)
    axes.set_aspect("equal", "datalim")
    axes.grid(False)


@charts.chart
def _beta_chart(histogram: BetaHistogram, predictive: float, target: float | None) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.5)
    axes.stairs(histogram.counts, histogram.edges, fill=True, color=BLUE)
    if np.isfinite(predictive):
        axes.axvline(predictive, color=INK, label="with the present records")
    if target is not None:
        axes.axvline(target, color=RED, linestyle="--", label="target")
    axes.set(xlabel="reliability index β", yticks=[], ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.spines["left"].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right")
    return figure, (
        "The shaded shape shows what the index might prove to be, with unlimited records. The index with the present "
        "records lies below its middle, because the unfavourable cases add most to the chance of failure."
    )
