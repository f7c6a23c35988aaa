"""Rows of cells saved in each kind of file. A cell may carry a number format."""

import csv
import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape

import openpyxl
import xlwt


class Shown(NamedTuple):
    """A number that a spreadsheet shows with a unit. With "%" it holds the fraction."""

    value: float
    unit: str

    @property
    def code(self):
        return "0.0%" if self.unit == "%" else f'0.00" {self.unit}"'

    def __str__(self):
        return f"{self.value * 100:.10g}%" if self.unit == "%" else f"{self.value:.10g} {self.unit}"


def save(path, rows=None, merged=(), **sheets):
    """`merged` has ranges as (top, left, bottom, right), counted from 0, whose other cells must be empty."""
    {".csv": _csv, ".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, sheets or {"Data": rows}, merged)
    return path


def _csv(path, sheets, merged):
    (rows,) = sheets.values()
    width = max(map(len, rows))
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([*row, *[""] * (width - len(row))] for row in rows)


def _filled(rows):
    return [(r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row) if cell != ""]


def _xlsx(path, sheets, merged):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row, column, cell in _filled(rows):
            written = sheet.cell(row + 1, column + 1, cell.value if isinstance(cell, Shown) else cell)
            if isinstance(cell, Shown):
                written.number_format = cell.code
        for top, left, bottom, right in merged:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def _xls(path, sheets, merged):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title, cell_overwrite_ok=True)
        for top, left, bottom, right in merged:
            sheet.merge(top, bottom, left, right)
        for row, column, cell in _filled(rows):
            if isinstance(cell, Shown):
                sheet.write(row, column, cell.value, xlwt.easyxf(num_format_str=cell.code))
            else:
                sheet.write(row, column, cell)
    book.save(path)


def _ods(path, sheets, merged):
    units = sorted({cell.unit for rows in sheets.values() for *_, cell in _filled(rows) if isinstance(cell, Shown)})
    styles = "".join(
        f'<number:number-style style:name="N{n}"><number:number/><number:text> {unit}</number:text>'
        f'</number:number-style><style:style style:name="ce{n}" style:data-style-name="N{n}"/>'
        for n, unit in enumerate(units)
    )

    def xml(row, column, cell):
        spans = "".join(
            f' table:number-rows-spanned="{bottom - top + 1}" table:number-columns-spanned="{right - left + 1}"'
            for top, left, bottom, right in merged
            if (top, left) == (row, column)
        )
        if cell == "":
            return "<table:table-cell/>"
        if isinstance(cell, Shown):
            kind = "percentage" if cell.unit == "%" else "float"
            value = f'"{kind}" office:value="{cell.value}" table:style-name="ce{units.index(cell.unit)}"'
        else:
            value = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
        text = f"<text:p>{escape(str(cell))}</text:p>"
        return f"<table:table-cell office:value-type={value}{spans}>{text}</table:table-cell>"

    tables = ""
    for title, rows in sheets.items():
        lines = ["".join(xml(r, c, cell) for c, cell in enumerate(row or [""])) for r, row in enumerate(rows)]
        tables += f'<table:table table:name="{title}">'
        tables += "".join(f"<table:table-row>{line}</table:table-row>" for line in lines) + "</table:table>"
    save_ods(path, tables, styles)


def save_ods(path, tables, styles=""):
    spaces = {"office": "office", "table": "table", "text": "text", "style": "style", "number": "datastyle"}
    declared = " ".join(
        f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for key, name in spaces.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {declared}><office:automatic-styles>{styles}</office:automatic-styles>"
            f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body></office:document-content>",
        )
    return path
