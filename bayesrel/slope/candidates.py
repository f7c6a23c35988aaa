"""The candidate slip surfaces, which the mesh of springs follows and the results list.

They are the critical circles and mechanisms of the mean soil and the adverse states, the user's own surfaces, and the
most different of the other weak ones. The study's seed plays no part in finding them.
"""

import numpy as np
from scipy import stats

from bayesrel.errors import InputError
from bayesrel.runtime import compute
from bayesrel.slope.equilibrium.methods import bishop_factors, spencer_factors
from bayesrel.slope.equilibrium.slices import HEIGHT, SLICE_COUNT, Slices, with_strengths
from bayesrel.slope.equilibrium.surfaces import NO_CIRCLE, Circles, stated_surfaces, trial_circles
from bayesrel.slope.mechanisms.optimisation import Mechanism, critical_mechanism
from bayesrel.slope.section import Section
from bayesrel.slope.settings import Mesh
from bayesrel.slope.variables.space import Sample

_MIN_DIFFERENCE = 0.01
"""Two surfaces are the same if their depths differ by less than this share of the height, in root mean square."""
_CIRCLE_RELEVANCE = 0.3
"""A circle's relevance falls by a factor of e as its safety factor rises above the least by this share."""
_MECHANISM_RELEVANCE = 0.15
"""A mechanism's relevance falls by a factor of e as its safety factor rises above 1 by this much."""
_COARSE_SLICES, _MEDIUM_SLICES = 40, 60


class Candidates:
    def __init__(self, mean: Sample, adverse: list[Sample], settings: Mesh, least_depth: float) -> None:
        self.section = section = mean.section
        stated_circles, self.stated_polylines = stated_surfaces(section, settings)
        search = CircleSearch(mean, least_depth, compute.generator(0, "circles"))
        self.circles = search.select(stated_circles, settings.surfaces)
        """The critical circle is the first."""
        self._circle_slices = Slices.of_circles(self.circles)

        def mechanism_in(state: Sample) -> Mechanism | None:
            factors = bishop_factors(self._circle_slices.table(state), self.circles)
            critical, factor = self.circles.take([int(factors.argmin())]), max(float(factors.min()), 0.05)
            rng = compute.generator(0, "mechanisms")
            return critical_mechanism(state, critical, factor, least_depth, settings.nodes, rng)

        by_state = list(compute.parallel(mechanism_in, [mean, *adverse])) if settings.mechanisms else [None]
        found = [mechanism for mechanism in by_state if mechanism]
        self.mean_mechanism = by_state[0]
        """The critical mechanism of the mean soil."""
        self.mechanisms = _select_mechanisms(section, found, settings.mechanisms)
        """Those for the mesh to follow."""
        outlines = [mechanism.outline for mechanism in found if mechanism.outline is not None]
        self.polylines = [*self.stated_polylines, *outlines]
        self._polyline_slices = Slices.of_polylines(section, self.polylines, SLICE_COUNT // 2)
        x = np.append(self._circle_slices.x, self._polyline_slices.x)
        self._bases = mean.soil.locate(section, x, np.append(self._circle_slices.level, self._polyline_slices.level))
        self._under_mean_loads = self._loaded(section)

    def factors(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Bishop's factor on each circle and Spencer's on each polyline, in a sample of the candidates' section."""
        circles, polylines = self._under_mean_loads if sample.section is self.section else self._loaded(sample.section)
        on_circles, on_polylines = np.split(np.array(sample.strengths(self._bases)), [self._circle_slices.x.size], 1)
        bishop = bishop_factors(with_strengths(circles, sample, *on_circles), self.circles)
        return bishop, spencer_factors(with_strengths(polylines, sample, *on_polylines))

    def _loaded(self, section: Section) -> tuple[np.ndarray, np.ndarray]:
        return self._circle_slices.loaded(section), self._polyline_slices.loaded(section)


class CircleSearch:
    """For each layer's bottom, the critical circle above it and the critical one that touches it.

    Each is found by Bishop's method on Sobol points, and then by a random search in ever smaller steps.
    """

    def __init__(self, sample: Sample, least_depth: float, rng: np.random.Generator) -> None:
        self._sample, self._section, self._least_depth = sample, sample.section, least_depth
        self._tried: list[tuple[Circles, np.ndarray]] = []
        found = [self._minimise(line, tangent, rng) for line in self._section.bottoms for tangent in (False, True)]
        if not any(found):
            raise InputError(NO_CIRCLE)
        critical = Circles.joined([circle for circle in found if circle])
        factors = self._factors(critical, SLICE_COUNT)
        self.critical = critical.take(np.argsort(factors)[: np.sum(factors <= 4 * factors.min())])
        """From the weakest, and without any that is far stronger."""

    def select(self, stated: list[Circles], count: int) -> Circles:
        """The critical circles, then the user's, and then the most different of the other weak ones, up to `count`."""
        section, factors = self._section, np.concatenate([factors for _, factors in self._tried])
        weak = np.flatnonzero(factors < 6 * factors.min())
        others = Circles.joined([circles for circles, _ in self._tried]).take(weak)
        pool = Circles.joined([self.critical, *stated, others])
        x, ends = section.linspace(80), pool.points(np.array([0, 1]))[0]
        level = pool.y[:, None] - np.sqrt((pool.radius[:, None] ** 2 - (x - pool.x[:, None]) ** 2).clip(0))
        depths = (section.surface(x) - level) * ((ends[:, :1] < x) & (x < ends[:, 1:]))
        chosen: list[int] = []
        for index in range(len(self.critical)):
            if np.all(_difference(depths[chosen], depths[index]) > _MIN_DIFFERENCE * section.height):
                chosen.append(index)
        chosen += range(len(self.critical), len(pool) - len(others))
        relevance = np.exp((1 - factors[weak] / max(factors.min(), 1e-6)) / _CIRCLE_RELEVANCE)
        relevance = np.append(np.zeros(len(pool) - len(others)), relevance)
        return pool.take(_most_different(section, depths, relevance, chosen, count))

    def _minimise(self, line: int, tangent: bool, rng: np.random.Generator) -> Circles | None:
        points = stats.qmc.Sobol(3, rng=rng).random(256 if tangent else 1024)
        points[:, 2] = 1 if tangent else points[:, 2]
        if not self._section.has_limits:  # the two ends then share one range
            points[:, :2].sort()
        factors = self._try(points, line, _COARSE_SLICES, keep=True)
        for step in np.geomspace(0.08, 0.0007, 14).tolist():
            parents = points[np.argsort(factors)[: 4 if step > 0.01 else 1]]
            moves = step * rng.standard_normal((48, 3)) * [1, 1, 0 if tangent else 3] * (rng.random((48, 3)) < 0.7)
            points = np.vstack([parents, np.resize(parents, moves.shape) + moves]).clip(1e-4, 1 - 1e-4)
            factors = self._try(points, line, _MEDIUM_SLICES if step > 0.01 else SLICE_COUNT, keep=step > 0.02)
        if not np.isfinite(factors.min()):
            return None
        return trial_circles(self._section, points[[factors.argmin()]], line)[0]

    def _try(self, points: np.ndarray, line: int, slices: int, keep: bool) -> np.ndarray:
        """The factor at each point of the unit cube, or infinity. With `keep`, `select` may choose these circles."""
        (circles, valid), factors = trial_circles(self._section, points, line), np.full(len(points), np.inf)
        if valid.any():
            factors[valid] = self._factors(circles, slices)
        if keep:
            self._tried.append((circles, factors[valid]))
        return factors

    def _factors(self, circles: Circles, slices: int) -> np.ndarray:
        table = Slices.of_circles(circles, slices).table(self._sample)
        return np.where(table[..., HEIGHT].max(1) >= self._least_depth, bishop_factors(table, circles), np.inf)


def _select_mechanisms(section: Section, found: list[Mechanism], count: int) -> list[Mechanism]:
    """Of those that are weaker than any circle: the first, and then the most different of the others."""
    rivals = [mechanism for mechanism in found if mechanism.beats_circles]
    if not rivals:
        return []
    ends = np.concatenate([rival.lines[..., 0].ravel() for rival in rivals])
    depths = np.array([rival.depths(section, np.linspace(ends.min(), ends.max(), 100)) for rival in rivals])
    relevance = np.exp(-(np.array([rival.safety_factor for rival in rivals]) - 1).clip(0, 30) / _MECHANISM_RELEVANCE)
    return [rivals[index] for index in _most_different(section, depths, relevance, [0], count)]


def _most_different(
    section: Section, depths: np.ndarray, relevance: np.ndarray, chosen: list[int], count: int
) -> list[int]:
    """Extend `chosen` up to `count` surfaces, by farthest-point selection weighted by relevance.

    `depths` has shape (surface, x).
    """
    chosen, distance = chosen.copy(), np.min([_difference(depths, depths[index]) for index in chosen], 0)
    while len(chosen) < count:
        priority = relevance * distance * (distance > _MIN_DIFFERENCE * section.height)
        if not priority.any():
            break
        chosen.append(int(priority.argmax()))
        distance = np.minimum(distance, _difference(depths, depths[chosen[-1]]))
    return chosen


def _difference(depths: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean((depths - other) ** 2, 1))
