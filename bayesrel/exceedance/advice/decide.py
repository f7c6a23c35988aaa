"""Which capacity to build: the smallest that meets the limits, and the cheapest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrel.analysis.display import Result
from bayesrel.decision import information, options
from bayesrel.exceedance.advice import doubts
from bayesrel.exceedance.advice.runs import check_runs, verdict
from bayesrel.exceedance.advice.shares import compare, contradicted
from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.forecast import table as forecasts
from bayesrel.exceedance.forecast.drive import Drive, Outlook
from bayesrel.exceedance.forecast.rings import MOST_NUMBERS
from bayesrel.exceedance.settings import Costs, Plan
from bayesrel.probability import summaries
from bayesrel.runtime import compute

_IMAGINED = 1500
"""Campaigns of boreholes, each simulated under a different draw."""
_READINGS = special.ndtr(np.linspace(-4, 4, 200))
"""Imagined demands are rounded to these quantiles of theirs, so that few densities are needed."""


@dataclass(frozen=True)
class Sizing(Result):
    exceedance: pd.DataFrame
    """As `exceedance.csv`."""
    options: pd.DataFrame
    """As `options.csv`."""
    summary: dict[str, Any]
    """For the longest drive, at the demand's own advance rate."""
    shares: pd.DataFrame = field(default_factory=pd.DataFrame)
    """As `shares.csv`."""
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    _runs: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    """The check that logged runs are exponential."""
    _drive: Drive | None = field(default=None, repr=False)

    def to_xarray(self) -> xr.Dataset:
        """Each figure of `exceedance.csv` under each draw of the posterior, by length and capacity."""
        assert self._drive
        drive, plan = self._drive, self._drive.plan
        capacities = sorted(set(plan.capacities))
        outlooks = np.array([list(drive.outlooks(capacities, plan.lengths, rate)) for rate in drive.rates])
        by_figure = outlooks.transpose(2, 3, 0, 1, 4)
        labels = {
            "draw": range(by_figure.shape[1]),
            "advance_rate": drive.rates,
            "length": plan.lengths,
            "capacity": capacities,
        }
        draws = xr.Dataset(
            {name: (list(labels), own) for name, own in zip(Outlook._fields, by_figure, strict=True)}, labels
        )
        return draws if drive.demand.advance_rate else draws.isel(advance_rate=0, drop=True)


def size(calibration: Calibration, plan: Plan, costs: Costs | None, seed: int) -> Sizing:
    drive, capacities = Drive(calibration, plan, seed), sorted(set(plan.capacities))
    shares, single_drives = compare(drive), forecasts.single_drives(drive, capacities)
    summary: dict[str, Any] = {"length": max(plan.lengths), "distribution": calibration.family}
    tables, forecast = [], []
    for rate in drive.rates:
        by_length = []
        for length, outlook in zip(plan.lengths, drive.outlooks(capacities, plan.lengths, rate), strict=True):
            table = pd.DataFrame({"capacity": capacities, "length": length})
            table = table.assign(advance_rate=rate) if drive.demand.advance_rate else table
            by_length.append(table.assign(**forecasts.columns(drive, outlook, single_drives[rate, length])))
            if plan.max_probability or plan.max_share:
                table = table.assign(**_limits(outlook.p_any, outlook.expected_length / length, plan))
            if costs:
                total, delay = _costs(np.array(capacities), length, outlook.lost_length, costs, rate / drive.rates[0])
                table = table.assign(**summaries.columns("cost", total), **summaries.columns("delay_days", delay))
                table["p_best"] = options.chance_of_best(total[:, None])
                table["cheapest"] = table.index == total.mean(0).argmin()
            by_model = _best(table)
            if calibration.has_records:
                table["contradicted"] = contradicted(shares, drive, capacities, rate)
                if "meets_limits" in table:  # whatever is larger than a sound capacity meets them too
                    table["meets_limits"] &= (table["meets_limits"] & ~table["contradicted"]).cummax()
            if rate == drive.rates[0] and length == summary["length"]:
                summary |= _choice(table, by_model)
                if costs:
                    summary |= {"cheapest": _cheapest(table, total)} | _information(drive, total, length, costs, seed)
            tables.append(table)
        forecast.append(pd.concat(by_length).loc[np.searchsorted(capacities, plan.capacities)])
    runs = check_runs(calibration, seed)
    exceedance = _with_shares(pd.concat(forecast, ignore_index=True), shares)
    warnings = doubts.of_forecast(drive, shares) + verdict(runs)
    return Sizing(exceedance, pd.concat(tables, ignore_index=True), summary, shares, warnings, _runs=runs, _drive=drive)


def _limits(p_any: np.ndarray, share: np.ndarray, plan: Plan) -> dict[str, np.ndarray]:
    """A limit applies to the mean over draws, which is the predictive value. Its chance of holding is given too."""
    most_likely, most_share = plan.max_probability or np.inf, plan.max_share or np.inf
    return {
        "meets_limits": (p_any.mean(0) <= most_likely) & (share.mean(0) <= most_share),
        "p_meets_limits": np.mean((p_any <= most_likely) & (share <= most_share), axis=0),
    }


def _costs(
    capacities: np.ndarray, length: float, lost: np.ndarray, costs: Costs, pace: float
) -> tuple[np.ndarray, np.ndarray]:
    """The total and the days of delay, by draw and capacity. `pace` is the advance rate over the demand's own."""
    per_day = costs.length_per_day * pace
    daily = costs.running_cost * capacities + costs.day_cost
    return costs.plant_cost * capacities + daily * (length + lost) / per_day, lost / per_day


def _best(table: pd.DataFrame) -> float | None:
    """The cheapest of those that meet the limits; or, without costs, the smallest."""
    allowed = table[table["meets_limits"]] if "meets_limits" in table else table
    if allowed.empty or not {"meets_limits", "cost"} & set(table):
        return None
    return float(allowed["capacity"].iloc[allowed["cost"].argmin() if "cost" in allowed else 0])


def _choice(table: pd.DataFrame, by_model: float | None) -> dict[str, Any]:
    """Where the records contradict the model's own choice, it is withheld, and only a larger one may take its place."""
    choice: dict[str, Any] = {"recommended": by_model, "withheld": None}
    if "contradicted" in table and table["contradicted"][table["capacity"] == by_model].any():
        larger = table[(table["capacity"] > by_model) & ~table["contradicted"]]
        choice = {"recommended": _best(larger), "withheld": by_model}
    if "meets_limits" in table:
        meeting = table[table["meets_limits"]][["capacity", "p_meets_limits"]].to_dict("records")
        choice["smallest"] = meeting[0] if meeting else None
    return choice


def _cheapest(table: pd.DataFrame, total: np.ndarray) -> dict[str, Any]:
    best = int(table["cheapest"].argmax())
    cost = summaries.uncertain(total[:, best])
    return {"capacity": float(table["capacity"][best]), "cost": cost, "p_best": table["p_best"][best]}


def _with_shares(forecast: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    series = shares[shares["source"] == "series"]
    if series.empty:
        return forecast
    keys = [name for name in ("capacity", "advance_rate") if name in forecast]
    return forecast.merge(series[[*keys, "recorded_share", "modelled_share"]], how="left", on=keys)


def _information(drive: Drive, total: np.ndarray, length: float, costs: Costs, seed: int) -> dict[str, Any]:
    """New boreholes are spread evenly along the drive, and taken to be independent of each other and of the records."""
    rng, values = compute.generator(seed, "boreholes"), []
    order = rng.permutation(len(total))[: MOST_NUMBERS // _IMAGINED]
    for count in costs.boreholes:
        places = drive.start + length * (np.arange(count) + 0.5) / count
        evidence = np.zeros((min(_IMAGINED, len(order)), len(order)))
        for zone, holes in zip(*np.unique(np.searchsorted(drive.edges[1:-1], places), return_counts=True), strict=True):
            here = drive.process[order, zone]
            seen = np.array([here.draw(rng)[: len(evidence)] for _ in range(holes)])
            readings = np.quantile(np.where(seen == 0, 1e-300, seen), _READINGS)
            densities = here.log_density(readings[:, None])
            for nearest in np.searchsorted((readings[1:] + readings[:-1]) / 2, seen):
                evidence += densities[nearest]
        value, error = information.of_evidence(total[order], evidence)
        values.append({"boreholes": count, "value": value, "mc_error": error})
    return {
        "value_of_knowing_parameters": max(total.mean(0).min() - total.min(1).mean(), 0.0),
        "value_of_boreholes": values,
    }
