"""The base of the finished pit: its safety factors against basal heave, and against piping or uplift."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bayesrel.shaft.records import Shaft
from bayesrel.shaft.structure.ground import Ground, Values
from bayesrel.tables.units.constants import WATER

_CLAY_FRICTION = np.tan(np.radians(20))
"""Ground whose mean tan φ is below this is taken as clay, which may heave and is watertight."""
_BEARING_FACTOR = 2 + np.pi
_DEPTH_COEFFICIENT, _GREATEST_DEPTH_RATIO = 0.2, 2.5
"""The bearing factor of Skempton (1951) is Nc = (2 + π)(1 + 0.2 H/B), with H/B at most 2.5."""
_HEAVE_ZONE = 0.7
"""The depth of the ground that flows under the toe, in widths of the pit."""


class Base:
    """The base of a pit of depth H and width B. Its methods give safety factors of shape (sample,).

    A factor is infinite where the ground cannot fail in that way.
    """

    def __init__(self, shaft: Shaft, ground: Ground) -> None:
        self.shaft, self.ground = shaft, ground
        self.is_clay = ground.means["friction"] < _CLAY_FRICTION
        self.width, self.floor, self.toe = shaft.strut_length, shaft.excavation, shaft.wall_length

    @property
    def is_cut_off(self) -> bool:
        """Whether clay between the floor and the toe keeps water from flowing round the wall."""
        return self._has_clay(self.floor, self.toe)

    def safety_at_means(self) -> dict[str, float]:
        """The factors against `heave` and `piping` at mean values."""
        means = {name: mean[None] for name, mean in self.ground.means.items()}
        return {"heave": float(self.heave(means)[0]), "piping": float(self.piping(means)[0])}

    def heave(self, values: Values) -> np.ndarray:
        """The factor of Bjerrum and Eide (1956) for a long pit, F = Nc su / (γH + surcharge).

        The strength su is the least harmonic mean from the toe down to between 0.1 B and 0.7 B below it, so that a weak
        layer is not averaged away. The depth term of Nc uses the mean strength above the floor, if that is less.
        """
        zone_bottom, boundaries = self.toe + _HEAVE_ZONE * self.width, self.ground.bottom
        if not self._has_clay(self.toe, zone_bottom):
            return np.full(len(values["surcharge"]), np.inf)
        even_edges = np.linspace(self.toe, zone_bottom, 8)
        edges = np.union1d(even_edges, boundaries[(boundaries > self.toe) & (boundaries < zone_bottom)])
        thickness_over_strength = np.diff(edges) / self._shear_strength(values, edges, self.floor).clip(1e-9)
        harmonic_means = (edges[1:] - self.toe) / thickness_over_strength.cumsum(1)
        strength_below = harmonic_means[:, edges[1:] >= even_edges[1]].min(1)

        edges = np.union1d(np.linspace(0, self.floor, 8), boundaries[boundaries < self.floor])
        strength_above = self._shear_strength(values, edges, 0) @ np.diff(edges) / self.floor
        depth_term = _DEPTH_COEFFICIENT * min(self.floor / self.width, _GREATEST_DEPTH_RATIO)
        overburden = values["unit_weight"] @ self._thickness(0, self.floor) + values["surcharge"][:, 0]
        return _BEARING_FACTOR * (strength_below + depth_term * np.minimum(strength_below, strength_above)) / overburden

    def piping(self, values: Values) -> np.ndarray:
        """The least of the factors against piping and uplift.

        If water flows round the toe, the factor of Terzaghi (1943) is the buoyant weight of a prism of soil in front of
        the wall over the excess pore pressure under it. Uplift is checked at each permeable layer that lies under clay
        and that the wall does not cut off: the factor is the weight of the ground above over the water pressure.
        """
        water_table, unit_weight = values["water_table"][:, 0], values["unit_weight"]
        utilisation = np.zeros(len(water_table))
        if not self.is_cut_off:
            buoyant_weight = (unit_weight - WATER) @ self._thickness(self.floor, self.toe)
            head_ratio = head_at_toe(self.width, self.floor, self.toe, self.shaft.water_table)
            utilisation = head_ratio * WATER * (self.floor - water_table).clip(0) / buoyant_weight.clip(1e-9)
        for aquifer_top in self.ground.top[1:][self.is_clay[:-1] & ~self.is_clay[1:]]:
            if aquifer_top > self.floor and not self._has_clay(aquifer_top, self.toe):
                weight = unit_weight @ self._thickness(self.floor, aquifer_top)
                utilisation = np.maximum(utilisation, WATER * (aquifer_top - water_table) / weight)
        return np.divide(1, utilisation, out=np.full(len(utilisation), np.inf), where=utilisation > 0)

    def _thickness(self, top: float, bottom: float) -> np.ndarray:
        """How much of each slice lies between two depths."""
        return (np.minimum(self.ground.bottom, bottom) - np.maximum(self.ground.top, top)).clip(0)

    def _has_clay(self, top: float, bottom: float) -> bool:
        return bool(self._thickness(top, bottom)[self.is_clay].any())

    def _shear_strength(self, values: Values, edges: np.ndarray, pit_depth: float) -> np.ndarray:
        """The strength c + σ' tan φ between each two `edges`, of shape (sample, interval).

        σ' is the mean of the vertical effective stresses outside the wall and under a pit of this depth.
        """
        middle = (edges[:-1] + edges[1:]) / 2
        slices, effective_stress = np.searchsorted(self.ground.bottom, middle), np.zeros(1)
        for surface in 0, pit_depth:
            total = values["unit_weight"] @ np.transpose([self._thickness(surface, depth) for depth in middle])
            pore = WATER * (middle - np.maximum(values["water_table"], surface)).clip(0)
            effective_stress = effective_stress + (total - pore).clip(0) / 2
        return values["cohesion"][:, slices] + effective_stress * values["friction"][:, slices]


@lru_cache(maxsize=256)
def head_at_toe(
    width: float, floor: float, toe: float, water_table: float, *, axisymmetric: bool = True, cells: int = 45
) -> float:
    """The mean excess head under Terzaghi's prism, as a share of the difference in head across the wall.

    The prism is half as wide as the wall is embedded. Laplace's equation is solved by finite volumes, for steady flow
    through deep, uniform ground into a round shaft, or into a long trench if not `axisymmetric`. The grid has `cells`
    cells in each direction from the toe, and they widen geometrically.
    """
    radius, embedment, water_table = width / 2, toe - floor, min(water_table, floor)
    offsets = np.append(0, np.geomspace(min(radius, embedment) / 200, 30 * max(toe, width), cells))
    x_edges = np.unique(np.append(radius - offsets, radius + offsets).clip(0))
    z_edges = np.unique(np.concatenate([toe - offsets, toe + offsets, [floor]]).clip(water_table))
    x, z = (x_edges[:-1] + x_edges[1:]) / 2, (z_edges[:-1] + z_edges[1:]) / 2
    perimeter, plan_area = (x_edges[1:-1], x * np.diff(x_edges)) if axisymmetric else (1.0, np.diff(x_edges))
    cell = np.arange(len(z) * len(x)).reshape(len(z), len(x))
    in_pit = (z[:, None] < floor) & (x < radius)
    at_wall = (z[:, None] < toe) & (x_edges[1:-1] == radius)

    horizontal = np.where(at_wall, 0, np.diff(z_edges)[:, None] * perimeter / np.diff(x))
    vertical = np.where(in_pit[:-1], 0, plan_area / np.diff(z)[:, None])
    neighbours = np.append(cell[:, :-1], cell[:-1]), np.append(cell[:, 1:], cell[1:])
    conductance = sparse.coo_array((np.append(horizontal, vertical), neighbours), shape=(cell.size, cell.size))
    conductance = conductance + conductance.T

    # The head is 1 at the water table outside the wall, and 0 on the floor and in the pit.
    to_table, to_floor, under_floor = np.zeros(cell.shape), in_pit.astype(float), np.searchsorted(z, floor)
    to_table[0] = (x > radius) * plan_area / (z[0] - water_table)
    to_floor[under_floor] = (x < radius) * plan_area / (z[under_floor] - floor)
    laplacian = sparse.diags_array(conductance.sum(1) + (to_table + to_floor).ravel()) - conductance
    head = spsolve(laplacian.tocsc(), to_table.ravel()).reshape(cell.shape)

    under_toe = np.searchsorted(z, toe)
    width_in_prism = np.diff(x_edges.clip(radius - embedment / 2, radius))
    return float(np.average(head[under_toe - 1 : under_toe + 1].mean(0), weights=width_in_prism))
