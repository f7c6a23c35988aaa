"""The network as it stands: who loses water, and which pipes are to blame."""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.lifeline.simulate import Simulator
from bayesrel.probability import summaries


@dataclass(frozen=True)
class Outage:
    """Figures not named for an earthquake are means over all of them, weighted by their probabilities."""

    nodes: pd.DataFrame
    pipes: pd.DataFrame
    pairs: pd.DataFrame
    summary: dict[str, Any]
    draws: xr.Dataset
    """Under each draw of the damage rates."""


def assess(simulator: Simulator, pairs: list[list[str]]) -> Outage:
    system, graph = simulator.system, simulator.graph
    shares, names = system.chances / system.chances.sum(), [quake.name for quake in system.earthquakes]
    number = pd.Index(graph.nodes["name"])

    def reliabilities(chance: np.ndarray) -> np.ndarray:
        return np.stack([chance[..., graph.served].mean(-1), chance @ graph.weights], axis=-1)

    def figures(chance: np.ndarray, dry_by_rule: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
        both = reliabilities(chance)
        plain, weighted = (
            summaries.uncertain(d) | {"mc_error": e}
            for d, e in zip(simulator.expected(both).T, summaries.mc_error(both), strict=True)
        )
        return {
            "reliability": plain,
            "reliability_by_demand": weighted,
            "reliability_by_product_rule": summaries.uncertain(1 - dry_by_rule[:, graph.served].mean(1)),
            "breaks": summaries.uncertain(counts.sum(1)),
        }

    def probability(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return summaries.columns(name, simulator.expected(values).clip(0, 1)) | {
            f"{name}_mc_error": summaries.mc_error(values)
        }

    # One earthquake at a time, since each has arrays by set and node.
    means, by_quake, dry_in, drawn = defaultdict[Any, Any](float), {}, {}, []
    for quake, (name, share) in enumerate(zip(names, shares, strict=True)):
        breaks = simulator.breaks(quake, simulator.nothing)
        wet = simulator.reach(breaks, graph.sources, label=f"Simulating outages: {name}")
        by_rule, broken = _product_rule(simulator, breaks), -np.expm1(-simulator.hazards(breaks))
        own = {
            "wet": wet,
            "by_rule": by_rule,
            "breaks": breaks,
            "broken": broken,
            "blame": simulator.importance(breaks),
        }
        for key, values in own.items():
            means[key] += share * values
        for start, end in dict.fromkeys(map(tuple, pairs)):
            means[start, end] += (
                share * simulator.reach(breaks, number.get_indexer([start]))[..., [number.get_loc(end)]]
            )
        by_quake[name], dry_in[f"p_outage_in_{name}"] = figures(wet, by_rule, breaks), 1 - wet.mean((0, 1))
        kept = simulator.expected(reliabilities(wet))  # one row, if the rate is stated
        drawn.append([*kept.T, breaks.sum(1)[: len(kept)]])

    nodes = pd.DataFrame({"node": graph.nodes["name"], **probability("p_outage", 1 - means["wet"])})
    nodes = nodes.assign(p_outage_by_product_rule=means["by_rule"].mean(0), demand_share=graph.weights)
    if len(names) > 1:
        nodes = pd.concat([nodes, pd.DataFrame(dry_in, nodes.index)], axis=1)
    pipes = pd.DataFrame(
        {
            "pipe": graph.links["name"],
            "length_km": graph.links["km"],
            **summaries.columns("p_break", means["broken"]),
            "demand_cut_off": means["blame"].mean(0),
            "demand_cut_off_mc_error": summaries.mc_error(means["blame"][:, None]),
        }
    )
    joined = [pd.DataFrame({"from": a, "to": b, **probability("p_connected", means[a, b])}) for a, b in pairs]
    summary = figures(means["wet"], means["by_rule"], means["breaks"])
    summary |= {"earthquakes": by_quake, "scenarios": simulator.scenarios}
    ranked = pipes.iloc[graph.pipes].sort_values("demand_cut_off", ascending=False, kind="stable", ignore_index=True)
    by_figure = zip(("reliability", "reliability_by_demand", "breaks"), np.transpose(drawn, (1, 2, 0)), strict=True)
    dry = simulator.expected(1 - means["wet"]).clip(0, 1)[:, graph.served]
    draws = xr.Dataset(
        {name: (("draw", "earthquake"), values) for name, values in by_figure} | {"p_outage": (("draw", "node"), dry)},
        {"draw": range(len(dry)), "earthquake": names, "node": nodes["node"].to_numpy(str)[graph.served]},
    )
    connected = pd.concat(joined, ignore_index=True) if joined else pd.DataFrame()
    return Outage(nodes.iloc[graph.served], ranked, connected, summary, draws)


def _product_rule(simulator: Simulator, breaks: np.ndarray) -> np.ndarray:
    """The paper's outage probability, by set and node: it takes the loss of each source to be independent."""
    return reduce(np.multiply, (1 - chance.mean(1) for chance in simulator.reach_from_each_source(breaks)))
