"""The gamma process: damage comes in infinitely many jumps, nearly all of them tiny."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesrel.degradation.filters.lattices import Growth, LogDerivatives, Sliding
from bayesrel.degradation.filters.paths import SIZE, Inputs
from bayesrel.degradation.filters.steps import FLOOR, Noise
from bayesrel.degradation.filters.sweep import Gradient
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.processes.process import Passage, Rising, Strained, guess_pace
from bayesrel.inference.priors import Parameter, lognormal
from bayesrel.report.words import Meaning
from bayesrel.runtime.jit import njit

if TYPE_CHECKING:
    from bayesrel.degradation.model.states import States


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _fill(noise: Noise, amount: float, least: int, size: int, out: np.ndarray, at: int, scratch: np.ndarray) -> None:
    out[at : at + size] = 0.0
    skip = min(max(-least, 0), size)
    chances = out[at + skip : at + size]
    if len(chances):
        _negative_binomial(amount, noise.scale, least + skip, chances)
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
    d_amount = d_scale = 0.0
    if amount <= 0:
        return d_amount, d_scale
    skip = min(max(-least, 0), len(chances))
    chances, d_chances, least = chances[skip:], d_chances[skip:], least + skip
    score = _digamma(amount + least) - _digamma(amount) - math.log1p(noise.scale)
    for m in range(len(chances)):
        share = d_chances[m] * (chances[m] - FLOOR)
        d_amount += share * score
        d_scale += share * ((least + m) / noise.scale - (amount + least + m) / (1 + noise.scale))
        score += 1 / (amount + least + m)
    return d_amount, d_scale


@njit(_nrt=False)
def _negative_binomial(shape: float, scale: float, least: int, out: np.ndarray) -> None:
    if shape <= 0:
        out[0] = least == 0
        return
    ratio = scale / (1 + scale)
    peak = min(max(int(shape * scale) - least, 0), len(out) - 1)  # work outwards from here, so nothing underflows early
    moves = least + peak
    ways = math.lgamma(shape + moves) - math.lgamma(shape) - math.lgamma(moves + 1)
    out[peak] = chance = math.exp(ways + moves * math.log(ratio) - shape * math.log1p(scale))
    for m in range(peak, len(out) - 1):
        if chance < 1e-30:
            break
        out[m + 1] = chance = chance * (ratio * (shape + least + m) / (least + m + 1))
    chance = out[peak]
    for m in range(peak - 1, -1, -1):
        if chance < 1e-30:
            break
        out[m] = chance = chance * ((least + m + 1) / (ratio * (shape + least + m)))


@njit()
def _digamma(x: float) -> float:
    """SciPy's cannot be called from cached compiled code."""
    total = 0.0
    while x < 8:
        total, x = total - 1 / x, x + 1
    square = 1 / x**2
    return total + math.log(x) - 0.5 / x - square * (1 / 12 - square * (1 / 120 - square / 252))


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
    for k in range(len(elapsed)):
        levels[k] = peaks[k] = level = level + table[0] * rng.standard_gamma(pace * elapsed[k])


class _Moves(Sliding):
    """A negative binomial, the lattice's gamma, plus a slide: the mean and variance are exact at any size.

    The amount is its shape, and the noise's scale is its mean for unit shape.
    """

    KERNELS = _fill, _pull_back

    def _in_cells(self) -> tuple[float, float]:
        size = self.size / self.cell
        return size, size**2 / (size + 0.5)

    def rates(self, departure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (size, scale), shape = self._in_cells(), self.inputs.pace[:, None] * np.exp(departure)
        amount = shape * size**2 / (scale * (1 + scale))
        return shape * size - amount * scale, amount

    def noise(self, used: np.ndarray) -> Noise:
        scale = self._in_cells()[1]
        return Noise(True, (scale, 4 * math.sqrt(scale * (1 + scale)), 7 * scale), scale)

    def derivatives(self, swept: Gradient, d_scale: float, d_table: np.ndarray) -> LogDerivatives:
        (size, scale), by_amount = self._in_cells(), swept.amount * self.amount
        d_pace = (by_amount + swept.slide * self.slide).sum(1) / self.inputs.pace
        scale_slope = (size + 1) / (size + 0.5)
        amount_slope = 2 - scale_slope * (1 + 2 * scale) / (1 + scale)
        slide_slope = self.slide + self.amount * scale * (1 - amount_slope - scale_slope)
        by_size = d_scale * scale * scale_slope + by_amount.sum() * amount_slope + np.sum(swept.slide * slide_slope)
        return LogDerivatives(np.zeros_like(d_pace), d_pace, by_size, -by_size)

    @staticmethod
    def guess(inputs: Inputs, growth: Growth, prior_precision: float) -> tuple[np.ndarray, np.ndarray]:
        return guess_pace(inputs, growth, prior_precision, inputs.spreads[SIZE])

    @staticmethod
    def mean_excess(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail, ahead = np.zeros_like(distance), distance > 0
        tail[ahead] = special.exp1(distance[ahead])
        return np.exp(-distance) - distance * tail, tail


class Gamma(Rising):
    DESCRIPTION = "Damage comes in many steps, mostly small, and never heals."
    MEANINGS = Rising.MEANINGS | {
        "growth": Meaning("Mean rate of worsening", "{level} per {time}"),
        "gamma_shape": Meaning("Gamma shape", "per {time}", "Of the increments"),
        "gamma_rate": Meaning("Gamma rate", "", "One over the scale of the increments"),
    }
    LAW, GROW = _Moves, staticmethod(_grow)
    POSITIVE = "growth", "volatility"

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {
            "growth": Parameter(lognormal(typical.growth, 1), True),
            "volatility": Parameter(lognormal(typical.volatility, 1), True),
        }

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        growth, rate = draws["growth"], draws["growth"] / draws["volatility"] ** 2
        named = {"drift": self.measure.sign * growth, "gamma_shape": growth * rate, "gamma_rate": rate}
        return named | self.drift_spread(draws, growth)

    def rates(self, parameters: Parameters, effect: Any, xp: Any) -> tuple[Any, Any, Any]:
        size = parameters["volatility"] ** 2 / parameters["growth"]
        return xp.zeros_like(effect), parameters["growth"] / size * self.pace_factor(parameters, effect, xp), size

    def advance(self, states: "States", levels: np.ndarray, elapsed: Any, rng: np.random.Generator) -> np.ndarray:
        return levels + states.size * rng.standard_gamma(states.pace * elapsed, levels.shape)

    def strained(self, states: "States", steps: np.ndarray, strain: np.ndarray, rng: np.random.Generator) -> Strained:
        """There is one more exponential jump, which favours a path in proportion to its rise; and all is scaled."""
        shapes = np.broadcast_to(states.pace * steps, (*strain.shape[:2], steps.shape[-1])) + 1e-300
        so_far = np.cumsum(shapes, axis=-1)
        total = so_far[..., -1:]

        def factor(strains: np.ndarray) -> np.ndarray:
            return np.where(strains > 0, (total + 1 + strains * np.sqrt(total) + strains**2 / 3) / (total + 1), 1.0)

        strain = strain * (total > 1e-200)
        extra = (strain > 0) * rng.standard_exponential(total.shape) * (so_far >= total * rng.random(total.shape))
        rises = factor(strain) * (np.cumsum(rng.standard_gamma(shapes), axis=-1) + extra)

        def log_ratio(strains: np.ndarray) -> np.ndarray:
            rise, scale = np.maximum(rises[..., -1:], 1e-300), factor(strains)
            strained = np.log(rise / total) + (1 - 1 / scale) * rise - (total + 1) * np.log(scale)
            return np.where((strains > 0) & (total > 1e-200), strained, 0.0)

        return Strained.rising(states.level + states.size * rises, log_ratio)

    def passage(self, states: "States", limit: np.ndarray) -> Passage:
        def chance(some: "States", elapsed: np.ndarray) -> np.ndarray:
            gap, shape = limit - some.level, np.maximum(some.pace * elapsed, 1e-300)
            return np.where(gap <= 0, 1.0, 1 - special.gammainc(shape, np.maximum(gap, 0) / some.size))

        return chance
