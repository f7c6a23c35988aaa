"""Accelerograms, from a PEER AT2 file, a K-NET or KiK-net ASCII file, or a table.

A record is always scaled to the peak of each earthquake, so its unit does not matter.
"""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.tables.sources import Sources, amounts, refuse

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?"
_VERTICAL = r"(?:UP|DOWN|DWN|DN|U-?D\d?|V|VER|VERT|VERTICAL|VRT|Z|[A-Z]{2}Z)"
_KIK_NET = {"1": "N-S", "2": "E-W", "3": "U-D", "4": "N-S", "5": "E-W", "6": "U-D"}
"""The direction of each of KiK-net's sensors. The first three are down the borehole."""


class Motion(NamedTuple):
    time_step: float
    """In seconds."""
    accelerations: np.ndarray
    """They are scaled to a peak of 1."""
    note: str = ""
    wave_field: Literal["outcrop", "within"] = "outcrop"
    """A record from down a borehole is a "within" motion: the sum of the upgoing and the downgoing waves."""


def read_motion(name: str, sources: Sources) -> Motion:
    is_table = name in sources.frames or Path(name).suffix.lower() in (".xlsx", ".xls", ".ods")
    lines = [] if is_table else sources.text(name).split("\n")
    file = sources.path(name).name
    header, in_borehole = "\n".join(lines[:17]), False
    if frequency := re.search(rf"Sampling Freq\(Hz\)\s*({_NUMBER})", header):
        description, in_borehole = _describe_knet(header, file)
        values = _numbers_after_header(lines, 17, file)
        values -= values.sum() / max(len(values), 1)  # K-NET gives the digitiser's counts, which have an offset.
        step = 1 / (float(frequency[1]) or np.inf)
    elif len(lines) > 3 and "NPTS" in lines[3].upper() and len(stated := re.findall(_NUMBER, lines[3])) >= 2:
        description = _describe_peer(lines, file)
        step, values = float(stated[1]), _numbers_after_header(lines, 4, file)
        if len(values) != float(stated[0]):
            raise InputError(
                f"{file}, line 4: {stated[0]} points are promised, but {len(values)} follow. Get the whole file."
            )
    else:
        table = sources.table(name, ["time", "acceleration"]).expecting({"time": "s"})
        description = "a table, taken to be of horizontal acceleration"
        times, values = amounts(table, "time"), amounts(table, "acceleration")
        step = float(np.ptp(times)) / max(len(times) - 1, 1)
        uneven = np.abs(np.diff(times, prepend=times[0] - step) - step) > 0.05 * step
        refuse(table, "time", uneven, "the times must rise evenly. Resample the record.")
    if len(values) < 100 or not values.any() or not 0 < step <= 0.05:
        raise InputError(
            f"{file}: a motion needs 100 or more points, not all zero, at most 0.05 s apart. Give its times in seconds."
        )
    use = "a borehole's motion, within the base of each column" if in_borehole else "an outcrop's motion"
    note = f"{file}: {description}, {len(values):,} points {step:g} s apart. It is scaled, as {use}."
    return Motion(step, values / np.abs(values).max(), note, "within" if in_borehole else "outcrop")


def _describe_peer(lines: list[str], name: str) -> str:
    """Describe a PEER record, which must be of horizontal acceleration. Line 2 ends with its component."""
    by_suffix = {".VT2": "VELOCITY", ".DT2": "DISPLACEMENT"}.get(Path(name).suffix.upper(), "ACCELERATION")
    stated = re.search("ACCELERATION|VELOCITY|DISPLACEMENT", lines[2].upper())
    if (quantity := stated[0] if stated else by_suffix) != "ACCELERATION":
        raise InputError(f"{name}, line 3: this is a record of {quantity.lower()}. Give the acceleration, an AT2 file.")
    component = re.sub(r"\(.*", "", lines[1].upper().rpartition(",")[2]).strip()
    says_vertical = re.search(r"\bVERTICAL\b", f"{lines[1]} {lines[2]}".upper())
    if says_vertical or re.search(rf"(?:^|[\s_-]){_VERTICAL}$", component):
        raise InputError(f"{name}, line 2: this is the vertical component. Give a horizontal one.")
    return f"a PEER record of acceleration ({' '.join(lines[1].split())})"


def _describe_knet(header: str, name: str) -> tuple[str, bool]:
    """Describe a K-NET record, which must be of horizontal acceleration, and say whether it is from a borehole."""
    if other := re.search(r"Max\.? *(Vel|Dis)", header):
        quantity = "velocity" if other[1] == "Vel" else "displacement"
        raise InputError(f"{name}, line 15: this is a record of {quantity}. Give the acceleration.")
    stated = re.search(r"^Dir\.[ \t]*(\S+)", header, re.MULTILINE)
    sensor = (stated[1] if stated else Path(name).suffix.lstrip(".")).upper()
    direction = _KIK_NET.get(sensor, sensor)
    if re.fullmatch(_VERTICAL, direction):
        raise InputError(f"{name}, line 13: this is the vertical component. Give the N-S or the E-W record.")
    in_borehole = sensor in ("1", "2") or Path(name).suffix.upper() in (".NS1", ".EW1")
    return f"a K-NET or KiK-net record of acceleration ({direction})", in_borehole


def _numbers_after_header(lines: list[str], skip: int, name: str) -> np.ndarray:
    for number, line in enumerate(lines[skip:], skip + 1):
        if re.sub(_NUMBER, "", line).strip():
            raise InputError(f"{name}, line {number}: only numbers may follow the header. Remove the rest.")
    return np.array(re.findall(_NUMBER, "\n".join(lines[skip:])), float)
