"""The report of a degradation study. It words and draws the result, and computes nothing."""

from bayesrel.degradation.report.forecast import add_forecast, add_update
from bayesrel.degradation.report.maintenance import add_maintenance
from bayesrel.degradation.report.models import model_sections
from bayesrel.degradation.report.ranking import ranking_section
from bayesrel.degradation.report.validation import add_validation
from bayesrel.degradation.result import DegradationResult
from bayesrel.report.page import Page


def page(result: DegradationResult) -> Page:
    """The advice opens the report if there is any, and otherwise the forecast does."""
    page = Page(sections=[ranking_section(result.forecast, result.maintenance)])
    if result.maintenance:
        add_maintenance(page, result.maintenance, result.measure)
    add_forecast(page, result.forecast, result.models)
    if result.update and result.ranking_changes is not None:
        add_update(page, result.update, result.ranking_changes)
    page.sections += model_sections(result)
    add_validation(page, result)
    return page
