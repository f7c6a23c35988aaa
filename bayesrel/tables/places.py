"""How messages point at rows, in a table that may be in several files or sheets."""

from collections.abc import Callable, Sequence
from itertools import groupby

from bayesrel.errors import InputError
from bayesrel.report.words import listed

type Starts = Sequence[tuple[str, int]]
"""Each piece's name, and the offset that makes the numbers of its rows run on through the whole table."""

_MOST_SHOWN = 10


def locate_row(starts: Starts, number: int) -> tuple[str, int]:
    """Return the name of the piece that has a row, and the row's number in that piece."""
    name, start = next((piece for piece in reversed(starts) if piece[1] < number), starts[0])
    return name, number - start


def name_rows(numbers: Sequence[int], most: int = _MOST_SHOWN) -> str:
    """Word row numbers as a phrase, such as "row 3" or "rows 3 and 5"."""
    words = [str(number) for number in numbers[:most]]
    if len(numbers) > most:
        words.append(f"{len(numbers) - most:,} more")
    return f"{'row' if len(words) == 1 else 'rows'} {listed(words)}"


def cite_rows(starts: Starts, numbers: Sequence[int]) -> str:
    """Like `name_rows`, but name the pieces if there are several: "row 3 of a.csv, row 5 of b.csv"."""
    if len(starts) < 2:
        return name_rows(numbers)
    places = [locate_row(starts, number) for number in numbers[:_MOST_SHOWN]]
    by_piece = groupby(places, key=lambda place: place[0])
    phrases = [f"{name_rows([row for _, row in in_piece])} of {name}" for name, in_piece in by_piece]
    rest = f" and {len(numbers) - _MOST_SHOWN:,} more" if len(numbers) > _MOST_SHOWN else ""
    return ", ".join(phrases) + rest


def refusal(title: str, faults: Sequence[int], describe: Callable[[int], str], noun: str = "cells") -> InputError:
    """Make an error that describes the first few faults and counts the rest."""
    problems = [describe(fault) for fault in faults[:_MOST_SHOWN]]
    if len(faults) > _MOST_SHOWN:
        problems.append(f"{title}: {len(faults) - _MOST_SHOWN:,} more {noun} cannot be read either.")
    return InputError(*problems)
