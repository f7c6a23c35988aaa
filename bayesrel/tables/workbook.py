"""A workbook's sheet to a grid of cells."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from bayesrel.errors import InputError, suggestion
from bayesrel.tables.cells import Grid, Row, as_cell, filled, fold
from bayesrel.tables.header import count_wanted
from bayesrel.tables.limits import MOST_UNPACKED_BYTES, refuse_too_many_cells
from bayesrel.tables.options import TableFormat

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
UNCALCULATED = "#UNCALCULATED!"

_FILLED = re.compile(rb"""<(?:\w+:)?c r=["']([A-Z]+)(\d+)["'][^>/]*>""")
_MAY_HIDE_CELLS = re.compile(rb"""t=["']e["']|(?:</f>|<f\b[^>]*/>)\s*(?:</c>|<v\s*/>|<v></v>)""")


def read_workbook(data: bytes, name: str, options: TableFormat, wanted: Sequence[str]) -> Grid:
    """The rows of the stated sheet, or of the one sheet that has the wanted columns."""
    try:
        if data.startswith(SIGNATURES[0]):
            _refuse_too_large(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if options.sheet is None:
            titles = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            titles = [_stated_sheet([sheet.name for sheet in sheets], options.sheet, name)]
        contents = {title: _cells(book, title) for title in titles}
        title = _choose(contents, name, wanted if options.header_row != 0 else ())
        grid = Grid(f"{name}, sheet '{title}'", contents[title])
        if data.startswith(SIGNATURES[0]):
            for row, column, text in _error_cells(data, title):
                _put(grid.rows, row, column, text)
        _fill_merged(grid, book.get_sheet_by_name(title).merged_cell_ranges or [])
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except PasswordError:
        raise InputError(f"{name} is protected by a password. Save a copy without one.") from None
    except BaseException as error:  # a panic in calamine's Rust is not an Exception
        raise InputError(
            f"{name} is damaged or is not a workbook ({error}). Open it in a spreadsheet and save it again as xlsx."
        ) from None
    if len(sheets) > 1:
        grid.notes.append(f"Of the {len(sheets)} sheets in {name}, only '{title}' was read.")
    return grid


def _refuse_too_large(data: bytes, name: str) -> None:
    """calamine fills the whole rectangle between a sheet's cells, so one in a far corner would exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to over {MOST_UNPACKED_BYTES // 10**6:,} MB. Save just the sheet that is needed."
            )
        for part in (part for part in archive.namelist() if "worksheets/" in part):
            if places := _FILLED.findall(archive.read(part)):
                letters, rows = map(set, zip(*places, strict=True))
                widest = max(letters, key=lambda column: (len(column), column))
                refuse_too_many_cells(
                    name, max(map(int, rows)), sum((c - 64) * 26**i for i, c in enumerate(widest[::-1]))
                )


def _stated_sheet(titles: list[str], sheet: str | int, name: str) -> str:
    for title in titles:
        if isinstance(sheet, str) and fold(title) == fold(sheet):
            return title
    if isinstance(sheet, int) and 1 <= sheet <= len(titles):
        return titles[sheet - 1]
    if isinstance(sheet, int) and str(sheet) in titles:
        return str(sheet)
    raise InputError(f"{name} has no sheet {sheet!r}. {suggestion(str(sheet), titles)}")


def _cells(book: CalamineWorkbook, title: str) -> list[Row]:
    sheet = book.get_sheet_by_name(title)
    return [list(map(as_cell, row)) for row in sheet.to_python(skip_empty_area=False)] if sheet.height else []


def _choose(contents: dict[str, list[Row]], name: str, wanted: Sequence[str]) -> str:
    found = {title: count_wanted(rows, wanted) for title, rows in contents.items() if any(map(filled, rows))}
    if not found:
        raise InputError(f"{name} is empty. Give a workbook with a header row and rows of data.")
    most = max(found.values())
    best = [title for title, count in found.items() if count == most]
    if len(best) == 1 or 0 < most < len(set(map(fold, wanted))):
        return best[0]
    listed = ", ".join(f"'{title}'" for title in best)
    if wanted and not most:
        raise InputError(
            f"{name}: none of the sheets ({listed}) has the columns {', '.join(map(repr, wanted))}. "
            f'Correct the names, or choose a sheet with sheet = "{best[0]}" to see its columns.'
        )
    raise InputError(f'{name}: several sheets could hold the table ({listed}). Choose one, as in sheet = "{best[0]}".')


def _error_cells(data: bytes, title: str) -> Iterator[tuple[int, int, str]]:
    """Calamine gives errors such as #DIV/0!, and formulas without a result, as empty cells; the XML still has them."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        link = next(v for s in sheets if s.get("name") == title for k, v in s.items() if k.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not _MAY_HIDE_CELLS.search(xml):
        return
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c"):
        value, address = cell.findtext("{*}v"), re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", ""))
        uncalculated = not value and cell.get("t", "n") == "n" and cell.find("{*}f") is not None
        if address and (uncalculated or cell.get("t") == "e"):
            column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(address[1])))
            yield int(address[2]) - 1, column - 1, value or UNCALCULATED


def _put(rows: list[Row], row: int, column: int, text: str) -> None:
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = text


def _fill_merged(grid: Grid, ranges: Sequence[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """Repeat a cell merged down one column, as an id beside its readings often is."""
    repeated = False
    for (top, left), (bottom, right) in ranges:
        block = [row for row in grid.rows[top : bottom + 1] if left == right and left < len(row)]
        for row in block[1:]:
            if filled(row):
                row[left], repeated = block[0][left], True
    if repeated:
        grid.notes.append(f"{grid.name}: a cell merged over several rows was read as the value of each of them.")
