"""`kind = "shaft"`: the steps from a study to its results."""

from pathlib import Path

from bayesrel.api.shaft import ShaftFit
from bayesrel.errors import Problems
from bayesrel.inference.earlier import Earlier
from bayesrel.inference.fit import obtain
from bayesrel.inference.fitfile import FitFile
from bayesrel.report.results import Results
from bayesrel.shaft import cautions
from bayesrel.shaft.assess import assess, read
from bayesrel.shaft.fitting import Calibration
from bayesrel.shaft.report.units import units
from bayesrel.shaft.settings import Study
from bayesrel.tables.sources import Sources

__all__ = ["Calibration", "Study", "check", "restore", "run"]


def check(study: Study, folder: Path) -> list[str]:
    from bayesrel.shaft.report.sections import describe

    sources, problems = Sources(folder), Problems()
    with problems.gather():
        calibration = Calibration.read(study, sources)
    with problems.gather():
        shafts, members = read(study, sources)
    problems.raise_any()
    warnings = [*calibration.warnings, *cautions.of_inputs(shafts, study)]
    return describe(study, shafts, members, calibration, sources) + [f"Warning: {text}" for text in warnings]


def run(study: Study, folder: Path, saved: ShaftFit | None, earlier: Earlier) -> Results:
    from bayesrel.shaft.report import sections

    sources = Sources(folder)
    study, calibration, warnings = obtain(Calibration, study, sources, saved)
    shafts, members = read(study, sources)
    calibration = earlier.or_fit(calibration) if saved is None else calibration
    results = Results.of(study, calibration, warnings)
    results.units = units(study)
    sections.add(results, study, shafts, assess(study, shafts, members, calibration), calibration)
    understood = sections.describe(study, shafts, members, calibration, sources)
    results.record(understood, calibration, sources)
    return results


def restore(saved: FitFile) -> ShaftFit:
    return ShaftFit(Calibration.restore(saved))
