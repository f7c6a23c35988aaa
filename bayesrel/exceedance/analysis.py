"""`kind = "exceedance"`: the steps from a study to its result."""

from bayesrel.analysis.base import Analysis
from bayesrel.errors import InputError
from bayesrel.exceedance.advice.decide import size
from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.forecast.drive import check_plan
from bayesrel.exceedance.report.units import units
from bayesrel.exceedance.settings import Study
from bayesrel.report.page import Page
from bayesrel.report.results import Results


class ExceedanceAnalysis(Analysis[Study, Calibration, Results]):
    FIT = Calibration

    def prepare(self, fit: Calibration) -> None:
        if self.study.plan is None:
            raise InputError("[plan] is missing. Add it, with capacities and lengths.")
        self.plan = self.study.plan
        check_plan(fit, self.plan)

    def describe(self, fit: Calibration) -> list[str]:
        from bayesrel.exceedance.report.sections import describe

        return describe(fit)

    def assess(self, fit: Calibration) -> Results:
        from bayesrel.exceedance.report import sections

        study = self.study
        results = Results(
            study=study,
            label=study.label or ("" if fit.has_records else "Assumed values, no records"),
            units=units(study),
            notes=self.describe(fit),
        )
        sections.add(results, fit, size(fit, self.plan, study.costs, study.seed), study.costs)
        return results

    @staticmethod
    def page(result: Results) -> Page:
        return result
