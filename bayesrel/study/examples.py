"""The shipped examples."""

import os
from pathlib import Path

from bayesrel.errors import InputError, suggestion
from bayesrel.settings.schema import chosen
from bayesrel.study.steps import Outcome, run

_PACKAGE = Path(__file__).parents[1]
_EXAMPLES = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"  # a wheel, or a checkout


def demo(
    example: str = "degradation", out: str | Path | None = None, *, refit: bool = False, progress: bool = True
) -> Outcome:
    """Run a shipped example.

    Parameters
    ----------
    example
        Its name, such as "degradation", "bridges" or "slope". An unknown name gets the list.
    out, refit, progress
        As for `run`.

    Returns
    -------
    Outcome
        The report's path, the summary, and whether the diagnostics passed.
    """
    return run(_folder(example) / "study.toml", out, refit=refit, progress=progress)


def init(example: str, folder: str | Path | None = None) -> Path:
    """Copy an example's study and tables, as the start of your own.

    Parameters
    ----------
    example
        Its name, as for `demo`.
    folder
        Where to copy it. By default a new folder with the example's name.

    Returns
    -------
    Path
        The copy of the study.

    Raises
    ------
    InputError
        If there is no such example, or a file would be overwritten.
    """
    files, target = sorted(path for path in _folder(example).iterdir() if path.is_file()), Path(folder or example)
    if taken := [target / file.name for file in files if os.path.lexists(target / file.name)]:
        raise InputError(*(f"{path} already exists. Choose another folder, or move it away." for path in taken))
    try:
        target.mkdir(parents=True, exist_ok=True)
        for file in files:
            with (target / file.name).open("xb") as copy:
                copy.write(file.read_bytes())
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}. Choose another folder.") from None
    return target / "study.toml"


def _folder(example: str) -> Path:
    names = sorted(study.parent.name for study in _EXAMPLES.glob("*/study.toml"))
    example = chosen(example, names)
    if example not in names:
        raise InputError(f"There is no example '{example}'. {suggestion(example, names)}")
    return _EXAMPLES / example
