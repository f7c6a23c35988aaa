"""Finding the columns of readings in a wide table, which has a column for each time or for each asset."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bayesrel.errors import InputError
from bayesrel.report.words import listed
from bayesrel.tables.account import Account
from bayesrel.tables.cells import fold, is_error, quote
from bayesrel.tables.column import Field
from bayesrel.tables.heading import Heading, closest, loose_key
from bayesrel.tables.layout.shapes import is_calendar
from bayesrel.tables.layout.statistics import (
    ORDER_STATISTICS,
    Agreement,
    StatisticWord,
    last_digit,
    match_statistic,
    names_side_note,
    numbers_without_units,
    statistic_word,
)
from bayesrel.tables.numbers import is_number
from bayesrel.tables.options import TableFormat
from bayesrel.tables.times.dates import YEAR, by_pattern, date_readings, fiscal_span, year_label
from bayesrel.tables.units.spelling import parse_unit
from bayesrel.tables.units.time import time_unit_named
from bayesrel.tables.units.written import split_name

_ERA_YEAR = r"(?:(?:平成|令和|昭和) ?(?:\d\d?|元)|(?<![a-z])[hr]\d\d?(?=.*[ぁ-ヿ一-鿿])|(?<=[ぁ-ヿ一-鿿 (_])[hr]\d\d)"
_MONTH = r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t?ember|ober)?"
_INSIDE = re.compile(
    rf"(?<!\d)(?:\d\d?[-/.]\d\d?[-/.]{YEAR}|(?:\d\d? )?{_MONTH}\.?[ -]?{YEAR}|\d\d?/{YEAR}|{YEAR}[-/]{YEAR}"
    rf"|(?:fy ?)?(?:{YEAR}|{_ERA_YEAR})(?:[-/.年]\d\d?(?:[-/.月]\d\d?日?|月)?|年度?)?|fy ?\d\d)(?!\d)"
)
_SPAN_OF_TIME = r"h|hrs?|hours?|d|days?|weeks?|months?|y|yrs?|years?|cycles?|時間|日目?|週目?|ヶ月|年目|年後|回"
_ELAPSED = re.compile(rf"(\d+(?:\.\d+)?) ?\(?({_SPAN_OF_TIME})\)?|(t|age|{_SPAN_OF_TIME})[ _=]+(\d+(?:\.\d+)?)")
_FORECAST = re.compile(
    r"\b(forecast|predict|project(ed|ion)|expected|extrapolat|plan(ned)?\b|target|prognos|prévis|previs)"
    r"|予測|予想|予定|計画|目標|预测|예측"
)
_NEUTRAL = re.compile(r"(定期)?点検|調査|測定|計測|inspection|survey|reading|year|[xy]")

_ROWS_COMPARED = 500


@dataclass(frozen=True)
class TimeHeader:
    """A column whose header holds a time."""

    column: int
    time: str
    measure: str
    """What else the header says, but for its unit."""
    alone: bool
    """Whether the time has a cell of the header to itself."""

    @property
    def time_unit(self) -> str | None:
        """The unit of time, as in `250 h`, or in `Days` over a row of numbers."""
        return time_unit_named(self.measure)


def time_headers(
    headings: list[Heading], options: TableFormat, account: Account, measure: str | None, unit: str
) -> list[TimeHeader]:
    """Find the columns of readings in a table with a column for each time.

    Where each time has several columns, `measure` or `unit` picks one.
    """
    headers = [
        header
        for column, heading in enumerate(headings)
        if (header := _time_header(column, heading, options.date_format))
    ]
    # S1 and R2 are era years, unless they stand beside names such as A1 or beside years written in full.
    codes = {column for column, heading in enumerate(headings) if re.fullmatch(r"[a-z]\d\d?", fold(heading.name))}
    if codes.difference(header.column for header in headers) or any(
        re.match(r"\d{4}", header.time) for header in headers
    ):
        headers = [header for header in headers if header.column not in codes]
    if not headers:
        return []
    kept = {column for entry in options.keep if isinstance(entry, str) for column in closest(headings, entry)}
    candidates = [header for header in headers if header.column not in kept] or headers
    if measure is None:  # a forecast is no reading
        candidates = [header for header in candidates if not _is_forecast(headings[header.column])] or candidates
    chosen = _choose_measure(_by_measure(candidates, headings), account, measure, unit, confirmed=bool(kept))
    chosen = [header for header in headers if header in chosen or header.column in kept]
    _refuse_others(headings, headers, chosen, account, asked=measure is not None)
    return chosen


def _is_time(text: str, date_format: str | None) -> bool:
    if date_format and "%" in date_format and by_pattern(text, date_format) is not None:
        return True
    # An impossible date counts too, so that it is refused instead of being left out.
    shaped_like_a_date = re.fullmatch(r"\d+([-/.])\d+\1\d+", text)
    return bool(shaped_like_a_date or is_number(text) or date_readings(text) or year_label(text) or fiscal_span(text))


def _is_forecast(heading: Heading) -> bool:
    return bool(_FORECAST.search(fold(" ".join(heading.parts))))


def _time_header(column: int, heading: Heading, date_format: str | None) -> TimeHeader | None:
    """Find the time in a column's heading, if it has one."""
    parts = list(map(fold, heading.parts))
    if len(parts) > 1 and date_readings(whole := " ".join(parts)):  # a year over its months
        return TimeHeader(column, whole, "", alone=True)
    if times := [part for part in reversed(parts) if _is_time(part, date_format)]:
        time = max(times, key=is_calendar)
        return TimeHeader(column, time, _measure(" ".join(part for part in parts if part != time)), alone=True)
    text = " ".join(parts)
    inside = [match for match in _INSIDE.finditer(text) if _is_time(match[0], None)]
    if len(inside) == 1:
        rest = f"{text[: inside[0].start()]} {text[inside[0].end() :]}"
        return TimeHeader(column, inside[0][0], _measure(rest), alone=False)
    if elapsed := _ELAPSED.fullmatch(text):
        return TimeHeader(column, elapsed[1] or elapsed[4], (elapsed[2] or elapsed[3]).removesuffix("s"), alone=False)
    return None


def _measure(text: str) -> str:
    """Reduce the rest of a header to the words that say what was measured."""
    label = split_name(text.strip(" _-,:*†※"))
    words = " ".join(f"{label.stem} {label.qualifier}".replace("_", " ").split())
    return "" if len(words) > 1 and parse_unit(words) and not time_unit_named(words) else words


def _by_measure(headers: list[TimeHeader], headings: list[Heading]) -> dict[str, list[TimeHeader]]:
    """Group the columns by what they measure, which their words say or, failing those, their units."""
    alike = defaultdict(list)
    for header in headers:
        alike["" if _NEUTRAL.fullmatch(header.measure) else header.measure].append(header)
    groups = defaultdict(list)
    for measure, members in alike.items():
        repeated = len({header.time for header in members}) < len(members)
        for header in members:
            heading = headings[header.column]
            unit = str(heading.unit or heading.below)
            groups[f"{header.measure} {unit}".strip() if repeated else measure].append(header)
    return groups


def _choose_measure(
    groups: dict[str, list[TimeHeader]], account: Account, measure: str | None, unit: str, *, confirmed: bool
) -> list[TimeHeader]:
    """Choose the group of columns that holds the readings, and refuse the table if that is not clear."""
    everything = [header for members in groups.values() for header in members]
    names = ", ".join(f'"{name}"' for name in groups if name)
    if measure is not None:
        asked = loose_key(measure)
        for matches in (  # by the whole name, by one of its words, and by the name without its unit
            [members for name, members in groups.items() if loose_key(name) == asked],
            [members for name, members in groups.items() if asked in map(loose_key, name.split())],
            [members for members in groups.values() if all(loose_key(header.measure) == asked for header in members)],
        ):
            if len(matches) == 1:
                return matches[0]
        cure = f"Choose from {names}." if names else "The headers are times alone, so take data.value out."
        raise InputError(f"{account.name}: data.value is '{measure}', which picks no one column of each time. {cure}")
    if all(header.alone for header in everything) and len({header.time for header in everything}) == len(everything):
        if len(groups) > 1 and not confirmed:
            raise InputError(
                f"{account.name}: the header gives its times under {names}. If one of those holds the readings, name "
                "it in data.value; if all do, list them in `keep`."
            )
        return everything
    if "" in groups:
        return groups[""]
    series = {name: members for name, members in groups.items() if len(members) > 1}
    if len(series) > 1 and unit and all(parse_unit(name) for name in series):
        series = {name: members for name, members in series.items() if parse_unit(name) == parse_unit(unit)} or series
    if len(series) == 1:
        return next(iter(series.values()))
    raise InputError(
        f"{account.name}: the header gives its times with {names}. Say which holds the readings, as in "
        f"data.value = {json.dumps(next(iter(series or groups)), ensure_ascii=False)}."
    )


def _refuse_others(
    headings: list[Heading], headers: list[TimeHeader], chosen: list[TimeHeader], account: Account, *, asked: bool
) -> None:
    """Refuse columns that may be readings too: those of a time that no chosen one has, and those among the chosen."""
    columns, times = {header.column for header in chosen}, {header.time for header in chosen}
    measures = [header.measure for header in headers]
    suspects = {
        header.column
        for header in headers
        if header.time not in times and not (asked and measures.count(header.measure) > 1)
    }
    untimed = set(range(len(headings))) - {header.column for header in headers}
    suspects |= {
        column
        for column in untimed
        if min(columns) < column < max(columns) and headings[column].name not in account.known_columns
    }
    suspects |= {column for column in untimed if column == max(columns) + 1 and not headings[column].parts}
    suspects |= {column for column in untimed if re.search(rf"(?<!\d){YEAR}(?!\d)", headings[column].name)}
    suspects = {
        column
        for column in suspects
        if not _is_forecast(headings[column]) and not names_side_note(_INSIDE.sub("", fold(headings[column].stem)))
    }
    if names := [
        headings[column].name for column in sorted(suspects) if headings[column].name not in account.known_columns
    ]:
        raise InputError(
            f"{account.name}: {listed(list(map(quote, names)))} may hold readings, under a header unlike the others. "
            "If there are readings there, head the column as the others are, or name it in `keep` if its header has "
            f"its time; if not, set skip = {json.dumps(names[:5], ensure_ascii=False)}."
        )


def asset_columns(fields: list[Field], kept: set[str], account: Account) -> list[str]:
    """Name the assets in a table with a column for each asset.

    Totals and means of the other columns are passed over, and so are side notes such as the weather. A column that
    could be either is refused, unless it is among the `kept`.
    """
    names = [field.heading.name for field in fields]

    def phrase(columns: list[int]) -> str:
        return f"the column{'s' if columns[1:] else ''} {listed([quote(names[column]) for column in columns])}"

    def toml_list(columns: list[int]) -> str:
        return json.dumps([names[column] for column in columns], ensure_ascii=False)

    if errors := [column for column, name in enumerate(names) if is_error(name)]:
        raise InputError(f"{account.name}: {phrase(errors[:1])} has a spreadsheet's error for a name. Name it.")
    stems = {column: field.heading.stem for column, field in enumerate(fields) if field.heading.name not in kept}
    words = {column: word for column, stem in stems.items() if (word := statistic_word(stem))}
    side_notes = [column for column, stem in stems.items() if names_side_note(stem)]
    plain = [column for column in range(len(fields)) if column not in words and column not in side_notes]
    if not plain:
        return names

    values = np.array([numbers_without_units(field.cells)[field.cell_index[:_ROWS_COMPARED]] for field in fields])
    agreements = {column: _column_agreement(fields[column], column, values, plain, words) for column in words}
    summaries = [column for column, word in words.items() if _is_summary(word, agreements, column)]
    unrelated = [column for column in side_notes if _stands_apart(values[column], values[plain])]
    ambiguous = [
        column
        for column, word in words.items()
        if column not in summaries and _may_be_summary(word, agreements[column], is_last=column > plain[-1])
    ]
    if ambiguous:
        raise InputError(
            f"{account.name}: the column {quote(names[ambiguous[0]])} could be an asset, or a total, a mean or the "
            f"like of the others. If it is an asset, set keep = {toml_list(ambiguous)}; if not, "
            f"skip = {toml_list(ambiguous)}."
        )
    for columns, why in (
        (summaries, "a total, a mean or the like of the others"),
        (unrelated, "not an asset's readings"),
    ):
        if columns:
            account.warn(
                f"{account.name}: passed over {phrase(columns)} ({why}). If that is wrong, set "
                f"keep = {toml_list(columns)}."
            )

    suspects = {*side_notes, *_unlabelled_summary(fields, values, plain)}
    suspects |= {column for column in plain if not fields[column].heading.parts}
    if summaries and len(plain) > 2 * (len(fields) - max(summaries)):  # a few columns follow the summaries
        suspects |= {column for column in plain if column > max(summaries)}
    if unconfirmed := [column for column in sorted(suspects) if column in stems and column not in unrelated]:
        raise InputError(
            f"{account.name}: {phrase(unconfirmed)} may be no asset. Set "
            f"skip = {toml_list(unconfirmed)} to leave it out, or keep = {toml_list(unconfirmed)} to confirm it."
        )
    return [name for column, name in enumerate(names) if column not in summaries and column not in unrelated]


def _last_digits(field: Field) -> np.ndarray:
    return np.array([last_digit(field.cells[index]) for index in field.cell_index[:_ROWS_COMPARED]])


def _column_agreement(
    field: Field, column: int, values: np.ndarray, plain: list[int], words: dict[int, StatisticWord]
) -> Agreement:
    """Return a column's best agreement with its statistic of any group of columns. `values` is (column, row)."""
    left, right = [other for other in plain if other < column], [other for other in plain if other > column]
    start = max((other for other in words if left and other < left[-1]), default=-1)
    end = min((other for other in words if right and other > right[0]), default=len(values))
    left_block, right_block = [other for other in left if other > start], [other for other in right if other < end]
    maybe_assets = [other for other, word in words.items() if other != column and not word.is_unambiguous]
    groups = [plain, left, left_block, right_block, plain + maybe_assets]
    groups += [[*plain, other] for other in maybe_assets[:5]]
    statistic, digits = words[column].statistic, _last_digits(field)
    matches = [match_statistic(statistic, values[column], digits, values[group]) for group in groups if len(group) > 1]
    return max((match.agreement for match in matches), default=Agreement.NONE)


def _is_summary(word: StatisticWord, agreements: dict[int, Agreement], column: int) -> bool:
    beside_a_summary = Agreement.EXACT in (agreements.get(column - 1), agreements.get(column + 1))
    if agreements[column] == Agreement.EXACT:
        return word.is_plain or beside_a_summary or word.statistic not in ORDER_STATISTICS
    return word.is_plain and (beside_a_summary or word.statistic == "sum" or agreements[column] >= Agreement.NEAR)


def _may_be_summary(word: StatisticWord, agreement: Agreement, *, is_last: bool) -> bool:
    is_nearly_the_total = agreement >= Agreement.NEAR and word.statistic == "sum" and is_last
    return word.is_plain or agreement == Agreement.EXACT or is_nearly_the_total


def _stands_apart(values: np.ndarray, readings: np.ndarray) -> bool:
    """Whether a column has no numbers, or most of them lie beyond all the readings."""
    values, readings = values[~np.isnan(values)], readings[~np.isnan(readings)]
    if not values.size or not readings.size:
        return bool(readings.size)
    return bool(np.mean((values < readings.min()) | (values > readings.max())) > 0.5)


def _unlabelled_summary(fields: list[Field], values: np.ndarray, plain: list[int]) -> list[int]:
    """Return the last column, if it is the total or the mean of the others under a name that is not known."""
    last, others = plain[-1], values[plain[:-1]]
    if len(others) < 2 or np.sum(~np.isnan(values[last])) < 3:
        return []
    digits = _last_digits(fields[last])
    matches = [match_statistic(statistic, values[last], digits, others) for statistic in ("sum", "mean")]
    return [last] if any(match.agreement == Agreement.EXACT and match.chance < 0.02 for match in matches) else []
