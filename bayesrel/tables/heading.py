"""The heading of a column, and the matching of names to headings: exactly, loosely, or as a likely misspelling."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property, lru_cache

from bayesrel.errors import InputError, suggestion
from bayesrel.tables.account import Account
from bayesrel.tables.cells import fold
from bayesrel.tables.units.spelling import Unit, parse_unit
from bayesrel.tables.units.written import split_name

EXACT, RESPELT, WITHOUT_BRACKETS, UNLIKE = range(4)
"""How closely a heading matches a name."""

_WORD_SEPARATORS = re.compile(r"[\s_()\[\]【】〔〕・]|(?<=\w)[-/.](?=[^\W\d])")

_OTHER_NAMES = {
    "cohesion": "c c' cu su qu undrained kohäsion cohésion cohesión 粘着力 せん断強さ せん断強度",
    "friction": "φ φ' ϕ ø phi phi' reibungswinkel frottement fricción 摩擦角",
    "diameter": "dia diam dn bore size durchmesser nennweite diamètre diámetro 口径 管径 呼び径",
    "status": "state closed open zustand état estado 状態 開閉",
    "kind": "type 種別 種類",
    "material": "mat werkstoff matériau 管種 材質",
    "demand": "consumption bedarf verbrauch demande demanda 需要 使用水量 給水量",
    "elevation": "elev höhe altitude cota 標高 地盤高",
    "head": "水頭 水位",
    "roughness": "chw 流速係数 粗度",
    "volume": "capacity 容量 容積",
    "unit_weight": "γ gamma density wichte 単位体積重量 単位重量 密度",
    "plasticity": "ip pi 塑性指数",
    "velocity": "vs 速度",
    "surcharge": "上載荷重",
    "preload": "prestress vorspannung プレロード",
    "stirrups": "links せん断補強筋",
    "k0": "ko 静止土圧係数",
    "shaft": "立坑",
    "earthquake": "quake scenario event 地震",
    "inspection_cost": "inspection 点検費",
    "repair_cost": "repair 補修費 修繕費",
    "failure_cost": "failure 損失 被害額",
}
"""Synonyms of the optional columns that the analyses read."""
_FILLER_WORDS = ("angle", "content", "value", "index", "load", "of", "valve", "initial")


@lru_cache(maxsize=2**14)
def loose_key(name: str) -> str:
    """The key under which `water_content`, `Water content` and `WaterContent` are one name."""
    return _WORD_SEPARATORS.sub("", fold(name))


@dataclass(frozen=True)
class Heading:
    """Everything that the header says of one column."""

    name: str
    """The name that messages and results use."""
    parts: tuple[str, ...] = ()
    """The column's text in each row of the header that has any, from the top. An unnamed column has none."""
    below: str = ""
    """The column's cell in a row of units."""

    @cached_property
    def unit(self) -> Unit | None:
        units = [parse_unit(self.below), *(split_name(part).unit for part in reversed(self.parts))]
        return next(filter(None, units), None)

    @cached_property
    def qualifier(self) -> str:
        """The text in brackets that is not a unit, such as `peak` in `strength (peak)`."""
        return ", ".join(filter(None, (split_name(part).qualifier for part in self.parts)))

    @cached_property
    def stem(self) -> str:
        """The whole name, without its unit and brackets."""
        return " ".join(filter(None, (split_name(part).stem for part in self.parts))) or self.name

    @cached_property
    def keys(self) -> tuple[set[str], set[str], set[str]]:
        """The keys under which the heading is found: exactly, respelt, and without its brackets."""
        whole = " ".join(self.parts)
        respelt = {self.name, whole, whole + self.below, *self.parts[-1:]}
        stems = {self.stem, *self.parts, *(split_name(part).stem for part in self.parts)}
        return {fold(self.name)}, set(map(loose_key, respelt)) - {""}, set(map(loose_key, stems)) - {""}

    def closeness(self, name: str) -> int:
        """Rank how well a name matches this heading, from `EXACT` to `UNLIKE`."""
        exact, respelt, stems = self.keys
        if fold(name) in exact:
            return EXACT
        if loose_key(name) in respelt:
            return RESPELT
        return WITHOUT_BRACKETS if loose_key(name) in stems else UNLIKE


class HeadingIndex:
    """Finds columns by name, in a time that does not grow with their number."""

    def __init__(self, headings: Sequence[Heading]) -> None:
        self.headings = headings
        self._positions: dict[tuple[int, str], list[int]] = {}
        for position, heading in enumerate(headings):
            for closeness, keys in enumerate(heading.keys):
                for key in keys:
                    self._positions.setdefault((closeness, key), []).append(position)

    def closest(self, name: str) -> list[int]:
        """Return the positions of the headings that match a name best. Several mean that the name is ambiguous."""
        tries = (EXACT, fold(name)), (RESPELT, loose_key(name)), (WITHOUT_BRACKETS, loose_key(name))
        return next((self._positions[key] for key in tries if key in self._positions), [])

    def only(self, name: str, table: str) -> int:
        """Return the position of the one column that a name means, or refuse the name."""
        matches = self.closest(name)
        if len(matches) == 1:
            return matches[0]
        if not matches:
            names = [heading.name for heading in self.headings]
            raise InputError(f"{table} has no column '{name}'. {suggestion(name, names)}")
        candidates = [f"'{self.headings[position].name}'" for position in matches]
        if len(set(map(fold, candidates))) == 1:
            raise InputError(f"{table} has {len(matches)} columns named '{name}'. Give each a name of its own.")
        raise InputError(
            f"{table}: '{name}' could mean {' or '.join(candidates)}. Give one of those names in full, or rename them."
        )


def closest(headings: Sequence[Heading], name: str) -> list[int]:
    """Look up one name, as `HeadingIndex.closest` does."""
    return HeadingIndex(headings).closest(name)


def check_near_misses(absent: Iterable[str], unknown: list[Heading], account: Account, *, strict: bool) -> None:
    """Refuse a header that seems meant for an `absent` optional column, which would silently take its default.

    Misspellings and synonyms are refused, and with `strict` so is a longer name. A header that only contains such a
    name is refused if `skip` can settle it, and otherwise gets a warning.
    """
    for name in absent:
        for heading in unknown:
            words = _words(heading.stem)
            skip = f', or set skip = ["{heading.name}"]' if account.has_keys else ""
            message = (
                f"{account.name}: the column '{heading.name}' is not read. Name it '{name}' if it is that column. If "
                f"not, name it something unlike that{skip}."
            )
            if _is_misspelt(words, name) or (strict and "".join(words).startswith(loose_key(name))):
                raise InputError(message)
            if _may_mean(words, name):
                if account.has_keys or "".join(words) in _OTHER_NAMES.get(name, "").split():
                    raise InputError(message)
                account.warn(message)


def is_near_miss(header: str, name: str) -> bool:
    """Whether a header may be meant for this name."""
    return _is_misspelt(_words(header), name) or _may_mean(_words(header), name)


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+'?", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))


def _is_misspelt(words: list[str], name: str) -> bool:
    written, wanted = "".join(word for word in words if word not in _FILLER_WORDS), loose_key(name)
    if written == wanted or sorted(words) == sorted(name.split("_")):
        return True
    if len(wanted) < 4 or abs(len(written) - len(wanted)) > 2 or re.sub(r"\d", "", written) == wanted:
        return False
    return sorted(written) == sorted(wanted) or SequenceMatcher(None, written, wanted).ratio() > 0.8


def _may_mean(words: list[str], name: str) -> bool:
    """Whether a header's words contain the name, abbreviate it, or are a synonym of it."""
    written, wanted = "".join(words), loose_key(name)
    abbreviates = written == wanted[: max(len(written), 4)]
    if set(name.split("_")) <= set(words) or (len(wanted) > 4 and (wanted in written or abbreviates)):
        return len(wanted) > 1

    def holds(synonym: str) -> bool:
        if not synonym.isascii():  # Japanese has no spaces between its words
            return synonym in written
        return synonym == written or (len(synonym) > 2 and synonym in words)

    return any(map(holds, _OTHER_NAMES.get(name, "").split()))
