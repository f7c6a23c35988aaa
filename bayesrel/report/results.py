"""TRANSITIONAL: deleted when every analysis has its own result."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesrel.report.page import Block, Chart, KeyFigure, Page, Section

__all__ = ["Block", "Chart", "KeyFigure", "Results", "Section"]


@dataclass
class Results(Page):
    label: str = ""
    notes: list[str] = field(default_factory=list)
    diagnostics: list[Any] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    geojson: dict[str, dict[str, Any]] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    study: Any = None
