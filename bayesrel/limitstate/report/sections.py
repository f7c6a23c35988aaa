"""The words and tables of a limit-state report."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.analysis import parameters
from bayesrel.inference.censoring.records import describe_limits
from bayesrel.inference.variables.model_factor import Factor
from bayesrel.inference.variables.records import MEANINGS, Records
from bayesrel.limitstate.reliability.assess import Assessment
from bayesrel.limitstate.report import figures, joint
from bayesrel.limitstate.settings import Study, Variable
from bayesrel.limitstate.variables.fitting import Calibration, Recorded
from bayesrel.probability.summaries import central
from bayesrel.reliability.nataf import Space
from bayesrel.report import words
from bayesrel.report.results import Block, KeyFigure, Results, Section

_METHODS = {"importance": "Importance sampling", "subset": "Subset simulation", "monte_carlo": "Monte Carlo sampling"}


def describe(study: Study, calibration: Calibration, linked: list[str]) -> list[str]:
    margins = study.g if isinstance(study.g, dict) else {"g": study.g}
    lines = [f"{name} = {text}, which fails at or below zero." for name, text in margins.items()]
    formulas = " ".join(map(str, margins.values()))
    if re.search(r"(sin|cos|tan2?|cot|sec)\s*\(", formulas):
        lines.append(f"sin, cos, tan and their inverses work in {study.angles or 'radians'}.")
    if re.search(r"\blog\s*\(", formulas):
        lines.append("log is the natural logarithm. For base ten, write log10.")
    if len(margins) > 1:
        lines.append(f"The system fails when {'any of them does' if study.system == 'series' else 'all of them do'}.")
    fitted = {records.name: records for records in calibration.by_variable}
    for name, variable in study.variables.items():
        if variable.fit:
            continue
        site = f", for the site {variable.at_site}" if variable.at_site else ", for a new site" if variable.site else ""
        stated = describe_records(fitted[name]) + site if name in fitted else str(variable)
        lines.append(f"{name}: {stated}.{_truncation(variable)}")
    lines += [f"{first} and {second} have a correlation of {value:g}." for first, second, value in study.correlations]
    return lines + linked + joint.describe(study) + calibration.notes


def _truncation(variable: Variable) -> str:
    if variable.distribution == "beta" or not np.isfinite(variable.bounds).any():
        return ""
    sides = [
        f"{side} {bound:g}"
        for side, bound in zip(("below", "above"), variable.bounds, strict=True)
        if np.isfinite(bound)
    ]
    if variable.file:
        return f" It is cut off {words.listed(sides)}."
    mean, sd = (words.number(moment[0], 4) for moment in variable.law(1).moments())
    return f" It is cut off {words.listed(sides)}, which leaves a mean of {mean} and an sd of {sd}."


def describe_records(records: Records) -> str:
    span = f"from {words.number(records.values.min())} to {words.number(records.values.max())}"
    span += describe_limits(records.sides)
    if bands := np.sum(~records.is_exact & (records.sides == 0)):
        span += f" ({bands:,} known only as a band, and shown by its middle)"
    if not isinstance(records, Factor):
        return f"{records.distribution}, fitted to {words.plural(len(records), 'test')} {span}"
    sites = f" at {words.plural(len(records.sites), 'site')}" if records.is_pooled else ""
    return f"a {records.distribution} model factor, fitted to {words.plural(len(records), 'ratio')} {span}{sites}"


def add(results: Results, study: Study, calibration: Calibration, assessment: Assessment) -> None:
    results.summary |= assessment.summary | {"parameters": {}}
    results.warnings += assessment.warnings
    results.failures += assessment.failures
    if queries := assessment.summary["queries"]:
        results.answer.append(f"Check the formula before you use these numbers. {queries[0]}")
    if study.is_joint:
        joint.add(results, study, assessment)
    else:
        _add_first_order(results, study, calibration.central_space(study), assessment)
    if assessment.design_values is not None:
        results.tables["design_values"] = assessment.design_values
        results.sections.append(Section("Characteristic and design values", _design_values(assessment.design_values)))
        add_fitted(results, "The fitted variables", calibration)


def _add_first_order(results: Results, study: Study, space: Space, assessment: Assessment) -> None:
    summary, several = assessment.summary, isinstance(study.g, dict) and len(study.g) > 1
    tables = {"design_point": assessment.variables, "components": assessment.components[: None if several else 0]}
    tables["draws"] = assessment.draws[: None if study.fitted else 0]
    results.tables |= {name: table for name, table in tables.items() if not table.empty}
    results.answer += _answer(assessment, study.reliability.target_beta)
    results.key_figures += _key_figures(assessment, study.reliability.target_beta)
    blocks: list[Block] = [
        _estimates(summary),
        f"The margin was evaluated at {summary['evaluations']:,} points in all.",
    ]
    if isinstance(summary["pf"], dict):
        chart = figures.posterior_of_beta(assessment.draws, summary["beta_generalised"], study.reliability.target_beta)
        blocks.append(results.lead_with(chart))
    if several and len(table := assessment.components):
        columns = {
            "β": table["beta"].map(words.hundredths),
            "pf by FORM": table["pf_form"].map(words.probability),
        }
        blocks.append(pd.DataFrame({"Component": table["component"]} | columns))
    results.sections.append(Section("Reliability", blocks))
    if len(assessment.variables) or (space.size > 1 and len(assessment._failed_points)):
        blocks = [
            results.lead_with(figures.anatomy(assessment, space, study.system)),
            *_design_point(assessment.variables, space, several),
        ]
        results.sections.append(Section("How it fails", blocks))


def _design_values(table: pd.DataFrame) -> list[Block]:
    headings = {
        "characteristic": "Characteristic, 5%",
        "design": "Design, 0.1%",
        "characteristic_upper": "As a load: characteristic, 95%",
        "design_upper": "As a load: design, 99.9%",
    }
    columns = {heading: [words.number(value, 4) for value in table[name]] for name, heading in headings.items()}
    return [
        "These are fractiles of each variable's predictive distribution, which allows for how few the records are. "
        "For a normal or lognormal resistance under the default priors, they are the values of EN 1990 Annex D with "
        "the coefficient of variation unknown. No conversion factor or partial factor is applied.",
        pd.DataFrame({"Variable": table["variable"]} | columns),
    ]


def add_fitted(results: Results, title: str, calibration: Recorded) -> None:
    posterior, by_variable, coverage = calibration.posterior, calibration.by_variable, calibration.left_out_coverage
    results.diagnostics.append(posterior.diagnostics)
    results.summary |= {"parameters": parameters.summarise(posterior), "left_out_coverage": coverage}
    blocks: list[Block] = [figures.records(by_variable, posterior.scalars())]
    if coverage:
        shares = words.listed([f"{share:.0%} of the records of {name}" for name, share in coverage.items()])
        blocks.append(f"With each site left out in turn, the 90% interval for a new site holds {shares}.")
    results.sections.append(
        Section(title, blocks + parameters.blocks(posterior, MEANINGS, by_median=True), folded=True)
    )


def _answer(assessment: Assessment, target: float | None) -> list[str]:
    summary = assessment.summary
    if summary["pf"] is None:
        return ["There is no result: FORM did not converge, and nothing was sampled."]
    pf, index = summary["pf"], words.hundredths(summary["beta_generalised"])
    verdict_on_target = "" if target is None else f" and {joint.against_target(summary, target)}"
    if not central(pf):
        sentences = [
            "No failure was found" + ("." if target is None else f", which {joint.against_target(summary, target)}.")
        ]
    elif isinstance(pf, dict):
        sentences = [
            f"The predictive failure probability is {words.probability(pf['mean'])}, which is an index of {index}"
            f"{verdict_on_target}.",
            _range_of_pf(pf),
        ]
    else:
        sentences = [
            f"The failure probability is {words.probability(pf)}, which is an index of {index}{verdict_on_target}."
        ]
    if target is not None and (chance := summary["p_meets_target"]) is not None:
        sentences.append(f"The chance that the true index meets the target is {words.percent(chance)}.")
    if summary["beta"] is not None:
        verdict = {True: ", and sampling bears it out", False: ", but sampling does not bear it out", None: ""}
        sentences.append(
            f"FORM gives β = {words.hundredths(central(summary['beta']))}{verdict[summary['form_agrees']]}."
        )
    if summary["alpha"] and len(summary["alpha"]) > 1:
        top = assessment.variables.nlargest(1, "importance").iloc[0]
        sentences.append(f"{top['variable']} matters most, with {words.percent(top['importance'])} of the uncertainty.")
    return sentences


def _range_of_pf(pf: dict[str, float]) -> str:
    low, high = words.probability(pf["q05"]), words.probability(pf["q95"])
    span = f"between {low} and {high} (90% interval)" if pf["q05"] > 1e-12 else f"below {high}, with a chance of 95%"
    text = f"That probability allows for what the records leave unknown. With unlimited records it would be {span}."
    if pf["mean"] > pf["q95"]:
        text += " It is higher than that because so few records cannot rule out a much wider scatter."
    return text


def _key_figures(assessment: Assessment, target: float | None) -> list[KeyFigure]:
    summary = assessment.summary
    if summary["pf"] is None:
        return []
    shown = [
        KeyFigure("Failure probability", words.probability(central(summary["pf"]))),
        joint.index_figure(summary["beta_generalised"], target),
    ]
    if summary.get("p_meets_target") is not None:
        shown.append(KeyFigure("Chance that it truly meets the target", words.percent(summary["p_meets_target"])))
    if len(assessment.variables) > 1:
        top = assessment.variables.nlargest(1, "importance").iloc[0]
        shown.append(
            KeyFigure("Matters most", top["variable"], note=f"{words.percent(top['importance'])} of the uncertainty")
        )
    if summary["method"] != "form":
        shown.append(KeyFigure("Sampling error of the probability", words.probability(summary["pf_mc_error"])))
    return shown


def _estimates(summary: dict[str, Any]) -> pd.DataFrame:
    first = ("FORM", "did not converge", "–", "–")
    if summary["beta"] is not None:
        first = (
            "FORM",
            words.probability(central(summary["pf_form"])),
            words.hundredths(central(summary["beta"])),
            "–",
        )
    rows = [first]
    if summary["method"] != "form":
        rows.append(
            (
                _METHODS[summary["method"]],
                words.probability(central(summary["pf"])),
                words.hundredths(summary["beta_generalised"]),
                words.probability(summary["pf_mc_error"]),
            )
        )
    return pd.DataFrame(rows, columns=["Method", "Failure probability", "Index", "Monte Carlo error of pf"])


def _design_point(table: pd.DataFrame, space: Space, several: bool) -> list[Block]:
    if table.empty:
        return []
    top = table.loc[table.nlargest(30, "importance").index.sort_values()]
    columns = {"Component": top["component"]} if several else {}
    columns |= {
        "Variable": top["variable"],
        "Median": [words.number(float(space.laws[name].from_normal(np.zeros(1), 0)[0])) for name in top["variable"]],
        "Design point": top["design_point"].map(words.number),
        "α": top["alpha"].map(words.hundredths),
    }
    return [pd.DataFrame(columns)]
