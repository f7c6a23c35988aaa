"""What the rest of a table says about a row that is labelled like a total or a mean."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel.tables.cells import as_text
from bayesrel.tables.field import Field
from bayesrel.tables.layout.shapes import is_calendar, is_value
from bayesrel.tables.layout.statistics import NO_MATCH, Fit, Match, agreement, last_digit, loose_numbers
from bayesrel.tables.layout.summary_words import Word, words_in

_SAMPLED, _KEY_COLUMNS, _FOOT = 200, 6, 8
_MOST_WORK, _SHORT_BLOCK = 20_000_000, 500
"""Once so many cells have been summed up, a row is compared only with the block above it, if that is short."""
_WORK_OF_A_TRY = 5000


@dataclass(frozen=True)
class Label:
    """A word such as Total, as some rows have it."""

    column: int
    text: str
    word: Word
    is_remark: bool
    """Whether it stands in an unused column, beside the row's own name. It then cannot remove the row."""
    is_misshapen: bool
    """Whether the rows lack a cell that the data have."""


class Evidence:
    """Rows are given by their position. `used` has the columns that the analysis asked for, its names' first."""

    def __init__(
        self, fields: list[Field], numbers: np.ndarray, used: list[int], time: list[int], kept: np.ndarray
    ) -> None:
        """`time` has the column of times, if there is one. `kept` marks the rows that are known to be data."""
        self.fields, self.numbers, self.used, self.kept = fields, numbers, list(dict.fromkeys(used)) or [0], kept
        columns = dict.fromkeys([*self.used, *range(len(fields))]) if len(fields) > 1 else {}
        words = {column: self._words_in(column) for column in columns}
        worded = np.zeros(len(numbers), bool)
        for column in {0, *self.used} & words.keys():
            worded |= fields[column].rows_holding(list(words[column]))
        self._plain = np.flatnonzero(~worded | kept | worded.all())
        self._sample = self._plain[:_SAMPLED].tolist()
        self._naming = [column for column in self.used if column in time or not self._is_measured(column)]
        self._work = 0
        self.labels = self._find_labels(words)
        self.label_of = {row: label for label, rows in self.labels.items() for row in rows}
        self._last_unlabelled = next(
            (row for row in reversed(range(len(numbers))) if row not in self.label_of or self.label_of[row].is_remark),
            -1,
        )
        self.presumed = np.zeros(len(numbers), bool)
        """The rows that are taken to be summaries, and so are not counted in any other."""
        for label, rows in self.labels.items():
            self.presumed[rows] = label.is_misshapen or (label.word.is_plain and not label.is_remark)

    def _words_in(self, column: int) -> dict[int, Word]:
        """Past the first column, a letter is a code and 5% is a number."""
        cells, words = self.fields[column].cells, words_in(self.fields[column])
        return {
            at: word
            for at, word in words.items()
            if not column or not (_is_letter(str(cells[at])) or is_value(cells[at]))
        }

    def _find_labels(self, words: dict[int, dict[int, Word]]) -> dict[Label, list[int]]:
        """The rows of each. A remark counts only if it names a usual statistic."""
        labels, taken = defaultdict(list), self.kept.copy()
        for column, found in words.items():
            field = self.fields[column]
            for row in np.flatnonzero(field.rows_holding(list(found)) & ~taken).tolist() if found else ():
                word, is_used = found[int(field.where[row])], column in self.used
                is_nameless = self.fields[self.used[0]][row] == ""
                is_remark = not (is_used or is_nameless) and (self._is_named(row) or not self.leads(row, column))
                if is_remark and (word.statistic not in ("sum", "mean", "sd") or word.begins):
                    continue
                is_misshapen = (is_used or is_nameless) and self._is_misshapen(row, column, word)
                labels[Label(column, str(field[row]), word, is_remark, is_misshapen)].append(row)
                taken[row] = True
        return labels

    @cached_property
    def value_shares(self) -> list[float]:
        """For each column, the share of its filled cells that are numbers or dates; NaN if none is filled."""
        samples = [[field[row] for row in self._sample if field[row] != ""] for field in self.fields]
        return [float(np.mean(list(map(is_value, cells)))) if cells else np.nan for cells in samples]

    def _is_measured(self, column: int) -> bool:
        """Whether it holds numbers other than years."""
        cells = [self.fields[column][row] for row in self._sample]
        return self.value_shares[column] > 0.5 and not all(cell == "" or is_calendar(cell) for cell in cells)

    @cached_property
    def _measured(self) -> list[int]:
        """The used columns of numbers. Where one column alone was asked for, as in a wide table, all of them."""
        used = list(filter(self._is_measured, self.used)) if self.used[1:] else []
        return used or list(filter(self._is_measured, range(len(self.fields))))

    @cached_property
    def _always_filled(self) -> list[int]:
        """Of the used columns. The last rows do not count, since they may be statistics in words that are not known."""
        rows = self._plain[: max(len(self._plain) - _FOOT, 2)]
        empty = {at: [i for i, cell in enumerate(self.fields[at].cells) if cell == ""] for at in self.used}
        return [at for at in self.used if not self.fields[at].rows_holding(empty[at])[rows].any()]

    @cached_property
    def values(self) -> np.ndarray:
        """Rows by the columns of numbers."""
        columns = [loose_numbers(self.fields[c].cells)[self.fields[c].where] for c in self._measured]
        return np.column_stack(columns) if columns else np.zeros((len(self.numbers), 0))

    def leads(self, row: int, column: int) -> bool:
        """Whether the label is the first thing in its row."""
        return all(self.fields[at][row] == "" for at in range(column))

    def is_at_foot(self, row: int) -> bool:
        return row > self._last_unlabelled

    def _is_named(self, row: int) -> bool:
        """Whether it has a name or a time in a used column."""
        return any(self.fields[column][row] != "" for column in self._naming)

    def is_dated_record(self, row: int) -> bool:
        """Whether it has every used cell, and a date or a year among them."""
        cells = [self.fields[column][row] for column in self.used]
        return "" not in cells and any(map(is_calendar, cells))

    def has_no_name(self, row: int) -> bool:
        """Whether the first cell is empty where all others are filled, or a word where all others are numbers."""
        first = self.fields[0]
        if all(self.fields[column][row] != "" for column in self.used) and self._is_named(row):
            return False
        above = [first[other] for other in range(min(row, 100)) if not self.presumed[other]]
        if first[row] == "":
            return "" not in above
        is_word = not as_text(first[row])[-1:].isdigit() and not is_value(first[row])
        return is_word and sum(map(is_value, above)) > max(2, len(above) - _FOOT)

    def _is_misshapen(self, row: int, column: int, word: Word) -> bool:
        """Whether it lacks a cell that is needed; or, in a wide table, has numbers where the others have words."""
        others = {at: field[row] for at, field in enumerate(self.fields) if at != column and field[row] != ""}
        if word.among_others and not (word.sure or word.statistic == "sum"):
            return False
        in_words = [] if self.used[1:] else [cell for at, cell in others.items() if self.value_shares[at] == 0]
        if in_words and all(map(is_value, in_words)) and not word.among_others:
            return True
        lacking = [at for at in self._always_filled if at != column and at not in others]
        if not word.is_plain and self.used[0] not in lacking and any(map(is_calendar, others.values())):
            return False
        is_category = column in self.used[1:] and column in self._naming and self.value_shares[column] < 1
        return not others or (self.used[0] in lacking if is_category and word.statistic != "sum" else bool(lacking))

    def match(self, row: int, statistic: str, fewest: int = 2) -> Match:
        """The best agreement with any set of at least `fewest` rows that this one could sum up."""
        best = NO_MATCH
        if not self.values.shape[1]:
            return best
        digits = np.array([last_digit(self.fields[column][row]) for column in self._measured])
        tried = set()
        for rows in self._candidates(row):
            self._work += _WORK_OF_A_TRY + len(rows) * len(digits)
            if len(rows) >= fewest and (extent := (len(rows), int(rows.sum()))) not in tried:
                tried.add(extent)
                match = agreement(statistic, self.values[row], digits, self.values[rows])
                best = match if match.fit > best.fit else best
            if best.fit == Fit.EXACT:
                break
        return Match(best.fit, min(best.chance * max(len(tried), 1), 1))

    def _candidates(self, row: int) -> Iterator[np.ndarray]:
        if self._work > _MOST_WORK:
            if row < _SHORT_BLOCK or self.presumed[row - _SHORT_BLOCK : row].any():
                yield self._block(row, -1)
            return
        above = self._block(row, -1)
        yield above
        self._work += len(self.presumed)
        keys = self.fields[:_KEY_COLUMNS]
        data = np.flatnonzero(~self.presumed)
        data = data[data != row]
        yield data[data < row]
        yield data
        yield self._block(row, 1)
        for rows in data, self._plain[self._plain != row]:
            yield from (rows[field.where[rows] == field.where[row]] for field in keys if field[row] != "")
        yield self._plain[self._plain != row]
        if len(above):
            yield from (above[field.where[above] == field.where[above[0]]] for field in keys)

    def _block(self, row: int, step: int) -> np.ndarray:
        """The nearest run of data on one side, starting from the row's own end."""
        side = self.presumed[row + 1 :] if step > 0 else self.presumed[:row][::-1]
        if side.all():
            return np.zeros(0, int)
        start = int(side.argmin())
        length = int(side[start:].argmax()) or len(side) - start
        return row + step * (1 + start + np.arange(length))


def _is_letter(text: str) -> bool:
    return len(text) == 1 and text.isascii()
