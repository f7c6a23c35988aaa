"""Weighted samples of the staged wall, which reach the upper tail of every load effect.

They come from a mixture of unit normals among the inputs' scores. One part is the inputs' own distribution, so no
weight is large; others weaken each stratum in turn; the rest are moved by the cross-entropy method to where each load
effect is dangerous. The pilot that moves them runs on a coarse mesh, and none of its samples is counted.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special, stats

from bayesrel.runtime import compute
from bayesrel.shaft.data import Shaft
from bayesrel.shaft.settings import Study
from bayesrel.shaft.wall.base import Base
from bayesrel.shaft.wall.staged import Wall

CHECKED_BETA = 3.5
"""The samples are aimed at members of this β, and are checked against brute force up to it."""
GROUND_MODES = "unstable", "heave", "piping"
_PILOT_BETAS, _PILOT_SIZE, _PILOT_ELEMENT = (2.0, 3.0, CHECKED_BETA), 384, 1.5
_BATCH, _CHUNK = 1536, 512
_WANTED_ERROR = 0.04
"""The standard error of β at which sampling stops. It is that of independent samples; Sobol points do better."""
_SHARES = 0.2, 0.2, 0.6
"""Of the samples: plain, with a stratum weakened, and aimed."""
_NOISE = 4
"""A mean score is noise while its square is less than this many times its variance."""
_WEAKENINGS = 2.5, 4.0
"""In standard deviations."""
_LEAST_LOAD = 1e-9


@dataclass(frozen=True)
class Samples:
    """By sample first."""

    weights: np.ndarray
    effects: np.ndarray
    """Then by moment, shear and strut load, and by level. NaN where the wall does not stand."""
    ground: np.ndarray
    """Then by `GROUND_MODES`: a measure of each that passes zero as it fails."""

    @property
    def stands(self) -> np.ndarray:
        return ~np.isnan(self.effects[:, 0, 0])

    @property
    def ground_fails(self) -> np.ndarray:
        return np.column_stack([~self.stands, self.ground[:, 1:] > 0])

    def joined(self, other: "Samples") -> "Samples":
        return Samples(*(np.concatenate([own, getattr(other, name)]) for name, own in vars(self).items()))


def sample(shaft: Shaft, study: Study, scatter: np.ndarray) -> Samples:
    """`scatter` is the least standard deviation of ln(R/N) for a moment, a shear and a strut load.

    The less that is, the further into the loads' tails a failure lies. Nothing else of the members' strength is used,
    and every shaft has the same streams: so the same wall gets the same samples, whatever its name or its bars.
    """
    rough = Wall(shaft, study, max(_PILOT_ELEMENT, study.analysis.element_length))
    aims, pilots = _PILOT_BETAS[0] * _steepest(rough), []
    for turn, beta in enumerate(_PILOT_BETAS):
        pilots.append(_draw(rough, aims, _PILOT_SIZE, compute.generator(study.seed, "pilot walls", turn)))
        scores, latest = zip(*pilots[-2:], strict=True)
        pilot = reduce(Samples.joined, latest)
        failures = np.hstack([_member_failures(pilot, scatter, beta), _ground_tails(pilot, beta)])
        aims = _moved(aims, np.vstack(scores), pilot.weights[:, None] * failures)
    wall, most = Wall(shaft, study), study.analysis.samples
    samples = _draw(wall, aims, min(_BATCH, most), compute.generator(study.seed, "walls"))[1]
    while (count := len(samples.weights)) < most and (error := _worst_error(samples, scatter)) > _WANTED_ERROR:
        more = int(np.clip(count * ((error / _WANTED_ERROR) ** 2 - 1), _CHUNK, max(2 * _BATCH, count // 2)))
        rng = compute.generator(study.seed, "walls", count)
        samples = samples.joined(_draw(wall, aims, min(more, most - count), rng)[1])
    return samples


def index_and_error(weights: np.ndarray, failures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """β and its standard error, from the chance of each failure by sample and failure. Both suit a β of ±∞."""
    shares = weights / weights.sum()
    pf = np.clip(shares @ failures, 0, 1)
    beta, error = -special.ndtri(pf), np.sqrt(shares**2 @ (failures - pf) ** 2)
    density = np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi)
    return beta, np.divide(error, density, out=np.zeros_like(error), where=density > 0)


def _analyse(wall: Wall, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `effects` and `ground` of `Samples`."""
    base = Base(wall.shaft, wall.ground)

    def work(part: slice) -> tuple[np.ndarray, np.ndarray]:
        values = wall.ground.values(scores[part])
        effects, drive = wall.greatest_effects(values)
        return effects, np.column_stack([drive, 1 / base.heave(values) - 1, 1 / base.piping(values) - 1])

    effects, ground = zip(*compute.parallel(work, compute.chunks(len(scores), _CHUNK)), strict=True)
    return np.concatenate(effects), np.concatenate(ground)


def _steepest(wall: Wall) -> np.ndarray:
    """The direction in which each load effect, and then each mode of the ground, grows fastest near the median."""
    size = wall.ground.size
    effects, ground = _analyse(wall, np.vstack([np.zeros(size), 0.5 * np.eye(size)]))
    outcomes = np.hstack([effects.reshape(size + 1, -1), ground])
    return _directions(np.nan_to_num(outcomes[1:] - outcomes[0]).T)


def _directions(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12)


def _draw(wall: Wall, aims: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, Samples]:
    """Scores and their outcomes. The scores are scrambled Sobol points, with a run for each part of the mixture."""
    size = wall.ground.size
    weakened = np.vstack([distance * wall.ground.weakenings() for distance in _WEAKENINGS])
    groups = np.zeros((1, size)), weakened, aims[aims.any(1)]
    centres = np.vstack(groups)
    shares = np.concatenate(
        [np.ones(len(own)) * share / max(len(own), 1) for own, share in zip(groups, _SHARES, strict=True)]
    )
    counts = np.diff(np.rint(count * shares.cumsum() / shares.sum()), prepend=0).astype(int)
    uniform = stats.qmc.Sobol(max(size, 1), rng=rng).random_base2(int(np.ceil(np.log2(count))))[:count, :size]
    scores = special.ndtri(uniform.clip(1e-12)) + np.repeat(centres, counts, axis=0)
    log_ratios = scores @ centres.T - np.sum(centres**2, axis=1) / 2
    weights = 1 / (np.exp(log_ratios) @ (counts / count))
    return scores, Samples(weights, *_analyse(wall, scores))


def _member_failures(samples: Samples, scatter: np.ndarray, beta: float) -> np.ndarray:
    """By sample and load effect, the chance that it breaks a member with a lognormal R/N that has this β."""
    stands = samples.stands
    failures = np.zeros((len(stands), samples.effects[0].size))
    if stands.any():
        loads = np.log(samples.effects[stands].clip(_LEAST_LOAD)) / scatter[:, None]
        loads, shares = loads.reshape(stands.sum(), -1), samples.weights[stands] / samples.weights[stands].sum()
        low, high = _quantiles(loads, shares, 0.5), _quantiles(loads, shares, special.ndtr(beta + 0.5)) + beta + 1
        low = np.maximum(low, _quantiles(loads, shares, 1 - 2 * special.ndtr(-beta)))
        for _ in range(6):
            middle = (low + high) / 2
            too_weak = shares @ special.ndtr(loads - middle) > special.ndtr(-beta)
            low, high = np.where(too_weak, middle, low), np.where(too_weak, high, middle)
        failures[stands] = special.ndtr(loads - low)
    return failures


def _ground_tails(samples: Samples, beta: float) -> np.ndarray:
    """By sample and mode of the ground, whether it is among the worst, whose chance has this β."""
    return samples.ground > _quantiles(samples.ground, samples.weights / samples.weights.sum(), special.ndtr(beta))


def _quantiles(values: np.ndarray, shares: np.ndarray, level: float) -> np.ndarray:
    """Of each column."""
    return np.quantile(values, level, axis=0, weights=shares, method="inverted_cdf")


def _moved(aims: np.ndarray, scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """To the mean scores of each failure, given each sample's share of it. An aim does not turn for mere noise."""
    seen = shares.any(0)
    shares, directions = shares[:, seen] / shares[:, seen].sum(0), _directions(aims[seen])
    means, noise = shares.T @ scores, np.sum(shares**2, axis=0)[:, None]
    along = directions * np.vecdot(means, directions)[:, None]
    moved, turn = aims.copy(), means - along
    moved[seen] = along + turn * (1 - _NOISE * noise / np.maximum(turn**2, 1e-12)).clip(0)
    return moved


def _worst_error(samples: Samples, scatter: np.ndarray) -> float:
    """Among members at the checked β, and those modes of the ground that are at least about as likely."""
    beta, errors = index_and_error(samples.weights, samples.ground_fails)
    of_members = index_and_error(samples.weights, _member_failures(samples, scatter, CHECKED_BETA))[1]
    return float(np.append(of_members, errors[(beta > -1) & (beta < CHECKED_BETA + 0.5)]).max())
