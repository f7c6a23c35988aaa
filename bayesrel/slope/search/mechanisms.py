"""Mechanisms of any shape, by discontinuity layout optimisation (Smith and Gilbert).

Of all the lines between a set of nodes, a linear program picks those along which rigid blocks slide most easily.
It is solved in its static form. Each buried node has a force t, and the force across a line is its load plus the
difference of t between its ends. The multipliers of Coulomb's limits on those forces are the slips.
"""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse

from bayesrel.slope.equilibrium import spencer
from bayesrel.slope.equilibrium.bishop import SLICES
from bayesrel.slope.equilibrium.slices import Slices
from bayesrel.slope.equilibrium.surfaces import Circles, Slip
from bayesrel.slope.ground.section import HAIR, Section
from bayesrel.slope.search import nodes
from bayesrel.slope.search.layout import Layout
from bayesrel.slope.search.program import least_excess
from bayesrel.slope.soil.sample import Sample

_RADII = 0.6, 0.4, 0.25, 0.3, 0.2, 0.2
"""Each further pass moves the nodes by about this share of their first spacing."""
_SETTLED = 0.003
"""The search stops at a pass that moves the factor by less than this share."""
_MOST_LINES = 50
"""Beyond so many, the toll is doubled."""
_TOLL = 6e-4
"""Every line is this share of the whole slip's strength stronger than it is, which keeps mechanisms simple."""
_ASTRAY = 1.15
"""A mechanism so many times stronger than Spencer makes its outline is no slide of one mass, and keeps no outline."""
_ACTIVE = 2e-3
"""A line belongs to the mechanism if it slips by this share of the most."""


@dataclass(frozen=True)
class Mechanism:
    lines: np.ndarray
    """By line, end and coordinate."""
    slips: np.ndarray
    """By line, as a share of the greatest."""
    safety: float
    resistance: float
    """The force with which it resists, for a unit of the greatest slip."""
    outline: Slip | None = None
    """The underside of the mass that moves most, if that runs from surface to surface."""
    beats_circles: bool = False
    """Whether it is weaker than the critical circle, in the soil where it was found."""

    def depth(self, section: Section) -> float:
        """The greatest of any line that slips much."""
        main = self.lines[self.slips > 0.3]
        x, level = np.linspace(main[:, 0], main[:, 1], 50).T
        return float(np.max(section.surface(x) - level))

    def depths(self, section: Section, x: np.ndarray) -> np.ndarray:
        """Of its lowest line, at each x."""
        (x0, y0), (x1, y1), x = *self.lines.transpose(1, 2, 0), x[:, None]
        depths = section.surface(x) - y0 - (y1 - y0) * (x - x0) / np.maximum(x1 - x0, 1e-12)
        return np.where((x0 <= x) & (x < x1), depths, 0).max(1)

    def underside(self, section: Section) -> Slip | None:
        (x0, y0), (x1, y1) = self.lines.transpose(1, 2, 0)
        x = np.unique([x0, x1])
        spans = (x0 <= x[:-1, None]) & (x[1:, None] <= x1) & (self.slips > 0.05)
        if not spans.any():
            return None
        levels = y0 + (y1 - y0) * (x[:, None] - x0) / np.maximum(x1 - x0, 1e-12)
        lowest = np.where(spans, levels[:-1] + levels[1:], np.inf).argmin(1)
        gaps = np.arange(len(lowest))
        masses = np.cumsum(~spans.any(1))
        chosen = gaps[spans.any(1) & (masses == np.bincount(masses, np.diff(x) * (spans @ self.slips)).argmax())]
        left, right = levels[chosen, lowest[chosen]], levels[chosen + 1, lowest[chosen]]
        x = x[chosen[0] : chosen[-1] + 2]
        level = np.maximum(np.append(left, -np.inf), np.append(-np.inf, right))
        if (section.surface(x) - level)[[0, -1]].max() > HAIR:
            return None
        return shapely.get_coordinates(shapely.simplify(shapely.linestrings(x, level), HAIR / 10))


def search(
    sample: Sample, circle: Circles, factor: float, least_depth: float, count: int, rng: np.random.Generator
) -> Mechanism | None:
    """The weakest that is found among `count` nodes; or None. It starts from the critical circle and its factor."""
    section = sample.section
    x, level, _ = circle.points(np.linspace(0, 1, 20))
    cohesion, tangent = sample.strengths(x, level)
    arc = (circle.radius * (circle.end - circle.start)).item()
    resistance = max(arc * np.mean(cohesion + tangent * section.effective_stress(x, level)), 1e-3)
    rough, by_circle = [], factor
    for boundaries in nodes.boundaries(sample):
        points, spacing = nodes.spread(section, boundaries, circle, count)
        layout = Layout.between(sample, points, least_depth, mixed=True)
        if mechanism := _reduce_strength(section, layout, factor, resistance):
            rough.append((mechanism, spacing))
            factor = min(factor, mechanism.safety)
    if not rough:
        return None
    best, spacing = min(rough, key=lambda pair: pair[0].safety)
    toll, outline = _TOLL, None
    for number, radius in enumerate(_RADII):
        # The first of these passes finds the smoother outline. The others admit only what springs can follow.
        toll *= 2 if len(best.lines) > _MOST_LINES else 1
        points = nodes.gather(section, best.lines, radius * spacing, 2 * count // 3, rng)
        before = best.safety
        for shallow in (True, False) if number else (False,):
            layout = Layout.between(sample, points, least_depth, mixed=not number, shallow=shallow)
            refined = solve(section, layout, before, toll * best.resistance)
            if refined and refined.depth(section) >= least_depth:
                best = refined
                break
        outline = best.underside(section) if outline is None else outline
        if number and abs(best.safety / before - 1) < _SETTLED:
            break
    best = replace(best, beats_circles=bool(best.safety < by_circle))
    if outline is None:
        return best
    by_spencer = spencer.safety_factors(sample, Slices.of_slips(section, [outline], SLICES)).item()
    return best if best.safety > _ASTRAY * by_spencer else replace(best, outline=outline)


def _reduce_strength(section: Section, layout: Layout, factor: float, resistance: float) -> Mechanism | None:
    """Solve again until the factor that is assumed is near the one that comes out."""
    mechanism = None
    for _ in range(5):
        mechanism = solve(section, layout, factor, _TOLL * resistance) or mechanism
        if mechanism is None or abs(np.log(mechanism.safety / factor)) < 0.15:
            break
        factor, resistance = mechanism.safety, mechanism.resistance
    return mechanism


def solve(section: Section, layout: Layout, factor: float, toll: float) -> Mechanism | None:
    """The weakest mechanism when strengths are divided by `factor`. Its own factor is one Newton step from that."""
    if not len(layout.ends):
        return None
    matrix, limits, scale = program(section, layout, factor, toll)
    solution = least_excess(matrix, limits)
    if solution is None:
        return None
    forces, excess, multipliers = solution
    slips = multipliers.reshape(2, -1).sum(0) / scale
    # The slack of a line's two limits adds up to twice its reduced strength, and twice the excess.
    strengths = factor * scale * (limits - matrix @ forces).reshape(2, -1).mean(0) - toll
    dissipation = max(slips @ strengths, 1e-9)
    shortfall = (factor * excess + toll * slips.sum()) / dissipation
    active = slips > _ACTIVE * slips.max()
    return Mechanism(
        lines=layout.nodes[layout.ends[active]],
        slips=slips[active] / slips.max(),
        safety=factor / float(np.clip(1 + shortfall, 0.5, 2)),
        resistance=slips @ layout.typical / slips.max() + toll,
    )


def program(
    section: Section, layout: Layout, factor: float, toll: float
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Coulomb's limit on every line, for one way of slip and then the other. Each is divided by the line's scale."""
    buried = layout.nodes[:, 1] < section.surface(layout.nodes[:, 0]) - HAIR
    scale = (layout.typical + toll) / factor
    pressing = layout.direction[:, ::-1] * [1, -1] * layout.tangent[:, None] / factor
    facets = np.stack([way * layout.direction - pressing for way in (1, -1)]) / scale[:, None]
    limits = (layout.cohesion + toll) / (factor * scale) - np.vecdot(facets, layout.load)
    entries = np.median(scale) * np.concatenate([-facets, facets], -1)
    columns = np.tile((2 * layout.ends[..., None] + [0, 1]).reshape(-1, 4), (2, 1))
    matrix = sparse.csr_array(
        (entries.ravel(), columns.ravel(), 4 * np.arange(limits.size + 1)), (limits.size, 2 * len(buried))
    )
    return matrix[:, np.repeat(buried, 2)], limits.ravel(), scale
