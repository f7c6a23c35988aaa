"""Which assets are out of service, and since when."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrel.degradation.records.fleet import Fleet, Measure
from bayesrel.degradation.records.history import event_times
from bayesrel.degradation.records.sheet import Sheet
from bayesrel.degradation.settings import Retired
from bayesrel.errors import InputError, suggestion
from bayesrel.report import words
from bayesrel.tables import Table, fold
from bayesrel.tables.sources import flags

UNDATED = -np.inf
_CURE = "data.retired takes a column of yes and no, or of dates. For other words, list them in data.retired.values."


def read_retirements(sheet: Sheet, retired: Retired, visits: pd.DataFrame, measure: Measure) -> pd.Series:
    """When each asset was retired, by its latest row that says anything. `visits` is in order of time."""
    assert retired.column
    table, column = sheet[retired.column], retired.column
    text = pd.Series(table.text(column)).map(fold)
    if retired.values:
        listed = text.isin([fold(value) for value in retired.values])
        if not listed.any():
            table.notes.append(
                f"No asset is retired: '{column}' never holds {words.listed(retired.values)}. "
                f"{suggestion(retired.values[0], text.unique())}"
            )
        when = np.where(listed, UNDATED, np.nan)
    else:
        when = _flags_or_dates(table, column, measure)
    stated = visits[(text != "").to_numpy()[visits["position"]]].drop_duplicates("asset", keep="last")
    return pd.Series(when[stated["position"]], stated["asset"].to_numpy()).reindex(range(visits["asset"].max() + 1))


def _flags_or_dates(table: Table, column: str, measure: Measure) -> np.ndarray:
    stated = table.text(column) != ""
    when = np.full(len(table), np.nan)
    try:
        when[stated] = np.where(flags(table.take(stated), column), UNDATED, np.nan)
    except InputError:
        try:
            when = event_times(table, column, measure)
        except InputError as error:
            raise InputError(*error.problems[:3], _CURE) from None
        when = np.where((when == 0) & (measure.timing == "dates"), np.nan, when)
    return when


def settle_retirements(fleet: Fleet, retired: Retired) -> Fleet:
    """Add the assets that have gone unread for too long, and keep in service any that was read after its retirement."""
    if retired == Retired():
        return fleet
    measure, last = fleet.measure, fleet.last["time"]
    when = fleet.assets.get("retired", pd.Series(np.nan, fleet.assets.index))
    if measure.own_present or measure.timing == "intervals":  # no calendar says whether the day has come
        when = when.where(when.isna(), UNDATED)
    # A date may be a bare year, and the last inspection a day within it.
    leeway = np.where((when == np.floor(when)) & (measure.time_unit == "year"), 1 - 1e-6, 0.0)
    if (read_since := np.isfinite(when) & (last > when + leeway)).any():
        fleet.audit.warnings.append(
            f"There are records of {words.plural(read_since.sum(), 'asset')} from after the date of retirement, first "
            f"'{fleet.assets['name'][read_since.idxmax()]}'. Such an asset is taken to be in service. If it is a "
            "replacement, give it a name of its own; otherwise correct the date."
        )
        when = when.mask(read_since)
    if retired.unread_since is not None:
        when = when.mask(last < measure.time(retired.unread_since, "data.retired.unread_since"), UNDATED)
    return replace(fleet, assets=fleet.assets.assign(retired=when))
