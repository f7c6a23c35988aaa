"""Study files as people type them."""

import shutil
import unicodedata

import pytest

import bayesrel
from bayesrel import InputError
from bayesrel.degradation.settings import Study as Degradation
from bayesrel.lifeline.settings import Damage
from bayesrel.limitstate.settings import Study as LimitState
from bayesrel.settings import schema
from bayesrel.settings.schema import validate
from bayesrel.study import study_file


def test_a_choice_may_have_any_letter_case_and_names_keep_theirs():
    raw = {"data": {"worse": "Higher", "value": "Long"}, "model": {"process": "BROWNIAN"}}
    study = validate(Degradation, raw | {"validation": {"compare": ["Gamma"]}})
    assert (study.data.worse, study.data.value, study.model.process) == ("higher", "Long", "brownian")
    assert study.validation.compare[0].process == "gamma"
    assert Damage(model="ALA").factors == ["material"]
    variables = {"R": {"distribution": "Log-Normal", "mean": 3, "sd": 1}}
    study = validate(LimitState, {"variables": variables, "reliability": {"method": "Monte Carlo"}})
    assert (study.variables["R"].distribution, study.reliability.method) == ("lognormal", "monte_carlo")
    assert (
        bayesrel.Exceedance("Gumbel", mean=9, sd=1, mean_run=2).fit().size([9], [9]).summary["distribution"] == "gumbel"
    )


def test_so_may_the_kind(tmp_path):
    (tmp_path / "s.toml").write_text(
        'kind = "Limit state"\ng = "R"\nvariables.R = {distribution="Normal", mean=3, sd=1}'
    )
    assert "R: normal, mean 3, sd 1." in bayesrel.check(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (r'file = "data\tunnels.csv"', r"data\tunnels.csv"),
        (r'file = "C:\Users\o' "'" r'neil\new\2020"  # "a\b"', r"C:\Users\o'neil\new\2020"),
        (r'links = "gis\town.gpkg:mains"', r"gis\town.gpkg:mains"),
        (r'file = ["raw\new.xlsx", "\\server\b.csv"]', [r"raw\new.xlsx", r"\\server\b.csv"]),
        (r'file = "data\\t\u30c7.csv"', "data\\tデ.csv"),
        (r'separator = "\t"', "\t"),
        (r'title = "Tunnels\nfrom a.csv"', "Tunnels\nfrom a.csv"),
        (r'value = "crack\nw.max"', "crack\nw.max"),
    ],
)
def test_backslashes_stay_in_paths_and_escape_elsewhere(line, value):
    assert list(study_file.parse(line, "s.toml").values()) == [value]


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ("simulated = True", "small letters"),
        ("x = { a = FALSE, b = 1 }", "small letters"),
        ("simulated = yes", "true or false"),
        ("step = None", "leave the key out"),
        ("rate = 4%", "no % sign"),
        ("rates = [0.1, 4 %]", "no % sign"),
        ("rate =\u30000.04", "Column 7 holds a full-width space"),
        ("rate\xa0= 1", r"U\+00A0"),
        ("rate ＝ 1", "plain ="),
        ("rate = ４", "plain 4"),
        ("sizes = [1、2]", "plain ,"),
        ("low = −3", "plain -"),
        ("process = “gamma”", "curly"),
        ("process = gamma  # it's usual", 'as in "gamma"'),
        ("value = ひび割れ", 'as in "ひび割れ"'),
        ("grades = [A, B]", 'as in "A"'),
        ("file = data/a.csv", 'as in "data/a.csv"'),
        ('process = "gamma', "no partner"),
        ("process = 'gamma", "no partner"),
        ("rate = 0,04", "no comma"),
        ("cost = 1,000,000", "no comma"),
        ("sizes = 1, 2", "square brackets"),
        ('grades = "a", "b"', "square brackets"),
        ("sizes = (1, 2)", "square brackets"),
        ("rate = .5", "each side"),
        ("rate = 5.", "each side"),
        ("asset = 007", "begin with 0"),
        ("horizon = 30 years", "no unit"),
        ("threshold = 0.3mm", "no unit"),
        ("cost = $300", "currency"),
        ("rate = 1/475", "Arithmetic"),
        ("start = 2020/4/1", "Write a date"),
        ("horizon: 30", "not a colon"),
        ('site = { "pgv": 30 }', "not a colon"),
        ("horizon =", "no value"),
        ("horizon 30", "key = value"),
        ("// a remark", "begins with #"),
        ("horizon = 30;", "no mark"),
        ("sizes = [1 2]", "comma or a line break is missing"),
        ("sizes = [[1, 2] [3, 4]]", "comma or a line break is missing"),
        ("R = { mean = 1 sd = 2 }", "comma or a line break is missing"),
        ("sizes = [1, 2", "Unclosed array"),
        ("[forecast", "Expected ']'"),
        ("R = { mean = 1", "Unclosed inline table"),
        ("where = { 種別 = 1 }", "goes in quotes"),
        ("time unit = 1", "goes in quotes"),
        ("first = 2", "Cannot overwrite"),
        ("[data]", "twice"),
        ("a = 1 b = 2", "line break is missing"),
        (r'unit = "kN\m"', "single quotes"),
    ],
)
@pytest.mark.parametrize("rest", ["", "\n\n[model]\nprocess = 'gamma'\n"])
def test_a_slip_is_shown_on_its_line_with_its_cause(slip, cause, rest):
    with pytest.raises(InputError, match=cause) as error:
        study_file.parse(f'[data]\nfirst = "a # “b”"\n{slip}{rest}', "s.toml")
    assert str(error.value).startswith(f"s.toml, line 3, `{slip.splitlines()[0]}`: ")


def test_an_inline_table_may_span_lines_and_end_with_a_comma():
    assert study_file.parse("R = { mean = 1,\n sd = 2, }", "s.toml") == {"R": {"mean": 1, "sd": 2}}


def test_a_study_from_windows_or_a_mac_finds_its_files(tmp_path):
    study = bayesrel.init("lifeline", tmp_path)
    expected, text = bayesrel.check(study), study.read_text(encoding="utf-8")
    folder = tmp_path / unicodedata.normalize("NFD", "データ") / "tables"
    folder.mkdir(parents=True)
    for table in tmp_path.glob("*.csv"):
        shutil.move(table, folder)
        text = text.replace(f'"{table.name}"', f'"データ\\tables\\{table.name.capitalize()}"')
    study.write_text(text, encoding="utf-8")
    understood = [line.replace("データ\\tables\\", "").lower() for line in bayesrel.check(study)]
    assert understood == [line.lower() for line in expected]
    with pytest.raises(InputError, match="drive of Windows"):
        bayesrel.check(study, changes={"damage.file": "C:\\Users\\me\\breaks.csv"})


def test_a_study_that_is_not_text_gets_a_cure_that_suits_a_study(tmp_path):
    (tmp_path / "s.toml").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=r"not text\. Save the study as UTF-8\.$"):
        bayesrel.check(tmp_path / "s.toml")


def test_many_unknown_keys_are_refused_with_the_first_few(monkeypatch):
    explained, explain = [], schema._explain
    monkeypatch.setattr(schema, "_explain", lambda *mistake: explained.append(mistake) or explain(*mistake))
    with pytest.raises(InputError) as error:
        validate(LimitState, {"variables": {"R": 1}, "reliability": {f"k{n}": 1 for n in range(10_000)}})
    assert "'reliability.k0' is not a known key" in error.value.problems[0]
    assert error.value.problems[20:] == ("… and 9,980 more. Correct these first.",)
    assert len(explained) == 20


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a." * 50_000 + "b = 1", "nested too deeply"),
        ('title = "' + '\\"' * 50_000, "no partner"),
        ('x = "\\d' + ".csv:" * 50_000 + '\\d"', "single quotes"),
    ],
    ids=["dots", "quotes", "endings"],
)
def test_a_very_long_slip_gets_a_short_message(text, words):
    with pytest.raises(InputError, match=words) as error:
        study_file.parse(text, "s.toml")
    assert len(str(error.value)) < 300
