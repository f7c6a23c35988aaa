"""The condition of each asset through the plan's years, where nothing is done but the works that are paid for."""

from typing import Any, NamedTuple

import numpy as np

from bayesrel.degradation.maintenance.simulation.effects import can_use, treat
from bayesrel.degradation.maintenance.simulation.kernel import Works
from bayesrel.degradation.maintenance.simulation.lives import (
    NEVER,
    NOTHING,
    Lives,
    World,
    advance,
    begin_life,
    level_at,
    take_asset,
    take_draw,
)
from bayesrel.runtime.jit import njit


class Histories(NamedTuple):
    """By asset, draw, programme and year's end. Year 0 is the start."""

    level: np.ndarray
    beyond: np.ndarray
    """Whether it has reached the limit, and not been mended since."""
    done: np.ndarray
    """Whether its planned work went ahead in that year."""


@njit(_nrt=False)
def walk(
    grow: Any,
    world: World,
    lives: Lives,
    starts: np.ndarray,
    steps_in_period: int,
    works: Works,
    histories: Histories,
    rng: np.random.Generator,
) -> None:
    """Fill in the histories. `starts` holds a level, creep and pace by asset and draw."""
    place, (level, beyond, done) = lives.place[0], histories
    for asset in range(len(starts)):
        take_asset(world, lives, asset)
        for draw in range(starts.shape[1]):
            take_draw(lives, starts[asset, draw, 0], starts[asset, draw, 1], starts[asset, draw, 2], rng)
            for programme in range(len(works.with_committed)):
                begin_life(place, 0, 0)
                failed = place.apart = lives.levels[0, 0] >= world.limit
                level[asset, draw, programme, 0], beyond[asset, draw, programme, 0] = lives.levels[0, 0], failed
                for year in range(level.shape[3] - 1):
                    planned = works.year[asset, programme] == year and works.treatment[asset, programme] != NOTHING
                    treatment = works.treatment[asset, programme] if planned else NOTHING
                    if works.with_committed[programme] and works.committed[asset, year] != NOTHING:
                        treatment, planned = works.committed[asset, year], False
                    if treatment != NOTHING and can_use(world, treatment, level_at(lives, place), failed):
                        failed = treat(world, lives, place, treatment, place.now, rng) >= world.limit
                        done[asset, draw, programme, year + 1] = planned
                    until = (year + 1) * steps_in_period
                    while place.now < until:
                        failed |= advance(grow, world, lives, place, until, rng) < NEVER
                    level[asset, draw, programme, year + 1] = level_at(lives, place)
                    beyond[asset, draw, programme, year + 1] = failed
