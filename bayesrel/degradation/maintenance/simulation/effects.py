"""What a treatment does to an asset, in compiled code."""

from typing import Any

import numpy as np

from bayesrel.degradation.maintenance.simulation.lives import THE_REPAIR, Lives, World, begin_life, level_at
from bayesrel.runtime.jit import njit

EFFECT = np.dtype(
    [
        ("kept", float),  # the damage afterwards is kept * before + added + scatter * a normal draw
        ("added", float),
        ("scatter", float),
        ("best", float),  # it leaves no better level
        ("slows", float),
        ("lasts", int),
        ("least", float),  # the levels between which it applies
        ("most", float),
        ("renews", bool),  # whether it begins a new life
        ("mends_failure", bool),
    ],
    align=True,
)


@njit(_nrt=False, forceinline=True)
def can_use(world: World, treatment: int, level: float, failed: bool) -> bool:
    effect = world.effects[treatment]
    if failed:
        return effect.mends_failure and effect.least <= max(level, world.limit) <= effect.most
    return effect.least <= level <= effect.most


@njit(_nrt=False, forceinline=True)
def treat(world: World, lives: Lives, place: Any, treatment: int, now: int, rng: np.random.Generator) -> float:
    """Returns the level that it leaves."""
    if treatment == THE_REPAIR:
        begin_life(place, place.life + 1, now)
        return world.restored
    effect, level = world.effects[treatment], level_at(lives, place)
    if effect.kept != 1 or effect.added or effect.scatter:
        damage = effect.kept * _along(world.scale[0], world.scale[1], level) + effect.added
        if effect.scatter:
            damage += effect.scatter * rng.standard_normal()
        if world.whole_grades:  # part of a grade is that chance of a whole one
            damage = min(np.floor(damage + (0.5 if effect.scatter else rng.random())), world.scale[1, -1])
        after = damage if world.whole_grades else _along(world.scale[1], world.scale[0], damage)
        after = max(after, min(effect.best, level))
        level = after if effect.scatter else min(after, level)
    if effect.renews:
        begin_life(place, place.life + 1, now)
    if effect.lasts:
        place.slows, place.slowed_until, place.slowed_by = effect.slows, now + effect.lasts, treatment
    place.offset = level - lives.levels[place.life, place.at]
    place.apart = place.apart or place.offset != 0 or effect.lasts > 0
    return level


@njit(_nrt=False, forceinline=True)
def _along(xs: np.ndarray, ys: np.ndarray, x: float) -> float:
    """The broken line through these points, carried straight on at both ends."""
    cell, span = 0, len(xs) - 1
    while span > 1:
        half = span // 2
        cell, span = cell + half * (xs[cell + half] <= x), span - half
    return ys[cell] + (x - xs[cell]) * (ys[cell + 1] - ys[cell]) / (xs[cell + 1] - xs[cell])
