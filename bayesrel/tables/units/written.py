"""Where a unit is written: in a column's name, after a cell's number, or in a number format."""

import re
from dataclasses import dataclass
from functools import lru_cache

from bayesrel.tables.cells import Cell
from bayesrel.tables.units.spelling import Unit, parse_unit

STORED_FRACTION = "stored as a fraction"
"""The format of a cell that shows 17 % and holds 0.17."""

_BRACKETS = re.compile(r"[(\[〔【{<]((?:[^()\[\]〔〕【】{}<>]|\([^()]*\))*)[)\]〕】}>]")
_FOOTNOTE_MARK = re.compile(r"\s*(?:[*†‡]+|※\d*|注\d+)\)?$")
_NAME_BEFORE_UNIT = re.compile(r"\s+in\s+|\s*[,:/]\s*|[_\s]+|(?=[%°])|(?<=[ぁ-ヿ一-鿿])(?=[^ぁ-ヿ一-鿿])")
# Without brackets, these are more often words or symbols than units: x_min, flow_in, run 2 d.
_NOT_A_SUFFIX = re.compile(
    r"[a-ln-z\"']\d?|min|mins|in|sec|second|bar|mi|mil|pa|mn|ma|ml|pc|cc|cmd|grad|foot|yard|[年日分度]"
)
_NUMBER_AND_UNIT = re.compile(r"([-+−▲△]?[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*)")
_CURRENCY_AND_NUMBER = re.compile(r"([$€£¥￥])\s*([-+]?[\d.,][\d.,' ]*)")


@dataclass(frozen=True)
class ColumnName:
    """A column's name, split into its stem, its unit and its qualifier."""

    stem: str
    unit: Unit | None = None
    qualifier: str = ""
    """The text in brackets that is not a unit."""


@lru_cache(maxsize=2**14)
def split_name(name: str) -> ColumnName:
    """Split a column's name. `Su (MPa)`, `Su [MPa]`, `Su, MPa`, `Su in MPa` and `su_mpa` all have the stem Su."""
    name = _FOOTNOTE_MARK.sub("", name) or name
    stem = " ".join(_BRACKETS.sub(" ", name).split())
    unit, qualifiers = None, []
    for inside in _BRACKETS.findall(name):
        for part in [inside] if parse_unit(inside) else re.split(r"[,;、]", inside):
            if named := parse_unit(part):
                unit = named
            elif part.strip() not in ("", "-", "–", "—"):
                qualifiers.append(part.strip())
    if unit is None:
        stem, unit = _split_suffix(stem)
    return ColumnName(stem, unit, ", ".join(qualifiers))


def _split_suffix(name: str) -> tuple[str, Unit | None]:
    """Split off a unit that ends a name without brackets."""
    for gap in _NAME_BEFORE_UNIT.finditer(name):
        stem, suffix = name[: gap.start()], name[gap.end() :]
        if re.search(r"(?:^|[_\s])per$", stem, re.IGNORECASE):  # breaks_per_km are not kilometres
            break
        spelt = re.sub(r"_(per_)?", "/", suffix)
        if stem and not _NOT_A_SUFFIX.fullmatch(suffix.lower()) and (unit := parse_unit(spelt)):
            return stem, unit
    return name, None


def split_cell(cell: Cell) -> tuple[Cell, Unit | None]:
    """Split a cell such as `0.3mm`, `17 %` or `¥1,200` into its number and its unit. Any other is returned whole."""
    if isinstance(cell, str):
        if (match := _NUMBER_AND_UNIT.fullmatch(cell.replace("．", "."))) and (unit := parse_unit(match[2])):
            return match[1].strip(), unit
        if match := _CURRENCY_AND_NUMBER.fullmatch(cell):
            return match[2], parse_unit(match[1])
    return cell, None


def unit_of_format(code: str) -> str:
    """The unit that a number format such as `0.0%` or `0.00" mm"` shows, or "" if it shows none."""
    literal = re.compile(r'"([^"]*)"|\\(.)')
    first = re.sub(r"\[[^\]]*\]|[_*].", "", code).split(";")[0]
    bare = literal.sub("", first)
    if "%" in bare:
        return STORED_FRACTION
    # A comma after the last digit shows thousands, so the unit shown is not that of the stored number.
    if re.search(r"[0#],+(?![0#,])|[ymdhs@]", bare.lower().replace("general", "")):
        return ""
    text = "".join(quoted or escaped for quoted, escaped in literal.findall(first)).strip()
    return text if text != "年" and parse_unit(text) else ""
