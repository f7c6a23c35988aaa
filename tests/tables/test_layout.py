import numpy as np
import pytest
from pydantic import ValidationError

from bayesrel.errors import InputError
from bayesrel.tables import TableFormat, read_table

SAVED = {
    "clean": ("id,year,wear\n007,2019,0.5\nNA,2020,1.25\n", [2, 3]),
    "semicolons": ("id;year;wear\r\n007;2019;0,5\r\nNA;2020;1,25\r\n", [2, 3]),
    "declared": ("sep=;\nid;year;wear\n007;2019;0,5\nNA;2020;1,25\n", [3, 4]),
    "spaces": ("id   year  wear\n007  2019  0.5\n NA \t2020  1.25 \n", [2, 3]),
    "spaces and commas": ("id year wear\n007 2019 0,5\nNA 2020 1,25\n", [2, 3]),
    "cr": ("id,year,wear\r007,2019,0.5\rNA,2020,1.25", [2, 3]),
    "padded": (' ID , "Year" , WEAR\n "007" , 2019 , 0.5\nNA , 2020 , 1.25\n', [2, 3]),
    "full width": ("ｉｄ,year,wear\n００７,２０１９,０．５\nNA,2020,1.25\n", [2, 3]),
    "titles": ("Wear of the piers\nMade:,2021-03-04\n\nid,year,wear\n007,2019,0.5\n,,\nNA,2020,1.25\n\n", [5, 7]),
    "trailing": ("id,year,wear\n007,2019,0.5,\nNA,2020,1.25,\n", [2, 3]),
    "margin": (",id,year,wear,\n,007,2019,0.5,\n,NA,2020,1.25,\n", [2, 3]),
    "units": ("id,year,wear\n,[a],mm/yr\n007,2019,0.5\nNA,2020,1.25\n", [3, 4]),
    "dashes": ("id,year,wear\n,-,-\n007,2019,0.5\nNA,2020,1.25\n", [3, 4]),
    "totals": ("id,year,wear\n007,2019,0.5\nNA,2020,1.25\nTotal,,1.75\n\nMeasured by the county\n", [2, 3]),
    "header again": ("id,year,wear\n007,2019,0.5\nID,Year,Wear\nNA,2020,1.25\n", [2, 4]),
    "r": ('"id" "year" "wear"\n"1" "007" 2019 0.5\n"5" "NA" 2020 1.25\n', [2, 3]),
}


@pytest.mark.parametrize("wanted", [(), ("id", "year", "wear")])
@pytest.mark.parametrize("kind", SAVED)
def test_an_ordinary_file_gives_the_clean_result(read, kind, wanted):
    text, rows = SAVED[kind]
    table = read(text, wanted)
    assert list(table.text("id")) == ["007", "NA"]
    assert list(table.times("year").values) == [2019, 2020]
    assert list(table.numbers("wear")) == [0.5, 1.25]
    assert list(table.rows) == rows


def test_every_row_passed_over_is_noted(read):
    notes = " ".join(read("Piers\nid,x\n,mm\nA,1\n\nid,x\nB,2\n合計,3\n※ 概数\n").notes)
    for phrase in ("1 (above", "3 (units", "5 (empty", "6 (the header", "8 (totals", "9 (remarks"):
        assert f"row {phrase}" in notes


def test_data_that_resembles_units_or_totals_is_kept(read):
    assert len(read("id,x\nA,-\nB,2\nC,\n")) == 3
    assert len(read("kind,x\nTotal,1\nPart,2\nTotal,3\n")) == 3


@pytest.mark.parametrize("wanted", [(), ("peak load",)])
def test_one_column_with_decimal_commas(read, wanted):
    assert list(read("peak load\n1,5\n2,25\n3\n", wanted).numbers("peak load")) == [1.5, 2.25, 3]


def test_no_header(read):
    assert list(read("5,2\n1,2\n3,4\n", ["1", "2"], header_row=0).numbers("1")) == [5, 1, 3]
    with pytest.raises(InputError, match="header_row = 0"):
        read("5,7\n1,2\n3,4\n", ["1", "2"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "t.csv is empty"),
        ("id,x\n", "no rows of data"),
        ("id,x\nA,1\nB,1,5\nC,2\n", "row 3.*3 fields"),
        ("id,x\nA,1,5\nB,2,5\n", "row 2.*3 fields"),
        ("id,x,note\nA,1,\nB,1,5,\nC,2,\n", "row 3.*4 fields"),
        ("id,x,y\nA,1,2\nB,1\n", "row 3.*2 fields"),
        ('id,x\nA,1\n"B,2\nC,3\n', "row 3.*quotation mark"),
        ('id,x\n"A,1\nB,2\n"C,3\n', "row 2.*quotation mark"),
        ("<!DOCTYPE html>\n<p>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_ditto_marks_that_swallow_a_row_are_refused(read):
    with pytest.raises(InputError, match="row 2: a quoted cell"):
        read('id,x,note\nA,1,"\nB,2,"\nC,3,\n')
    assert len(read('id,x,note\nA,1,"wet, cracked, spalled\nsee photo"\nB,2,"\n "\n')) == 2


@pytest.mark.parametrize("cell", ['="007"', '"=""007"""'])
def test_text_that_an_export_wraps_in_a_formula(read, cell):
    table = read(f'="id",x\n{cell},="1.5"\n', ["id"])
    assert (table.text("id")[0], table.numbers("x")[0]) == ("007", 1.5)


def test_missing_file(tmp_path):
    (tmp_path / "piers.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'piers\.csv'"):
        read_table(tmp_path / "pier.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


def test_all_missing_columns_are_reported(read):
    with pytest.raises(InputError) as error:
        read("asset,damage\nA,1\n", ["aset", "damages"], missing={"depth": [0]})
    assert len(error.value.problems) == 3
    assert error.value.problems[0] == "t.csv has no column 'aset'. Did you mean 'asset'?"


def test_a_duplicate_header_matters_only_when_asked_for(read):
    table = read("id,x,X\nA,1,2\n", ["id"])
    with pytest.raises(InputError, match="2 columns named 'x'"):
        table.numbers("x")


def test_take_keeps_row_numbers_and_the_evidence_of_other_rows(read):
    table = read("day,x\n13/01/2020,bad\n02/03/2020,1\n").take(np.array([False, True]))
    assert table.place(0, "X") == "t.csv, row 3, column 'x'"
    assert list(table.numbers("x")) == [1]
    assert table.times("day").values[0] == 2020 + 61 / 366
    assert len(table.take(np.array([])).times("day").values) == 0


@pytest.mark.parametrize("keys", [{"separator": ";;"}, {"header_row": -1}, {"date_format": "dd/mm/yyyy"}])
def test_bad_options(keys):
    with pytest.raises(ValidationError):
        TableFormat(**keys)


SUMS_BY_CHANCE = {
    "an asset's reading": "id,age,wear\nA,1,1.31\nA,2,2.47\nB,1,1.18\nB,2,2.95\nB,6,7.91\n",
    "a numbered sample": "id,wear\nS1,37.9\nS2,14.73\nS3,22.08\nS4,30.09\nS5,104.8\n",
    "a round number near the sum": "rate,days\n0.15,2.114\n0.4,4.372\n0.8,7.905\n1.5,15.221\n3,29.671\n",
    "the mean of rows on both sides": "bottom,cohesion,friction\n2,40,0\n4,41,0\n8,0,30\n12,90,0\n30,190,0\n",
}


@pytest.mark.parametrize("kind", SUMS_BY_CHANCE)
def test_a_row_like_the_others_is_data_though_its_numbers_add_up(read, kind):
    text = SUMS_BY_CHANCE[kind]
    assert list(read(text, text.partition("\n")[0].split(",")).rows) == [2, 3, 4, 5, 6]


@pytest.mark.parametrize("last", ["S5,Jumla", "north,Jumla", "Jumla,S5", "north,Jumla 2020"])
def test_a_row_that_adds_up_under_an_unknown_word_is_refused(read, last):
    text = f"site,id,wear\nnorth,S1,37.9\nnorth,S2,14.73\nnorth,S3,22.08\nnorth,S4,30.09\n{last},104.8\n"
    with pytest.raises(InputError, match=r"row 6.*could be a row of data, or a total"):
        read(text, ["id", "wear"])
