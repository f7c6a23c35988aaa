"""Headers that nearly match an optional column, which would otherwise be left at its default without a word."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.cells import fold
from bayesrel.tables.heading import Heading, squash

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
_IDLE_WORDS = ("angle", "content", "value", "index", "load", "of", "valve", "initial")


def query_near_misses(absent: Iterable[str], unknown: list[Heading], account: Account, *, strict: bool) -> None:
    """Refuse a misspelling, or another name for the same thing. With `strict`, refuse a longer name too.

    A header that only contains such a name is refused where `skip` can settle it, and otherwise gets a warning.
    """
    for name in absent:
        for heading in unknown:
            words = _words(heading.stem)
            skip = f', or set skip = ["{heading.name}"]' if account.keys else ""
            doubt = (
                f"{account.name}: the column '{heading.name}' is not read. Name it '{name}' if it is that column. If "
                f"not, name it something unlike that{skip}."
            )
            if _is_misspelt(words, name) or (strict and "".join(words).startswith(squash(name))):
                raise InputError(doubt)
            if _may_mean(words, name):
                if account.keys or "".join(words) in _OTHER_NAMES.get(name, "").split():
                    raise InputError(doubt)
                account.warn(doubt)


def is_near(header: str, name: str) -> bool:
    """Whether a header may be meant for this name."""
    return _is_misspelt(_words(header), name) or _may_mean(_words(header), name)


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+'?", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))


def _is_misspelt(words: list[str], name: str) -> bool:
    own, wanted = "".join(word for word in words if word not in _IDLE_WORDS), squash(name)
    if own == wanted or sorted(words) == sorted(name.split("_")):
        return True
    if len(wanted) < 4 or abs(len(own) - len(wanted)) > 2 or re.sub(r"\d", "", own) == wanted:
        return False
    return sorted(own) == sorted(wanted) or SequenceMatcher(None, own, wanted).ratio() > 0.8


def _may_mean(words: list[str], name: str) -> bool:
    own, wanted = "".join(words), squash(name)
    if set(name.split("_")) <= set(words) or (len(wanted) > 4 and (wanted in own or own == wanted[: max(len(own), 4)])):
        return len(wanted) > 1
    others = _OTHER_NAMES.get(name, "").split()
    return any(
        own == other or (other in words if len(other) > 2 and other.isascii() else _holds(own, other))
        for other in others
    )


def _holds(text: str, word: str) -> bool:
    return not word.isascii() and word in text
