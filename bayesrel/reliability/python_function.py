"""A margin that the user wrote in Python, either for arrays or for one point at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesrel.errors import InputError
from bayesrel.reliability import evaluations

type Values = dict[str, Any]
"""By variable: an array of shape (point,), or a number for a constant."""

_DOMAIN_ERRORS = "math domain error", "expected a nonnegative", "expected a positive", "expected a number"
"""How the `math` module's ValueError begins, before Python 3.14 and since, where NumPy would give NaN."""
_TOLERANCE = 1e-5
"""Two margins of one point agree within this share of the margins' usual size, which allows for single precision."""
_MIXED = "It was given floats because, in an array, one point changed the margin of another."


@dataclass(frozen=True)
class PythonFunction:
    """Calls the user's function so that each point gets the margin that it would get alone.

    Whole arrays are passed only while that gives the same margins as single points do. A function that uses `if`,
    `math` or an outside solver fails on arrays, and one that uses `np.max([a, b])` or `np.any` mixes their points.
    Both are called once for each point, with Python floats.
    """

    function: Callable[..., Any]
    key: str
    """Its name in messages, such as `g` or `g.shear`."""
    keywords: dict[str, str]
    """The function's own spelling of each variable that it takes. Python spells µ as μ, whichever was typed."""
    is_vectorised: bool = False
    mixes_points: bool = False
    """It returns one margin for each element of an array, but not the margin of that point alone."""
    tolerance: float = 0.0

    def probed(self, values: Values) -> Self:
        """Find out how the function can be called, by trying it at these points."""
        try:
            margins = self._on_arrays(values)
            finite = np.abs(margins[np.isfinite(margins)])
            trial = replace(self, tolerance=_TOLERANCE * float(np.median(finite)) if len(finite) else 0.0)
            is_elementwise = trial._agrees(values, margins, np.arange(len(margins)))
        except Exception as array_error:
            scalar, note = self, f"Given arrays, it failed too, with {type(array_error).__name__}: {array_error}"
        else:
            if is_elementwise:
                return replace(trial, is_vectorised=True)
            scalar, note = replace(self, mixes_points=True), _MIXED
        evaluations.add(len(self._point_by_point(values, note)))
        return scalar

    def __call__(self, /, **values: Any) -> np.ndarray:
        """The margins, of shape (point,). An array's least and greatest margins are checked against single points."""
        if not self.is_vectorised:
            return self._point_by_point(values)
        result, count = self._call(values), _count(values)
        if np.size(result) == count:
            margins = self._as_margins(result, count)
            if count < 2 or self._agrees(values, margins, np.array([margins.argmin(), margins.argmax()])):
                return margins
        evaluations.add(count)
        return self._point_by_point(values, _MIXED)

    def _call(self, values: Values) -> Any:
        """The arrays are copied, since the function may change its arguments, as in `R -= S`."""
        copies = {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in values.items()}
        return self.function(**{self.keywords[name]: value for name, value in copies.items()})

    def _on_arrays(self, values: Values) -> np.ndarray:
        margins = self._call(values)
        evaluations.add(_count(values))
        return self._as_margins(margins, _count(values))

    def _agrees(self, values: Values, margins: np.ndarray, rows: np.ndarray) -> bool:
        """Whether these points have the same margins when each is passed in an array of its own."""
        singles = [{name: x[row : row + 1] if np.ndim(x) else x for name, x in values.items()} for row in rows]
        alone = np.concatenate([self._on_arrays(single) for single in singles])
        together = margins[rows]
        return (alone == together).all() or np.allclose(alone, together, _TOLERANCE, self.tolerance, equal_nan=True)

    def _point_by_point(self, values: Values, note: str = "") -> np.ndarray:
        """An error in the function is raised as it is, with the point and the `note` added to it."""
        columns = [np.broadcast_to(np.asarray(value, float), _count(values)).tolist() for value in values.values()]
        keywords, margins = [self.keywords[name] for name in values], []
        for row in zip(*columns, strict=True):
            point = dict(zip(keywords, row, strict=True))
            try:
                margin = self._on_floats(point)
            except Exception as error:
                where = ", ".join(f"{name}={value!r}" for name, value in point.items())
                error.add_note(
                    f"{self.key} raised this when called with {where}. If it cannot be computed at such a point, "
                    f"return math.nan there, which counts as a failure. {note}".strip()
                )
                raise
            margins.append(margin if isinstance(margin, float) else self._as_margins(margin, 1)[0])
        return np.array(margins, float)

    def _on_floats(self, point: dict[str, float]) -> Any:
        """Where Python's arithmetic raises an error or turns complex, give what NumPy's would give."""
        try:
            margin = self.function(**point)
        except ZeroDivisionError:
            return self.function(**{name: np.float64(value) for name, value in point.items()})
        except (ValueError, OverflowError) as error:
            if isinstance(error, OverflowError) or str(error).startswith(_DOMAIN_ERRORS):
                return math.nan
            raise
        return math.nan if isinstance(margin, complex) else margin

    def _as_margins(self, result: Any, count: int) -> np.ndarray:
        margins = np.asarray(result)
        if margins.dtype.kind not in "fiu" or (margins.shape != (count,) and not margins.size == count == 1):
            what = repr(result) if margins.ndim == 0 else f"{margins.dtype} values of shape {margins.shape}"
            raise InputError(
                f"{self.key} returned {what} for {'one point' if count == 1 else f'{count} points'}. It must return "
                "one number for each point: the margin itself, which fails at or below zero."
            )
        return margins.astype(float, copy=False).reshape(count)


def _count(values: Values) -> int:
    return next(len(value) for value in values.values() if np.ndim(value))
