"""The random fields, their conditioning, and their fit to tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from bayesrel import InputError, Slope
from bayesrel.slope.model import MarginalLikelihood
from bayesrel.slope.section import Section
from bayesrel.slope.variables.soil import Soil
from benchmarks.slope_cases import stability_model
from benchmarks.slopes import borssele
from tests.support import assert_recovered

GROUND = [[60, 0], [40, 0], [20, 10], [0, 10]]
COHESION = {
    "distribution": "lognormal",
    "mean": 30,
    "cov": 0.3,
    "trend": 1,
    "correlation_lengths": [12, 2],
    "test_sd": 0.1,
}
FRICTION = {"distribution": "normal", "mean": 25, "sd": 3, "trend": 0, "test_sd": 1}
LAYER = {
    "name": "till",
    "bottom": -10,
    "unit_weight": 18,
    "cohesion": COHESION,
    "friction": FRICTION,
    "correlation": -0.5,
}
TESTS = pd.DataFrame(
    {"x": [10, 10, 31.3], "level": [2, 3.3, -4], "cohesion": [20, np.nan, 50], "friction": [27, 30, np.nan]}
)
LOG_SD = np.sqrt(np.log1p(0.3**2))


def dense(x, level, kind):
    """The mean and covariance of log cohesion (kind 0) and friction (kind 1)."""
    sd = np.where(kind, 3, LOG_SD)
    correlation = np.exp(-np.abs(x - x[:, None]) / 12 - np.abs(level - level[:, None]) / 2)
    return np.where(kind, 25, np.log(30 - level) - LOG_SD**2 / 2), correlation * np.outer(sd, sd) * np.where(
        kind == kind[:, None], 1, -0.5
    )


@pytest.mark.parametrize("tests", [None, TESTS], ids=["free", "conditioned"])
def test_samples_have_the_mean_and_covariance_of_the_dense_field(tests):
    fit = Slope(GROUND, [LAYER]).fit(tests, progress=False)
    soil = Soil(fit.fields, fit.posterior)
    section = Section.of(fit.study)
    rng = np.random.default_rng(0)
    x, level = np.array([9.0, 12, 12, 30, 45]), np.array([2.0, 2, 3, -4, -1])
    points = soil.locate(section, -x, level)
    p = soil.parameters.medians
    samples = [soil.strengths(points, p, soil.simulate(p, rng.standard_normal((500, soil.size)))) for _ in range(16)]
    cohesion, tan_phi = np.concatenate(samples, 1)
    found, kinds = np.hstack([np.log(cohesion), np.degrees(np.arctan(tan_phi))]), np.repeat([0, 1, 0, 1], [5, 5, 2, 2])
    mean, covariance = dense(np.r_[x, x, 10, 31.3, 10, 10], np.r_[level, level, 2, -4, 2, 3.3], kinds)
    gain = (
        covariance[:10, 10:] @ np.linalg.inv(covariance[10:, 10:] + np.diag([0.01, 0.01, 1, 1])) * (tests is not None)
    )
    mean = mean[:10] + gain @ ([np.log(20), np.log(50), 27, 30] - mean[10:])
    covariance = covariance[:10, :10] - gain @ covariance[10:, :10]
    sd = np.sqrt(covariance.diagonal())
    assert (found.mean(0) - mean) / sd == pytest.approx(0, abs=0.04)
    assert (np.cov(found.T) - covariance) / np.outer(sd, sd) == pytest.approx(0, abs=0.05)


def test_a_batch_with_its_own_parameters_gives_the_fields_of_its_samples_singly():
    fit = Slope(GROUND, [LAYER]).fit(TESTS.assign(cohesion=[20, None, ">50"]), progress=False)
    soil, rng = Soil(fit.fields, fit.posterior), np.random.default_rng(0)
    theta = {name: value * rng.uniform(0.7, 1.3, (3, 1)) for name, value in soil.parameters.medians.items()}
    u = rng.standard_normal((3, soil.size))
    singly = [soil.simulate({name: theta[name].item(i) for name in theta}, u[[i]])[0] for i in range(3)]
    assert soil.simulate(theta, u)[0] == pytest.approx(np.vstack(singly))


@pytest.mark.slow
def test_strength_is_averaged_along_each_interface():
    """Along a straight line the correlation is exponential, so the variance falls by Vanmarcke's factor."""
    strength = {"distribution": "normal", "mean": 60, "sd": 10, "correlation_lengths": [4, 1.5]}
    slope = stability_model(
        ground=GROUND,
        layers=[{"bottom": -10, "unit_weight": 18, "cohesion": strength}],
        tension_crack=False,
        mesh={"elements": 20, "surfaces": 2, "mechanisms": 0},
    )
    rng = np.random.default_rng(0)
    straight = [place for place, outline in enumerate(slope.springs.mesh.outlines) if len(outline) == 2]
    found = np.array(
        [slope.springs.strengths(slope.space.sample(rng.standard_normal(slope.space.size)))[0] for _ in range(1500)]
    )
    spans = np.array([np.ptp(slope.springs.mesh.outlines[place], axis=0) @ [1 / 4, 1 / 1.5] for place in straight])
    assert spans.max() > 4
    assert found[:, straight].var(0) == pytest.approx(100 * 2 * (spans - 1 + np.exp(-spans)) / spans**2, rel=0.15)


def test_the_likelihood_and_its_gradient():
    fit = Slope(GROUND, [LAYER]).fit(TESTS, progress=False)
    (field,) = fit.fields
    p = {name: parameter.prior.value for name, parameter in fit.posterior.parameters.items()}
    mean, covariance = dense(np.array([10, 31.3, 10, 10]), np.array([2, -4, 2, 3.3]), np.array([0, 0, 1, 1]))
    expected = stats.multivariate_normal(mean, covariance + np.diag([0.01, 0.01, 1, 1])).logpdf(
        [np.log(20), np.log(50), 27, 30]
    )
    point = np.concatenate([*field.residuals(p), [12, 2, -0.5]])
    value, *gradient = MarginalLikelihood(field).value_and_gradient(*np.split(point, [4, 8, 12, 14]))
    numeric = optimize.approx_fprime(point, lambda at: MarginalLikelihood(field).value(*np.split(at, [4, 8, 12, 14])))
    assert value - 2 * np.log(2 * np.pi) == pytest.approx(expected)
    assert np.hstack(gradient) == pytest.approx(numeric, abs=1e-4)


@pytest.mark.slow
def test_a_field_is_recovered_from_simulated_tests():
    rng = np.random.default_rng(1)
    x, level = (grid.ravel() for grid in np.meshgrid([1, 4, 10, 19, 30, 44, 58], np.linspace(-9.7, -0.3, 16)))
    mean, covariance = dense(np.tile(x, 2), np.tile(level, 2), np.repeat([0, 1], len(x)))
    logs, friction = rng.multivariate_normal(mean, covariance).reshape(2, -1) + rng.normal(0, [[0.1], [1]], (2, len(x)))
    layer = LAYER | {
        "cohesion": {"distribution": "lognormal"},
        "friction": {"distribution": "normal"},
        "correlation": None,
    }
    fit = Slope(GROUND, [layer]).fit(
        pd.DataFrame({"x": x, "level": level, "cohesion": np.exp(logs), "friction": friction}), progress=False
    )
    truth = {
        "mean[till.cohesion]": 30,
        "sd[till.cohesion]": 9,
        "test_sd[till.cohesion]": 0.1,
        "mean[till.friction]": 25,
    }
    assert_recovered(fit, **truth, **{"sd[till.friction]": 3, "correlation[till]": -0.5})
    draws = fit.posterior.scalars()
    assert abs(draws["trend[till.cohesion]"].mean() - 1) < 3.5 * draws["trend[till.cohesion]"].std()
    for name, value in ("length_x[till]", 12), ("length_y[till]", 2):  # skewed, so judged by their logarithms
        assert abs(np.log(draws[name] / value).mean()) < 3.5 * np.log(draws[name]).std() < 1.2


@pytest.mark.slow
def test_the_borssele_strengths_can_be_fitted(field_data):
    fit, tests = borssele(field_data)
    assert fit.diagnostics.ok
    assert len(fit.tests) == len(tests) == 128
    assert (
        tests["cohesion"].quantile(0.2)
        < fit.parameters.loc["mean[clay.cohesion]", "mean"]
        < tests["cohesion"].quantile(0.8)
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": [10, 61, 30]}, "row 2.*61 is outside the section, which runs from x = 0 to 60"),
        ({"level": [2, 3, 8]}, "row 3.*above the ground"),
        ({"level": [-11, 3, 0]}, "row 1.*below the base"),
        ({"cohesion": [0, 3, 4]}, "cannot be zero"),
        ({"friction": [20, 30, 95]}, "out of range"),
    ],
)
def test_an_impossible_test_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Slope(GROUND, [LAYER]).fit(TESTS.assign(**change))


def test_tests_that_cannot_be_used_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="friction of till is a constant, so its 2 tests went unused"):
        Slope(GROUND, [LAYER | {"friction": 20, "correlation": None}]).fit(TESTS, progress=False)
