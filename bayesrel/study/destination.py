"""A run's output folder: which one it is, and which of its files the run may replace."""

import hashlib
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from bayesrel.errors import InputError
from bayesrel.report.page import Document
from bayesrel.runtime import progress
from bayesrel.study import output
from bayesrel.study.folder import held, refuse_unusable, swap
from bayesrel.study.manifest import MANIFEST, Manifest, file_digest, is_for, path_from
from bayesrel.study.output import FIT, REPORT, SUMMARY, WORKBOOK

_REPORTS = Path("reports")
_HIDDEN_FIT = ".bayesrel-fit-{}.nc"
"""The name, given its key, of the fit of a run that has not finished, or that of another study in a chain."""
_ELSEWHERE = "choose another folder with -o."


class Destination:
    """A file is replaced or removed only if a run wrote it, it is unchanged since, and it is not one of `inputs`.

    That is checked at the start, before the fit, and at the end, when the names of all the tables are known. `inputs`
    grows as the run reads its files.
    """

    def __init__(self, study: Path, out: Path | None, inputs: set[Path]) -> None:
        self._study, self._is_default, self._inputs = study, out is None, inputs
        self._fits: dict[str, bytes] = {}
        self._fit_key: str | None = None
        self.folder = out or _default_folder(study)
        refuse_unusable(self.folder)
        self._refuse_conflicts([REPORT, SUMMARY, WORKBOOK])

    def claim_fit(self, key: str) -> None:
        self._refuse_conflicts([FIT])
        self._fit_key = key

    def find_fit(self, key: str) -> bytes | None:
        with suppress(OSError):
            self._fits[key] = (self.folder / _HIDDEN_FIT.format(key)).read_bytes()
        if key not in self._fits and (manifest := Manifest.read(self.folder)).fit_key == key:
            with suppress(OSError):
                content = (self.folder / FIT).read_bytes()
                if hashlib.sha256(content).hexdigest() == manifest.files.get(FIT):
                    self._fits[key] = content
        return self._fits.get(key)

    def keep_fit(self, key: str, content: bytes) -> None:
        """Store a fit under a hidden name, since `posterior.nc` belongs with the earlier results for now."""
        self._fits[key] = content
        with held(self.folder) as prepared:
            (prepared / FIT).write_bytes(content)
            (prepared / FIT).replace(self.folder / _HIDDEN_FIT.format(key))

    def write(self, document: Document) -> dict[str, Any]:
        """Exchange the earlier results for these, and return the summary."""
        while True:
            with progress.task("Writing the report"), held(self.folder) as prepared:
                if not self._is_default or _is_free(self.folder, self._study):
                    return self._write(document, prepared)
            self.folder = _default_folder(self._study)  # another study took the folder while this one ran

    def _write(self, document: Document, prepared: Path) -> dict[str, Any]:
        folder, earlier = self.folder, Manifest.read(self.folder)
        fit = self._fits[self._fit_key] if self._fit_key else None
        names = output.file_names(document, with_fit=fit is not None)
        replaced = _replaced(folder, earlier, names)
        unverified = [name for name in replaced if name in earlier.files and earlier.files[name] is None]
        backup, warnings = _unused(folder / "earlier-results"), list(document.warnings)
        if unverified:
            warnings.append(
                f"The folder's earlier results had no checksums to show that nobody had edited them. They are kept in "
                f"{backup}, which you may delete."
            )
        if fit is None and self._holds_unused_fit(document, earlier):
            warnings.append(f"{FIT} in this folder is kept, but these results do not use it.")
        summary = output.write(replace(document, warnings=warnings), prepared, fit)
        self._manifest(earlier, prepared, names).write(prepared)

        if conflicts := self._conflicts(names):
            raise self._set_aside(prepared, conflicts)
        for name in unverified:
            backup.mkdir(exist_ok=True)
            shutil.copy2(folder / name, backup / name)
        try:
            swap(folder, replaced)
        except PermissionError as error:
            problem = f"{error.filename} cannot be replaced: {error.strerror}. Close it if it is open, or {_ELSEWHERE}"
            raise self._set_aside(prepared, [problem]) from None
        linked = {folder / _HIDDEN_FIT.format(key) for key in self._fits if key != self._fit_key}
        for hidden_fit in set(folder.glob(_HIDDEN_FIT.format("*"))) - linked:
            hidden_fit.unlink()
        return summary

    def _holds_unused_fit(self, document: Document, earlier: Manifest) -> bool:
        path = self.folder / FIT
        return (
            path.is_file() and earlier.fit_key not in self._fits and file_digest(path) not in document.hashes.values()
        )

    def _manifest(self, earlier: Manifest, prepared: Path, names: list[str]) -> Manifest:
        files: dict[str, str | None] = {name: file_digest(prepared / name) for name in names}
        fit_key = self._fit_key
        if FIT not in files and FIT in earlier.files:
            files[FIT], fit_key = earlier.files[FIT], earlier.fit_key
        return Manifest(study=path_from(self.folder, self._study), files=files, fit_key=fit_key)

    def _set_aside(self, prepared: Path, problems: list[str]) -> InputError:
        """Save the work of a run that cannot put its files in their place."""
        aside = _unused(self.folder / "new-results")
        (prepared / MANIFEST).unlink()
        prepared.rename(aside)
        return InputError(*problems, f"Nothing was replaced. This run's results are complete, and are in {aside}.")

    def _refuse_conflicts(self, names: list[str]) -> None:
        if self.folder.exists():
            with held(self.folder):
                if conflicts := self._conflicts(names):
                    raise InputError(*conflicts)

    def _conflicts(self, names: list[str]) -> list[str]:
        """A message for each file that is in the way of results with these names."""
        earlier = Manifest.read(self.folder)
        paths = [self.folder / name for name in _replaced(self.folder, earlier, names)]
        return [f"{path} {reason}" for path in paths if (reason := _reason_to_keep(path, earlier, self._inputs))]


def _replaced(folder: Path, earlier: Manifest, names: list[str]) -> list[str]:
    """The files that new ones with these names replace or outdate. A fit stays until there is another."""
    outdated = [name for name in earlier.files if name != FIT]
    return [name for name in dict.fromkeys([*names, *outdated]) if os.path.lexists(folder / name)]


def _reason_to_keep(path: Path, earlier: Manifest, inputs: Iterable[Path]) -> str | None:
    if any(_is_same_file(path, read) for read in inputs):
        return f"is one of the study's inputs, and would be overwritten. Let the study read a copy, or {_ELSEWHERE}"
    status = path.lstat()
    if path.name not in earlier.files or not stat.S_ISREG(status.st_mode):
        return f"is not from a run into this folder, and would be overwritten. Rename or move it, or {_ELSEWHERE}"
    if not status.st_mode & stat.S_IWUSR:
        return f"is read-only. Make it writable if it may be replaced, or {_ELSEWHERE}"
    try:
        if sys.platform == "win32":
            path.open("r+b").close()  # fails while a spreadsheet has it open
        if earlier.files[path.name] not in (None, file_digest(path)):
            return f"was changed after bayesrel wrote it. Rename it to keep it, delete it, or {_ELSEWHERE}"
    except PermissionError as error:
        return f"cannot be opened: {error.strerror}. Close it if it is open, or {_ELSEWHERE}"
    return None


def _is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def _default_folder(study: Path) -> Path:
    """`reports/NAME`; or `reports/NAME-2` and so on, if another study's results are there. A study keeps its folder."""
    first = _REPORTS / (study.resolve().parent.name if study.stem == "study" else study.stem)
    existing = [path for path in _REPORTS.glob("*") if re.fullmatch(rf"{re.escape(first.name)}-\d+", path.name)]
    matching = [folder for folder in [first, *sorted(existing)] if is_for(folder, study)]
    return matching[0] if matching else next(folder for folder in _numbered(first) if _is_free(folder, study))


def _is_free(folder: Path, study: Path) -> bool:
    return not Manifest.read(folder).files or is_for(folder, study)


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_name(f"{path.name}-{number}") for number in count(2))


def _unused(path: Path) -> Path:
    return next(other for other in _numbered(path) if not os.path.lexists(other))
