"""Which columns of a table with a column for each asset are assets."""

import json

import numpy as np

from bayesrel.errors import InputError
from bayesrel.report.words import listed
from bayesrel.tables.account import Account
from bayesrel.tables.cells import is_error, quote
from bayesrel.tables.field import Field
from bayesrel.tables.layout.statistics import Fit, agreement, last_digit, loose_numbers
from bayesrel.tables.layout.summary_words import Word, is_circumstance, summary_word

_ROWS_TRIED = 500


def asset_columns(fields: list[Field], kept: set[str], account: Account) -> list[str]:
    """Their names. Totals and means of the others are passed over, and so are the weather and remarks."""
    names = [field.heading.name for field in fields]
    if errors := [at for at, name in enumerate(names) if is_error(name)]:
        raise InputError(f"{account.name}: {_named(names, errors[:1])} has a spreadsheet's error for a name. Name it.")
    stems = {at: field.heading.stem for at, field in enumerate(fields) if field.heading.name not in kept}
    words = {at: word for at, stem in stems.items() if (word := summary_word(stem))}
    conditions = [at for at, stem in stems.items() if is_circumstance(stem)]
    plain = [at for at in range(len(fields)) if at not in words and at not in conditions]
    if not plain:
        return names
    values = np.array([loose_numbers(field.cells)[field.where[:_ROWS_TRIED]] for field in fields])
    fits = {at: _fit(fields[at], word, values, at, plain, words) for at, word in words.items()}
    summaries = [at for at, word in words.items() if _is_summary(word, fits, at)]
    strangers = [at for at in conditions if _stands_apart(values[at], values[plain])]
    asked = [at for at, word in words.items() if at not in summaries and _is_doubtful(word, fits[at], at > plain[-1])]
    if asked:
        raise InputError(
            f"{account.name}: the column {quote(names[asked[0]])} could be an asset, or a total, a mean or the like of "
            f"the others. If it is an asset, set keep = {_list(names, asked)}; if not, skip = {_list(names, asked)}."
        )
    for columns, why in (
        (summaries, "a total, a mean or the like of the others"),
        (strangers, "not an asset's readings"),
    ):
        if columns:
            account.warn(
                f"{account.name}: passed over {_named(names, columns)} ({why}). If that is wrong, set "
                f"keep = {_list(names, columns)}."
            )
    after = [
        at for at in plain if summaries and at > max(summaries) and len(plain) > 2 * (len(fields) - max(summaries))
    ]
    unnamed = [at for at in plain if not fields[at].heading.parts]
    doubted = sorted({*conditions, *after, *unnamed, *_means_in_other_words(fields, values, plain)} - {*strangers})
    if doubted := [at for at in doubted if at in stems]:
        raise InputError(
            f"{account.name}: {_named(names, doubted)} may be no asset. Set "
            f"skip = {_list(names, doubted)} to leave it out, or keep = {_list(names, doubted)} to confirm it."
        )
    return [name for at, name in enumerate(names) if at not in summaries and at not in strangers]


def _named(names: list[str], columns: list[int]) -> str:
    return f"the column{'s' if columns[1:] else ''} {listed([quote(names[at]) for at in columns])}"


def _list(names: list[str], columns: list[int]) -> str:
    return json.dumps([names[at] for at in columns], ensure_ascii=False)


def _digits(field: Field) -> np.ndarray:
    return np.array([last_digit(field.cells[index]) for index in field.where[:_ROWS_TRIED]])


def _fit(field: Field, word: Word, values: np.ndarray, at: int, plain: list[int], words: dict[int, Word]) -> Fit:
    left, right = [other for other in plain if other < at], [other for other in plain if other > at]
    start = max((other for other in words if left and other < left[-1]), default=-1)
    end = min((other for other in words if right and other > right[0]), default=len(values))
    doubtful = [other for other, own in words.items() if other != at and not own.sure]
    groups = [plain, left, [c for c in left if c > start], [c for c in right if c < end], plain + doubtful]
    groups += [[*plain, other] for other in doubtful[:5]]
    fits = [agreement(word.statistic, values[at], _digits(field), values[g]).fit for g in groups if len(g) > 1]
    return max(fits, default=Fit.NONE)


def _is_summary(word: Word, fits: dict[int, Fit], at: int) -> bool:
    sure = word.is_plain
    beside = Fit.EXACT in (fits.get(at - 1), fits.get(at + 1))
    if fits[at] == Fit.EXACT:
        return sure or beside or word.statistic not in ("max", "min", "median")
    return sure and (beside or word.statistic == "sum" or fits[at] >= Fit.NEAR)


def _is_doubtful(word: Word, fit: Fit, is_last: bool) -> bool:
    if word.is_plain:
        return True
    return fit == Fit.EXACT or (fit >= Fit.NEAR and word.statistic == "sum" and is_last)


def _stands_apart(own: np.ndarray, others: np.ndarray) -> bool:
    """Whether a column has no numbers, or most of them lie beyond all the readings."""
    own, others = own[~np.isnan(own)], others[~np.isnan(others)]
    if not own.size or not others.size:
        return bool(others.size)
    return bool(np.mean((own < others.min()) | (own > others.max())) > 0.5)


def _means_in_other_words(fields: list[Field], values: np.ndarray, plain: list[int]) -> list[int]:
    last, others = plain[-1], values[plain[:-1]]
    if len(others) < 2 or np.sum(~np.isnan(values[last])) < 3:
        return []
    matches = [agreement(statistic, values[last], _digits(fields[last]), others) for statistic in ("sum", "mean")]
    return [last] if any(match.fit == Fit.EXACT and match.chance < 0.02 for match in matches) else []
