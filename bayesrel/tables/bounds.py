"""Censored values: cells that give a limit, such as `<0.2` or `50以上`, or a band, such as `10-20`."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.tables.cells import Cell, fold, quote
from bayesrel.tables.column import Column

BELOW, EXACT, ABOVE = -1, 0, 1

_UNDETECTED = (
    r"n\.? ?d\.?|b\.?d\.?l\.?|bl[dq]|l?lo[dqr]|[mr]?[dr]l|not detected|non-?detect|undetected|trace|tr\.?"
    r"|不検出|未検出|検出せず|痕跡|(?:検出|定量)(?:下限値?|限界)"
)
_NOT_REACHED = r"refusal|no failure|not failed|run-?out|off ?scale|over ?range|o\.?l\.?|貫入不能|未破壊"
_LESS = r"<=?|=<|[≤≦⩽]|(?:less than|below|under|up to|at most)"
_MORE = r">=?|=>|[≥≧⩾]|(?:more than|greater than|above|over|at least)"
_LIMIT = r"(?P<limit>[-+−▲△]?[.,]?\d.*?)"
_FORMS = [
    (re.compile(rf"(?:(?:{_UNDETECTED}) ?)?(?:{_LESS}) ?{_LIMIT}"), BELOW),
    (re.compile(rf"(?:{_UNDETECTED}) ?\(<? ?{_LIMIT}\)"), BELOW),
    (re.compile(rf"{_LIMIT} ?(?:未満|以下|or less)"), BELOW),
    (re.compile(rf"(?:{_MORE}) ?{_LIMIT}"), ABOVE),
    (re.compile(rf"{_LIMIT} ?(?:以上|超過?|超え|or more|\+)"), ABOVE),
]
_WITHOUT_LIMIT = re.compile(rf"(?:{_LESS}|{_MORE})? ?(?:{_UNDETECTED}|{_NOT_REACHED})(?:未満|以下)?")
_NUMBER = r"[-−]?[\d.,]*\d"
_BAND = re.compile(
    rf"(?P<low>{_NUMBER}) ?(?P<first_unit>[^-\d–—~〜<>e]{{0,6}}?) ?"
    rf"(?:[-–—~〜]|(?i:to)) ?<?(?P<high>{_NUMBER})(?P<unit>\D{{0,8}})"
)


@dataclass(frozen=True)
class Bounded:
    """A column of numbers, some of which are only limits."""

    values: np.ndarray
    """The value or the limit; NaN where there is neither."""
    sides: np.ndarray
    """Where the true value lies: `BELOW` the number (-1), `ABOVE` it (1), or `EXACT` (0)."""


def _is_plain(cell: str) -> bool:
    """A quick test that most plain numbers pass, and that no limit passes."""
    return cell[-1:].isdigit() and cell[0] in "0123456789-+."


def _narrow(cell: str) -> str:
    """Replace full-width characters. Superscripts are kept, since normalising them would turn 10³ into 103."""
    letters = (letter if letter.isdigit() else unicodedata.normalize("NFKC", letter) for letter in cell)
    return " ".join("".join(letters).split())


def split_band(cell: Cell) -> tuple[str, str] | None:
    """Return the two ends of a band, each with its unit, or None if the cell is not a band."""
    if not (isinstance(cell, str) and (band := _BAND.fullmatch(_narrow(cell)))):
        return None
    return f"{band['low']} {band['first_unit'] or band['unit']}".strip(), f"{band['high']} {band['unit']}".strip()


def split_bound(cell: Cell) -> tuple[Cell, int]:
    """Return a cell without its sign of inequality, and the side on which the true value lies."""
    if isinstance(cell, float) or _is_plain(cell):
        return cell, EXACT
    text = _narrow(cell)
    for form, side in _FORMS:
        if match := form.fullmatch(text.lower()):
            return text[match.start("limit") : match.end("limit")].strip(), side
    return cell, EXACT


def lacks_limit(cell: Cell) -> bool:
    """Whether a cell says that a value is out of range, as `ND` does, but not where the range ends."""
    return isinstance(cell, str) and bool(_WITHOUT_LIMIT.fullmatch(fold(cell)))


def read_bounded(column: Column, to_numbers: Callable[[Column], np.ndarray]) -> Bounded:
    """Read a column of values and limits. `to_numbers` parses each distinct cell, and refuses any that is no number."""
    cells, side_of_cell = list(column.cells), np.zeros(len(column.cells), np.int8)
    for index in [index for index, cell in enumerate(cells) if isinstance(cell, str) and not _is_plain(cell)]:
        cells[index], side_of_cell[index] = split_bound(cells[index])
    sides, values = side_of_cell[column.cell_index], to_numbers(replace(column, cells=cells))[column.cell_index]
    for side, word in (BELOW, "below"), (ABOVE, "above"):
        if (rows := np.flatnonzero(sides == side)).size:
            example = quote(column.cells[column.cell_index[rows[0]]])
            column.note(f"{len(rows):,} of {len(sides):,} values are known only to be {word} a limit, as in {example}.")
    return Bounded(values, sides)


def read_intervals(column: Column, to_numbers: Callable[[Column], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's low and high end. They are equal for a value, and one is infinite for a limit."""
    bands = [split_band(cell) for cell in column.cells]
    first, second = (
        [band[end] if band else cell for band, cell in zip(bands, column.cells, strict=True)] for end in (0, 1)
    )
    low = high = read_bounded(replace(column, cells=first), to_numbers)
    if (rows := np.flatnonzero(np.array([bool(band) for band in bands])[column.cell_index])).size:
        high = read_bounded(replace(column, cells=second), to_numbers)
        backwards = np.unique(column.cell_index[low.values > high.values]).tolist()
        column.refuse(backwards, "runs from a larger number to a smaller. Write a band with its lower end first.")
        example = quote(column.cells[column.cell_index[rows[0]]])
        column.note(f"{len(rows):,} of {len(column.cell_index):,} values are known only as a band, as in {example}.")
    return np.where(low.sides == BELOW, -np.inf, low.values), np.where(high.sides == ABOVE, np.inf, high.values)


def refuse_bounds(column: Column, unread: list[int], *, allowed: bool) -> None:
    """Refuse the limits and ranges among the `unread` cells, since leaving them out would bias the result."""
    column.refuse(
        [index for index in unread if split_band(column.cells[index])],
        "looks like a range. Write one number, taken as in the other rows: the greatest, say, or the middle.",
    )
    if allowed:
        cure = "Write the limit that applied, such as <0.2 or >50."
    else:
        cure = "This column needs values. Write the measured value, or your best estimate of it."
    column.refuse([index for index in unread if lacks_limit(column.cells[index])], f"gives no limit or value. {cure}")
    if not allowed:
        column.refuse(
            [index for index in unread if split_bound(column.cells[index])[1] != EXACT],
            "is a limit, and this column needs values. Write your best estimate of the value, and run again with "
            "another to see whether it matters. Leaving such rows out would bias the result.",
        )


def note_declared_missing(column: Column, dropped: list[Cell]) -> None:
    """Add a note if `missing` has emptied cells that stand for a limit."""
    for cell in dropped:
        if lacks_limit(cell) or split_bound(cell)[1] != EXACT:
            column.note(
                f"{quote(cell)} is declared in `missing`. If it stands for values beyond a limit, leaving them out "
                "biases the result: write them as limits, such as <0.2, and take it out of `missing`."
            )
