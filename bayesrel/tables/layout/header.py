"""Finding the rows of the header."""

import re
from collections.abc import Sequence
from itertools import islice

from bayesrel.errors import InputError
from bayesrel.tables.cells import NO_VALUE, Cell, Grid, Row, as_text, filled, key
from bayesrel.tables.heading import EXACT, UNLIKE, Heading
from bayesrel.tables.layout.headings import Header, join_rows
from bayesrel.tables.layout.shapes import cell_at, is_calendar, is_unit, is_value, names_units
from bayesrel.tables.near_misses import is_near
from bayesrel.tables.numbers import code_test, is_number
from bayesrel.tables.options import TableFormat
from bayesrel.tables.units.spelling import parse_unit
from bayesrel.tables.units.written import split_label

_SEARCHED, _SAMPLED, _MOST_ROWS = 100, 50, 3
_DIGITS = re.compile(r"[-\d.,]+")


def read_header(grid: Grid, options: TableFormat, wanted: Sequence[str]) -> Header:
    """The row of names, with any rows of names above and below it, and any row of units."""
    stated, rows = options.header_row, grid.rows
    if not _top(rows):
        raise InputError(f"{grid.name} is empty. Give a table with a header row and rows of data.")
    numbers = stated if isinstance(stated, list) else [stated] if stated else []
    for number in numbers:
        if number > len(rows) or not filled(rows[number - 1]):
            raise InputError(f"{grid.name}, row {number} is empty. Set header_row to the row of column names.")
    named = [number - 1 for number in numbers] or [_row_of_names(rows, wanted)]
    main = named[0]
    units_above = main - 1 if main and _is_all_units(rows[main - 1]) else None
    if not isinstance(stated, list):
        while len(named) < _MOST_ROWS and _names_go_on(grid, named[-1], options):
            named.append(named[-1] + 1)
        while len(named) < _MOST_ROWS and named[0] and units_above is None and _is_upper_row(rows, named, wanted):
            named.insert(0, named[0] - 1)
    units = find_units_row(rows, named[-1] + 1, rows[named[-1]])
    units = units_above if units is None else units
    headings = join_rows([rows[index] for index in named], [] if units is None else rows[units], named.index(main))
    if len(named) > 1:
        grid.account.note(f"{grid.name}: rows {named[0] + 1} to {named[-1] + 1} were read as one header.")
    return Header(headings, named, units, main)


def _top(rows: list[Row], start: int = 0, most: int = _SEARCHED) -> list[int]:
    return list(islice((index for index in range(start, len(rows)) if filled(rows[index])), most))


def _matches(row: Row, wanted: Sequence[str]) -> tuple[int, int]:
    """How many of the wanted names a row holds; and how many of them exactly."""
    headings = [
        Heading(text, (text,)) for text in map(as_text, filled(row)) if not _DIGITS.fullmatch(text) or text in wanted
    ]
    ranks = [min((heading.closeness(name) for heading in headings), default=UNLIKE) for name in set(wanted)]
    return sum(rank < UNLIKE for rank in ranks), ranks.count(EXACT)


def count_wanted(rows: list[Row], wanted: Sequence[str]) -> int:
    """The most wanted names that any one row near the top holds."""
    return max((_matches(rows[index], wanted)[0] for index in _top(rows)), default=0)


def nearly_wanted(rows: list[Row], wanted: Sequence[str]) -> tuple[str, str] | None:
    """A header and the name that it resembles, where a row near the top has or resembles every wanted name."""
    for row in (rows[index] for index in _top(rows)):
        lacking = [name for name in dict.fromkeys(wanted) if not _matches(row, [name])[0]]
        if lacking and len(lacking) <= max(len(set(wanted)) // 2, 1):
            texts = [cell for cell in filled(row) if isinstance(cell, str) and len(cell.split()) <= 4]
            near = [next((text for text in texts if is_near(text, name)), "") for name in lacking]
            if all(near):
                return near[0], lacking[0]
    return None


def _row_of_names(rows: list[Row], wanted: Sequence[str]) -> int:
    top = _top(rows)
    # A name that is a number could match a cell of data.
    words = [name for name in wanted if not is_number(name)]
    if not words:
        return _by_shape(rows, top)
    scores: dict[int, tuple[int, bool, bool]] = {}
    for index in top:
        count, exact = _matches(rows[index], words)
        scores[index] = (count, exact > 0, len(filled(rows[index])) > 1)
        if scores.get(index - 1) == (len(set(words)), True, True):  # none further down can do better
            break
    best = max(scores, key=scores.__getitem__)
    if not scores[best][0]:
        return _by_shape(rows, top)
    # The lower row of a two-row header, whose first names are merged over both rows, has the fuller set of names.
    lower = rows[best + 1] if scores.get(best + 1) == scores[best] else []
    if len(filled(lower)) > len(filled(rows[best])) and not _is_units(lower, rows[best], _below(rows, best + 1)):
        best += 1
    return best


def _by_shape(rows: list[Row], top: list[int]) -> int:
    """The first row that is about as full as the table and is not followed by a fuller row of names."""
    sizes = {index: len(filled(rows[index])) for index in top}
    widest = max(sizes.values())
    for index, following in zip(top, [*top[1:], top[-1]], strict=True):
        is_data = any(is_number(cell) and not re.fullmatch(r"(19|20)\d\d", key(cell)) for cell in rows[following])
        if sizes[index] < min(2, widest) or (sizes[following] > sizes[index] and not is_data):
            continue
        if sizes[index] >= 0.6 * widest or (sizes[index] >= sizes[following] > 2 and is_data):
            return index
    return top[0]


def _below(rows: list[Row], index: int) -> list[Row]:
    return [rows[other] for other in _top(rows, index + 1, _SAMPLED)]


def _own_cells(row: Row, above: Row) -> dict[int, Cell]:
    """By column, the cells of a row that are neither empty nor merged with the one above."""
    return {column: cell for column, cell in enumerate(row) if cell not in ("", cell_at(above, column))}


def find_units_row(rows: list[Row], start: int, above: Row) -> int | None:
    """The first row from `start` on that is not empty, if it holds units."""
    for index in _top(rows, start, 1):
        if _is_units(rows[index], above, _below(rows, index)):
            return index
    return None


def _is_all_units(row: Row) -> bool:
    """Strictly, since it stands where a title could. One cell alone may speak of the whole table."""
    texts = [text for text in map(as_text, row) if key(text) not in NO_VALUE and not names_units(text)]
    return len(texts) > 1 and all(map(parse_unit, texts))


def _is_units(row: Row, above: Row, below: list[Row]) -> bool:
    cells = _own_cells(row, above)
    if not cells or any(is_value(cell) and not is_unit(cell) for cell in cells.values()):
        return False
    # Dashes alone, with no id beside them, are the units of pure numbers or a rule under the header.
    shown = bool(below) and all(re.fullmatch(r"[-–—=]+", key(cell)) for cell in cells.values())
    for column, cell in cells.items():
        if key(cell) not in NO_VALUE:
            over_values = any(is_value(cell_at(other, column)) for other in below)
            if not (over_values or is_unit(cell)):
                return False
            shown |= over_values and is_unit(cell)
    return shown


def _names_go_on(grid: Grid, index: int, options: TableFormat) -> bool:
    """Whether the row under a row of names holds more names."""
    rows = grid.rows
    if index + 1 >= len(rows) or index + 2 in options.keep:
        return False
    upper, lower, below = rows[index], rows[index + 1], _below(rows, index + 1)
    missing = options.missing
    is_code = code_test([c for codes in missing.values() for c in codes] if isinstance(missing, dict) else missing)
    cells = {at: cell for at, cell in _own_cells(lower, upper).items() if key(cell) not in NO_VALUE}
    if not cells or not below or any(map(is_code, cells.values())):
        return False
    first = next(column for column, cell in enumerate(upper) if cell != "")
    spread = [column for column in cells if cell_at(upper, column) == "" and column - 1 in cells]
    words = [column for column, cell in cells.items() if not is_value(cell)]
    if _is_units(lower, upper, below):
        return not all(map(is_unit, cells.values())) and bool(spread)
    if not spread and len(words) < len(cells):
        return False
    numeric = [c for c in range(len(upper)) if 2 * sum(is_value(cell_at(row, c)) for row in below) > len(below)]
    if spread and (first not in cells or cell_at(upper, 0) == "" or set(numeric) & set(words)):
        values = [cell for cell in cells.values() if is_value(cell)]
        return all(map(is_calendar, values)) or (len(values) > 1 and first not in cells)
    if len(words) < len(cells):
        return False
    if first not in cells:
        return bool(set(numeric) & set(words))
    # The same names in a second language stand over every column of numbers, and no two are alike.
    if len(numeric) > 1 and set(numeric) <= set(words) and len(set(cells.values())) == len(cells) == len(filled(upper)):
        grid.pass_over([index + 2], "more names of columns")
        return True
    return False


def _is_upper_row(rows: list[Row], named: list[int], wanted: Sequence[str]) -> bool:
    """Whether the row above the names belongs to them, and is not a title."""
    upper, lower, below = rows[named[0] - 1], rows[named[0]], _below(rows, named[-1])
    cells = {column: cell for column, cell in enumerate(upper) if cell != ""}
    if not cells or filled(upper) == filled(lower):
        return False
    if any(cell == cell_at(lower, column) for column, cell in cells.items()):
        return True
    alone = join_rows([rows[index] for index in named], [], 0)
    joined = join_rows([upper, *(rows[index] for index in named)], [], 1)
    first = next(column for column, cell in enumerate(lower) if cell != "")
    if list(cells) == [0] or (list(cells) == [first] and lower.count(lower[first]) == 1):
        return False
    if _count_named(joined, wanted) > _count_named(alone, wanted) or _count_alike(joined) < _count_alike(alone):
        return True
    if any(is_value(cell) and not is_calendar(cell) for cell in cells.values()):
        return False
    gaps = [column for column in cells if column >= len(alone) or not alone[column].parts]
    names_a_gap = any(cell_at(row, column) != "" for column in gaps for row in below)
    has_years = sum(map(is_calendar, cells.values())) > 1 and not any(map(is_calendar, lower))
    labels = [split_label(as_text(cell)) for column, cell in cells.items() if column > first]
    return names_a_gap or has_years or any(label.unit and label.stem for label in labels)


def _count_named(headings: list[Heading], wanted: Sequence[str]) -> int:
    return sum(any(heading.closeness(name) < UNLIKE for heading in headings) for name in wanted)


def _count_alike(headings: list[Heading]) -> int:
    return len(headings) - len({heading.name for heading in headings})
