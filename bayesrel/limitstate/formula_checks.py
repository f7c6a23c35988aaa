"""Checks for two mistakes in a formula that would pass for a very safe answer.

One is an angle in the wrong unit, and the other is a safety factor in place of a margin. Both are found by evaluating
every subexpression at probable points. `key` is the formula's name in messages, and `where` says where the user would
add a top-level key.
"""

from dataclasses import dataclass

import numpy as np

from bayesrel.errors import InputError
from bayesrel.probability.formula import Call, Formula
from bayesrel.probability.notation import OF_ANGLES, TO_ANGLES
from bayesrel.reliability.importance import sobol_normal
from bayesrel.reliability.margin import Margin
from bayesrel.report import words

_TURN, _RIGHT_ANGLE = 2 * np.pi, np.pi / 2
_SUMS, _PRODUCTS, _EXTREMES = ("+", "-"), ("*", "/"), ("min", "max")


@dataclass(frozen=True, eq=False)
class _Term:
    """A subexpression of a formula, with its values at some probable points."""

    operation: str
    """The operator or function. It is empty for a number or a variable."""
    operands: tuple["_Term", ...]
    values: np.ndarray
    names: tuple[str, ...] = ()
    in_radians: bool = False
    """It has pi for a factor, or comes from a function that gives radians."""
    like_degrees: bool = False
    """It is a multiple or a sum of numbers that would be plausible degrees, and more than a turn in radians."""
    is_compound: bool = False
    """It holds a product or quotient of variables."""
    is_ratio: bool = False
    """It is a quotient, or a sum or product with one."""
    is_difference: bool = False
    """It is a difference or the like, as a margin is, and so may pass through zero."""

    @property
    def magnitude(self) -> float:
        return float(np.median(np.abs(self.values)))

    @property
    def positive(self) -> bool:
        return bool(np.mean(self.values > 0) > 0.95)

    @property
    def subject(self) -> str:
        return f"an angle made from {words.listed(self.names)}" if self.names else "an angle"


def refuse_degrees(margin: Margin, key: str, where: str) -> None:
    """Refuse an angle that is plainly in degrees. A product, such as a frequency and a time, may be many turns."""
    if not isinstance(margin.function, Formula) or margin.function.angles:
        return
    for term in _terms(margin):
        if term.operation not in OF_ANGLES:
            continue
        angle = term.operands[0]
        if (
            angle.like_degrees
            and angle.magnitude > _TURN
            and (term.operation in ("tan", "cot") or not angle.is_compound)
        ):
            raise InputError(_degrees_message(term, key, where))


def angle_warnings(margin: Margin, key: str, where: str) -> list[str]:
    """Warn of an angle that may be in the wrong unit."""
    if not isinstance(margin.function, Formula):
        return []
    stated, warnings = margin.function.angles, []
    for term in _terms(margin):
        name, operands = term.operation, term.operands
        if name in OF_ANGLES and not stated and _is_too_large(name, operands[0]):
            warnings.append(_degrees_message(term, key, where))
        elif name.removesuffix("d") in OF_ANGLES and name.endswith("d"):
            angle = operands[0]
            if angle.magnitude < _RIGHT_ANGLE and angle.magnitude and (angle.in_radians or stated != "degrees"):
                cure = "Leave out the conversion." if angle.in_radians else 'If it is degrees, add angles = "degrees".'
                warnings.append(
                    f"{key}: {name} takes degrees, but is given {angle.subject} that is usually "
                    f"{words.number(angle.magnitude)}, which looks like radians. {cure}"
                )
        elif name in _SUMS and stated != "radians" and len(operands) == 2:
            inverse, other = sorted(operands, key=lambda operand: operand.like_degrees)
            if inverse.operation in TO_ANGLES and other.like_degrees:
                warnings.append(
                    f"{key}: {inverse.operation} gives radians, but is set against {other.subject} that is usually "
                    f"{words.number(other.magnitude)}. For degrees, write {inverse.operation}d."
                )
    return list(dict.fromkeys(warnings))


def _is_too_large(function: str, angle: _Term) -> bool:
    if function in ("tan", "cot"):
        return angle.magnitude > _RIGHT_ANGLE
    return not angle.in_radians and angle.magnitude > (_TURN if angle.operation else 2)


def _degrees_message(term: _Term, key: str, where: str) -> str:
    name, angle = term.operation, term.operands[0]
    return (
        f"{key}: {name} takes radians, but is given {angle.subject} that is usually {words.number(angle.magnitude)}. "
        f'If that is in degrees, write {name}d, or add angles = "degrees" {where}. If radians are meant, add '
        'angles = "radians".'
    )


def safety_factor_warnings(margin: Margin, key: str) -> list[str]:
    """Warn of a positive ratio whose numerator is not a difference. It would fail below 1, and never reaches zero."""
    if not isinstance(margin.function, Formula):
        return []
    terms = _terms(margin)
    parts, pending = [], [terms[-1]]
    while pending:
        term = pending.pop()
        if term.operation in _EXTREMES:
            pending += term.operands
        else:
            parts.append(term)
    ratios = [part for part in parts if part.is_ratio and not part.is_difference and part.positive]
    if not ratios:
        return []
    if len(ratios) < len(parts):
        return [
            f"{key} holds a ratio, which fails only at or below zero. If it is a safety factor, subtract 1 from it."
        ]
    below_one, text = np.mean(margin(_sobol_points(margin, 2**16)) <= 1), margin.function.text
    chance = f", whose pf is about {words.probability(below_one)}" if 0.001 < below_one < 1 else ""
    return [
        f"{key} looks like a safety factor, which fails below 1; but a margin fails only at or below zero, which a "
        f"ratio seldom or never reaches. Write {text} - 1{chance}. For load over resistance, take it from 1 instead."
    ]


def _sobol_points(margin: Margin, count: int) -> np.ndarray:
    """Evenly spread standard normal points. There are fewer than `count` if the dimension is high."""
    dim = margin.nataf.dim
    return sobol_normal(min(count, 2 ** int(np.log2(2e6 / dim))), dim, np.random.default_rng(0))


@np.errstate(all="ignore")
def _terms(margin: Margin) -> list[_Term]:
    """Every subexpression of the formula, each after its operands."""
    assert isinstance(margin.function, Formula)
    values = margin.nataf.constants | margin.nataf.values(_sobol_points(margin, 128), 0)
    stack, terms = list[_Term](), []
    for step in margin.function.steps:
        if isinstance(step, Call):
            operands = tuple(stack[-step.count :])
            del stack[-step.count :]
            term = _apply(step, operands)
        else:
            leaf = np.asarray(values[step] if isinstance(step, str) else step)
            names, magnitude = (step,) if isinstance(step, str) else (), np.median(np.abs(leaf))
            is_pi = not leaf.ndim and bool(np.isclose(magnitude, [np.pi, np.pi / 180], rtol=1e-3).any())
            term = _Term("", (), leaf, names, is_pi, bool(_TURN < magnitude <= 360))
        stack.append(term)
        terms.append(term)
    return terms


def _apply(call: Call, operands: tuple[_Term, ...]) -> _Term:
    names = tuple(dict.fromkeys(name for operand in operands for name in operand.names))[:4]
    in_radians, like_degrees = call.name in (*TO_ANGLES, "radians"), False
    if call.name in _PRODUCTS:
        in_radians = any(operand.in_radians for operand in operands[: 1 if call.name == "/" else 2])
        like_degrees = not in_radians and any(operand.like_degrees and operand.names for operand in operands)
    elif call.name in (*_SUMS, *_EXTREMES, "abs"):
        in_radians = all(operand.in_radians for operand in operands)
        like_degrees = any(operand.like_degrees for operand in operands)
    values = call.function(*(operand.values for operand in operands))
    is_compound = any(operand.is_compound for operand in operands)
    is_compound |= call.name in _PRODUCTS and all(operand.names for operand in operands)
    is_ratio = call.name == "/" or (call.name in ("+", "*") and any(operand.is_ratio for operand in operands))
    is_difference = _is_difference(call.name, operands)
    return _Term(
        call.name, operands, np.asarray(values), names, in_radians, like_degrees, is_compound, is_ratio, is_difference
    )


def _is_difference(operation: str, operands: tuple[_Term, ...]) -> bool:
    match operation:
        case "/":
            return operands[0].is_difference
        case "*" if not all(operand.names for operand in operands):
            return any(operand.is_difference and operand.names for operand in operands)
        case "*":  # a difference that stays far from zero, such as a weight less its uplift, is only a factor
            return any(operand.is_difference and operand.magnitude < 6 * operand.values.std() for operand in operands)
        case "+":
            return not all(operand.positive for operand in operands) or all(
                operand.is_difference for operand in operands
            )
        case "min" | "max":
            return any(operand.is_difference for operand in operands)
        case _:
            return operation in ("-", "ln", "log", "log10", "log2")
