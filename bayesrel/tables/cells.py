"""Single cells, and the grid of them that every kind of source is first turned into."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.tables.account import Account

# A float is a number that its source stored as one, so no decimal mark has to be judged. "" is an empty cell.
type Cell = str | float
type Row = list[Cell]

NO_VALUE = frozenset({"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "#n/a", "--", *"-‐–—―−ー"})
SHOWN = 10
_NAMED = 100

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_BREAKS = re.compile("[\t-\r\u2028\u2029]+")
_ERROR = re.compile(r"#(?:[^\W\d][\w/.]*[!?]|¡[\w/]+!|¿\w+\?|N/[ABD]|NV|#{2,})|Err:\d{3}")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20, 0xA0: 0x20, 0x202F: 0x20}


@dataclass
class Grid:
    """The rows of one file or sheet, before the header is known. `rows[0]` is row 1."""

    name: str
    rows: list[Row]
    account: Account
    separator: str | None = None
    quoted: bool = False
    formats: dict[tuple[int, int], str] = field(default_factory=dict)
    """By row and column, counted from 0: the unit that a cell's number format shows."""
    sheet: str = ""

    def pass_over(self, numbers: Sequence[int], why: str, *, cure: str | None = None) -> None:
        """Account for rows that are not read. With a `cure`, they could be data, and the note is a warning."""
        if not numbers:
            return
        text = f"{self.name}: passed over {name_rows(numbers, _NAMED)} ({why})."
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


def key(cell: Cell) -> str:
    """The matching key of a cell of either type."""
    return fold(cell if isinstance(cell, str) else as_text(cell))


def is_error(cell: Cell) -> bool:
    """Whether it is a spreadsheet's error, such as #REF! or #N/A."""
    return isinstance(cell, str) and cell[:1] in "#E" and bool(_ERROR.fullmatch(cell))


def unwrapped(text: str) -> str:
    """Exports write ="007", so that a spreadsheet keeps the zeros."""
    match = _KEPT_AS_TEXT.fullmatch(text)
    return match[1].strip() if match else text


def as_cell(value: Any) -> Cell:
    """A value from a workbook or a DataFrame as a cell; dates become ISO text."""
    if isinstance(value, str):
        return unwrapped(value.strip())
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


def name_rows(numbers: Sequence[int], most: int = SHOWN) -> str:
    """Row numbers as a phrase: "row 3", "rows 3 and 5"."""
    words = [str(number) for number in numbers[:most]]
    if len(numbers) > most:
        words.append(f"{len(numbers) - most:,} more")
    return f"row {words[0]}" if len(words) == 1 else f"rows {', '.join(words[:-1])} and {words[-1]}"


def refusal(where: str, faults: Sequence[int], describe: Callable[[int], str], noun: str = "cells") -> InputError:
    """An error that describes the first few faults and counts the rest."""
    problems = [describe(fault) for fault in faults[:SHOWN]]
    if len(faults) > SHOWN:
        problems.append(f"{where}: {len(faults) - SHOWN:,} more {noun} cannot be read either.")
    return InputError(*problems)
