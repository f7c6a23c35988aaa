"""The files of a table, opened as far as their headers."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.cells import Grid, filled, key
from bayesrel.tables.delimited import read_delimited
from bayesrel.tables.heading import Heading
from bayesrel.tables.layout.header import read_header
from bayesrel.tables.layout.headings import Header
from bayesrel.tables.numbers import is_number
from bayesrel.tables.options import TableFormat
from bayesrel.tables.paths import read_bytes
from bayesrel.tables.workbook import SIGNATURES, read_workbook

type Opened = tuple[str, Grid, Header]
"""A sheet or a text file: its file's name, its cells and its header."""


def open_files(
    files: list[Path], options: TableFormat, wanted: Sequence[str], account: Account, hashes: dict[str, str]
) -> Iterator[Opened]:
    """One file at a time, so that only one is held whole. Their digests are put in `hashes`."""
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
            yield name, grid, _numbered(grid) if options.header_row == 0 else read_header(grid, options, wanted)
            grid.rows.clear()


def refuse_copies(hashes: dict[str, str]) -> None:
    first: dict[str, str] = {}
    for name, digest in hashes.items():
        if first.setdefault(digest, name) != name:
            raise InputError(
                f"{name} is a copy of {first[digest]}, so its rows would count twice. Take one away; or, if they are "
                "records that happen to agree, add a column that tells them apart."
            )


def _numbered(grid: Grid) -> Header:
    widths = Counter(len(row) for row in grid.rows if filled(row))
    if not widths:
        raise InputError(f"{grid.name} is empty. Give a table with rows of data.")
    return Header([Heading(str(number), (str(number),)) for number in range(1, widths.most_common(1)[0][0] + 1)], [])


def name_of_all(paths: list[Path], files: list[str], sheets: int) -> str:
    if len(files) == 1:
        return f"{files[0]} ({sheets} sheets)"
    return f"{paths[0].name} ({len(files)} files)" if len(paths) == 1 else f"{files[0]} and {len(files) - 1} more"


def numbers_for_a_header(grid: Grid, header: Header, options: TableFormat) -> str:
    if options.header_row is not None or header.main is None:
        return ""
    if not all(is_number(cell) or key(cell) in ("nan", "na") for cell in filled(grid.rows[header.main])):
        return ""
    advice = f"{grid.name}: the header in row {header.main + 1} holds only numbers. If it is data, set header_row = 0."
    grid.account.note(advice)
    return advice
