"""One future of one asset, and how the asset moves through it.

The future is a row of lives: the present one, and then one from each renewal. A life's path does not depend on the
policy. So every policy meets the same luck, and a life is simulated once, as far as any policy follows it.

A treated asset keeps to that path. Slowed, it moves along it more slowly; improved, it moves beside it, at an offset.
Both are exact where growth on the working scale does not depend on the level. On a chain of grades it does, so there an
improved asset goes its own way until it is back at the grade where it left the path.

These functions allocate nothing, and counting references to their many arrays would take most of their time.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesrel.runtime.jit import njit

NEVER = 10**9
NOTHING, THE_REPAIR = -1, 0
"""Among the treatments."""
_MOST_LIVES = 16
"""Later lives repeat the luck of earlier ones, which leaves their expected costs all but unchanged."""
_STRIDE = 8
"""The fewest steps by which a life is taken further."""

_PLACE = np.dtype(
    [
        ("life", int),
        ("born", int),
        ("now", int),  # these two are steps of the calendar
        ("at", int),  # the step of the life's path
        ("owed", float),  # time on the asset's clock by which the path is behind
        ("offset", float),
        ("slows", float),
        ("slowed_until", int),
        ("slowed_by", int),
        ("apart", bool),  # whether it has ceased to follow the path step for step
    ],
    align=True,
)


class World(NamedTuple):
    """What holds under one set of parameters."""

    table: np.ndarray
    """What the process's `GROW` needs."""
    whole_grades: bool
    first_life: np.ndarray
    """The time that each step takes on the process's clock: a row for each asset, or one for all."""
    later_lives: np.ndarray
    speed: np.ndarray
    """Each asset's clock runs this much faster still."""
    limit: float
    restored: float
    effects: np.ndarray
    """An `effects.EFFECT` for each treatment."""
    scale: np.ndarray
    """Two rows: some levels, and the damage that each stands for."""


class Lives(NamedTuple):
    """Steps count from the start of each life."""

    levels: np.ndarray
    peaks: np.ndarray
    known: np.ndarray
    """How many steps of each have been simulated."""
    fails: np.ndarray
    """The step in which each first reaches the limit, or `NEVER` if it has not yet."""
    elapsed: np.ndarray
    shown: np.ndarray
    """The time that each step takes on the asset's clock, and the time so far: in its present life, and later ones."""
    own: np.ndarray
    """The asset's creep and pace, and a share of a step by which a slowed path is rounded."""
    scratch: np.ndarray
    place: np.ndarray
    """One `_PLACE`: where the asset has got to under the policy in hand."""


def make_lives(world: World) -> Lives:
    steps = len(world.later_lives)
    levels, peaks = np.full((_MOST_LIVES, steps + 1), world.restored), np.empty((_MOST_LIVES, steps))
    known, fails = np.empty(_MOST_LIVES, int), np.empty(_MOST_LIVES, int)
    elapsed, shown, scratch = np.empty((2, steps)), np.zeros((2, steps + 1)), np.empty((3, 2 * _STRIDE))
    return Lives(levels, peaks, known, fails, elapsed, shown, np.empty(3), scratch, np.zeros(1, _PLACE))


@njit(_nrt=False)
def take_asset(world: World, lives: Lives, asset: int) -> None:
    first, speed = world.first_life[asset % len(world.first_life)], world.speed[asset]
    for step in range(len(first)):
        lives.elapsed[0, step], lives.elapsed[1, step] = first[step] * speed, world.later_lives[step] * speed
        for row in range(2):
            lives.shown[row, step + 1] = lives.shown[row, step] + lives.elapsed[row, step]


@njit(_nrt=False, forceinline=True)
def take_draw(lives: Lives, level: float, creep: float, pace: float, rng: np.random.Generator) -> None:
    for life in range(_MOST_LIVES):
        lives.known[life], lives.fails[life] = 0, NEVER
    lives.levels[0, 0], lives.own[0], lives.own[1], lives.own[2] = level, creep, pace, rng.random()


@njit(_nrt=False, forceinline=True)
def begin_life(place: Any, life: int, now: int) -> None:
    place.life, place.born, place.now, place.at = life if life < _MOST_LIVES else 2, now, now, 0
    place.owed, place.offset, place.slowed_until, place.apart = 0.0, 0.0, 0, False


@njit(_nrt=False, forceinline=True)
def level_at(lives: Lives, place: Any) -> float:
    return lives.levels[place.life, place.at] + place.offset


@njit(_nrt=False, forceinline=True)
def _lengthen(grow: Any, world: World, lives: Lives, life: int, wanted: int, rng: np.random.Generator) -> None:
    """Simulate a few more steps of a life, towards this one."""
    start, path, peaks = lives.known[life], lives.levels[life], lives.peaks[life]
    end = min(start + max(min(wanted - start, 2 * _STRIDE), _STRIDE), len(peaks))
    elapsed = lives.elapsed[min(life, 1)][start:end]
    grow(world.table, path[start], lives.own[0], lives.own[1], elapsed, path[start + 1 :], peaks[start:], rng)
    lives.known[life] = end
    for step in range(start, end):
        if peaks[step] >= world.limit:
            lives.fails[life] = min(lives.fails[life], step)
            break


@njit(_nrt=False, forceinline=True)
def advance(grow: Any, world: World, lives: Lives, place: Any, until: int, rng: np.random.Generator) -> int:
    """Go on to this step, or through the first in which the asset is beyond the limit. Returns that one, or `NEVER`."""
    if place.apart:
        failure = NEVER
        while world.whole_grades and place.offset and place.now < until and failure == NEVER:
            failure = _go_own_way(grow, world, lives, place, until, rng)
        if place.now < until and failure == NEVER:
            failure = _go_beside(grow, world, lives, place, until, rng)
        return failure
    life = place.life
    while lives.known[life] < until - place.born and lives.fails[life] == NEVER:
        _lengthen(grow, world, lives, life, until - place.born, rng)
    step = place.born + lives.fails[life]
    place.now = min(until, step + 1)
    place.at, place.apart = place.now - place.born, step < until
    return step if step < until else NEVER


@njit(_nrt=False, forceinline=True)
def _go_beside(grow: Any, world: World, lives: Lives, place: Any, until: int, rng: np.random.Generator) -> int:
    """As `advance`, along the life's path at the asset's own pace and offset."""
    life, at, failure = place.life, place.at, NEVER
    elapsed, shown, peaks = lives.elapsed[min(life, 1)], lives.shown[min(life, 1)], lives.peaks[life]
    since, share, room = shown[at] + place.owed, lives.own[2], world.limit - place.offset
    goal = since + _spent(shown, place, until)
    while at < len(peaks):
        due = shown[at] + share * elapsed[at]
        if due >= goal:
            break
        if at >= lives.known[life]:
            _lengthen(grow, world, lives, life, at + 1, rng)
        if peaks[at] >= room and failure == NEVER:
            failure = _step_of(shown, place, due - since, until)
            goal = since + _spent(shown, place, failure + 1)
        at += 1
    place.now, place.at, place.owed = min(until, failure + 1), at, goal - shown[at]
    return failure


@njit(_nrt=False, forceinline=True)
def _spent(shown: np.ndarray, place: Any, until: int) -> float:
    """The time on the asset's clock from now to this step, allowing for any slowing."""
    slowed_to = shown[min(max(place.slowed_until, place.now), until) - place.born]
    return place.slows * (slowed_to - shown[place.now - place.born]) + (shown[until - place.born] - slowed_to)


@njit(_nrt=False, forceinline=True)
def _step_of(shown: np.ndarray, place: Any, time: float, until: int) -> int:
    """The step in which this much more time will have passed on the asset's clock."""
    for step in range(place.now, until):
        if _spent(shown, place, step + 1) > time:
            return step
    return until - 1


@njit(_nrt=False, forceinline=True)
def _go_own_way(grow: Any, world: World, lives: Lives, place: Any, until: int, rng: np.random.Generator) -> int:
    """A few steps of a path that is simulated for this policy alone, and given up where it meets the life's."""
    elapsed, now, left_at = lives.elapsed[min(place.life, 1)], place.now, lives.levels[place.life, place.at]
    count, times, levels, peaks = min(until - now, 2 * _STRIDE), lives.scratch[0], lives.scratch[1], lives.scratch[2]
    for k in range(count):
        times[k] = elapsed[now + k - place.born] * (place.slows if now + k < place.slowed_until else 1.0)
    grow(world.table, left_at + place.offset, lives.own[0], lives.own[1], times[:count], levels, peaks, rng)
    k = 0
    while k < count - 1 and levels[k] != left_at and peaks[k] < world.limit:
        k += 1
    place.now, place.offset = now + k + 1, levels[k] - left_at
    return now + k if peaks[k] >= world.limit else NEVER
