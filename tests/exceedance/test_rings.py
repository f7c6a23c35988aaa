"""Forecasts against drives simulated ring by ring."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesrel import Exceedance
from validation.sweeps.grounds import gauss_markov

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def model(correlation_length):
    return Exceedance("normal", mean=100, sd=20, correlation_length=correlation_length, ring_length=1)


@pytest.mark.parametrize("last", [138, 160])
def test_a_drive_part_way_remembers_its_last_demand(last):
    fit = model(50).fit(pd.DataFrame({"chainage": [0], "demand": [last]}))
    row, paper = (fit.size([140], [40], part_way=True, method=m).exceedance.iloc[0] for m in ("auto", "paper"))
    exceeded = np.sum(gauss_markov(np.random.default_rng(0), (40_000, 40), 50, (last - 100) / 20) > 2, axis=1)
    assert row["exceeded_length"] == pytest.approx(exceeded.mean(), rel=0.02)
    assert row["one_drive_q95"] == pytest.approx(np.quantile(exceeded, 0.95), abs=2)
    assert row["p_any"] == pytest.approx(1 if last > 140 else np.mean(exceeded > 0), abs=0.015)
    assert paper["exceeded_length"] < 0.3 * exceeded.mean()


def test_a_single_drive_has_the_spread_of_clustered_exceedances():
    exceeded = np.sum(gauss_markov(np.random.default_rng(0), (20_000, 200), 40) > 1.5, axis=1)
    row = model(40).fit().size([130], [200]).exceedance.iloc[0]
    assert row["one_drive_q95"] == pytest.approx(np.quantile(exceeded, 0.95), rel=0.1)


def test_a_limit_on_the_share_does_not_count_on_a_clear_start():
    fit, capacity = Exceedance(mean=100, sd=20, mean_run=200).fit(), stats.norm.isf(0.08, 100, 20)
    assert fit.size([capacity], [200], max_share=0.05).summary["recommended"] is None
    assert fit.size([capacity], [200], max_share=0.05, method="paper").summary["recommended"] == capacity


def test_both_scales_and_lenses_against_brute_force():
    rng, shape, capacities = np.random.default_rng(0), (10_000, 150), np.array([150, 190, 240])
    z = np.sqrt([0.3, 0.5, 0.2]) @ np.stack([gauss_markov(rng, shape, length) for length in (3, 200, 1e-9)], axis=1)
    in_lens = np.empty(shape, bool)
    in_lens[:, 0], kept = rng.random(shape[0]) < 0.03, np.exp(-1 / (10 * 0.97))
    for ring in range(1, shape[1]):
        in_lens[:, ring] = np.where(rng.random(shape[0]) < kept, in_lens[:, ring - 1], rng.random(shape[0]) < 0.03)
    demand = np.maximum(100 + 20 * z, in_lens * 1.5 * (100 + 1.4 * 20 * z))
    above = demand > capacities[:, None, None]

    priors = {"noise_share": 0.4, "long_share": 0.5, "long_length": 200}
    priors |= {"lens_share": 0.03, "lens_length": 10, "lens_rise": 0.5, "lens_spread": 1.4}
    costs = {"plant_cost": 0, "day_cost": 1, "length_per_day": 1, "boreholes": []}
    fit = Exceedance(mean=100, sd=20, correlation_length=3, priors=priors).fit()
    sizing = fit.size(capacities.tolist(), [150], costs=costs)
    table, starts = sizing.exceedance, np.mean(above[..., 1:] > above[..., :-1], axis=2)
    assert table["p_any"].to_numpy() == pytest.approx(above.any(2).mean(1), abs=0.015)
    assert table["p_any_q05"].to_numpy() == pytest.approx(table["p_any_q95"].to_numpy())  # nothing is uncertain
    for forecast, brute in (table["p_point"], above.mean(2)), (table["p_point"] / table["mean_run"], starts):
        assert (np.abs(forecast - brute.mean(1)) < 4 * brute.std(1) / np.sqrt(shape[0])).all()
    assert table["one_drive_q95"].to_numpy() == pytest.approx(np.quantile(above.sum(2), 0.95, axis=1), abs=2)
    assert sizing.options["delay_days"][0] == pytest.approx((demand / 150 - 1).clip(0).sum(1).mean(), rel=0.08)


def test_a_drive_part_way_knows_that_it_is_in_a_lens():
    """The lens doubles a demand of 100 ± 5, so the length above 150 is what remains of the lens."""
    priors = {"lens_share": 1e-3, "lens_length": 20, "lens_rise": 1, "lens_spread": 1}
    records = pd.DataFrame({"chainage": range(4), "demand": [98, 101, 203, 199]})
    fit = Exceedance("normal", mean=100, sd=5, correlation_length=2, priors=priors, sampling={"draws": 500}).fit(
        records
    )
    row = fit.size([150], [300], part_way=True).exceedance.iloc[0]
    assert row["exceeded_length"] == pytest.approx(1 / np.expm1(1 / 20) + 0.28, rel=0.02)
    assert row["one_drive_q95"] == pytest.approx(-20 * np.log(0.05), rel=0.12)


def test_a_chance_too_small_to_simulate_is_not_zero():
    p_any = model(1e-3).fit().size([220], [100]).exceedance["p_any"][0]
    assert p_any == pytest.approx(100 * stats.norm.sf(6), rel=0.02)


def test_the_default_ring_is_no_longer_than_the_spacing():
    kilometres = pd.DataFrame({"chainage": [0, 0.02, 0.07, 0.1, 0.19], "demand": [90, 95, 120, 110, 80]})
    fit = Exceedance("normal", mean=100, sd=20, correlation_length=0.03).fit(kilometres)
    assert fit.ring_length == pytest.approx(0.04)
