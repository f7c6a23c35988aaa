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
"""As a fraction of the dry mass. Peat comes near it."""
_SAME_PLACE = 0.5
"""Holes within this many metres along the line count as one."""


def filter_area(fines: np.ndarray, water_content: np.ndarray, plant: Plant, advance_rate: float) -> np.ndarray:
    """In m², from fractions and cm/min. The ground and the cake are saturated, and every fine goes to the press."""
    dry_density = plant.particle_density / (1 + water_content * plant.particle_density)
    solids = math.pi * plant.diameter**2 / 4 * advance_rate / 100 * dry_density * fines  # t/min
    cake = solids * (1 / plant.particle_density + plant.cake_water_content / 100)  # m³/min
    return cake * plant.cycle_minutes / plant.chamber_volume


def fractions(table: Table, column: str, shares: str | None, most: float) -> Bounded:
    """A column as fractions of at most `most`, with NaN for gaps."""
    table = table.expecting({column: "fraction" if shares == "fraction" else "%"}, key="data.shares" if shares else "")
    cells = table.bounded(column)
    # A header with % is often over fractions, which were per cents until their format was lost.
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
    unit = 1 if shares == "fraction" else 100
    refuse(
        table,
        column,
        (values < 0) | (values > most * unit),
        f"{{}} is outside 0 to {most * unit:g}. Correct it, or data.shares.",
    )
    return Bounded(values / unit, cells.sides)


def read_holes(data: Data, sources: Sources, notes: list[str]) -> pd.DataFrame:
    """Each hole's chainage, and its mean fines and water content over the face, from an AGS4 file.

    `side` is that of the demand, where all of a place's fines are limits on one side.
    """
    groups = Groups(str(data.file), sources)
    gradings, moistures = read_fines(groups, notes), groups["LNMC"].expecting({"SAMP_TOP": "m"})
    locations = groups["LOCA"].expecting({"LOCA_NATE": "m", "LOCA_NATN": "m"})
    water = fractions(moistures, "LNMC_MC", "percent", MOST_WATER)
    dried = pd.DataFrame({"hole": labels(moistures, "LOCA_ID"), "depth": amounts(moistures, "SAMP_TOP")})
    samples = {
        "fines": gradings.assign(value=gradings["fines"] / 100),
        "water": dried.assign(value=water.values, side=water.sides),
    }
    top, bottom = data.depths or (-np.inf, np.inf)
    means = {}
    for (name, every), what in zip(samples.items(), ("fines content", "water content"), strict=True):
        kept = every[every["value"].notna() & every["depth"].between(top, bottom)]
        if kept.empty:
            cure = "Widen data.depths." if every["value"].notna().any() else "Ask the laboratory for them."
            raise InputError(
                f"{groups.name}: no sample has a {what}{' within the depths' if data.depths else ''}. {cure}"
            )
        means[name] = kept.groupby("hole")["value"].mean()
        if name == "fines":
            means["side"] = kept.groupby("hole")["side"].mean()
        if kept["side"].any():
            unless = ", unless all of that hole's samples are limits" if name == "fines" else ""
            notes.append(f"{groups.name}: a {what} that is a limit counts as a value in its hole's mean{unless}.")
        notes.append(f"{groups.name}: {len(kept)} of {len(every)} samples have a {what} within the depths asked for.")
    places = {
        axis: amounts(locations, column, default=np.nan) for axis, column in (("x", "LOCA_NATE"), ("y", "LOCA_NATN"))
    }
    listed = pd.DataFrame(places, labels(locations, "LOCA_ID", unique=True))
    holes = listed.join(pd.DataFrame(means)).dropna()
    if holes.empty:
        cure = "Widen data.depths." if data.depths else "Check LOCA_ID, LOCA_NATE and LOCA_NATN."
        raise InputError(f"{groups.name}: no hole has fines, a water content and a position. {cure}")
    if unused := list(listed.index.difference(holes.index)):
        notes.append(f"Left out, for want of fines, a water content or a position: holes {', '.join(unused)}.")
    points = holes[["x", "y"]].to_numpy()
    direction = np.diff(data.line, axis=0)[0] if data.line else np.linalg.svd(points - points.mean(0))[2][0]
    if not direction.any():
        raise InputError("data.line needs two different points.")
    direction = direction / np.hypot(*direction) * (1 if data.line else np.sign(direction[np.abs(direction).argmax()]))
    chainage = (points - (data.line[0] if data.line else 0)) @ direction
    holes = holes.assign(chainage=chainage - (0 if data.line else chainage.min())).sort_values("chainage")
    merged = holes.groupby((holes["chainage"].diff() > _SAME_PLACE).cumsum()).mean()
    notes.append(
        f"{len(holes)} holes were projected onto a straight line, at {len(merged)} places over {np.ptp(chainage):.0f} "
        "m."
    )
    return merged.assign(side=np.trunc(merged["side"]).astype(np.int8))
