"""The least yearly budget that keeps the poor share under a target, with a stated probability.

Expected shares add up over the assets, so the programme that keeps the worst year's lowest, within a given budget, is a
knapsack. That programme is tried on the joint futures, and the budget is raised or lowered until it just holds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesrel.decision.knapsack import Knapsack, solve
from bayesrel.degradation.maintenance.network.condition import Network, Prospects, Totals
from bayesrel.degradation.maintenance.planner import open_to
from bayesrel.degradation.maintenance.policy import Programme
from bayesrel.degradation.maintenance.simulation.lives import NOTHING
from bayesrel.degradation.maintenance_settings import Target
from bayesrel.runtime import progress

_MOST_TRIES = 12
_CLOSE = 0.02
"""The search ends when the budget is known to within this share."""
_SPEND_PRICE = 1e-5
"""Just enough to keep out works that do nothing for the target."""


class Attempt(NamedTuple):
    programme: Programme
    totals: Totals
    """For the whole network, by parameter set, future and year's end."""
    budget: float
    """What its dearest year takes."""


def holds_in(target: Target, totals: Totals) -> np.ndarray:
    """Whether the target holds, by parameter set and future."""
    return _poor(target, totals).max(-1) < target.poor


def _poor(target: Target, totals: Totals) -> np.ndarray:
    return np.nan_to_num(totals["poor"][..., target.from_year :])


def least_budget(target: Target, network: Network, prospects: Prospects, known: list[Attempt]) -> Attempt:
    """The cheapest attempt that holds, among those `known` and those made here; or, if none does, the nearest."""
    works, terms = _Works(target, network, prospects), network.terms

    def attempt(programme: Programme) -> Attempt:
        totals = {name: values[:, :, 0, :, 0] for name, values in network.totals([programme])[0].items()}
        return Attempt(programme, totals, float(terms.spend(programme).max()))

    def excess(own: Attempt) -> float:
        """Below zero if it holds."""
        worst = _poor(target, own.totals).max(-1)
        return float(np.quantile(worst, target.probability, method="inverted_cdf")) - target.poor

    def within(budget: float, like: Attempt) -> Attempt:
        """Each year's share is allowed the scatter that it had in an earlier attempt."""
        poor = _poor(target, like.totals)
        return attempt(works.best(budget, np.quantile(poor, target.probability, axis=(0, 1)) - poor.mean((0, 1))))

    with progress.task("Finding the least budget", _MOST_TRIES) as report:
        latest = attempt(Programme.for_all(len(prospects.poor)))
        if excess(latest) < 0:
            return latest
        low, low_excess = latest.budget, excess(latest)
        holding = [own for own in known if excess(own) < 0] or [within(np.inf, min(known, key=excess))]
        best = min(holding, key=lambda own: own.budget)
        if excess(best) >= 0:
            return min([best, *known], key=excess)
        near = False
        for turn in range(_MOST_TRIES):
            root = low + (best.budget - low) * low_excess / (low_excess - excess(best))
            if low > (1 - _CLOSE) * best.budget or (near and root > (1 - _CLOSE) * best.budget):
                break
            # Money buys less and less, so the straight line overshoots; and far apart it is no guide at all.
            budget = root if low > best.budget / 2 else min(root, low + 0.6 * (best.budget - low))
            budget = max(budget, low + _CLOSE / 2 * best.budget)
            latest = within(budget, latest)
            if excess(latest) < 0:
                best, near = latest, low > latest.budget / 2
            else:
                low, low_excess = budget, excess(latest)
            report(turn + 1)
    return best


class _Works:
    """Those that lower the expected poor share in the target's years."""

    def __init__(self, target: Target, network: Network, prospects: Prospects) -> None:
        terms, years = network.terms, slice(target.from_year, None)
        weights = (network.weights / np.maximum(network.weights.sum(0), 1e-300))[:, years]
        poor = prospects.poor[..., years]
        self.untreated = (weights * poor[:, 0]).sum(0)
        changes = (poor[:, 1:] - poor[:, :1]).reshape(*prospects.done.shape, -1)
        useful = open_to(terms, prospects.done) & (changes.sum(-1) < 0) & weights.any(1)[:, None, None]
        self.assets, self.treatments, self.years = np.nonzero(useful)
        self.count, self.committed = len(weights), terms.committed.spend
        self.prices = terms.prices[self.assets, self.treatments]
        # The solver wants numbers near 1: money in typical prices, and shares in typical assets.
        self.money = terms.prices.mean() or 1.0
        places = self.years, np.arange(len(self.years))
        spend = sparse.csc_array((self.prices / self.money, places), shape=(network.years, len(self.years)))
        shares = sparse.csc_array((changes[useful] * weights[self.assets]).T * self.count)
        self.use = sparse.vstack([spend, shares], format="csc")

    def best(self, budget: float, scatter: np.ndarray) -> Programme:
        """The programme under which the highest of the yearly shares, each plus its scatter, is lowest."""
        left = np.minimum(budget - self.committed, self.prices.sum())
        own = np.flatnonzero(self.prices <= left[self.years])
        limits = np.append(left / self.money, -(self.untreated + np.maximum(scatter, 0)) * self.count)
        highest = np.repeat([[0.0], [1.0]], [len(left), len(scatter)], axis=0)
        value = -_SPEND_PRICE * self.prices[own] / self.money
        problem = Knapsack(self.assets[own], value, self.use[:, own], limits, highest, np.ones(1))
        chosen = own[solve(problem, 1e-2).chosen]
        programme, assets = Programme(np.zeros(self.count, int), np.full(self.count, NOTHING)), self.assets[chosen]
        programme.year[assets], programme.treatment[assets] = self.years[chosen], self.treatments[chosen]
        return programme
