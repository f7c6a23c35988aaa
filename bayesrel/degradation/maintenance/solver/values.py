"""Dynamic programming on the owner's beliefs, which chooses works and inspections together.

A belief b's cost to come is written as b·V + D(b), where V is that of an owner who knows the true state. Only D, the
cost of not knowing, is solved for on the nodes. It is small and smooth, so rounding a belief to a node costs little.
This is potential-based shaping (Ng, Harada and Russell, 1999).

Where sites must be closed, a closure is taken to come free with a fixed probability in each step. Otherwise the asset
waits, or pays for one itself (Dekker and Dijkstra, 1992).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesrel.degradation.maintenance.inputs import INSPECTION_COST
from bayesrel.degradation.maintenance.law.fleet import FleetDraws
from bayesrel.degradation.maintenance.solver.beliefs import Beliefs
from bayesrel.degradation.maintenance.solver.costs import CostClasses
from bayesrel.degradation.maintenance.solver.informed import LOSS_READ, LOSS_UNREAD, REGRET, SAVINGS, Informed
from bayesrel.degradation.maintenance.treatments import REPAIR
from bayesrel.runtime import compute

FIRM_STEPS = 2
"""In so many steps, an asset's works are valued on its own belief and not on a node's."""
_VALUES_PER_CHUNK, _UNLIKELY = 4_000_000, 1e-5


@dataclass(frozen=True)
class Values:
    """What each choice saves against waiting, before its own price, for an asset of size 1."""

    saving: np.ndarray
    """Of a work, of shape (step, class, node, treatment). It is minus infinity where the work is not to be tried."""
    inspection: np.ndarray
    """Of an inspection at the end of the step, by the node that the step has led to. Shape (step, class, node)."""
    pays_closure: np.ndarray
    """Whether an asset would pay for a closure by itself, of the same shape."""
    informed_saving: np.ndarray
    """In the firm steps, to one who knows the state. Shape (state of slowing, state, step, class, treatment)."""
    extra_saving: np.ndarray
    """In the firm steps, each node's saving less its mean of that. Shape (step, node, class, treatment)."""
    of_reading_now: np.ndarray
    """Of shape (node, class)."""


class BeliefProcess:
    """The decision process on the nodes. `may_inspect` says after how many steps an inspection is allowed."""

    def __init__(self, beliefs: Beliefs, classes: CostClasses, draws: FleetDraws, may_inspect: np.ndarray) -> None:
        self.beliefs, self.classes, self.timeline = beliefs, classes, draws.timeline
        graph, chain, p_failed = beliefs.graph, beliefs.chain, beliefs.p_failed
        self.worn = _transitions([graph.next, graph.renewed], [1 - beliefs.p_noticed, beliefs.p_noticed])
        self.read = _transitions([graph.read, graph.renewed], [beliefs.p_read, p_failed])
        by_treatment = zip(graph.done.T, graph.dropped.T, beliefs.p_applies.T, strict=True)
        self.tried = [
            _transitions([done, dropped, graph.renewed], [p, 1 - p - p_failed, p_failed])
            for done, dropped, p in by_treatment
        ]
        self.is_tried = beliefs.p_applies >= 0.5
        """A work is tried only where it is likelier to go ahead than not."""
        self.is_required = beliefs.beliefs @ draws.calls_for_work[chain.cell].astype(np.float32) > 0.5
        self.meets_requirement = self.probably_leaves(~draws.calls_for_work)
        self.meets_requirement[:, REPAIR] = True
        self.must_inspect = beliefs.waited[:, None] >= classes.longest_interval
        self.may_inspect = may_inspect[beliefs.waited.clip(max=len(may_inspect) - 1), None].repeat(len(classes), 1)
        self.accrued = np.minimum(beliefs.waited[:, None] / classes.longest_interval, 1, dtype=np.float32)
        """The share of the next compulsory inspection that has fallen due. A work leads to an anchor, where the count
        of steps begins again, so it is charged this share. Otherwise works would seem to put inspections off."""
        by_slowing = (np.flatnonzero(beliefs.slowing == state) for state in range(len(chain.slowings.next)))
        self._by_slowing = [(nodes, beliefs.beliefs[nodes]) for nodes in by_slowing]

    def probably_leaves(self, cells: np.ndarray) -> np.ndarray:
        """Whether each treatment is likelier than not to go ahead and leave one of these cells. Shape (node, work)."""
        chain = self.beliefs.chain
        by_state = np.column_stack([treated @ (cells[chain.cell] * 1.0) for treated in chain.treated])
        return self.beliefs.beliefs @ by_state.astype(np.float32) >= 0.5

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each node's mean of values whose first two axes are the state of slowing and the state."""
        means = np.empty((len(self.beliefs), *values.shape[2:]), np.float32)
        for (nodes, beliefs), by_state in zip(self._by_slowing, values, strict=True):
            flat = beliefs @ by_state.reshape(len(by_state), -1).astype(np.float32, copy=False)
            means[nodes] = flat.reshape(len(nodes), *values.shape[2:])
        return means

    def solve(self, informed: Informed, prices: np.ndarray, state_left: np.ndarray) -> Values:
        p_closure, p_funded = informed.aim.p_closure, informed.aim.p_funded
        terms, classes, steps = informed.values(prices, state_left)[1], self.classes, len(prices)
        shape, treatments = (steps, len(classes), len(self.beliefs)), len(self.tried)
        saving, inspection = np.empty((*shape, treatments), np.float32), np.empty(shape, np.float32)
        pays_closure, extra = np.ones(shape, bool), np.zeros((FIRM_STEPS, *shape[:0:-1], treatments), np.float32)
        residual, discount = np.zeros(shape[:0:-1], np.float32), self.timeline.step_discount
        inspection_cost = classes.costs[:, INSPECTION_COST].astype(np.float32)
        accrued_cost = self.accrued * inspection_cost
        # A work that is dropped is not paid for, but its money is not spent on another.
        set_aside = np.repeat(classes.prices.T[:, None].astype(np.float32), len(self.beliefs), 1)
        is_allowed = self.is_tried.T[..., None] & informed.affordable.T[:, None]
        paid = np.ascontiguousarray(np.where(is_allowed, self.beliefs.p_applies.T[..., None] * set_aside, np.inf))
        untried = np.where(self.is_tried, 0, -np.inf).astype(np.float32)
        for chunk in reversed(compute.chunks(steps, _VALUES_PER_CHUNK // (residual.size * terms.shape[-1]))):
            of_chunk = self.means(terms[:, :, chunk])
            for step in reversed(range(chunk.start, chunk.stop)):
                of_step = np.ascontiguousarray(np.moveaxis(of_chunk[:, step - chunk.start], -1, 0))
                unread = residual + of_step[LOSS_UNREAD]
                gain = unread - self.read @ residual - of_step[LOSS_READ]
                net_gain = (gain - inspection_cost) * (step + 1 < np.minimum(classes.end, steps))
                if_open = unread - np.where(self.must_inspect, net_gain, net_gain.clip(0) * self.may_inspect)
                waiting = discount * (self.worn @ if_open)

                extras = np.array([waiting - accrued_cost - tried @ waiting for tried in self.tried])
                savings = of_step[SAVINGS:] + extras
                best = waiting - p_funded * self._best_net_saving(savings - (paid + float(prices[step]) * set_aside))
                if classes.set_up.any():
                    if_shut = discount * (self.worn @ (unread - self.must_inspect * net_gain))
                    alone = np.minimum(best + (1 + prices[step]) * classes.set_up, waiting + classes.set_up)
                    pays = (alone <= if_shut) | self.is_required[:, None]
                    best = p_closure * best + (1 - p_closure) * np.where(pays, alone, if_shut)
                    pays_closure[step] = pays.T
                residual = ((of_step[REGRET] + best) * (step < classes.end)).astype(np.float32, copy=False)
                saving[step], inspection[step] = savings.T + untried, gain.T
                if step < FIRM_STEPS:
                    extra[step] = np.moveaxis(extras, 0, -1)
        of_reading = residual - self.read @ residual + of_step[LOSS_UNREAD] - of_step[LOSS_READ]
        return Values(saving, inspection, pays_closure, terms[:, :, :FIRM_STEPS, :, SAVINGS:].copy(), extra, of_reading)

    def _best_net_saving(self, net: np.ndarray) -> np.ndarray:
        """From each treatment's, of shape (treatment, node, class). Doing nothing saves 0, unless work is required."""
        best, nodes = net.max(0, initial=0), self.is_required
        if nodes.any():
            required = np.where(self.meets_requirement[nodes].T[..., None], net[:, nodes], -np.inf).max(0)
            best[nodes] = np.where(np.isfinite(required), required, best[nodes])
        return best


def _transitions(nodes: list[np.ndarray], probabilities: list[np.ndarray]) -> sparse.csr_array:
    """A stochastic matrix, from the outcomes of each node. The least likely are left out."""
    targets, weights = np.column_stack(nodes), np.column_stack(probabilities)
    weights = np.where(weights > _UNLIKELY, weights, 0)
    rows, outcomes = np.nonzero(weights)
    weights /= weights.sum(1, keepdims=True)
    places = np.array([rows, targets[rows, outcomes]], np.int32)
    return sparse.csr_array((weights[rows, outcomes].astype(np.float32), tuple(places)), shape=(len(targets),) * 2)
