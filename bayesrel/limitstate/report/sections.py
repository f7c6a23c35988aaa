"""TRANSITIONAL: deleted when the shaft's report no longer imports it."""

from typing import Any

from bayesrel.analysis import variables_report
from bayesrel.analysis.variables import FittedVariables


def describe_records(records: Any) -> str:
    return records.describe()


def add_fitted(results: Any, title: str, fit: Any) -> None:
    fitted = FittedVariables.of(fit)
    results.diagnostics.append(fit.posterior.diagnostics)
    results.summary |= fitted.summary
    results.sections.append(variables_report.section(title, fitted))
