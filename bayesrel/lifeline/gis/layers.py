"""Layers of points, lines or polygons, from a GeoPackage, GeoJSON or a shapefile."""

import hashlib
import json
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely

from bayesrel.errors import InputError, first_few, suggestion
from bayesrel.lifeline.gis import crs
from bayesrel.tables import Table, decode, fold, read_bytes
from bayesrel.tables.account import enter
from bayesrel.tables.sources import Sources, labels

type Kind = Literal["Point", "LineString", "Polygon"]
_NAME = re.compile(r"(.+\.(?:gpkg|geojson|json|shp|zip))(?::(.+))?", re.IGNORECASE)
_WORDS = {"Point": "points", "LineString": "lines", "Polygon": "polygons"}
_CUT_SHORT = {"liquefacti": "liquefaction", "surface_pe": "surface_peak"}
"""A shapefile keeps ten letters of a column's name."""


@dataclass(frozen=True)
class Layer:
    table: Table
    """A row for each feature."""
    shapes: np.ndarray
    crs: Any

    def names(self, *columns: str) -> np.ndarray:
        """From the first of these columns that there is, or else the features' numbers."""
        column = next((name for name in (*columns, "id", "name") if self.table.has(name, exactly=True)), None)
        return labels(self.table, column, unique=True) if column else self.table.rows.astype(str).astype(object)


def is_layer(name: str | None) -> bool:
    return bool(name and _NAME.fullmatch(name))


def read_attributes(name: str, kind: Kind, sources: Sources, encoding: str | None) -> Table:
    return _read(name, kind, sources, encoding)[0]


def read_layer(name: str, kind: Kind, sources: Sources, encoding: str | None, stated: crs.Stated) -> Layer:
    table, shapes, own = _read(name, kind, sources, encoding)
    right_kind = [shape is not None and not shape.is_empty and shape.geom_type.endswith(kind) for shape in shapes]
    if problems := [
        f"{table.place(row)}: this feature is empty, or not one of the {_WORDS[kind]} wanted. Draw it, or delete it."
        for row in np.flatnonzero(np.logical_not(right_kind))
    ]:
        raise InputError(*first_few(problems))
    points = shapely.get_coordinates(shapes)
    overruled = stated.text and (stated.binding or stated.text == crs.LOCAL or not crs.could_be_degrees(points))
    if overruled and _is_json(name) and own in (crs.LONGITUDE_AND_LATITUDE, "EPSG:4979"):
        own = None  # GeoJSON that names no system is only presumed to be in degrees
    if kind == "Polygon":
        shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    return Layer(table, shapes, crs.settle(own, stated, points, table.name))


def _is_json(name: str) -> bool:
    return bool(re.search(r"json(:|$)", name, re.IGNORECASE))


def _read(name: str, kind: Kind, sources: Sources, encoding: str | None) -> tuple[Table, np.ndarray, str | None]:
    pyogrio, parts = crs.library("pyogrio"), _NAME.fullmatch(name)
    assert parts
    path = sources.path(parts[1]).absolute()
    content = read_bytes(path)
    sources.hashes[path.name] = hashlib.sha256(content).hexdigest()
    origin: Path | bytes = path
    if _is_json(name):
        origin, encoding = decode(content, path.name, encoding)[0].encode(), None
    elif path.suffix.lower() == ".shp":
        encoding = _shapefile_encoding(path, sources, encoding)
    try:
        with warnings.catch_warnings(action="ignore"):
            layer = _choose(pyogrio.list_layers(origin), parts[2], kind, path.name)
            only_shapefiles = encoding if path.suffix.lower() != ".gpkg" else None
            about, _, geometry, values = pyogrio.raw.read(origin, layer=layer, encoding=only_shapefiles)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError):
        raise InputError(
            f"{path.name} cannot be read as a map. Export it again as a GeoPackage; or, for a shapefile, keep its SHX "
            "and DBF files beside it, and state its encoding."
        ) from None
    if geometry is None or not len(geometry):
        raise InputError(f"{path.name} has no {_WORDS[kind]}. Check that it is the right file and layer.")
    if isinstance(origin, bytes) and (listed := _features_listed(origin)) > len(geometry):
        raise InputError(
            f"{path.name} lists {listed:,} features, but only {len(geometry):,} can be read. Give each one "
            '"type": "Feature", or export the file again.'
        )
    columns = [_CUT_SHORT.get(fold(column), column) for column in about["fields"]]
    frame = pd.DataFrame(dict(zip(columns, values, strict=True)), index=range(len(geometry)))
    table, shapes = Table.of_records(Path(name).name, frame), shapely.from_wkb(geometry, on_invalid="ignore")
    enter(table.account)
    return table, shapes, about["crs"]


def _features_listed(text: bytes) -> int:
    """GDAL passes over a malformed feature without a word."""
    try:
        return len(json.loads(text)["features"])
    except (ValueError, KeyError, TypeError):
        return 0


def _shapefile_encoding(path: Path, sources: Sources, stated: str | None) -> str | None:
    """Its attributes and its system lie in files beside it, which are inputs too."""
    beside = {other.suffix.lower(): other for other in path.parent.iterdir() if other.stem == path.stem}
    for other in (beside[suffix] for suffix in (".dbf", ".prj") if suffix in beside):
        sources.hashes[other.name] = hashlib.sha256(read_bytes(other)).hexdigest()
    if stated or ".cpg" in beside or ".dbf" not in beside:
        return stated
    records = read_bytes(beside[".dbf"])
    text = records[int.from_bytes(records[8:10], "little") :].replace(b"\0", b" ").removesuffix(b"\x1a")
    return decode(text, beside[".dbf"].name)[1]


def _choose(layers: np.ndarray, wanted: str | None, kind: Kind, file: str) -> int:
    names = [name for name, _ in layers]
    if wanted and wanted not in names:
        raise InputError(f"{file} has no layer '{wanted}'. {suggestion(wanted, names)}")
    if wanted or len(names) == 1:
        return names.index(wanted) if wanted else 0
    fitting = [name for name, geometry in layers if kind in (geometry or "")]
    if len(fitting) != 1:
        raise InputError(
            f"{file} has {len(fitting)} layers of {_WORDS[kind]}. Name the one wanted, as in "
            f'"{file}:{(fitting or names or ["layer"])[0]}". Its layers are: {", ".join(names)}.'
        )
    return names.index(fitting[0])
