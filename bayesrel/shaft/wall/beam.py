"""A beam on elasto-plastic springs and struts, brought to equilibrium. Displacement is positive into the pit."""

from typing import NamedTuple

import numpy as np

from bayesrel.runtime.jit import njit

kernel = njit(fastmath={"contract", "reassoc", "nsz"})
REST, ACTIVE, PASSIVE = range(3)
BACK, FRONT = range(2)
_MOST_STEPS, _MOST_HALVINGS = 200, 60
_TOLERANCE = 1e-7
"""Of the forces out of balance, as a share of the greatest pressure at rest over the whole wall."""
_YIELDED = 1e-6
"""The share of its stiffness that a yielded spring keeps in the tangent, so that there is always a step."""


class Loading(NamedTuple):
    """Each element has a spring at either end on each side. Spring `j` is at node `(j + 1) // 2`."""

    earth: np.ndarray
    """Effective pressures by side (back, then front), state (rest, active, passive) and spring."""
    water: np.ndarray
    """Net pressure, by spring."""
    subgrade: np.ndarray
    """By spring."""
    slip: np.ndarray
    """By side and spring: how far the soil has already yielded."""
    strut_nodes: np.ndarray
    strut_stiffness: np.ndarray
    strut_offset: np.ndarray
    """A strut's force is `offset + stiffness * displacement`, or nothing if that would be tension."""


class Reaction(NamedTuple):
    """What the soil and struts do at some displacement. The arrays are filled again for each one tried."""

    displacement: np.ndarray
    pressure: np.ndarray
    modulus: np.ndarray
    """These three are by spring."""
    force: np.ndarray
    tangent: np.ndarray
    """These two are by node."""
    struts: np.ndarray


@kernel
def settle(
    lengths: np.ndarray, rigidity: float, loading: Loading, state: np.ndarray
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Newton's method, with a line search on the convex energy.

    `state`, each node's displacement and slope in turn, and `loading.slip` are updated. Returns whether it converged,
    the net pressure at each spring, and the struts' forces.
    """
    nodes, springs = len(lengths) + 1, 2 * len(lengths)
    by_spring, by_node, pivots = np.empty((3, springs)), np.empty((5, nodes)), np.empty((nodes, 4))
    reaction = Reaction(
        by_spring[0], by_spring[1], by_spring[2], by_node[0], by_node[1], np.empty(len(loading.strut_nodes))
    )
    force, tangent = reaction.force, reaction.tangent
    bending, residual, bending_step, step = by_node[2], by_node[3], by_node[4], np.zeros(2 * nodes)
    elements = _elements(lengths, rigidity)
    _bend(elements, state, bending)
    scale = 1 + loading.earth[BACK, REST, -1] * lengths.sum()
    _react(lengths, loading, state, step, 0.0, reaction)
    for _ in range(_MOST_STEPS):
        imbalance = 0.0
        for i in range(nodes):
            residual[i] = force[i] - bending[i]
            imbalance += abs(residual[i])
        if imbalance < _TOLERANCE * scale:
            _remember_yield(loading, reaction.displacement)
            return abs(force.sum()) < 1e3 * _TOLERANCE * scale, reaction.pressure, reaction.struts
        _solve(elements, tangent, residual, pivots, step)
        start = 0.0
        for i in range(nodes):
            bending_step[i] = residual[i] - tangent[i] * step[2 * i]
            start += residual[i] * step[2 * i]
        low, high, share = 0.0, 1.0, 1.0
        for _ in range(_MOST_HALVINGS):
            _react(lengths, loading, state, step, share, reaction)
            descent = 0.0
            for i in range(nodes):
                descent += (force[i] - bending[i] - share * bending_step[i]) * step[2 * i]
            if descent >= -0.1 * start and (share == 1 or descent < 0.5 * start):
                break
            low, high = (share, high) if descent > 0 else (low, share)
            share = (low + high) / 2
        for i in range(nodes):
            bending[i] += share * bending_step[i]
        for i in range(2 * nodes):
            state[i] += share * step[i]
    return False, reaction.pressure, reaction.struts


@kernel
def _react(
    lengths: np.ndarray, loading: Loading, state: np.ndarray, step: np.ndarray, share: float, reaction: Reaction
) -> None:
    """Fills `reaction` for the wall at `state + share * step`."""
    earth, water, subgrade, slip, strut_nodes, strut_stiffness, strut_offset = loading
    displacement, pressure, modulus, force, tangent, struts = reaction
    for e in range(len(lengths)):
        displacement[2 * e] = state[2 * e] + share * step[2 * e]
        displacement[2 * e + 1] = state[2 * e + 2] + share * step[2 * e + 2]
    for j in range(len(pressure)):
        behind = earth[BACK, REST, j] - subgrade[j] * (displacement[j] - slip[BACK, j])
        ahead = earth[FRONT, REST, j] + subgrade[j] * (displacement[j] - slip[FRONT, j])
        held_behind = min(max(behind, earth[BACK, ACTIVE, j]), earth[BACK, PASSIVE, j])
        held_ahead = min(max(ahead, earth[FRONT, ACTIVE, j]), earth[FRONT, PASSIVE, j])
        pressure[j] = water[j] + held_behind - held_ahead
        elastic = (1.0 if held_behind == behind else _YIELDED) + (1.0 if held_ahead == ahead else _YIELDED)
        modulus[j] = subgrade[j] * elastic
    force[0], tangent[0] = lengths[0] * pressure[0] / 2, lengths[0] * modulus[0] / 2
    for e in range(len(lengths) - 1):
        force[e + 1] = (lengths[e] * pressure[2 * e + 1] + lengths[e + 1] * pressure[2 * e + 2]) / 2
        tangent[e + 1] = (lengths[e] * modulus[2 * e + 1] + lengths[e + 1] * modulus[2 * e + 2]) / 2
    force[-1], tangent[-1] = lengths[-1] * pressure[-1] / 2, lengths[-1] * modulus[-1] / 2
    for strut in range(len(struts)):
        node = strut_nodes[strut]
        moved = state[2 * node] + share * step[2 * node]
        struts[strut] = max(strut_offset[strut] + strut_stiffness[strut] * moved, 0.0)
        force[node] -= struts[strut]
        if struts[strut] > 0:
            tangent[node] += strut_stiffness[strut]


@kernel
def _remember_yield(loading: Loading, displacement: np.ndarray) -> None:
    earth, subgrade, slip = loading.earth, loading.subgrade, loading.slip
    for side in range(2):
        sign = 2.0 * side - 1
        for j in range(len(displacement)):
            trial = earth[side, REST, j] + sign * subgrade[j] * (displacement[j] - slip[side, j])
            held = min(max(trial, earth[side, ACTIVE, j]), earth[side, PASSIVE, j])
            slip[side, j] += sign * (trial - held) / subgrade[j]


@kernel
def _elements(lengths: np.ndarray, rigidity: float) -> np.ndarray:
    """Each one's stiffnesses 12 EI/h³, 6 EI/h² and 2 EI/h, by stiffness and element."""
    elements = np.empty((3, len(lengths)))
    for e in range(len(lengths)):
        inverse = 1 / lengths[e]
        elements[0, e] = 12 * rigidity * inverse * inverse * inverse
        elements[1, e] = 6 * rigidity * inverse * inverse
        elements[2, e] = 2 * rigidity * inverse
    return elements


@kernel
def _bend(elements: np.ndarray, state: np.ndarray, forces: np.ndarray) -> None:
    """Fills `forces` with those that hold the beam in this shape."""
    above = 0.0
    for e in range(elements.shape[1]):
        drop, turn = state[2 * e] - state[2 * e + 2], state[2 * e + 1] + state[2 * e + 3]
        shear = elements[0, e] * drop + elements[1, e] * turn
        forces[e], above = shear - above, shear
    forces[-1] = -above


@kernel
def _solve(elements: np.ndarray, tangent: np.ndarray, load: np.ndarray, pivots: np.ndarray, step: np.ndarray) -> None:
    """Fills `step` by block elimination from the top. `pivots` keeps how each node follows the one below it.

    The wall above a node is condensed into its stiffness (`kww`, `kwt`, `ktt`) and its load (`push`, `twist`), for
    the node's displacement w and slope t.
    """
    last = elements.shape[1]
    kww, kwt, ktt, push, twist = tangent[0], 0.0, 0.0, load[0], 0.0
    for e in range(last):
        a, b, c = elements[0, e], elements[1, e], elements[2, e]
        kww, kwt, ktt = kww + a, kwt + b, ktt + 2 * c
        inverse = 1 / (kww * ktt - kwt * kwt)
        ww, wt, tw, tt = ktt * a - kwt * b, kwt * c - ktt * b, kww * b - kwt * a, kwt * b - kww * c
        pivots[e, 0], pivots[e, 1], pivots[e, 2], pivots[e, 3] = ww * inverse, wt * inverse, tw * inverse, tt * inverse
        step[2 * e], step[2 * e + 1] = (ktt * push - kwt * twist) * inverse, (kww * twist - kwt * push) * inverse
        push, twist = load[e + 1] + (ww * push + tw * twist) * inverse, (wt * push + tt * twist) * inverse
        kww = tangent[e + 1] + a - (a * ww + b * tw) * inverse
        kwt = -b - (a * wt + b * tt) * inverse
        ktt = 2 * c + (b * wt + c * tt) * inverse
    inverse = 1 / (kww * ktt - kwt * kwt)
    w, t = (ktt * push - kwt * twist) * inverse, (kww * twist - kwt * push) * inverse
    step[2 * last], step[2 * last + 1] = w, t
    for e in range(last - 1, -1, -1):
        w, t = (
            step[2 * e] + pivots[e, 0] * w + pivots[e, 1] * t,
            step[2 * e + 1] + pivots[e, 2] * w + pivots[e, 3] * t,
        )
        step[2 * e], step[2 * e + 1] = w, t
