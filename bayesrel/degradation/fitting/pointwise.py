"""A fleet's records for ArviZ. An asset's readings depend on each other, so the unit that is left out is the asset."""

import numpy as np

from bayesrel.degradation.fitting.single import Problem
from bayesrel.degradation.forecast.replicate import replicated_changes
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior
from bayesrel.runtime import compute


def one_by_one(dynamics: Dynamics, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
    """Each change between successive readings; and each asset's total, with the log density of all its changes."""
    sets, names = posterior.thinned(len(posterior)), dynamics.fleet.assets["name"].to_numpy(str)
    observed, replicated = (dynamics.measure.sign * worsening for worsening in replicated_changes(dynamics, sets, rng))
    owner, time = dynamics.owner[dynamics.paths.changes], dynamics.rows["time"].to_numpy()[dynamics.paths.changes]
    assets, firsts = np.unique(owner, return_index=True)
    total, replicated_total = (np.add.reduceat(each, firsts, axis=-1) for each in (observed, replicated))
    logs = _by_asset(dynamics, posterior)[:, assets]
    return [
        Pointwise("change", observed, replicated, None, {"asset": names[owner], "time": time}),
        Pointwise("total_change", total, replicated_total, logs, {"asset": names[assets]}, named_by="asset"),
    ]


def _by_asset(dynamics: Dynamics, posterior: Posterior) -> np.ndarray:
    """By draw and asset. A Laplace fit repeats its draws, and each costs a pass of the filter."""
    problem, sets = Problem(dynamics, posterior.parameters), posterior.thinned(len(posterior))
    table = np.column_stack(list(posterior.scalars().values()))
    free = [place for place, name in enumerate(posterior.scalars()) if name in posterior.parameters]
    _, distinct, places = np.unique(table[:, free], axis=0, return_index=True, return_inverse=True)
    problem.changes_by_asset(sets[0])  # fills the caches before the threads share them
    logs = compute.parallel(problem.changes_by_asset, [sets[place] for place in distinct], "Weighing each asset")
    return np.array(list(logs))[places]
