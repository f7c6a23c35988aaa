"""Single cells, and the grid of cells that every kind of source is first turned into."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.places import name_rows

# A float is a number that its source stored as one, so no decimal mark has to be judged. "" is an empty cell.
type Cell = str | float
type Row = list[Cell]
type Body = dict[int, Row]
"""The rows under a header, by their number in the file."""

NO_VALUE = frozenset({"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "#n/a", "--", *"-‐–—―−ー"})
_MOST_ROWS_NAMED = 100

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_BREAKS = re.compile("[\t-\r\u2028\u2029]+")
_ERROR = re.compile(r"#(?:[^\W\d][\w/.]*[!?]|¡[\w/]+!|¿\w+\?|N/[ABD]|NV|#{2,})|Err:\d{3}")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20, 0xA0: 0x20, 0x202F: 0x20}

MOST_CELLS = 50_000_000
"""The limit on the columns that a study uses, and on a whole workbook, which calamine loads all at once."""
MOST_FIELDS = 200_000_000
"""The limit on the fields of a text file, once its short rows are filled out."""


@dataclass
class Grid:
    """The rows of one file or sheet, before the header is known. `rows[0]` is row 1."""

    name: str
    rows: list[Row]
    account: Account
    separator: str | None = None
    quoted: bool = False
    """Whether a text file begins with a quotation mark."""
    formats: dict[tuple[int, int], str] = field(default_factory=dict)
    """The unit that a cell's number format shows, by row and column counted from 0."""
    sheet: str = ""

    def pass_over(self, numbers: Sequence[int], why: str, *, cure: str | None = None) -> None:
        """Record that these rows are not read. Give a `cure` if they could be data, which makes the note a warning."""
        if not numbers:
            return
        text = f"{self.name}: passed over {name_rows(numbers, _MOST_ROWS_NAMED)} ({why})."
        if cure is None:
            self.account.note(text)
        else:
            self.account.warn(f"{text} {cure}".rstrip())


def fold(text: str) -> str:
    """The key by which names are matched: it ignores letter case, character width and runs of white space."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))
    return " ".join(text.casefold().split())


def as_text(cell: Cell) -> str:
    """A cell as tidy text on one line."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _BREAKS.sub(" ", _INVISIBLE.sub("", cell)).translate(_NARROW))
    return cell.strip()


def cell_key(cell: Cell) -> str:
    """The matching key of a cell of either type."""
    return fold(cell if isinstance(cell, str) else as_text(cell))


def is_error(cell: Cell) -> bool:
    """Whether it is a spreadsheet's error, such as #REF! or #N/A."""
    return isinstance(cell, str) and cell[:1] in "#E" and bool(_ERROR.fullmatch(cell))


def without_text_formula(text: str) -> str:
    """Turn ="007" into 007. Exports write text so, to make a spreadsheet keep the zeros."""
    match = _KEPT_AS_TEXT.fullmatch(text)
    return match[1].strip() if match else text


def as_cell(value: Any) -> Cell:
    """A value from a workbook or a DataFrame as a cell; dates become ISO text."""
    if isinstance(value, str):
        return without_text_formula(value.strip())
    if isinstance(value, float):
        return float(value) if value == value else ""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, np.floating):
        return as_cell(float(str(value)))  # a float32's 0.1 is not 0.10000000149
    if isinstance(value, datetime.datetime | np.datetime64):
        moment = value if isinstance(value, datetime.datetime) else pd.Timestamp(value)
        return moment.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(value)


def filled(row: Row) -> Row:
    """The cells of a row that are not empty."""
    return [cell for cell in row if cell != ""]


def quote(cell: Cell) -> str:
    """A cell in quotation marks, cut to a length that suits a message."""
    text = as_text(cell)
    return f"'{text if len(text) <= 60 else text[:59] + '…'}'"


def cells_of(values: pd.Series | pd.Index) -> np.ndarray:
    """Convert the values of a DataFrame's column or index to an array of cells."""
    try:
        cell_index, distinct = pd.factorize(values.array)
    except TypeError:  # unhashable cells, such as lists
        cell_index, distinct = np.arange(len(values)), values.array
    # The last cell serves the position -1 that factorize gives to missing values.
    return np.array([*map(as_cell, distinct), ""], dtype=object)[cell_index]


def refuse_too_large_a_sheet(name: str, rows: int, columns: int, most: int = MOST_CELLS, others: int = 0) -> None:
    """Refuse a sheet before it fills the memory. `others` counts the cells of sheets held at the same time."""
    if rows * columns + others > most:
        besides = f", besides {others:,} cells in other sheets" if others else ""
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns{besides}, and the limit is {most:,} cells. "
            "Delete any stray cells far from the table, or save it as several CSV files."
        )


def refuse_too_many_cells(name: str, rows: int, columns: int) -> None:
    """Refuse a table if the columns that the study uses hold more cells than the limit."""
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{name}: the study uses {columns:,} columns of {rows:,} rows, and the limit is {MOST_CELLS:,} cells. "
            "Use fewer columns, or divide the records between several studies."
        )
