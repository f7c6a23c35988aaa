"""Pointwise log likelihoods and posterior predictive replicates, in the groups that ArviZ's checks need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.inference.posterior import Posterior

_MOST_NUMBERS, _FEWEST_DRAWS = 20_000_000, 400


@dataclass(frozen=True)
class Pointwise:
    """Records of one kind. `replicated` and `log_likelihood` have the shape (draw, record)."""

    name: str
    observed: np.ndarray
    replicated: np.ndarray
    log_likelihood: np.ndarray | None
    labels: dict[str, Any] = field(default_factory=dict)
    """Coordinates that describe each record, such as its asset and time."""
    named_by: str | None = None
    """A label that tells all the records apart, and names their dimension."""

    def labelled(self, values: np.ndarray, posterior: xr.Dataset) -> xr.DataArray:
        dimension = self.named_by or f"{self.name}_record"
        coordinates: dict[str, Any] = {dimension: np.arange(len(self.observed))}
        for name, labels in self.labels.items():
            coordinates[name if name == dimension else f"{self.name}_{name}"] = dimension, np.asarray(labels)
        if values.ndim == 1:
            return xr.DataArray(values, coordinates, [dimension])
        by_chain = values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        draws = {name: posterior[name].to_numpy() for name in ("chain", "draw")}
        return xr.DataArray(by_chain, draws | coordinates, ["chain", "draw", dimension])


def groups(
    posterior: Posterior, pointwise: Callable[[Posterior], list[Pointwise]], draws: int | None
) -> dict[str, xr.Dataset]:
    """The groups, thinned to about `draws`. By default all are kept, up to a few hundred megabytes."""
    if draws is None:
        records = sum(len(part.observed) for part in pointwise(posterior.every(len(posterior))))
        draws = max(_MOST_NUMBERS // max(records, 1), _FEWEST_DRAWS)
    kept = posterior.with_copies_together().every(-(-len(posterior) // draws))
    tree = {"posterior": kept.draws} | ({} if kept.statistics is None else {"sample_stats": kept.statistics})
    if not (parts := pointwise(kept)):
        return tree
    joined = _as_one([part for part in parts if part.log_likelihood is not None])
    parts = list({part.name: part for part in (*parts, joined)}.values())
    tree["observed_data"] = xr.Dataset({part.name: part.labelled(part.observed, kept.draws) for part in parts})
    tree["posterior_predictive"] = xr.Dataset({part.name: part.labelled(part.replicated, kept.draws) for part in parts})
    assert joined.log_likelihood is not None
    return tree | {"log_likelihood": xr.Dataset({joined.name: joined.labelled(joined.log_likelihood, kept.draws)})}


def _as_one(parts: list[Pointwise]) -> Pointwise:
    """Join the kinds of record, since leave-one-out cross-validation needs a single variable."""
    if len(parts) == 1:
        return parts[0]
    kinds = np.repeat([part.name for part in parts], [len(part.observed) for part in parts])
    columns = ([getattr(part, name) for part in parts] for name in ("observed", "replicated", "log_likelihood"))
    observed, replicated, log_likelihood = (np.concatenate(column, axis=-1) for column in columns)
    return Pointwise("all_records", observed, replicated, log_likelihood, {"kind": kinds})
