"""The sampling methods on plain functions, and their shared error estimate and stopping rule."""

import numpy as np
import pytest
from scipy import special, stats

from bayesrel.reliability import updating
from bayesrel.reliability.estimator import StoppingRule, ratio_estimate
from bayesrel.reliability.importance import ImportanceSampling, NormalMixture, Normals, cross_entropy_means
from bayesrel.reliability.mcmc import PrincipalAxes
from bayesrel.reliability.subset import SubsetSimulation

ROTATION = np.array([[0.6, -0.8], [0.8, 0.6]])
NARROW = Normals(np.array([[1.0, -2]]), PrincipalAxes(np.array([0.2, 0.9]), ROTATION))
MIXTURE = NormalMixture.defensive(2, [(0.5, Normals(np.array([[3.0, 0], [0, 3]]))), (0.3, NARROW)])


def test_the_error_of_a_mean_is_the_usual_standard_error():
    weights = np.random.default_rng(0).random((50, 3)) / 10
    estimate = ratio_estimate(weights)
    assert estimate.pf == pytest.approx(weights.mean(0))
    assert estimate.error == pytest.approx(stats.sem(weights))


def test_the_error_of_a_ratio_is_that_of_leaving_each_unit_out():
    weights, failed = np.random.default_rng(0).random((2, 40))
    replicates = [np.average(np.delete(failed, i), weights=np.delete(weights, i)) for i in range(40)]
    assert ratio_estimate(weights * failed, weights).error == pytest.approx(np.sqrt(39 * np.var(replicates)))


def test_certain_events_have_no_error():
    weights = np.random.default_rng(0).random(1000)
    estimate = ratio_estimate(weights[:, None] * [0, 1], weights)
    assert estimate.beta.tolist() == [np.inf, -np.inf]
    assert estimate.beta_error.tolist() == [0, 0]
    assert estimate.cov[0] == np.inf


@pytest.mark.parametrize(
    ("count", "error", "step"),
    [(0, np.inf, 10), (100, 0.1, 0), (100, 0.101, 10), (100, 0.11, 20), (100, 1, 50), (100, np.nan, 50), (995, 1, 5)],
)
def test_the_stopping_rule(count, error, step):
    assert StoppingRule(tolerance=0.1, min_step=10, limit=1000).next_step(count, error) == pytest.approx(step, abs=1)


def test_the_weights_are_the_ratio_of_the_densities_and_are_bounded():
    points, normal = MIXTURE.sample(500, np.random.default_rng(0)), stats.multivariate_normal.pdf
    density = 0.2 * normal(points, [0, 0]) + 0.25 * normal(points, [3, 0]) + 0.25 * normal(points, [0, 3])
    density += 0.3 * normal(points, [1, -2], ROTATION @ np.diag([0.04, 0.81]) @ ROTATION.T)
    assert MIXTURE.weights(points) == pytest.approx(normal(points, [0, 0]) / density)
    assert MIXTURE.weights(points).max() <= 1 / 0.2


@pytest.mark.parametrize("sobol", [False, True])
def test_weighted_samples_are_standard_normal(sobol):
    points = MIXTURE.sample(100_001, np.random.default_rng(0), sobol=sobol)
    weights = MIXTURE.weights(points)
    assert np.cov(points.T, aweights=weights) == pytest.approx(np.eye(2), abs=0.025)
    (mean, of_nothing), sizes = cross_entropy_means(points, np.outer(weights * (points[:, 0] > 3), [1, 0]))
    assert mean == pytest.approx([stats.norm.pdf(3) / stats.norm.sf(3), 0], abs=0.04)
    assert not of_nothing.any() and sizes[1] == 0


def test_importance_sampling_knows_its_own_error():
    sampler = ImportanceSampling(lambda u: 3 - u.max(1), MIXTURE).tuned(2000, np.random.default_rng(0))
    pf, errors = np.array([(run.pf, run.error) for run in (sampler.run(0.5, 2000, seed) for seed in range(150))]).T
    assert pf.mean() == pytest.approx(1 - special.ndtr(3) ** 2, abs=4 * stats.sem(pf))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(pf.std(), rel=0.2)


@pytest.mark.medium
def test_subset_simulation_knows_its_own_error():
    rng, exact = np.random.default_rng(0), special.ndtr(-3.5)
    runs = [SubsetSimulation(lambda u: 3.5 - u.sum(1) / 10**0.5, 10, 1000).run(rng) for _ in range(300)]
    pf, errors = np.array([(run.pf, run.error) for run in runs]).T
    assert pf.mean() == pytest.approx(exact, rel=0.08)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(pf.std(), rel=0.25)


def test_subset_simulation_weighs_every_evaluation():
    evaluated = []

    def g(points):
        evaluated.append(points[:, 0].copy())
        return 3.5 - points[:, 0]

    run = SubsetSimulation(g, 4, 20_000).run(np.random.default_rng(0))
    u = np.concatenate(evaluated)
    assert run.weights.sum() == pytest.approx(1)
    assert run.weights @ (u >= 3.5) == pytest.approx(run.pf)
    assert run.weights @ (u > 2) == pytest.approx(special.ndtr(-2), rel=0.1)


def test_subset_simulation_reaches_a_remote_failure_within_a_thin_posterior():
    """Four sums of the twelve coordinates are measured as zero, and the failure does not depend on them."""
    rng, axes = np.random.default_rng(0), stats.ortho_group.rvs(12, random_state=0)

    def log_likelihood(points):
        return -np.sum((points @ axes[:, :4] / 0.01) ** 2, axis=1) / 2

    particles, evidence = updating.temper(rng.standard_normal((2000, 12)), None, log_likelihood, rng)
    assert np.log10(evidence) == pytest.approx(-8, abs=0.3)
    failed, pf = updating.condition(particles, log_likelihood, lambda u: 5 - u @ axes[:, 4], rng)
    assert -special.ndtri(pf) == pytest.approx(5, abs=0.3)
    assert np.std(failed @ axes[:, :4]) == pytest.approx(0.01, rel=0.2)
