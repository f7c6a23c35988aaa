"""The Hasofer-Lind index, for many starts and sets of parameters at once.

The steps are those of Rackwitz and Fiessler, with the line search of Zhang and Der Kiureghian.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesrel.reliability import modes
from bayesrel.reliability.margin import Margin
from bayesrel.runtime import compute

_MOST_STEPS, _MOST_HALVINGS, _LONGEST_STEP = 300, 20, 6.0
_OFF_SURFACE, _OFF_LINE = 1e-6, 1e-4
"""A design point lies this near to the failure surface and to the line of its own gradient, in standard units."""
_RIVAL, _MOST_RIVALS = 1.5, 8
"""Design points this much further than the nearest still matter."""
_PROBES, _MOST_RESTARTS, _MOST_AXES = 7, 200, 16


@dataclass(frozen=True)
class Form:
    """By set of parameters. Where no search converged, all are NaN."""

    beta: np.ndarray
    normal: np.ndarray
    """The failure surface's unit normal, towards failure. The design point is `beta * normal`."""
    alpha: np.ndarray
    """The same in the variables' own normal scores, so that it does not depend on their order when correlated."""

    @property
    def points(self) -> np.ndarray:
        return self.beta[:, None] * self.normal

    @property
    def converged(self) -> bool:
        return not np.isnan(self.beta).any()

    def take(self, chosen: np.ndarray) -> "Form":
        return Form(self.beta[chosen], self.normal[chosen], self.alpha[chosen])

    def improve(self, sets: np.ndarray, other: "Form") -> None:
        """Take another search's results for these sets, wherever they are nearer."""
        nearer = np.abs(other.beta) < np.nan_to_num(np.abs(self.beta[sets]), nan=np.inf)
        for own, new in (self.beta, other.beta), (self.normal, other.normal), (self.alpha, other.alpha):
            own[sets[nearer]] = new[nearer]


def solve(margin: Margin) -> tuple[Form, np.ndarray]:
    """The nearest design point of a margin with one set of parameters; and all the distinct ones that matter."""
    ends, best = _search_all(margin, _starts(margin, 0), np.zeros(1, int))
    return best, _distinct(ends, 0.1)


def solve_each(margin: Margin) -> Form:
    """Each set's nearest design point. The searches start from the distinct ones of a few sets."""
    sets = np.arange(margin.space.sets)
    ends, _ = _search_all(margin, _starts(margin, 0), np.unique(np.linspace(0, sets[-1], _PROBES).astype(int)))
    form = nearest(margin, np.vstack([_distinct(ends, 1.0), np.zeros(margin.space.size)]), sets)
    if 0 < len(lost := np.flatnonzero(np.isnan(form.beta))) <= _MOST_RESTARTS:
        form.improve(lost, nearest(margin, _starts(margin, lost[0]), lost))
    return form


def nearest(margin: Margin, starts: np.ndarray, sets: np.ndarray) -> Form:
    return _search_all(margin, starts, sets)[1]


def _starts(margin: Margin, chosen: int) -> np.ndarray:
    """The origin, the axes, directions at random, the first points beyond the surface, and each mode's design point.

    They do not depend on the study's seed, so neither does the index.
    """
    size = margin.space.size
    rays = compute.generator(0, "starts").standard_normal((200, size))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    scan = np.vstack([np.zeros(size), *(radius * rays for radius in (2, 3, 4, 5, 6, 8))])
    fails = margin(scan, np.full(len(scan), chosen)) <= 0
    axes = np.eye(size)[: size * (size <= 20)]
    starts = [scan[:1], 3 * axes, -3 * axes, 2 * rays[:8], scan[fails != fails[0]][:12]]
    starts += [from_origin(mode, chosen) for mode in modes.split(margin)]
    return np.vstack([*starts, along_axes(margin, chosen)])


def from_origin(margin: Margin, chosen: int) -> np.ndarray:
    """The design point that a search from the origin reaches, as one row; or none."""
    points = _search(margin, np.zeros((1, margin.space.size)), np.array([chosen]))[0].points
    return points[np.isfinite(points).all(1)]


def along_axes(margin: Margin, chosen: int) -> np.ndarray:
    """The nearest points at which one variable alone brings failure, whether or not a slope leads there."""
    size, radii = margin.space.size, np.arange(0, 8.1, 0.5)
    axes = np.vstack([np.eye(size), -np.eye(size)])
    fails = np.array([margin(radius * axes, np.full(len(axes), chosen)) <= 0 for radius in radii])
    reach = radii[fails.argmax(0)]
    nearest_first = [axis for axis in np.argsort(reach, kind="stable") if reach[axis] > 0][:_MOST_AXES]
    return (reach[:, None] * axes)[nearest_first]


def _search_all(margin: Margin, starts: np.ndarray, sets: np.ndarray) -> tuple[Form, Form]:
    """Every search's end, and each set's nearest; but none if a search crossed the surface nearer, as at a corner."""
    ends, crossed = _search(margin, np.tile(starts, (len(sets), 1)), np.repeat(sets, len(starts)))
    distance = np.nan_to_num(np.abs(ends.beta), nan=np.inf).reshape(len(sets), -1)
    best = ends.take(np.arange(len(sets)) * len(starts) + distance.argmin(1))
    beaten = crossed.reshape(distance.shape).min(1) < distance.min(1) - 0.01
    best.beta[beaten] = best.normal[beaten] = best.alpha[beaten] = np.nan
    return ends, best


def _distinct(ends: Form, apart: float) -> np.ndarray:
    kept: list[np.ndarray] = []
    for point in ends.points[np.argsort(np.abs(ends.beta))[: np.isfinite(ends.beta).sum()]]:
        if len(kept) == _MOST_RIVALS or (
            kept and np.linalg.norm(point) > np.linalg.norm(kept[0]) + _RIVAL * (1 + apart)
        ):
            break
        if all(np.linalg.norm(point - other) > apart for other in kept):
            kept.append(point)
    return np.array(kept).reshape(-1, ends.normal.shape[1])


@np.errstate(all="ignore")
def _search(margin: Margin, points: np.ndarray, sets: np.ndarray) -> tuple[Form, np.ndarray]:
    """Where each search converged, and the least distance at which it was beyond the surface."""
    crossed = np.full(len(sets), np.inf)
    ends = Form(np.full(len(sets), np.nan), np.full(points.shape, np.nan), np.full(points.shape, np.nan))
    rows, values, side = np.arange(len(sets)), margin(points, sets), np.sign(margin(0 * points, sets))
    for _ in range(_MOST_STEPS):
        crossed[rows] = np.minimum(crossed[rows], np.where(values * side[rows] <= 0, _length(points), np.inf))
        by_score = margin.gradient(points, sets[rows])
        gradient = margin.space.slopes(by_score)
        steepness = _length(gradient)
        normal = -gradient / steepness[:, None]
        beta = np.vecdot(normal, points) + values / steepness
        step = beta[:, None] * normal - points
        done = (np.abs(values) < _OFF_SURFACE * steepness) & (_length(step) < _OFF_LINE * np.maximum(np.abs(beta), 1))
        valid = done & ~(beta * side[rows] < -_OFF_SURFACE)  # not on the far side of a failure region
        ends.beta[rows[valid]], ends.normal[rows[valid]] = beta[valid], normal[valid]
        ends.alpha[rows[valid]] = -by_score[valid] / _length(by_score[valid])[:, None]
        going = ~done & np.isfinite(beta)
        if not going.any():
            break
        rows, points, values, step = rows[going], points[going], values[going], step[going]
        penalty = 2 * np.maximum(_length(points), np.abs(beta[going])) / steepness[going]
        moved = _advance(margin, points, values, sets[rows], step, penalty)
        if not moved.any():
            break
        rows, points, values = rows[moved], points[moved], values[moved]
    return ends, crossed


def _advance(
    margin: Margin, points: np.ndarray, values: np.ndarray, sets: np.ndarray, step: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """Move each point, in place, by as much of its step as lowers |u|²/2 + penalty |g| enough. Says which moved."""
    merit = np.vecdot(points, points) / 2 + penalty * np.abs(values)
    slope = np.vecdot(points, step) - penalty * np.abs(values)
    share, waiting = np.minimum(_LONGEST_STEP / _length(step), 1), np.arange(len(points))
    moved = np.zeros(len(points), bool)
    for _ in range(_MOST_HALVINGS):
        trial = points[waiting] + share[waiting, None] * step[waiting]
        there = margin(trial, sets[waiting])
        gain = np.vecdot(trial, trial) / 2 + penalty[waiting] * np.abs(there) - merit[waiting]
        good = gain <= 0.25 * share[waiting] * slope[waiting]
        points[waiting[good]], values[waiting[good]], moved[waiting[good]] = trial[good], there[good], True
        waiting = waiting[~good]
        if not len(waiting):
            break
        share /= 2
    return moved


def _length(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(rows, rows))


def system_probability(components: list[Form], kind: str | None) -> np.ndarray:
    """The first-order probability of each set, with every component replaced by its tangent plane."""
    beta = np.stack([form.beta for form in components], 1)
    normal = np.stack([form.normal for form in components], 1)
    order = np.argsort(beta.mean(0))
    if kind == "parallel":
        return _all_beyond(beta[:, order[::-1]], normal[:, order[::-1]])
    total = np.zeros(len(beta))
    for count in range(len(order)):  # this one fails, and none of the weaker ones does
        chosen, sign = np.roll(order[: count + 1], 1), np.append(1, -np.ones(count))
        total += _all_beyond(beta[:, chosen] * sign, normal[:, chosen] * sign[:, None])
    return total.clip(max=1)


def _all_beyond(beta: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """P(normal·u ≥ beta for all), by Genz's method. SciPy's takes one matrix a call, and loses small probabilities."""
    count = beta.shape[1]
    uniform = stats.qmc.Sobol(count, rng=0).random(2**14 if len(beta) == 1 else 2**8)
    chances = []
    for part in compute.chunks(len(beta), 500):
        factor = np.linalg.cholesky(normal[part] @ normal[part].mT + 1e-10 * np.eye(count))
        shift, chance = np.zeros((len(factor), count, len(uniform))), np.ones((len(factor), len(uniform)))
        for i in range(count):
            beyond = special.ndtr((shift[:, i] - beta[part, i, None]) / factor[:, i, i, None])
            chance *= beyond
            shift -= factor[:, :, i, None] * special.ndtri((uniform[:, i] * beyond).clip(1e-300))[:, None]
        chances.append(chance.mean(1))
    return np.concatenate(chances)
