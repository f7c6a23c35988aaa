"""The maps of a lifeline report, and the explorer in which a reader can search every pipe and node."""

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from shapely.plotting import patch_from_polygon

from bayesrel.lifeline.result import AssessedNetwork
from bayesrel.report import charts, words
from bayesrel.report.charts import BLUE, GREEN, GREY
from bayesrel.report.explorers import MOST_ROWS, Column, Explorer, Listing, Places, risk_classes

_MOST_EARTHQUAKES = 6


@charts.chart
def outage_map(network: AssessedNetwork) -> tuple[Figure, str]:
    figure = _draw_nodes(network, _by_earthquake(network, "p_outage"), "chance of being cut off")
    return figure, "Each node's chance of being cut off: the larger and darker, the higher. Triangles are sources."


@charts.chart
def supply_map(network: AssessedNetwork) -> tuple[Figure, str]:
    figure = _draw_nodes(network, 1 - _by_earthquake(network, "served"), "demand not served")
    return figure, (
        "The share of each node's demand that does not arrive: the larger and darker, the more. Triangles are sources."
    )


@charts.chart
def works_map(network: AssessedNetwork, works: pd.DataFrame) -> tuple[Figure, str]:
    figure, (axes,) = charts.panels(height=4.2)
    graph, cells = network.graph, network.cells
    compacted, replaced = (set(works["name"][works["kind"] == kind]) for kind in ("cell", "pipe"))
    if cells is not None:
        for name, shape in cells[["name", "shape"]].to_numpy():
            colour = "#f5dfae" if name in compacted else "none"
            axes.add_patch(patch_from_polygon(shape, facecolor=colour, edgecolor="#dde1e5"))
            if len(cells) <= 50:
                top_left = max(shapely.get_coordinates(shape), key=lambda point: point[1] - point[0])
                label = charts.short(name, 8)
                axes.annotate(label, top_left, (2, -2), textcoords="offset points", va="top", size=7, color=GREY)
    _draw_network(axes, network)
    lines = [line for name, line in zip(graph.links["name"], graph.lines, strict=True) if name in replaced]
    axes.add_collection(LineCollection(lines, colors=GREEN, linewidths=2.5))
    return figure, "The chosen works: shaded cells are compacted and thick pipes replaced. Triangles are sources."


def explorer(network: AssessedNetwork) -> Explorer:
    graph, averaged = network.graph, ""
    if len(network.earthquakes) > 1:
        averaged = " Chances are averaged over the earthquakes, by their probabilities."
    listings = [_pipe_listing(network, averaged), _node_listing(network, averaged)]
    sources = graph.nodes.iloc[graph.sources].dropna(subset=["x", "y"])
    return Explorer(
        [listing for listing in listings if len(listing)],
        f"The network as it stands.{averaged}",
        _aspect_ratio(network) if graph.has_coordinates else 1,
        dict(zip(sources["name"], sources[["x", "y"]].to_numpy(), strict=True)),
    )


def _aspect_ratio(network: AssessedNetwork) -> float:
    """The length of a unit of y divided by that of a unit of x."""
    graph = network.graph
    in_degrees = graph.crs is not None and graph.crs.is_geographic
    return float(1 / np.cos(np.radians(graph.nodes["y"].mean()))) if in_degrees else 1.0


def _draw_network(axes: Axes, network: AssessedNetwork) -> None:
    graph = network.graph
    lines = LineCollection(graph.lines, colors=GREY, linewidths=0.7)
    axes.add_collection(lines).set_rasterized(len(graph.lines) > 2000)
    axes.plot(*graph.positions[graph.sources].T, "^", color=BLUE, markersize=8, markeredgecolor="white", zorder=5)
    axes.set_aspect(_aspect_ratio(network))
    axes.set_axis_off()


def _by_earthquake(network: AssessedNetwork, column: str) -> np.ndarray:
    """A column of the nodes' table in each of the first few earthquakes, of shape (earthquake, node)."""
    nodes, earthquakes = network.assessment.nodes, network.earthquakes[:_MOST_EARTHQUAKES]
    return np.array([nodes.get(f"{column}_in_{quake.name}", nodes[column]) for quake in earthquakes])


def _draw_nodes(network: AssessedNetwork, shares: np.ndarray, label: str) -> Figure:
    """Draw a panel for each row of `shares`, with one colour scale for them all."""
    positions, largest = network.graph.positions[network.graph.demand_nodes], np.max(shares) or 1
    size = np.clip(6000 / len(positions), 6, 45)
    figure, panels = charts.panels(len(shares), height=4.0 if len(shares) == 1 else 3.0)
    for axes, quake, share in zip(panels, network.earthquakes, shares, strict=False):
        _draw_network(axes, network)
        order = np.argsort(share)
        dots = axes.scatter(
            positions[order, 0],
            positions[order, 1],
            s=size * (0.4 + 1.4 * share[order] / largest),
            c=share[order],
            cmap="YlOrRd",
            vmin=0,
            vmax=largest,
            zorder=3,
            edgecolors=GREY,
            linewidths=0.2,
        )
        dots.set_rasterized(len(positions) > 500)
        axes.set_title(charts.short(quake.name) if len(shares) > 1 else "")
    figure.colorbar(dots, ax=panels, shrink=0.8, format=PercentFormatter(1), label=label)
    return figure


def _listing_note(order: str, table: pd.DataFrame, file: str, averaged: str) -> str:
    cut = f" Only the first {MOST_ROWS:,} of {len(table):,} are here." if len(table) > MOST_ROWS else ""
    return f"{order} come first; {file} has every figure.{averaged}{cut}"


def _pipe_listing(network: AssessedNetwork, averaged: str) -> Listing:
    assessment, graph = network.assessment, network.graph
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
    if graph.has_coordinates:
        links = dict(zip(graph.links["name"].iloc[graph.pipes], graph.pipes, strict=True))
        lines = [graph.lines[links[name]] for name in pipes["pipe"]]
        places = Places(np.array(list(map(_midpoint, lines))).reshape(-1, 2), risk, "Pipe breaks", lines)
    note = _listing_note("The pipes whose breaks cut off most demand", assessment.pipes, "pipes.csv", averaged)
    return Listing("pipe", columns, note, filters, places)


def _midpoint(line: np.ndarray) -> np.ndarray:
    if len(line) < 3 or not np.isfinite(line).all():
        return line.mean(0)
    return shapely.get_coordinates(shapely.LineString(line).interpolate(0.5, normalized=True))[0]


def _node_listing(network: AssessedNetwork, averaged: str) -> Listing:
    table, graph = network.assessment.nodes, network.graph
    unserved = 1 - table["served"].fillna(1) if "served" in table else table["p_outage"]
    order = np.lexsort([-table["p_outage"], -unserved * table["demand_share"]])[:MOST_ROWS]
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
    points = graph.positions[graph.demand_nodes][order]
    note = _listing_note("The nodes that lack most water", table, "nodes.csv", averaged)
    places = Places(points, risk, "Node cut off") if graph.has_coordinates else None
    return Listing("node", columns, note, {"Chance of being cut off": risk}, places)
