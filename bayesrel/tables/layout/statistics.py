"""Whether a line of numbers is the total, the mean or another statistic of other lines."""

import re
import warnings
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bayesrel.tables.cells import Cell, as_text
from bayesrel.tables.numbers import readings
from bayesrel.tables.units.written import split_cell

_NEAR = 0.15


class Fit(IntEnum):
    """How well a line of numbers agrees with a statistic of other lines."""

    NONE = 0
    NEAR = 1
    MOSTLY = 2
    EXACT = 3


class Match(NamedTuple):
    fit: Fit
    chance: float = 1.0
    """Roughly, that a line of data would agree as well."""


NO_MATCH = Match(Fit.NONE)


def loose_numbers(cells: list[Cell]) -> np.ndarray:
    """Each cell's number, whatever its unit; NaN where it has none."""
    pairs = [readings(split_cell(cell)[0]) for cell in cells]
    commas = any(point is None and comma is not None for point, comma in pairs)
    return np.array([comma if commas and comma is not None else point for point, comma in pairs], dtype=float)


def last_digit(cell: Cell) -> float:
    """The size of the last digit written, which bounds the rounding."""
    decimals = re.search(r"[.,](\d+)(?:e([-+]?\d{1,2}))?\D*$", as_text(split_cell(cell)[0]).lower())
    return 10.0 ** (int(decimals[2] or 0) - len(decimals[1])) if decimals else 1.0


def agreement(statistic: str, own: np.ndarray, digits: np.ndarray, others: np.ndarray) -> Match:
    """`own` has a value for each column of `others`. A column in which all are alike says nothing of a mean."""
    if not len(others):
        return NO_MATCH
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        highest, lowest = np.nanmax(others, 0), np.nanmin(others, 0)
        expected = np.array(_values(statistic, others)).reshape(-1, len(own))
        trivial = (highest == lowest) & (own == highest) & (len(others) > 1)
        compared = ~np.isnan(own) & ~np.isnan(highest) & ~trivial
        gaps, spans = np.abs(expected - own), np.fmax(highest, own) - np.fmin(lowest, own)
        # The statistic is rounded, and may be of values that have been rounded since.
        rounding = np.fmax(0.51 * digits, np.fmin(0.005 * np.abs(own), 0.005 * spans))
        exact = (gaps <= (0 if statistic in ("max", "min") else rounding) + 1e-8 * np.abs(own)).any(0) & compared
        near = (gaps <= _NEAR * np.abs(expected)).any(0)
        if statistic == "sum":
            near = (own > 1.5 * highest) & (len(others) > 1)
        chance = float(np.prod(np.fmin(2 * rounding / spans, 1)[exact]))
    if not compared.any():
        return NO_MATCH
    share = exact.sum() / compared.sum()
    if share == 1:
        return Match(Fit.EXACT, chance)
    if share >= 0.5 and chance < 0.1:
        return Match(Fit.MOSTLY, chance)
    return Match(Fit.NEAR) if statistic not in ("max", "min") and near[compared].all() else NO_MATCH


def _values(statistic: str, others: np.ndarray) -> list[np.ndarray]:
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
            return [scale * spread / np.nanmean(others, 0) for spread in _values("sd", others) for scale in (1, 100)]
        case "variance":
            return [spread**2 for spread in _values("sd", others)]
        case "range":
            return [np.nanmax(others, 0) - np.nanmin(others, 0)]
        case "count":
            return [np.sum(~np.isnan(others), 0)]
    return [np.full(others.shape[1], np.nan)]
