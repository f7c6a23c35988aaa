"""The owner's beliefs about an asset's state, quantised to a finite set of nodes.

A belief is a distribution over the states of the chain. Between events it moves exactly, by the chain's transitions.
After a reading, a work or a failure, Bayes' rule gives a new one, which is replaced by the nearest *anchor*. The
anchors are the centres of clusters of the beliefs that random strategies reach. A node is an anchor and the number of
steps since, so inspections and works can be chosen together by dynamic programming on the nodes. This is a grid-based
approximation of a partially observable Markov decision process (Lovejoy, 1991; Hauskrecht, 2000).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from bayesrel.degradation.maintenance.law.fleet import FleetDraws
from bayesrel.degradation.maintenance.solver.chain import Chain
from bayesrel.degradation.maintenance.solver.clusters import cluster
from bayesrel.degradation.maintenance.solver.start import Start
from bayesrel.degradation.maintenance.timeline import NEVER
from bayesrel.degradation.maintenance.treatments import REPAIR
from bayesrel.probability import summaries
from bayesrel.runtime import compute

_ANCHORS, _SLOWED_ANCHORS, _FEWEST_SLOWED = 400, 600, 16
"""For assets at their usual rate; for all the states of slowing together; and at least, for each of those."""
_EXPLORERS, _LONGEST_WAIT, _NEIGHBOURS = 600, 30, 8
_SHARE_OF_LIFE, _OWN_ANCHORS = 0.6, 100
_RISKS = 5
_UNLIKELY = 3e-4
"""A reading that is less likely than this leads to the anchor that it would give alone."""


class Graph(NamedTuple):
    """Where each event leads from each node. The arrays are indexed by the node, and then the treatment or reading."""

    next: np.ndarray
    """After a step in which no failure is noticed."""
    renewed: np.ndarray
    """After a failure has been repaired."""
    done: np.ndarray
    dropped: np.ndarray
    """After a treatment has gone ahead, or has been found not to apply."""
    read: np.ndarray


class Beliefs:
    def __init__(self, chain: Chain, start: Start, draws: FleetDraws, intervals: np.ndarray, seed: int) -> None:
        """`intervals` holds the most steps that may pass between each asset's inspections."""
        longest, all_have_intervals = intervals[intervals < NEVER].max(initial=0), intervals.max() < NEVER
        self.chain, rng = chain, compute.generator(seed, "beliefs")
        self._likelihood = (chain.emission[chain.cell] * ~chain.is_failed[:, None]).astype(np.float32)
        self._wear = {key: wear.unnoticed.toarray().astype(np.float32) for key, wear in chain.wear.items()}
        self._treated = [matrix.toarray().astype(np.float32) for matrix in chain.treated]
        self._renewed, self._p_applies = chain.renewed.toarray().astype(np.float32), chain.p_applies.astype(np.float32)
        self._statistics = _statistics(chain, draws).astype(np.float32)
        slowings = len(chain.slowings.next)
        usual_wait = np.clip(_SHARE_OF_LIFE * draws.steps_in_life, 5, 20 if slowings == 1 else 8)
        self._wait = int(min(max(usual_wait * (not all_have_intervals), longest), _LONGEST_WAIT))
        """After so many steps with no event, a belief is rounded to an anchor again."""

        usual, slowed = self._explore(start, draws, rng)
        counts = _ANCHORS, int(np.clip(_SLOWED_ANCHORS // slowings, _FEWEST_SLOWED, _ANCHORS))
        anchors = [
            (cluster(self._features(reached), count, rng) @ reached).astype(np.float32)
            for reached, count in zip((usual, slowed if len(slowed) else usual), counts, strict=True)
        ]
        if len(start.beliefs) <= _OWN_ANCHORS:
            anchors[0] = np.concatenate([start.beliefs, anchors[0]])
        self._trees = [spatial.KDTree(self._features(beliefs)) for beliefs in anchors]
        sizes = [len(anchors[0]), *[len(anchors[1])] * (slowings - 1)]
        self._first_anchor, count = np.cumsum([0, *sizes]), sum(sizes)
        layers = [(np.concatenate([anchors[0], *[anchors[1]] * (slowings - 1)]), np.arange(slowings).repeat(sizes))]
        for _ in range(self._wait + 1):
            layers.append(self.worn(*layers[-1]))
        self.beliefs, self.slowing = (np.concatenate(arrays[:-1]) for arrays in zip(*layers, strict=True))
        """Each node's belief, and its state of slowing."""
        self.waited = np.arange(self._wait + 1).repeat(count)
        """The steps since its anchor."""

        self.p_applies = self.beliefs @ self._p_applies
        self.p_failed = self.beliefs @ chain.is_failed.astype(np.float32)
        self.p_noticed = self.mean_in_step({key: wear.p_noticed for key, wear in chain.wear.items()})
        self.p_read = self.beliefs @ self._likelihood
        after = chain.slowings.after[:, self.slowing]
        done = [self._anchor(self._after_work(self.beliefs, index), to) for index, to in enumerate(after)]
        dropped = [self._anchor(self._after_dropping(self.beliefs, index), self.slowing) for index in range(len(after))]
        self.graph = Graph(
            next=np.append(np.arange(count, len(self.beliefs)), self._anchor(*layers[-1])).astype(np.uint32),
            renewed=self._anchor(self._after_failure(self.beliefs), np.zeros(len(self.beliefs), int)),
            done=np.column_stack(done),
            dropped=np.column_stack(dropped),
            read=self._after_readings(),
        )

    def __len__(self) -> int:
        return len(self.beliefs)

    def mean_in_step(self, by_rate: dict[int, np.ndarray]) -> np.ndarray:
        """Each node's mean of a quantity that is given for each key of `Chain.wear` and each state."""
        means, rates = np.zeros(len(self)), self.chain.slowings.treatment[self.slowing]
        for key, values in by_rate.items():
            means[rates == key] = self.beliefs[rates == key] @ values.astype(np.float32)
        return means

    def worn(self, beliefs: np.ndarray, slowing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The beliefs and the states of slowing after a step in which no failure is noticed."""
        later, rates = np.empty_like(beliefs), self.chain.slowings.treatment[slowing]
        for key, matrix in self._wear.items():
            later[rates == key] = beliefs[rates == key] @ matrix
        return _normalised(later, beliefs), self.chain.slowings.next[slowing]

    def neighbours(self, beliefs: np.ndarray, slowing: np.ndarray, waited: np.ndarray | None) -> sparse.csr_array:
        """Weights on the nodes nearest each belief. With `waited`, only nodes as long unread as that are taken."""

        def places(features: np.ndarray, slowing: np.ndarray, waits: np.ndarray) -> np.ndarray:
            return np.column_stack([features, 10 * slowing, 10 * (waited is not None) * waits.clip(0, self._wait)])

        tree = spatial.KDTree(places(self._features(self.beliefs), self.slowing, self.waited))
        wanted = places(self._features(beliefs), slowing, np.zeros(len(beliefs)) if waited is None else waited)
        distances, nodes = tree.query(wanted, list(range(1, min(_NEIGHBOURS, len(self)) + 1)), eps=0.2)
        weights = 1 / (distances**2 + 1e-6)
        weights /= weights.sum(1, keepdims=True)
        rows = np.arange(len(beliefs)).repeat(nodes.shape[1])
        return sparse.csr_array((weights.ravel(), (rows, nodes.ravel())), shape=(len(beliefs), len(self)))

    def _features(self, beliefs: np.ndarray) -> np.ndarray:
        return _features_of(beliefs @ self._statistics)

    def _anchor(self, beliefs: np.ndarray, slowing: np.ndarray) -> np.ndarray:
        return self._anchor_of(self._features(beliefs), slowing)

    def _anchor_of(self, features: np.ndarray, slowing: np.ndarray) -> np.ndarray:
        nearest = np.zeros(len(features), int)
        for tree, rows in zip(self._trees, (slowing == 0, slowing > 0), strict=True):
            nearest[rows] = tree.query(features[rows], eps=0.2)[1]
        return (self._first_anchor[slowing] + nearest).astype(np.uint32)

    def _after_work(self, beliefs: np.ndarray, treatment: int) -> np.ndarray:
        return _normalised(beliefs @ self._treated[treatment], beliefs)

    def _after_dropping(self, beliefs: np.ndarray, treatment: int) -> np.ndarray:
        return _normalised(beliefs * (1 - self._p_applies[:, treatment] - self.chain.is_failed).clip(0), beliefs)

    def _after_failure(self, beliefs: np.ndarray) -> np.ndarray:
        weights = (self.chain.wear[REPAIR].p_failure + self.chain.is_failed + 1e-6).astype(np.float32)
        return _normalised((beliefs * weights) @ self._renewed, beliefs)

    def _after_readings(self) -> np.ndarray:
        """Of shape (node, reading). Only the features of each posterior are worked out, and they are linear in it."""
        alone = self._features(_normalised(self._likelihood.T, np.ones_like(self._likelihood.T)))
        slowings, readings = np.divmod(np.arange(len(self.chain.slowings.next) * len(alone)), len(alone))
        read = self._anchor_of(alone[readings], slowings).reshape(-1, len(alone))[self.slowing]
        for reading, (likelihood, probability) in enumerate(zip(self._likelihood.T, self.p_read.T, strict=True)):
            nodes = np.flatnonzero(probability > _UNLIKELY)
            means = (self.beliefs[nodes] @ (self._statistics * likelihood[:, None])) / probability[nodes, None]
            read[nodes, reading] = self._anchor_of(_features_of(means), self.slowing[nodes])
        return read

    def _explore(self, start: Start, draws: FleetDraws, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The beliefs that follow events under random strategies: at the usual rate, and while it is slowed."""
        chain, assets = self.chain, summaries.evenly(len(start.history), _EXPLORERS)
        beliefs, slowing = start.beliefs[start.history[assets]], chain.slowings.at_start[assets]
        intervals = rng.choice([1, 1, 2, 2, 3, 5, self._wait + 1], _EXPLORERS)
        triggers = rng.uniform(0.4, 1.2, _EXPLORERS)
        progress, reached = draws.progress[chain.cell].astype(np.float32), [(beliefs.copy(), slowing.copy())]
        p_noticed, steps = chain.wear[REPAIR].p_noticed, int(np.clip(2 * draws.steps_in_life, 25, 60))
        for step in range(steps):
            treatments = np.where(
                beliefs @ progress > triggers, REPAIR, rng.integers(-8, len(self._treated), _EXPLORERS)
            )
            for treatment in range(len(self._treated)):
                p_applies, u = beliefs @ self._p_applies[:, treatment], rng.random(_EXPLORERS)
                tried = (treatments == treatment) & (p_applies >= 0.5) & (u < (0.3 if treatment == REPAIR else 1))
                done = tried & (rng.random(_EXPLORERS) < p_applies)
                beliefs[done] = self._after_work(beliefs[done], treatment)
                beliefs[tried & ~done] = self._after_dropping(beliefs[tried & ~done], treatment)
                slowing[done] = chain.slowings.after[treatment, slowing[done]]
                reached.append((beliefs[tried], slowing[tried]))
            failed = rng.random(_EXPLORERS) < beliefs @ p_noticed
            renewed = self._after_failure(beliefs[failed])
            beliefs, slowing = self.worn(beliefs, slowing)
            beliefs[failed], slowing[failed] = renewed, 0
            is_due = (step + 1) % intervals == 0
            read = np.flatnonzero(is_due & (intervals <= self._wait))
            below = (beliefs[read] @ self._likelihood).cumsum(1)
            readings = (below < rng.random((len(read), 1)) * below[:, -1:]).sum(1)
            beliefs[read] = _normalised(beliefs[read] * self._likelihood.T[readings], beliefs[read])
            reached.append((beliefs[is_due | failed], slowing[is_due | failed]))
        beliefs, slowing = map(np.concatenate, zip(*reached, strict=True))
        return beliefs[slowing == 0], beliefs[slowing > 0]


def _statistics(chain: Chain, draws: FleetDraws) -> np.ndarray:
    """What matters about each state, of shape (state, statistic), weighted so that the means compare beliefs.

    First come its progress, the square of that, and `_RISKS` chances of failing within longer and longer times.
    """
    progress, wear = np.where(chain.is_failed, 1.0, draws.progress[chain.cell]), chain.wear[REPAIR]
    times, risk, risks = np.geomspace(1, max(draws.steps_in_life, _RISKS), _RISKS).round(), chain.is_failed * 1.0, []
    for step in range(1, int(times[-1]) + 1):
        risk = np.where(chain.is_failed, 1, wear.p_noticed + wear.unnoticed @ risk)
        risks += [risk] * int((times == step).sum())
    measure = np.searchsorted(draws.first_cells, chain.cell, "right") - 1
    others = [
        0.5 * chain.speed_class / max(chain.speed_class.max(), 1),
        0.3 * chain.is_failed,
        0.3 * chain.p_poor,
        *(0.4 * chain.p_applies.T[1:]),
        *(0.4 * (measure == index) for index in range(len(draws.measures))),
    ]
    return np.column_stack([progress, progress**2, *risks, *(values for values in others if np.ptp(values))])


def _features_of(means: np.ndarray) -> np.ndarray:
    """From the means of `_statistics`. The square root spreads out small risks, which may be costly."""
    mean, square, risks = means[:, 0], means[:, 1], means[:, 2 : 2 + _RISKS]
    sd = np.sqrt(np.maximum(square - mean**2, 0))
    return np.column_stack([1.5 * mean, 1.5 * sd, 0.7 * np.sqrt(risks.clip(0)), means[:, 2 + _RISKS :]])


def _normalised(weights: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Rows that sum to 1. A row of an event that cannot happen is taken from `otherwise`."""
    weights = weights + np.float32(1e-9) * otherwise
    weights[weights < 1e-20] = 0  # Subnormal numbers are very slow to multiply.
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32, copy=False)
