"""Ditto marks, which stand for the cell above or the one to the left."""

import re
from dataclasses import replace

import numpy as np

from bayesrel.tables.cells import Grid
from bayesrel.tables.column import Column, Field
from bayesrel.tables.places import name_rows

_WORDS = ["ditto", "do.", "-do-", "- do -", "dito", "dto.", "idem", "ídem", "ibid.", "same as above", "as above"]
_ABOVE = {
    *'〃″〞”“„"＂↑仝々',
    "''",
    "’’",
    ",,",
    '-"-',
    '- " -',
    "-〃-",
    "同",
    "同上",
    "上同",
    "上に同じ",
    "同前",
    "상동",
}
_ABOVE |= {spelling for word in _WORDS for spelling in (word, word.capitalize(), word.upper())}
_LEFT = {"←", "同左", "左に同じ"}
_MARKS = _ABOVE | _LEFT
_PARTLY = re.compile(r"〃|^同上\b")


def fill_dittos(grid: Grid, fields: list[Field], numbers: np.ndarray) -> list[Field]:
    """Replace ditto marks by what they repeat. A mark with nothing to repeat is left, for `refuse_dittos`."""
    filled_in: list[Field] = []
    for field in fields:
        before = field
        if filled_in and not _LEFT.isdisjoint(field.cells):
            field = _with_dittos_from_left(field, filled_in[-1])
        field = with_dittos_from_above(field)
        if field is not before and (rows := [row for row in range(len(numbers)) if field[row] != before[row]]):
            grid.account.note(
                f"{grid.name}, column '{field.heading.name}': a ditto mark was read as the value before it, in "
                f"{name_rows(numbers[rows].tolist())}."
            )
        filled_in.append(field)
    return filled_in


def with_dittos_from_above(field: Field) -> Field:
    """Replace each mark by the nearest cell above it that is no mark, unless that cell is empty."""
    if _ABOVE.isdisjoint(field.cells):
        return field
    is_mark, is_empty = field.rows_where(lambda cell: cell in _ABOVE), field.rows_where(lambda cell: cell == "")
    source = np.maximum.accumulate(np.where(is_mark, 0, np.arange(len(is_mark))))
    return field.with_rows(np.where(is_empty[source], field.cell_index, field.cell_index[source]))


def _with_dittos_from_left(field: Field, left: Field) -> Field:
    repeats = field.rows_where(lambda cell: cell in _LEFT) & left.rows_where(lambda cell: cell != "")
    formats = [*field.cell_formats(), *left.cell_formats()]
    both = replace(field, cells=field.cells + left.cells, formats=formats if any(formats) else ())
    return both.with_rows(np.where(repeats, left.cell_index + len(field.cells), field.cell_index))


def refuse_dittos(column: Column) -> None:
    """Refuse marks that had nothing to repeat, and texts of which only a part is a mark."""
    text = "".join([cell for cell in column.cells if isinstance(cell, str)])
    if "〃" in text or "同上" in text or not _MARKS.isdisjoint(column.cells):
        column.refuse_where(
            lambda cell: cell in _MARKS or bool(_PARTLY.search(str(cell))),
            "holds a ditto mark, and it is not clear what that repeats. Write the value in full.",
        )
