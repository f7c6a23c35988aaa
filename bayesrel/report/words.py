"""Numbers and lists as text, for reports and messages."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

_SCALES = {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12}
_SYMBOLS = {"dollars": "$", "pounds": "£", "euros": "€", "yen": "¥"}


class Meaning(NamedTuple):
    """A parameter, in plain words."""

    name: str
    unit: str = ""
    """It may hold fields, such as `{time}`, for the units of the user's own records."""
    detail: str = ""


def number(value: float, digits: int = 3) -> str:
    """About `digits` significant figures, with thousands separated and no exponent at ordinary sizes."""
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else "–"
    value, size = float(value), math.floor(math.log10(abs(value)))  # NumPy would round some halves the other way
    if not -5 < size < 12:
        return f"{value:.{digits}g}"
    return f"{round(value, max(digits - 1 - size, 0) if size < 5 else digits - size):,.{max(digits - 1 - size, 0)}f}"


def money(amount: float, currency: str) -> str:
    """Three figures of an amount, at the scale that suits it: 1,040 of "thousand dollars" is "$1.04 million".

    A currency that is not understood, such as "kEUR", may hold a scale of its own, so it just follows the number.
    """
    first, _, rest = currency.partition(" ")
    scale = _SCALES.get(first.lower().removesuffix("s")) if rest else None
    name = rest.removeprefix("of ") if scale else currency
    symbol = name if name in _SYMBOLS.values() else _SYMBOLS.get(name.lower(), "")
    size = float(f"{abs(amount) * (scale or 1):.3g}")
    text = number(size)
    if (scale or symbol) and 1e6 <= size < math.inf:
        word = "trillion" if size >= 1e12 else "billion" if size >= 1e9 else "million"
        text = f"{size / _SCALES[word]:,g} {word}"
    elif size.is_integer():
        text = count(size)
    return f"{'-' if amount < 0 else ''}{symbol}{text} {'' if symbol else name}".strip()


def count(value: float) -> str:
    return f"{value:,.0f}"


def percent(chance: float) -> str:
    """A probability as a percentage. It is never 0% or 100%, since a simulation can show neither."""
    if not 0.001 <= chance < 0.995:
        return "<0.1%" if chance < 0.5 else ">99%"
    return f"{chance:.1%}" if chance < 0.0995 else f"{chance:.0%}"


def probability(chance: float) -> str:
    """A probability that may be very small, as 3.2×10⁻⁵."""
    if chance >= 0.001 or chance == 0:
        return number(chance, 2 + (chance >= 0.1))
    return _with_power_of_ten(chance)


def _with_power_of_ten(value: float) -> str:
    figures, power = f"{value:.1e}".split("e")
    return f"{figures}×10{str(int(power)).translate(str.maketrans('-0123456789', '⁻⁰¹²³⁴⁵⁶⁷⁸⁹'))}"


def hundredths(value: float) -> str:
    """A reliability index or a safety factor."""
    return f"{value:.2f}".replace("inf", "∞")


def spanning(middle: float, low: float, high: float) -> tuple[float, float]:
    """An interval, widened to hold its estimate: the mean of a very skewed quantity lies beyond its 5 or 95 % point."""
    return min(low, middle), max(high, middle)


def alike(values: Sequence[float], show: Callable[[float], str]) -> list[str]:
    """The figures of one interval, in one notation. If any needs a power of ten, every fraction gets one."""
    has_power = any("×10" in show(value) for value in values)
    return [_with_power_of_ten(value) if has_power and 0 < value < 1 else show(value) for value in values]


def interval(middle: float, low: float, high: float, show: Callable[[float], str] = number) -> str:
    text, least, most = alike([middle, *spanning(middle, low, high)], show)
    return text if least == text == most else f"{text} ({least} to {most})"


def estimate(summary: Mapping[str, Any] | float, show: Callable[[float], str] = number) -> str:
    """An uncertain number's mean and 90 % interval, or a plain number."""
    if not isinstance(summary, Mapping):
        return show(summary)
    return interval(summary["mean"], summary["q05"], summary["q95"], show)


def estimates(table: Any, name: str, show: Callable[[float], str] = number) -> list[str]:
    """`estimate` for each row of a table that has the columns `name`, `name_q05` and `name_q95`."""
    return [
        interval(mean, low, high, show) for mean, low, high in table[[name, f"{name}_q05", f"{name}_q95"]].to_numpy()
    ]


def plural(amount: float, noun: str) -> str:
    text = f"{amount:,.0f}" if float(amount).is_integer() else number(amount, 2)
    return f"{text} {noun}{'' if amount == 1 else 's'}"


def some(names: Iterable[str]) -> str:
    """The first three, and how many more."""
    every = list(names)
    return listed(every if len(every) <= 3 else [*every[:3], f"{len(every) - 3:,} more"])


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    """The names joined as in "a, b and c"."""
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {conjunction} {names[-1]}"
