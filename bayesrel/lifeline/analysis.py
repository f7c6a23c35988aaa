"""`kind = "lifeline"`: the steps from a study to its result."""

import numpy as np

from bayesrel.analysis.base import Analysis
from bayesrel.errors import InputError
from bayesrel.lifeline.assessment import assess
from bayesrel.lifeline.damage.fitting import Calibration
from bayesrel.lifeline.report import inputs
from bayesrel.lifeline.report.units import units
from bayesrel.lifeline.settings import Study
from bayesrel.lifeline.system import read_system
from bayesrel.report.page import Page
from bayesrel.report.results import Results


class LifelineAnalysis(Analysis[Study, Calibration, Results]):
    FIT = Calibration

    def prepare(self, fit: Calibration) -> None:
        study = self.study
        if not study.network and (study.investment or study.hydraulics or not fit.has_records):
            raise InputError("[network] is missing. Add it; only a study that just fits records can do without.")
        self.system = read_system(study, fit.vocabulary(), self.sources) if study.network else None
        self.warnings += self.system.warnings if self.system else []

    def describe(self, fit: Calibration) -> list[str]:
        return inputs.describe(fit, self.system, self.sources)

    def assess(self, fit: Calibration) -> Results:
        from bayesrel.lifeline.report import advice, evidence, network, outages, supply

        study, system = self.study, self.system
        results = Results(study=study, label=study.label, units=units(study), notes=self.describe(fit))
        if system is not None:
            if study.ground and study.ground.metres_per_unit is None and system.plane and system.graph.crs is None:
                scale = {"metres_per_unit": float(system.plane.metres(np.ones(2)).prod() ** 0.5)}
                results.study = study.model_copy(update={"ground": study.ground.model_copy(update=scale)})
            assessment = assess(study, system, fit)
            if study.investment:
                advice.add(results, assessment, system, study.investment)
            if study.hydraulics:
                supply.add(results, assessment, system, study.hydraulics)
            outages.add(results, assessment, system)
            network.add(results, assessment, system)
            results.failures += assessment.failures
        evidence.add(results, fit, study.seed)
        return results

    @staticmethod
    def page(result: Results) -> Page:
        return result
