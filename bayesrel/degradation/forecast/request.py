"""What a forecast is asked for: its dates, its limit, the new assets, and any table of targets."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast import register
from bayesrel.degradation.forecast.new_assets import add_new
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.records.sheet import asset_names
from bayesrel.degradation.settings import Data, Forecast, NewAsset
from bayesrel.errors import InputError, Problems, first_few, suggestion
from bayesrel.report import words
from bayesrel.tables import Table, TableFormat, read_table
from bayesrel.tables.sources import refuse

_MOST_STEPS, _MOST_ROWS, _MOST_STATES = 2000, 5_000_000, 200_000_000


@dataclass(frozen=True)
class Request:
    settings: Forecast
    new: list[NewAsset]
    grid: np.ndarray
    """Evenly spaced times, from the start to the horizon."""
    limit: float | None
    targets: pd.DataFrame | None
    """asset and time, where new assets are numbered after the fleet's."""
    hashes: dict[str, str]
    fleet: Fleet
    """The assets in service. Where times are ages, they here count from each asset's present, which is `start`."""
    shift: np.ndarray
    """What turns each of those assets' times back into the user's."""
    retired: list[str]
    """The names of the others."""
    long_unread: np.ndarray
    """Whether each asset in service has gone far longer than usual without a record."""

    @property
    def start(self) -> float:
        return float(self.grid[0])

    @property
    def end(self) -> float:
        return float(self.grid[-1])

    @property
    def retires(self) -> np.ndarray:
        """When each asset in service is due to leave it; infinite if it is not."""
        if "retired" not in self.fleet.assets:
            return np.full(len(self.fleet), np.inf)
        return self.fleet.assets["retired"].fillna(np.inf).to_numpy()

    @property
    def warnings(self) -> list[str]:
        """About the register as a whole."""
        names, warnings = self.fleet.assets["name"], self.unread_warning(np.arange(len(self.fleet)), "the fleet")
        if (leaving := self.retires < self.end).any():
            warnings.append(
                f"Due to be retired after the forecast's start, {self.fleet.measure.when(self.start)}, and so still "
                f"ranked: {words.some(names[leaving])}. If that day has come, set forecast.start to today."
            )
        return warnings

    def unread_warning(self, assets: np.ndarray, among: str) -> list[str]:
        """A warning if any of these assets is long unread."""
        unread = pd.unique(assets[self.long_unread[assets]])
        if not len(unread):
            return []
        latest = self.fleet.measure.when(self.fleet.last["time"].iloc[unread].max())
        cure = "Inspect it; or, if it is out of service, say so in data.retired."
        if self.fleet.measure.timing == "ages":
            cure += ' If the times are ages, set data.time_is = "age".'
        return [
            f"In {among}, {words.plural(len(unread), 'asset')} {'is' if len(unread) == 1 else 'are'} long unread, with "
            f"no record after {latest}: {words.some(self.fleet.assets['name'].iloc[unread])}. Such an asset "
            f"is taken to have worn on, unrepaired. {cure}"
        ]

    def without_retired(self, table: Table, data: Data) -> Table:
        """A table with a row for each asset, less the rows of those that are retired."""
        if not self.retired:
            return table
        return table.take(~pd.Index(_names(table, data)[0]).isin(self.retired))


def refuse_too_many(key: str, draws: int | None, fleet: Fleet) -> None:
    if (draws or 0) * len(fleet) > _MOST_STATES:
        raise InputError(
            f"{key} × the {len(fleet):,} assets may be {_MOST_STATES:,} at most. Lower it, or leave it out."
        )


def make_request(settings: Forecast, data: Data, fleet: Fleet, at: Path | pd.DataFrame | None) -> Request:
    refuse_too_many("forecast.draws", settings.draws, fleet)
    measure, problems, new = fleet.measure, Problems(), settings.new or [NewAsset()]
    start = latest = float(fleet.events["time"].max()) if len(fleet) and not measure.own_present else 0.0
    limit, targets, hashes = None, None, {}
    with problems.gather():
        start = _start(settings, fleet, latest)
    serving, shift = register.in_service(fleet, start)
    retired = list(fleet.assets["name"][register.is_retired(fleet, start)])
    with problems.gather():
        limit = None if settings.threshold is None else measure.limit(settings.threshold, "forecast.threshold")
    with problems.gather():
        with_new = register.in_service(add_new(fleet, new, start, as_new=True), start)
        if at is not None:
            table = read_table(at, _like_the_readings(data, fleet), names=fleet.assets["name"].tolist(), keys=False)
            targets, hashes = _targets(table, data, *with_new, retired), table.hashes
    problems.raise_any()
    furthest = 0.0 if targets is None else targets["time"].max() - start
    horizon = settings.horizon or (furthest if furthest > 0 else _default_horizon(fleet))
    step = settings.step or round_number(horizon / 15)
    steps = math.ceil(horizon / step - 1e-9)
    if steps > _MOST_STEPS or steps * len(fleet) > _MOST_ROWS:
        raise InputError(
            f"forecast.step makes {steps:,} dates for each of {len(fleet):,} assets, which is too many. Lengthen it."
        )
    if measure.dated and start + horizon > 9000:
        raise InputError(f"forecast.horizon is {horizon:g} years. It is a length of time, not a date.")
    grid = np.append(start, (start + np.append(np.arange(1, steps) * step, horizon)).round(12))
    long_unread = latest - serving.last["time"].to_numpy() > (settings.long_unread or register.usual_wait(fleet))
    return Request(settings, new, grid, limit, targets, hashes, serving, shift, retired, long_unread)


def _start(settings: Forecast, fleet: Fleet, latest: float) -> float:
    if settings.start is None:
        return latest
    if fleet.measure.own_present:
        raise InputError(
            'With data.time_is = "age", each asset\'s horizon counts from its own last record. Take forecast.start out.'
        )
    start = fleet.measure.time(settings.start, "forecast.start")
    if len(fleet) and start < latest:
        raise InputError(
            f"forecast.start is before the latest record, {fleet.measure.when(latest)}. To test on the past, use "
            "validation.cut."
        )
    return start


def refuse_unreachable(request: Request, dynamics: Dynamics) -> None:
    if not len(dynamics.fleet) and dynamics.model.initial is None and any(a.value is None for a in request.new):
        raise InputError("model.initial is missing. Without records, say what state a new asset starts in.")
    if request.limit is not None:
        dynamics.shape.refuse_stated("forecast.threshold", request.limit, is_limit=True)
    for value in (asset.value for asset in request.new if isinstance(asset.value, float)):
        dynamics.shape.refuse_stated("forecast.new.value", value, is_limit=False)


def round_number(size: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    options = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(size))
    return float(options[np.abs(np.log(options / size)).argmin()])


def _default_horizon(fleet: Fleet) -> float:
    if not len(fleet):
        raise InputError("forecast.horizon is missing. Without records, say how far ahead to look.")
    span = np.ptp(fleet.readings["time"]) or 1.0
    return round_number(float(np.clip(span, 10, 20)) if fleet.measure.time_unit == "year" else span)


def _names(table: Table, data: Data) -> tuple[np.ndarray, str]:
    """Each row's asset, from a column `asset` or from columns named as they are in the readings; and the first."""
    columns = data.asset if data.asset and not table.has("asset") and all(map(table.has, data.asset)) else ["asset"]
    return asset_names([table] * len(columns), columns), columns[0]


def named_assets(table: Table, data: Data, fleet: Fleet) -> np.ndarray:
    """The number of the asset in each row."""
    names, column = _names(table, data)
    assets, or_retired = fleet.find(names), ", or is retired" if "retired" in fleet.assets else ""
    if problems := [
        f"{table.place(row, column)}: '{names[row]}' has no readings{or_retired}. Correct the name, or describe the "
        f"asset in [[forecast.new]]. {suggestion(names[row], fleet.assets['name']) if index < 10 else ''}"
        for index, row in enumerate(np.flatnonzero(assets < 0))
    ]:
        raise InputError(*first_few(problems))
    return assets


def _like_the_readings(data: Data, fleet: Fleet) -> TableFormat:
    """Targets write their times as the readings do. A pattern is not passed on, since they may use plainer dates."""
    stated = data.date_format
    if stated is None and not fleet.measure.dated and (fleet.events["time"] % 1).any():
        stated = "number"
    is_passed_on = stated == "%Y.%m" or (stated != "serial" and "%" not in str(stated))
    return TableFormat(date_format=stated if is_passed_on else None)


def _targets(table: Table, data: Data, fleet: Fleet, shift: np.ndarray, retired: list[str]) -> pd.DataFrame:
    names, column = _names(table, data)
    refuse(table, column, pd.Index(names).isin(retired), "this asset is retired, and has no forecast. Delete the row.")
    when = data.time if data.time and not table.has("time") and table.has(data.time) else "time"
    assets, times, last = named_assets(table, data, fleet), table.times(when), fleet.last["time"].to_numpy() + shift
    fleet.measure.accept(times.dated, f"{table.name}, column '{when}'")
    table.time_unit(when, None if times.dated else fleet.measure.time_unit)
    if problems := [
        f"{table.place(row, when)}: the time must not be empty or before the asset's last record, "
        f"{fleet.measure.when(last[assets[row]])}. To test on the past, use validation.cut."
        for row in np.flatnonzero(~(times.values >= last[assets] - 1e-9))
    ]:
        raise InputError(*first_few(problems))
    return pd.DataFrame({"asset": assets, "time": times.values - shift[assets]})
