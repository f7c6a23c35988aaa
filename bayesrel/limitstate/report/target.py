"""The wording of an index against its target, which both kinds of report share."""

from bayesrel.limitstate.result import Summary
from bayesrel.report import words
from bayesrel.report.page import KeyFigure


def against_target(summary: Summary, target: float) -> str:
    return f"{'meets' if summary['meets_target'] else 'falls short of'} the target of {target:g}"


def index_figure(beta: float, target: float | None, label: str = "Reliability index β") -> KeyFigure:
    return KeyFigure(label, words.hundredths(beta), note="" if target is None else f"the target is {target:g}")
