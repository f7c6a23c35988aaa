"""`kind = "shaft"`: the steps from a study to its result."""

from bayesrel.analysis.base import Analysis
from bayesrel.report.page import Page
from bayesrel.report.results import Results
from bayesrel.shaft import cautions
from bayesrel.shaft.assess import assess, read
from bayesrel.shaft.fitting import Calibration
from bayesrel.shaft.report.units import units
from bayesrel.shaft.settings import Study


class ShaftAnalysis(Analysis[Study, Calibration, Results]):
    FIT = Calibration

    def prepare(self, fit: Calibration) -> None:
        self.shafts, self.members = read(self.study, self.sources)
        self.warnings += cautions.of_inputs(self.shafts, self.study)

    def describe(self, fit: Calibration) -> list[str]:
        from bayesrel.shaft.report.sections import describe

        return describe(self.study, self.shafts, self.members, fit, self.sources)

    def assess(self, fit: Calibration) -> Results:
        from bayesrel.shaft.report import sections

        study = self.study
        results = Results(study=study, label=study.label, units=units(study), notes=self.describe(fit))
        sections.add(results, study, self.shafts, assess(study, self.shafts, self.members, fit), fit)
        return results

    @staticmethod
    def page(result: Results) -> Page:
        return result
