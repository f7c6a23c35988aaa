"""The failure probability by sampling; and that under each draw of a posterior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrel.limitstate.settings import Reliability
from bayesrel.probability import summaries
from bayesrel.reliability import evaluations, form, modes, subset
from bayesrel.reliability.importance import Mixture
from bayesrel.reliability.margin import Margin
from bayesrel.runtime import compute

_BATCH, _LEVEL, _BATCHES_AT_ONCE = 20_000, 5000, 4
_GROUPS = 0.005, 0.03, 0.1, 0.25, 0.5, 0.75, 0.92, 0.98
"""The sets are ranked by safety and cut at these shares. Each group has its own mixture."""
_EACH_DRAW = 200
"""The most samples for each draw of a posterior."""
_MODE_LEVEL, _NEGLIGIBLE = 1000, 1e-3
"""The samples in each level of a mode's own search; and its share of the likeliest mode, below which it is left."""


@dataclass(frozen=True)
class Sampled:
    method: str
    pf: float
    error: float
    """Its standard error."""
    failures: np.ndarray
    """Some failed points, for a picture."""
    undefined: float = 0.0
    """The part of `pf` that comes from points where the margin cannot be computed."""
    missed: float = 0.0
    """What the other way of sampling found, if that is clearly more."""
    bound: float = 0.0
    """If nothing failed, a rough upper limit."""


def sample(margin: Margin, design_points: np.ndarray, settings: Reliability, seed: int) -> Sampled:
    """Of a margin with one set of parameters."""
    if settings.method != "monte_carlo":
        design_points = np.vstack([design_points, _other_regions(margin, 0, seed)])
    size, rng = margin.space.size, compute.generator(seed, "explore")

    def simulator(points: np.ndarray) -> np.ndarray:
        return margin(points, np.zeros(len(points), int))

    if settings.method == "monte_carlo":
        return _weighted(simulator, Mixture.plain(size), settings, seed)
    explored = subset.simulate(simulator, size, min(_LEVEL, settings.samples // 5), rng)
    mixture = Mixture.plain(size)
    if explored.pf < 0.1:
        pilot = min(_BATCH, settings.samples // 5)
        mixture = Mixture.around(design_points, explored.failures, rng).tuned(simulator, pilot, rng)
    if settings.method == "subset":
        best = _repeated_subsets(simulator, size, settings, seed)
        check = _weighted(simulator, mixture, settings.model_copy(update={"precision": 0.1}), seed)
        return replace(best, missed=check.pf * _clearly_more(check.pf, check.error, best))
    best = _weighted(simulator, mixture, settings, seed)
    if settings.method == "auto" and explored.pf and not best.error < 3 * settings.precision * best.pf:
        other = _repeated_subsets(simulator, size, settings, seed)
        more_precise = other.pf and other.error * best.pf <= best.error * other.pf
        if more_precise and other.pf + 2 * other.error >= best.pf - 2 * best.error:
            best = other
    missed = explored.pf * _clearly_more(explored.pf, explored.error, best)
    return replace(best, missed=missed, bound=3 * explored.reached / _LEVEL)


def _clearly_more(pf: float, error: float, than: Sampled) -> bool:
    return bool(pf - 3 * error > 1.15 * than.pf + 3 * than.error)


def _other_regions(margin: Margin, weakest: int, seed: int) -> np.ndarray:
    """Centres for sampling that a search of the whole may pass by: along each axis, and in each mode of a formula."""
    parts, space = modes.split(margin), margin.space

    def work(index: int) -> tuple[float, np.ndarray]:
        mode, rng = parts[index], compute.generator(seed, "modes", index)
        explored = subset.simulate(_over_sets(mode, np.arange(space.sets)), space.size + 1, _MODE_LEVEL, rng)
        if not len(explored.failures):
            return 0.0, np.empty((0, space.size))
        matters = np.zeros(space.size)
        matters[[*space.linked, *(place for name in mode.arguments for place in space.places.get(name, []))]] = 1
        return explored.pf, np.vstack([explored.failures[:, :-1].mean(0) * matters, form.from_origin(mode, weakest)])

    searches = evaluations.spread(work, range(len(parts)))
    likeliest = max((pf for pf, _ in searches), default=0)
    centres = [own for pf, own in searches if pf > _NEGLIGIBLE * likeliest]
    return np.vstack([*centres, form.along_axes(margin, weakest)])


def _over_sets(margin: Margin, sets: np.ndarray) -> subset.Simulator:
    """For exploring these sets together: one more coordinate says which of them a point is in."""

    def simulator(points: np.ndarray) -> np.ndarray:
        places = (special.ndtr(points[:, -1]) * len(sets)).astype(int).clip(max=len(sets) - 1)
        return margin(points[:, :-1], sets[places])

    return simulator


def _weighted(simulator: subset.Simulator, mixture: Mixture, settings: Reliability, seed: int) -> Sampled:
    count = min(_BATCH, settings.samples // _BATCHES_AT_ONCE)

    def work(index: int) -> tuple[np.ndarray, np.ndarray]:
        points = mixture.draw(count, compute.generator(seed, "importance", index))
        margins = simulator(points)
        failed = ~(margins > 0)
        weights = mixture.weights(points[failed])
        return np.array([weights.sum(), weights @ weights, weights @ np.isnan(margins[failed])]), points[failed][:150]

    sums, total = np.zeros(3), 0
    for start in range(0, settings.samples // (count * _BATCHES_AT_ONCE) * _BATCHES_AT_ONCE, _BATCHES_AT_ONCE):
        batch_sums, failures = zip(*evaluations.spread(work, range(start, start + _BATCHES_AT_ONCE)), strict=True)
        sums, total = sums + np.sum(batch_sums, 0), total + count * _BATCHES_AT_ONCE
        pf, square, undefined = sums / total
        error = np.sqrt(max(square - pf**2, 0) / total)
        if error < settings.precision * pf:
            break
    method = "importance" if len(mixture.shares) > 1 else "monte_carlo"
    return Sampled(method, float(min(pf, 1)), float(error), np.vstack(failures), undefined, bound=3 / total)


def _repeated_subsets(simulator: subset.Simulator, size: int, settings: Reliability, seed: int) -> Sampled:
    """Independent runs, whose scatter is a second measure of the error. The larger of the two is kept."""
    count, runs = min(_LEVEL, settings.samples // 10), list[subset.Subset]()

    def work(index: int) -> subset.Subset:
        run = subset.simulate(simulator, size, count, compute.generator(seed, "subset", index))
        return replace(run, failures=run.failures[:: max(len(run.failures) // 50, 1)].copy())

    while sum(run.evaluations for run in runs) < settings.samples:
        runs += evaluations.spread(work, range(len(runs), len(runs) + _BATCHES_AT_ONCE))
        pf, errors = np.array([(run.pf, run.error) for run in runs]).T
        error = np.sqrt(max(pf.var(ddof=1), np.mean(errors**2)) / len(runs))
        if error <= settings.precision * pf.mean():
            break
    return Sampled(
        "subset",
        float(pf.mean()),
        float(error),
        np.vstack([run.failures for run in runs[-12:]]),
        float(np.mean([run.pf and run.pf * np.isnan(run.margins).mean() for run in runs])),
        bound=3 * runs[0].reached / count,
    )


def sample_each(margin: Margin, points: np.ndarray, safety: np.ndarray, settings: Reliability, seed: int) -> np.ndarray:
    """The failure probability under each set of parameters, closely enough for a credible interval.

    `points` are the design points by set and component, where there is one. `safety` ranks the sets from the likeliest
    to fail.
    """
    size, ranked = margin.space.size, np.argsort(safety, kind="stable")
    groups = [group for group in np.split(ranked, (np.array(_GROUPS) * len(ranked)).astype(int)) if len(group)]
    each, is_crude = max(settings.samples // len(ranked), 20), settings.method == "monte_carlo"
    each = each if is_crude else min(each, _EACH_DRAW)
    regions = points[:0, 0] if is_crude else _other_regions(margin, int(ranked[len(ranked) // 2]), seed)

    def work(index: int) -> np.ndarray:
        group, rng, sums = groups[index], compute.generator(seed, "draws", index), []
        centres = np.vstack([regions, points[group[len(group) // 2]]])
        mixture = Mixture.plain(size) if is_crude else _for_group(margin, group, centres, rng)
        for part in compute.chunks(len(group), 5 * _BATCH // each):
            drawn = mixture.draw(len(group[part]) * each, rng)
            failed, weights = ~(margin(drawn, np.repeat(group[part], each)) > 0), np.zeros(len(drawn))
            weights[failed] = mixture.weights(drawn[failed])
            sums.append(np.array([weights, weights**2]).reshape(2, -1, each).mean(2))
        return np.hstack(sums)

    pf, square = np.hstack(evaluations.spread(work, range(len(groups)), "Sampling each draw"))[:, np.argsort(ranked)]
    noise = np.mean(square - pf**2) / (each - 1)
    return (summaries.denoised(pf, noise) if noise > 0.05 * pf.var() else pf).clip(max=1)


def _for_group(margin: Margin, group: np.ndarray, centres: np.ndarray, rng: np.random.Generator) -> Mixture:
    explored = subset.simulate(_over_sets(margin, group), margin.space.size + 1, 2000, rng)
    mixture = Mixture.around(centres[np.isfinite(centres).all(1)], explored.failures[:, :-1], rng)
    return mixture.tuned(lambda points: margin(points, rng.choice(group, len(points))), _LEVEL, rng)
