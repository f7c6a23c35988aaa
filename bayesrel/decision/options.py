"""Costs of options, simulated as an array by parameter set, future under that set, and option."""

import numpy as np

from bayesrel.probability.summaries import denoised


def expected(costs: np.ndarray) -> np.ndarray:
    """Each set's expected cost of each option, without the scatter that comes of simulating finitely many futures."""
    if costs.shape[1] < 2:
        return costs.mean(1)
    return denoised(costs.mean(1), costs.var(1, ddof=1).mean(0) / costs.shape[1])


def worst(costs: np.ndarray, share: float = 0.05) -> np.ndarray:
    """The mean cost of each option over the costliest `share` of all futures."""
    ordered = np.sort(costs.reshape(-1, costs.shape[-1]), axis=0)
    return ordered[-max(round(share * len(ordered)), 1) :].mean(0)


def chance_of_best(costs: np.ndarray) -> np.ndarray:
    """The share of parameter sets under which each option has the least expected cost. Ties go to the first."""
    return np.bincount(costs.mean(1).argmin(1), minlength=costs.shape[-1]) / len(costs)
