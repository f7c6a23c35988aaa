"""The `[maintenance]` section, checked against the fleet and put into numbers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast.new_assets import add_new
from bayesrel.degradation.forecast.request import Request, refuse_too_many, round_number
from bayesrel.degradation.maintenance.committed import Committed, read_committed
from bayesrel.degradation.maintenance.network.questions import Questions, make_questions
from bayesrel.degradation.maintenance.policy import Programme
from bayesrel.degradation.maintenance.register import Register
from bayesrel.degradation.maintenance.treatments import Remedy, key_of, make_remedies, short_of
from bayesrel.degradation.maintenance_settings import Maintenance
from bayesrel.degradation.records.fleet import Fleet, Measure
from bayesrel.degradation.settings import Data, Repairs
from bayesrel.errors import InputError, Problems
from bayesrel.report import words

COSTS = "inspection_cost", "repair_cost", "failure_cost", "beyond_limit_cost"
_MOST_PERIODS = 500
_PER_YEAR = {"month": 12, "week": 365.25 / 7, "day": 365.25}
"""The units of the calendar. Hours are left out, since they often count use."""
_MOST_YEARLY_RATE = 0.2


@dataclass(frozen=True)
class Terms:
    settings: Maintenance
    limit: float
    restores: float | None
    triggers: list[float]
    costs: np.ndarray
    """By asset, in the order of `COSTS`."""
    remedies: list[Remedy]
    """The repair, and then the treatments."""
    prices: np.ndarray
    """By asset and remedy."""
    repairs: Repairs
    """How the recorded repairs were found."""
    period: float
    """The length of a year of the plan, in units of time. Where those make no year, a share of the horizon."""
    period_name: str
    """Such as "year", or "period of 100 cycles"."""
    periods: int
    budgets: np.ndarray
    """For each period of the plan; infinite if there is no budget."""
    service: np.ndarray
    """How long each asset stays in service: infinite unless it is due to retire."""
    committed: Committed
    network: Questions | None
    hashes: dict[str, str]

    @property
    def has_treatments(self) -> bool:
        return len(self.remedies) > 1

    def in_service(self, years: np.ndarray) -> np.ndarray:
        """By asset, at the end of each of these years of the plan. Year 0 is its start."""
        return self.service[:, None] > years * self.period

    def spend(self, programme: Programme) -> np.ndarray:
        """What a programme takes from each year's budget."""
        planned = np.bincount(programme.year, programme.costs(self.prices), len(self.budgets))
        return planned + self.committed.spend if programme.with_committed else planned


def make_terms(
    settings: Maintenance,
    request: Request,
    data: Data,
    fleet: Fleet,
    costs: Path | pd.DataFrame | None,
    folder: Path = Path(),
) -> Terms:
    """`fleet` includes the retired assets. The other files that the study names are looked for in `folder`."""
    refuse_too_many("maintenance.draws", settings.draws, fleet)
    if request.limit is None:
        raise InputError("[maintenance] needs forecast.threshold, which is the limit at which an asset fails.")
    recorded, fleet = fleet, request.fleet
    limit, measure, problems = request.limit, fleet.measure, Problems()
    restores, network, register = None, None, None
    with problems.gather():
        if settings.restores is not None:
            restores = short_of(limit, settings.restores, "maintenance.restores", measure)
    with problems.gather():
        triggers = [short_of(limit, trigger, "maintenance.triggers", measure) for trigger in settings.triggers]
    with problems.gather():
        remedies = make_remedies(settings, limit, recorded)
    with problems.gather():
        period, periods, budgets = _calendar(settings, measure)
    with problems.gather():
        fleet = fleet if len(fleet) else add_new(fleet, request.new, request.start, as_new=True)
        register = Register(costs, request, data, fleet, folder)
        table, prices = _costs(settings, register)
    problems.raise_any()

    assert register
    committed = read_committed(settings.committed, register, remedies, prices, len(budgets))
    with problems.gather():
        committed.refuse_short(budgets, "maintenance.budget")
    with problems.gather():
        if settings.network:
            network = make_questions(settings.network, register, committed)
    problems.raise_any()
    if register.costs is not None:
        register.costs.expecting(dict.fromkeys(COSTS))  # queries a header that is nearly one of them
    if register.costs is not None and not register.costs_used:
        raise InputError(f"{register.costs.name} has no column of costs. Name them from: {', '.join(COSTS)}.")
    return Terms(
        settings=settings,
        repairs=data.repairs,
        limit=limit,
        restores=restores,
        triggers=triggers,
        costs=table,
        remedies=remedies,
        prices=prices,
        period=period,
        period_name=_period_name(period, measure.time_unit),
        periods=periods,
        budgets=budgets,
        service=request.retires - request.start if len(request.fleet) else np.full(len(fleet), np.inf),
        committed=committed,
        network=network,
        hashes=register.hashes,
    )


def _period(settings: Maintenance, unit: str) -> float:
    """A year, if the horizon is whole years of the calendar. Otherwise a length that suits the horizon."""
    if unit == "year":
        return 1.0
    years = settings.horizon / _PER_YEAR.get(unit, np.inf)
    if round(years) and abs(years / round(years) - 1) < 0.015:
        return settings.horizon / round(years)
    yearly = settings.budget, settings.plan_years, settings.max_failure_probability, settings.network
    if years > 1 and (settings.committed or any(value is not None for value in yearly)):
        raise InputError(
            f"maintenance.horizon is {years:.2f} years, and budgets, plans and caps go by whole years. Make it "
            f"{np.ceil(years) * np.floor(_PER_YEAR[unit]):g} {unit}s."
        )
    return 1.0 if 5 <= settings.horizon <= _MOST_PERIODS else round_number(settings.horizon / 50)


def _period_name(period: float, unit: str) -> str:
    if abs(period / _PER_YEAR.get(unit, np.inf) - 1) < 0.015:
        return "year"
    return unit if period == 1 else f"period of {words.plural(period, unit)}"


def _refuse_yearly_rate(rate: float, period: float, unit: str) -> None:
    """A yearly rate, taken for each day or cycle, would make all but the first costs vanish."""
    span = _PER_YEAR.get(unit, period)
    if span > 1 and span * np.log1p(rate) > np.log1p(_MOST_YEARLY_RATE):
        length = "a year" if unit in _PER_YEAR else words.plural(span, unit)
        cure = f"divide it by the number of {unit}s in a year"
        if unit in _PER_YEAR:
            cure = f"write {np.expm1(np.log1p(rate) / span):.4g}"
        raise InputError(
            f"maintenance.discount_rate is for each {unit}, and {rate:g} comes to over {_MOST_YEARLY_RATE:.0%} in "
            f"{length}. For {100 * rate:g}% a year, {cure}."
        )


def _calendar(settings: Maintenance, measure: Measure) -> tuple[float, int, np.ndarray]:
    """The length of a period, how many the horizon has, and the budget for each of the plan's."""
    period, problems = _period(settings, measure.time_unit), []
    _refuse_yearly_rate(settings.discount_rate, period, measure.time_unit)
    periods = round(settings.horizon / period)
    if not 1 <= periods <= _MOST_PERIODS or abs(periods * period - settings.horizon) > 1e-9 * settings.horizon:
        problems.append(
            f"maintenance.horizon must be a length of time: a multiple of {period:g}, up to {_MOST_PERIODS * period:g}."
        )
    budget = np.atleast_1d(np.inf if settings.budget is None else settings.budget).astype(float)
    planned = settings.plan_years or (len(budget) if len(budget) > 1 else min(10, periods))
    if planned > periods or len(budget) not in (1, planned):
        problems.append(
            "maintenance.plan_years must be within the horizon, and a list in maintenance.budget as long as it."
        )
    if problems:
        raise InputError(*problems)
    return period, periods, np.resize(budget, planned)


def _costs(settings: Maintenance, register: Register) -> tuple[np.ndarray, np.ndarray]:
    """As `Terms.costs` and `Terms.prices`."""
    names, problems = register.fleet.assets["name"], Problems()
    size = register.amounts(settings.per, "maintenance.per") if settings.per else np.ones(len(names))
    costs = np.outer(size, np.array([getattr(settings, name) for name in COSTS], float))
    for name, column in zip(COSTS, costs.T, strict=True):
        with problems.gather():
            own = register.own_costs(name)
            np.copyto(column, own, where=~np.isnan(own))
            if np.isnan(column).any():
                example = names[np.isnan(column).argmax()]
                elsewhere = f", or give it in the table of costs for every asset, such as '{example}'"
                problems.add(f"maintenance.{name} is missing. Add it{'' if register.costs is None else elsewhere}.")
    if costs[:, COSTS.index("beyond_limit_cost")].any() and not settings.detection_delay:
        problems.add(
            "maintenance.beyond_limit_cost would never be paid, because a failure is repaired at once. "
            "Set maintenance.detection_delay to how long one may go unnoticed."
        )
    prices = [costs[:, COSTS.index("repair_cost")]]
    for index, treatment in enumerate(settings.treatments):
        with problems.gather():
            if isinstance(treatment.cost, str):
                prices.append(register.amounts(treatment.cost, f"{key_of(index)}.cost"))
            else:
                prices.append(treatment.cost * size)
    problems.raise_any()
    return costs, np.column_stack(prices)
