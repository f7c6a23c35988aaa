"""An xlsx workbook's sizes, error cells and number formats."""

import io
import re
from dataclasses import dataclass
from xml.etree import ElementTree
from zipfile import ZipFile

from xlsxwriter.utility import xl_rowcol_to_cell

from bayesrel.tables.cells import Row
from bayesrel.tables.limits import is_mostly_empty, refuse_too_large_a_sheet
from bayesrel.tables.sheets.extras import UNCALCULATED, Extras
from bayesrel.tables.units.written import unit_of_format

_FILLED = re.compile(rb"""(<(?:\w+:)?c\b[^>]*? r=["'])([A-Z]+)(\d+)(?=["'][^>/]*>)""")
_MAY_HIDE_CELLS = re.compile(rb"""t=["']e["']|(?:</f>|<f\b[^>]*/>)\s*(?:</c>|<v\s*/>|<v>0?</v>)""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_BUILT_IN = {"9": "0%", "10": "0.00%"}


@dataclass(frozen=True)
class Origins:
    """The rows and columns of a sheet that hold anything, counted from 1."""

    rows: list[int]
    columns: list[int]

    def restore(self, closed: list[Row]) -> list[Row]:
        """From the rows of the closed-up sheet. Its empty rows are all one list, which must not be changed."""
        rows: list[Row] = [[]] * self.rows[-1]
        for number, row in zip(self.rows, closed, strict=False):
            cells = {column: cell for column, cell in zip(self.columns, row, strict=False) if cell != ""}
            rows[number - 1] = [cells.get(column + 1, "") for column in range(max(cells, default=0))]
        return rows


def close_gaps(archive: ZipFile, name: str) -> tuple[bytes | None, dict[str, Origins]]:
    """A copy of the workbook without the empty rows and columns of its sparse sheets, if it has any such sheet.

    calamine fills the whole rectangle between a sheet's cells, so one in a far corner would exhaust the memory.
    """
    origins, closed = {}, {}
    for title, part in _parts(archive).items():
        xml = archive.read(part)
        if not (places := _FILLED.findall(xml)):
            continue
        _, letters, numbers = map(set, zip(*places, strict=True))
        own = Origins(sorted(map(int, numbers)), sorted(_column_number(text.decode()) for text in letters))
        refuse_too_large_a_sheet(name, len(own.rows), len(own.columns))
        if own.rows[-1] > 2**20 or own.columns[-1] > 2**14:
            raise ValueError("a cell lies beyond the last row or column")
        if is_mostly_empty(own.rows[-1] * own.columns[-1], len(places)):
            origins[title], closed[part] = own, _closed(xml, own)
    if not closed:
        return None, {}
    with ZipFile(content := io.BytesIO(), "w") as copy:
        for part in archive.namelist():
            copy.writestr(part, closed.get(part) or archive.read(part))
    return content.getvalue(), origins


def _closed(xml: bytes, origins: Origins) -> bytes:
    rows, columns = ({number: at for at, number in enumerate(own)} for own in (origins.rows, origins.columns))

    def moved(cell: re.Match[bytes]) -> bytes:
        return cell[1] + xl_rowcol_to_cell(rows[int(cell[3])], columns[_column_number(cell[2].decode())]).encode()

    return _FILLED.sub(moved, xml)


def read_extras(archive: ZipFile, title: str) -> Extras:
    """A library that writes formulas asks for a calculation on opening, and stores 0 or nothing for each result."""
    extras, xml, units = Extras(), archive.read(_parts(archive)[title]), _units_by_style(archive)
    never_calculated = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
    placeholders, with_results = [], set()
    if not units and not _MAY_HIDE_CELLS.search(xml):
        return extras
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
                extras.errors[row, column] = value or UNCALCULATED
            elif kind == "n" and value and (unit := units.get(cell.get("s", "0"))):
                extras.formats[row, column] = unit
    extras.errors |= {(row, column): UNCALCULATED for row, column in placeholders if column not in with_results}
    return extras


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _parts(archive: ZipFile) -> dict[str, str]:
    """The file of each sheet in the archive, by its title."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets, parts = {item.get("Id"): item.attrib["Target"] for item in links}, {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if target := next((targets.get(value) for name, value in sheet.items() if name.endswith("}id")), None):
            parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts


def _units_by_style(archive: ZipFile) -> dict[str, str]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = {item.get("numFmtId"): item.get("formatCode", "") for item in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = _BUILT_IN | own
    units = [unit_of_format(codes.get(item.get("numFmtId", ""), "")) for item in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(style): unit for style, unit in enumerate(units) if unit}
