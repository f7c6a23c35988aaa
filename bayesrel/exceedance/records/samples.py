"""Soil samples, and the mass balance that turns them into filter area."""

import math

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.exceedance.records.gradings import read_fines
from bayesrel.exceedance.settings import Data, Plant
from bayesrel.tables import Table
from bayesrel.tables.ags import Groups
from bayesrel.tables.bounds import Bounded
from bayesrel.tables.sources import Sources, amounts, labels, refuse

MOST_WATER = 20
"""The greatest water content, as a fraction of the dry mass. Peat comes near it."""
_SAME_PLACE = 0.5
"""Holes within this many metres along the line count as one."""


def filter_area(fines: np.ndarray, water_content: np.ndarray, plant: Plant, advance_rate: float) -> np.ndarray:
    """Return the filter area in m² that a drive needs, from contents as fractions and an advance rate in cm/min.

        solids = face area × advance rate × fines × ρs / (1 + water content × ρs)
        filter area = solids × (1/ρs + cake water content) × cycle time / chamber volume

    ρs is the particle density. The ground and the cake are saturated, and all the fines reach the press.
    """
    dry_density = plant.particle_density / (1 + water_content * plant.particle_density)
    solids = math.pi * plant.diameter**2 / 4 * advance_rate / 100 * dry_density * fines  # t/min
    cake = solids * (1 / plant.particle_density + plant.cake_water_content / 100)  # m³/min
    return cake * plant.cycle_minutes / plant.chamber_volume


def read_fractions(table: Table, column: str, shares: str | None, most: float) -> Bounded:
    """Read a column of per cents or fractions as fractions of at most `most`, with NaN for gaps."""
    table = table.expecting({column: "fraction" if shares == "fraction" else "%"}, key="data.shares" if shares else "")
    cells = table.bounded(column)
    # A header with % often stands over fractions, which were shown as per cents until their format was lost.
    values, least = cells.values, 1 if table.unit(column) else min(most, 3)
    if np.isnan(values).all():
        raise InputError(
            f"{table.name}, column '{column}': the column is empty. Fill it in, or name another in [data]."
        )
    if shares is None and not (values > least).any() and not table.has_units_in_cells(column):
        raise InputError(
            f"{table.name}, column '{column}': no value is above {least:g}, so these could be fractions or per cent. "
            'Set data.shares = "fraction" or "percent".'
        )
    scale = 1 if shares == "fraction" else 100
    refuse(
        table,
        column,
        (values < 0) | (values > most * scale),
        f"{{}} is outside 0 to {most * scale:g}. Correct it, or data.shares.",
    )
    return Bounded(values / scale, cells.sides)


def read_holes(data: Data, sources: Sources, notes: list[str]) -> pd.DataFrame:
    """Read an AGS4 file's boreholes as their `chainage`, and their mean `fines` and `water` over the tunnel's face.

    `side` is the censoring side of the demand, where all of a place's fines are limits on one side.
    """
    groups = Groups(str(data.file), sources)
    gradings, moistures = read_fines(groups, notes), groups["LNMC"].expecting({"SAMP_TOP": "m"})
    locations = groups["LOCA"].expecting({"LOCA_NATE": "m", "LOCA_NATN": "m"})
    contents = read_fractions(moistures, "LNMC_MC", "percent", MOST_WATER)
    dried = pd.DataFrame({"hole": labels(moistures, "LOCA_ID"), "depth": amounts(moistures, "SAMP_TOP")})
    fines = _hole_means(gradings.assign(value=gradings["fines"] / 100), "fines content", data, groups.name, notes)
    water = _hole_means(
        dried.assign(value=contents.values, side=contents.sides), "water content", data, groups.name, notes
    )

    eastings, northings = (amounts(locations, column, default=np.nan) for column in ("LOCA_NATE", "LOCA_NATN"))
    located = pd.DataFrame({"x": eastings, "y": northings}, labels(locations, "LOCA_ID", unique=True))
    holes = located.assign(fines=fines["value"], side=fines["side"], water=water["value"]).dropna()
    if holes.empty:
        cure = "Widen data.depths." if data.depths else "Check LOCA_ID, LOCA_NATE and LOCA_NATN."
        raise InputError(f"{groups.name}: no hole has fines, a water content and a position. {cure}")
    if unused := list(located.index.difference(holes.index)):
        notes.append(f"Left out, for want of fines, a water content or a position: holes {', '.join(unused)}.")

    holes = holes.assign(chainage=_projected(holes[["x", "y"]].to_numpy(), data)).sort_values("chainage")
    places = holes.groupby((holes["chainage"].diff() > _SAME_PLACE).cumsum()).mean()
    notes.append(
        f"{len(holes)} holes were projected onto a straight line, at {len(places)} places over "
        f"{np.ptp(holes['chainage']):.0f} m."
    )
    return places.assign(side=np.trunc(places["side"]).astype(np.int8))


def _hole_means(specimens: pd.DataFrame, quantity: str, data: Data, file: str, notes: list[str]) -> pd.DataFrame:
    """Return each hole's mean `value` and mean `side`, over its specimens within the study's depths."""
    top, bottom = data.depths or (-np.inf, np.inf)
    kept = specimens[specimens["value"].notna() & specimens["depth"].between(top, bottom)]
    if kept.empty:
        cure = "Widen data.depths." if specimens["value"].notna().any() else "Ask the laboratory for them."
        raise InputError(f"{file}: no sample has a {quantity}{' within the depths' if data.depths else ''}. {cure}")
    if kept["side"].any():
        unless = ", unless all of that hole's samples are limits" if quantity == "fines content" else ""
        notes.append(f"{file}: a {quantity} that is a limit counts as a value in its hole's mean{unless}.")
    notes.append(f"{file}: {len(kept)} of {len(specimens)} samples have a {quantity} within the depths asked for.")
    return kept.groupby("hole")[["value", "side"]].mean()


def _projected(points: np.ndarray, data: Data) -> np.ndarray:
    """Return the chainage of points of shape (hole, 2) along `data.line`, or else along their principal axis."""
    if data.line:
        start, end = np.array(data.line)
        if (start == end).all():
            raise InputError("data.line needs two different points.")
        return (points - start) @ ((end - start) / np.hypot(*(end - start)))
    axis = np.linalg.svd(points - points.mean(0)).Vh[0]
    chainage = points @ (axis / np.hypot(*axis) * np.sign(axis[np.abs(axis).argmax()]))
    return chainage - chainage.min()
