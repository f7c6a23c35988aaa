"""Telling the rows of data from what else stands under a header."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import Cell, Grid, Row, filled, fold, key, name_rows
from bayesrel.tables.field import Field
from bayesrel.tables.heading import Directory, Heading, closest
from bayesrel.tables.layout.dittos import fill_dittos, with_dittos_from_above
from bayesrel.tables.layout.evidence import Evidence
from bayesrel.tables.layout.headings import Header, unnamed
from bayesrel.tables.layout.repeats import find_repeats, refuse_second_header
from bayesrel.tables.layout.shapes import cell_at, is_value
from bayesrel.tables.layout.summaries import find_summaries
from bayesrel.tables.layout.widths import Body, check_widths, has_row_names
from bayesrel.tables.limits import MOST_FIELDS, refuse_too_large_a_sheet
from bayesrel.tables.options import TableFormat

_FOOTNOTE = re.compile(
    r"[#*] |※|\(?(注|出典|備考|資料|単位)|(source|notes?|remarks?|units?|quelle|anmerkung|nota|fuente) ?:"
    r"|\(\d+ rows?( affected)?\)|(以上|以下余白)$"
)
_PROSE = re.compile(r".* .*|.*[ぁ-ん].{6,}")


@dataclass(frozen=True)
class Contents:
    fields: list[Field]
    numbers: np.ndarray
    """Of the rows, as the file has them."""
    remarks: list[int]
    """The numbers of the rows of titles and footnotes."""
    skipped: set[int | str]
    """The entries of `skip` that something matched."""


def read_body(
    grid: Grid, header: Header, options: TableFormat, wanted: Sequence[str], time: str | None, names: Collection[str]
) -> Contents:
    """The data under a header. Whatever is passed over gets a note. `names` are known to be those of real things."""
    rows = enumerate(grid.rows[header.end :], header.end + 1)
    body = {number: row for number, row in rows if row.count("") < len(row)}
    if body and len(body) < (last := next(reversed(body))) - header.end:
        grid.pass_over([number for number in range(header.end + 1, last) if number not in body], "empty")
    titles = _titles(grid, header, options, next(iter(body.values()), []))
    if header.units is not None:
        grid.account.note(f"{grid.name}: read row {header.units + 1} (units) as part of the header.")
    skipped: set[int | str] = {number for number in options.skip if isinstance(number, int) and number in body}
    _remove(grid, body, sorted(map(int, skipped)), "as `skip` says")
    for number in find_repeats(grid, header, body, options.skip):
        del body[number]
    remarks = [number for number in _remarks(body, header) if not _is_kept(number, body[number], options)]
    _remove(grid, body, remarks, "remarks")
    _require_rows(grid, header, len(body))

    headings = header.headings
    names_row: Row = [heading.name if heading.parts else "" for heading in headings]
    if header.rows and has_row_names(grid, names_row, body):
        headings = [unnamed(0), *(own if own.parts else unnamed(at) for at, own in enumerate(headings, 1))]
        names_row = ["", *names_row]
        grid.account.note(f"{grid.name}: the header is one field short, so the first column was taken as row names.")
    fields, numbers = _fields(grid, headings, body), np.fromiter(body, int, len(body))
    labels = [entry for entry in options.skip if isinstance(entry, str) and not closest(headings, entry)]
    unwanted = np.zeros(len(numbers), bool)
    for label in labels:
        if (holding := _rows_with(fields, [label])).any():
            unwanted |= holding
            skipped.add(label)
    grid.pass_over(numbers[unwanted].tolist(), "as `skip` says")
    fields, numbers = _without(fields, numbers, unwanted, body)

    kept = np.isin(numbers, [entry for entry in options.keep if isinstance(entry, int)])
    kept |= _rows_with(fields, [*(entry for entry in options.keep if isinstance(entry, str)), *names])
    refuse_second_header(grid, header, fields, numbers, kept)
    directory = Directory([field.heading for field in fields])
    used = [column for name in wanted for column in directory.closest(name)]
    evidence = Evidence(list(map(with_dittos_from_above, fields)), numbers, used, directory.closest(time or ""), kept)
    unwanted = np.zeros(len(numbers), bool)
    unwanted[find_summaries(grid, evidence)] = True
    fields, numbers = _without(fields, numbers, unwanted, body)
    _require_rows(grid, header, len(numbers))
    check_widths(grid, names_row, body)
    return Contents(fill_dittos(grid, fields, numbers), numbers, titles + remarks, skipped)


def _remove(grid: Grid, body: Body, numbers: list[int], why: str) -> None:
    grid.pass_over(numbers, why)
    for number in numbers:
        del body[number]


def _require_rows(grid: Grid, header: Header, count: int) -> None:
    if not count:
        under = f" under its header in row {header.rows[-1] + 1}" if header.rows else ""
        raise InputError(
            f"{grid.name} has no rows of data{under}. Add the data, or check that this is the right table."
        )


def _titles(grid: Grid, header: Header, options: TableFormat, first: Row) -> list[int]:
    """The rows above the header. Those shaped like the `first` row of data are refused, unless the header is stated."""

    def shape(row: Row) -> dict[int, bool]:
        return {column: is_value(cell) for column, cell in enumerate(row) if cell != ""}

    end, of_data = max(header.rows, default=0), shape(first)
    numbers = [
        index + 1 for index in range(end) if index not in (*header.rows, header.units) and filled(grid.rows[index])
    ]
    like_data = [number for number in numbers if any(of_data.values()) and shape(grid.rows[number - 1]) == of_data]
    if len(like_data) > (len(of_data) < 3) and options.header_row is None:
        cure = f"set header_row = {(header.main or 0) + 1}" if grid.account.keys else "delete them"
        raise InputError(
            f"{grid.name}, {name_rows(like_data)}: there seem to be data above the header in row {end + 1}. If they "
            f"are data, move them under the header; if not, {cure}."
        )
    grid.pass_over(numbers, f"above the header in row {end + 1}")
    return numbers


def _is_kept(number: int, row: Row, options: TableFormat) -> bool:
    return any(entry == number or fold(str(entry)) == key(filled(row)[0]) for entry in options.keep)


def _remarks(body: Body, header: Header) -> list[int]:
    """Lone cells of prose: marked as a remark, or set apart at the foot by an empty row."""
    if len(header.headings) < 2:
        return []
    first = next((column for column, heading in enumerate(header.headings) if heading.parts), 0)
    lone = {number: row for number, row in body.items() if row.count("") == len(row) - 1}
    last_full = next((number for number in reversed(body) if number not in lone), None)
    if last_full is None:
        return []
    apart = last_full + 1 not in body
    return [
        number
        for number, row in lone.items()
        if _FOOTNOTE.match(key(filled(row)[0]))
        or (apart and number > last_full and _PROSE.fullmatch(key(row[0] or cell_at(row, first))))
    ]


def _fields(grid: Grid, headings: list[Heading], body: Body) -> list[Field]:
    """Columns with neither a name nor a cell are left out."""
    width, further = len(headings), defaultdict[int, dict[int, Cell]](dict)
    rows = list(body.values())
    for at, row in enumerate(rows):
        if len(row) != width:
            for column in (column for column in range(width, len(row)) if row[column] != ""):
                further[column][at] = row[column]
            rows[at] = row[:width] + [""] * (width - len(row))
    refuse_too_large_a_sheet(grid.name, len(rows), width + len(further), MOST_FIELDS)
    columns = chain(
        enumerate(np.array(rows, dtype=object).T),
        ((column, [further[column].get(at, "") for at in range(len(rows))]) for column in sorted(further)),
    )
    formatted = {column for _, column in grid.formats}
    fields = []
    for column, cells in columns:
        formats = [grid.formats.get((number - 1, column), "") for number in body] if column in formatted else ()
        fields.append(Field.of(headings[column] if column < width else unnamed(column), cells, formats))
    return [field for field in fields if field.heading.parts or not field.is_empty]


def _rows_with(fields: list[Field], labels: Collection[str]) -> np.ndarray:
    holding, keys = np.zeros(len(fields[0].where), bool), set(map(fold, labels)) - {""}
    for field in fields if keys else ():
        holding |= field.rows_holding([index for index, cell in enumerate(field.cells) if key(cell) in keys])
    return holding


def _without(
    fields: list[Field], numbers: np.ndarray, unwanted: np.ndarray, body: Body
) -> tuple[list[Field], np.ndarray]:
    if not unwanted.any():
        return fields, numbers
    for number in numbers[unwanted].tolist():
        del body[number]
    return [field.with_rows(field.where[~unwanted]) for field in fields], numbers[~unwanted]
