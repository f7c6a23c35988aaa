"""Headers further down a sheet. One that repeats the first is passed over; any other begins another table."""

import json
import re

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import Body, Cell, Grid, Row, as_text, cell_key, filled, quote
from bayesrel.tables.column import Field
from bayesrel.tables.heading import UNLIKE
from bayesrel.tables.layout.header import Header, names_row
from bayesrel.tables.layout.shapes import cell_at, is_calendar, is_value
from bayesrel.tables.layout.statistics import numbers_without_units
from bayesrel.tables.numbers import is_number

_MOST_DISTINCT = 5000
"""In a column of more distinct cells than this, only the obvious spellings of a name are looked for."""
_PAGE_NUMBER = re.compile(r"\b(page|seite|p\.) ?\d|\d ?(頁|ページ)")


def find_repeats(grid: Grid, header: Header, body: Body, skip: list[int | str]) -> list[int]:
    """Return the numbers of the rows that repeat the header or number a page, with a note."""
    if header.main is None:
        numbers = _rows_like(names_row(header.headings), body)
        grid.pass_over(numbers, "the header again")
        return numbers
    repeats: set[int] = set()
    titles: list[int] = []
    for anchor in dict.fromkeys([header.rows[0], header.main]):
        for start in _rows_like(grid.rows[anchor], body):
            # The header's other rows, and the titles above it, lie as they do at the top.
            shift = start - anchor
            repeats.add(start)
            repeats |= {index + shift for index in range(header.end) if _repeats(grid, body, index, index + shift)}
            above = min(number for number in range(header.rows[0] + shift, start + 1) if number in repeats) - 1
            if above not in body:  # an empty row may follow a title
                above -= 1
            is_title = len(filled(body.get(above, []))) == 1 and len(header.headings) > 1
            if is_title and above not in repeats and above not in titles:
                titles.append(above)
    grid.pass_over(sorted(repeats), "the header again")
    return [*repeats, *_page_numbers(grid, {number: as_text(filled(body[number])[0]) for number in titles}, skip)]


def _page_numbers(grid: Grid, titles: dict[int, str], skip: list[int | str]) -> list[int]:
    """Of the titles over repeated headers, pass over the page numbers. Any other may begin a different table."""
    pages = [number for number, text in titles.items() if _PAGE_NUMBER.search(cell_key(text))]
    grid.pass_over(pages, "page numbers")
    if others := [number for number, text in titles.items() if number not in pages and text not in skip]:
        labels = json.dumps(list(dict.fromkeys(titles[number] for number in others)), ensure_ascii=False)
        cure = f"set skip = {labels}" if grid.account.has_keys else "delete their titles"
        raise InputError(
            f"{grid.name}, row {others[0]}: {quote(titles[others[0]])} is the title of a further block. If the blocks "
            f"are of different things, tell them apart in a column; if they are one table, {cure}."
        )
    return pages


def _rows_like(names: Row, body: Body) -> list[int]:
    """Return the numbers of the rows that hold the same names."""
    if not filled(names) or all(map(is_number, filled(names))):
        return []
    column = next(index for index, cell in enumerate(names) if cell != "")
    first, keys = cell_key(names[column]), list(map(cell_key, filled(names)))
    distinct = {row[column] for row in body.values() if len(row) > column}
    if len(distinct) > _MOST_DISTINCT:
        distinct &= {names[column], first, first.upper(), first.title()}
    if not (alike := {cell for cell in distinct if cell_key(cell) == first}):
        return []
    return [
        number
        for number, row in body.items()
        if cell_at(row, column) in alike and list(map(cell_key, filled(row))) == keys
    ]


def _repeats(grid: Grid, body: Body, index: int, number: int) -> bool:
    """Whether row `number` says what the row at `index` does, apart from cells merged with those above."""

    def unmerged_keys(row: int) -> list[str]:
        above = grid.rows[row - 1] if row else []
        return [
            cell_key(cell) for column, cell in enumerate(grid.rows[row]) if cell not in ("", cell_at(above, column))
        ]

    return number in body and unmerged_keys(number - 1) == unmerged_keys(index) != []


def refuse_second_header(
    grid: Grid, header: Header, fields: list[Field], numbers: np.ndarray, kept: np.ndarray
) -> None:
    """Refuse a row among the data that looks like a header, but differs from the first."""
    rows = sorted(row for row in {*_rows_of_names(fields), *_rows_of_years(fields)} if not kept[row])
    if rows and header.rows:
        number, cells = numbers[rows[0]], filled([field[rows[0]] for field in fields])
        settle = f" If it is no header, put {number} in `keep` or in `skip`." if grid.account.has_keys else ""
        raise InputError(
            f"{grid.name}, row {number}: this looks like a second header ({', '.join(map(as_text, cells[:5]))}), "
            f"unlike the one in row {header.rows[-1] + 1}. Put all rows under one header, or give each block a "
            f"sheet or a file of its own and list them in `sheet` or `file`.{settle}"
        )


def _time_columns(fields: list[Field]) -> list[Field]:
    """Return the columns whose heading is a time, as in a wide table."""
    return [field for field in fields if any(map(is_value, field.heading.parts)) or _holds_year(field.heading.name)]


def _holds_year(text: str) -> bool:
    return any(map(is_calendar, text.replace("_", " ").split()))


def _rows_of_names(fields: list[Field]) -> list[int]:
    """Find rows that hold the names of columns, and have numbers only under headings that are numbers."""
    named = [field for field in fields if field.heading.parts and not is_value(field.heading.name)][:8]
    if not named:
        return []

    def is_name(cell: Cell) -> bool:
        return isinstance(cell, str) and cell != "" and any(field.heading.closeness(cell) < UNLIKE for field in named)

    first, time_columns = named[0], _time_columns(fields)
    if len(first.cells) > _MOST_DISTINCT:
        names = {field.heading.name for field in named}
        indices = (
            [] if names.isdisjoint(first.cells) else [index for index, cell in enumerate(first.cells) if cell in names]
        )
    else:
        indices = [index for index, cell in enumerate(first.cells) if is_name(cell)]
    rows = []
    for row in np.flatnonzero(first.rows_holding(indices))[:100].tolist():
        others = filled([field[row] for field in fields if field is not first and field not in time_columns])
        times = filled([field[row] for field in time_columns])
        if any(map(is_value, others)):
            continue
        repeats_name = first.heading.closeness(str(first[row])) < UNLIKE
        has_times = len(times) > 1 and _are_like_the_header(times, time_columns)
        heads_values = len(others) > 1 and not times and any(is_value(field[0]) for field in named[1:])
        if (repeats_name and (has_times or heads_values)) or any(map(is_name, others)):
            rows.append(row)
    return rows


def _are_like_the_header(times: Row, time_columns: list[Field]) -> bool:
    if any(map(is_calendar, time_columns[0].heading.parts)):
        return all(map(is_calendar, times))
    return len(set(times)) == len(times)


def _rows_of_years(fields: list[Field]) -> list[int]:
    """In a table with a column for each year, find rows of years among readings that are nothing like years."""
    year_columns = [field for field in _time_columns(fields) if any(map(_holds_year, field.heading.parts))]
    if len(year_columns) < 2:
        return []
    years = np.zeros(len(year_columns[0].cell_index), int)
    for field in year_columns[:3]:
        cells = field.cells[:_MOST_DISTINCT]
        dated = np.array(list(map(is_calendar, cells)))
        sizes = np.abs(numbers_without_units(cells))[~dated]
        if not np.any((sizes > 500) & (sizes < 8000)):
            years += field.rows_holding(np.flatnonzero(dated).tolist())
    rows = np.flatnonzero(years > 1).tolist()
    if 2 * len(rows) > len(years):
        return []
    cells_of = {row: filled([field[row] for field in year_columns]) for row in rows}
    return [row for row, cells in cells_of.items() if all(map(is_calendar, cells)) and len(set(cells)) > 1]
