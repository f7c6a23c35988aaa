"""Reading files or a DataFrame into a `Table`: the cells, then the header, then the rows of data, piece by piece."""

import gc
import hashlib
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.tables.account import Account, enter, mentioning_encodings
from bayesrel.tables.cells import Grid, Row, as_cell, as_text, cell_key, cells_of, filled, refuse_too_many_cells
from bayesrel.tables.delimited import read_delimited
from bayesrel.tables.heading import Heading, HeadingIndex
from bayesrel.tables.layout.body import read_body
from bayesrel.tables.layout.header import Header, find_units_row, read_header, unnamed
from bayesrel.tables.layout.shapes import cell_at
from bayesrel.tables.layout.statistics import statistic_word
from bayesrel.tables.measures import find_mentions
from bayesrel.tables.numbers import is_number
from bayesrel.tables.options import TableFormat
from bayesrel.tables.paths import expand, is_pattern, read_bytes
from bayesrel.tables.pieces import Piece, stack, with_piece_names, with_times
from bayesrel.tables.table import Table
from bayesrel.tables.units.spelling import parse_unit
from bayesrel.tables.workbook import SIGNATURES, read_workbook

type OpenedSheet = tuple[str, Grid, Header]
"""A sheet or a text file: its file's name, its cells and its header."""


def read_table(
    source: Path | Sequence[Path] | pd.DataFrame,
    options: TableFormat | None = None,
    wanted: Sequence[str] = (),
    *,
    time: str | None = None,
    names: Collection[str] = (),
    keys: bool = True,
) -> Table:
    """Read a table from files or a DataFrame.

    The `wanted` columns show where the header and the sheet are, and must all be there. In a table of several pieces, a
    piece's name may supply the column `time`. A row that holds one of `names` is data, whatever it looks like. Without
    `options` or `keys`, no message offers a study key as the cure.
    """
    account, options = Account(has_keys=keys and options is not None), options or TableFormat()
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
    names = [name for name in names if statistic_word(name)]
    hashes: dict[str, str] = {}
    with _collector_paused():
        if isinstance(source, pd.DataFrame):
            grid, header, hashes["the DataFrame"] = _open_frame(source, account)
            pieces = _read_pieces([("", grid, header)], options, sought, time, names)
            account.name, is_stacked = grid.name, False
        else:
            paths = [Path(source)] if isinstance(source, str | Path) else list(source)
            sheets = _open_files(expand(paths), options, sought, account, hashes)
            pieces = _read_pieces(sheets, options, sought, time, names)
            account.name = pieces[0].name if len(pieces) == 1 else _name_of_all(paths, list(hashes), len(pieces))
            names_several = isinstance(options.sheet, list) or is_pattern(f"{paths[0].name}{options.sheet}")
            is_stacked = len(pieces) > 1 or names_several
    if not (time and all(piece.has(time) for piece in pieces)):  # a reading that is repeated with its time counts once
        _refuse_copies(hashes)
    if options.piece_column:
        pieces = with_piece_names(pieces, options.piece_column)
    if is_stacked and time:
        pieces = with_times(pieces, time, account)
    _require_columns(pieces, wanted, options)
    return _stacked_table(pieces, wanted, options, hashes, account)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would spend longer on a million new rows than it takes to read them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _open_files(
    files: list[Path], options: TableFormat, wanted: Sequence[str], account: Account, hashes: dict[str, str]
) -> Iterator[OpenedSheet]:
    """Open one file at a time, so that only one is held whole. Each file's digest is put in `hashes`."""
    names = [file.name for file in files]
    if len(set(names)) < len(names):
        common = os.path.commonpath([file.absolute() for file in files])
        names = [file.absolute().relative_to(common).as_posix() for file in files]
    for file, name in zip(files, names, strict=True):
        data = read_bytes(file)
        hashes[name] = hashlib.sha256(data).hexdigest()
        if data.startswith(SIGNATURES):
            grids = read_workbook(data, name, options, wanted, account)
        else:
            grids = [read_delimited(data, name, options, wanted, account)]
        for grid in grids:
            yield name, grid, _numbered_header(grid) if options.header_row == 0 else read_header(grid, options, wanted)
            grid.rows.clear()


def _numbered_header(grid: Grid) -> Header:
    """Make a header for a table that has none, which names the columns "1", "2" and so on."""
    widths = Counter(len(row) for row in grid.rows if filled(row))
    if not widths:
        raise InputError(f"{grid.name} is empty. Give a table with rows of data.")
    return Header([Heading(str(number), (str(number),)) for number in range(1, widths.most_common(1)[0][0] + 1)], [])


def _open_frame(frame: pd.DataFrame, account: Account) -> tuple[Grid, Header, str]:
    """Return a DataFrame's cells, its header and the digest of its contents. A named index counts as columns."""
    named = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in list(frame.columns)
    ]
    labels, columns = [], []
    for label, values in [*named, *frame.items()]:
        labels.append([as_cell(part) for part in (label if isinstance(label, tuple) else (label,))])
        columns.append(cells_of(values))
    grid = Grid("the DataFrame", np.column_stack(columns).tolist() if columns else [], account)
    names: Row = [parts[0] if len(parts) == 1 else " ".join(map(as_text, parts)).strip() for parts in labels]
    units = find_units_row(grid.rows, 0, names)
    below = [] if units is None else grid.rows[units]
    headings = [_frame_heading(column, parts, as_text(cell_at(below, column))) for column, parts in enumerate(labels)]
    return grid, Header(headings, [], units), hashlib.sha256(repr((names, grid.rows)).encode()).hexdigest()


def _frame_heading(column: int, levels: Row, below: str) -> Heading:
    """Make the heading of a DataFrame's column from the levels of its label. The last level may be a unit."""
    parts = [" ".join(as_text(cell).split()) for cell in levels]
    name = " ".join(filter(None, parts))
    parts = [part for part in parts if part and not re.fullmatch(r"Unnamed: \d+_level_\d+", part)]
    if len(parts) > 1 and len(parts[-1]) > 1 and parse_unit(parts[-1]):
        below = parts.pop()
    return Heading(name, tuple(parts), below) if parts else unnamed(column)


def _read_pieces(
    sheets: Iterable[OpenedSheet], options: TableFormat, wanted: Sequence[str], time: str | None, names: list[str]
) -> list[Piece]:
    """Read the data of each sheet. The unused columns of one are compressed before the next is read."""
    pieces, problems, skipped = list[Piece](), Problems(), set[int | str]()
    for number, (file, grid, header) in enumerate(sheets):
        if number and any(isinstance(entry, int) for entry in options.skip):
            raise InputError("`skip` gives a row's number, but the table is in several pieces. Give the row's label.")
        if pieces:
            pieces[-1] = pieces[-1].packed(wanted)
        with problems.gather():
            body = read_body(grid, header, options, wanted, time, names)
            skipped |= body.skipped
            mentions = find_mentions(grid, body.text_rows, body.fields)
            advice = _advice_on_numeric_header(grid, header, options)
            pieces.append(
                Piece(grid.name, file, grid.sheet, [*body.fields], body.numbers, mentions, grid.separator, advice)
            )
        refuse_too_many_cells(grid.name, sum(len(piece.numbers) for piece in pieces), max(len(set(wanted)), 1))
    problems.raise_any()
    if unmatched := [entry for entry in options.skip if entry not in skipped]:
        raise InputError(*dict.fromkeys(_unmatched_skip(entry, pieces) for entry in unmatched))
    return pieces


def _unmatched_skip(entry: int | str, pieces: list[Piece]) -> str:
    table = pieces[0].name if len(pieces) == 1 else "the table"
    if isinstance(entry, int):
        return f"skip: {table} has no row of data {entry}. To name a column, use quotes."
    columns = [field.heading.name for field in pieces[0].fields]
    return f"skip: {table} has no column or label '{entry}'. {suggestion(entry, columns)}"


def _require_columns(pieces: list[Piece], wanted: Sequence[str], options: TableFormat) -> None:
    """Require the wanted columns in every piece, and those that `missing` and `units` name in at least one."""
    problems = Problems()
    for piece in pieces:
        for column in wanted:
            with problems.gather():
                piece.heading_index.only(column, piece.name)
        if piece.advice and not all(map(piece.has, wanted)):
            problems.add(piece.advice)
    for column in [*(options.missing if isinstance(options.missing, dict) else ()), *options.units]:
        piece = next((piece for piece in pieces if piece.has(column)), pieces[0])
        with problems.gather():
            piece.heading_index.only(column, piece.name)
    problems.raise_any()


def _stacked_table(
    pieces: list[Piece], wanted: Sequence[str], options: TableFormat, hashes: dict[str, str], account: Account
) -> Table:
    fields = stack(pieces, wanted)
    account.columns[:0] = [field.heading.name for field in fields]
    if len(pieces) > 1:
        sizes = "; ".join(f"{len(piece.numbers):,} from {piece.name}" for piece in pieces)
        account.note(f"{account.name}: the rows of {len(pieces)} pieces were stacked: {sizes}.")
    offsets = np.cumsum([0, *(piece.numbers[-1] for piece in pieces[:-1])]).tolist()
    rows = np.concatenate([piece.numbers + offset for piece, offset in zip(pieces, offsets, strict=True)])
    table = Table(
        name=account.name,
        hashes=hashes,
        rows=rows,
        starts=[(piece.name, offset) for piece, offset in zip(pieces, offsets, strict=True)],
        account=account,
        _fields=fields,
        _heading_index=HeadingIndex([field.heading for field in fields]),
        _positions=np.arange(len(rows)),
        _options=options,
        _separators=[piece.separator for piece in pieces],
        _mentions=[mention for piece in pieces for mention in piece.mentions],
    )
    account.known_columns |= {table.columns[table.index(name)] for name in wanted}
    return table


def _refuse_copies(hashes: dict[str, str]) -> None:
    first: dict[str, str] = {}
    for name, digest in hashes.items():
        if first.setdefault(digest, name) != name:
            raise InputError(
                f"{name} is a copy of {first[digest]}, so its rows would count twice. Take one away; or, if they are "
                "records that happen to agree, add a column that tells them apart."
            )


def _name_of_all(paths: list[Path], files: list[str], sheets: int) -> str:
    if len(files) == 1:
        return f"{files[0]} ({sheets} sheets)"
    return f"{paths[0].name} ({len(files)} files)" if len(paths) == 1 else f"{files[0]} and {len(files) - 1} more"


def _advice_on_numeric_header(grid: Grid, header: Header, options: TableFormat) -> str:
    """If the header holds only numbers, note that it may be data, and return that advice."""
    if options.header_row is not None or header.main is None:
        return ""
    if not all(is_number(cell) or cell_key(cell) in ("nan", "na") for cell in filled(grid.rows[header.main])):
        return ""
    advice = f"{grid.name}: the header in row {header.main + 1} holds only numbers. If it is data, set header_row = 0."
    grid.account.note(advice)
    return advice
