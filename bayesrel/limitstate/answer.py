"""A study's question, by whichever method it needs."""

from dataclasses import replace

import pandas as pd
import xarray as xr
from scipy import special

from bayesrel.limitstate.joint import assess as joint
from bayesrel.limitstate.joint.links import Links
from bayesrel.limitstate.joint.question import Asked
from bayesrel.limitstate.reliability import assess as first_order
from bayesrel.limitstate.reliability import intervals
from bayesrel.limitstate.reliability.assess import Assessment, Margins
from bayesrel.limitstate.settings import Study
from bayesrel.limitstate.variables.fitting import Calibration
from bayesrel.reliability import evaluations
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.nataf import Space

FRACTILES = {"characteristic": 0.05, "design": 0.001, "characteristic_upper": 0.95, "design_upper": 0.999}
"""The first two are those of Tables D1 and D2 in EN 1990 Annex D, for a resistance. The others suit a load."""


def doubts(study: Study, calibration: Calibration, links: Links) -> list[str]:
    """Tries the formulas before anything is fitted. Raises what is wrong with them, and returns what is doubtful."""
    central = calibration.central_space(study)
    if study.is_joint:
        return joint.doubts(Asked(study, study.g, central, central, links), links)
    margins = first_order.prepare(study.g, study.system, central, study.angles)
    return first_order.unused(margins) + first_order.queried(margins)


def answer(study: Study, g: Margins | None, calibration: Calibration, links: Links) -> Assessment:
    central = calibration.central_space(study)
    predictive = calibration.predictive_space(study, central)
    with evaluations.counting() as count:
        if study.is_joint:
            assessment = joint.assess(Asked(study, g, central, predictive, links), links)
        else:
            margins = first_order.prepare(g, study.system, central, study.angles)
            assessment = _at_one_time(study, margins, predictive, calibration)
    assessment.summary["evaluations"] = count.points
    assessment.warnings += calibration.misfits(study)
    if study.fitted:
        assessment.design_values = table = _design_values(study, predictive)
        assessment.summary["design_values"] = table.set_index("variable").to_dict("index")
    return assessment


def _at_one_time(study: Study, margins: dict[str, Margin], predictive: Space, calibration: Calibration) -> Assessment:
    def within(space: Space) -> dict[str, Margin]:
        return {name: replace(margin, space=space) for name, margin in margins.items()}

    assessment = first_order.assess(within(predictive), study.system, study.reliability, study.seed)
    if study.fitted:
        by_draw = calibration.space_by_draw(study, predictive)
        intervals.add_intervals(assessment, within(by_draw), study.system, study.reliability, study.seed)
        if calibration.posterior.diagnostics.method == "given":
            intervals.add_error_of_draws(assessment, calibration.posterior.effective_size)
    first_order.conclude(assessment, study.reliability)
    assessment._draws = xr.Dataset.from_dataframe(assessment.draws.rename_axis("draw"))
    return assessment


def _design_values(study: Study, predictive: Space) -> pd.DataFrame:
    scores = special.ndtri(list(FRACTILES.values()))
    rows = [[name, *predictive.laws[name].from_normal(scores)] for name in study.fitted]
    return pd.DataFrame(rows, columns=["variable", *FRACTILES])
