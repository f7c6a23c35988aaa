"""A formula as a list of arithmetic steps. Python's parser reads it; nothing in it is ever executed."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayesrel.errors import InputError, suggestion

MOST_CHARACTERS, MOST_BRACKETS = 10_000, 50
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tan": np.tan}
_OF_MANY = {"min": lambda *values: reduce(np.minimum, values), "max": lambda *values: reduce(np.maximum, values)}
_ALLOWED = "Use only numbers, variables, pi, brackets, + - * / ** and min, max, abs, sqrt, exp, log, sin, cos, tan."
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S))"
)
_SIGNS = str.maketrans("−–×·÷", "--**/")

type Step = float | str | tuple[Callable[..., Any], int]
"""Push a number, push a variable, or apply a function to so many of the values last pushed."""


@dataclass(frozen=True)
class Formula:
    steps: tuple[Step, ...]

    @property
    def names(self) -> set[str]:
        return {step for step in self.steps if isinstance(step, str)}

    def __call__(self, /, **values: Any) -> Any:
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, tuple):
                function, count = step
                stack[-count:] = [function(*stack[-count:])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]


def parse(text: str, variables: Collection[str], key: str = "g") -> Formula:
    """`key` is the formula's place in the study, for messages."""
    try:
        source, words = _tokens(text)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pending, steps = [ast.parse(source, mode="eval").body], list[Step]()
        while pending:
            step, operands = _step(pending.pop(), words, variables)
            steps.append(step)
            pending += operands
    except SyntaxError:
        cure = "Check that the brackets pair up, and that * stands between every two factors."
        raise InputError(f"{key} is not a complete formula. {cure}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{key} is nested too deeply. Group its terms in brackets, or shorten it.") from None
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    return Formula(tuple(reversed(steps)))


def _tokens(text: str) -> tuple[str, list[str | float]]:
    """The formula with each name and number replaced by its place in a list, so that `lambda` may be a variable."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"a formula may have {MOST_CHARACTERS:,} characters at most. Give a function, from Python.")
    parts, words, depth = [], list[str | float](), 0
    for token in _TOKEN.finditer(text.translate(_SIGNS).rstrip()):
        if token["other"]:
            hint = " Write the margin alone, as in R - S: it fails at or below zero." * (token["other"] in "<>=")
            raise ValueError(f"{token['other']!r}, at character {token.end()}, is not arithmetic. {_ALLOWED}{hint}")
        if token["sign"]:
            parts.append(token["sign"].replace("^", "**"))
            depth += (token["sign"] == "(") - (token["sign"] == ")")
        else:
            parts.append(f"w{len(words)}")
            words.append(token["name"] or float(token["number"]))
        if depth > MOST_BRACKETS:
            raise ValueError(f"brackets may be nested {MOST_BRACKETS} deep at most. Simplify the formula.")
    return " ".join(parts), words


def _step(node: ast.expr, words: list[str | float], variables: Collection[str]) -> tuple[Step, list[ast.expr]]:
    match node:
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return (_OPERATORS[type(sign)], 2), [left, right]
        case ast.UnaryOp(sign, operand):
            return (_OPERATORS[type(sign)], 1), [operand]
        case ast.Name(place):
            return _value(words[int(place[1:])], variables), []
        case ast.Call(ast.Name(place), arguments, []):
            return (_function(words[int(place[1:])], len(arguments), variables), len(arguments)), arguments
        case ast.Tuple([_, *_]):
            raise ValueError("a comma may only part the arguments of min and max. Write decimals with a point.")
    raise SyntaxError


def _value(word: str | float, variables: Collection[str]) -> Step:
    if isinstance(word, float):
        if not np.isfinite(word):
            raise ValueError("one of its numbers is too large. Rescale the formula.")
        return word
    if word in variables:
        return word
    if unicodedata.normalize("NFKC", word) in ("pi", "π"):
        return float(np.pi)
    raise ValueError(f"'{word}' is not among the [variables]. {suggestion(word, variables)}")


def _function(word: str | float, count: int, variables: Collection[str]) -> Callable[..., Any]:
    if word in _OF_ONE and count == 1:
        return _OF_ONE[str(word)]
    if word in _OF_MANY and count > 1:
        return _OF_MANY[str(word)]
    if word in _OF_ONE | _OF_MANY:
        raise ValueError(f"{word} takes {'one argument' if word in _OF_ONE else 'two or more arguments'}, not {count}.")
    if isinstance(word, float) or word in variables:
        raise ValueError(f"write * between {word} and the bracket after it.")
    raise ValueError(f"'{word}' is not a known function. {_ALLOWED}")
