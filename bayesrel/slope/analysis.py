"""`kind = "slope"`: the steps from a study to its results."""

from pathlib import Path

from bayesrel.api.slope import SlopeFit
from bayesrel.inference.earlier import Earlier
from bayesrel.inference.fit import obtain
from bayesrel.inference.fitfile import FitFile
from bayesrel.report.results import Results
from bayesrel.slope.reliability import assess
from bayesrel.slope.reliability.simulate import refuse_too_large
from bayesrel.slope.report.units import units
from bayesrel.slope.search import given
from bayesrel.slope.settings import Study
from bayesrel.slope.soil.fitting import Calibration
from bayesrel.slope.soil.strength import Soil
from bayesrel.tables.sources import Sources

__all__ = ["Calibration", "Study", "check", "restore", "run"]


def check(study: Study, folder: Path) -> list[str]:
    from bayesrel.slope.report.sections import describe

    calibration = Calibration.read(study, Sources(folder))
    _refuse_impossible(study, calibration)
    return describe(study, calibration) + [f"Warning: {warning}" for warning in calibration.warnings]


def run(study: Study, folder: Path, saved: SlopeFit | None, earlier: Earlier) -> Results:
    from bayesrel.slope.report import sections

    sources = Sources(folder)
    study, calibration, warnings = obtain(Calibration, study, sources, saved)
    _refuse_impossible(study, calibration)
    calibration = earlier.or_fit(calibration) if saved is None else calibration
    results = Results.of(study, calibration, warnings)
    results.units = units(study)
    results.label = study.label or ("" if calibration.has_records else "Assumed values, no records")
    sections.add(results, study, assess.assess(study, calibration), calibration)
    results.record(sections.describe(study, calibration), calibration, sources)
    return results


def restore(saved: FitFile) -> SlopeFit:
    return SlopeFit(Calibration.restore(saved))


def _refuse_impossible(study: Study, calibration: Calibration) -> None:
    refuse_too_large(Soil(calibration.fields, calibration.posterior), study.simulation)
    given.check(assess.sections(study)[0], study.mesh)
