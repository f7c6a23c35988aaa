"""What an owner knows, and the compiled rule by which each step's works and inspections are chosen from that."""

from typing import Any, NamedTuple

import numpy as np

from bayesrel.decision.budget import FILL_BUDGET_SIGNATURE, Constraints, Options, fill_budget
from bayesrel.degradation.filters.intrinsics import address_of, caller
from bayesrel.degradation.maintenance.solver.beliefs import Graph
from bayesrel.degradation.maintenance.treatments import NO_TREATMENT, REPAIR
from bayesrel.runtime.jit import inner, njit

FOR_INSPECTIONS, FOR_WORKS = 1, 2
"""Why a site is closed. Only a closure for works is paid from the budget."""
_call_fill_budget = caller(FILL_BUDGET_SIGNATURE)

ASSET = np.dtype(
    [
        ("size", float),
        ("inspection_cost", float),
        ("failure_cost", float),
        ("renewed", float),  # This and the other times are in steps.
        ("detection", float),  # When its present failure will be noticed, or infinity if it has none.
        ("node", np.uint32),  # numba tests every signed index for a negative value.
        ("cost_class", np.uint32),
        ("site", np.int32),
        ("end", np.int32),
        ("inspected", np.int32),
        ("longest_interval", np.int32),
        ("last_failed", np.int32),
        ("last_committed", np.int32),
        ("has_news", bool),  # Whether anything has been done to it, or learned of it, since the start.
        ("needs_work", bool),  # Whether its last reading requires work.
        ("is_emergency", bool),
        ("fails", bool),  # In the step in hand.
    ],
    align=True,
)


class Owner(NamedTuple):
    assets: np.ndarray
    """An `ASSET` for each, as it is at the start."""
    prices: np.ndarray
    committed: np.ndarray
    """The committed treatments, of shape (asset, year). It has no years if there are none."""
    set_up_costs: np.ndarray
    site_intervals: np.ndarray
    """The most steps that may pass between each site's rounds of compulsory inspections."""
    least_shares: np.ndarray
    committed_lead: np.ndarray
    """By how much each region's committed works exceed its share of what they all take. Shape (year, region)."""
    carries_over: bool
    may_inspect: np.ndarray
    """By the steps since the last inspection. The last entry holds for all later ones."""
    steps_in_year: int
    plan_years: int
    steps: int
    graph: Graph
    p_applies: np.ndarray
    meets_requirement: np.ndarray
    """Both are of shape (node, treatment)."""
    progress: np.ndarray
    p_failure: np.ndarray
    """Each node's mean progress to the limit, and its probability of failing within a step."""


class Strategy(NamedTuple):
    """The programme, or a simple rule. A rule takes the worst first, with the cheapest treatment that it allows."""

    budgets: np.ndarray
    """For each year up to the horizon, less what the committed works take."""
    budget_prices: np.ndarray
    """The worth of a unit of money that is kept for the next step."""
    saving: np.ndarray
    inspection: np.ndarray
    """These two are as in `Values`."""
    own_saving: np.ndarray
    """Net of the price, of shape (firm step, asset, treatment). It holds while an asset has no news."""
    rule: np.ndarray
    """Whether a simple rule allows each treatment, of shape (node, treatment). It has no nodes for the programme."""
    age: float = np.inf
    """A rule also repairs every asset of this age, the oldest first."""
    inspects: bool = True
    """Whether it makes any inspections but the compulsory ones."""
    keeps_committed: bool = True
    """Whether it does the committed and the required works."""


class Choice(NamedTuple):
    """The workspace of one future."""

    assets: np.ndarray
    options: Options
    treatment: np.ndarray
    """That of each option."""
    chosen: np.ndarray
    constraints: Constraints
    site_gain: np.ndarray
    """What the inspections that a closure allows would save."""
    is_closed: np.ndarray
    fill_budget: int
    """The address of that function. Called by name, it would be compiled again into each kernel above it."""


def new_choice(owner: Owner, regions: np.ndarray) -> Choice:
    count, sites = owner.prices.size, len(owner.set_up_costs)
    site, least_spend = owner.assets["site"].astype(np.int64), np.zeros(len(owner.least_shares))
    return Choice(
        assets=owner.assets.copy(),
        options=Options(np.zeros(count, np.int64), np.zeros(count), np.zeros(count), np.zeros(count)),
        treatment=np.zeros(count, np.int64),
        chosen=np.zeros(len(site), np.int64),
        constraints=Constraints(site, np.zeros(sites), np.zeros(sites), regions.astype(np.int64), least_spend),
        site_gain=np.zeros(sites),
        is_closed=np.zeros(sites, np.int64),
        fill_budget=address_of(fill_budget, FILL_BUDGET_SIGNATURE),
    )


@inner(_nrt=False, forceinline=True)
def inspection_saving(owner: Owner, strategy: Strategy, asset: Any, node: int, step: int) -> float:
    """The net saving of an inspection at the end of the step. It is infinite if that is compulsory."""
    waited = step + 1 - asset.inspected
    if step + 1 >= min(asset.end, owner.steps):
        return 0.0
    if waited >= asset.longest_interval:
        return np.inf
    if not (strategy.inspects and owner.may_inspect[min(max(waited, 0), len(owner.may_inspect) - 1)]):
        return 0.0
    return asset.size * strategy.inspection[step, asset.cost_class, node] - asset.inspection_cost


@inner(_nrt=False, forceinline=True)
def is_inspected(owner: Owner, strategy: Strategy, choice: Choice, asset: Any, step: int) -> bool:
    """A site's round of compulsory inspections also takes in every asset that could not wait for the next round."""
    site = asset.site
    if site >= 0 and not choice.is_closed[site]:
        return False
    pays = inspection_saving(owner, strategy, asset, asset.node, step) > 0
    if site < 0 or choice.site_gain[site] < np.inf or owner.set_up_costs[site] <= asset.inspection_cost:
        return pays
    next_round = min(step + 1 + owner.site_intervals[site], asset.end, owner.steps)
    return pays or asset.inspected + asset.longest_interval < next_round


@njit(_nrt=False, forceinline=True)
def choose_works(owner: Owner, strategy: Strategy, choice: Choice, step: int, available: float) -> tuple[int, float]:
    """Fill `choice.chosen`, and return the number of works and what they take from the money that is available."""
    count = np.int64(0)  # numba would compile `_offer` once more for a plain 0
    constraints, year = choice.constraints, step // owner.steps_in_year
    budget, hurdle = strategy.budgets[year], strategy.budget_prices[step]
    # The programme pays the regions' shares in each year's first step.
    by_shares = len(owner.least_shares) > 0 and step % owner.steps_in_year == 0 and budget < np.inf
    by_shares &= len(strategy.rule) == 0
    for site in range(len(choice.is_closed)):
        choice.is_closed[site], choice.site_gain[site] = 0, 0.0
    for index in range(len(choice.assets)):
        asset = choice.assets[index]
        if step >= asset.end:
            continue
        if asset.site >= 0:
            gain = inspection_saving(owner, strategy, asset, owner.graph.next[asset.node], step)
            choice.site_gain[asset.site] += max(gain, 0.0)
        most = np.inf
        if strategy.keeps_committed and step <= asset.last_committed:
            # Before a committed work, another can save no more than the failures until then.
            due = -(-step // owner.steps_in_year)
            while owner.committed[index, due] == NO_TREATMENT:
                due += 1
            most = (due * owner.steps_in_year - step) * owner.p_failure[asset.node] * asset.failure_cost
            if due * owner.steps_in_year == step:
                if asset.site >= 0:
                    choice.is_closed[asset.site] = FOR_INSPECTIONS
                continue
        is_assured = by_shares and constraints.region[index] >= 0
        count = _offer(owner, strategy, choice, index, step, most, is_assured, count)

    for site in range(len(choice.is_closed)):
        cost = 0.0 if choice.is_closed[site] else owner.set_up_costs[site]
        constraints.set_up_price[site], constraints.set_up_loss[site] = cost, max(cost - choice.site_gain[site], 0.0)
    for region in range(len(owner.least_shares)):
        lead = owner.committed_lead[year, region] if year < owner.plan_years else 0.0
        constraints.least_spend[region] = max(owner.least_shares[region] * budget - lead, 0.0) if by_shares else 0.0
    if not count:
        return 0, 0.0
    if available > budget:  # The more that has been carried over, the less it is worth keeping.
        hurdle *= budget / available
    return _call_fill_budget(choice.fill_budget, (choice.options, count, constraints, available, hurdle, choice.chosen))


@inner(_nrt=False, forceinline=True)
def _offer(
    owner: Owner, strategy: Strategy, choice: Choice, index: int, step: int, most: float, is_assured: bool, count: int
) -> int:
    """Add an asset's works to the options, and return their new number. None saves more than `most`.

    If its region `is_assured` of a share, a work is offered if it does any good, whatever its price.
    """
    asset, options = choice.assets[index], choice.options
    node, is_own = asset.node, step < len(strategy.own_saving) and not asset.has_news
    is_required = asset.needs_work and strategy.keeps_committed
    for treatment in range(owner.prices.shape[1]):
        price, urgency, net = owner.prices[index, treatment], 0.0, 0.0
        if len(strategy.rule):
            if strategy.rule[node, treatment] and most == np.inf:
                urgency = 1 + owner.progress[node]
            elif treatment == REPAIR and step - asset.renewed >= strategy.age and most == np.inf:
                urgency = 2 - 1 / (2 + step - asset.renewed)
        elif is_own:
            net = min(strategy.own_saving[step, index, treatment], most - price)
        else:
            saving = asset.size * strategy.saving[step, asset.cost_class, node, treatment]
            net = min(saving - price * owner.p_applies[node, treatment], most - price)
        if is_required and owner.meets_requirement[node, treatment]:
            urgency, net = 3 + owner.progress[node], net if net > -np.inf else -price
        if net > -price * is_assured or urgency > 0:
            options.asset[count], options.saving[count], options.price[count] = index, net, price
            options.urgency[count], choice.treatment[count] = urgency, treatment
            count += 1
    return count
