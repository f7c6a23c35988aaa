"""The floor of the finished pit: its safety factors against basal heave, and against piping or uplift."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bayesrel.shaft.data import Shaft
from bayesrel.shaft.wall.ground import Ground, Values
from bayesrel.tables.units.constants import WATER

_CLAY_FRICTION = np.tan(np.radians(20))
_BEARING = 2 + np.pi
_DEPTH_GAIN, _DEEPEST_RATIO = 0.2, 2.5
"""Skempton's bearing factor gains this share for each width of depth, down to so many widths."""
_ZONE = 0.7
"""The depth of the ground that heaves, in widths of the pit."""


class Base:
    """Ground with little friction is clay, which may heave and is watertight. Factors are by sample."""

    def __init__(self, shaft: Shaft, ground: Ground) -> None:
        self.shaft, self.ground = shaft, ground
        self.clay = ground.means["friction"] < _CLAY_FRICTION
        self.width, self.floor, self.toe = shaft.strut_length, shaft.excavation, shaft.wall_length

    @property
    def cut_off(self) -> bool:
        """Whether clay between the floor and the toe keeps water from flowing round the wall."""
        return bool(self._thickness(self.floor, self.toe)[self.clay].any())

    def heave(self, values: Values) -> np.ndarray:
        """Bjerrum and Eide's factor for a long pit, with the strength of the ground that must flow under the toe.

        That is the least harmonic mean from the toe down to 0.1 to 0.7 widths below it, so a weak layer is not averaged
        away. The gain from depth counts on no more strength than the ground above the floor has.
        """
        zone_bottom = self.toe + _ZONE * self.width
        if not self._thickness(self.toe, zone_bottom)[self.clay].any():
            return np.full(len(values["surcharge"]), np.inf)
        cuts = self.ground.bottom[(self.ground.bottom > self.toe) & (self.ground.bottom < zone_bottom)]
        even = np.linspace(self.toe, zone_bottom, 8)
        edges = np.union1d(even, cuts)
        weakness = np.diff(edges) / self._strength(values, edges, self.floor).clip(1e-9)
        harmonic_means = (edges[1:] - self.toe) / weakness.cumsum(1)
        below = harmonic_means[:, edges[1:] >= even[1]].min(1)
        edges = np.union1d(np.linspace(0, self.floor, 8), self.ground.bottom[self.ground.bottom < self.floor])
        above = self._strength(values, edges, 0) @ np.diff(edges) / self.floor
        gain = _DEPTH_GAIN * min(self.floor / self.width, _DEEPEST_RATIO)
        load = values["unit_weight"] @ self._thickness(0, self.floor) + values["surcharge"][:, 0]
        return _BEARING * (below + gain * np.minimum(below, above)) / load

    def piping(self, values: Values) -> np.ndarray:
        """The least of Terzaghi's factor, if water flows round the toe, and those against uplift.

        Water lifts the ground above any permeable layer that lies under clay and that the wall does not cut off.
        """
        table, weights = values["water_table"][:, 0], values["unit_weight"]
        usage = np.zeros(len(table))
        if not self.cut_off:
            buoyant = (weights - WATER) @ self._thickness(self.floor, self.toe)
            share = head_at_toe(self.width, self.floor, self.toe, self.shaft.water_table)
            usage = share * WATER * (self.floor - table).clip(0) / buoyant.clip(1e-9)
        for place in np.flatnonzero(self.clay[:-1] & ~self.clay[1:]) + 1:
            roof = self.ground.top[place]
            if roof > self.floor and not self._thickness(roof, self.toe)[self.clay].any():
                usage = np.maximum(usage, WATER * (roof - table) / (weights @ self._thickness(self.floor, roof)))
        return np.divide(1, usage, out=np.full(len(usage), np.inf), where=usage > 0)

    def _thickness(self, top: float, bottom: float) -> np.ndarray:
        """Of each slice, between two depths."""
        return (np.minimum(self.ground.bottom, bottom) - np.maximum(self.ground.top, top)).clip(0)

    def _strength(self, values: Values, edges: np.ndarray, dug: float) -> np.ndarray:
        """By sample and span between `edges`, under the mean effective stress of the outside and of a pit so deep."""
        middle = (edges[:-1] + edges[1:]) / 2
        layer, vertical = np.searchsorted(self.ground.bottom, middle), np.zeros(1)
        for surface in 0, dug:
            total = values["unit_weight"] @ np.transpose([self._thickness(surface, depth) for depth in middle])
            pore = WATER * (middle - np.maximum(values["water_table"], surface)).clip(0)
            vertical = vertical + (total - pore).clip(0) / 2
        return values["cohesion"][:, layer] + vertical * values["friction"][:, layer]


@lru_cache(maxsize=256)
def head_at_toe(width: float, floor: float, toe: float, table: float, *, closed: bool = True, cells: int = 45) -> float:
    """The share of the head that is left under Terzaghi's prism, which is half as wide as the wall is embedded.

    It is found by finite volumes, for steady flow through deep, even ground into a round shaft of this width; or
    into a long trench, if it is not `closed`. So many `cells` widen away from the toe in each direction.
    """
    half, embedment, table = width / 2, toe - floor, min(table, floor)
    away = np.append(0, np.geomspace(min(half, embedment) / 200, 30 * max(toe, width), cells))
    across = np.unique(np.append(half - away, half + away).clip(0))
    down = np.unique(np.concatenate([toe - away, toe + away, [floor]]).clip(table))
    x, z = (across[:-1] + across[1:]) / 2, (down[:-1] + down[1:]) / 2
    girth, footprint = (across[1:-1], x * np.diff(across)) if closed else (1.0, np.diff(across))
    cell = np.arange(len(z) * len(x)).reshape(len(z), len(x))
    dug = (z[:, None] < floor) & (x < half)
    at_wall = (z[:, None] < toe) & (across[1:-1] == half)
    sideways = np.where(at_wall, 0, np.diff(down)[:, None] * girth / np.diff(x))
    downwards = np.where(dug[:-1], 0, footprint / np.diff(z)[:, None])
    ends = np.append(cell[:, :-1], cell[:-1]), np.append(cell[:, 1:], cell[1:])
    links = sparse.coo_array((np.append(sideways, downwards), ends), shape=(cell.size, cell.size))
    inflow, outflow, first = np.zeros(cell.shape), dug.astype(float), np.searchsorted(z, floor)
    inflow[0] = (x > half) * footprint / (z[0] - table)
    outflow[first] = (x < half) * footprint / (z[first] - floor)
    links = links + links.T
    balance = sparse.diags_array(links.sum(1) + (inflow + outflow).ravel()) - links
    head = spsolve(balance.tocsc(), inflow.ravel()).reshape(cell.shape)
    under_toe = np.searchsorted(z, toe)
    prism = np.diff(across.clip(half - embedment / 2, half))
    return float(np.average(head[under_toe - 1 : under_toe + 1].mean(0), weights=prism))
