"""What calamine does not report of a workbook's sheets: error cells, number formats, some merged cells, and sizes.

They are read from the XML of xlsx and ods files, and through xlrd from xls files.
"""

import io
import re
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from xlsxwriter.utility import xl_cell_to_rowcol, xl_rowcol_to_cell

from bayesrel.errors import InputError
from bayesrel.tables.cells import Row, refuse_too_large_a_sheet
from bayesrel.tables.units.written import STORED_FRACTION, unit_of_format

UNCALCULATED = "#UNCALCULATED!"

type Place = tuple[int, int]
"""A row and a column, counted from 0."""

_FILLED = re.compile(rb"""(<(?:\w+:)?c\b[^>]*? r=["'])([A-Z]+)(\d+)(?=["'][^>/]*>)""")
_MAY_HIDE_CELLS = re.compile(rb"""t=["']e["']|(?:</f>|<f\b[^>]*/>)\s*(?:</c>|<v\s*/>|<v>0?</v>)""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_BUILT_IN = {"9": "0%", "10": "0.00%"}

_TABLE, _OFFICE, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{space}:1.0}}" for space in ("table", "office", "style", "datastyle")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


@dataclass
class SheetMetadata:
    """What a sheet's file holds besides the values that calamine gives."""

    errors: dict[Place, str] = field(default_factory=dict)
    """Errors such as #DIV/0!, and `UNCALCULATED` for a formula without a result. Calamine gives these as empty."""
    formats: dict[Place, str] = field(default_factory=dict)
    """The unit that a number format shows."""
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    """The top left and bottom right corner of each merged range."""


def is_mostly_empty(span: int, filled: int, least: int = 200_000) -> bool:
    """Whether a sheet spans more than `least` cells only because a few lie far from the rest."""
    return span > max(least, 20 * filled)


def read_xls_metadata(data: bytes, title: str) -> SheetMetadata:
    """Read the error cells and number formats of a sheet in an old Excel workbook."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO())
    codes = {number: number_format.format_str or "" for number, number_format in book.format_map.items()}
    units = [unit_of_format(codes.get(style.format_key, "")) for style in book.xf_list]
    sheet, metadata = book.sheet_by_name(title), SheetMetadata()
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                metadata.errors[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.ctype == xlrd.XL_CELL_NUMBER and units[cell.xf_index]:
                metadata.formats[row, column] = units[cell.xf_index]
    return metadata


@dataclass(frozen=True)
class SparseSheet:
    """The rows and columns of a sheet that hold anything, counted from 1."""

    rows: list[int]
    columns: list[int]

    def restore(self, compacted: list[Row]) -> list[Row]:
        """Put the compacted sheet's cells back in their places. The empty rows are one list: do not change it."""
        rows: list[Row] = [[]] * self.rows[-1]
        for number, row in zip(self.rows, compacted, strict=False):
            cells = {column: cell for column, cell in zip(self.columns, row, strict=False) if cell != ""}
            rows[number - 1] = [cells.get(column + 1, "") for column in range(max(cells, default=0))]
        return rows


def compact_sparse_sheets(archive: ZipFile, name: str) -> tuple[bytes | None, dict[str, SparseSheet]]:
    """Copy an xlsx workbook without the empty rows and columns of its sparse sheets. Give None if it has none.

    Calamine fills the whole rectangle between a sheet's cells, so one cell in a far corner would exhaust the memory.
    """
    sparse_sheets, compacted = {}, {}
    for title, part in _sheet_files(archive).items():
        xml = archive.read(part)
        if not (places := _FILLED.findall(xml)):
            continue
        _, letters, numbers = map(set, zip(*places, strict=True))
        sheet = SparseSheet(sorted(map(int, numbers)), sorted(_column_number(text.decode()) for text in letters))
        refuse_too_large_a_sheet(name, len(sheet.rows), len(sheet.columns))
        if sheet.rows[-1] > 2**20 or sheet.columns[-1] > 2**14:
            raise ValueError("a cell lies beyond the last row or column")
        if is_mostly_empty(sheet.rows[-1] * sheet.columns[-1], len(places)):
            sparse_sheets[title], compacted[part] = sheet, _compacted(xml, sheet)
    if not compacted:
        return None, {}
    with ZipFile(content := io.BytesIO(), "w") as copy:
        for part in archive.namelist():
            copy.writestr(part, compacted.get(part) or archive.read(part))
    return content.getvalue(), sparse_sheets


def _compacted(xml: bytes, sheet: SparseSheet) -> bytes:
    """Rewrite the address of each cell in a sheet's XML, so that no row or column is empty."""
    rows = {number: index for index, number in enumerate(sheet.rows)}
    columns = {number: index for index, number in enumerate(sheet.columns)}

    def moved(cell: re.Match[bytes]) -> bytes:
        return cell[1] + xl_rowcol_to_cell(rows[int(cell[3])], columns[_column_number(cell[2].decode())]).encode()

    return _FILLED.sub(moved, xml)


def read_xlsx_metadata(archive: ZipFile, title: str) -> SheetMetadata:
    """Read the error cells and number formats of a sheet in an xlsx workbook.

    A library that writes formulas stores 0 or nothing for each result, and asks for a calculation on opening. Such
    cells are marked as `UNCALCULATED`, unless another formula in their column has a result.
    """
    metadata, xml, units = SheetMetadata(), archive.read(_sheet_files(archive)[title]), _units_by_style(archive)
    never_calculated = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
    placeholders, with_results = [], set()
    if not units and not _MAY_HIDE_CELLS.search(xml):
        return metadata
    row = -1
    for line in ElementTree.fromstring(xml).iterfind(".//{*}sheetData/{*}row"):
        row, column = int(line.get("r", row + 2)) - 1, -1
        for cell in line.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = _column_number(letters) - 1 if letters else column + 1
            value, kind = cell.findtext("{*}v"), cell.get("t", "n")
            is_formula = cell.find("{*}f") is not None
            if is_formula and never_calculated and kind in ("n", "str") and value in (None, "", "0"):
                placeholders.append((row, column))
            elif is_formula and kind != "e":
                with_results.add(column)
            if kind == "e" or (kind == "n" and not value and is_formula):
                metadata.errors[row, column] = value or UNCALCULATED
            elif kind == "n" and value and (unit := units.get(cell.get("s", "0"))):
                metadata.formats[row, column] = unit
    metadata.errors |= {(row, column): UNCALCULATED for row, column in placeholders if column not in with_results}
    return metadata


@cache
def _column_number(letters: str) -> int:
    """Column A is 1."""
    return xl_cell_to_rowcol(f"{letters}1")[1] + 1


def _sheet_files(archive: ZipFile) -> dict[str, str]:
    """The file of each sheet in the archive, by its title."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets, parts = {item.get("Id"): item.attrib["Target"] for item in links}, {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if target := next((targets.get(value) for name, value in sheet.items() if name.endswith("}id")), None):
            parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts


def _units_by_style(archive: ZipFile) -> dict[str, str]:
    """Return the unit that each cell style's number format shows, for the styles that show one."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    custom = {item.get("numFmtId"): item.get("formatCode", "") for item in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = _BUILT_IN | custom
    units = [unit_of_format(codes.get(item.get("numFmtId", ""), "")) for item in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(style): unit for style, unit in enumerate(units) if unit}


def read_ods_metadata(archive: ZipFile, name: str) -> dict[str, SheetMetadata]:
    """Read the metadata of every sheet in an ods workbook, by title.

    Calamine loads every sheet as it opens such a file, so this also refuses sheets that are too large.
    """
    styles, sheets, sheet = _OdsStyles(), {}, _OdsSheet(name, 0)
    if "styles.xml" in archive.namelist():
        for element in ElementTree.fromstring(archive.read("styles.xml")).iter():
            styles.add(element)
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                sheet.add_row(element, styles)
                element.clear()
            elif element.tag == f"{_TABLE}table-column":
                sheet.add_column(element)
            elif element.tag == f"{_TABLE}table":
                sheets[element.get(f"{_TABLE}name", "")] = sheet.metadata
                sheet = _OdsSheet(name, sheet.cells_before + sheet.height * sheet.width)
            else:
                styles.add(element)
    return sheets


def _ods_count(element: Element, attribute: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{attribute}", 1)), 1)


class _OdsStyles:
    """The unit that each style of an ods workbook shows."""

    def __init__(self) -> None:
        self._formats: dict[str | None, str | None] = {}
        self._units: dict[str | None, str] = {}

    def add(self, element: Element) -> None:
        name = element.get(f"{_STYLE}name")
        if element.tag == f"{_STYLE}style":
            inherited = self._formats.get(element.get(f"{_STYLE}parent-style-name"))
            self._formats[name] = element.get(f"{_STYLE}data-style-name", inherited)
        elif element.tag == f"{_NUMBER}number-style" and not any(
            f"{_NUMBER}display-factor" in n.attrib for n in element
        ):
            text = "".join(part.text or "" for part in element.iterfind(f"{_NUMBER}text"))
            self._units[name] = unit_of_format(f'0"{text}"')

    def unit(self, style: str | None) -> str:
        return self._units.get(self._formats.get(style), "") if style else ""


class _OdsSheet:
    """Gathers one ods sheet's size and metadata, as its rows are streamed."""

    def __init__(self, file: str, cells_before: int) -> None:
        self.file, self.cells_before, self.metadata = file, cells_before, SheetMetadata()
        self.row = self.height = self.width = self.filled = 0
        self._column_styles: list[tuple[int, str | None]] = []

    def add_column(self, element: Element) -> None:
        start = self._column_styles[-1][0] if self._column_styles else 0
        end = start + _ods_count(element, "columns-repeated")
        self._column_styles.append((end, element.get(f"{_TABLE}default-cell-style-name")))

    def add_row(self, element: Element, styles: _OdsStyles) -> None:
        rows, column = range(self.row, self.row + _ods_count(element, "rows-repeated")), 0
        for cell in element:
            columns = range(column, column + _ods_count(cell, "columns-repeated"))
            if f"{_OFFICE}value-type" in cell.attrib or len(cell):
                self.height, self.width = rows.stop, max(self.width, columns.stop)
                refuse_too_large_a_sheet(self.file, self.height, self.width, others=self.cells_before)
                self.filled += len(rows) * len(columns)
                if is_mostly_empty(self.height * self.width, self.filled, least=5_000_000):
                    raise InputError(
                        f"{self.file}: row {rows.stop:,}, column {columns.stop:,} has a cell far from the rest. Delete "
                        "it, or save the workbook as xlsx."
                    )
                self._add_cell(cell, rows, columns, styles)
            elif f"{_TABLE}formula" in cell.attrib:
                self.metadata.errors[rows.start, columns.start] = UNCALCULATED
            column = columns.stop
        self.row = rows.stop

    def _add_cell(self, cell: Element, rows: range, columns: range, styles: _OdsStyles) -> None:
        kind, top, left = cell.get(f"{_OFFICE}value-type"), rows.start, columns.start
        if (down := _ods_count(cell, "rows-spanned")) > 1:
            self.metadata.merged.append(((top, left), (top + down - 1, left + _ods_count(cell, "columns-spanned") - 1)))
        of_column = next((style for end, style in self._column_styles if left < end), None)
        if cell.get(_CALC_TYPE) == "error":
            self.metadata.errors |= dict.fromkeys(product(rows, columns), "".join(cell.itertext()).strip() or "#VALUE!")
        elif kind == "percentage":
            self.metadata.formats |= dict.fromkeys(product(rows, columns), STORED_FRACTION)
        elif kind == "float" and (unit := styles.unit(cell.get(f"{_TABLE}style-name", of_column))):
            self.metadata.formats |= dict.fromkeys(product(rows, columns), unit)
