"""Reads constructions and repairs, and merges them with the readings into one sequence of events."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.degradation.records.fleet import (
    BUILT,
    OPTIONAL_COLUMNS,
    READING,
    REPAIR,
    Audit,
    Measure,
    event_frame,
    fill_optional_columns,
    least_change,
)
from bayesrel.degradation.records.readings import JoinedTable, asset_names, unify_spellings
from bayesrel.degradation.settings import Data
from bayesrel.errors import InputError, first_few, suggestion
from bayesrel.tables import Table, fold, in_folder, read_table
from bayesrel.tables.sources import flags, refuse

_OTHER_WAYS = " Or use data.repairs.counter for a number that rises, or data.repairs.dates for dates."
_NO_KIND = {"", "-", "0", "no", "none", "nothing", "do nothing", "無", "なし"}
_NO_DATE, _FIRST_YEAR, _LAST_YEAR = (0, 9999), 1000, 2300


def _repair_kinds(table: Table, column: str) -> np.ndarray:
    """Each row's kind of repair, or "" if it has none."""
    text = pd.Series(table.text(column))
    return unify_spellings(text.mask(text.map(fold).isin(_NO_KIND), ""), column, table.notes).to_numpy()


def event_times(table: Table, column: str, measure: Measure) -> np.ndarray:
    """Read a column of times on the readings' scale. Among calendar years, 0 and 9999 mean that there is no date."""
    times = table.times(column)
    measure.refuse_dates(times.dated, f"{table.name}, column '{column}'")
    if not measure.calendar:
        return times.values
    is_code = np.isin(times.values, _NO_DATE)
    if is_code.any():
        table.notes.append(f"{table.name}, column '{column}': 0 and 9999 were taken to mean that there is no date.")
    values = np.where(is_code, np.nan, times.values)
    problem = (
        "{} is not a calendar year, as the readings' times are. Write the year in full, or declare it in `missing`; "
        'for a spreadsheet\'s day numbers, set date_format = "serial".'
    )
    refuse(table, column, (values < _FIRST_YEAR) | (values > _LAST_YEAR), problem)
    return values


def dated_events(tables: JoinedTable, data: Data, asset_index: pd.Series, measure: Measure) -> list[pd.DataFrame]:
    """The constructions and repairs that are given by columns of dates in the table of readings."""
    frames = []
    for column in [*([data.built] if data.built else []), *data.repairs.dates]:
        table, event = tables[column], BUILT if column == data.built or data.repairs.renews else REPAIR
        times, rows = event_times(table, column, measure), asset_index.index.to_numpy()
        frame = event_frame(asset_index.to_numpy(), times[rows], event, row=table.rows[rows], column=column)
        if event == REPAIR and (kind := data.repairs.kind_among_readings):
            frame["kind"] = _repair_kinds(tables[kind], kind)[rows]
            frame = frame.sort_values("kind", key=lambda kinds: kinds == "", kind="stable")  # named kinds come first
        frames.append(frame.dropna(subset="time").drop_duplicates(["asset", "time"]))
    return frames


def listed_repairs(data: Data, folder: Path, names: pd.Index, measure: Measure, audit: Audit) -> pd.DataFrame:
    """The repairs that are listed in `data.repairs.file`."""
    repairs = data.repairs
    assert repairs.file
    wanted = [*repairs.asset, repairs.time, *filter(None, [repairs.kind])]
    table = read_table(in_folder(folder, repairs.file), repairs, wanted, time=repairs.time, names=names.tolist())
    table.time_unit(repairs.time, None if measure.dated else measure.time_unit)
    columns = repairs.asset or (data.asset if data.asset and all(map(table.has, data.asset)) else ["asset"])
    listed, times = asset_names([table] * len(columns), columns), event_times(table, repairs.time, measure)
    assets = names.get_indexer(pd.Index(listed))
    problems = [
        f"{table.place(row, repairs.time)}: the repair has no date. Add it." for row in np.flatnonzero(np.isnan(times))
    ]
    if problems:
        raise InputError(*first_few(problems))
    if (unknown := np.flatnonzero(assets < 0)).size:
        audit.warnings.append(
            f"{table.name}: {len(unknown):,} repairs are of assets that have no readings, and are not used. The first "
            f"is '{listed[unknown[0]]}' in {table.name_rows(unknown[:1])}. {suggestion(listed[unknown[0]], names)}"
        )
    frame = event_frame(assets, times, BUILT if repairs.renews else REPAIR, row=table.rows, column=repairs.time)
    if repairs.kind:
        frame["kind"] = _repair_kinds(table, repairs.kind)
    audit.hashes.update(table.hashes)
    audit.notes.extend(table.notes)
    return frame[assets >= 0]


def merge_events(
    readings: pd.DataFrame, dated: list[pd.DataFrame], tables: JoinedTable, data: Data, measure: Measure
) -> pd.DataFrame:
    """Sort all events by asset and time. A reading at the same time as a repair counts as taken after it.

    `readings` is sorted already. It includes visits without a value, since they too may record a repair.
    """
    repairs, same_asset = data.repairs, readings["asset"].diff() == 0
    restart = readings["restart"].copy()
    if repairs.flag:
        restart |= flags(tables[repairs.flag], repairs.flag, _OTHER_WAYS)[readings["position"]]
    if repairs.counter:
        counter = pd.Series(
            tables[repairs.counter].text(repairs.counter, codes=False)[readings["position"]], readings.index
        )
        counter = counter.where(counter != "").groupby(readings["asset"]).ffill()
        restart |= same_asset & counter.shift().notna() & (counter != counter.shift())
    if repairs.step:
        read = readings.dropna(subset="value")
        change = read.groupby("asset")["value"].diff()
        if "censored" in read:
            change = least_change(change, read["censored"].shift(), read["censored"])
        improved = -measure.sign * change > repairs.step * (1 + 1e-9)
        restart |= improved.reindex(readings.index, fill_value=False)
    kinds, marked = None, bool(repairs.flag)
    if (kind := repairs.kind_among_readings) and not repairs.dates:
        kinds = _repair_kinds(tables[kind], kind)[readings["position"]]
        if not (repairs.flag or repairs.counter or repairs.step):
            restart, marked = restart | (kinds != ""), True
    order, rows = 2.0 * np.arange(len(readings)), tables.main.rows[readings["position"]]
    visits = event_frame(readings["asset"], readings["time"], READING, readings["value"], rows, readings["column"])
    undated = visits.assign(event=REPAIR, value=np.nan, order=order - 1)
    if kinds is not None:
        undated["kind"] = kinds
    undated = undated[restart & (same_asset | marked)]
    undated = undated.assign(row=0) if data.previous else undated  # a break between pairs is not a recorded repair
    known = [frame.assign(order=np.where(frame["event"] == BUILT, -2, -3)) for frame in dated]
    visits = visits.join(readings[readings.columns.intersection(list(OPTIONAL_COLUMNS))])
    events = pd.concat([visits.assign(order=order).dropna(subset="value"), undated, *known])
    events = fill_optional_columns(events).sort_values(["asset", "time", "order"], ignore_index=True)
    # A repair that is inferred from the readings is dropped if a dated repair already explains it.
    explained = (events["order"] >= -1) & (events["event"] == REPAIR) & (events["event"].shift() != READING)
    return events[~(explained & (events["asset"].diff() == 0))].drop(columns="order").reset_index(drop=True)
