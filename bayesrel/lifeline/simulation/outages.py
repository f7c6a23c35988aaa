"""The connectivity of the network as it stands: which nodes are cut off, and by the breaks of which pipes.

A node is out if no intact path leads to it from any source. The network's reliability is

    R = 1 - the mean over the demand nodes of P(out).

Akiyoshi et al. take P(out) as the product over the sources of P(cut off from that source). The paths from different
sources share pipes, so this product rule overstates R, and it is given only for comparison.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.lifeline.simulation.simulator import SimulatedEstimate, Simulator
from bayesrel.probability import summaries
from bayesrel.probability.summaries import Estimate


class ConnectivityFigures(TypedDict):
    reliability: SimulatedEstimate
    reliability_by_demand: SimulatedEstimate
    reliability_by_product_rule: Estimate
    breaks: Estimate


@dataclass(frozen=True)
class Connectivity:
    """A figure that is not for one earthquake is the mean over all of them, weighted by their probabilities."""

    overall: ConnectivityFigures
    earthquakes: dict[str, ConnectivityFigures]
    nodes: pd.DataFrame
    """A row for each demand node."""
    pipes: pd.DataFrame
    """A row for each pipe, beginning with those whose breaks cut off most demand."""
    pairs: pd.DataFrame | None
    draws: xr.Dataset
    """The main figures under each draw of the repair rates."""


class _Outcomes(NamedTuple):
    """The simulated arrays of one earthquake, or their weighted mean over the earthquakes."""

    connected: np.ndarray
    """The probability of connection to any source, of shape (draw, half, node)."""
    out_by_product_rule: np.ndarray
    """Of shape (draw, node)."""
    pair_connected: np.ndarray
    """The two-terminal reliability of each pair of nodes, of shape (draw, half, pair)."""
    breaks: np.ndarray
    """This and the rest are of shape (draw, link)."""
    break_probability: np.ndarray
    improvement_potential: np.ndarray


def assess_connectivity(simulator: Simulator, pairs: list[list[str]]) -> Connectivity:
    """`pairs` are the names of nodes, for the probability that water can flow from the first to the second."""
    system, graph = simulator.system, simulator.graph
    # The earthquakes are averaged one at a time, since the arrays of a large network are too big to keep for each.
    mean = _Outcomes(*np.zeros(len(_Outcomes._fields)))
    earthquakes, out_in_earthquake, drawn = {}, {}, []
    for index, (quake, weight) in enumerate(zip(system.earthquakes, system.earthquake_weights, strict=True)):
        outcomes = _simulate(simulator, index, pairs)
        mean = _Outcomes(*(total + weight * values for total, values in zip(mean, outcomes, strict=True)))
        earthquakes[quake.name] = _figures(simulator, outcomes)
        out_in_earthquake[f"p_outage_in_{quake.name}"] = 1 - outcomes.connected.mean((0, 1))
        reliabilities = simulator.by_draw(np.stack(_reliabilities(simulator, outcomes), axis=-1))
        drawn.append([*reliabilities.T, outcomes.breaks.sum(1)[: len(reliabilities)]])

    nodes = pd.DataFrame(
        {
            "node": graph.nodes["name"],
            **simulator.columns("p_outage", 1 - mean.connected),
            "p_outage_by_product_rule": mean.out_by_product_rule.mean(0),
            "demand_share": graph.demand_shares,
            **(out_in_earthquake if len(earthquakes) > 1 else {}),
        }
    )
    links = pd.DataFrame(
        {
            "pipe": graph.links["name"],
            "length_km": graph.km,
            **summaries.columns("p_break", mean.break_probability),
            "demand_cut_off": mean.improvement_potential.mean(0),
            "demand_cut_off_mc_error": summaries.mc_error(mean.improvement_potential[:, None]),
        }
    )
    nodes = nodes.iloc[graph.demand_nodes].reset_index(drop=True)
    pipes = links.iloc[graph.pipes].sort_values("demand_cut_off", ascending=False, kind="stable", ignore_index=True)
    pair_table = None
    if pairs:
        p_connected = simulator.columns("p_connected", mean.pair_connected)
        pair_table = pd.DataFrame(pairs, columns=["from", "to"]).assign(**p_connected)

    p_outage = simulator.by_draw(1 - mean.connected).clip(0, 1)[:, graph.demand_nodes]
    by_figure = zip(("reliability", "reliability_by_demand", "breaks"), np.transpose(drawn, (1, 2, 0)), strict=True)
    variables = {name: (("draw", "earthquake"), values) for name, values in by_figure}
    coordinates = {"draw": range(len(p_outage)), "earthquake": list(earthquakes), "node": nodes["node"].to_numpy(str)}
    draws = xr.Dataset(variables | {"p_outage": (("draw", "node"), p_outage)}, coordinates)
    return Connectivity(_figures(simulator, mean), earthquakes, nodes, pipes, pair_table, draws)


def _simulate(simulator: Simulator, quake: int, pairs: list[list[str]]) -> _Outcomes:
    breaks, node_names = simulator.expected_breaks(quake), pd.Index(simulator.graph.nodes["name"])
    connected = simulator.connected(breaks, label=f"Simulating outages: {simulator.system.earthquakes[quake].name}")
    cut_off_from_each_source = (1 - shares.mean(1) for shares in simulator.connected_to_each_source(breaks))
    pair_connected = np.zeros((len(breaks), 2, len(pairs)))
    for column, pair in enumerate(pairs):
        start, end = node_names.get_indexer(pd.Index(pair))
        pair_connected[..., column] = simulator.connected(breaks, np.array([start]))[..., end]
    return _Outcomes(
        connected=connected,
        out_by_product_rule=reduce(np.multiply, cut_off_from_each_source),
        pair_connected=pair_connected,
        breaks=breaks,
        break_probability=simulator.break_probability(breaks),
        improvement_potential=simulator.improvement_potential(breaks),
    )


def _reliabilities(simulator: Simulator, outcomes: _Outcomes) -> tuple[np.ndarray, np.ndarray]:
    """R with the nodes counted alike, and R with the nodes weighted by demand, each of shape (draw, half)."""
    graph = simulator.graph
    return outcomes.connected[..., graph.demand_nodes].mean(-1), outcomes.connected @ graph.demand_shares


def _figures(simulator: Simulator, outcomes: _Outcomes) -> ConnectivityFigures:
    by_nodes, by_demand = _reliabilities(simulator, outcomes)
    by_product_rule = 1 - outcomes.out_by_product_rule[:, simulator.graph.demand_nodes].mean(1)
    return {
        "reliability": simulator.estimate(by_nodes),
        "reliability_by_demand": simulator.estimate(by_demand),
        "reliability_by_product_rule": summaries.uncertain(by_product_rule),
        "breaks": summaries.uncertain(outcomes.breaks.sum(1)),
    }
