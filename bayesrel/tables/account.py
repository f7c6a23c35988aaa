"""What became of a table's cells, and the ledger that gathers this for every table of a study."""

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
class Understood:
    """The first cells of a column as they were read, by the place of their row."""

    unit: str
    cells: dict[str, str]
    is_text: bool


@dataclass
class Account:
    """One table's. It grows as columns are read."""

    name: str = ""
    keys: bool = True
    """Whether the study has keys for this table, which a message may then offer as the cure."""
    quiet: bool = False
    """For a trial reading, whose warnings the real one will give."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Those of the notes that could change a result."""
    columns: list[str] = field(default_factory=list)
    understood: dict[str, Understood] = field(default_factory=dict)
    claimed: set[str] = field(default_factory=set)
    """The columns that the analysis knows, whether or not it has read them yet."""
    across: set[str] = field(default_factory=set)
    """The columns of a wide table's readings, which each of its pieces may have its own of."""
    encodings: dict[str, str] = field(default_factory=dict)
    """For each of its files that is not UTF-8, a sentence that gives its encoding and how to correct that."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Where no ledger is open, no report will carry the warning, so Python is given it."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.note(text)
            if _OPEN.get() is None and not self.quiet:
                warnings.warn(text, skip_file_prefixes=(_PACKAGE,), stacklevel=2)

    def record_encoding(self, file: str, encoding: str, key: str | None) -> None:
        """`key` is the study's key that states this file's encoding, if it has one."""
        if encoding.lower() not in ("ascii", "utf-8", "utf-8-sig"):
            state = f'state its encoding, as in {key} = "windows-1252" or "cp932", or ' if key else ""
            self.encodings[file] = (
                f"{file} was read as {encoding} text. If its letters look wrong, {state}save it as UTF-8."
            )

    def record(self, column: str, new: Understood) -> None:
        """Text does not replace the numbers or times of a column, since messages quote such columns too."""
        old = self.understood.get(column)
        if old is None or (old.is_text and not new.is_text):
            self.understood[column] = new
        elif old.is_text == new.is_text:
            old.cells |= new.cells


@dataclass
class Ledger:
    accounts: list[Account] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for account in self.accounts for text in account.warnings))

    def describe(self) -> list[str]:
        """For each table its notes, its first rows as they were understood, and the columns that were not read."""
        lines = []
        for name in dict.fromkeys(account.name for account in self.accounts):
            accounts = [account for account in self.accounts if account.name == name]
            read = {column: own for account in accounts for column, own in account.understood.items()}
            columns = dict.fromkeys(column for account in accounts for column in account.columns)
            lines += [note for account in accounts for note in account.notes if note not in account.warnings]
            lines += _first_rows({column: read[column] for column in columns if column in read})
            if unread := [f"'{column}'" for column in columns if column not in read]:
                lines.append(f"{name}: passed over the column{'s' if len(unread) > 1 else ''} {listed(unread)}.")
        return list(dict.fromkeys(lines))


def _first_rows(read: dict[str, Understood]) -> list[str]:
    """Only rows that are known in full, since a cell left out of one would look unread."""
    counts = Counter(place for own in read.values() for place in own.cells)
    places = [place for place, count in counts.items() if count == max(counts.values())]
    lines = []
    for place in places[:_ROWS_SHOWN]:
        cells = [_cell(column, own.cells[place], own.unit) for column, own in read.items() if place in own.cells]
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
    """Add the encodings of files that are not UTF-8 to an error that names them, or that quotes other than ASCII."""
    try:
        yield
    except InputError as error:
        said = str(error)
        hints = [
            hint
            for account in accounts
            for file, hint in account.encodings.items()
            if hint not in said and (file in said or account.name in said or not said.isascii())
        ]
        if not hints:
            raise
        raise InputError(*error.problems, *first_few(list(dict.fromkeys(hints)), 3)) from None


@contextmanager
def tables_read(*, apart: bool = False) -> Iterator[Ledger]:
    """A ledger of the tables read in the block. Unless it is kept `apart`, an enclosing ledger gets them too."""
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
