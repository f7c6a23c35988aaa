"""One case of a study, which is the slope as it is or under one option: its simulation, and the warnings about it."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.errors import Minor
from bayesrel.report import words
from bayesrel.slope import simulation
from bayesrel.slope.history import BackAnalysis
from bayesrel.slope.interval import pf_by_draw, pf_by_posterior_draw
from bayesrel.slope.settings import AS_IT_IS, Study
from bayesrel.slope.simulation import SimulatedSamples, did_not_converge, fails
from bayesrel.slope.springs.model import SpringSolution
from bayesrel.slope.stability import StabilityModel

_MAX_PF_COV = 0.35
"""A warning is given if the sampling error is more than this share of pf."""
_NEGLIGIBLE_PF = 1e-4
_MAX_UNCONVERGED_SHARE = 0.2
"""The run fails if samples that did not converge make up more than this share of pf."""


@dataclass(frozen=True)
class Case:
    model: StabilityModel
    pf: float
    pf_draws: np.ndarray
    """The failure probability under each draw of the parameters."""
    samples: SimulatedSamples | None
    """It is None if nothing is random."""
    springs: dict[int, SpringSolution]
    """The spring model's solutions, by the sample's index."""
    history: BackAnalysis | None = None

    @property
    def name(self) -> str:
        return self.model.section.option.name or AS_IT_IS


def simulate_case(study: Study, model: StabilityModel, history: BackAnalysis | None) -> Case:
    """An option is judged by slices alone, unless the criterion is the yielded path."""
    space, option, settings = model.space, model.section.option.name, study.simulation
    if not space.is_random:
        outcome = model.by_every_method(replace(space.mean, model_factor=space.loads.mean_model_factor))
        pf = float(fails(outcome, settings.criterion))
        return Case(model, pf, np.array([pf]), None, {})
    samples = simulation.simulate(model, settings, study.seed, f"Sampling: {option or AS_IT_IS.lower()}", history)
    springs = simulation.solve_springs(model, samples) if not option or settings.criterion == "path" else {}
    pf_draws = (pf_by_posterior_draw if history else pf_by_draw)(model, samples, study.seed)
    return Case(model, samples.run.pf, pf_draws, samples, springs, history)


def case_warnings(case: Case, study: Study) -> tuple[list[str], list[str]]:
    """Its warnings, and its failures."""
    model, criterion, failures = case.model, study.simulation.criterion, []
    warnings: list[str] = [
        Minor(
            f"Spencer's method cannot balance mesh.slips[{index + 1}], so it only guides the mesh and the search. That "
            "is usual where a slip ends steeply in cohesive soil: flatten its ends, or state a deeper tension_crack."
        )
        for index in range(len(model.candidates.stated_polylines))
        if np.isnan(model.at_mean.on_polylines[index])
    ]
    if not study.mesh.mechanisms and len(study.layers) > 1:
        warnings.append("Only circles were sought, and a slide along a weak layer may be worse. Raise mesh.mechanisms.")
    if _slip_reaches_end(model):
        warnings.append(
            "The critical slip reaches the end of the ground line, so a worse one may lie beyond. Extend it."
        )
    if did_not_converge(model.at_mean.springs, criterion):
        failures.append("The spring model did not converge at mean strength. Check the strengths and the water.")
    if case.samples is None:
        return warnings, failures
    run = case.samples.run
    if not run.pf:
        warnings.append(
            (Minor if run.upper_bound < _NEGLIGIBLE_PF else str)(
                "No sample failed, so the chance of failure is too small to measure, and counts as zero in the costs. "
                "Raise simulation.levels to look further."
            )
        )
    elif run.cov > _MAX_PF_COV:
        warnings.append(
            f"The chance of failure is rough, as its sampling error is {run.cov:.0%} of it. Raise simulation.samples."
        )
    unconverged = [did_not_converge(outcome.springs, criterion) for outcome in case.samples.outcomes]
    if any(unconverged):
        share = case.samples.probability(unconverged) / run.pf
        (failures if share > _MAX_UNCONVERGED_SHARE else warnings).append(
            f"{words.plural(sum(unconverged), 'sample')} of {len(unconverged):,} did not converge. They count as "
            f"failures, and make up {words.percent(share)} of the chance of failure."
        )
    return warnings, failures


def _slip_reaches_end(model: StabilityModel) -> bool:
    """Whether the mean soil's critical slip ends at an end of the section, where the soil continues."""
    section, mechanism = model.cracked_space.section, model.candidates.mean_mechanism
    ends = model.critical_circle.points(np.array([0, 1]))[0][0]
    if mechanism and not model.at_mean.is_circular:
        x = mechanism.lines[mechanism.slips > 0.05, :, 0]
        ends = np.array([x.min(), x.max()])
    at_end = np.abs(ends - section.x[[0, -1]]) < 0.005 * min(np.ptp(section.x), 3 * np.ptp(ends))
    return bool(np.any(at_end & (section.strata[0] > section.strata[-1])[[0, -1]]))
