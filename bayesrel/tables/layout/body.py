"""Separating the rows of data from everything else that stands under a header."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import (
    MOST_FIELDS,
    Body,
    Cell,
    Grid,
    Row,
    cell_key,
    filled,
    fold,
    quote,
    refuse_too_large_a_sheet,
)
from bayesrel.tables.column import Field
from bayesrel.tables.heading import Heading, HeadingIndex, closest
from bayesrel.tables.layout.dittos import fill_dittos, with_dittos_from_above
from bayesrel.tables.layout.header import Header, names_row, unnamed
from bayesrel.tables.layout.repeats import find_repeats, refuse_second_header
from bayesrel.tables.layout.shapes import cell_at, is_value
from bayesrel.tables.layout.summaries import RowEvidence, find_summaries
from bayesrel.tables.options import TableFormat
from bayesrel.tables.places import name_rows, refusal

_FOOTNOTE = re.compile(
    r"[#*] |※|\(?(注|出典|備考|資料|単位)|(source|notes?|remarks?|units?|quelle|anmerkung|nota|fuente) ?:"
    r"|\(\d+ rows?( affected)?\)|(以上|以下余白)$"
)
_PROSE = re.compile(r".* .*|.*[ぁ-ん].{6,}")


@dataclass(frozen=True)
class BodyData:
    """The data of one file or sheet."""

    fields: list[Field]
    numbers: np.ndarray
    """The number of each row in the file."""
    text_rows: list[int]
    """The numbers of the rows of titles and footnotes."""
    skipped: set[int | str]
    """The entries of `skip` that matched something."""


def read_body(
    grid: Grid, header: Header, options: TableFormat, wanted: Sequence[str], time: str | None, names: Collection[str]
) -> BodyData:
    """Read the data under a header, with a note for whatever is passed over. A row with one of `names` is data."""
    body = _nonempty_rows(grid, header)
    titles = _titles(grid, header, options, next(iter(body.values()), []))
    if header.units is not None:
        grid.account.note(f"{grid.name}: read row {header.units + 1} (units) as part of the header.")
    skipped_rows = sorted({number for number in options.skip if isinstance(number, int) and number in body})
    _remove(grid, body, skipped_rows, "as `skip` says")
    for number in find_repeats(grid, header, body, options.skip):
        del body[number]
    footnotes = [number for number in _footnotes(body, header) if not _is_kept(number, body[number], options)]
    _remove(grid, body, footnotes, "remarks")
    _require_rows(grid, header, len(body))

    headings = _with_row_names(grid, header, body)
    fields, numbers = _fields(grid, headings, body), np.fromiter(body, int, len(body))
    skipped_texts = [entry for entry in options.skip if isinstance(entry, str)]
    labels = [text for text in skipped_texts if not closest(headings, text) and _rows_with(fields, [text]).any()]
    is_skipped = _rows_with(fields, labels)
    grid.pass_over(numbers[is_skipped].tolist(), "as `skip` says")
    fields, numbers = _without(fields, numbers, is_skipped, body)

    kept = np.isin(numbers, [entry for entry in options.keep if isinstance(entry, int)])
    kept |= _rows_with(fields, [*(entry for entry in options.keep if isinstance(entry, str)), *names])
    refuse_second_header(grid, header, fields, numbers, kept)
    heading_index = HeadingIndex([field.heading for field in fields])
    used = [column for name in wanted for column in heading_index.closest(name)]
    filled_in = list(map(with_dittos_from_above, fields))
    evidence = RowEvidence(filled_in, numbers, used, heading_index.closest(time or ""), kept)
    is_summary = np.zeros(len(numbers), bool)
    is_summary[find_summaries(grid, evidence)] = True
    fields, numbers = _without(fields, numbers, is_summary, body)
    _require_rows(grid, header, len(numbers))
    _refuse_ragged_rows(grid, names_row(headings), body)

    fields = fill_dittos(grid, fields, numbers)
    column_names = [text for text in skipped_texts if heading_index.closest(text)]
    skipped_columns = [column for name in column_names for column in heading_index.closest(name)]
    grid.account.columns += [fields[column].heading.name for column in skipped_columns]
    fields = [field for column, field in enumerate(fields) if column not in skipped_columns]
    return BodyData(fields, numbers, titles + footnotes, {*skipped_rows, *labels, *column_names})


def _nonempty_rows(grid: Grid, header: Header) -> Body:
    rows = enumerate(grid.rows[header.end :], header.end + 1)
    body = {number: row for number, row in rows if row.count("") < len(row)}
    if body and len(body) < (last := next(reversed(body))) - header.end:
        grid.pass_over([number for number in range(header.end + 1, last) if number not in body], "empty")
    return body


def _with_row_names(grid: Grid, header: Header, body: Body) -> list[Heading]:
    """Return the headings, after one for the column of row names if R wrote the file."""
    if not (header.rows and _has_row_names(grid, len(header.headings), body)):
        return header.headings
    grid.account.note(f"{grid.name}: the header is one field short, so the first column was taken as row names.")
    shifted = [heading if heading.parts else unnamed(column) for column, heading in enumerate(header.headings, 1)]
    return [unnamed(0), *shifted]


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
    """Pass over the rows above the header, and return their numbers.

    Rows shaped like the `first` row of data are refused, unless the study states where the header is.
    """

    def shape(row: Row) -> dict[int, bool]:
        return {column: is_value(cell) for column, cell in enumerate(row) if cell != ""}

    end, of_data = max(header.rows, default=0), shape(first)
    numbers = [
        index + 1 for index in range(end) if index not in (*header.rows, header.units) and filled(grid.rows[index])
    ]
    like_data = [number for number in numbers if any(of_data.values()) and shape(grid.rows[number - 1]) == of_data]
    if len(like_data) > (len(of_data) < 3) and options.header_row is None:
        cure = f"set header_row = {(header.main or 0) + 1}" if grid.account.has_keys else "delete them"
        raise InputError(
            f"{grid.name}, {name_rows(like_data)}: there seem to be data above the header in row {end + 1}. If they "
            f"are data, move them under the header; if not, {cure}."
        )
    grid.pass_over(numbers, f"above the header in row {end + 1}")
    return numbers


def _is_kept(number: int, row: Row, options: TableFormat) -> bool:
    return any(entry == number or fold(str(entry)) == cell_key(filled(row)[0]) for entry in options.keep)


def _footnotes(body: Body, header: Header) -> list[int]:
    """Find lone cells of prose that are marked as a footnote, or set apart at the foot by an empty row."""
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
        if _FOOTNOTE.match(cell_key(filled(row)[0]))
        or (apart and number > last_full and _PROSE.fullmatch(cell_key(row[0] or cell_at(row, first))))
    ]


def _fields(grid: Grid, headings: list[Heading], body: Body) -> list[Field]:
    """Turn the rows into columns. A column with neither a name nor a cell is left out."""
    width, beyond_header = len(headings), defaultdict[int, dict[int, Cell]](dict)
    rows = list(body.values())
    for position, row in enumerate(rows):
        if len(row) != width:
            for column in (column for column in range(width, len(row)) if row[column] != ""):
                beyond_header[column][position] = row[column]
            rows[position] = row[:width] + [""] * (width - len(row))
    refuse_too_large_a_sheet(grid.name, len(rows), width + len(beyond_header), MOST_FIELDS)
    columns = chain(
        enumerate(np.array(rows, dtype=object).T),
        (
            (column, [beyond_header[column].get(position, "") for position in range(len(rows))])
            for column in sorted(beyond_header)
        ),
    )
    formatted = {column for _, column in grid.formats}
    fields = []
    for column, cells in columns:
        formats = [grid.formats.get((number - 1, column), "") for number in body] if column in formatted else ()
        fields.append(Field.of(headings[column] if column < width else unnamed(column), cells, formats))
    return [field for field in fields if field.heading.parts or not field.is_empty]


def _rows_with(fields: list[Field], labels: Collection[str]) -> np.ndarray:
    """Return a mask of the rows that hold one of the labels in any column."""
    holding, keys = np.zeros(len(fields[0].cell_index), bool), set(map(fold, labels)) - {""}
    for field in fields if keys else ():
        holding |= field.rows_where(lambda cell: cell_key(cell) in keys)
    return holding


def _without(
    fields: list[Field], numbers: np.ndarray, unwanted: np.ndarray, body: Body
) -> tuple[list[Field], np.ndarray]:
    """Drop the unwanted rows from the columns, from the row numbers and from `body`."""
    if not unwanted.any():
        return fields, numbers
    for number in numbers[unwanted].tolist():
        del body[number]
    return [field.with_rows(field.cell_index[~unwanted]) for field in fields], numbers[~unwanted]


def _has_row_names(grid: Grid, width: int, body: Body) -> bool:
    """Whether R wrote the file: every row starts with a unique name, for which the header has no field."""
    rows = body.values()
    if grid.separator is None or any(len(row) != width + 1 for row in rows) or all(row[-1] == "" for row in rows):
        return False
    names = [row[0] for row in rows]
    if grid.quoted:
        return len(set(names)) == len(names)
    return grid.separator != "," and names == [str(number + 1) for number in range(len(names))]


def _refuse_ragged_rows(grid: Grid, header: Row, body: Body) -> None:
    """Refuse rows of separated text whose cells cannot be matched to the columns with certainty."""
    lengths = Counter(map(len, body.values()))
    if grid.separator is None or set(lengths) == {len(header)}:
        return
    usual = lengths.most_common(1)[0][0]
    width = max((index + 1 for index, cell in enumerate(header) if cell != ""), default=len(header))
    # One separator too many pushes a value into the last column, which hides the fault if that is mostly empty.
    mostly_empty = 2 * sum(row[width - 1 : width] == [""] for row in body.values()) >= len(body)

    def is_ragged(row: Row) -> bool:
        if len(row) in (width, len(header)):
            return False
        return (
            len(row) < width
            or bool(filled(row[width:]))
            or (len(row) > usual and mostly_empty and row[width - 1] != "")
        )

    def describe(number: int) -> str:
        row = body[number]
        cure = "Add the missing cells, even if they are empty."
        if len(row) > width:
            cure = "Put quotation marks round any cell that holds the separator, or name the extra column."
        return (
            f"{grid.name}, row {number}: the row that starts {quote(filled(row)[0])} has {len(row)} "
            f"field{'s' * (len(row) > 1)}, but the table has {width}. {cure}"
        )

    if ragged := [number for number, row in body.items() if is_ragged(row)]:
        raise refusal(grid.name, ragged, describe, "rows")
