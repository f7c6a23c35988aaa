"""Thousands of circles and polylines, ranked in each sample by one sparse product of surfaces and cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from bayesrel.runtime import compute
from bayesrel.slope.equilibrium.surfaces import Circles, Slip
from bayesrel.slope.ground.section import HAIR, Section
from bayesrel.slope.search import circles as search
from bayesrel.slope.soil.raster import Raster
from bayesrel.slope.soil.sample import Sample

_STATIONS, _FAMILIES = 96, 16
_MOST_CRACKED = 0.7
"""The share of a circle's arc that a crack may replace."""
_MOST_STRETCH = 2.2
"""A polyline is a circle that is deepened by up to so many times, and then cut off at a floor."""


@dataclass(frozen=True)
class Surfaces:
    circles: np.ndarray
    """Rows of the x of the two ends, the depth of the crack, and half the angle of the arc."""
    polylines: np.ndarray
    """By polyline, vertex and coordinate."""

    @classmethod
    def joined(cls, parts: list["Surfaces"]) -> "Surfaces":
        return cls(np.vstack([part.circles for part in parts]), np.vstack([part.polylines for part in parts]))

    def __len__(self) -> int:
        return len(self.circles) + len(self.polylines)

    def take(self, chosen: np.ndarray) -> "Surfaces":
        """By their places, with the circles counted first."""
        count = len(self.circles)
        return Surfaces(self.circles[chosen[chosen < count]], self.polylines[chosen[chosen >= count] - count])

    def stations(self, section: Section, count: int) -> np.ndarray:
        """By surface, point and coordinate."""
        start, end, crack, half = self.circles.T
        first, last = start + 1j * section.surface(start), end + 1j * (section.surface(end) - crack)
        centre = first + (last - first) / 2 * (1 + 1j / np.tan(half))
        arcs = centre[:, None] + (first - centre)[:, None] * np.exp(2j * np.outer(half, np.linspace(0, 1, count)))
        return np.vstack([np.stack([arcs.real, arcs.imag], -1), _subdivided(self.polylines, count)])


def _subdivided(polylines: np.ndarray, count: int) -> np.ndarray:
    """With `count` points each, spread evenly among the vertices."""
    places = np.linspace(0, polylines.shape[1] - 1, count)
    before = places.astype(int).clip(max=polylines.shape[1] - 2)
    return polylines[:, before] + (places - before)[:, None] * (polylines[:, before + 1] - polylines[:, before])


def propose(section: Section, count: int, vertices: int, cracks: bool) -> Surfaces:
    """About `count` circles above the layers' bottoms, and as many polylines whose floors are level or on those."""
    rng, rows, polylines = compute.generator(0, "library"), [], []
    each = 2 ** round(np.log2(count / len(section.bottoms)))
    for line in section.bottoms:
        shares = stats.qmc.Sobol(5, rng=rng).random(each)
        shares[:, :2], shares[:, 2] = np.sort(shares[:, :2]), (1.4 * shares[:, 2]).clip(max=1)
        arcs, valid = search.from_shares(section, shares[:, :3], line)
        sag, cracked, stretch = shares[valid, 2:].T
        cracked = cracks * _MOST_CRACKED * (1.2 * cracked - 0.2).clip(0) ** 3 * (arcs.end - arcs.start)
        arcs = Circles(arcs.x, arcs.y, arcs.radius, arcs.start, arcs.end - cracked)
        rows.append(_as_rows(section, arcs))
        x, level, _ = arcs.points(np.linspace(0, 1, vertices))
        chord = level[:, :1] + (level[:, -1:] - level[:, :1]) * (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
        floor = np.maximum(section.stratum(line, x) + HAIR, np.where(sag < 1, level.min(1), -np.inf)[:, None])
        level = np.maximum(chord + (level - chord) * (1 + (_MOST_STRETCH - 1) * stretch[:, None]), floor)
        polylines.append(np.stack([x, np.minimum(level, section.surface(x))], -1))
    return Surfaces(np.vstack(rows), np.vstack(polylines))


def adopt(section: Section, circles: Circles, slips: list[Slip], vertices: int) -> Surfaces:
    """Circles and slips that were found by other means. One that ends below the surface has a crack there."""
    polylines = np.reshape([_with_vertices(section, slip, vertices) for slip in slips], (-1, vertices, 2))
    return Surfaces(_as_rows(section, circles), polylines)


def _as_rows(section: Section, circles: Circles) -> np.ndarray:
    x, level, _ = circles.points(np.array([0, 1]))
    return np.column_stack([x, (section.surface(x[:, 1]) - level[:, 1]).clip(0), (circles.end - circles.start) / 2])


def _with_vertices(section: Section, slip: Slip, count: int) -> np.ndarray:
    """The slip with its slightest bends dropped, or its longest lines halved; and a hair above any layer's bottom."""
    while len(slip) > count:
        before, after = (slip[1:-1] - slip[:-2]).T, (slip[2:] - slip[1:-1]).T
        slip = np.delete(slip, 1 + np.abs(before[0] * after[1] - before[1] * after[0]).argmin(), 0)
    while len(slip) < count:
        longest = np.linalg.norm(np.diff(slip, axis=0), axis=1).argmax()
        slip = np.insert(slip, longest + 1, slip[longest : longest + 2].mean(0), 0)
    surface = section.surface(slip[:, 0])
    return np.column_stack([slip[:, 0], np.append(surface[0], np.minimum(slip[:, 1] + HAIR, surface)[1:])])


class Library:
    """A surface's factor is estimated as that in the mean soil, times the ratio by which its strength has changed.

    That strength is ∫(c + σ′ tan φ) dl with the normal stress σ′ held at its mean, so it is linear in the cells'.
    Surfaces of like shape form a family, so that a search can start from several unlike ones.
    """

    def __init__(self, mean: Sample, raster: Raster, surfaces: Surfaces, factors: np.ndarray) -> None:
        section, points = mean.section, surfaces.stations(mean.section, _STATIONS + 1)
        is_polyline = np.arange(len(surfaces)) >= len(surfaces.circles)
        families = np.append(
            _families(section, points[~is_polyline]), _FAMILIES + _families(section, points[is_polyline])
        )
        order = np.argsort(families, kind="stable")
        self.surfaces, self.factors, points = surfaces.take(order), factors[order], points[order]
        self._firsts = np.unique(families[order], return_index=True)[1]
        x, level = np.moveaxis(points[:, 1:] + points[:, :-1], -1, 0) / 2
        run, rise = np.moveaxis(np.diff(points, axis=1), -1, 0)
        cells, lengths = raster.cells(x, level), np.hypot(run, rise)
        cohesion, tangent = (values[cells] for values in mean.read(raster.probe))
        stress = section.effective_stress(x, level) / (1 + rise / run * tangent).clip(0.3)
        lengths *= (self.factors / np.sum(lengths * (cohesion + stress * tangent), 1).clip(1e-9))[:, None]
        rows = np.repeat(np.arange(len(points)), _STATIONS)
        self._matrix = sparse.hstack(
            [
                sparse.csr_array((weights.ravel(), (rows, cells.ravel())), (len(points), raster.size), np.float32)
                for weights in (lengths, lengths * stress * (tangent > 0))
            ],
            format="csr",
        )
        self._matrix.eliminate_zeros()

    def estimate(self, strengths: np.ndarray) -> np.ndarray:
        """By sample and surface, under the mean loads. `strengths` are by sample, cohesion or tan φ, and cell."""
        by_cell = np.ascontiguousarray(strengths.reshape(len(strengths), -1).T.clip(max=1e20), np.float32)
        return np.ascontiguousarray((self._matrix @ by_cell).T)

    def weakest(self, estimates: np.ndarray, count: int) -> Surfaces:
        """For one sample, the weakest of each of the `count` weakest families of circles, and of polylines."""
        ranked = np.argsort(np.minimum.reduceat(estimates, self._firsts))
        is_circle, stops = self._firsts[ranked] < len(self.surfaces.circles), [*self._firsts[1:], None]
        chosen = *ranked[is_circle][:count], *ranked[~is_circle][:count]
        places = [self._firsts[family] + estimates[self._firsts[family] : stops[family]].argmin() for family in chosen]
        return self.surfaces.take(np.array(places))


def _families(section: Section, points: np.ndarray) -> np.ndarray:
    """By farthest-point clustering of their ends and depths, on a scale that tells small slips apart as well."""
    if not len(points):
        return np.empty(0, int)
    depth = np.max(section.surface(points[..., 0]) - points[..., 1], 1)
    width = points[:, -1, 0] - points[:, 0, 0]
    ends = points[:, [0, -1], 0] / np.median(width)
    shapes = np.column_stack([ends, 1.5 * np.log(depth), 2 * points[..., 1].min(1) / np.median(depth)])
    distances = [np.sum((shapes - np.median(shapes, 0)) ** 2, 1)]
    while len(distances) < _FAMILIES:
        distances.append(np.sum((shapes - shapes[np.min(distances, 0).argmax()]) ** 2, 1))
    return np.argmin(distances, 0)
