"""What a report is made of: an analysis's page of words and charts, and the document that holds it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesrel.errors import Minor
from bayesrel.report import words
from bayesrel.report.explorers import Curve, Explorer


@dataclass(frozen=True)
class Chart:
    svg: str
    caption: str
    narrow_svg: str
    """The same, laid out for a phone."""


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    unit: str = ""
    note: str = ""

    @classmethod
    def of(
        cls,
        label: str,
        summary: Mapping[str, Any] | float,
        unit: str = "",
        show: Callable[[float], str] = words.number,
    ) -> "KeyFigure":
        """An uncertain number's mean with its 90 % interval, or a plain number."""
        if not isinstance(summary, Mapping):
            return cls(label, show(summary), unit)
        ends = words.spanning(summary["mean"], summary["q05"], summary["q95"])
        mean, low, high = words.alike([summary["mean"], *ends], show)
        return cls(label, mean, unit, "" if low == high else f"90% interval: {low} to {high}")

    @classmethod
    def of_row(
        cls, label: str, row: pd.Series, name: str, unit: str = "", show: Callable[[float], str] = words.number
    ) -> "KeyFigure":
        return cls.of(label, {"mean": row[name], "q05": row[f"{name}_q05"], "q95": row[f"{name}_q95"]}, unit, show)


type Block = str | list[str] | pd.DataFrame | Chart | Explorer | Curve
"""A paragraph, a list of points, a table whose cells are ready to show, a chart, or something to explore."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]
    folded: bool = False
    """Methods and checks come last, and closed."""


@dataclass
class Page:
    """The words and charts that an analysis makes of its result."""

    answer: list[str] = field(default_factory=list)
    """The decision in one sentence, which opens the report; and then its summary."""
    key_figures: list[KeyFigure] = field(default_factory=list)
    """The first four stand under the decision."""
    picture: Chart | None = None
    """The chart that shows why, taken out of its section to stand under those."""
    sections: list[Section] = field(default_factory=list)
    note: str = ""
    """A few sentences under the key figures, such as what their terms mean."""

    def lead_with(self, chart: Chart) -> Chart:
        """Make this the opening picture, unless there is one already. Returns it, for its own section."""
        self.picture = self.picture or chart
        return chart


@dataclass(frozen=True)
class Document:
    """All that a run's files say, as plain data that belongs to no one analysis."""

    title: str
    settings: dict[str, Any]
    """The whole study, defaults included."""
    page: Page = field(default_factory=Page)
    label: str = ""
    notes: list[str] = field(default_factory=list)
    """How the inputs were understood."""
    diagnostics: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    geojson: dict[str, dict[str, Any]] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)

    @property
    def leading_warnings(self) -> list[str]:
        """For the first screen: those that are not `Minor`, without any later sentence that names a study's key."""
        sections = "|".join(map(re.escape, self.settings))
        key = re.compile(rf"(?<!\w)\[[a-z_]+\]|\b(?:{sections})\.(?!csv\b)\w|(?<!\S)--[a-z]")
        shortened = []
        for warning in self.warnings:
            if not isinstance(warning, Minor):
                first, *others = re.split(r"(?<=\.) ", warning)
                shortened.append(" ".join([first, *(sentence for sentence in others if not key.search(sentence))]))
        return list(dict.fromkeys(shortened))

    def unit(self, table: str, column: str) -> str:
        quantity = re.sub(r"_(q\d\d|sd|mean|mc_error)$", "", column)
        keys = f"{table}.{column}", f"{table}.{quantity}", column, quantity
        return next((self.units[key] for key in keys if key in self.units), "")
