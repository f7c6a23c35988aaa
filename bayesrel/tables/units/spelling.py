"""The unit that a piece of text names, and the factor between two units.

Letter case is ignored, since no engineer means millipascals by `mpa`. Pint does the conversions. It takes half a second
to load, so it is loaded only when two units differ.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, Literal

type Kind = Literal["measure", "angle", "share", "label"]

# Pint's name, and the spellings that stand for it. A ton is left out, because there are three.
_SPELLINGS = {
    "micrometer": "μm um micron microns micrometre micrometres micrometer micrometers",
    "millimeter": "mm millimetre millimetres millimeter millimeters ミリ ミリメートル 毫米 мм",
    "centimeter": "cm centimetre centimetres centimeter centimeters センチ センチメートル 厘米 см",
    "decimeter": "dm",
    "meter": "m metre metres meter meters mètres metros metri メートル 米 м",
    "kilometer": "km kilometre kilometres kilometer kilometers キロメートル 千米 公里 км",
    "thou": "mil mils thou",
    "inch": 'in inch inches " インチ',
    "foot": "ft foot feet '",
    "yard": "yd yard yards",
    "mile": "mi mile miles",
    "second": "s sec secs second seconds 秒",
    "minute": "min mins minute minutes 分",
    "hour": "h hr hrs hour hours 時間",
    "day": "d day days 日",
    "week": "wk week weeks 週",
    "month": "month months ヶ月 か月 カ月",
    "year": "yr yrs year years 年",
    "gram": "g",
    "kilogram": "kg",
    "tonne": "t tonne tonnes",
    "pound": "lb lbs",
    "newton": "n",
    "kilonewton": "kn кн",
    "meganewton": "mn",
    "force_gram": "gf",
    "force_kilogram": "kgf",
    "force_metric_ton": "tf tonf",
    "force_pound": "lbf",
    "kip": "kip kips",
    "pascal": "pa",
    "kilopascal": "kpa кпа",
    "megapascal": "mpa мпа",
    "gigapascal": "gpa",
    "bar": "bar",
    "psi": "psi",
    "ksi": "ksi",
    "liter": "l litre litres liter liters",
    "megaliter": "ml",
    "galileo": "gal ガル",
    "degree": "° º ˚ deg degs degree degrees grad grados degrés 度",
    "radian": "rad radian radians",
    "percent": "% pct pc percent percentage wt% パーセント",
    "permille": "‰",
    "dimensionless": "fraction",
}
_ATOMS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_COMPOUNDS = {
    "psf": (("force_pound", 1), ("foot", -2)),
    "ksf": (("kip", 1), ("foot", -2)),
    "tsf": (("force_short_ton", 1), ("foot", -2)),
    "pcf": (("force_pound", 1), ("foot", -3)),
    "pci": (("force_pound", 1), ("inch", -3)),
    "knm": (("kilonewton", 1), ("meter", 1)),
    "mnm": (("meganewton", 1), ("meter", 1)),
    "tfm": (("force_metric_ton", 1), ("meter", 1)),
    "lps": (("liter", 1), ("second", -1)),
    "lpm": (("liter", 1), ("minute", -1)),
    "mld": (("megaliter", 1), ("day", -1)),
    "cmh": (("meter", 3), ("hour", -1)),
    "cmd": (("meter", 3), ("day", -1)),
    "cfs": (("foot", 3), ("second", -1)),
    "gpm": (("gallon", 1), ("minute", -1)),
    "fps": (("foot", 1), ("second", -1)),
    "kine": (("centimeter", 1), ("second", -1)),
    "cc": (("centimeter", 3),),
    "%g": (("percent", 1), ("standard_gravity", 1)),
}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["degree", "radian"], "angle"),
    **dict.fromkeys(["percent", "permille", "dimensionless"], "share"),
}
_SCALE = r"(?:k|m|mn|mio\.?|bn|thousands?|millions?|billions?|'?000s?|1,?000|千|万|百万|億)"
_CURRENCY = r"(?:yen|jpy|usd|eur|gbp|cad|aud|chf|cny|dollars?|euros?|us\$|[$€£¥円])"
_LABEL = re.compile(
    rf"(?:{_SCALE} ?)?{_CURRENCY}(?: ?{_SCALE})?|°[cf]|deg ?[cf]|cycles|blows|回|件|箇所|本"
    r"|k?v|mv|ma|m?ah|k?hz|db|k?ω|ppm"
)
_PREAMBLE = re.compile(r"^(?:units?|einheit|unité|unidad|単位|单位) ?[:=]? ?|^(?:in|en) (?=\S)", re.IGNORECASE)
_DATUM = r"(?:a\.?o\.?d|o\.?d|b\.?g\.?l|a\.?s\.?l|a?msl|ahd|nap|ngf|t\.?p|g\.?l|e\.?l|o\.?p|a\.?p)\.?"
_FROM_DATUM = re.compile(rf"{_DATUM} ?[-+±]? ?(m|ft)|(m|ft)[ ,]*{_DATUM}")
_MULTIPLE = re.compile(r"[×x*]? ?(?:10\^(-?\d)|1e(-?\d)|(10+))[ ×x*]*(?=[^\d^])")
_POWER = re.compile(r"(.+?)(?:\^?(-?[1-4]))?")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


@dataclass(frozen=True)
class Unit:
    """A unit of measurement. Two units are equal if they differ only in spelling.

    A unit of the kind "label", such as `yen`, converts to no other.
    """

    text: str = field(compare=False)
    kind: Kind
    powers: tuple[tuple[str, int], ...]
    """Pint's name and the exponent of each factor."""
    multiple: float = 1.0

    def __str__(self) -> str:
        return self.text


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that the whole of a text names, with or without brackets round it."""
    shown = re.sub(r"^[(\[〔【（［]\s*(.*?)\s*[)\]〕】）］]$", r"\1", text.strip())
    shown = _PREAMBLE.sub("", shown.replace("：", ":"))
    if not shown or len(shown) > 40:
        return None
    plain = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda raised: "^" + raised[0].translate(_RAISED), shown).replace("º", "°")
    plain = " ".join(unicodedata.normalize("NFKC", plain.replace("˚", "°")).casefold().split())
    plain = plain.replace("per cent", "%").replace("**", "^").replace("∕", "/")
    if level := _FROM_DATUM.fullmatch(plain):
        plain = level[1] or level[2]
    if _LABEL.fullmatch(plain):
        return Unit(shown, "label", ((plain.replace(" ", ""), 1),))
    multiple = 1.0
    if scale := _MULTIPLE.match(plain):
        multiple, plain = float(scale[3] or f"1e{scale[1] or scale[2]}"), plain[scale.end() :]
    powers = _powers(plain)
    if not powers:
        return None
    kind = _KINDS.get(powers[0][0], "measure") if len(powers) == 1 else "measure"
    return Unit(shown, kind, tuple(sorted(powers)), multiple)


def known_unit(text: str) -> Unit:
    """Parse a unit that is known to be valid, because the code names it or a study's validation has passed it."""
    unit = parse_unit(text)
    assert unit, text
    return unit


def _powers(text: str) -> list[tuple[str, int]] | None:
    """Split a product or quotient of units into Pint's names and their exponents."""
    powers = []
    for place, side in enumerate(re.split(r" ?/ ?| per ", text)):
        side = re.sub(r"\b(sq|cu)\.? ?([a-z]+)", lambda word: word[2] + ("2" if word[1] == "sq" else "3"), side)
        for word in re.split(r"[ ·・⋅*.]+|-(?!\d)", side.strip("(). ")):
            match = _POWER.fullmatch(word)
            if not match or (match[1] not in _ATOMS and match[1] not in _COMPOUNDS):
                return None
            power = int(match[2] or 1) * (-1 if place else 1)
            # N1, S2 and D1 are names. Only a length is raised to a power, or whatever stands below the line.
            if match[2] and int(match[2]) > 0 and not place and not _is_length(match[1], power):
                return None
            parts = _COMPOUNDS.get(match[1]) or ((_ATOMS[match[1]], 1),)
            powers += [(name, exponent * power) for name, exponent in parts]
    return powers


def _is_length(spelling: str, power: int) -> bool:
    return power > 1 and _ATOMS.get(spelling, "").endswith(("meter", "inch", "foot", "yard"))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def factor(source: Unit, target: Unit) -> float | None:
    """Return the factor that converts a number in `source` to `target`, or None if they measure different things."""
    if source == target:
        return 1.0
    kinds = {source.kind, target.kind}
    if "label" in kinds or ("angle" in kinds and len(kinds) > 1):
        return None
    source_quantity, target_quantity = _quantity(source), _quantity(target)
    # Steel in mm² per m is formally a length, but a length in its place is a bar's diameter or its spacing.
    if target_quantity.check("[length]") and len(source.powers) != len(target.powers):
        return None
    gravity, gram = _registry().Quantity(1, "standard_gravity"), (("gram", 1),)
    if source.powers == gram and target_quantity.check("[acceleration]"):
        source_quantity = gravity
    if target.powers == gram and source_quantity.check("[acceleration]"):
        target_quantity = gravity
    # Engineers write kg/cm² and t/m³ for the weight of that mass.
    for ratio in (
        source_quantity / target_quantity,
        source_quantity * gravity / target_quantity,
        source_quantity / gravity / target_quantity,
    ):
        if ratio.dimensionless:
            return float(f"{ratio.to('dimensionless').magnitude:.14g}")
        if "[mass]" not in source_quantity.dimensionality:
            break
    return None


def _quantity(unit: Unit) -> Any:
    quantity = _registry().Quantity(unit.multiple)
    for name, power in unit.powers:
        quantity = quantity * _registry().Unit(name) ** power
    return quantity
