"""Formulas that are unlikely to say what was meant: angles in the wrong unit, and safety factors."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesrel.errors import InputError
from bayesrel.probability.formula import Call, Formula
from bayesrel.probability.notation import OF_ANGLES, TO_ANGLES
from bayesrel.reliability.margin import Margin
from bayesrel.report import words

_TURN, _RIGHT_ANGLE = 2 * np.pi, np.pi / 2
_SUMS, _PRODUCTS, _EXTREMES = ("+", "-"), ("*", "/"), ("min", "max")


@dataclass(frozen=True, eq=False)
class _Term:
    """A part of a formula, with its values at some probable points."""

    operation: str
    """Empty for a number or a variable."""
    operands: tuple["_Term", ...]
    values: np.ndarray
    names: tuple[str, ...] = ()
    in_radians: bool = False
    """It has pi for a factor, or comes from a function that gives radians."""
    like_degrees: bool = False
    """It is a multiple or a sum of numbers that would be plausible degrees, and more than a turn in radians."""
    compound: bool = False
    """It holds a product or quotient of variables."""
    divides: bool = False
    """It is a quotient, or a sum or product with one."""
    balances: bool = False
    """It sets one thing against another, as a margin does, and so may pass through zero."""

    @property
    def usual(self) -> float:
        return float(np.median(np.abs(self.values)))

    @property
    def positive(self) -> bool:
        return bool(np.mean(self.values > 0) > 0.95)

    @property
    def subject(self) -> str:
        return f"an angle made from {words.listed(self.names)}" if self.names else "an angle"


def refuse_degrees(margin: Margin, key: str) -> None:
    """Where an angle is plainly in degrees. A product, such as a frequency and a time, may well be many turns."""
    if not isinstance(margin.function, Formula) or margin.function.angles:
        return
    for term in _terms(margin):
        if term.operation not in OF_ANGLES:
            continue
        angle = term.operands[0]
        if angle.like_degrees and angle.usual > _TURN and (term.operation in ("tan", "cot") or not angle.compound):
            raise InputError(_asks_for_degrees(term, key))


def of_angles(margin: Margin, key: str) -> list[str]:
    if not isinstance(margin.function, Formula):
        return []
    stated, queries = margin.function.angles, []
    for term in _terms(margin):
        name, operands = term.operation, term.operands
        if name in OF_ANGLES and not stated and _too_large(name, operands[0]):
            queries.append(_asks_for_degrees(term, key))
        elif name.removesuffix("d") in OF_ANGLES and name.endswith("d"):
            angle = operands[0]
            if angle.usual < _RIGHT_ANGLE and angle.usual and (angle.in_radians or stated != "degrees"):
                cure = "Leave out the conversion." if angle.in_radians else 'If it is degrees, add angles = "degrees".'
                queries.append(
                    f"{key}: {name} takes degrees, but is given {angle.subject} that is usually "
                    f"{words.number(angle.usual)}, which looks like radians. {cure}"
                )
        elif name in _SUMS and stated != "radians" and len(operands) == 2:
            inverse, other = sorted(operands, key=lambda operand: operand.like_degrees)
            if inverse.operation in TO_ANGLES and other.like_degrees:
                queries.append(
                    f"{key}: {inverse.operation} gives radians, but is set against {other.subject} that is usually "
                    f"{words.number(other.usual)}. For degrees, write {inverse.operation}d."
                )
    return list(dict.fromkeys(queries))


def _too_large(function: str, angle: _Term) -> bool:
    if function in ("tan", "cot"):
        return angle.usual > _RIGHT_ANGLE
    return not angle.in_radians and angle.usual > (_TURN if angle.operation else 2)


def _asks_for_degrees(term: _Term, key: str) -> str:
    name, angle = term.operation, term.operands[0]
    return (
        f"{key}: {name} takes radians, but is given {angle.subject} that is usually {words.number(angle.usual)}. If "
        f'that is in degrees, write {name}d, or add angles = "degrees" at the top of the study. If radians are meant, '
        'add angles = "radians".'
    )


def of_safety_factor(margin: Margin, key: str) -> list[str]:
    """A ratio whose numerator is no difference fails at one, if anywhere."""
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
    ratios = [part for part in parts if part.divides and not part.balances and part.positive]
    if not ratios:
        return []
    if len(ratios) < len(parts):
        return [
            f"{key} holds a ratio, which fails only at or below zero. If it is a safety factor, subtract 1 from it."
        ]
    below_one, text = np.mean(margin(*_points(margin, 2**16)) <= 1), margin.function.text
    chance = f", whose pf is about {words.probability(below_one)}" if 0.001 < below_one < 1 else ""
    return [
        f"{key} looks like a safety factor, which fails below 1; but a margin fails only at or below zero, which a "
        f"ratio seldom or never reaches. Write {text} - 1{chance}. For load over resistance, take it from 1 instead."
    ]


def _points(margin: Margin, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread standard normal points, fewer if they are long, and their sets."""
    size = margin.space.size
    count = min(count, 2 ** int(np.log2(2e6 / size)))
    points = special.ndtri(stats.qmc.Sobol(size, rng=0).random(count).clip(1e-12))
    return points, np.arange(count) * margin.space.sets // count


@np.errstate(all="ignore")
def _terms(margin: Margin) -> list[_Term]:
    """Every part of the formula, each after its operands."""
    assert isinstance(margin.function, Formula)
    space, (points, sets) = margin.space, _points(margin, 128)
    values = space.constants | space.values(points, sets)
    stack, terms = list[_Term](), []
    for step in margin.function.steps:
        if isinstance(step, Call):
            operands = tuple(stack[-step.count :])
            del stack[-step.count :]
            term = _applied(step, operands)
        else:
            own = np.asarray(values[step] if isinstance(step, str) else step)
            names, usual = (step,) if isinstance(step, str) else (), np.median(np.abs(own))
            is_pi = not own.ndim and bool(np.isclose(usual, [np.pi, np.pi / 180], rtol=1e-3).any())
            term = _Term("", (), own, names, is_pi, bool(_TURN < usual <= 360))
        stack.append(term)
        terms.append(term)
    return terms


def _applied(call: Call, operands: tuple[_Term, ...]) -> _Term:
    names = tuple(dict.fromkeys(name for operand in operands for name in operand.names))[:4]
    in_radians, like_degrees = call.name in (*TO_ANGLES, "radians"), False
    if call.name in _PRODUCTS:
        in_radians = any(operand.in_radians for operand in operands[: 1 if call.name == "/" else 2])
        like_degrees = not in_radians and any(operand.like_degrees and operand.names for operand in operands)
    elif call.name in (*_SUMS, *_EXTREMES, "abs"):
        in_radians = all(operand.in_radians for operand in operands)
        like_degrees = any(operand.like_degrees for operand in operands)
    values = call.function(*(operand.values for operand in operands))
    compound = any(operand.compound for operand in operands)
    compound |= call.name in _PRODUCTS and all(operand.names for operand in operands)
    divides = call.name == "/" or (call.name in ("+", "*") and any(operand.divides for operand in operands))
    balances = _balances(call.name, operands)
    return _Term(call.name, operands, np.asarray(values), names, in_radians, like_degrees, compound, divides, balances)


def _balances(operation: str, operands: tuple[_Term, ...]) -> bool:
    match operation:
        case "/":
            return operands[0].balances
        case "*" if not all(operand.names for operand in operands):
            return any(operand.balances and operand.names for operand in operands)
        case "*":  # a difference that stays far from zero, such as a weight less its uplift, is only a factor
            return any(operand.balances and operand.usual < 6 * operand.values.std() for operand in operands)
        case "+":
            return not all(operand.positive for operand in operands) or all(operand.balances for operand in operands)
        case "min" | "max":
            return any(operand.balances for operand in operands)
        case _:
            return operation in ("-", "ln", "log", "log10", "log2")
