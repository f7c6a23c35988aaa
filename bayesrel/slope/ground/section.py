"""The geometry and loads of a section. It is mirrored if need be, so that it always slides towards smaller x."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from bayesrel.errors import InputError
from bayesrel.slope.ground.lines import (
    as_line,
    common_x,
    count_cover,
    crack_line,
    find_crest,
    refuse_crossing,
    slide_way,
    surcharge_strips,
)
from bayesrel.slope.quantities import UncertainWater, average
from bayesrel.slope.settings import Option, Study, TensionCrack, Zone
from bayesrel.tables.units.constants import WATER

HAIR = 1e-4
"""A point within so many metres of a layer's bottom is on it."""


@dataclass(frozen=True, eq=False)
class Section:
    way: int
    """−1 if mirrored. Times x, it gives the user's x."""
    x: np.ndarray
    """Every bend of every line, and every place where two cross."""
    lines: np.ndarray
    """By line and x: the ground, then each layer's bottom, held at or below the line before."""
    strata: np.ndarray
    """The same, held at or below the surface of the soil that has strength. What lies above that is a load."""
    water: np.ndarray
    """The mean water table."""
    weights: np.ndarray
    """Each layer's unit weight."""
    ratios: np.ndarray
    """Each layer's pore-pressure ratio."""
    soils: np.ndarray
    """Each layer's place among the study's, or −1 for an option's fill."""
    cover: int
    """So many layers at the top have no strength."""
    crack_water: float
    """The share of a tension crack's depth that is full."""
    crest: float
    """The x of its edge."""
    strips: list[tuple[float, float, float]]
    """Surcharges, by their two edges and pressure."""
    seismic: float
    option: Option
    rise: float = 0.0
    """Of the water table, above its mean."""

    @classmethod
    def of(cls, study: Study, option: Option | None = None, crack: TensionCrack | None = None) -> "Section":
        """Under its mean loads, with the crack that is given here or stated in the study."""
        option, way = option or Option.model_construct(name="", cost=0), slide_way(study)
        ground, old = as_line(option.ground or study.ground, way), as_line(study.ground, way)
        table = study.water_table if option.water_table is None else option.water_table
        table = table.mean if isinstance(table, UncertainWater) else table
        given = [ground, *([old] if option.fill else []), *(as_line(layer.bottom, way) for layer in study.layers)]
        crest, crack = find_crest(ground), crack or study.stated_crack
        crack_base = crack_line(ground, crest, crack.depth) if crack else ground
        x, (*levels, crack_base, water) = common_x(
            ground, [*given, crack_base, as_line(-1e9 if table is None else table, way)]
        )
        refuse_crossing(study, option, way * x + 0.0, levels[0], np.array(levels[1 + bool(option.fill) :]))
        weights = [average(layer.unit_weight) for layer in study.layers]
        ratios = [average(layer.pore_pressure_ratio) for layer in study.layers]
        cover, lines = count_cover(study), np.minimum.accumulate(levels)
        if option.fill:
            if cover or not (option.fill.cohesion or option.fill.friction):
                raise InputError(
                    f"options: the fill of '{option.name}' and every layer must have some strength. Give each one."
                )
            weights, ratios = [option.fill.unit_weight, *weights], [0, *ratios]
        return cls(
            way=way,
            x=x,
            lines=lines,
            strata=np.minimum(lines, np.minimum(lines[cover], np.maximum(crack_base, lines[-1]))),
            water=water,
            weights=np.array(weights, float),
            ratios=np.array(ratios, float),
            soils=np.arange(-bool(option.fill), len(study.layers)),
            cover=cover,
            crack_water=crack.water if crack else 0,
            crest=crest,
            strips=surcharge_strips(study, way, crest, x),
            seismic=average(study.seismic_coefficient),
            option=option,
        )

    @cached_property
    def height(self) -> float:
        return float(np.ptp(self.lines[0]))

    def across(self, count: int) -> np.ndarray:
        return np.linspace(self.x[0], self.x[-1], count)

    def level(self, line: int, x: Any) -> np.ndarray:
        return np.interp(x, self.x, self.lines[line])

    def stratum(self, line: int, x: Any) -> np.ndarray:
        return np.interp(x, self.x, self.strata[line])

    def surface(self, x: Any) -> np.ndarray:
        """Of the soil that has strength."""
        return self.stratum(0, x)

    def corners(self, line: int, tolerance: float = 1e-7) -> np.ndarray:
        """A stratum's own points, without those that only other lines need."""
        points = np.column_stack([self.x, self.strata[line]])
        return shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), tolerance))

    @cached_property
    def bottoms(self) -> list[int]:
        """The lines under the layers that have strength somewhere. The last is the base."""
        return [line for line in range(1, len(self.strata)) if np.max(self.strata[line - 1] - self.strata[line]) > 1e-7]

    def layer(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A point just outside the soil belongs to the layer nearest to it. `y` may have further leading axes."""
        layers = np.zeros(y.shape, int)
        if len(self.weights) > 1:
            inside = np.maximum(np.minimum(y, self.surface(x) - 1e-6), self.level(-1, x) + 1e-7)
            for line in range(1, len(self.weights)):
                layers += inside < self.level(line, x)
        return layers

    def layers_about(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The layer just above each point, and the one just below it."""
        return self.layer(x, np.array([y + HAIR, y - HAIR]))

    def zones(self, x: np.ndarray, y: np.ndarray) -> list[tuple[Zone, np.ndarray]]:
        """Each zone of improved ground, and which of the points are in it. Those on its edge are not."""
        insides = [(zone, shapely.Polygon(zone.outline).buffer(-HAIR)) for zone in self.option.improved]
        return [(zone, shapely.contains_xy(inside, self.way * x, y)) for zone, inside in insides]

    def zone_edges(self) -> np.ndarray:
        """By edge, end and coordinate."""
        outlines = [np.multiply(zone.outline, [self.way, 1]) for zone in self.option.improved]
        edges = np.vstack([np.empty((0, 2, 2)), *(np.stack([o, np.roll(o, 1, 0)], 1) for o in outlines)])
        return edges[np.any(edges[:, 0] != edges[:, 1], 1)]

    def column(self, x: np.ndarray, y: np.ndarray, top: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The weight of the soil between a point and the surface, or `top`; and its first moment about level zero."""
        top = np.maximum(self.surface(x) if top is None else top, y)
        weight, moment = np.zeros(x.shape), np.zeros(x.shape)
        for layer, unit_weight in enumerate(self.weights):
            bottom = self.level(layer + 1, x).clip(y, top)
            part = unit_weight * (top - bottom)
            weight, moment, top = weight + part, moment + part * (top + bottom) / 2, bottom
        return weight, moment

    def overburden(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The weight of all the soil above a point."""
        return self.column(x, y, self.level(0, x))[0]

    def total_stress(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Vertical, from the soil, the water and the surcharge that stand straight above."""
        total = self.overburden(x, y) + WATER * (self.water_level(x) - self.level(0, x)).clip(0)
        for start, end, pressure in self.strips:
            total += pressure * ((start <= x) & (x <= end))
        return total

    def effective_stress(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (self.total_stress(x, y) - self.pore_pressure(x, y)).clip(0)

    def water_level(self, x: np.ndarray) -> np.ndarray:
        """A rising table stops at the ground, and floods it only as high as standing water rises with it."""
        mean = np.interp(x, self.x, self.water)
        if self.rise <= 0:
            return mean + self.rise
        ponds, ground = self.water[self.water > self.lines[0] + 1e-6], self.level(0, x)
        flood = ponds.min() + self.rise if len(ponds) else -np.inf
        return np.minimum(mean + self.rise, np.where(mean > ground + 1e-6, np.inf, np.maximum(ground, flood)))

    def pore_pressure(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """On the boundary between two layers, the greater ratio holds."""
        hydrostatic = WATER * (self.water_level(x) - y).clip(0)
        if not self.ratios.any():
            return hydrostatic
        ratio = self.ratios[self.layers_about(x, y)].max(0)
        return np.maximum(hydrostatic, ratio * self.overburden(x, y))

    def surface_loads(self, edges: np.ndarray, ponds: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On each strip: the forces to the right and downwards, and their anticlockwise moment about zero.

        Standing water presses squarely on the ground, unless `ponds` is false. Soil without strength adds its weight,
        and its thrust.
        """
        middle, width = (edges[..., 1:] + edges[..., :-1]) / 2, np.diff(edges)
        push, down, moment = np.zeros((3, *width.shape))
        for start, end, pressure in self.strips:
            down += pressure * np.diff(edges.clip(start, end))
        if ponds and (self.water > self.lines[0]).any():
            ground = self.level(0, middle)
            pond = WATER * (self.water_level(middle) - ground).clip(0)
            push += pond * np.diff(self.level(0, edges))
            down += pond * width
            moment -= push * ground
        if (self.strata[0] < self.lines[0]).any():
            weight, first_moment = self.column(middle, self.surface(middle), self.level(0, middle))
            thrust, thrust_moment = self._thrust(edges)
            push -= np.diff(thrust) + self.seismic * weight * width
            down += weight * width
            moment += np.diff(thrust_moment) + self.seismic * first_moment * width
        return push, down, moment - down * middle

    def _thrust(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Across a vertical cut down to the surface, and its first moment about level zero.

        Layers without strength push like a fluid. In a tension crack, only water pushes.
        """
        ground, top, base = self.level(0, x), self.level(self.cover, x), self.surface(x)
        water = self.water_level(x)
        pond = WATER * (water - ground).clip(0)
        fluid = _trapezium(top, ground, pond + self.overburden(x, top), pond)
        water = np.maximum(water, base + self.crack_water * (top - base))
        wet = np.minimum(water, top)
        crack = _trapezium(base, wet, WATER * (water - base), WATER * (water - wet))
        return fluid[0] + crack[0], fluid[1] + crack[1]


def _trapezium(low: np.ndarray, high: np.ndarray, at_low: np.ndarray, at_high: np.ndarray) -> tuple[Any, Any]:
    """The force of a pressure that is linear between two levels, and its first moment about level zero."""
    height = high - low
    force = height * (at_low + at_high) / 2
    return force, force * low + height**2 * (at_low + 2 * at_high) / 6
