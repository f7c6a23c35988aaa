import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bayesrel.errors import InputError


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["−1.5", "+2", "1E-3", ".5", "１２．５", "1.234"], [-1.5, 2, 0.001, 0.5, 12.5, 1.234]),
        (["1,234", "0,5", "1,5e3"], [1.234, 0.5, 1500]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "2.345,5"], [1234, 2345.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1 234,5", "1\u202f000", "2'000"], [1234.5, 1000, 2000]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["", "NA", "n/a", "NaN", "null", "#N/A", "-", "－"], [np.nan] * 8),
    ],
)
def test_spellings(column, cells, values):
    assert_array_equal(column(*cells).numbers("x"), values)


@pytest.mark.parametrize("cell", ["wet", "inf", "1e999", "#DIV/0!", "12 mm", "<0.1", "1_000", "10³", "1,23,4", "2,5"])
def test_bad_cells(column, cell):
    with pytest.raises(InputError, match=r"t\.csv, row 4, column 'x'"):
        column("1.5", "2.5", cell).numbers("x")


def test_ten_bad_cells_and_then_a_count(column):
    with pytest.raises(InputError) as error:
        column(*["wet"] * 25).numbers("x")
    assert len(error.value.problems) == 11
    assert "15 more" in error.value.problems[-1]


def test_other_columns_settle_the_mark(read):
    assert read("x;y\n1,234;0,5\n").numbers("x")[0] == 1.234
    assert read("x;y\n1.234;0,5\n").numbers("x")[0] == 1234
    assert read('x,y\n"1,234",0.5\n').numbers("x")[0] == 1234
    assert read("x,y\n12.400,0.73\n850,1\n").numbers("x")[0] == 12.4
    assert read("x\ty\n12.400\t0,73 mm\n").numbers("x")[0] == 12400


@pytest.mark.parametrize("text", ['x,y\n12.400,"0,73"\n', "x,y\n12.400,1\n850,2\n"])
def test_a_point_that_may_part_thousands_is_asked_about(read, text):
    with pytest.raises(InputError, match=r"row 2.*could be 12\.4 or 12400.*decimal"):
        read(text).numbers("x")
    assert read(text, decimal=",").numbers("x")[0] == 12400


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_an_ambiguous_number_is_refused_until_the_mark_is_stated(read, cell, point, comma):
    text = f"id;x\nA;{cell}\nB;7\n"
    with pytest.raises(InputError, match=r'row 2.*decimal = ","'):
        read(text).numbers("x")
    assert read(text, decimal=".").numbers("x")[0] == point
    assert read(text, decimal=",").numbers("x")[0] == comma


def test_missing_codes(column):
    table = column("0", "0,0", "不明", "-999.9", "2,5", missing=[0, "不明", -999.9])
    assert_array_equal(table.numbers("x"), [np.nan] * 4 + [2.5])
    assert list(table.text("x")) == ["", "", "", "", "2,5"]
    assert table.text("x", codes=False)[0] == "0"


def test_codes_for_one_column(read):
    table = read("x,y\n0,0\n", missing={"X": [0]})
    assert np.isnan(table.numbers("x", codes=False)[0])
    assert table.numbers("y")[0] == 0
