"""The potential slip lines between a set of nodes, each with its strength and the load that it carries."""

from dataclasses import dataclass

import numpy as np

from bayesrel.slope.jit import compiled
from bayesrel.slope.reinforcement import Bars
from bayesrel.slope.section import TOLERANCE, Section
from bayesrel.slope.variables.space import Sample

_MIN_STATIONS, _MAX_STATIONS = 3, 20
"""A line's strength is read at this many stations in each layer. With too few, lucky lines would be chosen."""
_PLUNGE = 0.25
"""A shallow line that gains this much depth for its length can be the end of a deep slip."""
_FRICTION_TOLERANCE = 0.03
"""A line lies in one friction if tan φ nowhere differs from its mean by more than this."""


@dataclass(frozen=True)
class Layout:
    """Each line runs from left to right, or upwards. Every field but `nodes` has a row for each line."""

    nodes: np.ndarray
    ends: np.ndarray
    """The indices of its two nodes."""
    direction: np.ndarray
    """The unit vector along it."""
    load: np.ndarray
    """The force on everything straight above it, to the right and upwards."""
    cohesion: np.ndarray
    """The shear force that it resists under no total normal force. Pore pressure can make this negative."""
    tan_phi: np.ndarray
    typical_strength: np.ndarray
    """The shear force that it resists under the weight of the soil above."""

    @classmethod
    def between(
        cls, sample: Sample, nodes: np.ndarray, least_depth: float, mixed_friction: bool, shallow: bool = False
    ) -> "Layout":
        """Every line between two nodes that stays in the soil and reaches `least_depth`.

        A line through different frictions cannot dilate to suit them all. It is kept, at their mean, only with
        `mixed_friction`. With `shallow`, plunging lines are kept although they do not reach `least_depth`.
        """
        section, nodes = sample.section, nodes[np.lexsort(nodes.T[::-1])]
        ends = np.column_stack(np.triu_indices(len(nodes), 1))
        span = nodes[ends[:, 1]] - nodes[ends[:, 0]]
        length, depth = np.hypot(*span.T), section.surface(nodes[:, 0]) - nodes[:, 1]
        inside, deepest, thickness, shares, middles = _trace(section.x, section.strata, nodes[ends])
        plunging = np.abs(depth[ends[:, 1]] - depth[ends[:, 0]]) > _PLUNGE * length
        may_end = (depth > TOLERANCE) | np.any(nodes[:, :1] == nodes[:, :1].clip(*section.limits.T), 1)
        kept = inside & ((deepest >= least_depth) | (plunging & shallow)) & may_end[ends].all(1)
        ends, span, length, thickness = ends[kept], span[kept], length[kept], thickness[kept]

        line, fraction, weight = _stations(np.abs(span) / sample.resolution, shares[kept], middles[kept])
        x, level = (nodes[ends[line, 0]] + span[line] * fraction[:, None]).T
        stations = sample.soil.locate(section, x, level)
        cohesion, tan_phi = sample.strengths(stations)
        pore_pressure, stress = np.zeros(len(x)), np.ones(len(x))  # they matter only where there is friction
        if tan_phi.any():
            pore_pressure = section.pore_pressure(x, level)
            stress = (section.total_stress(x, level) - pore_pressure).clip(1e-3)

        def integral(values: np.ndarray) -> np.ndarray:
            return length * np.bincount(line, weight * values, len(length))

        frictional, cohesive = integral(tan_phi * stress), integral(cohesion)
        line_tan_phi = frictional / integral(stress)
        cohesive += sample.bar_factor * _bar_resistance(section.bars, nodes[ends[:, 0]], span, line_tan_phi)
        soil_weight = span[:, 0] * (thickness @ section.unit_weights)
        horizontal, vertical = np.diff(_cumulative_surface_loads(section, nodes[:, 0])[:, ends])[..., 0]
        load = np.column_stack([horizontal - section.seismic_coefficient * soil_weight, -vertical - soil_weight])
        net_cohesion = cohesive - line_tan_phi * integral(pore_pressure)
        by_line = ends, span / length[:, None], load, net_cohesion, line_tan_phi, cohesive + frictional
        if mixed_friction or not tan_phi.any():
            return cls(nodes, *by_line)
        mean_tan_phi = sample.soil.strengths(stations, sample.theta, [None] * len(sample.z))[1][0]
        differs = np.abs(mean_tan_phi - (integral(mean_tan_phi) / length)[line]) > _FRICTION_TOLERANCE
        is_uniform = np.bincount(line, differs, len(length)) == 0
        return cls(nodes, *(values[is_uniform] for values in by_line))


def _stations(spans: np.ndarray, shares: np.ndarray, middles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each station: its line, how far along that it is, and the share of the line that it stands for.

    `spans` are each line's run and rise in units of `Sample.resolution`. `shares` and `middles` come from `_trace`.
    """
    line, layer = np.nonzero(shares > 1e-9)
    share, middle = shares[line, layer], middles[line, layer]
    counts = np.ceil(share * spans.sum(1)[line]).clip(_MIN_STATIONS, _MAX_STATIONS).astype(int)
    stretch = np.repeat(np.arange(len(counts)), counts)
    offset = (np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch] + 0.5) / counts[stretch] - 0.5
    return line[stretch], (middle[stretch] + share[stretch] * offset).clip(0, 1), (share / counts)[stretch]


def _bar_resistance(bars: Bars, starts: np.ndarray, spans: np.ndarray, tan_phi: np.ndarray) -> np.ndarray:
    """The shear force that each line resists through the bars that cross it, with the friction on their normal force.

    Points of the plane are held as complex numbers, and turned so that the line runs from 0 to 1.
    """
    resistance, start, span = np.zeros(len(starts)), starts @ [1, 1j], spans @ [1, 1j]
    for bar, (head, to_tip, force) in enumerate(bars.geometry @ [1, 1j]):
        head, to_tip, force = (head - start) / span, to_tip / span, force * np.abs(span) / span
        fraction = -head.imag / np.where(to_tip.imag, to_tip.imag, 1e-300)
        crosses = np.abs(head.real + fraction.clip(0, 1) * to_tip.real - 0.5) <= 0.5
        resistance += crosses * bars.capacity(bar, fraction) * np.abs(force.real - tan_phi * force.imag)
    return resistance


def _cumulative_surface_loads(section: Section, x: np.ndarray) -> np.ndarray:
    """The forces to the right and downwards on all the surface to the left of each x, of shape (2, x)."""
    edges = np.unique(np.concatenate([x, section.x, section.linspace(200)]))
    forces = np.pad(section.surface_loads(edges)[:2], ((0, 0), (1, 0)))
    return np.cumsum(forces, 1)[:, np.searchsorted(edges, x)]


@compiled
def _trace(x: np.ndarray, strata: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, ...]:
    """Follow each line through the strata.

    Returns, for each line, whether it stays in the soil, and its greatest depth. Then, of shape (line, layer): the
    layer's mean thickness above the line, the share of the line that is in the layer, and how far along the line the
    middle of that share lies.
    """
    count, layers, rounding = len(lines), len(strata) - 1, TOLERANCE / 10
    inside, deepest = np.ones(count, np.bool_), np.zeros(count)
    thickness, shares, moments = np.zeros((count, layers)), np.zeros((count, layers)), np.zeros((count, layers))
    for line in range(count):
        x0, y0 = lines[line, 0, 0], lines[line, 0, 1]
        run, rise = lines[line, 1, 0] - x0, lines[line, 1, 1] - y0
        i, start = min(max(np.searchsorted(x, x0, "right") - 1, 0), len(x) - 2), 0.0
        while start < 1:
            end = 1.0 if i == len(x) - 2 or x[i + 1] >= x0 + run else (x[i + 1] - x0) / run
            for k in range(layers + 1):  # `first` and `last` are the heights of stratum k above this part of the line
                gradient = (strata[k, i + 1] - strata[k, i]) / (x[i + 1] - x[i])
                first = strata[k, i] + gradient * (x0 + start * run - x[i]) - y0 - start * rise
                last = first + (end - start) * (gradient * run - rise)
                if k == 0:
                    inside[line] &= min(first, last) > -rounding
                    deepest[line] = max(deepest[line], first, last)
                if k == layers:
                    inside[line] &= max(first, last) < rounding
                    break
                low, high = start, end  # the stretch that is below this stratum
                if k and max(first, last) < rounding:
                    continue
                if k and min(first, last) < -rounding:
                    crossing = start + (end - start) * first / (first - last)
                    low, high = (crossing, end) if first < 0 else (start, crossing)
                area = (high - low) * (max(first, 0) + max(last, 0)) / 2
                for layer, sign in (k, 1), (k - 1, -1):
                    if layer >= 0:
                        thickness[line, layer] += sign * area
                        shares[line, layer] += sign * (high - low)
                        moments[line, layer] += sign * (high**2 - low**2) / 2
            i, start = i + 1, end
    return inside, deepest, thickness, shares, moments / np.maximum(shares, 1e-12)
