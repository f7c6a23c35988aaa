"""The equilibrium of an Euler-Bernoulli beam on elastic-perfectly plastic Winkler springs and on struts.

    EI d⁴w/dz⁴ = p_back(w) − p_front(w) + p_water − the strut forces
    p(w) = clip(p_rest ∓ k (w − w_p), p_active, p_passive)

The displacement w is positive into the pit, k is the subgrade modulus, and w_p is the plastic displacement that earlier
stages have left. Each cubic beam element has a spring at either end on each side, so there are two springs for each
element, and spring j is at node (j + 1) // 2.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.runtime.jit import njit

kernel = njit(fastmath={"contract", "reassoc", "nsz"})
REST, ACTIVE, PASSIVE = range(3)
BACK, FRONT = range(2)
_MOST_ITERATIONS, _MOST_HALVINGS = 200, 60
_TOLERANCE = 1e-7
"""The residual force at convergence, as a share of the greatest pressure at rest times the wall's length."""
_YIELDED_STIFFNESS = 1e-6
"""The share of its stiffness that a yielded spring keeps, so that the tangent matrix is never singular."""


class Loading(NamedTuple):
    """The springs and struts that act on the beam in one step of the excavation."""

    earth: np.ndarray
    """Effective pressures, of shape (side, state, spring). The states are `REST`, `ACTIVE` and `PASSIVE`."""
    water: np.ndarray
    """The net water pressure at each spring."""
    subgrade: np.ndarray
    """The modulus of each spring."""
    plastic: np.ndarray
    """The plastic displacement so far, of shape (side, spring)."""
    strut_nodes: np.ndarray
    strut_stiffness: np.ndarray
    strut_offset: np.ndarray
    """A strut's force is `offset + stiffness * displacement`, or zero if that would be tension."""


class Reaction(NamedTuple):
    """The forces of the soil and the struts at one displacement. The arrays are refilled for each one that is tried."""

    displacement: np.ndarray
    """The wall's displacement at each spring."""
    pressure: np.ndarray
    """The net pressure at each spring."""
    modulus: np.ndarray
    """The tangent modulus of both sides at each spring."""
    force: np.ndarray
    """The external force on each node."""
    tangent: np.ndarray
    """The tangent stiffness of the springs and struts at each node."""
    struts: np.ndarray
    """The force in each strut."""


@kernel
def solve_equilibrium(
    lengths: np.ndarray, rigidity: float, loading: Loading, deformation: np.ndarray
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Newton's method, with a bisection line search on the potential energy, which is convex.

    `deformation` holds each node's displacement and rotation in turn. It is updated in place, as is `loading.plastic`.
    Returns whether the iteration converged, the net pressure at each spring, and the force in each strut.
    """
    nodes, springs = len(lengths) + 1, 2 * len(lengths)
    by_spring, by_node, pivots = np.empty((3, springs)), np.empty((5, nodes)), np.empty((nodes, 4))
    reaction = Reaction(
        by_spring[0], by_spring[1], by_spring[2], by_node[0], by_node[1], np.empty(len(loading.strut_nodes))
    )
    force, tangent = reaction.force, reaction.tangent
    bending, residual, bending_step, step = by_node[2], by_node[3], by_node[4], np.zeros(2 * nodes)
    elements = _element_stiffnesses(lengths, rigidity)
    _bending_forces(elements, deformation, bending)
    scale = 1 + loading.earth[BACK, REST, -1] * lengths.sum()
    _reactions(lengths, loading, deformation, step, 0.0, reaction)
    for _ in range(_MOST_ITERATIONS):
        imbalance = 0.0
        for i in range(nodes):
            residual[i] = force[i] - bending[i]
            imbalance += abs(residual[i])
        if imbalance < _TOLERANCE * scale:
            _update_plastic_displacement(loading, reaction.displacement)
            return abs(force.sum()) < 1e3 * _TOLERANCE * scale, reaction.pressure, reaction.struts
        _newton_step(elements, tangent, residual, pivots, step)
        initial_descent = 0.0
        for i in range(nodes):
            bending_step[i] = residual[i] - tangent[i] * step[2 * i]
            initial_descent += residual[i] * step[2 * i]
        low, high, alpha = 0.0, 1.0, 1.0
        for _ in range(_MOST_HALVINGS):
            _reactions(lengths, loading, deformation, step, alpha, reaction)
            descent = 0.0
            for i in range(nodes):
                descent += (force[i] - bending[i] - alpha * bending_step[i]) * step[2 * i]
            if descent >= -0.1 * initial_descent and (alpha == 1 or descent < 0.5 * initial_descent):
                break
            low, high = (alpha, high) if descent > 0 else (low, alpha)
            alpha = (low + high) / 2
        for i in range(nodes):
            bending[i] += alpha * bending_step[i]
        for i in range(2 * nodes):
            deformation[i] += alpha * step[i]
    return False, reaction.pressure, reaction.struts


@kernel
def _reactions(
    lengths: np.ndarray, loading: Loading, deformation: np.ndarray, step: np.ndarray, alpha: float, reaction: Reaction
) -> None:
    """Fill `reaction` for the wall at `deformation + alpha * step`."""
    earth, water, subgrade, plastic, strut_nodes, strut_stiffness, strut_offset = loading
    displacement, pressure, modulus, force, tangent, struts = reaction
    for e in range(len(lengths)):
        displacement[2 * e] = deformation[2 * e] + alpha * step[2 * e]
        displacement[2 * e + 1] = deformation[2 * e + 2] + alpha * step[2 * e + 2]
    for j in range(len(pressure)):
        trial_back = earth[BACK, REST, j] - subgrade[j] * (displacement[j] - plastic[BACK, j])
        trial_front = earth[FRONT, REST, j] + subgrade[j] * (displacement[j] - plastic[FRONT, j])
        back = min(max(trial_back, earth[BACK, ACTIVE, j]), earth[BACK, PASSIVE, j])
        front = min(max(trial_front, earth[FRONT, ACTIVE, j]), earth[FRONT, PASSIVE, j])
        pressure[j] = water[j] + back - front
        back_ratio = 1.0 if back == trial_back else _YIELDED_STIFFNESS
        front_ratio = 1.0 if front == trial_front else _YIELDED_STIFFNESS
        modulus[j] = subgrade[j] * (back_ratio + front_ratio)
    force[0], tangent[0] = lengths[0] * pressure[0] / 2, lengths[0] * modulus[0] / 2
    for e in range(len(lengths) - 1):
        force[e + 1] = (lengths[e] * pressure[2 * e + 1] + lengths[e + 1] * pressure[2 * e + 2]) / 2
        tangent[e + 1] = (lengths[e] * modulus[2 * e + 1] + lengths[e + 1] * modulus[2 * e + 2]) / 2
    force[-1], tangent[-1] = lengths[-1] * pressure[-1] / 2, lengths[-1] * modulus[-1] / 2
    for strut in range(len(struts)):
        node = strut_nodes[strut]
        moved = deformation[2 * node] + alpha * step[2 * node]
        struts[strut] = max(strut_offset[strut] + strut_stiffness[strut] * moved, 0.0)
        force[node] -= struts[strut]
        if struts[strut] > 0:
            tangent[node] += strut_stiffness[strut]


@kernel
def _update_plastic_displacement(loading: Loading, displacement: np.ndarray) -> None:
    """Return mapping: the part of a trial pressure that lies beyond its limit becomes plastic displacement."""
    earth, subgrade, plastic = loading.earth, loading.subgrade, loading.plastic
    for side in range(2):
        sign = 2.0 * side - 1
        for j in range(len(displacement)):
            trial = earth[side, REST, j] + sign * subgrade[j] * (displacement[j] - plastic[side, j])
            capped = min(max(trial, earth[side, ACTIVE, j]), earth[side, PASSIVE, j])
            plastic[side, j] += sign * (trial - capped) / subgrade[j]


@kernel
def _element_stiffnesses(lengths: np.ndarray, rigidity: float) -> np.ndarray:
    """The coefficients 12 EI/h³, 6 EI/h² and 2 EI/h, of shape (3, element)."""
    elements = np.empty((3, len(lengths)))
    for e in range(len(lengths)):
        inverse = 1 / lengths[e]
        elements[0, e] = 12 * rigidity * inverse * inverse * inverse
        elements[1, e] = 6 * rigidity * inverse * inverse
        elements[2, e] = 2 * rigidity * inverse
    return elements


@kernel
def _bending_forces(elements: np.ndarray, deformation: np.ndarray, forces: np.ndarray) -> None:
    """Fill `forces` with the nodal forces that hold the beam in this shape."""
    above = 0.0
    for e in range(elements.shape[1]):
        sway, rotations = deformation[2 * e] - deformation[2 * e + 2], deformation[2 * e + 1] + deformation[2 * e + 3]
        shear = elements[0, e] * sway + elements[1, e] * rotations
        forces[e], above = shear - above, shear
    forces[-1] = -above


@kernel
def _newton_step(
    elements: np.ndarray, tangent: np.ndarray, load: np.ndarray, pivots: np.ndarray, step: np.ndarray
) -> None:
    """Fill `step` with the solution of the block-tridiagonal tangent system, by the Thomas algorithm.

    Working down from the top, the wall above a node is condensed into a stiffness (`kww`, `kwt`, `ktt`) and a load
    (`force`, `moment`) for the node's displacement w and rotation t. `pivots` keeps the 2 × 2 matrix that gives each
    node's movement from that of the node below, for the back substitution.
    """
    last = elements.shape[1]
    kww, kwt, ktt, force, moment = tangent[0], 0.0, 0.0, load[0], 0.0
    for e in range(last):
        a, b, c = elements[0, e], elements[1, e], elements[2, e]
        kww, kwt, ktt = kww + a, kwt + b, ktt + 2 * c
        inverse = 1 / (kww * ktt - kwt * kwt)
        ww, wt, tw, tt = ktt * a - kwt * b, kwt * c - ktt * b, kww * b - kwt * a, kwt * b - kww * c
        pivots[e, 0], pivots[e, 1], pivots[e, 2], pivots[e, 3] = ww * inverse, wt * inverse, tw * inverse, tt * inverse
        step[2 * e], step[2 * e + 1] = (ktt * force - kwt * moment) * inverse, (kww * moment - kwt * force) * inverse
        force, moment = load[e + 1] + (ww * force + tw * moment) * inverse, (wt * force + tt * moment) * inverse
        kww = tangent[e + 1] + a - (a * ww + b * tw) * inverse
        kwt = -b - (a * wt + b * tt) * inverse
        ktt = 2 * c + (b * wt + c * tt) * inverse
    inverse = 1 / (kww * ktt - kwt * kwt)
    w, t = (ktt * force - kwt * moment) * inverse, (kww * moment - kwt * force) * inverse
    step[2 * last], step[2 * last + 1] = w, t
    for e in range(last - 1, -1, -1):
        w, t = (
            step[2 * e] + pivots[e, 0] * w + pivots[e, 1] * t,
            step[2 * e + 1] + pivots[e, 2] * w + pivots[e, 3] * t,
        )
        step[2 * e], step[2 * e + 1] = w, t
