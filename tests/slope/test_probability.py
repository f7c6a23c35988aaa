"""Failure probabilities against closed forms and the Congress Street cut; and the choice among options."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from bayesrel import Slope
from bayesrel.slope.springs.model import RigidBodySpringModel
from benchmarks.slope_cases import (
    CASES,
    CHO,
    CONGRESS_CIRCLES,
    CONGRESS_STREET,
    GRIFFITHS_FENTON,
    DenseCircles,
    stability_model,
)
from benchmarks.slopes import assessed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GROUND, SMALL = CASES["Griffiths and Lane 3"][0]["ground"], {"elements": 30, "surfaces": 3, "mechanisms": 0}


def assess(cov, samples=1000, priors=None, strength=None, **keys):
    """Uniform clay, whose safety factor is 1.472 at a strength of 50 and in proportion at any other."""
    cohesion = {"distribution": "lognormal", "mean": 50, "cov": cov} | (strength or {})
    model = Slope(GROUND, [{"name": "clay", "bottom": -10, "unit_weight": 20, "cohesion": cohesion}], priors=priors)
    keys = {"mesh": SMALL, "simulation": {"samples": samples}, "tension_crack": False} | keys
    return model.fit(progress=False).assess(progress=False, **keys)


def exact(cov, safety=1.472):
    spread = np.sqrt(np.log1p(np.square(cov)))
    return special.ndtr(spread / 2 - np.log(safety) / spread)


@pytest.mark.slow
def test_congress_street():
    keys = CONGRESS_STREET
    fit = Slope(keys["ground"], keys["layers"]).fit(progress=False)
    found = fit.assess(
        mesh=keys["mesh"] | {"elements": 50, "surfaces": 6, "mechanisms": 0},
        simulation={"samples": 6000},
        tension_crack=False,
        progress=False,
    )
    for (*_, radius), (_, published) in zip(keys["mesh"]["circles"], CONGRESS_CIRCLES, strict=True):
        assert found.surfaces.query(f"radius == {radius}")["pf"].item() == pytest.approx(published, abs=0.02)
    summary, bounds = found.summary, found.summary["bounds"]
    assert 0.275 < bounds["correlated"] <= summary["pf_bishop"] <= summary["pf"]["mean"] < bounds["independent"]


@pytest.mark.parametrize("lengths", [None, pytest.param([1e5, 1e5], marks=pytest.mark.slow)])
def test_a_very_long_correlation_gives_the_single_variable_answer(lengths):
    summary = assess(0.3, 3000, strength={"correlation_lengths": lengths}).summary
    assert summary["method"] == "monte_carlo"
    assert summary["pf_equilibrium"] == pytest.approx(exact(0.3), abs=3.5 * summary["pf_mc_error"])
    assert summary["pf_mc_error"] == pytest.approx(np.sqrt(exact(0.3) * (1 - exact(0.3)) / 3000), rel=0.15)
    assert summary["pf"]["mean"] == pytest.approx(summary["pf_equilibrium"])


@pytest.mark.slow
def test_subset_simulation_reaches_a_small_probability():
    found = assess(0.1, 2000)
    assert found.summary["method"] == "subset"
    assert (
        abs(np.log(found.summary["pf_equilibrium"] / exact(0.1)))
        < 3 * found.summary["pf_mc_error"] / found.summary["pf"]["mean"]
        < 1
    )
    assert found.interfaces["p_yield"].between(0, 1).all()


@pytest.mark.slow
def test_the_credible_interval_is_that_of_the_uncertain_mean():
    prior = {"distribution": "lognormal", "median": 50, "log_sd": 0.1}
    pf = assess(0.25, 3000, {"mean[clay.cohesion]": prior}).summary["pf"]
    means = stats.lognorm.ppf([0.95, 0.5, 0.05], 0.1, scale=50)
    assert [pf["q05"], pf["q50"], pf["q95"]] == pytest.approx(exact(12.5 / means, 1.472 * means / 50), rel=0.35)


@pytest.mark.slow
def test_the_cheapest_option_counts_its_expected_loss():
    everywhere = [{"outline": [[-1, -11], [61, -11], [61, 11], [-1, 11]], "cohesion": 100}]
    options = [
        {"name": "lower", "cost": 20, "ground": [[0, 8], [24, 8], [40, 0], [60, 0]]},
        {"name": "treat", "cost": 150, "improved": everywhere},
    ]
    found = assess(0.35, options=options, costs={"failure_cost": 1000})
    table = found.options.set_index("option")
    assert table.loc["treat", ["safety_factor", "pf"]].tolist() == pytest.approx([2 * 1.472, 0], rel=0.002)
    assert table["pf"][:2].to_numpy() == pytest.approx(exact(0.35, table["safety_factor"][:2]), abs=0.035)
    assert table["total"].to_numpy() == pytest.approx(table["cost"] + 1000 * table["pf"])
    assert found.summary["recommended"] == "lower"


def test_the_papers_path_is_one_setting_away():
    default, by_path = (
        assessed(**CHO["Cho's c-φ soil"][0], mesh=SMALL, simulation={"samples": 80, "levels": 0} | keys).summary
        for keys in ({}, {"criterion": "path"})
    )
    assert default["pf"]["mean"] == pytest.approx(default["pf_equilibrium"])
    assert by_path["pf"]["mean"] == pytest.approx(default["pf_equilibrium"] + default["p_path_but_stands"])
    assert by_path["pf"]["mean"] > default["pf"]["mean"]


@pytest.mark.slow
@pytest.mark.parametrize("name", CHO)
def test_chos_probabilities(name):
    keys, factor, published = CHO[name]
    assessment = assessed(**keys)
    assert assessment.summary["safety_factor"] == pytest.approx(factor, rel=0.005)
    assert 0.9 * published < assessment.summary["pf"]["mean"] < 2 * published  # Cho sought circles alone
    assert assessment.summary["second_mesh"]["pf"] < 1.15 * assessment.summary["pf"]["mean"]


def test_under_the_path_criterion_a_sample_that_does_not_converge_is_a_failure(monkeypatch):
    solve = RigidBodySpringModel.solve

    def fails_when_strong(model, cohesion, *others):
        state = solve(model, cohesion, *others)
        return state if cohesion[0] < 60 else replace(state, safety_factor=np.nan, converged=False)

    monkeypatch.setattr(RigidBodySpringModel, "solve", fails_when_strong)
    found = assess(0.2, simulation={"samples": 300, "criterion": "path"})
    assert found.summary["p_unconverged"] == pytest.approx(1 - exact(0.2, 50 / 60), abs=0.06)
    assert found.summary["pf"]["mean"] >= found.summary["p_unconverged"] + found.summary["pf_equilibrium"] - 1e-12
    assert "did not converge" in found.failures[0]


def test_each_sample_finds_a_slip_as_weak_as_a_dense_search_of_circles_does():
    slope = stability_model(**GRIFFITHS_FENTON, tension_crack=False, mesh={"elements": 30, "nodes": 100})
    dense, ratios = DenseCircles(slope.space, slope.least_depth), []
    for point in np.random.default_rng(0).standard_normal((8, slope.space.size)):
        sample = slope.space.sample(point)
        at_edge = replace(sample, model_factor=0.997 / dense.safety_factor(sample))
        assert slope.by_slices([at_edge])[0].safety_factor < 1
        ratios.append(slope.search.thorough(at_edge, 1).circle_factor / 0.997)
    assert np.median(ratios) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_griffiths_and_fentons_field():
    """5,712 circles alone give 0.029 ± 0.002, and a layout optimisation in single samples about 0.07."""
    summary = assessed(**GRIFFITHS_FENTON, tension_crack=False).summary
    assert summary["safety_factor"] == pytest.approx(1.47, rel=0.005)
    assert 0.029 < summary["pf"]["mean"] <= summary["second_mesh"]["pf"] < min(1.15 * summary["pf"]["mean"], 0.08)
