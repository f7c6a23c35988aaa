"""`kind = "limitstate"`: the steps from a study to its results."""

from pathlib import Path

from bayesrel.api.limitstate import LimitStateFit
from bayesrel.inference.earlier import Earlier
from bayesrel.inference.fit import obtain
from bayesrel.inference.fitfile import FitFile
from bayesrel.limitstate.answer import answer, doubts
from bayesrel.limitstate.joint.links import open_links
from bayesrel.limitstate.settings import Study
from bayesrel.limitstate.variables.fitting import Calibration
from bayesrel.report.results import Results
from bayesrel.report.words import listed
from bayesrel.tables.sources import Sources

__all__ = ["Calibration", "Study", "check", "restore", "run"]


def check(study: Study, folder: Path) -> list[str]:
    from bayesrel.limitstate.report.sections import describe

    sources = Sources(folder)
    calibration, links = Calibration.read(study, sources), open_links(study, sources, {}, to_run=False)
    warnings = calibration.warnings + doubts(study, calibration, links)
    return describe(study, calibration, links.notes) + [f"Warning: {warning}" for warning in warnings]


def run(study: Study, folder: Path, saved: LimitStateFit | None, earlier: Earlier) -> Results:
    from bayesrel.limitstate.report import sections

    sources = Sources(folder)
    study, calibration, warnings = obtain(Calibration, study, sources, saved)
    if idle := [name for name in calibration.study.fitted if name not in study.fitted]:
        warnings.append(f"The saved fit of {listed(idle)} is not used: the study states or omits that variable.")
    if any(Path(variable.fit or "").suffix.lower() == ".toml" for variable in study.linked.values()):
        # Find the study's mistakes before those studies are fitted.
        doubts(study, calibration, open_links(study, sources, {}, to_run=False, earlier=earlier))
    links = open_links(study, sources, {}, to_run=True, earlier=earlier)
    doubts(study, calibration, links)
    calibration = earlier.or_fit(calibration) if saved is None else calibration
    results = Results.of(study, calibration, warnings)
    results.label = study.label or ("" if calibration.has_records or study.linked else "Assumed values, no records")
    sections.add(results, study, calibration, answer(study, study.g, calibration, links))
    results.record(sections.describe(study, calibration, links.notes), calibration, sources)
    return results


def restore(saved: FitFile) -> LimitStateFit:
    return LimitStateFit(Calibration.restore(saved))
