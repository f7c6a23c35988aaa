"""Whole hydraulic scenarios a second, beside WNTR's simulator on the same damage; and what the shortcuts cost."""

import math
import time
import warnings
from unittest import mock

import numpy as np
import wntr

from bayesrel.lifeline.assessment import assess
from bayesrel.lifeline.fit import DamageFit
from bayesrel.lifeline.hydraulics import damage as pipe_damage
from bayesrel.lifeline.hydraulics.damage import DamageSampler, Opening, PipeDamage, openings_of
from bayesrel.lifeline.hydraulics.scenario import Baseline, solve_scenario
from bayesrel.lifeline.investment.losses import HydraulicLosses
from bayesrel.lifeline.network.graph import Graph
from bayesrel.lifeline.network.read import read_network
from bayesrel.lifeline.settings import Hydraulics, Network, Study
from bayesrel.lifeline.simulation.simulator import Works
from bayesrel.lifeline.simulation.supply import HydraulicSimulator
from bayesrel.lifeline.system import read_system
from bayesrel.probability import summaries
from bayesrel.runtime import compute
from bayesrel.tables.sources import Sources

HOUR = 3600


def by_wntr(file: str, graph: Graph, damage: PipeDamage, settings: Hydraulics) -> np.ndarray:
    """The litres delivered in each hour, as far as WNTR's own solver gets."""
    network = wntr.network.WaterNetworkModel(file)
    network.options.time.duration, network.options.time.report_timestep = settings.hours * HOUR, "ALL"
    options = network.options.hydraulic
    options.demand_model, options.required_pressure, options.minimum_pressure = "PDD", settings.required_pressure, 0
    customers = list(network.junction_name_list)
    for link, leaks, breaks in zip(*damage, strict=True):
        _damage(network, graph.links["name"][link], *openings_of(leaks, breaks, settings.leak_area), settings)
    demand = wntr.sim.WNTRSimulator(network).run_sim().node["demand"][customers].clip(lower=0).sum(axis=1)
    times = demand.index.to_numpy(int)
    return np.bincount(times[:-1] // HOUR, 1000 * demand.to_numpy()[:-1] * np.diff(times))


def _damage(
    network: wntr.network.WaterNetworkModel,
    name: str,
    openings: list[Opening],
    gap_end: float | None,
    settings: Hydraulics,
) -> None:
    pipe, isolated_at, passed = network.get_link(name), round(settings.isolated_after * HOUR), 0.0
    bore, parts = math.pi / 4 * pipe.diameter**2, [name]
    for number, (position, share) in enumerate(openings):
        node, rest = f"{name}_at_{number}", f"{name}_after_{number}"
        along = (position - passed) / (1 - passed)
        wntr.morph.split_pipe(network, parts[-1], rest, node, split_at_point=along, return_copy=False)
        network.get_node(node).add_leak(network, share * bore, 1.0, 0, isolated_at)
        if position == gap_end:
            network.get_link(parts[-1]).initial_status = wntr.network.LinkStatus.Closed
        passed = position
        parts.append(rest)
    for part in parts:
        close = wntr.network.ControlAction(network.get_link(part), "status", wntr.network.LinkStatus.Closed)
        condition = wntr.network.SimTimeCondition(network, "=", isolated_at)
        network.add_control(f"close {part}", wntr.network.Control(condition, close))
    network.reset_initial_values()


def compare(name: str, rate: float, ours: int, theirs: int) -> None:
    settings, rng = Hydraulics(), np.random.default_rng(0)
    graph = read_network(Network(file=f"wntr:{name}"), Sources(), hydraulic=True)[0]
    baseline, expected = Baseline.of(graph, settings), rate * graph.links["km"].to_numpy()
    damages = [DamageSampler(len(expected), 0, rng).damage(expected, settings.leak_share) for _ in range(ours)]

    began, working = time.perf_counter(), time.process_time()
    deliveries = [solve_scenario(baseline, damage, False)[0] for damage in damages]
    alone, alone_cpu = ours / (time.perf_counter() - began), ours / (time.process_time() - working)
    began = time.perf_counter()
    list(compute.parallel(lambda damage: solve_scenario(baseline, damage, False), damages))
    threaded = ours / (time.perf_counter() - began)
    began, working = time.perf_counter(), time.process_time()
    hourly = [by_wntr(name, graph, damage, settings) for damage in damages[:theirs]]
    peer, peer_cpu = theirs / (time.perf_counter() - began), theirs / (time.process_time() - working)

    gaps = [
        abs(litres.sum() - (delivery.delivered + delivery.siphoned).sum()) / delivery.demand.sum()
        for litres, delivery in zip(hourly, deliveries, strict=False)
        if len(litres) == settings.hours
    ]
    print(
        f"{name} at {rate} damages per km, scenarios a second: {alone:.1f} on one thread, {threaded:.1f} on "
        f"{compute.cores()}, WNTR {peer:.3f}. The ratio is {threaded / peer:.0f}, and {alone_cpu / peer_cpu:.0f} by "
        f"processor time.\n    Unsolved: {sum(delivery.unsolved.any() for delivery in deliveries)} of {ours}; by WNTR "
        f"{theirs - len(gaps)} of {theirs}.",
        flush=True,
    )
    if gaps:
        print(f"    The shares served differ by {100 * max(gaps):.2f} points at most.", flush=True)


def approximations() -> None:
    """Each beside the same scenarios without it, where it is weakest."""
    graph = read_network(Network(file="wntr:Net3"), Sources(), hydraulic=True)[0]
    km, rng = graph.links["km"].to_numpy(), np.random.default_rng(0)

    def report(name: str, usual: list[float], exact: list[float]) -> None:
        gaps = np.subtract(usual, exact)
        print(
            f"{name}: {np.mean(usual):.4f} against {np.mean(exact):.4f}; one scenario by {abs(gaps).max():.4f} at most"
        )

    def served(damages: list[PipeDamage], **settings: float) -> list[float]:
        baseline = Baseline.of(graph, Hydraulics(**settings))
        return [
            delivery.delivered.sum() / delivery.demand.sum()
            for delivery, _ in (solve_scenario(baseline, one, False) for one in damages)
        ]

    for rate in 0.1, 1:
        counts = rng.poisson(np.multiply.outer([0.8, 0.2], rate * km / 200)[..., None], (100, 2, len(km), 200))
        fine = [PipeDamage(links := np.flatnonzero(one.any((0, 2))), *one[:, links]) for one in counts]
        coarse = [PipeDamage(one.links, *np.reshape(one[1:], (2, len(one.links), 10, 20)).sum(-1)) for one in fine]
        usual = served(coarse, isolated_after=24)
        report(f"Served at {rate} per km, 10 stations against 200", usual, served(fine, isolated_after=24))
        report(
            f"Served at {rate} per km, steps of 60 minutes against 5", usual, served(coarse, isolated_after=24, step=5)
        )
    for rate in 0.1, 0.3:
        baseline = Baseline.of(graph, Hydraulics(crews=1, repair_hours=48))
        damages = [DamageSampler(len(km), 0, rng).damage(rate * km, 0.8) for _ in range(20)]
        usual = [solve_scenario(baseline, one, True)[0].lost_days for one in damages]
        with mock.patch.object(pipe_damage, "COMPRESSED_HOURS", 10**6):
            exact = [solve_scenario(baseline, one, True)[0].lost_days for one in damages]
        report(f"Lost days at {rate} per km with one slow crew, shortened against hour by hour", usual, exact)


def selection() -> None:
    """The recommended pipes, beside those picked by connection and by solving each pipe's replacement alone."""
    terms = {"repair_cost": 2, "output_per_day": 2000, "pipe_cost": 0.1, "pipe_shares": [1], "budget": 800}
    sections = {
        "network": {"file": "wntr:Net3", "material": "cast iron"},
        "damage": {"model": "ala"},
        "earthquakes": [{"name": "E", "site": {"pgv": 60}}],
        "priors": {"restoration_days": 10, "pgv_rate": 0.002},
        "investment": terms | {"new_material": "polyethylene"},
    }
    study = Study(**sections, hydraulics={"scenarios": 60})
    fit = DamageFit.read(study, Sources())
    system = read_system(study, fit.vocabulary(), Sources())
    names = system.graph.links["name"]

    def full_model(scenarios: int, purpose: str) -> HydraulicLosses:
        simulator = HydraulicSimulator(system, fit, scenarios, compute.generator(0, purpose))
        return HydraulicLosses(simulator, study.investment)

    def savings(model: HydraulicLosses, choices: list[np.ndarray]) -> np.ndarray:
        nothing = Works.none(system)
        losses = model.losses([nothing, *(Works(nothing.level, replaced) for replaced in choices)])
        return np.array([model.present_value(losses[0]) - model.present_value(remaining) for remaining in losses[1:]])

    chooser = full_model(40, "each pipe")
    prices, alone = chooser.pipe_prices, savings(chooser, list(np.eye(len(names), dtype=bool))).mean((1, 2))
    by_solving = np.zeros(len(names), bool)
    for link in sorted(np.flatnonzero(alone > prices), key=lambda link: prices[link] / alone[link]):
        by_solving[link] = prices @ by_solving + prices[link] <= terms["budget"]
    choices = {
        "the surrogate and the full model": names.isin(assess(study, system, fit).works["name"]).to_numpy(),
        "connection alone": names.isin(assess(Study(**sections), system, fit).works["name"]).to_numpy(),
        "solving each pipe alone": by_solving,
    }
    for (name, replaced), saved in zip(
        choices.items(), savings(full_model(200, "test"), list(choices.values())), strict=True
    ):
        print(
            f"Pipes picked by {name}: {replaced.sum()}, which cost {prices @ replaced:.0f} and save {saved.mean():.0f} "
            f"± {summaries.mc_error(saved):.0f}"
        )


def main() -> None:
    warnings.simplefilter("ignore")
    compare("Net3", 0.3, 300, 10)
    compare("ky4", 0.3, 40, 1)
    approximations()
    selection()
