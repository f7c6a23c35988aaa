"""The average over families, and what the records may contradict."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel
from bayesrel import Exceedance
from bayesrel.exceedance.fit import DemandFit
from bayesrel.exceedance.settings import Study
from bayesrel.tables.sources import Sources
from benchmarks import fleets
from tests.exceedance.test_fitting import logged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HERE = Path(__file__).parent
SKEWED = stats.lognorm(0.5, scale=100)
COSTS = {"plant_cost": 1, "day_cost": 40, "length_per_day": 8, "boreholes": []}


def drive(distribution, rings=1000):
    return fleets.drive(np.random.default_rng(0), rings, distribution, 4)


def fixed(family, records=None, runs=None, distribution=SKEWED):
    """State the distribution's mean and sd, so that nothing is sampled."""
    model = Exceedance(
        family, mean=distribution.mean(), sd=distribution.std(), correlation_length=4, sampling={"draws": 250}
    )
    return model.fit(records, runs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "family"),
    [
        (stats.norm(100, 20), "normal"),
        (SKEWED, "lognormal"),
        (stats.gamma(2, scale=50), "gamma"),
        (stats.fisk(4, scale=100), "loglogistic"),
        (stats.gumbel_r(30, 30), "gumbel"),
    ],
)
def test_a_long_record_finds_its_own_family(distribution, family):
    assert Exceedance().fit(drive(distribution, 2000), progress=False).family == family


def test_a_short_record_keeps_every_family_but_the_power_law_in_play():
    families = Exceedance().fit(drive(stats.norm(100, 15), 600)[::50], progress=False).families
    chances = {family["distribution"]: family["probability"] for family in families}
    assert chances.pop("loglogistic") < 0.05 < min(chances.values())


@pytest.mark.parametrize("idle", [0, 2])
def test_stoppages_do_not_force_a_thin_tail(idle):
    records = drive(SKEWED)
    records.loc[::25, "demand"] = idle
    fit = DemandFit.read(Study(data={"file": "d"}), Sources(frames={"d": records}))
    assert "lognormal" in fit.candidate_families
    assert (fit.stoppages.sum(), len(fit.zone_records[0].demands), len(fit.demands)) == (
        40,
        960,
        1000,
    )


@pytest.mark.slow
def test_three_spikes_are_named_and_no_capacity_below_them_is_recommended(tmp_path):
    study = HERE / "skewed-demand/study.toml"
    summary = bayesrel.run(study, tmp_path, progress=False).summary
    table = pd.read_csv(tmp_path / "exceedance.csv").set_index("capacity")
    assert summary["recommended"] is None
    assert "rings 71, 211 and 481" in summary["warnings"][0]
    assert table["recorded_share"].to_list() == pytest.approx([47 / 600, 3 / 600, 3 / 600])
    assert 0.5 < table.loc[300, "modelled_share"] / (3 / 600) < 2
    assert summary["withheld"] is None
    again = bayesrel.load(tmp_path / "posterior.nc").size([100, 200, 300], [1000], max_probability=0.1)
    assert again.shares.to_dict("records") == summary["shares"]


@pytest.mark.parametrize("capacity", [320, 1000])
def test_a_named_family_that_the_records_contradict_recommends_nothing(capacity):
    """No record exceeds 1,000, but the tail is known to be wrong."""
    records = drive(SKEWED)
    sizing = fixed("normal", records).size([capacity], [100], max_probability=0.1)
    assert [sizing.summary[key] for key in ("recommended", "smallest", "withheld")] == [None, None, capacity]
    assert "The records contradict the normal demand" in sizing.warnings[0]
    assert sizing.shares.loc[0, ["recorded_share", "modelled_share"]].to_list() == pytest.approx(
        [np.mean(records["demand"] > capacity), stats.norm.sf(capacity, SKEWED.mean(), SKEWED.std())]
    )


def test_the_true_family_is_not_contradicted():
    sizing = fixed("lognormal", drive(SKEWED)).size([100, 200, 300, 400, 1000], [100], max_share=0.05)
    assert (sizing.summary["recommended"], sizing.warnings) == (300, [])
    assert not sizing.shares["contradicted"].any()


def test_a_contradicted_cheapest_capacity_gives_way_to_no_smaller_one():
    sizing = fixed("normal", drive(SKEWED)).size([100, 300], [5000], costs=COSTS)
    assert sizing.options["contradicted"].to_list() == [False, True]
    assert (sizing.summary["withheld"], sizing.summary["recommended"]) == (300, None)


def test_a_log_contradicts_its_own_capacity_and_larger_ones():
    sizing = fixed("normal", runs=logged([80, 20] * 10, 300)).size([250, 300, 350], [100], max_share=0.05)
    assert sizing.shares["recorded_share"].to_list() == pytest.approx([0.2])
    assert sizing.options["contradicted"].to_list() == [False, True, True]


def test_a_faster_drive_is_checked_against_scaled_records():
    records = drive(SKEWED)
    fit = Exceedance("lognormal", mean=113, sd=60, correlation_length=4, advance_rate=3).fit(records)
    shares = fit.size([200], [10], advance_rates=[4]).exceedance["recorded_share"]
    assert shares.to_list() == pytest.approx([np.mean(records["demand"] > level) for level in (200, 150)])


@pytest.mark.slow
def test_a_released_fit_that_named_no_family_stays_normal(tmp_path):
    """It was saved with the default of its day written out, and without the families."""
    study, released = HERE / "skewed-demand/study.toml", HERE / "skewed-demand/unnamed-1.nc"
    summary = bayesrel.run(study, tmp_path / "out", fit=released, progress=False).summary
    draws = bayesrel.load(released).posterior.arrays()
    expected = stats.norm.sf(100, draws["mean"], draws["sd"]).mean()
    assert pd.read_csv(tmp_path / "out/exceedance.csv")["p_point"][0] == pytest.approx(expected)
    assert (summary["distribution"], summary["recommended"], summary["withheld"]) == ("normal", None, 300)
    assert "no longer match" not in json.dumps(summary["warnings"])


def test_a_fit_of_the_named_normal_does_not_match_a_study_that_averages_over_the_families():
    records = drive(SKEWED, 40)
    fit = Exceedance("normal", mean=113, correlation_length=4, sampling={"draws": 100}).fit(records, progress=False)
    averaging = fit.study.model_copy(update={"demand": fit.study.demand.model_copy(update={"distribution": "auto"})})
    assert fit.reconcile(averaging)[1] == ["[demand]"]
