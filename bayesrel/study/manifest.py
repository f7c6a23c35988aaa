"""What bayesrel wrote in an output folder, and for which study."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, Field

from bayesrel.study.output import SUMMARY

MANIFEST = ".bayesrel.json"

type FileName = Annotated[str, Field(pattern=r"^[^/\\:\x00]+\.\w+$")]


class Manifest(BaseModel):
    """The hidden file that is exchanged together with the results."""

    study: str | None = None
    """The study's path from the folder, so that the two can be moved together."""
    files: dict[FileName, str | None] = {}
    """The SHA-256 of each file as it was written, or None if that is not known."""
    fit_key: str | None = None
    """The key under which the fit can be reused."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Without the hidden file, a summary that bayesrel wrote still gives the files' names."""
        with suppress(OSError, ValueError):
            return cls.model_validate_json((folder / MANIFEST).read_bytes())
        with suppress(ValueError, KeyError, TypeError):
            return cls(files=dict.fromkeys(_earlier_summary(folder)["files"]))
        return cls()

    def write(self, folder: Path) -> None:
        (folder / MANIFEST).write_text(self.model_dump_json(indent=1), encoding="utf-8")


def is_for(folder: Path, study: Path) -> bool:
    """Whether the folder holds results of this study. Without a manifest, only the file's name can be compared."""
    if recorded := Manifest.read(folder).study:
        return os.path.normpath(folder.resolve() / recorded) == str(_absolute(study))
    return study.name in _earlier_summary(folder).get("inputs", {})


def path_from(folder: Path, study: Path) -> str:
    try:
        return Path(os.path.relpath(_absolute(study), folder.resolve())).as_posix()
    except ValueError:  # they are on different drives
        return str(_absolute(study))


def _absolute(study: Path) -> Path:
    """Two links to one file are two studies, since each reads the tables beside it."""
    return study.parent.resolve() / study.name


def _earlier_summary(folder: Path) -> dict:
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["versions"]["bayesrel"]:
            return summary
    return {}


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
