"""Whole runs on simulated grounds whose truth is known, and on fits that earlier releases saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel
from bayesrel import Exceedance
from validation.sweeps.grounds import gauss_markov

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HERE = Path(__file__).parent


def fitted(name):
    return Exceedance().fit(pd.read_csv(HERE / name / "rings.csv"), progress=False)


@pytest.mark.medium
def test_noise_on_a_slow_variation_does_not_hide_it():
    fit = fitted("nugget")
    sizing = fit.size([244, 275, 310, 350, 396], [500], max_share=0.02)
    table = sizing.exceedance.set_index("capacity")
    true_share = stats.lognorm(0.35, scale=150).sf
    assert fit.diagnostics.ok
    assert true_share(sizing.summary["recommended"]) <= 0.02
    assert table.loc[244, "p_point_q05"] < true_share(244) < table.loc[244, "p_point_q95"]
    assert table.loc[396, "p_any_q05"] < 0.424 < table.loc[396, "p_any_q95"]  # by brute force
    assert sizing.warnings == []


@pytest.mark.medium
def test_a_lens_that_was_barely_met_is_allowed_for(tmp_path):
    """By brute force, 404 is exceeded in 38 % of drives, and 493 is the smallest capacity that meets the limit."""
    fit, plan = fitted("lenses"), {"capacities": [404, 446, 493, 545], "lengths": [500], "max_probability": 0.1}
    sizing = fit.size(**plan)
    assert sizing.exceedance["p_any"][0] > 0.1
    assert sizing.exceedance["p_any_q95"][0] > 0.381
    assert sizing.summary["recommended"] in (446, 493)
    assert "may well have missed a lens" in sizing.warnings[0]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bayesrel.load(tmp_path / "fit.nc").size(**plan).exceedance, sizing.exceedance)


def test_a_saved_fit_of_one_scale_and_one_picked_family_forecasts_as_it_did():
    """The figures are those of the release that saved it, but for the chance of any, which it overstated."""
    fit = bayesrel.load(HERE / "chosen-family-1.nc")
    sizing = fit.size([150, 200], [100])
    table = sizing.exceedance
    assert sizing.summary["distribution"] == "lognormal"
    assert (
        pytest.approx(np.array([[0.201059, 0.073368], [19.282996, 7.028810], [4.200559, 3.303845]]), rel=1e-5)
        == table[["p_point", "exceeded_length", "mean_run"]].to_numpy().T
    )
    assert table["one_drive_q95"].to_list() == pytest.approx([49, 27], abs=4)

    rng, draws, ever = np.random.default_rng(0), fit.posterior.arrays(), []
    for mean, sd, length in zip(*(draws[name] for name in ("mean", "sd", "correlation_length")), strict=True):
        log_sd = np.sqrt(np.log1p((sd / mean) ** 2))
        level = np.log(200 / mean) / log_sd + log_sd / 2
        in_zones = [
            (gauss_markov(rng, (20, rings), length[zone]) > level[zone]).any(1) for zone, rings in enumerate([60, 40])
        ]
        ever.append(np.any(in_zones, axis=0))
    assert table["p_any"][1] == pytest.approx(np.mean(ever), abs=3 * table["p_any_mc_error"][1])
    assert table["p_any"][1] < 0.836
    onward = fit.size([150, 200], [100], part_way=True).exceedance
    assert onward["exceeded_length"].to_list() == pytest.approx([22.34, 7.82], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nugget", "lenses"])
def test_the_studies_run(name, tmp_path):
    outcome = bayesrel.run(HERE / name / "study.toml", tmp_path, progress=False)
    assert outcome.ok
    assert outcome.summary["recommended"] >= {"nugget": 308, "lenses": 446}[name]
    assert sum(family["probability"] for family in outcome.summary["families"]) == pytest.approx(1)


@pytest.mark.slow
def test_the_steps_of_coarse_rounding_are_not_read_as_lenses():
    exact = 100 * np.exp(0.3 * gauss_markov(np.random.default_rng(0), (1, 300), 5)[0])
    records = pd.DataFrame({"chainage": range(300), "demand": 40 * np.round(exact / 40)})
    fit = Exceedance(sampling={"draws": 250}).fit(records, progress=False)
    sizing = fit.size([140], [10])
    row = sizing.exceedance.iloc[0]
    assert row["p_point_q05"] < stats.lognorm.sf(1.4, 0.3) < row["p_point_q95"]
    assert not sizing.shares["contradicted"].any()


@pytest.mark.slow
def test_dips_are_not_read_as_a_high_ground_that_happens_to_be_low():
    """A lens that could lower the demand would let the fit explain them by a mean far above the records."""
    rng = np.random.default_rng(0)
    dips = np.where(gauss_markov(rng, (1, 320), 1.5)[0] > 1, rng.uniform(0.45, 0.8, 320), 1)
    demand = (32 + 3 * gauss_markov(rng, (1, 320), 2)[0]) * dips
    fit = Exceedance().fit(pd.DataFrame({"chainage": range(320), "demand": demand}), progress=False)
    row = fit.size([32], [300]).exceedance.iloc[0]
    assert row["p_point"] == pytest.approx(row["recorded_share"], abs=0.15)
