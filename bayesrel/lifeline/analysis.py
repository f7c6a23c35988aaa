"""`kind = "lifeline"`: the steps from a study to its results."""

from pathlib import Path

import numpy as np

from bayesrel.api.lifeline import LifelineFit
from bayesrel.errors import InputError
from bayesrel.inference.earlier import Earlier
from bayesrel.inference.fit import obtain
from bayesrel.inference.fitfile import FitFile
from bayesrel.lifeline.assessment import assess
from bayesrel.lifeline.damage.fitting import Calibration
from bayesrel.lifeline.report import inputs
from bayesrel.lifeline.report.units import units
from bayesrel.lifeline.settings import Study
from bayesrel.lifeline.system import System, read_system
from bayesrel.report.results import Results
from bayesrel.tables.sources import Sources

__all__ = ["Calibration", "Study", "check", "restore", "run"]


def check(study: Study, folder: Path) -> list[str]:
    sources = Sources(folder)
    calibration = Calibration.read(study, sources)
    system = _system(study, calibration, sources)
    warnings = calibration.warnings + (system.warnings if system else [])
    return inputs.describe(calibration, system, sources) + [f"Warning: {warning}" for warning in warnings]


def run(study: Study, folder: Path, saved: LifelineFit | None, earlier: Earlier) -> Results:
    from bayesrel.lifeline.report import advice, evidence, network, outages, supply

    sources = Sources(folder)
    study, calibration, warnings = obtain(Calibration, study, sources, saved)
    system = _system(study, calibration, sources)
    calibration = earlier.or_fit(calibration) if saved is None else calibration
    results = Results.of(study, calibration, warnings)
    results.units = units(study)
    if system is not None:
        if study.ground and system.plane and system.graph.crs is None:
            results.settings["ground"].setdefault(
                "metres_per_unit", float(system.plane.metres(np.ones(2)).prod() ** 0.5)
            )
        assessment = assess(study, system, calibration)
        if study.investment:
            advice.add(results, assessment, system, study.investment)
        if study.hydraulics:
            supply.add(results, assessment, system, study.hydraulics)
        outages.add(results, assessment, system)
        network.add(results, assessment, system)
        results.failures += assessment.failures
    evidence.add(results, calibration, study.seed)
    results.record(inputs.describe(calibration, system, sources), calibration, sources)
    return results


def restore(saved: FitFile) -> LifelineFit:
    return LifelineFit(Calibration.restore(saved))


def _system(study: Study, calibration: Calibration, sources: Sources) -> System | None:
    if study.network:
        return read_system(study, calibration.vocabulary(), sources)
    if study.investment or study.hydraulics or not calibration.has_records:
        raise InputError("[network] is missing. Add it; only a study that just fits records can do without.")
    return None
