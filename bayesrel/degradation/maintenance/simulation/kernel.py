"""The cost of each future under each policy, from event to event."""

from typing import Any, NamedTuple

import numpy as np

from bayesrel.degradation.maintenance.simulation.effects import can_use, treat
from bayesrel.degradation.maintenance.simulation.lives import (
    NEVER,
    NOTHING,
    THE_REPAIR,
    Lives,
    World,
    advance,
    begin_life,
    level_at,
    take_asset,
    take_draw,
)
from bayesrel.runtime.jit import njit

INSPECTION, REPAIR, FAILURE, BEYOND, FAILURES = range(5)
"""The kinds of cost; then, in a yearly account, the count of assets that fail."""
_ZERO: Any = np.int64(0)
"""For a plain 0, numba would compile a function a second time."""


class Rules(NamedTuple):
    """One entry for each policy. Times are in steps, and `NEVER` turns a rule off."""

    age: np.ndarray
    interval: np.ndarray
    triggers: np.ndarray
    """By policy and stage, rising, on the scale of the reading errors. Spare stages are infinite."""
    treatments: np.ndarray
    """What is done at a reading from each trigger up to the next."""
    called_for: np.ndarray
    """By asset and policy: what the last recorded reading calls for."""
    begin: int
    """When the rules of age and inspection come into force."""


class Works(NamedTuple):
    """Those fixed in advance. Each is done at the start of its year."""

    year: np.ndarray
    treatment: np.ndarray
    """By asset and policy: one planned work, or `NOTHING`."""
    committed: np.ndarray
    """By asset and year. These are paid for elsewhere."""
    with_committed: np.ndarray
    """Whether each policy includes them. Any that does not comes first."""


class Inspections(NamedTuple):
    errors: np.ndarray
    """Equally likely reading errors."""
    marks: np.ndarray
    levels: np.ndarray
    """Where the errors are in the user's units, evenly spaced readings and their levels. Otherwise empty."""
    turn: np.ndarray
    """For each step, which of `luck` is the error of an inspection then."""
    luck: np.ndarray


class Calendar(NamedTuple):
    step: float
    steps_in_period: int
    delay: int
    period: np.ndarray
    """Of each step."""
    discount: np.ndarray
    """At every half step."""
    age: np.ndarray
    unseen: np.ndarray
    end: np.ndarray
    """Each asset's age, the time since its last record, and when it leaves service or the horizon comes."""
    costs: np.ndarray
    prices: np.ndarray
    """By asset and treatment."""


class Ledger(NamedTuple):
    """All but `costs` are summed over the draws."""

    costs: np.ndarray
    """Discounted, by draw, asset (or the whole fleet) and policy."""
    account: np.ndarray
    """Undiscounted, by policy, period and kind."""
    early: np.ndarray
    done: np.ndarray
    """By asset (or the whole fleet) and policy: failures before the rules begin, and planned works that went ahead."""


@njit(_nrt=False)
def live(
    grow: Any,
    world: World,
    lives: Lives,
    starts: np.ndarray,
    calendar: Calendar,
    inspections: Inspections,
    rules: Rules,
    works: Works,
    ledger: Ledger,
    sample: tuple[int, int],
    rng: np.random.Generator,
) -> None:
    """Fill in the ledger. `starts` holds a level, creep and pace by asset and draw.

    With `sample` = (n, first), each draw takes only every nth asset, and the next draw takes the next ones.
    """
    draws, outcomes = starts.shape[1], ledger.costs
    for asset in range(len(starts)):
        row, first = min(asset, outcomes.shape[1] - 1), (asset - sample[1]) % sample[0]
        if first < draws:
            take_asset(world, lives, asset)
        for draw in range(first, draws, sample[0]):
            take_draw(lives, starts[asset, draw, 0], starts[asset, draw, 1], starts[asset, draw, 2], rng)
            for turn in range(len(inspections.luck)):
                inspections.luck[turn] = inspections.errors[int(rng.random() * len(inspections.errors))]
            parity = int(rng.random() < 0.5) if draws % 2 else draw % 2
            unplanned = -1.0, _ZERO
            for policy in range(len(rules.age)):
                cost, early, done = _follow(
                    grow,
                    world,
                    lives,
                    calendar,
                    inspections,
                    rules,
                    works,
                    ledger,
                    policy,
                    asset,
                    parity,
                    unplanned,
                    rng,
                )
                if rules.begin and works.treatment[asset, policy] == NOTHING:
                    unplanned = cost, early
                outcomes[draw, row, policy] += cost
                ledger.early[row, policy] += early
                ledger.done[row, policy] += done


@njit(_nrt=False, forceinline=True)
def _follow(
    grow: Any,
    world: World,
    lives: Lives,
    calendar: Calendar,
    inspections: Inspections,
    rules: Rules,
    works: Works,
    ledger: Ledger,
    policy: int,
    asset: int,
    parity: int,
    unplanned: tuple[float, int],
    rng: np.random.Generator,
) -> tuple[float, int, bool]:
    """One asset's discounted cost, its failures before the rules begin, and whether its planned work went ahead.

    Where that work is dropped, and nothing else has been done, the future is the one that gave `unplanned`.
    """
    age, interval, begin, end = rules.age[policy], rules.interval[policy], rules.begin, calendar.end[asset]
    discount, costs, account, place = calendar.discount, calendar.costs[asset], ledger.account[policy], lives.place[0]
    renewal, inspection = max(age - calendar.age[asset], begin), max(interval - calendar.unseen[asset], begin)
    work = works.treatment[asset, policy] if begin else rules.called_for[asset, policy]
    planned = NEVER if work == NOTHING else works.year[asset, policy] * calendar.steps_in_period if begin else 0
    booked = _next_booked(works, calendar, asset, _ZERO) if works.with_committed[policy] else NEVER
    may_copy = unplanned[0] >= 0 and booked == NEVER
    now, total, early, counted, done = 0, 0.0, 0, -1, False
    failed, noticed = lives.levels[0, 0] >= world.limit, NEVER
    begin_life(place, _ZERO, _ZERO)
    if failed:  # already beyond the limit: every policy pays for it, but none could have prevented it
        total, noticed, place.apart = costs[FAILURE], calendar.delay, True
        account[0, FAILURE] += total
    while True:
        if may_copy and planned == NEVER and not done:
            return unplanned[0], unplanned[1], False
        due = min(renewal, planned, booked, noticed, end)
        if not place.apart:  # most of the time goes on inspections of a known path that call for nothing
            path, life = lives.levels[place.life], place.life
            clear = min(due, place.born + min(lives.known[life], lives.fails[life]) + 1)
            inspection, spent = _inspect_in_vain(
                calendar, inspections, rules, policy, path, place.born, inspection, clear, costs[INSPECTION], account
            )
            total += spent
        until = min(due, inspection)
        step = NEVER
        while place.now < until and (step == NEVER or failed):
            step = advance(grow, world, lives, place, until, rng)
        if failed:
            for k in range(now, until if costs[BEYOND] else now):
                total += costs[BEYOND] * calendar.step * discount[2 * k + 1]
                account[calendar.period[k], BEYOND] += costs[BEYOND] * calendar.step
        elif step < NEVER:
            period = calendar.period[step]
            total += costs[FAILURE] * discount[2 * step + 1]
            account[period, FAILURE] += costs[FAILURE]
            account[period, FAILURES] += period != counted
            # It fails in the middle of the step on average, so the calendar takes the step's two ends in turn.
            early, counted, now = early + (step < begin), period, step + ((place.life + parity) & 1)
            failed, noticed = True, now + calendar.delay
            continue
        now = until
        if now == end:
            return total, early, done
        level, treatment, paid = level_at(lives, place), NOTHING, True
        if now == min(renewal, noticed):
            treatment, planned = THE_REPAIR, NEVER  # the planned work was for the life that ends here
        elif now == booked:
            year = calendar.period[now]
            booked, paid = _next_booked(works, calendar, asset, year + 1), False
            if can_use(world, works.committed[asset, year], level, failed):
                treatment = works.committed[asset, year]
        elif now == planned:
            planned = NEVER
            if not begin:
                treatment, inspection = THE_REPAIR if failed else work, interval
            elif can_use(world, work, level, failed):
                treatment, done = work, True
        else:
            total += costs[INSPECTION] * discount[2 * now]
            account[calendar.period[now], INSPECTION] += costs[INSPECTION]
            inspection = now + interval
            treatment = _called_for(inspections, rules, policy, max(level, world.limit) if failed else level, now)
            if failed and treatment != NOTHING:
                treatment = THE_REPAIR
            elif now < place.slowed_until and treatment == place.slowed_by:  # it is still at work
                treatment = NOTHING
        if treatment == NOTHING:
            continue
        if paid and not (failed and treatment == THE_REPAIR):  # a failure's cost includes its repair
            total += calendar.prices[asset, treatment] * discount[2 * now]
            account[calendar.period[now], REPAIR] += calendar.prices[asset, treatment]
        level = treat(world, lives, place, treatment, now, rng)
        if failed and level < world.limit:
            failed, noticed = False, NEVER
        if world.effects[treatment].renews:
            renewal, inspection = max(now + age, begin), max(now + interval, begin)


@njit(_nrt=False, forceinline=True)
def _inspect_in_vain(
    calendar: Calendar,
    inspections: Inspections,
    rules: Rules,
    policy: int,
    path: np.ndarray,
    born: int,
    inspection: int,
    clear: int,
    cost: float,
    account: np.ndarray,
) -> tuple[int, float]:
    """The first inspection that may call for something, or that is not before `clear`; and the cost of those before.

    Unsigned indices spare a test for negative ones.
    """
    interval, trigger, discounts = rules.interval[policy], rules.triggers[policy, 0], 0.0
    while inspection < clear:
        now, level = np.uint64(inspection), path[np.uint64(inspection - born)]
        if level >= _least_level(inspections, trigger - inspections.luck[np.uint64(inspections.turn[now])]):
            break
        discounts += calendar.discount[now + now]
        account[np.uint64(calendar.period[now]), INSPECTION] += cost
        inspection += interval
    return inspection, cost * discounts


@njit(_nrt=False, forceinline=True)
def _next_booked(works: Works, calendar: Calendar, asset: int, first_year: int) -> int:
    for year in range(first_year, works.committed.shape[1]):
        if works.committed[asset, year] != NOTHING:
            return year * calendar.steps_in_period
    return NEVER


@njit(_nrt=False, forceinline=True)
def _called_for(inspections: Inspections, rules: Rules, policy: int, level: float, now: int) -> int:
    """The treatment that a reading of this level calls for."""
    error, treatment = inspections.luck[inspections.turn[now]], NOTHING
    for stage in range(rules.triggers.shape[1]):
        if not level >= _least_level(inspections, rules.triggers[policy, stage] - error):
            break
        treatment = rules.treatments[policy, stage]
    return treatment


@njit(_nrt=False, forceinline=True)
def _least_level(inspections: Inspections, least: float) -> float:
    """From the scale of the reading errors to that of the levels."""
    marks, levels = inspections.marks, inspections.levels
    if len(marks) == 0 or least == np.inf:
        return least
    way = (least - marks[0]) / (marks[1] - marks[0])
    cell = int(min(max(way, 0), len(marks) - 2))
    return levels[cell] + (way - cell) * (levels[cell + 1] - levels[cell])
