"""A small graded case solved exactly by dynamic programming, and how far bayesrel's policy and plan fall short of it.

The chain is on the grades 9 to 5. Grade 5 is failure, after which an asset is new at once. The exact part uses no code
of bayesrel's.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg

from bayesrel import Degradation

GRADES, RATES = ["9", "8", "7", "6", "5"], np.array([0.25, 0.15, 0.1, 0.2])
INSPECTION, FAILURE, DISCOUNT, SLOWS, LASTS = 0.2, 300.0, 0.05, 0.4, 4
PRICES = {None: 0, "repair": 40, "seal": 2, "patch": 9, "rebuild": 26}
TREATMENTS = [
    {"name": "seal", "cost": PRICES["seal"], "slows": SLOWS, "lasts": LASTS, "applies": [9, 7]},
    {"name": "patch", "cost": PRICES["patch"], "improves": 1, "applies": [8, 7]},
    {"name": "rebuild", "cost": PRICES["rebuild"], "restores": 8, "applies": [7, 6]},
]
MAINTENANCE = {
    "inspection_cost": INSPECTION,
    "repair_cost": PRICES["repair"],
    "failure_cost": FAILURE,
    "discount_rate": DISCOUNT,
    "restores": 9,
    "treatments": TREATMENTS,
    "intervals": [1],
    "ages": [15],
    "progress": False,
}
type State = tuple[int, int]
"""The grade, counted from 0, and the years for which a seal still works."""


def fitted(grades: list[int]) -> object:
    """Assets that were graded exactly, just now, with the chain's rates known."""
    frame = pd.DataFrame({"asset": [f"A{index}" for index in range(len(grades))], "time": 2020, "value": grades})
    frame = pd.concat([frame.assign(time=2010, value=9), frame])
    priors = {f"worsening_rate[{grade}]": rate for grade, rate in zip(GRADES, RATES, strict=False)}
    model = Degradation("markov", priors=priors, reading_error=False, asset_variation=False, improvements=False)
    return model.fit(frame, asset="asset", time="time", value="value", grades=GRADES, progress=False)


@cache
def _one_year() -> tuple[np.ndarray, np.ndarray]:
    """The chances of each move, and the discounted cost of failures. The last four states are sealed."""
    rates, generator = np.append(RATES, SLOWS * RATES), np.zeros((9, 9))
    generator[range(8), [1, 2, 3, 0, 5, 6, 7, 0]] = rates
    generator[range(8), range(8)] = -rates
    moves = linalg.expm(generator[:8, :8])
    generator[range(8), range(8)] -= np.log1p(DISCOUNT)
    generator[[3, 7], 8] = FAILURE * rates[[3, 7]]
    return moves, linalg.expm(generator)[:8, 8]


def _after(state: State, work: str | None) -> State | None:
    """None if the work does not apply."""
    grade, sealed = state
    return {
        None: state,
        "repair": (0, 0),
        "seal": (grade, LASTS) if grade <= 2 else None,
        "patch": (grade - 1, sealed) if grade in (1, 2) else None,
        "rebuild": (1, 0) if grade >= 2 else None,
    }[work]


def policy_cost(grade: int, years: int, choices: Callable[[State], list[str | None]]) -> float:
    """The least expected cost, with an exact inspection each year and these works to choose from after it."""
    moves, failures = _one_year()

    @cache
    def cost(year: int, state: State) -> float:
        if year == years:
            return 0.0
        totals = []
        for work in choices(state):
            if after := _after(state, work):
                row = after[0] + 4 * (after[1] > 0)
                later = [cost(year + 1, (end % 4, max(after[1] - 1, 0) if end >= 4 else 0)) for end in range(8)]
                totals.append(PRICES[work] + failures[row] + moves[row] @ later / (1 + DISCOUNT))
        return min(totals) + (INSPECTION if year else 0)

    return cost(0, (9 - grade, 0))


def policy_gap(years: int, draws: int) -> dict[str, float]:
    """The optimum may change its rule with the date, and renew a seal that still works."""
    advice = fitted([8]).maintain(5, horizon=years, plan_years=1, draws=draws, **MAINTENANCE)
    stages = advice.summary["recommended"]["stages"]

    def recommended(state: State) -> list[str | None]:
        work = [None, *(stage["treatment"] for stage in stages if int(stage["trigger"]) >= 9 - state[0])][-1]
        return [None if work == "seal" and state[1] else work]

    return {
        "simulated": advice.summary["cost"]["mean"],
        "error": advice.summary["cost"]["mc_error"],
        "exact": policy_cost(8, years, recommended),
        "optimum": policy_cost(8, years, lambda state: list(PRICES)),
        "repair only": policy_cost(8, years, lambda state: [None, "repair"]),
    }


def work_cost(grade: int, years: int, work: str | None, when: int) -> tuple[float, float]:
    """With one work fixed in advance, which is dropped if the asset fails first; and its chance of going ahead."""
    moves, failures = _one_year()
    lasting = linalg.expm(when * (np.diag(-RATES) + np.diag(RATES[:3], 1)))[9 - grade]

    def onward(state: State, span: int) -> float:
        chances, total = np.eye(8)[state[0] + 4 * (state[1] > 0)], 0.0
        for year in range(span):
            if year == state[1]:
                chances = np.append(chances[:4] + chances[4:], np.zeros(4))
            total, chances = total + chances @ failures / (1 + DISCOUNT) ** year, chances @ moves
        return total

    total, done = onward((9 - grade, 0), years), 0.0
    for reached, chance in enumerate(lasting):
        if after := _after((reached, 0), work):
            change = PRICES[work] + onward(after, years - when) - onward((reached, 0), years - when)
            total, done = total + chance * change / (1 + DISCOUNT) ** when, done + chance
    return total, done


def plan_gap(grades: list[int], budget: list[int], years: int, draws: int) -> dict[str, float]:
    """The optimum is by dynamic programming over the assets and the money left in each year."""
    works = [(work, when) for work in PRICES for when in range(len(budget) if work else 1)]
    costs = {(grade, *work): work_cost(grade, years, *work)[0] for grade in set(grades) for work in works}

    @cache
    def least(asset: int, left: tuple[int, ...]) -> float:
        if asset == len(grades):
            return 0.0
        return min(
            costs[grades[asset], work, when] + least(asset + 1, (*left[:when], spare, *left[when + 1 :]))
            for work, when in works
            if (spare := left[when] - PRICES[work]) >= 0
        )

    budgets = [*budget, *[0] * (years - len(budget))]
    advice = fitted(grades).maintain(5, horizon=years, budget=budgets, draws=draws, **MAINTENANCE)
    chosen = {int(row.asset[1:]): (row.treatment, row.year - 1) for row in advice.plan.itertuples()}
    return {
        "simulated": advice.summary["plan"]["cost"],
        "exact": sum(costs[grade, *chosen.get(asset, (None, 0))] for asset, grade in enumerate(grades)),
        "optimum": least(0, tuple(budget)),
        "no work": sum(costs[grade, None, 0] for grade in grades),
    }


def main() -> None:
    cases = {"policy": policy_gap(60, 40_000), "plan": plan_gap([9, 8, 8, 7, 7, 7, 6, 6], [45, 30, 40], 12, 30_000)}
    for name, costs in cases.items():
        figures = ", ".join(f"{kind} {cost:.2f}" for kind, cost in costs.items())
        print(f"{name}: {figures}; gap {costs['exact'] / costs['optimum'] - 1:.2%}", flush=True)
