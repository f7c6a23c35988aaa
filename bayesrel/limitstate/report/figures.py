"""The charts of a limit-state report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from bayesrel.inference.variables.model_factor import Factor
from bayesrel.inference.variables.records import Draws, Records, own
from bayesrel.limitstate.reliability.assess import Assessment
from bayesrel.reliability.nataf import Space
from bayesrel.report import charts
from bayesrel.report.charts import BLUE, GREY, INK, RED


@charts.chart
def anatomy(assessment: Assessment, space: Space, system: str | None) -> tuple[Figure, str]:
    table, failed, captions = assessment.variables, assessment._failed_points, []
    scatter = space.size > 1 and len(failed) > 0
    figure, panels = charts.panels(bool(len(table)) + scatter, height=3.3)
    if len(table):
        governing = assessment.components.sort_values("beta", ascending=system != "parallel")["component"].iloc[0]
        top = table[table["component"] == governing].nlargest(12, "importance")[::-1]
        is_load = top["alpha"] > 0
        panels[0].barh(
            range(len(top)),
            top["importance"],
            0.6,
            color=np.where(is_load, RED, BLUE),
            hatch=list(np.where(is_load, "///", "")),
        )
        panels[0].set_yticks(range(len(top)), top["variable"].map(charts.short))
        component = f", in {charts.short(governing)}" if len(assessment.components) > 1 else ""
        panels[0].set_title(f"Share of the uncertainty, α²{component}")
        charts.as_percent(panels[0].xaxis)
        captions.append("Hatched variables are high at failure, like loads; plain ones are low, like strengths.")
    if scatter:
        _plane(panels[-1], failed, assessment._design_points, space)
        captions.append("The dots are sampled failures, and the rings are 1 to 5 standard deviations from the median.")
    return figure, " ".join(captions)


def _plane(axes: Axes, failed: np.ndarray, design_points: np.ndarray, space: Space) -> None:
    failed, design_points = space.scores(failed[:800]), space.scores(design_points)
    pair = np.argsort(np.mean(failed**2, 0))[:-3:-1]
    turn = np.linspace(0, 2 * np.pi, 90)
    for radius in range(1, 6):
        axes.plot(radius * np.cos(turn), radius * np.sin(turn), color=GREY, linewidth=0.5)
    axes.scatter(failed[:, pair[0]], failed[:, pair[1]], s=5, c=RED, alpha=0.35, linewidths=0, rasterized=True)
    if len(design_points):
        axes.scatter(
            design_points[:, pair[0]], design_points[:, pair[1]], s=45, c=INK, marker="x", label="design point"
        )
        axes.legend(loc="lower left")
    across, up = (f"{charts.short(list(space.laws)[place])}, as a normal score" for place in pair)
    axes.set(title="Where it fails", xlabel=across, ylabel=up)
    axes.set_aspect("equal", "datalim")
    axes.grid(False)


@charts.chart
def posterior_of_beta(draws: pd.DataFrame, predictive: float, target: float | None) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.5)
    beta = draws["beta"] if "beta" in draws else -special.ndtri(draws["pf"].clip(1e-300, 1 - 1e-16))
    axes.hist(beta, 60, range=tuple(np.nanquantile(beta, [0.0005, 0.9995])), color=BLUE)
    if np.isfinite(predictive):
        axes.axvline(predictive, color=INK, label="the index")
    if target is not None:
        axes.axvline(target, color=RED, linestyle="--", label="target")
    axes.set(xlabel="β", yticks=[], ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.spines["left"].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right")
    return figure, (
        "The values of β that the records leave possible. The predictive probability is the mean over them. The "
        "unfavourable ones weigh most in it, so its index lies below the middle."
    )


@charts.chart
def records(by_variable: Sequence[Records], draws: Draws) -> tuple[Figure, str]:
    figure, panels = charts.panels(len(by_variable[:12]), columns=2 if len(by_variable) in (2, 4) else 3, height=2.6)
    for axes, variable in zip(panels, by_variable, strict=False):
        p = {name: values[:: max(len(values) // 1000, 1)] for name, values in own(variable.name, draws).items()}
        if isinstance(variable, Factor) and variable.is_pooled:
            _sites(axes, variable, p)
        else:
            _probability_plot(axes, variable, p)
        axes.set_title(charts.short(variable.name))
    return figure, (
        "Records (dots) against the fit, with 90% intervals. Test results should follow the curve. For a model factor, "
        "the bars are the sites' own biases, and the band is where a record at a new site would fall."
    ) + charts.about_limits(*(records.sides for records in by_variable))


def _probability_plot(axes: Axes, variable: Records, p: Draws) -> None:
    scores, count = np.linspace(-3.5, 3.5, 29), len(variable.values)
    low, middle, high = np.quantile(variable.law(p).from_normal(scores[:, None]), [0.05, 0.5, 0.95], axis=1)
    charts.band(axes, scores, middle, low, high)
    ranks = special.ndtri((np.arange(count) + 0.625) / (count + 0.25))
    order = np.argsort(variable.completed)
    charts.records(axes, ranks, variable.values[order], variable.sides[order], 16)
    bands = (~variable.is_exact & (variable.sides == 0))[order]
    axes.vlines(ranks[bands], variable.low[order][bands], variable.high[order][bands], GREY, linewidth=1)
    axes.set_xlabel("normal score")


def _sites(axes: Axes, factor: Factor, p: Draws) -> None:
    rng, back = np.random.default_rng(0), np.exp if factor.distribution == "lognormal" else np.asarray
    biases = [factor.bias(site, p, rng.standard_normal(len(p["bias"]))) for site in factor.sites.index]
    low, middle, high = back(np.quantile(biases, [0.05, 0.5, 0.95], axis=1))
    place = pd.Series(middle.argsort().argsort(), factor.sites.index)
    new = factor.law(p).from_normal(rng.standard_normal((20, len(p["bias"]))))
    axes.axhspan(*np.quantile(new, [0.05, 0.95]), color=BLUE, alpha=0.12, linewidth=0)
    axes.vlines(place, low, high, BLUE, linewidth=min(80 / len(place), 5), alpha=0.7)
    charts.records(axes, place[factor.site], factor.values, factor.sides, 8)
    axes.set(xlabel=f"{len(place)} sites, in order of bias", ylabel="measured / calculated", xticks=[])
