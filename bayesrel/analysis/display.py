"""What a simulation gives to Python: its raw draws, and a view of it for a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd
import xarray as xr

from bayesrel.report import words

_ROWS = 8


class Result:
    """Its public attributes are tables, numbers, and lists of `warnings` and `failures`."""

    def to_xarray(self) -> xr.Dataset:
        """The raw draws that the tables summarise, labelled."""
        return vars(self)["_draws"].copy()

    def _repr_html_(self) -> str:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        figures = dict(_figures(public.pop("summary", {})))
        tables = {"summary": pd.Series(figures, name="").to_frame()} if figures else {}
        tables |= {name: table for name, table in public.items() if isinstance(table, pd.DataFrame) and len(table)}
        return as_html(type(self).__name__, public.get("failures", []), public.get("warnings", []), tables)


def _figures(summary: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, str]]:
    for name, value in summary.items():
        if isinstance(value, Mapping) and "q05" in value:
            yield f"{prefix}{name}", words.estimate(value)
        elif isinstance(value, Mapping) and not prefix and len(value) <= _ROWS:
            yield from _figures(value, f"{name}.")
        elif isinstance(value, float | str | int):
            yield f"{prefix}{name}", f"{value:.5g}" if isinstance(value, float) else str(value)


def as_html(title: str, failures: list[str], warnings: list[str], tables: Mapping[str, pd.DataFrame]) -> str:
    """The first table is open. The others are folded, and show only their first rows."""
    parts = [f"<p><b>{escape(title)}</b></p>"]
    for heading, messages in ("Do not rely on this", failures), ("Warnings", warnings):
        if messages:
            parts.append(f"<p>{heading}:</p><ul>{''.join(f'<li>{escape(text)}</li>' for text in messages)}</ul>")
    for place, (name, table) in enumerate(tables.items()):
        shown = table.head(_ROWS if place else 30).to_html(float_format="{:.5g}".format, max_cols=12, border=0)
        label = f"<code>{name}</code>, {words.plural(len(table), 'row')}"
        parts.append(f"<details{'' if place else ' open'}><summary>{label}</summary>{shown}</details>")
    return f"<div>{''.join(parts)}</div>"
