"""`kind = "degradation"`: the steps from a study to its results."""

from pathlib import Path

from bayesrel.api.degradation import DegradationFit
from bayesrel.degradation.fitting import validation
from bayesrel.degradation.fitting.fit import Calibration
from bayesrel.degradation.fitting.repairs import EFFECT_DRAWS, repair_effects
from bayesrel.degradation.fitting.updating.update import Update, updated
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
from bayesrel.inference.earlier import Earlier
from bayesrel.inference.fit import obtain
from bayesrel.inference.fitfile import FitFile
from bayesrel.report.results import Results
from bayesrel.tables.sources import Sources

__all__ = ["Calibration", "Study", "check", "restore", "run"]


def check(study: Study, folder: Path) -> list[str]:
    calibration = Calibration.read(study, Sources(folder))
    if study.update:  # the table may hold only the latest inspections
        update = (
            "Update: `run --fit` will add these records to the fit's, and check the rest of the study against both."
        )
        return [*records.describe(calibration.fleet), update, *(f"Warning: {text}" for text in calibration.warnings)]
    (model, request, terms), fleet = _prepare(study, calibration, folder), calibration.fleet
    start, end = map(fleet.measure.when, (request.start, request.end))
    asked = "on a regular grid" if request.targets is None else f"at {len(request.targets):,} targets"
    span = f"over {end} {fleet.measure.time_unit}s" if fleet.measure.own_present else f"from {start} to {end}"
    lines = [
        *records.describe(fleet),
        *records.describe_register(request),
        model,
        f"Forecast: the {study.forecast.of} {asked}, with risk {span}.",
    ]
    if terms:
        from bayesrel.degradation.report import advice

        lines += advice.describe(terms, fleet.measure)
    return lines + [f"Warning: {warning}" for warning in calibration.warnings + request.warnings]


def run(study: Study, folder: Path, saved: DegradationFit | None, earlier: Earlier) -> Results:
    from bayesrel.degradation.report import advice, assets, evidence, inspectors, news, outlook, repairs

    study, calibration, update, warnings = _obtain(study, Sources(folder), saved)
    _, request, terms = _prepare(study, calibration, folder)
    calibration = earlier.or_fit(calibration) if saved is None else calibration
    mixture, fleet = calibration.mixture, calibration.fleet
    results = Results.of(study, calibration, warnings)
    results.units = units(study, fleet.measure)
    if terms:
        advice.add(results, advise(mixture, request, terms, study.seed), terms, fleet.measure)
    prediction = forecast(mixture, request, study.seed)
    outlook.add(results, mixture, request, prediction)
    assets.add(results, request, prediction, terms)
    if update:
        news.add(results, update, moved(update.before, update.news, prediction, study.seed))
    inspectors.add(results, mixture)
    repairs.add(results, repair_effects(mixture, study.data.repairs, EFFECT_DRAWS, study.seed), fleet.measure)
    evidence.add(results, calibration, request)
    _validate(results, study, calibration)
    records.add(results, fleet, request)
    if study.maintenance and fleet.measure.simulated:
        results.label += " and assumed costs"
    results.warnings = list(dict.fromkeys(results.warnings))  # the advice repeats some of the forecast's and the fit's
    results.label = study.label or results.label
    return results


def restore(saved: FitFile) -> DegradationFit:
    return DegradationFit(Calibration.restore(saved))


def _obtain(
    study: Study, sources: Sources, saved: DegradationFit | None
) -> tuple[Study, Calibration, Update | None, list[str]]:
    if saved is None or not study.update:
        study, calibration, warnings = obtain(Calibration, study, sources, saved)
        cure = "To take in newer inspections without fitting again, set update = true."
        return study, calibration, None, [f"{warning} {cure}" for warning in warnings]
    update = updated(saved._calibration, study.data, sources)
    study, changed = update.calibration.reconcile(study)
    warnings = [f"The study's {section} is not the saved fit's, which an update keeps." for section in changed]
    return study, update.calibration, update, warnings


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
    if rivals := [rival.fit().mixture for rival in _rivals(study, fleet)]:
        tests.add_comparison(results, validation.compare([calibration.mixture, *rivals]))
        for member in (member for rival in rivals for member in rival.members):
            failures = member.posterior.diagnostics.failures
            results.failures += [f"In the comparison, for {member}: {failure}" for failure in failures]
