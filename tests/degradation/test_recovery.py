"""Known parameters are recovered from simulated fleets, through the code that users run."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import fleets
from tests.support import assert_recovered, fit, slow


def with_traits(frame, **columns):
    return frame.assign(**{name: np.repeat(values, len(frame) // len(values)) for name, values in columns.items()})


@pytest.mark.slow
def test_brownian_with_covariates_groups_and_repairs():
    rng = np.random.default_rng(10)
    load, steel, group = rng.normal(50, 10, 400), rng.random(400) < 0.3, np.arange(400) // 10
    drift = 1 + 0.02 * (load - load.mean()) + 0.5 * steel + rng.normal(0, 0.25, 40)[group]
    frame = with_traits(
        fleets.brownian(rng, 400, drift=drift), load=load, kind=np.where(steel, "steel", "iron"), group=group
    )
    turn = frame.groupby("asset").cumcount()
    frame = frame.assign(value=frame["value"] - 15 * (turn >= 4), works=turn // 4)
    fitted = fit(
        frame, "brownian", {"covariates": "load", "factors": "kind", "group": "group", "repairs": {"counter": "works"}}
    )
    assert fitted.diagnostics.method == "nuts"
    effects = {"effect[load]": 0.02, "effect[kind=steel]": 0.5}
    assert_recovered(fitted, drift=1, volatility=0.5, reading_sd=0.4, drift_sd=0.3, group_sd=0.25, **effects)


def test_geometric_falling_by_the_laplace_path():
    frame = fleets.brownian(np.random.default_rng(11), 2000, drift=-0.05, volatility=0.2, reading_sd=0.1, drift_sd=0.04)
    fitted = fit(frame.assign(value=np.exp(frame["value"] - 15)), "geometric", {"worse": "lower"})
    assert fitted.diagnostics.method == "laplace"
    assert_recovered(fitted, drift=-0.05 + 0.2**2 / 2, volatility=0.2, reading_sd=0.1, drift_sd=0.04)


def test_construction_dates_let_single_readings_teach():
    rng = np.random.default_rng(12)
    age = rng.uniform(1, 40, 1500)
    value = rng.normal(3 + 0.4 * age, np.sqrt(1 + 0.5**2 * age))
    frame = pd.DataFrame({"asset": range(1500), "time": 2020, "built": 2020 - age, "value": value})
    fitted = fit(
        frame,
        "brownian",
        {"built": "built"},
        reading_error=False,
        asset_variation=False,
        sampling={"method": "laplace"},
    )
    assert_recovered(fitted, drift=0.4, volatility=0.5, initial=3, initial_sd=1)


@pytest.mark.slow
def test_jump_rate_and_size():
    rng = np.random.default_rng(13)
    rate = 0.2 * rng.lognormal(-0.125, 0.5, 400)
    fitted = fit(fleets.jump(rng, 400, jump_rate=rate), "jump")
    assert_recovered(fitted, creep=0.02, jump_rate=0.2, jump_mean=0.25, reading_sd=0.03, rate_sd=0.5, drift=0.07)


@pytest.mark.slow
def test_gamma_with_groups_and_wild_readings():
    rng = np.random.default_rng(14)
    group = np.arange(240) // 8
    frame = fleets.gamma(rng, 240, 6, shape=0.8 * rng.lognormal(-0.08, 0.4, 30)[group], reading_sd=0)
    frame = with_traits(frame.assign(value=frame["value"] + 0.15 * rng.standard_t(4, len(frame))), group=group)
    fitted = fit(frame, "gamma", {"group": "group"}, errors="heavy", asset_variation=False)
    assert_recovered(fitted, gamma_shape=0.8, gamma_rate=2, reading_sd=0.15, group_rate_sd=0.4)


@pytest.mark.slow
def test_a_learned_shape_finds_proportional_growth():
    frame = fleets.brownian(np.random.default_rng(15), 400, drift=0.05, volatility=0.05, reading_sd=0.03, drift_sd=0)
    frame["value"] = np.exp(frame["value"] - 0.9 * frame.groupby("asset")["value"].transform("first"))
    fitted = fit(frame, "brownian", shape="learned", asset_variation=False, sampling={"method": "laplace"})
    new = [{"name": str(value), "value": value} for value in (7, 14)]
    ends = fitted.forecast(horizon=4, new=new, progress=False).new_assets.groupby("asset", sort=False).last()
    assert ends["q50"].to_list() == pytest.approx([7 * np.exp(0.2), 14 * np.exp(0.2)], rel=0.02)


@pytest.mark.slow
def test_grades_are_forecast_with_honest_probabilities():
    """The first states are spread evenly across their grades, as the model assumes."""
    rng = np.random.default_rng(16)
    steps = rng.gamma(0.6, 0.5, (3000, 3)) * [0, 1, 1]
    names, states = np.array(["I", "II", "III", "IV"]), rng.uniform(0, 3, (3000, 1)) + steps.cumsum(1)
    grades = names[np.searchsorted([0.5, 2, 3], rng.normal(states, 0.1))]
    frame = pd.DataFrame({"asset": np.repeat(range(3000), 2), "time": [0, 5] * 3000, "value": grades[:, :2].ravel()})
    fitted = fit(frame, "gamma", {"grades": ["Ⅰ", "Ⅱ", "Ⅲ", "Ⅳ"]}, asset_variation=False)
    assert_recovered(fitted, gamma_shape=0.6 / 5)
    draws = fitted.draws["posterior"]
    misgrading = draws["reading_sd"] * draws["gamma_rate"]  # the hidden scale has no unit, so only this ratio is known
    assert abs(misgrading.mean() - 0.1 / 0.5) < 3.5 * misgrading.std()
    at = pd.DataFrame({"asset": range(3000), "time": 10})
    found = fitted.forecast(at, of="reading", threshold="III", draws=500, progress=False).table
    chances = found.filter(like="p_grade").set_axis(names, axis=1)
    assert chances.sum(axis=1).to_numpy() == pytest.approx(1)
    for grade in "I", "II":
        was = grades[:, 1] == grade
        assert chances[was].mean().to_list() == pytest.approx(
            [(grades[was, 2] == name).mean() for name in names], abs=0.06
        )


@pytest.mark.parametrize("process", ["brownian", slow("jump")])
def test_changing_units_changes_nothing_else(process):
    frame = getattr(fleets, process)(np.random.default_rng(17), 80, 6)
    factor, options = 1e-6, {"sampling": {"method": "laplace"}}
    plain = fit(frame, process, **options)
    scaled = fit(frame.assign(time=frame["time"] * 365, value=frame["value"] * factor), process, **options)
    per_day = (factor if process == "brownian" else 1) / 365
    assert scaled.parameters.loc["drift"].to_numpy() / per_day == pytest.approx(plain.parameters.loc["drift"], rel=0.02)
    first = plain.forecast(horizon=5, step=5, progress=False).table
    second = scaled.forecast(horizon=5 * 365, step=5 * 365, progress=False).table
    assert second["q50"].to_numpy() / factor == pytest.approx(first["q50"], rel=0.03)


@pytest.mark.medium
def test_a_stated_prior_gives_the_conjugate_posterior():
    frame = fleets.brownian(np.random.default_rng(18), 5, reading_sd=0, drift_sd=0)
    priors = {"drift": {"distribution": "normal", "mean": 0.5, "sd": 0.05}, "volatility": 0.5}
    drift = fit(frame, "brownian", priors=priors, reading_error=False, asset_variation=False).parameters.loc["drift"]
    growth, time = frame.groupby("asset")[["value", "time"]].diff().sum()
    precision = 1 / 0.05**2 + time / 0.5**2
    assert drift["mean"] == pytest.approx((0.5 / 0.05**2 + growth / 0.5**2) / precision, abs=0.005)
    assert drift["sd"] == pytest.approx(precision**-0.5, rel=0.07)
