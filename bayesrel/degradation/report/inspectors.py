"""The inspectors: who reads high, who reads low, and who scatters."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesrel.degradation.forecast.inspectors import inspectors_table
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.mixture import Mixture
from bayesrel.report import charts, words
from bayesrel.report.results import Results, Section

_ROWS, _NAMED = 12, 25


def add(results: Results, mixture: Mixture) -> None:
    if (table := inspectors_table(mixture)) is None:
        return
    results.tables["inspectors"] = table
    measure, dynamics = mixture.fleet.measure, mixture.members[0].bound(mixture.fleet)
    if not dynamics.error_scale.LOGARITHMIC and not measure.grades:
        results.units |= dict.fromkeys(["inspectors.bias", "inspectors.sd"], measure.unit)
    clear = table["told_apart"] & (table["bias_q05"] * table["bias_q95"] > 0)
    text = (
        "Each reading is corrected for its inspector, so states and forecasts are as the average inspector "
        f"would see them. A bias above zero means {'worse grades' if measure.grades else 'higher readings'}. Biases "
        f"and scatters are {_scale(dynamics)}, and are drawn towards those of all inspectors. For {clear.sum():,} of "
        f"the {len(table):,}, the 90% interval of the bias leaves out zero."
    )
    if len(mixture.members) > 1:
        text += " These figures are the leading model's; each model makes its own correction."
    top = table.iloc[np.argsort(-table["bias"].abs().to_numpy())[:_ROWS]]
    shown = pd.DataFrame(
        {
            "Inspector": top["inspector"],
            "Readings": top["readings"].map(words.count),
            "Bias (90% interval)": words.estimates(top, "bias", _two_figures),
            "Scatter (90% interval)": words.estimates(top, "sd", _two_figures),
            "Told from the assets": top["told_apart"].map({True: "yes", False: "no"}),
        }
    )
    which = (
        f"The {_ROWS} largest biases; inspectors.csv has them all." if len(table) > _ROWS else "The largest bias first."
    )
    results.sections.append(Section("Inspectors", [text, _chart(table), which, shown], folded=True))


def _two_figures(value: float) -> str:
    return words.number(value, 2)


def _scale(dynamics: Dynamics) -> str:
    if dynamics.measure.grades:
        return "in grades, before rounding"
    if dynamics.error_scale.LOGARITHMIC:
        return "fractions of the reading"
    units = f"in {dynamics.measure.unit}" if dynamics.measure.unit else "in the readings' units"
    return f"{units}, at a typical reading" if dynamics.error_scale.MEANINGS else units


@charts.chart
def _chart(table: pd.DataFrame) -> tuple[Figure, str]:
    table, places = table.sort_values("bias"), np.arange(len(table))
    named = len(table) <= _NAMED
    figure, panels = charts.panels(2, height=max(1.8, 0.8 + 0.18 * len(table)) if named else 3.6)
    colours = [charts.BLUE if told else charts.GREY for told in table["told_apart"]]
    for axes, name, title in zip(panels, ("bias", "sd"), ("Bias", "Scatter"), strict=True):
        axes.hlines(places, table[f"{name}_q05"], table[f"{name}_q95"], colors=colours, alpha=0.5)
        axes.scatter(table[name], places, s=14 if named else 3, c=colours)
        axes.set(title=title, yticks=[])
    panels[0].axvline(0, color=charts.INK, linewidth=0.8)
    panels[1].set_xlim(left=0)
    if named:
        panels[0].set_yticks(places, [charts.short(name, 18) for name in table["inspector"]])
    caption = "The inspectors in order of bias, with 90% intervals."
    if not table["told_apart"].all():
        caption += " Those in grey cannot be told from the assets that they saw."
    return figure, caption
