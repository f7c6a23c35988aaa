"""The network as it stands: how much of its water arrives, where, and when."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.lifeline.hydraulics.sample import Sample, Sampler, halves
from bayesrel.lifeline.hydraulics.scenario import Delivery
from bayesrel.probability import summaries

_RESTORED = 2
"""The scenarios of each set that are followed to the last repair."""
_MOST_PERIODS = 60
_NOTABLE, _UNRELIABLE = 0.01, 0.02
"""Shares of the demand."""


@dataclass(frozen=True)
class Supply:
    """Figures not named for an earthquake are means over all of them, weighted by their probabilities."""

    overall: dict[str, Any]
    earthquakes: dict[str, dict[str, Any]]
    details: dict[str, Any]
    nodes: dict[str, np.ndarray]
    hourly: pd.DataFrame
    restoration: pd.DataFrame | None
    warnings: list[str]


def assess(sampler: Sampler) -> Supply:
    simulator, baseline = sampler.simulator, sampler.baseline
    system, repaired = simulator.system, baseline.model.settings.crews is not None
    shares, samples = system.chances / system.chances.sum(), {}
    for index, quake in enumerate(system.earthquakes):
        breaks, label = simulator.breaks(index, simulator.nothing), f"Solving the hydraulics: {quake.name}"
        (samples[quake.name],) = sampler.run([breaks], _RESTORED if repaired else 0, label)

    def weighted(values: list[np.ndarray]) -> np.ndarray:
        return np.tensordot(shares, values, 1)

    def figure(name: str, values: np.ndarray) -> dict[str, float]:
        by_set = simulator.expected(values[..., None]).clip(0, 1 if name == "served" else None)
        return summaries.uncertain(by_set) | {"mc_error": float(summaries.mc_error(values))}

    def columns(values: np.ndarray) -> dict[str, np.ndarray]:
        by_set = simulator.expected(values).clip(0, 1)
        exact_mean = {"served": values.mean((0, 1)), "served_mc_error": summaries.mc_error(values)}
        return summaries.columns("served", by_set) | exact_mean

    measures = {name: _measures(sample, repaired) for name, sample in samples.items()}
    earthquakes: dict[str, dict[str, Any]] = {}
    for name, sample in samples.items():
        earthquakes[name] = {measure: figure(measure, values) for measure, values in measures[name].items()}
        earthquakes[name]["served"]["mean"] = float(sample.served.mean())
        earthquakes[name]["served_in_one_event"] = summaries.uncertain(sample.share("delivered"))
    means = {key: weighted([own[key] for own in measures.values()]) for key in next(iter(measures.values()))}
    overall = {measure: figure(measure, values) for measure, values in means.items()}
    overall["served"]["mean"] = float(means["served"].mean())
    nodes = columns(weighted([sample.by_node for sample in samples.values()]))
    if len(samples) > 1:
        nodes |= {f"served_in_{name}": sample.by_node.mean((0, 1)) for name, sample in samples.items()}

    def table(curve: Callable[[Sample], tuple[dict[str, np.ndarray], np.ndarray]]) -> pd.DataFrame:
        curves = {name: curve(sample) for name, sample in samples.items()}
        parts = [
            pd.DataFrame({"earthquake": name, **times, **columns(served)}) for name, (times, served) in curves.items()
        ]
        return pd.concat(parts, ignore_index=True)

    details = {
        "hours": baseline.model.settings.hours,
        "scenarios": sampler.each * len(simulator.seeds),
        "served_undamaged": baseline.served,
        "siphoned": max(float(sample.share("siphoned").mean()) for sample in samples.values()),
        "unsolved": sum(sample.unsolved for sample in samples.values()),
        "unsolved_demand": max(float(sample.share("unsolved").mean()) for sample in samples.values()),
    }
    restoration = table(lambda sample: _restoration(sample, baseline.served)) if repaired else None
    return Supply(overall, earthquakes, details, nodes, table(_hourly), restoration, _warnings(details, len(samples)))


def _measures(sample: Sample, repaired: bool) -> dict[str, np.ndarray]:
    if not repaired:
        return {"served": sample.served}
    days = np.array([[one.repairs.days for one in own] for own in sample.deliveries])
    lost = np.array([[one.lost_days for one in own[:_RESTORED]] for own in sample.deliveries])
    return {"served": sample.served, "days_to_restore": halves(days), "lost_days": lost}


def _hourly(sample: Sample) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each row is the hour that ends at `hour`. In an hour without demand, none goes short."""
    return {"hour": np.arange(sample.hours) + 1}, halves(_ratio(sample.total("delivered"), sample.total("demand")))


def _restoration(sample: Sample, undamaged: float) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each row is the period that ends at `day`. They run until 19 scenarios in 20 are repaired, and one more."""
    followed = [own[:_RESTORED] for own in sample.deliveries]
    days = max(np.quantile([one.repairs.days for own in followed for one in own], 0.95), 1)
    period = 0.25 if days < _MOST_PERIODS / 4 else math.ceil(days / _MOST_PERIODS)
    edges = period * np.arange(math.ceil(days / period) + 2)

    def shares(delivery: Delivery) -> np.ndarray:
        hours, demand, delivered = delivery.running_totals()
        afterwards = delivery.demand.mean() * np.maximum(24 * edges - hours[-1], 0)
        wanted = np.interp(24 * edges, hours, demand) + afterwards
        return _ratio(np.diff(np.interp(24 * edges, hours, delivered) + undamaged * afterwards), np.diff(wanted))

    return {"day": edges[1:]}, np.array([[shares(one) for one in own] for own in followed])


def _ratio(delivered: np.ndarray, demand: np.ndarray) -> np.ndarray:
    return np.divide(delivered, demand, out=np.ones_like(demand), where=demand > 0)


def _warnings(details: dict[str, Any], earthquakes: int) -> list[str]:
    messages = []
    if details["unsolved"]:
        messages.append(
            f"EPANET could not solve {details['unsolved']:,} of {details['scenarios'] * earthquakes:,} scenarios to "
            "the end. Each counts as delivering nothing from where it stopped, so the share served may be too low by "
            f"up to {100 * details['unsolved_demand']:.2f} percentage points."
        )
    if details["siphoned"] > _NOTABLE:
        messages.append(
            f"EPANET draws up to {details['siphoned']:.1%} of the demand through a vacuum, over high ground or into a "
            "pump. No pipe can do that, so it counts as lost; some of it might arrive at a lower flow."
        )
    return messages


def failures(details: dict[str, Any]) -> list[str]:
    if details["unsolved_demand"] <= _UNRELIABLE:
        return []
    return [
        f"Scenarios that EPANET could not solve hold {details['unsolved_demand']:.1%} of the demand. Look for pumps "
        "and valves that work against each other, or try a shorter hydraulics.step."
    ]
