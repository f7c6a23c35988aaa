"""The paper's process: a steady creep, and a Poisson stream of exponential jumps."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.degradation.filters import steps
from bayesrel.degradation.filters.lattices import Growth, Layout, LogDerivatives, Sliding
from bayesrel.degradation.filters.paths import INITIAL, NEXT, READING, SIZE, Inputs
from bayesrel.degradation.filters.steps import FLOOR, Noise, poisson
from bayesrel.degradation.filters.sweep import Gradient
from bayesrel.degradation.filters.vector import BLOCK, combine
from bayesrel.degradation.filters.windows import MAX_CELLS
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.processes import jump_sums
from bayesrel.degradation.model.processes.process import Passage, Rising, Strained, guess_pace, in_full
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.inference.priors import Parameter, halfnormal, lognormal
from bayesrel.report.words import Meaning
from bayesrel.runtime.jit import njit

if TYPE_CHECKING:
    from bayesrel.degradation.model.states import States


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _fill(noise: Noise, amount: float, least: int, size: int, out: np.ndarray, at: int, scratch: np.ndarray) -> None:
    out[at : at + size] = 0.0
    skip = min(max(-least, 0), size)
    chances, least = out[at + skip : at + size], least + skip
    fewest, count = poisson(amount, noise.counts, scratch, 0.0)
    within = min(len(chances), noise.cells - least)
    combine(out, at + skip, within, scratch, 0, count, noise.table, fewest * noise.cells + least, noise.cells)
    chances[max(within, 0) :] = 0.0
    for m in range(len(chances)):
        chances[m] += FLOOR


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _pull_back(
    noise: Noise,
    amount: float,
    least: int,
    chances: np.ndarray,
    d_chances: np.ndarray,
    d_table: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, float]:
    d_amount = 0.0
    if amount <= 0:
        return d_amount, 0.0
    skip = min(max(-least, 0), len(chances))
    d_chances, least = d_chances[skip : len(chances)], least + skip
    fewest, count = poisson(amount, noise.counts, scratch, 0.0)
    within = max(min(len(d_chances), noise.cells - least), 0)
    for n in range(count):
        start, chance, total = (fewest + n) * noise.cells + least, scratch[n], 0.0
        row, d_row = noise.table[start : start + within], d_table[start : start + within]
        for m in range(within):
            total += d_chances[m] * row[m]
            d_row[m] += chance * d_chances[m]
        d_amount += total * chance * ((fewest + n) / amount - 1)
    return d_amount, 0.0


@njit(_nrt=False)
def _grow(
    table: np.ndarray,
    level: float,
    creep: float,
    pace: float,
    elapsed: np.ndarray,
    levels: np.ndarray,
    peaks: np.ndarray,
    rng: np.random.Generator,
) -> None:
    mean, logarithmic, wait = table[0], table[1], rng.standard_exponential()
    for k in range(len(elapsed)):
        level, wait = level + creep * elapsed[k], wait - pace * elapsed[k]
        while wait < 0:
            size = mean * rng.standard_exponential()
            level += math.log1p(size) if logarithmic else size
            wait += rng.standard_exponential()
        levels[k] = peaks[k] = level


class _Moves(Sliding):
    """The amount is the expected number of jumps, and the noise's table holds the law of each number of them."""

    KERNELS = _fill, _pull_back

    def __init__(self, layout: Layout, inputs: Inputs) -> None:
        super().__init__(layout, inputs)
        self.tabled = -1.0

    def rates(self, departure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slide = np.tile(self.inputs.creep[:, None] / self.cell, departure.shape[1])
        return slide, self.inputs.pace[:, None] * np.exp(departure)

    def noise(self, used: np.ndarray) -> Noise:
        paths, inputs, expected, mean = self.layout.paths, self.inputs, self.most_expected(used), self.size / self.cell
        if expected <= self.tabled:  # the nodes have moved, but the table still covers them
            return self.problem.noise
        noise = Noise(True, (mean, 4 * math.sqrt(mean * (1 + 2 * mean)), 7 * mean), mean)
        self.tabled, starts = expected, np.flatnonzero(paths.kind != NEXT)
        rises = np.maximum.reduceat(inputs.upper, starts) - np.minimum.reduceat(inputs.lower, starts)
        error = inputs.errors.max(initial=inputs.spreads[READING])
        cells = (rises.max(initial=0) + 16 * error + 6 * inputs.spreads[INITIAL]) / self.cell + 4
        cells += steps.reach(noise, expected) if paths.open_side.any() else 0
        law, *self.law_slopes = jump_sums.one_jump(
            self.size, self.cell, int(min(cells, MAX_CELLS)), self.layout.logarithmic
        )
        self.table = jump_sums.sums(law, steps.most_jumps(expected))
        return noise._replace(table=np.append(self.table, np.zeros(BLOCK)), counts=len(self.table), cells=len(law))

    def derivatives(self, swept: Gradient, d_scale: float, d_table: np.ndarray) -> LogDerivatives:
        d_law = jump_sums.pull_back(self.table, d_table[:-BLOCK].reshape(self.table.shape))
        d_pace = np.sum(swept.amount * self.amount, axis=1) / self.inputs.pace
        by_cell = d_law @ self.law_slopes[1] - np.sum(swept.slide * self.slide)
        return LogDerivatives(swept.slide.sum(1) / self.cell, d_pace, d_law @ self.law_slopes[0], by_cell)

    @staticmethod
    def guess(inputs: Inputs, growth: Growth, prior_precision: float) -> tuple[np.ndarray, np.ndarray]:
        return guess_pace(inputs, growth, prior_precision, 2 * inputs.spreads[SIZE])

    @staticmethod
    def mean_excess(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail = np.exp(-distance)
        return tail, tail


class Jump(Rising):
    DESCRIPTION = "Damage creeps steadily and also comes in sudden jumps, and never heals."
    MEANINGS = Rising.MEANINGS | {
        "creep": Meaning("Steady worsening", "{level} per {time}", "Between jumps"),
        "jump_rate": Meaning("Rate of jumps", "per {time}"),
        "jump_mean": Meaning("Mean size of a jump", "{level}"),
    }
    LAW, GROW = _Moves, staticmethod(_grow)
    POSITIVE = "jump_rate", "jump_mean"

    @classmethod
    def with_defaults(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """Proportional, as in the paper, wherever no state is zero."""
        measure, initial = fleet.measure, model.initial
        positive = (fleet.readings["value"] > 0).all() and (initial is None or initial > 0)
        new_at_zero = measure.bounds and measure.worse == "higher" and measure.bounds[0] <= 0 and initial is None
        if model.shape is None and positive and not new_at_zero and not measure.grades:
            return {"shape": "proportional"}
        return super().with_defaults(model, fleet)

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {
            "creep": Parameter(halfnormal(typical.growth), True, 0.3 * typical.growth),
            "jump_rate": Parameter(lognormal(0.5 / typical.interval, 1.2), True),
            "jump_mean": Parameter(lognormal(typical.noise, 1.2), True),
        }

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        random = draws["jump_rate"] * draws["jump_mean"]
        named = {
            "drift": self.measure.sign * (draws["creep"] + random),
            "volatility": np.sqrt(2 * draws["jump_rate"]) * draws["jump_mean"],
        }
        return named | self.drift_spread(draws, random)

    def rates(self, parameters: Parameters, effect: Any, xp: Any) -> tuple[Any, Any, Any]:
        pace = parameters["jump_rate"] * self.pace_factor(parameters, effect, xp)
        return parameters["creep"] * xp.exp(effect), pace, parameters["jump_mean"]

    def advance(self, states: "States", levels: np.ndarray, elapsed: Any, rng: np.random.Generator) -> np.ndarray:
        counts = rng.poisson(states.pace * elapsed, levels.shape)
        return levels + (states.creep * elapsed + self._jumps(counts, states.size, rng)[0])

    def _jumps(self, counts: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """What these numbers of jumps add to the level, and the sum of their sizes."""
        if not self.shape.LOGARITHMIC:
            total = mean * rng.standard_gamma(counts)
            return total, total
        owners = np.repeat(np.arange(counts.size), counts.ravel())
        sizes = np.broadcast_to(mean, counts.shape).ravel()[owners] * rng.standard_exponential(len(owners))
        added, total = (np.bincount(owners, own, counts.size).reshape(counts.shape) for own in (np.log1p(sizes), sizes))
        return added, total

    def strained(self, states: "States", steps: np.ndarray, strain: np.ndarray, rng: np.random.Generator) -> Strained:
        """The jumps are more frequent by a factor, and larger by the same."""
        expected = states.pace * steps.sum(-1, keepdims=True)

        def factor(strains: np.ndarray) -> np.ndarray:
            return 1 + strains / np.sqrt(2 * np.maximum(expected, 1e-6))

        counts = rng.poisson(factor(strain) * states.pace * steps)
        added, sizes = self._jumps(counts, factor(strain) * states.size, rng)
        total = sizes.sum(-1, keepdims=True) / states.size
        return Strained.rising(
            states.level + np.cumsum(states.creep * steps + added, axis=-1),
            lambda strains: (1 - 1 / factor(strains)) * total - (factor(strains) - 1) * expected,
        )

    def passage(self, states: "States", limit: np.ndarray) -> Passage:
        """A path that never heals has passed the limit if it is beyond it now."""
        tails = jump_sums.tabulate_tails(states.size.ravel(), self.shape.LOGARITHMIC)

        def chance(some: "States", elapsed: np.ndarray) -> np.ndarray:
            return jump_sums.exceeding(*in_full(limit - some.level - some.creep * elapsed, some.pace * elapsed), tails)

        return chance
