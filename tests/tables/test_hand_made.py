"""Rows and columns that are not data, and headers of several rows. In the tables here, | ends a row."""

import pytest

from bayesrel.errors import InputError
from bayesrel.tables import TableFormat, read_table
from tests.tables.writers import save, save_ods

WIDE = "id,2012,2015,2018|A,.2,.3,.5|B,.1,.4,.6|"
TESTS = "id,x|1,80|2,75|3,91|4,84|5,82|"


@pytest.fixture
def sheet(read):
    return lambda text, wanted=("id",), **keys: read(text.replace("|", "\n"), wanted, **keys)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (TESTS + "Mean,82.4|SD,5.9|COV,0.07", "12345"),
        (TESTS + "平均値,82|標準偏差,5.9|変動係数,7.1%|特性値,73|n,5", "12345"),
        (TESTS + "Átlag,82.4|Szórás,5.9", "12345"),
        (TESTS + ",82.4", "12345"),
        (TESTS + "CoV,7.1%", "12345"),
        (TESTS + "|,82.4|,5.9", "12345"),
        ("id,x|a,80|b,75|c,91|d,84|e,82|Mean strength,82.4|Standard deviation of sample,5.9|5% fractile,72.7", "abcde"),
        (TESTS + "Average (without no. 3),80.25", "12345"),
        (WIDE + "Average,.15,.35,.55|Max,.2,.4,.6|Min,.1,.3,.5", "AB"),
        (WIDE + "Max,.2,.4,.6|Min,.1,.3,.5", "AB"),
        (WIDE + "North total,.3,.7,1.1|C,1,2,3|South total,1,2,3|Grand total,1.3,2.7,4.1", "ABC"),
        ("id,2012,2015|合計,.3,.7|A,.2,.3|B,.1,.4", "AB"),
        ("id,2012,2015|A,I,II|B,II,III|件数,2,2", "AB"),
        ("id,year,x|A,2012,.2|B,2012,.1|Average,2012,.15|A,2015,.3|B,2015,.4|Average,2015,.35", "ABAB"),
        ("id,year,x|A,2012,.2|A,2015,.3|A,mean,.25|B,2012,.1|B,2015,.4|B,mean,.25", "AABB"),
        ("id,year,x,note|A,2012,.2,|A,2015,.3,|,,.5,Total", "AA"),
    ],
)
def test_summaries_are_passed_over_with_a_warning(sheet, text, ids):
    table = sheet(text, ["id", "year", "x"] if "year" in text else ["id"])
    assert "".join(table.text("id")) == ids
    assert "passed over row" in table.account.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        WIDE + "Max,.15,.2,.7|Total,.3,.5,.7",
        WIDE + "Total,.1,.2,.3|C,.1,.2,.2",
        WIDE + "Min,.2,,.9|SD,.3,.4,.5|Total station,.4,.9,2|時計台,.1,.2,.3",
        "id,year,x|A,2012,.2|A,2015,.3|Total,2012,.4|Total,2015,.9|Max,2012,.1|Max,2015,.2",
        "id,year,state,x|A,2012,Good,.2|A,2018,Poor,.4|A,2015,Average,.3",
    ],
)
def test_things_that_are_really_called_so_survive(sheet, text):
    assert len(sheet(text)) == text.count("|")


@pytest.mark.parametrize("last", ["Total,.33,.77,1.2", "Max,.2,.4,.6", "Mean,.9,.1,.2"])
def test_an_ambiguous_row_is_asked_about_and_settled_by_a_key(sheet, last):
    label = last.split(",")[0]
    with pytest.raises(InputError, match=rf'row 4.*keep = \["{label}"\].*skip = \["{label}"\]'):
        sheet(WIDE + last)
    for entry in label, 4:
        assert len(sheet(WIDE + last, keep=[entry])) == 3
        assert len(sheet(WIDE + last, skip=[entry])) == 2


@pytest.mark.parametrize(
    ("text", "wanted", "label"),
    [(TESTS + "Specified,70", "x", "Specified"), (WIDE + "Air temp. (°C),12,18,9|C,.1,.2,.2", "id", "Air temp")],
)
def test_a_row_labelled_unlike_the_rest_is_asked_about(sheet, text, wanted, label):
    with pytest.raises(InputError, match=rf'keep = \["{label}'):
        sheet(text, [wanted])


@pytest.mark.parametrize("last", ["5a,83", "6 (retest),83", "R6,83"])
def test_a_specimen_with_a_number_in_its_name_gets_none(sheet, last):
    assert not sheet(TESTS + last, ["x"]).account.warnings


def test_a_mean_under_a_lone_column_is_asked_about(sheet):
    with pytest.raises(InputError, match=r"row 8.*skip = \[8\]"):
        sheet("x|80|75|91|84|82||82.4", ["x"])


def test_a_name_that_another_table_has_is_data(tmp_path):
    path = save(tmp_path / "t.csv", [["id", "cost"], ["A", 1], ["B", 2], ["Total", 3]])
    assert (len(read_table(path)), len(read_table(path, names=["A", "B", "Total"]))) == (2, 3)


def test_skip_must_match_something(sheet):
    with pytest.raises(InputError, match="no column or label 'Avg'"):
        sheet(WIDE, skip="Avg")


def test_ditto_marks(sheet):
    table = sheet("id,x,y|A,1,5|〃,2,同左|同上,〃,6|小計,5,13|B,4,7|ditto,5,8")
    assert "".join(table.text("id")) == "AAABB"
    assert (table.numbers("x").tolist(), table.numbers("y").tolist()) == ([1, 2, 2, 4, 5], [5, 2, 6, 7, 8])


@pytest.mark.parametrize("text", ["id,x|〃,1|A,2", "id,x|A,1|,2|〃,3", "id,x|A north,1|〃 south,2", 'id,x|A,1|",2|",3'])
def test_a_ditto_mark_that_is_not_clear_is_refused(sheet, text):
    with pytest.raises(InputError, match="ditto mark"):
        sheet(text).text("id")


@pytest.mark.parametrize(
    "text",
    [
        WIDE + "|id,2013,2016,2019|C,.2,.3,.4",
        WIDE + "South,,,|,2013,2016,2019|C,.2,.3,.4",
        "id,0,250|A,0,.3|B,0,.4||id,0,300|C,0,.2",
        "id,year,x (mm)|A,2012,.2|A,2015,.3||id,year,x (cm)|B,2012,.1",
        "id,year,x|A,2012,.2|A,2015,.3||id,x,year|B,.1,2012",
    ],
)
def test_a_second_header_is_refused(sheet, text):
    with pytest.raises(InputError, match=r"row 5: this looks like a second header"):
        sheet(text)


def test_readings_that_look_like_years_are_no_header(sheet):
    assert len(sheet("id,2012,2015|A,1850,1870|B,1995,2003|C,2200,2250")) == 3


def test_blocks_with_titles_of_their_own_are_asked_about(sheet):
    text = "Cracks,|id,x|A,1||Spalling,|id,x|A,5"
    with pytest.raises(InputError, match=r'skip = \["Spalling"\]'):
        sheet(text)
    assert len(sheet(text, skip="Spalling")) == len(sheet(text.replace("Spalling", "Page 2"))) == 2


def test_data_above_the_header_are_asked_about(sheet):
    text = "Z,2012,.7|id,year,x|A,2012,.2"
    with pytest.raises(InputError, match=r"row 1: .*header_row = 2"):
        sheet(text)
    assert len(sheet(text, header_row=2)) == len(sheet("Job,12,|Made,2021-03-04,|id,year,x|A,2012,.2")) == 1


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".xls", ".ods"])
def test_a_header_of_two_rows(tmp_path, suffix):
    rows = [["id", "crack (mm)", "", "spall", ""], ["", "width", "length", "width", "length"], ["A", 1, 2, 3, 4]]
    path = save(tmp_path / f"t{suffix}", rows, [(0, 0, 1, 0), (0, 1, 0, 2), (0, 3, 0, 4)])
    table = read_table(path, TableFormat(), ["id", "crack length"])
    assert [table.numbers(name)[0] for name in ("crack_width", "crack length", "Spall width")] == [1, 2, 3]
    assert (table.unit("crack length"), table.unit("spall width")) == ("mm", None)
    for name in "width", "spall":
        with pytest.raises(InputError, match=f"'{name}' could mean"):
            table.numbers(name)


def test_the_rows_of_a_header_may_be_stated(sheet):
    assert sheet("a,b|c,d|x,y", ["b d"], header_row=[1, 2]).text("b d").tolist() == ["y"]


@pytest.mark.parametrize(
    ("header", "measure", "columns", "times"),
    [
        ("id,built,BCI 2012,bci_2015,AADT 2019", None, ["BCI 2012", "bci_2015"], [2012, 2015]),
        ("id,2012 w,2012 l,2015 w,2015 l", "l", ["2012 l", "2015 l"], [2012, 2015]),
        ("id,H24点検,,R1点検,|,判定,所見,判定,所見", "判定", ["H24点検 判定", "R1点検 判定"], [2012, 2019]),
        ("id,2012,,2015,|,(m),(mm),(m),(mm)", "mm", ["2012 (mm)", "2015 (mm)"], [2012, 2015]),
        ("id,2012,Survey 2015,2018*,a", None, ["2012", "Survey 2015", "2018*"], [2012, 2015, 2018]),
        ("id,0 h,250 h,a,b", None, ["0 h", "250 h"], [0, 250]),
        ("id,2018/19,2019/20,a,b", None, ["2018/19", "2019/20"], [2018, 2019]),
        ("id,2019,,a,b|,Jan,Apr,,", None, ["Jan", "Apr"], [2019, 2019 + 90 / 365]),
    ],
)
def test_times_among_other_words(sheet, header, measure, columns, times):
    table = sheet(f"{header}|A,1,2,3,4|B,5,6,7,8")
    names, read = table.time_columns(measure)
    assert (names, read.values.tolist()) == (columns, times)
    if measure:
        with pytest.raises(InputError, match=r"data\.value = "):
            table.time_columns()


@pytest.mark.parametrize("odd", ["2018 (re-survey)", "", "2O18"])
def test_a_column_that_may_hold_readings_is_asked_about(sheet, odd):
    text, name = f"id,2012,{odd},2021|A,1,2,3", odd or "column 3"
    with pytest.raises(InputError, match="may hold readings"):
        sheet(text).time_columns()
    assert sheet(text, skip=name).time_columns()[0] == ["2012", "2021"]


@pytest.mark.parametrize("other", ["2030 (forecast)", "2030(予測)", "remarks"])
def test_a_forecast_or_a_remark_is_no_reading(sheet, other):
    assert sheet(f"id,2012,{other},2021|A,1,2,3").time_columns()[0] == ["2012", "2021"]


def test_times_under_several_names_are_asked_about(sheet):
    text = "id,before,,after,|,2012,2015,2018,2021|A,1,2,3,4|B,1,2,3,4"
    with pytest.raises(InputError, match="list them in `keep`"):
        sheet(text).time_columns()
    assert len(sheet(text, keep=["before", "after"]).time_columns()[0]) == 4


def test_columns_that_are_no_assets(sheet):
    table = sheet("year,P1,P2,Max,Average,Temp|2012,.2,.1,.2,.15,12|2015,.3,.4,.4,.35,18", ["year"])
    assert table.asset_columns(["year"]) == ["P1", "P2"]
    table = sheet("year,Max,Total,Bob|2012,.2,.1,.3|2015,.3,.4,.35", ["year"])
    assert table.asset_columns(["year"]) == ["Max", "Total", "Bob"]


def test_the_cell_limit_holds_for_ods(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="{}"/>'
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    nothing = row.format(1_000_000, '<table:table-cell table:number-columns-repeated="1024"/>')
    for rows in (
        row.format(1, cell.format(2)) + nothing + row.format(1, cell.format(80)),
        row.format(10**9, cell.format(1)),
    ):
        with pytest.raises(InputError, match="limit is 50,000,000 cells"):
            read_table(save_ods(tmp_path / "t.ods", f'<table:table table:name="S">{rows}</table:table>'))
    padded = f'<table:table table:name="S">{row.format(3, cell.format(2))}{nothing}</table:table>'
    assert len(read_table(save_ods(tmp_path / "t.ods", padded), TableFormat(header_row=0))) == 3
