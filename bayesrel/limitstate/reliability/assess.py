"""FORM and sampling together: the answer, and the reasons to doubt it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrel.analysis.display import Result
from bayesrel.errors import InputError, Problems
from bayesrel.limitstate.margins import queries
from bayesrel.limitstate.reliability import simulate
from bayesrel.limitstate.settings import Reliability
from bayesrel.probability import summaries
from bayesrel.probability.formula import Angles
from bayesrel.reliability import form
from bayesrel.reliability.form import Form
from bayesrel.reliability.margin import Function, Margin, system
from bayesrel.reliability.nataf import Space
from bayesrel.report import words
from bayesrel.runtime import compute, progress

type Margins = str | Function | Mapping[str, str | Function]
_AGREEMENT = 1.2
"""FORM disagrees with sampling if their probabilities differ by more than this factor, beyond the sampling error."""
_MOSTLY = 0.95
"""The share of a posterior's draws for which FORM must converge, to give an interval."""
LOOSE = 0.1
"""The relative error at which a sampled probability fails its check."""


@dataclass
class Assessment(Result):
    summary: dict[str, Any]
    """As in `summary.json`."""
    variables: pd.DataFrame
    """The design point and the sensitivities, by component and variable."""
    components: pd.DataFrame
    draws: pd.DataFrame
    """`beta`, `pf_form` and `pf` for each draw of the posterior, where they were found."""
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    by_year: pd.DataFrame | None = None
    ranking: pd.DataFrame | None = None
    strengthening: pd.DataFrame | None = None
    design_values: pd.DataFrame | None = None
    """Each as the CSV file of its name, if the study has one."""
    _draws: xr.Dataset = field(default_factory=xr.Dataset, repr=False)
    _design_points: np.ndarray = field(repr=False, default_factory=lambda: np.empty((0, 0)))
    _failed_points: np.ndarray = field(repr=False, default_factory=lambda: np.empty((0, 0)))


def prepare(
    g: Margins | None, kind: str | None, space: Space, angles: Angles | None = None, place: str = "g"
) -> dict[str, Margin]:
    """The components by name. Raises whatever can be known to be wrong before the work starts."""
    if not g:
        raise InputError("""'g' is missing. Add it at the top of the study, as in g = "R - S".""")
    named = dict(g) if isinstance(g, Mapping) else {"g": g}
    if len(named) > 1 and kind is None:
        raise InputError("""g has several margins. Add system = "series" or "parallel" at the top of the study.""")
    problems, margins = Problems(), {}
    for name, function in named.items():
        key = f"{place}.{name}" if isinstance(g, Mapping) else place
        with problems.gather():
            margins[name] = Margin.of(function, space, key, angles)
            queries.refuse_degrees(margins[name], key)
            _refuse_undefined(margins[name], compute.generator(0, "probe").standard_normal((200, space.size)), key)
    problems.raise_any()
    return margins


def unused(margins: dict[str, Margin], spared: Collection[str] = ()) -> list[str]:
    space, used = next(iter(margins.values())).space, {name for m in margins.values() for name in m.arguments}
    idle = [name for name in [*space.laws, *space.constants] if name not in used and name not in spared]
    return [f"g does not use {words.listed(idle)}."] if idle else []


def queried(margins: dict[str, Margin], place: str = "g", *, is_margin: bool = True) -> list[str]:
    """Doubts that the formulas say what was meant."""
    doubts = []
    for name, margin in margins.items():
        key = place if name == "g" else f"{place}.{name}"
        doubts += queries.of_angles(margin, key) + (queries.of_safety_factor(margin, key) if is_margin else [])
    return doubts


def assess(margins: dict[str, Margin], kind: str | None, settings: Reliability, seed: int) -> Assessment:
    """Of margins with one set of parameters, as when each fitted variable has its predictive distribution.

    `conclude` completes the result.
    """
    whole = system(list(margins.values()), kind)
    marginal = replace(whole.space, hierarchical=[])
    with progress.task("Finding the design points"):
        forms, rivals = zip(*(form.solve(replace(each, space=marginal)) for each in margins.values()), strict=True)
    solved = {name: solution for name, solution in zip(margins, forms, strict=True) if solution.converged}
    tables = _variables(solved, marginal), _components(solved), first_order_table(list(forms), kind)
    result = Assessment({"queries": queried(margins)}, *tables, unused(margins))
    result.warnings += result.summary["queries"]
    result._design_points = np.vstack(rivals)
    _summarise_form(result, len(forms) == 1, settings)
    if settings.method != "form":
        starts = np.pad(result._design_points, ((0, 0), (0, whole.space.size - marginal.size)))
        sampled = simulate.sample(whole, starts, settings, seed)
        result._failed_points = sampled.failures[:, : marginal.size]
        _sampled(result, sampled, whole, settings)
    return result


def conclude(result: Assessment, settings: Reliability) -> None:
    """Set FORM against sampling, and the index against its target."""
    summary = result.summary
    if settings.method == "form":
        summary["pf"] = summary["pf_form"]
    if summary["pf"] is None:
        return
    pf, target = summaries.central(summary["pf"]), settings.target_beta
    summary["beta_generalised"] = -special.ndtri(pf)
    if target is not None:
        summary |= {"meets_target": bool(summary["beta_generalised"] >= target), "p_meets_target": None}
        if isinstance(summary["pf"], dict):
            summary["p_meets_target"] = float(np.mean(result.draws["pf"] <= special.ndtr(-target)))
    if settings.method != "form" and summary["pf_form"] is not None and pf:
        first, slack = summaries.central(summary["pf_form"]), 3 * summary["pf_mc_error"]
        summary["form_agrees"] = agrees = bool((pf - slack) / _AGREEMENT <= first <= (pf + slack) * _AGREEMENT)
        if not agrees:
            result.warnings.append(
                f"FORM and sampling disagree: {words.probability(first)} against {words.probability(pf)}. The failure "
                "surface is curved, or has several regions. Trust pf, which is from sampling, and not β."
            )


def first_order_table(forms: list[Form], kind: str | None) -> pd.DataFrame:
    """`beta` and `pf_form` by set of parameters; without columns, unless FORM converged for most."""
    found = ~np.isnan([solution.beta for solution in forms]).any(0)
    table = pd.DataFrame(index=range(len(found)))
    if found.mean() < _MOSTLY:
        return table
    if len(forms) == 1:
        return table.assign(beta=forms[0].beta, pf_form=special.ndtr(-forms[0].beta))
    pf = np.full(len(found), np.nan)
    pf[found] = form.system_probability([solution.take(found) for solution in forms], kind).clip(1e-300, 1 - 1e-16)
    return table.assign(beta=-special.ndtri(pf), pf_form=pf)


def _summarise_form(result: Assessment, is_single: bool, settings: Reliability) -> None:
    draws, table = result.draws, result.variables
    result.summary |= {"pf": None, "beta": None, "pf_form": None, "method": "form", "form_agrees": None}
    result.summary |= {name: float(draws[name].iloc[0]) for name in draws}
    for name in "design_point", "alpha":
        result.summary[name] = (
            dict(zip(table["variable"], table[name], strict=True)) if is_single and len(table) else None
        )
    if "beta" not in draws:
        problem = "FORM did not converge, so there is no β. The margin may have a corner, a jump or no zero."
        if settings.method == "form":
            result.failures.append(f'{problem} Set reliability.method = "auto".')
        else:
            result.warnings.append(f"{problem} pf comes from sampling, which does not need it.")
    elif is_single and (regions := len(result._design_points)) > 1:
        result.warnings.append(f"There are at least {regions} design points. β is that of the nearest alone.")
    if settings.method == "form" and "beta" in draws:
        draws["pf"] = draws["pf_form"]
        result.warnings.append("FORM was not checked by sampling, so pf is only its first-order estimate.")


def _sampled(result: Assessment, sampled: simulate.Sampled, whole: Margin, settings: Reliability) -> None:
    pf = sampled.pf
    if sampled.undefined > 0.01 * pf:
        _refuse_undefined(
            whole, sampled.failures, "g", f"That happens in {sampled.undefined / pf:.0%} of the failures. "
        )
    if sampled.undefined:
        result.warnings.append(
            f"g cannot be computed at some points, whose probability is {words.probability(sampled.undefined)}. They "
            "were counted as failures."
        )
    result.draws["pf"] = pf
    result.summary |= {"pf": pf, "method": sampled.method, "pf_mc_error": sampled.error}
    cure = "Raise reliability.samples" + (', or set reliability.method = "auto".' if settings.method != "auto" else ".")
    if not pf:
        doubtful = len(result._design_points) or settings.method == "monte_carlo"
        problem = f"No sample failed, so pf is given as zero. It is probably below {words.probability(sampled.bound)}."
        if doubtful:
            result.failures.append(f"{problem} {cure}")
        elif result.summary["queries"]:
            result.warnings.append(problem)
        else:
            result.warnings.append(f"{problem} g fails at or below zero: if it is a safety factor, subtract 1.")
    elif sampled.error > LOOSE * pf and sampled.error > settings.precision * pf:
        result.failures.append(
            f"Sampling has not converged: pf's standard error is {sampled.error / pf:.0%} of it. {cure}"
        )
    elif sampled.missed:
        other, method = (
            ("Importance sampling", "auto") if settings.method == "subset" else ("Subset simulation", "subset")
        )
        result.failures.append(
            f"{other} found a pf of {words.probability(sampled.missed)}, so this way of sampling has missed a failure "
            f'region. Set reliability.method = "{method}".'
        )


def _refuse_undefined(margin: Margin, points: np.ndarray, key: str, how_often: str = "") -> None:
    sets = np.arange(len(points)) % margin.space.sets
    bad = np.flatnonzero(np.isnan(margin(points, sets)))[:1]
    if len(bad) or how_often:
        values = margin.space.values(points[bad], sets[bad])
        where = ", ".join(f"{name} = {x:.4g}" for name in margin.arguments[:12] for x in values.get(name, []))
        raise InputError(
            f"{key} cannot be computed at {where or 'some points'}. {how_often}It may take the root, power or "
            "logarithm of a negative number: make that variable lognormal, or guard it with max()."
        )


def _variables(forms: dict[str, Form], space: Space) -> pd.DataFrame:
    tables = []
    for name, solution in forms.items():
        values, alpha = (
            np.concatenate(list(space.values(solution.points, np.zeros(1, int)).values())),
            solution.alpha[0],
        )
        columns = {"component": name, "variable": list(space.laws), "design_point": values}
        tables.append(pd.DataFrame(columns | {"alpha": alpha + 0.0, "importance": alpha**2}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _components(forms: dict[str, Form]) -> pd.DataFrame:
    if not forms:
        return pd.DataFrame()
    beta = np.concatenate([solution.beta for solution in forms.values()])
    return pd.DataFrame({"component": list(forms), "beta": beta, "pf_form": special.ndtr(-beta)})
