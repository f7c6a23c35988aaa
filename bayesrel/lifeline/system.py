"""A network on its ground: everything about each piece of pipe that the damage model needs, in each earthquake."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, suggestion
from bayesrel.lifeline.damage.factors import Vocabulary
from bayesrel.lifeline.gis import crs
from bayesrel.lifeline.gis.pieces import Areas, Segments, require_positions, whole
from bayesrel.lifeline.gis.plane import Plane, plane_of
from bayesrel.lifeline.ground import cells as grid
from bayesrel.lifeline.ground.shaking import NAMED_PEAKS, SITE_FACTORS, Soils
from bayesrel.lifeline.hazard.maps import Bands, Placed, Zones, is_map, of_earthquake, read_map
from bayesrel.lifeline.hazard.traits import Traits
from bayesrel.lifeline.hydraulics.baseline import Baseline
from bayesrel.lifeline.network import kernel
from bayesrel.lifeline.network.graph import Graph, some
from bayesrel.lifeline.network.read import by_pipe, read_network
from bayesrel.lifeline.settings import Earthquake, Ground, Hazard, Study
from bayesrel.settings.schema import refuse_product
from bayesrel.tables import Table
from bayesrel.tables.sources import Sources, labels, refuse

_MOST_OPTIONS, _MOST_VARIANTS = 20_000, 100_000_000


@dataclass(frozen=True)
class System:
    graph: Graph
    earthquakes: list[Earthquake]
    pieces: pd.DataFrame
    """link, cell, km."""
    traits: list[pd.DataFrame]
    """For each earthquake, each piece's factors, but for those that the soil columns will give."""
    cells: pd.DataFrame | None
    """name, shape, area (m²)."""
    plane: Plane | None
    soils: Soils | None
    new_material: str | None
    baseline: Baseline | None
    """The undamaged hydraulics, if the study asks for them."""
    notes: list[str]
    warnings: list[str]

    @property
    def chances(self) -> np.ndarray:
        """Each earthquake's yearly probability; ones if none is given."""
        return np.array([1.0 if quake.probability is None else quake.probability for quake in self.earthquakes])


@dataclass(frozen=True)
class _Overlay:
    """The pipes, cut by the cells and the maps."""

    pieces: pd.DataFrame
    maps: dict[str, Zones | Bands]
    """By file name."""
    plane: Plane | None = None
    cell_table: Table | None = None
    cells: pd.DataFrame | None = None


def _refuse_too_much(study: Study, earthquakes: int, pieces: int) -> None:
    terms, quakes = study.investment, {"earthquakes": earthquakes}
    ratios = {"levels of ground improvement": len(study.replacement_ratios)}
    shares = {"shares of pipe": len(set(terms.pipe_shares)) + 1 if terms and terms.pipe_cost else 1}
    refuse_product(_MOST_OPTIONS, quakes | ratios | shares)
    for counts in quakes, shares:
        refuse_product(_MOST_VARIANTS, counts | ratios | {"pieces of pipe": pieces})


def read_system(study: Study, vocabulary: Vocabulary, sources: Sources) -> System:
    assert study.network
    graph, described = read_network(study.network, sources, bool(study.hydraulics))
    ground, hazard, overlay = study.ground, study.hazard or Hazard(), _overlay(study, graph, sources)
    notes, warnings, pieces = list(graph.notes), graph.warnings + _cut_off(graph), overlay.pieces
    if overlay.plane and study.investment and study.investment.ground_cost:
        notes += filter(None, [overlay.plane.note])
        warnings += filter(None, [overlay.plane.doubt])
    table = sources.table(hazard.file, [], hazard) if hazard.file and not is_map(hazard.file) else None
    hazards = [own.table for own in overlay.maps.values() if isinstance(own, Zones)] + ([table] if table else [])
    earthquakes = study.earthquakes or _implied_earthquakes(ground, hazards)
    _refuse_too_much(study, len(earthquakes), len(pieces))
    soils = None
    if ground and ground.layers and overlay.cell_table:
        soils = Soils.read(ground, overlay.cell_table, earthquakes, sources)
        notes.append(soils.motion.note)
        warnings += soils.warnings(study.replacement_ratios)

    traits = Traits(study, vocabulary, graph, pieces["link"].to_numpy(), notes, warnings)
    tables = [(listed.table, pd.Index(listed.links).get_indexer(pieces["link"])) for listed in described]
    if overlay.cell_table:
        tables.append((overlay.cell_table, pieces["cell"].to_numpy()))
    for hazard_table in hazards:
        traits.check_used(hazard_table)
    common, frames = traits.of_network(tables), []
    for quake in earthquakes:
        frame = traits.stated(common, quake)
        if table is not None:
            frame = traits.overlay(frame, *_hazard_rows(table, quake, graph, overlay))
        for placed in _mapped_rows(hazard, quake, traits.mappable, overlay):
            frame = traits.overlay(frame, *placed)
        frames.append(traits.complete(frame.drop(columns=SITE_FACTORS if soils else [], errors="ignore"), quake))

    baseline = Baseline.of(graph, study.hydraulics) if study.hydraulics else None
    if baseline:
        notes += baseline.notes
        warnings += baseline.warnings
    new_material, warnings = _new_material(study, vocabulary), list(dict.fromkeys(warnings))
    return System(
        graph, earthquakes, pieces, frames, overlay.cells, overlay.plane, soils, new_material, baseline, notes, warnings
    )


def _overlay(study: Study, graph: Graph, sources: Sources) -> _Overlay:
    ground, hazard = study.ground, study.hazard or Hazard()
    files = [*hazard.maps.values(), *(name for quake in study.earthquakes for name in quake.maps.values())]
    files += [hazard.file] if is_map(hazard.file) else []
    if not (ground or files):
        return _Overlay(whole(graph), {}, plane_of(graph, None) if graph.crs else None)
    require_positions(graph, ground.cells if ground else files[0])
    plane = plane_of(graph, ground.metres_per_unit if ground else None)
    segments = Segments.of(graph, plane)
    stated = crs.Stated(hazard.crs, "hazard.crs", binding=len(set(files)) == 1)
    maps = {name: read_map(name, hazard, stated, graph, plane, segments, sources) for name in dict.fromkeys(files)}
    crossings = [own.crossings(segments) for own in maps.values()]
    if ground is None:
        return _Overlay(segments.cut(crossings).assign(cell=0), maps, plane)
    table, cells = grid.read_cells(ground, graph, plane, sources)
    pieces = segments.cut([*crossings, Areas(cells["shape"].to_numpy()).crossings(segments)])
    pieces = grid.place(pieces, cells, graph, table.name).reset_index(drop=True)
    if not maps:
        pieces = pieces.groupby(["link", "cell"], as_index=False)["km"].sum()
    return _Overlay(pieces, maps, plane, table, cells)


def _cut_off(graph: Graph) -> list[str]:
    wet = kernel.connected(graph.arcs, np.zeros(len(graph.links), bool), graph.sources)
    dry = graph.nodes["name"][~wet]
    if dry.empty:
        return []
    return [
        f"Nodes with no water even before any damage: {len(dry):,} ({some(dry)}). They count as out. Check closed "
        "links and the direction of pumps and valves."
    ]


def _implied_earthquakes(ground: Ground | None, hazards: list[Table]) -> list[Earthquake]:
    if named := [name for table in hazards if table.has("earthquake") for name in labels(table, "earthquake")]:
        return [Earthquake(name=name) for name in dict.fromkeys(named)]
    return [Earthquake(name=name) for name in (NAMED_PEAKS if ground and ground.layers else ["earthquake"])]


def _hazard_rows(table: Table, quake: Earthquake, graph: Graph, overlay: _Overlay) -> Placed:
    table = table.take(of_earthquake(table, quake.name))
    if table.has("pipe"):
        return table, pd.Index(by_pipe(table, graph).links).get_indexer(overlay.pieces["link"])
    if overlay.cells is None or not table.has("cell"):
        raise InputError(
            f"{table.name} needs a column 'pipe'; or a column 'cell', with the cells' corners in ground.cells."
        )
    numbers = pd.Index(overlay.cells["name"]).get_indexer(pd.Index(labels(table, "cell", unique=True)))
    refuse(table, "cell", numbers < 0, "'{}' is not in ground.cells. Add it there, or correct the name.")
    return table, pd.Index(numbers).get_indexer(overlay.pieces["cell"])


def _mapped_rows(hazard: Hazard, quake: Earthquake, factors: list[str], overlay: _Overlay) -> list[Placed]:
    if not overlay.maps:
        return []
    points, placed = overlay.pieces[["x", "y"]].to_numpy(), []
    if is_map(hazard.file):
        placed += overlay.maps[hazard.file].place(points, quake.name, factors, named=False)
    for factor, name in (hazard.maps | quake.maps).items():
        if factor not in factors:
            cure = 'Set damage.model = "ala".' if factor in ("pgv", "pgd") else suggestion(factor, factors)
            raise InputError(f"maps.{factor}: the damage model has no such factor. {cure}")
        placed += overlay.maps[name].place(points, quake.name, [factor], named=True)
    return placed


def _new_material(study: Study, vocabulary: Vocabulary) -> str | None:
    if not (study.investment and study.investment.pipe_cost):
        return None
    if "material" not in study.damage.factors:
        raise InputError(
            "investment.pipe_cost needs 'material' among damage.factors, or new pipe would be no better than old."
        )
    return vocabulary.level("material", study.investment.new_material, "investment.new_material")
