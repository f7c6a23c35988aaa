"""The compiled kernels of a staged excavation: earth pressures, rigid-body stability, and the forces in the wall.

This is the elasto-plastic method for braced walls that Shimokawa, Niwa and Yamamoto use. At each stage the pit is dug
deeper, and a strut is set at the wall's present displacement, preloaded and locked.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.shaft.structure.beam import ACTIVE, BACK, FRONT, PASSIVE, REST, Loading, kernel, solve_equilibrium
from bayesrel.tables.units.constants import WATER

STABILITY_TOLERANCE = 1e-9
"""A wall is stable while the net pressure that drives its worst mechanism is no more than this, in kPa."""


class Layout(NamedTuple):
    """The mesh, the stages and the struts, which are the same in every sample."""

    nodes: np.ndarray
    """The depth of each node."""
    lengths: np.ndarray
    """The length of each element."""
    depth: np.ndarray
    """The depth of each spring."""
    slices: np.ndarray
    """The slice of ground in which each spring lies."""
    k0: np.ndarray
    """The coefficient of earth pressure at rest at each spring, or NaN where it follows from the friction."""
    stages: np.ndarray
    """The depth of the floor at each stage."""
    strut_nodes: np.ndarray
    strut_stiffness: np.ndarray
    preload: np.ndarray
    inertia: float
    seepage: bool


class Inputs(NamedTuple):
    """The uncertain inputs. The four soil properties have shape (sample, slice), and the others (sample, 1)."""

    unit_weight: np.ndarray
    cohesion: np.ndarray
    friction: np.ndarray
    subgrade: np.ndarray
    surcharge: np.ndarray
    water_table: np.ndarray
    preload: np.ndarray
    wall_modulus: np.ndarray


class Response(NamedTuple):
    """The wall after each step, which is a stage of digging or the preloading that follows it.

    The deflection, pressure, shear and moment have shape (step, spring).
    """

    stage: np.ndarray
    """The stage of each step, counted from 0."""
    deflection: np.ndarray
    pressure: np.ndarray
    shear: np.ndarray
    moment: np.ndarray
    struts: np.ndarray
    """The strut loads in kN for each metre of wall, of shape (step, strut)."""
    set_displacement: np.ndarray
    """The wall's displacement at each strut when that strut is set."""


@kernel
def earth_pressures(layout: Layout, inputs: Inputs, sample: int, earth: np.ndarray, water: np.ndarray) -> None:
    """Fill `earth`, of shape (stage, side, state, spring), and the net water pressure `water`, (stage, spring).

    The limits are Rankine's, Ka σ' − 2c √Ka (but no tension) and Kp σ' + 2c √Kp, with √Kp = 1/√Ka = sec φ + tan φ.
    The pressure at rest is K0 σ', by default with K0 = 1 − sin φ (Jaky, 1944). With seepage, the head is lost evenly
    along the path round the toe.
    """
    depth, springs = layout.depth, len(layout.depth)
    overburden, sqrt_kp, cohesion, k0 = np.empty(springs), np.empty(springs), np.empty(springs), np.empty(springs)
    total = 0.0
    for j in range(springs):
        ground_slice = layout.slices[j]
        if j % 2:
            total += inputs.unit_weight[sample, ground_slice] * layout.lengths[j // 2]
        tan_phi = inputs.friction[sample, ground_slice]
        sec_phi = np.sqrt(1 + tan_phi * tan_phi)
        overburden[j], sqrt_kp[j], cohesion[j] = total, sec_phi + tan_phi, inputs.cohesion[sample, ground_slice]
        k0[j] = 1 - tan_phi / sec_phi if np.isnan(layout.k0[j]) else layout.k0[j]
    sqrt_ka, table, element = 1 / sqrt_kp, inputs.water_table[sample, 0], 0
    for stage in range(len(layout.stages)):
        floor = layout.stages[stage]
        inner_table = max(floor, table)
        gradient = (inner_table - table) / max(2 * depth[-1] - table - inner_table, 1e-9) if layout.seepage else 0.0
        while layout.nodes[element + 1] <= floor:
            element += 1
        depth_in_element = floor - layout.nodes[element]
        removed_stress = (
            overburden[2 * element] + depth_in_element * inputs.unit_weight[sample, layout.slices[2 * element]]
        )
        first_buried = 2 * (element + (depth_in_element >= layout.lengths[element] / 2))
        net = water[stage]
        net[:] = 0
        for side in range(2):
            level, flow = (table, 1 - gradient) if side == BACK else (inner_table, 1 + gradient)
            load, sign = (inputs.surcharge[sample, 0], 1.0) if side == BACK else (-removed_stress, -1.0)
            rest, active, passive = earth[stage, side, REST], earth[stage, side, ACTIVE], earth[stage, side, PASSIVE]
            for j in range(springs):
                pore = WATER * max((depth[j] - level) * flow, 0.0)
                effective_stress = max(overburden[j] + load - pore, 0.0)
                p_active = max((effective_stress * sqrt_ka[j] - 2 * cohesion[j]) * sqrt_ka[j], 0.0)
                p_passive = (effective_stress * sqrt_kp[j] + 2 * cohesion[j]) * sqrt_kp[j]
                active[j], passive[j] = p_active, p_passive
                rest[j] = min(max(k0[j] * effective_stress, p_active), p_passive)
                net[j] += sign * pore
        earth[stage, FRONT, :, :first_buried] = 0


@kernel
def driving_pressures(layout: Layout, earth: np.ndarray, water: np.ndarray) -> np.ndarray:
    """For each stage, the greatest net pressure that drives a rigid rotation of the wall. Above zero, the wall falls.

    This is the kinematic method of limit analysis: the pressure is the work of the limiting earth and water pressures
    over the area swept. An elastic wall can only fail by rotating about a depth at which no strut is shortened.
    """
    nodes, toe = layout.nodes, layout.nodes[-1]
    driving_pressure, inward, outward = np.empty(len(earth)), np.empty(len(nodes)), np.empty(len(nodes))
    per_area = 2 / (nodes**2 + (toe - nodes) ** 2)
    for stage in range(len(earth)):
        inward[0] = outward[0] = 0
        force_in = force_out = moment_in = moment_out = 0.0  # The resultants of the pressures above a pivot.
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
        for pivot in range(highest + 1):  # The top falls into the pit.
            below = outward[pivot] - moment_out + force_out * (toe - nodes[pivot])
            worst = max(worst, (inward[pivot] + below) * per_area[pivot])
        for pivot in range(lowest, len(nodes)):  # The toe kicks into the pit.
            below = inward[pivot] - moment_in + force_in * (toe - nodes[pivot])
            worst = max(worst, (outward[pivot] + below) * per_area[pivot])
        driving_pressure[stage] = worst
    return driving_pressure


def empty_response(layout: Layout) -> Response:
    count = len(layout.preload)
    stage = np.sort(np.append(np.arange(count + 1), np.flatnonzero(layout.preload)))
    deflection, pressure, shear, moment = np.zeros((4, len(stage), len(layout.depth)))
    return Response(stage, deflection, pressure, shear, moment, np.zeros((len(stage), count)), np.zeros(count))


@kernel
def excavate(
    layout: Layout, inputs: Inputs, sample: int, earth: np.ndarray, water: np.ndarray, response: Response
) -> int:
    """Fill `response` for one sample, and return the number of steps that found an equilibrium."""
    count, springs = len(layout.preload), len(layout.depth)
    rigidity = 1000 * inputs.wall_modulus[sample, 0] * layout.inertia
    deformation, plastic, subgrade = np.zeros(springs + 2), np.zeros((2, springs)), np.empty(springs)
    stiffness, offset = np.zeros(count), np.zeros(count)
    for j in range(springs):
        subgrade[j] = inputs.subgrade[sample, layout.slices[j]]
    for step in range(len(response.stage)):
        stage = response.stage[step]
        jacking = step > 0 and response.stage[step - 1] == stage
        if jacking:
            offset[stage] = inputs.preload[sample, 0] * layout.preload[stage]
        elif stage:  # The last strut is locked at the wall's present displacement.
            stiffness[stage - 1] = layout.strut_stiffness[stage - 1]
            offset[stage - 1] -= stiffness[stage - 1] * deformation[2 * layout.strut_nodes[stage - 1]]
        loading = Loading(earth[stage], water[stage], subgrade, plastic, layout.strut_nodes, stiffness, offset)
        converged, pressure, struts = solve_equilibrium(layout.lengths, rigidity, loading, deformation)
        if not converged:
            return step
        if not jacking and stage < count:
            response.set_displacement[stage] = deformation[2 * layout.strut_nodes[stage]]
        _record(layout, deformation, pressure, struts, step, response)
    return len(response.stage)


@kernel
def _record(
    layout: Layout, deformation: np.ndarray, pressure: np.ndarray, struts: np.ndarray, step: int, response: Response
) -> None:
    """Store a step, with shear and moment integrated from the top. A positive moment stretches the pit's face."""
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
        response.deflection[step, top], response.deflection[step, bottom] = deformation[top], deformation[top + 2]


@kernel
def greatest_effects(layout: Layout, inputs: Inputs, response: Response) -> tuple[np.ndarray, np.ndarray]:
    """The envelopes of the load effects over all steps, and the greatest of the `driving_pressures`.

    The effects have shape (sample, 3, level), for the moment, the shear and the strut load. A level's moment and shear
    are the greatest from its strut down to the next. They are NaN in a sample whose wall does not stand. The driving
    pressure has shape (sample,). `response` is only working space.
    """
    samples, count, springs = len(inputs.surcharge), len(layout.preload), len(layout.depth)
    effects, driving_pressure = np.full((samples, 3, count), np.nan), np.empty(samples)
    earth, water = np.empty((count + 1, 2, 3, springs)), np.empty((count + 1, springs))
    moment, shear = np.empty(springs), np.empty(springs)
    for sample in range(samples):
        earth_pressures(layout, inputs, sample, earth, water)
        driving_pressure[sample] = driving_pressures(layout, earth, water).max()
        if driving_pressure[sample] > STABILITY_TOLERANCE:
            continue
        if excavate(layout, inputs, sample, earth, water, response) < len(response.stage):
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
    return effects, driving_pressure
