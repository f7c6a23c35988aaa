"""Censored records outside the likelihood: their sides, their description, and their imputation for priors."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter
from bayesrel.report import words


def sides_of(records: pd.DataFrame) -> np.ndarray:
    return records["side"].to_numpy(np.int8, copy=True)


def describe_limits(sides: np.ndarray) -> str:
    """Return a phrase to follow a count of records. It is empty if none are limits."""
    counts = {"below": np.sum(sides < 0), "above": np.sum(sides > 0)}
    parts = [f"{count:,} known only to be {side} a limit" for side, count in counts.items() if count]
    return f" ({words.listed(parts)})" if parts else ""


def imputed(values: np.ndarray, sides: np.ndarray, *, positive: bool) -> np.ndarray:
    """Replace the limits by evenly spaced quantiles beyond them, from a rough normal or lognormal fit.

    The results serve to scale default priors and to rank records in charts, and never enter a likelihood.
    """
    if not sides.any():
        return values
    scaled = np.log(values) if positive else values.astype(float)
    mean, sd = _rough_fit(scaled, sides)
    for side in -1, 1:
        rows = np.flatnonzero(sides == side)
        probabilities = (np.arange(len(rows)) + 0.5) / max(len(rows), 1)
        log_beyond = special.log_ndtr(side * (mean - scaled[rows]) / sd)
        scaled[rows] = mean - side * sd * special.ndtri_exp(log_beyond + np.log(probabilities))
    return np.where(sides == 0, values, np.exp(scaled) if positive else scaled)


def _rough_fit(values: np.ndarray, sides: np.ndarray) -> tuple[float, float]:
    """Return a censored normal's mean and sd by maximum likelihood, with a slight penalty to keep them finite."""
    centre, scale = values.mean(), np.ptp(values) / 2 or 0.1 * abs(values[0]) or 1.0

    def penalised_loss(point: np.ndarray) -> float:
        z = ((values - centre) / scale - point[0]) / np.exp(point[1])
        terms = np.where(sides == 0, -(z**2) / 2 - point[1], special.log_ndtr(-sides * z))
        return (point[0] / 3) ** 2 / 2 + point[1] ** 2 / 2 - terms.sum()

    mean, log_sd = optimize.minimize(penalised_loss, [0, 0], method="Nelder-Mead").x
    return centre + scale * mean, scale * np.exp(log_sd)


def refuse_limits_alone(
    values: np.ndarray, sides: np.ndarray, defaults: dict[str, Parameter], used: dict[str, Parameter], subject: str
) -> None:
    """Refuse default priors without two measured values to scale them, since they would then decide the answer."""
    unstated = [name for name, default in defaults.items() if used[name] == default and not default.fixed]
    if sides.any() and len(np.unique(values[sides == 0])) < 2 and unstated:
        raise InputError(
            f"{subject} has limits, but fewer than two different measured values, so the records cannot say how far "
            f"beyond the limits it lies. Add measured values, or give [priors] for {words.listed(unstated)}."
        )
