"""The slope as it is and under each option: safety factors, failure probabilities, and the option of least cost."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.analysis.result import Result
from bayesrel.errors import Minor, Problems
from bayesrel.probability import summaries
from bayesrel.probability.summaries import Estimate
from bayesrel.runtime import compute, progress
from bayesrel.slope import simulation
from bayesrel.slope.case import Case, case_warnings, simulate_case
from bayesrel.slope.decision import close_call_warnings, compare_options
from bayesrel.slope.equilibrium.methods import spencer_factors
from bayesrel.slope.equilibrium.slices import Slices
from bayesrel.slope.fit import SoilFit
from bayesrel.slope.history import BackAnalysis, past_events
from bayesrel.slope.section import Section, drops
from bayesrel.slope.settings import Mesh, Study
from bayesrel.slope.simulation import SimulatedSamples, did_not_converge, fails
from bayesrel.slope.springs.model import SpringSolution
from bayesrel.slope.stability import StabilityModel
from bayesrel.slope.variables.soil import Soil
from bayesrel.slope.variables.space import Loads, SampleSpace

_STRENGTH_SAMPLES = 400
_CLEARLY_SAFER = 1.1
"""An unchanged slope whose safety factor is above this is under milder conditions than those in which it failed."""


class Bounds(TypedDict):
    """Yanagawa and Hoshiya's bounds on the probability that any candidate circle fails."""

    correlated: float
    independent: float


class SecondMesh(TypedDict):
    elements: int
    safety_factor: float
    pf: float | None


class Summary(TypedDict, total=False):
    """The keys from `pf` to `p_yielding_unconverged` are present only if something is random."""

    safety_factor: float
    spring_safety_factor: float | None
    bishop_safety_factor: float
    spencer_safety_factor: float | None
    critical_seismic_coefficient: float
    circular: bool
    crack_depth: float
    model_factor: float
    face: str
    elements: int
    pf: Estimate
    pf_mc_error: float
    criterion: str
    method: str
    samples: int
    pf_equilibrium: float
    pf_slices: float
    pf_bishop: float
    bounds: Bounds
    pf_below: float
    """Present only if no sample failed."""
    spring_samples: int
    pf_path: float
    pf_springs: float
    p_path_but_stands: float
    p_falls_without_path: float
    samples_disagreeing: int
    samples_unconverged: int
    p_unconverged: float
    p_yielding_unconverged: float
    second_mesh: SecondMesh
    history_likelihood: float
    """Present only if the study has a history."""
    recommended: str
    """Present only if the study has costs."""


@dataclass(frozen=True, kw_only=True)
class Assessment(Result):
    """The safety factor and the failure probability of a slope, and the choice among its options.

    `to_xarray` gives `pf` by draw and option; and each sample's `safety_factor`, `failed` and `weight`.
    """

    summary: Summary
    """The figures of the slope as it is, as in `summary.json`."""
    surfaces: pd.DataFrame
    """The candidate circles, with Bishop's factor and failure probability, and Spencer's factor."""
    interfaces: pd.DataFrame
    """The interfaces of the mesh, with each one's probability of yield."""
    options: pd.DataFrame
    """Each option's failure probability, cost, total and chance of being best. It is empty without `costs`."""
    slips: pd.DataFrame
    """The user's polylines and those of the mechanisms, with a row for each point, and Spencer's factor and pf."""
    history: pd.DataFrame
    """Each past event's safety factor at mean strength, before and after the back-analysis."""
    strengths: pd.DataFrame
    """Each layer's strength along the critical circle, before and after it. Both are empty without `history`."""
    _draws: xr.Dataset = field(repr=False)


def sections(study: Study) -> list[Section]:
    """The section as it is, and then under each option."""
    problems, found = Problems(), [Section.of(study)]
    for option in study.options:
        with problems.gather():
            found.append(Section.of(study, option))
    problems.raise_any()
    return found


def assess(study: Study, fit: SoilFit) -> tuple[Assessment, list[Case]]:
    """Every case sees the same random numbers, which steadies the comparison. The first is the slope as it is."""
    with compute.one_blas_thread():
        all_sections, soil, loads = sections(study), Soil(fit.fields, fit.posterior), Loads(study)
        simulation.refuse_too_many_samples(soil, study)
        prior, history = SampleSpace(all_sections[0], soil, loads), None
        if events := past_events(study, prior):
            with progress.task("Learning from the slope's history"):
                history = BackAnalysis.of(events, prior.size, simulation.sample_count(study.simulation), study.seed)
                soil, loads = history.updated(prior)
        with progress.task("Searching for slips"):
            spaces = [SampleSpace(section, soil, loads) for section in all_sections]
            models = list(compute.parallel(partial(StabilityModel, study), spaces))
        cases = [simulate_case(study, model, history) for model in models]
        with progress.task("Checking on a second mesh"):
            second_mesh = _second_mesh(cases[0], study.mesh)
    surfaces = _surfaces(cases[0])
    summary, options = _summary(cases[0], surfaces, study.simulation.criterion), pd.DataFrame()
    summary["second_mesh"] = second_mesh
    warnings, failures = case_warnings(cases[0], study)
    if min(drops(study.ground).values()) > 0.25 * cases[0].model.section.height and not study.face:
        warnings.append(
            f"The ground falls both ways, and only a slide to the {summary['face']} was analysed. Analyse the "
            "other face too."
        )
    if history:
        summary["history_likelihood"] = history.probability
        warnings += _history_warnings(history, summary["model_factor"] * summary["safety_factor"])
    pf_draws = np.column_stack(np.broadcast_arrays(*(case.pf_draws for case in cases)))
    if study.costs:
        options = compare_options(cases, pf_draws, study.costs, study.seed)
        summary["recommended"] = options["option"][options["total"].idxmin()]
        warnings += close_call_warnings(options, study.costs)
    for case in cases[1:]:
        of_case, failed = case_warnings(case, study)
        is_chosen = case.name == summary["recommended"]
        warnings += [(type(text) if is_chosen else Minor)(f"{case.name}: {text}") for text in of_case]
        failures += [f"{case.name}: {text}" for text in failed]
    assessment = Assessment(
        summary=summary,
        surfaces=surfaces,
        interfaces=_interfaces(cases[0]),
        options=options,
        slips=_slips(cases[0]),
        history=_history(history, soil) if history else pd.DataFrame(),
        strengths=_strengths(history, cases[0], study.seed) if history else pd.DataFrame(),
        warnings=warnings,
        failures=failures,
        _draws=_draws(cases, pf_draws, study.simulation.criterion),
    )
    return assessment, cases


def _second_mesh(case: Case, settings: Mesh) -> SecondMesh:
    """The safety factor on a finer mesh, and pf after a longer search."""
    model, mean = case.model, case.model.cracked_space.mean
    more: dict[str, Any] = {name: (3 * getattr(settings, name) + 1) // 2 for name in ("surfaces", "nodes")}
    finer = settings.model_copy(update=more | {"elements": 2 * settings.elements})
    elements, solution = model.on_new_mesh(mean, finer, model.at_mean.slices_factor)
    return {
        "elements": elements,
        "safety_factor": replace(model.at_mean, springs=solution).safety_factor,
        "pf": case.pf + simulation.missed_probability(model, case.samples) if case.samples else None,
    }


def _summary(case: Case, surfaces: pd.DataFrame, criterion: str) -> Summary:
    model, at_mean = case.model, case.model.at_mean
    assert at_mean.springs
    spencer = np.fmin.reduce(np.append(surfaces["spencer_safety_factor"], at_mean.on_polylines))
    summary: Summary = {
        "safety_factor": at_mean.safety_factor,
        "spring_safety_factor": None if np.isnan(at_mean.springs.safety_factor) else at_mean.springs.safety_factor,
        "bishop_safety_factor": at_mean.bishop_factor,
        "spencer_safety_factor": None if np.isnan(spencer) else spencer,
        "critical_seismic_coefficient": model.critical_seismic_coefficient,
        "circular": bool(at_mean.is_circular),
        "crack_depth": model.crack.depth if model.crack else 0.0,
        "model_factor": model.space.loads.mean_model_factor,
        "face": "left" if model.section.direction > 0 else "right",
        "elements": len(model.springs.mesh.centroids),
    }
    if case.samples is None:
        return summary
    samples, run, pf = case.samples, case.samples.run, summaries.uncertain(case.pf_draws)
    pf["mean"] = run.pf
    summary |= {
        "pf": pf,
        "pf_mc_error": run.error,
        "criterion": criterion,
        "method": "subset" if run.level_probability < 1 else "monte_carlo",
        "samples": len(samples.outcomes),
        "pf_equilibrium": samples.probability([outcome.safety_factor < 1 for outcome in samples.outcomes]),
        "pf_slices": samples.probability([outcome.slices_factor < 1 for outcome in samples.outcomes]),
        "pf_bishop": samples.probability([outcome.on_circles.min() < 1 for outcome in samples.outcomes]),
        "bounds": {"correlated": surfaces["pf"].max(), "independent": 1 - np.prod(1 - surfaces["pf"])},
    }
    if not run.pf:
        summary["pf_below"] = run.upper_bound
    return summary | _spring_summary(samples, case.springs, criterion)


def _spring_summary(samples: SimulatedSamples, springs: dict[int, SpringSolution], criterion: str) -> Summary:
    """How the spring model and its yielded path compare with the safety factor by which the samples were judged."""
    solutions, probability = springs.values(), partial(samples.probability, among=springs)
    path = np.array([solution.has_path or not solution.converged for solution in solutions])
    falls = np.array([samples.outcomes[index].safety_factor < 1 for index in springs])
    unconverged = np.array([did_not_converge(solution, criterion) for solution in solutions])
    return {
        "spring_samples": len(solutions),
        "pf_path": probability(path),
        "pf_springs": probability([solution.safety_factor < 1 for solution in solutions]),
        "p_path_but_stands": probability(path & ~falls),
        "p_falls_without_path": probability(falls & ~path),
        "samples_disagreeing": int(np.sum((path != falls) & ~unconverged)),
        "samples_unconverged": int(unconverged.sum()),
        "p_unconverged": probability(unconverged),
        "p_yielding_unconverged": probability([not solution.converged for solution in solutions]),
    }


def _surfaces(case: Case) -> pd.DataFrame:
    model, circles = case.model, case.model.candidates.circles
    table = pd.DataFrame({"x": model.section.direction * circles.x, "level": circles.y, "radius": circles.radius})
    table["bishop_safety_factor"] = model.at_mean.on_circles
    if case.samples:
        table["pf"] = case.samples.probability([outcome.on_circles < 1 for outcome in case.samples.outcomes])
    table["spencer_safety_factor"] = spencer_factors(Slices.of_circles(circles).table(model.cracked_space.mean))
    return table


def _slips(case: Case) -> pd.DataFrame:
    model, direction, rows = case.model, case.model.section.direction, []
    for index, polyline in enumerate(model.candidates.polylines):
        source = "given" if index < len(model.candidates.stated_polylines) else "search"
        factor = model.at_mean.on_polylines[index]
        rows += [(index + 1, source, direction * x + 0.0, level, factor) for x, level in polyline[::direction]]
    table = pd.DataFrame(rows, columns=["slip", "source", "x", "level", "spencer_safety_factor"])
    if case.samples:
        pf = case.samples.probability([outcome.on_polylines < 1 for outcome in case.samples.outcomes])
        table["pf"] = pf[table["slip"].to_numpy(int) - 1]
    return table


def _history_warnings(history: BackAnalysis, safety_factor: float) -> list[str]:
    warnings = [
        f"The slope failed in “{past.name}”, under worse water or loads than are assessed here. If those can come "
        "again, assess it under them."
        for past in history.events
        if past.slip and not (past.event.ground or past.event.reinforcement) and safety_factor > _CLEARLY_SAFER
    ]
    if history.is_surprising:
        warnings.append(
            "The slope's history is hard to square with the strengths that were stated or tested, so one of the two "
            "may be wrong. Check the water and the loads in [history], and look for a weak layer."
        )
    return warnings


def _history(history: BackAnalysis, updated: Soil) -> pd.DataFrame:
    rows = [
        (past.name, past.event.outcome, past.safety_factor(past.space.soil), past.safety_factor(updated))
        for past in history.events
    ]
    return pd.DataFrame(rows, columns=["event", "outcome", "safety_factor_before", "safety_factor_after"])


def _strengths(history: BackAnalysis, case: Case, seed: int) -> pd.DataFrame:
    """The average of each random strength along that part of the critical circle which is in its layer."""
    space, rows = case.model.space, dict[tuple[str, str], dict[str, Any]]()
    bases = space.soil.locate(space.section, *case.model.critical_circle.points((np.arange(100) + 0.5) / 100))
    before = compute.generator(seed, "strengths").standard_normal((_STRENGTH_SAMPLES, space.size))
    after = history.particles[summaries.evenly(len(history.particles), _STRENGTH_SAMPLES), -space.size :]
    for when, points in ("before", before), ("after", after):
        along = np.array([replace(sample, model_factor=1).strengths(bases) for sample in space.samples(points)])
        by_strength = {"cohesion": along[:, 0], "friction": np.degrees(np.arctan(along[:, 1]))}
        for layer, indices in zip(space.soil.fields, bases.by_layer, strict=True):
            for strength in layer.random_strengths if np.any(indices < 100) else ():
                draws = by_strength[strength][:, indices[indices < 100]].mean(1)
                row = rows.setdefault((layer.name, strength), {"layer": layer.name, "strength": strength})
                row |= {name: value.item() for name, value in summaries.columns(when, draws[:, None]).items()}
    return pd.DataFrame(rows.values())


def _interfaces(case: Case) -> pd.DataFrame:
    model, direction = case.model, case.model.section.direction
    assert model.at_mean.springs
    ends = np.array([outline[[0, -1]].ravel() for outline in model.springs.mesh.outlines])
    table = pd.DataFrame(ends * [direction, 1, direction, 1], columns=["x1", "level1", "x2", "level2"])
    table["yielded_at_mean"] = model.at_mean.springs.yielded
    if case.samples:
        yielded = [solution.yielded for solution in case.springs.values()]
        table["p_yield"] = case.samples.probability(yielded, among=case.springs)
    return table


def _draws(cases: list[Case], pf_draws: np.ndarray, criterion: str) -> xr.Dataset:
    coordinates = {"draw": range(len(pf_draws)), "option": [case.name for case in cases]}
    draws = xr.Dataset({"pf": (("draw", "option"), pf_draws)}, coordinates)
    if (samples := cases[0].samples) is None:
        return draws
    return draws.assign(
        safety_factor=("sample", [outcome.safety_factor for outcome in samples.outcomes]),
        failed=("sample", [bool(fails(outcome, criterion)) for outcome in samples.outcomes]),
        weight=("sample", samples.run.weights),
    )
