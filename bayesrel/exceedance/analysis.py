"""`kind = "exceedance"`: the steps from a study to its results."""

from pathlib import Path

from bayesrel.api.exceedance import ExceedanceFit
from bayesrel.errors import InputError
from bayesrel.exceedance.advice.decide import size
from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.forecast.drive import check_plan
from bayesrel.exceedance.report.units import units
from bayesrel.exceedance.settings import Plan, Study
from bayesrel.inference.earlier import Earlier
from bayesrel.inference.fit import obtain
from bayesrel.inference.fitfile import FitFile
from bayesrel.report.results import Results
from bayesrel.tables.sources import Sources

__all__ = ["Calibration", "Study", "check", "restore", "run"]


def check(study: Study, folder: Path) -> list[str]:
    from bayesrel.exceedance.report.sections import describe

    calibration = Calibration.read(study, Sources(folder))
    _plan(study, calibration)
    return describe(calibration) + [f"Warning: {warning}" for warning in calibration.warnings]


def run(study: Study, folder: Path, saved: ExceedanceFit | None, earlier: Earlier) -> Results:
    from bayesrel.exceedance.report import sections

    sources = Sources(folder)
    study, calibration, warnings = obtain(Calibration, study, sources, saved)
    plan = _plan(study, calibration)
    calibration = earlier.or_fit(calibration) if saved is None else calibration
    results = Results.of(study, calibration, warnings)
    results.units = units(study)
    results.label = study.label or ("" if calibration.has_records else "Assumed values, no records")
    sections.add(results, calibration, size(calibration, plan, study.costs, study.seed), study.costs)
    results.record(sections.describe(calibration), calibration, sources)
    return results


def restore(saved: FitFile) -> ExceedanceFit:
    return ExceedanceFit(Calibration.restore(saved))


def _plan(study: Study, calibration: Calibration) -> Plan:
    if study.plan is None:
        raise InputError("[plan] is missing. Add it, with capacities and lengths.")
    check_plan(calibration, study.plan)
    return study.plan
