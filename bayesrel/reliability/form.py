"""The first-order reliability method, for many starting points and many cases at once.

A case is one problem among several that differ only in their parameters, such as the draws of a posterior or the
members of a structure.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special, stats

from bayesrel.runtime import compute

type CaseFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes points of shape (point, dim), and the index of each point's case, of shape (point,)."""

DIFFERENCE_STEP = 1e-5
_MAX_ITERATIONS, _MAX_HALVINGS, _MAX_STEP = 300, 20, 6.0
_SURFACE_TOLERANCE, _STEP_TOLERANCE = 1e-6, 1e-4
"""A search has converged when its distance from the failure surface, and its next step, are within these."""
_MAX_EXTRA_BETA, _MAX_DESIGN_POINTS = 1.5, 8
"""A design point is kept if its β is within about this much of the least."""
_PILOT_CASES, _MAX_RESTARTS, _MAX_AXES = 7, 200, 16


@dataclass(frozen=True)
class DesignPoints:
    """One design point for each case. Its entries are NaN where no search converged."""

    beta: np.ndarray
    """The Hasofer-Lind index, of shape (case,). It is negative if the origin fails."""
    alpha: np.ndarray
    """The unit normal of the failure surface, −∇g / ‖∇g‖, of shape (case, dim)."""

    @property
    def points(self) -> np.ndarray:
        """u* = β·α."""
        return self.beta[:, None] * self.alpha

    @property
    def converged(self) -> bool:
        return not np.isnan(self.beta).any()

    def take(self, cases: np.ndarray) -> Self:
        return type(self)(self.beta[cases], self.alpha[cases])

    def keep_nearer(self, cases: np.ndarray, other: Self) -> None:
        """Take the results of another search of these cases, in place, wherever they are nearer to the origin."""
        nearer = np.abs(other.beta) < np.nan_to_num(np.abs(self.beta[cases]), nan=np.inf)
        self.beta[cases[nearer]], self.alpha[cases[nearer]] = other.beta[nearer], other.alpha[nearer]


@dataclass(frozen=True)
class FORM:
    """The first-order reliability method: β = min ‖u‖ subject to g(u) = 0 (Hasofer and Lind, 1974), and pf ≈ Φ(−β).

    The search is the improved HL-RF algorithm. It steps towards the point of the linearised surface that is nearest to
    the origin (Rackwitz and Fiessler, 1978), with a line search on the merit function ‖u‖²/2 + c·|g(u)| (Zhang and
    Der Kiureghian, 1995).
    """

    g: CaseFunction
    dim: int
    gradient: CaseFunction | None = None
    """Returns ∇g, of shape (point, dim). By default it is taken by central differences."""

    def solve(self, modes: Sequence["FORM"] = ()) -> tuple[DesignPoints, np.ndarray]:
        """Search a single case from many starts, which include the design point of each of g's failure `modes`.

        Returns the nearest design point, and all the distinct ones that matter as an array of shape (point, dim).
        """
        ends, nearest = self._multistart(self._starts(0, modes), np.zeros(1, int))
        return nearest, _distinct(ends, 0.1)

    def solve_cases(self, count: int, modes: Sequence["FORM"] = ()) -> DesignPoints:
        """Find the nearest design point of every case, starting from the distinct design points of a few cases."""
        pilot_cases = np.unique(np.linspace(0, count - 1, _PILOT_CASES).astype(int))
        ends, _ = self._multistart(self._starts(0, modes), pilot_cases)
        nearest = self.search(np.vstack([_distinct(ends, 1.0), np.zeros(self.dim)]), np.arange(count))
        if 0 < len(unconverged := np.flatnonzero(np.isnan(nearest.beta))) <= _MAX_RESTARTS:
            nearest.keep_nearer(unconverged, self.search(self._starts(unconverged[0], modes), unconverged))
        return nearest

    def search(self, starts: np.ndarray, cases: np.ndarray) -> DesignPoints:
        """For each of these cases, the nearest design point that is reached from `starts`, of shape (start, dim)."""
        return self._multistart(starts, cases)[1]

    def from_origin(self, case: int) -> np.ndarray:
        """The design point that is reached from the origin, of shape (1, dim); or of shape (0, dim) if none is."""
        points = self._iterate(np.zeros((1, self.dim)), np.array([case]))[0].points
        return points[np.isfinite(points).all(1)]

    def axis_failures(self, case: int) -> np.ndarray:
        """The nearest points on the axes at which g fails. They reveal failure regions that no gradient leads to."""
        radii, axes = np.arange(0, 8.1, 0.5), np.vstack([np.eye(self.dim), -np.eye(self.dim)])
        fails = np.array([self.g(radius * axes, np.full(len(axes), case)) <= 0 for radius in radii])
        distances = radii[fails.argmax(0)]
        nearest_first = [axis for axis in np.argsort(distances, kind="stable") if distances[axis] > 0][:_MAX_AXES]
        return (distances[:, None] * axes)[nearest_first]

    def _starts(self, case: int, modes: Sequence["FORM"]) -> np.ndarray:
        """The origin, the axes, random directions, the first points beyond the surface, and the modes' design points.

        They do not depend on the study's seed, so neither does β.
        """
        rays = compute.generator(0, "starts").standard_normal((200, self.dim))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        scan = np.vstack([np.zeros(self.dim), *(radius * rays for radius in (2, 3, 4, 5, 6, 8))])
        fails = self.g(scan, np.full(len(scan), case)) <= 0
        axes = np.eye(self.dim) if self.dim <= 20 else np.empty((0, self.dim))
        starts = [scan[:1], 3 * axes, -3 * axes, 2 * rays[:8], scan[fails != fails[0]][:12]]
        return np.vstack([*starts, *(mode.from_origin(case) for mode in modes), self.axis_failures(case)])

    def _multistart(self, starts: np.ndarray, cases: np.ndarray) -> tuple[DesignPoints, DesignPoints]:
        """The end of every search, and the nearest end in each case.

        A case has no design point if one of its searches crossed the surface nearer than any end, as at a corner.
        """
        ends, crossings = self._iterate(np.tile(starts, (len(cases), 1)), np.repeat(cases, len(starts)))
        distances = np.nan_to_num(np.abs(ends.beta), nan=np.inf).reshape(len(cases), -1)
        nearest = ends.take(np.arange(len(cases)) * len(starts) + distances.argmin(1))
        is_refuted = crossings.reshape(distances.shape).min(1) < distances.min(1) - 0.01
        nearest.beta[is_refuted] = nearest.alpha[is_refuted] = np.nan
        return ends, nearest

    @np.errstate(all="ignore")
    def _iterate(self, points: np.ndarray, cases: np.ndarray) -> tuple[DesignPoints, np.ndarray]:
        """Run one search from each point. Also returns the least distance at which each was beyond the surface."""
        ends = DesignPoints(np.full(len(cases), np.nan), np.full(points.shape, np.nan))
        crossings, active = np.full(len(cases), np.inf), np.arange(len(cases))
        margins, sign_at_origin = self.g(points, cases), np.sign(self.g(0 * points, cases))
        for _ in range(_MAX_ITERATIONS):
            is_beyond = margins * sign_at_origin[active] <= 0
            crossings[active] = np.minimum(crossings[active], np.where(is_beyond, _norm(points), np.inf))
            gradient = (self.gradient or self._central_differences)(points, cases[active])
            gradient_norm = _norm(gradient)
            alpha = -gradient / gradient_norm[:, None]
            beta = np.vecdot(alpha, points) + margins / gradient_norm
            step = beta[:, None] * alpha - points
            converged = np.abs(margins) < _SURFACE_TOLERANCE * gradient_norm
            converged &= _norm(step) < _STEP_TOLERANCE * np.maximum(np.abs(beta), 1)
            is_far_side = beta * sign_at_origin[active] < -_SURFACE_TOLERANCE  # of a bounded failure region
            found = converged & ~is_far_side
            ends.beta[active[found]], ends.alpha[active[found]] = beta[found], alpha[found]
            unfinished = ~converged & np.isfinite(beta)
            if not unfinished.any():
                break
            penalty = (2 * np.maximum(_norm(points), np.abs(beta)) / gradient_norm)[unfinished]
            active, points, margins = active[unfinished], points[unfinished], margins[unfinished]
            moved = self._line_search(points, margins, cases[active], step[unfinished], penalty)
            if not moved.any():
                break
            active, points, margins = active[moved], points[moved], margins[moved]
        return ends, crossings

    def _line_search(
        self, points: np.ndarray, margins: np.ndarray, cases: np.ndarray, step: np.ndarray, penalty: np.ndarray
    ) -> np.ndarray:
        """Backtrack by Armijo's rule. It updates `points` and `margins` in place, and returns which of them moved."""
        merit = np.vecdot(points, points) / 2 + penalty * np.abs(margins)
        derivative = np.vecdot(points, step) - penalty * np.abs(margins)
        fraction, pending = np.minimum(_MAX_STEP / _norm(step), 1), np.arange(len(points))
        moved = np.zeros(len(points), bool)
        for _ in range(_MAX_HALVINGS):
            trial = points[pending] + fraction[pending, None] * step[pending]
            trial_margins = self.g(trial, cases[pending])
            change = np.vecdot(trial, trial) / 2 + penalty[pending] * np.abs(trial_margins) - merit[pending]
            accepted = change <= 0.25 * fraction[pending] * derivative[pending]
            rows, pending = pending[accepted], pending[~accepted]
            points[rows], margins[rows], moved[rows] = trial[accepted], trial_margins[accepted], True
            if not len(pending):
                break
            fraction /= 2
        return moved

    def _central_differences(self, points: np.ndarray, cases: np.ndarray) -> np.ndarray:
        steps = DIFFERENCE_STEP * np.eye(self.dim)
        differences = [self.g(points + step, cases) - self.g(points - step, cases) for step in steps]
        return np.column_stack(differences) / (2 * DIFFERENCE_STEP)


def _norm(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(rows, rows))


def _distinct(ends: DesignPoints, separation: float) -> np.ndarray:
    """The design points that matter and lie more than `separation` apart, nearest first, of shape (point, dim)."""
    kept: list[np.ndarray] = []
    for point in ends.points[np.argsort(np.abs(ends.beta))[: np.isfinite(ends.beta).sum()]]:
        is_remote = kept and _norm(point) > _norm(kept[0]) + _MAX_EXTRA_BETA * (1 + separation)
        if is_remote or len(kept) == _MAX_DESIGN_POINTS:
            break
        if all(_norm(point - other) > separation for other in kept):
            kept.append(point)
    return np.array(kept).reshape(-1, ends.alpha.shape[1])


def system_probability(components: Sequence[DesignPoints], kind: str | None) -> np.ndarray:
    """The first-order probability of a series or parallel system in each case (Hohenbichler and Rackwitz, 1983).

    Component i is replaced by its tangent plane, and so fails when αᵢ·u ≥ βᵢ. A series system's probability is summed
    over the disjoint events in which one component fails and no weaker one does.
    """
    beta = np.stack([component.beta for component in components], 1)
    alpha = np.stack([component.alpha for component in components], 1)
    order = np.argsort(beta.mean(0))
    if kind == "parallel":
        return _intersection_probability(beta[:, order[::-1]], alpha[:, order[::-1]])
    total = np.zeros(len(beta))
    for weaker in range(len(order)):
        members, sign = np.roll(order[: weaker + 1], 1), np.append(1, -np.ones(weaker))
        total += _intersection_probability(beta[:, members] * sign, alpha[:, members] * sign[:, None])
    return total.clip(max=1)


def _intersection_probability(beta: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """P(αᵢ·u ≥ βᵢ for all i) in each case, by the method of Genz (1992).

    `beta` has shape (case, component), and `alpha` has shape (case, component, dim). SciPy's version takes one matrix
    in a call, and loses small probabilities.
    """
    count = beta.shape[1]
    uniform = stats.qmc.Sobol(count, rng=0).random(2**14 if len(beta) == 1 else 2**8)
    probabilities = []
    for part in compute.chunks(len(beta), 500):
        cholesky = np.linalg.cholesky(alpha[part] @ alpha[part].mT + 1e-10 * np.eye(count))
        shift, product = np.zeros((len(cholesky), count, len(uniform))), np.ones((len(cholesky), len(uniform)))
        for i in range(count):
            conditional = special.ndtr((shift[:, i] - beta[part, i, None]) / cholesky[:, i, i, None])
            product *= conditional
            shift -= cholesky[:, :, i, None] * special.ndtri((uniform[:, i] * conditional).clip(1e-300))[:, None]
        probabilities.append(product.mean(1))
    return np.concatenate(probabilities)
