"""Reusing the fit of an earlier run, where fitting again would only repeat it."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Protocol

import pandas as pd

from bayesrel import progress
from bayesrel.errors import InputError
from bayesrel.inference import fitfile
from bayesrel.inference.calibration import Calibrated

_LIBRARIES = "pymc", "pytensor", "nutpie", "arviz-stats", "numba", "numpy", "scipy"
_NAME = Path("posterior.nc")


class FitStore(Protocol):
    """Holds fit files, each under a key: the digest of all that decides the fit."""

    def find_fit(self, key: str) -> bytes | None: ...

    def keep_fit(self, key: str, content: bytes) -> None: ...


class Earlier:
    """The source of a run's fit."""

    def __init__(self, store: FitStore, *, refit: bool) -> None:
        self._store, self._refit = store, refit
        self.reused = False

    def or_fit[C: Calibrated](self, unfitted: C) -> C:
        """The earlier fit, if the records, the model, the seed and the software are the same; or else a new one.

        A new fit is stored at once. It is then read back from its file like an earlier one, so the two cannot differ.
        """
        if not unfitted.has_records and unfitted.register is None:
            return unfitted.fit()  # another study could take nothing from it
        key = _key(unfitted)
        if (content := self._store.find_fit(key)) and not self._refit:
            label = "Reusing the last run's fit, since the records and the model are unchanged"
            with suppress(InputError), progress.task(label):  # a damaged fit is made again
                restored, self.reused = _restored(unfitted, content), True
                return restored
        content = fitfile.as_bytes(unfitted.fit().saved())
        self._store.keep_fit(key, content)
        return _restored(unfitted, content)


def _restored[C: Calibrated](unfitted: C, content: bytes) -> C:
    return unfitted.restore(fitfile.from_bytes(content, _NAME)).within(unfitted.study)


def _key(unfitted: Calibrated) -> str:
    """Stating a key can matter even at its default value, as for `sampling.draws`. So can the order of variables."""
    saved = unfitted.saved()
    stated = unfitted.study.model_dump(mode="json", include=unfitted.SECTIONS - {"seed"}, exclude_unset=True)
    digest = hashlib.sha256(_software() + json.dumps([saved.kind, saved.settings, stated]).encode())
    for frame in saved.frames.values():
        digest.update(pd.util.hash_pandas_object(frame).to_numpy().tobytes() if frame.size else b"")
    return digest.hexdigest()


@cache
def _software() -> bytes:
    """The source itself, since a version number may stay the same while a result is corrected."""
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES)).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()
