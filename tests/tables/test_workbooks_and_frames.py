from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from bayesrel.errors import InputError
from bayesrel.tables import TableFormat, read_table

ROWS = [["Piers"], [], ["id", "day", "x"], [101, date(2020, 1, 1), 1.234], ["007", datetime(2021, 7, 2, 12), "0,5"]]


def test_the_sheet_with_the_wanted_columns(workbook):
    table = read_table(workbook(About=[["Read me"]], Blank=[], Data=ROWS), wanted=["id", "x"])
    assert list(table.text("id")) == ["101", "007"]
    assert list(table.times("day").values) == [2020, 2021.5]
    assert list(table.numbers("x")) == [1.234, 0.5]
    assert table.place(0) == "t.xlsx, sheet 'Data', row 4"


def test_choosing_among_sheets(workbook):
    path = workbook(North=ROWS, South=ROWS[:4])
    with pytest.raises(InputError, match='sheet = "North"'):
        read_table(path, wanted=["id"])
    assert len(read_table(path, TableFormat(sheet=2))) == len(read_table(path, TableFormat(sheet="south"))) == 1
    with pytest.raises(InputError, match="Did you mean 'South'"):
        read_table(path, TableFormat(sheet="Sooth"))


@pytest.mark.parametrize(("cell", "message"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "formula")])
def test_failed_formulas_are_not_taken_for_empty_cells(workbook, cell, message):
    table = read_table(workbook(Data=[["id", "x"], ["A", "#N/A"], ["B", cell]]))
    with pytest.raises(InputError, match=f"^t.xlsx, sheet 'Data', row 3.*{message}"):
        table.numbers("x")


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#NAME?"])
def test_an_error_is_no_name(workbook, read, error):
    for table in read_table(workbook(Data=[["id", "x"], ["#1", 1], [error, 2]])), read(f"id,x\n#1,1\n{error},2"):
        with pytest.raises(InputError, match=r"^[^\n]*row 3, column 'id'.*a spreadsheet's error[^\n]*$"):
            table.text("id", codes=False)


def test_not_available_is_no_category(read):
    assert read("id,kind\nA,#N/A\nB,steel").text("kind").tolist() == ["", "steel"]


def test_the_placeholder_of_a_formula_is_no_result(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "calculated", "plain"])
        sheet.write_column(1, 0, [0.5, "=A2+1"])
        sheet.write_formula(1, 1, "=1-1", value=0)
        sheet.write_formula(2, 1, "=1+1", value=2)
        sheet.write_column(1, 2, [0, 0])
    table = read_table(path)
    assert (table.numbers("calculated").tolist(), table.numbers("plain").tolist()) == ([0, 2], [0, 0])
    with pytest.raises(InputError, match=r"row 3, column 'x'.*never calculated"):
        table.numbers("x")


@pytest.mark.parametrize("far", ["XFD1048576", "XFD20"])
def test_a_stray_cell_far_from_the_table(workbook, far):
    book = openpyxl.load_workbook(path := workbook(one=[["Piers"], [], ["id", None, "x"], ["A", None, 1.5]]))
    book["one"][far] = "stray"
    book.save(path)
    table = read_table(path, wanted=["id", "x"])
    assert table.rows.tolist() == [4, book["one"][far].row]
    assert table.columns == ["id", "x", f"column {book['one'][far].column}"]
    assert_array_equal(table.numbers("x"), [1.5, np.nan])


def test_merged_ids_and_a_two_row_header(workbook):
    rows = [["id", "Wear"], [None, 2019, 2020], ["A", 1, 2], [None, 3, 4]]
    table = read_table(workbook(merge=["A1:A2", "B1:C1", "A3:A4"], Data=rows), wanted=["id"])
    assert table.columns == ["id", "2019", "2020"]
    assert list(table.text("id")) == ["A", "A"]


def test_damaged_workbook(workbook):
    path = workbook(Data=ROWS)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_a_frame_of_many_types():
    frame = pd.DataFrame(
        {
            "day": pd.to_datetime(["2020-01-01", None]).tz_localize("Asia/Tokyo"),
            "kind": pd.Categorical(["a", None]),
            "count": pd.array([2**60 + 1, None], dtype="Int64"),
            2019: [0.1 + 0.2, 1.234],
            pd.Timestamp("2020-01-01"): np.array([0.1, np.nan], dtype="float32"),
        }
    ).set_axis(pd.Index(["007", "B"], name="id"))
    table = read_table(frame, wanted=["ID"])
    assert list(table.text("id")) == ["007", "B"]
    assert list(table.text("kind")) == ["a", ""]
    assert list(table.text("count")) == [str(2**60 + 1), ""]
    assert_array_equal(table.times("day").values, [2020, np.nan])
    assert list(table.numbers("2019")) == [0.1 + 0.2, 1.234]
    assert table.numbers("2020-01-01")[0] == 0.1
    assert table.time_columns()[0] == ["2019", "2020-01-01"]
    assert table.place(1) == "the DataFrame, row 2"
    assert table.sha256 == read_table(frame.copy()).sha256 != read_table(frame[::-1]).sha256


@pytest.mark.parametrize("frame", [pd.DataFrame(), pd.DataFrame({"x": []}), pd.DataFrame({"x": [1, np.inf]})])
def test_bad_frames(frame):
    with pytest.raises(InputError, match="the DataFrame"):
        read_table(frame).numbers("x")
