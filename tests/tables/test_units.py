"""Units in headers, rows, cells and number formats. The factors are those of NIST SP 811, appendix B."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bayesrel.errors import InputError
from bayesrel.tables import Table, TableFormat, read_table
from tests.tables.writers import Shown, save

WORKBOOKS = [".xlsx", ".xls", ".ods"]


def in_unit(table, unit, **how):
    return table.expecting({"x": unit}).numbers("x", **how).tolist()


@pytest.mark.parametrize(
    ("header", "unit", "factor"),
    [
        *[(header, "kPa", 1000) for header in ("x (MPa)", "X [mpa]", "x, N/mm²", "x in MPa", "x_MPa", "x / MN m-2")],
        *[(header, "kPa", 1) for header in ("x (KN/M2)", "x（kN/㎡）", "x (kPa)*", "x (-)", "x【単位：kPa】")],
        ("x (kgf/cm2)", "kPa", 98.0665),
        ("x (kg/cm²)", "kPa", 98.0665),
        ("x (tf/m2)", "kPa", 9.80665),
        ("x (psi)", "kPa", 6.894757),
        ("x (psf)", "kPa", 0.04788026),
        ("x (tsf)", "kPa", 95.76052),
        ("x (g/cm3)", "kN/m3", 9.80665),
        ("x (pcf)", "kN/m3", 0.1570875),
        ("x (×10³ kN/m³)", "kN/m3", 1000),
        ("x (ft)", "m", 0.3048),
        ("x (m AOD)", "m", 1),
        ("x (GL-m)", "m", 1),
        ("x (rad)", "deg", 57.29578),
        ("x(度)", "deg", 1),
        ("x (cm2/m)", "mm2/m", 100),
        ("x (%)", "mm2/m2", 10_000),
        ("x (m3/d)", "L/s", 1 / 86.4),
        ("x (gpm)", "L/s", 0.0630902),
        ("x (g)", "gal", 980.665),
        ("x (%g)", "gal", 9.80665),
        ("x (m/s²)", "g", 1 / 9.80665),
    ],
)
def test_a_header_gives_the_unit(column, header, unit, factor):
    assert in_unit(column(2, name=header), unit) == pytest.approx([2 * factor], rel=1e-6)


@pytest.mark.parametrize(
    ("header", "unit"),
    [("x (kN)", "kPa"), ("x (%)", "deg"), ("x (mm)", "mm2/m"), ("x (yen)", "m"), ("x (tons)", "kN"), ("x (old)", "m")],
)
def test_a_unit_that_does_not_convert_is_refused_until_it_is_stated(column, header, unit):
    with pytest.raises(InputError, match="units = "):
        in_unit(column(2, name=header), unit)
    assert in_unit(column(2, name=header, units={"x": unit}), unit) == [2]


def test_a_row_of_units(read):
    assert in_unit(read("depth,x\nm,MPa\n1,0.03\n"), "kPa") == [30]
    assert in_unit(read("m,MPa\ndepth,x\n1,0.03\n", ["x"]), "kPa") == [30]
    assert in_unit(read("x,y\nUnits:,MPa\n1,0.03\n"), "m") == [1]
    frame = pd.DataFrame([[0.03]], columns=pd.MultiIndex.from_tuples([("x", "MPa")]))
    assert in_unit(read_table(frame), "kPa") == [30]
    with pytest.raises(InputError, match="'ton', which is not a unit"):
        in_unit(read("depth,x\nm,ton\n1,3\n"), "kN")


def test_units_in_cells(column):
    assert in_unit(column("0.3mm", "0.04 cm", "５００μm", "0"), "mm") == [0.3, 0.4, 0.5, 0]
    assert in_unit(column("17%", "20,5 ％", "30"), "%") == [17, 20.5, 30]
    assert column("¥1200", "¥900").numbers("x").tolist() == [1200, 900]
    assert (table := column("1 mm", "2 mm", "1 cm")).numbers("x").tolist() == [1, 2, 10]
    assert table.unit("x") == "mm"


def test_a_limit_may_have_a_unit(column):
    limits = column("<0.2 mm", "0.03cm", "0.02cm未満", "≥ 1 in").expecting({"x": "mm"}).bounded("x")
    assert (limits.values.tolist(), limits.sides.tolist()) == ([0.2, 0.3, 0.2, 25.4], [-1, 0, -1, 1])
    assert column("<0.02", name="x (cm)").expecting({"x": "mm"}).bounded("x").values[0] == 0.2


@pytest.mark.parametrize(
    ("cells", "keys", "unit", "message"),
    [
        (["3 cm", "4"], {}, "mm", "row 3.*has no unit"),
        (["17%", "0.2"], {}, "%", "row 3.*fraction or a per cent"),
        (["3 cm"], {"name": "x (mm)"}, "mm", "row 2.*its header says mm"),
        (["3 mm", "4 kPa"], {}, "mm", "row 3.*cannot be converted"),
        (["3"], {"name": "x (cm)", "units": {"x": "mm"}}, "mm", "`units` says mm"),
    ],
)
def test_conflicts(column, cells, keys, unit, message):
    with pytest.raises(InputError, match=message):
        in_unit(column(*cells, **keys), unit)


def test_a_header_may_not_contradict_the_study_unless_units_confirms_it(column):
    with pytest.raises(InputError, match=r'data\.unit is "mm"'):
        column(2, name="x (cm)").expecting({"x": "mm"}, key="data.unit").numbers("x")
    table = column(2, name="x (cm)", units={"x": "cm"})
    assert table.expecting({"x": "mm"}, key="data.unit").numbers("x")[0] == 20


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_number_formats(tmp_path, suffix):
    rows = [["x", "y"], [Shown(0.173, "%"), Shown(3, "cm")], [25, Shown(3, "mm")]]
    table = read_table(save(tmp_path / f"t{suffix}", rows), TableFormat())
    assert in_unit(table, "%") == [17.3, 25]
    assert table.expecting({"y": "mm"}).numbers("y").tolist() == [30, 3]
    first = table.take(np.array([0]))
    assert in_unit(first, "fraction") == [0.173]
    assert not table.account.warnings
    with pytest.raises(InputError, match='"x" = "%"'):
        first.numbers("x")


def test_per_cents_are_read_as_the_header_says(column):
    with pytest.raises(InputError, match=r"17 or as 0\.17"):
        column("17%").numbers("x")
    assert [column("17%", name=f"x ({unit})").numbers("x")[0] for unit in ("%", "fraction")] == [17, 0.17]


def test_a_column_of_units_that_would_change_the_numbers_is_asked_about(read):
    text = "x,unit\n1,mm\n2,cm\n"
    with pytest.raises(InputError, match="both mm and cm"):
        read(text).numbers("x")
    assert read(text, skip="unit").numbers("x").tolist() == [1, 2]


def test_a_unit_in_a_title_is_asked_about(read):
    with pytest.raises(InputError, match="row 1 speaks of MPa"):
        in_unit(read("（単位：MPa）,\nid,x\nA,1\n", ["x"]), "kPa")
    table = read("id,x\nA,1\nNote: strengths in MPa,\n")
    assert in_unit(table, "m") == [1] and not table.account.warnings
    with pytest.raises(InputError, match="row 3 speaks of MPa"):
        in_unit(table, "kPa")


def test_columns_that_must_share_a_unit(read):
    table = read("a (kN),b (MN),c\n1,2,3\n").alike(["a", "b", "c"])
    assert [table.numbers(name)[0] for name in "abc"] == [1, 2000, 3]
    with pytest.raises(InputError, match="k yen, which cannot be converted to M yen"):
        read("a (M yen),b (k yen)\n1,2\n").alike(["a", "b"]).numbers("b")


@pytest.mark.parametrize("name", ["x_min", "flow_in", "breaks_per_km", "N1", "run 2 d"])
def test_names_that_only_resemble_a_unit(column, name):
    assert column(1, name=name).unit(name) is None


def test_units_of_time(column):
    assert column(1, name="x (h)").time_unit("x", "hour") == "hour"
    with pytest.raises(InputError, match="in days, but the study's times are in hours"):
        column(1, name="x (days)").time_unit("x", "hour")


@pytest.mark.parametrize(
    ("cells", "keys", "metres"),
    [
        (["12k340m", "12K340", "12km340m", "12k340m50", "１２ｋ３４０ｍ"], {}, [12340, 12340, 12340, 12340.5, 12340]),
        (["12+340", "CH 12+040.5", "km 0+020", "-0+050", "12+40", "800"], {}, [12340, 12040.5, 20, -50, 12040, 800]),
        (["KP12.34", "12.4 km"], {}, [12340, 12400]),
        (["12+340", "12.4"], {"name": "x (km)"}, [12340, 12400]),
        (["No.12+5.0", "No.13", "No.14-2", "3+10"], {"station_spacing": 20}, [245, 260, 278, 70]),
        (["Sta. 12+50"], {"station_spacing": 100, "name": "x (ft)"}, [381]),
    ],
)
def test_chainages(column, cells, keys, metres):
    assert in_unit(column(*cells, **keys), "m", chainage=True) == pytest.approx(metres)


@pytest.mark.parametrize(
    ("cells", "keys"), [(["No.12+5.0"], {}), (["12+34"], {}), (["No.12+25"], {"station_spacing": 20})]
)
def test_stations_need_their_spacing(column, cells, keys):
    with pytest.raises(InputError, match="station_spacing"):
        in_unit(column(*cells, **keys), "m", chainage=True)


def test_plain_kilometres_among_chainages_are_refused(column):
    with pytest.raises(InputError, match=r"row 3.*looks like kilometres"):
        in_unit(column("12+340", "12.5"), "m", chainage=True)


@pytest.mark.parametrize("header", ["frction", "Friction angle", "angle of friction (deg)"])
def test_a_misspelt_optional_column_is_refused(column, header):
    with pytest.raises(InputError, match="Name it 'friction'"):
        column(1, name=header).expecting({"friction": "deg"})
    assert not column(1, name=header, skip=header).expecting({"friction": "deg"}).has("friction")


@pytest.mark.parametrize("header", ["φ'", "phi (deg)", "内部摩擦角", "peak friction", "fric"])
def test_another_name_for_an_optional_column_is_refused(column, header):
    with pytest.raises(InputError, match="Name it 'friction'"):
        column(1, name=header).expecting({"friction": "deg"})


def test_unlike_and_known_columns_are_left_in_peace():
    table = Table.of_records("t", pd.DataFrame({"repair_cost": [1], "remarks": ["wet"], "x_min": [0]}))
    assert not table.expecting(dict.fromkeys(["repair_cost", "repairs_cost", "x", "status"])).account.warnings


def test_pint_is_not_loaded_where_nothing_is_converted():
    script = (
        "import sys, pandas as pd; from bayesrel.tables import read_table;"
        "read_table(pd.DataFrame({'x (mm)': [1.0]})).expecting({'x': 'mm'}).numbers('x');"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
