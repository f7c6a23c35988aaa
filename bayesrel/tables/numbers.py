"""Numbers with either decimal mark, and the evidence that tells which one a table uses."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import NO_VALUE, Cell, cell_key, fold
from bayesrel.tables.column import Column
from bayesrel.tables.units.written import split_cell

type Readings = tuple[float | None, float | None]

_MINUS = str.maketrans(dict.fromkeys("−‐‑‒–ー▲△", "-") | {"’": "'"})
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([{group} '])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = re.compile(r"-?[0-9]{1,99}(?:\.[0-9]+)?")
_MARK_NAMES = {".": "point", ",": "comma"}


def number_readings(cell: Cell) -> Readings:
    """A cell's value if the decimal mark is a point, and if it is a comma; None where it is not a number."""
    if isinstance(cell, float):
        return (cell, cell) if math.isfinite(cell) else (None, None)
    if _PLAIN.fullmatch(cell) and cell[-4:-3] != ".":
        return float(cell), None if "." in cell else float(cell)
    if not cell.isascii():
        if re.search("[²³¹⁰-₟①-⓿]", cell):  # folding would turn 10³ into 103
            return None, None
        cell = fold(cell).translate(_MINUS)
    text = fold(cell)
    return _value(text, "."), _value(text, ",")


def _value(text: str, mark: str) -> float | None:
    match = _SPELLINGS[mark].fullmatch(text)
    if not match or (match[1] and "e" in text and mark not in text):
        return None
    value = float((text.replace(match[1], "") if match[1] else text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return number_readings(cell) != (None, None)


def marks_shown(pairs: Iterable[Readings]) -> list[str]:
    """Return the decimal mark of each cell that can be read in only one way."""
    return ["." if comma is None else "," for point, comma in pairs if (point is None) != (comma is None)]


def table_marks(columns: Iterable[list[Cell]]) -> set[str]:
    """The decimal marks shown by the columns that are mostly numbers."""
    marks: set[str] = set()
    for cells in columns:
        pairs = [number_readings(split_cell(cell)[0]) for cell in cells[:2000] if cell_key(cell) not in NO_VALUE]
        if 2 * pairs.count((None, None)) < len(pairs):
            marks.update(marks_shown(pairs))
    return marks


def missing_code_test(codes: Sequence[str | float]) -> Callable[[Cell], bool]:
    """Make a test of whether a cell is one of the codes declared in `missing`, as text or as a number."""

    def number(cell: Cell) -> float | None:
        point, comma = number_readings(cell)
        return comma if point is None else point

    texts = {fold(code) for code in codes if isinstance(code, str)}
    values = {number(code if isinstance(code, str) else float(code)) for code in codes} - {None}

    def is_code(cell: Cell) -> bool:
        if texts and cell_key(cell) in texts:
            return True
        if not values:
            return False
        point, comma = number_readings(cell)
        # -999,000 is the code -999 written to three places, but 9.999 is no reason to drop a reading for 9999.
        return point in values or (comma in values and (point is None or "," in str(cell)))

    return is_code


def parse_numbers(
    column: Column, stated: str | None, separator: str | None, other_marks: Callable[[], set[str]]
) -> np.ndarray:
    """Return the value of each distinct cell, or NaN where it is no number.

    The decimal mark is the `stated` one, or else the one that the column shows, or else the one that `other_marks`
    finds in the rest of the file or sheet.
    """
    pairs = list(map(number_readings, column.cells))
    shown = marks_shown(pairs)
    ambiguous = [index for index in column.used() if None not in pairs[index] and pairs[index][0] != pairs[index][1]]
    mark = stated
    if mark is None and shown:
        mark = max(".,", key=(marks_shown(pairs[index] for index in column.used()) or shown).count)
    if mark is None and ambiguous:
        mark = _settle_mark(column, ambiguous, separator, other_marks())
    mark = mark or "."
    side = ".,".index(mark)
    column.refuse(
        [index for index, pair in enumerate(pairs) if pair[side] is None and pair[1 - side] is not None],
        f"does not fit the decimal {_MARK_NAMES[mark]} "
        f"{'that `decimal` states' if stated else 'of the other cells'}. Write every number with the same mark.",
    )
    if mark == ",":
        column.note("the comma was read as the decimal mark.")
    if grouped := [index for index in ambiguous if mark not in cell_key(column.cells[index])]:
        column.note(
            f"'{column.cells[grouped[0]]}' was read as {pairs[grouped[0]][side]:.0f}, with a thousands separator."
        )
    return np.array([pair[side] for pair in pairs], dtype=float)


def _settle_mark(column: Column, ambiguous: list[int], separator: str | None, marks: set[str]) -> str:
    """Choose the decimal mark of a column whose only evidence is cells such as 1,234 or 1.234."""
    commas = [index for index in ambiguous if "," in cell_key(column.cells[index])]
    # Beside 850, a program that writes 12.400 for 12.4 would have written 850.000.
    beside_hundreds = any(re.fullmatch(r"[1-9]\d\d", str(cell)) for cell in column.cells)
    if not commas and not marks and separator != ";" and not beside_hundreds:
        return "."
    # Where commas separate the fields, "1,2" in another column may be a list.
    if len(marks) == 1 and (commas or separator != "," or marks == {"."}):
        return next(iter(marks))
    first = (commas or ambiguous)[0]
    point, comma = number_readings(column.cells[first])
    raise InputError(
        f"{column.cite(first)} could be {point:g} or {comma:g}, and the rest of the table does not settle it. "
        'State the decimal mark with decimal = "." or decimal = ",".'
    )
