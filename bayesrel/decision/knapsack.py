"""The multiple-choice knapsack problem: one option at most for each of many items, under a few shared limits.

    maximise Σ value[j] x[j] − Σ slack_price[k] s[k]   subject to   use x − slack s ≤ limits,   Σ x[j] ≤ 1 for each item

A small problem goes whole to the branch and bound of HiGHS. A large one is first relaxed by column generation (Dantzig
and Wolfe, 1960), which gives a dual price for each limit and an upper bound. At those prices nearly every item has one
clear choice, and only the core of undecided options goes to HiGHS.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import optimize, sparse

from bayesrel.errors import FitError

_NODE_LIMIT = 200
"""Bounds the search by work and not by time, so that the answer does not depend on the machine."""
_WHOLE, _CORE = 500, 500
"""The most options that go whole to branch and bound; and about how many of a larger problem's do."""
_FEW = 200
"""Among more options than this, branching takes long and gains next to nothing on the root's heuristics."""
_BLOCKS, _MOST_ROUNDS = 32, 200


@dataclass(frozen=True)
class Knapsack:
    """Maximise the value of the options chosen, less the price of any slack. Numbers should be near 1 in size."""

    item: np.ndarray
    """The item of each option, in rising order."""
    value: np.ndarray
    use: sparse.csc_array
    """By limit and option."""
    limits: np.ndarray
    slack: np.ndarray
    """By limit and kind of slack: how far a unit of it raises each. With enough, choosing nothing must be allowed."""
    slack_price: np.ndarray


@dataclass(frozen=True)
class Solution:
    chosen: np.ndarray
    """The numbers of the chosen options."""
    gap: float
    """No choice is better by more than this share."""


def solve(problem: Knapsack, tolerance: float) -> Solution:
    everything = np.arange(len(problem.item))
    if len(everything) <= _WHOLE:
        chosen, slack, bound = _branch_and_bound(problem, everything[:0], everything, tolerance)
    else:
        settled, core, bound = _relax(problem, min(tolerance, 1e-3) / 10)
        at_stake = max(abs(bound - problem.value[settled].sum()), 1e-9)
        chosen, slack, _ = _branch_and_bound(problem, settled, core, min(tolerance * abs(bound) / at_stake, 0.1))
    total = problem.value[chosen].sum() - problem.slack_price @ slack
    return Solution(chosen, max(float(bound - total), 0.0) / max(abs(total), 1e-9))


def _branch_and_bound(
    problem: Knapsack, settled: np.ndarray, free: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The settled options with the best of the free ones; the slack; and a bound on what the free ones add."""
    count, kinds = len(free), len(problem.slack_price)
    items, rows = np.unique(problem.item[free], return_inverse=True)
    once = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(len(items), count + kinds))
    shared = sparse.hstack([problem.use[:, free], sparse.csc_array(-problem.slack)])
    left = problem.limits - problem.use[:, settled].sum(1)
    matrix = sparse.vstack([once, shared], format="csc")
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = np.append(-problem.value[free], problem.slack_price)
    program.col_lower_, program.col_upper_ = np.zeros(count + kinds), np.repeat([1, np.inf], [count, kinds])
    program.row_lower_, program.row_upper_ = np.full(matrix.shape[0], -np.inf), np.append(np.ones(len(items)), left)
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
    program.a_matrix_.value_ = matrix.data
    program.integrality_ = [highspy.HighsVarType.kInteger] * count + [highspy.HighsVarType.kContinuous] * kinds

    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", tolerance)
    solver.setOptionValue("mip_max_nodes", _NODE_LIMIT if count <= _FEW else 1)
    solver.setOptionValue("presolve", "off")
    solver.passModel(program)
    solver.run()
    solution, outcome = solver.getSolution(), solver.getInfo()
    if not solution.value_valid:
        raise FitError(f"No plan within the budget was found: {solver.modelStatusToString(solver.getModelStatus())}")
    values = np.array(solution.col_value)
    bound = -(outcome.mip_dual_bound if count else outcome.objective_function_value)
    return np.append(settled, free[values[:count] > 0.5]), values[count:], float(bound)


def _relax(problem: Knapsack, tolerance: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The options that the relaxed problem settles on, the core of undecided ones, and its bound on the total."""
    _, firsts, owner = np.unique(problem.item, return_index=True, return_inverse=True)
    block, limits = owner % _BLOCKS, len(problem.limits)
    prices, bound = np.zeros(limits), np.inf
    rounds, values, uses = [], [], []
    for _ in range(_MOST_ROUNDS):
        profit = problem.value - problem.use.T @ prices
        best = np.maximum(np.maximum.reduceat(profit, firsts), 0)
        ties = np.flatnonzero((profit > 0) & (profit == best[owner]))
        picked = ties[np.diff(owner[ties], prepend=-1) > 0]
        bound = min(bound, best.sum() + prices @ problem.limits)
        # Each block's picks make one proposal. The master mixes each block's proposals so far.
        by_block = sparse.csc_array((np.ones(len(picked)), (picked, block[picked])), shape=(len(owner), _BLOCKS))
        rounds.append(picked)
        values.append(by_block.T @ problem.value)
        uses.append((problem.use @ by_block).toarray())
        mixes = np.hstack([np.zeros((_BLOCKS, len(problem.slack_price))), np.tile(np.eye(_BLOCKS), len(rounds))])
        master = optimize.linprog(
            np.append(problem.slack_price, -np.concatenate(values)),
            A_ub=sparse.csc_array(np.vstack([np.hstack([-problem.slack, *uses]), mixes])),
            b_ub=np.append(problem.limits, np.ones(_BLOCKS)),
        )
        if master.x is None:
            raise FitError(f"No plan within the budget was found: {master.message}")
        if bound + master.fun <= tolerance * abs(master.fun) + 1e-9:
            break
        prices = -master.ineqlin.marginals[:limits]

    share = np.zeros(len(owner))
    for picked, weights in zip(rounds, master.x[len(problem.slack_price) :].reshape(-1, _BLOCKS), strict=True):
        share[picked] += weights[block[picked]]
    # An option is in the core if the relaxation splits it, or if taking it, or dropping it, would cost little.
    taken = share > 1 - 1e-9
    regret = np.where(taken, profit, best[owner] - profit)
    near = (share > 1e-9) & ~taken
    near[np.argsort(regret, kind="stable")[:_CORE]] = True
    unsure = np.isin(owner, owner[near])
    return np.flatnonzero(taken & ~unsure), np.flatnonzero(near | (taken & unsure)), float(bound)
