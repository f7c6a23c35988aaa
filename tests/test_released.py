"""Fits that earlier releases saved open whole, and give what they gave then."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesrel
from tests.released import DRAWS, FIXTURES, THRESHOLDS, assert_holds_all_of, forecasts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAVED = sorted(f"{path.parent.name}/{path.stem}" for path in FIXTURES.glob("*/*.nc"))
FALSE_ALARM = 1e-5
"""The chance that one figure falls outside its tolerance, although nothing but the random numbers has changed."""


@cache
def opened(name):
    """The fit, and the figures that its release gave."""
    figures = json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))
    return bayesrel.load(FIXTURES / f"{name}.nc"), figures


def least_tolerance(column, graded):
    """The steps in which a figure moves, which a few runs of the release may never have shown.

    One rare draw adds up to 1 / DRAWS to a chance, and three are allowed. A quantile of grades moves by a whole grade;
    the mean and each grade's chance hold the same distribution more closely.
    """
    if column.startswith("p_"):
        return 3 / DRAWS
    return 1 if graded and re.fullmatch(r"(condition_\w+_)?q\d\d", column) else 1e-8


def agrees(values, released, seeds, floor):
    """Whether every value is within Student's prediction interval for one more run of the release, or their range."""
    mean, sd, least, most = (np.array(released[key]) for key in ("mean", "sd", "least", "most"))
    tolerance = np.maximum(stats.t.isf(FALSE_ALARM / 2, seeds - 1) * sd * np.sqrt(1 + 1 / seeds), floor)
    values = values.to_numpy()[: len(mean)]
    return (np.isclose(values, mean, rtol=1e-5, atol=tolerance) | ((least <= values) & (values <= most))).all()


def disagreements(name, fit, figures, seed=0):
    """The columns of today's forecasts that differ from the release's by more than Monte Carlo error."""
    tables, found = forecasts(name.split("/")[1], fit, seed), []
    graded = any(column.startswith("p_grade") for column in figures["columns"].get("table", []))
    for table, columns in figures["tables"].items():
        assert list(tables[table])[: len(figures["columns"][table])] == figures["columns"][table]
        for column, released in columns.items():
            values = tables[table][column]
            if isinstance(released, dict):
                if not agrees(values, released, figures["seeds"], least_tolerance(column, graded)):
                    found.append(f"{table}.{column}")
            elif not column.startswith("grade_"):  # those are the names of quantiles that are checked as numbers
                assert values[: len(released)].to_list() == released
    return found


@pytest.mark.parametrize("name", SAVED)
def test_a_released_fit_opens_whole_with_its_parameters(name):
    fit, figures = opened(name)
    assert_holds_all_of(fit.draws, FIXTURES / f"{name}.nc")
    assert fit.diagnostics.ok == figures["ok"]
    assert list(fit.parameters.index) == list(figures["parameters"])
    assert fit.parameters.to_numpy() == pytest.approx(np.array(list(figures["parameters"].values())), rel=1e-12)
    if "models" in figures:
        assert fit.models == figures["models"]


@pytest.mark.medium
@pytest.mark.parametrize("name", [name for name in SAVED if name.split("/")[1] in {*THRESHOLDS, "lifeline"}])
def test_a_released_fit_forecasts_as_it_did_within_monte_carlo_error(name):
    assert disagreements(name, *opened(name)) == []


def test_the_tolerance_notices_a_drift_that_is_five_per_cent_out():
    fit, figures = opened("16586c3/power_age")
    posterior = fit.draws["posterior"].to_dataset()
    faster = fit.with_draws(xr.DataTree.from_dict({"posterior": posterior.assign(drift=1.05 * posterior["drift"])}))
    assert {"table.q50", "table.p_exceed"} <= set(disagreements("16586c3/power_age", faster, figures))


def test_a_member_that_cannot_start_a_new_asset_is_left_out_with_a_warning():
    fit, _ = opened("8947c96/mixture")
    prediction = fit.forecast(horizon=5, new=[{"value": 0}], draws=200, progress=False)
    assert "geometric, with 30% of the weight, is left out" in prediction.warnings[0]
    assert prediction.new_assets["q50"][0] == pytest.approx(0, abs=0.3)


@pytest.mark.medium
def test_a_released_limit_state_runs_with_each_of_its_variables():
    fit, _ = opened("16586c3/limitstate")
    found = fit.assess("N * (R + T) - G - Q - W", precision=0.1, progress=False)
    assert set(found.variables["variable"]) == set("NRTGQW")
    assert found.failures == []


@pytest.mark.medium
def test_a_released_shaft_runs_with_each_of_its_model_factors():
    fit, _ = opened("16586c3/shaft")
    members = pd.DataFrame({"shaft": "A", "mode": ["wall_bending", "strut_in_plane"], "depth": 5.0})
    members = members.assign(resistance=200.0, resistance_sd=10.0, load=100.0, load_sd=10.0)
    assert fit.assess(members=members, progress=False).members["beta"].between(1, 4).to_list() == [True, True]
