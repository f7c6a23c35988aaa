"""Keyword arguments that stand for a study's keys. One that is left at None takes the study's default."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

from bayesrel.api.messages import for_python
from bayesrel.errors import InputError, suggestion
from bayesrel.settings.schema import Settings
from bayesrel.study.analyses import analysis_of

type Names = str | float | Sequence[str | float]
"""One name or several."""
type Section = Mapping[str, Any]
"""A whole section of a study, by its keys."""


class UnknownKeyword(InputError, TypeError):
    """It is bad input, as the same slip in a study is; and what Python itself would raise."""


def keys(section: type[Settings], arguments: Mapping[str, Any], *but: str) -> dict[str, Any]:
    """Those of a function's `locals()` that are keys of this section, and were given."""
    return {key: arguments[key] for key in section.model_fields if key not in but and arguments.get(key) is not None}


def checked[**P, R](method: Callable[P, R]) -> Callable[P, R]:
    """Make a public method suggest the nearest keyword for a misspelt one, and name arguments in its errors."""
    known = [name for name in inspect.signature(method).parameters if name != "self"]

    @wraps(method)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if unknown := [name for name in kwargs if name not in known]:
            raise UnknownKeyword(*(f"'{name}' is not a known key. {suggestion(name, known)}" for name in unknown))
        try:
            return method(*args, **kwargs)
        except InputError as error:
            study = analysis_of(method.__module__.rpartition(".")[2]).FIT.STUDY
            error.args = tuple(for_python(problem, study) for problem in error.problems)
            raise

    return call
