"""Life under each policy, step by step.

Growth on the working scale does not depend on the state, so one path of cumulative growth serves every policy: a repair
only moves the level from which it counts. That makes the random numbers common, and a policy cheap to try.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from bayesrel.degradation.filters.steps import BROWNIAN, GAMMA

INSPECTION, REPAIR, FAILURE, BEYOND, FAILURES = range(5)
"""The kinds of cost; then, in a yearly account, the count of assets that fail."""
NEVER = 10**9


class Rules(NamedTuple):
    """One entry for each policy. Times are in steps, and `NEVER` turns a rule off."""

    age: np.ndarray
    interval: np.ndarray
    trigger: np.ndarray
    """On the scale of the reading errors."""
    reacts: np.ndarray
    """By policy and asset: whether the last recorded reading already meets the trigger."""
    planned: np.ndarray
    """The time of one repair fixed in advance."""
    begin: int
    """When the rules of age and inspection come into force."""


class World(NamedTuple):
    """What holds under one set of parameters."""

    process: int
    proportional: bool
    size: float
    reading_sd: float
    heavy: bool
    limit: float
    restored: float
    marks: np.ndarray
    levels: np.ndarray
    """Where the errors are in the user's units, evenly spaced readings and their levels. Otherwise empty."""


class Calendar(NamedTuple):
    step: float
    steps_in_period: int
    delay: int
    discount: np.ndarray
    """At every half step."""
    age: np.ndarray
    unseen: np.ndarray
    """Each asset's age, and the time since its last record."""
    costs: np.ndarray


@njit(cache=True, nogil=True, error_model="numpy")
def live(
    world: World,
    calendar: Calendar,
    rules: Rules,
    level: np.ndarray,
    creep: np.ndarray,
    pace: np.ndarray,
    rng: np.random.Generator,
    by_asset: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate each draw (row) of each asset (column).

    Returns discounted costs by draw, asset (or the whole fleet) and policy; the undiscounted account by policy, period
    and kind, summed over the draws; and the failures before `rules.begin`, by asset and policy.
    """
    steps, count = len(calendar.discount) // 2, len(rules.age)
    costs = np.zeros((len(level), level.shape[1] if by_asset else 1, count))
    account = np.zeros((count, steps // calendar.steps_in_period, 5))
    early = np.zeros((level.shape[1], count))
    spacing = rules.interval.min()
    growth, peak, errors = np.zeros(steps + 1), np.empty(steps), np.zeros(steps // spacing + 1)
    for draw in range(len(level)):
        for asset in range(level.shape[1]):
            mean = _grow(world, creep[draw, asset] * calendar.step, pace[draw, asset], calendar.step, rng, growth, peak)
            for i in range(len(errors) if spacing < NEVER else 0):
                errors[i] = world.reading_sd * (rng.standard_t(4.0) if world.heavy else rng.standard_normal())
            for policy in range(count):
                cost, failures = _follow(
                    world,
                    calendar,
                    rules,
                    policy,
                    asset,
                    level[draw, asset],
                    mean,
                    growth,
                    peak,
                    errors,
                    spacing,
                    account,
                )
                costs[draw, asset if by_asset else 0, policy] += cost
                early[asset, policy] += failures
    return costs, account, early


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _grow(
    world: World, creep: float, pace: float, step: float, rng: np.random.Generator, growth: np.ndarray, peak: np.ndarray
) -> float:
    """Fill in the growth by each step and its highest value within each step. Returns the mean growth in a step."""
    if world.process == BROWNIAN:
        spread = world.size * math.sqrt(step)
        for k in range(len(peak)):
            rise = creep + spread * rng.standard_normal()
            peak[k] = growth[k] + (rise + math.sqrt(rise**2 + 2 * spread**2 * rng.standard_exponential())) / 2
            growth[k + 1] = growth[k] + rise
        return creep
    total, wait = 0.0, rng.standard_exponential()
    for k in range(len(peak)):
        if world.process == GAMMA:
            total += world.size * rng.standard_gamma(pace * step)
        else:
            total, wait = total + creep, wait - pace * step
            while wait < 0:
                size = world.size * rng.standard_exponential()
                total = total + (math.log1p(size) if world.proportional else size)
                wait = wait + rng.standard_exponential()
        peak[k] = growth[k + 1] = total
    return creep + pace * step * world.size


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _follow(
    world: World,
    calendar: Calendar,
    rules: Rules,
    policy: int,
    asset: int,
    base: float,
    mean: float,
    growth: np.ndarray,
    peak: np.ndarray,
    errors: np.ndarray,
    spacing: int,
    account: np.ndarray,
) -> tuple[float, int]:
    """One life, from event to event. The level at step k is `base + growth[k]`."""
    age, interval, planned, begin = rules.age[policy], rules.interval[policy], rules.planned[policy], rules.begin
    steps, per_period, discount, prices = len(peak), calendar.steps_in_period, calendar.discount, calendar.costs
    renewal, inspection = max(age - calendar.age[asset], begin), max(interval - calendar.unseen[asset], begin)
    if rules.reacts[policy, asset] and begin == 0:
        renewal = 0
    now, total, early, counted, failed, found = 0, 0.0, 0, -1, base >= world.limit, NEVER
    if failed:  # already beyond the limit: every policy pays for it, but none could have prevented it
        total, found = prices[asset, FAILURE], calendar.delay
        account[policy, 0, FAILURE] += total
    head_start = 0.0
    while True:
        until = min(renewal, inspection, planned, found, steps)
        if failed:
            for k in range(now, until if prices[asset, BEYOND] else now):
                total += prices[asset, BEYOND] * calendar.step * discount[2 * k + 1]
                account[policy, k // per_period, BEYOND] += prices[asset, BEYOND] * calendar.step
        else:
            at, room = np.uint64(now), world.limit - base  # unsigned, which spares a test for negative indices
            while at < np.uint64(until) and peak[at] < room:
                at += np.uint64(1)
            if at < np.uint64(until):  # it fails, on average in the middle of this step
                now = int(np.int64(at))
                period = now // per_period
                total += prices[asset, FAILURE] * discount[2 * now + 1]
                account[policy, period, FAILURE] += prices[asset, FAILURE]
                account[policy, period, FAILURES] += period != counted
                early, counted, now = early + (now < begin), period, now + 1
                failed, found, head_start = True, now + calendar.delay, mean / 2
                continue
        now = until
        if now == steps:
            return total, early
        repair = now in (renewal, planned, found)
        if not repair:
            total += prices[asset, INSPECTION] * discount[2 * now]
            account[policy, now // per_period, INSPECTION] += prices[asset, INSPECTION]
            repair = base + growth[now] >= _level(world, rules.trigger[policy] - errors[now // spacing])
            inspection = now + interval
        if repair:
            if not failed:  # a failure's cost includes its repair
                total += prices[asset, REPAIR] * discount[2 * now]
                account[policy, now // per_period, REPAIR] += prices[asset, REPAIR]
            base = world.restored - growth[now] + (head_start if now == found else 0.0)
            renewal, inspection, failed, found = max(now + age, begin), max(now + interval, begin), False, NEVER
            planned = NEVER if now == planned else planned


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _level(world: World, reading: float) -> float:
    if not len(world.marks):
        return reading
    place = (reading - world.marks[0]) / (world.marks[1] - world.marks[0])
    cell = int(min(max(place, 0), len(world.marks) - 2))
    return world.levels[cell] + (place - cell) * (world.levels[cell + 1] - world.levels[cell])
