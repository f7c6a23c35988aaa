"""The least yearly budget that keeps the network's poor share under a target, with a stated probability.

This is a chance constraint (Charnes and Cooper, 1959): P(max_t poor_t < target) ≥ probability, over the target's years.
Expected shares add up over the assets. So for a trial budget, the programme that minimises the highest of them, each
with a safety margin, is a knapsack problem. That programme is simulated on the whole network, and the budget is moved
by safeguarded false position until the constraint just holds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesrel.decision.knapsack import Knapsack, solve
from bayesrel.degradation.maintenance.network import AssetMarginals, NetworkSimulator, Totals
from bayesrel.degradation.maintenance.policy import Programme
from bayesrel.degradation.settings import Target
from bayesrel.runtime import progress

_MOST_TRIALS = 12
_TOLERANCE = 0.02
"""The search ends when the budget is known to within this share."""
_SPENDING_PENALTY = 1e-5
"""Just enough to keep out works that do nothing for the target."""


class Strategy(NamedTuple):
    """A programme of works, with the network's condition under it."""

    name: str
    budget: float
    """For one year."""
    programme: Programme
    totals: Totals
    """Of shape (parameter set, draw, year's end)."""


def target_holds(target: Target, totals: Totals) -> np.ndarray:
    """Whether the target holds in all its years, of shape (parameter set, draw)."""
    return _poor_shares(target, totals).max(-1) < target.poor


def _poor_shares(target: Target, totals: Totals) -> np.ndarray:
    return np.nan_to_num(totals["poor"][..., target.from_year :])


def least_budget(
    target: Target, network: NetworkSimulator, marginals: AssetMarginals, others: list[Strategy]
) -> Strategy:
    """The strategy that holds the target on the least budget; or, if none does, the one that comes nearest.

    The `others` have been simulated already, and compete with the trials. A budget is what the dearest year takes.
    """
    knapsack = _TargetKnapsack(target, network, marginals)

    def strategy(programme: Programme, totals: Totals) -> Strategy:
        return Strategy("target", float(network.inputs.spend(programme).max()), programme, totals)

    def simulate(programme: Programme) -> Strategy:
        (totals,), _ = network.totals([programme])
        return strategy(programme, totals)

    def excess(trial: Strategy) -> float:
        """The quantile of the highest poor share, less the target. It is negative if the target holds."""
        highest = _poor_shares(target, trial.totals).max(-1)
        return float(np.quantile(highest, target.probability, method="inverted_cdf")) - target.poor

    def try_budget(budget: float, earlier: Strategy) -> Strategy:
        """Each year's safety margin is the gap between the share's quantile and its mean in an earlier trial."""
        poor = _poor_shares(target, earlier.totals)
        return simulate(knapsack.solve(budget, np.quantile(poor, target.probability, axis=(0, 1)) - poor.mean((0, 1))))

    known = [strategy(other.programme, other.totals) for other in others]
    with progress.task("Finding the least budget", _MOST_TRIALS) as report:
        latest = simulate(Programme.empty(network.inputs.asset_count))
        if excess(latest) < 0:
            return latest
        holding = [trial for trial in known if excess(trial) < 0] or [try_budget(np.inf, min(known, key=excess))]
        best = min(holding, key=lambda trial: trial.budget)
        if excess(best) >= 0:
            return min([best, *known], key=excess)
        # The least budget lies between `low`, which fails, and that of `best`, which holds.
        low, low_excess, bracket_is_narrow = latest.budget, excess(latest), False
        for trial_count in range(1, _MOST_TRIALS + 1):
            root = low + (best.budget - low) * low_excess / (low_excess - excess(best))
            near_enough = (1 - _TOLERANCE) * best.budget
            if low > near_enough or (bracket_is_narrow and root > near_enough):
                break
            # Money has diminishing returns, so the chord's root is too high, and far too high in a wide bracket.
            budget = root if low > best.budget / 2 else min(root, low + 0.6 * (best.budget - low))
            budget = max(budget, low + _TOLERANCE / 2 * best.budget)
            latest = try_budget(budget, latest)
            if excess(latest) < 0:
                best, bracket_is_narrow = latest, low > latest.budget / 2
            else:
                low, low_excess = budget, excess(latest)
            report(trial_count)
    return best


class _TargetKnapsack:
    """Chooses among the works that lower the expected poor share in the target's years."""

    def __init__(self, target: Target, network: NetworkSimulator, marginals: AssetMarginals) -> None:
        inputs, target_years = network.inputs, slice(target.from_year, None)
        weights = (network.weights / np.maximum(network.weights.sum(0), 1e-300))[:, target_years]
        p_poor = marginals.p_poor[..., target_years]
        self.share_without_work = (weights * p_poor[:, 0]).sum(0)
        changes = (p_poor[:, 1:] - p_poor[:, :1]).reshape(*marginals.p_done.shape, -1)
        useful = inputs.plannable(marginals.p_done) & (changes.sum(-1) < 0) & weights.any(1)[:, None, None]
        self.assets, self.treatments, self.years = np.nonzero(useful)
        self.asset_count, self.committed_spend = inputs.asset_count, inputs.committed.spend
        self.prices = inputs.prices[self.assets, self.treatments]
        # The solver wants numbers near 1, so money is counted in typical prices, and shares in typical assets.
        self.typical_price = inputs.prices.mean() or 1.0
        cells, shape = (self.years, np.arange(len(self.years))), (inputs.plan_years, len(self.years))
        spend = sparse.csc_array((self.prices / self.typical_price, cells), shape=shape)
        shares = sparse.csc_array((changes[useful] * weights[self.assets]).T * self.asset_count)
        self.constraints = sparse.vstack([spend, shares], format="csc")

    def solve(self, budget: float, margins: np.ndarray) -> Programme:
        """The programme within this yearly budget that minimises the highest of the shares plus their margins.

        That highest share is the knapsack's one slack variable, which raises the limit of every year's share.
        """
        available = np.minimum(budget - self.committed_spend, self.prices.sum())
        affordable = np.flatnonzero(self.prices <= available[self.years])
        share_limits = -(self.share_without_work + np.maximum(margins, 0)) * self.asset_count
        limits = np.append(available / self.typical_price, share_limits)
        slack = np.repeat([[0.0], [1.0]], [len(available), len(margins)], axis=0)
        value = -_SPENDING_PENALTY * self.prices[affordable] / self.typical_price
        problem = Knapsack(self.assets[affordable], value, self.constraints[:, affordable], limits, slack, np.ones(1))
        chosen = affordable[solve(problem, 1e-2).chosen]
        programme, assets = Programme.empty(self.asset_count), self.assets[chosen]
        programme.year[assets], programme.treatment[assets] = self.years[chosen], self.treatments[chosen]
        return programme
