"""The assessment of a water system under a fitted damage model: its outages, its supply, and the advice."""

from dataclasses import dataclass, field
from typing import Any, NotRequired

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from bayesrel.analysis.result import Result
from bayesrel.errors import InputError
from bayesrel.lifeline.fit import DamageFit
from bayesrel.lifeline.gis import crs
from bayesrel.lifeline.gis.layers import FeatureCollection, feature_collection
from bayesrel.lifeline.ground.site_response import site_response_failures, site_response_warnings
from bayesrel.lifeline.investment.advice import InvestmentSummary, advise
from bayesrel.lifeline.settings import Study
from bayesrel.lifeline.simulation.outages import ConnectivityFigures, assess_connectivity
from bayesrel.lifeline.simulation.simulator import Simulator
from bayesrel.lifeline.simulation.supply import (
    HydraulicSimulator,
    HydraulicsSummary,
    SupplyFigures,
    assess_supply,
    unsolved_failures,
)
from bayesrel.lifeline.system import System
from bayesrel.runtime import compute


class EarthquakeFigures(ConnectivityFigures, SupplyFigures):
    """The figures of supply are there only if the study has hydraulics."""


class AssessmentSummary(EarthquakeFigures):
    """The figures at the top are means over the earthquakes, weighted by their probabilities."""

    earthquakes: dict[str, EarthquakeFigures]
    scenarios: int
    hydraulics: NotRequired[HydraulicsSummary]
    investment: NotRequired[InvestmentSummary]


@dataclass(frozen=True, kw_only=True)
class Assessment(Result):
    """What earthquakes do to a water network, and which works pay.

    Each table is the same as the CSV file of its name, and is None if the study does not ask for it. `to_xarray` gives
    the reliabilities, the breaks and each node's probability of an outage, under each draw of the repair rates.
    """

    nodes: pd.DataFrame
    """Each demand node's probability of being cut off, and with hydraulics the share of its demand that is served."""
    pipes: pd.DataFrame
    """Each pipe's probability of a break, and the share of the demand that its breaks cut off."""
    pairs: pd.DataFrame | None
    """The probability that each of `network.pairs` stays connected."""
    ground: pd.DataFrame | None
    """The site response and the liquefaction of each soil column, by earthquake and replacement ratio."""
    investment: pd.DataFrame | None
    """The costs of each network-wide option."""
    works: pd.DataFrame | None
    """The cells to compact and the pipes to replace, in order."""
    supply: pd.DataFrame | None
    """The share of the demand that is served in each hour."""
    restoration: pd.DataFrame | None
    """The share that is served as the crews make their repairs."""
    gaps: pd.DataFrame | None
    """The near misses and islands of a network that came from a map."""
    summary: AssessmentSummary
    """The figures of `summary.json`."""
    geojson: dict[str, FeatureCollection] = field(repr=False)
    """`nodes`, `pipes` and `works` as feature collections, if the coordinate system is known."""
    _draws: xr.Dataset = field(repr=False)


def assess(study: Study, system: System, fit: DamageFit) -> Assessment:
    """Simulate the system as it stands, and choose works if the study has an investment section."""
    assert study.network
    has_crews = study.hydraulics and study.hydraulics.crews
    if study.investment and "restoration_days" not in fit.posterior.draws and not has_crews:
        raise InputError(
            "[investment] needs the days of restoration, which this fit lacks. Fit again with [restoration], or give "
            "hydraulics.crews."
        )
    warnings, failures, unsolved_demand = list(system.warnings), [], 0.0
    if (ground := system.site_response) is not None:
        warnings += site_response_warnings(ground)
        failures += site_response_failures(ground)

    simulator = Simulator(system, fit, study.simulation.scenarios, compute.generator(study.seed, "outage"))
    connectivity = assess_connectivity(simulator, study.network.pairs)
    nodes = connectivity.nodes
    earthquakes = {name: EarthquakeFigures(**figures) for name, figures in connectivity.earthquakes.items()}
    summary: AssessmentSummary = {**connectivity.overall, "earthquakes": earthquakes, "scenarios": simulator.scenarios}
    warnings += simulator.warnings

    supply = None
    if study.hydraulics:
        rng = compute.generator(study.seed, "supply")
        supply = assess_supply(HydraulicSimulator(system, fit, study.hydraulics.scenarios, rng))
        nodes = nodes.join(supply.nodes)
        for name, figures in supply.earthquakes.items():
            earthquakes[name] = {**earthquakes[name], **figures}
        summary = {**summary, **supply.overall, "hydraulics": supply.hydraulics}
        warnings += supply.warnings
        unsolved_demand = supply.hydraulics["unsolved_demand"]

    advice = advise(study, system, fit) if study.investment else None
    if advice:
        summary["investment"] = advice.summary
        warnings += advice.warnings
        if pricing := advice.summary.get("hydraulics"):
            unsolved_demand = max(unsolved_demand, pricing["unsolved_demand"])

    works = advice.works if advice else None
    return Assessment(
        nodes=nodes,
        pipes=connectivity.pipes,
        pairs=connectivity.pairs,
        ground=ground,
        investment=advice.options if advice else None,
        works=works,
        supply=supply.hourly if supply else None,
        restoration=supply.restoration if supply else None,
        gaps=system.graph.gaps,
        summary=summary,
        geojson=_feature_collections(system, nodes, connectivity.pipes, works) if system.graph.crs else {},
        warnings=warnings,
        failures=failures + unsolved_failures(unsolved_demand),
        _draws=connectivity.draws,
    )


def _feature_collections(
    system: System, nodes: pd.DataFrame, pipes: pd.DataFrame, works: pd.DataFrame | None
) -> dict[str, FeatureCollection]:
    """Each table with the shape of each of its rows. A node or a pipe that lacks coordinates has none."""
    graph = system.graph

    def shapes(kind: Any, names: pd.Series, coordinates: Any) -> dict[str, Any]:
        return {name: kind(xy) if np.isfinite(xy).all() else None for name, xy in zip(names, coordinates, strict=True)}

    points = shapes(shapely.Point, graph.nodes["name"], graph.positions)
    lines = shapes(shapely.LineString, graph.links["name"], graph.lines)
    to_wgs84 = crs.transformer(graph.crs, crs.WGS84)
    collections = {
        "nodes": feature_collection(nodes, [points[name] for name in nodes["node"]], to_wgs84),
        "pipes": feature_collection(pipes, [lines[name] for name in pipes["pipe"]], to_wgs84),
    }
    if works is not None:
        cells = {} if system.cells is None else dict(system.cells[["name", "shape"]].to_numpy())
        treated = [(lines if kind == "pipe" else cells)[name] for kind, name in works[["kind", "name"]].to_numpy()]
        collections["works"] = feature_collection(works, treated, to_wgs84)
    return collections
