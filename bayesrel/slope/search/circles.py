"""The search for critical circles, and the choice of those that the mesh follows."""

import numpy as np
from scipy import stats

from bayesrel.errors import InputError
from bayesrel.slope.equilibrium import bishop
from bayesrel.slope.equilibrium.bishop import SLICES
from bayesrel.slope.equilibrium.surfaces import Circles
from bayesrel.slope.ground.section import Section
from bayesrel.slope.soil.sample import Sample

_CLEARANCE = 1e-3
"""Circles clear a layer's bottom by this share of the height, so that none takes a sliver of the next."""
_RELEVANT = 0.3
"""A circle whose factor is this share above the least is e times less worth having."""
_ROUGH_SLICES = 40
NO_CIRCLE = "No slip circle fits the section. Widen the ground line, lower the base, or lower mesh.least_depth."


class Pool:
    """Every circle that the search tried and found at all weak, with each layer's critical ones."""

    def __init__(self, mean: Sample, least_depth: float, rng: np.random.Generator) -> None:
        self.section = mean.section
        search = _Search(mean, least_depth)
        bests = [search.best(line, touching, rng) for line in self.section.bottoms for touching in (False, True)]
        if not any(bests):
            raise InputError(NO_CIRCLE)
        critical = Circles.joined([best for best in bests if best])
        least = search.safety(critical, SLICES)
        self.critical = critical.take(np.argsort(least)[: np.sum(least <= 4 * least.min())])
        factors = np.concatenate([factors for _, factors in search.tried])
        usable = np.flatnonzero(factors < 6 * factors.min())
        self.circles = Circles.joined([circles for circles, _ in search.tried]).take(usable)
        self.factors = factors[usable]

    def for_mesh(self, own: list[Circles], count: int) -> Circles:
        """The critical circle first; then those of each layer, the user's, and the most different other weak ones."""
        pool = Circles.joined([self.critical, *own, self.circles])
        profiles, forced = _profiles(self.section, pool), len(self.critical) + len(own)
        worth = np.append(np.zeros(forced), _worth(self.factors))
        chosen, distance = list[int](), np.full(len(pool), np.inf)
        for turn in range(forced + count):
            pick = turn if turn < forced else int(np.argmax(worth * distance))
            is_own, is_new = len(self.critical) <= turn < forced, distance[pick] > 0.01 * self.section.height
            if is_own or (is_new and (turn < forced or len(chosen) < count)):
                chosen.append(pick)
                distance = np.minimum(distance, np.sqrt(np.mean((profiles - profiles[pick]) ** 2, 1)))
        return pool.take(chosen)


def least_depth(section: Section) -> float:
    """A tenth of the height; or less than the depth of a veneer, where one that is thinner covers much of the face."""
    depth, x = section.height / 10, np.union1d(section.x, section.across(400))
    middle, climb = (x[1:] + x[:-1]) / 2, np.abs(np.diff(section.level(0, x)))
    for line in section.bottoms:
        thickness = section.surface(middle) - section.stratum(line, middle)
        thin = (thickness > section.height / 500) & (thickness < section.height / 8)
        if climb[thin].sum() > 0.3 * section.height:
            depth = min(depth, 0.7 * np.average(thickness[thin], weights=climb[thin]))
    return depth


def _worth(factors: np.ndarray) -> np.ndarray:
    return np.exp((1 - factors / max(factors.min(), 1e-6)) / _RELEVANT)


class _Search:
    """In the mean soil, by a random search that closes in on the weakest circles."""

    def __init__(self, mean: Sample, least_depth: float) -> None:
        self.mean, self.section, self.least_depth = mean, mean.section, least_depth
        self.tried: list[tuple[Circles, np.ndarray]] = []

    def safety(self, circles: Circles, count: int) -> np.ndarray:
        x, level, _ = circles.points(np.linspace(0, 1, count))
        deep = (self.section.surface(x) - level).max(1) >= self.least_depth
        return np.where(deep, bishop.safety_factors(self.mean, circles, count), np.inf)

    def best(self, line: int, touching: bool, rng: np.random.Generator) -> Circles | None:
        """The critical circle above a line, or the critical one that touches it."""
        shares = stats.qmc.Sobol(3, rng=rng).random(256 if touching else 1024)
        shares[:, :2], shares[:, 2] = np.sort(shares[:, :2]), 1 if touching else shares[:, 2]
        factors = self._try(shares, line, _ROUGH_SLICES, keep=True)
        for spread in np.geomspace(0.08, 0.0007, 14).tolist():
            parents = shares[np.argsort(factors)[: 4 if spread > 0.01 else 1]]
            moves = spread * rng.standard_normal((48, 3)) * [1, 1, 0 if touching else 3] * (rng.random((48, 3)) < 0.7)
            shares = np.vstack([parents, np.resize(parents, moves.shape) + moves]).clip(1e-4, 1 - 1e-4)
            factors = self._try(shares, line, 60 if spread > 0.01 else SLICES, keep=spread > 0.02)
        return from_shares(self.section, shares[[factors.argmin()]], line)[0] if np.isfinite(factors.min()) else None

    def _try(self, shares: np.ndarray, line: int, count: int, keep: bool) -> np.ndarray:
        (circles, valid), factors = from_shares(self.section, shares, line), np.full(len(shares), np.inf)
        if valid.any():
            factors[valid] = self.safety(circles, count)
        if keep:
            self.tried.append((circles, factors[valid]))
        return factors


def from_shares(section: Section, shares: np.ndarray, line: int) -> tuple[Circles, np.ndarray]:
    """Circles above a line, and which rows of `shares` gave one.

    A row is where the circle leaves the ground, where it enters, and how far it sags of all that it could. Half of the
    ends fall where the ground slopes, however narrow that part is.
    """
    corners = section.corners(0)
    run, rise = np.abs(np.diff(corners, axis=0)).T
    along = np.append(0, np.cumsum(run / run.sum() + rise / max(rise.sum(), 1e-9)))
    x = np.interp(shares[:, :2] * along[-1], along, corners[:, 0])
    ends = x + 1j * section.surface(x)
    first, last = ends[:, :1], ends[:, 1:]

    def half_angle(at: np.ndarray, level: np.ndarray, outside: float) -> np.ndarray:
        """Of the arc through both ends and each point, which is negative for a point above the chord."""
        point = at + 1j * level
        return np.where(
            (first.real < at) & (at < last.real), np.angle((last - point) * np.conj(point - first)), outside
        )

    at = np.hstack(
        [
            first.real + (last - first).real * np.linspace(0, 1, 120),
            np.tile(section.corners(line)[:, 0], (len(x), 1)),
        ]
    )
    lean = np.angle(last - first)[:, 0]
    least = half_angle(corners[:, 0], corners[:, 1] - _CLEARANCE * section.height, 0).max(1).clip(0.02)
    most = half_angle(at, section.stratum(line, at) + _CLEARANCE * section.height, np.pi).min(1)
    most = np.minimum(most, np.pi / 2 - np.abs(lean) - 0.01)
    valid = (least < most) & (x[:, 1] > x[:, 0] + 1e-3)
    half, lean, chord = (least + shares[:, 2] * (most - least))[valid], lean[valid], (last - first)[valid, 0]
    centre = first[valid, 0] + chord / 2 * (1 + 1j / np.tan(half))
    return Circles(centre.real, centre.imag, np.abs(chord) / 2 / np.sin(half), lean - half, lean + half), valid


def _profiles(section: Section, circles: Circles) -> np.ndarray:
    """The depth of each slip at places across the section."""
    x, ends = section.across(80), circles.points(np.array([0, 1]))[0]
    level = circles.y[:, None] - np.sqrt((circles.radius[:, None] ** 2 - (x - circles.x[:, None]) ** 2).clip(0))
    return (section.surface(x) - level) * ((ends[:, :1] < x) & (x < ends[:, 1:]))
