"""Simulated paths of the process. `dynamics` is as `Process.dynamics` gives it, by draw.

A hidden state is the short part of the score, its long part, and 1 in a lens or else 0, along a first axis.
"""

import numpy as np

from bayesrel.exceedance.fitting.process import Process
from bayesrel.runtime.jit import njit


def stationary_state(process: Process, rng: np.random.Generator) -> np.ndarray:
    """A hidden state for each draw, at a place of which nothing is known."""
    short, _, long, *_ = process.dynamics()
    parts = np.sqrt([short, long]) * rng.standard_normal((2, len(process)))
    return np.vstack([parts, rng.random(len(process)) < process.lens_share])


def filtered_state(beliefs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A hidden state for each draw, from the beliefs of the Kalman filter."""
    in_lens = rng.random(beliefs.shape[-1]) < beliefs[1, 0]
    _, short, long, short_variance, long_variance, covariance = np.where(in_lens, beliefs[1], beliefs[0])
    first, second = rng.standard_normal((2, len(short)))
    short_sd = np.sqrt(short_variance.clip(1e-12))
    shared = covariance / short_sd
    rest = np.sqrt((long_variance - shared**2).clip(0))
    return np.array([short + short_sd * first, long + shared * first + rest * second, in_lens])


@njit()
def transition(dynamics: np.ndarray, draw: int, gap: float) -> tuple[float, float, float, float, float, float, float]:
    """Over a gap: each scale's memory and fresh spread, the noise's spread, and a lens's chances to begin and end."""
    short, long = np.exp(-gap / dynamics[1, draw]), np.exp(-gap / dynamics[3, draw])
    share, forgotten = dynamics[5, draw], -np.expm1(-gap / dynamics[6, draw])
    short_sd, long_sd = np.sqrt(dynamics[0, draw] * (1 - short**2)), np.sqrt(dynamics[2, draw] * (1 - long**2))
    return short, short_sd, long, long_sd, np.sqrt(dynamics[4, draw]), share * forgotten, (1 - share) * forgotten


@njit()
def simulate(
    dynamics: np.ndarray, state: np.ndarray, gaps: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A path onward from each draw's hidden state: the scores, and whether each is in a lens, by draw and point."""
    shape = dynamics.shape[1], len(gaps)
    scores, lenses = np.empty(shape), np.empty(shape, np.bool_)
    for draw in range(len(scores)):
        short, long, in_lens, gap = state[0, draw], state[1, draw], state[2, draw] > 0, 0.0
        short_memory, short_sd, long_memory, long_sd, noise_sd, enters, leaves = transition(dynamics, draw, gap)
        for point in range(len(gaps)):
            if not abs(gaps[point] - gap) < 1e-6 * gap:
                gap = gaps[point]
                short_memory, short_sd, long_memory, long_sd, noise_sd, enters, leaves = transition(dynamics, draw, gap)
            short = short_memory * short + short_sd * rng.standard_normal()
            long = long_memory * long + long_sd * rng.standard_normal()
            in_lens ^= rng.random() < (leaves if in_lens else enters)
            scores[draw, point], lenses[draw, point] = short + long + noise_sd * rng.standard_normal(), in_lens
    return scores, lenses
