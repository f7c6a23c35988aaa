"""A network set up for pressure-driven analysis in EPANET.

A node with the full demand D draws, at the pressure p (Wagner, Shamir and Marks, 1988),

    q = D √(p / required_pressure),

which is held between 0 and D.
"""

import re
from ctypes import c_double
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayesrel.errors import InputError
from bayesrel.lifeline.hydraulics.damage import Pipe
from bayesrel.lifeline.network.connectivity import Arcs
from bayesrel.lifeline.network.graph import Graph
from bayesrel.lifeline.network.toolkit import (
    US_UNITS,
    Count,
    Link,
    LinkKind,
    Node,
    NodeKind,
    Option,
    Project,
    Status,
    Time,
)
from bayesrel.lifeline.settings import Hydraulics

HOUR = 3600
MIN_GRADIENTS = 1e-3, 3e-2
"""The least head-loss gradient of any pipe (EPANET's RQTOL), in ft per cfs. A run that fails is tried with the second.

At EPANET's own 1e-7, still water behind a stopped pump makes the equations singular.
"""
_PRESSURE_DRIVEN, _ACCURACY = 1, 1e-3
_KILOWATTS_PER_HORSEPOWER = 0.7457
_HIGHEST_PUMP_SPEED = 5.0


@dataclass(frozen=True)
class HydraulicModel:
    """Plain data, which can be sent to a worker. Nodes and links are in the graph's order, and count from 0."""

    inp_text: str
    settings: Hydraulics
    time_step: int
    """The longest time step, in seconds."""
    names: list[bytes]
    """Each node's name in EPANET."""
    kinds: np.ndarray
    """Each node's `NodeKind`."""
    indices: np.ndarray
    """Each node's position in EPANET's arrays, before any node is added."""
    ends: np.ndarray
    """The nodes that each link joins, of shape (link, 2)."""
    pipes: dict[int, Pipe]
    arcs: Arcs
    """Every direction in which water could flow, if no link were closed."""
    unlinked_junctions: list[bytes]
    """EPANET cannot solve for a junction without a link, so each of these is given a closed one."""
    pump_powers: dict[int, float]
    """The kW of each pump of constant power, by its index in EPANET."""
    is_origin: np.ndarray
    """Whether water may enter the network at each node."""
    separation_pressure: np.ndarray
    """The pressure in m below which the water column separates at each node, so that no water passes it."""
    emitters: dict[int, float] = field(default_factory=dict)
    """By node, the coefficient of the orifice that stands for an emitter of the file's with another exponent."""
    well_heads: dict[int, float] = field(default_factory=dict)
    """By node, the highest head to which each well can lift its water."""

    @classmethod
    def of(cls, graph: Graph, settings: Hydraulics) -> Self:
        assert graph.inp_text
        ends, names = graph.links[["start", "end"]].to_numpy(), [name.encode() for name in graph.nodes["id"]]
        with Project(graph.inp_text) as project:
            indices = np.array([project.integer("getnodeindex", name) - 1 for name in names])
            kinds = np.array([project.integer("getnodetype", index + 1) for index in indices.tolist()])
            link_kinds = np.array([project.integer("getlinktype", link) for link in project.indices(Count.LINKS)])
            elevations = _end_elevations(project.nodes(Node.ELEVATION)[indices][ends], kinds[ends])
            sizes = np.column_stack([project.links(size) for size in (Link.LENGTH, Link.DIAMETER, Link.ROUGHNESS)])
            is_controlled = (link_kinds == LinkKind.CHECK_VALVE) | (project.links(Link.IN_CONTROL) > 0)
            is_controlled |= project.links(Link.INITIAL_STATUS) == Status.CLOSED
            step = min(project.seconds("gettimeparam", Time.STEP), round(60 * settings.step))
            _require_relative_speeds(project, graph)
            powers = _constant_powers(graph.inp_text, project)
        pipes = {}
        for link in graph.pipes.tolist():
            (start, end), (length, diameter, roughness) = ends[link], sizes[link]
            pipes[link] = Pipe(
                names[start], names[end], elevations[link], length, diameter, roughness, is_controlled[link]
            )
        one_way = np.isin(link_kinds[: len(ends)], [LinkKind.CHECK_VALVE, LinkKind.PUMP])
        arcs = replace(graph, links=graph.links.assign(closed=False, one_way=one_way)).arcs
        unlinked = np.setdiff1d(np.flatnonzero(kinds == NodeKind.JUNCTION), ends)
        return cls(
            inp_text=graph.inp_text,
            settings=settings,
            time_step=step,
            names=names,
            kinds=kinds,
            indices=indices,
            ends=ends,
            pipes=pipes,
            arcs=arcs,
            unlinked_junctions=[names[node] for node in unlinked],
            pump_powers=powers,
            is_origin=np.ones(len(names), bool),
            separation_pressure=np.full(len(names), -np.inf),
        )

    def open(self, min_gradient: float) -> Project:
        return Project(self.inp_text.replace("[END]", f"[OPTIONS]\nRQTOL {min_gradient}\n[END]"))

    def prepare(self, project: Project, hours: int) -> None:
        """Set up an open project for a pressure-driven run of this length."""
        project.call("setdemandmodel", _PRESSURE_DRIVEN, *map(c_double, (0, self.settings.required_pressure, 0.5)))
        project.set_time(Time.DURATION, hours * HOUR)
        project.set_time(Time.REPORT_STEP, HOUR)
        project.set_option(Option.ACCURACY, min(project.number("getoption", Option.ACCURACY), _ACCURACY))
        for option in Option.EXTRA_TRIALS, Option.HEAD_ERROR, Option.FLOW_CHANGE:
            project.set_option(option, 0)
        project.set_option(Option.EMITTER_EXPONENT, 0.5)
        project.set_option(Option.EMITTER_BACKFLOW, 1)  # `Solver` shuts those that would draw water in.
        for node, coefficient in self.emitters.items():
            project.set_node(int(self.indices[node]) + 1, Node.EMITTER, coefficient)
        source = self.names[int(np.argmax(self.kinds != NodeKind.JUNCTION))]
        for number, name in enumerate(self.unlinked_junctions):
            closed_link = project.integer("addlink", f"~l{number}".encode(), LinkKind.PIPE, name, source)
            project.set_link(closed_link, Link.INITIAL_STATUS, Status.CLOSED)
        for node, head in self.well_heads.items():
            self._add_relief(project, node, head)

    def _add_relief(self, project: Project, well: int, head: float) -> None:
        """Let a well spill above this head. Otherwise EPANET would force its flow through closed pipes."""
        name = f"~w{well}".encode()
        project.set_node(project.integer("addnode", name, NodeKind.RESERVOIR), Node.ELEVATION, head)
        spill = project.integer("addlink", name, LinkKind.CHECK_VALVE, self.names[well], name)
        project.set_link(spill, Link.LENGTH, 10)
        project.set_link(spill, Link.DIAMETER, 500)


def _end_elevations(elevations: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Of shape (link, 2). A reservoir has only a water level, so its end is put no higher than the other end."""
    return np.where(kinds == NodeKind.RESERVOIR, elevations.min(1, keepdims=True), elevations)


def _constant_powers(inp_text: str, project: Project) -> dict[int, float]:
    """The powers are read from the text, since EPANET 2.3.5 reports those of a metric file 34 % too high."""
    pumps = inp_text.partition("[PUMPS]")[2].partition("[")[0]
    stated = re.findall(r"^(\S+) \S+ \S+ (?:.* )?POWER (\S+)", pumps, re.MULTILINE | re.IGNORECASE)
    unit = _KILOWATTS_PER_HORSEPOWER if project.file_units in US_UNITS else 1
    return {project.integer("getlinkindex", name.encode()): unit * float(power) for name, power in stated}


def _require_relative_speeds(project: Project, graph: Graph) -> None:
    """The setting that a control gives a pump is a relative speed. Some files have a power or a percentage there."""
    for control in map(project.control, project.indices(Count.CONTROLS)):
        if control.setting > _HIGHEST_PUMP_SPEED and project.integer("getlinktype", control.link) == LinkKind.PUMP:
            raise InputError(
                f"{graph.name}, [CONTROLS]: pump '{graph.links['name'][control.link - 1]}' is set to "
                f"{control.setting:g} times its normal speed. Give a relative speed, such as 1, or OPEN."
            )
