"""Any layout of readings, turned into one row for each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrel.degradation.records.measure import grade_number
from bayesrel.degradation.records.sheet import Sheet
from bayesrel.degradation.settings import Data
from bayesrel.errors import InputError, Problems, first_few, suggestion
from bayesrel.tables import Times, fold
from bayesrel.tables.cells import NO_VALUE
from bayesrel.tables.units.time import time_unit_named


class Cells(NamedTuple):
    frame: pd.DataFrame
    """name, time, value, censored, position (a row of the sheet), column, and `restart` where a pair begins."""
    dated: bool
    blanks: int = 0
    """Cells of a wide table that hold no reading."""
    unit: str = ""
    time_unit: str | None = None
    """As the study or else the table gives them."""


def read_cells(sheet: Sheet, data: Data) -> Cells:
    if data.layout == "wide":
        return _wide(sheet, data)
    assert data.time
    problems, column, unit = Problems(), data.value or next(iter(data.states)), data.unit
    if data.states:
        sheet = sheet.in_one_unit(list(data.states))[0]
    elif not data.grades:
        sheet, unit = sheet.in_one_unit([column, *filter(None, [data.previous])], unit)
    with problems.gather():
        times = sheet[data.time].times(data.time, codes=False)
    with problems.gather():
        values = (
            {"value": _index(sheet, data.states), "censored": 0} if data.states else _values(sheet, column, data.grades)
        )
    with problems.gather():
        earlier = _values(sheet, data.previous, data.grades) if data.previous else None
    problems.raise_any()
    frame = pd.DataFrame({"name": sheet.names(data.asset), "time": times.values, **values, "column": column})
    frame = frame.assign(position=np.arange(len(frame)), restart=False)
    time_unit = _time_unit(sheet, data, times)
    if earlier is not None:
        return Cells(_pairs(frame, earlier, sheet, data), False, 0, unit, time_unit)
    return Cells(frame, times.dated, 0, unit, time_unit)


def _time_unit(sheet: Sheet, data: Data, times: Times) -> str | None:
    """Years are not taken from a header, since whether they are the calendar's is judged from the times."""
    written = sheet[data.time].time_unit(data.time, data.time_unit) if data.time and not times.dated else times.unit
    if written and data.time_unit and time_unit_named(data.time_unit) not in (written, None):
        raise InputError(
            f'{sheet.main.name}: its header counts {written}s, but data.time_unit is "{data.time_unit}". Correct one.'
        )
    return data.time_unit or (None if written == "year" else written)


def _wide(sheet: Sheet, data: Data) -> Cells:
    table, problems, parts = sheet.main, Problems(), []
    if data.time:
        times = table.times(data.time, codes=False)
        columns = table.asset_columns([column for column in data.columns if table.has(column)])
    else:
        (columns, times), names = table.time_columns(data.value, data.unit), sheet.names(data.asset)
    if not columns:
        raise InputError(f"{table.name}: no column's header is a time, such as 2020. Check data.layout and header_row.")
    sheet, unit = (sheet, data.unit) if data.grades else sheet.in_one_unit(columns, data.unit)
    for index, column in enumerate(columns):
        keys = {"name": column, "time": times.values} if data.time else {"name": names, "time": times.values[index]}
        with problems.gather():
            values = _values(sheet, column, data.grades)
            parts.append(pd.DataFrame(keys | values | {"column": column, "position": np.arange(len(table))}))
    problems.raise_any()
    frame = pd.concat(parts, ignore_index=True).assign(restart=False)
    read = frame["value"].notna()
    # One blank of a row that has no reading at all is kept, so that the row is reported or forecast from its date.
    unread_row = ~read.groupby(frame["position"]).transform("any") & ~frame["position"].duplicated()
    return Cells(frame[read | unread_row], times.dated, int((~read).sum()), unit, _time_unit(sheet, data, times))


def _pairs(later: pd.DataFrame, earlier: dict[str, Any], sheet: Sheet, data: Data) -> pd.DataFrame:
    """Each pair is a path of its own. An asset's pairs are laid end to end, so that its last reading is at time 0."""
    later = later.assign(value=later["value"].where(~np.isnan(earlier["value"])))
    whole = later["value"].notna()
    if problems := [
        f"{sheet.main.place(row, data.time)}: the interval must be above zero. Correct it, or delete the row."
        for row in later["position"][whole & ~(later["time"] > 0)]
    ]:
        raise InputError(*first_few(problems))
    interval = later["time"].where(whole, 0)
    end = interval.groupby(later["name"]).cumsum() - interval.groupby(later["name"]).transform("sum")
    first = later.assign(time=end - interval, **earlier, column=data.previous, restart=True)[whole]
    return pd.concat([first, later.assign(time=end)]).sort_values("position", kind="stable", ignore_index=True)


def _values(sheet: Sheet, column: str, grades: list[str]) -> dict[str, Any]:
    """The columns `value` and `censored`."""
    table = sheet[column]
    if not grades:
        cells = table.bounded(column)
        return {"value": cells.values, "censored": cells.sides}
    text = pd.Series(table.text(column))
    values = text.map({name: grade_number(name, grades) for name in text.unique()}).to_numpy(float)
    if problems := [
        f"{table.place(row, column)}: '{text[row]}' is not one of data.grades. {suggestion(text[row], grades)} "
        "If it means 'no reading', add it to data.missing."
        for row in np.flatnonzero(np.isnan(values) & ~text.map(fold).isin(NO_VALUE))
    ]:
        raise InputError(*first_few(problems))
    return {"value": values, "censored": 0}


def _index(sheet: Sheet, weights: dict[str, float]) -> np.ndarray:
    """The mean of the states' weights, by quantity. A row with no quantity at all has no reading."""
    quantities = np.column_stack([sheet[column].numbers(column) for column in weights])
    columns = list(weights)
    partial = np.isnan(quantities) & ~np.isnan(quantities).all(1, keepdims=True)
    if problems := [
        f"{sheet[columns[state]].place(row, columns[state])}: a quantity must be a number, zero or more. Write 0 for "
        "none."
        for row, state in np.argwhere((quantities < 0) | partial)
    ]:
        raise InputError(*first_few(problems))
    total = quantities.sum(1, keepdims=True)
    shares = quantities / np.where(total > 0, total, np.nan)
    return (shares @ list(weights.values())).clip(min(weights.values()), max(weights.values()))
