"""The most that a table may hold. Beyond it, a file is refused before it can fill the memory."""

from bayesrel.errors import InputError

MOST_BYTES, MOST_UNPACKED_BYTES, MOST_BYTES_IN_ALL = 200_000_000, 1_000_000_000, 2_000_000_000
MOST_PIECES = 1000
MOST_CELLS = 50_000_000
"""Of the columns that a study uses; and of a workbook, which calamine unfolds whole."""
MOST_FIELDS = MOST_BYTES
"""Of a text file, once its short rows are filled out."""


def is_mostly_empty(span: int, filled: int, least: int = 200_000) -> bool:
    """Whether a sheet spans at least so many cells, and only because of a few far from the rest."""
    return span > max(least, 20 * filled)


def refuse_too_large_a_sheet(name: str, rows: int, columns: int, most: int = MOST_CELLS, others: int = 0) -> None:
    """`others` counts the cells of other sheets, where those are held at the same time."""
    if rows * columns + others > most:
        besides = f", besides {others:,} cells in other sheets" if others else ""
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns{besides}, and the limit is {most:,} cells. "
            "Delete any stray cells far from the table, or save it as several CSV files."
        )


def refuse_too_many_cells(name: str, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{name}: the study uses {columns:,} columns of {rows:,} rows, and the limit is {MOST_CELLS:,} cells. "
            "Use fewer columns, or divide the records between several studies."
        )
