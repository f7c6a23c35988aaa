"""From the name of a file, or a pattern for several, to bytes."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from bayesrel.errors import InputError, suggestion
from bayesrel.tables.cells import fold
from bayesrel.tables.limits import MOST_BYTES, MOST_BYTES_IN_ALL, MOST_PIECES

_INPUTS: ContextVar[set[Path]] = ContextVar("inputs")


@contextmanager
def inputs_noted() -> Iterator[set[Path]]:
    """The paths that `locate` gives in the block. Every input passes through it, so a run knows what to leave alone."""
    inputs = set[Path]()
    token = _INPUTS.set(inputs)
    try:
        yield inputs
    finally:
        _INPUTS.reset(token)


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def fits(name: str, pattern: str) -> bool:
    """`*` stands for any text and `?` for one character. Brackets stand for themselves, as they do in names."""
    expression = re.escape(re.sub(r"\*+", "*", fold(pattern))).replace(r"\*", ".*").replace(r"\?", ".")
    return bool(re.fullmatch(expression, fold(name)))


def in_folder(folder: Path, names: str | Sequence[str]) -> list[Path]:
    """The paths that a study's `file` gives."""
    return [folder / name for name in ([names] if isinstance(names, str) else names)]


def name_files(names: str | Sequence[str] | None) -> str:
    return names if isinstance(names, str) else ", ".join(names or ())


def expand(paths: Sequence[Path]) -> list[Path]:
    """Each file once, with those that a pattern matches in the order of their names."""
    files = []
    for path in map(locate, paths):
        if not is_pattern(str(path)) or _exists(path):
            files.append(path)
        elif matches := _matching(path):
            files += matches
        else:
            raise InputError(f"No file matches {path}. {_neighbours(path)}")
    files = list(dict.fromkeys(files))
    if len(files) > MOST_PIECES:
        raise InputError(f"{paths[0]} comes to {len(files):,} files, and the limit is {MOST_PIECES:,}. Join some.")
    if len(files) > 1 and sum(file.stat().st_size for file in files if _exists(file)) > MOST_BYTES_IN_ALL:
        raise InputError(f"{paths[0]} comes to over the limit of {MOST_BYTES_IN_ALL // 10**6:,} MB. Use fewer files.")
    return files


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _entries(folder: Path) -> list[Path]:
    """Without hidden files, and the lock files of a workbook that is open."""
    try:
        return [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    except (OSError, ValueError):
        return []


def _matching(pattern: Path) -> list[Path]:
    paths = [Path()]
    for part in pattern.parts:
        if is_pattern(part):
            paths = [entry for folder in paths for entry in _entries(folder) if fits(entry.name, part)]
        else:
            paths = [folder / part for folder in paths]
    return sorted(filter(Path.is_file, paths), key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(12), str(path)))


def _neighbours(path: Path) -> str:
    if drive := next((part for part in path.parts[:-1] if re.fullmatch("[A-Za-z]:", part)), None):
        return f'{drive} is a drive of Windows. Give the path from the study\'s folder, as in "data/{path.name}".'
    others = sorted(other.name for other in _entries(path.parent) if "." in other.name)
    return suggestion(path.name, others) if others else "Check the path."


def locate(path: Path) -> Path:
    """Where an input is."""
    path = _on_disk(path)
    _INPUTS.get(set()).add(path)
    return path


def _on_disk(path: Path) -> Path:
    """The path as it is on the disk, if it was written on another system.

    Windows parts folders with backslashes, and ignores letter case. A Mac stores デ and é as two characters each, and
    other systems as one.
    """
    if _exists(path) or path.parent == path:
        return path
    path = Path(str(path).replace("\\", "/"))
    folder = _on_disk(path.parent)
    same = [entry for entry in _entries(folder) if _spelling(entry) == _spelling(path)]
    return same[0] if len(same) == 1 else folder / path.name


def _spelling(path: Path) -> str:
    return unicodedata.normalize("NFC", path.name).lower()


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    path = locate(path)
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= most and len(content := file.read(most + 1)) <= most:
                return content
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist. {_neighbours(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the path of a file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be opened ({error}). Check the path and the file's permissions.") from None
    raise InputError(
        f"{path} is over the limit of {most // 1_000_000:,} MB. Check that it is the right file, or cut it down."
    )
