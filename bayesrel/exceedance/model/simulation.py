"""Paths of the demand's process, simulated ring by ring within one zone.

Every function takes a process of shape (draw,). A hidden state has the shape (3, draw), and holds the short part of z,
the long part of z, and the regime.
"""

from typing import NamedTuple

import numpy as np

from bayesrel.exceedance.model.kalman import Belief
from bayesrel.exceedance.model.process import DemandProcess, Dynamics
from bayesrel.runtime import compute
from bayesrel.runtime.jit import njit

SHARED_DRAWS = 32
"""In `probability_of_any`, this many draws share their normal random numbers, which are most of a path's cost."""

_LOWEST_Z = np.float32(-1000)


def stationary_state(process: DemandProcess, rng: np.random.Generator) -> np.ndarray:
    """Draw the hidden state at a place of which nothing is known."""
    dynamics = process.dynamics()
    short_and_long = np.sqrt([dynamics.short_variance, dynamics.long_variance]) * rng.standard_normal((2, len(process)))
    return np.vstack([short_and_long, rng.random(len(process)) < process.lens_share])


def filtered_state(beliefs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the hidden state from the Kalman filter's beliefs, of shape (regime, field of `Belief`, draw)."""
    outside, inside = beliefs
    in_lens = rng.random(beliefs.shape[-1]) < inside[0]  # the weight of that regime
    belief = Belief(*np.where(in_lens, inside, outside))
    first, second = rng.standard_normal((2, beliefs.shape[-1]))
    # The Cholesky factor of the 2 × 2 covariance, which may be singular.
    short_sd = np.sqrt(np.maximum(belief.short_variance, 1e-12))
    shared_sd = belief.covariance / short_sd
    residual_sd = np.sqrt(np.maximum(belief.long_variance - shared_sd**2, 0))
    return np.array([belief.short + short_sd * first, belief.long + shared_sd * first + residual_sd * second, in_lens])


class _Transition(NamedTuple):
    """One draw's step across a gap: two autoregressions, white noise, and the regime's switching probabilities."""

    short_correlation: float
    short_sd: float
    long_correlation: float
    long_sd: float
    noise_sd: float
    p_enter: float
    p_leave: float


@njit()
def _transition(dynamics: Dynamics, draw: int, gap: float) -> _Transition:
    short_correlation = np.exp(-gap / dynamics.short_length[draw])
    long_correlation = np.exp(-gap / dynamics.long_length[draw])
    lens_share, p_redrawn = dynamics.lens_share[draw], -np.expm1(-gap / dynamics.regime_length[draw])
    return _Transition(
        short_correlation,
        np.sqrt(dynamics.short_variance[draw] * (1 - short_correlation**2)),
        long_correlation,
        np.sqrt(dynamics.long_variance[draw] * (1 - long_correlation**2)),
        np.sqrt(dynamics.noise_variance[draw]),
        lens_share * p_redrawn,
        (1 - lens_share) * p_redrawn,
    )


@njit()
def simulate_paths(
    dynamics: Dynamics, state: np.ndarray, gaps: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate one path onward from each draw's hidden state. Return z and the regime, each of shape (draw, point)."""
    shape = state.shape[1], len(gaps)
    z, regimes = np.empty(shape), np.empty(shape, np.bool_)
    for draw in range(len(z)):
        short, long, in_lens, gap = state[0, draw], state[1, draw], state[2, draw] > 0, 0.0
        step = _transition(dynamics, draw, gap)
        for point in range(len(gaps)):
            if not abs(gaps[point] - gap) < 1e-6 * gap:
                gap = gaps[point]
                step = _transition(dynamics, draw, gap)
            short = step.short_correlation * short + step.short_sd * rng.standard_normal()
            long = step.long_correlation * long + step.long_sd * rng.standard_normal()
            in_lens ^= rng.random() < (step.p_leave if in_lens else step.p_enter)
            z[draw, point] = short + long + step.noise_sd * rng.standard_normal()
            regimes[draw, point] = in_lens
    return z, regimes


def count_above(
    process: DemandProcess, levels: np.ndarray, gaps: np.ndarray, state: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Count the points of one path for each draw that exceed each of the sorted levels, in the shape (draw, level)."""
    level_z, counts = process.to_normal(levels[:, None]).transpose(2, 0, 1), []
    for draws in compute.chunks(len(process), 1_000_000 // len(gaps)):
        z, regimes = simulate_paths(process[draws].dynamics(), state[:, draws].copy(), gaps, rng)
        counts.append(_count_above(z, regimes, level_z[draws].copy()))
    return np.vstack(counts)


@njit()
def _count_above(z: np.ndarray, regimes: np.ndarray, level_z: np.ndarray) -> np.ndarray:
    """`level_z` has the shape (draw, regime, level)."""
    level_count = level_z.shape[2]
    counts = np.zeros((len(z), level_count))
    for draw in range(len(z)):
        for point in range(z.shape[1]):
            regime, level = int(regimes[draw, point]), 0
            while level < level_count and z[draw, point] > level_z[draw, regime, level]:
                counts[draw, level] += 1
                level += 1
    return counts


def probability_of_any(
    process: DemandProcess,
    levels: np.ndarray,
    ring_counts: np.ndarray,
    ring_length: float,
    state: np.ndarray | None,
    path_count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the share of paths that exceed each level within each number of rings, of shape (rings, draw, level).

    The paths start from each draw's hidden state, or from the stationary distribution if that is None. Draws with
    equal parameters pool their paths.
    """
    checkpoints, checkpoint_index = np.unique(ring_counts, return_inverse=True)
    level_z, is_known = process.to_normal(levels[:, None]).transpose(2, 0, 1), state is not None
    start = np.zeros((3, len(process))) if state is None else state

    def simulate(job: tuple[slice, np.random.Generator]) -> np.ndarray:
        draws, stream = job
        dynamics, block_start, block_z = process[draws].dynamics(), start[:, draws].copy(), np.float32(level_z[draws])
        return _count_exceeding_paths(
            dynamics, block_start, is_known, block_z.copy(), checkpoints, ring_length, path_count, stream
        )

    blocks = compute.chunks(len(process), SHARED_DRAWS)
    counts = np.vstack(list(compute.parallel(simulate, zip(blocks, rng.spawn(len(blocks)), strict=True))))
    _, groups, sizes = np.unique(process.as_table(), axis=0, return_inverse=True, return_counts=True)
    pooled = np.add.reduceat(counts[np.argsort(groups)], sizes.cumsum() - sizes) / (path_count * sizes[:, None, None])
    return pooled[groups].transpose(1, 0, 2)[checkpoint_index]


@njit(fastmath={"contract", "nnan", "nsz"})
def _count_exceeding_paths(
    dynamics: Dynamics,
    start: np.ndarray,
    is_start_known: bool,
    level_z: np.ndarray,
    checkpoints: np.ndarray,
    ring_length: float,
    path_count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Count the paths that have exceeded each level by each checkpoint, in the shape (draw, checkpoint, level).

    `level_z` has the shape (draw, regime, level). Each path keeps its highest z in each regime, so the cost does not
    grow with the number of levels. The paths are in single precision, for the processor's vector instructions.
    """
    draw_count, _, level_count = level_z.shape
    shape = draw_count, path_count
    short, long, regimes = np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.float32)
    highest_outside, highest_inside = np.full(shape, _LOWEST_Z), np.full(shape, _LOWEST_Z)
    next_switches, earliest_switch = np.empty(shape), np.zeros(draw_count)
    steps = [_transition(dynamics, draw, ring_length) for draw in range(draw_count)]
    for draw in range(draw_count):
        for path in range(path_count):
            if is_start_known:
                short[draw, path], long[draw, path], regimes[draw, path] = start[:, draw]
            else:
                short[draw, path] = np.sqrt(dynamics.short_variance[draw]) * rng.standard_normal()
                long[draw, path] = np.sqrt(dynamics.long_variance[draw]) * rng.standard_normal()
                regimes[draw, path] = rng.random() < dynamics.lens_share[draw]
            next_switches[draw, path] = _rings_until_switch(steps[draw], regimes[draw, path] > 0, rng)

    counts, normals = np.zeros((draw_count, len(checkpoints), level_count)), np.empty((3, path_count), np.float32)
    ring = 0
    for checkpoint in range(len(checkpoints)):
        while ring < checkpoints[checkpoint]:
            ring += 1
            for part in range(3):
                for path in range(path_count):
                    normals[part, path] = rng.standard_normal()
            for draw in range(draw_count):
                step = steps[draw]
                if earliest_switch[draw] <= ring:
                    earliest_switch[draw] = _switch_regimes(regimes[draw], next_switches[draw], ring, step, rng)
                short_correlation, short_sd = np.float32(step.short_correlation), np.float32(step.short_sd)
                long_correlation, long_sd = np.float32(step.long_correlation), np.float32(step.long_sd)
                noise_sd = np.float32(step.noise_sd)
                for path in range(path_count):
                    new_short = short_correlation * short[draw, path] + short_sd * normals[0, path]
                    new_long = long_correlation * long[draw, path] + long_sd * normals[1, path]
                    z, in_lens = new_short + new_long + noise_sd * normals[2, path], regimes[draw, path] > 0
                    short[draw, path], long[draw, path] = new_short, new_long
                    highest_outside[draw, path] = max(highest_outside[draw, path], _LOWEST_Z if in_lens else z)
                    highest_inside[draw, path] = max(highest_inside[draw, path], z if in_lens else _LOWEST_Z)
        for draw in range(draw_count):
            for level in range(level_count):
                z_outside, z_inside, count = level_z[draw, 0, level], level_z[draw, 1, level], 0
                for path in range(path_count):
                    count += (highest_outside[draw, path] > z_outside) | (highest_inside[draw, path] > z_inside)
                counts[draw, checkpoint, level] = count
    return counts


@njit()
def _rings_until_switch(step: _Transition, in_lens: bool, rng: np.random.Generator) -> float:
    """Draw the geometric number of rings until the regime next changes."""
    p_switch = step.p_leave if in_lens else step.p_enter
    return np.floor(rng.standard_exponential() / -np.log1p(-p_switch)) + 1 if p_switch > 0 else np.inf


@njit()
def _switch_regimes(
    regimes: np.ndarray, next_switches: np.ndarray, ring: int, step: _Transition, rng: np.random.Generator
) -> float:
    """Switch the regime of each path whose switch is due, and return the ring of the next switch in any path."""
    earliest = np.inf
    for path in range(len(regimes)):
        if next_switches[path] <= ring:
            regimes[path] = 1 - regimes[path]
            next_switches[path] += _rings_until_switch(step, regimes[path] > 0, rng)
        earliest = min(earliest, next_switches[path])
    return earliest
