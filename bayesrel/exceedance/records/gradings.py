"""The fines of each specimen in an AGS4 file, from its summary or else from its grading curve."""

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.tables import Table
from bayesrel.tables.ags import Groups
from bayesrel.tables.sources import amounts, labels, refuse

FINES_SIZE = 0.063
"""The sieve size in mm by which GRAG_FINE is defined."""
_NEAR_ENOUGH = (0.06, 0.075)
"""The range of sieves that other standards take for fines. A curve that ends within it is accepted."""
_SPECIMEN = ["LOCA_ID", "SAMP_TOP", "SAMP_REF", "SAMP_TYPE", "SAMP_ID", "SPEC_REF", "SPEC_DPTH"]


def read_fines(groups: Groups, notes: list[str]) -> pd.DataFrame:
    """Return each specimen's `hole`, `depth`, `fines` in per cent or NaN, and censoring `side`.

    The fines are GRAG_FINE; or else are read off the grading curve; or else are GRAG_SILT plus GRAG_CLAY.
    """
    tables = {group: groups[group] for group in ("GRAG", "GRAT") if group in groups}
    if not tables:
        raise InputError(f"{groups.name} has no data in group GRAG or GRAT. Ask the laboratory for the gradings.")
    keys = [column for column in _SPECIMEN if all(table.has(column) for table in tables.values())]
    specimens = _summaries(tables["GRAG"], keys) if "GRAG" in tables else _no_specimens()
    source = pd.Series(np.where(specimens["fines"].notna(), "GRAG_FINE", ""), specimens.index, dtype=object)
    if "GRAT" in tables:
        curves = _curves(tables["GRAT"], keys, settled=set(specimens["specimen"][source != ""]))
        unlisted = curves[~curves["specimen"].isin(specimens["specimen"])].assign(fines=np.nan, side=0)
        specimens = pd.concat([specimens, unlisted], ignore_index=True)
        source = source.reindex(specimens.index, fill_value="")
        read_off = specimens["specimen"].map(curves.set_index("specimen")["fines"])
        source[(source == "") & read_off.notna()] = f"the grading curve in GRAT, at {FINES_SIZE} mm"
        specimens["fines"] = specimens["fines"].fillna(read_off)
    source[(source == "") & specimens["silt_and_clay"].notna()] = "GRAG_SILT and GRAG_CLAY"
    specimens["fines"] = specimens["fines"].fillna(specimens["silt_and_clay"])
    if (source == "").all():
        raise InputError(
            f"{groups.name}: GRAG_FINE is empty, and neither GRAG_SILT with GRAG_CLAY nor a grading curve in GRAT "
            f"that reaches {FINES_SIZE} mm gives the fines. Ask the laboratory for them."
        )
    for origin, count in source[source != "GRAG_FINE"].value_counts().items():
        outcome = f"their fines were taken from {origin}" if origin else "nothing else gives their fines"
        notes.append(f"{groups.name}: {count:,} of {len(source):,} specimens have no GRAG_FINE, and {outcome}.")
    return specimens[["hole", "depth", "fines", "side"]]


def _no_specimens() -> pd.DataFrame:
    numbers = dict.fromkeys(["depth", "fines", "side", "silt_and_clay"], np.zeros(0))
    return pd.DataFrame({"specimen": np.zeros(0, object), "hole": np.zeros(0, object), **numbers})


def _identities(table: Table, keys: list[str]) -> pd.DataFrame:
    """Return each row's specimen, hole and depth. Depths are compared as numbers, so that 12.0 matches 12.00."""
    table = table.expecting({"SAMP_TOP": "m"})
    parts = [table.numbers(key).astype(str) if key in ("SAMP_TOP", "SPEC_DPTH") else table.text(key) for key in keys]
    names = ["|".join(row) for row in zip(*parts, strict=True)]
    return pd.DataFrame({"specimen": names, "hole": labels(table, "LOCA_ID"), "depth": amounts(table, "SAMP_TOP")})


def _summaries(table: Table, keys: list[str]) -> pd.DataFrame:
    """Read the specimens of GRAG, with their stated fines and their sum of silt and clay."""
    table = table.expecting({column: "%" for column in ("GRAG_FINE", "GRAG_SILT", "GRAG_CLAY") if table.has(column)})
    specimens = _identities(table, keys).assign(fines=np.nan, side=0, silt_and_clay=np.nan)
    if table.has("GRAG_FINE"):
        fines = table.bounded("GRAG_FINE")
        refuse(table, "GRAG_FINE", (fines.values < 0) | (fines.values > 100), "{} is outside 0 to 100. Correct it.")
        specimens = specimens.assign(fines=fines.values, side=fines.sides)
    lacking = specimens["fines"].isna().to_numpy()
    if lacking.any() and table.has("GRAG_SILT") and table.has("GRAG_CLAY"):
        silt, clay = (table.take(lacking).bounded(column) for column in ("GRAG_SILT", "GRAG_CLAY"))
        both = np.where((silt.sides == 0) & (clay.sides == 0), silt.values + clay.values, np.nan)
        refuse(table.take(lacking), "GRAG_SILT", (both < 0) | (both > 101), "with the clay, {} is outside 0 to 100.")
        specimens.loc[lacking, "silt_and_clay"] = np.minimum(both, 100)
    return specimens


def _curves(table: Table, keys: list[str], settled: set[str]) -> pd.DataFrame:
    """Read the fines off the curves in GRAT, for the specimens that are not already `settled`."""
    points = _identities(table, keys)
    needed = ~points["specimen"].isin(settled).to_numpy()
    table = table.take(needed).expecting({"GRAT_SIZE": "mm", "GRAT_PERP": "%"})
    size, passing = amounts(table, "GRAT_SIZE", 0, default=np.nan), amounts(table, "GRAT_PERP", 0, 100, np.nan)
    points = points[needed].assign(size=size, passing=passing)
    by_specimen = points.groupby("specimen", sort=False)
    fines = [passing_fines_sieve(curve["size"].to_numpy(), curve["passing"].to_numpy()) for _, curve in by_specimen]
    return by_specimen[["hole", "depth"]].first().reset_index().assign(fines=np.array(fines), silt_and_clay=np.nan)


def passing_fines_sieve(sizes: np.ndarray, passing: np.ndarray) -> float:
    """Interpolate a grading curve at `FINES_SIZE`, linearly in the logarithm of size. It is not extrapolated."""
    curve = pd.Series(passing).groupby(np.where(sizes > 0, sizes, np.nan)).mean().dropna()
    if curve.empty or curve.index[0] > _NEAR_ENOUGH[1] or curve.index[-1] < _NEAR_ENOUGH[0]:
        return np.nan
    return float(np.interp(np.log(FINES_SIZE), np.log(curve.index), curve))
