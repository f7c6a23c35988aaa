"""The surfaces along which the mesh is cut, in order of need.

Coulomb soil dilates as it slips, so a rigid mass can rotate only on a surface that lies at the friction angle to its
motion. One circle cannot do so in two soils, and meshed alone it is far too strong. So where a weak circle passes into
another friction, a branch is added that bends there by the change in the mobilised friction angle.
"""

import numpy as np

from bayesrel.slope.candidates import Candidates
from bayesrel.slope.equilibrium.surfaces import Circles
from bayesrel.slope.settings import Mesh
from bayesrel.slope.variables.space import Sample

type Guide = Circles | np.ndarray
"""Circular arcs; or straight lines, of shape (line, end, 2)."""

_MAX_BRANCHED, _BRANCHED_WITHIN = 8, 1.3
"""At most this many circles get branches, and only those whose factor is within this multiple of the least."""
_MIN_FRICTION_CHANGE = 0.03
"""A change in tan φ that is smaller than this needs no bend."""
_MAX_BENDS, _ANGLE_STEP = 6, 1e-3


def ranked_guides(mean: Sample, candidates: Candidates, settings: Mesh) -> tuple[list[Guide], int]:
    """The guides, with the most needed first; and how many of them the mesh must follow."""
    factors = candidates.factors(mean)[0]
    least = min(factors.min(), candidates.mean_mechanism.safety_factor if candidates.mean_mechanism else np.inf)
    circles = []
    for index, (factor, rank) in enumerate(zip(factors, factors.argsort().argsort(), strict=True)):
        circle, is_weak = candidates.circles.take([index]), rank < _MAX_BRANCHED and factor < _BRANCHED_WITHIN * least
        circles.append(_with_branches(mean, circle, 0.95 * factor) if is_weak else circle)
    stated = [np.stack([polyline[:-1], polyline[1:]], 1) for polyline in candidates.stated_polylines]
    mechanisms = [mechanism.lines for mechanism in candidates.mechanisms]
    guides: list[Guide] = [*circles, *stated, *mechanisms]
    if not mechanisms:
        return guides, len(guides)
    # Rank 0 is required: the critical circle, the user's surfaces, and the first two mechanisms, which usually suit the
    # mean soil and a failing one. Then come three circles for each mechanism; or one, if no circle is nearly as weak.
    is_stated = np.isin(candidates.circles.radius, [radius for *_, radius in settings.circles])
    circle_ranks = np.where(is_stated, 0, np.arange(len(circles)) / (3 if factors.min() < 1.1 * least else 1))
    ranks = np.concatenate([circle_ranks, np.zeros(len(stated)), (np.arange(len(mechanisms)) - 1).clip(0)])
    return [guides[index] for index in np.argsort(ranks, kind="stable")], int(np.sum(ranks == 0))


def _with_branches(mean: Sample, circle: Circles, factor: float) -> Circles:
    """The circle, and the arcs after each bend from its lowest point outwards, with tan φ divided by `factor`.

    Points of the plane are held as complex numbers. A branch that does not reach the surface is dropped.
    """
    section, branches = mean.section, [circle]
    for sense in 1, -1:
        centre, radius = complex(circle.x[0], circle.y[0]), circle.radius[0]
        start, arcs = float(np.clip(0, circle.start[0] + _ANGLE_STEP, circle.end[0] - _ANGLE_STEP)), []
        for _ in range(_MAX_BENDS):
            end, tan_phis = _end_of_arc(mean, centre, radius, start, sense)
            arcs.append(Circles.single(centre.real, centre.imag, radius, *sorted((start, end))))
            if tan_phis is None:
                break
            before, after = np.arctan(tan_phis / factor)
            bend = _point(centre, radius, end)
            radius, start = radius * np.cos(before) / np.cos(after), end + after - before
            centre = bend - _point(0j, radius, start)
        x, level = arcs[-1].points(np.array([sense > 0]))
        if section.x[0] < x.item() < section.x[-1] and level.item() > section.surface(x.item()) - 1e-3:
            branches += arcs[1:]
    return Circles.joined(branches)


def _point(centre: complex, radius: float, angle: np.ndarray | float) -> np.ndarray:
    return centre - 1j * radius * np.exp(1j * angle)


def _end_of_arc(
    mean: Sample, centre: complex, radius: float, start: float, sense: int
) -> tuple[float, np.ndarray | None]:
    """The angle at which an arc leaves its friction; and tan φ before and after, unless it leaves the soil there."""
    section, angles = mean.section, start + sense * np.arange(_ANGLE_STEP / 10, np.pi, _ANGLE_STEP)
    for _ in range(3):  # each pass narrows the interval of the first jump a hundredfold
        points = _point(centre, radius, angles)
        x, y = points.real, points.imag
        tan_phi = mean.strengths_at(x, y)[1]
        outside = (y > section.surface(x)) | (y < section.level(-1, x)) | (x < section.x[0]) | (x > section.x[-1])
        last = int(np.argmax(outside[1:] | (np.abs(np.diff(tan_phi)) > _MIN_FRICTION_CHANGE)))
        angles = np.linspace(angles[last], angles[last + 1], 100)
    return angles[-1], None if outside[last + 1] else tan_phi[last : last + 2]
