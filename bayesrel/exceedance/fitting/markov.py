"""The two-state process of Takeuchi et al.: runs of exponential length, above and below the capacity.

Exceedances `begin` and `end` at the given rates, in unit length. `exceeded` is the chance of being so at the start.
"""

import numpy as np
from scipy import special

from bayesrel.runtime.jit import njit


def chance_of_any(begin: np.ndarray, length: np.ndarray | float, exceeded: np.ndarray | float) -> np.ndarray:
    return exceeded - (1 - exceeded) * np.expm1(-begin * length)


def mean_length(
    begin: np.ndarray, end: np.ndarray, length: np.ndarray | float, exceeded: np.ndarray | float
) -> np.ndarray:
    share = begin / (begin + end)
    memory = special.exprel(-(begin + end) * length)  # how much of the drive still feels its start
    return length * (share + (exceeded - share) * memory)


@njit()
def simulate(
    begin: np.ndarray,
    end: np.ndarray,
    lengths: np.ndarray,
    exceeded: np.ndarray | bool,
    rng: np.random.Generator,
    known: bool = True,
) -> np.ndarray:
    """One drive's exceeded length for each draw. Unless its start is `known`, that is drawn too.

    The rates are by draw and zone, and `lengths` by zone. Each zone after the first starts afresh.
    """
    totals, starts = np.zeros(len(begin)), np.zeros(len(begin), np.bool_) | exceeded
    for draw in range(len(begin)):
        state, started = starts[draw], not known
        for zone in np.flatnonzero(lengths > 0):
            up, down, left = begin[draw, zone], end[draw, zone], lengths[zone]
            state, started = rng.random() < up / (up + down) if started else state, True
            if left / (1 / up + 1 / down) > 2000:  # so many runs that their sum is normal
                spread = np.sqrt(2 * up * down * left / (up + down) ** 3)
                totals[draw], left = totals[draw] + left * up / (up + down) + spread * rng.standard_normal(), 0.0
            while left > 0:
                run = min(rng.standard_exponential() / (down if state else up), left)
                totals[draw], left, state = totals[draw] + run * state, left - run, not state
    return totals
