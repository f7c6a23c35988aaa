"""A forecast's raw draws, for a Python user."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesrel.degradation.forecast.future import Future
from bayesrel.degradation.forecast.request import Request
from bayesrel.errors import InputError, suggestion
from bayesrel.runtime import compute

_MOST_NUMBERS = 200_000_000


def labelled_paths(future: Future, request: Request, assets: Sequence[str] | None) -> xr.Dataset:
    """The `condition` or the `reading`; and with a threshold, each draw's chance of having passed it."""
    known = future.fleet.assets["name"]
    names = (
        [assets] if isinstance(assets, str) else list(known[: len(request.fleet) or None] if assets is None else assets)
    )
    numbers, grid, quantity = future.fleet.find(names), request.grid, request.settings.of
    if unknown := [name for name, number in zip(names, numbers, strict=True) if number < 0]:
        raise InputError(f"The forecast has no asset '{unknown[0]}'. {suggestion(str(unknown[0]), known)}")
    if (each := future.draws * len(grid)) * len(names) > _MOST_NUMBERS:
        raise InputError(f"That is too many draws to hold at once. Name up to {_MOST_NUMBERS // each:,} assets.")
    rng, mixture = compute.generator(future.seed, "labelled"), [states.of(numbers) for states in future.mixture]
    walks = zip(*(states.walk(grid, quantity == "reading", rng) for states in mixture), strict=True)
    by_time: dict[str, list[np.ndarray]] = {quantity: [np.concatenate(values) for values in walks]}
    if future.limit is not None:
        by_time["p_exceed"] = [future.chance(mixture, time) for time in grid]
    shape, dimensions = (future.draws, len(names), len(grid)), ("draw", "asset", "time")
    return xr.Dataset(
        {name: (dimensions, np.stack(values, axis=-1).reshape(shape)) for name, values in by_time.items()},
        {"draw": range(future.draws), "asset": names, "time": future.fleet.measure.times(grid)},
    )
