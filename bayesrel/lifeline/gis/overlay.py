"""Lines overlaid on polygons and rasters, and cut at every border, so that each piece lies in one polygon or pixel."""

import hashlib
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from bayesrel.errors import InputError
from bayesrel.lifeline.gis import crs
from bayesrel.tables import fold
from bayesrel.tables.sources import Sources

type Crossings = tuple[np.ndarray, np.ndarray]
"""For each crossing of a border, the index of the segment and the fraction of the way along it."""

_SLIVER = 1e-9
"""A piece that is a smaller fraction of its segment than this is dropped."""


@dataclass(frozen=True)
class Segments:
    """The straight parts of polylines. `start` and `end` are of shape (segment, 2), and the others (segment,)."""

    link: np.ndarray
    start: np.ndarray
    end: np.ndarray
    km: np.ndarray
    """The link's true length, divided among its segments in proportion to their drawn lengths."""

    @classmethod
    def of(cls, lines: list[np.ndarray], km: np.ndarray, to_metres: crs.Transform) -> Self:
        """The segments of those links whose length is above zero. `lines` has the vertices of every link."""
        links = np.flatnonzero(km > 0)
        link = np.repeat(links, [len(lines[index]) - 1 for index in links])
        start = np.concatenate([np.zeros((0, 2)), *(lines[index][:-1] for index in links)])
        end = np.concatenate([np.zeros((0, 2)), *(lines[index][1:] for index in links)])
        drawn = np.hypot(*(to_metres(end) - to_metres(start)).T)
        drawn[np.bincount(link, drawn)[link] == 0] = 1  # A link that is drawn as a point lies wholly at that point.
        return cls(link, start, end, km[link] * drawn / np.bincount(link, drawn)[link])

    def cut(self, crossings: list[Crossings]) -> pd.DataFrame:
        """The pieces between the crossings, with their link, their km, and the x and y of their midpoints."""
        segments = np.arange(len(self.link))
        cuts = [(segments, np.zeros(len(segments))), (segments, np.ones(len(segments))), *crossings]
        segment, along = (np.concatenate(parts) for parts in zip(*cuts, strict=True))
        order = np.lexsort((along, segment))
        segment, along = segment[order], along[order]
        kept = (np.diff(segment) == 0) & (np.diff(along) > _SLIVER) & (self.km[segment[1:]] > 0)
        segment, first, last = segment[1:][kept], along[:-1][kept], along[1:][kept]
        x, y = (self.start[segment] + ((first + last) / 2)[:, None] * (self.end - self.start)[segment]).T
        return pd.DataFrame({"link": self.link[segment], "km": self.km[segment] * (last - first), "x": x, "y": y})


@dataclass(frozen=True)
class Polygons:
    """Shapely polygons with a spatial index."""

    shapes: np.ndarray

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def crossings(self, segments: Segments) -> Crossings:
        """Where the segments cross the polygons' borders."""
        drawn = np.flatnonzero((segments.start != segments.end).any(axis=1))
        lines = shapely.linestrings(np.stack([segments.start[drawn], segments.end[drawn]], axis=1))
        borders = shapely.boundary(self.shapes)
        border, line = shapely.STRtree(lines).query(borders, "intersects")
        points, pair = shapely.get_coordinates(shapely.intersection(lines[line], borders[border]), return_index=True)
        along = shapely.line_locate_point(lines[line[pair]], shapely.points(points), normalized=True)
        return drawn[line[pair]], along

    def locate(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """The index of the first polygon that lies within `margin` of each point, or -1 if none does."""
        distance = margin + 1e-12 * np.abs(points).max(initial=0)
        point, shape = self._tree.query(shapely.points(points), "dwithin", distance=distance)
        first = np.full(len(points), len(self.shapes))
        np.minimum.at(first, point, shape)
        return np.where(first < len(self.shapes), first, -1)

    def overlapping_pair(self, tolerance: float) -> tuple[int, int] | None:
        """Two polygons that have more than this share of the smaller one in common, if there are any."""
        first, second = self._tree.query(self.shapes, "intersects")
        first, second = first[first < second], second[first < second]
        common = shapely.area(shapely.intersection(self.shapes[first], self.shapes[second]))
        areas = shapely.area(self.shapes)
        pairs = np.flatnonzero(common > tolerance * np.minimum(areas[first], areas[second]))
        return (first[pairs[0]], second[pairs[0]]) if len(pairs) else None


def is_raster(name: str) -> bool:
    return Path(name).suffix.lower() in (".tif", ".tiff")


@dataclass(frozen=True)
class Raster:
    """A GeoTIFF, of which only the window that the segments cover is read."""

    name: str
    descriptions: list[str]
    """The description of each band, folded to lower case."""
    values: np.ndarray
    """Of shape (band, row, column), with NaN where there is no data."""
    to_pixels: crs.Transform
    """Maps the network's coordinates to fractional columns and rows of `values`."""

    @classmethod
    def read(cls, name: str, sources: Sources, stated: crs.StatedCrs, network_crs: Any, segments: Segments) -> Self:
        rasterio, path = crs.import_extra("rasterio"), sources.path(name).absolute()
        try:
            with path.open("rb") as file:
                sources.hashes[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
            with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as image:
                to_pixels = _pixel_transform(image, path.name, stated, network_crs)
                ends = to_pixels(np.concatenate([segments.start, segments.end]))
                ends, size = ends[np.isfinite(ends).all(1)], [image.width, image.height]
                first = np.clip(np.floor(ends.min(0, initial=max(size))) - 1, 0, size).astype(int)
                last = np.clip(np.ceil(ends.max(0, initial=0)) + 1, first, size).astype(int)
                stored = image.read(window=((first[1], last[1]), (first[0], last[0])), masked=True)
                scales, offsets = np.array([image.scales, image.offsets])[..., None, None]
                descriptions = [fold(description or "") for description in image.descriptions]
        except OSError:  # rasterio's errors derive from it.
            raise InputError(f"{path} cannot be read as a GeoTIFF. Check the path, or export it again.") from None
        values = stored.astype(float).filled(np.nan) * scales + offsets
        return cls(path.name, descriptions, values, lambda points: to_pixels(points) - first)

    def crossings(self, segments: Segments) -> Crossings:
        """Where the segments cross the edges of the pixels."""
        start, end = self.to_pixels(segments.start), self.to_pixels(segments.end)
        crossed, along = [], []
        for axis, size in enumerate(self.values.shape[:0:-1]):
            low, high = np.sort(np.nan_to_num([start[:, axis], end[:, axis]]), axis=0).clip(-0.5, size + 0.5)
            counts = np.maximum(np.ceil(high) - np.floor(low) - 1, 0).astype(int)
            segment = np.repeat(np.arange(len(counts)), counts)
            edge = np.floor(low)[segment] + 1 + np.arange(len(segment)) - (counts.cumsum() - counts)[segment]
            crossed.append(segment)
            along.append((edge - start[segment, axis]) / (end - start)[segment, axis])
        return np.concatenate(crossed), np.concatenate(along)

    def sample(self, points: np.ndarray, band: int) -> np.ndarray:
        """The value of the pixel under each point. It is NaN outside the image, whose outer edge counts as inside."""
        position, size = self.to_pixels(points), np.array(self.values.shape[:0:-1])
        inside = ((position >= -1e-9) & (position <= size + 1e-9) & (size > 0)).all(1)
        column, row = np.clip(np.floor(position[inside]), 0, size - 1).astype(int).T
        values = np.full(len(points), np.nan)
        values[inside] = self.values[band, row, column]
        return values


def _pixel_transform(image: Any, name: str, stated: crs.StatedCrs, network_crs: Any) -> crs.Transform:
    if image.transform.is_identity:
        raise InputError(f"{name} is a plain picture, with no place on the ground. Export it as a GeoTIFF.")
    corners = np.reshape(image.bounds, (2, 2))
    image_crs = crs.resolve(image.crs.to_wkt() if image.crs else None, stated, corners, name)
    differs = crs.needs_reprojection(image_crs, network_crs, name)
    to_image = crs.transformer(network_crs, image_crs) if differs else np.asarray
    inverse = np.reshape(tuple(~image.transform), (3, 3))
    return lambda points: to_image(points) @ inverse[:2, :2].T + inverse[:2, 2]
