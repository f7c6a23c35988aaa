"""One clean table, laid out in many ways at random, reads as it did or is refused."""

import random
import statistics

import numpy as np
import pytest

from bayesrel.errors import InputError
from bayesrel.tables import TableFormat, read_table
from bayesrel.tables.account import tables_read
from tests.tables.writers import Shown, save

ASSETS = [
    "A",
    "P-12",
    "白樺橋",
    "007",
    "Max",
    "Total",
    "Min",
    "SD",
    "Total station 3",
    "Mean Creek",
    "時計台",
    "N",
    "CV",
]
SUMMARIES = {
    sum: ["Total", "TOTAL:", "Grand total", "Sum", "合計", "合　計", "計", "Summe", "Totaal", "Итого"],
    statistics.mean: ["Mean", "Average", "Avg.", "Mean value", "平均", "平均値", "Mittelwert", "Moyenne", "Ø", "Media"],
    statistics.stdev: ["Std. Dev.", "S.D.", "Standard deviation", "標準偏差", "Écart-type", "σ"],
    max: ["Maximum", "Max.", "最大値"],
    statistics.median: ["Median", "中央値"],
}
UNITS = {"mm": 1, "MM": 1, "cm": 10, "m": 1000, "in": 25.4, "㎜": 1, "μm": 0.001}
YEARS = [int, int, "{}年度".format, "FY{}".format, lambda y: f"{y}/{y % 100 + 1}", lambda y: f"平成{y - 1988}年"]
SUFFIXES = [".csv", ".csv", ".xlsx", ".xls", ".ods"]


def clean_table(rng):
    years = sorted(rng.sample(range(2010, 2019), rng.randint(2, 4)))
    assets = rng.sample(ASSETS, rng.randint(3, 6))
    return {(asset, year): rng.randint(101, 999) / 100 for asset in assets for year in years}, assets, years


def writer_of_numbers(rng):
    """Where the unit stands, the unit, and what turns millimetres into a cell."""
    place, unit = rng.choice(["nowhere", "header", "row", "cells", "format"]), rng.choice(list(UNITS))

    def cell(millimetres):
        number = float(f"{millimetres / UNITS[unit]:.10g}")
        forms = {"nowhere": millimetres, "cells": f"{number}{unit}", "format": Shown(number, unit)}
        return forms.get(place, number)

    return place, unit, cell


def with_unit(rng, name, unit):
    return rng.choice(["{} ({})", "{} [{}]", "{}（{}）", "{}\n({})"]).format(name, unit)


def summary_rows(rng, columns, cell, gap=0):
    """A total or a mean, and perhaps more statistics after it."""
    functions = [rng.choice([sum, statistics.mean]), *rng.sample(list(SUMMARIES)[2:], rng.randint(0, 2))]
    return [
        [rng.choice(SUMMARIES[function]), *[""] * gap, *(cell(round(function(values), 2)) for values in columns)]
        for function in functions
    ]


def framed(rng, rows, merged):
    """With perhaps a title, a footnote and a margin."""
    title = rng.choice([[], [["Crack survey"], []], [["ひび割れ調査結果"], ["Made", "2021-03-04"], []]])
    foot, margin = rng.choice([[], [[], ["Measured by the county"]], [["※ 概数"]]]), rng.choice([0, 0, 1])
    down = len(title)
    merged = [(top + down, left + margin, bottom + down, right + margin) for top, left, bottom, right in merged]
    return [[""] * margin + row for row in title + rows + foot], merged


def long_layout(rng, readings, assets, years, suffix):
    place, unit, cell = writer_of_numbers(rng)
    name = rng.choice(["crack_width", "Crack width", "CrackWidth"])
    header, merged = [["ID", "Year", with_unit(rng, name, unit) if place == "header" else name, "remark"]], []
    if rng.random() < 0.3:
        header = [
            ["ID", "Year", "Crack", ""],
            ["", "", with_unit(rng, "width", unit) if place == "header" else "width", "note"],
        ]
        merged = [(0, 0, 1, 0), (0, 1, 1, 1), (0, 2, 0, 3)]
    if place == "row":
        header.append([rng.choice(["", "-", "単位"]), "", rng.choice([unit, f"({unit})"]), ""])
    rows, spell = list(header), rng.choice(YEARS)
    again = rng.choice(["", "〃", "同上", "ditto", "merged" if suffix != ".csv" else ""])
    subtotal, repeat = rng.choice([None, None, "Subtotal", "小計", "{} total", "{} 計"]), rng.random() < 0.2
    for asset in assets:
        if repeat and asset == assets[2]:
            rows += [[], *header]
        if again == "merged":
            merged.append((len(rows), 0, len(rows) + len(years) - 1, 0))
        for year in years:
            shown = asset if year == years[0] or not again else again.replace("merged", "")
            rows.append([shown, spell(year), cell(readings[asset, year]), rng.choice(["", "", "wet"])])
        if subtotal:
            rows.append([subtotal.format(asset), "", cell(round(sum(readings[asset, year] for year in years), 2))])
    if rng.random() < 0.6:
        rows += [[]] * rng.randint(0, 1) + summary_rows(rng, [list(readings.values())], cell, gap=1)
    return framed(rng, rows, merged)


def wide_layout(rng, readings, assets, years, suffix):
    place, unit, cell = writer_of_numbers(rng)
    spell = rng.choice([*YEARS, "width {}".format, "{}年度 width".format, "width_{}".format])
    names = [with_unit(rng, spell(year), unit) if place == "header" else spell(year) for year in years]
    header = [["ID", *names]] + [["", *[unit] * len(years)]] * (place == "row")
    rows = header + [[asset, *(cell(readings[asset, year]) for year in years)] for asset in assets]
    if rng.random() < 0.7:
        rows += summary_rows(rng, [[readings[asset, year] for asset in assets] for year in years], cell)
    return framed(rng, rows, [])


def read_long(source, **keys):
    table = read_table(source, TableFormat(**keys), ["id", "year", "crack_width"], time="year")
    widths = table.expecting({"crack_width": "mm"}).numbers("crack_width")
    return list(zip(table.text("id"), table.times("year").values, widths, strict=True))


def read_wide(source):
    table = read_table(source, TableFormat(), ["id"])
    columns, times = table.time_columns()
    table = table.expecting(dict.fromkeys(columns, "mm"))
    return [
        (asset, time, width)
        for column, time in zip(columns, times.values, strict=True)
        for asset, width in zip(table.text("id"), table.numbers(column), strict=True)
    ]


def in_one_sheet(layout, read):
    def lay_out_and_read(rng, table, folder):
        suffix = rng.choice(SUFFIXES)
        return read(save(folder / f"t{suffix}", *layout(rng, *table, suffix)))

    return lay_out_and_read


def in_pieces(rng, table, folder):
    """A file or a sheet for each year, each with its own order of columns and its own unit."""
    (readings, assets, years), sheets = table, {}
    for year in years:
        unit = rng.choice(list(UNITS))
        rows = [
            ["id", f"crack width ({unit})"],
            *([a, float(f"{readings[a, year] / UNITS[unit]:.10g}")] for a in assets),
        ]
        if rng.random() < 0.3:
            rows = [[*row, year if number else "Year"] for number, row in enumerate(rows)]
        title = rng.choice([f"survey_{year}", f"H{year - 1988}点検", f"{year}年度", f"FY{year} v2"])
        sheets[title] = [row[::-1] for row in rows] if rng.random() < 0.3 else rows
    if rng.random() < 0.5:
        return read_long(save(folder / f"t{rng.choice(SUFFIXES[2:])}", **sheets), sheet="*")
    for title, rows in sheets.items():
        save(folder / f"{title}{rng.choice(SUFFIXES)}", rows)
    return read_long(folder / "*.*")


@pytest.mark.medium
@pytest.mark.parametrize(
    "lay_out_and_read",
    [in_one_sheet(long_layout, read_long), in_one_sheet(wide_layout, read_wide), in_pieces],
    ids=["long", "wide", "pieces"],
)
@pytest.mark.parametrize("count", [100, pytest.param(400, marks=pytest.mark.slow)])
def test_any_layout_gives_the_clean_result_or_a_refusal(lay_out_and_read, count, tmp_path):
    refused, wrong = {}, []
    for seed in range(count):
        rng, folder = random.Random(seed), tmp_path / str(seed)
        folder.mkdir()
        table = clean_table(rng)
        try:
            with tables_read():
                rows = sorted(lay_out_and_read(rng, table, folder))
        except InputError as error:
            refused[seed] = str(error)
            continue
        clean = sorted((*place, width) for place, width in table[0].items())
        same_places = [row[:2] for row in rows] == [row[:2] for row in clean]
        if not same_places or not np.allclose([row[2] for row in rows], [row[2] for row in clean], rtol=1e-8, atol=0):
            wrong.append(seed)
    assert not wrong
    assert len(refused) <= 0.05 * count, refused
