"""What an analysis hands to the report."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesrel.inference.calibration import Calibrated
from bayesrel.inference.diagnostics import Diagnostics
from bayesrel.inference.settings import BaseStudy
from bayesrel.report import words
from bayesrel.report.explorers import Curve, Explorer
from bayesrel.tables.sources import Sources


@dataclass(frozen=True)
class Chart:
    svg: str
    caption: str
    narrow_svg: Callable[[], str]
    """Draws it again, for a phone."""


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
        summary: Mapping[str, float] | float,
        unit: str = "",
        show: Callable[[float], str] = words.number,
    ) -> "KeyFigure":
        """An uncertain number's mean with its 90 % interval, or a plain number."""
        if not isinstance(summary, Mapping):
            return cls(label, show(summary), unit)
        low, high = show(summary["q05"]), show(summary["q95"])
        return cls(label, show(summary["mean"]), unit, "" if low == high else f"90% interval: {low} to {high}")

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
class Results:
    title: str
    settings: dict[str, Any]
    """The whole study, defaults included."""
    answer: list[str] = field(default_factory=list)
    """The decision in one sentence, which opens the report; and then its summary."""
    key_figures: list[KeyFigure] = field(default_factory=list)
    """The first four stand under the decision."""
    picture: Chart | None = None
    """The chart that shows why, taken out of its section to stand under those."""
    label: str = ""
    """Shown beside the title where the data are simulated or the values assumed."""
    diagnostics: list[Diagnostics] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """Reasons not to rely on the results, besides those that the diagnostics give."""
    warnings: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By file name, without `.csv`."""
    units: dict[str, str] = field(default_factory=dict)
    """Of the tables' columns, by `column` or `table.column`. One such as `cost_q05` takes that of `cost`."""
    geojson: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Feature collections, by file name without `.geojson`."""
    hashes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, study: BaseStudy, calibration: Calibrated, warnings: list[str]) -> "Results":
        """With these warnings, and those of the fit."""
        settings = study.model_dump(mode="json", exclude_none=True)
        return cls(study.title, settings, label=study.label, warnings=warnings + calibration.concerns)

    def record(self, understood: list[str], calibration: Calibrated, sources: Sources) -> None:
        """Close the report with what was read."""
        self.sections.append(Section("What was read", [understood], folded=True))
        self.hashes |= calibration.hashes | sources.hashes

    def lead_with(self, chart: Chart) -> Chart:
        """Make this the opening picture, unless there is one already. Returns it, for its own section."""
        self.picture = self.picture or chart
        return chart

    def unit(self, table: str, column: str) -> str:
        quantity = re.sub(r"_(q\d\d|sd|mean|mc_error)$", "", column)
        keys = f"{table}.{column}", f"{table}.{quantity}", column, quantity
        return next((self.units[key] for key in keys if key in self.units), "")

    @property
    def all_failures(self) -> list[str]:
        return [failure for diagnostics in self.diagnostics for failure in diagnostics.failures] + self.failures
