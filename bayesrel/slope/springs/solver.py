"""The equilibrium of rigid elements on elastic, perfectly plastic Mohr-Coulomb springs.

Each spring has a normal stress σ, positive in compression, and a shear stress τ. The stresses minimise the
complementary energy, counted from the state at rest, subject to equilibrium and to two yield conditions at each spring:

    s (c + σ tan φ) ∓ τ ≥ 0,

where s = 1/F is the share of the strength that is left after strength reduction. Each condition has a slack, and a
plastic slip as its Lagrange multiplier. Mehrotra's (1992) predictor-corrector interior-point method solves this. Each
iteration solves the elements' stiffness equations with the springs near yield softened, so the number of iterations
hardly depends on how many springs yield.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.slope.jit import compiled, inlined
from bayesrel.slope.springs import cholesky
from bayesrel.slope.springs.cholesky import Pattern

_MAX_ITERATIONS = 80


class Springs(NamedTuple):
    """In units of the mesh's height and of a typical stress. The support is a last element, which never moves."""

    pattern: Pattern
    elements: np.ndarray
    """Each spring's two elements, of shape (spring, side). The one that is later in the factorisation comes first."""
    blocks: np.ndarray
    """Each spring's three blocks of the stiffness matrix: its first element's, its second's, and their coupling."""
    compatibility: np.ndarray
    """Of shape (spring, side, 6): the closure, and then the shear, from each of that side's three displacements."""
    widths: np.ndarray
    compliances: np.ndarray
    """Normal and shear, of shape (spring, 2)."""
    loads: np.ndarray
    """Of shape (element, 3)."""
    stress_at_rest: np.ndarray
    """The σ and τ that each spring carries with no strain."""


class _Iterate(NamedTuple):
    """The unknowns, or a step in them. Each has shape (spring, 2)."""

    stress: np.ndarray
    strain: np.ndarray
    slack: np.ndarray
    slip: np.ndarray


class _Material(NamedTuple):
    cohesion: np.ndarray
    tan_phi: np.ndarray
    compliance: np.ndarray


@compiled
def equilibrate(
    springs: Springs, cohesion: np.ndarray, tan_phi: np.ndarray, plastic_work: float, damping: int
) -> tuple[bool, float, np.ndarray, np.ndarray]:
    """Solve at full strength if `plastic_work` is zero. Otherwise s falls until the springs have done that much work.

    `damping` is 1 or 2. With 2 it starts further from yield, and takes shorter steps. Returns whether it converged, s,
    the stresses, and the slips in both senses.
    """
    count, widths, s = len(cohesion), springs.widths, 1.0
    total_width, tolerance = 2 * widths.sum(), 1e-4 if plastic_work else 1e-7
    material = _Material(cohesion, tan_phi, springs.compliances / (plastic_work or 1.0))
    now, step, step_per_s = _zeros(count), _zeros(count), _zeros(count)
    now.strain[:] = material.compliance * springs.stress_at_rest
    for p in range(count):
        now.stress[p, 0] = 0.5
        now.slack[p] = cohesion[p] + 0.5 * tan_phi[p] + 0.01
        now.slip[p] = 3 ** (damping + 1) * (1 / total_width if plastic_work else 0.003) / now.slack[p, 0]
    matrix, moduli = np.empty((len(springs.pattern.rows) + 1, 9)), np.empty((count, 3))
    strain_per_s, imposed, target = np.empty((count, 2)), np.empty((count, 2)), np.empty((count, 2))
    second_order = np.empty(count)
    for _ in range(1, _MAX_ITERATIONS):
        unbalanced = springs.loads - internal_forces(springs, now.stress)
        unbalanced[-1] = 0
        gap, (violation, flow_residual) = _inner(widths, now.slip, now.slack), _residuals(widths, material, now, s)
        feasible = violation + np.abs(unbalanced).sum() < 1e-6 * np.abs(springs.loads).sum()
        if feasible and gap < tolerance * s and (not plastic_work or flow_residual < 1e-2 * s):
            return True, s, now.stress, now.slip
        work_per_s = _linearise(widths, material, now, s, moduli, strain_per_s)
        _assemble(springs, moduli, matrix)
        cholesky.factorise(springs.pattern, matrix)
        if plastic_work:
            _linear_response(springs, matrix, moduli, strain_per_s, 0 * unbalanced, step_per_s)
            work_per_s -= _inner(widths, strain_per_s, step_per_s.stress)
        centring = d_s = length = 0.0
        step.slip[:], step.slack[:], second_order[:] = 0, 0, 0
        for is_predictor in (True, False):
            work = _target_slips(widths, material, now, step, s, centring, second_order, target, imposed)
            _linear_response(springs, matrix, moduli, imposed, unbalanced, step)
            d_s = (work + _inner(widths, strain_per_s, step.stress) - 1) / work_per_s if plastic_work else 0.0
            overshoot = _complete_step(material, now, step, step_per_s, s, d_s, second_order, target)
            length = min(1.0, (1 - 0.04 * damping**2) / overshoot)
            if is_predictor:
                second_order[:] = length * d_s * tan_phi * step.stress[:, 0]
                linear = _inner(widths, now.slip, step.slack) + _inner(widths, now.slack, step.slip)
                predicted_gap = gap + length * (linear + length * _inner(widths, step.slip, step.slack))
                centring = max(gap * (predicted_gap / gap) ** 3, 0.01 * tolerance * s) / total_width
                step.slip[:] *= length  # a predictor that was cut short overstates the second-order terms
        s += length * d_s
        for part in range(4):
            values, changes = now[part], step[part]
            for p in range(count):
                values[p, 0] += length * changes[p, 0]
                values[p, 1] += length * changes[p, 1]
    return False, s, now.stress, now.slip


@compiled
def _zeros(count: int) -> _Iterate:
    return _Iterate(np.zeros((count, 2)), np.zeros((count, 2)), np.zeros((count, 2)), np.zeros((count, 2)))


@inlined
def _yield_margin(material: _Material, now: _Iterate, s: float, p: int, sense: int) -> float:
    """s (c + σ tan φ) ∓ τ at spring p, for sense 0 or 1."""
    return s * (material.cohesion[p] + now.stress[p, 0] * material.tan_phi[p]) - (1 - 2 * sense) * now.stress[p, 1]


@inlined
def _strength(now: _Iterate, s: float, p: int) -> float:
    """c + σ tan φ as the slacks give it. Unlike the value from the stresses, it is positive at every iteration."""
    return (now.slack[p, 0] + now.slack[p, 1]) / (2 * s)


@compiled
def _residuals(widths: np.ndarray, material: _Material, now: _Iterate, s: float) -> tuple[float, float]:
    """The violation of the yield conditions; and the error in the flow rule's dilation and in the plastic work."""
    violation = dilation_error = work = 0.0
    for p in range(len(widths)):
        slip, normal = now.slip[p, 0] + now.slip[p, 1], now.stress[p, 0]
        violation -= widths[p] * min(_yield_margin(material, now, s, p, 0), _yield_margin(material, now, s, p, 1), 0.0)
        plastic_closure = now.strain[p, 0] - material.compliance[p, 0] * normal
        dilation_error += widths[p] * abs(normal * (plastic_closure + s * material.tan_phi[p] * slip))
        work += widths[p] * slip * _strength(now, s, p)
    return violation, dilation_error + abs(work - 1)


@compiled
def _linearise(
    widths: np.ndarray, material: _Material, now: _Iterate, s: float, moduli: np.ndarray, strain_per_s: np.ndarray
) -> float:
    """Fill in each spring's tangent moduli (normal, coupling and shear), and the strain that a unit of s imposes.

    Returns the plastic work that a unit of s would remove if no stress changed.
    """
    work_per_s = 0.0
    for p in range(len(widths)):
        forward, backward = now.slip[p, 0] / now.slack[p, 0], now.slip[p, 1] / now.slack[p, 1]
        normal, shear = material.compliance[p, 0], material.compliance[p, 1]
        both, t, strength = forward + backward, s * material.tan_phi[p], _strength(now, s, p)
        scale = 1 / (normal * (shear + both) + t * t * (shear * both + 4 * forward * backward))
        moduli[p, 0], moduli[p, 1] = (shear + both) * scale, t * (forward - backward) * scale
        moduli[p, 2] = (normal + t * t * both) * scale
        strain_per_s[p, 0], strain_per_s[p, 1] = -strength * t * both, strength * (forward - backward)
        work_per_s += widths[p] * strength**2 * both
    return work_per_s


@compiled
def _target_slips(
    widths: np.ndarray,
    material: _Material,
    now: _Iterate,
    step: _Iterate,
    s: float,
    centring: float,
    second_order: np.ndarray,
    target: np.ndarray,
    imposed: np.ndarray,
) -> float:
    """Fill in the slips that would make every slip × slack equal `centring`, and the strains that they impose.

    `step` and `second_order` hold the predictor's second-order terms. Returns the plastic work of those slips.
    """
    work = 0.0
    for p in range(len(widths)):
        for k in range(2):
            excess = _yield_margin(material, now, s, p, k) + second_order[p] - now.slack[p, k]
            product = centring - step.slip[p, k] * step.slack[p, k] - now.slip[p, k] * excess
            target[p, k] = product / now.slack[p, k]
            imposed[p, k] = now.strain[p, k] - material.compliance[p, k] * now.stress[p, k]
        imposed[p, 0] += s * material.tan_phi[p] * (target[p, 0] + target[p, 1])
        imposed[p, 1] += target[p, 1] - target[p, 0]
        work += widths[p] * _strength(now, s, p) * (target[p, 0] + target[p, 1])
    return work


@compiled
def _complete_step(
    material: _Material,
    now: _Iterate,
    step: _Iterate,
    step_per_s: _Iterate,
    s: float,
    d_s: float,
    second_order: np.ndarray,
    target: np.ndarray,
) -> float:
    """Add the change in s to the step, and fill in its slacks and slips. Returns its ratio to the longest step."""
    overshoot = max(abs(d_s) / (0.5 * s), 1e-9)
    for p in range(len(second_order)):
        for k in range(2):
            step.stress[p, k] += d_s * step_per_s.stress[p, k]
            step.strain[p, k] += d_s * step_per_s.strain[p, k]
        d_strength = s * material.tan_phi[p] * step.stress[p, 0] + _strength(now, s, p) * d_s
        for k in range(2):
            slack, slip, change = now.slack[p, k], now.slip[p, k], d_strength - (1 - 2 * k) * step.stress[p, 1]
            step.slack[p, k] = _yield_margin(material, now, s, p, k) + second_order[p] - slack + change
            step.slip[p, k] = target[p, k] - slip * (1 + change / slack)
            overshoot = max(overshoot, -step.slack[p, k] / slack, -step.slip[p, k] / slip)
    return overshoot


@compiled
def _inner(widths: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The inner product of two arrays of shape (spring, 2), weighted by the springs' widths."""
    total = 0.0
    for p in range(len(widths)):
        total += widths[p] * (first[p, 0] * second[p, 0] + first[p, 1] * second[p, 1])
    return total


@compiled
def internal_forces(springs: Springs, stress: np.ndarray) -> np.ndarray:
    """The loads on the elements that these stresses balance, Bᵀ σ."""
    forces, b = np.zeros_like(springs.loads), springs.compatibility
    for p in range(len(stress)):
        normal, shear = springs.widths[p] * stress[p, 0], springs.widths[p] * stress[p, 1]
        for side in range(2):
            element = springs.elements[p, side]
            for r in range(3):
                forces[element, r] += b[p, side, r] * normal + b[p, side, 3 + r] * shear
    return forces


@compiled
def _assemble(springs: Springs, moduli: np.ndarray, matrix: np.ndarray) -> None:
    """Fill in the blocks of the tangent stiffness matrix, Bᵀ D B."""
    matrix[:], b = 0, springs.compatibility
    for p in range(len(moduli)):
        width = springs.widths[p]
        nn, ns, ss = width * moduli[p, 0], width * moduli[p, 1], width * moduli[p, 2]
        for k in range(3):
            row, column, block = k & 1, min(k, 1), springs.blocks[p, k]
            b0, b1, b2 = b[p, column, 0], b[p, column, 1], b[p, column, 2]
            b3, b4, b5 = b[p, column, 3], b[p, column, 4], b[p, column, 5]
            for r in range(3):
                normal, shear = nn * b[p, row, r] + ns * b[p, row, 3 + r], ns * b[p, row, r] + ss * b[p, row, 3 + r]
                matrix[block, 3 * r] += normal * b0 + shear * b3
                matrix[block, 3 * r + 1] += normal * b1 + shear * b4
                matrix[block, 3 * r + 2] += normal * b2 + shear * b5


@compiled
def _linear_response(
    springs: Springs, factorised: np.ndarray, moduli: np.ndarray, imposed: np.ndarray, loads: np.ndarray, out: _Iterate
) -> None:
    """Fill in the stresses and strains of `out` that these loads and imposed strains cause."""
    stress, strain, b = out.stress, out.strain, springs.compatibility
    for p in range(len(imposed)):
        stress[p, 0] = moduli[p, 0] * imposed[p, 0] + moduli[p, 1] * imposed[p, 1]
        stress[p, 1] = moduli[p, 1] * imposed[p, 0] + moduli[p, 2] * imposed[p, 1]
    displacements = loads - internal_forces(springs, stress)
    cholesky.solve(springs.pattern, factorised, displacements[:-1])
    displacements[-1] = 0
    for p in range(len(imposed)):
        normal = shear = 0.0
        for side in range(2):
            element = springs.elements[p, side]
            for r in range(3):
                normal += b[p, side, r] * displacements[element, r]
                shear += b[p, side, 3 + r] * displacements[element, r]
        strain[p, 0], strain[p, 1] = normal, shear
        stress[p, 0] += moduli[p, 0] * normal + moduli[p, 1] * shear
        stress[p, 1] += moduli[p, 1] * normal + moduli[p, 2] * shear
