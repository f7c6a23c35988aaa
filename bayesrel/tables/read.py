"""From files or a DataFrame to a `Table`."""

import gc
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.tables.account import Account, enter, mentioning_encodings
from bayesrel.tables.field import StackedField
from bayesrel.tables.frames import from_frame
from bayesrel.tables.heading import Directory, closest
from bayesrel.tables.layout.body import read_body
from bayesrel.tables.layout.summary_words import summary_word
from bayesrel.tables.limits import refuse_too_many_cells
from bayesrel.tables.opening import Opened, name_of_all, numbers_for_a_header, open_files, refuse_copies
from bayesrel.tables.options import TableFormat
from bayesrel.tables.paths import expand, is_pattern
from bayesrel.tables.pieces import Piece, stack, with_own_names, with_times
from bayesrel.tables.table import Table
from bayesrel.tables.units.titles import find_mentions


def read_table(
    source: Path | Sequence[Path] | pd.DataFrame,
    options: TableFormat | None = None,
    wanted: Sequence[str] = (),
    *,
    time: str | None = None,
    names: Collection[str] = (),
    keys: bool = True,
) -> Table:
    """Read a table. The `wanted` columns show where the header and the sheet are, and must all be there.

    In a table of several pieces, a piece's name may supply the column `time`. A row that holds one of `names` is
    data, whatever it looks like. Without `options` or `keys`, no message offers a study key as the cure.
    """
    account, options = Account(keys=keys and options is not None), options or TableFormat()
    with mentioning_encodings([account]):
        table = _read(source, options, wanted, time, names, account)
    enter(account)
    return table


def _read(
    source: Path | Sequence[Path] | pd.DataFrame,
    options: TableFormat,
    wanted: Sequence[str],
    time: str | None,
    names: Collection[str],
    account: Account,
) -> Table:
    sought = [name for name in wanted if name != options.piece_column]
    names, hashes, many = [name for name in names if summary_word(name)], dict[str, str](), False
    with _collector_paused():
        if isinstance(source, pd.DataFrame):
            grid, header, hashes["the DataFrame"] = from_frame(source, account)
            pieces = _pieces([("", grid, header)], options, sought, time, names)
            account.name = grid.name
        else:
            paths = [Path(source)] if isinstance(source, str | Path) else list(source)
            pieces = _pieces(open_files(expand(paths), options, sought, account, hashes), options, sought, time, names)
            many = len(pieces) > 1 or isinstance(options.sheet, list) or is_pattern(f"{paths[0].name}{options.sheet}")
            account.name = pieces[0].name if len(pieces) == 1 else name_of_all(paths, list(hashes), len(pieces))
    if not (time and all(piece.has(time) for piece in pieces)):  # a reading that is repeated with its time counts once
        refuse_copies(hashes)
    if options.piece_column:
        pieces = with_own_names(pieces, options.piece_column)
    if many and time:
        pieces = with_times(pieces, time, account)
    _require_columns(pieces, wanted, options)
    fields = _stacked(pieces, wanted, account)
    offsets = np.cumsum([0, *(piece.numbers[-1] for piece in pieces[:-1])]).tolist()
    table = Table(
        name=account.name,
        hashes=hashes,
        rows=np.concatenate([piece.numbers + offset for piece, offset in zip(pieces, offsets, strict=True)]),
        starts=[(piece.name, offset) for piece, offset in zip(pieces, offsets, strict=True)],
        account=account,
        _fields=fields,
        _directory=Directory([field.heading for field in fields]),
        _kept=np.arange(sum(len(piece.numbers) for piece in pieces)),
        _options=options,
        _separators=[piece.separator for piece in pieces],
        _mentions=[mention for piece in pieces for mention in piece.mentions],
    )
    account.claimed |= {table.columns[table.index(name)] for name in wanted}
    return table


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and looking for some among a million new lists takes longer than reading them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _pieces(
    sheets: Iterable[Opened], options: TableFormat, wanted: Sequence[str], time: str | None, names: list[str]
) -> list[Piece]:
    pieces, problems, skipped = list[Piece](), Problems(), set[int | str]()
    for number, (file, grid, header) in enumerate(sheets):
        if number and any(isinstance(entry, int) for entry in options.skip):
            raise InputError("`skip` gives a row's number, but the table is in several pieces. Give the row's label.")
        if pieces:
            pieces[-1] = pieces[-1].packed(wanted)
        with problems.gather():
            contents = read_body(grid, header, options, wanted, time, names)
            fields, headings = contents.fields, [field.heading for field in contents.fields]
            unwanted = {entry: closest(headings, entry) for entry in options.skip if isinstance(entry, str)}
            skipped |= contents.skipped | {entry for entry, columns in unwanted.items() if columns}
            grid.account.columns += [headings[at].name for columns in unwanted.values() for at in columns]
            fields = [field for at, field in enumerate(fields) if not any(at in own for own in unwanted.values())]
            mentions = find_mentions(grid, contents.remarks, fields)
            advice = numbers_for_a_header(grid, header, options)
            pieces.append(
                Piece(grid.name, file, grid.sheet, [*fields], contents.numbers, mentions, grid.separator, advice)
            )
        refuse_too_many_cells(grid.name, sum(len(piece.numbers) for piece in pieces), max(len(set(wanted)), 1))
    problems.raise_any()
    for entry in (entry for entry in options.skip if entry not in skipped):
        what = (
            f"no row of data {entry}. To name a column, use quotes."
            if isinstance(entry, int)
            else (
                f"no column or label '{entry}'. {suggestion(entry, [field.heading.name for field in pieces[0].fields])}"
            )
        )
        problems.add(f"skip: {pieces[0].name if len(pieces) == 1 else 'the table'} has {what}")
    problems.raise_any()
    return pieces


def _require_columns(pieces: list[Piece], wanted: Sequence[str], options: TableFormat) -> None:
    problems = Problems()
    for piece in pieces:
        for column in wanted:
            with problems.gather():
                Directory([field.heading for field in piece.fields]).only(column, piece.name)
        if piece.advice and not all(map(piece.has, wanted)):
            problems.add(piece.advice)
    for column in [*(options.missing if isinstance(options.missing, dict) else ()), *options.units]:
        piece = next((piece for piece in pieces if piece.has(column)), pieces[0])
        with problems.gather():
            Directory([field.heading for field in piece.fields]).only(column, piece.name)
    problems.raise_any()


def _stacked(pieces: list[Piece], wanted: Sequence[str], account: Account) -> list[StackedField]:
    fields = stack(pieces, list(wanted))
    account.columns[:0] = [field.heading.name for field in fields]
    if len(pieces) > 1:
        sizes = "; ".join(f"{len(piece.numbers):,} from {piece.name}" for piece in pieces)
        account.note(f"{account.name}: the rows of {len(pieces)} pieces were stacked: {sizes}.")
    return fields
