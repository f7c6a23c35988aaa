"""Reading a fleet, with an account of every row that is not used."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bayesrel.degradation.records import history
from bayesrel.degradation.records.coordinates import read_coordinates
from bayesrel.degradation.records.doubts import doubts
from bayesrel.degradation.records.fleet import BUILT, READING, Audit, Fleet, Measure, empty_fleet
from bayesrel.degradation.records.inspectors import read_inspectors
from bayesrel.degradation.records.layouts import Cells, read_cells
from bayesrel.degradation.records.newer import laid_over
from bayesrel.degradation.records.retirement import read_retirements, settle_retirements
from bayesrel.degradation.records.sheet import Sheet, open_sheet
from bayesrel.degradation.records.traits import read_traits, refuse_constant
from bayesrel.degradation.settings import Data
from bayesrel.errors import InputError, Problems, first_few
from bayesrel.inference.feed import UNKNOWN_UNIT
from bayesrel.tables import in_folder
from bayesrel.tables.places import locate_row
from bayesrel.tables.units.time import time_unit_named

_OLDEST = 200
"""Grades are taken to be read at intervals of years, unless a time is beyond any structure's age."""


def read_fleet(data: Data, folder: Path, frame: pd.DataFrame | None = None, saved: Fleet | None = None) -> Fleet:
    """Read `frame` if given, and otherwise `data.file`. Files are looked for in `folder`.

    With `saved`, the result is those records brought up to date.
    """
    source = frame if frame is not None else in_folder(folder, data.file) if data.file else None
    if source is None:
        if data.asset or data.time or data.value:
            raise InputError("'data.file' is missing. Name the table of readings.")
        return empty_fleet(_measure(data, None))
    if problem := data.missing_columns():
        raise InputError(problem)
    sheet = open_sheet(source, data, folder)
    cells = read_cells(sheet, data)
    measure, audit = _measure(data, cells), Audit(source=sheet.main.name, starts=list(sheet.main.starts))
    if saved is not None:
        measure = saved.measure
        measure.accept(cells.dated, sheet.main.name)
    _refuse_bad_cells(cells.frame, sheet, data, measure)

    visits = cells.frame[cells.frame["name"] != ""]
    codes, names = pd.factorize(visits["name"], sort=True)
    visits = visits.assign(asset=codes).sort_values(["asset", "time", "position"], kind="stable")
    owner = visits.groupby("position")["asset"].first()
    if not visits["censored"].any():
        visits = visits.drop(columns="censored")
    if data.inspector:
        visits["inspector"] = read_inspectors(sheet, data.inspector, visits, audit.notes)
    same = visits.columns.intersection(["asset", "time", "value", "censored", "inspector"])
    repeated = visits.duplicated(list(same)) & visits["value"].notna() & (data.previous is None)
    problems, dated = Problems(), []
    groups, traits = pd.Series("", range(len(names))), pd.DataFrame(index=range(len(names)))
    with problems.gather():
        if data.asset:
            groups, traits = read_traits(sheet, data, owner, audit.notes)
        if saved is None:
            refuse_constant(traits, sheet)
    assets = pd.DataFrame({"name": names, "group": groups}).astype(str)
    with problems.gather():
        assets = assets.assign(**read_coordinates(sheet, data, owner, audit.notes))
    if saved is not None:  # a table of repairs may name assets that were not read again
        names = names.append(pd.Index(saved.assets["name"]).difference(names))
    with problems.gather():
        if data.retired.column:
            assets["retired"] = read_retirements(sheet, data.retired, visits, measure)
    with problems.gather():
        dated += history.dated_events(sheet, data, owner, measure)
    with problems.gather():
        dated += [history.listed_repairs(data, folder, names, measure, audit)] if data.repairs.file else []
    with problems.gather():
        events = history.merge(visits[~repeated].dropna(subset="time"), dated, sheet, data, measure)
    problems.raise_any()

    reasons = {"no reading": cells.frame[cells.frame["value"].isna()], "repeats an earlier reading": visits[repeated]}
    left_out = [
        pd.DataFrame({"row": sheet.main.rows[rows["position"]], "asset": rows["name"], "reason": reason})
        for reason, rows in reasons.items()
    ]
    left_out.append(pd.DataFrame({"row": sheet.unselected, "asset": "", "reason": "not selected by data.where"}))
    ledger = pd.concat(left_out).astype({"asset": str, "reason": str}).sort_values("row", ignore_index=True)
    if len(audit.starts) > 1:
        places = pd.DataFrame([locate_row(audit.starts, row) for row in ledger["row"]], columns=["file", "row"])
        ledger = ledger.assign(row=places["row"].astype(int), file=places["file"].astype(str))
    fleet = Fleet(assets, traits, events, ledger, measure, audit)
    if saved is not None:
        fleet = laid_over(saved, fleet, names, data)
    fleet = fleet.keeping(fleet.events["event"].isin([READING, BUILT]).groupby(fleet.events["asset"]).transform("any"))
    fleet = settle_retirements(fleet, data.retired)
    if cells.blanks:
        audit.notes.append(f"Cells of the wide table that are empty or hold a missing code: {cells.blanks:,}.")
    if len(fleet) < len(names):
        audit.notes.append(
            f"{len(names) - len(fleet):,} assets have no reading and no construction date, and so no forecast."
        )
    for table in sheet.tables:
        audit.hashes.update(table.hashes)
        audit.notes.extend(table.notes)
    audit.warnings.extend(doubts(fleet, data))
    return fleet


def _measure(data: Data, cells: Cells | None) -> Measure:
    times = cells.frame["time"].dropna() if cells else pd.Series([0.0])
    dated = bool(cells and cells.dated)
    are_years = bool(times.between(1800, 2200).all())
    stated_unit = cells.time_unit if cells else data.time_unit
    stated_unit = stated_unit and (time_unit_named(stated_unit) or stated_unit)
    may_be_ages = bool(data.grades) and times.abs().max() <= _OLDEST
    time_unit = "year" if dated else stated_unit or ("year" if are_years or may_be_ages else UNKNOWN_UNIT)
    bounds = data.bounds
    if data.grades or data.states:
        bounds = (1, len(data.grades)) if data.grades else (min(data.states.values()), max(data.states.values()))
    return Measure(
        name=data.value or ("index" if data.states else "reading"),
        unit=cells.unit if cells else data.unit,
        time_unit=time_unit,
        dated=dated,
        worse=data.worse,
        grades=data.grades,
        resolution=1 if data.grades else data.resolution,
        bounds=bounds,
        simulated=data.simulated,
        timing=_timing(data, times, dated),
        own_present=data.time_is == "age",
        calendar=dated or (are_years and time_unit == "year"),
    )


def _timing(data: Data, times: pd.Series, dated: bool) -> Literal["dates", "ages", "intervals"]:
    """Times count from new if they are not dates, and begin nearer to zero than to their own end."""
    if data.previous:
        return "intervals"
    if data.time_is == "age" and (dated or times.min() < 0):
        held = "dates" if dated else "numbers below zero"
        raise InputError(f'data.time_is is "age", but the times include {held}. Correct them, or take the key out.')
    if data.time_is:
        return "ages" if data.time_is == "age" else "dates"
    return "ages" if not dated and not data.built and 0 <= times.min() <= times.max() / 2 else "dates"


def _refuse_bad_cells(frame: pd.DataFrame, sheet: Sheet, data: Data, measure: Measure) -> None:
    read, table = frame[frame["value"].notna()], sheet.main
    if read.empty:
        raise InputError(f"{table.name} holds no readings. Check data.value, data.missing and data.where.")
    low, high = measure.bounds or (-np.inf, np.inf)
    multiples = read["value"].where(read["censored"] == 0) / (measure.resolution or np.inf)
    problems = first_few(
        [
            f"{table.place(row, data.asset[0])}: this reading has no asset. Write the asset's name in every row."
            for row in read["position"][read["name"] == ""].unique()
        ]
    )
    problems += first_few(
        [
            f"{table.place(row, data.time)}: this reading has no time. Add it, or delete the row."
            for row in read["position"][read["time"].isna()].unique()
        ]
    )
    problems += first_few(
        [
            f"{table.place(cell.position, cell.column)}: {cell.value:g} is outside data.bounds. Correct it, or add it "
            "to data.missing."
            for cell in read[~read["value"].between(low, high)].itertuples()
        ]
    )
    problems += first_few(
        [
            f"{table.place(cell.position, cell.column)}: {cell.value:g} is not a multiple of data.resolution. Correct "
            "one of them."
            for cell in read[(multiples - multiples.round()).abs() > 1e-3].itertuples()
        ]
    )
    if problems:
        raise InputError(*problems)
