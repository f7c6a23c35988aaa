"""The demands along a line: reading them, placing them in zones, and finding those that stand apart."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, Problems
from bayesrel.exceedance.records import samples
from bayesrel.exceedance.settings import Data, Study
from bayesrel.inference.censoring.records import sides_of
from bayesrel.probability.families import POSITIVE
from bayesrel.report import words
from bayesrel.tables import Table
from bayesrel.tables.ags import Groups
from bayesrel.tables.paths import is_pattern
from bayesrel.tables.sources import Sources, refuse
from bayesrel.tables.units.spelling import parse_unit

_SPIKE_RATIO = 3
"""A spike is this many times as far above the median as the next largest demand."""
_STOPPAGE_SDS = 5
"""A stoppage is this many standard deviations of the logarithm below the median."""
_MOST_STOPPAGES = 0.25
"""The greatest share of the demands that may be taken as stoppages."""


def read_demands(study: Study, sources: Sources, notes: list[str]) -> pd.DataFrame:
    """Read [data] as the columns `chainage`, `demand` and `side`, in order along the line.

    `side` is 0 for a measured demand, and -1 or 1 for one that is known only to be below or above its value.
    """
    data = study.data
    if data is None:
        return pd.DataFrame({"chainage": np.zeros(0), "demand": np.zeros(0), "side": np.zeros(0, np.int8)})
    if _is_ags(data) and not data.group:
        return _from_boreholes(study, data, sources, notes)
    return _from_table(study, data, sources, notes)


def _from_boreholes(study: Study, data: Data, sources: Sources, notes: list[str]) -> pd.DataFrame:
    if study.plant is None:
        raise InputError(f"{data.file} needs [plant], to turn its samples into demands; or data.group, for a series.")
    holes = samples.read_holes(data, sources, notes)
    fines, water_content = holes["fines"].to_numpy(), holes["water"].to_numpy()
    demand = samples.filter_area(fines, water_content, study.plant, study.demand.advance_rate or 0)
    if study.demand.distribution in POSITIVE and not demand.all():
        raise InputError(
            f"{data.file}: a hole has no fines at all, which a {study.demand.distribution} demand cannot have. "
            "Leave demand.distribution out."
        )
    return pd.DataFrame({"chainage": holes["chainage"].to_numpy(), "demand": demand, "side": holes["side"].to_numpy()})


def _from_table(study: Study, data: Data, sources: Sources, notes: list[str]) -> pd.DataFrame:
    position_column = data.ring or data.chainage
    value_columns = [data.fines, data.water_content] if study.plant else [data.demand]
    if data.group:
        table = Groups(str(data.file), sources)[data.group]
    else:
        table = sources.table(data.file, [position_column, *value_columns], data)
    if not data.ring:
        table = in_metres(table, [data.chainage])

    demand, sides = _demand_column(table, data, study)
    if (is_gap := np.isnan(demand)).any():
        rows = table.name_rows(is_gap)
        notes.append(f"{table.name}: {is_gap.sum():,} rows have no value, and are gaps in the series ({rows}).")
    if is_gap.all():
        raise InputError(f"{table.name} holds no values. Check the columns named in [data].")
    table, demand, sides = table.take(~is_gap), demand[~is_gap], sides[~is_gap]

    positions = table.numbers(position_column, codes=False, chainage=not data.ring)
    refuse(table, position_column, np.isnan(positions), "this value has no position. Add it.")
    is_repeat = pd.Index(positions).duplicated()
    refuse(table, position_column, is_repeat, "there is already a value at {}. Average the two, or correct one.")
    if (family := study.demand.distribution) in POSITIVE:
        problem = f'a {family} demand must be above zero. Use "normal", or declare {{}} in data.missing.'
        refuse(table, value_columns[0], demand <= 0, problem)
    chainage = positions * (study.demand.ring_length or 1) if data.ring else positions
    demands = pd.DataFrame({"chainage": chainage, "demand": demand, "side": sides})
    return demands.sort_values("chainage", ignore_index=True)


def _is_ags(data: Data) -> bool:
    """Whether [data] names an AGS4 file. Several such files are refused."""
    names = [data.file] if isinstance(data.file, str) else data.file
    is_ags = any(Path(name).suffix.lower() == ".ags" for name in names)
    if (is_ags or data.group) and (not isinstance(data.file, str) or is_pattern(data.file)):
        raise InputError("data.file must name one AGS4 file, and not a list or a pattern. Merge the files.")
    return is_ags


def in_metres(table: Table, columns: list[str]) -> Table:
    """Have these columns of positions converted to metres, with a warning if they are in another unit.

    A study's lengths are written without a unit, so whoever keeps a table in feet may have given those in feet too.
    """
    for column in columns:
        if (unit := table.unit(column)) and parse_unit(unit) != parse_unit("m"):
            table.account.warn(
                f"{table.name} gives positions in {unit}, and they were converted to metres. Check that the study's "
                "lengths and zones are in metres."
            )
    return table.expecting(dict.fromkeys(columns, "m"))


def _demand_column(table: Table, data: Data, study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's demand and its censoring side. The demand rises with the fines, and falls with the water."""
    if study.plant is None:
        demands = table.bounded(data.demand)
        return demands.values, demands.sides
    problems = Problems()
    with problems.gather():
        fines = samples.read_fractions(table, data.fines, data.shares, 1)
    with problems.gather():
        water = samples.read_fractions(table, data.water_content, data.shares, samples.MOST_WATER)
    problems.raise_any()
    refuse(
        table,
        data.water_content,
        fines.sides * water.sides > 0,
        "with the fines a limit too, {} leaves the demand open on both sides. Write your best estimate of one of them.",
    )
    demand = samples.filter_area(fines.values, water.values, study.plant, study.demand.advance_rate or 0)
    return demand, np.sign(fines.sides - water.sides)


def bounds_of(demands: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest value that each demand can have."""
    demand, sides = demands["demand"].to_numpy(), sides_of(demands)
    least = np.select([sides < 0, sides > 0], [-np.inf, np.nextafter(demand, np.inf)], demand)
    return least, np.where(sides > 0, np.inf, demand)


def undecided(demands: pd.DataFrame, level: float) -> np.ndarray:
    """Return a mask of the censored demands that may or may not exceed a level."""
    least, most = bounds_of(demands)
    return (least <= level) & (level < most)


def zone_of(study: Study, chainage: np.ndarray) -> np.ndarray:
    """Return the index of the zone at each chainage. The first zone also covers whatever lies before it."""
    return np.searchsorted([zone.start for zone in study.zones[1:]], chainage, side="right")


def name_places(study: Study, chainage: np.ndarray, most: int = 8) -> str:
    """Name the first few places as the study's table does: by ring or by chainage."""
    if not len(chainage):
        return ""
    ring_length = study.demand.ring_length if study.data and study.data.ring else None
    names = [f"{place / (ring_length or 1):.8g}" for place in chainage[:most]]
    if len(chainage) > most:
        names.append(f"{len(chainage) - most:,} more")
    return f"{'ring' if ring_length else 'chainage'}{'s' if len(names) > 1 else ''} {words.listed(names)}"


def default_ring_length(study: Study, demands: pd.DataFrame) -> float:
    """Return the spacing of a regular series. For any other, return 1 or the median spacing, whichever is less."""
    gaps = demands["chainage"].diff().dropna()
    if gaps.empty:
        return 1.0
    spacing = float(f"{gaps.median():.6g}")
    is_regular = len(gaps) >= 30 and np.isclose(gaps, spacing, rtol=0.2).mean() > 0.6 and not study.plant
    return spacing if is_regular else min(spacing, 1.0)


def find_stoppages(study: Study, demands: pd.DataFrame) -> np.ndarray:
    """Return a mask of the demands that are zero, or that form a separate cluster near zero in their zone.

    There are none if any demand is negative, or if too many would be stoppages.
    """
    demand, zones = demands["demand"].to_numpy(), zone_of(study, demands["chainage"].to_numpy())
    is_stoppage = demand == 0
    for zone in np.unique(zones[demand > 0]):
        positive = demand[(zones == zone) & (demand > 0)]
        median, one_sd_above = np.quantile(positive, [0.5, 0.84])
        threshold = median * min((median / one_sd_above) ** _STOPPAGE_SDS, 0.25)
        below, just_above = np.histogram(positive, [0, threshold, 2 * threshold])[0]
        if below > 2 * just_above:
            is_stoppage |= (zones == zone) & (demand < threshold)
    is_stoppage &= sides_of(demands) <= 0
    return is_stoppage & bool((demand >= 0).all() and is_stoppage.sum() <= _MOST_STOPPAGES * len(demand))


def spike_warnings(study: Study, demands: pd.DataFrame) -> list[str]:
    """Warn of a few demands that stand far above the rest of their zone, since they may be typing errors."""
    warnings = []
    for _, in_zone in demands.groupby(zone_of(study, demands["chainage"].to_numpy())):
        largest = in_zone[sides_of(in_zone) >= 0].nlargest(len(in_zone) // 20 + 1, "demand")
        excess = largest["demand"].to_numpy() - in_zone["demand"].median()
        breaks = np.flatnonzero((excess[:-1] > _SPIKE_RATIO * excess[1:]) & (excess[1:] > 0))
        if not len(breaks):
            continue
        spikes, next_largest = largest[: breaks[-1] + 1], largest["demand"].iloc[breaks[-1] + 1]
        # The rest are known to be lower only if none of them is censored from above.
        if np.sum(sides_of(spikes) > 0) == np.sum(sides_of(in_zone) > 0):
            warnings.append(
                f"The demand reaches {words.number(spikes['demand'].max())} at "
                f"{name_places(study, np.sort(spikes['chainage']))}, but is at most {words.number(next_largest)} "
                "elsewhere. Check those records: the forecast takes them to be true, and expects more like them."
            )
    return warnings
