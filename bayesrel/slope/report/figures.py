"""The charts of a slope report."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREEN, GREY, INK, RED
from bayesrel.slope.ground.section import Section
from bayesrel.slope.reliability.assess import Case
from bayesrel.slope.reliability.checks import Example
from bayesrel.slope.reliability.slope import Slope
from bayesrel.slope.settings import PROPERTIES
from bayesrel.slope.soil.strength import Soil

_TINTS = "#eadfc6", "#dde3e8", "#e9e4da", "#cfd8df", "#e2ead9"


def _canvas(section: Section, count: int = 1, margin: float = 0.5) -> tuple[Figure, list[Axes]]:
    figure, panels = charts.panels(
        count, 1, float(np.clip(8 * np.ptp(section.lines) / np.ptp(section.x), 1.2, 4.5)) + margin + 0.3, sharex=True
    )
    for axes in panels:
        axes.plot(section.way * section.x, section.lines[1:].T, color=GREY, linewidth=0.7)
        axes.plot(section.way * section.x, section.lines[0], color=INK, linewidth=1.2)
        axes.set(aspect="equal", xlim=sorted(section.way * section.x[[0, -1]]), ylabel="level, m")
        axes.grid(False)
    return figure, panels


def _interfaces(axes: Axes, slope: Slope, chosen: np.ndarray | None = None, **style: object) -> LineCollection:
    places = range(len(slope.meshed.mesh.outlines)) if chosen is None else np.flatnonzero(chosen)
    lines = [
        np.vstack([outline[:-1:6], outline[-1]]) * [slope.section.way, 1]
        for outline in map(slope.meshed.mesh.outlines.__getitem__, places)
    ]
    collection = LineCollection(lines, rasterized=True)
    collection.set(**style)
    axes.add_collection(collection, autolim=False)
    return collection


@charts.chart
def section_and_mesh(case: Case) -> tuple[Figure, str]:
    slope, section = case.slope, case.slope.meshed.section
    (figure, (axes,)), x = _canvas(section), section.way * section.x
    for place, field in enumerate(slope.soil.fields):
        top, bottom = section.lines[place : place + 2]
        axes.fill_between(x, top, bottom, color=_TINTS[place % len(_TINTS)], linewidth=0)
        at = len(x) - 1 - int(np.argmax((top - bottom)[::-1] > 0.5 * np.max(top - bottom)))
        side = "right" if section.way > 0 else "left"
        place_of_name = (x[at] - 0.01 * (x[-1] - x[0]), (top + bottom)[at] / 2)
        axes.text(*place_of_name, charts.short(field.name), ha=side, va="center", fontsize=8, zorder=5)
        axes.scatter(field.tests["x"], field.tests["level"], s=6, c=INK, zorder=4, linewidths=0)
    if section.water.max() > section.lines.min():
        axes.plot(x, section.water.clip(section.lines.min()), color=BLUE, linestyle="--", linewidth=1)
    axes.fill_between(x, section.lines[section.cover], section.strata[0], fc="none", hatch="|||", ec=GREY, linewidth=0)
    for start, end, _ in section.strips:
        under = np.linspace(start, end, 30).clip(section.x[0], section.x[-1])
        axes.fill_between(
            section.way * under,
            section.level(0, under),
            section.level(0, under) + 0.07 * section.height,
            color=GOLD,
            linewidth=0,
        )
    _interfaces(axes, slope, color=INK, linewidth=0.3)
    caption = f"The section and its mesh of {len(slope.meshed.mesh.centroids):,} rigid elements. {_slips(axes, case)}"
    if any(len(field.tests) for field in slope.soil.fields):
        caption += " Dots are tests."
    if section.strips:
        caption += " Gold is a surcharge."
    if (section.strata[0] < section.lines[section.cover]).any():
        caption += " Hatched ground is cracked."
    return figure, caption


def _slips(axes: Axes, case: Case) -> str:
    """Draw the critical slips and the user's, and say which is which."""
    slope, way, mechanism = case.slope, case.slope.section.way, case.slope.meshed.candidates.at_mean
    circle = slope.meshed.circles.take([int(case.assessment.surfaces["bishop_safety_factor"].argmin())])
    along, level, _ = circle.points(np.linspace(0, 1, 80))
    if mechanism is None or case.assessment.summary["circular"]:
        axes.plot(way * along[0], level[0], color=RED, linewidth=1.8)
        caption = "The thick red arc is Bishop's critical circle."
    else:
        axes.plot(way * along[0], level[0], color=RED, linewidth=1, linestyle="--")
        lines = LineCollection(list(mechanism.lines * [way, 1]), color=RED, linewidths=0.5 + 1.7 * mechanism.slips)
        axes.add_collection(lines, autolim=False)
        caption = "The weakest mechanism is red, thicker where it slips more. Bishop's critical circle is dashed."
    for slip in slope.meshed.candidates.own:
        axes.plot(way * slip[:, 0], slip[:, 1], color=GREEN, linewidth=1.4)
    return caption + (" Your slips are green." if slope.meshed.candidates.own else "")


@charts.chart
def at_mean_strength(case: Case) -> tuple[Figure, str]:
    figure, (axes,) = _canvas(case.slope.section)
    _interfaces(axes, case.slope, color=GREY, linewidth=0.3)
    _interfaces(axes, case.slope, case.assessment.interfaces["yielded_at_mean"].to_numpy(), color=RED, linewidth=1.6)
    return figure, "Yielded interfaces, in red: at full strength, or at collapse if the safety factor is below 1."


@charts.chart
def samples(case: Case, examples: list[Example]) -> tuple[Figure, str]:
    slope, section = case.slope, case.slope.section
    figure, panels = _canvas(section, len(examples))
    x, level = np.meshgrid(section.across(360), np.linspace(section.lines.min(), section.lines.max(), 140))
    probe = slope.soil.probe(section, x, level)
    shown = 0 if any("cohesion" in field.random for field in slope.soil.fields) else 1
    outside = (level > section.surface(x)) | (level < section.level(-1, x))
    fields = []
    for example in examples:
        cohesion, tangent = replace(example.sample, model_factor=1).read(probe)
        strength = np.degrees(np.arctan(tangent)) if shown else cohesion
        fields.append(np.ma.array(strength.reshape(x.shape), mask=outside))
    scale = Normalize(*np.quantile(np.concatenate([field.compressed() for field in fields]), [0.005, 0.98]))
    for axes, field, example in zip(panels, fields, examples, strict=True):
        image = axes.pcolormesh(section.way * x, level, field, norm=scale, cmap="Blues", alpha=0.75, rasterized=True)
        _interfaces(axes, slope, example.yielded, color=RED, linewidth=1, zorder=3)
        along, slip = np.vstack([example.slip, [example.slip[-1, 0], section.surface(example.slip[-1, 0])]]).T
        axes.plot(section.way * along, slip, color=INK, linewidth=1.8, zorder=4)
        verdict = "fails" if example.failed else "stands"
        axes.set_title(f"A sample that {verdict}: safety factor {words.hundredths(example.safety)}")
    figure.colorbar(image, ax=panels, label=["cohesion, kPa", "friction, °"][shown], shrink=0.8, pad=0.02, aspect=30)
    return figure, "Sampled fields of strength, each with its own weakest slip in black and its yielded springs in red."


@charts.chart
def yield_map(case: Case) -> tuple[Figure, str]:
    figure, (axes,) = _canvas(case.slope.section)
    chance = case.assessment.interfaces["p_yield"].to_numpy()
    _interfaces(axes, case.slope, color=GREY, linewidth=0.3)
    lines = _interfaces(
        axes, case.slope, chance >= 0.01, cmap="YlOrRd", array=chance[chance >= 0.01], clim=(0, 1), linewidth=1.6
    )
    _interfaces(axes, case.slope, chance >= 0.9, color=INK, linewidth=2.2)
    figure.colorbar(lines, ax=axes, label="probability of yield", shrink=0.8, pad=0.02)
    return figure, "Each interface's probability of yield. Those of 0.9 and over, which the paper maps, are black."


@charts.chart
def costs(table: pd.DataFrame, recommended: str, currency: str) -> tuple[Figure, str]:
    shown = table[table["total"].rank(method="first").le(8) | table["option"].eq(recommended)]
    names, chosen = list(shown["option"]), int((shown["option"] == recommended).argmax())
    figure, (cost, chance) = charts.panels(2, height=1.1 + 0.35 * len(shown))
    charts.bars(cost, names, shown, "total", chosen, words.number)
    charts.bars(chance, names, shown, "pf", chosen, words.probability)
    cost.set(title="Cost and expected loss", xlabel=charts.short(currency))
    chance.set_title("Failure probability")
    if not charts.is_narrow():
        chance.tick_params(labelleft=False)
    return figure, "The options, with 90% intervals. The recommended one is in bold."


@charts.chart
def options(cases: list[Case]) -> tuple[Figure, str]:
    figure, (axes,) = _canvas(cases[0].slope.section, margin=0.7)
    for number, case in enumerate(cases[1:]):
        section, colour = case.slope.section, (BLUE, GOLD, GREEN, RED)[number % 4]
        style: dict[str, Any] = {
            "color": colour,
            "linewidth": 1.5,
            "linestyle": charts.DASHES[(number + number // 4) % 4],
        }
        x = section.across(600)
        moved = np.abs(section.level(0, x) - cases[0].slope.section.level(0, x)) > 1e-6
        axes.plot(
            section.way * x,
            np.where(moved, section.level(0, x), np.nan),
            label=charts.short(section.option.name),
            **style,
        )
        for zone in section.option.improved:
            axes.fill(*np.transpose(zone.outline), color=colour, alpha=0.3, linewidth=0)
    figure.legend(loc="outside upper center", ncols=4, fontsize=8.5)
    return figure, "The options: lines are new ground, and shading is improved ground."


@charts.chart
def profiles(soil: Soil) -> tuple[Figure, str]:
    tested = [(field, name) for name in PROPERTIES for field in soil.fields if (field.tests["property"] == name).any()]
    names = list(dict.fromkeys(name for _, name in tested))
    figure, panels = charts.panels(len(names), height=3.6, sharey=True)
    p, rng = {name: draws[:, None] for name, draws in soil.parameters.draws.items()}, np.random.default_rng(0)
    for field, name in tested:
        axes = panels[names.index(name)]
        level = np.linspace(field.box[1, 0], field.box[1, 1], 12)
        tests = field.tests[field.tests["property"] == name]
        mean = field.mean(name, p, level)
        point = field.value(name, p, level, rng.standard_normal((len(mean), 1)))
        for values, alpha in (point, 0.13), (mean, 0.35):
            axes.fill_betweenx(level, *np.quantile(values, [0.05, 0.95], axis=0), color=BLUE, alpha=alpha, linewidth=0)
        charts.records(axes, tests["value"], tests["level"], field.tests_of(name)[1], 16, across=True)
        axes.set(xlabel=f"{name}, {'kPa' if name == 'cohesion' else '°'}")
    panels[0].set_ylabel("level, m")
    return (
        figure,
        "The tests, against 90% intervals for each layer's mean (dark) and for its strength at a point far from any "
        "test (light)." + charts.about_limits(*(field.sides for field in soil.fields)),
    )
