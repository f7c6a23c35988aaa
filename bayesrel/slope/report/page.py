"""The words and tables of a slope report."""

from functools import partial

import pandas as pd

from bayesrel.analysis import parameters
from bayesrel.report import words
from bayesrel.report.page import Block, KeyFigure, Page, Section
from bayesrel.report.words import Meaning, hundredths, probability
from bayesrel.slope.report import figures
from bayesrel.slope.result import SlopeResult
from bayesrel.slope.settings import AS_IT_IS, Costs, Study

_MEANINGS = {
    "mean": Meaning("Mean", "{strength}", "At the layer's mid-height"),
    "trend": Meaning("Gain with depth", "{strength} per m"),
    "sd": Meaning("Standard deviation", "{strength}", "At a point"),
    "test_sd": Meaning("Error of one test", "{error}", "A standard deviation"),
    "length_x": Meaning("Horizontal correlation length", "m"),
    "length_y": Meaning("Vertical correlation length", "m"),
    "correlation": Meaning("Correlation", "", "Between cohesion and friction"),
}


def page(result: SlopeResult) -> Page:
    study, summary, options = result.study, result.assessment.summary, result.assessment.options
    report = Page(key_figures=_key_figures(result))
    if study.costs and study.options:
        report.answer += _recommendation(options, summary["recommended"], study.costs)
        report.picture = figures.option_costs(options, summary["recommended"], study.costs.currency)
        report.sections.append(
            Section("Options", [_options_table(options, study.costs), figures.option_sections(result)])
        )
    report.answer += _answer(result)
    section = [report.lead_with(figures.section_and_mesh(result)), *_safety_factors(result)]
    if "pf" in summary:
        examples = [figures.example_samples(result)] if result.examples else []
        report.sections += [
            Section("The section", section),
            Section("How it fails", [*examples, figures.yield_map(result)]),
            Section("The probability, by each method", _probabilities(result), folded=True),
        ]
    else:
        report.sections.append(Section("The section", [*section, figures.yielded_at_mean(result)]))
    if result.fit.has_records:
        fitted = parameters.blocks(
            result.fit.posterior, _MEANINGS, partial(_units, study), uncharted=("test_sd", "trend")
        )
        report.sections.append(Section("The soil", [figures.strength_profiles(result.profiles), *fitted], folded=True))
    return report


def _units(study: Study, label: str) -> dict[str, str]:
    """The units for a label such as `clay.cohesion`. A lognormal strength's test error is that of its logarithm."""
    for name, layer in zip(study.layer_names, study.layers, strict=True):
        for strength, unit in ("cohesion", "kPa"), ("friction", "degrees"):
            if label == f"{name}.{strength}":
                is_lognormal = getattr(layer, strength).distribution == "lognormal"
                return {"strength": unit, "error": "fraction" if is_lognormal else unit}
    return {}


def _key_figures(result: SlopeResult) -> list[KeyFigure]:
    study, assessment = result.study, result.assessment
    summary, qualifier = assessment.summary, ", as it is" if study.options else ""
    shown = [KeyFigure(f"Safety factor{qualifier}", hundredths(summary["safety_factor"]), note="at mean strength")]
    if "pf" not in summary:
        return [
            *shown,
            KeyFigure("By Bishop's circles", hundredths(summary["bishop_safety_factor"])),
            KeyFigure("By the spring model", _factor(summary["spring_safety_factor"])),
        ]
    if summary["pf"]["mean"]:
        shown.append(KeyFigure.of(f"Failure probability{qualifier}", summary["pf"], show=probability))
    else:
        bound = f"< {probability(summary['pf_below'])}"
        shown.append(KeyFigure(f"Failure probability{qualifier}", bound, note="no sample failed"))
    if not (study.costs and study.options):
        return [*shown, KeyFigure("The same after a finer search", probability(summary["second_mesh"]["pf"] or 0))]
    best = assessment.options[assessment.options["option"] == summary["recommended"]].iloc[0]
    if summary["recommended"] != AS_IT_IS:
        shown.append(KeyFigure.of_row("Failure probability, as recommended", best, "pf", show=probability))
    return [*shown, KeyFigure.of_row("Cost and expected loss", best, "total", study.costs.currency)]


def _answer(result: SlopeResult) -> list[str]:
    summary = result.assessment.summary
    safety, model_factor = summary["safety_factor"], summary["model_factor"]
    factors = f"At mean strength the safety factor is {hundredths(safety)}"
    if summary["circular"]:
        factors += ", on a circular slip."
    else:
        factors += f", on a slip that is no circle; circles alone give {hundredths(summary['bishop_safety_factor'])}."
    if summary["crack_depth"]:
        factors += f" That allows for a tension crack {summary['crack_depth']:.2g} m deep."
    if model_factor != 1:
        factors += f" The model factor makes that {hundredths(model_factor * safety)}."
    if "pf" not in summary:
        return ["The slope cannot stand.", factors] if model_factor * safety < 1 else [factors]
    pf, lead = summary["pf"], "As it is, the" if result.study.options else "The"
    if not pf["mean"]:
        return [f"{lead} failure probability is below about {probability(summary['pf_below'])}.", factors]
    interval = (
        f"Allowing for what is not known of the soil, it lies between {probability(pf['q05'])} and "
        f"{probability(pf['q95'])}, with a chance of 90%."
    )
    return [
        f"{lead} failure probability is {probability(pf['mean'])}, with a sampling error of "
        f"{probability(summary['pf_mc_error'])}.",
        *([interval] if pf["q95"] > pf["q05"] else []),
        factors,
    ]


def _recommendation(options: pd.DataFrame, recommended: str, costs: Costs) -> list[str]:
    best = options[options["option"] == recommended]
    total = f"{words.estimates(best, 'total')[0]} {costs.currency}".strip()
    expected = f"The recommended option's cost and expected loss come to {total}."
    if (options["total_q95"] > options["total_q05"]).any():
        expected += f" Its chance of being best is {words.percent(best['p_best'].item())}."
    choice = "leave the slope as it is" if recommended == AS_IT_IS else recommended
    after, before = best["pf"].item(), options["pf"].iloc[0]
    if 0 < after < before:
        choice += f", which lowers the failure probability from {probability(before)} to {probability(after)}"
    return [f"Recommendation: {choice}.", expected]


def _options_table(options: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Option": options["option"],
            f"Cost, {costs.currency}".strip(", "): options["cost"].map(words.number),
            "Safety factor": options["safety_factor"].map(hundredths, na_action="ignore").fillna("–"),
            "Failure probability": words.estimates(options, "pf", probability),
            "Sampling error": options["pf_mc_error"].map(probability),
            "Cost and expected loss": words.estimates(options, "total"),
            "Chance of being best": options["p_best"].map(words.percent),
        }
    )


def _factor(value: float | None) -> str:
    return "no solution" if value is None or pd.isna(value) else hundredths(value)


def _safety_factors(result: SlopeResult) -> list[Block]:
    assessment = result.assessment
    summary, second = assessment.summary, assessment.summary["second_mesh"]
    rows = {
        f"The spring model, on {summary['elements']:,} elements": summary["spring_safety_factor"],
        "Bishop's method, on circles": summary["bishop_safety_factor"],
        "Spencer's method, on any surface": summary["spencer_safety_factor"],
    }
    for number, points in assessment.slips.query("source == 'given'").groupby("slip"):
        rows[f"Spencer's method, on your slip {number}"] = points["spencer_safety_factor"].iloc[0]
    rows["The safety factor"] = summary["safety_factor"]
    rows[f"The same, on a second mesh of {second['elements']:,} elements"] = second["safety_factor"]
    return [
        "Each method sees only some of the ways to fail, so the safety factor is the least of the spring model's and "
        "Bishop's, of Spencer's on any slip of your own, and of a search of polylines if that finds one clearly "
        "weaker. On the mesh's slips, Spencer's method is the check. It ignores the strength between slices, so "
        "on a bent slip it is often a few per cent lower.",
        pd.DataFrame({"At mean strength": list(rows), "Factor": map(_factor, rows.values())}),
    ]


def _probabilities(result: SlopeResult) -> list[Block]:
    summary, circles = result.assessment.summary, len(result.assessment.surfaces)
    by_path = ", a yielded path, or no convergence" if summary["criterion"] == "path" else ""
    rows = {
        f"Failure: a safety factor below 1{by_path}": summary["pf"]["mean"],
        "The same, after a finer search": summary["second_mesh"]["pf"] or 0,
        "A safety factor below 1, by the spring model on its fixed mesh": summary["pf_springs"],
        "A safety factor below 1, by slices on any surface": summary["pf_slices"],
        "No convergence of the spring model": summary["p_unconverged"],
        "The paper's path of yielded interfaces from the crest": summary["pf_path"],
        "A path, though the slope still stands": summary["p_path_but_stands"],
        "A safety factor below 1, without a path": summary["p_falls_without_path"],
        f"Bishop's method: any of the {circles} listed circles fails": summary["pf_bishop"],
        "Bound if those circles were fully correlated": summary["bounds"]["correlated"],
        "Bound if they were independent": summary["bounds"]["independent"],
    }
    method = "Subset simulation" if summary["method"] == "subset" else "Monte Carlo sampling"
    return [
        f"{method} analysed {words.plural(summary['samples'], 'sample')}, each with its own search for slips. The "
        f"spring model was solved in {summary['spring_samples']:,} of them, and in {summary['samples_disagreeing']:,} "
        "of those the path and the safety factor disagree. The path can form before collapse, and does not settle as "
        "the mesh is refined.",
        pd.DataFrame({"Event": list(rows), "Probability": map(probability, rows.values())}),
    ]
