"""The words for totals, means and their like."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from bayesrel.tables.cells import fold, key
from bayesrel.tables.field import Field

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
    fold(word): (statistic, sure)
    for statistic, lists in _WORDS.items()
    for sure, words in zip((True, False), lists, strict=True)
    for word in words.split()
}
_BRACKETED = re.compile(r"[(\[【〔<]([^)\]】〕>]*)[)\]】〕>]")
_PADDING = re.compile(r"\b(?:values?|wert|valeur|valor|of all|overall|sample(?= s| m))\b|(?<=[^\W\d])[値值]$")
_PERCENTILE = re.compile(r"\d\d?(?:\.\d)? ?(?:%|th)(?: ?(?:percentile|fractile|quantile|値))?")
_JAPANESE_TAIL = re.compile(r"(合計|小計|総計|集計|計|平均|最大|最小|標準偏差)値?$|^(合計|小計|総計|平均|最大|最小)")
_CIRCUMSTANCE = re.compile(
    r"(air |ambient )?(temp\.?|temperature?|humidity|rh|rain(fall)?|precipitation|weather|wind|aadt|traffic)"
    r"|remarks?|notes?|comments?|inspector|limit|threshold|age|year|date|days|no\.?|#|index"
    r"|(外?気|水)温|温度|湿度|雨量|降水量|天[気候]|備考|摘要|点検者|測定者|管理値|限界値|経過[日年]数|番号"
)
_MOST_DISTINCT, _ENDS = 5000, 500
"""In a column of more distinct cells, only those near its ends and those that plainly say so are looked at."""
_MOST_ALIKE = 30
_PLAINLY = ("otal", "OTAL", "verage", "計", "平均")
_RATINGS = {"good", "fair", "poor", "bad", "medium", "moderate", "severe", "normal"}
"""In a column that has any of these, Average is a rating too."""


@dataclass(frozen=True)
class Word:
    statistic: str
    sure: bool
    """Whether it is hardly ever a name, as `Subtotal` is and `Max` is not."""
    among_others: bool = False
    """As in `Route 5 total`, or in `Total station`."""
    ends: bool = False
    """Whether it is the last of those words, as it seldom is in a name."""

    @property
    def is_plain(self) -> bool:
        return self.sure and not self.among_others

    @property
    def begins(self) -> bool:
        """Whether it opens a longer text, as it may a name."""
        return self.among_others and not self.ends


@lru_cache(maxsize=2**14)
def summary_word(cell: str) -> Word | None:
    text = fold(cell)
    if len(text) > 60:
        return None
    if cell.startswith("σ"):  # folding makes it the Σ of a total
        text = "sigma" + text[1:]
    outside = _BRACKETED.sub(" ", text).strip() or " ".join(_BRACKETED.findall(text))
    for spelling in (outside, _PADDING.sub("", outside)):
        if known := _KNOWN.get(re.sub(r"[\s.:=*_\-・、,※%]", "", spelling)):
            # S (north) and N (2) are names.
            return Word(*known) if len(spelling) > 1 or outside == text or not spelling.isascii() else None
    if _PERCENTILE.fullmatch(outside):
        return Word("other", sure=outside[-1] != "%")
    if outside.endswith(".") and len(short := re.sub(r"[\s.]", "", outside)) > 5:
        for word, (statistic, sure) in _KNOWN.items():
            if sure and word.startswith(short):
                return Word(statistic, sure=False)
    words = re.findall(r"[^\W_]+", text.replace("sub-total", "subtotal"))
    for count in 3, 2:
        if len(words) > count and (known := _KNOWN.get("".join(words[:count]))) and known[1]:
            return Word(*known)  # as in "standard deviation of the sample"
    tail = _JAPANESE_TAIL.search(outside)
    for word in [*words[-1:], *words[:1], *([tail[1] or tail[2]] if tail else [])]:
        if (known := _KNOWN.get(word)) and (len(word) > 2 or not word.isascii()) and word not in ("ave", "low"):
            return Word(*known, among_others=True, ends=word == words[-1] or bool(known[1] and tail and tail[1]))
    return None


def is_circumstance(label: str) -> bool:
    """Whether it names something that is noted beside the readings, such as the temperature."""
    return bool(_CIRCUMSTANCE.fullmatch(_BRACKETED.sub(" ", fold(label)).strip()))


def words_in(field: Field) -> dict[int, Word]:
    """By their index, the distinct cells of a column that hold such a word."""
    texts = {index: cell for index, cell in _worth_reading(field).items() if not _is_digits(cell)}
    words = {index: word for index, cell in texts.items() if (word := summary_word(cell))}
    if words and _RATINGS & set(map(key, texts.values())):
        words = {index: word for index, word in words.items() if word.statistic == "sum"}
    # Many names that begin alike, as Max 1 to Max 99 do, are a way of naming things.
    alike = Counter(word for word in words.values() if word.begins and not word.sure)
    return {index: word for index, word in words.items() if alike[word] <= _MOST_ALIKE}


def _worth_reading(field: Field) -> dict[int, str]:
    cells = field.cells
    indices = list(range(len(cells))) if len(cells) <= _MOST_DISTINCT else [*range(_ENDS), *range(len(cells))[-_ENDS:]]
    if len(cells) > _MOST_DISTINCT:
        joined = "".join([cell for cell in cells if isinstance(cell, str)])
        for part in (part for part in _PLAINLY if part in joined):
            indices += [index for index, cell in enumerate(cells) if isinstance(cell, str) and part in cell]
    return {index: cell for index in indices if isinstance(cell := cells[index], str)}


def _is_digits(cell: str) -> bool:
    return cell == "" or (cell[0].isdigit() and cell[-1].isdigit())
