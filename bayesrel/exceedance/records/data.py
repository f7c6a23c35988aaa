"""Demands by chainage, and logged runs."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, Problems
from bayesrel.exceedance.records import samples
from bayesrel.exceedance.settings import Data, Study
from bayesrel.inference.censoring.records import sides_of
from bayesrel.probability.marginal import POSITIVE
from bayesrel.report import words
from bayesrel.tables import Table
from bayesrel.tables.ags import Groups
from bayesrel.tables.paths import is_pattern
from bayesrel.tables.sources import Sources, amounts, flags, refuse
from bayesrel.tables.units.spelling import parse_unit


def read_demands(study: Study, sources: Sources, notes: list[str]) -> pd.DataFrame:
    """chainage and demand, in order; and the side of each demand that is a limit."""
    data, plant, rate = study.data, study.plant, study.demand.advance_rate or 0
    if data is None:
        return pd.DataFrame({"chainage": np.zeros(0), "demand": np.zeros(0), "side": np.zeros(0, np.int8)})
    if _is_ags(data) and not data.group:
        if plant is None:
            raise InputError(
                f"{data.file} needs [plant], to turn its samples into demands; or data.group, for a series."
            )
        holes = samples.read_holes(data, sources, notes)
        demand = samples.filter_area(holes["fines"].to_numpy(), holes["water"].to_numpy(), plant, rate)
        if study.demand.distribution in POSITIVE and not demand.all():
            raise InputError(
                f"{data.file}: a hole has no fines at all, which a {study.demand.distribution} demand cannot have. "
                "Leave demand.distribution out."
            )
        return pd.DataFrame(
            {"chainage": holes["chainage"].to_numpy(), "demand": demand, "side": holes["side"].to_numpy()}
        )
    wanted = [data.ring or data.chainage, *([data.fines, data.water_content] if plant else [data.demand])]
    table = Groups(str(data.file), sources)[data.group] if data.group else sources.table(data.file, wanted, data)
    table = table if data.ring else _in_metres(table, [data.chainage])
    demand, sides = _demands(table, data, study)
    if (gaps := np.isnan(demand)).any():
        rows = table.name_rows(gaps)
        notes.append(f"{table.name}: {gaps.sum():,} rows have no value, and are gaps in the series ({rows}).")
    if gaps.all():
        raise InputError(f"{table.name} holds no values. Check the columns named in [data].")
    table, demand, sides = table.take(~gaps), demand[~gaps], sides[~gaps]
    place = table.numbers(wanted[0], codes=False, chainage=not data.ring)
    refuse(table, wanted[0], np.isnan(place), "this value has no position. Add it.")
    refuse(
        table,
        wanted[0],
        pd.Index(place).duplicated(),
        "there is already a value at {}. Average the two, or correct one.",
    )
    if study.demand.distribution in POSITIVE:
        refuse(
            table,
            wanted[1],
            demand <= 0,
            f'a {study.demand.distribution} demand must be above zero. Use "normal", or declare {{}} in data.missing.',
        )
    frame = pd.DataFrame({"chainage": place * ((study.demand.ring_length or 1) if data.ring else 1), "demand": demand})
    return frame.assign(side=sides).sort_values("chainage", ignore_index=True)


def _is_ags(data: Data) -> bool:
    names = [data.file] if isinstance(data.file, str) else data.file
    is_ags = any(Path(name).suffix.lower() == ".ags" for name in names)
    if (is_ags or data.group) and (not isinstance(data.file, str) or is_pattern(data.file)):
        raise InputError("data.file must name one AGS4 file, and not a list or a pattern. Merge the files.")
    return is_ags


def _in_metres(table: Table, columns: list[str]) -> Table:
    """A study's own lengths have no unit written, so whoever keeps a table in feet may have given those in feet too."""
    for column in columns:
        if (unit := table.unit(column)) and parse_unit(unit) != parse_unit("m"):
            table.account.warn(
                f"{table.name} gives positions in {unit}, and they were converted to metres. Check that the study's "
                "lengths and zones are in metres."
            )
    return table.expecting(dict.fromkeys(columns, "m"))


def _demands(table: Table, data: Data, study: Study) -> tuple[np.ndarray, np.ndarray]:
    """With their sides. The demand rises with the fines, and falls with the water content."""
    if study.plant is None:
        demands = table.bounded(data.demand)
        return demands.values, demands.sides
    problems = Problems()
    with problems.gather():
        fines = samples.fractions(table, data.fines, data.shares, 1)
    with problems.gather():
        water = samples.fractions(table, data.water_content, data.shares, samples.MOST_WATER)
    problems.raise_any()
    refuse(
        table,
        data.water_content,
        fines.sides * water.sides > 0,
        "with the fines a limit too, {} leaves the demand open on both sides. Write your best estimate of one of them.",
    )
    demand = samples.filter_area(fines.values, water.values, study.plant, study.demand.advance_rate or 0)
    return demand, np.sign(fines.sides - water.sides)


def ends(demands: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each demand can be."""
    demand, sides = demands["demand"].to_numpy(), sides_of(demands)
    least = np.select([sides < 0, sides > 0], [-np.inf, np.nextafter(demand, np.inf)], demand)
    return least, np.where(sides > 0, np.inf, demand)


def undecided(demands: pd.DataFrame, level: float) -> np.ndarray:
    """Which demands are limits that do not say whether they exceed a level."""
    least, most = ends(demands)
    return (least <= level) & (level < most)


def read_runs(study: Study, sources: Sources) -> pd.DataFrame:
    """start, end, capacity and exceeded (1 or 0), in order of capacity and start."""
    columns = ["start", "end", "capacity", "exceeded"]
    if study.runs is None:
        return pd.DataFrame({name: np.zeros(0) for name in columns})
    unit = "m2" if study.plant else sources.unit_of(study.data.demand) if study.data else None
    table = _in_metres(sources.table(study.runs.file, columns, study.runs), columns[:2]).expecting({"capacity": unit})
    runs = pd.DataFrame({name: amounts(table, name, chainage=name != "capacity") for name in columns[:3]})
    runs["exceeded"] = flags(table, "exceeded").astype(float)
    refuse(table, "end", (runs["end"] <= runs["start"]).to_numpy(), "a run must end after its start. Correct it.")
    refuse(table, "capacity", (runs["capacity"] <= 0).to_numpy(), "a capacity must be above zero. Correct it.")
    runs = runs.sort_values(["capacity", "start"])
    overlap = runs["start"] < runs.groupby("capacity")["end"].shift() - 1e-9
    refuse(
        table, "start", overlap.sort_index().to_numpy(), "this run overlaps another at the same capacity. Correct one."
    )
    return runs.reset_index(drop=True)


def zone_of(study: Study, chainage: np.ndarray) -> np.ndarray:
    """The first zone also covers whatever lies before it."""
    return np.searchsorted([zone.start for zone in study.zones[1:]], chainage, side="right")


def name_places(study: Study, chainage: np.ndarray, most: int = 8) -> str:
    """The first few, as the study's table has them: by ring or by chainage."""
    if not len(chainage):
        return ""
    ring = study.demand.ring_length if study.data and study.data.ring else None
    names = [f"{place / (ring or 1):.8g}" for place in chainage[:most]]
    if len(chainage) > most:
        names.append(f"{len(chainage) - most:,} more")
    return f"{'ring' if ring else 'chainage'}{'s' if len(names) > 1 else ''} {words.listed(names)}"


def tidy_runs(study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    """Runs cut at the zones' boundaries and joined where the state goes on; with `zone`, `opens` and `closes`.

    A run `opens` a stretch of log if none comes just before it, and `closes` if the state is seen to change at its end.
    """
    for zone in study.zones[1:]:
        across = (runs["start"] < zone.start) & (zone.start < runs["end"])
        runs = pd.concat(
            [runs.assign(end=runs["end"].mask(across, zone.start)), runs[across].assign(start=zone.start)],
            ignore_index=True,
        )
    runs = runs.assign(zone=zone_of(study, runs["start"].to_numpy())).sort_values(
        ["capacity", "start"], ignore_index=True
    )
    before = runs.shift()
    follows = np.isclose(runs["start"], before["end"], rtol=1e-12) & (
        runs[["capacity", "zone"]] == before[["capacity", "zone"]]
    ).all(axis=1)
    same = follows & (runs["exceeded"] == before["exceeded"])
    grouped = runs.assign(opens=~follows).groupby((~same).cumsum())
    joined = grouped.first().assign(end=grouped["end"].last()).reset_index(drop=True)
    return joined.assign(closes=~joined["opens"].shift(-1, fill_value=True))
