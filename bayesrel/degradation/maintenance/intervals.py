"""Intervals for expected values, from their estimates under each set of parameters."""

import numpy as np

from bayesrel.probability import summaries

_Z = 1.645


def columns(name: str, estimates: np.ndarray) -> dict[str, np.ndarray]:
    """As `summaries.columns`, from estimates by set and quantity.

    Where failure is so rare that most sets see none, a few of them carry the mean, and it falls outside the sets' own
    quantiles. The interval is then widened to hold the mean and its Monte Carlo error.
    """
    mean, low, high = summaries.columns(name, estimates).values()
    margin = _Z * estimates.std(0) / np.sqrt(len(estimates))
    low = np.where(mean < low, mean - margin, low)
    high = np.where(mean > high, mean + margin, high)
    return {name: mean, f"{name}_q05": low, f"{name}_q95": high}


def uncertain(estimates: np.ndarray) -> dict[str, float]:
    """As `summaries.uncertain`, with the same interval."""
    _, low, high = columns("", estimates.reshape(-1, 1)).values()
    return summaries.uncertain(estimates) | {"q05": float(low[0]), "q95": float(high[0])}
