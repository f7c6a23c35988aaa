"""The failure probability at one time by sampling: which method to use, and where to centre the proposal."""

from dataclasses import replace
from math import ceil

import numpy as np
from scipy import special

from bayesrel.limitstate.settings import Reliability
from bayesrel.probability import summaries
from bayesrel.reliability import evaluations
from bayesrel.reliability.estimator import SamplingResult, ratio_estimate
from bayesrel.reliability.importance import ROUND_SIZE, ImportanceSampling, NormalMixture, Normals, cluster_means
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.subset import SubsetRun, SubsetSimulation
from bayesrel.runtime import compute

_LEVEL_SIZE, _GROUP_LEVEL_SIZE, _MODE_LEVEL_SIZE = 5000, 2000, 1000
"""The samples in each level of subset simulation: for the whole margin, a group of draws, and one failure mode."""
_CLUSTERS = 12
_COMMON_FAILURE = 0.1
"""At this probability or more, crude Monte Carlo does as well as importance sampling."""
_NEGLIGIBLE_MODE = 1e-3
"""A failure mode gets no component if its probability is below this share of the likeliest mode's."""
_GROUP_QUANTILES = 0.005, 0.03, 0.1, 0.25, 0.5, 0.75, 0.92, 0.98
"""A posterior's draws are ranked by safety and cut into groups at these quantiles. Each group has its own proposal."""
_MAX_SAMPLES_PER_DRAW = 200


def failure_probability(
    margin: Margin, design_points: np.ndarray, settings: Reliability, seed: int
) -> tuple[SamplingResult, float]:
    """Estimate pf for a margin with one case, and check it by the other method of sampling.

    A first run of subset simulation finds the failure regions. Importance sampling then draws about those and the
    design points. If that is imprecise, `auto` tries repeated subset simulation too, and takes the better.

    Also returns the other method's pf if it is clearly greater, which shows that a region was missed, or else zero.
    """
    dim, crude = margin.nataf.dim, ImportanceSampling(margin, NormalMixture.defensive(margin.nataf.dim))
    if settings.method == "monte_carlo":
        return crude.run(settings.precision, settings.samples, seed), 0.0
    rng, level_size = compute.generator(seed, "explore"), min(_LEVEL_SIZE, settings.samples // 5)
    exploration, importance = SubsetSimulation(margin, dim, level_size).run(rng), crude
    if exploration.pf < _COMMON_FAILURE:
        means = np.vstack([design_points, _other_regions(margin, 0, seed)])
        importance = ImportanceSampling(margin, _proposal(means, exploration.failed_points, rng))
        importance = importance.tuned(min(ROUND_SIZE, settings.samples // 5), rng)

    def repeated_subsets() -> SamplingResult:
        size = min(_LEVEL_SIZE, settings.samples // 10)
        cost_of_run = len(exploration.weights) * size / level_size
        return SubsetSimulation(margin, dim, size).repeat(
            settings.precision, ceil(settings.samples / cost_of_run), seed
        )

    if settings.method == "subset":
        best = repeated_subsets()
        return best, _if_clearly_greater(importance.run(0.1, settings.samples, seed), best)
    best = importance.run(settings.precision, settings.samples, seed)
    if settings.method == "auto" and exploration.pf and best.cov >= 3 * settings.precision:
        subsets = repeated_subsets()
        is_not_lower = subsets.pf + 2 * subsets.error >= best.pf - 2 * best.error
        if subsets.pf and subsets.cov <= best.cov and is_not_lower:
            best = subsets
    return replace(best, upper_bound=exploration.upper_bound), _if_clearly_greater(exploration, best)


def _if_clearly_greater(other: SamplingResult, best: SamplingResult) -> float:
    return other.pf if other.pf - 3 * other.error > 1.15 * best.pf + 3 * best.error else 0.0


def failure_probability_by_draw(
    margin: Margin, design_points: np.ndarray, safety: np.ndarray, settings: Reliability, seed: int
) -> np.ndarray:
    """Estimate pf in each case, precisely enough for a credible interval.

    `design_points` has shape (case, component, dim), and is NaN where FORM found none. `safety` has shape (case,), and
    is least for the case that is likeliest to fail.
    """
    dim, ranked = margin.nataf.dim, np.argsort(safety, kind="stable")
    groups = [group for group in np.split(ranked, (np.array(_GROUP_QUANTILES) * len(ranked)).astype(int)) if len(group)]
    is_crude, per_draw = settings.method == "monte_carlo", max(settings.samples // len(ranked), 20)
    per_draw = per_draw if is_crude else min(per_draw, _MAX_SAMPLES_PER_DRAW)
    regions = np.empty((0, dim)) if is_crude else _other_regions(margin, int(ranked[len(ranked) // 2]), seed)

    def sample_group(index: int) -> np.ndarray:
        """Returns pf and its standard error, of shape (2, case in the group)."""
        group, rng, estimates = groups[index], compute.generator(seed, "draws", index), []
        means = np.vstack([regions, design_points[group[len(group) // 2]]])
        proposal = NormalMixture.defensive(dim) if is_crude else _group_proposal(margin, group, means, rng)
        for part in compute.chunks(len(group), 5 * ROUND_SIZE // per_draw):
            cases = np.tile(group[part], per_draw)
            points = proposal.sample(len(cases), rng)[rng.permutation(len(cases))]
            failed, weights = ~(margin(points, cases) > 0), np.zeros(len(cases))
            weights[failed] = proposal.weights(points[failed])
            estimate = ratio_estimate(weights.reshape(per_draw, -1))
            estimates.append([estimate.pf, estimate.error])
        return np.hstack(estimates)

    by_rank = np.hstack(evaluations.distribute(sample_group, range(len(groups)), "Sampling each draw"))
    pf, errors = by_rank[:, np.argsort(ranked)]
    noise = np.mean(errors**2)
    return summaries.denoised(pf, noise) if noise > 0.05 * pf.var() else pf


def _proposal(means: np.ndarray, failed_points: np.ndarray, rng: np.random.Generator) -> NormalMixture:
    """Equal shares for the origin, these means, and the clusters of the failed points."""
    components = Normals(np.vstack([means, cluster_means(failed_points, _CLUSTERS, rng)]))
    return NormalMixture.defensive(means.shape[1], [(len(components) / (len(components) + 1), components)])


def _group_proposal(margin: Margin, cases: np.ndarray, means: np.ndarray, rng: np.random.Generator) -> NormalMixture:
    exploration = _explore_cases(margin, cases, _GROUP_LEVEL_SIZE, rng)
    proposal = _proposal(means[np.isfinite(means).all(1)], exploration.failed_points, rng)
    sampler = ImportanceSampling(lambda points: margin(points, rng.choice(cases, len(points))), proposal)
    return sampler.tuned(_LEVEL_SIZE, rng).proposal


def _other_regions(margin: Margin, case: int, seed: int) -> np.ndarray:
    """Points in failure regions that a search of the whole margin may miss: in each mode, and along each axis."""
    modes, nataf = margin.modes, margin.nataf

    def search_mode(index: int) -> tuple[float, np.ndarray]:
        mode, rng = modes[index], compute.generator(seed, "modes", index)
        exploration = _explore_cases(mode, np.arange(nataf.case_count), _MODE_LEVEL_SIZE, rng)
        if not len(exploration.failed_points):
            return 0.0, np.empty((0, nataf.dim))
        is_used = np.zeros(nataf.dim)
        is_used[[*nataf.correlated, *(i for name in mode.arguments for i in nataf.coordinates.get(name, []))]] = 1
        return exploration.pf, np.vstack([exploration.failed_points.mean(0) * is_used, mode.form.from_origin(case)])

    searches = evaluations.distribute(search_mode, range(len(modes)))
    likeliest = max((pf for pf, _ in searches), default=0)
    of_modes = [points for pf, points in searches if pf > _NEGLIGIBLE_MODE * likeliest]
    return np.vstack([*of_modes, margin.form.axis_failures(case)])


def _explore_cases(margin: Margin, cases: np.ndarray, level_size: int, rng: np.random.Generator) -> SubsetRun:
    """Run subset simulation on these cases together, with one more coordinate that picks each point's case."""

    def g(points: np.ndarray) -> np.ndarray:
        picks = (special.ndtr(points[:, -1]) * len(cases)).astype(int).clip(max=len(cases) - 1)
        return margin(points[:, :-1], cases[picks])

    run = SubsetSimulation(g, margin.nataf.dim + 1, level_size).run(rng)
    return replace(run, failed_points=run.failed_points[:, :-1])
