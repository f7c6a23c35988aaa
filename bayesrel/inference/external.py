"""Posteriors that were sampled outside bayesrel: reading them from ArviZ's layout, and adopting them for a fit."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.inference.diagnostics import Diagnostics, of_chains
from bayesrel.inference.posterior import Posterior, as_dataset, gathered
from bayesrel.inference.priors import Parameter, Prior, by_variable, normal
from bayesrel.report.words import listed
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
    """The groups `posterior`, `sample_stats` and `constant_data` of an ArviZ tree."""

    posterior: xr.Dataset
    statistics: xr.Dataset | None = None
    constants: xr.Dataset | None = None
    labels: pd.Index | None = None
    """Each draw's chain and number, if ArviZ has stacked them into samples."""
    register = None
    """Unlike a fit, it has no assets whose conditions it could forecast."""

    @classmethod
    def of(cls, tree: Any) -> "Draws":
        """Read a `DataTree`, an `InferenceData`, or their `posterior` alone."""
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
        """A variable's draws, of shape (chain, draw, ...)."""
        if name not in self.posterior.data_vars or "draw" not in self.posterior[name].dims:
            raise InputError(f"there is no variable '{name}'. {suggestion(name, map(str, self.posterior.data_vars))}")
        values = self.posterior[name].transpose("chain", "draw", ...)
        if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
            raise InputError(f"some draws of '{name}' are not finite numbers. Sample it again.")
        return values.astype(float)

    def element(self, name: str) -> xr.DataArray:
        """One number's draws, of shape (chain, draw). It is named as ArviZ prints it, as in `theta[0, north]`."""
        parts = None if name in self.posterior else _ELEMENT.fullmatch(name)
        values = self.variable(parts["name"] if parts else name)
        dimensions = values.dims[2:]
        labels = {dimension: [str(label) for label in values[dimension].to_numpy()] for dimension in dimensions}
        asked = parts["labels"].split(",", max(len(dimensions) - 1, 0)) if parts else []
        if not asked and all(len(names) == 1 for names in labels.values()):
            return values.isel(dict.fromkeys(dimensions, 0))
        if len(asked) != len(dimensions):
            example = f"{values.name}[{', '.join(names[0] for names in labels.values())}]" if labels else values.name
            raise InputError(f"'{name}' is not one number. Name one, as in '{example}'.")
        for (dimension, known), label in zip(labels.items(), asked, strict=True):
            label = label.strip(" '\"")
            spelling = str if label in known else fold
            places = [place for place, text in enumerate(known) if spelling(text) == spelling(label)]
            if len(places) != 1:
                raise InputError(f"'{values.name}' has no element '{label}'. {suggestion(label, known)}")
            values = values.isel({dimension: places[0]})
        return values

    def scalar(self, name: str) -> np.ndarray:
        """One number's draws, with the chains laid end to end."""
        return self.element(name).to_numpy().ravel()

    def diagnostics(self, names: list[str]) -> Diagnostics:
        """The worst R-hat and effective sample size among these variables or elements."""
        arrays = [(self.variable(name) if name in self.posterior else self.element(name)).to_numpy() for name in names]
        chains = np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=-1)
        diverging = self.statistics.get("diverging") if self.statistics is not None else None
        return of_chains(chains, "given", None if diverging is None else int(diverging.sum()))

    def places_in(self, other: "Draws") -> np.ndarray | None:
        """If both come from one posterior, give each draw's index in the other, or -1 if it is not there.

        They are recognised by the values that they share, or else by ArviZ's time of creation.
        """
        drawn = [{name for name, array in view.posterior.items() if "draw" in array.dims} for view in (self, other)]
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
        firsts = [array.transpose("chain", "draw", ...).to_numpy().reshape(len(self), -1)[:, 0] for array in arrays]
        return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(firsts))), index=False).to_numpy()


def _are_distinctive(fingerprints: np.ndarray) -> bool:
    """Constant or rounded draws could match by chance. Consecutive repeats, as a sampler makes, are allowed."""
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


def adopt(tree: Any, parameters_for: Callable[[Collection[str]], dict[str, Parameter]]) -> Posterior:
    """Check a user's draws, and lay them out as those of a fit.

    Parameters that the study or `pm.do` has fixed may be absent.
    """
    external, problems = Draws.of(tree), Problems()
    parameters = parameters_for([str(name) for name in (*external.posterior, *(external.constants or ()))])
    variables = by_variable(parameters)
    chains, draws = external.posterior.sizes["chain"], external.posterior.sizes["draw"]
    arrays, missing = {}, []
    for name, elements in variables.items():
        with problems.gather("In the draws, "):
            if name in external.posterior:
                arrays[name] = _in_order(external.variable(name), list(elements))
            elif external.constants is not None and name in external.constants:
                constant = external.constants[name].astype(float).expand_dims(chain=chains, draw=draws)
                arrays[name] = _in_order(constant, list(elements))
            elif all(parameter.fixed for parameter in elements.values()):
                arrays[name] = np.tile([parameter.prior.value for parameter in elements.values()], (chains * draws, 1))
            else:
                missing.append(name)
    if missing:
        problems.add(
            f"The draws lack {listed(missing)}, which the simulations need. Keep each in your model under its own "
            "name, as a `pm.Deterministic` if it is no longer free."
        )
    problems.raise_any()
    if not (sampled := [name for name in variables if name in external.posterior]):
        raise InputError(f"The draws have none of this model's parameters: {', '.join(variables) or 'it has none'}.")
    scalars = {
        f"{name}[{label}]" if label else name: column
        for name, elements in variables.items()
        for label, column in zip(elements, arrays[name].T, strict=True)
    }
    if negative := [name for name, column in scalars.items() if parameters[name].positive and column.min() < 0]:
        raise InputError(f"Some draws of {listed(negative)} are negative, which it cannot be. Bound its prior at zero.")
    kept = {name: _as_drawn(parameter, scalars[name]) for name, parameter in parameters.items()}
    return Posterior(
        as_dataset(gathered(scalars), kept, chains), kept, external.diagnostics(sampled), _statistics(external)
    )


def _in_order(values: xr.DataArray, labels: list[str]) -> np.ndarray:
    """The draws, of shape (draw, element). A vector is matched by its labels, or by position if it has none."""
    array = values.to_numpy().reshape(values.shape[0] * values.shape[1], -1)
    found = [str(label) for label in values[values.dims[-1]].to_numpy()] if values.ndim == 3 else []
    if set(found) >= set(labels):
        return array[:, [found.index(label) for label in labels]]
    if array.shape[-1] != len(labels):
        wanted = f"one for each of {listed(labels)}" if labels != [""] else "one"
        raise InputError(f"'{values.name}' has {array.shape[-1]} numbers in each draw, but needs {wanted}.")
    if labels != [""] and found != [str(place) for place in range(len(found))]:
        raise InputError(f"'{values.name}' is labelled {listed(found)}, but needs {listed(labels)}.")
    return array


def _as_drawn(parameter: Parameter, draws: np.ndarray) -> Parameter:
    """The simulations read a fixed parameter's value from its prior, so the prior must follow the user's draws."""
    if not parameter.fixed:
        return parameter
    prior = normal(draws.mean(), draws.std()) if np.ptp(draws) else Prior(distribution="fixed", value=draws[0])
    return replace(parameter, prior=prior)


def _statistics(external: Draws) -> xr.Dataset | None:
    statistics, shape = external.statistics, (external.posterior.sizes["chain"], external.posterior.sizes["draw"])
    if statistics is None:
        return None
    kept = {name: statistics[name].to_numpy() for name in ("diverging", "energy", "n_steps") if name in statistics}
    kept = {name: values for name, values in kept.items() if values.shape == shape}
    coordinates = {"chain": range(shape[0]), "draw": range(shape[1])}
    return (
        xr.Dataset({name: (("chain", "draw"), values) for name, values in kept.items()}, coordinates) if kept else None
    )
