"""What a cell looks like, before its column is read."""

import re
from functools import lru_cache

from bayesrel.tables.bounds import split_bound
from bayesrel.tables.cells import Cell, Row, as_text, cell_key
from bayesrel.tables.chainage import is_chainage
from bayesrel.tables.numbers import is_number
from bayesrel.tables.times.dates import date_readings, fiscal_span, year_label
from bayesrel.tables.units.spelling import parse_unit
from bayesrel.tables.units.written import split_cell

_WORD = (
    r"[kcmμndgh]?(m|g|n|pa|s|l|v|a|w|j|hz)[23]?|%|‰|°[cf]?|deg(rees?)?|t|h|hrs?|hours?|min|sec|d|days?|months?|y|yrs?"
    r"|years?|in|inch(es)?|ft|mi|psi|ksi|psf|pcf|bar|gal|cycles|blows|percent|units?|text|date|id|no\.?|[ymd]{2,8}"
    r"|tons?|einheit|unité|unidad|年度?|月|日|年月日|時間|回|単位|西暦|円"
)
_LIKE_A_UNIT = re.compile(rf"[(\[〔【].*[)\]〕】]|(1/)?({_WORD})(\^?-?[23])?( ?[-/·*. ] ?({_WORD})(\^?-?[123])?)*")


def cell_at(row: Row, column: int) -> Cell:
    """Return a row's cell, which is empty beyond the row's end."""
    return row[column] if column < len(row) else ""


def names_units(text: str) -> bool:
    """Whether the cell is the label of a row of units."""
    return bool(re.fullmatch(r"\(?(units?|einheit(en)?|unités?|unidad(es)?|単位|单位)\)? ?:?", cell_key(text)))


def is_unit(cell: Cell) -> bool:
    """Whether the cell could stand in a row of units, as `kPa`, `(any text)` and `yyyy-mm-dd` could."""
    return isinstance(cell, str) and bool(
        _LIKE_A_UNIT.fullmatch(cell_key(cell)) or parse_unit(cell) or names_units(cell)
    )


@lru_cache(maxsize=2**14)
def is_value(cell: Cell) -> bool:
    """Whether the cell is a number, with or without a unit or a sign of inequality; or a date or a chainage."""
    if cell == "":
        return False
    number = split_cell(split_bound(cell)[0])[0]
    return is_number(number) or bool(date_readings(cell_key(cell))) or is_calendar(cell) or is_chainage(as_text(cell))


@lru_cache(maxsize=2**14)
def is_calendar(cell: Cell) -> bool:
    """Whether the cell is a date, or a year of the last or the present century."""
    text = cell_key(cell)
    if is_number(cell):
        return bool(re.fullmatch(r"(19|20)\d\d", text))
    # S1 and R2 are more often names.
    is_year = year_label(text) is not None and not re.fullmatch(r"[a-gi-z]\d+", text)
    return is_year or bool(date_readings(text)) or fiscal_span(text) is not None
