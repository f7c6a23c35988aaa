"""An OpenDocument spreadsheet's sizes, merged cells, error cells and number formats."""

from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from bayesrel.errors import InputError
from bayesrel.tables.limits import is_mostly_empty, refuse_too_large_a_sheet
from bayesrel.tables.sheets.extras import UNCALCULATED, Extras
from bayesrel.tables.units.written import STORED_FRACTION, unit_of_format

_TABLE, _OFFICE, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{space}:1.0}}" for space in ("table", "office", "style", "datastyle")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def read_extras(archive: ZipFile, name: str) -> dict[str, Extras]:
    """By sheet. calamine unfolds every sheet as it opens the file, so this also refuses those that are too large."""
    styles, sheets, sheet = _Styles(), {}, _Sheet(name, 0)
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
                sheets[element.get(f"{_TABLE}name", "")] = sheet.extras
                sheet = _Sheet(name, sheet.cells_before + sheet.height * sheet.width)
            else:
                styles.add(element)
    return sheets


def _count(element: Element, attribute: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{attribute}", 1)), 1)


class _Styles:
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


class _Sheet:
    def __init__(self, file: str, cells_before: int) -> None:
        self.file, self.cells_before, self.extras = file, cells_before, Extras()
        self.row = self.height = self.width = self.filled = 0
        self._column_styles: list[tuple[int, str | None]] = []

    def add_column(self, element: Element) -> None:
        start = self._column_styles[-1][0] if self._column_styles else 0
        end = start + _count(element, "columns-repeated")
        self._column_styles.append((end, element.get(f"{_TABLE}default-cell-style-name")))

    def add_row(self, element: Element, styles: _Styles) -> None:
        rows, column = range(self.row, self.row + _count(element, "rows-repeated")), 0
        for cell in element:
            columns = range(column, column + _count(cell, "columns-repeated"))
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
                self.extras.errors[rows.start, columns.start] = UNCALCULATED
            column = columns.stop
        self.row = rows.stop

    def _add_cell(self, cell: Element, rows: range, columns: range, styles: _Styles) -> None:
        kind, top, left = cell.get(f"{_OFFICE}value-type"), rows.start, columns.start
        if (down := _count(cell, "rows-spanned")) > 1:
            self.extras.merged.append(((top, left), (top + down - 1, left + _count(cell, "columns-spanned") - 1)))
        of_column = next((style for end, style in self._column_styles if left < end), None)
        if cell.get(_CALC_TYPE) == "error":
            self.extras.errors |= dict.fromkeys(product(rows, columns), "".join(cell.itertext()).strip() or "#VALUE!")
        elif kind == "percentage":
            self.extras.formats |= dict.fromkeys(product(rows, columns), STORED_FRACTION)
        elif kind == "float" and (unit := styles.unit(cell.get(f"{_TABLE}style-name", of_column))):
            self.extras.formats |= dict.fromkeys(product(rows, columns), unit)
