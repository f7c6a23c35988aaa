"""The maintenance study's speed, and its plan's regret against two simpler planners on simulated fleets."""

import resource
import time
import warnings

import numpy as np
import pandas as pd

from bayesrel import Degradation
from bayesrel.decision.budget import allocate
from bayesrel.degradation.fitting.regression import regress
from benchmarks import fleets

COLUMNS = {"asset": "asset", "time": "time", "value": "value", "progress": False}
TRUTH = {"drift": 0.05, "volatility": 0.06, "reading_sd": 0.1, "drift_sd": 0.025}
"""Of the logarithm of the damage."""
LIMIT, YEARS, RATE, REPAIR, FAILURE = 10.0, 10, 0.04, 50.0, 300.0
MAINTENANCE = {
    "inspection_cost": 1,
    "repair_cost": REPAIR,
    "failure_cost": FAILURE,
    "discount_rate": RATE,
    "restores": 1.0,
}


def speed() -> None:
    grid = {"ages": list(range(10, 50, 6)), "intervals": [1, 2, 3, 5, 7, 10]}
    limits = {"brownian": (60, range(30, 58, 4)), "jump": (LIMIT, range(3, 10)), "gamma": (20, range(12, 19))}
    for process, (limit, triggers) in limits.items():
        frame = getattr(fleets, process)(np.random.default_rng(0), 2500, 4)
        frame["time"] -= frame.groupby("asset")["time"].transform("max")
        # A gamma fit of such precise readings takes minutes, and is not what is timed.
        stated = {"growth": 0.4, "volatility": 0.45, "reading_sd": 0.15, "rate_sd": 0.1} if process == "gamma" else {}
        fit = Degradation(process, priors=stated, sampling={"method": "laplace"}).fit(frame, **COLUMNS)
        fit.maintain(limit, progress=False, **MAINTENANCE | {"horizon": 10, "draws": 200})  # fills the compiler's cache
        began = time.perf_counter()
        advice = fit.maintain(
            limit, progress=False, **MAINTENANCE | grid | {"triggers": list(triggers), "horizon": 50, "budget": 4000}
        )
        seconds, memory = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        error = (advice.policies["cost_mc_error"] / advice.policies["cost"]).max()
        print(
            f"{process}, 2,500 assets × 50 years × {len(advice.search)} policies: {seconds:.1f} s, peak {memory:.2f} "
            f"GB, Monte Carlo error {error:.2%}",
            flush=True,
        )


def true_costs(level: np.ndarray, drift: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each asset's expected cost, by monthly steps, for a repair in each year and lastly for none."""
    state = np.tile(level, (YEARS + 1, 300, 1))
    costs = np.zeros((YEARS + 1, len(level)))
    for month in range(12 * YEARS):
        worth = (1 + RATE) ** (-month / 12)
        failed = state >= np.log(LIMIT)
        costs += FAILURE * worth * failed.mean(1)
        state[failed] = 0.0
        if month % 12 == 0:
            state[month // 12], costs[month // 12] = 0.0, costs[month // 12] + REPAIR * worth
        state += drift / 12 + TRUTH["volatility"] / 12**0.5 * rng.standard_normal(state.shape[1:])
    return costs.T


def costs_by_planner(assets: int, rng: np.random.Generator) -> dict[str, float]:
    """The true expected cost of each planner's plan, and of an oracle's who knows every true state and rate."""
    frame = fleets.brownian(rng, assets, 5, **TRUTH)
    frame["time"] -= frame.groupby("asset")["time"].transform("max")
    shift = np.repeat(rng.uniform(np.log(2), np.log(9.5), assets), 5) - frame["state"]
    frame = frame.assign(value=np.exp(frame["value"] + shift), state=frame["state"] + shift)
    last, repairs_per_year = frame.groupby("asset").last(), max(round(0.04 * assets), 1)
    costs = true_costs(last["state"].to_numpy(), last["slope"].to_numpy(), rng)

    def planned(fit: object) -> np.ndarray:
        options = MAINTENANCE | {
            "horizon": YEARS,
            "budget": repairs_per_year * REPAIR,
            "ages": [5],
            "intervals": [5],
            "triggers": [8],
        }
        plan = fit.maintain(LIMIT, progress=False, **options, draws=1000).plan
        return plan.set_index("asset")["year"].reindex(last.index, fill_value=0).to_numpy() - 1

    bayesian = Degradation("geometric", sampling={"method": "laplace"}).fit(frame, **COLUMNS)
    estimate = regress(bayesian.fleet, logarithm=True)
    point = {"drift": estimate["drift"], "volatility": estimate["volatility"] or 1e-6}
    queue = last["value"].rank(ascending=False, method="first").to_numpy(int) - 1
    plans = {
        "bayesrel": planned(bayesian),
        "the paper's point estimate": planned(
            Degradation("geometric", priors=point, reading_error=False, asset_variation=False).fit(frame, **COLUMNS)
        ),
        "worst first": np.where(queue < repairs_per_year * YEARS, queue // repairs_per_year, -1),
    }
    best = allocate(
        costs[:, -1:] - costs[:, :-1], np.full(assets, REPAIR), np.full(YEARS, repairs_per_year * REPAIR)
    ).period
    return {"oracle": costs[range(assets), best].sum()} | {
        name: costs[range(assets), plan].sum() for name, plan in plans.items()
    }


def regret() -> None:
    for assets, repeats in (12, 30), (400, 8):
        totals = pd.DataFrame(
            [costs_by_planner(assets, np.random.default_rng([assets, seed])) for seed in range(repeats)]
        )
        excess = totals.sub(totals["oracle"], axis=0).drop(columns="oracle") / totals["oracle"].mean()
        for name, column in excess.items():
            print(
                f"{assets} assets, {repeats} fleets, {name}: regret {column.mean():.1%} ± {column.sem():.1%}",
                flush=True,
            )


def main() -> None:
    warnings.simplefilter("ignore")
    speed()
    regret()
