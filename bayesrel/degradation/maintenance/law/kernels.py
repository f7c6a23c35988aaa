"""Compiled code that takes one measure of one asset through a step of wear, or through a work.

Levels are on the Lamperti scale, where larger is worse. These functions allocate nothing, and are compiled without
reference counting (`_nrt=False`), which would otherwise take most of their time.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from bayesrel.degradation.filters.intrinsics import caller
from bayesrel.degradation.model.processes.base import BORN, DATE, DURATION, MEMORY
from bayesrel.runtime.jit import inner, njit

EFFECT = np.dtype(
    [
        # The damage after the treatment is normal, with the mean `kept * before + added` and this `sd`.
        ("kept", float),
        ("added", float),
        ("sd", float),
        ("best_level", float),  # It leaves no better level than this.
        ("rate_factor", float),  # It slows the clock by this factor, for `duration` steps.
        ("duration", int),
        ("lowest_level", float),  # It applies between these two levels.
        ("highest_level", float),
        ("renews", bool),  # Whether it begins a new life.
    ],
    align=True,
)
"""What a treatment does to one measure."""

PATH = np.dtype(
    [
        ("level", float),
        ("creep", float),
        ("intensity", float),
        ("acceleration", float),
        ("born", float),
        ("memory", float, 2),
        ("rate_factor", float),
        ("slowed_until", np.int32),
        ("clock_row", np.int32),
        ("cell", np.int32),
        ("is_present", bool),  # Whether the asset has this measure at all.
    ],
    align=True,
)
"""The true state of one measure of one asset."""

STEP_SIGNATURE = types.UniTuple(types.float64, 2)(
    types.float64[::1], types.float64, types.float64, types.float64, types.float64, typeof(np.random.default_rng(0))
)
_call_step = caller(STEP_SIGNATURE)


class Law(NamedTuple):
    """One measure's law and treatments, under one parameter set."""

    simulate_step: int
    """The address of the process's `SIMULATE_STEP`."""
    constants: np.ndarray
    reads_header: bool
    is_chain: bool
    """Whether the levels are the grades of a Markov chain. With memory, a tiny fraction holds the phase."""
    restarts_at_renewal: bool
    start: float
    step: float
    clock: np.ndarray
    """The operational time in each step, of shape (row, step). If it depends on age, it has a row for a renewal in each
    step, and then rows for the assets' present ages. Otherwise it has one row."""
    restored: float
    edges: np.ndarray
    """The levels between the cells. The first is minus infinity, and the last is the limit."""
    effects: np.ndarray
    """An `EFFECT` for each treatment."""
    damage_table: np.ndarray
    """Of shape (2, point): rising levels, and the damage that each stands for."""


@inner(_nrt=False, forceinline=True)
def move_to(law: Law, path: Any, level: float) -> None:
    """Set the level, and find its cell by searching from the last."""
    cell = path.cell
    while cell < len(law.edges) - 2 and level >= law.edges[cell + 1]:
        cell += 1
    while level < law.edges[cell]:
        cell -= 1
    path.level, path.cell = level, cell


@inner(_nrt=False, forceinline=True)
def wear(law: Law, path: Any, step: int, share: float, rng: np.random.Generator) -> bool:
    """Wear through the last `share` of a step, and tell whether the limit was reached at any time within it."""
    constants = law.constants
    factor = path.rate_factor if step < path.slowed_until else 1.0
    elapsed = law.clock[path.clock_row, step] * path.acceleration * factor * share
    if law.reads_header:
        constants[BORN], constants[DATE] = path.born, law.start + (step + 1 - share) * law.step
        constants[DURATION], constants[MEMORY], constants[MEMORY + 1] = share * law.step, path.memory[0], path.memory[1]
    level, peak = _call_step(law.simulate_step, (constants, path.level, path.creep, path.intensity, elapsed, rng))
    if law.reads_header:
        path.memory[0], path.memory[1] = constants[MEMORY], constants[MEMORY + 1]
    move_to(law, path, level)
    return not peak < law.edges[-1]


@inner(_nrt=False, forceinline=True)
def _begin_life(law: Law, path: Any, time: float) -> None:
    """`time` is in steps."""
    path.slowed_until, path.clock_row = 0, min(int(time), len(law.clock) - 1)
    if law.restarts_at_renewal:
        path.born = law.start + time * law.step


@inner(_nrt=False, forceinline=True)
def renew(law: Law, path: Any, time: float) -> None:
    _begin_life(law, path, time)
    path.memory[0] = path.memory[1] = 0.0
    move_to(law, path, law.restored)


@inner(_nrt=False, forceinline=True)
def applies(law: Law, path: Any, treatment: int) -> bool:
    effect = law.effects[treatment]
    return not path.is_present or effect.lowest_level <= path.level <= effect.highest_level


@inner(_nrt=False)
def treat(law: Law, path: Any, treatment: int, step: int, rng: np.random.Generator) -> None:
    """Apply a treatment at the start of a step. Only one with a fitted scatter can leave a worse level."""
    if treatment == 0:
        renew(law, path, float(step))
        return
    effect, level, table = law.effects[treatment], path.level, law.damage_table
    if effect.kept != 1 or effect.added or effect.sd:
        damage = effect.kept * _interpolate(table[0], table[1], level) + effect.added
        if effect.sd:
            damage += effect.sd * rng.standard_normal()
        if law.is_chain:  # A fixed effect is rounded at random, so a part of a grade is that chance of a whole one.
            damage = min(np.floor(damage + (0.5 if effect.sd else rng.random())), table[1, -1])
            if not effect.renews:  # It keeps its place within the grade, as it would under any other law.
                damage += level - np.floor(level)
        after = damage if law.is_chain else _interpolate(table[1], table[0], damage)
        after = max(after, min(effect.best_level, level))
        move_to(law, path, after if effect.sd else min(after, level))
        path.memory[0] = path.memory[1] = 0.0
    if effect.renews:
        _begin_life(law, path, float(step))
    if effect.duration:
        path.rate_factor, path.slowed_until = effect.rate_factor, step + effect.duration


@inner(_nrt=False, forceinline=True)
def _interpolate(xs: np.ndarray, ys: np.ndarray, x: float) -> float:
    """Linear interpolation by binary search, which extrapolates beyond both ends."""
    cell, span = 0, len(xs) - 1
    while span > 1:
        half = span // 2
        cell, span = cell + half * (xs[cell + half] <= x), span - half
    return ys[cell] + (x - xs[cell]) * (ys[cell + 1] - ys[cell]) / (xs[cell + 1] - xs[cell])


@njit(_nrt=False)
def wear_all(law: Law, paths: np.ndarray, steps: np.ndarray, failed: np.ndarray, rng: np.random.Generator) -> None:
    """Take each path through its own step, and mark those that reach the limit."""
    for i in range(len(paths)):
        if paths[i].is_present and wear(law, paths[i], steps[i], 1.0, rng):
            failed[i] = True


@njit(_nrt=False)
def treat_all(
    law: Law, paths: np.ndarray, steps: np.ndarray, treatment: int, applicable: np.ndarray, rng: np.random.Generator
) -> None:
    """Treat each path at its own step, and clear `applicable` for those to which the treatment does not apply."""
    for i in range(len(paths)):
        applicable[i] &= applies(law, paths[i], treatment)
        treat(law, paths[i], treatment, steps[i], rng)
