"""Failure probabilities given what a structure has survived or what was measured, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
R = {"distribution": "lognormal", "mean": 300, "sd": 40}
STRENGTH = stats.lognorm(s := np.sqrt(np.log1p((40 / 300) ** 2)), scale=300 * np.exp(-(s**2) / 2))
GRID = np.arange(60, 700, 0.01) + 0.005


def gumbel(mean, sd):
    scale = sd * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def assess(variables, g, **keys):
    return bayesrel.LimitState(variables).fit(progress=False).assess(g, progress=False, **keys)


@pytest.mark.parametrize(
    ("evidence", "likelihood", "load"),
    [
        ([{"survived": "R - 270"}], GRID > 270, (150, 40)),
        ([{"survived": "R - 270"}], GRID > 270, (140, 15)),
        ([{"survived": "R - 440"}], GRID > 440, (200, 25)),
        ([{"measured": "R", "value": 330, "sd": 20}], stats.norm.pdf(GRID, 330, 20), (140, 17)),
        ([{"measured": "ln(R)", "value": 5.5, "sd": 0.001}], stats.norm.pdf(np.log(GRID), 5.5, 0.001), (120, 12)),
        (
            [{"survived": "R - 270"}, {"measured": "R", "value": 260, "sd": 5}],
            (GRID > 270) * stats.norm.pdf(GRID, 260, 5),
            (140, 13),
        ),
    ],
)
def test_proof_loads_and_measurements(evidence, likelihood, load):
    result = assess(
        {"R": R, "S": {"distribution": "gumbel", "mean": load[0], "sd": load[1]}}, "R - S", evidence=evidence
    )
    prior, fails = STRENGTH.pdf(GRID), gumbel(*load).sf(GRID)
    assert result.summary["pf"] == pytest.approx(np.average(fails, weights=prior * likelihood), rel=0.04)
    assert result.summary["before_evidence"]["pf"] == pytest.approx(np.average(fails, weights=prior), rel=0.04)
    after = result.variables.set_index("variable").loc["R", "mean"]
    assert after == pytest.approx(np.average(GRID, weights=prior * likelihood), rel=0.01)
    assert not result.failures


def test_sharp_measurements_of_sums_of_many_variables():
    """Linear and normal, so the posterior is too."""
    rng, names = np.random.default_rng(1), [f"x{place}" for place in range(12)]
    rows, margin = rng.normal(size=(4, 12)).round(2), rng.normal(size=12).round(2)
    values, sd = np.array([1.0, -2, 0.5, 3]), 0.02
    gain = rows.T @ np.linalg.inv(rows @ rows.T + sd**2 * np.eye(4))
    mean, spread = margin @ gain @ values, np.sqrt(margin @ (np.eye(12) - gain @ rows) @ margin)

    def formula(weights):
        return " + ".join(f"{weight} * {name}" for weight, name in zip(weights, names, strict=True))

    evidence = [{"measured": formula(row), "value": value, "sd": sd} for row, value in zip(rows, values, strict=True)]
    variables = {name: {"distribution": "normal", "mean": 0, "sd": 1} for name in names}
    result = assess(variables, f"{mean + 4.75 * spread} - ({formula(margin)})", evidence=evidence)
    assert result.summary["pf"] == pytest.approx(stats.norm.sf(4.75), rel=0.04)


def test_a_proof_load_on_one_mode_leaves_the_other():
    normal = {"distribution": "normal", "mean": 0, "sd": 1}
    g = {"bending": "1e6 * (2 - x)", "shear": "4.5 - y"}
    result = assess({"x": normal, "y": normal}, g, system="series", evidence=[{"survived": "2 - x"}])
    assert result.summary["pf"] == pytest.approx(stats.norm.sf(4.5), rel=0.04)


def test_a_past_year_of_a_renewed_load_is_a_draw_of_its_own():
    load = {"distribution": "gumbel", "mean": 200, "sd": 30, "renewed": True}
    result = assess({"R": R, "S": load}, "R - S", evidence=[{"survived": "R - S"}] * 3)
    weights = STRENGTH.pdf(GRID) * gumbel(200, 30).cdf(GRID) ** 3
    assert result.summary["pf"] == pytest.approx(np.average(gumbel(200, 30).sf(GRID), weights=weights), rel=0.04)


def test_evidence_also_updates_a_fitted_variables_parameters():
    tests = pd.DataFrame({"R": [270, 310, 295, 330, 280, 305]})
    variables = {"R": {"distribution": "normal", "file": tests}, "S": {"distribution": "normal", "mean": 200, "sd": 15}}
    fit = bayesrel.LimitState(variables, sampling={"draws": 500}).fit(progress=False)
    result = fit.assess("R - S", evidence=[{"measured": "R", "value": 250, "sd": 20}], progress=False)
    strengths = np.arange(0, 600, 0.1)
    predictive = stats.t(5, tests["R"].mean(), tests["R"].std() * np.sqrt(7 / 6)).pdf(strengths)
    exact = np.average(stats.norm.sf(strengths, 200, 15), weights=predictive * stats.norm.pdf(250, strengths, 20))
    assert result.summary["pf"] == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize(
    ("evidence", "place"),
    [
        ([{"survived": "R - 2700"}], r"evidence\[0\]"),
        ([{"survived": "R - 620"}], r"evidence\[0\]"),
        ([{"survived": "0 - R"}], r"evidence\[0\]"),
        ([{"measured": "R", "value": 0.33, "sd": 0.02}], r"evidence\[0\]"),
        ([{"survived": "R - 330"}, {"measured": "R", "value": 250, "sd": 5}], r"evidence\[1\]: given the evidence bef"),
    ],
)
def test_evidence_that_is_all_but_impossible_is_refused(evidence, place):
    with pytest.raises(bayesrel.InputError, match=f"{place}.*all but impossible"):
        assess({"R": R}, "R - 150", evidence=evidence)


def test_surprising_evidence_brings_a_warning():
    result = assess({"R": R}, "R - 500", evidence=[{"survived": "R - 490"}])
    assert result.summary["evidence_chances"][0] == pytest.approx(STRENGTH.sf(490), rel=0.5)
    assert any("far tails" in warning for warning in result.warnings)
    assert result.summary["pf"] == pytest.approx(1 - STRENGTH.sf(500) / STRENGTH.sf(490), rel=0.04)
