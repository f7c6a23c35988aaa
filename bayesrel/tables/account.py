"""The record of how each table was read: its notes and warnings, and which of its columns were used.

Each table has an `Account`. A `Ledger` gathers the accounts of all the tables read inside `tables_read()`, for
`bayesrel check` and the report.
"""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from bayesrel.errors import InputError, first_few
from bayesrel.report.words import listed

_PACKAGE = str(Path(__file__).parents[1])
_ROWS_SHOWN, _COLUMNS_SHOWN = 3, 16


@dataclass
class Preview:
    """The first few cells of a column as they were understood, keyed by the place of their row."""

    unit: str
    cells: dict[str, str]
    is_text: bool


@dataclass
class Account:
    """The record of how one table was read. It grows as the table's columns are read."""

    name: str = ""
    has_keys: bool = True
    """Whether the study has keys for this table, which a message may then offer as the cure."""
    quiet: bool = False
    """Whether this is a trial reading, whose warnings are left for the real reading to give."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """The notes that could change a result."""
    columns: list[str] = field(default_factory=list)
    previews: dict[str, Preview] = field(default_factory=dict)
    known_columns: set[str] = field(default_factory=set)
    """The columns that the analysis knows, whether or not it has read them yet."""
    wide_columns: set[str] = field(default_factory=set)
    """The columns of readings in a wide table. Each file or sheet may have different ones."""
    encodings: dict[str, str] = field(default_factory=dict)
    """For each of its files that is not UTF-8, a sentence that gives its encoding and how to correct that."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record a warning. If no ledger is open to carry it to a report, issue it as a Python warning too."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.note(text)
            if _OPEN.get() is None and not self.quiet:
                warnings.warn(text, skip_file_prefixes=(_PACKAGE,), stacklevel=2)

    def record_encoding(self, file: str, encoding: str, key: str | None) -> None:
        """Remember a file's encoding, unless it is UTF-8. `key` is the study's key for stating it, if there is one."""
        if encoding.lower() not in ("ascii", "utf-8", "utf-8-sig"):
            state = f'state its encoding, as in {key} = "windows-1252" or "cp932", or ' if key else ""
            self.encodings[file] = (
                f"{file} was read as {encoding} text. If its letters look wrong, {state}save it as UTF-8."
            )

    def record(self, column: str, new: Preview) -> None:
        """Keep a column's preview. Text never replaces numbers or times, since messages quote those as text too."""
        old = self.previews.get(column)
        if old is None or (old.is_text and not new.is_text):
            self.previews[column] = new
        elif old.is_text == new.is_text:
            old.cells |= new.cells


@dataclass
class Ledger:
    """The accounts of several tables."""

    accounts: list[Account] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for account in self.accounts for text in account.warnings))

    def describe(self) -> list[str]:
        """Return each table's notes, its first rows as they were understood, and the columns that were not read."""
        lines = []
        for name in dict.fromkeys(account.name for account in self.accounts):
            accounts = [account for account in self.accounts if account.name == name]
            read = {column: preview for account in accounts for column, preview in account.previews.items()}
            columns = dict.fromkeys(column for account in accounts for column in account.columns)
            lines += [note for account in accounts for note in account.notes if note not in account.warnings]
            lines += _first_rows({column: read[column] for column in columns if column in read})
            if unread := [f"'{column}'" for column in columns if column not in read]:
                lines.append(f"{name}: passed over the column{'s' if len(unread) > 1 else ''} {listed(unread)}.")
        return list(dict.fromkeys(lines))


def _first_rows(read: dict[str, Preview]) -> list[str]:
    """Describe the first rows that are known in full, since a cell left out of a row would look unread."""
    counts = Counter(place for preview in read.values() for place in preview.cells)
    places = [place for place, count in counts.items() if count == max(counts.values())]
    lines = []
    for place in places[:_ROWS_SHOWN]:
        cells = [
            _cell(column, preview.cells[place], preview.unit)
            for column, preview in read.items()
            if place in preview.cells
        ]
        more = f"; and {len(cells) - _COLUMNS_SHOWN:,} more" if len(cells) > _COLUMNS_SHOWN else ""
        lines.append(f"{place} was read as: {'; '.join(cells[:_COLUMNS_SHOWN])}{more}.")
    return lines


def _cell(column: str, text: str, unit: str) -> str:
    return f"{column} = {text} {unit}".rstrip() if text else f"{column} = no value"


_OPEN: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def enter(account: Account) -> None:
    """Put a table's account in the open ledger, if there is one."""
    if (ledger := _OPEN.get()) is not None:
        ledger.accounts.append(account)


@contextmanager
def mentioning_encodings(accounts: list[Account]) -> Iterator[None]:
    """Add the encoding of any file that is not UTF-8 to an error that names the file or quotes non-ASCII text."""
    try:
        yield
    except InputError as error:
        message = str(error)
        hints = [
            hint
            for account in accounts
            for file, hint in account.encodings.items()
            if hint not in message and (file in message or account.name in message or not message.isascii())
        ]
        if not hints:
            raise
        raise InputError(*error.problems, *first_few(list(dict.fromkeys(hints)), 3)) from None


@contextmanager
def tables_read(*, apart: bool = False) -> Iterator[Ledger]:
    """Gather the tables read in the block in a ledger. An enclosing ledger gets them too, unless `apart` is set."""
    ledger = Ledger()
    token = _OPEN.set(ledger)
    try:
        with mentioning_encodings(ledger.accounts):
            yield ledger
    finally:
        _OPEN.reset(token)
    if not apart:
        for account in ledger.accounts:
            enter(account)
