"""Strengths, loads and prices of any family, including SciPy's."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesrel import InputError, Slope, load
from bayesrel.slope.section import Section
from bayesrel.slope.variables.soil import Soil
from benchmarks.slope_cases import CASES, section, space_of
from benchmarks.slopes import assessed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GROUND, SMALL = CASES["Griffiths and Lane 3"][0]["ground"], {"elements": 30, "surfaces": 3, "mechanisms": 0}
CRITICAL_COHESION = 50 / 1.472


def clay(cohesion, **keys):
    return section(GROUND, (-10, 20, cohesion, 0), **keys)


@pytest.mark.parametrize(
    ("stated", "peer"),
    [
        (stats.weibull_min(3, scale=55), stats.weibull_min(3, scale=55)),
        pytest.param(
            {"distribution": "gamma", "mean": 50, "cov": 0.25}, stats.gamma(16, scale=50 / 16), marks=pytest.mark.medium
        ),
    ],
)
def test_uniform_clay_fails_below_its_critical_cohesion_whatever_the_family(stated, peer):
    summary = assessed(**clay(stated), tension_crack=False, mesh=SMALL, simulation={"samples": 1500}).summary
    assert summary["safety_factor"] == pytest.approx(peer.mean() / CRITICAL_COHESION, rel=0.003)
    assert summary["pf"]["mean"] == pytest.approx(peer.cdf(CRITICAL_COHESION), abs=3.5 * summary["pf_mc_error"])


@pytest.mark.parametrize(
    ("stated", "peer"),
    [
        ({"distribution": "normal", "mean": 40, "sd": 20, "lower": 10}, stats.truncnorm(-1.5, np.inf, 40, 20)),
        ({"distribution": "lognormal", "median": 40, "log_sd": 0.5, "upper": 1e4}, stats.lognorm(0.5, scale=40)),
        ({"distribution": "uniform", "lower": 20, "upper": 60}, stats.uniform(20, 40)),
        ({"distribution": stats.invgauss(0.2, scale=200)}, stats.invgauss(0.2, scale=200)),
    ],
)
def test_a_translation_field_has_its_marginal_scaled_by_the_trend_and_a_gaussian_copula(stated, peer):
    space = space_of(**clay(stated | {"trend": 2, "correlation_lengths": [20, 5]}))
    soil, theta = space.soil, space.soil.parameters.medians
    points = soil.locate(space.section, -np.full(2, 10.0), np.array([0.0, -5]))
    z = soil.simulate(theta, np.random.default_rng(0).standard_normal((2000, soil.size)))
    at_mid_height, deeper = soil.strengths(points, theta, z)[0].T
    assert stats.kstest(at_mid_height, peer.cdf).pvalue > 1e-3
    assert stats.kstest(deeper / (1 + 10 / peer.mean()), peer.cdf).pvalue > 1e-3
    spearman = 6 / np.pi * np.arcsin(np.exp(-1) / 2)
    assert stats.spearmanr(at_mid_height, deeper).statistic == pytest.approx(spearman, abs=0.07)


def test_tests_of_cohesion_inform_a_correlated_friction_of_another_family():
    """The layer varies as one, so a cohesion two sd above its mean gives the friction's z a mean of 2ρ."""
    cohesion = {
        "distribution": "normal",
        "mean": 20,
        "sd": 3,
        "trend": 0,
        "test_sd": 0,
        "correlation_lengths": [1e6, 1e6],
    }
    friction = stats.uniform(20, 15)
    layer = {"bottom": -10, "unit_weight": 20, "cohesion": cohesion, "friction": friction, "correlation": -0.6}
    fit = Slope(GROUND, [layer]).fit(pd.DataFrame({"x": [10], "level": [0], "cohesion": [26]}), progress=False)
    soil = Soil(fit.fields, fit.posterior)
    theta, points = soil.parameters.medians, soil.locate(Section.of(fit.study), np.array([-15.0]), np.array([-3.0]))
    fields = soil.simulate(theta, np.random.default_rng(0).standard_normal((4000, soil.size)))
    z = special.ndtri(friction.cdf(np.degrees(np.arctan(soil.strengths(points, theta, fields)[1]))))
    assert (z.mean(), z.std()) == pytest.approx((-1.2, 0.8), abs=0.05)


def test_a_prior_on_the_mean_scales_a_translation_field():
    prior = {"distribution": "lognormal", "median": 50, "log_sd": 0.1}
    space = space_of(**clay(stats.uniform(20, 40)), priors={"mean[layer 1.cohesion]": prior})
    cohesion = space.sample(np.array([1.0, -2])).strengths_at(np.array([-10.0]), np.array([0.0]))[0]
    assert cohesion == pytest.approx(stats.uniform(20, 40).ppf(special.ndtr(1)) * 50 * np.exp(-0.2) / 40, rel=0.005)


def test_loads_and_water_take_scipys_distributions():
    water, surcharge = stats.gamma(4, loc=-6, scale=0.5), stats.pareto(3, scale=10)
    space = space_of(**clay(50), water_table=water, surcharge=surcharge)
    loaded, x = space.sample(np.array([1.5, 2, 0])).section, np.array([-10.0])
    assert space.section.water_level(x) == pytest.approx(water.mean())
    assert loaded.water_level(x) == pytest.approx(water.ppf(special.ndtr(2)))
    assert loaded.surcharges[0][2] == pytest.approx(surcharge.ppf(special.ndtr(1.5)))


def test_a_scipy_strength_is_saved_with_the_fit(tmp_path):
    peer = stats.invgauss(0.2, scale=200)
    Slope(**clay(peer)).fit(progress=False).save(tmp_path / "fit.nc")
    fit = load(tmp_path / "fit.nc")
    theta = {name: draws[0] for name, draws in fit.posterior.scalars().items()}
    assert fit.fields[0].from_normal("cohesion", theta, 0.0, -2.0) == pytest.approx(peer.ppf(special.ndtr(-2)))


@pytest.mark.parametrize(
    ("keys", "tests", "cause"),
    [
        (clay(stats.gamma(9, scale=5)), {"cohesion": [40]}, "can be fitted only if it is normal or lognormal"),
        (clay({"distribution": "normal", "mean": 40, "sd": 9, "lower": 5}), {"cohesion": [40]}, "no lower or upper"),
        (clay(stats.gamma(9, scale=5), priors={"sd[layer 1.cohesion]": 3}), None, "no such parameter"),
        (clay(stats.cauchy(40, 5)), None, "has no mean"),
        (section(GROUND, (-10, 20, 5, stats.uniform(60, 20))), None, "friction is in degrees"),
    ],
)
def test_a_strength_that_cannot_be_used_is_refused(keys, tests, cause):
    with pytest.raises(InputError, match=cause):
        Slope(**keys).fit(tests and pd.DataFrame({"x": [10], "level": [0]} | tests), progress=False)


def test_uncertain_prices_reach_the_ranges_and_the_chance_of_being_best():
    """The slope is sure to fail as it is, and sure to stand once treated, so each total is one price."""
    loss, price = stats.lognorm(0.5, scale=100), stats.lognorm(0.3, scale=80)
    everywhere = [{"outline": [[-1, -11], [61, -11], [61, 11], [-1, 11]], "cohesion": 100}]
    options = [{"name": "treat", "cost": price, "improved": everywhere}]
    table = assessed(**clay(20), mesh=SMALL, options=options, costs={"failure_cost": loss}).options
    assert table["total"].tolist() == pytest.approx([loss.mean(), price.mean()])
    ranges = np.array([peer.ppf([0.05, 0.95]) for peer in (loss, price)])
    assert table[["total_q05", "total_q95"]].to_numpy() == pytest.approx(ranges, rel=0.01)
    assert table["p_best"][1] == pytest.approx(special.ndtr(np.log(100 / 80) / np.hypot(0.5, 0.3)), abs=0.03)
