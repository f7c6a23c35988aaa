"""The first screen of a slope report, and its summary."""

from functools import partial

import numpy as np
import pandas as pd

from bayesrel.report import words
from bayesrel.report.page import KeyFigure
from bayesrel.report.words import hundredths
from bayesrel.slope.assessment import Summary
from bayesrel.slope.result import SlopeResult
from bayesrel.slope.settings import AS_IT_IS, mean_of

_REMOTE = 1e-9


def chance(probability: float) -> str:
    """Always a percentage, so that both ends of an interval read alike."""
    if probability >= 0.001:
        return words.percent(probability)
    if 0 < probability < _REMOTE:
        return f"<{chance(_REMOTE)}"
    return f"{np.format_float_positional(100 * probability, 2, fractional=False, trim='-')}%"


def sentences(result: SlopeResult) -> list[str]:
    """The decision, and then the summary."""
    study, summary, options = result.study, result.assessment.summary, result.assessment.options
    found = [_verdict(result), *_about_pf(summary), _about_safety_factor(summary), _about_earthquakes(result)]
    if study.options:
        found.insert(0, _recommendation(result))
        if (options["total_q95"] > options["total_q05"]).any():
            best = words.percent(_recommended(result)["p_best"])
            found.insert(1, f"Given what is not known, the chance that this is the best choice is {best}.")
    if study.mesh.entry or study.mesh.exit:
        found.append("Only slips that start and end within the stated limits count. Other parts may be less safe.")
    if study.history:
        events = [f"“{row.event}”, when it {row.outcome}" for row in result.assessment.history.itertuples()]
        found.append(f"These figures allow for the slope's history: {'; '.join(events)}.")
    return found


def key_figures(result: SlopeResult) -> list[KeyFigure]:
    study, summary = result.study, result.assessment.summary
    if study.costs and summary["recommended"] != AS_IT_IS:
        best, money = _recommended(result), partial(words.money, currency=study.costs.currency)
        shown = [
            KeyFigure("Cost of the work", money(best["cost"])),
            KeyFigure("Safety factor afterwards", hundredths(best["safety_factor"]), note="at mean strength"),
        ]
        if "pf" in summary:
            shown.append(KeyFigure.of_row("Chance of failure afterwards", best, "pf", show=chance))
        return [*shown, KeyFigure.of_row("Cost plus expected loss", best, "total", show=money)]
    note = "at mean strength" + (", in the earthquake" if study.seismic_coefficient else "")
    shown = [KeyFigure("Safety factor", hundredths(summary["safety_factor"]), note=note)]
    if "pf_below" in summary:
        shown.append(KeyFigure("Chance of failure", f"< {_pf_below(summary)}", note="no sample failed"))
    elif "pf" in summary:
        shown.append(KeyFigure.of("Chance of failure", summary["pf"], show=chance))
    if study.costs:
        money = partial(words.money, currency=study.costs.currency)
        shown.append(KeyFigure.of_row("Expected loss", _recommended(result), "total", show=money))
    critical = hundredths(summary["critical_seismic_coefficient"])
    return [*shown, KeyFigure("Shaking that would move it", critical, "g", "the critical seismic coefficient")]


def terms(result: SlopeResult) -> str:
    study = result.study
    text = "The safety factor is the strength that the slope has over the strength that it needs. Failure means a slide"
    if study.seismic_coefficient:
        text += " of any size during the stated earthquake, which need not be a collapse."
    else:
        text += " under the stated water and loads."
    if study.costs:
        loss = words.money(study.costs.failure_cost, study.costs.currency)
        text += f" The expected loss is the chance of failure times the {loss} that a failure would cost."
    return text


def _recommended(result: SlopeResult) -> pd.Series:
    return result.assessment.options.set_index("option", drop=False).loc[result.assessment.summary["recommended"]]


def _recommendation(result: SlopeResult) -> str:
    best, as_it_is, costs = _recommended(result), result.assessment.options.iloc[0], result.study.costs
    if best["option"] == AS_IT_IS or not costs:
        return "Leave the slope as it is for now and spend nothing, since no option saves more than it costs."
    action = f"Carry out “{best['option']}” now, for {words.money(best['cost'], costs.currency)}"
    if "pf" not in result.assessment.summary:
        before, after = (hundredths(row["safety_factor"]) for row in (as_it_is, best))
        return f"{action}, to raise the safety factor from {before} to {after}."
    after = chance(best["pf"]) if best["pf"] else "next to nothing"
    return f"{action}, to lower the chance of failure from {chance(as_it_is['pf'])} to {after}."


def _verdict(result: SlopeResult) -> str:
    summary, is_shaken = result.assessment.summary, bool(result.study.seismic_coefficient)
    if "pf" in summary:
        pf = f"below about {_pf_below(summary)}" if "pf_below" in summary else chance(summary["pf"]["mean"])
        return (
            f"As it is, the slope's chance of {'moving in the stated earthquake' if is_shaken else 'failure'} is {pf}."
        )
    if summary["model_factor"] * summary["safety_factor"] >= 1:
        return f"As it is, the slope stands under the stated {'earthquake' if is_shaken else 'water and loads'}."
    if is_shaken and summary["critical_seismic_coefficient"]:
        return "The slope stands at rest but would move in the stated earthquake, so the next step is to find how far."
    return (
        "The slope cannot stand as it is, even without an earthquake."
        if is_shaken
        else "The slope cannot stand as it is."
    )


def _pf_below(summary: Summary) -> str:
    return chance(summary["pf_below"]).removeprefix("<")


def _about_pf(summary: Summary) -> list[str]:
    if "pf" not in summary or "pf_below" in summary:
        return []
    pf, text = summary["pf"], f"The sampling error of that chance is {chance(summary['pf_mc_error'])}."
    if pf["q95"] > pf["q05"]:
        low, high = map(chance, words.spanning(pf["mean"], pf["q05"], pf["q95"]))
        text += f" Since the soil is only partly known, its 90% interval runs from {low} to {high}."
    return [text]


def _about_safety_factor(summary: Summary) -> str:
    safety, model_factor = summary["safety_factor"], summary["model_factor"]
    text = f"At mean strength its safety factor is {hundredths(safety)}"
    if summary["circular"]:
        text += ", on a circular slip."
    else:
        text += f", on a slip that is not a circle. Circles alone give {hundredths(summary['bishop_safety_factor'])}."
    if summary["crack_depth"]:
        text += f" That allows for a tension crack {summary['crack_depth']:.2g} m deep."
    if model_factor != 1:
        text += f" Allowing for the calculation's bias makes it {hundredths(model_factor * safety)}."
    return text


def _about_earthquakes(result: SlopeResult) -> str:
    critical, stated = result.assessment.summary["critical_seismic_coefficient"], result.study.seismic_coefficient
    if not critical:
        return "At mean strength it has no margin for any shaking."
    text = f"At mean strength it starts to move under a horizontal acceleration of {hundredths(critical)} g"
    text += " or more" if critical >= 1 else ""
    return f"{text}, against the stated {hundredths(mean_of(stated))} g." if stated else f"{text}."
