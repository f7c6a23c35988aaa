"""Brownian motion with drift. Assets, groups and covariates add to the drift."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.degradation.filters.kalman import Kalman
from bayesrel.degradation.filters.lattices import Growth, LogDerivatives, Sliding
from bayesrel.degradation.filters.paths import SIZE, Filter, Inputs
from bayesrel.degradation.filters.steps import FLOOR, Noise
from bayesrel.degradation.filters.sweep import Gradient
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.processes.process import Passage, Process, Strained, in_full
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.inference.priors import Parameter, halfnormal, normal
from bayesrel.report.words import Meaning
from bayesrel.runtime.jit import njit

if TYPE_CHECKING:
    from bayesrel.degradation.model.dynamics import Dynamics
    from bayesrel.degradation.model.states import States

_NARROWEST = 0.6
"""A normal density of smaller variance does not sum to one over whole cells, so it is mixed with "no move" instead."""


@njit(fastmath={"contract", "reassoc", "arcp"}, _nrt=False)
def _fill(noise: Noise, amount: float, least: int, size: int, out: np.ndarray, at: int, scratch: np.ndarray) -> None:
    chances, variance = out[at : at + size], max(amount, _NARROWEST)
    height = amount / variance / math.sqrt(2 * math.pi * variance)
    chances[:] = FLOOR
    reach, narrowing = int(9 * math.sqrt(variance)) + 1, math.exp(-1 / variance)
    first = max(least, -reach)
    chance, ratio = height * math.exp(-0.5 * first**2 / variance), math.exp(-(first + 0.5) / variance)
    for m in range(first - least, min(size, reach - least + 1)):
        chances[m] += chance
        chance, ratio = chance * ratio, ratio * narrowing
    if least <= 0 < least + size:
        chances[-least] += 1 - amount / variance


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
    for m in range(len(chances) if amount > 0 else 0):
        if amount > _NARROWEST:
            slope = (chances[m] - FLOOR) * 0.5 * ((least + m) ** 2 / amount - 1)
        else:
            slope = chances[m] - FLOOR - (least + m == 0)
        d_amount += d_chances[m] * slope / amount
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
    """The highest level within a step is that of a Brownian bridge."""
    for k in range(len(elapsed)):
        spread = table[0] * math.sqrt(elapsed[k])
        rise = creep * elapsed[k] + spread * rng.standard_normal()
        peaks[k] = level + (rise + math.sqrt(rise**2 + 2 * spread**2 * rng.standard_exponential())) / 2
        levels[k] = level = level + rise


@njit()
def _first_passage(gaps: np.ndarray, slopes: np.ndarray, volatilities: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The inverse Gaussian law, whose second term counts the paths that cross and come back."""
    out = np.empty(gaps.shape)
    for i in np.ndindex(gaps.shape):
        gap, mean, spread = gaps[i], slopes[i] * times[i], volatilities[i] * math.sqrt(2 * times[i])
        if gap <= 0 or gap - mean <= -6 * spread:
            out[i] = 1.0
        elif gap - mean >= 9 * spread:
            out[i] = 0.0
        else:
            short, mirrored = (gap - mean) / spread, (gap + mean) / spread
            if mirrored < 20:
                returned = math.exp(mirrored**2 - short**2) * math.erfc(mirrored)
            else:  # the same product, where one factor would overflow and the other vanish
                returned = math.exp(-(short**2)) * (1 - 0.5 / mirrored**2) / (mirrored * math.sqrt(math.pi))
            out[i] = min(0.5 * (math.erfc(short) + returned), 1.0)
    return out


class _Moves(Sliding):
    """The amount is the variance, in cells squared."""

    KERNELS = _fill, _pull_back

    def rates(self, departure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slide = self.inputs.creep[:, None] / self.cell + departure / self.cell
        return slide, np.full(departure.shape, (self.size / self.cell) ** 2)

    def noise(self, used: np.ndarray) -> Noise:
        return Noise(False, (0.0, 5.0, 0.0))

    def derivatives(self, swept: Gradient, d_scale: float, d_table: np.ndarray) -> LogDerivatives:
        d_creep, by_size = swept.slide.sum(1) / self.cell, 2 * np.sum(swept.amount * self.amount)
        return LogDerivatives(d_creep, np.zeros_like(d_creep), by_size, -by_size - np.sum(swept.slide * self.slide))

    @staticmethod
    def guess(inputs: Inputs, growth: Growth, prior_precision: float) -> tuple[np.ndarray, np.ndarray]:
        weight = growth.time / np.maximum(inputs.spreads[SIZE] ** 2 * growth.time + growth.blur, 1e-300)
        precision = prior_precision + growth.time * weight
        return growth.excess * weight / precision, precision


class Brownian(Process):
    DESCRIPTION = "Damage drifts steadily, with random ups and downs."
    MEANINGS = {
        "drift": Meaning("Mean rate of change", "{level} per {time}"),
        "drift_sd": Meaning("Variation between assets", "{level} per {time}", "The standard deviation of their rates"),
        "volatility": Meaning(
            "Volatility", "{level} per √{time}", "How far the path strays from its trend, as a standard deviation"
        ),
        "group_sd": Meaning("Variation between groups", "{level} per {time}", "The standard deviation of their rates"),
    }
    LAW, GROW = _Moves, staticmethod(_grow)
    SPREADS = "drift_sd", "group_sd"
    EFFECT_SCALES_TIME = False

    @classmethod
    def with_defaults(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        return {"process": "geometric"} if model.shape == "proportional" else super().with_defaults(model, fleet)

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {
            "drift": Parameter(normal(0, 2.5 * typical.speed), guess=self.measure.sign * typical.rate),
            "volatility": Parameter(halfnormal(2 * typical.volatility), True, 0.6 * typical.volatility),
        }

    def variation(self, typical: Sizes) -> tuple[Parameter, float]:
        return Parameter(halfnormal(typical.speed), True, 0.2 * typical.speed), typical.speed

    def _lost_to_noise(self, volatility: Any) -> Any:
        """`drift` is that of X itself, whose logarithm grows more slowly."""
        return volatility**2 / 2 if self.shape.LOGARITHMIC else 0

    def rates(self, parameters: Parameters, effect: Any, xp: Any) -> tuple[Any, Any, Any]:
        drift = parameters["drift"] + effect - self._lost_to_noise(parameters["volatility"])
        return self.measure.sign * drift, xp.ones_like(effect), parameters["volatility"]

    def departed(self, inputs: Inputs, departure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return inputs.creep + departure, inputs.pace

    def group_effect(self, departure: np.ndarray, parameters: Parameters) -> tuple[str, np.ndarray]:
        return "added_drift", self.measure.sign * departure

    def likelihood(self, dynamics: "Dynamics") -> Filter:
        if dynamics.reading.HEAVY or self.measure.resolution or dynamics.paths.open_side.any():
            return super().likelihood(dynamics)
        return Kalman(dynamics.paths)

    def advance(self, states: "States", levels: np.ndarray, elapsed: Any, rng: np.random.Generator) -> np.ndarray:
        return levels + (states.creep * elapsed + states.size * np.sqrt(elapsed) * rng.standard_normal(levels.shape))

    def strained(self, states: "States", steps: np.ndarray, strain: np.ndarray, rng: np.random.Generator) -> Strained:
        shares = np.sqrt(steps / np.maximum(steps.sum(-1, keepdims=True), 1e-300))
        scores = rng.standard_normal((*strain.shape[:2], steps.shape[-1])) + strain * shares
        overall, moves = np.vecdot(scores, shares)[..., None], np.vecdot(shares, shares)[..., None]
        rises = states.creep * steps + states.size * np.sqrt(steps) * scores
        levels = states.level + np.cumsum(rises, axis=-1)

        def extreme(side: int) -> np.ndarray:
            """That of a Brownian bridge, which does not depend on the drift, and so not on the strain."""
            reach = np.sqrt(rises**2 + 2 * states.size**2 * steps * rng.standard_exponential(rises.shape))
            return (levels + (side * reach - rises) / 2)[..., 1:]

        return Strained(levels, extreme, lambda strains: strains * overall - strains**2 / 2 * moves)

    def passage(self, states: "States", limit: np.ndarray) -> Passage:
        return lambda some, elapsed: _first_passage(*in_full(limit - some.level, some.creep, some.size, elapsed))

    def drift(self, states: "States") -> np.ndarray:
        return states.creep + self.measure.sign * self._lost_to_noise(states.size)

    def headway(self, states: "States", start: float, limit: float) -> float:
        return float(np.mean(states.creep))


class Geometric(Brownian):
    """The usual name for it under a proportional shape."""

    RACED = False

    @classmethod
    def with_defaults(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        return {"shape": "proportional"}
