"""The charts of a degradation report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesrel.degradation.forecast.future import Future
from bayesrel.degradation.forecast.replicate import PERCENTILES, Replication
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.mixture import Member
from bayesrel.degradation.model.part import Parameters
from bayesrel.degradation.records.fleet import Fleet, Measure
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREEN, GREY, INK, RED

_FAN_POINTS = 30
_COLOURS = BLUE, GOLD, GREEN, RED, GREY


def value_label(measure: Measure) -> str:
    return (
        "grade" if measure.grades else charts.short(measure.name, 30) + (f" ({measure.unit})" if measure.unit else "")
    )


def time_axis(axes: Axes, measure: Measure, count: int = 5) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(count, integer=measure.time_unit == "year", steps=[1, 2, 5, 10]))


@charts.chart
def fans(future: Future, assets: np.ndarray, request: Request, about: str) -> tuple[Figure, str]:
    fleet, measure = future.fleet, future.fleet.measure
    times = np.linspace(fleet.last["time"].to_numpy()[assets], request.end, _FAN_POINTS, axis=1)
    forecast = future.project(np.repeat(assets, _FAN_POINTS), times.ravel(), readings=request.settings.of == "reading")
    figure, panels = charts.panels(len(assets), height=2.4 if len(assets) > 3 else 2.8)
    for index, (axes, asset, time) in enumerate(zip(panels, assets, times, strict=True)):
        fan, events = forecast.iloc[index * _FAN_POINTS :][:_FAN_POINTS], fleet.events[fleet.events["asset"] == asset]
        axes.fill_between(time, fan["q25"], fan["q75"], color=BLUE, alpha=0.22, linewidth=0)
        charts.band(axes, time, fan["q50"], fan["q05"], fan["q95"])
        charts.records(axes, events["time"], events["value"], fleet.sides[events.index].to_numpy(), 20)
        for repaired in fleet.repairs["time"][fleet.repairs["asset"] == asset]:
            axes.axvline(repaired, color=GOLD, linewidth=1)
        if future.limit is not None:
            axes.axhline(future.limit, color=RED, linestyle="--", linewidth=1)
        if measure.grades:
            axes.set_yticks(range(1, len(measure.grades) + 1), measure.grades)
            axes.set_ylim(len(measure.grades) + 0.5, 0.5)  # the best at the top
        elif measure.worse == "higher" and fan["q05"].min() > 0:  # a long upper tail would flatten the readings
            seen = np.nanmax([*events["value"], future.limit or 0, fan["q50"].max()])
            axes.set_ylim(
                top=min(axes.get_ylim()[1], 2 * seen), bottom=max(axes.get_ylim()[0], min(0, events["value"].min()))
            )
        axes.set(
            title=charts.short(fleet.assets["name"][asset], 34),
            ylabel="" if index % 3 and not charts.is_narrow() else value_label(measure),
        )
        time_axis(axes, measure)
    marks = "Dots are readings and upright lines repairs" + (
        "." if future.limit is None else "; the dashed line is the limit."
    )
    marks += charts.about_limits(fleet.sides[fleet.events["asset"].isin(assets)].to_numpy())
    if measure.own_present:
        marks += " Time counts from each asset's present."
    return figure, f"{about} The line is the median {request.settings.of}, within its 50% and 90% intervals. {marks}"


@charts.chart
def fleet_risk(beyond: pd.DataFrame, ranking: pd.DataFrame, request: Request, measure: Measure) -> tuple[Figure, str]:
    figure, (by_date, by_rank) = charts.panels(2, height=2.8)
    charts.band(by_date, request.grid, beyond["assets"], beyond["assets_q05"], beyond["assets_q95"], RED)
    by_date.set(title="Assets that have passed the limit", ylim=(0, None), xlabel=measure.time_unit)
    by_date.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    time_axis(by_date, measure)
    shown = ranking.iloc[np.unique(np.linspace(0, len(ranking) - 1, 300).astype(int))]
    by_rank.vlines(shown["rank"], shown["p_exceed_q05"], shown["p_exceed_q95"], color=BLUE, alpha=0.25)
    by_rank.plot(shown["rank"], shown["p_exceed"], color=BLUE, marker="o" if len(shown) < 40 else None, markersize=4)
    by_rank.set(
        title=f"Each asset's chance of passing it by {measure.when(request.end)}", xlabel="rank", ylim=(0, 1.02)
    )
    by_rank.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    charts.as_percent(by_rank.yaxis)
    return figure, "If nothing is repaired. Shading and bars show 90% intervals."


@charts.chart
def predictive_check(replication: Replication, measure: Measure) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=2.8)
    low, middle, high = np.quantile(np.quantile(replication.replicated, PERCENTILES, axis=1), [0.05, 0.5, 0.95], axis=1)
    x = np.arange(len(PERCENTILES))
    charts.band(axes, x, middle, low, high, label="simulated from the fit, with 90% interval")
    axes.plot(x, np.quantile(replication.observed, PERCENTILES), "o", color=INK, markersize=4, label="recorded")
    axes.set_xticks(x, [f"{share:.0%}" for share in PERCENTILES])
    axes.set(xlabel="percentile of the changes between readings", ylabel=f"worsening in {value_label(measure)}")
    axes.legend(loc="upper left")
    return figure, "If the model describes the records, the dots lie in or near the band."


@charts.chart
def laws(members: list[Member], fleet: Fleet, request: Request) -> tuple[Figure, str]:
    """How the speed depends on the state, the date and the age: a panel for each on which any model's does."""
    models = [member.bound(fleet) for member in members]
    causes = ["state"] if any(dynamics.shape.MEANINGS for dynamics in models) else []
    causes += sorted({dynamics.clock.FOLLOWS for dynamics in models if dynamics.clock.FOLLOWS})
    figure, panels = charts.panels(len(causes), height=2.6)
    for cause, axes in zip(causes, panels, strict=True):
        highest = 0.0
        for number, (member, dynamics) in enumerate(zip(members, models, strict=True)):
            if cause == dynamics.clock.FOLLOWS or (cause == "state" and dynamics.shape.MEANINGS):
                sets = member.posterior.thinned(200)
                x, speeds = (
                    _by_state(axes, dynamics, sets) if cause == "state" else _by_time(axes, dynamics, sets, request)
                )
                low, middle, high = np.quantile(speeds, [0.05, 0.5, 0.95], axis=0)
                charts.band(
                    axes, x, middle, low, high, _COLOURS[number % 5], f"model {number + 1}", charts.DASHES[number % 4]
                )
                highest = max(highest, middle.max())
        axes.set_ylim(0, min(axes.get_ylim()[1], 2 * highest))
        if len(members) > 1:
            axes.legend()
    panels[0].set(ylabel="relative speed")
    return figure, f"How the speed of damage depends on the {words.listed(causes)}, with 90% intervals."


def _by_state(axes: Axes, dynamics: Dynamics, sets: Sequence[Parameters]) -> tuple[np.ndarray, np.ndarray]:
    measure, values = dynamics.measure, dynamics.fleet.readings["value"]
    states = np.linspace(values.min(), values.max(), 150)
    if measure.grades:  # the last is never left
        states = np.arange(1.0, len(measure.grades))
        axes.set_xticks(states, measure.grades[:-1])
    axes.set(xlabel=value_label(measure))
    log_slopes = dynamics.shape.log_slopes(states)
    return states, np.exp([-log_slopes(parameters, np) for parameters in sets])


def _by_time(
    axes: Axes, dynamics: Dynamics, sets: Sequence[Parameters], request: Request
) -> tuple[np.ndarray, np.ndarray]:
    measure, times = dynamics.measure, dynamics.fleet.events["time"]
    edges, label = np.linspace(times.min(), request.end, 150), measure.time_unit
    if dynamics.clock.FOLLOWS == "age":
        oldest = (times - dynamics.births).max()
        edges, label = np.linspace(oldest / 50, oldest + request.end - request.start, 150), f"age, {label}s"
    axes.set(xlabel=label)
    time_axis(axes, measure, 4)
    timing = dynamics.clock.timing(edges[:-1], edges[1:], 0.0)
    return edges[1:], np.array([timing(parameters, np) for parameters in sets]) / np.diff(edges)


@charts.chart
def calibration(shares: pd.DataFrame) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=3.2)
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    axes.plot(shares["nominal"], shares["observed"], "o-", markersize=4)
    axes.set(xlabel="forecast quantile", ylabel="share of later readings below it", aspect="equal")
    charts.as_percent(axes.xaxis)
    charts.as_percent(axes.yaxis)
    return figure, "Calibration of the backtest. Honest forecasts follow the diagonal."
