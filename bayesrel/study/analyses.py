"""The analyses by name. They are imported only when asked for, so one can open another's fit without knowing it."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from bayesrel.errors import InputError, suggestion
from bayesrel.inference import fitfile
from bayesrel.settings.schema import chosen, validate
from bayesrel.study import study_file

ANALYSES = {
    "degradation": "bayesrel.degradation.analysis",
    "exceedance": "bayesrel.exceedance.analysis",
    "lifeline": "bayesrel.lifeline.analysis",
    "limitstate": "bayesrel.limitstate.analysis",
    "shaft": "bayesrel.shaft.analysis",
    "slope": "bayesrel.slope.analysis",
}
"""Each module has `Study`, `Calibration`, `check(study, folder)`, `run(study, folder, fit, earlier)` and
`restore(saved)`."""


def read_study(path: Path, changes: Mapping[str, Any]) -> tuple[ModuleType, Any, str]:
    """Its analysis, its validated settings, and the file's digest."""
    raw, digest = study_file.read(path, changes)
    kind = chosen(raw.get("kind"), ANALYSES)
    if not isinstance(kind, str) or kind not in ANALYSES:
        problem = "'kind' is missing from the top of the study" if kind is None else f"kind '{kind}' is unknown"
        raise InputError(f"{path.name}: {problem}. {suggestion(str(kind or ''), ANALYSES)}")
    analysis = import_module(ANALYSES[kind])
    return analysis, validate(analysis.Study, raw, path.name), digest


def restore(path: Path, kind: str | None = None) -> Any:
    """A saved fit, which must be of this kind if one is given."""
    saved = fitfile.read(path)
    if kind not in (None, saved.kind):
        raise InputError(f"{path} is a {saved.kind} fit, but the study's kind is {kind}. Use a fit of that kind.")
    try:
        return import_module(ANALYSES[saved.kind]).restore(saved)
    except (KeyError, ValueError, AttributeError, TypeError, IndexError) as error:
        raise InputError(f"{path} is incomplete, or from a newer bayesrel. Upgrade, or run the study again.") from error
