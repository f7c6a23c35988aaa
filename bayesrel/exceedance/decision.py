"""Choosing the capacity: the cheapest that meets the limits or, without costs, the smallest.

While its capacity A is exceeded, the drive slows until the demand equals A. The cost of a drive is then

    plant_cost × A + (running_cost × A + day_cost) × days

The cost is linear in the prices, so an uncertain price enters the expected cost, the choice and the value of boreholes
through its mean. Its draws enter the cost's range and each capacity's probability of being the cheapest.

A capacity at which the records contradict the model is never recommended.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrel.analysis.result import Result
from bayesrel.decision import information, options
from bayesrel.exceedance import predictive_checks
from bayesrel.exceedance.forecast import MOST_NUMBERS, Drive, Forecast
from bayesrel.exceedance.predictive_checks import RunTest
from bayesrel.exceedance.settings import Costs, Family
from bayesrel.probability import summaries
from bayesrel.probability.costs import prices
from bayesrel.probability.summaries import Estimate
from bayesrel.runtime import compute

type Price = float | np.ndarray
"""A number, or draws of shape (draw, 1)."""

_SINGLE_DRIVE_QUANTILES = {"one_drive_q05": 0.05, "one_drive_q50": 0.5, "one_drive_q95": 0.95}
_CAMPAIGNS = 1500
"""The number of simulated campaigns of boreholes. Each is simulated under a different posterior draw."""
_GRID_PROBABILITIES = special.ndtr(np.linspace(-4, 4, 200))
"""Simulated demands are rounded to these quantiles of their distribution, so that few densities are needed."""


class SmallestCapacity(TypedDict):
    capacity: float
    p_meets_limits: float


class CheapestCapacity(TypedDict):
    capacity: float
    cost: Estimate
    p_best: float


class BoreholeValue(TypedDict):
    boreholes: int
    value: float
    mc_error: float


class SizingSummary(TypedDict):
    """The choice for the longest drive, at the reference advance rate."""

    length: float
    distribution: Family
    """The named family, or else the likeliest."""
    recommended: float | None
    withheld: float | None
    """The model's choice, if the records contradict it."""
    smallest: NotRequired[SmallestCapacity | None]
    """The smallest capacity that meets the limits. The key is there if the plan has a limit."""
    cheapest: NotRequired[CheapestCapacity]
    """This key and the next two are there if there are costs."""
    value_of_knowing_parameters: NotRequired[float]
    value_of_boreholes: NotRequired[list[BoreholeValue]]


@dataclass(frozen=True, kw_only=True)
class Sizing(Result):
    """The forecast for each capacity, and the choice among them.

    Attributes
    ----------
    exceedance : pandas.DataFrame
        As `exceedance.csv`: the probability and the length of exceedance, for each capacity, length and advance rate.
    options : pandas.DataFrame
        As `options.csv`: the cost of each, whether it meets the limits, and whether the records contradict it.
    shares : pandas.DataFrame
        As `shares.csv`: the recorded and the modelled share above each capacity. It is empty without records.
    summary : dict
        The `recommended` capacity, or None, with the other keys of `SizingSummary`.
    run_tests : list of RunTest
        The tests that logged runs have exponential lengths.
    warnings, failures : list of str
        What to read before acting on it, and reasons not to rely on it.
    """

    exceedance: pd.DataFrame
    options: pd.DataFrame
    shares: pd.DataFrame
    summary: SizingSummary
    run_tests: list[RunTest]
    _compute_draws: Callable[[], xr.Dataset] = field(repr=False)
    """The draws of a large plan would fill the memory, so they are computed again if they are asked for."""

    def to_xarray(self) -> xr.Dataset:
        """Return each figure of `exceedance` under each posterior draw, by length, capacity and any advance rate."""
        return self._compute_draws()


def size(drive: Drive, costs: Costs | None) -> Sizing:
    """Forecast every capacity, length and advance rate of the drive's plan, and choose a capacity."""
    plan, shares = drive.plan, predictive_checks.compare_shares(drive)
    single_drives = drive.single_drive_quantiles(list(_SINGLE_DRIVE_QUANTILES.values()))
    rows_as_planned = np.searchsorted(drive.capacities, plan.capacities)
    exceedance_tables, option_tables = [], []
    for rate_index, rate in enumerate(drive.rates):
        forecasts, at_rate = drive.forecasts(drive.capacities, plan.lengths, rate), []
        for length, forecast, quantiles in zip(plan.lengths, forecasts, single_drives[:, :, rate_index], strict=True):
            keys = pd.DataFrame({"capacity": drive.capacities, "length": length})
            if drive.demand.advance_rate:
                keys["advance_rate"] = rate
            at_rate.append(keys.assign(**_exceedance_columns(drive, forecast, quantiles)))
            candidates = _Candidates(drive, forecast, length, rate, costs, shares)
            option_tables.append(keys.assign(**candidates.columns()))
            if rate_index == 0 and length == max(plan.lengths):
                summary = candidates.summary()
        exceedance_tables.append(pd.concat(at_rate).loc[rows_as_planned])

    run_tests = predictive_checks.run_length_tests(drive.fit, drive.seed)
    return Sizing(
        exceedance=_with_shares(pd.concat(exceedance_tables, ignore_index=True), shares),
        options=pd.concat(option_tables, ignore_index=True),
        shares=shares,
        summary=summary,
        run_tests=run_tests,
        warnings=predictive_checks.forecast_warnings(drive, shares, run_tests),
        _compute_draws=drive.to_xarray,
    )


def _exceedance_columns(drive: Drive, forecast: Forecast, single_drive: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of `exceedance.csv` for one length and rate. `single_drive` is (quantile, capacity)."""
    columns: dict[str, np.ndarray] = {}
    for name in "p_point", "p_any", "exceeded_length", "mean_run":
        columns |= summaries.columns(name, getattr(forecast, name))
    columns |= dict(zip(_SINGLE_DRIVE_QUANTILES, single_drive, strict=True))
    return columns | {"p_any_mc_error": drive.p_any_error(forecast.p_any)}


def _with_shares(exceedance: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    series = shares[shares["source"] == "series"]
    if series.empty:
        return exceedance
    keys = [name for name in ("capacity", "advance_rate") if name in exceedance]
    return exceedance.merge(series[[*keys, "recorded_share", "modelled_share"]], how="left", on=keys)


class _Candidates:
    """The capacities for one length and advance rate. Arrays have the shape (capacity,) or (draw, capacity)."""

    def __init__(
        self, drive: Drive, forecast: Forecast, length: float, rate: float, costs: Costs | None, shares: pd.DataFrame
    ) -> None:
        self.drive, self.length, self.costs, self.capacities = drive, length, costs, np.array(drive.capacities)
        self.contradicted = predictive_checks.is_contradicted(shares, drive, rate)

        # A limit applies to the predictive risk, which is the mean over the draws.
        plan, share = drive.plan, forecast.expected_length / length
        self.has_limits = bool(plan.max_probability or plan.max_share)
        max_probability, max_share = plan.max_probability or np.inf, plan.max_share or np.inf
        self.meets_in_model = (forecast.p_any.mean(0) <= max_probability) & (share.mean(0) <= max_share)
        self.p_meets_limits = np.mean((forecast.p_any <= max_probability) & (share <= max_share), axis=0)
        # A contradicted capacity still meets the limits if a smaller one does that is not contradicted.
        self.meets_limits = self.meets_in_model & np.logical_or.accumulate(self.meets_in_model & ~self.contradicted)

        if costs:
            length_per_day = costs.length_per_day * (rate / drive.rates[0])
            self.delay_days = forecast.lost_length / length_per_day
            days = (length + forecast.lost_length) / length_per_day
            self.cost_at_mean_prices = self._cost(days, costs.plant_cost, costs.running_cost, costs.day_cost)
            self.cost = self._cost(days, *_price_draws(costs, len(days), drive.seed))
            self.expected_cost = self.cost_at_mean_prices.mean(0)
            self.p_best = options.chance_of_best(self.cost[:, None])
            self.cheapest = int(self.expected_cost.argmin())

    def _cost(self, days: np.ndarray, plant: Price, running: Price, site: Price) -> np.ndarray:
        return plant * self.capacities + (running * self.capacities + site) * days

    def columns(self) -> dict[str, np.ndarray]:
        """Return the columns of `options.csv`."""
        columns: dict[str, np.ndarray] = {}
        if self.has_limits:
            columns |= {"meets_limits": self.meets_limits, "p_meets_limits": self.p_meets_limits}
        if self.costs:
            columns |= summaries.columns("cost", self.cost) | {"cost": self.expected_cost}
            columns |= summaries.columns("delay_days", self.delay_days)
            columns |= {"p_best": self.p_best, "cheapest": np.arange(len(self.capacities)) == self.cheapest}
        if self.drive.fit.has_records:
            columns["contradicted"] = self.contradicted
        return columns

    def summary(self) -> SizingSummary:
        """Make the choice. If the records contradict the model's choice, only a larger capacity may take its place."""
        recommended, withheld = self._best(self.meets_in_model), None
        if recommended is not None and self.contradicted[self.capacities == recommended].any():
            withheld = recommended
            recommended = self._best(self.meets_limits & ~self.contradicted & (self.capacities > withheld))
        summary = SizingSummary(
            length=self.length, distribution=self.drive.fit.family, recommended=recommended, withheld=withheld
        )
        if self.has_limits:
            summary["smallest"] = self._smallest()
        if self.costs:
            summary["cheapest"] = self._cheapest()
            # Learning the ground reveals no price, so the choice after learning is still made at the mean prices.
            cost = self.cost_at_mean_prices
            summary["value_of_knowing_parameters"] = max(self.expected_cost.min() - cost.min(1).mean(), 0.0)
            summary["value_of_boreholes"] = _value_of_boreholes(self.drive, cost, self.length, self.costs.boreholes)
        return summary

    def _best(self, is_allowed: np.ndarray) -> float | None:
        """Return the cheapest allowed capacity or else the smallest. Without costs or limits, there is none."""
        if not (is_allowed.any() and (self.costs or self.has_limits)):
            return None
        best = self.expected_cost[is_allowed].argmin() if self.costs else 0
        return float(self.capacities[is_allowed][best])

    def _smallest(self) -> SmallestCapacity | None:
        if not self.meets_limits.any():
            return None
        first = self.meets_limits.argmax()
        return SmallestCapacity(
            capacity=float(self.capacities[first]), p_meets_limits=float(self.p_meets_limits[first])
        )

    def _cheapest(self) -> CheapestCapacity:
        cost = summaries.uncertain(self.cost[:, self.cheapest])
        cost["mean"] = float(self.expected_cost[self.cheapest])
        capacity, p_best = float(self.capacities[self.cheapest]), float(self.p_best[self.cheapest])
        return CheapestCapacity(capacity=capacity, cost=cost, p_best=p_best)


def _price_draws(costs: Costs, count: int, seed: int) -> list[Price]:
    """Return the plant's, the running and the site's price for each draw. Every option meets the same prices."""
    names = "plant_cost", "running_cost", "day_cost"
    return [np.reshape(prices(getattr(costs, name), count, seed, name), (-1, 1)) for name in names]


def _value_of_boreholes(drive: Drive, cost: np.ndarray, length: float, counts: list[int]) -> list[BoreholeValue]:
    """Estimate the expected value of sample information (Raiffa and Schlaifer 1961) of each number of boreholes.

    Each simulated campaign reweights the posterior draws by its likelihood, and the capacity is then chosen again. The
    boreholes are evenly spread along the drive, and are taken to be independent of each other and of the records.
    """
    rng, values = compute.generator(drive.seed, "boreholes"), []
    draws = rng.permutation(len(cost))[: MOST_NUMBERS // _CAMPAIGNS]
    campaign_count = min(_CAMPAIGNS, len(draws))
    for count in counts:
        zones = drive.zones_at(length * (np.arange(count) + 0.5) / count)
        log_likelihoods = np.zeros((campaign_count, len(draws)))
        for zone, hole_count in zip(*np.unique(zones, return_counts=True), strict=True):
            process = drive.process[draws, zone]
            demands = np.array([process.draw(rng)[:campaign_count] for _ in range(hole_count)])
            grid = np.quantile(np.where(demands == 0, 1e-300, demands), _GRID_PROBABILITIES)
            log_densities = process.log_density(grid[:, None])
            for nearest in np.searchsorted((grid[1:] + grid[:-1]) / 2, demands):
                log_likelihoods += log_densities[nearest]
        value, error = information.of_evidence(cost[draws], log_likelihoods)
        values.append(BoreholeValue(boreholes=count, value=value, mc_error=error))
    return values
