"""The most that a table may hold. Beyond it, a file is refused before it can fill the memory."""

from bayesrel.errors import InputError

MOST_BYTES, MOST_UNPACKED_BYTES, MOST_CELLS = 200_000_000, 1_000_000_000, 50_000_000


def refuse_too_many_cells(name: str, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{name} spans {rows:,} rows and {columns:,} columns, and the limit is {MOST_CELLS:,} cells. Delete any "
            "stray cells far from the table, and the columns that the study does not use."
        )
