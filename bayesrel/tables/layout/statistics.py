"""Recognising a summary statistic, such as a total or a mean, by its name and by its value."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesrel.tables.cells import Cell, as_text, cell_key, fold
from bayesrel.tables.column import Field
from bayesrel.tables.numbers import number_readings
from bayesrel.tables.units.written import split_cell

# For each statistic: the words that name nothing else, and those that could also be the name of a thing.
_WORDS = {
    "sum": (
        "subtotal subtotals grandtotal runningtotal totals overalltotal gesamtsumme zwischensumme gesamtergebnis "
        "insgesamt soustotal totalgénéral totalgeneral subtotale subtotaal σύνολο итого всего 合計 小計 総計 中計 "
        "累計 総合計 集計 合计 小计 总计 總計 합계 소계 총계",
        "total tot sum σ ∑ summe gesamt totale totaal totalt totaux totales somme suma soma somma summa razem celkem "
        "yhteensä toplam ialt all overall 計 计 계 全体",
    ),
    "mean": (
        "average averages avg mean means arithmeticmean geometricmean geomean weightedaverage weightedmean "
        "mittelwert durchschnitt moyenne promedio gemiddelde gemiddeld medelvärde gennemsnit gjennomsnitt keskiarvo "
        "średnia průměr ortalama среднее 平均 総平均 全平均 全体平均 算術平均 加重平均 均值 평균",
        "ave av aver mittel mw moy media média medel ø ⌀ μ x̄ xbar",
    ),
    "median": ("中央値 中位数 중앙값 médiane mediana mediaan медиана", "median"),
    "max": (
        "maximum maxima máximo massimo maximal höchstwert максимум 最大 最高 최대 최댓값",
        "max máx maks highest largest greatest high peak worst",
    ),
    "min": (
        "minimum minima mínimo minimo minimal kleinstwert минимум 最小 最低 최소 최솟값",
        "min mín lowest smallest least low",
    ),
    "sd": (
        "standarddeviation standarddev stddev stdev stdevp stdevs stddeviation stdeviation standardabweichung stabw "
        "écarttype ecarttype desviaciónestándar desviacióntípica desviopadrão deviazionestandard standaardafwijking "
        "стандартноеотклонение 標準偏差 标准差 標準差 표준편차",
        "sd std s sigma",
    ),
    "cov": (
        "coefficientofvariation coeffofvariation coefofvariation coeffofvar coefvar variationskoeffizient "
        "coefficientdevariation coeficientedevariación 変動係数 变异系数 변동계수",
        "cov cv rsd vk",
    ),
    "variance": ("variance varianz varianza 分散 不偏分散 方差 분산", "var"),
    "range": ("spannweite étendue", "range 範囲"),
    "count": (
        "count numberoftests nooftests numberofsamples noofsamples samplesize anzahl 個数 件数 データ数 試料数 標本数",
        "n number nombre",
    ),
    "other": (
        "standarderror stderr skewness kurtosis characteristicvalue characteristic designvalue percentile fractile "
        "quantile quartile 標準誤差 特性値 設計値 代表値 最頻値 "
        "limit threshold allowable grenzwert 管理値 限界値 許容値 基準値",
        "se sem mode q1 q3",
    ),
}
_KNOWN = {
    fold(word): (statistic, is_unambiguous)
    for statistic, lists in _WORDS.items()
    for is_unambiguous, words in zip((True, False), lists, strict=True)
    for word in words.split()
}
_BRACKETED = re.compile(r"[(\[【〔<]([^)\]】〕>]*)[)\]】〕>]")
_PADDING = re.compile(r"\b(?:values?|wert|valeur|valor|of all|overall|sample(?= s| m))\b|(?<=[^\W\d])[値值]$")
_PERCENTILE = re.compile(r"\d\d?(?:\.\d)? ?(?:%|th)(?: ?(?:percentile|fractile|quantile|値))?")
_JAPANESE_AFFIX = re.compile(r"(合計|小計|総計|集計|計|平均|最大|最小|標準偏差)値?$|^(合計|小計|総計|平均|最大|最小)")
_SIDE_NOTE = re.compile(
    r"(air |ambient )?(temp\.?|temperature?|humidity|rh|rain(fall)?|precipitation|weather|wind|aadt|traffic)"
    r"|remarks?|notes?|comments?|inspector|limit|threshold|age|year|date|days|no\.?|#|index"
    r"|(外?気|水)温|温度|湿度|雨量|降水量|天[気候]|備考|摘要|点検者|測定者|管理値|限界値|経過[日年]数|番号"
)
_MOST_DISTINCT, _ENDS = 5000, 500
"""In a column of more distinct cells, only those near its ends and those that hold one of `_PLAINLY` are searched."""
_MOST_ALIKE = 30
_PLAINLY = ("otal", "OTAL", "verage", "計", "平均")
_RATINGS = {"good", "fair", "poor", "bad", "medium", "moderate", "severe", "normal"}
"""In a column that has any of these, Average is a rating too."""

ORDER_STATISTICS = ("max", "min", "median")
"""Statistics that equal one of the values, as a line of data may by chance."""
_NEAR = 0.15
"""The relative difference within which a number is near a statistic."""


@dataclass(frozen=True)
class StatisticWord:
    """A word in a cell that names a summary statistic."""

    statistic: str
    is_unambiguous: bool
    """Whether it is hardly ever a name, as `Subtotal` is and `Max` is not."""
    in_phrase: bool = False
    """Whether it stands among other words, as in `Route 5 total` or `Total station`."""
    ends: bool = False
    """Whether it is the last of those words, as it seldom is in a name."""

    @property
    def is_plain(self) -> bool:
        """Whether it is unambiguous and stands alone."""
        return self.is_unambiguous and not self.in_phrase

    @property
    def begins(self) -> bool:
        """Whether it opens a longer text, as it may a name."""
        return self.in_phrase and not self.ends


@lru_cache(maxsize=2**14)
def statistic_word(cell: str) -> StatisticWord | None:
    """Return the word for a statistic that a cell holds, if it holds one."""
    text = fold(cell)
    if len(text) > 60:
        return None
    if cell.startswith("σ"):  # folding makes it the Σ of a total
        text = "sigma" + text[1:]
    unbracketed = _BRACKETED.sub(" ", text).strip() or " ".join(_BRACKETED.findall(text))
    for spelling in (unbracketed, _PADDING.sub("", unbracketed)):
        if known := _KNOWN.get(re.sub(r"[\s.:=*_\-・、,※%]", "", spelling)):
            is_name = len(spelling) <= 1 and spelling.isascii() and unbracketed != text  # such as S (north) and N (2)
            return None if is_name else StatisticWord(*known)
    if _PERCENTILE.fullmatch(unbracketed):
        return StatisticWord("other", is_unambiguous=unbracketed[-1] != "%")
    return _abbreviated_word(unbracketed) or _word_in_phrase(text, unbracketed)


def _abbreviated_word(text: str) -> StatisticWord | None:
    """Recognise a long word that is cut short with a full stop, such as `Standardabw.`."""
    if text.endswith(".") and len(start := re.sub(r"[\s.]", "", text)) > 5:
        for word, (statistic, is_unambiguous) in _KNOWN.items():
            if is_unambiguous and word.startswith(start):
                return StatisticWord(statistic, is_unambiguous=False)
    return None


def _word_in_phrase(text: str, unbracketed: str) -> StatisticWord | None:
    """Recognise a word for a statistic at either end of a longer text."""
    words = re.findall(r"[^\W_]+", text.replace("sub-total", "subtotal"))
    for count in 3, 2:  # as in "standard deviation of the sample"
        statistic, is_unambiguous = _KNOWN.get("".join(words[:count]), ("", False))
        if len(words) > count and is_unambiguous:
            return StatisticWord(statistic, is_unambiguous)
    affix = _JAPANESE_AFFIX.search(unbracketed)
    suffix, prefix = affix.groups() if affix else (None, None)
    for word in filter(None, [*words[-1:], *words[:1], suffix or prefix]):
        if word in _KNOWN and (len(word) > 2 or not word.isascii()) and word not in ("ave", "low"):
            statistic, is_unambiguous = _KNOWN[word]
            ends = word == words[-1] or bool(is_unambiguous and suffix)
            return StatisticWord(statistic, is_unambiguous, in_phrase=True, ends=ends)
    return None


def names_side_note(label: str) -> bool:
    """Whether it names something that is noted beside the readings, such as the temperature."""
    return bool(_SIDE_NOTE.fullmatch(_BRACKETED.sub(" ", fold(label)).strip()))


def statistic_words_in(field: Field) -> dict[int, StatisticWord]:
    """Find the words for statistics in a column, by the index of their cell."""
    texts = {index: cell for index, cell in _worth_reading(field).items() if not _is_digits(cell)}
    words = {index: word for index, cell in texts.items() if (word := statistic_word(cell))}
    if words and _RATINGS & set(map(cell_key, texts.values())):
        words = {index: word for index, word in words.items() if word.statistic == "sum"}
    # Many names that begin alike, as Max 1 to Max 99 do, are a way of naming things.
    alike = Counter(word for word in words.values() if word.begins and not word.is_unambiguous)
    return {index: word for index, word in words.items() if alike[word] <= _MOST_ALIKE}


def _worth_reading(field: Field) -> dict[int, str]:
    """Return the text cells to search for such words, by their index."""
    cells = field.cells
    indices = list(range(len(cells))) if len(cells) <= _MOST_DISTINCT else [*range(_ENDS), *range(len(cells))[-_ENDS:]]
    if len(cells) > _MOST_DISTINCT:
        joined = "".join([cell for cell in cells if isinstance(cell, str)])
        for part in (part for part in _PLAINLY if part in joined):
            indices += [index for index, cell in enumerate(cells) if isinstance(cell, str) and part in cell]
    return {index: cell for index in indices if isinstance(cell := cells[index], str)}


def _is_digits(cell: str) -> bool:
    return cell == "" or (cell[0].isdigit() and cell[-1].isdigit())


class Agreement(IntEnum):
    """How well a line agrees with a statistic of other lines: not at all, roughly, in most columns, or in all."""

    NONE = 0
    NEAR = 1
    MOSTLY = 2
    EXACT = 3


class Match(NamedTuple):
    agreement: Agreement
    chance: float = 1.0
    """The approximate probability that a line of data would agree as well by chance."""


NO_MATCH = Match(Agreement.NONE)


def numbers_without_units(cells: list[Cell]) -> np.ndarray:
    """Each cell's number, whatever its unit; NaN where it has none."""
    pairs = [number_readings(split_cell(cell)[0]) for cell in cells]
    commas = any(point is None and comma is not None for point, comma in pairs)
    return np.array([comma if commas and comma is not None else point for point, comma in pairs], dtype=float)


def last_digit(cell: Cell) -> float:
    """The size of the last digit written, which bounds the rounding."""
    decimals = re.search(r"[.,](\d+)(?:e([-+]?\d{1,2}))?\D*$", as_text(split_cell(cell)[0]).lower())
    return 10.0 ** (int(decimals[2] or 0) - len(decimals[1])) if decimals else 1.0


def match_statistic(statistic: str, line: np.ndarray, digits: np.ndarray, others: np.ndarray) -> Match:
    """Test whether a line of numbers is a statistic of other lines.

    `line` and `digits`, the size of each number's last digit, have the shape (column,). `others` has the shape (line,
    column). A column in which all the numbers are equal is no evidence.
    """
    if not len(others):
        return NO_MATCH
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        highest, lowest = np.nanmax(others, 0), np.nanmin(others, 0)
        expected = np.array(_statistic_values(statistic, others)).reshape(-1, len(line))
        trivial = (highest == lowest) & (line == highest) & (len(others) > 1)
        compared = ~np.isnan(line) & ~np.isnan(highest) & ~trivial
        gaps, spans = np.abs(expected - line), np.fmax(highest, line) - np.fmin(lowest, line)
        # The statistic is rounded, and may be of values that have been rounded since.
        rounding = np.fmax(0.51 * digits, np.fmin(0.005 * np.abs(line), 0.005 * spans))
        exact = (gaps <= (0 if statistic in ("max", "min") else rounding) + 1e-8 * np.abs(line)).any(0) & compared
        near = (gaps <= _NEAR * np.abs(expected)).any(0)
        if statistic == "sum":
            near = (line > 1.5 * highest) & (len(others) > 1)
        chance = float(np.prod(np.fmin(2 * rounding / spans, 1)[exact]))
    if not compared.any():
        return NO_MATCH
    share = exact.sum() / compared.sum()
    if share == 1:
        return Match(Agreement.EXACT, chance)
    if share >= 0.5 and chance < 0.1:
        return Match(Agreement.MOSTLY, chance)
    return Match(Agreement.NEAR) if statistic not in ("max", "min") and near[compared].all() else NO_MATCH


def _statistic_values(statistic: str, others: np.ndarray) -> list[np.ndarray]:
    """The statistic of each column, in each of its usual definitions."""
    match statistic:
        case "sum":
            return [np.nansum(others, 0)]
        case "mean":
            return [np.nanmean(others, 0)]
        case "median":
            return [np.nanmedian(others, 0)]
        case "max":
            return [np.nanmax(others, 0)]
        case "min":
            return [np.nanmin(others, 0)]
        case "sd":
            return [np.nanstd(others, 0, ddof=lost) for lost in (0, 1)]
        case "cov":
            return [
                scale * spread / np.nanmean(others, 0)
                for spread in _statistic_values("sd", others)
                for scale in (1, 100)
            ]
        case "variance":
            return [spread**2 for spread in _statistic_values("sd", others)]
        case "range":
            return [np.nanmax(others, 0) - np.nanmin(others, 0)]
        case "count":
            return [np.sum(~np.isnan(others), 0)]
    return [np.full(others.shape[1], np.nan)]
