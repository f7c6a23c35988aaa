"""The words and charts of an exceedance report."""

from bayesrel.exceedance.report.sections import page

__all__ = ["page"]
