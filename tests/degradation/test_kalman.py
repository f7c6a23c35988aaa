"""The Kalman filter against one dense multivariate normal over every reading in the fleet."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import bind, log_likelihood

TRUTH = {
    "drift": 0.7,
    "volatility": 0.5,
    "reading_sd": 0.3,
    "drift_sd": 0.25,
    "group_sd": 0.2,
    "effect": np.array([0.1]),
}
START = {"initial": 4.0, "initial_sd": 0.6}
DATA = {"group": "group", "covariates": "load", "built": "built", "repairs": {"flag": "repaired"}}
VAGUE = 1e5


@pytest.fixture(scope="module")
def frame():
    """Irregular times, single readings, repairs, and construction dates for every other asset."""
    rng, rows = np.random.default_rng(1), []
    for asset in range(12):
        load, built = rng.normal(), 0.0 if asset % 2 else np.nan
        for turn, time in enumerate(np.cumsum(rng.uniform(0.3, 3, 1 + asset % 6))):
            rows.append(
                (f"A{asset:02}", time, 4 + 0.7 * time + rng.normal(0, 0.7), f"G{asset % 3}", load, built, turn == 3)
            )
    return pd.DataFrame(rows, columns=["asset", "time", "value", "group", "load", "built", "repaired"])


def dense(frame):
    """The mean and covariance of the states, with a vague prior where a path's start is unknown."""
    path = (frame["repaired"] | (frame["asset"] != frame["asset"].shift())).cumsum()
    from_new = frame["built"].notna() & ~frame["repaired"].groupby(frame["asset"]).cummax()
    age = (frame["time"] - frame["time"].groupby(path).transform("first").where(~from_new, 0)).to_numpy()
    load = frame["load"] - frame.groupby("asset")["load"].first().mean()

    def same(column):
        return np.equal.outer(*[np.asarray(pd.factorize(column)[0])] * 2)

    slopes = TRUTH["drift_sd"] ** 2 * same(frame["asset"]) + TRUTH["group_sd"] ** 2 * same(frame["group"])
    start = np.where(from_new, START["initial_sd"] ** 2, VAGUE)
    covariance = same(path) * (start + TRUTH["volatility"] ** 2 * np.minimum.outer(age, age)) + slopes * np.outer(
        age, age
    )
    mean = START["initial"] + (TRUTH["drift"] + TRUTH["effect"][0] * load.to_numpy()) * age
    return mean, covariance, (~from_new & ~path.duplicated()).to_numpy()


def dense_log_likelihood(frame, kept=slice(None)):
    mean, covariance, conditioned = dense(frame)
    rows = np.arange(len(frame))[kept]
    values, covariance = frame["value"].to_numpy(), covariance + TRUTH["reading_sd"] ** 2 * np.eye(len(frame))
    joint, firsts = (
        stats.multivariate_normal(mean[r], covariance[np.ix_(r, r)]).logpdf(values[r])
        for r in (rows, rows[conditioned[rows]])
    )
    return joint - firsts


def test_likelihood_equals_the_dense_normal(frame):
    found = log_likelihood(bind(frame, DATA, process="brownian"), **TRUTH, **START)
    assert found == pytest.approx(dense_log_likelihood(frame), abs=1e-3)


def test_leaving_out_an_asset_equals_the_dense_conditional(frame):
    dynamics = bind(frame, DATA, process="brownian")
    expected = [
        dense_log_likelihood(frame) - dense_log_likelihood(frame, (frame["asset"] != name).to_numpy())
        for name in frame["asset"].unique()
    ]
    assert dynamics.likelihood.by_asset(dynamics.inputs(TRUTH | START)) == pytest.approx(expected, abs=1e-3)


def test_drawn_states_have_the_dense_conditional_moments(frame):
    mean, covariance, _ = dense(frame)
    gain = covariance @ np.linalg.inv(covariance + TRUTH["reading_sd"] ** 2 * np.eye(len(frame)))
    last = frame.groupby("asset").tail(1).index
    dynamics = bind(frame, DATA, process="brownian")
    levels = dynamics.likelihood.draw(dynamics.inputs(TRUTH | START), 100_000, np.random.default_rng(0)).level
    assert levels.mean(0) == pytest.approx((mean + gain @ (frame["value"] - mean))[last], abs=0.005)
    assert np.cov(levels.T) == pytest.approx((covariance - gain @ covariance)[np.ix_(last, last)], abs=0.002)


def test_geometric_is_lognormal_in_the_users_units():
    frame = pd.DataFrame({"asset": "A", "time": [0, 1.5, 4], "value": [2.0, 2.6, 3.1]})
    dynamics = bind(frame, process="geometric", reading_error=False, asset_variation=False)
    gaps = np.diff(frame["time"])
    distribution = stats.lognorm(0.2 * np.sqrt(gaps), scale=frame["value"][:2] * np.exp((0.1 - 0.2**2 / 2) * gaps))
    assert log_likelihood(dynamics, drift=0.1, volatility=0.2) == pytest.approx(
        distribution.logpdf(frame["value"][1:]).sum()
    )
