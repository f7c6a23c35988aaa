"""How much water arrives."""

from collections.abc import Callable

import pandas as pd

from bayesrel.lifeline.assessment import Assessment
from bayesrel.lifeline.report import figures, maps
from bayesrel.lifeline.report.outages import severest
from bayesrel.lifeline.settings import Hydraulics
from bayesrel.lifeline.system import System
from bayesrel.report import words
from bayesrel.report.results import Block, KeyFigure, Results, Section

_share = "{:.1%}".format


def add(results: Results, assessment: Assessment, system: System, settings: Hydraulics) -> None:
    assert assessment.supply is not None
    quakes = assessment.summary["earthquakes"]

    def in_each(measure: str, show: Callable[[float], str] = words.number) -> str:
        named = len(quakes) > 1
        return words.listed(
            [words.estimate(own[measure], show) + (f" in {name}" if named else "") for name, own in quakes.items()]
        )

    span = "hour" if settings.hours == 1 else f"{settings.hours:,} hours"
    served = in_each("served", _share)
    results.answer.append(f"As the network stands, the share of demand delivered in the first {span} is {served}.")
    name, quake = severest(assessment)
    results.key_figures.append(
        KeyFigure.of(f"Demand delivered in the first {span}{name}", quake["served"], show=_share)
    )
    results.tables["supply"] = assessment.supply
    results.sections.append(Section("Water delivered", _delivered(results, assessment, system, settings)))
    if assessment.restoration is not None:
        crews = words.plural(settings.crews or 0, "crew")
        results.answer.append(f"With {crews}, the days until the last repair are {in_each('days_to_restore')}.")
        results.key_figures.append(KeyFigure.of(f"Until the last repair{name}", quake["days_to_restore"], "days"))
        results.tables["restoration"] = assessment.restoration
        results.sections.append(Section("Restoration", _restoration(assessment, settings)))


def _delivered(results: Results, assessment: Assessment, system: System, settings: Hydraulics) -> list[Block]:
    quakes, details = assessment.summary["earthquakes"], assessment.summary["hydraulics"]
    table = pd.DataFrame(
        {
            "Earthquake": name,
            "Demand served": words.estimate(own["served"], _share),
            "Monte Carlo error": f"{100 * own['served']['mc_error']:.2f} points",
            "In nine events of ten": "{q05:.0%} to {q95:.0%}".format(**own["served_in_one_event"]),
            "Demand still connected": _share(own["reliability_by_demand"]["mean"]),
        }
        for name, own in quakes.items()
    )
    valved = f"after {words.plural(settings.isolated_after, 'hour')}" if settings.isolated_after else "at once"
    text = (
        f"From {details['scenarios']:,} scenarios of each earthquake, solved by EPANET; {details['unsolved']:,} could "
        f"not be. Undamaged, the network serves {details['served_undamaged']:.1%}. Assumed: full demand needs "
        f"{settings.required_pressure:g} m of pressure; {settings.leak_share:.0%} of the damages are leaks, each "
        f"{100 * settings.leak_area:.3g}% of the bore, and the rest full breaks; each damaged pipe is valved off at "
        f"its own ends {valved}; and pumps keep their power. A range in brackets is the 90% interval of the mean, from "
        "doubt about the damage rates."
    )
    blocks: list[Block] = [table, text, results.lead_with(figures.supply(assessment.supply, settings.isolated_after))]
    if system.graph.mapped:
        blocks.append(maps.served(system, assessment.nodes))
    return blocks


def _restoration(assessment: Assessment, settings: Hydraulics) -> list[Block]:
    table = pd.DataFrame(
        {
            "Earthquake": name,
            "Days until the last repair": words.estimate(own["days_to_restore"]),
            "Water lacking, in days of the whole demand": words.estimate(own["lost_days"]),
        }
        for name, own in assessment.summary["earthquakes"].items()
    )
    text = (
        f"Assumed: {words.plural(settings.crews or 0, 'crew')} start once the pipes are valved off, work without a "
        f"pause, take {words.plural(settings.repair_hours or 0, 'hour')} over each leak or break, and mend first the "
        "pipes that usually carry most."
    )
    return [table, text, figures.restoration_curve(assessment.restoration)]
