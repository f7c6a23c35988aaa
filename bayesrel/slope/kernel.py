"""The equilibrium of rigid elements on elastic, perfectly plastic Coulomb springs.

The stresses are those of least complementary energy that are in equilibrium and nowhere beyond yield. Mehrotra's
interior-point method finds them: each step solves the elements' stiffness equations, with the springs near yield
softened, so their excess passes to the others. The number of steps hardly depends on how many springs yield.

Each spring has a normal stress σ, positive in compression, and a shear stress τ. Its two yield conditions are
s (c + σ tan φ) ∓ τ ≥ 0, each with a slack and a plastic slip. s is the reciprocal of the strength-reduction factor.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.slope.cholesky import Pattern, compiled, factorise, solve

_MOST_STEPS = 80


class Springs(NamedTuple):
    """In units of the mesh's height and a typical stress. The support is one more element, which never moves."""

    pattern: Pattern
    sides: np.ndarray
    """By spring: its two elements, the later in the factorisation first."""
    places: np.ndarray
    """The blocks of the first, of the second, and between them."""
    strains: np.ndarray
    """By spring, side, and the closing and then the shear, for a unit of each of the side's three displacements."""
    widths: np.ndarray
    compliances: np.ndarray
    """Normal and shear, by spring."""
    loads: np.ndarray


@compiled
def settle(
    springs: Springs, cohesion: np.ndarray, tangent: np.ndarray, work: float, caution: int
) -> tuple[int, float, np.ndarray]:
    """With no `work`, at full strength. Otherwise the strength falls until the springs have done so much plastic work.

    More `caution`, from 1, starts further from yield and takes shorter steps.
    Returns the steps taken, or zero if they did not converge; s; and the stresses.
    """
    count, widths, tolerance = len(cohesion), springs.widths, 1e-4 if work else 1e-7
    total, heavy = 2 * widths.sum(), np.abs(springs.loads).sum()
    softness = springs.compliances / (work or 1.0)
    stress, strain, slack, slip = np.zeros((count, 2)), np.zeros((count, 2)), np.ones((count, 2)), np.ones((count, 2))
    blocks, tangents = np.empty((len(springs.pattern.rows) + 1, 9)), np.empty((count, 3))
    pull, aim, drift = np.empty((count, 2)), np.empty((count, 2)), np.zeros((count, 2))
    d_stress, d_strain, d_slack, d_slip = (
        np.empty((count, 2)),
        np.empty((count, 2)),
        np.empty((count, 2)),
        np.empty((count, 2)),
    )
    held, bend = np.empty(count), np.zeros(count)
    per_s, strain_per_s, s = np.zeros((count, 2)), np.zeros((count, 2)), 1.0
    stress[:, 0] = 0.5
    for k in range(2):
        slack[:, k] = cohesion + 0.5 * tangent + 0.01
        slip[:, k] = 3**caution * (1 / total if work else 0.003) / slack[:, k]
    for step in range(1, _MOST_STEPS):
        unbalanced = springs.loads - _forces(springs, stress)
        unbalanced[-1] = 0
        gap = beyond = misfit = done = stiffening = 0.0
        for p in range(count):
            strength, t = cohesion[p] + stress[p, 0] * tangent[p], s * tangent[p]
            up, down = slip[p, 0] / slack[p, 0], slip[p, 1] / slack[p, 1]
            normal, shear, both = softness[p, 0], softness[p, 1], up + down
            scale = 1 / (normal * (shear + both) + t * t * (shear * both + 4 * up * down))
            tangents[p, 0], tangents[p, 1], tangents[p, 2] = (
                (shear + both) * scale,
                t * (up - down) * scale,
                (normal + t * t * both) * scale,
            )
            beyond += widths[p] * max(abs(stress[p, 1]) - s * strength, 0.0)
            strength = held[p] = (slack[p, 0] + slack[p, 1]) / (2 * s)
            drift[p, 0], drift[p, 1] = -strength * t * both, strength * (up - down)
            gap += widths[p] * (slip[p, 0] * slack[p, 0] + slip[p, 1] * slack[p, 1])
            misfit += widths[p] * abs(
                (strain[p, 0] - normal * stress[p, 0] + t * (slip[p, 0] + slip[p, 1])) * stress[p, 0]
            )
            done += widths[p] * (slip[p, 0] + slip[p, 1]) * strength
            stiffening += widths[p] * strength**2 * both
        if (
            gap < tolerance * s
            and beyond + np.abs(unbalanced).sum() < 1e-6 * heavy
            and (not work or abs(done - 1) + misfit < 1e-2 * s)
        ):
            return step, s, stress
        _assemble(springs, tangents, blocks)
        factorise(springs.pattern, blocks)
        if work:
            _respond(springs, blocks, tangents, drift, 0 * unbalanced, per_s, strain_per_s)
            stiffening -= _inner(widths, drift, per_s)
        centre, d_s, share = 0.0, 0.0, 1.0
        d_slip[:], d_slack[:], bend[:] = 0, 0, 0
        for corrected in (False, True):
            more = 0.0
            for p in range(count):
                strength = cohesion[p] + stress[p, 0] * tangent[p]
                for k in range(2):
                    margin = s * strength + bend[p] - (1 - 2 * k) * stress[p, 1]
                    aim[p, k] = (centre - d_slip[p, k] * d_slack[p, k] - slip[p, k] * (margin - slack[p, k])) / slack[
                        p, k
                    ]
                pull[p, 0] = strain[p, 0] - softness[p, 0] * stress[p, 0] + s * tangent[p] * (aim[p, 0] + aim[p, 1])
                pull[p, 1] = strain[p, 1] - softness[p, 1] * stress[p, 1] + aim[p, 1] - aim[p, 0]
                more += widths[p] * held[p] * (aim[p, 0] + aim[p, 1])
            _respond(springs, blocks, tangents, pull, unbalanced, d_stress, d_strain)
            d_s = (more + _inner(widths, drift, d_stress) - 1) / stiffening if work else 0.0
            reach = max(abs(d_s) / (0.5 * s), 1e-9)
            for p in range(count):
                strength = cohesion[p] + stress[p, 0] * tangent[p]
                for k in range(2):
                    d_stress[p, k] += d_s * per_s[p, k]
                    d_strain[p, k] += d_s * strain_per_s[p, k]
                for k in range(2):
                    change = s * tangent[p] * d_stress[p, 0] - (1 - 2 * k) * d_stress[p, 1] + held[p] * d_s
                    d_slack[p, k] = s * strength + bend[p] - (1 - 2 * k) * stress[p, 1] - slack[p, k] + change
                    d_slip[p, k] = aim[p, k] - slip[p, k] * (1 + change / slack[p, k])
                    reach = max(reach, -d_slack[p, k] / slack[p, k], -d_slip[p, k] / slip[p, k])
            share = min(1.0, (1 - 0.01 * caution**2) / reach)
            if not corrected:
                bend[:] = share * d_s * tangent * d_stress[:, 0]
                after = gap + share * (
                    _inner(widths, slip, d_slack)
                    + _inner(widths, slack, d_slip)
                    + share * _inner(widths, d_slip, d_slack)
                )
                centre = max(gap * (after / gap) ** 3, 0.01 * tolerance * s) / total
        s += share * d_s
        for p in range(count):
            for k in range(2):
                stress[p, k] += share * d_stress[p, k]
                strain[p, k] += share * d_strain[p, k]
                slack[p, k] += share * d_slack[p, k]
                slip[p, k] += share * d_slip[p, k]
    return 0, s, stress


@compiled
def _inner(widths: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for p in range(len(widths)):
        total += widths[p] * (first[p, 0] * second[p, 0] + first[p, 1] * second[p, 1])
    return total


@compiled
def _forces(springs: Springs, stress: np.ndarray) -> np.ndarray:
    """The loads that these stresses would carry."""
    forces, strains = np.zeros_like(springs.loads), springs.strains
    for p in range(len(stress)):
        normal, shear = springs.widths[p] * stress[p, 0], springs.widths[p] * stress[p, 1]
        for side in range(2):
            element = springs.sides[p, side]
            for r in range(3):
                forces[element, r] += strains[p, side, r] * normal + strains[p, side, 3 + r] * shear
    return forces


@compiled
def _assemble(springs: Springs, tangents: np.ndarray, blocks: np.ndarray) -> None:
    blocks[:], e = 0, springs.strains
    for p in range(len(tangents)):
        nn, ns, ss = (
            springs.widths[p] * tangents[p, 0],
            springs.widths[p] * tangents[p, 1],
            springs.widths[p] * tangents[p, 2],
        )
        for block in range(3):
            row, column, place = block & 1, min(block, 1), springs.places[p, block]
            b0, b1, b2, b3, b4, b5 = (
                e[p, column, 0],
                e[p, column, 1],
                e[p, column, 2],
                e[p, column, 3],
                e[p, column, 4],
                e[p, column, 5],
            )
            for r in range(3):
                normal, shear = nn * e[p, row, r] + ns * e[p, row, 3 + r], ns * e[p, row, r] + ss * e[p, row, 3 + r]
                blocks[place, 3 * r] += normal * b0 + shear * b3
                blocks[place, 3 * r + 1] += normal * b1 + shear * b4
                blocks[place, 3 * r + 2] += normal * b2 + shear * b5


@compiled
def _respond(
    springs: Springs,
    blocks: np.ndarray,
    tangents: np.ndarray,
    imposed: np.ndarray,
    loads: np.ndarray,
    stress: np.ndarray,
    strain: np.ndarray,
) -> None:
    """Fill in the stresses and strains that come of some loads and imposed strains."""
    for p in range(len(imposed)):
        stress[p, 0] = tangents[p, 0] * imposed[p, 0] + tangents[p, 1] * imposed[p, 1]
        stress[p, 1] = tangents[p, 1] * imposed[p, 0] + tangents[p, 2] * imposed[p, 1]
    moved, e = loads - _forces(springs, stress), springs.strains
    solve(springs.pattern, blocks, moved[:-1])
    moved[-1] = 0
    for p in range(len(imposed)):
        normal = shear = 0.0
        for side in range(2):
            element = springs.sides[p, side]
            for r in range(3):
                normal += e[p, side, r] * moved[element, r]
                shear += e[p, side, 3 + r] * moved[element, r]
        strain[p, 0], strain[p, 1] = normal, shear
        stress[p, 0] += tangents[p, 0] * normal + tangents[p, 1] * shear
        stress[p, 1] += tangents[p, 1] * normal + tangents[p, 2] * shear
