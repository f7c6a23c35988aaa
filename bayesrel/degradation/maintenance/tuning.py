"""Settles the programme's aim, by simulating the fitted laws under each of several."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from bayesrel.degradation.maintenance.evaluation import mc_error
from bayesrel.degradation.maintenance.planner import Planner, Programme
from bayesrel.degradation.maintenance.simulation.simulator import Simulator
from bayesrel.degradation.maintenance.solver.informed import Aim
from bayesrel.degradation.maintenance.solver.problem import Problem
from bayesrel.degradation.maintenance.treatments import REPAIR
from bayesrel.errors import InputError
from bayesrel.report import words

_CLOSURE_CHANCE, _MORE_CLOSURES, _FEWER_CLOSURES = 0.38, (0.6, 1.0), (0.2, 0.05)
_FUNDING_CHANCES, _FEW_WORKS = (0.94, 0.8, 0.6, 0.4), 6
"""These are tried where a year's budget pays for fewer than so many repairs."""
_CLEARLY_WORSE = 3
"""In standard errors."""
_PRICE_MOVES = 6
"""The prices of a small fleet's works jump about as they are moved, so each move is simulated."""
_LARGEST_FACTOR, _BISECTIONS, _CAP_MARGIN = 4096.0, 6, 0.92
"""The search keeps this far under the cap, so that fresh futures keep it too."""


def best_programme(planner: Planner, simulator: Simulator) -> Programme:
    """The programme for the study's own budget."""
    problem, aim = planner.problem, Aim()
    inputs, budgets = problem.inputs, problem.inputs.budgets

    def best_aim(first: Aim, *series: list[Aim]) -> Aim:
        plan = partial(planner.programme, budgets, refinements=0)
        return _cheapest(problem, simulator, plan(first), *(map(plan, aims) for aims in series), patience=2).aim

    if inputs.rules.set_up_cost.any():
        more, fewer = ([Aim(p_closure=chance) for chance in side] for side in (_MORE_CLOSURES, _FEWER_CLOSURES))
        aim = best_aim(Aim(p_closure=_CLOSURE_CHANCE), more, fewer)
    if queues := _has_queues(problem, budgets):
        aim = best_aim(aim, [aim._replace(p_funded=chance) for chance in _FUNDING_CHANCES])
    if inputs.rules.carry_over and inputs.has_budget:
        aim = best_aim(aim._replace(saves_up=False), [aim])
    if cap := inputs.settings.max_failure_probability:
        return _within_cap(planner, simulator, aim, cap)
    if queues and problem.is_small:
        trials = islice(planner.refined(budgets, aim), _PRICE_MOVES)
        return _cheapest(problem, simulator, next(trials), trials)
    return planner.programme(budgets, aim)


def other_programme(planner: Planner, simulator: Simulator, budgets: np.ndarray, aim: Aim) -> Programme:
    """The programme for another budget, with the aim that was settled for the study's own and a shorter search."""
    problem = planner.problem
    if not _has_queues(problem, budgets):
        return planner.programme(budgets, aim._replace(p_funded=1), refinements=1)
    if not problem.is_small:
        return planner.programme(budgets, aim, refinements=1)
    aims = dict.fromkeys([aim, aim._replace(p_funded=1)])
    trials = chain.from_iterable(islice(planner.refined(budgets, each), 2) for each in aims)
    return _cheapest(problem, simulator, next(trials), trials)


def _has_queues(problem: Problem, budgets: np.ndarray) -> bool:
    inputs = problem.inputs
    return bool(0 < budgets.max() < _FEW_WORKS * inputs.prices[:, REPAIR].mean() and inputs.asset_count > 1)


def _cheapest(
    problem: Problem, simulator: Simulator, best: Programme, *series: Iterator[Programme], patience: float = np.inf
) -> Programme:
    """A trial replaces the best so far if it costs less by more than the standard error of the difference.

    A series ends after `patience` of its trials in a row have not. One that is clearly worse counts twice.
    """
    simulator = simulator.valuing(problem, best.state_left)
    costs = simulator.run([best.strategy])[0].cost
    for trials in series:
        misses = 0
        for trial in trials:
            trial_costs = simulator.run([trial.strategy])[0].cost
            saving, error = (costs - trial_costs).mean(), mc_error(costs - trial_costs)
            if saving > error:
                best, costs, misses = trial, trial_costs, 0
            else:
                misses += 2 if saving < -_CLEARLY_WORSE * error else 1
            if misses >= patience:
                break
    return best


def _within_cap(planner: Planner, simulator: Simulator, aim: Aim, cap: float) -> Programme:
    """The programme that counts each failure as the fewest that keep the cap; or the safest, if the budget is short."""
    inputs = planner.problem.inputs

    def trial(factor: float, budgets: np.ndarray = inputs.budgets) -> tuple[Programme, float]:
        programme = planner.programme(budgets, aim._replace(failure_factor=factor), refinements=0)
        return programme, simulator.run([programme.strategy])[0].peak_failure_probability

    programme, peak = trial(1.0)
    if peak <= _CAP_MARGIN * cap:
        return programme
    (programme, peak), low, high = trial(_LARGEST_FACTOR), 1.0, _LARGEST_FACTOR
    if peak > cap and (lowest := trial(high, np.full(inputs.plan_years, np.inf))[1]) > cap:
        raise InputError(
            f"No programme keeps the share of the fleet that fails in any one {inputs.period_name} under "
            f"maintenance.max_failure_probability, {cap:g}. The lowest found is {words.number(min(peak, lowest))}. "
            "Raise the cap, or allow shorter intervals between inspections."
        )
    wanted = max(_CAP_MARGIN * cap, peak if peak <= cap else peak / _CAP_MARGIN)
    for _ in range(_BISECTIONS):
        candidate, peak = trial(middle := float(np.sqrt(low * high)))
        programme, low, high = (candidate, low, middle) if peak <= wanted else (programme, middle, high)
    return programme
