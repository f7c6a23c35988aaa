"""A run's tables as one workbook, behind a sheet with its answer and its warnings."""

import math
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from bayesrel.report.page import Document

MOST_CELLS = 400_000
"""In all the sheets together, which keeps the writing to a few seconds. It is also within Excel's count of rows."""
_MOST_COLUMNS, _MOST_CHARACTERS = 16_384, 32_767
"""Excel's own limits, for a sheet and for a cell."""
_TEXT_WIDTH, _LINE_HEIGHT = 120, 15.5
_HEADER = {"bold": True, "bg_color": "#E8EBEE", "bottom": 1, "text_wrap": True, "valign": "top"}


def left_out(tables: dict[str, pd.DataFrame]) -> list[str]:
    """The tables that are too large. The smaller ones go in first, and none is cut short."""
    room, names = MOST_CELLS, []
    for name, table in sorted(tables.items(), key=lambda pair: pair[1].size):
        if table.size > room or len(table.columns) > _MOST_COLUMNS:
            names.append(name)
        else:
            room -= table.size
    return names


def write(document: Document, path: Path) -> None:
    try:
        with xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": str(path.parent)}) as book:
            book.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})  # the same run gives the same bytes
            too_large = left_out(document.tables)
            _write_about(book, document, too_large)
            for name, table in document.tables.items():
                if name not in too_large:
                    _write_table(book, name, table, [document.unit(name, str(column)) for column in table.columns])
    except FileCreateError as error:
        raise error.args[0] from None


def _write_about(book: Any, document: Document, too_large: list[str]) -> None:
    contents = []
    for name, table in document.tables.items():
        rows = f"{len(table):,} row{'' if len(table) == 1 else 's'}"
        where = f", too large for this workbook. It is in {name}.csv." if name in too_large else ""
        contents.append(f"{name}: {rows}{where}")
    parts = {
        "The diagnostics failed: do not rely on these results": document.failures,
        "Answer": document.page.answer,
        "Read before you act": document.warnings,
        "Sheets": contents,
        "Columns": ["One that ends in q05 or q95 is an end of a 90% interval. report.html explains the results."],
    }
    plain, bold = (book.add_format({"text_wrap": True, "valign": "top", "bold": bold}) for bold in (False, True))
    lines = [(document.title, book.add_format({"bold": True, "font_size": 14})), (document.label, plain)]
    for heading, sentences in parts.items():
        if sentences:
            lines += [("", plain), (heading, bold), *((sentence, plain) for sentence in sentences)]
    sheet = book.add_worksheet("About")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, _TEXT_WIDTH)
    sheet.fit_to_pages(1, 0)
    for row, (text, style) in enumerate(lines):
        sheet.set_row(row, min(_LINE_HEIGHT * (1 + int(1.1 * _width(text) / _TEXT_WIDTH)), 400) if row else 24)
        _write_text(sheet, row, 0, text, style)


def _write_table(book: Any, name: str, table: pd.DataFrame, units: list[str]) -> None:
    sheet, styles = book.add_worksheet(name[:31]), []
    sheet.set_row(0, _LINE_HEIGHT * (2 if any(units) else 1))  # not every program fits a row to wrapped text
    sheet.set_landscape()
    sheet.repeat_rows(0)
    for place, ((label, values), unit) in enumerate(zip(table.items(), units, strict=True)):
        filled = values.dropna().infer_objects()
        shown, width = _number_format(filled)
        align = {"align": "right"} if pd.api.types.is_numeric_dtype(filled) else {"align": "left", "indent": 1}
        styles.append(book.add_format({"num_format": shown, **align}))
        sheet.set_column(place, place, min(1.15 * max(width, _width(str(label)), _width(unit) + 2) + 3, 60))
        _write_text(sheet, 0, place, f"{label} ({unit})" if unit else str(label), book.add_format(_HEADER | align))
    sheet.freeze_panes(1, 1)
    if table.size:
        sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
    columns = [values.astype(object).where(values.notna(), "").tolist() for _, values in table.items()]
    for row, cells in enumerate(zip(*columns, strict=True), 1):
        for place, cell in enumerate(cells):
            if isinstance(cell, bool | np.bool_):
                sheet.write_boolean(row, place, bool(cell), styles[place])
            elif not isinstance(cell, float | int | np.number):
                _write_text(sheet, row, place, str(cell), styles[place])
            elif math.isfinite(cell):
                sheet.write_number(row, place, cell, styles[place])
            else:
                sheet.write_string(row, place, "∞" if cell > 0 else "-∞", styles[place])


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    """Write a cell as text, even if it looks like a formula or a number."""
    text = text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 1] + "…"
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take that for its own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    elif text:
        sheet.write_string(row, column, text, style)


def _number_format(values: pd.Series) -> tuple[str, int]:
    """A column's number format, and the width that it needs. The cells keep all their digits."""
    if pd.api.types.is_bool_dtype(values):
        return "General", 5
    if not pd.api.types.is_numeric_dtype(values):
        distinct = values.astype(str).unique()
        return "@" if pd.api.types.is_string_dtype(values) else "General", max(map(_width, distinct), default=0)
    numbers = values.to_numpy(float)
    numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
    if not len(numbers):
        return "0", 1
    sizes, decimals = np.abs(numbers), _decimals(numbers)
    if decimals > 6 or sizes.max() >= 1e13:
        return "[=0]0;0.00E+00", 9
    separator = "," if sizes.max() >= 10_000 else ""  # so that a year has none
    shown = ("#,##0" if separator else "0") + (f".{'0' * decimals}" if decimals else "")
    width = len(f"-{sizes.max():{separator}.{decimals}f}")
    if decimals > 2 and 0 < numbers.min() < 10.0**-decimals:  # a small chance must not read as none
        return f"[=0]0;[<{10.0**-decimals:.{decimals}f}]0.0E+00;{shown}", max(width, 8)
    return shown, width


def _decimals(numbers: np.ndarray) -> int:
    """Enough decimals for three figures of a typical value and of the range, or fewer if the numbers are round."""
    typical, span = np.median(np.abs(numbers)), np.ptp(numbers)
    finest = min(typical, max(span, typical / 1000)) if span else typical
    needed = max(2 - math.floor(math.log10(finest)), 0)
    needed = min(needed, max(3 - math.floor(math.log10(np.abs(numbers).max())), 2))
    for decimals in range(max(needed, min(needed + 3, 4))):
        if np.allclose(numbers.round(decimals), numbers, rtol=1e-9, atol=0):
            return decimals
    return needed


def _width(text: str) -> int:
    return len(text) + len(re.findall("[\u2e80-\uffff]", text))
