"""A saved fit brought up to date with newer inspections."""

import numpy as np
import pandas as pd
import pytest

import bayesrel
from bayesrel import InputError
from benchmarks import fleets
from tests.released import FIXTURES
from tests.support import fit

STATED = {"drift": 1.0, "volatility": 0.5, "reading_sd": 0.4, "drift_sd": 0.3}
ASKED = {"threshold": 35, "horizon": 5, "draws": 400, "progress": False}
FEW = {"sampling": {"draws": 100}}


@pytest.fixture(scope="module")
def frame():
    times = np.arange(2000, 2016, 2.0)
    return fleets.transformed(np.random.default_rng(0), 60, 8, lambda level: level + 20, times=times, **STATED)


def updated(frame, newer, data=None, stated=STATED, **model):
    return fit(frame[frame["time"] <= 2010], "brownian", data, priors=stated, **FEW, **model).update(
        newer, progress=False
    )


@pytest.mark.medium
@pytest.mark.parametrize("since", [2000, 2008, 2012])
def test_the_states_are_those_of_the_whole_history_however_much_of_it_the_table_has(frame, since):
    frame = frame.assign(
        route=frame["asset"].str[-1], value=frame["value"] - 9 * (frame["time"] >= 2012) * (frame.index < 16)
    )
    frame.loc[frame.index >= 464, "route"] = "opened lately"
    frame = frame[(frame.index < 464) | (frame["time"] > 2010)]
    data, stated = {"group": "route", "repairs": {"step": 4}}, STATED | {"group_sd": 0.2}
    newer = updated(frame, frame[frame["time"] >= since], data, stated)
    whole = fit(frame, "brownian", data, priors=stated, **FEW)
    pd.testing.assert_frame_equal(newer.forecast(**ASKED).ranking, whole.forecast(**ASKED).ranking)
    summary = newer.update_summary
    assert (summary["new_readings"], summary["new_repairs"], summary["suits"]) == (120, 2, True)
    assert (summary["new_assets"], summary["new_groups"]) == (["A00058", "A00059"], ["opened lately"])


@pytest.mark.parametrize(
    ("shift", "noise", "fault"), [(2, 0, "are worse than"), (-2, 0, "are better than"), (0, 2, "scatter more")]
)
def test_a_fit_that_no_longer_suits_says_so(frame, shift, noise, fault):
    newer = frame[frame["time"] == 2012]
    newer = newer.assign(value=np.random.default_rng(0).normal(newer["value"] + shift, noise))
    with pytest.warns(UserWarning, match=f"no longer suits: the new readings {fault}"):
        assert updated(frame, newer).update_summary["suits"] is False


def test_a_new_inspectors_bias_is_learned_and_taken_off():
    rng = np.random.default_rng(1)
    exact = fleets.transformed(rng, 80, 7, times=np.arange(2000, 2014, 2.0), **STATED | {"reading_sd": 0})
    frame, _ = fleets.inspected(rng, exact, 4, 0.5, 0.4)
    novice = (frame["time"] == 2012) & (frame.index % 2 == 0)
    frame.loc[novice, "inspector"], frame.loc[novice, "value"] = "Novice", rng.normal(exact["value"][novice] + 1.5, 0.4)
    newer = updated(frame, frame, {"inspector": "inspector"}, STATED | {"bias_sd": 0.8, "scatter_sd": 0.3})
    bias = newer.inspectors.set_index("inspector").loc["Novice"]
    assert bias["bias_q05"] < 1.5 < bias["bias_q95"] < bias["bias_q05"] + 0.6
    states = newer.forecast(frame[novice][["asset", "time"]], draws=200, progress=False).table["mean"]
    assert abs(np.mean(states - exact["value"][novice].to_numpy())) < 0.25
    assert newer.update_summary["new_inspectors"] == ["Novice"]


@pytest.mark.medium
@pytest.mark.usefixtures("blank_charts")
def test_a_run_says_what_moved_and_only_behind_its_key(frame, tmp_path):
    (tmp_path / "study.toml").write_text(
        'kind = "degradation"\n[data]\nfile = "new.csv"\nasset = "asset"\ntime = "time"\nvalue = "value"\n'
        '[model]\nprocess = "brownian"\n[forecast]\nthreshold = 40\nhorizon = 5\ndraws = 200'
    )
    fit(frame[frame["time"] <= 2010], "brownian", priors=STATED, **FEW).save(tmp_path / "fit.nc")
    newer = frame[frame["time"] == 2012].assign(closed="").reset_index(drop=True)
    soundest = newer["value"].idxmin()
    newer.loc[soundest, "value"] = 50
    newer.loc[8, ["value", "closed"]] = np.nan, "yes"
    newer.to_csv(tmp_path / "new.csv", index=False)
    options = {"fit": tmp_path / "fit.nc", "progress": False}
    plain = bayesrel.run(tmp_path / "study.toml", tmp_path / "plain", **options).summary
    assert (plain["forecast"]["start"], "update" in plain) == (2010, False)
    changes = {"update": True, "data.retired": "closed"}
    assert "Update:" in " ".join(bayesrel.check(tmp_path / "study.toml", changes=changes))
    summary = bayesrel.run(tmp_path / "study.toml", tmp_path / "out", changes=changes, **options).summary
    assert (summary["forecast"]["start"], summary["parameters"]) == (2012, plain["parameters"])
    moved = pd.read_csv(tmp_path / "out/moved.csv")
    assert moved.loc[0, ["asset", "status", "rank"]].to_list() == [newer["asset"][soundest], "read", 1]
    assert moved.iloc[-1][["asset", "status"]].to_list() == ["A00008", "retired"]


def test_an_updated_fit_is_saved_and_updated_again(frame, tmp_path):
    updated(frame, frame[frame["time"] == 2012]).save(tmp_path / "fit.nc")
    again = bayesrel.load(tmp_path / "fit.nc").update(frame[frame["time"] == 2014], progress=False)
    whole = fit(frame, "brownian", priors=STATED, **FEW)
    pd.testing.assert_frame_equal(again.forecast(**ASKED).ranking, whole.forecast(**ASKED).ranking)
    assert set(again.moved(again.forecast(**ASKED))["new_readings"]) == {1}


@pytest.mark.medium
def test_a_released_mixture_loses_the_member_that_cannot_take_a_reading():
    fitted = bayesrel.load(FIXTURES / "8947c96/mixture.nc")
    fleet, data = fitted.fleet, fitted.study.data
    row = {data.asset[0]: "fresh", data.time: np.ceil(fleet.events["time"].max()), data.value: 0.0, data.group: "new"}
    row = {key: value for key, value in row.items() if key} | fleet.covariates.iloc[0].to_dict()
    with pytest.warns(UserWarning, match="geometric cannot take the new records"):
        newer = fitted.update(pd.DataFrame([row]), progress=False)
    assert sum(newer.models.values()) == pytest.approx(1)
    assert "fresh" in set(newer.forecast(horizon=5, draws=200, progress=False).ranking["asset"])


def test_a_ceiling_that_the_readings_pass_is_given_up(frame):
    beyond = frame[frame["time"] == 2012].assign(value=60)
    with pytest.raises(InputError, match="beyond where the model says that damage levels off"):
        updated(frame, beyond, stated=STATED | {"headroom": 5}, shape="ceiling")


def test_what_an_update_cannot_know_is_refused(frame):
    fitted = fit(
        frame[frame["time"] <= 2010].assign(works=1),
        "brownian",
        {"repairs": {"counter": "works"}},
        priors=STATED,
        **FEW,
    )
    with pytest.raises(InputError, match="Give the whole history"):
        fitted.update(frame[frame["time"] == 2012].assign(works=2), progress=False)
    with pytest.raises(InputError, match=r"the fit had another `worse`"):
        fitted.update(frame.assign(works=1), {"worse": "lower"}, progress=False)
