"""The value of information: the expected saving from choosing after learning more (Raiffa and Schlaifer, 1961).

    value = min over options of E[cost] − E[min over options of E[cost | information]]

The least of many noisy averages is biased low, so each choice is made on one half of the simulations and priced on the
other. The values therefore err on the low side. Each function returns the value and its Monte Carlo standard error.
"""

import numpy as np

_FEWEST_PER_BIN, _MOST_BINS = 60, 20


def perfect(costs: np.ndarray) -> tuple[float, float]:
    """The expected value of perfect information on the parameters. `costs` has the shape (draw, future, option)."""
    halves = [costs[:, start::2].mean(1) for start in (0, 1)]
    draws, savings = np.arange(len(costs)), np.zeros(len(costs))
    for choosing, pricing in halves, halves[::-1]:
        savings += (pricing[:, choosing.mean(0).argmin()] - pricing[draws, choosing.argmin(1)]) / 2
    return _mean_and_error(savings)


def of_signal(costs: np.ndarray, signal: np.ndarray) -> tuple[float, float]:
    """The expected value of observing one number, which is binned by its quantiles.

    `costs` has the shape (future, option), and `signal` holds the number in each future.
    """
    count = int(np.clip(len(signal) // (2 * _FEWEST_PER_BIN), 2, _MOST_BINS))
    edges = np.quantile(signal, np.arange(1, count) / count)
    bins = np.searchsorted(edges, signal, "left") + np.searchsorted(edges, signal, "right")  # a grade has its own bin
    odd, savings = np.arange(len(signal)) % 2 == 1, np.zeros(len(signal))
    for choosing in odd, ~odd:
        totals = (bins[choosing] == np.arange(2 * count)[:, None]) @ costs[choosing]
        blind = totals.sum(0).argmin()
        informed = np.where(totals.min(1) < totals[:, blind], totals.argmin(1), blind)
        savings[~choosing] = costs[~choosing, blind] - costs[~choosing, informed[bins[~choosing]]]
    return _mean_and_error(savings)


def of_evidence(costs: np.ndarray, log_likelihood: np.ndarray) -> tuple[float, float]:
    """The expected value of sample information, by importance reweighting of the posterior draws.

    `costs` holds expected costs, of shape (draw, option). `log_likelihood[i, j]` is that of data simulated under draw
    i, evaluated at draw j. Each choice is made from the other draws, and priced at the draw that made the data.
    """
    truth = np.arange(len(log_likelihood))
    others = log_likelihood.copy()
    others[truth, truth] = -np.inf
    informed = (np.exp(others - others.max(1, keepdims=True)) @ costs).argmin(1)
    return _mean_and_error(costs[truth, costs.mean(0).argmin()] - costs[truth, informed])


def _mean_and_error(savings: np.ndarray) -> tuple[float, float]:
    return max(float(savings.mean()), 0.0), float(savings.std(ddof=1) / np.sqrt(len(savings)))
