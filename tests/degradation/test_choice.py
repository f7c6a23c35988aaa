"""Choosing a model, testing it on the past, and saying what the data cannot tell."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesrel.degradation.choose import choose
from bayesrel.degradation.settings import Model
from bayesrel.inference.doubts import doubts
from benchmarks import fleets
from tests.support import fit, fleet_of


@pytest.mark.parametrize(("process", "shape"), [("brownian", "constant"), ("jump", "proportional")])
def test_auto_finds_the_process_that_made_the_data(process, shape):
    models, choice = choose(Model(), fleet_of(getattr(fleets, process)(np.random.default_rng(20), 250)), seed=0)
    leader = next(iter(models))
    assert (leader.process, leader.shape, bool(leader.trend)) == (process, shape, False)
    assert str(leader) in choice.reason


def test_with_too_little_data_auto_takes_the_simplest_and_says_so():
    models, choice = choose(Model(), fleet_of(fleets.jump(np.random.default_rng(21), 3)), seed=0)
    assert [model.process for model in models] == ["brownian"]
    assert "too few" in choice.reason


def test_a_backtest_of_the_true_model_is_calibrated_and_beats_no_change():
    frame = fleets.brownian(np.random.default_rng(22), 600)
    found = fit(frame, "brownian", sampling={"method": "laplace"}).backtest(6, progress=False)
    assert found.scores["readings"] == (frame["time"] > 6).sum()
    assert found.scores["coverage_90"] == pytest.approx(0.9, abs=0.035)
    assert found.calibration["observed"].to_numpy() == pytest.approx(found.calibration["nominal"], abs=0.06)
    last = frame[frame["time"] <= 6].groupby("asset")["value"].last()
    later = frame[frame["time"] > 6]
    assert found.scores["no_change_loss"] == pytest.approx((later["value"] - later["asset"].map(last)).abs().mean() / 2)
    assert found.scores["loss"] < found.scores["no_change_loss"] / 3


def test_leaving_out_assets_matches_the_conjugate_answer_and_prefers_the_true_scale():
    frame = fleets.brownian(np.random.default_rng(23), 60, reading_sd=0, drift_sd=0)
    plain = {"reading_error": False, "asset_variation": False, "sampling": {"method": "laplace"}}
    priors = {"drift": {"distribution": "normal", "mean": 0, "sd": 10}, "volatility": 0.5}
    table = fit(frame, "brownian", priors=priors, **plain).compare(fit(frame, "geometric", **plain), progress=False)
    steps, expected = frame.groupby("asset")[["time", "value"]].diff().dropna(), 0
    for _, own in steps.groupby(frame["asset"]):
        time, growth = steps.drop(own.index).sum()
        precision, gaps = 0.01 + time / 0.25, own["time"].to_numpy()
        covariance = np.diag(0.25 * gaps) + np.outer(gaps, gaps) / precision
        expected += stats.multivariate_normal(gaps * growth / 0.25 / precision, covariance).logpdf(own["value"])
    assert table["model"].to_list() == ["brownian, constant shape", "geometric"]
    assert table["elpd"][0] == pytest.approx(expected, abs=0.3)


@pytest.mark.slow
def test_warnings_where_the_data_cannot_tell():
    """With two readings a fixed time apart, only the sum of the variances is known."""
    change = np.random.default_rng(24).normal(1, 0.5, 300)
    frame = pd.DataFrame(
        {"asset": np.repeat(range(300), 2), "time": [0, 1] * 300, "value": np.c_[0 * change, change].ravel()}
    )
    tangled = doubts(fit(frame, "brownian", asset_variation=False)._fitted.members[0].posterior)
    assert any("cannot tell volatility from reading_sd" in warning for warning in tangled)
    strict = {"drift": {"distribution": "normal", "mean": 1, "sd": 0.002}}
    decided = doubts(
        fit(frame, "brownian", priors=strict, asset_variation=False, reading_error=False)._fitted.members[0].posterior
    )
    assert decided == [
        "The data say little about drift, so the prior decides. Check that it says what you know; [priors] sets it."
    ]
