"""From the name of a file, or a pattern for several, to its bytes and its text."""

# Path.exists raises for a name that is too long or a folder that is closed, and os.path.exists does not.
# ruff: noqa: PTH110

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from fnmatch import fnmatchcase
from os.path import exists
from pathlib import Path

import chardet

from bayesrel.errors import InputError, suggestion
from bayesrel.tables.cells import fold

MOST_BYTES, MOST_BYTES_IN_ALL = 200_000_000, 2_000_000_000
MOST_PIECES = 1000

_INPUTS: ContextVar[set[Path]] = ContextVar("inputs")

_CURE = 'Save it as UTF-8 ("CSV UTF-8" in Excel).'


@contextmanager
def inputs_noted() -> Iterator[set[Path]]:
    """Gather the paths that `locate` gives in the block, so that a run knows which files it must not replace."""
    inputs = set[Path]()
    token = _INPUTS.set(inputs)
    try:
        yield inputs
    finally:
        _INPUTS.reset(token)


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matches_pattern(name: str, pattern: str) -> bool:
    """Match a name to a pattern with `*` and `?`. Brackets stand for themselves, as they do in names."""
    return fnmatchcase(fold(name), fold(pattern).replace("[", "[[]"))


def in_folder(folder: Path, names: str | Sequence[str]) -> list[Path]:
    """The paths that a study's `file` gives."""
    return [folder / name for name in ([names] if isinstance(names, str) else names)]


def name_files(names: str | Sequence[str] | None) -> str:
    """Word a study's `file` for a message."""
    return names if isinstance(names, str) else ", ".join(names or ())


def expand(paths: Sequence[Path]) -> list[Path]:
    """List each file once. The files that a pattern matches come in the natural order of their names."""
    files = []
    for path in map(locate, paths):
        if not is_pattern(str(path)) or exists(path):
            files.append(path)
        elif matches := _matching(path):
            files += matches
        else:
            raise InputError(f"No file matches {path}. {_neighbours(path)}")
    files = list(dict.fromkeys(files))
    if len(files) > MOST_PIECES:
        raise InputError(f"{paths[0]} comes to {len(files):,} files, and the limit is {MOST_PIECES:,}. Join some.")
    if len(files) > 1 and sum(file.stat().st_size for file in files if exists(file)) > MOST_BYTES_IN_ALL:
        raise InputError(f"{paths[0]} comes to over the limit of {MOST_BYTES_IN_ALL // 10**6:,} MB. Use fewer files.")
    return files


def _entries(folder: Path) -> list[Path]:
    """List a folder, without its hidden files and the lock files of open workbooks."""
    try:
        return [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    except (OSError, ValueError):
        return []


def _matching(pattern: Path) -> list[Path]:
    """List the files that a pattern matches, with survey_9 before survey_10."""
    paths = [Path()]
    for part in pattern.parts:
        if is_pattern(part):
            paths = [entry for folder in paths for entry in _entries(folder) if matches_pattern(entry.name, part)]
        else:
            paths = [folder / part for folder in paths]
    return sorted(filter(Path.is_file, paths), key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(12), str(path)))


def _neighbours(path: Path) -> str:
    """Suggest what a path that does not exist may have been meant to be."""
    if drive := next((part for part in path.parts[:-1] if re.fullmatch("[A-Za-z]:", part)), None):
        return f'{drive} is a drive of Windows. Give the path from the study\'s folder, as in "data/{path.name}".'
    others = sorted(other.name for other in _entries(path.parent) if "." in other.name)
    return suggestion(path.name, others) if others else "Check the path."


def locate(path: Path) -> Path:
    """Find an input on the disk, and record it as an input. Every input file must pass through here."""
    path = _on_disk(path)
    _INPUTS.get(set()).add(path)
    return path


def _on_disk(path: Path) -> Path:
    """Find the file that a path means, even if the path was written on another system.

    Windows separates folders with backslashes, and ignores letter case. A Mac stores デ and é as two characters each,
    and other systems as one.
    """
    if exists(path) or path.parent == path:
        return path
    path = Path(str(path).replace("\\", "/"))
    folder = _on_disk(path.parent)
    same = [entry for entry in _entries(folder) if _spelling(entry) == _spelling(path)]
    return same[0] if len(same) == 1 else folder / path.name


def _spelling(path: Path) -> str:
    return unicodedata.normalize("NFC", path.name).lower()


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """Read a whole file of at most `most` bytes."""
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


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file, and its encoding: the stated one, or else the one that chardet detects."""
    encoding = encoding or chardet.detect(data, max_bytes=len(data) + 1)["encoding"]
    if encoding is None:
        raise InputError(f"{name} is damaged or is not text. {_CURE}")
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, line {line}: the text is not valid {encoding}, so it is damaged or in another encoding. {_CURE}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{name}: the encoding '{encoding}' is not known. Give one such as utf-8, cp932 or windows-1252."
        ) from None
