"""The investment advice: a list of works and the network-wide options, each with its expected total cost.

    total cost = the cost of the works + the expected present value of the repairs and the lost output

The best of many noisy estimates looks better than it is. So the works are chosen on one set of scenarios, and every
figure that is reported comes from another. With hydraulics, a surrogate ranks the works, and the full model decides
where to stop and prices the choice.

Costs are linear in the prices, so an uncertain price enters every choice and every expected cost at its mean. For the
intervals and for the chance of being best, each draw has a price of its own, which is the same for all options.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, NotRequired, Self, TypedDict, cast

import numpy as np
import pandas as pd

from bayesrel.decision import options
from bayesrel.lifeline.fit import DamageFit
from bayesrel.lifeline.investment.losses import ConnectivityLosses, HydraulicLosses, Losses, LossModel, SurrogateLosses
from bayesrel.lifeline.investment.selection import (
    Measure,
    NetworkWideOption,
    best_prefix,
    network_wide_options,
    select_greedily,
    works_of,
)
from bayesrel.lifeline.settings import ALL_EARTHQUAKES, Investment, Study
from bayesrel.lifeline.simulation.simulator import SimulatedEstimate, Simulator
from bayesrel.lifeline.simulation.supply import HydraulicSimulator
from bayesrel.lifeline.system import System
from bayesrel.probability import summaries
from bayesrel.probability.costs import prices
from bayesrel.report import words
from bayesrel.runtime import compute

_SELECTION_SCENARIOS, _MOST_PRICING_SCENARIOS = 25_000, 100_000
_FEWEST_HYDRAULIC_SCENARIOS = 400
"""Options are priced on a quarter of `hydraulics.scenarios`, but on this many at least, if the study has so many."""
_LEAST_SURROGATE_RATIO = 1 / 3
"""The surrogate lists works down to this benefit-cost ratio, since the full model may find that they pay."""


class BestOption(TypedDict):
    replacement_ratio: float
    pipe_share: float
    improvement: float
    total: float
    p_best: float


class WorksSummary(TypedDict):
    count: int
    cost: float
    saving: SimulatedEstimate


class PricingSummary(TypedDict):
    """How EPANET's runs went, in choosing and pricing the works."""

    scenarios: int
    days_from: Literal["crews", "restoration"]
    unsolved: int
    unsolved_demand: float


class InvestmentSummary(TypedDict):
    best: dict[str, BestOption]
    """The best network-wide option for each earthquake, and for `ALL_EARTHQUAKES`."""
    works: WorksSummary
    hydraulics: NotRequired[PricingSummary]


@dataclass(frozen=True)
class Advice:
    options: pd.DataFrame
    """A row for each network-wide option, in each earthquake and in `ALL_EARTHQUAKES`."""
    works: pd.DataFrame
    """A row for each chosen measure, in order."""
    summary: InvestmentSummary
    warnings: list[str]


@dataclass(frozen=True)
class Recommendation:
    """The choice between the listed works and the best network-wide option. Totals are expected costs."""

    is_network_wide: bool
    """Whether that option is recommended. It may be to do nothing."""
    cost: float
    """The cost of the works that are recommended."""
    saving: SimulatedEstimate | float
    """The losses that they avoid."""
    total_without_works: float
    total_with_listed_works: float
    best_option: pd.Series
    """The row of the best network-wide option, over all the earthquakes."""
    is_affordable: bool
    """Whether that option is within the budget."""
    option_count: int


class _RelativePrices(NamedTuple):
    """Each draw's prices as multiples of their means, of shape (draw, 1, 1)."""

    repair: np.ndarray
    output: np.ndarray
    pipe: np.ndarray
    ground: np.ndarray

    @classmethod
    def draw(cls, settings: Investment, draws: int, seed: int) -> Self:
        def relative(key: str) -> np.ndarray:
            mean, ones = getattr(settings, key), np.ones((draws, 1, 1))
            return ones * np.reshape(prices(mean, draws, seed, key) / mean, (-1, 1, 1)) if mean else ones

        return cls(*map(relative, ("repair_cost", "output_per_day", "pipe_cost", "ground_cost")))


def advise(study: Study, system: System, fit: DamageFit) -> Advice:
    """Choose and price the works. The study must have an investment section."""
    assert study.investment
    settings, random_stream = study.investment, partial(compute.generator, study.seed)
    selection_simulator = Simulator(system, fit, _SELECTION_SCENARIOS, random_stream("choice"))
    if study.hydraulics is None:
        scenarios = min(study.simulation.scenarios, _MOST_PRICING_SCENARIOS)
        model = ConnectivityLosses(selection_simulator, settings)
        pricing_model = ConnectivityLosses(Simulator(system, fit, scenarios, random_stream("outage")), settings)
        return _appraise(select_greedily(model), network_wide_options(model), pricing_model, study.seed)

    scenarios = max(min(study.hydraulics.scenarios, _FEWEST_HYDRAULIC_SCENARIOS), study.hydraulics.scenarios // 4)
    pricing = HydraulicLosses(HydraulicSimulator(system, fit, scenarios, random_stream("supply")), settings)
    choosing = HydraulicLosses(HydraulicSimulator(system, fit, scenarios // 2, random_stream("judging")), settings)
    surrogate = SurrogateLosses(selection_simulator, choosing)
    measures = best_prefix(select_greedily(surrogate, _LEAST_SURROGATE_RATIO), choosing)
    advice = _appraise(measures, network_wide_options(surrogate), pricing, study.seed)
    unsolved, runs = pricing.unsolved + choosing.unsolved, pricing.runs + choosing.runs
    advice.summary["hydraulics"] = {
        "scenarios": pricing.simulator.scenarios,
        "days_from": "crews" if pricing.by_crews else "restoration",
        "unsolved": unsolved,
        "unsolved_demand": pricing.unsolved_demand,
    }
    advice.warnings.extend(_hydraulic_warnings(advice.summary["works"], unsolved, runs))
    return advice


def recommend(option_table: pd.DataFrame, listed: WorksSummary, budget: float | None) -> Recommendation:
    """Recommend the best network-wide option if it is affordable, and costs no more in all than the listed works."""
    overall = option_table[option_table["earthquake"] == ALL_EARTHQUAKES]
    best, without_works = overall[overall["best"]].iloc[-1], overall["total"].iloc[0]
    with_listed_works = without_works - listed["saving"]["mean"] + listed["cost"]
    is_affordable = bool(budget is None or best["improvement"] <= budget)
    is_network_wide = is_affordable and bool(best["total"] <= with_listed_works)
    return Recommendation(
        is_network_wide=is_network_wide,
        cost=best["improvement"] if is_network_wide else listed["cost"],
        saving=without_works - best["total"] + best["improvement"] if is_network_wide else listed["saving"],
        total_without_works=without_works,
        total_with_listed_works=with_listed_works,
        best_option=best,
        is_affordable=is_affordable,
        option_count=len(overall),
    )


def _appraise(measures: list[Measure], network_wide: list[NetworkWideOption], model: LossModel, seed: int) -> Advice:
    """Price the measures together, and each network-wide option."""
    system, chosen = model.system, works_of(measures, model.system)
    *option_losses, chosen_losses = model.losses(
        [*(option.works for option in network_wide), chosen], "Pricing the options"
    )
    relative = _RelativePrices.draw(model.settings, len(model.simulator.seeds), seed)
    saving = _saving(option_losses[0], chosen_losses, model, relative)
    works = _works_table(measures, system)
    if isinstance(model, HydraulicLosses) and measures:  # The surrogate's benefits only apportion the joint saving.
        works["saving"] = works["saving"] * saving["mean"] / works["saving"].sum()
    table = _options_table(network_wide, option_losses, model, relative)
    best_rows = table[table["best"]].set_index("earthquake")[list(BestOption.__annotations__)]
    best = cast(dict[str, BestOption], best_rows.to_dict("index"))
    warnings = []
    if not system.has_probabilities:
        warnings.append(
            "The earthquakes have no probability, so the advice takes one of them, any alike, to be certain."
        )
    totals: WorksSummary = {"count": len(measures), "cost": sum(model.costs(chosen)), "saving": saving}
    return Advice(table, works, {"best": best, "works": totals}, warnings)


def _saving(before: Losses, after: Losses, model: LossModel, relative: _RelativePrices) -> SimulatedEstimate:
    """The present value of the losses that the works avoid."""
    repair = np.tensordot(model.present_value_factors, before.repair - after.repair, 1)[..., None]
    outage = np.tensordot(model.present_value_factors, before.outage - after.outage, 1)[..., None]
    at_drawn_prices = summaries.uncertain(options.expected(relative.repair * repair + relative.output * outage))
    at_mean_prices = (repair + outage)[..., 0]
    return {
        **at_drawn_prices,
        "mean": float(at_mean_prices.mean()),
        "mc_error": float(summaries.mc_error(at_mean_prices)),
    }


def _works_table(measures: list[Measure], system: System) -> pd.DataFrame:
    rows = []
    for order, measure in enumerate(measures, 1):
        if measure.kind == "cell" and system.cells is not None:
            name, ratio = system.cells["name"][measure.target], system.replacement_ratios[measure.level]
        else:
            name, ratio = system.graph.links["name"][measure.target], np.nan
        rows.append((order, measure.kind, name, ratio, measure.cost, measure.benefit))
    works = pd.DataFrame(rows, columns=["order", "kind", "name", "replacement_ratio", "cost", "saving"])
    return works.assign(cumulative_cost=works["cost"].cumsum())


def _options_table(
    network_wide: list[NetworkWideOption], losses: list[Losses], model: LossModel, relative: _RelativePrices
) -> pd.DataFrame:
    """The options if each earthquake strikes, and then over the horizon, for which the costs are present values."""
    ratios, shares, works = zip(*network_wide, strict=True)
    ground_cost, pipe_cost = np.transpose([model.costs(option) for option in works])
    described = pd.DataFrame(
        {"replacement_ratio": ratios, "pipe_share": shares, "improvement": ground_cost + pipe_cost}
    )
    works_cost = relative.ground * ground_cost + relative.pipe * pipe_cost
    outcomes = {  # Each is of shape (earthquake, draw, half, option).
        name: np.stack(by_option, axis=-1)
        for name, by_option in zip(Losses._fields, zip(*losses, strict=True), strict=True)
        if by_option[0] is not None
    }
    cases = {
        quake.name: {name: values[index] for name, values in outcomes.items()}
        for index, quake in enumerate(model.system.earthquakes)
    }
    factors, weights = model.present_value_factors, model.system.earthquake_weights
    cases[ALL_EARTHQUAKES] = {
        name: np.tensordot(factors if name in ("repair", "outage") else weights, values, 1)
        for name, values in outcomes.items()
    }
    tables = [_compare(described, works_cost, case, relative) for case in cases.values()]
    return pd.concat(tables, keys=cases, names=["earthquake"]).reset_index(0).reset_index(drop=True)


def _compare(
    described: pd.DataFrame, works_cost: np.ndarray, outcomes: dict[str, np.ndarray], relative: _RelativePrices
) -> pd.DataFrame:
    """The options' rows for one case.

    `outcomes` are at mean prices, and of shape (draw, half, option). `works_cost` is at each draw's prices.
    """
    repair, outage = outcomes["repair"], outcomes["outage"]
    at_mean_prices = {
        "repair": repair,
        "outage": outage,
        "total": described["improvement"].to_numpy() + repair + outage,
    }
    drawn = {"repair": relative.repair * repair, "outage": relative.output * outage}
    total = drawn["total"] = works_cost + drawn["repair"] + drawn["outage"]
    columns: dict[str, np.ndarray] = {}
    for name, values in at_mean_prices.items():
        columns |= summaries.columns(name, options.expected(drawn[name])) | {name: values.mean((0, 1))}
    columns |= summaries.columns("reliability", options.expected(outcomes["reliability"]))
    best = columns["total"].argmin()
    columns["total_mc_error"] = summaries.mc_error(at_mean_prices["total"])
    columns["p_best"], columns["best"] = options.chance_of_best(total), described.index == best
    if "served" in outcomes:
        # A draw has so few hydraulic scenarios that noise would pick its best option, so the regrets are denoised.
        columns["p_best"] = options.chance_of_best(options.expected(total - total[..., [best]])[:, None])
        columns |= summaries.columns("served", options.expected(outcomes["served"]).clip(0, 1))
    return described.assign(**columns)


def _hydraulic_warnings(works: WorksSummary, unsolved: int, runs: int) -> list[str]:
    warnings, saving = [], works["saving"]
    if unsolved:
        warnings.append(
            f"In choosing and pricing the works, EPANET could not solve {unsolved:,} of {runs:,} scenarios to the end. "
            "Each counts as delivering nothing from where it stopped."
        )
    if works["count"] and saving["mean"] - works["cost"] < 2 * saving["mc_error"]:
        warnings.append(
            "The listed works may not pay: the losses that they avoid have a Monte Carlo error of "
            f"{words.number(saving['mc_error'], 2)}. Raise hydraulics.scenarios."
        )
    return warnings
