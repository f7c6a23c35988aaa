"""Shafts, their members and their monitoring, from users' tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.inference.variables.data import complete_rows, no_records, ratios, refuse_too_little, sites, tidy
from bayesrel.shaft.members.steel import Steel
from bayesrel.shaft.settings import MODES, MODES_AND_MEMBERS, File
from bayesrel.tables import Table, fold
from bayesrel.tables.sources import Sources, amounts, labels, refuse

_OVERDIG = 1.0
"""How far below a strut the ground is dug before it is set, unless stated."""
_LENGTHS = "excavation wall_length wall_thickness strut_length strut_spacing water_table wale_span"
_SHAFT_UNITS = dict.fromkeys([*_LENGTHS.split(), "in_plane_length", "out_of_plane_length"], "m") | {"surcharge": "kPa"}
_LAYER_UNITS = {"bottom": "m", "unit_weight": "kN/m3", "cohesion": "kPa", "friction": "deg", "subgrade": "kN/m3"}
_LEVEL_UNITS = {"depth": "m", "rebar": "mm2/m", "dug_to": "m", "preload": "kN", "stirrups": "mm2/m2"}


@dataclass(frozen=True, eq=False)
class Shaft:
    """In m, kN and kPa, with depths from the ground outside."""

    name: str
    excavation: float
    wall_length: float
    wall_thickness: float
    strut_length: float
    strut_spacing: float
    wale_span: float
    in_plane_length: float
    out_of_plane_length: float
    water_table: float
    surcharge: float
    layers: pd.DataFrame
    """bottom, unit_weight, cohesion, friction, subgrade; and k0 and the name of the stratum, where they are stated."""
    levels: pd.DataFrame
    """depth, dug_to, preload, strut, wale, and the wall's rebar and stirrups from there down to the next."""

    @property
    def stages(self) -> np.ndarray:
        """The depth of the excavation at each."""
        return np.append(self.levels["dug_to"], self.excavation)


def read_shafts(shafts: File, layers: File, levels: File, sources: Sources) -> list[Shaft]:
    problems, frames, tables = Problems(), [], []
    for section, wanted, units, read in (
        (
            shafts,
            ["excavation", "wall_length", "wall_thickness", "strut_length", "strut_spacing", "water_table"],
            _SHAFT_UNITS,
            _shafts,
        ),
        (layers, ["bottom", "unit_weight", "cohesion", "friction", "subgrade"], _LAYER_UNITS | {"k0": None}, _layers),
        (levels, ["depth", "strut", "wale", "rebar"], _LEVEL_UNITS, _levels),
    ):
        with problems.gather():
            # A misspelt optional column would leave a load at its default of nothing.
            tables.append(sources.table(section.file, wanted, section).expecting({**units, "shaft": None}, strict=True))
            frames.append(read(tables[-1]))
    problems.raise_any()
    names = labels(tables[0], "shaft", unique=True) if tables[0].has("shaft") or len(tables[0]) > 1 else ["Shaft 1"]
    for table, depths in (tables[1], frames[1]["bottom"]), (tables[2], frames[2]["depth"]):
        restarts = np.flatnonzero(depths.diff() < 0)
        if len(names) > 1 and not table.has("shaft") and restarts.size:
            problems.add(
                f"{table.name} has no column 'shaft', and its depths start again in {table.name_rows(restarts[:1])}. "
                "Add that column; or, if its rows hold for every shaft, list them from the top down."
            )
    problems.raise_any()
    owners, assembled = [_owners(table, list(names)) for table in tables[1:]], []
    for number, (name, row) in enumerate(zip(names, frames[0].to_dict("records"), strict=True)):
        soil, struts = (np.flatnonzero((owner == number) | (owner < 0)) for owner in owners)
        with problems.gather():
            shaft = Shaft(
                name,
                **row,
                layers=frames[1].iloc[soil].reset_index(drop=True),
                levels=frames[2].iloc[struts].reset_index(drop=True),
            )
            assembled.append(_consistent(shaft, tables[1].take(soil), tables[2].take(struts)))
    problems.raise_any()
    return assembled


def _shafts(table: Table) -> pd.DataFrame:
    limits = {"excavation": (1, 150), "wall_length": (1, 200), "wall_thickness": (0.35, 4), "water_table": (0, 1000)}
    limits |= {"strut_length": (0.5, 100), "strut_spacing": (0.5, 30)}
    frame = pd.DataFrame({name: amounts(table, name, *limit) for name, limit in limits.items()})
    frame["surcharge"] = amounts(table, "surcharge", 0, 1000, default=0)
    for name, like in (
        ("wale_span", "strut_spacing"),
        ("in_plane_length", "strut_length"),
        ("out_of_plane_length", "strut_length"),
    ):
        frame[name] = pd.Series(amounts(table, name, 0.5, 100, default=np.nan)).fillna(frame[like])
    short = (frame["wall_length"] < frame["excavation"] + 0.1).to_numpy()
    refuse(table, "wall_length", short, "a wall of {} m does not reach below the excavation. Lengthen it.")
    return frame


def _layers(table: Table) -> pd.DataFrame:
    limits = {
        "bottom": (0.1, 1000),
        "unit_weight": (10, 30),
        "cohesion": (0, 1e4),
        "friction": (0, 55),
        "subgrade": (100, 1e7),
    }
    frame = pd.DataFrame({name: amounts(table, name, *limit) for name, limit in limits.items()})
    table = table.expecting({"stratum": None})
    stratum = [fold(name) for name in table.text("stratum")] if table.has("stratum") else ""
    return frame.assign(k0=amounts(table, "k0", 0.1, 3, default=np.nan), stratum=stratum)


def _levels(table: Table) -> pd.DataFrame:
    limits = {
        "depth": (0, 200),
        "rebar": (100, 1e5),
        "dug_to": (0, 200, np.nan),
        "preload": (0, 1e5, 0),
        "stirrups": (0, 1e5, 0),
    }
    frame = pd.DataFrame({name: amounts(table, name, *limit) for name, limit in limits.items()})
    problems = Problems()
    for column in "strut", "wale":
        for row, name in enumerate(labels(table, column)):
            try:
                frame.loc[row, column] = Steel.named(name).name
            except ValueError as error:
                problems.add(f"{table.place(row, column)}: {error}")
    problems.raise_any()
    return frame


def _owners(table: Table, names: list[str]) -> np.ndarray:
    """Each row's shaft, by its place in `names`; or -1 for all of them, where the table has no such column."""
    if not table.has("shaft"):
        return np.full(len(table), -1)
    places = {fold(name): place for place, name in enumerate(names)}
    owners = np.array([places.get(fold(name), -1) for name in labels(table, "shaft")])
    refuse(table, "shaft", owners < 0, f"'{{}}' is not in the table of shafts. {suggestion('', names)}")
    return owners


def _consistent(shaft: Shaft, layers: Table, levels: Table) -> Shaft:
    for table in layers, levels:
        if not len(table):
            raise InputError(f"{table.name} has no rows for the shaft {shaft.name}. Add them.")
    bottom, depth = shaft.layers["bottom"].to_numpy(), shaft.levels["depth"].to_numpy()
    refuse(
        layers,
        "bottom",
        np.diff(bottom, prepend=0) <= 0,
        "{} is not below the layer before. List depths from the top down.",
    )
    if bottom[-1] < shaft.wall_length:
        raise InputError(
            f"{layers.place(len(layers) - 1, 'bottom')}: the soil of {shaft.name} ends above the wall's toe, at "
            f"{shaft.wall_length:g} m. Deepen the last layer."
        )
    refuse(
        levels,
        "depth",
        np.diff(depth, prepend=-1) < 0.1,
        "{} is not below the strut before. List them from the top down.",
    )
    problem = f"a strut at {{}} m is below the final excavation of {shaft.name}, at {shaft.excavation:g} m. Raise it."
    refuse(levels, "depth", depth > shaft.excavation, problem)
    shaft.levels["dug_to"] = dug = shaft.levels["dug_to"].fillna(
        pd.Series(depth + _OVERDIG).clip(upper=shaft.excavation)
    )
    problem = "a strut at {} m is below the excavation when it is set. Raise it, or deepen dug_to."
    refuse(levels, "depth", depth > dug.to_numpy(), problem)
    problem = f"dug_to is deeper at this strut than at the next stage of {shaft.name}. Each stage must go on down."
    refuse(levels, "depth", np.diff(shaft.stages) < 0, problem)
    return shaft


def read_members(section: File, sources: Sources) -> pd.DataFrame:
    numbers = "depth", "resistance", "resistance_sd", "load", "load_sd"
    table = sources.table(section.file, ["mode", *numbers], section).expecting({"depth": "m", "shaft": None})
    table = table.alike(numbers[1:])
    frame = pd.DataFrame(
        {"shaft": labels(table, "shaft") if table.has("shaft") else "Shaft 1", "mode": _modes(table, list(MODES))}
    )
    frame = frame.assign(**{name: amounts(table, name, 0) for name in numbers})
    for name in "resistance", "resistance_sd":
        refuse(table, name, frame[name].to_numpy() == 0, "it must be above zero.")
    return frame


def read_monitoring(section: File | None, sources: Sources, warnings: list[str]) -> pd.DataFrame:
    """The column `variable` holds the mode."""
    if section is None:
        return no_records()
    table = sources.table(section.file, ["site", "mode", "measured", "calculated"], section)
    table = table.alike(["measured", "calculated"])
    table = complete_rows(table, ["measured", "calculated"], "the fit of N", warnings)
    low, high = ratios(table, "measured", "calculated")
    records = tidy(_modes(table, MODES_AND_MEMBERS), low, high, sites(table, "site"))
    for mode, rows in records.groupby("variable", sort=False):
        refuse_too_little(rows, f"{table.name}: the mode {mode}")
    return records


def _modes(table: Table, known: list[str]) -> np.ndarray:
    """A mode may be written as its key, with spaces, or as the report writes it."""
    titles = {fold(title): mode for mode, title in MODES.items()}
    modes = np.array(
        [titles.get(name, name.replace(" ", "_").replace("-", "_")) for name in map(fold, labels(table, "mode"))],
        object,
    )
    refuse(table, "mode", ~np.isin(modes, known), f"'{{}}' is not a failure mode. {suggestion('', known)}")
    return modes
