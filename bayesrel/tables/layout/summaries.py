"""Rows of totals, means and their like.

A word in a column that the analysis does not use never removes a row that has its name and time. A word alone seldom
removes any row, since an asset may be called Max: the row must also lack a cell that data have, or its numbers must be
that statistic of other rows. Where that leaves doubt, the user is asked.
"""

import json
import math
from enum import Enum, auto

import numpy as np

from bayesrel.errors import InputError, first_few
from bayesrel.report.words import listed
from bayesrel.tables.cells import Grid, as_text, quote
from bayesrel.tables.layout.evidence import Evidence, Label
from bayesrel.tables.layout.shapes import is_value
from bayesrel.tables.layout.statistics import Fit, Match
from bayesrel.tables.layout.summary_words import is_circumstance

_ROWS_TRIED, _TAIL = 20, 5
_HAND_MADE = 100_000
"""The most cells of a table that is searched for summaries in words that are not known."""
_PICKED = ("max", "min", "median")
"""Statistics that equal one of the values, as a row of data may by chance."""
_UNLIKELY, _BEYOND_CHANCE = 0.05, 1e-4


class Verdict(Enum):
    DATA = auto()
    DOUBTFUL = auto()
    SUMMARY = auto()


def find_summaries(grid: Grid, evidence: Evidence) -> list[int]:
    """The positions of the rows that sum up others. They get a warning, and a doubtful row is refused."""
    count, verdicts = len(evidence.numbers), dict[int, Verdict]()
    if count < 2:
        return []

    def record(new: dict[int, Verdict]) -> None:
        found = {row: verdict for row, verdict in new.items() if verdict != Verdict.DATA}
        verdicts.update(found)
        evidence.presumed[list(new)] = [row in found for row in new]

    for label, rows in sorted(evidence.labels.items(), key=lambda item: item[1][-1]):
        record(dict.fromkeys(rows, _judge(evidence, label, rows)))
        # The last row may be the total, though an asset has that name too.
        last = rows[-1]
        if len(rows) > 1 and last not in verdicts and last - 1 not in rows and evidence.is_at_foot(last):
            is_telling = _match(evidence, label, [last]).chance < _UNLIKELY
            record({last: _judge(evidence, label, [last]) if is_telling else Verdict.DATA})
    if count * len(evidence.fields) <= _HAND_MADE:
        record(_in_unknown_words(evidence))
        record({row: Verdict.DOUBTFUL for row in _strangers(evidence) if row not in verdicts})
    record(_closing_block(evidence, verdicts))
    return _report(grid, evidence, verdicts)


def _judge(evidence: Evidence, label: Label, rows: list[int]) -> Verdict:
    """The rows of one label stand or fall together."""
    word, is_used = label.word, label.column in evidence.used
    is_sum, is_usual = word.statistic == "sum", word.statistic in ("sum", "mean")
    among_numbers = evidence.value_shares[label.column] == 1
    if label.is_misshapen or (is_used and word.is_plain and (is_sum or among_numbers)):
        return Verdict.SUMMARY
    fit, chance = _match(evidence, label, rows)
    if label.is_remark:
        return Verdict.DOUBTFUL if fit >= Fit.MOSTLY and chance < _UNLIKELY else Verdict.DATA
    leads = evidence.leads(rows[0], label.column)
    is_last = leads and evidence.is_at_foot(rows[0]) and len(rows) == 1
    if word.is_plain:
        if fit >= Fit.MOSTLY and (is_last or among_numbers or (is_used and leads) or chance < _UNLIKELY):
            return Verdict.SUMMARY
        return Verdict.DOUBTFUL if leads else Verdict.DATA
    if fit != Fit.EXACT:
        return Verdict.DOUBTFUL if is_last and is_usual and fit >= Fit.NEAR and not word.begins else Verdict.DATA
    closes_the_table = is_last and is_usual and (word.sure or not word.begins) and (is_sum or chance < _UNLIKELY)
    is_telling = chance < _BEYOND_CHANCE and word.statistic not in _PICKED
    if among_numbers or closes_the_table or is_telling or (word.ends and is_usual):
        return Verdict.SUMMARY
    if is_usual and chance < _UNLIKELY:
        return Verdict.DOUBTFUL
    return Verdict.DOUBTFUL if leads and not word.begins and (is_last or is_usual or rows[1:]) else Verdict.DATA


def _match(evidence: Evidence, label: Label, rows: list[int]) -> Match:
    """The agreement that four in five of the rows reach, with the chance that all agree as they do."""
    word, matches = label.word, []
    fewest = 1 if word.ends or (word.is_plain and not label.is_remark) else 2
    evidence.presumed[rows] = True
    for row in rows[:_ROWS_TRIED]:
        match = evidence.match(row, word.statistic, fewest)
        # A line headed Total or All may give means.
        if word.statistic == "sum" and not word.begins and match.fit != Fit.EXACT:
            mean = evidence.match(row, "mean", fewest=3)
            says_all = label.text.lower().startswith(("all", "overall", "全"))
            match = mean if mean.fit == Fit.EXACT and (mean.chance < _UNLIKELY or says_all) else match
        matches.append(match)
    return Match(sorted(matches)[len(matches) // 5].fit, math.prod(match.chance for match in matches))


def _in_unknown_words(evidence: Evidence) -> dict[int, Verdict]:
    """A row near the foot that is the sum or the mean of the rest, to more digits than chance would give."""
    count, numbers = len(evidence.numbers), evidence.numbers
    for row in range(max(count - _TAIL, 3), count):
        if evidence.presumed[row] or evidence.kept[row] or evidence.is_dated_record(row):
            continue
        for statistic, most_chance in ("sum", 0.02), ("mean", 1e-3):
            fit, chance = evidence.match(row, statistic, fewest=max(3, int(np.sum(~evidence.presumed[:row]))))
            if fit != Fit.EXACT or chance >= 0.1:
                continue
            if evidence.has_no_name(row):
                return {row: Verdict.SUMMARY}
            if chance < most_chance or numbers[row] > numbers[row - 1] + 1:
                return {row: Verdict.DOUBTFUL}
    return {}


def _strangers(evidence: Evidence) -> list[int]:
    """The weather among the names of assets, or a word that ends a column of specimens' numbers."""
    first, count = evidence.fields[0], len(evidence.numbers)
    alone = np.flatnonzero((np.bincount(first.where)[first.where] == 1) & ~evidence.kept).tolist()
    if 0 in evidence.used:
        return [row for row in alone if is_circumstance(as_text(first[row]))] if evidence.fields[2:] else []
    words = [row for row in alone if row >= count - _TAIL and as_text(first[row])[:1].isalpha()]
    return [row for row in words if evidence.has_no_name(row)]


def _closing_block(evidence: Evidence, verdicts: dict[int, Verdict]) -> dict[int, Verdict]:
    """The few rows under a table's only mean or total, or a Max and a Min together, are more of its statistics."""
    count, label_of = len(evidence.numbers), evidence.label_of
    found = sorted(row for row in verdicts if verdicts[row] == Verdict.SUMMARY or row in label_of)
    statistics = [label_of[row].word.statistic for row in found if row in label_of]
    if not found or len(set(statistics)) < len(statistics):
        return {}
    if all(verdicts[row] == Verdict.DOUBTFUL for row in found) and not {"max", "min"} <= set(statistics):
        return {}
    if count - found[0] - len(found) > min(_TAIL, found[0] - 1):
        return {}
    first, new = evidence.fields[0], {}
    alone = np.bincount(first.where)[first.where] == 1
    for row in range(found[0], count):
        label = label_of.get(row)
        if evidence.kept[row] or verdicts.get(row) == Verdict.SUMMARY or (label and label.is_remark):
            continue
        agrees = label and row in verdicts and evidence.match(row, label.word.statistic).fit == Fit.EXACT
        if agrees or (label and label.word.is_plain) or evidence.has_no_name(row):
            new[row] = Verdict.SUMMARY
        elif alone[row] and not is_value(first[row]):
            new[row] = Verdict.DOUBTFUL
    return new


def _report(grid: Grid, evidence: Evidence, verdicts: dict[int, Verdict]) -> list[int]:
    numbers, keys = evidence.numbers, grid.account.keys

    def label(row: int) -> str:
        return evidence.label_of[row].text if row in evidence.label_of else as_text(evidence.fields[0][row])

    def setting(name: str, rows: list[int]) -> str:
        entries = dict.fromkeys(
            label(row) if label(row) and not is_value(label(row)) else int(numbers[row]) for row in rows
        )
        return f"{name} = {json.dumps(list(entries)[:5], ensure_ascii=False)}"

    if doubtful := sorted(row for row, verdict in verdicts.items() if verdict == Verdict.DOUBTFUL):
        cure = "If it is data, rename it or move it up; if not, delete it."
        if keys:
            cure = f"If it is data, set {setting('keep', doubtful)}; if not, set {setting('skip', doubtful)}."
        doubt = "could be a row of data, or a total, a mean, a remark or the like."
        raise InputError(
            *first_few([f"{grid.name}, row {numbers[row]}: {quote(label(row))} {doubt} {cure}" for row in doubtful])
        )
    if summaries := sorted(verdicts):
        named = list(dict.fromkeys(quote(label(row)) for row in summaries if label(row)))[:8]
        cure = f"If any is data, set {setting('keep', summaries[:1])}." if keys else "If any is data, rename it."
        why = "totals, means or the like" + (f": {listed(named)}" if named else "")
        grid.pass_over(numbers[summaries].tolist(), why, cure=cure)
    return summaries
