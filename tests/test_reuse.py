"""A reused or saved fit gives what a new one would, and is reused only where fitting again would repeat it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrel
from bayesrel.degradation.analysis import DegradationAnalysis
from bayesrel.inference.fitfile import netcdf, schema
from bayesrel.settings.schema import Settings
from bayesrel.study import reuse
from bayesrel.study.analyses import KINDS, read_study
from bayesrel.study.reuse import FitCache
from bayesrel.tables.sources import Sources
from benchmarks import fleets

DATA = Path(__file__).parents[1] / "data"
STUDY = """kind = "degradation"
data = { file = "fleet.csv", asset = "asset", time = "time", value = "value" }
model = { process = "brownian", asset_variation = false }
sampling = { method = "laplace" }
forecast = { threshold = 50, horizon = 10, draws = 100 }
"""


class Store(dict):
    find_fit, keep_fit = dict.get, dict.__setitem__

    def claim_fit(self, key):
        pass


class FittedError(Exception):
    """Raised in place of a fit."""


def refuse_to_fit(_):
    raise FittedError


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """It has a backtest."""
    folder = tmp_path_factory.mktemp("first")
    fleet = fleets.brownian(np.random.default_rng(0), 12)
    fleet.assign(remark="unused").to_csv(folder / "fleet.csv", index=False)
    (folder / "study.toml").write_text(f"{STUDY}validation.cut = {fleet['time'].median()}")
    summary = bayesrel.run(folder / "study.toml", folder / "out", progress=False).summary
    assert "backtest.csv" in summary["files"] and not summary["fit_reused"]
    return folder


@pytest.fixture
def folder(first_run, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_run, tmp_path, dirs_exist_ok=True))


def assert_same_results(fresh, other):
    """But for the words on where the fit came from."""
    first, second = (json.loads((folder / "summary.json").read_bytes()) for folder in (fresh, other))
    for summary in first, second:
        del summary["fit_reused"]
        summary["inputs"].pop("posterior.nc", None)
        summary["files"] = [name for name in summary["files"] if name != "posterior.nc"]
    assert first == second
    for name in set(first["files"]) - {"summary.json", "report.html"}:
        assert (fresh / name).read_bytes() == (other / name).read_bytes(), name
    pages = [(folder / "report.html").read_text("utf-8").partition('id="record"')[0] for folder in (fresh, other)]
    reused = (
        "<p>The fit was reused from the last run into this folder, since its records, model and seed are unchanged.</p>"
    )
    assert pages[0].splitlines() == pages[1].replace(reused, "").splitlines()


def test_a_reused_fit_gives_the_same_results_with_their_backtest(first_run, folder, command):
    result = command("run", "study.toml", "-o", "out")
    assert "was reused" in result.stdout and "was reused" in Path("out/report.html").read_text("utf-8")
    assert_same_results(first_run / "out", Path("out"))


@pytest.mark.medium
def test_so_does_a_saved_fit(first_run, folder):
    bayesrel.run("study.toml", "other", fit="out/posterior.nc", progress=False)
    assert_same_results(first_run / "out", Path("other"))


def test_a_saved_fit_says_that_it_does_not_follow_the_stated_sampling(folder):
    _, study, _ = read_study(Path("study.toml"), {"sampling.draws": 700})
    _, _, warnings = DegradationAnalysis.resume(study, bayesrel.load("out/posterior.nc"), Sources())
    assert "[sampling] no longer match" in warnings[0]


@pytest.mark.parametrize(
    "options",
    [
        {"seed": 1},
        {"refit": True},
        {"changes": {"model.reading_error": False}},
        {"changes": {"priors.drift": 1}},
        {"changes": {"sampling.draws": 1000}},
    ],
    ids=str,
)
def test_another_model_seed_or_stated_sampling_is_fitted_again(folder, monkeypatch, options):
    monkeypatch.setattr(DegradationAnalysis.FIT, "fitted", refuse_to_fit)
    with pytest.raises(FittedError):
        bayesrel.run("study.toml", "out", progress=False, **options)


@pytest.mark.parametrize("change", ["records", "software", "deleted fit"])
def test_other_records_or_software_are_fitted_again(folder, monkeypatch, change):
    monkeypatch.setattr(DegradationAnalysis.FIT, "fitted", refuse_to_fit)
    if change == "records":
        Path("fleet.csv").write_text("\n".join(Path("fleet.csv").read_text().splitlines()[:-1]))
    elif change == "software":
        monkeypatch.setattr(reuse, "_software", lambda: b"newer")
    else:
        Path("out/posterior.nc").unlink()
    with pytest.raises(FittedError):
        bayesrel.run("study.toml", "out", progress=False)


def test_a_fit_saved_over_the_runs_own_is_neither_reused_nor_replaced(folder, monkeypatch):
    monkeypatch.setattr(DegradationAnalysis.FIT, "fitted", refuse_to_fit)
    bayesrel.load(DATA.parent / "tests/fixtures/degradation-1.nc").save("out/posterior.nc")
    with pytest.raises(bayesrel.InputError, match=r"posterior\.nc was changed"):
        bayesrel.run("study.toml", "out", progress=False)


def test_a_run_that_fails_after_its_fit_keeps_the_old_results_and_does_not_fit_again(folder, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(DegradationAnalysis, "assess", interrupt)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            bayesrel.run("study.toml", "out", seed=1, progress=False)
        monkeypatch.setattr(DegradationAnalysis.FIT, "fitted", refuse_to_fit)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_chain_keeps_the_fit_of_the_study_that_it_names(folder, monkeypatch):
    def stop(study, margin, calibration, links):
        drifts.append(links.links[0].parameters["drift"])
        raise KeyboardInterrupt

    Path("chain.toml").write_text(
        'kind = "limitstate"\ng = "R - drift"\n[variables]\nR = { distribution = "normal", mean = 3, sd = 1 }\n'
        'drift = { fit = "study.toml", parameter = "drift" }'
    )
    fit, drifts = bayesrel.load("out/posterior.nc"), []
    fits = [fit]
    monkeypatch.setattr(DegradationAnalysis.FIT, "fitted", lambda _: fits.pop())  # which fails at a second fit
    monkeypatch.setattr("bayesrel.limitstate.analysis.assess_margins", stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            bayesrel.run("chain.toml", "chain", progress=False)
    np.testing.assert_array_equal(drifts, [fit.draws["posterior/drift"].to_numpy().ravel()] * 2)


def test_a_saved_fit_and_a_new_one_cannot_both_be_asked_for(folder, command):
    result = command("run", "study.toml", "--fit", "out/posterior.nc", "--refit")
    assert result.exit_code == 2 and "only one" in result.output


def test_a_missing_text_stays_missing_in_the_fit_file():
    frame = pd.DataFrame({"site": pd.array(["A", None, "B"], dtype="str")})
    content = netcdf.as_bytes(schema.Shaft(study={}, hashes={}, notes=[], warnings=[], posteriors=[], records=frame))
    pd.testing.assert_frame_equal(netcdf.from_bytes(content, Path("fit.nc")).records, frame)


def with_a_default_stated(section):
    """The section, for each of its keys at any depth that it does not state."""
    for key, value in section:
        if key not in section.model_fields_set:
            yield section.model_copy(update={key: value})
        if isinstance(value, Settings):
            yield from (section.model_copy(update={key: inner}) for inner in with_a_default_stated(value))


@pytest.mark.parametrize("kind", KINDS)
def test_every_key_of_a_study_brings_a_new_fit_or_reaches_the_reused_one(kind, monkeypatch):
    module, study, _ = read_study(DATA / kind / "study.toml", {"sampling.chains": 2, "title": "Another"})
    unfitted, store = module.FIT.from_study(study, Sources(DATA / kind)), Store()
    monkeypatch.setattr(module.FIT, "fitted", lambda self: self)
    FitCache(store, refit=False).fitted(unfitted)
    monkeypatch.setattr(module.FIT, "fitted", refuse_to_fit)
    reused = FitCache(store, refit=False).fitted(unfitted)
    assert reused.study.model_dump(exclude_unset=True) == study.model_dump(exclude_unset=True)
    for name in "notes", "input_warnings", "hashes":
        assert getattr(reused, name) == getattr(unfitted, name)

    def of_fit(study):
        return study.model_dump(include=unfitted.SECTIONS - {"seed"}, exclude_unset=True)

    for other in with_a_default_stated(study):
        assert (reuse._key(replace(unfitted, study=other)) in store) == (of_fit(other) == of_fit(study))


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(path.parent.name for path in DATA.glob("*/study.toml")))
def test_every_example_gives_the_same_results_from_a_reused_or_saved_fit(example, tmp_path):
    study, fresh = DATA / example / "study.toml", tmp_path / "fresh"
    has_fit = "posterior.nc" in bayesrel.run(study, fresh, progress=False).summary["files"]
    again = shutil.copytree(fresh, tmp_path / "again")
    assert bayesrel.run(study, again, progress=False).summary["fit_reused"] == (has_fit or example == "corrosion")
    assert_same_results(fresh, again)
    if has_fit:
        bayesrel.run(study, tmp_path / "saved", fit=fresh / "posterior.nc", progress=False)
        assert_same_results(fresh, tmp_path / "saved")
