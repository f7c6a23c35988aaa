"""What each kind of repair has done."""

import pandas as pd

from bayesrel.degradation.fitting.repairs import RepairEffect, effects_table
from bayesrel.degradation.records.fleet import Measure
from bayesrel.report import words
from bayesrel.report.results import Results, Section


def add(results: Results, effects: dict[str, RepairEffect], measure: Measure) -> None:
    if not effects:
        return
    results.tables["repair_effects"] = table = effects_table(effects)
    results.summary["repair_effects"] = table.to_dict("records")
    for effect in effects.values():
        results.warnings += effect.warnings
    unit, described = "grades" if measure.grades else measure.unit, []
    for form, mean, amount in zip(table["form"], table["mean"], words.estimates(table, "mean"), strict=True):
        if form == "restores" and measure.grades:
            described.append(f"restores to about grade {measure.grade_names([mean])[0]}")
        else:
            described.append(f"{'restores to' if form == 'restores' else 'improves by'} {amount} {unit}".strip())
    shown = pd.DataFrame(
        {
            "Kind": table["kind"],
            "Repairs": table["repairs"].map(words.count),
            "Mean effect (90% interval)": described,
            "Weight of this form": [f"{weight:.0%}" for weight in table["form_weight"]],
            "Scatter between repairs": words.estimates(table, "scatter", lambda value: words.number(value, 2)),
        }
    )
    text = (
        "Each kind of repair either improves the state by an amount or restores it to a state. The table gives one "
        "form and its weight in the records; simulated works use both, by their weights. The figures are net of "
        "reading error, of wear between the readings, and of the luck in the bad reading that prompts a repair. "
        "repair_effects.csv has them too."
    )
    results.sections.append(Section("Effects of repairs", [text, shown], folded=True))
