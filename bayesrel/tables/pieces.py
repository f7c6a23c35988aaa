"""Stacking the pieces of a table that is in several files or sheets."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.cells import fold
from bayesrel.tables.column import Field, PackedField, StackedField
from bayesrel.tables.heading import Heading, HeadingIndex, loose_key
from bayesrel.tables.measures import UnitMention
from bayesrel.tables.times.dates import YEAR, date_readings, fiscal_span, year_label

_TIME_IN_A_NAME = re.compile(
    rf"(?<!\d)(?:{YEAR}(?:[-_.年]\d\d?[-_.月]\d\d?日?|[-_]{YEAR}|[-_]\d\d|年\d\d?月|[01]\d[0-3]\d|[01]\d)?"
    r"|(?:平成|令和|昭和) ?(?:\d\d?|元)|(?<![a-z])(?:[hr]\d\d?|fy ?\d\d)(?![a-z]))(?!\d)"
)

_NAMES_A_TIME = re.compile(r"(inspection |survey )?(date|year|time)|(点検|調査|測定)?(年月日|年度?|日|日付)")


@dataclass(frozen=True)
class Piece:
    """The part of a table that is in one file or sheet."""

    name: str
    """The name that messages use."""
    file: str
    sheet: str
    fields: list[Field | PackedField]
    numbers: np.ndarray
    """The number of each row in the file."""
    mentions: list[UnitMention]
    separator: str | None
    advice: str
    """What to say if it lacks a wanted column."""

    @cached_property
    def heading_index(self) -> HeadingIndex:
        return HeadingIndex([field.heading for field in self.fields])

    def has(self, column: str) -> bool:
        return bool(self.heading_index.closest(column))

    def packed(self, wanted: Sequence[str]) -> "Piece":
        """Return the piece with all but the wanted columns compressed."""
        used = {column for name in wanted for column in self.heading_index.closest(name)}
        fields = [
            field if column in used else PackedField(field.unpacked()) for column, field in enumerate(self.fields)
        ]
        return replace(self, fields=fields)

    def with_constant(self, column: str, text: str) -> "Piece":
        """Return the piece with a further column, which holds the same text in every row."""
        field = Field(Heading(column, (column,)), [text], np.zeros(len(self.numbers), int))
        return replace(self, fields=[*self.fields, field])


def with_piece_names(pieces: list[Piece], column: str) -> list[Piece]:
    """Add a column that tells the pieces apart: by their file's name, their sheet's name, or both."""
    if clash := next((piece for piece in pieces if piece.has(column)), None):
        raise InputError(f"{clash.name} has a column '{column}' already. Give piece_column another name.")
    files_differ = len({piece.file for piece in pieces}) > 1
    sheets_differ = len({piece.file for piece in pieces}) < len(pieces)
    named = []
    for piece in pieces:
        file = PurePath(piece.file).with_suffix("").as_posix()
        if files_differ and sheets_differ:
            name = f"{file}/{piece.sheet}"
        elif files_differ:
            name = file
        else:
            name = piece.sheet or file
        named.append(piece.with_constant(column, name))
    return named


def with_times(pieces: list[Piece], column: str, account: Account) -> list[Piece]:
    """Give each piece that lacks the column of times the year or date in its sheet's name, or else its file's."""
    timed = []
    for piece in pieces:
        if not piece.has(column):
            times = _times_in(piece.sheet) or _times_in(piece.file)
            if len(times) != 1:
                holds = f"holds {len(times)} years" if times else "gives no year"
                raise InputError(
                    f"{piece.name} has no column '{column}', and its name {holds}. Add the column, or put the one "
                    "year of its readings in its name."
                )
            _refuse_other_time_column(piece, column)
            account.note(f"{piece.name} has no column '{column}', so {times[0]} was taken from its name.")
            piece = piece.with_constant(column, times[0])
        timed.append(piece)
    return timed


def _times_in(name: str) -> list[str]:
    """Find the years and dates in the name of a file or sheet."""
    texts = [match[0].replace("_", "-") for match in _TIME_IN_A_NAME.finditer(fold(name))]
    texts = [re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1-\2-\3", text).rstrip("-") for text in texts]
    # In survey_2012_13, the last digits are a fiscal year's end. In survey_2012_47, they are no part of the time.
    times = [text if year_label(text) or date_readings(text) or fiscal_span(text) else text[:4] for text in texts]
    return list(dict.fromkeys(time.upper() for time in times))


def _refuse_other_time_column(piece: Piece, column: str) -> None:
    """Refuse a piece that seems to have its times under another name."""
    for field in piece.fields:
        if _NAMES_A_TIME.fullmatch(fold(field.heading.stem)):
            raise InputError(
                f"{piece.name} has no column '{column}', but has '{field.heading.name}'. If that holds the times, name "
                f"it '{column}'. To take the time from the name of the file or sheet, list it in `skip`."
            )


def stack(pieces: list[Piece], wanted: Sequence[str]) -> list[StackedField]:
    """Match the pieces' columns by name, whatever their order and unit. A column that a piece lacks is empty there."""
    by_piece = [_by_key(piece, wanted) for piece in pieces]
    sizes = [len(piece.numbers) for piece in pieces]
    keys = dict.fromkeys(key for fields in by_piece for key in fields)
    columns = [[fields.get(key) for fields in by_piece] for key in keys]
    return [StackedField(next(part.heading for part in parts if part), parts, sizes) for parts in columns]


def _by_key(piece: Piece, wanted: Sequence[str]) -> dict[tuple[str, int], Field | PackedField]:
    """Key a piece's columns by their name without its unit, and by how often that name has come before."""
    headings = [field.heading for field in piece.fields]
    keys = [loose_key(heading.stem + heading.qualifier) for heading in headings]
    counts = Counter(keys)
    keys = [key if counts[key] == 1 else loose_key(heading.name) for key, heading in zip(keys, headings, strict=True)]
    for name in wanted:
        if len(matches := piece.heading_index.closest(name)) == 1:
            keys[matches[0]] = f"wanted {name}"
    keyed, seen = {}, Counter[str]()
    for key, field in zip(keys, piece.fields, strict=True):
        keyed[key, seen[key]] = field
        seen[key] += 1
    return keyed
