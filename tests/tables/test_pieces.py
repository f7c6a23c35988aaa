"""One table in several files or sheets."""

import unicodedata

import numpy as np
import pytest

from bayesrel.errors import InputError
from bayesrel.tables import TableFormat, format_dates, read_table
from tests.tables.writers import save


@pytest.fixture
def pieces(tmp_path):
    def pieces(files, pattern="*.csv", wanted=("id", "year", "x"), **keys):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_table(tmp_path / pattern, TableFormat(**keys), wanted, time="year" if "year" in wanted else None)

    return pieces


def test_each_piece_has_its_own_order_unit_and_decimal_mark(pieces):
    table = pieces({"t10.csv": "x (cm);year;id|0,5;2015;B", "t9.csv": "id,year,x (mm)|A,2012,0.2", "~$t.csv": "x"})
    assert (table.text("id").tolist(), table.numbers("x").tolist()) == (["A", "B"], [0.2, 5])
    assert table.place(1, "id") == "t10.csv, row 2, column 'id'"
    assert table.name_rows(np.array([0, 1])) == "row 2 of t9.csv, row 2 of t10.csv"
    assert list(table.hashes) == ["t9.csv", "t10.csv"]


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("insp_2012", "2012-01-01"),
        ("route 1234 v2 (2012)", "2012-01-01"),
        ("平成24年度点検", "2012-01-01"),
        ("R3_tunnels", "2021-01-01"),
        ("survey 2012-13", "2012-01-01"),
        ("scan_20120415", "2012-04-15"),
        ("2012_04", "2012-04-01"),
    ],
)
def test_a_name_supplies_the_time(pieces, name, day):
    assert format_dates(pieces({f"{name}.csv": "id,x|A,1"}).times("year").values)[0] == day


def test_a_folder_supplies_the_time(pieces):
    table = pieces({"2012/t.csv": "id,x|A,1", "2015/t.csv": "id,x|A,2"}, "*/t.csv")
    assert table.times("year").values.tolist() == [2012, 2015]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a2012.csv": "id,x|A,1", "latest.csv": "id,x|A,2"}, r"latest\.csv has no column 'year'.*gives no year"),
        ({"2012 and 2015.csv": "id,x|A,1"}, "holds 2 years"),
        ({"a2012.csv": "id,x|A,1", "a2015.csv": "id,y|A,2"}, r"a2015\.csv has no column 'x'"),
        ({"a2012.csv": "id,x (cm)|A,1", "a2015.csv": "id,x|A,2"}, r"a2015\.csv, row 2.*has no unit"),
        ({"a2012.csv": "id,x|A,1", "a2015.csv": "id,x|A,1"}, r"a2015\.csv is a copy of a2012\.csv"),
        ({"a2012.csv": "id,date,x|A,2013-01-05,1"}, "no column 'year', but has 'date'"),
        ({"a.txt": ""}, "No file matches"),
    ],
)
def test_pieces_that_do_not_agree(pieces, files, message):
    with pytest.raises(InputError, match=message):
        pieces(files).expecting({"x": "mm"}).numbers("x")


def test_one_named_file_does_not_supply_its_year(pieces):
    with pytest.raises(InputError, match="no column 'year'"):
        pieces({"a2012.csv": "id,x|A,1"}, "a2012.csv")


def test_a_column_that_one_piece_lacks_gets_a_warning(pieces):
    table = pieces({"a.csv": "id,x|A,1", "b.csv": "id|B", "c.csv": "id|C"}, wanted=["id"])
    assert np.isnan(table.numbers("x")[1])
    assert "b.csv and c.csv have no such column" in table.account.warnings[0]


def test_each_piece_must_show_its_own_order_of_dates(pieces):
    files = {"a.csv": "id,year,x|A,16/08/2015,1|A,09/02/2012,1", "b.csv": "id,year,x|B,05/02/2012,1"}
    with pytest.raises(InputError, match=r"b\.csv, row 2.*2012-02-05 or 2012-05-02"):
        pieces(files).times("year")
    files["b.csv"] += "|B,12/25/2015,1"
    days = format_dates(pieces(files).times("year").values).tolist()
    assert days == ["2015-08-16", "2012-02-09", "2012-05-02", "2015-12-25"]


def test_each_piece_must_show_its_own_decimal_mark(pieces):
    files = {"a.csv": "id;x;y|A;12.400;0,5", "b.csv": "id,x,y|B,12.400,0.5"}
    assert pieces(files, wanted=["id"]).numbers("x").tolist() == [12400, 12.4]
    with pytest.raises(InputError, match=r"c\.csv, row 2.*decimal"):
        pieces({"c.csv": "id;x;y|C;12.400;1"}, wanted=["id"]).numbers("x")


def test_the_limit_on_cells_counts_the_columns_used(pieces, monkeypatch):
    monkeypatch.setattr("bayesrel.tables.cells.MOST_CELLS", 12)
    files = {f"{n}.csv": f"id,x,a,b,c,d,e|A,{n},1,2,3,4,5|B,{n},1,2,3,4,6" for n in range(2)}
    table = pieces(files, wanted=["id", "x"])
    assert (len(table.text("id")), table.numbers("x").sum(), table.numbers("e").tolist()) == (4, 2, [5, 6, 5, 6])
    for too_many in lambda: table.numbers("a"), lambda: pieces({}, wanted=["id", "x", "a", "b"]):
        with pytest.raises(InputError, match="uses 4 columns of 4 rows"):
            too_many()


def test_sheets(tmp_path):
    sheets = {"About": [["Read me"]], "North": [["x"], [1]], "South": [["x"], [2]]}
    path = save(tmp_path / "t.xlsx", **sheets)
    table = read_table(path, TableFormat(sheet="*", piece_column="site"), ["site", "x"])
    assert (table.text("site").tolist(), table.numbers("x").tolist()) == (["North", "South"], [1, 2])
    assert "and not 'About'" in table.notes[0]
    assert read_table(path, TableFormat(sheet=[3, "north"]), ["x"]).numbers("x").tolist() == [2, 1]
    with pytest.raises(InputError, match="'West', with rows like the others'"):
        read_table(save(path, **sheets, West=[["y"], [3]]), TableFormat(sheet="*"), ["x"])


@pytest.mark.parametrize("header", ["values", "Vaule", "value 2"])
def test_a_sheet_with_nearly_the_wanted_columns_is_asked_about(tmp_path, header):
    wanted, row = ["id", "date", "value"], ["A", 2012, 1]
    path = save(tmp_path / "t.xlsx", North=[wanted, row], South=[["id", "date", header], row])
    with pytest.raises(InputError, match=f"'South' has nearly the columns of 'North', with '{header}' for 'value'"):
        read_table(path, TableFormat(), wanted)
    assert len(read_table(path, TableFormat(sheet="North"), wanted)) == 1
    assert len(read_table(save(path, North=[wanted, row], Works=[["id", "date", "kind"], row]), None, wanted)) == 1


def test_a_name_is_found_however_its_accents_are_stored(pieces):
    assert len(pieces({unicodedata.normalize("NFD", "データ.csv"): "id|A"}, "データ.csv", ["id"])) == 1
