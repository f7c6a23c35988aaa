"""Finding the rows of totals, means and other summary statistics.

A word in a column that the analysis does not use never removes a row that has its name and time. A word alone seldom
removes any row, since an asset may be called Max: the row must also lack a cell that the data have, or its numbers must
be that statistic of other rows. An ambiguous row is refused until `keep` or `skip` settles it.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from bayesrel.errors import InputError, first_few
from bayesrel.report.words import listed
from bayesrel.tables.cells import Cell, Grid, as_text, quote
from bayesrel.tables.column import Field
from bayesrel.tables.layout.shapes import is_calendar, is_value
from bayesrel.tables.layout.statistics import (
    NO_MATCH,
    ORDER_STATISTICS,
    Agreement,
    Match,
    StatisticWord,
    last_digit,
    match_statistic,
    names_side_note,
    numbers_without_units,
    statistic_words_in,
)

_UNLIKELY, _BEYOND_CHANCE = 0.05, 1e-4
"""Two significance levels, for the chance that a row of data would agree with a statistic."""
_FOOT, _TAIL = 8, 5
"""The last rows, which may be summaries in unknown words; and those of them that are tested for being so."""
_KEY_COLUMNS = 6
"""Subtotals are looked for over the groups that these first columns define."""

# These limits keep the search quick in a large table.
_SAMPLED_ROWS, _ROWS_TRIED = 200, 20
_MOST_CELLS_SEARCHED = 100_000
"""The most cells of a table that is searched for summaries in unknown words."""
_MOST_WORK, _WORK_OF_A_TRY, _SHORT_BLOCK = 20_000_000, 5000, 500
"""After so many cells have been compared, a row is compared only with the block above it, if that is short."""


@dataclass(frozen=True)
class RowLabel:
    """A word such as Total, in one column of some rows."""

    column: int
    text: str
    word: StatisticWord
    is_comment: bool
    """Whether it stands in an unused column, beside the row's own name. It then cannot remove the row."""
    is_incomplete: bool
    """Whether the rows lack a cell that the data have."""


class RowEvidence:
    """What the rest of a table says about rows that are labelled like summaries. Rows are given by position.

    `used` has the columns that the analysis asked for, with the column of names first. `time` has the column of times,
    if there is one. `kept` marks the rows that are known to be data.
    """

    def __init__(
        self, fields: list[Field], numbers: np.ndarray, used: list[int], time: list[int], kept: np.ndarray
    ) -> None:
        self.fields, self.numbers, self.kept = fields, numbers, kept
        self.used = list(dict.fromkeys(used)) or [0]
        columns = dict.fromkeys([*self.used, *range(len(fields))]) if len(fields) > 1 else {}
        words = {column: self._words_in(column) for column in columns}
        has_word = np.zeros(len(numbers), bool)
        for column in {0, *self.used} & words.keys():
            has_word |= fields[column].rows_holding(list(words[column]))
        self._plain = np.flatnonzero(~has_word | kept | has_word.all())
        """The rows that are surely data, which show what data look like."""
        self._sample = self._plain[:_SAMPLED_ROWS].tolist()
        self._name_columns = [column for column in self.used if column in time or not self._is_measured(column)]
        self._work = 0

        self.labels = self._find_labels(words)
        self.label_of = {row: label for label, rows in self.labels.items() for row in rows}
        labelled = {row for row, label in self.label_of.items() if not label.is_comment}
        self._last_unlabelled = next((row for row in reversed(range(len(numbers))) if row not in labelled), -1)
        self.presumed_summary = np.zeros(len(numbers), bool)
        """The rows that are taken to be summaries so far, and so are not counted in any other summary."""
        for label, rows in self.labels.items():
            self.presumed_summary[rows] = label.is_incomplete or (label.word.is_plain and not label.is_comment)

    def _words_in(self, column: int) -> dict[int, StatisticWord]:
        """Find the words for statistics in a column. Past the first column, a letter is a code and 5% is a number."""
        cells, words = self.fields[column].cells, statistic_words_in(self.fields[column])
        return {
            index: word
            for index, word in words.items()
            if not column or not (_is_letter(str(cells[index])) or is_value(cells[index]))
        }

    def _find_labels(self, words: dict[int, dict[int, StatisticWord]]) -> dict[RowLabel, list[int]]:
        """Group the rows by their label. A comment counts only if it names a total, a mean or a deviation."""
        labels, taken = defaultdict(list), self.kept.copy()
        for column, found in words.items():
            field = self.fields[column]
            for row in np.flatnonzero(field.rows_holding(list(found)) & ~taken).tolist() if found else ():
                word, is_used = found[int(field.cell_index[row])], column in self.used
                is_nameless = self.fields[self.used[0]][row] == ""
                is_comment = not (is_used or is_nameless) and (self._is_named(row) or not self.opens_row(row, column))
                if is_comment and (word.statistic not in ("sum", "mean", "sd") or word.begins):
                    continue
                is_incomplete = (is_used or is_nameless) and self._is_incomplete(row, column, word)
                labels[RowLabel(column, str(field[row]), word, is_comment, is_incomplete)].append(row)
                taken[row] = True
        return labels

    @cached_property
    def value_shares(self) -> list[float]:
        """For each column, the share of its filled cells that are numbers or dates; NaN if none is filled."""
        samples = [[field[row] for row in self._sample if field[row] != ""] for field in self.fields]
        return [float(np.mean(list(map(is_value, cells)))) if cells else np.nan for cells in samples]

    def _is_measured(self, column: int) -> bool:
        """Whether a column holds numbers other than years."""
        cells = [self.fields[column][row] for row in self._sample]
        return self.value_shares[column] > 0.5 and not all(cell == "" or is_calendar(cell) for cell in cells)

    @cached_property
    def _measured(self) -> list[int]:
        """The used columns of numbers; or all such columns, if only one column was asked for, as in a wide table."""
        used = list(filter(self._is_measured, self.used)) if self.used[1:] else []
        return used or list(filter(self._is_measured, range(len(self.fields))))

    @cached_property
    def _always_filled(self) -> list[int]:
        """The used columns that no row of data leaves empty. The last rows, which may be summaries, do not count."""
        rows = self._plain[: max(len(self._plain) - _FOOT, 2)]
        is_empty = {column: self.fields[column].rows_where(lambda cell: cell == "") for column in self.used}
        return [column for column in self.used if not is_empty[column][rows].any()]

    @cached_property
    def values(self) -> np.ndarray:
        """The table's numbers, of shape (row, measured column)."""
        fields = [self.fields[column] for column in self._measured]
        columns = [numbers_without_units(field.cells)[field.cell_index] for field in fields]
        return np.column_stack(columns) if columns else np.zeros((len(self.numbers), 0))

    def opens_row(self, row: int, column: int) -> bool:
        """Whether the label is the first thing in its row."""
        return all(self.fields[earlier][row] == "" for earlier in range(column))

    def is_at_foot(self, row: int) -> bool:
        """Whether a row is in the run of labelled rows that ends the table."""
        return row > self._last_unlabelled

    def _is_named(self, row: int) -> bool:
        """Whether a row has a name or a time in a used column."""
        return any(self.fields[column][row] != "" for column in self._name_columns)

    def is_dated_record(self, row: int) -> bool:
        """Whether a row has every used cell, and a date or a year among them."""
        cells = [self.fields[column][row] for column in self.used]
        return "" not in cells and any(map(is_calendar, cells))

    def is_named_like_the_data(self, row: int) -> bool:
        """Whether a row has every used cell, and names that are all found above it, but for their digits."""
        names = [field for field in self.fields if field[row] != "" and not is_value(field[row])]
        above = range(max(row - _SAMPLED_ROWS, 0), row)
        recur = all(any(_stem(field[other]) == _stem(field[row]) for other in above) for field in names)
        return bool(names) and recur and all(self.fields[column][row] != "" for column in [0, *self.used])

    def has_no_name(self, row: int) -> bool:
        """Whether the first cell is empty where all others are filled, or a word where all others are numbers."""
        first = self.fields[0]
        if all(self.fields[column][row] != "" for column in self.used) and self._is_named(row):
            return False
        above = [first[other] for other in range(min(row, 100)) if not self.presumed_summary[other]]
        if first[row] == "":
            return "" not in above
        is_word = not as_text(first[row])[-1:].isdigit() and not is_value(first[row])
        return is_word and sum(map(is_value, above)) > max(2, len(above) - _FOOT)

    def _is_incomplete(self, row: int, label_column: int, word: StatisticWord) -> bool:
        """Whether a row lacks a cell that is needed; or, in a wide table, has numbers where the others have words."""
        if word.in_phrase and not (word.is_unambiguous or word.statistic == "sum"):
            return False
        cells = {column: field[row] for column, field in enumerate(self.fields) if field[row] != ""}
        cells.pop(label_column, None)
        if len(self.used) == 1 and not word.in_phrase:
            among_words = [cell for column, cell in cells.items() if self.value_shares[column] == 0]
            if among_words and all(map(is_value, among_words)):
                return True
        lacking = [column for column in self._always_filled if column != label_column and column not in cells]
        lacks_name = self.used[0] in lacking
        if not word.is_plain and not lacks_name and any(map(is_calendar, cells.values())):
            return False
        if not cells:
            return True
        # In a column of categories, a word such as Average or High may be one of the categories.
        is_category = label_column in self._name_columns and label_column != self.used[0]
        if is_category and self.value_shares[label_column] < 1 and word.statistic != "sum":
            return lacks_name
        return bool(lacking)

    def match(self, row: int, statistic: str, fewest: int = 2, *, unlabelled: bool = False) -> Match:
        """Return a row's best match with the statistic of any set of at least `fewest` rows that it could summarise.

        The chance is multiplied by the number of sets tried (Bonferroni's correction). An `unlabelled` row summarises
        only rows above it. As a sum, it must agree to their digits too, since 3 may be a 3.0 that has lost its zero.
        """
        best = NO_MATCH
        if not self.values.shape[1]:
            return best
        written = [row, row - 1] if unlabelled and statistic == "sum" else [row]
        digits = np.min([[last_digit(self.fields[column][at]) for column in self._measured] for at in written], 0)
        tried = set()
        for rows in self._candidates(row):
            self._work += _WORK_OF_A_TRY + len(rows) * len(digits)
            if len(rows) >= fewest and (extent := (len(rows), int(rows.sum()))) not in tried:
                tried.add(extent)
                if unlabelled and rows.max() > row:
                    continue
                match = match_statistic(statistic, self.values[row], digits, self.values[rows])
                best = match if match.agreement > best.agreement else best
            if best.agreement == Agreement.EXACT:
                break
        return Match(best.agreement, min(best.chance * max(len(tried), 1), 1))

    def _candidates(self, row: int) -> Iterator[np.ndarray]:
        """Yield the sets of rows that a row could summarise: blocks beside it, all data, and rows that share a key."""
        if self._work > _MOST_WORK:
            if row < _SHORT_BLOCK or self.presumed_summary[row - _SHORT_BLOCK : row].any():
                yield self._block(row, -1)
            return
        above = self._block(row, -1)
        yield above
        self._work += len(self.presumed_summary)
        keys = self.fields[:_KEY_COLUMNS]
        data = np.flatnonzero(~self.presumed_summary)
        data = data[data != row]
        yield data[data < row]
        yield data
        yield self._block(row, 1)
        for rows in data, self._plain[self._plain != row]:
            yield from (rows[field.cell_index[rows] == field.cell_index[row]] for field in keys if field[row] != "")
        yield self._plain[self._plain != row]
        if len(above):
            yield from (above[field.cell_index[above] == field.cell_index[above[0]]] for field in keys)

    def _block(self, row: int, step: int) -> np.ndarray:
        """Return the nearest run of data above a row (`step` -1) or below it (`step` 1), nearest row first."""
        side = self.presumed_summary[row + 1 :] if step > 0 else self.presumed_summary[:row][::-1]
        if side.all():
            return np.zeros(0, int)
        start = int(side.argmin())
        length = int(side[start:].argmax()) or len(side) - start
        return row + step * (1 + start + np.arange(length))


def _stem(name: Cell) -> str:
    return re.sub(r"\d+", "0", as_text(name))


def _is_letter(text: str) -> bool:
    return len(text) == 1 and text.isascii()


class Verdict(Enum):
    """What a row is judged to be."""

    DATA = auto()
    AMBIGUOUS = auto()
    SUMMARY = auto()


def find_summaries(grid: Grid, evidence: RowEvidence) -> list[int]:
    """Return the positions of the rows that summarise others, with a warning. An ambiguous row is refused."""
    count, verdicts = len(evidence.numbers), dict[int, Verdict]()
    if count < 2:
        return []

    def record(new: dict[int, Verdict]) -> None:
        found = {row: verdict for row, verdict in new.items() if verdict != Verdict.DATA}
        verdicts.update(found)
        evidence.presumed_summary[list(new)] = [row in found for row in new]

    for label, rows in sorted(evidence.labels.items(), key=lambda item: item[1][-1]):
        record(dict.fromkeys(rows, _judge(evidence, label, rows)))
        # The last row may be the total, though an asset has that name too.
        last = rows[-1]
        if len(rows) > 1 and last not in verdicts and last - 1 not in rows and evidence.is_at_foot(last):
            is_significant = _match_of_label(evidence, label, [last]).chance < _UNLIKELY
            record({last: _judge(evidence, label, [last]) if is_significant else Verdict.DATA})
    if count * len(evidence.fields) <= _MOST_CELLS_SEARCHED:
        record(_in_unknown_words(evidence))
        record({row: Verdict.AMBIGUOUS for row in _side_note_rows(evidence) if row not in verdicts})
    record(_closing_block(evidence, verdicts))
    return _report(grid, evidence, verdicts)


def _judge(evidence: RowEvidence, label: RowLabel, rows: list[int]) -> Verdict:
    """Judge all the rows of one label together. The weaker the word, the stronger the numbers' evidence must be."""
    word, is_used = label.word, label.column in evidence.used
    is_sum, is_sum_or_mean = word.statistic == "sum", word.statistic in ("sum", "mean")
    is_among_numbers = evidence.value_shares[label.column] == 1
    if label.is_incomplete or (is_used and word.is_plain and (is_sum or is_among_numbers)):
        return Verdict.SUMMARY

    agreement, chance = _match_of_label(evidence, label, rows)
    mostly_agrees, is_unlikely = agreement >= Agreement.MOSTLY, chance < _UNLIKELY
    if label.is_comment:
        return Verdict.AMBIGUOUS if mostly_agrees and is_unlikely else Verdict.DATA
    opens_row = evidence.opens_row(rows[0], label.column)
    is_last = opens_row and evidence.is_at_foot(rows[0]) and len(rows) == 1
    if word.is_plain:
        if mostly_agrees and (is_last or is_among_numbers or (is_used and opens_row) or is_unlikely):
            return Verdict.SUMMARY
        return Verdict.AMBIGUOUS if opens_row else Verdict.DATA

    # The word could be a name, so only an exact agreement can remove the row.
    ends_table = is_last and is_sum_or_mean
    if agreement != Agreement.EXACT:
        return Verdict.AMBIGUOUS if ends_table and agreement >= Agreement.NEAR and not word.begins else Verdict.DATA
    is_grand_total = ends_table and (word.is_unambiguous or not word.begins) and (is_sum or is_unlikely)
    is_significant = chance < _BEYOND_CHANCE and word.statistic not in ORDER_STATISTICS
    if is_among_numbers or is_grand_total or is_significant or (word.ends and is_sum_or_mean):
        return Verdict.SUMMARY
    looks_like_a_label = opens_row and not word.begins and (is_last or is_sum_or_mean or len(rows) > 1)
    return Verdict.AMBIGUOUS if (is_sum_or_mean and is_unlikely) or looks_like_a_label else Verdict.DATA


def _match_of_label(evidence: RowEvidence, label: RowLabel, rows: list[int]) -> Match:
    """The agreement that four in five of the rows reach, with the chance that all agree as they do."""
    word, matches = label.word, []
    fewest = 1 if word.ends or (word.is_plain and not label.is_comment) else 2
    evidence.presumed_summary[rows] = True
    for row in rows[:_ROWS_TRIED]:
        match = evidence.match(row, word.statistic, fewest)
        # A line headed Total or All may give means.
        if word.statistic == "sum" and not word.begins and match.agreement != Agreement.EXACT:
            mean = evidence.match(row, "mean", fewest=3)
            says_all = label.text.lower().startswith(("all", "overall", "全"))
            match = mean if mean.agreement == Agreement.EXACT and (mean.chance < _UNLIKELY or says_all) else match
        matches.append(match)
    return Match(sorted(matches)[len(matches) // 5].agreement, math.prod(match.chance for match in matches))


def _in_unknown_words(evidence: RowEvidence) -> dict[int, Verdict]:
    """Find a row near the foot that is the sum or the mean of those above, to more digits than chance would give."""
    count, numbers = len(evidence.numbers), evidence.numbers
    for row in range(max(count - _TAIL, 3), count):
        if evidence.presumed_summary[row] or evidence.kept[row] or evidence.is_dated_record(row):
            continue
        follows_a_gap = numbers[row] > numbers[row - 1] + 1
        if evidence.is_named_like_the_data(row) and not follows_a_gap:
            continue
        data_above = int(np.sum(~evidence.presumed_summary[:row]))
        for statistic, most_chance in ("sum", 0.02), ("mean", 1e-3):
            agreement, chance = evidence.match(row, statistic, fewest=max(3, data_above), unlabelled=True)
            if agreement != Agreement.EXACT or chance >= 0.1:
                continue
            if evidence.has_no_name(row):
                return {row: Verdict.SUMMARY}
            if chance < most_chance or follows_a_gap:
                return {row: Verdict.AMBIGUOUS}
    return {}


def _side_note_rows(evidence: RowEvidence) -> list[int]:
    """Find a side note such as the weather among the assets, or a word that ends a column of serial numbers."""
    first, count = evidence.fields[0], len(evidence.numbers)
    alone = np.flatnonzero(first.is_unique() & ~evidence.kept).tolist()
    if 0 in evidence.used:
        return [row for row in alone if names_side_note(as_text(first[row]))] if evidence.fields[2:] else []
    words = [row for row in alone if row >= count - _TAIL and as_text(first[row])[:1].isalpha()]
    return [row for row in words if evidence.has_no_name(row)]


def _closing_block(evidence: RowEvidence, verdicts: dict[int, Verdict]) -> dict[int, Verdict]:
    """Judge the few rows under a table's only mean or total, or under a Max and a Min, as more of its statistics."""
    count, label_of = len(evidence.numbers), evidence.label_of
    found = sorted(row for row in verdicts if verdicts[row] == Verdict.SUMMARY or row in label_of)
    statistics = [label_of[row].word.statistic for row in found if row in label_of]
    if not found or len(set(statistics)) < len(statistics):  # a repeated statistic belongs to groups, not to the table
        return {}
    if all(verdicts[row] == Verdict.AMBIGUOUS for row in found) and not {"max", "min"} <= set(statistics):
        return {}
    if count - found[0] - len(found) > min(_TAIL, found[0] - 1):  # too many other rows follow
        return {}
    first, new = evidence.fields[0], {}
    alone = first.is_unique()
    for row in range(found[0], count):
        label = label_of.get(row)
        if evidence.kept[row] or verdicts.get(row) == Verdict.SUMMARY or (label and label.is_comment):
            continue
        agrees = label and row in verdicts and evidence.match(row, label.word.statistic).agreement == Agreement.EXACT
        if agrees or (label and label.word.is_plain) or evidence.has_no_name(row):
            new[row] = Verdict.SUMMARY
        elif alone[row] and not is_value(first[row]):
            new[row] = Verdict.AMBIGUOUS
    return new


def _report(grid: Grid, evidence: RowEvidence, verdicts: dict[int, Verdict]) -> list[int]:
    """Refuse the ambiguous rows, or else warn of the summaries and return their positions."""
    numbers, has_keys = evidence.numbers, grid.account.has_keys

    def label(row: int) -> str:
        return evidence.label_of[row].text if row in evidence.label_of else as_text(evidence.fields[0][row])

    def setting(name: str, rows: list[int]) -> str:
        entries = dict.fromkeys(
            label(row) if label(row) and not is_value(label(row)) else int(numbers[row]) for row in rows
        )
        return f"{name} = {json.dumps(list(entries)[:5], ensure_ascii=False)}"

    if ambiguous := sorted(row for row, verdict in verdicts.items() if verdict == Verdict.AMBIGUOUS):
        cure = "If it is data, rename it or move it up; if not, delete it."
        if has_keys:
            cure = f"If it is data, set {setting('keep', ambiguous)}; if not, set {setting('skip', ambiguous)}."
        problem = "could be a row of data, or a total, a mean, a remark or the like."
        raise InputError(
            *first_few([f"{grid.name}, row {numbers[row]}: {quote(label(row))} {problem} {cure}" for row in ambiguous])
        )
    if summaries := sorted(verdicts):
        named = list(dict.fromkeys(quote(label(row)) for row in summaries if label(row)))[:8]
        cure = f"If any is data, set {setting('keep', summaries[:1])}." if has_keys else "If any is data, rename it."
        why = "totals, means or the like" + (f": {listed(named)}" if named else "")
        grid.pass_over(numbers[summaries].tolist(), why, cure=cure)
    return summaries
