"""The slope as it is, and under each option: safety factors, probabilities and costs."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.analysis.display import Result
from bayesrel.decision.options import chance_of_best
from bayesrel.errors import Problems
from bayesrel.probability import summaries
from bayesrel.report import words
from bayesrel.runtime import compute, progress
from bayesrel.slope.equilibrium import spencer
from bayesrel.slope.equilibrium.bishop import SLICES
from bayesrel.slope.equilibrium.slices import Slices
from bayesrel.slope.ground.lines import drops
from bayesrel.slope.ground.loads import Loads
from bayesrel.slope.ground.section import Section
from bayesrel.slope.reliability import checks
from bayesrel.slope.reliability.checks import BySprings, Example
from bayesrel.slope.reliability.interval import by_draw
from bayesrel.slope.reliability.simulate import Simulated, fails, simulate, unconverged
from bayesrel.slope.reliability.slope import Slope
from bayesrel.slope.settings import AS_IT_IS, Costs, Simulation, Study
from bayesrel.slope.soil.fitting import Calibration
from bayesrel.slope.soil.sample import Space
from bayesrel.slope.soil.strength import Soil

_LOOSE, _UNSETTLED = 0.35, 0.2
"""Warn beyond this relative error; fail if this share of pf did not converge."""


@dataclass
class Assessment(Result):
    summary: dict[str, Any]
    """As in `summary.json`."""
    surfaces: pd.DataFrame
    """The candidate circles, with Bishop's factor and failure probability, and Spencer's factor."""
    interfaces: pd.DataFrame
    """The mesh, with each interface's probability of yield."""
    options: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    slips: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The user's polylines and those of the mechanisms, a row to a point, with Spencer's factor and probability."""
    _draws: xr.Dataset = field(default_factory=xr.Dataset, repr=False)


@dataclass(frozen=True)
class Case:
    """One section, analysed."""

    slope: Slope
    assessment: Assessment
    simulated: Simulated | None
    examples: list[Example]
    pf: np.ndarray
    """By draw."""


def sections(study: Study) -> list[Section]:
    """As it is, and then under each option."""
    problems, every = Problems(), [Section.of(study)]
    for option in study.options:
        with problems.gather():
            every.append(Section.of(study, option))
    problems.raise_any()
    return every


def assess(study: Study, calibration: Calibration) -> list[Case]:
    """The first case's assessment is that of the whole study. All see the same soils, which steadies the comparison."""
    with compute.one_blas_thread():
        soil, loads = Soil(calibration.fields, calibration.posterior), Loads(study)
        cases = [_case(study, Space(section, soil, loads)) for section in sections(study)]
    result = cases[0].assessment
    if min(drops(study.ground).values()) > 0.25 * cases[0].slope.section.height and not study.face:
        result.warnings.append(
            f"The ground falls both ways. Only the slip to the {result.summary['face']} was analysed; `face` chooses "
            "the other."
        )
    for case in cases[1:]:
        own, name = case.assessment, case.slope.section.option.name
        result.warnings += [f"{name}: {text}" for text in own.warnings]
        result.failures += [f"{name}: {text}" for text in own.failures]
    result._draws = _draws(cases, study.simulation)
    if study.costs:
        _compare(result, cases, study.costs)
    return cases


def _draws(cases: list[Case], settings: Simulation) -> xr.Dataset:
    """Each option's pf by draw; and the samples of the slope as it is, with the probability that each stands for."""
    pf = np.column_stack(np.broadcast_arrays(*(case.pf for case in cases)))
    options = [case.slope.section.option.name or AS_IT_IS for case in cases]
    draws = xr.Dataset({"pf": (("draw", "option"), pf)}, {"draw": range(len(pf)), "option": options})
    if (simulated := cases[0].simulated) is None:
        return draws
    return draws.assign(
        safety_factor=("sample", [outcome.safety for outcome in simulated.outcomes]),
        failed=("sample", [bool(fails(outcome, settings)) for outcome in simulated.outcomes]),
        weight=("sample", simulated.run.weights),
    )


def _case(study: Study, space: Space) -> Case:
    """An option is judged by slices alone. The springs in samples, and the second mesh, are for the slope as it is."""
    with progress.task("Searching for slips"):
        slope = Slope(study, space)
    result, option, settings = _at_mean(slope), space.section.option.name, study.simulation
    result.warnings += checks.warnings(slope, study)
    if unconverged(slope.at_mean, settings):
        result.failures.append("The spring model did not converge at mean strength. Check the strengths and the water.")
    simulated, examples = None, []
    if space.random:
        simulated = simulate(slope, settings, study.seed, f"Sampling: {option or AS_IT_IS.lower()}")
        pf = by_draw(slope, simulated, study.seed)
        _probabilities(result, simulated, pf, settings)
    else:
        factored = slope.analyse(replace(space.mean, model_factor=space.loads.mean_model_factor))
        pf = np.array([float(fails(factored, settings))])
    if simulated and (not option or settings.criterion == "path"):
        springs = checks.by_springs(slope, simulated)
        _by_springs(result, simulated, springs, settings)
        examples = checks.examples(slope, simulated, springs)
    if not option:
        with progress.task("Checking on a second mesh"):
            result.summary["second_mesh"] = asdict(checks.second_mesh(slope, study, simulated))
    return Case(slope, result, simulated, examples, pf)


def _at_mean(slope: Slope) -> Assessment:
    meshed, outcome, way = slope.meshed, slope.at_mean, slope.section.way
    circles, springs, listed = meshed.circles, outcome.springs, outcome.listed
    assert springs and listed
    on_circles = spencer.safety_factors(meshed.space.mean, Slices.of_circles(circles, SLICES))
    by_spencer = np.fmin.reduce(np.append(on_circles, listed.spencer))
    summary = {
        "safety_factor": outcome.safety,
        "spring_safety_factor": None if np.isnan(springs.safety) else springs.safety,
        "bishop_safety_factor": outcome.bishop,
        "spencer_safety_factor": None if np.isnan(by_spencer) else by_spencer,
        "circular": bool(outcome.circular),
        "crack_depth": slope.crack.depth if slope.crack else 0.0,
        "model_factor": slope.space.loads.mean_model_factor,
        "face": "left" if way > 0 else "right",
        "elements": len(meshed.mesh.centroids),
    }
    surfaces = pd.DataFrame({"x": way * circles.x, "level": circles.y, "radius": circles.radius})
    surfaces = surfaces.assign(bishop_safety_factor=listed.bishop, spencer_safety_factor=on_circles)
    ends = np.array([outline[[0, -1]].ravel() for outline in meshed.mesh.outlines]) * [way, 1, way, 1]
    interfaces = pd.DataFrame(ends, columns=["x1", "level1", "x2", "level2"]).assign(yielded_at_mean=springs.yielded)
    own = len(meshed.candidates.own)
    rows = [
        (number, "given" if number <= own else "search", way * x + 0.0, level, factor)
        for number, (slip, factor) in enumerate(zip(meshed.candidates.slips, listed.spencer, strict=True), 1)
        for x, level in slip[::way]
    ]
    slips = pd.DataFrame(rows, columns=["slip", "source", "x", "level", "spencer_safety_factor"])
    warnings = [
        f"Spencer's method cannot balance mesh.slips[{place + 1}], so it only guides the mesh and the search. That is "
        "usual where a slip ends steeply in cohesive soil: flatten its ends, or state a deeper tension_crack."
        for place in np.flatnonzero(np.isnan(listed.spencer[:own]))
    ]
    return Assessment(summary, surfaces, interfaces, warnings=warnings, slips=slips)


def _by_springs(result: Assessment, simulated: Simulated, springs: BySprings, settings: Simulation) -> None:
    states = springs.states
    outcomes = [replace(simulated.outcomes[n], springs=own) for n, own in zip(springs.numbers, states, strict=True)]
    path = np.array([state.path or not state.converged for state in states])
    falls = np.array([simulated.outcomes[number].safety < 1 for number in springs.numbers])
    lost = np.array([unconverged(outcome, settings) for outcome in outcomes])
    result.interfaces["p_yield"] = springs.chance([state.yielded for state in states])
    result.summary |= {
        "spring_samples": len(states),
        "pf_path": springs.chance(path),
        "pf_springs": springs.chance([state.safety < 1 for state in states]),
        "p_path_but_stands": springs.chance(path & ~falls),
        "p_falls_without_path": springs.chance(falls & ~path),
        "samples_disagreeing": int(np.sum((path != falls) & ~lost)),
        "samples_unconverged": int(lost.sum()),
        "p_unconverged": springs.chance(lost),
        "p_yielding_unconverged": springs.chance([not state.converged for state in states]),
    }
    if settings.criterion == "path" and lost.any():
        share = springs.chance(lost) / simulated.run.pf
        (result.failures if share > _UNSETTLED else result.warnings).append(
            f"{words.plural(lost.sum(), 'sample')} of {len(states):,} did not converge. They count as failures, and "
            f"make up {words.percent(share)} of pf."
        )


def _probabilities(result: Assessment, simulated: Simulated, pf: np.ndarray, settings: Simulation) -> None:
    run, outcomes = simulated.run, simulated.outcomes
    tried = [(weight, own.listed) for weight, own in zip(run.weights, outcomes, strict=True) if own.listed]
    each = sum((weight * (own.bishop < 1) for weight, own in tried), np.zeros(len(result.surfaces))).clip(max=1)
    on_slips = sum((weight * (own.spencer < 1) for weight, own in tried), np.zeros(result.slips["slip"].nunique()))
    result.surfaces.insert(4, "pf", each)
    result.slips["pf"] = on_slips.clip(max=1)[result.slips["slip"].to_numpy(int) - 1]
    result.summary |= {
        "pf": summaries.uncertain(pf) | {"mean": run.pf},
        "pf_mc_error": run.error,
        "criterion": settings.criterion,
        "method": "subset" if run.reached < 1 else "monte_carlo",
        "samples": len(outcomes),
        "pf_equilibrium": simulated.chance([outcome.safety < 1 for outcome in outcomes]),
        "pf_slices": simulated.chance([outcome.by_slices < 1 for outcome in outcomes]),
        "pf_bishop": min(sum(weight for weight, own in tried if own.bishop.min() < 1), 1.0),
        "bounds": {"correlated": each.max(), "independent": 1 - np.prod(1 - each)},
    }
    if not run.pf:
        result.summary["pf_below"] = bound = 3 * run.weights[run.weights > 0].min()
        result.warnings.append(
            f"No sample failed, so pf is given as zero. It is probably below {words.probability(bound)}; raise "
            "simulation.levels to look further."
        )
    elif run.error > _LOOSE * run.pf:
        result.warnings.append(f"The sampling error of pf is {run.error / run.pf:.0%} of it. Raise simulation.samples.")


def _compare(result: Assessment, cases: list[Case], costs: Costs) -> None:
    pf = np.column_stack(np.broadcast_arrays(*(case.pf for case in cases)))
    price = np.array([case.slope.section.option.cost for case in cases])
    total, answers = price + costs.failure_cost * pf, pd.DataFrame([case.assessment.summary for case in cases])
    predictive = np.array([case.simulated.run.pf if case.simulated else case.pf.item() for case in cases])
    errors = answers.get("pf_mc_error", pd.Series(0.0, answers.index))
    result.options = table = pd.DataFrame(
        {"option": [case.slope.section.option.name or AS_IT_IS for case in cases], "cost": price}
        | answers[["safety_factor", "bishop_safety_factor"]].to_dict("series")
        | summaries.columns("pf", pf)
        | {"pf": predictive, "pf_mc_error": errors}
        | summaries.columns("total", total)
        | {"total": price + costs.failure_cost * predictive, "p_best": chance_of_best(total[:, None])}
    )
    best, *others = np.argsort(table["total"].to_numpy(), kind="stable")
    result.summary["recommended"] = table["option"][best]
    if others and table["total"][others[0]] - table["total"][best] < 2 * costs.failure_cost * np.hypot(
        errors[best], errors[others[0]]
    ):
        result.warnings.append(
            f"'{table['option'][best]}' and '{table['option'][others[0]]}' are closer in cost than the sampling error "
            "can tell. Raise simulation.samples."
        )
