"""Reading a workbook's sheets into grids of cells, through calamine, and choosing the sheets that hold the table."""

import io
import zipfile
from collections.abc import Callable, Sequence

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from bayesrel.errors import InputError, suggestion
from bayesrel.report.words import listed
from bayesrel.tables.account import Account
from bayesrel.tables.cells import Grid, Row, as_cell, filled, fold, refuse_too_large_a_sheet
from bayesrel.tables.layout.header import count_wanted, nearly_wanted
from bayesrel.tables.options import TableFormat
from bayesrel.tables.paths import is_pattern, matches_pattern
from bayesrel.tables.sheet_metadata import (
    Place,
    SheetMetadata,
    SparseSheet,
    compact_sparse_sheets,
    read_ods_metadata,
    read_xls_metadata,
    read_xlsx_metadata,
)

MOST_UNPACKED_BYTES = 1_000_000_000
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(data: bytes, name: str, options: TableFormat, wanted: Sequence[str], account: Account) -> list[Grid]:
    """The rows of the stated sheets, or of the one sheet that has the wanted columns."""
    wanted = wanted if options.header_row != 0 else ()
    try:
        data, metadata_of, sparse = _inspect(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in sheets]
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if options.sheet is None:
            contents = _cells(book, visible, name, sparse)
            chosen = [_choose_sheet(contents, name, wanted, account.has_keys)]
            _refuse_near_misses(name, contents, chosen[0], wanted, account.has_keys)
        else:
            named, matched = _stated_sheets(titles, visible, options.sheet, name)
            contents = _cells(book, list(dict.fromkeys([*named, *matched])), name, sparse)
            chosen = [title for title, rows in contents.items() if title in named or _holds_table(rows, wanted)]
            chosen = chosen or list(contents)
            _refuse_unfit(name, contents, chosen)
        grids = [Grid(f"{name}, sheet '{title}'", contents[title], account, sheet=title) for title in chosen]
        for grid in grids:
            _add_metadata(grid, metadata_of(grid.sheet), book.get_sheet_by_name(grid.sheet).merged_cell_ranges or [])
    except (InputError, KeyboardInterrupt, SystemExit, Warning):
        raise
    except PasswordError:
        raise InputError(f"{name} is protected by a password. Save a copy without one.") from None
    except BaseException as error:  # a panic in calamine's Rust is not an Exception
        raise InputError(
            f"{name} is damaged or is not a workbook ({error}). Open it in a spreadsheet and save it again as xlsx."
        ) from None
    if others := [title for title in titles if title not in chosen]:
        account.note(
            f"Of the {len(titles)} sheets in {name}, only {_quoted(chosen)} {'were' if len(chosen) > 1 else 'was'} "
            f"read, and not {_quoted(others)}."
        )
    return grids


def _quoted(titles: Sequence[str]) -> str:
    return listed([f"'{title}'" for title in titles])


def _inspect(data: bytes, name: str) -> tuple[bytes, Callable[[str], SheetMetadata], dict[str, SparseSheet]]:
    """Refuse a workbook that would fill the memory.

    Return the bytes for calamine to read, a function that gives a sheet's metadata, and the sheets that were compacted.
    """
    if not data.startswith(SIGNATURES[0]):
        return data, lambda title: read_xls_metadata(data, title), {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to over {MOST_UNPACKED_BYTES // 10**6:,} MB. Save just the sheet that is needed."
        )
    if "content.xml" in archive.namelist():
        return data, read_ods_metadata(archive, name).__getitem__, {}
    if "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{name} is an xlsb workbook, whose error cells and units cannot be seen. Save it as xlsx.")
    compacted, sparse = compact_sparse_sheets(archive, name)
    return compacted or data, lambda title: read_xlsx_metadata(archive, title), sparse


def _stated_sheets(
    titles: list[str], visible: list[str], stated: str | int | list[str | int], name: str
) -> tuple[list[str], list[str]]:
    """The sheets that are named one by one, and those that a pattern matches."""
    named, matched = [], []
    for sheet in stated if isinstance(stated, list) else [stated]:
        if isinstance(sheet, int) and 1 <= sheet <= len(titles):
            named.append(titles[sheet - 1])
        elif same := [title for title in titles if fold(title) == fold(str(sheet))]:
            named.append(same[0])
        elif is_pattern(str(sheet)) and (fitting := [title for title in visible if matches_pattern(title, str(sheet))]):
            matched += fitting
        else:
            raise InputError(f"{name} has no sheet {sheet!r}. {suggestion(str(sheet), titles)}")
    return named, matched


def _cells(
    book: CalamineWorkbook, titles: list[str], name: str, sparse: dict[str, SparseSheet]
) -> dict[str, list[Row]]:
    """Read the rows of these sheets, by title."""
    contents, held = {}, 0
    for title in titles:
        sheet = book.get_sheet_by_name(title)
        refuse_too_large_a_sheet(name, sheet.height, sheet.width, others=held)
        held += sheet.height * sheet.width
        values = sheet.to_python(skip_empty_area=False) if sheet.height else []
        rows = [list(map(as_cell, row)) if row.count("") < len(row) else [] for row in values]
        contents[title] = sparse[title].restore(rows) if title in sparse else rows
    return contents


def _holds_table(rows: list[Row], wanted: Sequence[str]) -> bool:
    return count_wanted(rows, wanted) > 0 if wanted else any(map(filled, rows))


def _refuse_unfit(name: str, contents: dict[str, list[Row]], chosen: list[str]) -> None:
    """Refuse a sheet that `sheet` matches, if it has none of the wanted columns but rows like those that are read."""

    def shapes(title: str) -> set[tuple[type, ...]]:
        rows = [row for row in contents[title][:200] if any(isinstance(cell, float) for cell in row)]
        return {tuple(map(type, filled(row))) for row in rows}

    usual = {shape for title in chosen for shape in shapes(title)}
    if unfit := [title for title in contents if title not in chosen and shapes(title) & usual]:
        raise InputError(
            f"{name}: `sheet` matches {_quoted(unfit)}, with rows like the others' but none of the wanted columns. If "
            "there is data there, correct its header; if not, hide it, or list the other sheets in `sheet`."
        )


def _refuse_near_misses(
    name: str, contents: dict[str, list[Row]], chosen: str, wanted: Sequence[str], has_keys: bool
) -> None:
    """Refuse a workbook in which another sheet has nearly the wanted columns, since it may be more of the table."""
    for title, rows in contents.items():
        if title != chosen and (near := nearly_wanted(rows, wanted)):
            stack, choose = (' and set sheet = "*"', f'set sheet = "{chosen}"') if has_keys else ("", "hide it")
            raise InputError(
                f"{name}: the sheet '{title}' has nearly the columns of '{chosen}', with '{near[0]}' for '{near[1]}'. "
                f"If it is more of the same table, correct its header{stack}; if not, {choose}."
            )


def _choose_sheet(contents: dict[str, list[Row]], name: str, wanted: Sequence[str], has_keys: bool) -> str:
    """Choose the sheet that has the most wanted columns, and refuse a tie."""
    counts = {title: count_wanted(rows, wanted) for title, rows in contents.items() if any(map(filled, rows))}
    if not counts:
        raise InputError(f"{name} is empty. Give a workbook with a header row and rows of data.")
    most = max(counts.values())
    best = [title for title, count in counts.items() if count == most]
    if len(best) == 1 or 0 < most < len(set(map(fold, wanted))) - 1:
        return best[0]
    titles = ", ".join(f"'{title}'" for title in best)
    if not has_keys:
        raise InputError(
            f"{name}: it is not clear which sheet holds the table ({titles}). Save that sheet by itself, since this "
            f'table takes no key such as sheet = "{best[0]}".'
        )
    if wanted and not most:
        raise InputError(
            f"{name}: none of the sheets ({titles}) has the columns {', '.join(map(repr, wanted))}. "
            f'Correct the names, or choose a sheet with sheet = "{best[0]}" to see its columns.'
        )
    raise InputError(
        f'{name}: several sheets could hold the table ({titles}). Choose one, as in sheet = "{best[0]}", or stack '
        'them all with sheet = "*".'
    )


def _add_metadata(grid: Grid, metadata: SheetMetadata, merged: Sequence[tuple[Place, Place]]) -> None:
    """Add a sheet's error cells, number formats and merged cells to its grid."""
    for (row, column), text in metadata.errors.items():
        grid.rows.extend([] for _ in range(row + 1 - len(grid.rows)))
        cells = grid.rows[row] = grid.rows[row] + [""] * (column + 1 - len(grid.rows[row]))
        cells[column] = text
    grid.formats = metadata.formats
    _fill_merged(grid, [*merged, *metadata.merged])


def _fill_merged(grid: Grid, ranges: Sequence[tuple[Place, Place]]) -> None:
    """Repeat a cell merged over several rows, as an id beside its readings often is."""
    repeated = False
    for (top, left), (bottom, _) in ranges:
        block = [index for index in range(top, min(bottom + 1, len(grid.rows))) if left < len(grid.rows[index])]
        for index in block[1:]:
            if filled(grid.rows[index]):
                grid.rows[index][left], repeated = grid.rows[block[0]][left], True
                if (top, left) in grid.formats:
                    grid.formats[index, left] = grid.formats[top, left]
    if repeated:
        grid.account.note(f"{grid.name}: a cell merged over several rows was read as the value of each of them.")
