"""From tables to a fleet: layouts, repairs, and an account of every row."""

import numpy as np
import pandas as pd
import pytest

from bayesrel import Degradation, InputError
from bayesrel.degradation.fitting.regression import regress
from bayesrel.degradation.records import read_fleet
from bayesrel.degradation.settings import Data
from tests.support import bind, fit, fleet_of

LONG = pd.DataFrame(
    {"asset": list("AAAABB"), "time": [2000, 2002, 2004, 2006, 2001, 2003], "value": [1, 4, 1.5, 2, 3, 5]}
)


def story(fleet):
    return [(e.asset, e.time, e.value if e.event == "reading" else e.event) for e in fleet.events.itertuples()]


def test_wide_tables_give_the_long_tables_fleet(tmp_path):
    across = LONG.pivot(index="asset", columns="time", values="value").iloc[:, ::-1]
    for frame, key in (across.reset_index(), "asset"), (across.T.reset_index(), "time"):
        assert story(read_fleet(Data(layout="wide", **{key: key}), tmp_path, frame)) == story(fleet_of(LONG))


@pytest.mark.parametrize("written", ["{}", "{}.0", "{},00", "0{}", "{}E+00"])
def test_a_numbered_grade_is_known_by_its_value(written):
    frame = LONG.assign(value=[written.format(grade) for grade in (9, 8, 8, 7, 8, 7)])
    assert fleet_of(frame, grades=[9, 8, 7]).events["value"].to_list() == [1, 2, 2, 3, 2, 3]


def test_grades_of_equal_value_are_told_apart_by_their_spelling():
    grades = ["2.1", "2.10", "3"]
    assert fleet_of(LONG.assign(value=grades * 2), grades=grades).events["value"].to_list() == [1, 2, 3] * 2
    with pytest.raises(InputError, match=r"'2\.100' is not one of"):
        fleet_of(LONG.assign(value="2.100"), grades=grades)


def test_the_order_of_rows_does_not_matter():
    assert story(fleet_of(LONG.sample(frac=1, random_state=0))) == story(fleet_of(LONG))


@pytest.mark.parametrize(
    ("repairs", "when"),
    [({"flag": "fixed"}, 2004), ({"counter": "works"}, 2004), ({"step": 2}, 2004), ({"dates": "rehab"}, 2003),
     ({"file": "repairs.csv"}, 2003), ({"dates": "rehab", "step": 2}, 2003)],
)  # fmt: skip
def test_every_way_of_stating_a_repair(tmp_path, repairs, when):
    (tmp_path / "repairs.csv").write_text("asset,time\nA,2003\n")
    frame = LONG.assign(fixed=["", "no", "Yes", "", "", ""], works=[1, 1, 2, 2, 7, 7], rehab=[2003] * 4 + [None] * 2)
    fleet = read_fleet(Data(asset="asset", time="time", value="value", repairs=repairs), tmp_path, frame)
    assert [event for event in story(fleet) if event[2] == "repair"] == [(0, when, "repair")]
    assert fleet.readings["path"].diff().ne(0).to_list() == [True, False, True, False, True, False]


def test_an_asset_repaired_since_its_last_reading_is_forecast_as_repaired():
    frame = LONG.assign(rehab=[2003] * 4 + [2005] * 2)
    priors = {"drift": 1, "volatility": 1e-6}
    fitted = fit(
        frame, "brownian", {"repairs": {"dates": "rehab"}}, priors=priors, reading_error=False, asset_variation=False
    )
    found = fitted.forecast(pd.DataFrame({"asset": ["B"], "time": [2008]}), progress=False)
    assert found.table["mean"][0] == pytest.approx(1.5 + 3)


def test_every_unused_row_is_listed_with_its_reason():
    frame = pd.concat([LONG, LONG.iloc[[0]], pd.DataFrame({"asset": ["B", "C"], "time": 2005, "value": [-999, 1]})])
    fleet = fleet_of(frame, missing=[-999], where={"asset": ["a", "b"]})
    assert fleet.left_out[["row", "reason"]].to_numpy().tolist() == [
        [7, "repeats an earlier reading"], [8, "no reading"], [9, "not selected by data.where"]
    ]  # fmt: skip
    assert len(fleet.readings) + len(fleet.left_out) == len(frame)


def test_pairs_become_paths_that_end_at_zero():
    frame = pd.DataFrame({"asset": ["A", "A"], "before": ["I", "II"], "value": ["Ⅱ", "iii"], "time": [2, 5]})
    fleet = fleet_of(frame, previous="before", grades=["I", "II", "III"])
    assert fleet.readings[["time", "value", "path"]].to_numpy().tolist() == [
        [-7, 1, 1],
        [-5, 2, 1],
        [-5, 2, 2],
        [0, 3, 2],
    ]
    assert fleet.repairs.empty


def test_condition_states_make_a_weighted_index_with_a_joined_register(tmp_path):
    (tmp_path / "register.csv").write_text("id,seen,built\n02,2020,1990\n01,2021,1980\n")
    frame = pd.DataFrame({"id": ["01", "02"], "good": [30, 0], "fair": [10, 5], "poor": [0, 15]})
    data = Data(
        asset="id",
        time="seen",
        built="built",
        states={"good": 0, "fair": 1, "poor": 3},
        join={"file": "register.csv", "on": "id"},
    )
    assert story(read_fleet(data, tmp_path, frame)) == [
        (0, 1980, "built"),
        (0, 2021, 0.25),
        (1, 1990, "built"),
        (1, 2020, 2.5),
    ]


def test_gaps_in_covariates_are_filled_and_said():
    frame = pd.concat([LONG, LONG[4:].assign(asset="C")]).assign(load=[1, 3, None, 2, 6, 6, None, None])
    fleet = fleet_of(frame, covariates="load")
    assert fleet.covariates["load"].to_list() == [2, 6, 4]
    assert any("missing for 1 assets" in note for note in fleet.audit.notes)


@pytest.mark.parametrize(
    ("change", "data", "model", "words"),
    [
        ({"asset": ["A", "", "A", "A", "B", "B"]}, {}, {}, ["row 2", "no asset"]),
        ({"time": [1, 2, None, 4, 1, 2]}, {}, {}, ["row 3", "no time"]),
        ({}, {"bounds": [0, 4.5]}, {}, ["row 6", "outside data.bounds"]),
        ({}, {"resolution": 1}, {}, ["row 3", "not a multiple"]),
        ({"g": list("xxyxzz")}, {"group": "g"}, {}, ["row 3", "'y'", "'x'"]),
        ({"g": list("xxxxzz")}, {"covariates": "g"}, {}, ["data.factors"]),
        ({"value": [1, 0, 2, 3, 4, 5]}, {}, {"process": "geometric"}, ["row 2", "above zero"]),
        ({}, {}, {"process": "gamma", "reading_error": False}, ["row 3", "never heals"]),
        ({"value": list("ababab")}, {"grades": ["a", "b"]}, {"process": "geometric"}, ["Grades", "geometric"]),
        ({"value": list("abcbab")}, {"grades": ["a", "b"]}, {}, ["row 3", "'c' is not one of"]),
        ({"asset": list("ABCDEF")}, {}, {}, ["two readings", "data.built"]),
        ({"value": 1}, {}, {}, ["never change"]),
    ],
)
def test_bad_records_are_refused_with_their_place(change, data, model, words):
    with pytest.raises(InputError) as error:
        bind(LONG.assign(**change), data, **{"process": "brownian"} | model)
    assert all(word in str(error.value) for word in words), error.value


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"process": "geometric", "shape": "learned"}, "proportional"),
        ({"errors": "heavy", "reading_error": False}, "needs reading_error"),
        ({"priors": {"drift": {"distribution": "normal", "mean": 1}}}, "takes mean and sd"),
        ({"proces": "jump"}, "Did you mean 'process'"),
    ],
)
def test_impossible_models_are_refused_by_name(options, words):
    with pytest.raises(InputError, match=words):
        Degradation(**options)


@pytest.mark.parametrize(("process", "words"), [("brownian", "Did you mean 'drift'"), ("auto", "named `process`")])
def test_a_prior_for_no_parameter_is_an_error(process, words):
    with pytest.raises(InputError, match=words):
        fit(LONG, process, priors={"drfit": 1})


def test_the_wrong_direction_is_pointed_out():
    frame = pd.DataFrame({"asset": "A", "time": range(20), "value": np.linspace(100, 80, 20)})
    assert "data.worse" in fleet_of(frame).audit.warnings[0]
    assert not fleet_of(frame, worse="lower").audit.warnings


@pytest.mark.parametrize(
    ("header", "unit"),
    [("day", "day"), ("Days since opening", "day"), ("OperatingHours", "hour"), ("age_months", "month"),
     ("cycles", "cycle"), ("t (cycles)", "cycle"), ("経過日数", "day"), ("holiday", "time unit"), ("t", "time unit")],
)  # fmt: skip
def test_the_header_gives_the_unit_of_time(header, unit):
    frame = pd.DataFrame({"asset": "A", header: [0, 761, 2111], "value": [1, 2, 2]})
    assert fleet_of(frame, time=header, grades=[1, 2, 3]).measure.time_unit == unit


def test_days_that_look_like_years_stay_days():
    measure = fleet_of(LONG.rename(columns={"time": "day"}), time="day").measure
    assert (measure.time_unit, measure.calendar) == ("day", False)
    assert fleet_of(LONG, time_unit="Days").measure.time_unit == "day"
    with pytest.raises(InputError, match="in days, but the study's times are in years"):
        fleet_of(LONG.rename(columns={"time": "day"}), time="day", time_unit="year")


@pytest.mark.parametrize(("form", "unit"), [("day {}", "day"), ("{} h", "hour"), ("{} cycles", "cycle")])
def test_a_wide_header_gives_the_unit_of_time(tmp_path, form, unit):
    frame = pd.DataFrame({"asset": ["A"], form.format(0): [1.0], form.format(30): [2.0]})
    assert read_fleet(Data(layout="wide", asset="asset"), tmp_path, frame).measure.time_unit == unit


@pytest.mark.parametrize("times", [LONG["time"] + 543, (LONG["time"] + 543).map("{}-02-09".format)])
def test_years_of_the_buddhist_calendar_are_pointed_out(times):
    assert "yet to come" in fleet_of(LONG.assign(time=times)).audit.warnings[0]


def test_a_reading_dated_in_the_future_is_pointed_out():
    slipped = LONG.replace({"time": {2006: 2206}})
    assert "dated 2206, which is yet to come" in fleet_of(slipped).audit.warnings[0]
    assert "yet to come" not in str(fleet_of(slipped, time_unit="hour").audit.warnings)


@pytest.mark.parametrize("key", [{"built": "when"}, {"repairs": {"dates": "when"}}, {"retired": "when"}])
def test_other_dates_must_be_on_the_readings_calendar(key):
    for slip in 85, 44377:
        with pytest.raises(InputError, match=f"row 1, column 'when': {slip} is not a calendar year"):
            fleet_of(LONG.assign(when=[slip] * 4 + [1990] * 2), **key)
    coded, blank = (fleet_of(LONG.assign(when=[code, code, code, code, 1990, 1990]), **key) for code in (0, None))
    assert story(coded) == story(blank)


def test_an_asset_is_mapped_at_its_latest_position():
    fleet = fleet_of(LONG.assign(lon=[139.1, 139.1, 139.2, None, 140.5, 140.5], lat=[35.0] * 4 + [36.0] * 2))
    assert fleet.assets[["x", "y"]].to_numpy().tolist() == [[139.2, 35.0], [140.5, 36.0]]


def test_unreadable_positions_are_noted_and_refused_only_if_the_study_names_them():
    frame = LONG.assign(lon=[139.1] * 5 + ["by the river"], lat=35.0)
    fleet = fleet_of(frame)
    assert "x" not in fleet.assets
    assert any(note.startswith("No map is drawn") and "by the river" in note for note in fleet.audit.notes)
    with pytest.raises(InputError, match="by the river"):
        fleet_of(frame, coordinates=["lon", "lat"])


@pytest.mark.medium
def test_the_papers_estimator_recovers_a_plain_geometric_fleet():
    logs = np.random.default_rng(0).normal(0.05 - 0.2**2 / 2, 0.2, (20_000, 10)).cumsum(1)
    frame = pd.DataFrame(
        {"asset": np.repeat(range(20_000), 10), "time": list(range(10)) * 20_000, "value": np.exp(logs).ravel()}
    )
    expected = {"drift": 0.05, "volatility": 0.2, "jump_rate": 0.1, "jump_mean": 0.2 / 0.2**0.5}
    assert regress(fleet_of(frame), logarithm=True) == pytest.approx(expected, rel=0.03)
