import pytest

import bayesrel
from bayesrel.errors import InputError
from bayesrel.tables import decode, fold
from bayesrel.tables.sources import Sources

NAMES = {
    "cp932": "白樺トンネル,髙橋①,第三高架橋",
    "euc_jp": "白樺トンネル,中央橋,第三高架橋",
    "gbk": "长江大桥,北京路桥,南山隧道",
    "big5": "臺北大橋,高雄橋樑,中山隧道",
    "cp949": "한강대교,서울교량,부산터널",
    "cp1250": "Łódź,Świętokrzyski,Żółty",
    "cp1251": "Мост Северный,Мост Южный,Путепровод",
    "cp1252": "Brücke Süd,Große Straße,Mühlgraben",
    "cp1253": "Γέφυρα,Αθήνα,Πάτρα",
    "cp1254": "Köprü,Boğaziçi,Şişli",
}


@pytest.mark.parametrize("codec", NAMES)
def test_thirty_rows_in_a_legacy_code_page(read, codec):
    names = NAMES[codec].split(",") * 10
    text = "id,year,x\n" + "".join(f"{name},{2000 + n},0.{n}\n" for n, name in enumerate(names))
    assert read(text.encode(codec)).text("id").tolist() == names


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "iso2022_jp"])
def test_encodings_that_show_themselves(codec):
    assert decode("橋,x\n1,2\n".encode(codec), "t")[0] == "橋,x\n1,2\n"


def test_the_whole_file_is_looked_at():
    assert decode(b"A,1\n" * 100_000 + "Süd,2\n".encode(), "t")[0].endswith("Süd,2\n")


def test_a_stated_encoding_decides(read):
    table = read("id,x\n橋,1\n\x1a".encode("cp932"), encoding="cp932")
    assert table.text("id").tolist() == ["橋"] and "read as cp932 text" in table.notes[0]
    with pytest.raises(InputError, match="line 3: the text is not valid utf-8"):
        decode("Brücke\nSüd\n".encode() + b"caf\xe9\n", "t", "utf-8")


@pytest.mark.parametrize("name", ["klingon", "base64"])
def test_unknown_encoding(name):
    with pytest.raises(InputError, match="not known"):
        decode(b"a", "t", name)


@pytest.mark.parametrize(("value", "problem"), [("grade", "not one of data.grades"), ("判定", "no column")])
def test_an_error_in_a_file_that_is_not_utf8_mentions_its_encoding(tmp_path, value, problem):
    (tmp_path / "study.toml").write_text(
        f'kind = "degradation"\ndata = {{ file = "t.csv", asset = "id", time = "year", value = "{value}", '
        'grades = ["a", "b"] }',
        encoding="utf-8",
    )
    for codec, mentions in ("cp932", 1), ("utf-8", 0):
        (tmp_path / "t.csv").write_bytes("id,year,grade\nA,2012,Ⅰ\nA,2015,Ⅱ\n".encode(codec))
        with pytest.raises(InputError, match=problem) as error:
            bayesrel.check(tmp_path / "study.toml")
        hints = [line for line in error.value.problems if "t.csv was read as" in line and 'encoding = "' in line]
        assert len(hints) == mentions


def test_the_encoding_of_other_text_files_is_shown(tmp_path, ledger):
    (tmp_path / "a.inp").write_bytes("[TITLE]\r\n熊本市の配水管網".encode("cp932"))
    assert Sources(tmp_path).text("a.inp", key="network.encoding") == "[TITLE]\n熊本市の配水管網"
    assert "network.encoding = " in ledger.describe()[0]


def test_fold():
    assert fold(" Ⅱ ") == "ii"
    assert fold("Ｌａｓｔ\r\n  Ｒehab") == "last rehab"
