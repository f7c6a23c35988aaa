"""From a damage model and a network to outages and advice."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayesrel.analysis.display import Result
from bayesrel.errors import InputError
from bayesrel.lifeline import decide, outage
from bayesrel.lifeline.accounts import Accounts
from bayesrel.lifeline.damage.fitting import Calibration
from bayesrel.lifeline.gis.geojson import collections
from bayesrel.lifeline.ground import doubts
from bayesrel.lifeline.hydraulics import supply
from bayesrel.lifeline.hydraulics.pricing import Screen, Supplied
from bayesrel.lifeline.hydraulics.sample import Sampler, layout
from bayesrel.lifeline.settings import Investment, Study
from bayesrel.lifeline.simulate import Simulator
from bayesrel.lifeline.system import System
from bayesrel.report import words

_SCENARIOS_FOR_OPTIONS, _SCENARIOS_FOR_CHOOSING = 100_000, 25_000
_FEWEST_SOLVED_FOR_OPTIONS = 400


@dataclass(frozen=True)
class Assessment(Result):
    """Each table is as the CSV file of its name, or None."""

    nodes: pd.DataFrame
    pipes: pd.DataFrame
    pairs: pd.DataFrame | None
    ground: pd.DataFrame | None
    investment: pd.DataFrame | None
    works: pd.DataFrame | None
    summary: dict[str, Any]
    warnings: list[str]
    _advice: decide.Advice | None = field(repr=False)
    supply: pd.DataFrame | None = None
    restoration: pd.DataFrame | None = None
    gaps: pd.DataFrame | None = None
    geojson: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    """`nodes`, `pipes` and `works` as feature collections, if the coordinate system is known."""
    failures: list[str] = field(default_factory=list)
    _draws: xr.Dataset = field(default_factory=xr.Dataset, repr=False)


@dataclass(frozen=True)
class _Simulations:
    """Those made for one purpose share their draws and their luck."""

    study: Study
    system: System
    calibration: Calibration
    shaking: pd.DataFrame | None

    def of_connection(self, scenarios: int, purpose: str) -> Simulator:
        return Simulator(self.system, self.calibration, self.shaking, scenarios, self.study.seed, purpose)

    def of_supply(self, scenarios: int, purpose: str) -> Sampler:
        assert self.system.baseline
        sets, each = layout(scenarios)
        simulator = Simulator(self.system, self.calibration, self.shaking, 0, self.study.seed, purpose, sets=sets)
        return Sampler(self.system.baseline, simulator, each)


def assess(study: Study, system: System, calibration: Calibration) -> Assessment:
    assert study.network
    terms, hydraulics = study.investment, study.hydraulics
    if terms and "restoration_days" not in calibration.posterior.draws and not (hydraulics and hydraulics.crews):
        raise InputError(
            "[investment] needs the days of restoration, which this fit lacks. Fit again with [restoration], or give "
            "hydraulics.crews."
        )
    shaking = system.soils.shake(system.earthquakes, study.replacement_ratios) if system.soils else None
    simulations = _Simulations(study, system, calibration, shaking)
    present = simulations.of_connection(study.simulation.scenarios, "outage")
    connection = outage.assess(present, study.network.pairs)
    nodes, summary = connection.nodes.reset_index(drop=True), connection.summary
    warnings = system.warnings + ([] if shaking is None else doubts.warnings(shaking)) + present.warnings

    delivered = supply.assess(simulations.of_supply(hydraulics.scenarios, "supply")) if hydraulics else None
    if delivered:
        nodes = nodes.assign(**{name: values[system.graph.served] for name, values in delivered.nodes.items()})
        by_quake = {name: summary["earthquakes"][name] | figures for name, figures in delivered.earthquakes.items()}
        summary = summary | delivered.overall | {"earthquakes": by_quake, "hydraulics": delivered.details}
        warnings += delivered.warnings
    advice = _advise(simulations, terms, warnings) if terms else None
    summary = summary | ({"investment": advice.summary} if advice else {})
    return Assessment(
        nodes=nodes,
        pipes=connection.pipes,
        pairs=connection.pairs if len(connection.pairs) else None,
        ground=shaking,
        investment=advice.curves if advice else None,
        works=advice.works if advice else None,
        summary=summary,
        warnings=warnings,
        _advice=advice,
        supply=delivered.hourly if delivered else None,
        restoration=delivered.restoration if delivered else None,
        gaps=system.graph.gaps,
        geojson=collections(system.graph, system.cells, nodes, connection.pipes, advice.works if advice else None),
        failures=_failures(shaking, summary),
        _draws=connection.draws,
    )


def _advise(simulations: _Simulations, terms: Investment, warnings: list[str]) -> decide.Advice:
    study, choosing = simulations.study, simulations.of_connection(_SCENARIOS_FOR_CHOOSING, "choice")
    if simulations.system.earthquakes[0].probability is None:
        warnings.append(
            "The earthquakes have no probability, so the advice takes one of them, any alike, to be certain."
        )
    if study.hydraulics is None:
        pricing = simulations.of_connection(min(study.simulation.scenarios, _SCENARIOS_FOR_OPTIONS), "outage")
        return decide.advise(Accounts(choosing, terms), Accounts(pricing, terms))
    scenarios = max(min(study.hydraulics.scenarios, _FEWEST_SOLVED_FOR_OPTIONS), study.hydraulics.scenarios // 4)
    accounts = Supplied(simulations.of_supply(scenarios, "supply"), terms)
    judge = Supplied(simulations.of_supply(scenarios // 2, "judging"), terms)
    advice = decide.advise(Screen(choosing, judge), accounts, judge)
    advice.summary["hydraulics"] = {
        "scenarios": accounts.sampler.each * len(accounts.simulator.seeds),
        "days_from": "crews" if accounts.by_crews else "restoration",
        "unsolved": accounts.unsolved + judge.unsolved,
        "unsolved_demand": accounts.unsolved_demand,
    }
    if unsolved := accounts.unsolved + judge.unsolved:
        warnings.append(
            f"In choosing and pricing the works, EPANET could not solve {unsolved:,} of {accounts.runs + judge.runs:,} "
            "scenarios to the end. Each counts as delivering nothing from where it stopped."
        )
    bought = advice.summary["works"]
    if len(advice.works) and bought["saving"]["mean"] - bought["cost"] < 2 * (error := bought["saving"]["mc_error"]):
        warnings.append(
            f"The listed works may not pay: the losses that they avoid have a Monte Carlo error of "
            f"{words.number(error, 2)}. Raise hydraulics.scenarios."
        )
    return advice


def _failures(shaking: pd.DataFrame | None, summary: dict[str, Any]) -> list[str]:
    reasons = [] if shaking is None else doubts.failures(shaking)
    solved = [part["hydraulics"] for part in (summary, summary.get("investment", {})) if "hydraulics" in part]
    return reasons + (supply.failures(max(solved, key=lambda part: part["unsolved_demand"])) if solved else [])
