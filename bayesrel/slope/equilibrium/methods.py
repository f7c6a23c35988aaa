"""Three methods of slices: Bishop's simplified method on circles, and Spencer's and Correia's on any surface.

Each takes a table of slices, in the notation of `slices`. Each solves by Newton's method for 1/F, the share of the
strength that is mobilised, where F is the safety factor. The same share of the reinforcement's capacity adds to the
loads W, H and M.
"""

import numpy as np

from bayesrel.slope.equilibrium.slices import (
    BAR_HORIZONTAL,
    BAR_MOMENT,
    BAR_VERTICAL,
    COHESION,
    EFFECTIVE,
    GRADIENT,
    HEIGHT,
    HORIZONTAL,
    LEVEL,
    MOMENT,
    TAN_PHI,
    VERTICAL,
    WIDTH,
    X,
)
from bayesrel.slope.equilibrium.surfaces import Circles
from bayesrel.slope.jit import no_allocation, strict

MIN_M_ALPHA = 0.2
"""Whitman and Bailey's (1967) limit on m_α, below which the normal force on a steep base is not credible."""

_THETA_STEP, _STEPS_UP, _STEPS_DOWN = np.radians(3), 20, 5
_MIN_SHARE_OF_JANBU = 0.93
"""A root of Spencer's equations is spurious if its F is below this share of that for horizontal interslice forces."""

_MAX_INTERSLICE_SHEAR = 50.0
"""In kPa for each metre of a slice's height, besides its cohesion. It is more than any soil could carry."""
_MAX_REVERSED_SHEAR = 0.025
"""The interslice shear may point the wrong way by this share of the sliding mass's weight."""


def bishop_factors(table: np.ndarray, circles: Circles) -> np.ndarray:
    """Bishop's simplified safety factor of each circle, from a table of shape (circle, slice, column)."""
    factors = np.empty(len(circles))
    _bishop_each(table, np.column_stack([circles.x, circles.y, circles.radius]), factors)
    return factors


@no_allocation
def _bishop_each(table: np.ndarray, circles: np.ndarray, factors: np.ndarray) -> None:
    for i in range(len(circles)):
        factors[i] = bishop_simplified(table[i], circles[i, 0], circles[i, 1], circles[i, 2], 1e-6)


@no_allocation
def bishop_simplified(slices: np.ndarray, centre_x: float, centre_y: float, radius: float, tolerance: float) -> float:
    """Bishop's (1955) simplified method: moments balance about the centre, and interslice forces are horizontal.

        F = R Σ [(c b + (W − u b) tan φ) / m_α] / Σ [W (x − x₀) + H (y − y₀) − M],    m_α = cos α + sin α tan φ / F

    Friction may not bring m_α below `MIN_M_ALPHA`. F is infinite if nothing drives the slip. The iteration stops at a
    relative step below `tolerance`, which leaves an error of about its square.
    """
    driving = held = 0.0
    for i in range(len(slices)):
        arm_x, arm_y = slices[i, X] - centre_x, slices[i, LEVEL] - centre_y
        driving += slices[i, VERTICAL] * arm_x + slices[i, HORIZONTAL] * arm_y - slices[i, MOMENT]
        of_bars = slices[i, BAR_MOMENT] - slices[i, BAR_VERTICAL] * arm_x - slices[i, BAR_HORIZONTAL] * arm_y
        held += max(of_bars, 0.0)  # a bar above the centre goes slack
    if driving <= 1e-9:
        return np.inf
    mobilised = 0.0
    for _ in range(50):
        resisting = derivative = held
        for i in range(len(slices)):
            secant = np.sqrt(1 + slices[i, GRADIENT] ** 2)
            clamping = mobilised * slices[i, BAR_VERTICAL] * slices[i, TAN_PHI]
            strength = slices[i, COHESION] * slices[i, WIDTH] + slices[i, EFFECTIVE] * slices[i, TAN_PHI] + clamping
            m_over_cos = 1 + mobilised * slices[i, GRADIENT] * slices[i, TAN_PHI]
            floor = min(MIN_M_ALPHA * secant, 1.0)
            cos_over_m = 1 / max(m_over_cos, floor)
            arm = radius * secant * cos_over_m
            resisting += arm * strength
            derivative += arm * (clamping + (strength * cos_over_m if m_over_cos > floor else strength))
        step = (driving - mobilised * resisting) / max(derivative, 1e-9 * driving)
        mobilised = max(mobilised + step, mobilised / 3)
        if abs(step) < tolerance * mobilised:
            break
    return 1 / mobilised


def spencer_factors(table: np.ndarray) -> np.ndarray:
    """Spencer's (1967) safety factor of each surface, from a table of shape (surface, slice, column).

    The interslice forces all have one inclination θ. The net interslice force on a slice is

        Q = (S − (c l + N′ tan φ) / F) / m_α,    m_α = cos(α − θ) + sin(α − θ) tan φ / F,

    where l is the length of its base, and S and N′ are its loads along the base and, less the pore force, across it.
    Forces balance if Σ Q = 0, which gives F for each θ. θ is then moved out from zero until the moments balance too.
    The factor is NaN where no θ balances them with credible normal forces.
    """
    columns = np.moveaxis(table, -1, 0)
    cos = 1 / np.hypot(1, columns[GRADIENT])
    sin, vertical, horizontal = cos * columns[GRADIENT], columns[VERTICAL], columns[HORIZONTAL]
    normal = vertical * cos + horizontal * sin - (vertical - columns[EFFECTIVE]) / cos
    driving = vertical * sin - horizontal * cos
    resisting = columns[COHESION] * columns[WIDTH] / cos + normal * columns[TAN_PHI]
    x, y = (columns[axis] - columns[axis][:, :1] for axis in (X, LEVEL))
    held = columns[BAR_HORIZONTAL] * cos - columns[BAR_VERTICAL] * sin
    clamping = (columns[BAR_VERTICAL] * cos + columns[BAR_HORIZONTAL] * sin) * columns[TAN_PHI]
    terms = np.stack([cos, sin, x, y, driving, resisting + held, columns[TAN_PHI], clamping, columns[BAR_MOMENT]], -1)
    is_uniform_plane = (np.ptp(sin, axis=1) < 1e-6) & (np.ptp(columns[TAN_PHI], axis=1) < 1e-9)
    return _spencer_each(terms, columns[MOMENT].sum(1), is_uniform_plane)


@strict
def _spencer_each(terms: np.ndarray, moments: np.ndarray, is_uniform_plane: np.ndarray) -> np.ndarray:
    factors = np.full(len(terms), np.nan)
    for i in range(len(terms)):
        for step, count in (_THETA_STEP, _STEPS_UP), (-_THETA_STEP, _STEPS_DOWN):
            if np.isnan(factors[i]):
                factors[i] = _spencer_scan(terms[i], moments[i], step, count)
        if np.isnan(factors[i]) and is_uniform_plane[i]:  # there F does not depend on θ
            mobilised, unbalanced = _spencer_forces(terms[i], 0.0, 0.0, 0.5)
            factors[i] = np.nan if np.isnan(unbalanced) else 1 / mobilised
    return factors


@strict
def _spencer_scan(terms: np.ndarray, moment: float, step: float, count: int) -> float:
    """F at the first θ that balances the moments. The root is bracketed in steps from zero, and then bisected."""
    mobilised, before = _spencer_forces(terms, moment, 0.0, 0.5)
    most_mobilised = np.inf if np.isnan(before) else mobilised / _MIN_SHARE_OF_JANBU
    for number in range(1, count + 1):
        mobilised, after = _spencer_forces(terms, moment, number * step, mobilised)
        if before * after <= 0:
            near, far = (number - 1) * step, number * step
            for _ in range(10):
                mobilised, between = _spencer_forces(terms, moment, (near + far) / 2, mobilised)
                if before * between > 0:
                    near = (near + far) / 2
                else:
                    far = (near + far) / 2
            return np.nan if np.isnan(between) or mobilised > most_mobilised else 1 / mobilised
        before = after
    return np.nan


@strict
def _spencer_forces(terms: np.ndarray, moment: float, theta: float, guess: float) -> tuple[float, float]:
    """The 1/F at which Σ Q = 0 for this θ, and the moment that is left unbalanced; or the guess at 1/F, and NaN."""
    cos_theta, sin_theta, mobilised = np.cos(theta), np.sin(theta), guess
    for _ in range(30):
        total, derivative, unbalanced = 0.0, 0.0, moment
        for i in range(len(terms)):
            cos, sin, x, y = terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3]
            driving, resisting, tan_phi = terms[i, 4], terms[i, 5], terms[i, 6]
            cos_term, friction_term = cos * cos_theta + sin * sin_theta, (sin * cos_theta - cos * sin_theta) * tan_phi
            if cos_term <= 0:
                return guess, np.nan
            m_alpha = cos_term + friction_term * mobilised
            if m_alpha < min(MIN_M_ALPHA, cos_term):
                m_alpha, friction_term = min(MIN_M_ALPHA, cos_term), 0.0
            clamping = mobilised * terms[i, 7]
            q = (driving - mobilised * (resisting + clamping)) / m_alpha
            total += q
            derivative += (resisting + 2 * clamping + q * friction_term) / m_alpha
            unbalanced += mobilised * terms[i, 8] - q * (x * sin_theta - y * cos_theta)
        if not derivative > 0:
            break
        if abs(total / derivative) < 1e-7 * mobilised:
            return mobilised, unbalanced
        mobilised = min(max(mobilised + total / derivative, mobilised / 3), 3 * mobilised)
    return guess, np.nan


@no_allocation
def correia(slices: np.ndarray, vertices: np.ndarray, guess: float) -> float:
    """Correia's (1988) method, which balances forces and moments with a single equation in F.

    The interslice shear is X f(x), where f is a bell. Forces balance if A₁ + X A₂ = 0, and moments if A₃ + X A₄ = 0.
    Eliminating X leaves A₁ + k A₃ = 0, with k = −A₂ / A₄. That is the virtual work of a movement whose horizontal
    speed is 1 − k y, with y measured from the first vertex. The last slice is the tension crack's, and has no width.

    F is infinite if the solution is inadmissible: if any slice would move backwards, is too thin for its shear, or has
    an m_α below `MIN_M_ALPHA`; or if the shear is much reversed.
    """
    x0, y0, per_width, mobilised = vertices[0, 0], vertices[0, 1], 1 / (vertices[-1, 0] - vertices[0, 0]), 1 / guess
    for _ in range(20 if len(slices) else 0):
        a1 = a2 = a3 = a4 = d1 = d2 = d3 = d4 = bell_before = 0.0  # each d is the derivative of its a by 1/F
        for i in range(len(slices)):
            x, y = slices[i, X] - x0, slices[i, LEVEL] - y0
            gradient, tan_phi = slices[i, GRADIENT], slices[i, TAN_PHI]
            bell = _bell((x + slices[i, WIDTH] / 2) * per_width)
            bell_change, bell_before = bell - bell_before, bell
            cos_over_m = 1 / max(1 + mobilised * gradient * tan_phi, 1e-3)
            scale, d_scale = mobilised * (1 + gradient**2) * cos_over_m, (1 + gradient**2) * cos_over_m**2
            strength = slices[i, COHESION] * slices[i, WIDTH] + slices[i, EFFECTIVE] * tan_phi
            thrust_per_shear = scale * tan_phi - gradient
            held = slices[i, BAR_HORIZONTAL] + slices[i, BAR_VERTICAL] * thrust_per_shear
            thrust = slices[i, HORIZONTAL] - slices[i, VERTICAL] * gradient + scale * strength + mobilised * held
            d_thrust = d_scale * (strength + mobilised * slices[i, BAR_VERTICAL] * tan_phi) + held
            a1, a3 = a1 + thrust, a3 + slices[i, MOMENT] + mobilised * slices[i, BAR_MOMENT] - y * thrust
            a2, a4 = a2 + bell_change * thrust_per_shear, a4 + bell_change * (x - y * thrust_per_shear)
            d1, d3 = d1 + d_thrust, d3 + slices[i, BAR_MOMENT] - y * d_thrust
            d2, d4 = d2 + bell_change * d_scale * tan_phi, d4 - y * bell_change * d_scale * tan_phi
        k, shear = -a2 / a4, -a3 / a4
        derivative = d1 + shear * d2 + k * (d3 + shear * d4)
        if not derivative > 0:
            break
        step = -(a1 + k * a3) / derivative
        mobilised = min(max(mobilised + step, mobilised / 3), 3 * mobilised)
        if abs(step) < 0.01 * mobilised:  # Newton's next step would be a hundred times smaller
            weight = 0.0
            for i in range(len(slices) - 1):
                weight += slices[i, VERTICAL]
                gradient, height, along = slices[i, GRADIENT], slices[i, HEIGHT], (slices[i, X] - x0) * per_width
                if abs(shear) * _bell(along) > height * (slices[i, COHESION] + _MAX_INTERSLICE_SHEAR * height):
                    return np.inf
                m_over_cos = max(1 + mobilised * gradient * slices[i, TAN_PHI], 0.0)
                too_steep = m_over_cos**2 < MIN_M_ALPHA**2 * (1 + gradient**2)
                if (too_steep and gradient < 0) or k * (slices[i, LEVEL] - y0) >= 1:
                    return np.inf
            return 1 / mobilised if shear > -_MAX_REVERSED_SHEAR * weight else np.inf
    return np.inf


@no_allocation
def _bell(fraction: float) -> float:
    """Correia's interslice function f, at a fraction of the slip's width."""
    return (4 * fraction * (1 - fraction)) ** 2
