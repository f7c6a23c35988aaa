"""Positions along a line, written as kilometres and metres, or as a station and an offset."""

import re
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.cells import cell_key, fold
from bayesrel.tables.column import Column
from bayesrel.tables.units.spelling import Unit

_PREFIX = r"(?:(?:ch|chainage|km|kp|pk|k|sta|stn|st|station|測点|[a-z]{0,2}k)[.:]? ?)?"
_OFFSET = r"(\d+(?:[.,]\d+)?)"
_KILOMETRES = re.compile(rf"(?:ch\.? ?)?(-?)(\d+) ?(?:km?|キロ) ?\+? ?{_OFFSET} ?(?:m(\d*))?")
_PLUS = re.compile(rf"{_PREFIX}(-?)(\d+) ?\+ ?{_OFFSET} ?m?")
_NUMBERED = re.compile(rf"(?:測点 ?)?(?:no|sta|stn)\.? ?(-?\d+)(?: ?([-+]) ?{_OFFSET} ?m?)?")
_POST = re.compile(r"kp ?(-?\d+(?:\.\d+)?)|(-?\d+(?:\.\d+)?) ?kp?")


def is_chainage(text: str) -> bool:
    """Whether the text is certainly a position. `No. 12` is not, since it could be a name."""
    text = fold(text)
    return bool(_KILOMETRES.fullmatch(text) or _PLUS.fullmatch(text) or ("+" in text and _NUMBERED.fullmatch(text)))


class Position(NamedTuple):
    distance: float
    in_metres: bool
    """False if the distance is in the unit of the column's header, as for stations in feet."""


def read_chainages(column: Column, spacing: float | None, header_unit: Unit | None) -> dict[int, Position]:
    """Read the cells that are written as positions, by their index. `spacing` is the distance between stations."""
    cells = {index: column.cells[index] for index in column.used()}
    texts = {index: cell_key(cell).replace("−", "-") for index, cell in cells.items() if isinstance(cell, str)}
    texts = {index: text for index, text in texts.items() if re.search(r"[+a-zキ]", text)}
    metres, stations, with_plus = {}, {}, {}
    for index, text in texts.items():
        if match := _KILOMETRES.fullmatch(text):
            offset = _number(match[3]) + float(f"0.{match[4] or 0}")
            if offset < 1000:
                metres[index] = _sign(match[1]) * (1000 * int(match[2]) + offset)
        elif match := _POST.fullmatch(text):
            metres[index] = round(1000 * float(match[1] or match[2]), 9)
        elif match := _PLUS.fullmatch(text):
            with_plus[index] = match
        elif match := _NUMBERED.fullmatch(text):
            stations[index] = (int(match[1]), _sign(match[2]) * _number(match[3] or "0"))

    # 12+340 is kilometres and metres, unless something shows that it is a station and an offset.
    in_feet = header_unit is not None and header_unit.powers == (("foot", 1),)
    offset_digits = max((len(re.split("[.,]", match[3])[0]) for match in with_plus.values()), default=0)
    are_kilometres = offset_digits == 3 and spacing is None and not stations and not in_feet
    for index, match in with_plus.items():
        if are_kilometres:
            metres[index] = _sign(match[1]) * (1000 * int(match[2]) + _number(match[3]))
        else:
            stations[index] = (int(match[1] + match[2]), _sign(match[1]) * _number(match[3]))

    positions = {index: Position(distance, True) for index, distance in metres.items()}
    for index, distance in _station_distances(column, stations, spacing).items():
        positions[index] = Position(distance, not in_feet)
    if positions:
        first = min(positions)
        shown = np.format_float_positional(positions[first].distance, 6, trim="-")
        unit = "m" if positions[first].in_metres else header_unit
        column.note(f"'{column.cells[first]}' was read as {shown} {unit}.")
    return positions


def _station_distances(
    column: Column, stations: dict[int, tuple[int, float]], spacing: float | None
) -> dict[int, float]:
    """Turn each station's number and offset into a distance."""
    if not stations:
        return {}
    if spacing is None:
        raise InputError(
            f"{column.cite(next(iter(stations)))} is a numbered station, and the table does not say how far apart "
            "the stations are. State it in the unit of the offsets, as in station_spacing = 20."
        )
    column.refuse(
        [index for index, (_, offset) in stations.items() if abs(offset) > spacing],
        f"has an offset beyond the next station, {spacing:g} further on. Correct it, or station_spacing.",
    )
    return {index: number * spacing + offset for index, (number, offset) in stations.items()}


def _sign(text: str | None) -> float:
    return -1.0 if text == "-" else 1.0


def _number(text: str) -> float:
    return float(text.replace(",", "."))
