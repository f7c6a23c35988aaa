"""Costs of options, simulated as an array of shape (posterior draw, future under that draw, option)."""

import numpy as np

from bayesrel.probability.summaries import denoised


def expected(costs: np.ndarray) -> np.ndarray:
    """Each option's expected cost under each draw, shrunk to remove the Monte Carlo noise of the futures."""
    if costs.shape[1] < 2:
        return costs.mean(1)
    return denoised(costs.mean(1), costs.var(1, ddof=1).mean(0) / costs.shape[1])


def worst(costs: np.ndarray, share: float = 0.05) -> np.ndarray:
    """Each option's conditional value at risk: its mean cost over the costliest `share` of all futures."""
    ordered = np.sort(costs.reshape(-1, costs.shape[-1]), axis=0)
    return ordered[-max(round(share * len(ordered)), 1) :].mean(0)


def chance_of_best(costs: np.ndarray) -> np.ndarray:
    """The share of posterior draws under which each option has the least expected cost. Ties go to the first."""
    return np.bincount(costs.mean(1).argmin(1), minlength=costs.shape[-1]) / len(costs)
