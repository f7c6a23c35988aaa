"""Posteriors that were made elsewhere, as ArviZ holds them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.errors import InputError, suggestion
from bayesrel.inference.diagnostics import Diagnostics, of_chains
from bayesrel.tables import fold

_ELEMENT = re.compile(r"(?P<name>[^\[]+?)\s*\[(?P<labels>.*)\]\s*", re.DOTALL)


def open_tree(path: Path) -> xr.DataTree:
    """Only the posterior and the sampler's statistics are read, since other groups can be vast."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a posterior.nc, or of any netCDF file from ArviZ.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
            kept = {name: opened[name].to_dataset().load() for name in ("posterior", "sample_stats") if name in opened}
            return xr.DataTree.from_dict({"/": opened.to_dataset().load(), **kept})
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} is not a netCDF-4 file, or is damaged. Save it again with `to_netcdf`.") from error


@dataclass(frozen=True)
class Draws:
    posterior: xr.Dataset
    statistics: xr.Dataset | None = None
    constants: xr.Dataset | None = None
    labels: pd.Index | None = None
    """Each draw's chain and number, if ArviZ has stacked them into samples."""
    register = None
    """It knows no assets."""

    @classmethod
    def of(cls, tree: Any) -> "Draws":
        """From a `DataTree`, an `InferenceData`, or their `posterior` alone."""
        posterior, *others = (_group(tree, name) for name in ("posterior", "sample_stats", "constant_data"))
        if posterior is None and isinstance(tree, xr.Dataset | xr.DataTree):
            posterior = tree.to_dataset() if isinstance(tree, xr.DataTree) else tree
        labels = None
        if posterior is not None and "sample" in posterior.dims and "draw" not in posterior.dims:
            labels = posterior.get_index("sample")
            posterior = posterior.drop_vars(["sample", "chain", "draw"], errors="ignore").rename_dims(sample="draw")
        if posterior is None or not posterior.sizes.get("draw"):
            raise InputError("There is no group `posterior` with draws. Give what `pm.sample` returns.")
        return cls(
            posterior if "chain" in posterior.dims else posterior.expand_dims("chain"), others[0], others[1], labels
        )

    def __len__(self) -> int:
        return self.posterior.sizes.get("chain", 1) * self.posterior.sizes.get("draw", 1)

    def variable(self, name: str) -> xr.DataArray:
        """By chain, draw and its own dimensions."""
        if name not in self.posterior.data_vars or "draw" not in self.posterior[name].dims:
            raise InputError(f"there is no variable '{name}'. {suggestion(name, map(str, self.posterior.data_vars))}")
        values = self.posterior[name].transpose("chain", "draw", ...)
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise InputError(f"some draws of '{name}' are not finite numbers. Sample it again.")
        return values.astype(float)

    def element(self, name: str) -> xr.DataArray:
        """By chain and draw. An element is named as ArviZ prints it: `effect[traffic]`, or `theta[0, north]`."""
        parts = None if name in self.posterior else _ELEMENT.fullmatch(name)
        values = self.variable(parts["name"] if parts else name)
        dimensions = values.dims[2:]
        labels = {dimension: [str(label) for label in values[dimension].to_numpy()] for dimension in dimensions}
        asked = parts["labels"].split(",", max(len(dimensions) - 1, 0)) if parts else []
        if not asked and all(len(own) == 1 for own in labels.values()):
            return values.isel(dict.fromkeys(dimensions, 0))
        if len(asked) != len(dimensions):
            example = f"{values.name}[{', '.join(own[0] for own in labels.values())}]" if labels else values.name
            raise InputError(f"'{name}' is not one number. Name one, as in '{example}'.")
        for (dimension, known), label in zip(labels.items(), asked, strict=True):
            label = label.strip(" '\"")
            spelling = str if label in known else fold
            places = [place for place, own in enumerate(known) if spelling(own) == spelling(label)]
            if len(places) != 1:
                raise InputError(f"'{values.name}' has no element '{label}'. {suggestion(label, known)}")
            values = values.isel({dimension: places[0]})
        return values

    def scalar(self, name: str) -> np.ndarray:
        """With the chains laid end to end."""
        return self.element(name).to_numpy().ravel()

    def diagnostics(self, names: list[str]) -> Diagnostics:
        """Of these variables or elements."""
        arrays = [(self.variable(name) if name in self.posterior else self.element(name)).to_numpy() for name in names]
        chains = np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=-1)
        diverging = self.statistics.get("diverging") if self.statistics is not None else None
        return of_chains(chains, "given", None if diverging is None else int(diverging.sum()))

    def places_in(self, other: "Draws") -> np.ndarray | None:
        """If both are views of one posterior, the place of each of these draws among the other's, or -1.

        Views are known by the values that they share, or else by the time at which ArviZ says they were created.
        """
        drawn = [{name for name, own in view.posterior.items() if "draw" in own.dims} for view in (self, other)]
        if shared := list(drawn[0] & drawn[1]):
            mine, theirs = (view._fingerprints(shared) for view in (self, other))
            common = len(np.intersect1d(mine, theirs)) / min(len(np.unique(mine)), len(np.unique(theirs)))
            if common >= 0.5 and (_are_distinctive(mine) or _are_distinctive(theirs)):
                return _places(pd.Index(mine), pd.Index(theirs))
        created = self.posterior.attrs.get("created_at")
        if created and created == other.posterior.attrs.get("created_at"):
            return _places(self._labels, other._labels)
        return None

    @property
    def _labels(self) -> pd.Index:
        if self.labels is not None:
            is_stacked = set(self.labels.names) == {"chain", "draw"}
            return self.labels.reorder_levels(["chain", "draw"]) if is_stacked else self.labels
        return pd.MultiIndex.from_product([np.ravel(self.posterior[name]) for name in ("chain", "draw")])

    def _fingerprints(self, names: list[Any]) -> np.ndarray:
        """A hash of each draw, from the first element of each of these variables."""
        arrays = (self.posterior[name] for name in names)
        firsts = [own.transpose("chain", "draw", ...).to_numpy().reshape(len(self), -1)[:, 0] for own in arrays]
        return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(firsts))), index=False).to_numpy()


def _are_distinctive(fingerprints: np.ndarray) -> bool:
    """Constant or rounded draws could match by chance. A sampler that stays put repeats a draw, which is no matter."""
    moves = 1 + np.count_nonzero(fingerprints[1:] != fingerprints[:-1])
    return len(np.unique(fingerprints)) >= max(0.95 * moves, 10)


def _places(labels: pd.Index, among: pd.Index) -> np.ndarray:
    firsts = np.flatnonzero(~among.duplicated())
    return np.append(firsts, -1)[among[firsts].get_indexer(labels)]


def _group(tree: Any, name: str) -> xr.Dataset | None:
    group = getattr(tree, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None
