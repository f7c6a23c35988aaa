"""The whole maintenance study: policies, the plan of works, the network's condition, and the value of information."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.analysis.display import Result
from bayesrel.decision import information, options
from bayesrel.decision.discounting import annuity
from bayesrel.degradation.fitting.repairs import repair_effects
from bayesrel.degradation.forecast.present import present_states, suited
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.maintenance import cautions, comparison, intervals
from bayesrel.degradation.maintenance.network.board import Board
from bayesrel.degradation.maintenance.plan import Plans
from bayesrel.degradation.maintenance.planner import Planner
from bayesrel.degradation.maintenance.pricing import Prices
from bayesrel.degradation.maintenance.search import search
from bayesrel.degradation.maintenance.simulation.simulator import Simulator
from bayesrel.degradation.maintenance.simulation.timetable import Timetable
from bayesrel.degradation.maintenance.staging import search_stages
from bayesrel.degradation.maintenance.terms import Terms
from bayesrel.degradation.model.mixture import Mixture
from bayesrel.runtime import compute, progress

_LIVES = 250_000
"""Assets times futures, by default: the fleet's Monte Carlo error is then about the same whatever its size."""
_MOST_LIVES, _SETS = 1_000_000, 100


@dataclass(frozen=True)
class Advice(Result):
    recommended: str
    """`run_to_failure`, `age`, `condition` or `staged`."""
    policies: pd.DataFrame
    """As `policies.csv`."""
    search: pd.DataFrame
    """As `policy_search.csv`."""
    yearly: pd.DataFrame
    """As `yearly.csv`."""
    plan: pd.DataFrame
    """As `plan.csv`."""
    budget_curve: pd.DataFrame
    """As `budget_curve.csv`."""
    inspect_next: pd.DataFrame
    """As `inspect_next.csv`."""
    summary: dict[str, Any]
    """As `maintenance` in `summary.json`."""
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """Reasons not to rely on the fit."""
    network: pd.DataFrame | None = None
    """As `network.csv`. This and the rest are there only if `network` asks for them."""
    strategies: pd.DataFrame | None = None
    """As `strategies.csv`."""
    rollup: pd.DataFrame | None = None
    """As `rollup.csv`."""
    target_plan: pd.DataFrame | None = None
    """As `target_plan.csv`."""
    _draws: xr.Dataset = field(default_factory=xr.Dataset, repr=False)


def advise(mixture: Mixture, request: Request, terms: Terms, seed: int) -> Advice:
    """Everything is chosen on one simulator's futures, and every figure about it comes from another's."""
    choosing, pricing, warnings = _simulators(mixture, request, terms, seed)
    searched = search(choosing)
    winners = [searched.best(kind) for kind in ("run_to_failure", "age", "condition")]
    if terms.has_treatments:
        searched, staged = search_stages(choosing, searched)
        if staged.stages:
            winners.append(staged)
    searched.refuse_unsafe(terms.settings.max_failure_probability, terms.period_name)
    priced = pricing.thinned(_MOST_LIVES, 2)
    runs = priced.run(winners, "Pricing the winners on fresh draws")
    allowed = np.array([searched.allowed[searched.policies.index(policy)] for policy in winners])
    policies, yearly = comparison.priced(winners, runs, allowed, pricing), comparison.yearly(winners, runs, terms)
    best = int(policies["recommended"].idxmax())

    planner = Planner(choosing.thinned(_MOST_LIVES, 1), pricing, winners[best])
    plans = Plans(planner)
    board = Board(terms.network, plans, choosing, pricing) if terms.network else None
    prices = Prices(priced, winners[best], [plans.chosen, *plans.curve.values(), *(board.programmes if board else [])])
    works = prices.works(plans.chosen)

    knowing, error = information.perfect(searched.costs[..., searched.allowed])
    cost = options.expected(runs.costs)[:, best]
    summary = {
        "recommended": comparison.in_summary(winners[best], pricing),
        "cost": intervals.uncertain(cost) | {"mc_error": policies["cost_mc_error"][best]},
        "annual_cost": intervals.uncertain(cost / annuity(terms.settings.discount_rate, terms.settings.horizon)),
        "saving": intervals.uncertain(options.expected(runs.costs[..., :1] - runs.costs[..., best, None])),
        "value_of_knowing_parameters": knowing,
        "value_of_knowing_parameters_mc_error": error,
        "restores": choosing.timetable.restored,
        "beyond_limit_at_start": pricing.beyond_at_start().sum(),
        "step": choosing.timetable.step,
        "draws": priced.sets * priced.each,
        "plan": plans.summary(prices, works),
    }
    warnings += cautions.about_policy(policies.iloc[best], yearly, pricing)
    warnings += cautions.about_plan(works, plans, pricing, request)
    tables: dict[str, pd.DataFrame] = {}
    if board:
        tables, summary["network"] = board.answers(prices)
        warnings += cautions.about_network(tables["network"], summary["network"], terms)
    return Advice(
        recommended=winners[best].kind,
        policies=policies,
        search=comparison.searched(searched, choosing),
        yearly=yearly,
        plan=works,
        budget_curve=plans.curve_table(prices),
        inspect_next=planner.inspect_next,
        summary=summary,
        warnings=warnings,
        _draws=xr.Dataset(
            {"cost": (("draw", "policy"), options.expected(runs.costs))}, {"policy": list(policies["policy"])}
        ),
        **tables,
    )


def _simulators(mixture: Mixture, request: Request, terms: Terms, seed: int) -> tuple[Simulator, Simulator, list[str]]:
    """The two simulators, and any warnings about the models and the fitted effects that they use."""
    count = len(terms.costs)
    draws = terms.settings.draws or 2 * _SETS * int(np.clip(_LIVES // (2 * _SETS * count), 2, 200))
    kinds = [remedy.recorded for remedy in terms.remedies if remedy.recorded]
    # Few assets leave the parameters loose, and need more sets, unless nothing is fitted.
    most = 1 if mixture.is_certain and not kinds else 10
    sets = int(np.clip(draws // 40 // _SETS, 1, most)) * _SETS
    effects = {}
    if kinds:
        with progress.task("Fitting the treatments' effects"):
            effects = repair_effects(mixture, terms.repairs, sets, seed)
    fitted = [{kind: effects[kind].averaged[index] for kind in kinds} for index in range(sets)]
    warnings = suited(mixture, request)[1] + [warning for kind in kinds for warning in effects[kind].warnings]

    # One pass of the filter at each set of parameters serves both, which take half of its draws each.
    each, own_seed = -(-draws // sets), int(compute.generator(seed, "maintenance").integers(2**31))
    present = [states.of(slice(count)) for states in present_states(mixture, request, 2 * each * sets, own_seed, sets)]
    timetable = Timetable.suited(present[0], terms, request.start)
    choosing, pricing = (
        Simulator([states.taking(half) for states in present], terms, timetable, request.start, fitted, seed, purpose)
        for purpose, half in (("search", slice(each)), ("evaluation", slice(each, None)))
    )
    return choosing, pricing, warnings
