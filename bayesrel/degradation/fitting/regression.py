"""The moment estimator of Sutoh, Sato, Nishi and Itoi, which is kept as a baseline.

The fleet's mean and variance of ln X are regressed on age, with slopes b₁ and b₂. Then

    σ² = b₂,    μ = b₁ + b₂/2,    ν = σ / √(2λ),

where the rate of jumps λ is assumed. If X itself is regressed, μ = b₁.
"""

import numpy as np
import pandas as pd

from bayesrel.degradation.records.fleet import Fleet

ASSUMED_JUMP_RATE = 0.1
_MOST_AGES, _BANDS = 40, 10


def regress(fleet: Fleet, logarithm: bool) -> dict[str, float | None] | None:
    """Estimate the parameters from ln X, or from X. Returns None if fewer than three ages have two readings.

    Age counts from construction or repair, or else from the path's first reading. Irregular ages are put in bands. Each
    band's variance is taken about the fleet's line, so that the band's width does not count as scatter.
    """
    events, path = fleet.events, fleet.path
    frame = pd.DataFrame(
        {"age": events["time"] - events["time"].groupby(path).transform("first"), "value": events["value"]}
    )
    frame = frame.dropna().assign(value=lambda f: np.log(f["value"]) if logarithm else f["value"])
    bands = frame["age"].round(9)
    if bands.nunique() > _MOST_AGES or bands.value_counts().median() < 2:
        bands = pd.qcut(bands, min(_BANDS, max(len(bands) // 4, 1)), labels=False, duplicates="drop")
    frame = frame[bands.map(bands.value_counts()) > 1].assign(band=bands)
    if frame["band"].nunique() < 3:
        return None
    means = frame.groupby("band").mean()
    mean_slope = np.polyfit(means["age"], means["value"], 1)[0]
    variances = (frame["value"] - mean_slope * frame["age"]).groupby(frame["band"]).var()
    variance_slope = np.polyfit(means["age"], variances, 1)[0]
    volatility = float(np.sqrt(variance_slope)) if variance_slope > 0 else None
    return {
        "drift": float(mean_slope + (max(variance_slope, 0) / 2 if logarithm else 0)),
        "volatility": volatility,
        "jump_rate": ASSUMED_JUMP_RATE,
        "jump_mean": volatility and volatility / float(np.sqrt(2 * ASSUMED_JUMP_RATE)),
    }
