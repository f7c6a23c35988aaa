"""The extended-period simulation of one damaged network.

EPANET solves each steady state by the global gradient algorithm (Todini and Pilati, 1988), and steps the tanks and the
controls. This module isolates and repairs the pipes between steps, and works round four faults of EPANET 2.3.5, each
of which is described where it is handled.
"""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from ctypes import c_double
from typing import NamedTuple

import numpy as np

from bayesrel.lifeline.hydraulics.damage import GRAVITY, PipeDamage, SplitPipe, openings_of, split_pipe
from bayesrel.lifeline.hydraulics.model import HOUR, HydraulicModel
from bayesrel.lifeline.network.connectivity import reachable
from bayesrel.lifeline.network.toolkit import EpanetError, Link, Node, NodeKind, Option, Project, Status, Time

_LOWEST_LIFT, _INITIAL_LIFT, _HIGHEST_LIFT, _UNREACHABLE_LIFT = 0.5, 50.0, 500.0, 1e5
"""The lifts, in m, at which the tangent may touch a pump's curve."""
_FLOW_TOLERANCE = 0.04
"""While a pump's flow is within this share of that at the tangent point, its power is right to 0.2 %."""
_PUMP_OFF_STATES = 1, 2

_SOLVER_OPTIONS = Option.TRIALS, Option.CHECK_FREQUENCY, Option.LAST_CHECK, Option.DAMPING_LIMIT
_ATTEMPTS = (40, 2, 10, 0.0), (100, 2, 10, 0.1), (200, 10, 100, 0.01), (200, 1, 0, 10.0)
"""Values of those options. The first are EPANET's defaults; the others damp its steps and check statuses less often."""
_ITERATIONS_STATISTIC = 0
_MOST_ADJUSTMENTS, _MOST_STEPS_AN_HOUR = 40, 1000
_NEGLIGIBLE_FLOW, _NEGLIGIBLE_PRESSURE = 0.01, 0.01
"""In L/s and m."""


class _ConstantPowerPump:
    """A pump with lift × flow constant, which EPANET is given as the tangent to that hyperbola.

    EPANET's own such pump stalls for good once its flow has been small, and in metric units is 34 % too strong.
    """

    def __init__(self, project: Project, link: int, kilowatts: float) -> None:
        self._project, self._link = project, link
        self._lift_times_flow = 1000 * kilowatts / GRAVITY  # in m × L/s
        project.call("addcurve", name := f"~c{link}".encode())
        self._curve = project.integer("getcurveindex", name)
        self._linearise(self._lift_times_flow / _UNREACHABLE_LIFT)
        project.call("setheadcurveindex", link, self._curve)

    def start(self) -> None:
        """Call this once EPANET has started, and has taken the top of the first curve as the pump's shut-off head."""
        self._linearise(self._lift_times_flow / _INITIAL_LIFT)

    def adjust(self) -> bool:
        """Move the tangent point towards the solved flow, by a factor of two at most. Returns whether it moved."""
        state, flow, speed = (
            self._project.number("getlinkvalue", self._link, quantity)
            for quantity in (Link.PUMP_STATE, Link.FLOW, Link.SETTING)
        )
        if state in _PUMP_OFF_STATES or speed <= 0:
            return False
        least = max(self._flow / 2, self._lift_times_flow / _HIGHEST_LIFT)
        most = min(2 * self._flow, self._lift_times_flow / _LOWEST_LIFT)
        flow = min(max(flow / speed, least), most)
        if abs(flow / self._flow - 1) < _FLOW_TOLERANCE:
            return False
        self._linearise(flow)
        return True

    def _linearise(self, flow: float) -> None:
        self._flow, pair = flow, c_double * 2
        self._project.call("setcurve", self._curve, pair(0, 2 * flow), pair(2 * self._lift_times_flow / flow, 0), 2)


class Solver:
    """Starts a project's hydraulics, and solves its steady states so that no emitter draws water in.

    EPANET can forbid that backflow itself, by a steep barrier. But it then takes a leak that is stuck on the barrier
    for converged, and delivers water that the leak should have lost. So an active-set iteration switches emitters here.
    """

    def __init__(self, project: Project, pump_powers: dict[int, float]) -> None:
        coefficients = project.nodes(Node.EMITTER)
        self._project, self._attempt = project, -1
        self._emitters = {node: coefficients[node] for node in np.flatnonzero(coefficients).tolist()}
        """The coefficient of each emitter that has not been removed, by its node, counted from 0."""
        self._switched_off: set[int] = set()
        self._pumps = [_ConstantPowerPump(project, link, kilowatts) for link, kilowatts in pump_powers.items()]
        project.start()
        for pump in self._pumps:
            pump.start()

    def remove_emitters(self, nodes: list[int]) -> None:
        for node in nodes:
            self._project.set_node(node, Node.EMITTER, 0)
            self._emitters.pop(node - 1, None)
            self._switched_off.discard(node - 1)

    def solve(self) -> None:
        for _ in range(_MOST_ADJUSTMENTS):
            self._converge()
            changes = sum(pump.adjust() for pump in self._pumps) + self._switch_emitters()
            if not changes:
                return
        raise EpanetError("its leaks and pumps do not settle")

    def _switch_emitters(self) -> int:
        """Switch off those with backflow, and switch on those under pressure. Returns how many were switched."""
        if not self._emitters:
            return 0
        backflow = (self._project.nodes(Node.EMITTER_FLOW) < -_NEGLIGIBLE_FLOW).nonzero()[0].tolist()
        off = {node for node in backflow if node in self._emitters} - self._switched_off
        pressures = self._project.nodes(Node.PRESSURE)
        on = {node for node in self._switched_off if pressures[node] > _NEGLIGIBLE_PRESSURE}
        self._switched_off ^= off | on
        for node in off | on:
            self._project.set_node(node + 1, Node.EMITTER, self._emitters[node] if node in on else 0)
        return len(off | on)

    def _converge(self) -> None:
        """Try each of the `_ATTEMPTS` in turn. Each goes on from the flows that the last one left."""
        for attempt, values in enumerate(_ATTEMPTS):
            if attempt != self._attempt:
                self._attempt = attempt
                for option, value in zip(_SOLVER_OPTIONS, values, strict=True):
                    self._project.set_option(option, value)
            with suppress(EpanetError):
                self._project.seconds("runH")
                if self._project.number("getstatistic", _ITERATIONS_STATISTIC) <= values[0] or self._nothing_flows():
                    return
        raise EpanetError("its equations do not converge")

    def _nothing_flows(self) -> bool:
        """Where no water moves at all, EPANET's test of convergence sees only rounding errors."""
        return bool(np.abs(self._project.links(Link.FLOW)).max() < _NEGLIGIBLE_FLOW)


class State(NamedTuple):
    """A steady state, which holds from `time` for `seconds`. Arrays are of shape (node,), and flows are in L/s."""

    time: int
    seconds: int
    net_demand: np.ndarray
    """The full demand, which is negative at a well."""
    outflow: np.ndarray
    """The part of it that EPANET finds to be delivered."""
    pressure: np.ndarray
    is_supplied: np.ndarray
    """Whether open links lead to the node from a source, without passing a node where the water column separates."""

    @property
    def demand(self) -> np.ndarray:
        return np.maximum(self.net_demand, 0)

    @property
    def consumption(self) -> np.ndarray:
        return np.maximum(np.minimum(self.outflow, self.net_demand), 0)


class ExtendedPeriodSimulation:
    """One scenario in an open project. `repaired_at` is the time in seconds at which each damaged link reopens."""

    def __init__(
        self, project: Project, model: HydraulicModel, damage: PipeDamage, repaired_at: np.ndarray, hours: int
    ) -> None:
        self._project, self._model, self._repaired_at, self._hours = project, model, repaired_at, hours
        self._damaged, self._is_broken = damage.links, damage.breaks.any(1)
        self._isolated_at = round(model.settings.isolated_after * HOUR)
        model.prepare(project, hours)
        self._splits = {
            link: self._split(link, leaks, breaks)
            for link, leaks, breaks in zip(damage.links.tolist(), damage.leaks, damage.breaks, strict=True)
        }
        # EPANET keeps its junctions first, so those that the splits have added move every tank and reservoir along.
        added = sum(len(split.emitters) + model.pipes[link].is_controlled for link, split in self._splits.items())
        self._is_storage = model.kinds != NodeKind.JUNCTION
        self._indices = model.indices + added * self._is_storage
        self._tanks = np.flatnonzero(model.kinds == NodeKind.TANK)
        self._dead_storage = self._read(Node.MIN_VOLUME)[self._tanks]
        self._closed_here = np.zeros(len(model.ends), bool)
        self._solver = Solver(project, model.pump_powers)
        self._last_search, self._last_reached = b"", np.zeros(0, bool)

    def states(self) -> Iterator[State]:
        """Yield each state in turn, and raise `EpanetError` at the first that cannot be solved."""
        events = sorted({self._isolated_at, *self._repaired_at.tolist(), self._hours * HOUR})
        time, configuration = 0, None
        for _ in range(_MOST_STEPS_AN_HOUR * self._hours):
            litres = 1000 * (self._read(Node.VOLUME)[self._tanks] - self._dead_storage)
            next_event, has_water = events[bisect_right(events, time)], litres > 0
            if (current := (next_event, has_water.tobytes())) != configuration:
                configuration, severed = current, self._set_valves(time, self._tanks[~has_water])
            self._solver.solve()
            demand, outflow, pressure = map(self._read, (Node.FULL_DEMAND, Node.DELIVERED, Node.PRESSURE))
            demand[self._is_storage] = 0
            is_supplied = self._supplied_nodes(severed, demand, pressure)

            # EPANET overlooks a tank with under half a second of water left, and would draw on it for a whole step.
            emptying = np.count_nonzero(has_water & (litres < -self._read(Node.NET_INFLOW)[self._tanks]))
            self._project.set_time(Time.STEP, 1 if emptying else min(next_event - time, self._model.time_step))
            seconds = self._project.seconds("nextH")
            yield State(time, seconds, demand, outflow, pressure, is_supplied)
            time += seconds
            if time >= self._hours * HOUR:
                return
        raise EpanetError("its tanks or controls switch back and forth without end")

    def _read(self, quantity: Node) -> np.ndarray:
        return self._project.nodes(quantity)[self._indices]

    def _split(self, link: int, leaks: np.ndarray, breaks: np.ndarray) -> SplitPipe:
        """A pipe that is isolated at once loses no water, and so needs no openings."""
        model = self._model
        openings, gap_end = openings_of(leaks, breaks, model.settings.leak_area) if self._isolated_at else ([], None)
        return split_pipe(self._project, link, model.pipes[link], openings, gap_end)

    def _set_valves(self, time: int, empty_tanks: np.ndarray) -> np.ndarray:
        """Close and open pipes as they should be at this time. Returns whether each link is severed or isolated.

        Pipes that no water can reach are closed too. That changes no flow, but left open they make the equations
        singular.
        """
        model, unrepaired = self._model, self._repaired_at > time
        isolated, severed = np.zeros((2, len(model.ends)), bool)
        isolated[self._damaged] = unrepaired & (time >= self._isolated_at)
        severed[self._damaged] = unrepaired & (self._is_broken | (time >= self._isolated_at))
        is_origin = model.is_origin.copy()
        is_origin[empty_tanks] = False
        reached = self._reachable(severed, is_origin)
        closed = isolated | ~(reached[model.ends[:, 0]] | reached[model.ends[:, 1]])
        for link in np.flatnonzero(closed != self._closed_here).tolist():
            is_plain_pipe = link in model.pipes and not model.pipes[link].is_controlled
            split = self._splits.get(link) or SplitPipe([link + 1] if is_plain_pipe else [])
            self._solver.remove_emitters(split.emitters)
            for segment in split.segments:
                self._project.set_link(segment, Link.STATUS, Status.CLOSED if closed[link] else Status.OPEN)
        self._closed_here = closed
        return severed

    def _supplied_nodes(self, severed: np.ndarray, demand: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        ends, separated = self._model.ends, pressure < self._model.separation_pressure
        closed = self._project.links(Link.STATUS)[: len(severed)] == Status.CLOSED
        blocked = severed | closed | separated[ends[:, 0]] | separated[ends[:, 1]]
        return self._reachable(blocked, self._is_storage | (demand < 0))

    def _reachable(self, blocked: np.ndarray, is_origin: np.ndarray) -> np.ndarray:
        """The last search is remembered, since most time steps repeat it."""
        if (search := blocked.tobytes() + is_origin.tobytes()) != self._last_search:
            self._last_search, self._last_reached = search, reachable(self._model.arcs, blocked, is_origin.nonzero()[0])
        return self._last_reached
