"""The charts of an exceedance report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.forecast.drive import Drive
from bayesrel.exceedance.records.data import zone_of
from bayesrel.inference.censoring.records import completed, sides_of
from bayesrel.report import charts
from bayesrel.report.charts import BLUE, GREY, INK, RED

_MOST_DRAWN = 40_000
"""Draws times zones, in a chart's bands."""


def _few(values: list[float], most: int = 4) -> list[float]:
    ordered = sorted(set(values))
    return [ordered[index] for index in np.unique(np.linspace(0, len(ordered) - 1, most).round().astype(int))]


def _bands(axes: Axes, x: Any, curves: dict[str, np.ndarray]) -> None:
    for (label, draws), shade, dashes in zip(
        curves.items(), np.linspace(0, 0.8, len(curves)), charts.DASHES, strict=False
    ):
        low, high = np.quantile(draws, [0.05, 0.95], axis=1)
        charts.band(axes, x, draws.mean(1), low, high, to_hex(colormaps["viridis"](shade)), label, dashes)
    axes.set_ylim(bottom=0)
    if len(curves) > 1:
        axes.legend(fontsize=8)


@charts.chart
def papers_four(drive: Drive, chosen: float) -> tuple[Figure, str]:
    plan, demand, rate = drive.plan, drive.demand, drive.rates[0]
    draws, zones = drive.process.mean.shape
    drive = Drive(drive.calibration, plan, drive.seed, min(draws, int(np.clip(_MOST_DRAWN // zones, 400, 1000))))
    figure, panels = charts.panels(3 + (len(drive.rates) > 1), columns=2, height=2.8)
    longest, unit = max(plan.lengths), demand.length_unit
    lengths = np.linspace(longest / 400, longest, 30).tolist()
    levels = np.linspace(0.9 * min(plan.capacities), 1.1 * max(plan.capacities), 12)
    _bands(panels[0], levels, {"": next(drive.outlooks(levels.tolist(), [longest], rate)).mean_run.T})
    panels[0].set(title=f"Mean exceeded run, {unit}", xlabel=f"capacity {demand.unit}")
    capacities = _few(plan.capacities)
    outlooks = list(drive.outlooks(capacities, lengths, rate))
    for axes, name, title in (
        (panels[1], "p_any", "Chance of any exceedance"),
        (panels[2], "exceeded_length", f"Mean exceeded length, {unit}"),
    ):
        curves = np.array([getattr(outlook, name) for outlook in outlooks])
        _bands(axes, lengths, {f"{level:g} {demand.unit}": curves[..., at] for at, level in enumerate(capacities)})
        axes.set(title=title, xlabel=f"drive length, {unit}")
    charts.as_percent(panels[1].yaxis)
    for axes in panels[3:]:
        by_rate = {
            f"rate {r:g}": np.array([o.exceeded_length[:, 0] for o in drive.outlooks([chosen], lengths, r)])
            for r in _few(drive.rates)
        }
        _bands(axes, lengths, by_rate)
        axes.set(title=f"The same by advance rate, at {chosen:g} {demand.unit}", xlabel=f"drive length, {unit}")
    return figure, "Means, with 90% intervals for what is not known about the ground."


@charts.chart
def by_capacity(forecast: pd.DataFrame, drive: Drive, chosen: float | None) -> tuple[Figure, str]:
    figure, (chance, length) = charts.panels(2, height=2.7)
    plan, demand, drive_length = drive.plan, drive.demand, forecast["length"].iloc[0]
    limits = plan.max_probability, plan.max_share and plan.max_share * drive_length
    for axes, name, limit in zip((chance, length), ("p_any", "exceeded_length"), limits, strict=True):
        charts.band(axes, forecast["capacity"], forecast[name], forecast[f"{name}_q05"], forecast[f"{name}_q95"])
        axes.plot(forecast["capacity"], forecast[name], "o", color=BLUE, markersize=3)
        axes.plot(*forecast[forecast["capacity"] == chosen][["capacity", name]].to_numpy().T, "D", color=RED)
        if limit:
            axes.axhline(limit, color=RED, linestyle="--", linewidth=1)
        axes.set(xlabel=f"capacity {demand.unit}", ylim=(0, None))
    chance.set_title(f"Chance of any exceedance in {drive_length:,.6g} {demand.length_unit}")
    length.set_title(f"Mean exceeded length, {demand.length_unit}")
    charts.as_percent(chance.yaxis)
    caption = "Each capacity, with the 90% interval for what is not known about the ground."
    caption += " The diamond marks the recommended one." if chosen is not None else ""
    return figure, caption + (" A dashed line is a limit." if any(limits) else "")


@charts.chart
def cost_curve(options: pd.DataFrame, unit: str) -> tuple[Figure, str]:
    figure, (cost, chance) = charts.panels(2, height=2.8, width_ratios=[3, 2])
    charts.band(cost, options["capacity"], options["cost"], options["cost_q05"], options["cost_q95"])
    cost.plot(*options[options["cheapest"]][["capacity", "cost"]].to_numpy().T, "o", color=RED)
    cost.set(title="Expected cost", xlabel=f"capacity {unit}")
    charts.with_commas(cost.yaxis)
    chance.bar(
        options["capacity"],
        options["p_best"],
        0.7 * (options["capacity"].diff().min() if len(options) > 1 else 1),
        color=BLUE,
    )
    chance.set(title="Chance of being cheapest", xlabel=f"capacity {unit}")
    charts.as_percent(chance.yaxis)
    return figure, "The plant, its running and the days on site, with the 90% interval. The dot marks the cheapest."


@charts.chart
def records(calibration: Calibration, capacity: float) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.5)
    demands, demand = calibration.demands, calibration.study.demand
    sides = sides_of(demands)
    charts.records(axes, demands["chainage"], demands["demand"], sides, 24 if len(demands) < 100 else 4)
    axes.axhline(capacity, color=RED, linestyle="--", linewidth=1)
    for zone in calibration.study.zones:
        axes.axvline(zone.start, color=GREY, linewidth=1)
        axes.annotate(
            charts.short(zone.name),
            (zone.start, 1),
            (3, -3),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            va="top",
        )
    axes.set(xlabel=f"chainage, {demand.length_unit}", ylabel=f"demand {demand.unit}")
    return figure, f"The recorded demand. The dashed line is a capacity of {capacity:g}." + charts.about_limits(sides)


@charts.chart
def upper_tail(drive: Drive) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=3)
    demands, capacities = drive.calibration.demands, drive.plan.capacities
    demand, sides = demands["demand"].to_numpy(), sides_of(demands)
    order = np.argsort(completed(demand, sides, positive=bool((demand > 0).all())))
    ordered, zones = demand[order], zone_of(drive.calibration.study, demands["chainage"].to_numpy())
    weights = np.bincount(zones, minlength=drive.process.mean.shape[1]) / len(zones)
    levels = np.linspace(min(np.median(ordered), *capacities), 1.05 * max(ordered.max(), *capacities), 60)
    modelled = np.array([drive.process.chance_above(level) @ weights for level in levels])
    charts.band(axes, levels, modelled.mean(1), *np.quantile(modelled, [0.05, 0.95], axis=1))
    recorded = (np.arange(len(ordered), 0, -1) - 0.5) / len(ordered)
    charts.records(axes, ordered, recorded, sides[order], 16, across=True)
    for capacity in _few(capacities, 12):
        axes.axvline(capacity, color=RED, linestyle="--", linewidth=0.6)
    axes.set(yscale="log", xlim=levels[[0, -1]], ylim=(min(recorded[-1] / 10, 0.005), 1))
    axes.set(xlabel=f"demand {drive.demand.unit}", ylabel="share above")
    charts.with_commas(axes.yaxis)
    return figure, (
        "The records (dots) against the modelled demand, with its 90% interval. Where the dots lie "
        "above the band, the model is on the unsafe side. The dashed lines are capacities."
    ) + charts.about_limits(sides)


@charts.chart
def run_lengths(checked: pd.DataFrame, unit: str) -> tuple[Figure, str]:
    shown = checked.sort_values("p_value", kind="stable").head(3)
    figure, panels = charts.panels(len(shown), height=2.5)
    for axes, row in zip(panels, shown.itertuples(), strict=True):
        lengths = np.sort(row.lengths)
        axes.step(np.append(0, lengths), np.linspace(1, 0, len(lengths) + 1), where="post", color=INK)
        axes.plot(x := np.linspace(0, lengths[-1], 50), np.exp(-x / lengths.mean()), color=BLUE)
        axes.set(title=f"{row.state} at {row.capacity:g} {charts.short(row.zone, 14)}", xlabel=f"run length, {unit}")
        charts.as_percent(axes.yaxis)
    return (
        figure,
        "The share of logged runs that are longer (steps), against the exponential law (curve), where they differ "
        "most.",
    )
