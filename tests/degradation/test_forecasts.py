"""Forecasts from stated parameters, against closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from bayesrel.degradation.model.processes import compound_poisson
from benchmarks import fleets
from tests.support import fit, slow

PLAIN = {"reading_error": False, "asset_variation": False}
JUMP = {"creep": 0.02, "jump_rate": 0.3, "jump_mean": 0.2}


def from_new(process, priors, initial, worse="higher", shape=None, **forecast):
    fitted = fit(None, process, {"worse": worse}, priors=priors, initial=initial, shape=shape, **PLAIN)
    return fitted.forecast(progress=False, **{"horizon": 10, "draws": 100_000} | forecast)


def test_brownian_quantiles_first_passage_and_life():
    found = from_new("brownian", {"drift": 0.5, "volatility": 1.2}, 1.0, threshold=7.0)
    end, life = found.table.iloc[-1], stats.invgauss(6 / 0.5 / (6 / 1.2) ** 2, scale=(6 / 1.2) ** 2)
    assert end[["q05", "q50", "q95"]].to_list() == pytest.approx(
        stats.norm.ppf([0.05, 0.5, 0.95], 6, 1.2 * 10**0.5), abs=0.08
    )
    assert found.table["p_exceed"].to_numpy() == pytest.approx(life.cdf(found.table["time"]), abs=1e-9)
    assert end["p_exceed"] > stats.norm.sf(7, 6, 1.2 * 10**0.5) + 0.1  # many paths cross and come back
    lives = found.ranking.iloc[0][["remaining_life_q05", "remaining_life_q50", "remaining_life_q95"]]
    assert life.cdf(lives.to_list()) == pytest.approx([0.05, 0.5, 0.95], abs=0.035)


def test_lower_is_worse_mirrors_higher():
    up = from_new("brownian", {"drift": 0.5, "volatility": 1.2}, 1.0, threshold=7.0).table
    down = from_new("brownian", {"drift": -0.5, "volatility": 1.2}, -1.0, "lower", threshold=-7.0).table
    assert down["p_exceed"].to_numpy() == pytest.approx(up["p_exceed"])
    assert down["q05"].to_numpy() == pytest.approx(-up["q95"], abs=0.01)


@pytest.mark.parametrize(
    ("process", "priors", "drift", "variance_rate"),
    [("geometric", {"drift": 0.05, "volatility": 0.15}, 0.05, 0.15**2), ("jump", JUMP, 0.08, 2 * 0.3 * 0.2**2)],
)
def test_simulated_paths_have_the_closed_form_mean_and_variance(process, priors, drift, variance_rate):
    paths = from_new(process, priors, 2.0, step=2).to_xarray()["condition"].isel(asset=0).sel(time=[4, 10])
    mean = 2 * np.exp(drift * np.array([4, 10]))
    assert paths.mean("draw").to_numpy() == pytest.approx(mean, rel=0.007)
    assert paths.var("draw").to_numpy() == pytest.approx(
        mean**2 * np.expm1(variance_rate * np.array([4, 10])), rel=0.06
    )


@pytest.mark.medium
@pytest.mark.parametrize(("rate", "threshold"), [(0.3, 4.0), (1.4, 25.0), (4.0, 2000.0)])
def test_jump_passage_equals_brute_force(rate, threshold):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rate * 10, 200_000)
    logs = np.bincount(np.repeat(range(len(counts)), counts), np.log1p(rng.exponential(0.2, counts.sum())), len(counts))
    found = from_new("jump", JUMP | {"jump_rate": rate}, 2.0, threshold=threshold, draws=1000)
    assert found.table["p_exceed"].iloc[-1] == pytest.approx(np.mean(2 * np.exp(0.2 + logs) > threshold), abs=0.005)


@pytest.mark.parametrize("count", [3, 7.9, 8.1, 17, 40, 300])
@pytest.mark.parametrize("mean", [0.05, 1.5])
def test_the_tail_of_many_proportional_jumps_equals_brute_force(count, mean):
    """The Poisson sum of a fine histogram of one jump, by its Fourier transform, down to one in 100,000."""
    sizes = np.log1p(mean * -np.log((np.arange(2_000_000) + 0.5) / 2_000_000))
    cell = sizes.mean() / 200
    one = np.fft.rfft(np.bincount(np.rint(sizes / cell).astype(int), minlength=2**18) / len(sizes))
    beyond = 1 - np.fft.irfft(np.exp(count * (one - 1))).cumsum()
    chances = np.array([0.5, 0.05, 1e-3, 1e-5])
    distances = (np.searchsorted(-beyond, -chances) + 0.5) * cell
    tails = compound_poisson.tabulate_tails(np.array([mean]), True)
    found = compound_poisson.exceedance_probability(distances[None, None], np.full((1, 1, 4), float(count)), tails)
    assert found[0, 0] == pytest.approx(chances, rel=0.02)


@pytest.mark.parametrize("rate", [0.3, 1.7, 40])
def test_the_tail_of_additive_jumps_is_the_closed_form(rate):
    """n exponential jumps exceed a distance if a Poisson count over that distance is below n."""
    threshold = 0.2 * (10 * rate + 4 * np.sqrt(20 * rate))
    table = from_new("jump", JUMP | {"creep": 0, "jump_rate": rate}, 0.0, threshold=threshold, draws=200).table
    assert table["p_exceed"].iloc[-1] == pytest.approx(stats.skellam.sf(0, 10 * rate, threshold / 0.2), rel=0.01)


def test_gamma_passage_and_life():
    found = from_new("gamma", {"growth": 0.4, "volatility": 0.2**0.5}, 0.0, threshold=5.0)
    assert found.table["p_exceed"].iloc[-1] == pytest.approx(stats.gamma.sf(5, 8, scale=0.5))
    assert found.table["q90"].iloc[-1] == pytest.approx(stats.gamma.ppf(0.9, 8, scale=0.5), rel=0.01)
    median = optimize.brentq(lambda t: stats.gamma.sf(5, 0.8 * t, scale=0.5) - 0.5, 1, 50)
    assert found.ranking["remaining_life_q50"][0] == pytest.approx(median, rel=0.04)


def test_an_uncertain_parameter_widens_the_credible_interval():
    drift = {"distribution": "normal", "mean": 0.5, "sd": 0.1}
    end = from_new("brownian", {"drift": drift, "volatility": 0.3}, 0.0, threshold=5.0, draws=4000).table.iloc[-1]
    conditional = [
        stats.invgauss.cdf(10, 5 / d / (5 / 0.3) ** 2, scale=(5 / 0.3) ** 2)
        for d in stats.norm.ppf([0.05, 0.95], 0.5, 0.1)
    ]
    assert end[["p_exceed_q05", "p_exceed_q95"]].to_list() == pytest.approx(conditional, abs=0.03)
    assert 0.002 < end["p_exceed_mc_error"] < 0.02


@pytest.mark.medium
@pytest.mark.parametrize(
    ("process", "priors"),
    [
        ("brownian", {"drift": 1.0, "volatility": 0.5, "reading_sd": 0.4, "drift_sd": 0.3}),
        slow("jump", {"creep": 0.02, "jump_rate": 0.2, "jump_mean": 0.25, "reading_sd": 0.03, "rate_sd": 0}),
        slow("gamma", {"growth": 0.4, "volatility": 0.2**0.5, "reading_sd": 0.15, "rate_sd": 0}),
    ],
)
def test_forecasts_from_each_assets_history_are_calibrated(process, priors):
    frame = getattr(fleets, process)(np.random.default_rng(7), 2000, 5)
    last = frame.groupby("asset").tail(1)
    found = (
        fit(frame.drop(last.index), process, priors=priors)
        .forecast(last, of="reading", draws=1000, progress=False)
        .table
    )
    assert found["asset"].to_list() == last["asset"].to_list()
    assert found["time"].to_list() == last["time"].to_list()
    below = [(last["value"].to_numpy() < found[name]).mean() for name in ("q05", "q25", "q50", "q75", "q95")]
    assert below == pytest.approx([0.05, 0.25, 0.5, 0.75, 0.95], abs=0.035)


@pytest.fixture(scope="module")
def two_groups():
    rows = [
        (f"{g}{i}", g, t, slope * t) for g, slope in (("fast", 2), ("slow", 0.5)) for i in range(8) for t in range(6)
    ]
    frame = pd.DataFrame(rows, columns=["asset", "group", "time", "value"])
    priors = {"drift": 1.2, "volatility": 0.1, "reading_sd": 0.1, "drift_sd": 0.05, "group_sd": 1.0}
    return fit(frame, "brownian", {"group": "group"}, priors=priors, initial=0.0)


def test_a_new_asset_borrows_from_its_group_and_a_new_group_does_not(two_groups):
    new = [{"name": "known", "group": "FAST"}, {"name": "unknown"}]
    found = two_groups.forecast(horizon=10, new=new, progress=False)
    end = found.new_assets.groupby("asset").last()
    assert end["q50"].to_list() == pytest.approx([20, 12], abs=1)
    assert (end["q95"] - end["q05"]).to_list() == pytest.approx([2.1, 33], rel=0.1)
    assert found.groups["added_drift"].to_list() == pytest.approx([0.8, -0.7], abs=0.01)


def test_the_ranking_puts_the_soonest_failure_first(two_groups):
    found = two_groups.forecast(horizon=10, threshold=20, progress=False)
    assert found.ranking["group"].to_list() == ["fast"] * 8 + ["slow"] * 8
    assert found.ranking["remaining_life_q50"].to_list() == pytest.approx([5] * 8 + [35] * 8, rel=0.03)
    assert found.beyond["assets"].iloc[[0, -1]].to_list() == [0, 8]


def test_a_trend_is_held_where_it_ended():
    frame = pd.DataFrame({"asset": list("AABB"), "time": [0, 10, 0, 5], "value": [0, 16, 0, 10.0]})
    fitted = fit(frame, "brownian", priors={"drift": 1, "volatility": 1e-6, "trend": -0.1}, trend=True, **PLAIN)
    found = fitted.forecast(pd.DataFrame({"asset": ["A", "B"], "time": 14}), progress=False).table
    assert found["mean"].to_list() == pytest.approx([16 + 4, 10 + np.expm1(0.5) / 0.1 + 4], rel=1e-4)
