"""Which capacity to build: the smallest that meets the limits, and the cheapest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrel import compute, summaries
from bayesrel.decision import information, options
from bayesrel.exceedance.fitting import Calibration
from bayesrel.exceedance.forecast import Drive
from bayesrel.exceedance.settings import Costs, Plan
from bayesrel.laws import Law

_IMAGINED = 1500
"""Campaigns of boreholes, each simulated under a different draw."""


@dataclass(frozen=True)
class Sizing:
    exceedance: pd.DataFrame
    """As `exceedance.csv`."""
    options: pd.DataFrame
    """As `options.csv`."""
    summary: dict[str, Any]
    """For the longest drive, at the demand's own advance rate."""


def size(calibration: Calibration, plan: Plan, costs: Costs | None, seed: int) -> Sizing:
    drive, capacities, tables = Drive(calibration, plan), sorted(set(plan.capacities)), []
    summary: dict[str, Any] = {"length": max(plan.lengths)}
    for rate in drive.rates:
        outlooks = np.array([drive.outlooks(capacity, plan.lengths, rate) for capacity in capacities])
        for length, (_, p_any, exceeded, _, lost) in zip(plan.lengths, np.moveaxis(outlooks, 0, -1), strict=True):
            table = pd.DataFrame({"capacity": capacities, "length": length})
            table = table.assign(advance_rate=rate) if calibration.study.demand.advance_rate else table
            headline = rate == drive.rates[0] and length == summary["length"]
            if plan.max_probability or plan.max_share:
                table = table.assign(**_limits(p_any, exceeded / length, plan))
                smallest = table[table["meets_limits"]].head(1)[["capacity", "p_meets_limits"]].to_dict("records")
                summary |= {"smallest": smallest[0] if smallest else None} if headline else {}
            if costs:
                days = (length + lost) / (costs.length_per_day * rate / drive.rates[0])
                total = (
                    costs.plant_cost * np.array(capacities)
                    + (costs.running_cost * np.array(capacities) + costs.day_cost) * days
                )
                best = int(total.mean(0).argmin())
                table = table.assign(
                    **summaries.columns("cost", total), **summaries.columns("delay_days", days * lost / (length + lost))
                )
                table = table.assign(p_best=options.chance_of_best(total[:, None]), cheapest=table.index == best)
                if headline:
                    summary["cheapest"] = {
                        "capacity": capacities[best],
                        "cost": summaries.uncertain(total[:, best]),
                        "p_best": table["p_best"][best],
                    }
                    summary |= _information(drive, total, length, costs, seed)
            tables.append(table)
    return Sizing(drive.table(seed), pd.concat(tables, ignore_index=True), summary)


def _limits(p_any: np.ndarray, share: np.ndarray, plan: Plan) -> dict[str, np.ndarray]:
    """A limit applies to the mean over draws, which is the predictive value. Its chance of holding is given too."""
    most_likely, most_share = plan.max_probability or np.inf, plan.max_share or np.inf
    return {
        "meets_limits": (p_any.mean(0) <= most_likely) & (share.mean(0) <= most_share),
        "p_meets_limits": np.mean((p_any <= most_likely) & (share <= most_share), axis=0),
    }


def _information(drive: Drive, total: np.ndarray, length: float, costs: Costs, seed: int) -> dict[str, Any]:
    """New boreholes are spread evenly along the drive, and taken to be independent of each other and of the records."""
    rng, law, values = compute.generator(seed, "boreholes"), drive.law, []
    order = rng.permutation(len(total))
    for count in costs.boreholes:
        places = drive.start + length * (np.arange(count) + 0.5) / count
        evidence = np.zeros((min(_IMAGINED, len(total)), len(total)))
        for zone in np.searchsorted(drive.edges[1:-1], places):
            here = Law(law.distribution, law.mean[order, zone], law.sd[order, zone])
            evidence += here.log_density(np.where((seen := here.draw(rng)[: len(evidence), None]) == 0, 1e-300, seen))
        value, error = information.of_evidence(total[order], evidence)
        values.append({"boreholes": count, "value": value, "mc_error": error})
    return {
        "value_of_knowing_parameters": max(total.mean(0).min() - total.min(1).mean(), 0.0),
        "value_of_boreholes": values,
    }
