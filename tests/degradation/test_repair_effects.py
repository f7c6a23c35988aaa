"""Each kind of repair's effect, on simulated fleets in which repairs follow bad readings."""

import numpy as np
import pandas as pd
import pytest

from bayesrel import InputError
from bayesrel.degradation.fitting.repair_effects import repair_effects
from benchmarks import fleets
from tests.support import fit, fleet_of, slow

BROWNIAN = {"drift": 0.4, "volatility": 0.3, "reading_sd": 0.8}


def effects_of(tmp_path, frame, repairs, process, stated, data=None, **model):
    repairs.to_csv(tmp_path / "repairs.csv", index=False)
    data = {"repairs": {"file": str(tmp_path / "repairs.csv"), "kind": "kind"}} | (data or {})
    fitted = fit(frame, process, data, priors=stated, asset_variation=False, sampling={"draws": 100}, **model)
    return repair_effects(fitted.mixture, fitted.study.data.repairs, 400, 0)


def assert_effect(effect, form, mean, scatter, within):
    assert effect.form == form
    for draws, truth in (effect.mean, mean), (effect.scatter, scatter):
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < 3.5 * within, (truth, draws.mean(), draws.std())


def brownian_fleet(rng, assets, visits, kinds):
    def grow(states, time):
        return rng.normal(states + 0.4 * time, 0.3 * np.sqrt(time))

    return fleets.repaired(
        rng, rng.normal(5, 1.2, assets), visits, grow, lambda states: rng.normal(states, 0.8), 7, kinds
    )


@pytest.mark.medium
@pytest.mark.parametrize("sign", [1, -1])
def test_an_improvement_and_a_restoration_are_told_apart_and_measured(tmp_path, sign):
    rng = np.random.default_rng(0)
    kinds = {
        "seal": lambda states: rng.normal(states - 2, 0.7),
        "rebuild": lambda states: rng.normal(1, 0.5, len(states)),
    }
    frame, repairs = brownian_fleet(rng, 500, 6, kinds)
    data, stated = {"worse": "higher" if sign > 0 else "lower"}, BROWNIAN | {"drift": sign * 0.4}
    effects = effects_of(tmp_path, frame.assign(value=sign * frame["value"]), repairs, "brownian", stated, data)
    assert_effect(effects["seal"], "improves", 2, 0.7, 0.12)
    assert_effect(effects["rebuild"], "restores", sign, 0.5, 0.12)
    assert all(draw.form == effect.form for effect in effects.values() for draw in effect.averaged)


@pytest.mark.filterwarnings("ignore:The model does not reproduce")
def test_forms_that_the_records_cannot_tell_apart_are_averaged(tmp_path):
    """Every repair is of an asset at 8, so improving by 3 and restoring to 5 have the same likelihood."""
    names, after = [f"A{number}" for number in range(20)], np.random.default_rng(0).normal(5, 0.5, 20)
    times, values = np.repeat([1998, 2000, 2002], 20), np.r_[[7.98] * 20, [8] * 20, after]
    frame = pd.DataFrame({"asset": names * 3, "time": times, "value": values})
    repairs = pd.DataFrame({"asset": names, "time": 2001, "kind": "seal"})
    stated = {"drift": 0.01, "volatility": 0.05, "reading_sd": 0.05}
    effect = effects_of(tmp_path, frame, repairs, "brownian", stated)["seal"]
    draws = pd.DataFrame(effect.averaged).groupby("form")["mean"]
    assert effect.form_weight == pytest.approx(0.5, abs=0.15)
    assert draws.size()[effect.form] / 400 == pytest.approx(effect.form_weight, abs=0.005)
    assert dict(draws.mean()) == pytest.approx({"improves": 8 - after.mean(), "restores": after.mean()}, abs=0.05)
    assert not effect.warnings


@pytest.mark.medium
def test_regression_to_the_mean_is_not_taken_for_an_effect(tmp_path):
    """Every repair follows a single bad reading, and does nothing."""
    frame, repairs = brownian_fleet(np.random.default_rng(1), 6000, 2, {"prayer": lambda states: states})
    changes = frame.groupby("asset")["value"].diff()[frame["asset"].isin(repairs["asset"])]
    assert 2 * 0.4 - changes.mean() > 0.7  # the apparent improvement, after allowing for the wear in between
    effect = effects_of(tmp_path, frame, repairs, "brownian", BROWNIAN)["prayer"]
    assert abs(effect.mean.mean()) < 0.15
    assert effect.scatter.mean() < 0.4
    assert "do not show that 'prayer' improves" in effect.warnings[0]


@pytest.mark.medium
def test_grades(tmp_path):
    rng = np.random.default_rng(2)

    def grow(states, time):
        return np.minimum(states + rng.poisson(0.2 * time, len(states)), 6)

    def read(states):
        return (states + rng.choice([-1, 0, 1], len(states), p=[0.08, 0.84, 0.08])).clip(1, 6)

    kinds = {"patch": lambda states: np.rint(rng.normal(states - 1.5, 0.6)).clip(1, 6), "replace": np.ones_like}
    frame, repairs = fleets.repaired(rng, rng.integers(1, 6, 500).astype(float), 6, grow, read, 4, kinds)
    stated, data = {"worsening_rate": 0.2, "misgrading": 0.16}, {"grades": [1, 2, 3, 4, 5, 6]}
    effects = effects_of(tmp_path, frame, repairs, "markov", stated, data, improvements=False)
    assert_effect(effects["patch"], "improves", 1.5, 0.6, 0.2)
    replace = effects["replace"]
    assert (replace.form, replace.averaged[0].best) == ("restores", 1)
    assert np.mean(rng.normal(replace.mean, replace.scatter) < 1.5) > 0.93


def test_jumps_in_proportion_and_readings_below_a_limit_after_the_repair(tmp_path):
    rng = np.random.default_rng(3)

    def grow(states, time):
        sizes = rng.exponential(0.25, (6, len(states))) * (np.arange(6)[:, None] < rng.poisson(0.3 * time, len(states)))
        return states * np.exp(0.05 * time) * (1 + sizes).prod(0)

    kinds = {"grind": lambda states: rng.normal(1.0, 0.2, len(states))}
    frame, repairs = fleets.repaired(
        rng, rng.lognormal(1, 0.3, 200), 5, grow, lambda states: rng.lognormal(np.log(states), 0.1), 4, kinds
    )
    frame["value"] = frame["value"].astype(object).mask(frame["value"] < 1, "<1")
    stated = {"creep": 0.05, "jump_rate": 0.3, "jump_mean": 0.25, "reading_sd": 0.1, "censored_sd": 0.2}
    assert_effect(effects_of(tmp_path, frame, repairs, "jump", stated)["grind"], "restores", 1.0, 0.2, 0.04)


@pytest.mark.parametrize("way", [{}, {"flag": "fixed"}, {"counter": "works"}, {"dates": "when"}])
def test_kinds_among_the_readings(way):
    frame = pd.DataFrame({"asset": "A", "time": [2000, 2002, 2004, 2006], "value": [1, 4, 1.5, 2]})
    frame = frame.assign(what=["none", "", "Seal", "-"], fixed=[0, 0, 1, 0], works=[1, 1, 2, 2], when=2003)
    fleet = fleet_of(frame, repairs={"kind": "what"} | way)
    assert (fleet.repair_kinds, list(fleet.repairs["time"])) == (["Seal"], [2003 if "dates" in way else 2004])


def test_a_kind_cannot_go_with_renewal():
    with pytest.raises(InputError, match="no effect to fit by kind"):
        fit(pd.DataFrame(), "brownian", {"repairs": {"kind": "what", "dates": "when", "renews": True}})


def test_an_asset_not_read_since_its_repair_is_like_those_after_the_same_kind():
    frame = pd.DataFrame({"asset": np.repeat(list("ABC"), 2), "time": [2000, 2002] * 3, "value": [8, 6, 8, 1, 8, None]})
    frame["what"] = ["", "seal", "", "rebuild", "", "seal"]
    fitted = fit(
        frame.assign(built=1990),
        "brownian",
        {"repairs": {"kind": "what"}, "built": "built"},
        priors=BROWNIAN,
        asset_variation=False,
        initial=0,
    )
    ranking = fitted.forecast(horizon=1, draws=200, progress=False).ranking
    assert ranking.set_index("asset")["condition_now"]["C"] == pytest.approx(6)


def found_by_step(frame, repairs, step, process, stated, data=None, **model):
    """Each repair's kind stands beside the next reading, but only a step makes it a repair."""
    frame = frame.merge(repairs.assign(time=repairs["time"] + 1), how="left")
    data = {"repairs": {"kind": "kind", "step": step}} | (data or {})
    fitted = fit(frame, process, data, priors=stated, asset_variation=False, sampling={"draws": 100}, **model)
    return repair_effects(fitted.mixture, fitted.study.data.repairs, 400, 0)["seal"]


@pytest.mark.filterwarnings("ignore:The model does not reproduce")
@pytest.mark.parametrize(
    ("form", "mean", "sign", "resolution"),
    [("improves", 2, 1, None), slow("improves", 2, -1, 0.5), slow("restores", 6.2, 1, None)],
)
def test_repairs_too_small_for_the_step_are_allowed_for(form, mean, sign, resolution):
    rng = np.random.default_rng(4)

    def grow(states, time):
        return rng.normal(states + 0.2 * time, 0.2 * np.sqrt(time))

    def seal(states):
        """An undated repair's state is that at the next reading, which follows a year's wear of 0.2."""
        return rng.normal(states - mean if form == "improves" else np.full(len(states), mean - 0.2), 0.8)

    frame, repairs = fleets.repaired(
        rng, rng.normal(7, 1.2, 2500), 2, grow, lambda states: rng.normal(states, 0.3), 7, {"seal": seal}
    )
    values = np.round(frame["value"] / resolution) * resolution if resolution else frame["value"]
    stated = {"drift": sign * 0.2, "volatility": 0.2, "reading_sd": 0.3}
    data = {"worse": "higher" if sign > 0 else "lower", "resolution": resolution}
    effect = found_by_step(frame.assign(value=sign * values), repairs, 1.3, "brownian", stated, data)
    assert effect.repairs < 0.7 * len(repairs)
    assert_effect(effect, form, mean, 0.8, 0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model does not reproduce")
def test_grades_found_by_a_step():
    rng = np.random.default_rng(5)

    def grow(states, time):
        return np.minimum(states + rng.poisson(0.1 * time, len(states)), 9)

    def read(states):
        return (states + rng.choice([-1, 0, 1], len(states), p=[0.03, 0.94, 0.03])).clip(1, 9)

    kinds = {"seal": lambda states: np.rint(rng.normal(states - 2, 1.0)).clip(1, 9)}
    frame, repairs = fleets.repaired(rng, rng.integers(4, 9, 2000).astype(float), 2, grow, read, 6, kinds)
    stated, data = {"worsening_rate": 0.1, "misgrading": 0.06}, {"grades": list(range(1, 10))}
    effect = found_by_step(frame, repairs, 1, "markov", stated, data, improvements=False)
    assert effect.repairs < 0.7 * len(repairs)
    assert_effect(effect, "improves", 2, 1.0, 0.25)
