"""Exceedance against brute force, on simulated drives: `python -m validation.sweeps.exceedance [SEED]`.

First the forecasts, with the parameters known. Then the whole way from records to a recommendation, in grounds of which
most belong to none of the families. A ratio above 1 is on the unsafe side.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel import Exceedance
from bayesrel.exceedance.forecast import Drive
from bayesrel.exceedance.predictive_checks import compare_shares
from bayesrel.exceedance.settings import Plan
from validation.sweeps.grounds import CAPACITIES, GROUNDS, LIMITS, PLAIN, gauss_markov, marginal, site

_DRIVES, _SITES = 4000, 18
_FORECAST_TOLERANCE = 1.15
"""Brute force, less three of its standard errors, may be this many times a forecast."""
_MOST_RISK = 1.3
"""The true risk at the advised capacities may average this many times the limit, in each ground."""
_MOST_GROWTH = 1.1
"""Over the plain grounds, the advised capacities may average this many times those of one scale and one family."""
_ONE_SCALE = Path(__file__).with_name("plain_ground_16586c3.csv")
"""The capacities that commit 16586c3, which has that model, advises on the same records. They are for seed 0."""
_UNSEEN = "rare spikes"
"""Most boreholes miss these, and their records are then those of plain ground, so their risk is a matter of luck.

Here the risk is held to its figure only at the sites whose records have a spike.
"""


def _forecast(rng: np.random.Generator, part_way: bool) -> dict[str, Any]:
    family, cov = str(rng.choice(["normal", "lognormal", "gamma", "gumbel"])), rng.uniform(0.1, 0.4)
    correlation_length, rings = np.exp(rng.uniform(0, np.log(300))), round(np.exp(rng.uniform(np.log(10), np.log(800))))
    ring, level, distribution = rng.uniform(0.5, 2), rng.uniform(0.3, 2.8), marginal(family, cov)
    start = level + rng.uniform(-1.5, 1) if part_way else None
    capacity = distribution.ppf(special.ndtr(level))
    model = Exceedance(family, mean=100, sd=100 * cov, correlation_length=correlation_length * ring, ring_length=ring)
    last = pd.DataFrame({"chainage": [0], "demand": distribution.ppf(special.ndtr(start))}) if part_way else None
    costs = {"plant_cost": 0, "day_cost": 1, "length_per_day": 1, "boreholes": []}
    sizing = model.fit(last, progress=False).size([capacity], [rings * ring], costs=costs, part_way=part_way)
    row = sizing.exceedance.iloc[0]

    paths, grid = gauss_markov(rng, (_DRIVES, rings), correlation_length, start), np.linspace(-7, 7, 1401)
    exceeded = ring * np.sum(paths > level, axis=1)
    ever = (exceeded > 0) | (start is not None and start > level)
    lost = ring * np.interp(paths, grid, np.maximum(distribution.isf(special.ndtr(-grid)) / capacity - 1, 0)).sum(1)
    length = row["exceeded_length"] if part_way else row["p_point"] * rings * ring
    return {
        "Start": "part way" if part_way else "unknown",
        "Chance of any": _ratio(ever, row["p_any"]),
        "Chance of any, inverted": _ratio(ever, row["p_any"], inverted=True),
        "Exceeded length": _ratio(exceeded, length),
        "Delay": _ratio(lost, sizing.options["delay_days"][0]),
        "Beyond q95": _ratio(exceeded > row["one_drive_q95"] + ring / 2, 0.05),
    }


def _ratio(brute: np.ndarray, forecast: float, inverted: bool = False) -> float:
    error = 3 * max(brute.std() / np.sqrt(len(brute)), 1 / len(brute))
    return forecast / (brute.mean() + error) if inverted else max(brute.mean() - error, 0) / max(forecast, 1e-12)


def _advice(name: str, number: int, seed: int) -> list[dict[str, Any]]:
    """For each limit, the smallest capacity whose forecast meets it. It is scored even if it would be withheld.

    This is the rule of `size`, without the single drives and the checks of every other capacity, which take longer.
    """
    simulated = site(name, number, seed)
    fit = Exceedance(ring_length=1).fit(simulated.records, seed=number, progress=False)
    demand = simulated.records["demand"]
    capacities = [capacity for capacity in CAPACITIES if demand.quantile(0.75) < capacity < 4 * demand.max()]
    drive = Drive(fit, Plan(capacities=capacities, lengths=[simulated.rings]), number)
    forecast, drives, rows = next(drive.forecasts(capacities, [simulated.rings], 1)), simulated.drives(), []
    for key, limit in LIMITS:
        forecast_risk = forecast.p_point if key == "max_share" else forecast.p_any
        index = min(int(np.sum(forecast_risk.mean(0) > limit)), len(capacities) - 1)
        above = drives > capacities[index]
        risk = above.mean() if key == "max_share" else above.any(1).mean()
        rows.append(
            {
                "Ground": name,
                "site": number,
                "records": simulated.kind_of_records,
                "key": key,
                "limit": f"{key} {limit}",
            }
            | {"capacity": capacities[index], "risk": risk / limit, "seen": simulated.spiked}
            | {"above_q95": risk > np.quantile(forecast_risk[:, index], 0.95)}
        )
    advised = Plan(capacities=[row["capacity"] for row in rows], lengths=[simulated.rings])
    flagged = bool(fit.failures or compare_shares(Drive(fit, advised, number, 1000))["contradicted"].any())
    return [row | {"flagged": flagged} for row in rows]


def forecasts(seed: int, count: int = 80) -> pd.DataFrame:
    return pd.DataFrame([_forecast(np.random.default_rng([seed, n]), bool(n % 2)) for n in range(count)])


def recommendations(seed: int) -> pd.DataFrame:
    """A row for each ground, site and limit."""
    advice = pd.DataFrame(row for name in GROUNDS for number in range(_SITES) for row in _advice(name, number, seed))
    one_scale = pd.read_csv(_ONE_SCALE).melt(["Ground", "site"], var_name="limit", value_name="one_scale")
    advice = advice.merge(one_scale, how="left")
    return advice.assign(growth=advice["capacity"] / advice["one_scale"] if seed == 0 else np.nan)


def judge(advice: pd.DataFrame) -> bool:
    seen = advice[(advice["Ground"] == _UNSEEN) & advice["seen"]].assign(Ground=f"{_UNSEEN}, on record")
    plain = advice[advice["Ground"].isin(PLAIN)].assign(Ground="all plain grounds")
    growth, advice = plain["growth"].mean(), pd.concat([advice, seen, plain])
    by_ground = advice.groupby("Ground", sort=False)
    table = by_ground[["risk", "growth", "above_q95", "flagged"]].mean()
    table.insert(1, "error", advice.groupby(["Ground", "site"])["risk"].mean().groupby("Ground").sem())
    print(
        "\nThe true risk over the limit, and the capacity over that of one scale", table.round(3).to_string(), sep="\n"
    )
    for figure, rows in ("risk", advice), ("growth", advice.dropna(subset="growth")):
        parts = rows.pivot_table(figure, "Ground", ["records", "key"], sort=False)
        print(f"\nThe {figure} by records and limit", parts.round(2).to_string(), sep="\n")
    return bool(table["risk"].drop(_UNSEEN).max() <= _MOST_RISK and not growth > _MOST_GROWTH)


def main(seed: int = 0) -> bool:
    with warnings.catch_warnings(action="ignore"):
        worst, advice = forecasts(seed).groupby("Start").max(), recommendations(seed)
    print(
        "Brute force, less three standard errors, over the forecast: the worst case",
        worst.round(2).to_string(),
        sep="\n",
    )
    return judge(advice) and bool(worst.max(axis=None) <= _FORECAST_TOLERANCE)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
