"""The words and tables of a slope report."""

from functools import partial
from typing import Any

import pandas as pd

from bayesrel.analysis import parameters
from bayesrel.inference.censoring.records import describe_limits
from bayesrel.report import words
from bayesrel.report.results import Block, KeyFigure, Results, Section
from bayesrel.report.words import hundredths, probability
from bayesrel.slope.ground import section
from bayesrel.slope.ground.loads import Loads
from bayesrel.slope.quantities import Uncertain
from bayesrel.slope.reliability.assess import Assessment, Case
from bayesrel.slope.report import figures
from bayesrel.slope.search import circles
from bayesrel.slope.settings import AS_IT_IS, PROPERTIES, Costs, Study
from bayesrel.slope.soil.field import MEANINGS
from bayesrel.slope.soil.fitting import Calibration


def describe(study: Study, calibration: Calibration) -> list[str]:
    ground = section.Section.of(study)
    lines = [
        f"The slope is {ground.height:g} m high and slides to the {'left' if ground.way > 0 else 'right'}. Its crest "
        f"begins at x = {ground.way * ground.crest + 0.0:g}. Slips are sought from "
        f"{study.mesh.least_depth or circles.least_depth(ground):.2g} m deep."
    ]
    for field in calibration.fields:
        parts = []
        for name in PROPERTIES:
            given, (values, sides) = getattr(field.layer, name), field.tests_of(name)
            numbers = ", ".join(
                f"{key} {value:g}" for key in ("mean", "sd", "cov", "trend") if (value := getattr(given, key))
            )
            tests = []
            if len(values):
                span = f"from {values.min():g} to {values.max():g}{describe_limits(sides)}"
                tests.append(f"{words.plural(len(values), 'test')} {span}")
            parts.append(
                f"{name} "
                + (
                    ", ".join(filter(None, [given.distribution, numbers, *tests]))
                    if given.random
                    else numbers.removeprefix("mean ") or "0"
                )
            )
        uniform = field.random and f"length_x[{field.name}]" not in calibration.posterior.parameters
        remark = (
            " It has no strength, so it is taken as a load." * field.layer.strengthless
            + " It varies as one, with no correlation lengths." * bool(uniform)
        )
        lines.append(
            f"{field.name}, from level {field.box[1, 1]:g} to {field.box[1, 0]:g}: {'; '.join(parts)}.{remark}"
        )
    lines += _loads(study, ground)
    if study.options:
        lines.append(f"Options: {words.listed([option.name for option in study.options])}.")
    return lines + calibration.notes


def _loads(study: Study, ground: section.Section) -> list[str]:
    loads, lines = Loads(study), []
    for name, layer in zip(study.layer_names, study.layers, strict=True):
        if layer.pore_pressure_ratio and not isinstance(layer.pore_pressure_ratio, Uncertain):
            lines.append(f"The pore-pressure ratio of {name} is {layer.pore_pressure_ratio:g}.")
    if study.tension_crack is True and any(own.cohesion.random or own.cohesion.mean for own in study.layers):
        lines.append("The soil carries no tension: a slip may end in a crack of any depth, dry above the water table.")
    if study.tension_crack is False:
        lines.append("As stated, the soil does not crack, and so holds in tension.")
    if crack := study.stated_crack:
        water = f"{crack.water:.0%} full of water" if crack.water else "dry above the water table"
        lines.append(f"The ground behind the crest is cracked to {crack.depth:g} m, and the cracks are {water}.")
    uncertain = [
        f"{variable.name} ({variable.law.distribution}, mean {variable.law.mean:.3g}, sd {variable.law.sd:.3g})"
        for variable in loads.variables
    ]
    if rise := loads.water(ground):
        uncertain.append(f"the water table's level ({rise.distribution}, sd {rise.sd:g} m)")
    if uncertain:
        lines.append(f"Uncertain, as stated and each independent of the rest: {words.listed(uncertain)}.")
    return lines


def add(results: Results, study: Study, cases: list[Case], calibration: Calibration) -> None:
    case, posterior = cases[0], calibration.posterior
    assessment, summary = case.assessment, case.assessment.summary
    results.summary |= summary | {"parameters": parameters.summarise(posterior)}
    results.warnings += assessment.warnings
    results.failures += assessment.failures
    results.tables |= {
        name: table for name, table in vars(assessment).items() if isinstance(table, pd.DataFrame) and len(table)
    }
    if study.costs and study.options:
        results.answer += _advice(assessment.options, summary, study.costs)
        results.picture = figures.costs(assessment.options, summary["recommended"], study.costs.currency)
        results.sections.append(Section("Options", [_options(assessment.options, study.costs), figures.options(cases)]))
    results.answer += _answer(summary, bool(study.options))
    yielding = [] if case.simulated else [figures.at_mean_strength(case)]
    results.key_figures += _key_figures(assessment, study)
    drawing = results.lead_with(figures.section_and_mesh(case))
    results.sections.append(Section("The section", [drawing, *_factors(assessment), *yielding]))
    if case.simulated:
        pictures = [figures.samples(case, case.examples)] if case.examples and case.slope.soil.size else []
        table = _probabilities(summary, len(assessment.surfaces))
        results.sections += [
            Section("How it fails", [*pictures, figures.yield_map(case)]),
            Section("The probability, by each method", table, folded=True),
        ]
    if calibration.has_records:
        results.diagnostics.append(posterior.diagnostics)
        results.sections.append(
            Section(
                "The soil",
                [
                    figures.profiles(case.slope.soil),
                    *parameters.blocks(
                        posterior, MEANINGS, partial(_units, calibration), uncharted=("test_sd", "trend")
                    ),
                ],
                folded=True,
            )
        )


def _units(calibration: Calibration, label: str) -> dict[str, str]:
    """Of a label such as `clay.cohesion`. A lognormal strength's test error is that of its logarithm."""
    for field in calibration.fields:
        for name, unit in ("cohesion", "kPa"), ("friction", "degrees"):
            if label == f"{field.name}.{name}":
                is_lognormal = getattr(field.layer, name).distribution == "lognormal"
                return {"strength": unit, "error": "fraction" if is_lognormal else unit}
    return {}


def _key_figures(assessment: Assessment, study: Study) -> list[KeyFigure]:
    summary, as_it_is = assessment.summary, ", as it is" if study.options else ""
    shown = [KeyFigure(f"Safety factor{as_it_is}", hundredths(summary["safety_factor"]), note="at mean strength")]
    if "pf" not in summary:
        return [
            *shown,
            KeyFigure("By Bishop's circles", hundredths(summary["bishop_safety_factor"])),
            KeyFigure("By the spring model", hundredths(summary["spring_safety_factor"])),
        ]
    if summary["pf"]["mean"]:
        shown.append(KeyFigure.of(f"Failure probability{as_it_is}", summary["pf"], show=probability))
    else:
        shown.append(
            KeyFigure(
                f"Failure probability{as_it_is}", f"< {probability(summary['pf_below'])}", note="no sample failed"
            )
        )
    if not (study.costs and study.options):
        return [*shown, KeyFigure("The same after a finer search", probability(summary["second_mesh"]["pf"]))]
    best = assessment.options[assessment.options["option"] == summary["recommended"]].iloc[0]
    if summary["recommended"] != AS_IT_IS:
        shown.append(KeyFigure.of_row("Failure probability, as recommended", best, "pf", show=probability))
    return [*shown, KeyFigure.of_row("Cost and expected loss", best, "total", study.costs.currency)]


def _answer(summary: dict[str, Any], compared: bool) -> list[str]:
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
    pf, lead = summary["pf"], "As it is, the" if compared else "The"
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


def _advice(options: pd.DataFrame, summary: dict[str, Any], costs: Costs) -> list[str]:
    best = options[options["option"] == summary["recommended"]]
    total = f"{words.estimates(best, 'total')[0]} {costs.currency}".strip()
    sure = f" Its chance of being best is {words.percent(best['p_best'].item())}." * bool(
        (options["total_q95"] > options["total_q05"]).any()
    )
    choice = "leave the slope as it is" if summary["recommended"] == AS_IT_IS else summary["recommended"]
    after, before = best["pf"].item(), options["pf"].iloc[0]
    if 0 < after < before:
        choice += f", which lowers the failure probability from {probability(before)} to {probability(after)}"
    return [f"Recommendation: {choice}.", f"The recommended option's cost and expected loss come to {total}.{sure}"]


def _options(options: pd.DataFrame, costs: Costs) -> pd.DataFrame:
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


def _factors(assessment: Assessment) -> list[Block]:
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
    values = ["no solution" if pd.isna(factor) else hundredths(factor) for factor in rows.values()]
    return [
        "Each method sees only some of the ways to fail, so the safety factor is the least of the spring model's and "
        "Bishop's, of Spencer's on any slip of your own, and of a search of polylines if that finds one clearly "
        "weaker. On the mesh's slips, Spencer's method is the check. It ignores the strength between slices, so "
        "on a bent slip it is often a few per cent lower.",
        pd.DataFrame({"At mean strength": list(rows), "Factor": values}),
    ]


def _probabilities(summary: dict[str, Any], circles: int) -> list[Block]:
    by_path = ", a yielded path, or no convergence" if summary["criterion"] == "path" else ""
    rows = {
        f"Failure: a safety factor below 1{by_path}": summary["pf"]["mean"],
        "The same, after a finer search": summary["second_mesh"]["pf"],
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
