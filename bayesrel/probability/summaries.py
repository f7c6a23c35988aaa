"""Draws boiled down to the numbers that results report."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def uncertain(draws: np.ndarray) -> dict[str, float]:
    """The form of every uncertain number in `summary.json`."""
    q05, q50, q95 = quantiles(draws.reshape(-1, 1), [0.05, 0.5, 0.95])[:, 0].tolist()
    return {"mean": float(draws.mean()), "sd": float(draws.std()), "q05": q05, "q50": q50, "q95": q95}


def central(estimate: float | dict[str, float]) -> float:
    """A plain number, or the mean of one that is `uncertain`."""
    return estimate["mean"] if isinstance(estimate, dict) else estimate


def denoised(estimates: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Simulated estimates, by parameter set, scatter more than what they estimate.

    So they are drawn towards their mean, until their variance is what is left without the variance `noise`.
    """
    if len(estimates) < 2:
        return estimates
    total = np.asarray(estimates.var(0, ddof=1))
    kept = np.sqrt(np.divide(total - noise, total, out=np.zeros_like(total), where=total > noise))
    return estimates.mean(0) + kept * (estimates - estimates.mean(0))


def evenly(total: int, count: int) -> np.ndarray:
    """The places of `count` evenly spaced draws among `total`."""
    return np.arange(count) * total // count


def systematic_resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The places of `count` draws, in order, each as often as its weight warrants."""
    marks = (np.arange(count) + rng.random()) / count
    return np.searchsorted(np.cumsum(weights), marks * weights.sum()).clip(max=np.flatnonzero(weights)[-1])


def quantiles(draws: np.ndarray, levels: Sequence[float] | np.ndarray) -> np.ndarray:
    """Quantiles by level and last axis. Each is one of the draws, so grades and infinities survive."""
    ordered = draws.reshape(-1, draws.shape[-1]).T.copy()
    ordered.sort()
    return ordered[:, np.rint(np.asarray(levels) * (ordered.shape[1] - 1)).astype(int)].T


def columns(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    """The form of every uncertain quantity in a CSV file: one row for each entry along the last axis."""
    q05, q95 = quantiles(draws, [0.05, 0.95])
    return {name: draws.reshape(-1, draws.shape[-1]).mean(0), f"{name}_q05": q05, f"{name}_q95": q95}


def flattened(entries: dict[str, Any]) -> dict[str, Any]:
    """A part of `summary.json` as a row of a CSV file."""
    row: dict[str, Any] = {}
    for name, value in entries.items():
        is_uncertain = isinstance(value, dict)
        row |= (
            {name: value["mean"], f"{name}_q05": value["q05"], f"{name}_q95": value["q95"]}
            if is_uncertain
            else {name: value}
        )
    return row


def mc_error(draws: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of a mean, from draws by parameter set, draw within the set, and quantity."""
    return draws.mean(1).std(0, ddof=1) / np.sqrt(len(draws))
