"""Finding the rows of the header, and joining them into one heading for each column."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from bayesrel.errors import InputError
from bayesrel.tables.cells import NO_VALUE, Cell, Grid, Row, as_text, cell_key, filled, fold
from bayesrel.tables.heading import EXACT, UNLIKE, Heading, is_near_miss
from bayesrel.tables.layout.shapes import cell_at, is_calendar, is_unit, is_value, names_units
from bayesrel.tables.numbers import is_number, missing_code_test
from bayesrel.tables.options import TableFormat
from bayesrel.tables.units.spelling import parse_unit
from bayesrel.tables.units.written import split_name

_ROWS_SEARCHED = 100
"""The header is looked for among this many rows from the top."""
_ROWS_SAMPLED = 50
"""This many rows under a possible header show what its columns hold."""
_MOST_HEADER_ROWS = 3
_DIGITS = re.compile(r"[-\d.,]+")


@dataclass(frozen=True)
class Header:
    """A table's headings, and the rows that they were read from."""

    headings: list[Heading]
    """One for each column, including those without a name."""
    rows: list[int]
    """The rows of names, counted from 0. A DataFrame has none, nor has a table without a header."""
    units: int | None = None
    """The row of units, if there is one."""
    main: int | None = None
    """The row in which the wanted names were found."""

    @property
    def end(self) -> int:
        """The first row that may hold data."""
        return max([*self.rows, -1 if self.units is None else self.units]) + 1


def unnamed(column: int) -> Heading:
    """Make the heading of a column that has no name."""
    return Heading(f"column {column + 1}")


def names_row(headings: list[Heading]) -> Row:
    """Return the headings as a row of cells, which is empty where a column has no name."""
    return [heading.name if heading.parts else "" for heading in headings]


def read_header(grid: Grid, options: TableFormat, wanted: Sequence[str]) -> Header:
    """Find the row of names, with any further rows of names above and below it, and any row of units."""
    rows = grid.rows
    if not _filled_rows(rows):
        raise InputError(f"{grid.name} is empty. Give a table with a header row and rows of data.")
    named = _stated_rows(grid, options.header_row) or [_row_of_names(rows, wanted)]
    main = named[0]
    has_units_above = main > 0 and _is_all_units(rows[main - 1])
    if not isinstance(options.header_row, list):  # a list states the whole header
        while len(named) < _MOST_HEADER_ROWS and _continues_below(grid, named[-1], options):
            named.append(named[-1] + 1)
        while len(named) < _MOST_HEADER_ROWS and not has_units_above and _continues_above(rows, named, wanted):
            named.insert(0, named[0] - 1)
    units = find_units_row(rows, named[-1] + 1, rows[named[-1]])
    if units is None and has_units_above:
        units = main - 1
    headings = _join_rows([rows[index] for index in named], [] if units is None else rows[units], named.index(main))
    if len(named) > 1:
        grid.account.note(f"{grid.name}: rows {named[0] + 1} to {named[-1] + 1} were read as one header.")
    return Header(headings, named, units, main)


def _stated_rows(grid: Grid, header_row: int | list[int] | None) -> list[int]:
    """Return the indices of the rows that the study states as the header."""
    if not header_row:
        return []
    numbers = header_row if isinstance(header_row, list) else [header_row]
    for number in numbers:
        if number > len(grid.rows) or not filled(grid.rows[number - 1]):
            raise InputError(f"{grid.name}, row {number} is empty. Set header_row to the row of column names.")
    return [number - 1 for number in numbers]


def _filled_rows(rows: list[Row], start: int = 0, most: int = _ROWS_SEARCHED) -> list[int]:
    """Return the indices of the first rows from `start` on that are not empty."""
    return list(islice((index for index in range(start, len(rows)) if filled(rows[index])), most))


def _count_matches(row: Row, wanted: Sequence[str]) -> tuple[int, int]:
    """Count the wanted names that a row holds, and those that it holds exactly."""
    headings = [
        Heading(text, (text,)) for text in map(as_text, filled(row)) if not _DIGITS.fullmatch(text) or text in wanted
    ]
    ranks = [min((heading.closeness(name) for heading in headings), default=UNLIKE) for name in set(wanted)]
    return sum(rank < UNLIKE for rank in ranks), ranks.count(EXACT)


def count_wanted(rows: list[Row], wanted: Sequence[str]) -> int:
    """The most wanted names that any one row near the top holds."""
    return max((_count_matches(rows[index], wanted)[0] for index in _filled_rows(rows)), default=0)


def nearly_wanted(rows: list[Row], wanted: Sequence[str]) -> tuple[str, str] | None:
    """Find a row near the top that has or resembles every wanted name, and return one such header with its name."""
    for row in (rows[index] for index in _filled_rows(rows)):
        lacking = [name for name in dict.fromkeys(wanted) if not _count_matches(row, [name])[0]]
        if lacking and len(lacking) <= max(len(set(wanted)) // 2, 1):
            texts = [cell for cell in filled(row) if isinstance(cell, str) and len(cell.split()) <= 4]
            near = [next((text for text in texts if is_near_miss(text, name)), "") for name in lacking]
            if all(near):
                return near[0], lacking[0]
    return None


def _row_of_names(rows: list[Row], wanted: Sequence[str]) -> int:
    """Choose the row that holds the most wanted names, or else the one that is shaped like a header."""
    top = _filled_rows(rows)
    # A name that is a number could match a cell of data.
    words = [name for name in wanted if not is_number(name)]
    if not words:
        return _by_shape(rows, top)
    ranks: dict[int, tuple[int, bool, bool]] = {}
    for index in top:
        count, exact = _count_matches(rows[index], words)
        ranks[index] = (count, exact > 0, len(filled(rows[index])) > 1)
        if ranks.get(index - 1) == (len(set(words)), True, True):  # none further down can do better
            break
    best = max(ranks, key=ranks.__getitem__)
    if not ranks[best][0]:
        return _by_shape(rows, top)
    # The lower row of a two-row header, whose first names are merged over both rows, has the fuller set of names.
    lower = rows[best + 1] if ranks.get(best + 1) == ranks[best] else []
    if len(filled(lower)) > len(filled(rows[best])) and not _is_units(lower, rows[best], _below(rows, best + 1)):
        best += 1
    return best


def _by_shape(rows: list[Row], top: list[int]) -> int:
    """The first row that is about as full as the table and is not followed by a fuller row of names."""
    sizes = {index: len(filled(rows[index])) for index in top}
    widest = max(sizes.values())
    for index, following in zip(top, [*top[1:], top[-1]], strict=True):
        is_data = any(is_number(cell) and not re.fullmatch(r"(19|20)\d\d", cell_key(cell)) for cell in rows[following])
        if sizes[index] < min(2, widest) or (sizes[following] > sizes[index] and not is_data):
            continue
        if sizes[index] >= 0.6 * widest or (sizes[index] >= sizes[following] > 2 and is_data):
            return index
    return top[0]


def _below(rows: list[Row], index: int) -> list[Row]:
    """Return a sample of the rows under a row."""
    return [rows[other] for other in _filled_rows(rows, index + 1, _ROWS_SAMPLED)]


def _unmerged_cells(row: Row, above: Row) -> dict[int, Cell]:
    """Return the cells of a row that are neither empty nor merged with the one above, by column."""
    return {column: cell for column, cell in enumerate(row) if cell not in ("", cell_at(above, column))}


def find_units_row(rows: list[Row], start: int, above: Row) -> int | None:
    """The first row from `start` on that is not empty, if it holds units."""
    for index in _filled_rows(rows, start, 1):
        if _is_units(rows[index], above, _below(rows, index)):
            return index
    return None


def _is_all_units(row: Row) -> bool:
    """Whether a row above the names holds units. The test is strict, since a title could stand there too."""
    texts = [text for text in map(as_text, row) if cell_key(text) not in NO_VALUE and not names_units(text)]
    return len(texts) > 1 and all(map(parse_unit, texts))


def _is_units(row: Row, above: Row, below: list[Row]) -> bool:
    """Whether a row under the names holds units."""
    cells = _unmerged_cells(row, above)
    if not cells or any(is_value(cell) and not is_unit(cell) for cell in cells.values()):
        return False
    # Dashes alone, with no id beside them, are the units of pure numbers or a rule under the header.
    has_evidence = bool(below) and all(re.fullmatch(r"[-–—=]+", cell_key(cell)) for cell in cells.values())
    for column, cell in cells.items():
        if cell_key(cell) not in NO_VALUE:
            over_values = any(is_value(cell_at(other, column)) for other in below)
            if not (over_values or is_unit(cell)):
                return False
            has_evidence |= over_values and is_unit(cell)
    return has_evidence


def _continues_below(grid: Grid, index: int, options: TableFormat) -> bool:
    """Whether the row under a row of names holds more names, and not data or units."""
    rows, missing = grid.rows, options.missing
    if index + 1 >= len(rows) or index + 2 in options.keep:
        return False
    upper, lower, below = rows[index], rows[index + 1], _below(rows, index + 1)
    is_code = missing_code_test(list(chain(*missing.values())) if isinstance(missing, dict) else missing)
    cells = {column: cell for column, cell in _unmerged_cells(lower, upper).items() if cell_key(cell) not in NO_VALUE}
    if not cells or not below or any(map(is_code, cells.values())):
        return False

    # An upper name spans several columns if the lower row goes on under the gap beside it.
    has_spanning_name = any(cell_at(upper, column) == "" and column - 1 in cells for column in cells)
    if _is_units(lower, upper, below):
        return has_spanning_name and not all(map(is_unit, cells.values()))
    values = [cell for cell in cells.values() if is_value(cell)]
    if values and not has_spanning_name:
        return False

    # A row of data would have an id in the first column, and numbers in the columns of numbers.
    lacks_id = next(column for column, cell in enumerate(upper) if cell != "") not in cells
    numeric_columns = {column for column in range(len(upper)) if _is_mostly_values(below, column)}
    word_columns = {column for column, cell in cells.items() if not is_value(cell)}
    has_words_over_numbers = bool(numeric_columns & word_columns)
    if has_spanning_name and (lacks_id or cell_at(upper, 0) == "" or has_words_over_numbers):
        return all(map(is_calendar, values)) or (len(values) > 1 and lacks_id)
    if values:
        return False
    if lacks_id:
        return has_words_over_numbers

    # The same names in a second language stand over every column of numbers, and no two are alike.
    names_every_column = len(set(cells.values())) == len(cells) == len(filled(upper))
    if len(numeric_columns) > 1 and numeric_columns <= word_columns and names_every_column:
        grid.pass_over([index + 2], "more names of columns")
        return True
    return False


def _is_mostly_values(rows: list[Row], column: int) -> bool:
    return 2 * sum(is_value(cell_at(row, column)) for row in rows) > len(rows)


def _continues_above(rows: list[Row], named: list[int], wanted: Sequence[str]) -> bool:
    """Whether the row above the rows of names belongs to the header, and is not a title."""
    if named[0] == 0:
        return False
    upper, lower = rows[named[0] - 1], rows[named[0]]
    cells = {column: cell for column, cell in enumerate(upper) if cell != ""}
    if not cells or filled(upper) == filled(lower):
        return False
    if any(cell == cell_at(lower, column) for column, cell in cells.items()):  # a name is merged over both rows
        return True
    first = next(column for column, cell in enumerate(lower) if cell != "")
    if list(cells) == [0] or (list(cells) == [first] and lower.count(lower[first]) == 1):  # a lone cell at the left
        return False

    alone = _join_rows([rows[index] for index in named], [], 0)
    joined = _join_rows([upper, *(rows[index] for index in named)], [], 1)
    if _count_named(joined, wanted) > _count_named(alone, wanted) or _count_alike(joined) < _count_alike(alone):
        return True
    if any(is_value(cell) and not is_calendar(cell) for cell in cells.values()):
        return False
    unnamed_columns = [column for column in cells if column >= len(alone) or not alone[column].parts]
    names_a_column = any(cell_at(row, column) != "" for column in unnamed_columns for row in _below(rows, named[-1]))
    has_years = sum(map(is_calendar, cells.values())) > 1 and not any(map(is_calendar, lower))
    names = [split_name(as_text(cell)) for column, cell in cells.items() if column > first]
    return names_a_column or has_years or any(name.unit and name.stem for name in names)


def _count_named(headings: list[Heading], wanted: Sequence[str]) -> int:
    return sum(any(heading.closeness(name) < UNLIKE for heading in headings) for name in wanted)


def _count_alike(headings: list[Heading]) -> int:
    """Count the headings whose name repeats that of another."""
    return len(headings) - len({heading.name for heading in headings})


def _join_rows(rows: list[Row], units: Row, main: int) -> list[Heading]:
    """Join rows of names and a row of units into headings, each with the shortest name that tells it from the rest.

    A name over several columns, which is written only in the first of them, goes to each.
    """
    width = max(map(len, rows))
    levels = [[" ".join(as_text(cell_at(row, column)).split()) for column in range(width)] for row in [*rows, units]]
    for upper, lower in reversed(list(pairwise(levels))):  # a name merged over several rows counts once
        lower[:] = ["" if text == above else text for above, text in zip(upper, lower, strict=True)]
    is_spread = _spread_names(levels)
    parts = [tuple(filter(None, texts)) for texts in zip(*levels[:-1], strict=True)]
    below = ["" if fold(text) in NO_VALUE or names_units(text) else text for text in levels[-1]]

    # The names are the short ones if those differ; or else the whole ones, with their units where they still agree.
    lowest = [texts[-1] if texts and split_name(texts[-1]).stem else " ".join(texts) for texts in parts]
    short = lowest if is_spread else [text or name for text, name in zip(levels[main], lowest, strict=True)]
    whole = [" ".join(texts) for texts in parts]
    with_units = [f"{name} ({_unbracketed(unit)})" if unit else name for name, unit in zip(whole, below, strict=True)]
    names = next((names for names in (short, whole) if _all_differ(names)), None)
    if names is None:
        counts = Counter(whole)
        names = [longer if counts[name] > 1 else name for name, longer in zip(whole, with_units, strict=True)]
    return [
        Heading(names[column], parts[column], below[column]) if parts[column] else unnamed(column)
        for column in range(width)
    ]


def _spread_names(levels: list[list[str]]) -> bool:
    """Fill each level's gaps from the left, where the columns have names or units further down. True if any was."""
    any_filled = False
    written = [list(level) for level in levels]
    for depth, level in enumerate(levels[:-1]):
        for column in range(1, len(level)):
            opens_a_group = any(upper[column] for upper in written[:depth])
            both_go_on = all(any(lower[place] for lower in written[depth + 1 :]) for place in (column - 1, column))
            if not level[column] and level[column - 1] and both_go_on and not opens_a_group:
                level[column], any_filled = level[column - 1], True
    return any_filled


def _all_differ(names: list[str]) -> bool:
    keys = [fold(name) for name in names if name]
    return len(set(keys)) == len(keys)


def _unbracketed(text: str) -> str:
    return re.sub(r"^[(\[〔【](.*)[)\]〕】]$", r"\1", text)
