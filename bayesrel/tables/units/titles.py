"""Units that a table gives away from its columns: in a title, a footnote, or a column of units."""

import re
import unicodedata
from dataclasses import dataclass

from bayesrel.tables.cells import Grid, as_text, filled, fold
from bayesrel.tables.field import Field
from bayesrel.tables.units.spelling import Unit, parse_unit

_OUTRIGHT = re.compile(
    r"(?:単位|单位|\bunits?\b|einheit|unités?|unidad(?:es)?|\ball \w+ (?:are )?in\b)[ :=は]*(.*)", re.I
)
_IN_PASSING = re.compile(r"[(\[]([^()\[\]]+)[)\]]|\bin ([^\s,;()]+)")
_UNIT_COLUMNS = {"unit", "units", "uom", "単位", "einheit", "unité", "unidad"}


@dataclass(frozen=True)
class Mention:
    unit: Unit
    place: str
    by_row: bool = False


def find_mentions(grid: Grid, remarks: list[int], fields: list[Field]) -> list[Mention]:
    """`remarks` has the numbers of the rows of titles and footnotes."""
    mentions = []
    for number in remarks:
        text = unicodedata.normalize("NFKC", " ".join(map(as_text, filled(grid.rows[number - 1]))))[:500]
        outright = _OUTRIGHT.search(text)
        if outright:
            words = re.split(r"[\s,;、。:=()\[\]]+", outright[1])
        else:
            words = [bracketed or after_in for bracketed, after_in in _IN_PASSING.findall(text)]
        units = [parse_unit(word.rstrip(".")) for word in words if word.lower() not in ("in", "a", "s", "n", "t", "d")]
        mentions += [Mention(unit, f"row {number}") for unit in units if unit]
    for field in fields:
        if fold(field.heading.name) in _UNIT_COLUMNS and len(field.cells) < 20:
            units = [parse_unit(as_text(cell)) for cell in field.cells if cell != ""]
            if all(units):
                mentions += [Mention(unit, f"the column '{field.heading.name}'", by_row=True) for unit in units if unit]
    return mentions
