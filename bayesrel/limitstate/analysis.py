"""`kind = "limitstate"`: the steps from a study to its result."""

from bayesrel.analysis.base import Analysis
from bayesrel.limitstate.answer import answer, doubts
from bayesrel.limitstate.joint.links import open_links
from bayesrel.limitstate.settings import Study
from bayesrel.limitstate.variables.fitting import Calibration
from bayesrel.report.page import Page
from bayesrel.report.results import Results
from bayesrel.report.words import listed
from bayesrel.tables.sources import Sources


class LimitStateAnalysis(Analysis[Study, Calibration, Results]):
    FIT = Calibration

    def prepare(self, fit: Calibration) -> None:
        self.links = open_links(self.study, self.sources, {}, self.open_fit, to_run=False)
        self.warnings += doubts(self.study, fit, self.links)

    def describe(self, fit: Calibration) -> list[str]:
        from bayesrel.limitstate.report.sections import describe

        return describe(self.study, fit, self.links.notes)

    def assess(self, fit: Calibration) -> Results:
        from bayesrel.limitstate.report import sections

        study = self.study
        self.links = open_links(study, self.sources, {}, self.open_fit, to_run=True)
        label = study.label or ("" if fit.has_records or study.linked else "Assumed values, no records")
        results = Results(study=study, label=label)
        sections.add(results, study, fit, answer(study, study.g, fit, self.links))
        results.notes = self.describe(fit)
        return results

    @staticmethod
    def page(result: Results) -> Page:
        return result

    @classmethod
    def resume(cls, study: Study, saved: Calibration, sources: Sources) -> tuple[Study, Calibration, list[str]]:
        study, fit, warnings = super().resume(study, saved, sources)
        if idle := [name for name in fit.study.fitted if name not in study.fitted]:
            warnings.append(f"The saved fit of {listed(idle)} is not used: the study states or omits that variable.")
        return study, fit, warnings
