"""A study's TOML file as plain data."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli

from bayesrel.errors import InputError
from bayesrel.study.syntax import TEXT_OR_COMMENT, explain
from bayesrel.tables import decode, read_bytes

_MOST_BYTES = 2_000_000
_FILE_ENDING = re.compile(
    r"\.(csv|tsv|txt|dat|prn|xls[xmb]?|ods|ags|inp|gpkg|(geo)?json|shp|zip|tiff?|at2|nc|toml|(ns|ew)\d?|\*)(:|$)",
    re.I,
)
_KEY = re.compile(r"(\w+)[ \t]*=[ \t]*$")
_DEEP_KEY = re.compile(r"""^[ \t]*(?:[\w"'-]+[ \t]*\.[ \t]*){100}""", re.M)
"""The time that tomli takes grows as the square of a dotted key's parts."""
_SURELY_MEANT = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
"""The escapes that belong in a path."""


def read(path: Path, changes: Mapping[str, Any]) -> tuple[dict[str, Any], str]:
    """The study with some keys changed, and the file's digest."""
    try:
        path.stat()
    except (OSError, ValueError):
        raise InputError(f"There is no study {path}. `bayesrel init degradation` makes one.") from None
    content = read_bytes(path, _MOST_BYTES)
    try:
        text = decode(content, path.name)[0]
    except InputError as error:  # its cure is that for a table
        raise InputError(f"{str(error).partition(' Save it')[0]} Save the study as UTF-8.") from None
    raw = parse(text, path.name)
    for key, value in changes.items():
        _assign(raw, key, value)
    return raw, hashlib.sha256(content).hexdigest()


def parse(text: str, name: str) -> dict[str, Any]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = TEXT_OR_COMMENT.sub(_keep_backslashes, text)
    too_deep = InputError(f"{name} is nested too deeply to be a study. Check its brackets and dotted keys.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        raise InputError(explain(error, name)) from None
    except ValueError as error:  # a whole number with more digits than Python converts
        raise InputError(f"{name} is not valid TOML: {error}.") from None
    except RecursionError:
        raise too_deep from None


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""TOML would read the `\t` of "data\tunnels.csv" as a tab. In single quotes, a path stays as it was typed."""
    quoted, inside = match[0], match[0][1:-1]
    if not quoted.startswith('"') or quoted.startswith('"""') or "\\" not in _SURELY_MEANT.sub("", inside):
        return quoted
    before = _KEY.search(match.string[max(match.start() - 80, 0) : match.start()])
    key = before[1] if before else ""
    if (
        '"' in inside
        or key in ("title", "label", "name")
        or not (key in ("file", "fit") or _FILE_ENDING.search(inside.rpartition("\\")[2]))
    ):
        return quoted
    return f"'{inside}'" if "'" not in inside else quoted.replace("\\", "\\\\")


def _assign(raw: dict[str, Any], key: str, value: Any) -> None:
    """A number in the key picks an entry of a list, counting from 1."""
    *sections, last = key.split(".")
    place: Any = raw
    try:
        for part in sections:
            place = place[int(part) - 1] if isinstance(place, list) else place.setdefault(part, {})
        place[int(last) - 1 if isinstance(place, list) else last] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(f"--set {key}: the study has no section '{'.'.join(sections)}'. Check the key.") from None
