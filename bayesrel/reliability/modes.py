"""The separate ways in which a formula can fail. A search of the whole follows one of them, and can miss the others."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayesrel.probability.formula import Call, Formula, Step
from bayesrel.reliability.margin import Margin
from bayesrel.runtime import compute

_MOST_MODES, _MOST_AT_FIRST, _MOST_TRIED = 48, 200, 400
"""The first cut may give more modes than later ones may lead to."""
_NEGATIVE = Call("-", np.negative, 1)


def split(margin: Margin) -> list[Margin]:
    """Margins of which any one's failure is a failure of the whole; none, if it does not come apart.

    A `min`, `max` or `abs` comes apart if putting any one of its arguments in its place never lowers the margin.
    """
    if not isinstance(margin.function, Formula):
        return []
    space, count = margin.space, 200
    sets, points = (
        np.arange(count) % space.sets,
        2.5 * compute.generator(0, "modes").standard_normal((count, space.size)),
    )
    with np.errstate(all="ignore"):
        values = space.constants | space.values(points, sets)
        finished, pending, tried = list[Formula](), [margin.function], 0
        while pending:
            formula = pending.pop(0)
            whole, room = formula(**values), _MOST_MODES - len(finished) - len(pending)
            room = _MOST_AT_FIRST if formula is margin.function else room
            for parts in _alternatives(formula):
                tried += 1
                if tried <= _MOST_TRIED and len(parts) <= room and not any(np.any(p(**values) < whole) for p in parts):
                    pending += [part for part in parts if part.names & space.laws.keys()]
                    break
            else:
                finished.append(formula)
    if finished == [margin.function]:
        return []
    return [
        replace(margin, function=mode, arguments=[n for n in margin.arguments if n in mode.names]) for mode in finished
    ]


def _alternatives(formula: Formula) -> Iterator[list[Formula]]:
    """For each `min`, `max` and `abs`, from the outside in: the formula with each of its arguments in its place."""
    steps, starts, corners = formula.steps, list[int](), []  # `starts` are where the values on the stack begin
    for place, step in enumerate(steps):
        if not isinstance(step, Call):
            starts.append(place)
            continue
        if step.name in ("min", "max", "abs"):
            corners.append((step.name, [*starts[-step.count :], place]))
        starts[-step.count :] = [starts[-step.count]]
    for name, edges in reversed(corners):
        arguments: list[tuple[Step, ...]] = [steps[start:end] for start, end in pairwise(edges)]
        if name == "abs":
            arguments.append((*arguments[0], _NEGATIVE))
        yield [replace(formula, steps=steps[: edges[0]] + own + steps[edges[-1] + 1 :]) for own in arguments]
