"""A word in a column that the analysis does not use never removes a row. All rows here are invented."""

import random

import pytest

from bayesrel.errors import InputError
from bayesrel.tables import TableFormat, read_table
from tests.tables.writers import save

WORDS = ["MEANS RD.", "1 MI N OF CITY LIMIT", "AT EAST CORP LIMIT", "COUNT FLEET RD", "N", "Total", "Subtotal"]
WORDS += ["Average", "Max", "合計", "Limit", "see total", "Rain"]


def inventory(word, row, column):
    """Like the National Bridge Inventory: all that is used is a number, and every row has the code N."""
    rng = random.Random(row)
    rows = [["AL", f"{n:06}", "CREEK", "", rng.choice([908, 1214]), rng.randint(4, 8), "N"] for n in range(1, 31)]
    rows[row][column] = word
    return [["state", "number", "location", "remark", "inspected", "deck", "culvert"], *rows]


@pytest.mark.parametrize("word", WORDS)
def test_an_inventory_keeps_every_bridge(tmp_path, word):
    for row, column in (0, 2), (14, 0), (14, 3), (29, 0), (29, 2), (29, 6):
        path = save(tmp_path / "t.csv", inventory(word, row, column))
        table = read_table(path, TableFormat(), ["number", "inspected", "deck"], time="inspected")
        assert (len(table), table.account.warnings) == (30, [])


def test_an_inventory_s_total_is_not_a_bridge(tmp_path):
    rows = inventory("MEANS RD.", 3, 2)
    rows.append(["Total", "", "", "", "", sum(row[5] for row in rows[1:]), ""])
    assert len(read_table(save(tmp_path / "t.csv", rows), TableFormat(), ["number", "inspected", "deck"])) == 30


@pytest.mark.parametrize("word", WORDS)
def test_a_specimen_keeps_its_place_whatever_its_remark(read, word):
    table = read(f"no,x,remark\n1,80,\n2,75,{word}\n3,91,\n4,84,\n5,77,{word}\nMean,81.4,\n", ["x"])
    assert table.numbers("x").tolist() == [80, 75, 91, 84, 77]


def test_a_named_row_that_is_the_mean_of_others_is_asked_about(read):
    text = "id,year,spot,x\nA,2012,1,.21\nA,2012,2,.67\nA,2012,mean,.44\nB,2012,1,.1\nB,2012,2,.52\nB,2012,mean,.31"
    with pytest.raises(InputError, match=r'row 4.*skip = \["mean"\]'):
        read(text, ["id", "year", "x"])
    assert len(read(text, ["id", "year", "x"], skip="mean")) == 4


@pytest.mark.parametrize("word", ["Average", "High", "N"])
def test_a_grade_or_a_category_is_no_summary(read, word):
    text = f"id,year,kind,x\nA,2012,Low,.2\nA,2015,{word},.3\nB,2012,Low,.4\nB,2015,{word},\n"
    assert len(read(text, ["id", "year", "kind", "x"])) == 4
