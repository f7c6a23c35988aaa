"""What a network delivers: undamaged, which is the baseline, and in one scenario of damage."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesrel.errors import InputError
from bayesrel.lifeline.hydraulics.damage import NO_DAMAGE, PipeDamage, RepairSchedule
from bayesrel.lifeline.hydraulics.model import HOUR, MIN_GRADIENTS, HydraulicModel
from bayesrel.lifeline.hydraulics.solver import ExtendedPeriodSimulation, State
from bayesrel.lifeline.network.graph import Graph, first_names
from bayesrel.lifeline.network.toolkit import EpanetError, Link, Node, NodeKind, Option, Project
from bayesrel.lifeline.settings import Hydraulics

_SEPARATION_PRESSURE = -10.0
"""The pressure, in m, below which a column of water separates."""
_WELL_MARGIN = 10.0
"""A well can lift its water this many metres above its highest undamaged head."""
_HIGHEST_PRESSURE = 300.0
"""A pressure above this, in m, is taken for an artefact of the solver."""


@dataclass(frozen=True)
class Baseline:
    """The undamaged network over the study's hours. Volumes are in litres, and flows and pressures are time means."""

    model: HydraulicModel
    """Includes the limits that the undamaged run sets for the damaged ones."""
    demand: np.ndarray
    """The volume demanded, of shape (hour, node)."""
    delivered: np.ndarray
    """The volume delivered to each node."""
    pressure: np.ndarray
    flow: np.ndarray
    """The flow in each link, in either direction."""
    notes: list[str]
    warnings: list[str]

    @property
    def served(self) -> float:
        """The share of the demand that is delivered."""
        return float(self.delivered.sum() / self.demand.sum())

    @classmethod
    def of(cls, graph: Graph, settings: Hydraulics) -> Self:
        plain_model = HydraulicModel.of(graph, settings)
        if (plain_model.kinds == NodeKind.JUNCTION).all():
            raise InputError(f"{graph.name}: [hydraulics] needs a reservoir or a tank, to fix the pressure. Add one.")
        states, flows = _solve_undamaged(plain_model, graph.name)
        model = _with_limits(plain_model, graph, states)
        for _ in range(3 if model.emitters else 0):  # The orifices change the pressures at which they were matched.
            model = _with_limits(plain_model, graph, _solve_undamaged(model, graph.name)[0])
        if model.emitters or model.well_heads:
            states, flows = _solve_undamaged(model, graph.name)

        demand, delivered = np.zeros((settings.hours, len(graph.nodes))), np.zeros(len(graph.nodes))
        for state in states:
            demand[state.time // HOUR] += state.seconds * state.demand
            delivered += state.seconds * state.consumption * state.is_supplied
        if not demand.any():
            raise InputError(
                f"{graph.name} has no demand in the first {settings.hours} hours, so none can be served. Add it."
            )
        notes, warnings = [], []
        if model.emitters:
            notes.append("The file's emitters are taken as orifices that lose as much at the usual pressure.")
        if (share := delivered.sum() / demand.sum()) < 0.99:
            short = np.argsort(delivered - demand.sum(0))[: np.count_nonzero(delivered < 0.99 * demand.sum(0))]
            warnings.append(
                f"Even undamaged, the network delivers only {share:.1%} of its demand with a required pressure of "
                f"{settings.required_pressure:g} m; most is lacking at {first_names(graph.nodes['name'][short])}. That "
                "shortfall counts as lost. Check their elevations, and hydraulics.required_pressure."
            )
        seconds = np.array([state.seconds for state in states])
        pressure = np.average([state.pressure for state in states], 0, seconds)
        return cls(model, demand, delivered, pressure, np.average(np.abs(flows), 0, seconds), notes, warnings)


def _solve_undamaged(model: HydraulicModel, source: str) -> tuple[list[State], np.ndarray]:
    """Each state, and the flows, of shape (state, link)."""
    for min_gradient in MIN_GRADIENTS:
        try:
            with model.open(min_gradient) as project:
                run = ExtendedPeriodSimulation(project, model, NO_DAMAGE, np.zeros(0, int), model.settings.hours)
                solved = [(state, project.links(Link.FLOW)[: len(model.ends)]) for state in run.states()]
        except EpanetError as error:
            cause = str(error).rstrip(".")
        else:
            return [state for state, _ in solved], np.array([flows for _, flows in solved])
    raise InputError(
        f"EPANET cannot solve {source} even undamaged: {cause}. Run it in EPANET with pressure-driven demand and "
        "correct what that lists, or take out [hydraulics]."
    )


def _with_limits(model: HydraulicModel, graph: Graph, states: list[State]) -> HydraulicModel:
    """The model with what the undamaged states decide: the wells' heads, the orifices and the separation pressures.

    All emitters share one exponent in EPANET, and the leaks need 0.5. So an emitter of the file's that has another
    becomes an orifice with the same flow at its median pressure.
    """
    pressures = np.array([state.pressure for state in states])
    median_pressure, is_junction = np.median(pressures, 0), model.kinds == NodeKind.JUNCTION
    is_well = (graph.nodes["demand"].to_numpy() < 0) | np.any([state.net_demand < 0 for state in states], axis=0)
    with Project(model.inp_text) as project:
        exponent = project.number("getoption", Option.EMITTER_EXPONENT)
        coefficients = project.nodes(Node.EMITTER)[model.indices]
        elevations = project.nodes(Node.ELEVATION)[model.indices]
    orifices = coefficients * median_pressure.clip(1, _HIGHEST_PRESSURE) ** (exponent - 0.5)
    highest = pressures.max(0, where=pressures < _HIGHEST_PRESSURE, initial=model.settings.required_pressure)
    wells = np.flatnonzero(is_well).tolist()
    return replace(
        model,
        is_origin=~is_junction | is_well,
        # A junction that is under no pressure in ordinary service, as at a pump's intake, has no true elevation.
        separation_pressure=np.where(is_junction & (median_pressure >= 0), _SEPARATION_PRESSURE, -np.inf),
        emitters={node: orifices[node] for node in np.flatnonzero(orifices * (exponent != 0.5)).tolist()},
        well_heads={node: elevations[node] + highest[node] + _WELL_MARGIN for node in wells},
    )


@dataclass(frozen=True)
class Delivery:
    """The whole network's volumes in one scenario, in litres for each simulated hour."""

    demand: np.ndarray
    delivered: np.ndarray
    siphoned: np.ndarray
    """What EPANET delivers past a node where the water column would separate. It is no part of `delivered`."""
    unsolved: np.ndarray
    """The demand from the first state that could not be solved onwards. None of it counts as delivered."""
    repairs: RepairSchedule

    def cumulative(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Real times in hours up to the last repair, and the volumes demanded and delivered by each of them."""
        times = self.repairs.real_times
        durations = np.diff(times)
        demand, delivered = (
            np.append(0, (durations * hourly[: len(durations)]).cumsum()) for hourly in (self.demand, self.delivered)
        )
        return times, demand, delivered

    @property
    def lost_days(self) -> float:
        """The water that is lacking until the last repair, in days of the whole demand."""
        _, demand, delivered = self.cumulative()
        return float((demand[-1] - delivered[-1]) / (24 * self.demand.mean()))


def solve_scenario(baseline: Baseline, damage: PipeDamage, until_restored: bool) -> tuple[Delivery, np.ndarray]:
    """The delivery, and the share of each node's demand that is served within the study's hours.

    At a node without demand, that share is what a small tap there would get.
    """
    model, settings = baseline.model, baseline.model.settings
    repairs = RepairSchedule.of(damage, baseline.flow, settings)
    hours = max(settings.hours, repairs.simulated_hours if until_restored and settings.crews else 0)
    states = _solve_damaged(model, damage, repairs, hours)
    hour = np.array([state.time // HOUR for state in states], int)
    seconds = np.array([state.seconds for state in states], int)
    node_demand, consumption, pressure, is_supplied = (
        np.reshape([getattr(state, name) for state in states], (len(states), len(model.names)))
        for name in ("demand", "consumption", "pressure", "is_supplied")
    )
    demand, delivered, siphoned = (
        np.bincount(hour, seconds * flows.sum(1), hours)
        for flows in (node_demand, consumption * is_supplied, consumption * (1 - is_supplied))
    )
    unsolved_share = 1 - np.bincount(hour, seconds, hours) / HOUR
    unsolved = unsolved_share * np.resize(baseline.demand.sum(1), hours)

    counted_seconds, total_demand = seconds * (hour < settings.hours), baseline.demand.sum(0)
    tap_share = np.sqrt(np.clip(pressure / settings.required_pressure, 0, 1)) * is_supplied
    served = counted_seconds @ tap_share / (settings.hours * HOUR)
    np.divide(counted_seconds @ (consumption * is_supplied), total_demand, out=served, where=total_demand > 0)
    return Delivery(demand + unsolved, delivered, siphoned, unsolved, repairs), served.clip(0, 1)


def _solve_damaged(model: HydraulicModel, damage: PipeDamage, repairs: RepairSchedule, hours: int) -> list[State]:
    """The states of the first run that EPANET solves to the end, or else of the run that got furthest."""
    furthest: list[State] = []
    repaired_at = np.ceil(repairs.simulated_times * HOUR - 1e-6).astype(int)
    for min_gradient in MIN_GRADIENTS:
        states: list[State] = []
        try:
            with model.open(min_gradient) as project:
                for state in ExtendedPeriodSimulation(project, model, damage, repaired_at, hours).states():
                    states.append(state)
        except EpanetError:
            furthest = max(furthest, states, key=lambda run: sum(state.seconds for state in run))
        else:
            return states
    return furthest
