"""The workbook, and the fit file's checksums."""

import shutil
from dataclasses import replace
from pathlib import Path

import arviz
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import bayesrel
from bayesrel import InputError
from bayesrel.report import workbook
from bayesrel.report.page import Document, Page
from bayesrel.study import output

FIXTURES = Path(__file__).parent / "fixtures"
NAMES = ["=1+1", "007", "1e5", "2020-04-01", "TRUE", "{=A1}", "<r>&</r>", "橋", "http://a.b", " x "]


def results(**tables):
    return Document("Title", {"kind": "slope", "seed": 0}, Page(["=Build it."]), tables=tables or {"a": frame()})


def frame(rows=2):
    return pd.DataFrame({"x": np.arange(rows)})


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    bayesrel.load(FIXTURES / "exceedance-1.nc").save(path)
    return path


def test_the_workbook_keeps_text_as_text_and_numbers_whole(tmp_path):
    chances = [0, 3e-9, *np.linspace(0.1, 0.9, 7) / 3, np.nan]
    table = pd.DataFrame({"asset": NAMES, "year": 2030, "p": chances, "cost_q05": np.arange(10) * 1e5 / 7})
    made = results(ranking=table.assign(life=[np.inf, *range(9)], due=True), empty=frame(0))
    made = replace(made, units={"cost": "yen", "ranking.life": "years"}, failures=["It diverged."])
    output.write(made, tmp_path)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    sheet = book["ranking"]
    assert book.sheetnames == ["About", "ranking", "empty"]
    assert {"It diverged.", "=Build it."} < {cell.value for cell in book["About"]["A"] if cell.data_type == "s"}
    assert [cell.value for cell in sheet[1]] == ["asset", "year", "p", "cost_q05 (yen)", "life (years)", "due"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(name, "s") for name in NAMES]
    assert [cell.value for cell in sheet["C"][1:-1]] == pytest.approx(chances[:-1], rel=1e-15)
    assert sheet["C11"].value is None
    assert [cell.number_format for cell in sheet[3][:4]] == ["@", "0", "[=0]0;[<0.001]0.0E+00;0.000", "#,##0"]
    assert (sheet["E2"].value, sheet["F2"].value, sheet.freeze_panes) == ("∞", True, "B2")


def test_a_table_too_large_for_the_workbook_is_left_to_its_csv_and_said(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_CELLS", 100)
    summary = output.write(results(large=frame(workbook.MOST_CELLS), small=frame()), tmp_path)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.sheetnames == ["About", "small"]
    assert any("It is in large.csv" in (cell.value or "") for cell in book["About"]["A"])
    assert summary["not_in_workbook"] == ["large.csv"]
    assert "Too large for the workbook: large.csv" in (tmp_path / "report.html").read_text()


def test_any_damage_to_a_new_fit_is_refused(fit, tmp_path):
    whole, rng = fit.read_bytes(), np.random.default_rng(0)
    for start, length in [(0, 4096), (len(whole) - 4096, 4096), *((at, 1) for at in rng.integers(len(whole), size=60))]:
        patch = bytes(length) if length > 1 else bytes([whole[start] ^ 4])
        (tmp_path / "bad.nc").write_bytes(whole[:start] + patch + whole[start + length :])
        with pytest.raises(InputError, match="damaged"):
            bayesrel.load(tmp_path / "bad.nc")


def test_blanked_draws_are_refused(fit, tmp_path):
    shutil.copy(fit, tmp_path / "bad.nc")
    with h5py.File(tmp_path / "bad.nc", "r+") as file:
        file["posterior/sd"][0, 10:40] = 0
    with pytest.raises(InputError, match="damaged"):
        bayesrel.load(tmp_path / "bad.nc")


def test_a_fit_that_arviz_saves_again_works_unless_it_was_changed(fit, tmp_path):
    tree = arviz.from_netcdf(fit).load()
    tree["notes"] = xr.Dataset({"mine": 1})
    tree.to_netcdf(tmp_path / "again.nc")
    xr.testing.assert_identical(bayesrel.load(tmp_path / "again.nc").draws, bayesrel.load(fit).draws)
    tree["posterior"] = tree["posterior"].to_dataset().isel(draw=slice(50))
    tree.to_netcdf(tmp_path / "thinned.nc")
    with pytest.raises(InputError, match=r"was edited.*posterior/.*delete the file's attribute"):
        bayesrel.load(tmp_path / "thinned.nc")
    tree.attrs = {}
    tree.to_netcdf(tmp_path / "bare.nc")
    with pytest.raises(InputError, match="holds draws, but not the settings"):
        bayesrel.load(tmp_path / "bare.nc")
