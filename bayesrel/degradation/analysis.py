"""`kind = "degradation"`: the steps from a study to its result."""

from dataclasses import replace
from pathlib import Path

from bayesrel.analysis.base import Analysis
from bayesrel.degradation.fitting import validation
from bayesrel.degradation.fitting.fit import Calibration
from bayesrel.degradation.fitting.repairs import EFFECT_DRAWS, repair_effects
from bayesrel.degradation.fitting.updating.update import updated
from bayesrel.degradation.forecast.moved import moved
from bayesrel.degradation.forecast.prediction import forecast
from bayesrel.degradation.forecast.request import Request, make_request, refuse_unreachable
from bayesrel.degradation.maintenance.advice import advise
from bayesrel.degradation.maintenance.terms import Terms, make_terms
from bayesrel.degradation.model.specify import specify
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.report import records
from bayesrel.degradation.report.units import units
from bayesrel.degradation.settings import Study
from bayesrel.errors import InputError, Problems
from bayesrel.report.page import Page
from bayesrel.report.results import Results
from bayesrel.tables.sources import Sources


class DegradationAnalysis(Analysis[Study, Calibration, Results]):
    FIT = Calibration

    def prepare(self, fit: Calibration) -> None:
        # Until an update has joined them to the fit's, the study's records may be only the latest inspections.
        self.awaits_update = self.study.update and self.is_check
        if not self.awaits_update:
            self.model, self.request, self.terms = _prepare(self.study, fit, self.sources.folder)
            self.warnings += self.request.warnings

    def describe(self, fit: Calibration) -> list[str]:
        study, fleet = self.study, fit.fleet
        if self.awaits_update:
            update = (
                "Update: `run --fit` will add these records to the fit's, and check the rest of the study against both."
            )
            return [*records.describe(fleet), update]
        request = self.request
        start, end = map(fleet.measure.when, (request.start, request.end))
        asked = "on a regular grid" if request.targets is None else f"at {len(request.targets):,} targets"
        span = f"over {end} {fleet.measure.time_unit}s" if fleet.measure.own_present else f"from {start} to {end}"
        lines = [
            *records.describe(fleet),
            *records.describe_register(request),
            self.model,
            f"Forecast: the {study.forecast.of} {asked}, with risk {span}.",
        ]
        if self.terms:
            from bayesrel.degradation.report import advice

            lines += advice.describe(self.terms, fleet.measure)
        return lines

    def assess(self, fit: Calibration) -> Results:
        from bayesrel.degradation.report import advice, assets, evidence, inspectors, news, outlook, repairs

        study, request, terms, mixture, fleet = self.study, self.request, self.terms, fit.mixture, fit.fleet
        results = Results(study=study, units=units(study, fleet.measure))
        if terms:
            advice.add(results, advise(mixture, request, terms, study.seed), terms, fleet.measure)
        prediction = forecast(mixture, request, study.seed)
        outlook.add(results, mixture, request, prediction)
        assets.add(results, request, prediction, terms)
        if update := fit.latest_update:
            news.add(results, update, moved(update.before, update.news, prediction, study.seed))
        inspectors.add(results, mixture)
        repairs.add(results, repair_effects(mixture, study.data.repairs, EFFECT_DRAWS, study.seed), fleet.measure)
        evidence.add(results, fit, request)
        _validate(results, study, fit)
        records.add(results, fleet, request)
        read, *others = results.sections.pop().blocks  # TRANSITIONAL: the core now makes "What was read" from the notes
        results.notes = [*read, *others]  # type: ignore
        if study.maintenance and fleet.measure.simulated:
            results.label += " and assumed costs"
        results.label = study.label or results.label
        return results

    @staticmethod
    def page(result: Results) -> Page:
        return result

    @classmethod
    def resume(cls, study: Study, saved: Calibration, sources: Sources) -> tuple[Study, Calibration, list[str]]:
        if not study.update:
            study, fit, warnings = super().resume(study, saved, sources)
            cure = "To take in newer inspections without fitting again, set update = true."
            return study, fit, [f"{warning} {cure}" for warning in warnings]
        update = updated(saved, study.data, sources)
        study, changed = update.calibration.reconcile(study)
        warnings = [f"The study's {section} is not the saved fit's, which an update keeps." for section in changed]
        return study, replace(update.calibration, latest_update=update), warnings


def _ask(study: Study, fleet: Fleet, folder: Path) -> tuple[Request, Terms | None]:
    """What the study wants from a fit."""
    at, maintenance = study.forecast.at, study.maintenance
    request = make_request(study.forecast, study.data, fleet, folder / at if at else None)
    if maintenance is None:
        return request, None
    costs = folder / maintenance.costs if maintenance.costs else None
    return request, make_terms(maintenance, request, study.data, fleet, costs, folder)


def _prepare(study: Study, calibration: Calibration, folder: Path) -> tuple[str, Request, Terms | None]:
    """Find every problem that can be found before the long work starts."""
    fleet, problems = calibration.fleet, Problems()
    with problems.gather():
        model = calibration.describe()
    with problems.gather():
        request, terms = _ask(study, fleet, folder)
    if not len(fleet) and study.validation.asked:
        raise InputError("[validation] needs records. Name them in data.file.")
    with problems.gather():
        if study.validation.cut is not None:
            validation.split(fleet, fleet.measure.time(study.validation.cut, "validation.cut"))
    for rival in _rivals(study, fleet):
        with problems.gather():
            rival.describe()
    problems.raise_any()
    if study.model.process != "auto":
        refuse_unreachable(request, specify(study.model, fleet))
    return model, request, terms


def _rivals(study: Study, fleet: Fleet) -> list[Calibration]:
    studies = [study.model_copy(update={"model": model, "priors": {}}) for model in study.validation.compare]
    return [Calibration.of(rival, fleet) for rival in studies]


def _validate(results: Results, study: Study, calibration: Calibration) -> None:
    from bayesrel.degradation.report import tests

    fleet = calibration.fleet
    if study.validation.cut is not None:
        cut = fleet.measure.time(study.validation.cut, "validation.cut")
        tests.add_backtest(results, validation.backtest(study, fleet, cut), fleet.measure.when(cut))
    if rivals := [rival.fitted().mixture for rival in _rivals(study, fleet)]:
        tests.add_comparison(results, validation.compare([calibration.mixture, *rivals]))
        for member in (member for rival in rivals for member in rival.members):
            failures = member.posterior.diagnostics.failures
            results.failures += [f"In the comparison, for {member}: {failure}" for failure in failures]
