"""One table in several files or sheets."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.cells import fold
from bayesrel.tables.field import Field, PackedField, StackedField
from bayesrel.tables.heading import Directory, Heading, closest, squash
from bayesrel.tables.times.dates import date_readings, year_label
from bayesrel.tables.times.years import fiscal_span
from bayesrel.tables.units.titles import Mention

_YEAR = r"(?:19|20)\d\d"
_TIME_IN_A_NAME = re.compile(
    rf"(?<!\d)(?:{_YEAR}(?:[-_.年]\d\d?[-_.月]\d\d?日?|[-_]{_YEAR}|[-_]\d\d|年\d\d?月|[01]\d[0-3]\d|[01]\d)?"
    r"|(?:平成|令和|昭和) ?(?:\d\d?|元)|(?<![a-z])(?:[hr]\d\d?|fy ?\d\d)(?![a-z]))(?!\d)"
)


@dataclass(frozen=True)
class Piece:
    name: str
    """As messages give it."""
    file: str
    sheet: str
    fields: list[Field | PackedField]
    numbers: np.ndarray
    mentions: list[Mention]
    separator: str | None
    advice: str
    """What to say if it lacks a wanted column."""

    def has(self, column: str) -> bool:
        return bool(closest([field.heading for field in self.fields], column))

    def packed(self, wanted: Sequence[str]) -> "Piece":
        """With all but the wanted columns compressed."""
        directory = Directory([field.heading for field in self.fields])
        used = {at for name in wanted for at in directory.closest(name)}
        fields = [field if at in used else PackedField(field.unpacked()) for at, field in enumerate(self.fields)]
        return replace(self, fields=fields)

    def with_constant(self, column: str, text: str) -> "Piece":
        field = Field(Heading(column, (column,)), [text], np.zeros(len(self.numbers), int))
        return replace(self, fields=[*self.fields, field])


def with_own_names(pieces: list[Piece], column: str) -> list[Piece]:
    """With a column that holds what tells each piece from the others: its file's name, its sheet's, or both."""
    if clash := next((piece for piece in pieces if piece.has(column)), None):
        raise InputError(f"{clash.name} has a column '{column}' already. Give piece_column another name.")
    files_differ = len({piece.file for piece in pieces}) > 1
    sheets_differ = len({piece.file for piece in pieces}) < len(pieces)
    named = []
    for piece in pieces:
        file = PurePath(piece.file).with_suffix("").as_posix()
        name = (
            f"{file}/{piece.sheet}" if files_differ and sheets_differ else file if files_differ else piece.sheet or file
        )
        named.append(piece.with_constant(column, name))
    return named


def with_times(pieces: list[Piece], column: str, account: Account) -> list[Piece]:
    """A piece that lacks the column of times takes the one year or date in its sheet's name, or else in its file's."""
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
            _refuse_own_times(piece, column)
            account.note(f"{piece.name} has no column '{column}', so {times[0]} was taken from its name.")
            piece = piece.with_constant(column, times[0])
        timed.append(piece)
    return timed


def _times_in(name: str) -> list[str]:
    texts = [match[0].replace("_", "-") for match in _TIME_IN_A_NAME.finditer(fold(name))]
    texts = [re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1-\2-\3", text).rstrip("-") for text in texts]
    # In survey_2012_13, the last digits are a fiscal year's end. In survey_2012_47, they are no part of the time.
    times = [text if year_label(text) or date_readings(text) or fiscal_span(text) else text[:4] for text in texts]
    return list(dict.fromkeys(time.upper() for time in times))


def _refuse_own_times(piece: Piece, column: str) -> None:
    for field in piece.fields:
        if re.fullmatch(
            r"(inspection |survey )?(date|year|time)|(点検|調査|測定)?(年月日|年度?|日|日付)", fold(field.heading.stem)
        ):
            raise InputError(
                f"{piece.name} has no column '{column}', but has '{field.heading.name}'. If that holds the times, name "
                f"it '{column}'. To take the time from the name of the file or sheet, list it in `skip`."
            )


def stack(pieces: list[Piece], wanted: list[str]) -> list[StackedField]:
    """Columns are matched by name, whatever their order and unit. One that a piece lacks is empty there."""
    keyed, sizes = [_by_key(piece, wanted) for piece in pieces], [len(piece.numbers) for piece in pieces]
    columns = [[own.get(name) for own in keyed] for name in dict.fromkeys(name for own in keyed for name in own)]
    return [StackedField(next(part.heading for part in parts if part), parts, sizes) for parts in columns]


def _by_key(piece: Piece, wanted: list[str]) -> dict[tuple[str, int], Field | PackedField]:
    headings = [field.heading for field in piece.fields]
    keys = [squash(heading.stem + heading.remark) for heading in headings]
    counts = Counter(keys)
    keys = [key if counts[key] == 1 else squash(own.name) for key, own in zip(keys, headings, strict=True)]
    for name in wanted:
        if len(matches := closest(headings, name)) == 1:
            keys[matches[0]] = f"wanted {name}"
    keyed, seen = {}, Counter[str]()
    for key, field in zip(keys, piece.fields, strict=True):
        keyed[key, seen[key]] = field
        seen[key] += 1
    return keyed
