"""The demand ring by ring, within one zone. A process is by draw, and results are by draw and level."""

import numpy as np
from scipy import special

from bayesrel.exceedance.fitting import paths
from bayesrel.exceedance.fitting.process import Process
from bayesrel.probability.marginal import Marginal
from bayesrel.runtime import compute
from bayesrel.runtime.jit import njit

MOST_NUMBERS = 20_000_000
"""In any one array."""
MOST_RINGS = 100_000
"""That are simulated in one drive."""
_MOST_STEPS, _FEWEST_DRAWS = 20_000_000, 400
"""A simulation of one path for each draw takes fewer draws as its paths grow, to keep within this many steps."""
_MOST_SHARED_STEPS = 300_000_000
"""Likewise for the chance of any exceedance, which takes fewer paths for each draw."""
BLOCK = 32
"""So many draws share their normal random numbers, which are the greater part of a path's cost."""
_LOWEST = np.float32(-1000)
_MARKS = 80


def affordable(draws: int, steps: int, counts: int) -> int:
    """How many paths of so many steps to simulate, if so many counts are kept of each."""
    return min(draws, max(min(_MOST_STEPS // max(steps, 1), MOST_NUMBERS // counts), _FEWEST_DRAWS))


def paths_per_draw(draws: int, rings: float) -> int:
    """A multiple of 16, for the processor's vector instructions."""
    return 16 * int(np.clip(_MOST_SHARED_STEPS / (16 * draws * max(rings, 1)), 1, 16))


def count_above(
    process: Process, levels: np.ndarray, gaps: np.ndarray, state: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """How many points of one path for each draw are above each of the rising levels."""
    scores, counts = process.scores(levels[:, None]).T, []
    for part in compute.chunks(len(process), 1_000_000 // len(gaps)):
        path = paths.simulate(process[part].dynamics(), state[:, part].copy(), gaps, rng)
        counts.append(_count_above(*path, scores[part].transpose(0, 2, 1).copy()))
    return np.vstack(counts)


@njit()
def _count_above(scores: np.ndarray, lenses: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """`levels` are scores, of shape (draw, state, level)."""
    counts = np.zeros((len(scores), levels.shape[2]))
    for draw in range(len(scores)):
        for point in range(scores.shape[1]):
            state, level = int(lenses[draw, point]), 0
            while level < levels.shape[2] and scores[draw, point] > levels[draw, state, level]:
                counts[draw, level] += 1
                level += 1
    return counts


def chance_of_any(
    process: Process,
    levels: np.ndarray,
    rings: np.ndarray,
    ring: float,
    state: np.ndarray | None,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The share of `count` paths that pass a level within each number of rings, of shape (rings, draw, level).

    The paths start from a draw's hidden state, or from anywhere. Draws that are alike pool their paths.
    """
    checkpoints, places = np.unique(rings, return_inverse=True)
    scores, known = process.scores(levels[:, None]).transpose(2, 0, 1), state is not None
    start = np.zeros((3, len(process))) if state is None else state

    def work(job: tuple[slice, np.random.Generator]) -> np.ndarray:
        part, stream = job
        given = process[part].dynamics(), start[:, part].copy(), known, np.float32(scores[part]).copy()
        return _passed(*given, checkpoints, ring, count, stream)

    blocks = compute.chunks(len(process), BLOCK)
    passed = np.vstack(list(compute.parallel(work, zip(blocks, rng.spawn(len(blocks)), strict=True))))
    _, groups, sizes = np.unique(process.as_table(), axis=0, return_inverse=True, return_counts=True)
    pooled = np.add.reduceat(passed[np.argsort(groups)], sizes.cumsum() - sizes) / (count * sizes[:, None, None])
    return pooled[groups].transpose(1, 0, 2)[places]


@njit()
def _run_length(chance: float, rng: np.random.Generator) -> float:
    """The rings until the lens state changes, which has this chance at each."""
    return np.floor(rng.standard_exponential() / -np.log1p(-chance)) + 1 if chance > 0 else np.inf


@njit(fastmath={"contract", "nnan", "nsz"})
def _passed(
    dynamics: np.ndarray,
    start: np.ndarray,
    known: bool,
    levels: np.ndarray,
    checkpoints: np.ndarray,
    ring: float,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """How many paths have passed each level, of shape (draw, checkpoint, level).

    `levels` are scores, of shape (draw, state, level). Each path keeps its highest score in either state.
    """
    draws, shape = len(levels), (len(levels), count)
    passed, noise = np.zeros((draws, len(checkpoints), levels.shape[2])), np.empty((3, count), np.float32)
    short, long, in_lens = np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.float32)
    outside, inside = np.full(shape, _LOWEST), np.full(shape, _LOWEST)
    changes, first_change, steps = np.empty(shape), np.zeros(draws), np.empty((draws, 7))
    for draw in range(draws):
        for place, value in enumerate(paths.transition(dynamics, draw, ring)):
            steps[draw, place] = value
        for path in range(count):
            short[draw, path] = start[0, draw] if known else np.sqrt(dynamics[0, draw]) * rng.standard_normal()
            long[draw, path] = start[1, draw] if known else np.sqrt(dynamics[2, draw]) * rng.standard_normal()
            in_lens[draw, path] = start[2, draw] if known else 1.0 * (rng.random() < dynamics[5, draw])
            changes[draw, path] = _run_length(steps[draw, 5 + int(in_lens[draw, path])], rng)

    done = 0
    for place in range(len(checkpoints)):
        while done < checkpoints[place]:
            done += 1
            for part in range(3):
                for path in range(count):
                    noise[part, path] = rng.standard_normal()
            for draw in range(draws):
                if first_change[draw] <= done:
                    first_change[draw] = _change_lenses(in_lens[draw], changes[draw], done, steps[draw], rng)
                short_memory, short_sd = np.float32(steps[draw, 0]), np.float32(steps[draw, 1])
                long_memory, long_sd = np.float32(steps[draw, 2]), np.float32(steps[draw, 3])
                noise_sd = np.float32(steps[draw, 4])
                for path in range(count):
                    near = short_memory * short[draw, path] + short_sd * noise[0, path]
                    far = long_memory * long[draw, path] + long_sd * noise[1, path]
                    score, lens = near + far + noise_sd * noise[2, path], in_lens[draw, path] > 0
                    short[draw, path], long[draw, path] = near, far
                    outside[draw, path] = max(outside[draw, path], _LOWEST if lens else score)
                    inside[draw, path] = max(inside[draw, path], score if lens else _LOWEST)
        for draw in range(draws):
            for level in range(levels.shape[2]):
                first, second, total = levels[draw, 0, level], levels[draw, 1, level], 0
                for path in range(count):
                    total += (outside[draw, path] > first) | (inside[draw, path] > second)
                passed[draw, place, level] = total
    return passed


@njit()
def _change_lenses(
    in_lens: np.ndarray, changes: np.ndarray, done: int, step: np.ndarray, rng: np.random.Generator
) -> float:
    """Switch the paths whose change is due, and return the ring of the next change in any."""
    first = np.inf
    for path in range(len(changes)):
        if changes[path] <= done:
            in_lens[path] = 1 - in_lens[path]
            changes[path] += _run_length(step[5 + int(in_lens[path])], rng)
        first = min(first, changes[path])
    return first


class Onward:
    """The rings that follow a known hidden state, which they remember. Arrays are by mark along the way and by draw."""

    def __init__(self, process: Process, state: np.ndarray, ring: float, length: float) -> None:
        self.process, self.ring = process, ring
        self.marks = np.unique(np.geomspace(1, length / ring + 1, _MARKS).round())
        """The numbers of some rings, from the next one on."""
        short, short_length, long, long_length, noise, share, lens_memory = process.dynamics()
        memory = np.exp(-ring * self.marks[:, None] / np.array([short_length, long_length, lens_memory])[:, None])
        self._centre = memory[0] * state[0] + memory[1] * state[1]
        self._spread = np.sqrt(short * (1 - memory[0] ** 2) + long * (1 - memory[1] ** 2) + noise).clip(1e-9)
        in_lens = share + (state[2] - share) * memory[2]
        self._states = np.array([1 - in_lens, in_lens])
        in_each_state = np.array([False, True])[:, None, None]
        median, high = (process.value(score, in_each_state) for score in (self._centre, self._centre + self._spread))
        self._nearly = Marginal("normal", median, np.maximum(high - median, 1e-12))
        """In each state, a normal distribution with the demand's own median and upper spread."""

    def lengths(self, level: float, lengths: np.ndarray) -> np.ndarray:
        """The mean exceeded length and the mean lost length, of shape (2, length, draw).

        The overload is the greater of two estimates: that of a normal demand, which is right near the known state; and
        the chance of exceeding times the usual overload of an exceedance, which is right far from it.
        """
        scores = self.process.scores(level)[:, None]
        above = special.ndtr((self._centre - scores) / self._spread)
        usual = self.process.overload(level)[:, None] / special.ndtr(-scores)
        lost = np.maximum(above * usual, self._nearly.excess(level) / level)
        return self._weights(lengths) @ np.sum(self._states * [above, lost], axis=1)

    def _weights(self, lengths: np.ndarray) -> np.ndarray:
        """By length and mark, to sum over the rings what is known at the marks, and interpolated between them."""
        reach = np.minimum(self.marks, lengths[:, None] / self.ring)
        covered = np.diff(reach)
        to_later = covered * (covered + 1) / (2 * np.diff(self.marks))
        return self.ring * (np.hstack([reach[:, :1], to_later]) + np.pad(covered - to_later, [(0, 0), (0, 1)]))
