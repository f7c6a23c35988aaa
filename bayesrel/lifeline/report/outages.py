"""The network as it stands, and the ground beneath it."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bayesrel.lifeline.assessment import Assessment
from bayesrel.lifeline.report import figures, maps
from bayesrel.lifeline.system import System
from bayesrel.report import words
from bayesrel.report.results import Block, KeyFigure, Results, Section


def add(results: Results, assessment: Assessment, system: System) -> None:
    names = "nodes", "pipes", "pairs", "ground", "gaps"
    results.tables |= {name: table for name in names if (table := getattr(assessment, name)) is not None}
    results.geojson = assessment.geojson
    results.summary |= assessment.summary
    results.warnings += assessment.warnings
    results.answer += _answer(assessment)
    results.key_figures += _key_figures(assessment)
    results.sections.append(Section("Outages", _outages(results, assessment, system)))
    if assessment.ground is not None:
        results.sections.append(Section("Ground", _ground(assessment.ground), folded=True))


def _share(value: float) -> str:
    return f"{value:.1%}"


def _answer(assessment: Assessment) -> list[str]:
    quakes = assessment.summary["earthquakes"]
    worst = assessment.pipes[assessment.pipes["demand_cut_off"] > 0]["pipe"][:3]
    kept = [
        words.estimate(own["reliability"], _share) + (f" in {name}" if len(quakes) > 1 else "")
        for name, own in quakes.items()
    ]
    if assessment.supply is None:
        sentences = [
            f"As the network stands, the share of its nodes that stay connected to a source is {words.listed(kept)}.",
            "Connection is an upper bound on supply: leaks drain the pressure and empty the tanks, so far less water "
            "may arrive. Add [hydraulics] to find how much.",
        ]
    else:
        sentences = [f"The share of its nodes that stay connected to a source is {words.listed(kept)}."]
    if len(worst):
        sentences.append(f"The pipes whose breaks cut off most demand are {words.listed(list(worst))}.")
    return sentences


def _key_figures(assessment: Assessment) -> list[KeyFigure]:
    name, quake = severest(assessment)
    connected = KeyFigure.of(f"Demand still connected{name}", quake["reliability_by_demand"], show=_share)
    return [
        replace(connected, note="; ".join(filter(None, [connected.note, "less water than this may arrive"]))),
        KeyFigure.of(f"Breaks expected{name}", quake["breaks"]),
        KeyFigure.of(f"Nodes still connected{name}", quake["reliability"], show=_share),
    ]


def severest(assessment: Assessment) -> tuple[str, dict[str, Any]]:
    """The figures of the earthquake that cuts off most demand; and words that name it, if there are several."""
    quakes = assessment.summary["earthquakes"]
    name = min(quakes, key=lambda name: quakes[name]["reliability_by_demand"]["mean"])
    return f" in {name}, with no works" if len(quakes) > 1 else "", quakes[name]


def _outages(results: Results, assessment: Assessment, system: System) -> list[Block]:
    summary = assessment.summary
    rows = [
        (
            quake.name,
            "" if quake.probability is None else f"{quake.probability:g}",
            words.estimate((own := summary["earthquakes"][quake.name])["breaks"]),
            *(words.estimate(own[name], _share) for name in ("reliability", "reliability_by_demand")),
            _share(own["reliability_by_product_rule"]["mean"]),
        )
        for quake in system.earthquakes
    ]
    table = pd.DataFrame(
        rows, columns=["Earthquake", "Yearly chance", "Breaks", "Reliability R", "R by demand", "R by the paper's rule"]
    )
    error = max(own["reliability"]["mc_error"] for own in summary["earthquakes"].values())
    text = (
        "R is the mean chance that a node is still connected to a source. Ranges are 90% intervals; the Monte Carlo "
        f"error, from {summary['scenarios']:,} scenarios, is at most {100 * error:.2f} percentage points. The paper's "
        "rule takes the loss of each source to be independent, and so flatters the network. Connection is an "
        "upper bound on supply: it does not promise enough pressure."
    )
    blocks: list[Block] = [table.loc[:, (table != "").any()], text]
    if system.graph.mapped:
        blocks.append(results.lead_with(maps.outages(system, assessment.nodes)))
    else:
        blocks.append(results.lead_with(figures.worst_nodes(assessment.nodes)))
    if (pairs := assessment.pairs) is not None:
        blocks.append(
            pd.DataFrame(
                {
                    "From": pairs["from"],
                    "To": pairs["to"],
                    "Still connected": words.estimates(pairs, "p_connected", words.percent),
                }
            )
        )
    return blocks


def _ground(shaking: pd.DataFrame) -> list[Block]:
    natural = shaking[shaking["ratio"] == 0].head(30)
    table = pd.DataFrame(
        {
            "Earthquake": natural["earthquake"],
            "Soil column": natural["column"],
            "Bedrock, gal": natural["base_peak"].map(words.count),
            "Surface, gal": natural["surface_peak"].map(words.count),
            "JMA intensity": natural["intensity"],
            "Ground class": natural["ground"],
            "PL": natural["pl"].map("{:.1f}".format),
            "Liquefaction": natural["liquefaction"],
        }
    )
    text = (
        "Unimproved ground; ground.csv has every case. The soil is taken as known, so no interval includes doubt "
        "about it."
    )
    return [text, table, *([figures.compaction(shaking)] if shaking["ratio"].any() else [])]
