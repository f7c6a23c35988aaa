"""`kind = "degradation"`: the steps from a study to its results."""

from pathlib import Path

from bayesrel.degradation import fitting, validation
from bayesrel.degradation.api import DegradationFit
from bayesrel.degradation.data import read_fleet
from bayesrel.degradation.fitting import FITTED_SECTIONS, Fitted
from bayesrel.degradation.fleet import Fleet
from bayesrel.degradation.forecast import forecast
from bayesrel.degradation.maintenance.advice import advise
from bayesrel.degradation.maintenance.terms import Terms, make_terms
from bayesrel.degradation.sections import records
from bayesrel.degradation.settings import Study
from bayesrel.degradation.specify import specify
from bayesrel.degradation.targets import Request, make_request, refuse_unreachable
from bayesrel.errors import InputError, Problems
from bayesrel.inference.calibration import outdated, reconcile
from bayesrel.inference.fitfile import Saved
from bayesrel.report.results import Results

__all__ = ["Study", "check", "restore", "run"]


def check(study: Study, folder: Path) -> list[str]:
    fleet = read_fleet(study.data, folder)
    model, request, terms = _prepare(study, fleet, folder)
    start, end = map(fleet.measure.when, (request.start, request.end))
    asked = "on a regular grid" if request.targets is None else f"at {len(request.targets):,} targets"
    lines = [
        *records.describe(fleet),
        model,
        f"Forecast: the {study.forecast.of} {asked}, with risk from {start} to {end}.",
    ]
    if terms:
        lines.append(
            f"Maintenance: policies over {terms.settings.horizon:g} {fleet.measure.time_unit}s, and a plan for "
            f"{len(terms.budgets) * terms.period:g}."
        )
    return lines + [f"Warning: {warning}" for warning in fleet.audit.warnings]


def run(study: Study, folder: Path, saved: DegradationFit | None) -> Results:
    if saved is None:
        fleet = read_fleet(study.data, folder)
        _, request, terms = _prepare(study, fleet, folder)
        fitted = fitting.fit(study, fleet)
        results = _results(study, fitted, request, terms)
        _validate(results, study, fitted)
        results.fit = fitted.saved()
    else:
        fitted = saved._fitted
        as_fitted, changed = reconcile(study, fitted.study, FITTED_SECTIONS)
        warnings = outdated(changed, fitted.fleet.audit.hashes, lambda: read_fleet(study.data, folder).audit.hashes)
        if study.validation.cut is not None or study.validation.compare:
            warnings.append("[validation] needs new fits, so it was not run from the saved one.")
        results = _results(as_fitted, fitted, *_ask(as_fitted, fitted.fleet, folder))
        results.warnings[:0] = warnings
    records.add(results, fitted.fleet)
    if study.maintenance and fitted.fleet.measure.simulated:
        results.label += " and assumed costs"
    results.label = study.label or results.label
    return results


def restore(saved: Saved) -> DegradationFit:
    return DegradationFit(Fitted.restore(saved))


def _ask(study: Study, fleet: Fleet, folder: Path) -> tuple[Request, Terms | None]:
    """What the study wants from a fit."""
    at, maintenance = study.forecast.at, study.maintenance
    request = make_request(study.forecast, study.data, fleet, folder / at if at else None)
    if maintenance is None:
        return request, None
    return request, make_terms(
        maintenance, request, study.data, fleet, folder / maintenance.costs if maintenance.costs else None
    )


def _prepare(study: Study, fleet: Fleet, folder: Path) -> tuple[str, Request, Terms | None]:
    """Find every problem that can be found before the long work starts."""
    problems = Problems()
    with problems.gather():
        model = fitting.describe(study, fleet)
    with problems.gather():
        request, terms = _ask(study, fleet, folder)
    if not len(fleet) and (study.validation.cut is not None or study.validation.compare):
        raise InputError("[validation] needs records. Name them in data.file.")
    with problems.gather():
        if study.validation.cut is not None:
            validation.split(fleet, fleet.measure.time(study.validation.cut, "validation.cut"))
    for rival in _rivals(study):
        with problems.gather():
            fitting.describe(rival, fleet)
    problems.raise_any()
    if study.model.process != "auto":
        refuse_unreachable(request, [specify(study.model, fleet).model], fleet)
    return model, request, terms


def _rivals(study: Study) -> list[Study]:
    return [study.model_copy(update={"model": model, "priors": {}}) for model in study.validation.compare]


def _results(study: Study, fitted: Fitted, request: Request, terms: Terms | None) -> Results:
    from bayesrel.degradation.sections import advice, evidence, outlook

    results = Results.of(study, [])
    if terms:
        advice.add(results, advise(fitted, request, terms, study.seed), terms, fitted.fleet.measure)
    outlook.add(results, fitted, request, forecast(fitted, request, study.seed))
    evidence.add(results, fitted, study.seed)
    return results


def _validate(results: Results, study: Study, fitted: Fitted) -> None:
    from bayesrel.degradation.sections import tests

    if study.validation.cut is not None:
        cut = fitted.fleet.measure.time(study.validation.cut, "validation.cut")
        tests.add_backtest(results, validation.backtest(study, fitted.fleet, cut), fitted.fleet.measure.when(cut))
    if rivals := [fitting.fit(rival, fitted.fleet) for rival in _rivals(study)]:
        tests.add_comparison(results, validation.compare([fitted, *rivals]))
        for member in (member for rival in rivals for member in rival.members):
            model, failures = member.specification.model, member.posterior.diagnostics.failures
            results.failures += [f"In the comparison, for {model}: {failure}" for failure in failures]
