"""The two compiled simulations: of life-cycle costs, and of the condition through the years of the plan.

The life-cycle cost of one future is the sum over its inspections, works and failures up to the horizon, with each cost
cₖ at the time tₖ discounted at the rate r:

    C = Σₖ cₖ (1 + r)^(-tₖ)

The simulation goes from event to event. All times are in steps of the `Calendar`. Both kernels begin with the same four
arguments, of which `starts` holds a level, a creep and an intensity, in the shape (asset, draw, 3).
"""

from typing import Any, NamedTuple

import numpy as np

from bayesrel.degradation.maintenance.inputs import BEYOND_LIMIT_COST, FAILURE_COST, INSPECTION_COST, REPAIR_COST
from bayesrel.degradation.maintenance.policy import NO_TREATMENT, REPAIR
from bayesrel.degradation.maintenance.simulation.paths import (
    NEVER,
    PathModel,
    SamplePaths,
    advance,
    begin_asset,
    begin_cycle,
    begin_future,
    current_level,
    is_applicable,
    treat,
)
from bayesrel.runtime.jit import njit

FAILURE_COUNT = 4
"""The last column of `Outcomes.by_period`, which follows the four kinds of cost."""
_ZERO: Any = np.int64(0)
"""A literal 0 as an argument would make numba compile the function a second time."""


class Rules(NamedTuple):
    """The decision rules of several policies. `NEVER` turns a rule off."""

    age: np.ndarray
    interval: np.ndarray
    """Both are of shape (policy,)."""
    triggers: np.ndarray
    """Of shape (policy, stage), rising, on the scale of the reading errors. Unused stages are infinite."""
    treatments: np.ndarray
    """Of the same shape: what is done at a reading from each trigger up to the next."""
    due_now: np.ndarray
    """Of shape (asset, policy): the treatment that the last recorded reading calls for."""
    begin: int
    """The step at which the rules come into force: 0 for policies, and the end of the plan for programmes."""


class Schedule(NamedTuple):
    """The works of several programmes. Each is done at the start of its year."""

    year: np.ndarray
    treatment: np.ndarray
    """Both are of shape (asset, programme), and give one planned work or `NO_TREATMENT`."""
    committed: np.ndarray
    """The committed treatments, of shape (asset, year). Their cost is not counted here."""
    with_committed: np.ndarray
    """Whether each programme includes those. Any that does not must come first."""


class ReadingErrors(NamedTuple):
    quantiles: np.ndarray
    """Equally likely values of the error."""
    readings: np.ndarray
    levels: np.ndarray
    """If the errors are in the readings' units, evenly spaced readings and their levels. Otherwise both are empty."""
    slot: np.ndarray
    """For each step, the entry of `drawn` that is the error of an inspection then."""
    drawn: np.ndarray
    """The errors of the future in hand, which all policies share."""


class Calendar(NamedTuple):
    step: float
    """The length of a step, in the readings' unit of time."""
    steps_in_period: int
    detection_delay: int
    period: np.ndarray
    """The period that each step lies in."""
    discount: np.ndarray
    """The discount factor at every half step."""


class Assets(NamedTuple):
    age: np.ndarray
    since_last_record: np.ndarray
    end: np.ndarray
    """The step at which each leaves service, or else that of the horizon."""
    costs: np.ndarray
    prices: np.ndarray
    """These two are as in `MaintenanceInputs`."""


class Outcomes(NamedTuple):
    """What `simulate_costs` adds to. An asset axis of length 1 takes the whole fleet's total."""

    costs: np.ndarray
    """Discounted, of shape (draw, asset, policy)."""
    by_period: np.ndarray
    """The undiscounted costs and the number of assets that fail, summed over draws, of shape (policy, period, 5)."""
    plan_failures: np.ndarray
    """The failures before the rules begin, summed over draws, of shape (asset, policy)."""
    works_done: np.ndarray
    """The planned works that went ahead, likewise."""


class Histories(NamedTuple):
    """What `simulate_conditions` fills in, of shape (asset, draw, programme, year's end). Year 0 is the start."""

    level: np.ndarray
    beyond_limit: np.ndarray
    """Whether the asset has reached the limit, and has not been mended since."""
    work_done: np.ndarray
    """Whether its planned work went ahead in that year."""


@njit(_nrt=False)
def simulate_costs(
    grow: Any,
    model: PathModel,
    paths: SamplePaths,
    starts: np.ndarray,
    calendar: Calendar,
    assets: Assets,
    errors: ReadingErrors,
    rules: Rules,
    schedule: Schedule,
    outcomes: Outcomes,
    subsample: tuple[int, int],
    rng: np.random.Generator,
) -> None:
    """Simulate each asset and draw under every policy, which is paired with the programme at the same index.

    With `subsample` = (n, first), each draw takes only every nth asset, and the next draw takes the next ones.
    """
    draws, (stride, first_asset) = starts.shape[1], subsample
    for asset in range(len(starts)):
        row, first_draw = min(asset, outcomes.costs.shape[1] - 1), (asset - first_asset) % stride
        if first_draw < draws:
            begin_asset(model, paths, asset)
        for draw in range(first_draw, draws, stride):
            begin_future(paths, starts[asset, draw, 0], starts[asset, draw, 1], starts[asset, draw, 2], rng)
            for slot in range(len(errors.drawn)):
                errors.drawn[slot] = errors.quantiles[int(rng.random() * len(errors.quantiles))]
            parity = int(rng.random() < 0.5) if draws % 2 else draw % 2
            without_work = -1.0, _ZERO
            for policy in range(len(rules.age)):
                cost, failures, done = _life_cycle_cost(
                    grow,
                    model,
                    paths,
                    calendar,
                    assets,
                    errors,
                    rules,
                    schedule,
                    outcomes.by_period[policy],
                    policy,
                    asset,
                    parity,
                    without_work,
                    rng,
                )
                if rules.begin and schedule.treatment[asset, policy] == NO_TREATMENT:
                    without_work = cost, failures
                outcomes.costs[draw, row, policy] += cost
                outcomes.plan_failures[row, policy] += failures
                outcomes.works_done[row, policy] += done


@njit(_nrt=False, forceinline=True)
def _life_cycle_cost(
    grow: Any,
    model: PathModel,
    paths: SamplePaths,
    calendar: Calendar,
    assets: Assets,
    errors: ReadingErrors,
    rules: Rules,
    schedule: Schedule,
    by_period: np.ndarray,
    policy: int,
    asset: int,
    parity: int,
    without_work: tuple[float, int],
    rng: np.random.Generator,
) -> tuple[float, int, bool]:
    """One future's discounted cost, its failures before the rules begin, and whether its planned work went ahead.

    `without_work` is the cost and the failures of the same future with no planned work, or has a negative cost if that
    has not been simulated. It is the answer wherever the planned work is dropped and nothing else has been done.
    """
    age, interval, begin, end = rules.age[policy], rules.interval[policy], rules.begin, assets.end[asset]
    discount, costs, cursor = calendar.discount, assets.costs[asset], paths.cursor[0]

    # These are the steps of the next event of each kind.
    renewal, inspection = max(age - assets.age[asset], begin), max(interval - assets.since_last_record[asset], begin)
    work = schedule.treatment[asset, policy] if begin else rules.due_now[asset, policy]
    planned = NEVER if work == NO_TREATMENT else schedule.year[asset, policy] * calendar.steps_in_period if begin else 0
    committed = _next_committed(schedule, calendar, asset, _ZERO) if schedule.with_committed[policy] else NEVER
    detection = NEVER

    may_reuse = without_work[0] >= 0 and committed == NEVER
    now, total, plan_failures, last_failure_period, done = 0, 0.0, 0, -1, False
    failed = paths.levels[0, 0] >= model.limit
    begin_cycle(cursor, _ZERO, _ZERO)
    if failed:  # Every policy pays for a failure before the start, but none could prevent it, so it is not counted.
        total, detection, cursor.off_path = costs[FAILURE_COST], calendar.detection_delay, True
        by_period[0, FAILURE_COST] += total
    while True:
        if may_reuse and planned == NEVER and not done:
            return without_work[0], without_work[1], False

        # Go on to the next event, or to a failure if that comes first.
        next_event = min(renewal, planned, committed, detection, end)
        if not cursor.off_path:
            cycle, start = cursor.cycle, cursor.cycle_start
            known_until = min(next_event, start + min(paths.simulated[cycle], paths.failure_step[cycle]) + 1)
            path, price = paths.levels[cycle], costs[INSPECTION_COST]
            inspection, spent = _skip_clear_inspections(
                calendar, errors, rules, policy, path, start, inspection, known_until, price, by_period
            )
            total += spent
        until, failure = min(next_event, inspection), NEVER
        while cursor.now < until and (failure == NEVER or failed):
            failure = advance(grow, model, paths, cursor, until, rng)
        if failed:
            for step in range(now, until if costs[BEYOND_LIMIT_COST] else now):
                total += costs[BEYOND_LIMIT_COST] * calendar.step * discount[2 * step + 1]
                by_period[calendar.period[step], BEYOND_LIMIT_COST] += costs[BEYOND_LIMIT_COST] * calendar.step
        elif failure < NEVER:
            period = calendar.period[failure]
            total += costs[FAILURE_COST] * discount[2 * failure + 1]
            by_period[period, FAILURE_COST] += costs[FAILURE_COST]
            by_period[period, FAILURE_COUNT] += period != last_failure_period
            plan_failures, last_failure_period = plan_failures + (failure < begin), period
            # On average it fails in the middle of the step, so the calendar takes the step's two ends in turn.
            now = failure + ((cursor.cycle + parity) & 1)
            failed, detection = True, now + calendar.detection_delay
            continue
        now = until
        if now == end:
            return total, plan_failures, done

        # Find which treatment the event calls for.
        level, treatment, is_paid_here = current_level(paths, cursor), NO_TREATMENT, True
        if now == min(renewal, detection):
            treatment, planned = REPAIR, NEVER  # The planned work was for the cycle that ends here.
        elif now == committed:
            year = calendar.period[now]
            committed, is_paid_here = _next_committed(schedule, calendar, asset, year + 1), False
            if is_applicable(model, schedule.committed[asset, year], level, failed):
                treatment = schedule.committed[asset, year]
        elif now == planned:
            planned = NEVER
            if not begin:
                treatment, inspection = REPAIR if failed else work, interval
            elif is_applicable(model, work, level, failed):
                treatment, done = work, True
        else:
            total += costs[INSPECTION_COST] * discount[2 * now]
            by_period[calendar.period[now], INSPECTION_COST] += costs[INSPECTION_COST]
            inspection = now + interval
            treatment = _inspect(errors, rules, policy, max(level, model.limit) if failed else level, now)
            if failed and treatment != NO_TREATMENT:
                treatment = REPAIR
            elif now < cursor.slowed_until and treatment == cursor.slowed_by:  # It is not repeated while it lasts.
                treatment = NO_TREATMENT
        if treatment == NO_TREATMENT:
            continue

        # Pay for it and apply it. The cost of a failure includes its repair.
        if is_paid_here and not (failed and treatment == REPAIR):
            total += assets.prices[asset, treatment] * discount[2 * now]
            by_period[calendar.period[now], REPAIR_COST] += assets.prices[asset, treatment]
        level = treat(model, paths, cursor, treatment, now, rng)
        if failed and level < model.limit:
            failed, detection = False, NEVER
        if model.effects[treatment].renews:
            renewal, inspection = max(now + age, begin), max(now + interval, begin)


@njit(_nrt=False, forceinline=True)
def _skip_clear_inspections(
    calendar: Calendar,
    errors: ReadingErrors,
    rules: Rules,
    policy: int,
    path: np.ndarray,
    cycle_start: int,
    inspection: int,
    known_until: int,
    price: float,
    by_period: np.ndarray,
) -> tuple[int, float]:
    """Pass over the inspections of an untreated path that read below every trigger, which are most of all events.

    Returns the first inspection that reads higher or is not before `known_until`, and the discounted cost of those
    skipped. Unsigned indices spare numba its test for negative ones.
    """
    interval, trigger, discounts = rules.interval[policy], rules.triggers[policy, 0], 0.0
    while inspection < known_until:
        now, level = np.uint64(inspection), path[np.uint64(inspection - cycle_start)]
        if level >= _level_of(errors, trigger - errors.drawn[np.uint64(errors.slot[now])]):
            break
        discounts += calendar.discount[now + now]
        by_period[np.uint64(calendar.period[now]), INSPECTION_COST] += price
        inspection += interval
    return inspection, price * discounts


@njit(_nrt=False, forceinline=True)
def _next_committed(schedule: Schedule, calendar: Calendar, asset: int, first_year: int) -> int:
    """The step of the asset's next committed work."""
    for year in range(first_year, schedule.committed.shape[1]):
        if schedule.committed[asset, year] != NO_TREATMENT:
            return year * calendar.steps_in_period
    return NEVER


@njit(_nrt=False, forceinline=True)
def _inspect(errors: ReadingErrors, rules: Rules, policy: int, level: float, now: int) -> int:
    """The treatment that a noisy reading of this level calls for."""
    error, treatment = errors.drawn[errors.slot[now]], NO_TREATMENT
    for stage in range(rules.triggers.shape[1]):
        if not level >= _level_of(errors, rules.triggers[policy, stage] - error):
            break
        treatment = rules.treatments[policy, stage]
    return treatment


@njit(_nrt=False, forceinline=True)
def _level_of(errors: ReadingErrors, value: float) -> float:
    """Convert a value from the scale of the reading errors to that of the levels, by linear interpolation."""
    readings, levels = errors.readings, errors.levels
    if len(readings) == 0 or value == np.inf:
        return value
    position = (value - readings[0]) / (readings[1] - readings[0])
    cell = int(min(max(position, 0), len(readings) - 2))
    return levels[cell] + (position - cell) * (levels[cell + 1] - levels[cell])


@njit(_nrt=False)
def simulate_conditions(
    grow: Any,
    model: PathModel,
    paths: SamplePaths,
    starts: np.ndarray,
    steps_in_period: int,
    schedule: Schedule,
    histories: Histories,
    rng: np.random.Generator,
) -> None:
    """Simulate each asset and draw under every programme. Nothing else is done, so a failure waits for a work."""
    cursor, (level, beyond_limit, work_done) = paths.cursor[0], histories
    for asset in range(len(starts)):
        begin_asset(model, paths, asset)
        for draw in range(starts.shape[1]):
            begin_future(paths, starts[asset, draw, 0], starts[asset, draw, 1], starts[asset, draw, 2], rng)
            for programme in range(len(schedule.with_committed)):
                begin_cycle(cursor, 0, 0)
                failed = cursor.off_path = paths.levels[0, 0] >= model.limit
                level[asset, draw, programme, 0], beyond_limit[asset, draw, programme, 0] = paths.levels[0, 0], failed
                for year in range(level.shape[3] - 1):
                    is_planned = schedule.year[asset, programme] == year
                    treatment = schedule.treatment[asset, programme] if is_planned else NO_TREATMENT
                    if schedule.with_committed[programme] and schedule.committed[asset, year] != NO_TREATMENT:
                        treatment, is_planned = schedule.committed[asset, year], False
                    if treatment != NO_TREATMENT and is_applicable(
                        model, treatment, current_level(paths, cursor), failed
                    ):
                        failed = treat(model, paths, cursor, treatment, cursor.now, rng) >= model.limit
                        work_done[asset, draw, programme, year + 1] = is_planned
                    until = (year + 1) * steps_in_period
                    while cursor.now < until:
                        failed |= advance(grow, model, paths, cursor, until, rng) < NEVER
                    level[asset, draw, programme, year + 1] = current_level(paths, cursor)
                    beyond_limit[asset, draw, programme, year + 1] = failed
