"""A limit state as a function of independent standard normal variables."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.errors import InputError, suggestion
from bayesrel.probability.formula import Angles, Call, Formula, parse
from bayesrel.probability.notation import FUNCTIONS, as_declared
from bayesrel.reliability import evaluations
from bayesrel.reliability.nataf import Space
from bayesrel.runtime import compute

type Function = Callable[..., Any]
_STEP = 1e-5
_MOST_NUMBERS = 2_000_000
"""In the arguments of one call."""


@dataclass(frozen=True)
class Margin:
    """It fails at or below zero, and is NaN where it cannot be computed."""

    space: Space
    function: Function
    arguments: list[str]
    is_counted: bool = True
    """Whether it is the study's g or a part of it, and so adds to the count of evaluations."""

    @classmethod
    def of(cls, g: str | Function, space: Space, key: str = "g", angles: Angles | None = None) -> "Margin":
        """A function is given those of the variables that it names, as keyword arguments."""
        known = [*space.laws, *space.constants]
        function = parse(g, known, key, angles) if isinstance(g, str) else g
        if isinstance(function, Formula):
            return cls(space, function, [name for name in known if name in function.names])
        if not callable(function):
            raise InputError(f"{key} is {g!r}, but it should be a formula or a function.")
        named = {as_declared(name, known): own for name, own in inspect.signature(function).parameters.items()}
        for name, parameter in named.items():
            if name not in known and parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD:
                raise InputError(f"{key} takes '{name}', which is not among the variables. {suggestion(name, known)}")
        takes_all = any(parameter.kind == parameter.VAR_KEYWORD for parameter in named.values())
        arguments = [name for name in known if takes_all or name in named]

        def respelt(**values: Any) -> Any:
            """Python spells an argument µ as μ, whichever was typed."""
            return function(**{named[name].name if name in named else name: value for name, value in values.items()})

        return cls(space, respelt, arguments)

    def __call__(self, points: np.ndarray, sets: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.at(self.space.values(points, sets, self.arguments), len(points))

    def at(self, values: dict[str, np.ndarray], count: int | None = None) -> np.ndarray:
        count, given = len(next(iter(values.values()))) if count is None else count, self.space.constants | values
        margins = np.asarray(self.function(**{name: given[name] for name in self.arguments}))
        self.count(count)
        if margins.shape != (count,) or margins.dtype.kind not in "fiu":
            raise InputError(
                f"g gave {margins.dtype} values of shape {margins.shape} for {count} points. It must depend on a "
                "random variable, and give one number for each element of its arguments: the margin itself."
            )
        return margins.astype(float, copy=False)

    def count(self, points: int) -> None:
        if self.is_counted:
            evaluations.add(points)

    def gradient(self, points: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """With respect to the normal scores, by central differences."""
        size = self.space.size
        parts = compute.chunks(len(points), _MOST_NUMBERS // (2 * size**2))
        return np.concatenate([self._gradient(self.space.scores(points[p]), sets[p]) for p in parts])

    def _gradient(self, scores: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """It is zero for the parameters of hierarchical variables, which move in steps."""
        size, stacked = len(self.space.laws), {}
        with np.errstate(all="ignore"):
            for place, name in enumerate(self.space.laws):
                values = self.space.value(name, scores[:, place] + np.array([[0], [_STEP], [-_STEP]]), scores.T, sets)
                tiled = np.tile(values[0], (2, size, 1))
                tiled[:, place] = values[1:]
                stacked[name] = tiled.ravel()
            above, below = self.at(stacked).reshape(2, size, -1)
            return np.pad((above - below).T / (2 * _STEP), ((0, 0), (0, self.space.size - size)))


def system(components: list[Margin], kind: str | None) -> Margin:
    """One margin that fails when the system does."""
    if len(components) == 1:
        return components[0]
    name = "max" if kind == "parallel" else "min"
    arguments = sorted({name for part in components for name in part.arguments})
    formulas = [part.function for part in components if isinstance(part.function, Formula)]
    if len(formulas) == len(components):
        steps = (*(step for formula in formulas for step in formula.steps), Call(name, FUNCTIONS[name], len(formulas)))
        return replace(components[0], function=replace(formulas[0], steps=steps), arguments=arguments)

    def function(**values: Any) -> np.ndarray:
        return FUNCTIONS[name](*(part.function(**{own: values[own] for own in part.arguments}) for part in components))

    return replace(components[0], function=function, arguments=arguments)
