"""The two-state Markov process of Takeuchi, Suda, Kuwabara and Kohno: exponential runs below and above a capacity.

Exceedances begin at `up_rate` (the paper's λ) and end at `down_rate` (μ), per unit length. The stationary probability
of being exceeded is p = λ / (λ + μ). `p_start` (p₀) is that probability at the start of a drive of length L.
"""

import numpy as np
from scipy import special

from bayesrel.runtime.jit import njit

_MOST_CYCLES = 2000
"""Beyond this many pairs of runs in a zone, their total is drawn from its normal limit."""


def probability_of_any(up_rate: np.ndarray, length: np.ndarray | float, p_start: np.ndarray | float) -> np.ndarray:
    """Return the probability of any exceedance in a drive, 1 - (1 - p₀) exp(-λL)."""
    return p_start - (1 - p_start) * np.expm1(-up_rate * length)


def mean_exceeded_length(
    up_rate: np.ndarray, down_rate: np.ndarray, length: np.ndarray | float, p_start: np.ndarray | float
) -> np.ndarray:
    """Return the mean exceeded length of a drive, pL + (p₀ - p) (1 - exp(-(λ + μ)L)) / (λ + μ)."""
    p_stationary = up_rate / (up_rate + down_rate)
    return length * (p_stationary + (p_start - p_stationary) * special.exprel(-(up_rate + down_rate) * length))


@njit()
def simulate(
    up_rates: np.ndarray,
    down_rates: np.ndarray,
    lengths: np.ndarray,
    starts_exceeded: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Simulate the exceeded length of one drive for each draw.

    The rates have the shape (draw, zone), `lengths` has (zone,) and `starts_exceeded` has (draw,). Where the start is
    None, and in each zone after the first, the state is drawn from the stationary distribution.
    """
    totals, zones = np.zeros(len(up_rates)), np.flatnonzero(lengths > 0)
    for draw in range(len(up_rates)):
        for zone in zones:
            up, down, remaining = up_rates[draw, zone], down_rates[draw, zone], lengths[zone]
            if starts_exceeded is not None and zone == zones[0]:
                is_exceeded = starts_exceeded[draw]
            else:
                is_exceeded = rng.random() < up / (up + down)
            if remaining / (1 / up + 1 / down) > _MOST_CYCLES:
                totals[draw] += remaining * up / (up + down)
                totals[draw] += np.sqrt(2 * up * down * remaining / (up + down) ** 3) * rng.standard_normal()
                continue
            while remaining > 0:
                run = min(rng.standard_exponential() / (down if is_exceeded else up), remaining)
                totals[draw] += run * is_exceeded
                remaining, is_exceeded = remaining - run, not is_exceeded
    return totals
