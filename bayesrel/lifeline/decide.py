"""What improving the ground and replacing pipes would cost and save."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.decision import options
from bayesrel.lifeline.accounts import Accounts, Losses
from bayesrel.lifeline.simulate import Works
from bayesrel.probability import summaries
from bayesrel.runtime import progress

OVERALL = "(weighted)"
"""Stands for all the earthquakes, weighted by their probabilities."""
_ROUNDS = 12
_BENEFIT_OF_DOUBT = 3.0
"""Where a judge has the last word, works are listed until they seem to cost this many times what they save."""
_STOPS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
"""The shares of that list's cost at which the judge tries stopping."""


@dataclass(frozen=True)
class Advice:
    curves: pd.DataFrame
    works: pd.DataFrame
    summary: dict[str, Any]
    chosen: Works


def advise(planner: Accounts, accounts: Accounts, judge: Accounts | None = None) -> Advice:
    """The planner ranks and picks works, and any judge says where to stop. Every figure comes from `accounts`."""
    steps = _shortened(_pick(planner, _BENEFIT_OF_DOUBT), judge) if judge else _pick(planner, 1.0)
    grid, plans = _network_wide(planner)
    plans.append(_plan(steps, planner))
    prices, works = np.array([accounts.price(*plan) for plan in plans]), [accounts.works(*plan) for plan in plans]
    *wide, chosen = accounts.losses(works, "Pricing the options")
    curves, avoided = _curves(grid, prices[:-1], wide, accounts), accounts.worth(wide[0]) - accounts.worth(chosen)
    if judge and len(steps):
        steps = steps.assign(saving=steps["saving"] * avoided.mean() / steps["saving"].sum())
    saving = summaries.uncertain(options.expected(avoided[..., None]))
    best = curves[curves["best"]].set_index("earthquake")
    summary = {
        "best": best[["replacement_ratio", "pipe_share", "improvement", "total", "p_best"]].to_dict("index"),
        "works": {
            "count": len(steps),
            "cost": prices[-1],
            "saving": saving | {"mc_error": summaries.mc_error(avoided)},
        },
    }
    return Advice(curves, _listing(steps, planner), summary, works[-1])


def _network_wide(planner: Accounts) -> tuple[list[tuple[float, float]], list[tuple[np.ndarray, np.ndarray]]]:
    """Each replacement ratio with each share of pipe, and the cells' levels and the replaced links that these mean."""
    simulator, terms, grid, plans = planner.simulator, planner.terms, [], []
    shares = [0.0, *(sorted(set(terms.pipe_shares)) if terms.pipe_cost else [])]
    for level, ratio in enumerate(simulator.ratios):
        levels = np.full(len(planner.cell_prices), level)
        savings = planner.pipe_savings(planner.works(levels, simulator.nothing.replaced))
        useful = np.flatnonzero(savings > 0)
        order = useful[np.argsort(-savings[useful] / planner.km[useful], kind="stable")]
        for share in shares:
            within = planner.km[order].cumsum() <= share * planner.km[order].sum() * (1 + 1e-9)
            grid.append((ratio, share))
            plans.append((levels, np.isin(range(len(savings)), order[within])))
    return grid, plans


def _curves(
    grid: list[tuple[float, float]], prices: np.ndarray, losses: list[Losses], accounts: Accounts
) -> pd.DataFrame:
    # Each by earthquake, set, half and option.
    parts = {
        name: np.stack(values, axis=-1)
        for name, values in zip(Losses._fields, zip(*losses, strict=True), strict=True)
        if values[0] is not None
    }
    worth, quakes = accounts.expected_quakes, accounts.simulator.system.earthquakes
    cases = {quake.name: {name: part[index] for name, part in parts.items()} for index, quake in enumerate(quakes)}
    cases[OVERALL] = {
        name: np.tensordot(worth if name in ("repair", "outage") else worth / worth.sum(), part, 1)
        for name, part in parts.items()
    }
    return pd.concat([_curve(grid, prices, name, case) for name, case in cases.items()], ignore_index=True)


def _curve(
    grid: list[tuple[float, float]], prices: np.ndarray, name: str, parts: dict[str, np.ndarray]
) -> pd.DataFrame:
    total = prices + parts["repair"] + parts["outage"]
    table = pd.DataFrame(grid, columns=["replacement_ratio", "pipe_share"]).assign(improvement=prices)
    for label, values in (*list(parts.items())[:2], ("total", total), ("reliability", parts["reliability"])):
        table = table.assign(**summaries.columns(label, options.expected(values)))
    table.insert(0, "earthquake", name)
    best = table["total"].argmin()
    table = table.assign(
        total_mc_error=summaries.mc_error(total), p_best=options.chance_of_best(total), best=table.index == best
    )
    if "served" in parts:  # a set has so few scenarios that luck would pick its best option
        margins = options.expected(total - total[..., [best]])
        served = summaries.columns("served", options.expected(parts["served"]).clip(0, 1))
        table = table.assign(p_best=options.chance_of_best(margins[:, None]), **served)
    return table


def _plan(steps: pd.DataFrame, accounts: Accounts) -> tuple[np.ndarray, np.ndarray]:
    """The cells' levels and the replaced links, after these steps."""
    levels, replaced = np.zeros(len(accounts.cell_prices), int), np.zeros(len(accounts.km), bool)
    for step in steps.itertuples():
        (levels if step.kind == "cell" else replaced)[step.place] = step.level
    return levels, replaced


def _pick(accounts: Accounts, most_cost: float) -> pd.DataFrame:
    """Buy the works with the best return, a few at a time, and look again: each changes what the others are worth."""
    bought: list[Any] = []
    left = np.inf if accounts.terms.budget is None else accounts.terms.budget
    with progress.task("Choosing the works", _ROUNDS) as report:
        for turn in range(_ROUNDS):
            offers = _offers(accounts, *_plan(_steps(bought), accounts))
            offers = offers[(most_cost * offers["saving"] > offers["cost"]) & (offers["cost"] <= left)]
            offers = offers.iloc[np.argsort(offers["cost"] / offers["saving"], kind="stable")]
            offers = offers.drop_duplicates(["kind", "place"])
            allowance = min(left, offers["cost"].sum()) / (_ROUNDS - turn)
            for offer in offers.itertuples(index=False):
                if allowance > 0 and offer.cost <= left:
                    bought.append(offer)
                    left, allowance = left - offer.cost, allowance - offer.cost
            report(turn + 1)
            if offers.empty:
                break
    return _steps(bought)


def _steps(rows: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["kind", "place", "level", "cost", "saving"]).astype(
        {"cost": float, "saving": float}
    )


def _offers(accounts: Accounts, levels: np.ndarray, replaced: np.ndarray) -> pd.DataFrame:
    """The cost and the saving of each single further step."""
    works, ratios = accounts.works(levels, replaced), accounts.simulator.ratios
    savings = accounts.pipe_savings(works)
    offers = [("pipe", link, 1, accounts.pipe_prices[link], savings[link]) for link in np.flatnonzero(savings > 0)]
    open_cells = np.flatnonzero((accounts.cell_prices > 0) & (levels == 0))
    present = accounts.mean_loss(works) if len(open_cells) else 0.0
    for cell, level in product(open_cells, range(1, len(ratios))):
        trial = accounts.works(np.where(np.arange(len(levels)) == cell, level, levels), replaced)
        price = accounts.cell_prices[cell] * ratios[level]
        offers.append(("cell", cell, level, price, present - accounts.mean_loss(trial)))
    return _steps(offers)


def _shortened(steps: pd.DataFrame, judge: Accounts) -> pd.DataFrame:
    """The opening part of the list that leaves the least total cost."""
    if steps.empty:
        return steps
    spent = steps["cost"].cumsum().to_numpy()
    seem_to_pay = np.count_nonzero(steps["saving"] > steps["cost"])
    stops = np.unique([0, seem_to_pay, *(np.searchsorted(spent, _STOPS * spent[-1]) + 1)])
    plans = [_plan(steps[:stop], judge) for stop in stops]
    losses = judge.losses([judge.works(*plan) for plan in plans], "Trying the works")
    totals = [judge.price(*plan) + judge.worth(own).mean() for plan, own in zip(plans, losses, strict=True)]
    return steps[: stops[np.argmin(totals)]]


def _listing(steps: pd.DataFrame, accounts: Accounts) -> pd.DataFrame:
    system, rows = accounts.simulator.system, []
    for order, step in enumerate(steps.itertuples(), 1):
        if step.kind == "cell" and system.cells is not None:
            name, ratio = system.cells["name"][step.place], accounts.simulator.ratios[step.level]
        else:
            name, ratio = system.graph.links["name"][step.place], np.nan
        rows.append((order, step.kind, name, ratio, step.cost, step.saving))
    works = pd.DataFrame(rows, columns=["order", "kind", "name", "replacement_ratio", "cost", "saving"])
    return works.assign(cumulative_cost=works["cost"].cumsum())
