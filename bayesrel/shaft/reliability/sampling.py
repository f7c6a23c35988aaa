"""Importance sampling of the staged wall, which reaches the upper tail of every load effect in one set of samples.

The proposal is the defensive mixture of `reliability.importance`, with unit covariances. One component is unshifted,
some weaken each stratum in turn, and there is one for each load effect and each failure of the ground. The means of
those last are found by the cross-entropy method (Rubinstein and Kroese, 2004), in a pilot run on a coarse mesh whose
samples are then discarded.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from bayesrel.reliability.estimator import FailureProbability, StoppingRule, ratio_estimate
from bayesrel.reliability.importance import NormalMixture, Normals, cross_entropy_means
from bayesrel.runtime import compute
from bayesrel.shaft.model import ModelFactor
from bayesrel.shaft.records import Shaft
from bayesrel.shaft.settings import CHECKED_BETA, Study
from bayesrel.shaft.structure.base import Base
from bayesrel.shaft.structure.wall import Wall

_PILOT_BETAS, _PILOT_SIZE, _PILOT_ELEMENT_LENGTH = (2.0, 3.0, CHECKED_BETA), 384, 1.5
_FIRST_BATCH, _CHUNK = 1536, 512
_TOLERANCE = 0.04
"""The standard error of β at which sampling stops. It is that of independent samples; Sobol points do better."""
_WEAKENED_SHARE, _CROSS_ENTROPY_SHARE = 0.2, 0.6
"""The shares of the shifted components. The other 20 % of the samples are unshifted, so no weight exceeds 5."""
_WEAKENINGS = 2.5, 4.0
"""The distances of the weakened components from the origin."""
_SHRINKAGE = 4
"""A coordinate of a mean's update is dropped if its square is less than this many times its sampling variance."""
_LEAST_LOAD, _LEAST_LOG_SD = 1e-9, 0.03


@dataclass(frozen=True)
class WallSamples:
    """Weighted samples of the wall and of the ground."""

    weights: np.ndarray
    """The likelihood ratio of each sample."""
    effects: np.ndarray
    """The moment, shear and strut load, of shape (sample, 3, level). They are NaN where the wall does not stand."""
    ground: np.ndarray
    """Measures of instability, heave and piping, of shape (sample, 3). Each rises through zero at failure."""

    @property
    def stands(self) -> np.ndarray:
        return ~np.isnan(self.effects[:, 0, 0])

    @property
    def ground_fails(self) -> np.ndarray:
        """Whether there is instability, heave and piping, of shape (sample, 3)."""
        return np.column_stack([~self.stands, self.ground[:, 1:] > 0])

    def standing(self) -> "WallSamples":
        """The samples whose wall stands."""
        return WallSamples(*(array[self.stands] for array in vars(self).values()))

    def estimate(self, failures: np.ndarray) -> FailureProbability:
        """The self-normalised estimate, from failure probabilities of shape (sample,) or (sample, event)."""
        return ratio_estimate((self.weights * failures.T).T, self.weights)

    def joined(self, other: "WallSamples") -> "WallSamples":
        return WallSamples(*(np.concatenate([array, getattr(other, name)]) for name, array in vars(self).items()))


def sample_walls(shaft: Shaft, study: Study, factors: dict[str, ModelFactor]) -> WallSamples:
    """Sample until the standard error of β is within the tolerance, or `analysis.samples` is reached.

    The members' resistances are not used, and every shaft has the same random streams. So the same wall gets the same
    samples, whatever its name, its wales or its reinforcement.
    """
    log_sd = _capacity_log_sd(study, factors)
    wall, means = Wall(shaft, study), _pilot(shaft, study, log_sd)
    proposal, rule = _proposal(wall, means), StoppingRule(_TOLERANCE, _CHUNK, study.analysis.samples)
    samples = _draw(wall, proposal, min(_FIRST_BATCH, rule.limit), compute.generator(study.seed, "walls"))[1]
    while more := rule.next_step(count := len(samples.weights), _worst_error(samples, log_sd)):
        samples = samples.joined(_draw(wall, proposal, more, compute.generator(study.seed, "walls", count))[1])
    return samples


def _capacity_log_sd(study: Study, factors: dict[str, ModelFactor]) -> np.ndarray:
    """The least standard deviation of ln(R/N) for a moment, a shear and a strut load.

    The smaller it is, the further into the load's tail a failure lies. Only the variation of R that every such member
    has is counted, which in bending is 0.7 of that of the bars' yield stress.
    """
    variation, of_factor = study.variation, {mode: factor.tail_log_sd for mode, factor in factors.items()}
    of_resistance = 0.7 * variation.rebar_yield, variation.shear_formula, variation.steel_formula
    bending, shear = of_factor.pop("wall_bending"), of_factor.pop("wall_shear")
    return np.hypot(of_resistance, [bending, shear, min(of_factor.values())]).clip(_LEAST_LOG_SD)


def _pilot(shaft: Shaft, study: Study, log_sd: np.ndarray) -> np.ndarray:
    """Find a component's mean for each load effect and each mode of the ground, of shape (event, dimension).

    The means start along the gradients, and each iteration moves them towards a rarer failure.
    """
    wall = Wall(shaft, study, max(_PILOT_ELEMENT_LENGTH, study.analysis.element_length))
    means, batches = _PILOT_BETAS[0] * _gradient_directions(wall), []
    for iteration, beta in enumerate(_PILOT_BETAS):
        rng = compute.generator(study.seed, "pilot walls", iteration)
        batches.append(_draw(wall, _proposal(wall, means), _PILOT_SIZE, rng))
        u, latest = zip(*batches[-2:], strict=True)
        pilot = reduce(WallSamples.joined, latest)
        ground_tails = pilot.ground > _quantiles(pilot.ground, pilot.weights / pilot.weights.sum(), special.ndtr(beta))
        failures = np.hstack([_reference_failures(pilot, log_sd, beta), ground_tails])
        means = _updated_means(means, np.vstack(u), pilot.weights[:, None] * failures)
    return means


def _gradient_directions(wall: Wall) -> np.ndarray:
    """The unit vector along which each event's measure grows fastest at the origin, by forward differences."""
    dimension = wall.ground.dimension
    effects, ground = _evaluate(wall, np.vstack([np.zeros(dimension), 0.5 * np.eye(dimension)]))
    outputs = np.hstack([effects.reshape(dimension + 1, -1), ground])
    return _unit_vectors(np.nan_to_num(outputs[1:] - outputs[0]).T)


def _updated_means(means: np.ndarray, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The cross-entropy update: each mean moves to E[u | failure], given `weights` of shape (sample, event).

    The part of the move that would turn a mean is shrunk towards zero by the non-negative garrote (Breiman, 1995),
    because in many dimensions most of it is sampling noise.
    """
    updated, effective_size = cross_entropy_means(u, weights)
    directions = _unit_vectors(means)
    along = directions * np.vecdot(updated, directions)[:, None]
    across = updated - along
    kept = (1 - _SHRINKAGE / np.maximum(effective_size[:, None] * across**2, 1e-12)).clip(0)
    return np.where(effective_size[:, None] > 0, along + across * kept, means)


def _proposal(wall: Wall, means: np.ndarray) -> NormalMixture:
    """The mixture with these cross-entropy means. A mean of zero belongs to an event that no input affects."""
    weakened = np.vstack([distance * wall.ground.weakening_directions() for distance in _WEAKENINGS])
    groups = [(_WEAKENED_SHARE, Normals(weakened)), (_CROSS_ENTROPY_SHARE, Normals(means[means.any(1)]))]
    return NormalMixture.defensive(wall.ground.dimension, groups)


def _draw(wall: Wall, proposal: NormalMixture, count: int, rng: np.random.Generator) -> tuple[np.ndarray, WallSamples]:
    """Draw scrambled Sobol points u from the proposal, and analyse the wall at each."""
    u = proposal.sample(count, rng, sobol=True)
    return u, WallSamples(proposal.weights(u), *_evaluate(wall, u))


def _evaluate(wall: Wall, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `effects` and `ground` of `WallSamples`, at points u of shape (sample, dimension)."""
    base = Base(wall.shaft, wall.ground)

    def work(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        values = wall.ground.values(u[chunk])
        effects, driving_pressure = wall.greatest_effects(values)
        return effects, np.column_stack([driving_pressure, 1 / base.heave(values) - 1, 1 / base.piping(values) - 1])

    effects, ground = zip(*compute.parallel(work, compute.chunks(len(u), _CHUNK)), strict=True)
    return np.concatenate(effects), np.concatenate(ground)


def _reference_failures(samples: WallSamples, log_sd: np.ndarray, beta: float) -> np.ndarray:
    """The probability that each sample breaks a reference member, of shape (sample, load effect).

    A reference member has a lognormal capacity R/N, whose median is solved for so that its index is `beta`.
    """
    stands = samples.stands
    failures = np.zeros((len(stands), samples.effects[0].size))
    if not stands.any():
        return failures
    # In units of `log_sd`, a member whose log median is m fails under a log load x with probability Φ(x − m).
    loads = (np.log(samples.effects[stands].clip(_LEAST_LOAD)) / log_sd[:, None]).reshape(stands.sum(), -1)
    weights = samples.weights[stands] / samples.weights[stands].sum()

    def beta_surplus(log_median: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return -special.ndtri(weights @ special.ndtr(loads[:, columns] - log_median)) - beta

    low, high = _quantiles(loads, weights, special.ndtr([beta - 0.5, beta + 0.5]))
    columns, tolerances = np.arange(loads.shape[1]), {"fatol": 0.02, "xatol": 0.02}
    root = elementwise.find_root(beta_surplus, (low, high + beta + 1), args=(columns,), tolerances=tolerances)
    failures[stands] = special.ndtr(loads - root.x)
    return failures


def _worst_error(samples: WallSamples, log_sd: np.ndarray) -> float:
    """The greatest standard error of β, among the reference members and the ground's modes that are about as likely."""
    members = samples.estimate(_reference_failures(samples, log_sd, CHECKED_BETA))
    ground = samples.estimate(samples.ground_fails)
    matters = (ground.beta > -1) & (ground.beta < CHECKED_BETA + 0.5)
    return float(np.append(members.beta_error, ground.beta_error[matters]).max())


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray | float) -> np.ndarray:
    """The weighted quantiles of each column."""
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")


def _unit_vectors(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12)
