import datetime

import numpy as np
import pandas as pd
import pytest

from bayesrel.errors import InputError
from bayesrel.tables import TableFormat, format_dates, parse_time, read_table


def days(table, name="x"):
    times = table.times(name)
    assert times.dated
    return list(format_dates(times.values))


@pytest.mark.parametrize(
    "spellings",
    [
        "2020-04-01|2020/4/1|2020.4.1|2020. 4. 1.|01.04.2020|20200401|２０２０／４／１|2020年4月1日|2020年4月1日(水)",
        "2020-04-01T00:00:00Z|2020-04-01T00:00+09:00|2020/04/01 00:00:00+00|2020/4/1 12:00 AM|2020年4月1日 0時0分",
        "1 April 2020|April 1st, 2020|01-Apr-20|1APR2020|Wed, 1 Apr 2020|2020-Apr-01",
        "2020-04|2020/4|4/2020|Apr 2020|Apr-20|2020年4月|202004",
        "令和2年4月1日|R2.4.1|R02/04/01|㋿2年4月|H32.4.1",
    ],
)
def test_spellings_of_one_day(spellings):
    for spelling in spellings.split("|"):
        time = parse_time(spelling)
        assert (list(time.values), time.dated) == ([2020 + 91 / 366], True), spelling


@pytest.mark.parametrize(
    ("value", "number"),
    [
        (2020, 2020),
        ("2020年", 2020),
        ("平成30年度", 2018),
        ("H30", 2018),
        ("令和元年", 2019),
        ("1e-3", 0.001),
        (2.5, 2.5),
    ],
)
def test_years_and_numbers(value, number):
    time = parse_time(value)
    assert (time.values[0], time.dated) == (number, False)


def test_time_of_day():
    assert parse_time(datetime.datetime(2021, 7, 2, 12)).values[0] == 2021.5
    assert parse_time("2021/07/02 12:00 PM").values[0] == 2021.5


@pytest.mark.parametrize(
    "value", ["", "soon", "2021-02-29", "01/02/2020", "15-Mar", "T1", "S99", "12:30", np.inf, True]
)
def test_unreadable_values(value):
    with pytest.raises(InputError):
        parse_time(value)


def test_format_dates_inverts_every_day(column):
    dates = [str(day) for day in np.arange("1899-01-01", "1905-01-01", dtype="M8[D]")]
    dates += [str(day) for day in np.arange("2019-01-01", "2025-01-01", dtype="M8[D]")]
    assert days(column(*dates, "")) == [*dates, ""]


def test_the_column_settles_the_order(column):
    assert days(column("01/02/2020", "13/02/2020")) == ["2020-02-01", "2020-02-13"]
    assert days(column("01/02/2020", "2/13/2020")) == ["2020-01-02", "2020-02-13"]
    assert days(column("03/02/19", "25/02/21", date_format="day-first")) == ["2019-02-03", "2021-02-25"]
    assert days(column("4/13/20", "1/2/19")) == ["2020-04-13", "2019-01-02"]
    assert days(column("25/02/68")) == ["1968-02-25"]
    assert days(column("01/02/2020", date_format="month-first")) == ["2020-01-02"]
    assert days(column("19/04/03", "20/11/25", date_format="%y/%m/%d")) == ["2019-04-03", "2020-11-25"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2020", "03/04/2020"], 'row 2.*date_format = "day-first"'),
        (["13/02/2020", "14/02/2020", "02/13/2020"], 'row 4.*date_format = "day-first"'),
        (["19/04/03", "20/11/25"], "%y/%m/%d"),
        (["12-02-05", "15-08-08", "24-04-02"], "2005-02-12 or 2012-02-05.*%y-%m-%d"),
        (["03/02/19", "25/02/21"], "%y/%m/%d"),
        (["2020-04-01", "430"], "row 3.*plain number among dates"),
        (["2020-01-04", "2020-03-05", "25/04/2020"], "row 2.*swapped"),
        (["2010-11", "2011-12"], "fiscal year or a month"),
        (["H30", "31"], "row 3"),
        (["20200401", "20200402", "20200231"], "row 4.*YYYYMMDD"),
        (["12032024", "7242023"], "%m%d%Y"),
    ],
)
def test_ambiguous_columns(column, cells, message):
    with pytest.raises(InputError, match=message):
        column(*cells).times("x")


def test_a_pattern_leaves_other_columns_readable(read):
    table = read("a,b,c\n1122020,1965,2020-04-01\n12032024,2011,2021-05-06\n", date_format="%m%d%Y")
    assert days(table, "a") == ["2020-01-12", "2024-12-03"]
    assert list(table.times("b").values) == [1965, 2011]
    assert days(table, "c") == ["2020-04-01", "2021-05-06"]


def test_serial_numbers(column):
    table = column(43922, 44000, name="hours")
    assert list(table.times("hours").values) == [43922, 44000]
    with pytest.raises(InputError, match='date_format = "serial"'):
        column(43922, name="点検日").times("点検日")
    assert days(column(43922, "2020-05-01", 1965, date_format="serial")) == ["2020-04-01", "2020-05-01", "1965-01-01"]


def test_round_counts_are_not_dates(column):
    assert list(column(200000, 10000000, 20000000).times("x").values) == [2e5, 1e7, 2e7]


@pytest.mark.parametrize(
    ("header", "names", "values"),
    [
        ("id,2020,2019年,平成30年度", ["2020", "2019年", "平成30年度"], [2020, 2019, 2018]),
        ("id,H30,R1,令和2年度", ["H30", "R1", "令和2年度"], [2018, 2019, 2020]),
        ("id,0,250,0.5", ["0", "250", "0.5"], [0, 250, 0.5]),
        ("id,S1,2020-01-01,built", ["2020-01-01"], [2020]),
        ("id,A1,S1,R2", [], []),
    ],
)
def test_wide_headers(read, header, names, values):
    found, times = read(f"{header}\nA,1,2,3\n", ["id"]).time_columns()
    assert (found, list(times.values)) == (names, values)


def test_an_impossible_date_in_a_header_is_refused(read):
    with pytest.raises(InputError, match="2020-02-30"):
        read("id,2020-01-30,2020-02-30\nA,1,2\n").time_columns()


@pytest.mark.parametrize(
    "spelling",
    [
        "Sun Sep 14 2003 20:00:00 GMT-0400 (Eastern Daylight Time)",
        "Sun Sep 14 2003 20:00:00 GMT+0900 (日本標準時)",
        "Sun Sep 14 20:00:00 EDT 2003",
        "Sun, 14 Sep 2003 20:00:00 GMT",
        "/Date(1063569600000)/",
    ],
)
def test_dates_as_programs_write_them(spelling):
    assert parse_time(spelling).values[0] == pytest.approx(2003 + (256 + 20 / 24) / 365, abs=1e-9)


@pytest.mark.parametrize(
    ("cells", "keys", "years"),
    [
        (["2018/19", "2019-2020", "FY2020-21", "FY21", "1999/00"], {}, [2018, 2019, 2020, 2021, 1999]),
        (["2009-10", "2010-11", "2011-12"], {}, [2009, 2010, 2011]),
        (["2011-12", "2012-13"], {}, [2011, 2012]),
        (["18/19", "19/20"], {}, [2018, 2019]),
        ([24, 31, 3], {"date_format": "heisei-reiwa"}, [2012, 2019, 2021]),
        ([45, 2020], {"date_format": "showa"}, [1970, 2020]),
        ([24, 27], {"name": "x (平成)"}, [2012, 2015]),
        ([0, 1, 5, 10], {"name": "x year"}, [0, 1, 5, 10]),
        ([2019.25, 2019.5, 2020.1], {}, [2019.25, 2019.5, 2020.1]),
    ],
)
def test_fiscal_and_era_years(column, cells, keys, years):
    times = column(*cells, **keys).times(keys.get("name", "x"))
    assert (times.values.tolist(), times.dated) == (years, False)


def test_months_that_resemble_other_things(column):
    assert days(column("2010-11", "2011-04")) == ["2010-11-01", "2011-04-01"]
    assert days(column("2009-10", "2010-11", date_format="%Y-%m")) == ["2009-10-01", "2010-11-01"]
    assert days(column("2019.4", "2019.10", "2020.1")) == ["2019-04-01", "2019-10-01", "2020-01-01"]
    assert days(column("2019.04", "2019.1", date_format="%Y.%m")) == ["2019-04-01", "2019-10-01"]
    assert days(column(907, "0115", date_format="%m%y")) == ["2007-09-01", "2015-01-01"]
    assert days(column(1063569600000, date_format="unix")) == ["2003-09-14"]


@pytest.mark.parametrize(
    ("cells", "name", "cure"),
    [
        ([24, 27, 3], "点検年度", '"heisei-reiwa"'),
        ([98, 3], "Inspection year", '"%y"'),
        ([907, 1011, 115], "DATE_OF_INSPECT", '"%m%y"'),
        (["0907", "1011"], "x", '"%m%y"'),
        ([150415, 181120], "date", '"%y%m%d"'),
        (["2019.04", "2019.10"], "x", '"%Y.%m"'),
        (["2019.4", "2020.12"], "x", '"%Y.%m"'),
        ([1063569600000], "date", '"unix"'),
        ([1010209, 1040816], "date", '"number"'),
        ([735000, 736000], "InspectionDate", '"number"'),
        ([12, 15, 18], "点検日", '"number"'),
        ([43922, 44000], "time", '"serial"'),
        ([1904, 2010], "month", '"%y%m"'),
        ([98, 3], "year", '"%y"'),
        (["2019.4", "2020.7"], "x", '"%Y.%m"'),
    ],
)
def test_numbers_that_may_be_dates_are_asked_about(column, cells, name, cure):
    with pytest.raises(InputError, match=cure):
        column(*cells, name=name).times(name)
    plain = column(*cells, name=name, date_format="number").times(name)
    assert plain.values.tolist() == list(map(float, cells))


def test_an_october_that_a_spreadsheet_has_shortened_is_refused(workbook):
    table = read_table(workbook(Data=[["x"], [2019.4], [2019.10]]), TableFormat(date_format="%Y.%m"))
    with pytest.raises(InputError, match="January, or October"):
        table.times("x")


def test_fiscal_years_that_a_spreadsheet_half_converted_are_refused(column):
    with pytest.raises(InputError, match=r"row 2.*turned into a date"):
        column("2011-12-01", "2012-13").times("x")


def test_tenths_under_a_header_of_years_are_decimal_years():
    assert read_table(pd.DataFrame({"year": [2010.3, 2012.7]})).times("year").values.tolist() == [2010.3, 2012.7]
