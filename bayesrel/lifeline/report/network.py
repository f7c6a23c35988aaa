"""Every pipe and node, on a map and in tables that a reader can explore."""

import numpy as np
import pandas as pd
import shapely

from bayesrel.lifeline.assessment import Assessment
from bayesrel.lifeline.network.graph import Graph
from bayesrel.lifeline.report.maps import stretch
from bayesrel.lifeline.system import System
from bayesrel.report import words
from bayesrel.report.explorers import MOST_ROWS, Column, Explorer, Listing, Places, risk_classes
from bayesrel.report.results import Results, Section


def add(results: Results, assessment: Assessment, system: System) -> None:
    graph = system.graph
    averaged = (
        " Chances are averaged over the earthquakes, by their probabilities." if len(system.earthquakes) > 1 else ""
    )
    listings = [_pipes(assessment, graph, averaged), _nodes(assessment, graph, averaged)]
    sources = graph.nodes.iloc[graph.sources].dropna(subset=["x", "y"])
    explorer = Explorer(
        [listing for listing in listings if len(listing)],
        f"The network as it stands.{averaged}",
        stretch(graph) if graph.mapped else 1,
        dict(zip(sources["name"], sources[["x", "y"]].to_numpy(), strict=True)),
    )
    results.sections.append(Section("Pipes and nodes", [explorer]))


def _note(order: str, table: pd.DataFrame, file: str, averaged: str) -> str:
    cut = f" Only the first {MOST_ROWS:,} of {len(table):,} are here." if len(table) > MOST_ROWS else ""
    return f"{order} come first; {file} has every figure.{averaged}{cut}"


def _pipes(assessment: Assessment, graph: Graph, averaged: str) -> Listing:
    pipes = assessment.pipes[:MOST_ROWS]
    columns = {
        "Pipe": Column(pipes["pipe"]),
        "Length, m": Column.of(1000 * pipes["length_km"], words.count),
        "Chance of a break": Column.estimated(pipes, "p_break", words.percent),
        "Demand regained if it could not break": Column.of(pipes["demand_cut_off"], "{:.2%}".format),
    }
    risk = risk_classes(pipes["p_break"])
    filters = {"Chance of a break": risk}
    if assessment.works is not None:
        replaced = assessment.works["name"][assessment.works["kind"] == "pipe"]
        works = pd.Categorical(np.where(pipes["pipe"].isin(replaced), "replace", "none"))
        columns["Chosen work"], filters["Chosen work"] = Column(list(works)), works
    places = None
    if graph.mapped:
        links = dict(zip(graph.links["name"].iloc[graph.pipes], graph.pipes, strict=True))
        lines = [graph.lines[links[name]] for name in pipes["pipe"]]
        places = Places(np.array(list(map(_middle, lines))).reshape(-1, 2), risk, "Pipe breaks", lines)
    note = _note("The pipes whose breaks cut off most demand", assessment.pipes, "pipes.csv", averaged)
    return Listing("pipe", columns, note, filters, places)


def _middle(line: np.ndarray) -> np.ndarray:
    if len(line) < 3 or not np.isfinite(line).all():
        return line.mean(0)
    return shapely.get_coordinates(shapely.LineString(line).interpolate(0.5, normalized=True))[0]


def _nodes(assessment: Assessment, graph: Graph, averaged: str) -> Listing:
    table = assessment.nodes
    lacking = 1 - table["served"].fillna(1) if "served" in table else table["p_outage"]
    order = np.lexsort([-table["p_outage"], -lacking * table["demand_share"]])[:MOST_ROWS]
    nodes = table.iloc[order]
    columns = {
        "Node": Column(nodes["node"]),
        "Share of all demand": Column.of(nodes["demand_share"], "{:.2%}".format),
        "Chance of being cut off": Column.estimated(nodes, "p_outage", words.percent),
    }
    if "served" in nodes:
        texts = np.where(nodes["served"].isna(), "no demand", words.estimates(nodes, "served", "{:.1%}".format))
        columns["Demand served"] = Column(texts, nodes["served"])
    risk = risk_classes(nodes["p_outage"])
    points = graph.nodes[["x", "y"]].to_numpy(float)[graph.served][order]
    note = _note("The nodes that lack most water", table, "nodes.csv", averaged)
    places = Places(points, risk, "Node cut off") if graph.mapped else None
    return Listing("node", columns, note, {"Chance of being cut off": risk}, places)
