"""What the Python classes do around every fit and every question."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from bayesrel.analysis.result import Result
from bayesrel.errors import warn
from bayesrel.inference.fit import Fit
from bayesrel.inference.settings import BaseStudy
from bayesrel.runtime.progress import shown
from bayesrel.settings.schema import validate
from bayesrel.tables.sources import Sources


def fit_study[F: Fit](kind: type[F], study: BaseStudy, sources: Sources, progress: bool) -> F:
    """Read and fit, and warn of what a report would say of the fit."""
    with shown(progress):
        fit = kind.from_study(study, sources).fitted()
        fit.warn_once()
    return fit


def study_of[S: BaseStudy](fit: Fit[S], sections: dict[str, Any]) -> S:
    """The study that has the fit's own sections and these. Its seed is the fit's, unless one is given."""
    kept = fit.study.model_dump(include=fit.SECTIONS)
    return validate(fit.STUDY, kept | {key: section for key, section in sections.items() if section is not None})


def with_warnings[R: Result](fit: Fit, result: R, table_warnings: Iterable[str] = ()) -> R:
    """The result, with the fit's warnings and failures in front of its own. Each is raised, the fit's only once."""
    fit.warn_once()
    warnings = list(dict.fromkeys([*fit.warnings, *table_warnings, *result.warnings]))
    failures = list(dict.fromkeys([*fit.failures, *result.failures]))
    warn(text for text in warnings + failures if text not in fit.warnings + fit.failures)
    return replace(result, warnings=warnings, failures=failures)
