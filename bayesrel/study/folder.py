"""Changing several files of a folder at once, so that a killed run leaves the old ones or the new.

A rename is atomic for one file only. So each file is first replaced by a symbolic link to its own content, and all the
links pass through one more, `current`:

    report.html -> .bayesrel-swap/current/report.html
    .bayesrel-swap/current -> old

One rename turns `current` from `old` to `new`, which commits the change. The links are then replaced by the files that
they lead to. Where there are no links, as on Windows, the old files are moved to `old`, and the commit renames `new` to
`current`. The folder then lacks files for a moment, but never mixes old ones with new.

Whoever holds the folder next rolls an interrupted change back or, if it was committed, forward.
"""

import errno
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayesrel.errors import InputError

_SWAP = Path(".bayesrel-swap")
_OLD, _NEW, _CURRENT, _LINK = (_SWAP / name for name in ("old", "new", "current", "link"))
_TRIAL_BYTES = 200_000
"""About the least that a run writes."""


def refuse_unusable(folder: Path) -> None:
    """Fail before the long work, not after it. The trial leaves nothing behind."""
    target = Path(os.path.realpath(folder))
    for place in folder.absolute(), *folder.absolute().parents:
        if os.path.lexists(place) and not os.path.isdir(place):  # noqa: PTH112  (Path's own raises on a long name)
            fault = "is a link that leads to no folder" if place.is_symlink() else "is not a writable folder"
            raise InputError(f"Results cannot be written to {folder}: {place} {fault}. Choose another with -o.")
    nearest = next(place for place in (target, *target.parents) if os.path.lexists(place))
    with _explained(folder):
        for name in target.relative_to(nearest).parts:
            with suppress(FileNotFoundError):
                (nearest / name).lstat()  # fails in another way on a name that the file system cannot take
        with tempfile.TemporaryFile(dir=nearest) as file:
            file.write(os.urandom(_TRIAL_BYTES))
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "Make room there, or choose another folder with -o." if is_full else "Choose another folder with -o."
        raise InputError(f"Results cannot be written to {folder}: {error.strerror}. {cure}") from None


@contextmanager
def held(folder: Path) -> Iterator[Path]:
    """Wait for any other run that holds the folder, and yield an empty folder in which to prepare files for `swap`."""
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _finish_swap(folder)
            try:
                (folder / _NEW).mkdir(parents=True)
                yield folder / _NEW
            finally:
                _finish_swap(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when a process ends, even if it is killed."""
    if sys.platform == "win32":
        while True:
            try:
                descriptor = os.open(folder / ".bayesrel-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
                break
            except FileExistsError:
                time.sleep(0.1)
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        with suppress(OSError):  # some network drives have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
    try:
        yield
    finally:
        os.close(descriptor)


def swap(folder: Path, old_names: Iterable[str]) -> None:
    """Commit the exchange of these files for the prepared ones. Leaving `held` completes it, or undoes a failure."""
    names = sorted({*old_names, *(path.name for path in (folder / _NEW).iterdir())}, key=_is_overview, reverse=True)
    (folder / _OLD).mkdir()
    has_links = _try_link(folder, _CURRENT, Path(_OLD.name))
    for name in names:
        _withdraw(folder, name, has_links=has_links)
    if has_links:
        _link(folder, _CURRENT, Path(_NEW.name))
    else:
        (folder / _NEW).replace(folder / _CURRENT)


def _is_overview(name: str) -> bool:
    """The report and the summary leave first and arrive last, so that they never describe an incomplete folder."""
    return name.endswith((".html", ".json"))


def _withdraw(folder: Path, name: str, *, has_links: bool) -> None:
    """Keep the file in `old`, and leave a link in its place if there are links."""
    path, kept = folder / name, folder / _OLD / name
    if path.exists() and not has_links:
        path.replace(kept)
    elif path.exists():
        try:
            kept.hardlink_to(path)
        except OSError:  # as for another user's file
            shutil.copy2(path, kept)
    if has_links:
        _link(folder, Path(name), _CURRENT / name)


def _try_link(folder: Path, link: Path, target: Path) -> bool:
    if sys.platform != "win32":  # which cannot rename a link to a folder over another
        with suppress(OSError):
            _link(folder, link, target)
            return True
    return False


def _link(folder: Path, link: Path, target: Path) -> None:
    """Make or replace a symbolic link atomically."""
    (folder / _LINK).symlink_to(target)
    (folder / _LINK).replace(folder / link)


def _finish_swap(folder: Path) -> None:
    """Move in the new files if the change was committed, and else the old. A file saved in the meantime stays."""
    source = folder / (_CURRENT if (folder / _CURRENT).exists() else _OLD)
    links = {path.name for path in folder.iterdir() if path.is_symlink() and path.readlink() == _CURRENT / path.name}
    names = {path.name for path in source.iterdir()} if source.exists() else set()
    for name in sorted(names, key=_is_overview):
        if name in links or not os.path.lexists(folder / name):
            (source / name).replace(folder / name)
    for name in links - names:
        (folder / name).unlink()
    for scratch in _OLD, _SWAP:  # in this order, or the old files could come back once `current` is gone
        if (folder / scratch).exists():
            shutil.rmtree(folder / scratch)
