"""Which headers of a wide table are times."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass

from bayesrel.errors import InputError
from bayesrel.report.words import listed
from bayesrel.tables.account import Account
from bayesrel.tables.cells import fold, quote
from bayesrel.tables.heading import Heading, closest, squash
from bayesrel.tables.layout.shapes import is_calendar
from bayesrel.tables.layout.summary_words import is_circumstance
from bayesrel.tables.numbers import is_number
from bayesrel.tables.options import TableFormat
from bayesrel.tables.times.dates import by_pattern, date_readings, year_label
from bayesrel.tables.times.years import fiscal_span
from bayesrel.tables.units.spelling import parse_unit
from bayesrel.tables.units.time import time_unit_named
from bayesrel.tables.units.written import split_label

_YEAR = r"(?:19|20)\d\d"
_ERA_YEAR = r"(?:(?:平成|令和|昭和) ?(?:\d\d?|元)|(?<![a-z])[hr]\d\d?(?=.*[ぁ-ヿ一-鿿])|(?<=[ぁ-ヿ一-鿿 (_])[hr]\d\d)"
_MONTH = r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t?ember|ober)?"
_INSIDE = re.compile(
    rf"(?<!\d)(?:\d\d?[-/.]\d\d?[-/.]{_YEAR}|(?:\d\d? )?{_MONTH}\.?[ -]?{_YEAR}|\d\d?/{_YEAR}|{_YEAR}[-/]{_YEAR}"
    rf"|(?:fy ?)?(?:{_YEAR}|{_ERA_YEAR})(?:[-/.年]\d\d?(?:[-/.月]\d\d?日?|月)?|年度?)?|fy ?\d\d)(?!\d)"
)
_SPAN_OF_TIME = r"h|hrs?|hours?|d|days?|weeks?|months?|y|yrs?|years?|cycles?|時間|日目?|週目?|ヶ月|年目|年後|回"
_ELAPSED = re.compile(rf"(\d+(?:\.\d+)?) ?\(?({_SPAN_OF_TIME})\)?|(t|age|{_SPAN_OF_TIME})[ _=]+(\d+(?:\.\d+)?)")
_FORESEEN = re.compile(
    r"\b(forecast|predict|project(ed|ion)|expected|extrapolat|plan(ned)?\b|target|prognos|prévis|previs)"
    r"|予測|予想|予定|計画|目標|预测|예측"
)
_NEUTRAL = re.compile(r"(定期)?点検|調査|測定|計測|inspection|survey|reading|year|[xy]")


@dataclass(frozen=True)
class Timed:
    """A column whose header holds a time."""

    column: int
    time: str
    measure: str
    """What else the header says, but for its unit."""
    alone: bool
    """Whether the time has a cell of the header to itself."""

    @property
    def time_unit(self) -> str | None:
        """As in `250 h`, or in `Days` over a row of numbers."""
        return time_unit_named(self.measure)


def time_headers(
    headings: list[Heading], options: TableFormat, account: Account, measure: str | None, unit: str
) -> list[Timed]:
    """The columns of readings. Where each time has several, `measure` or `unit` picks one."""
    timed = [own for at, heading in enumerate(headings) if (own := _timed(at, heading, options.date_format))]
    # S1 and R2 are era years, unless they stand beside names such as A1 or beside years written in full.
    codes = {at for at, heading in enumerate(headings) if re.fullmatch(r"[a-z]\d\d?", fold(heading.name))}
    if codes.difference(own.column for own in timed) or any(re.match(r"\d{4}", own.time) for own in timed):
        timed = [own for own in timed if own.column not in codes]
    if not timed:
        return []
    kept = {at for entry in options.keep if isinstance(entry, str) for at in closest(headings, entry)}
    rivals = [own for own in timed if own.column not in kept] or timed
    if measure is None:  # a forecast is no reading
        rivals = [own for own in rivals if not _is_foreseen(headings[own.column])] or rivals
    chosen = _choose(_by_measure(rivals, headings), account, measure, unit, confirmed=bool(kept))
    chosen = [own for own in timed if own in chosen or own.column in kept]
    _refuse_others(headings, timed, chosen, account, asked=measure is not None)
    return chosen


def _is_time(text: str, date_format: str | None) -> bool:
    if date_format and "%" in date_format and by_pattern(text, date_format) is not None:
        return True
    # An impossible date counts too, so that it is refused instead of being left out.
    shaped_like_a_date = re.fullmatch(r"\d+([-/.])\d+\1\d+", text)
    return bool(shaped_like_a_date or is_number(text) or date_readings(text) or year_label(text) or fiscal_span(text))


def _is_foreseen(heading: Heading) -> bool:
    return bool(_FORESEEN.search(fold(" ".join(heading.parts))))


def _timed(column: int, heading: Heading, date_format: str | None) -> Timed | None:
    parts = list(map(fold, heading.parts))
    if len(parts) > 1 and date_readings(whole := " ".join(parts)):  # a year over its months
        return Timed(column, whole, "", alone=True)
    if times := [part for part in reversed(parts) if _is_time(part, date_format)]:
        time = max(times, key=is_calendar)
        return Timed(column, time, _measure(" ".join(part for part in parts if part != time)), alone=True)
    text = " ".join(parts)
    inside = [match for match in _INSIDE.finditer(text) if _is_time(match[0], None)]
    if len(inside) == 1:
        rest = f"{text[: inside[0].start()]} {text[inside[0].end() :]}"
        return Timed(column, inside[0][0], _measure(rest), alone=False)
    if elapsed := _ELAPSED.fullmatch(text):
        return Timed(column, elapsed[1] or elapsed[4], (elapsed[2] or elapsed[3]).removesuffix("s"), alone=False)
    return None


def _measure(text: str) -> str:
    label = split_label(text.strip(" _-,:*†※"))
    words = " ".join(f"{label.stem} {label.remark}".replace("_", " ").split())
    return "" if len(words) > 1 and parse_unit(words) and not time_unit_named(words) else words


def _by_measure(timed: list[Timed], headings: list[Heading]) -> dict[str, list[Timed]]:
    """Columns of one time are told apart by their words or, failing those, by their units."""
    alike = defaultdict(list)
    for own in timed:
        alike["" if _NEUTRAL.fullmatch(own.measure) else own.measure].append(own)
    groups = defaultdict(list)
    for measure, members in alike.items():
        repeated = len({own.time for own in members}) < len(members)
        for own in members:
            heading = headings[own.column]
            unit = str(heading.unit or heading.below)
            groups[f"{own.measure} {unit}".strip() if repeated else measure].append(own)
    return groups


def _choose(
    groups: dict[str, list[Timed]], account: Account, measure: str | None, unit: str, *, confirmed: bool
) -> list[Timed]:
    everything = [own for members in groups.values() for own in members]
    names = ", ".join(f'"{name}"' for name in groups if name)
    if measure is not None:
        asked = squash(measure)
        for matches in (
            [members for name, members in groups.items() if squash(name) == asked],
            [members for name, members in groups.items() if asked in map(squash, name.split())],
            [members for members in groups.values() if all(squash(own.measure) == asked for own in members)],
        ):
            if len(matches) == 1:
                return matches[0]
        cure = f"Choose from {names}." if names else "The headers are times alone, so take data.value out."
        raise InputError(f"{account.name}: data.value is '{measure}', which picks no one column of each time. {cure}")
    if all(own.alone for own in everything) and len({own.time for own in everything}) == len(everything):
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
    headings: list[Heading], timed: list[Timed], chosen: list[Timed], account: Account, *, asked: bool
) -> None:
    """Columns that may be readings too: of a time that no chosen one has, or standing among the chosen."""
    columns, times = {own.column for own in chosen}, {own.time for own in chosen}
    measures = [own.measure for own in timed]
    odd = {own.column for own in timed if own.time not in times and not (asked and measures.count(own.measure) > 1)}
    untimed = set(range(len(headings))) - {own.column for own in timed}
    odd |= {at for at in untimed if min(columns) < at < max(columns) and headings[at].name not in account.claimed}
    odd |= {at for at in untimed if at == max(columns) + 1 and not headings[at].parts}
    odd |= {at for at in untimed if re.search(rf"(?<!\d){_YEAR}(?!\d)", headings[at].name)}
    odd = {
        at
        for at in odd
        if not _is_foreseen(headings[at]) and not is_circumstance(_INSIDE.sub("", fold(headings[at].stem)))
    }
    if names := [headings[at].name for at in sorted(odd) if headings[at].name not in account.claimed]:
        raise InputError(
            f"{account.name}: {listed(list(map(quote, names)))} may hold readings, under a header unlike the others. "
            "If there are readings there, head the column as the others are, or name it in `keep` if its header has "
            f"its time; if not, set skip = {json.dumps(names[:5], ensure_ascii=False)}."
        )
