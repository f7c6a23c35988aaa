"""A margin of named variables, given as a formula or a Python function, as a limit-state function g(u)."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from bayesrel.errors import InputError, suggestion
from bayesrel.probability.formula import Angles, Call, Formula, Step, parse
from bayesrel.probability.notation import FUNCTIONS, as_declared
from bayesrel.reliability import evaluations
from bayesrel.reliability.form import DIFFERENCE_STEP, FORM
from bayesrel.reliability.nataf import Nataf
from bayesrel.reliability.python_function import PythonFunction
from bayesrel.runtime import compute

type Function = Callable[..., Any]
_MAX_ARRAY_SIZE = 2_000_000
"""The most numbers in the arguments of one call for a gradient."""
_MAX_MODES, _MAX_FIRST_SPLIT, _MAX_SPLITS_TRIED = 48, 200, 400
"""A formula's first split may give more modes than later splits may lead to."""
_NEGATIVE = Call("-", np.negative, 1)


@dataclass(frozen=True)
class Margin:
    """g(x(u)). It fails at or below zero, and is NaN where it cannot be computed."""

    nataf: Nataf
    function: Function
    """Takes the variables by name, as arrays of shape (point,), and the constants as numbers."""
    arguments: list[str]
    is_counted: bool = True
    """Whether it is the study's g or a part of it, and so adds to the count of evaluations."""

    @classmethod
    def of(cls, g: str | Function, nataf: Nataf, key: str = "g", angles: Angles | None = None) -> Self:
        """Parse a formula, or try a function, which is passed the variables that it names. `key` is for messages."""
        known = [*nataf.marginals, *nataf.constants]
        function = parse(g, known, key, angles) if isinstance(g, str) else g
        if isinstance(function, Formula):
            margin = cls(nataf, function, [name for name in known if name in function.names])
        else:
            keywords = _keywords(function, known, key)
            margin = cls(nataf, PythonFunction(function, key, keywords), list(keywords))
        if not nataf.marginals.keys() & set(margin.arguments):
            raise InputError(f"{key} is the same at every point. It must depend on a random variable.")
        return margin._probed(key)

    @np.errstate(all="ignore")
    def __call__(self, points: np.ndarray, cases: Any = 0) -> np.ndarray:
        """The margins at points of shape (point, dim). `cases` is one index, or one for each point."""
        return self.at(self.nataf.values(points, cases, self.arguments))

    def at(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """The margins at values of the random variables. A formula also takes arrays that only broadcast together."""
        margins = self.function(**self._select(values))
        if self.is_counted:
            evaluations.add(margins.size)
        return margins

    @property
    def form(self) -> FORM:
        return FORM(self, self.nataf.dim, self.gradient)

    def gradient(self, points: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """∇g with respect to u, of shape (point, dim).

        The central differences are taken in z, where a step changes one variable alone, which saves transforming the
        others. The gradient is zero for the parameters of hierarchical variables, which are discrete.
        """
        parts = compute.chunks(len(points), _MAX_ARRAY_SIZE // (2 * self.nataf.dim**2))
        in_z = [self._gradient_in_z(self.nataf.to_z(points[part]), cases[part]) for part in parts]
        return self.nataf.gradient_in_u(np.concatenate(in_z))

    @cached_property
    @np.errstate(all="ignore")
    def modes(self) -> "list[Margin]":
        """The failure modes of a formula: margins whose least is the whole. There are none if it does not split.

        A search of the whole follows one mode and can miss the others. A `min`, `max` or `abs` splits if putting any
        one of its arguments in its place never lowers the margin, which is tried at random points.
        """
        if not isinstance(self.function, Formula):
            return []
        values = self.nataf.constants | self.nataf.values(*self.probe_points(200, 2.5, "modes"))
        modes, pending, tried = list[Formula](), [self.function], 0
        while pending:
            formula = pending.pop(0)
            whole = formula(**values)
            room = _MAX_FIRST_SPLIT if formula is self.function else _MAX_MODES - len(modes) - len(pending)
            for parts in _candidate_splits(formula):
                tried += 1
                is_allowed = tried <= _MAX_SPLITS_TRIED and len(parts) <= room
                if is_allowed and not any(np.any(part(**values) < whole) for part in parts):
                    pending += [part for part in parts if part.names & self.nataf.marginals.keys()]
                    break
            else:
                modes.append(formula)
        if modes == [self.function]:
            return []
        return [
            replace(self, function=mode, arguments=[n for n in self.arguments if n in mode.names]) for mode in modes
        ]

    def probe_points(self, count: int, sd: float = 1.0, stream: str = "probe") -> tuple[np.ndarray, np.ndarray]:
        """Normal points at which to try the margin, with their cases. They do not depend on the study's seed."""
        points = sd * compute.generator(0, stream).standard_normal((count, self.nataf.dim))
        return points, np.arange(count) % self.nataf.case_count

    @np.errstate(all="ignore")
    def _probed(self, key: str) -> Self:
        """Find out how to call a Python function, and refuse one whose value never changes."""
        if not isinstance(self.function, PythonFunction):
            return self
        values = self.nataf.values(*self.probe_points(32, 2.0), self.arguments)
        margin = replace(self, function=self.function.probed(self._select(values)))
        if all(np.ptp(margin(*self.probe_points(count, sd))) == 0 for count, sd in [(8, 1.0), (1000, 3.0)]):
            raise InputError(f"{key} gave the same value at every point tried. It must depend on a random variable.")
        return margin

    def _select(self, values: dict[str, np.ndarray]) -> dict[str, Any]:
        available = self.nataf.constants | values
        return {name: available[name] for name in self.arguments}

    @np.errstate(all="ignore")
    def _gradient_in_z(self, z: np.ndarray, cases: np.ndarray) -> np.ndarray:
        count, stacked, steps = len(self.nataf.marginals), {}, DIFFERENCE_STEP * np.array([[0], [1], [-1]])
        for index, name in enumerate(self.nataf.marginals):
            values = self.nataf.value(name, z[:, index] + steps, z.T, cases)
            tiled = np.tile(values[0], (2, count, 1))  # of shape (side, variable that is moved, point)
            tiled[:, index] = values[1:]
            stacked[name] = tiled.ravel()
        above, below = self.at(stacked).reshape(2, count, -1)
        return np.pad((above - below).T / (2 * DIFFERENCE_STEP), ((0, 0), (0, self.nataf.dim - count)))


def system(components: Sequence[Margin], kind: str | None) -> Margin:
    """The margin of a system: the least of its components' if they are in series, and the greatest if in parallel."""
    if len(components) == 1:
        return components[0]
    name = "max" if kind == "parallel" else "min"
    arguments = sorted({name for part in components for name in part.arguments})
    formulas = [part.function for part in components if isinstance(part.function, Formula)]
    if len(formulas) == len(components):
        steps = (*(step for formula in formulas for step in formula.steps), Call(name, FUNCTIONS[name], len(formulas)))
        return replace(components[0], function=replace(formulas[0], steps=steps), arguments=arguments)

    def function(**values: Any) -> np.ndarray:
        return FUNCTIONS[name](*(part.function(**part._select(values)) for part in components))

    return replace(components[0], function=function, arguments=arguments)


def _keywords(function: Any, known: list[str], key: str) -> dict[str, str]:
    """The variables that a Python function takes, each with the function's own spelling of it."""
    if not callable(function):
        raise InputError(f"{key} is {function!r}, but it should be a formula or a function.")
    parameters = {as_declared(name, known): p for name, p in inspect.signature(function).parameters.items()}
    for name, parameter in parameters.items():
        if name not in known and parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD:
            raise InputError(f"{key} takes '{name}', which is not among the variables. {suggestion(name, known)}")
    takes_all = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    taken = [name for name in known if takes_all or name in parameters]
    return {name: parameters[name].name if name in parameters else name for name in taken}


def _candidate_splits(formula: Formula) -> Iterator[list[Formula]]:
    """For each `min`, `max` and `abs`, from the outside in, the formula with each of its arguments in its place."""
    steps, starts, calls = formula.steps, list[int](), []  # `starts` holds where each value on the stack begins
    for position, step in enumerate(steps):
        if not isinstance(step, Call):
            starts.append(position)
            continue
        if step.name in ("min", "max", "abs"):
            calls.append((step.name, [*starts[-step.count :], position]))
        starts[-step.count :] = [starts[-step.count]]
    for name, edges in reversed(calls):
        arguments: list[tuple[Step, ...]] = [steps[start:end] for start, end in pairwise(edges)]
        if name == "abs":
            arguments.append((*arguments[0], _NEGATIVE))
        yield [replace(formula, steps=steps[: edges[0]] + argument + steps[edges[-1] + 1 :]) for argument in arguments]
