"""The charts of a shaft report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GOLD, GREY, INK, RED
from bayesrel.shaft.data import Shaft
from bayesrel.shaft.settings import MODES, Targets, for_mode

_GREATEST_DRAWN = 8


@charts.chart
def least_safe(systems: pd.DataFrame | None, members: pd.DataFrame) -> tuple[Figure, str]:
    several = systems is not None and len(systems) > 1
    figure, panels = charts.panels(1 + several, height=2.9)
    weakest = members.sort_values("beta", kind="stable").drop_duplicates("mode")
    indices = weakest[["beta", "beta_q05", "beta_q95"]].clip(0, _GREATEST_DRAWN)
    charts.bars(panels[-1], [mode.replace("_", " ") for mode in weakest["mode"]], indices, "beta", 0, lambda _: "")
    panels[-1].set_title("β of the weakest member, by mode")
    if systems is not None and several:
        worst = systems.nlargest(8, "pf")
        charts.bars(panels[0], list(worst["shaft"]), worst[["pf"]], "pf", 0, words.probability)
        panels[0].set_title("Chance of any failure")
    return figure, f"The least safe come first. Lines are 90% intervals; β is drawn from 0 to {_GREATEST_DRAWN}."


@charts.chart
def beta_against_depth(members: pd.DataFrame, modes: dict[str, Any], targets: Targets) -> tuple[Figure, str]:
    figure, panels = charts.panels(len(modes), columns=4, height=3.0, sharey=True)
    for axes, (mode, entry) in zip(panels, modes.items(), strict=True):
        own = members[(members["mode"] == mode) & np.isfinite(members["beta"])]
        top, bottom = for_mode(targets.bands, mode) or targets.band or (own["depth"].min(), own["depth"].max())
        axes.hlines(own["depth"], own["beta_q05"], own["beta_q95"], BLUE, linewidth=0.6, alpha=0.4, rasterized=True)
        axes.scatter(own["beta"], own["depth"], s=7, c=BLUE, rasterized=True)
        interval = entry["calibrated_target"]
        axes.fill_betweenx([top, bottom], interval["q05"], interval["q95"], color=RED, alpha=0.18, linewidth=0)
        axes.vlines(entry["target"], top, bottom, RED)
        axes.set(
            title=MODES[mode].replace("under axial force and bending", "buckling").replace(" buckling,", ","),
            xlabel="β",
        )
        axes.set_xlim(min(own["beta_q05"].min(), entry["target"], 0), max(own["beta_q95"].max(), entry["target"]) + 0.3)
    panels[0].set(ylabel="depth, m", ylim=(1.05 * members["depth"].max() + 0.5, 0))
    return figure, (
        "β of each member against its depth, with 90% intervals. The red line is the target, drawn over its band of "
        "depths; the shading is the 90% interval of the mean β there."
    )


@charts.chart
def both_methods(members: pd.DataFrame) -> tuple[Figure, str]:
    figure, panels = charts.panels(3, height=3.1, sharex=True, sharey=True)
    shown = members[["beta_first_order", "beta_sampled"]].clip(upper=_GREATEST_DRAWN)
    ends = min(shown.min(axis=None) - 0.3, 0), _GREATEST_DRAWN + 0.3
    for axes, (kind, title) in zip(panels, {"wall": "Walls", "strut": "Struts", "wale": "Wales"}.items(), strict=True):
        own = shown[members["mode"].str.startswith(kind)]
        axes.plot(ends, ends, color=GREY, linewidth=0.8)
        axes.scatter(
            own["beta_first_order"], own["beta_sampled"], s=9, c=BLUE, alpha=0.7, linewidths=0, rasterized=True
        )
        axes.set(title=title, xlabel="first-order β", xlim=ends, ylim=ends)
    panels[0].set_ylabel("sampled β")
    return figure, (
        "Each check by both methods. Below the line, the first-order method calls a member safer than it is. A β above "
        f"{_GREATEST_DRAWN} is drawn at {_GREATEST_DRAWN}."
    )


@charts.chart
def stages(shaft: Shaft, table: pd.DataFrame) -> tuple[Figure, str]:
    figure, (section, *panels) = charts.panels(4, columns=4, height=4.6, sharey=True)
    _section(section, shaft)
    titles = {"pressure_kpa": "Net pressure, kPa", "moment_knm": "Moment, kN·m/m", "deflection_mm": "Deflection, mm"}
    last = table["stage"].max()
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for stage, rows in table.groupby("stage"):
            shade, width = (INK, 1.6) if stage == last else (colormaps["viridis_r"](0.1 + 0.7 * stage / last), 0.8)
            axes.plot(
                rows[column],
                rows["depth"],
                color=shade,
                linewidth=width,
                label=f"stage {stage}" if stage in (1, last) else None,
            )
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set_title(title)
    panels[-1].legend(fontsize=8, loc="upper right")
    return figure, (
        f"{shaft.name} at mean values, after each stage of digging. Pressure and deflection are positive into the pit, "
        "and moment with the pit's face in tension. Sand is yellow and clay grey; the dashed line is the water table."
    )


def _section(axes: Axes, shaft: Shaft) -> None:
    """Half of it, with the ground outside on the left."""
    half, top, floor = shaft.strut_length / 2, 0.0, 1.04 * shaft.wall_length
    outside = -1.3 * half - shaft.wall_thickness
    for number, layer in enumerate(shaft.layers.to_dict("records")):
        if top >= floor:
            break
        bottom, sandy = min(layer["bottom"], floor), layer["friction"] > 0
        axes.fill_between(
            [outside, half], top, bottom, color=GOLD if sandy else GREY, alpha=0.22 + 0.16 * (number % 2), linewidth=0
        )
        text = ", ".join([f"φ {layer['friction']:g}°"] * sandy + [f"c {layer['cohesion']:g}"] * (layer["cohesion"] > 0))
        axes.text(0.96 * outside, (top + bottom) / 2, text, fontsize=7.5, va="center")
        top = bottom
    axes.fill_between([0, half], 0, shaft.excavation, color="white", linewidth=0)
    axes.fill_between([-shaft.wall_thickness, 0], 0, shaft.wall_length, color=INK, linewidth=0)
    axes.hlines(shaft.levels["depth"], 0, half, RED, linewidth=2)
    axes.hlines(shaft.water_table, outside, -shaft.wall_thickness, BLUE, linestyles="--", linewidth=1)
    axes.set(title=charts.short(shaft.name, 22), ylabel="depth, m", xlim=(outside, half), ylim=(floor, 0), xticks=[])
    axes.grid(False)
