"""How fits and results show themselves in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from bayesrel.report import words

_ROWS = 8


def figures(summary: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, str]]:
    """The numbers of a summary as text, by their dotted names."""
    for name, value in summary.items():
        if isinstance(value, Mapping) and "q05" in value:
            yield f"{prefix}{name}", words.estimate(value)
        elif isinstance(value, Mapping) and not prefix and len(value) <= _ROWS:
            yield from figures(value, f"{name}.")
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
