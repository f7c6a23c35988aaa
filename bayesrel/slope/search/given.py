"""The user's own circles and slips, checked against the section. They are for it as it is, and not for its options."""

import numpy as np
import shapely

from bayesrel.errors import InputError
from bayesrel.slope.equilibrium.surfaces import Circles, Slip
from bayesrel.slope.ground.lines import as_line
from bayesrel.slope.ground.section import Section
from bayesrel.slope.quantities import Points
from bayesrel.slope.settings import Mesh

_SLACK = 1e-3
"""A surface may miss the ground or the base by this share of the height, or by a centimetre."""


def circles(section: Section, mesh: Mesh) -> list[Circles]:
    given = [] if section.option.name else mesh.circles
    return [_circle(section, number, *circle) for number, circle in enumerate(given, 1)]


def slips(section: Section, mesh: Mesh) -> list[Slip]:
    given = [] if section.option.name else mesh.slips
    return [_slip(section, number, points) for number, points in enumerate(given, 1)]


def check(section: Section, mesh: Mesh) -> None:
    """Refuse any that does not fit the section."""
    circles(section, mesh)
    slips(section, mesh)


def _slip(section: Section, number: int, points: Points) -> Slip:
    """Over its longest stretch in the soil."""
    key, slack = f"mesh.slips[{number}]", max(_SLACK * section.height, 0.01)
    own_x, own_level = as_line(points, section.way)
    x = np.union1d(own_x, section.x).clip(max(own_x[0], section.x[0]), min(own_x[-1], section.x[-1]))
    level = np.interp(x, own_x, own_level)
    depth, too_deep = section.surface(x) - level, section.stratum(-1, x) - level
    if own_x[-1] <= section.x[0] or own_x[0] >= section.x[-1] or depth.max() <= slack:
        raise InputError(f"{key} does not pass through the soil. Give its points as [x, level].")
    for end in 0, -1:
        if depth[end] > slack:
            raise InputError(
                f"{key} stops {depth[end]:.3g} m below the ground, at x = {section.way * x[end] + 0.0:g}. Carry it up "
                "to the ground, within the section."
            )
        depth[end] = min(depth[end], 0)
    if too_deep.max() > slack:
        raise InputError(f"{key} goes below the base at x = {section.way * x[too_deep.argmax()] + 0.0:g}. Raise it.")
    buried = depth > 1e-9
    starts, stops = np.flatnonzero(buried[1:] & ~buried[:-1]), np.flatnonzero(buried[:-1] & ~buried[1:])
    longest = np.argmax(x[stops + 1] - x[starts])
    first, last = starts[longest], stops[longest]
    start, stop = (x[i] + (x[i + 1] - x[i]) * depth[i] / (depth[i] - depth[i + 1]) for i in (first, last))
    x, level = x[first + 1 : last + 1], level[first + 1 : last + 1]
    level = np.concatenate(
        [[section.surface(start)], np.maximum(level, section.stratum(-1, x)), [section.surface(stop)]]
    )
    line = shapely.linestrings(np.concatenate([[start], x, [stop]]), level)
    return shapely.get_coordinates(shapely.simplify(line, 1e-7))


def _circle(section: Section, number: int, x: float, y: float, radius: float) -> Circles:
    """The user's circle, over its longest stretch in the soil."""
    x, angle = section.way * x, np.linspace(-np.pi / 2, np.pi / 2, 4001)
    arc = shapely.linestrings(x + radius * np.sin(angle), y - radius * np.cos(angle))
    crossings = shapely.get_coordinates(arc.intersection(shapely.linestrings(section.corners(0))))
    angles = np.sort(np.arctan2(crossings[:, 0] - x, y - crossings[:, 1]))
    middle = (angles[1:] + angles[:-1]) / 2
    spans = np.diff(angles) * (y - radius * np.cos(middle) < section.surface(x + radius * np.sin(middle)))
    if not spans.any():
        raise InputError(
            f"mesh.circles[{number}] does not cut the ground twice below its centre. Give [x, level, radius]."
        )
    circle = Circles(*np.array([[x, y, radius, *angles[spans.argmax() :][:2]]]).T)
    along, level, _ = circle.points(np.linspace(0, 1, 200))
    if (section.level(-1, along) - level).max() > _SLACK * section.height:
        raise InputError(f"mesh.circles[{number}] goes below the base. Shorten its radius.")
    return circle
