"""The unit that a column of elapsed times counts."""

import re

from bayesrel.tables.cells import fold
from bayesrel.tables.units.spelling import Unit, parse_unit

_CLOCK_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")
_COUNTED = re.compile(r"((?:kilo|mega)?cycle)s?")
_JAPANESE = {
    "hour": "時間",
    "day": "日数|日目",
    "week": "週数|週目",
    "month": "月数",
    "year": "年数|年目|年後",
    "cycle": "回数|回$",
}
_WORDS_IN_A_HEADER = re.compile(rf"(?:{'|'.join(_CLOCK_UNITS[2:])}|hr|yr|(?:kilo|mega)?cycle)s?|seconds|minutes")
_MULTIPLE = re.compile(r"\b(?:thousands?|millions?|1000s?|10 ?\^? ?\d)\b|[千万]")


def time_unit_named(text: str) -> str | None:
    """Return the unit of time that text such as `h`, `Days` or `cycles` names, in the singular; or else None."""
    text = fold(text)
    if counted := _COUNTED.fullmatch(text):
        return counted[1]
    return next((name for name, words in _JAPANESE.items() if re.fullmatch(words, text)), _name(parse_unit(text)))


def time_unit_of(stem: str, unit: Unit | None) -> str | None:
    """Return the unit of time in a header: after its name, as in `age (d)`, or within it, as in `OperatingHours`."""
    # 点検 (日) heads dates, and Year (H) the years of Heisei.
    if unit and unit.text not in ("日", "H", "S", "D"):
        return time_unit_named(unit.text)
    text = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", stem))
    names = {time_unit_named(word) for word in re.findall(r"[a-z]+", text) if _WORDS_IN_A_HEADER.fullmatch(word)}
    names |= {name for name, words in _JAPANESE.items() if re.search(words, text)}
    return names.pop() if len(names) == 1 and not _MULTIPLE.search(text) else None


def _name(unit: Unit | None) -> str | None:
    if unit is None or unit.multiple != 1 or len(unit.powers) > 1:
        return None
    name, power = unit.powers[0]
    return name if power == 1 and name in _CLOCK_UNITS else None
