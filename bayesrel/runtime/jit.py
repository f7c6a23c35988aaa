"""Compiles numba kernels, and keeps them from one run to the next in numba's own cache.

numba watches only the file that a kernel stands in, so it would keep stale code when a kernel or a constant that comes
from another file changed. Each module's kernels therefore get a cache folder named by a digest of all those sources.
"""

import hashlib
import inspect
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from platformdirs import user_cache_path

from bayesrel.runtime import progress

_CACHE = Path(numba.config.CACHE_DIR or user_cache_path("bayesrel", appauthor=False), "kernels")


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached where that is possible. By default it frees the GIL, and divides by zero as NumPy does."""

    def compiled(function: Callable[..., Any]) -> Any:
        # The options may be stated in another module, and numba's own key leaves them out.
        sources = _digest(function.__module__) + json.dumps(options, sort_keys=True, default=sorted)
        folder = _CACHE / hashlib.sha256(sources.encode()).hexdigest()[:16]
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        can_cache = os.access(folder, os.W_OK)
        defaults = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "cache": can_cache}
        # numba reads the folder when a function is decorated, so other libraries' kernels keep theirs.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(**defaults | options)(function)
        finally:
            numba.config.CACHE_DIR = usual

    return compiled


def inner(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit` for a kernel that only other kernels call. It compiles sooner, since Python is given no way into it."""
    return njit(no_cpython_wrapper=True, **options)


@cache
def _digest(module: str) -> str:
    """A digest of a module's source, and of what it has imported by the time of its first kernel."""
    parts = [inspect.getsource(sys.modules[module]), np.__version__]
    for name, value in vars(sys.modules[module]).copy().items():
        if not name.startswith("__"):
            parts += _frozen_into_code(value, module)
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _frozen_into_code(value: Any, module: str) -> Iterator[str]:
    """What numba would compile into a kernel that used this global: a constant's value, or its module's source."""
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    if isinstance(value, np.ndarray):
        yield value.tobytes().hex()
    elif isinstance(value, tuple):
        yield from (part for item in value for part in _frozen_into_code(item, module))
    elif isinstance(value, int | float | str | np.generic):
        yield repr(value)
    elif isinstance(home, str) and home != module and home.partition(".")[0] == module.partition(".")[0]:
        yield str(getattr(value, "_fields", "")) if inspect.isclass(value) else _digest(home)


class _Compiling(event.Listener):
    """Shows that a kernel is being compiled. numba compiles one at a time, with those that it calls inside it."""

    def __init__(self) -> None:
        self.depth, self.shown = 0, ExitStack()

    def on_start(self, compiling: Any) -> None:
        # Every library's kernels pass through here, and generated ones, such as PyTensor's, may have no module.
        package, _, module = str(getattr(compiling.data["dispatcher"].py_func, "__module__", "")).partition(".")
        if self.depth == 0 and package == "bayesrel":
            self.shown.enter_context(progress.note(f"Compiling {module}, which later runs will not repeat"))
        self.depth += 1

    def on_end(self, compiling: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.shown.close()


event.register("numba:compile", _Compiling())
