"""Any table, saved in any usual way, is read as it was written or refused; and nothing else crashes the reader."""

import contextlib
import csv
import io
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import bayesrel
from bayesrel import InputError
from bayesrel.tables import read_table

seeded = settings(
    phases=[Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
NAMES = st.sampled_from(["T-1", "007", "白樺トンネル", "north, upper", 'the "old" one', "a;b", "=1+1", "第三高架橋"])
ROWS = st.lists(
    st.tuples(NAMES, st.decimals(-99999, 99999, places=2), st.dates().map(lambda d: d.replace(2000 + d.year % 6 * 4))),
    min_size=2,
    max_size=12,
)


@seeded
@given(
    rows=ROWS,
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp932"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    pattern=st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%Y年%m月%d日"]),
    comma=st.booleans(),
    title=st.booleans(),
)
def test_a_saved_table_reads_back(read, rows, separator, encoding, ending, quoting, pattern, comma, title):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([["Survey of 2020"], []] * title + [["Name", "Value", "Date"]])
    writer.writerows(
        (name, str(value).replace(".", "," if comma else "."), date.strftime(pattern)) for name, value, date in rows
    )
    stated = {"encoding": encoding} if encoding == "cp932" else {}  # too few letters to detect it by
    table = read(text.getvalue().encode(encoding), ["name", "value", "date"], **stated)
    assert table.text("name").tolist() == [name for name, *_ in rows]
    assert table.numbers("value").tolist() == [float(value) for _, value, _ in rows]
    assert table.times("date").values == pytest.approx(
        [d.year + (d.timetuple().tm_yday - 1) / 366 for *_, d in rows], abs=1e-9
    )


@seeded
@given(
    st.binary(max_size=200)
    | st.text(st.sampled_from('a1,.;"\t\r\n -/e年\x00'), max_size=80).map(lambda body: f"a,b\n{body}")
)
def test_any_bytes_are_either_refused_or_a_table(read, content):
    with contextlib.suppress(InputError):
        table = read(content)
        for name in table.columns:
            assert len(table.text(name)) == len(table)
            with contextlib.suppress(InputError):
                assert not np.isinf(table.numbers(name)).any()
            assert len(table.times(name).values) == len(table)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(InputError, match="over the limit of 200 MB"):
        read_table(tmp_path / "big.csv")


def test_a_workbook_that_unpacks_too_far_is_refused(workbook, monkeypatch):
    monkeypatch.setattr("bayesrel.tables.workbook.MOST_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(path := workbook(one=[["a"], [1]]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(InputError, match="unpacks to over 1 MB"):
        read_table(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = " + "[" * 50_000, "nested too deeply"),
        ("#" * 2_000_001, "over the limit of 2 MB"),
        ('kind = "exceedance"\nsampling = { chains = 64, draws = 100000 }', "400,000 at most"),
        ('kind = "lifeline"\nsimulation = { scenarios = 1e12 }', "less than or equal to 1000000000"),
    ],
    ids=range(4),
)
def test_a_study_over_a_limit_is_refused(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        bayesrel.check(tmp_path / "study.toml")
