"""Greedy selection of works by benefit-cost ratio, and the network-wide options that they are compared with.

A measure is the replacement of one pipe, or the compaction of one cell at one level. Its benefit is the expected
present value of the losses that it avoids, given the measures already chosen. Taking measures in order of

    benefit / cost

is the greedy heuristic for the knapsack problem (Dantzig, 1957). Benefits in a network do not add up, so they are found
again after each round of choices. The method can miss measures that pay only together.
"""

from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from bayesrel.lifeline.investment.losses import ConnectivityLosses, LossModel
from bayesrel.lifeline.simulation.simulator import Works
from bayesrel.lifeline.system import System
from bayesrel.runtime import progress

_ROUNDS = 12
_STOPPING_POINTS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
"""The full model tries stopping a list at these shares of its cost."""


class Measure(NamedTuple):
    kind: Literal["pipe", "cell"]
    target: int
    """The number of the link or of the cell."""
    level: int
    """A cell's level of improvement. It is 1 for a pipe."""
    cost: float
    benefit: float


class NetworkWideOption(NamedTuple):
    """All the ground compacted at one ratio, with a share of the pipe replaced."""

    replacement_ratio: float
    pipe_share: float
    works: Works


def works_of(measures: list[Measure], system: System) -> Works:
    works = Works.none(system)
    for measure in measures:
        (works.level if measure.kind == "cell" else works.replaced)[measure.target] = measure.level
    return works


def select_greedily(model: ConnectivityLosses, least_ratio: float = 1.0) -> list[Measure]:
    """Choose measures within the budget while their benefit-cost ratio is above `least_ratio`, and list them in order.

    Each round spends an equal part of what could still be spent in the rounds that are left.
    """
    chosen: list[Measure] = []
    budget = np.inf if model.settings.budget is None else model.settings.budget
    with progress.task("Choosing the works", _ROUNDS) as report:
        for rounds_done in range(_ROUNDS):
            candidates = _ranked_candidates(model, works_of(chosen, model.system), least_ratio, budget)
            allowance = min(budget, sum(measure.cost for measure in candidates)) / (_ROUNDS - rounds_done)
            for measure in candidates:
                if allowance > 0 and measure.cost <= budget:
                    chosen.append(measure)
                    budget, allowance = budget - measure.cost, allowance - measure.cost
            report(rounds_done + 1)
            if not candidates:
                break
    return chosen


def best_prefix(measures: list[Measure], full_model: LossModel) -> list[Measure]:
    """Cut a surrogate's list where the full model finds the least sum of cost and losses, out of a few places."""
    if not measures:
        return []
    spent = np.cumsum([measure.cost for measure in measures])
    paying = sum(measure.benefit > measure.cost for measure in measures)
    lengths = np.unique([0, paying, *(np.searchsorted(spent, _STOPPING_POINTS * spent[-1]) + 1)])
    options = [works_of(measures[:length], full_model.system) for length in lengths]
    totals = [
        sum(full_model.costs(works)) + full_model.present_value(losses).mean()
        for works, losses in zip(options, full_model.losses(options, "Trying the works"), strict=True)
    ]
    return measures[: lengths[np.argmin(totals)]]


def network_wide_options(model: ConnectivityLosses) -> list[NetworkWideOption]:
    """Each replacement ratio with each share of pipe. The first option is to do nothing.

    A share is of the length whose replacement has any benefit, and is filled in order of benefit per km.
    """
    system, km, options = model.system, model.system.graph.km, []
    shares = [0.0, *(sorted(set(model.settings.pipe_shares)) if model.settings.pipe_cost else [])]
    for level, ratio in enumerate(system.replacement_ratios):
        levels = np.full(system.cell_count, level)
        benefits = model.replacement_benefits(Works(levels, np.zeros(len(km), bool)))
        useful = np.flatnonzero(benefits > 0)
        ranked = useful[np.argsort(-benefits[useful] / km[useful], kind="stable")]
        for share in shares:
            within_share = km[ranked].cumsum() <= share * km[ranked].sum() * (1 + 1e-9)
            replaced = np.isin(np.arange(len(km)), ranked[within_share])
            options.append(NetworkWideOption(ratio, share, Works(levels, replaced)))
    return options


def _ranked_candidates(model: ConnectivityLosses, works: Works, least_ratio: float, budget: float) -> list[Measure]:
    """The further measures that are affordable and worthwhile, best first, with only the best level of each cell."""
    worthwhile = [
        measure
        for measure in _pipe_measures(model, works) + _cell_measures(model, works)
        if measure.benefit > least_ratio * measure.cost and measure.cost <= budget
    ]
    best: dict[tuple[str, int], Measure] = {}
    for measure in sorted(worthwhile, key=lambda measure: measure.cost / measure.benefit):
        best.setdefault((measure.kind, measure.target), measure)
    return list(best.values())


def _pipe_measures(model: ConnectivityLosses, works: Works) -> list[Measure]:
    benefits = model.replacement_benefits(works)
    links = np.flatnonzero(benefits > 0).tolist()
    return [Measure("pipe", link, 1, model.pipe_prices[link], benefits[link]) for link in links]


def _cell_measures(model: ConnectivityLosses, works: Works) -> list[Measure]:
    """Compaction changes many pipes at once, so each untreated cell is simulated at each level."""
    cells, ratios = np.flatnonzero((model.cell_prices > 0) & (works.level == 0)), model.system.replacement_ratios
    if not len(cells):
        return []
    present_loss, measures = model.expected_loss(works), []
    for cell, level in product(cells.tolist(), range(1, len(ratios))):
        levels = works.level.copy()
        levels[cell] = level
        benefit = present_loss - model.expected_loss(Works(levels, works.replaced))
        measures.append(Measure("cell", cell, level, model.cell_prices[cell] * ratios[level], benefit))
    return measures
