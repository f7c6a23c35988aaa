"""The compiled course of an excavation: pressures, rigid mechanisms, stages, and the forces in the wall."""

from typing import NamedTuple

import numpy as np

from bayesrel.shaft.wall.beam import ACTIVE, BACK, FRONT, PASSIVE, REST, Loading, kernel, settle
from bayesrel.tables.units.constants import WATER

STANDS = 1e-9
"""A wall stands while the net pressure that drives its worst mechanism is no more than this, in kPa."""


class Layout(NamedTuple):
    """What is the same in every sample."""

    nodes: np.ndarray
    lengths: np.ndarray
    depth: np.ndarray
    layer: np.ndarray
    k0: np.ndarray
    """These three are by spring. `k0` is NaN where it follows from the friction."""
    stages: np.ndarray
    """The depth of the floor at each."""
    strut_nodes: np.ndarray
    strut_stiffness: np.ndarray
    preload: np.ndarray
    inertia: float
    seepage: bool


class Inputs(NamedTuple):
    """By sample, and then by slice of ground or with one column."""

    unit_weight: np.ndarray
    cohesion: np.ndarray
    friction: np.ndarray
    subgrade: np.ndarray
    surcharge: np.ndarray
    water_table: np.ndarray
    preload: np.ndarray
    wall_modulus: np.ndarray


class Response(NamedTuple):
    """By step: each stage of digging, and each preloading after it. Then by spring, two to an element, or by strut."""

    stage: np.ndarray
    """Of each step, counted from 0."""
    deflection: np.ndarray
    pressure: np.ndarray
    shear: np.ndarray
    moment: np.ndarray
    struts: np.ndarray
    """In kN for each metre of wall."""
    set_displacement: np.ndarray
    """The wall's, at each strut when it is set."""


@kernel
def pressures(layout: Layout, inputs: Inputs, sample: int, earth: np.ndarray, water: np.ndarray) -> None:
    """Fills `earth` with Rankine's effective pressures and `water` with the net pressure, by stage and as `Loading`."""
    depth, springs = layout.depth, len(layout.depth)
    weight, root, cohesion, k0 = np.empty(springs), np.empty(springs), np.empty(springs), np.empty(springs)
    total = 0.0
    for j in range(springs):
        layer = layout.layer[j]
        if j % 2:
            total += inputs.unit_weight[sample, layer] * layout.lengths[j // 2]
        tangent = inputs.friction[sample, layer]
        secant = np.sqrt(1 + tangent * tangent)
        weight[j], root[j], cohesion[j] = total, secant + tangent, inputs.cohesion[sample, layer]
        k0[j] = 1 - tangent / secant if np.isnan(layout.k0[j]) else layout.k0[j]
    inverse_root, table, element = 1 / root, inputs.water_table[sample, 0], 0
    for stage in range(len(layout.stages)):
        floor = layout.stages[stage]
        inside = max(floor, table)
        gradient = (inside - table) / max(2 * depth[-1] - table - inside, 1e-9) if layout.seepage else 0.0
        while layout.nodes[element + 1] <= floor:
            element += 1
        into = floor - layout.nodes[element]
        dug_out = weight[2 * element] + into * inputs.unit_weight[sample, layout.layer[2 * element]]
        below = 2 * (element + (into >= layout.lengths[element] / 2))
        net = water[stage]
        net[:] = 0
        for side in range(2):
            level, flow = (table, 1 - gradient) if side == BACK else (inside, 1 + gradient)
            load, sign = (inputs.surcharge[sample, 0], 1.0) if side == BACK else (-dug_out, -1.0)
            rest, active, passive = earth[stage, side, REST], earth[stage, side, ACTIVE], earth[stage, side, PASSIVE]
            for j in range(springs):
                pore = WATER * max((depth[j] - level) * flow, 0.0)
                vertical = max(weight[j] + load - pore, 0.0)
                least = max((vertical * inverse_root[j] - 2 * cohesion[j]) * inverse_root[j], 0.0)
                most = (vertical * root[j] + 2 * cohesion[j]) * root[j]
                rest[j], active[j], passive[j] = min(max(k0[j] * vertical, least), most), least, most
                net[j] += sign * pore
        earth[stage, FRONT, :, :below] = 0


@kernel
def mechanisms(layout: Layout, earth: np.ndarray, water: np.ndarray) -> np.ndarray:
    """By stage, the greatest net pressure that drives a rigid turn: the work done, over the area swept.

    An elastic wall can fail only so, by turning about some depth without shortening a strut.
    """
    nodes, toe = layout.nodes, layout.nodes[-1]
    drive, inward, outward = np.empty(len(earth)), np.empty(len(nodes)), np.empty(len(nodes))
    per_area = 2 / (nodes**2 + (toe - nodes) ** 2)
    for stage in range(len(earth)):
        inward[0] = outward[0] = 0
        force_in = force_out = moment_in = moment_out = 0.0  # of the limiting pressures above a pivot
        for e in range(len(layout.lengths)):
            h = layout.lengths[e]
            for j in range(2 * e, 2 * e + 2):
                force_in += (earth[stage, BACK, ACTIVE, j] - earth[stage, FRONT, PASSIVE, j] + water[stage, j]) * h / 2
                force_out += (earth[stage, FRONT, ACTIVE, j] - earth[stage, BACK, PASSIVE, j] - water[stage, j]) * h / 2
                if j == 2 * e:
                    moment_in, moment_out = moment_in + force_in * h, moment_out + force_out * h
            inward[e + 1], outward[e + 1] = moment_in, moment_out
        highest, lowest = (layout.strut_nodes[0], layout.strut_nodes[stage - 1]) if stage else (len(nodes) - 1, 0)
        worst = -np.inf
        for pivot in range(highest + 1):  # the top falls in
            below = outward[pivot] - moment_out + force_out * (toe - nodes[pivot])
            worst = max(worst, (inward[pivot] + below) * per_area[pivot])
        for pivot in range(lowest, len(nodes)):  # the toe kicks in
            below = inward[pivot] - moment_in + force_in * (toe - nodes[pivot])
            worst = max(worst, (outward[pivot] + below) * per_area[pivot])
        drive[stage] = worst
    return drive


def blank_response(layout: Layout) -> Response:
    count = len(layout.preload)
    stage = np.sort(np.append(np.arange(count + 1), np.flatnonzero(layout.preload)))
    deflection, pressure, shear, moment = np.zeros((4, len(stage), len(layout.depth)))
    return Response(stage, deflection, pressure, shear, moment, np.zeros((len(stage), count)), np.zeros(count))


@kernel
def excavate(
    layout: Layout, inputs: Inputs, sample: int, earth: np.ndarray, water: np.ndarray, response: Response
) -> int:
    """Fills `response`, and returns the number of steps that found an equilibrium."""
    count, springs = len(layout.preload), len(layout.depth)
    rigidity = 1000 * inputs.wall_modulus[sample, 0] * layout.inertia
    state, slip, subgrade = np.zeros(springs + 2), np.zeros((2, springs)), np.empty(springs)
    stiffness, offset = np.zeros(count), np.zeros(count)
    for j in range(springs):
        subgrade[j] = inputs.subgrade[sample, layout.layer[j]]
    for step in range(len(response.stage)):
        stage = response.stage[step]
        jacking = step > 0 and response.stage[step - 1] == stage
        if jacking:
            offset[stage] = inputs.preload[sample, 0] * layout.preload[stage]
        elif stage:  # the last strut is locked where it stands
            stiffness[stage - 1] = layout.strut_stiffness[stage - 1]
            offset[stage - 1] -= stiffness[stage - 1] * state[2 * layout.strut_nodes[stage - 1]]
        loading = Loading(earth[stage], water[stage], subgrade, slip, layout.strut_nodes, stiffness, offset)
        converged, pressure, struts = settle(layout.lengths, rigidity, loading, state)
        if not converged:
            return step
        if not jacking and stage < count:
            response.set_displacement[stage] = state[2 * layout.strut_nodes[stage]]
        _record(layout, state, pressure, struts, step, response)
    return len(response.stage)


@kernel
def _record(
    layout: Layout, state: np.ndarray, pressure: np.ndarray, struts: np.ndarray, step: int, response: Response
) -> None:
    """With shear and moment summed from the top. The moment is positive with the pit's face in tension."""
    shear, moment, strut = 0.0, 0.0, 0
    for e in range(len(layout.lengths)):
        h, top, bottom = layout.lengths[e], 2 * e, 2 * e + 1
        if strut < len(struts) and layout.strut_nodes[strut] == e:
            response.struts[step, strut] = struts[strut]
            shear, strut = shear + struts[strut], strut + 1
        response.shear[step, top], response.moment[step, top] = shear, moment
        moment += (shear - pressure[top] * h / 2) * h
        shear -= (pressure[top] + pressure[bottom]) * h / 2
        response.shear[step, bottom], response.moment[step, bottom] = shear, moment
        response.pressure[step, top], response.pressure[step, bottom] = pressure[top], pressure[bottom]
        response.deflection[step, top], response.deflection[step, bottom] = state[top], state[top + 2]


@kernel
def greatest_effects(layout: Layout, inputs: Inputs, response: Response) -> tuple[np.ndarray, np.ndarray]:
    """By sample: the greatest moment, shear and strut load at each level, and the worst of `mechanisms`.

    The first are NaN if the wall does not stand. A level's moment and shear are those from its strut down to the next.
    `response` is room to work in.
    """
    samples, count, springs = len(inputs.surcharge), len(layout.preload), len(layout.depth)
    effects, drive = np.full((samples, 3, count), np.nan), np.empty(samples)
    earth, water = np.empty((count + 1, 2, 3, springs)), np.empty((count + 1, springs))
    moment, shear = np.empty(springs), np.empty(springs)
    for sample in range(samples):
        pressures(layout, inputs, sample, earth, water)
        drive[sample] = mechanisms(layout, earth, water).max()
        if drive[sample] > STANDS or excavate(layout, inputs, sample, earth, water, response) < len(response.stage):
            continue
        moment[:], shear[:] = 0, 0
        for step in range(len(response.stage)):
            for j in range(springs):
                moment[j] = max(moment[j], abs(response.moment[step, j]))
                shear[j] = max(shear[j], abs(response.shear[step, j]))
        for level in range(count):
            top = 2 * layout.strut_nodes[level] if level else 0
            bottom = 2 * layout.strut_nodes[level + 1] if level + 1 < count else springs
            effects[sample, 0, level], effects[sample, 1, level] = moment[top:bottom].max(), shear[top:bottom].max()
            effects[sample, 2, level] = response.struts[:, level].max()
    return effects, drive
