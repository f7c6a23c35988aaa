"""`kind = "slope"`: the steps from a study to its result."""

from bayesrel.analysis.base import Analysis
from bayesrel.report.page import Page
from bayesrel.report.results import Results
from bayesrel.slope.reliability import assess
from bayesrel.slope.reliability.simulate import refuse_too_large
from bayesrel.slope.report.units import units
from bayesrel.slope.search import given
from bayesrel.slope.settings import Study
from bayesrel.slope.soil.fitting import Calibration
from bayesrel.slope.soil.strength import Soil


class SlopeAnalysis(Analysis[Study, Calibration, Results]):
    FIT = Calibration

    def prepare(self, fit: Calibration) -> None:
        refuse_too_large(Soil(fit.fields, fit.posterior), self.study.simulation)
        given.check(assess.sections(self.study)[0], self.study.mesh)

    def describe(self, fit: Calibration) -> list[str]:
        from bayesrel.slope.report.sections import describe

        return describe(self.study, fit)

    def assess(self, fit: Calibration) -> Results:
        from bayesrel.slope.report import sections

        study = self.study
        results = Results(
            study=study,
            label=study.label or ("" if fit.has_records else "Assumed values, no records"),
            units=units(study),
            notes=self.describe(fit),
        )
        sections.add(results, study, assess.assess(study, fit), fit)
        return results

    @staticmethod
    def page(result: Results) -> Page:
        return result
