"""From a file or a DataFrame to a `Table`."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.tables.body import check_widths, find_body, has_row_names
from bayesrel.tables.cells import Grid, Row, as_cell, as_text, filled, name_rows
from bayesrel.tables.delimited import read_delimited
from bayesrel.tables.header import column_names, find_header, looks_like_data
from bayesrel.tables.limits import MOST_BYTES, refuse_too_many_cells
from bayesrel.tables.options import TableFormat
from bayesrel.tables.table import Table
from bayesrel.tables.workbook import SIGNATURES, read_workbook


def read_table(
    source: Path | pd.DataFrame,
    options: TableFormat = TableFormat(),  # noqa: B008
    wanted: Sequence[str] = (),
) -> Table:
    """Read a table. The `wanted` columns show where the header and the sheet are, and must all be there."""
    if isinstance(source, pd.DataFrame):
        header, grid = _from_frame(source)
        data, start = repr((header, grid.rows)).encode(), 0
    else:
        path = Path(source)
        data = read_bytes(path)
        reader = read_workbook if data.startswith(SIGNATURES) else read_delimited
        grid = reader(data, path.name, options, wanted)
        start = find_header(grid, options.header_row, wanted)
        header = grid.rows[start - 1] if start else []
    if options.header_row == 0:
        header = [""] * (Counter(len(row) for row in grid.rows if filled(row)).most_common(1) or [(0, 0)])[0][0]
    if titles := [number for number in range(1, start) if filled(grid.rows[number - 1])]:
        grid.notes.append(f"{grid.name}: passed over {name_rows(titles)} (above the header in row {start}).")

    problems = Problems()
    if start and options.header_row is None and looks_like_data(header):
        advice = f"{grid.name}: the header in row {start} holds only numbers. If it is data, set header_row = 0."
        grid.notes.append(advice)
    else:
        advice = ""
    table = _assemble(grid, header, start, options, hashlib.sha256(data).hexdigest())
    for column in [*wanted, *(options.missing if isinstance(options.missing, dict) else ())]:
        with problems.gather():
            table.index(column)
    if advice and not all(map(table.has, wanted)):
        problems.add(advice)
    problems.raise_any()
    return table


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= most and len(content := file.read(most + 1)) <= most:
                return content
    except FileNotFoundError:
        others = sorted(other.name for other in path.parent.glob("*.*") if not other.name.startswith("."))
        cure = suggestion(path.name, others) if others else "Check the path."
        raise InputError(f"The file {path} does not exist. {cure}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the path of a file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be opened ({error}). Check the path and the file's permissions.") from None
    raise InputError(
        f"{path} is over the limit of {most // 1_000_000:,} MB. Check that it is the right file, or cut it down."
    )


def _from_frame(frame: pd.DataFrame) -> tuple[Row, Grid]:
    named = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in list(frame.columns)
    ]
    header: Row = []
    columns = []
    for label, values in [*named, *frame.items()]:
        parts = label if isinstance(label, tuple) else (label,)
        header.append(as_cell(parts[0]) if len(parts) == 1 else " ".join(as_text(as_cell(p)) for p in parts).strip())
        try:
            where, distinct = pd.factorize(values.array)
        except TypeError:  # unhashable cells, such as lists
            where, distinct = np.arange(len(values)), values.array
        # The last cell serves the position -1 that factorize gives to missing values.
        columns.append(np.array([*map(as_cell, distinct), ""], dtype=object)[where])
    return header, Grid("the DataFrame", np.column_stack(columns).tolist() if columns else [])


def _assemble(grid: Grid, header: Row, start: int, options: TableFormat, sha256: str) -> Table:
    body = find_body(grid, header, start)
    if not body:
        under = f" under its header in row {start}" if start else ""
        raise InputError(
            f"{grid.name} has no rows of data{under}. Add the data, or check that this is the right table."
        )
    refuse_too_many_cells(grid.name, len(body), max(len(header), *map(len, body.values())))
    if filled(header) and has_row_names(grid, header, body):
        header = ["", *header]
        grid.notes.append(f"{grid.name}: the header is one field short, so the first column was taken as row names.")
    check_widths(grid, header, body)
    columns = list(zip_longest(*body.values(), fillvalue=""))
    columns += [("",) * len(body)] * (len(header) - len(columns))
    header = header + [""] * (len(columns) - len(header))
    names = [str(number + 1) for number in range(len(header))] if options.header_row == 0 else column_names(header)
    kept = [i for i, cells in enumerate(columns) if options.header_row == 0 or header[i] != "" or filled(list(cells))]
    return Table(
        name=grid.name,
        sha256=sha256,
        columns=[names[index] for index in kept],
        rows=np.array(list(body)),
        notes=grid.notes,
        _cells=[np.array(columns[index], dtype=object) for index in kept],
        _kept=np.arange(len(body)),
        _options=options,
        _separator=grid.separator,
    )
