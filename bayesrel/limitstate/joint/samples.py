"""The variables in a weighted sample of the last span of years."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.limitstate.joint.scene import START
from bayesrel.limitstate.joint.years import Followed


def table(followed: Followed, before: Followed | None, horizon: int) -> pd.DataFrame:
    """Each variable at the start, and where the margin fails in the last year."""
    outcomes = followed.outcomes
    moments = _moments(followed, 0, outcomes.weights)
    if (failing := outcomes.weights * ~(outcomes.margins[:, -1] > 0)).any():
        moments["mean_at_failure"] = _moments(followed, horizon, failing)["mean"]
    if before:
        moments = moments.join(_moments(before, 0, before.outcomes.weights).add_suffix("_before_evidence"))
    return moments.reset_index()


def labelled(followed: Followed, horizon: int) -> xr.Dataset:
    """In the last year. The weights add up to one, and allow for the evidence."""
    outcomes, values = followed.outcomes, _values(followed, horizon)
    return xr.Dataset(
        {
            "value": (("sample", "variable"), values.to_numpy()),
            "g": ("sample", outcomes.margins[:, -1]),
            "standing": ("sample", outcomes.standing[:, -1]),
            "weight": ("sample", outcomes.weights / outcomes.weights.sum()),
        },
        {"variable": list(values)},
    )


def _values(followed: Followed, year: int) -> pd.DataFrame:
    scene = followed.scene
    names = [*scene.question.space.laws, *(name for pool in scene.pools for name in pool.values)]
    values = scene.values(followed.outcomes.points, START + year, names)
    return pd.DataFrame({name: values[name].reshape(-1, len(followed.outcomes.points))[0] for name in names})


@np.errstate(over="ignore", invalid="ignore")  # a variable with very few records has no moments
def _moments(followed: Followed, year: int, weights: np.ndarray) -> pd.DataFrame:
    values, shares = _values(followed, year)[weights > 0], weights[weights > 0] / weights.sum()
    mean = shares @ values
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(shares @ (values - mean) ** 2)}).rename_axis("variable")
