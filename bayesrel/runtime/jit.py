"""How kernels are compiled, and kept from one run to the next.

numba's own cache watches only the file that a kernel stands in, so it goes stale when a kernel or a constant of another
file changes; and it raises where it cannot write. Here a compiled kernel is filed under a digest of everything that it
is made from, in the user's cache folder. Where that cannot be written, each run compiles afresh.
"""

import hashlib
import inspect
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, event, serialize, sigutils
from platformdirs import user_cache_path

from bayesrel.runtime import progress


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, kept between runs. By default it frees the GIL, and divides by zero as NumPy does."""

    def compiled(function: Callable[..., Any]) -> Any:
        kernel = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        if not numba.config.DISABLE_JIT:
            kernel._cache = _Cache(kernel)
        return kernel

    return compiled


def cache_folder() -> Path:
    return Path(numba.config.CACHE_DIR or user_cache_path("bayesrel", appauthor=False), "kernels")


class _Cache(caching.NullCache):
    """One file for each kernel and signature, so that processes that compile at once cannot confuse each other."""

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            return compiler.CompileResult._rebuild(context, *pickle.loads(self._path(signature).read_bytes()))
        except Exception:  # whatever is wrong with the file, compiling again is the cure
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        with suppress(OSError):
            path = self._path(signature)
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                Path(scratch, path.name).write_bytes(serialize.dumps(result._reduce()))
                Path(scratch, path.name).replace(path)

    def _path(self, signature: Any) -> Path:
        arguments, _ = sigutils.normalize_signature(signature)
        machine = self.kernel.targetctx.codegen().magic_tuple()
        settings = numba.config.BOUNDSCHECK, repr(numba.config.OPT)
        surroundings = sys.version, numba.__version__, np.__version__, machine, settings
        parts = [repr(surroundings), *map(_type_text, arguments), *_ingredients(self.kernel, set())]
        digest = hashlib.sha256("\n".join(parts).encode()).hexdigest()
        return cache_folder() / f"{self.kernel.__name__}-{digest[:32]}"


class _Compiling(event.Listener):
    """Shows that a kernel is being compiled. numba compiles one at a time, with those that it calls inside it."""

    def __init__(self) -> None:
        self.depth, self.shown = 0, ExitStack()

    def on_start(self, compiling: Any) -> None:
        kernel = compiling.data["dispatcher"]
        if self.depth == 0 and isinstance(getattr(kernel, "_cache", None), _Cache):
            module = kernel.py_func.__module__.removeprefix("bayesrel.")
            self.shown.enter_context(progress.note(f"Compiling {module}, which later runs will not repeat"))
        self.depth += 1

    def on_end(self, compiling: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.shown.close()


event.register("numba:compile", _Compiling())


def _type_text(kind: Any) -> str:
    """numba's name for a named tuple leaves out its fields, whose order the compiled code depends on."""
    if not isinstance(kind, numba.types.BaseTuple):
        return repr(kind)
    members = ", ".join(map(_type_text, kind.types))
    return f"{getattr(kind, 'instance_class', '')}{getattr(kind, 'fields', '')}({members})"


def _ingredients(value: Any, seen: set[int]) -> Iterator[str]:
    """A text for this value and for all that it refers to. numba freezes global constants into the code."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, int | float | str | np.generic):
        yield repr(value)
    elif isinstance(value, type):
        yield f"{value.__name__}{getattr(value, '_fields', '')}"
    elif inspect.isfunction(function := inspect.unwrap(value)) and id(function) not in seen:
        seen.add(id(function))
        options = getattr(value, "targetoptions", {})
        yield repr([(key, sorted(own) if isinstance(own, set) else own) for key, own in sorted(options.items())])
        yield f"{function.__module__}.{function.__qualname__} {_file_digest(function.__code__.co_filename)}"
        for used in _used_by(function):
            yield from _ingredients(used, seen)


def _used_by(function: Any) -> Iterator[Any]:
    """The global values that a function names, as `name` or as `module.name`, within its own package."""
    names, package = sorted(set(_names(function.__code__))), function.__module__.partition(".")[0]
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__.partition(".")[0] == package:
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


@cache
def _file_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
