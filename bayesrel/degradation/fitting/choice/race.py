"""A search among the candidates, by rough fits that forecast held-back readings, within a bound on the work.

It starts from the plainest model. Each round changes one part of one of the leading models, and starts the new fit from
that neighbour's optimum. What a change has gained so far decides whether it is tried again elsewhere, and how soon.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bayesrel.degradation.fitting.choice.candidates import Candidates, Change
from bayesrel.degradation.fitting.choice.trial import Entry, Trial
from bayesrel.degradation.fitting.single import SECOND
from bayesrel.degradation.model.specify import with_defaults
from bayesrel.degradation.settings import Model
from bayesrel.errors import BayesrelError
from bayesrel.runtime import compute, progress

_LEADERS, _ROUND = 3, 4
_QUICK_WORK = 4 * SECOND
"""Quick models go first, up to this much work, so that the slow ones are tried only with parts that have done well."""
_HOPE = 0.1
"""A change that has not been tried is expected to save this share of the loss."""
_MARGIN = 0.06
"""A slow model is dropped untried if its loss is expected to be this share above the best."""
_VALUES_PER_ENTRY = 180
_MOST_FOR_ONE = 0.3
"""The share of the whole budget that one model may be expected to take."""


@dataclass(frozen=True)
class Move:
    model: Model
    parent: Entry | None = None
    change: Change | None = None


def enter_all(trial: Trial, moves: list[Move], most_work: float) -> list[Entry | None]:
    """None for a model that the earlier readings refuse, that cannot be fitted, or that would take too much work."""

    def enter(move: Move) -> Entry | None:
        offsets = move.parent.offsets if move.parent else {}
        try:
            problem = trial.pose(move.model)
            if _VALUES_PER_ENTRY * problem.value_work(problem.start(offsets)) > most_work:
                return None
            return trial.enter(problem, offsets)
        except (BayesrelError, ArithmeticError, np.linalg.LinAlgError):
            return None

    return list(compute.parallel(enter, moves))


class Race:
    def __init__(self, candidates: Candidates, trial: Trial, budget: float, most_value_work: float) -> None:
        """A model whose density costs more than `most_value_work` could not be used if it won, and is not tried."""
        self.candidates, self.trial, self.budget = candidates, trial, budget
        self._most_for_one = min(_MOST_FOR_ONE * budget, _VALUES_PER_ENTRY * most_value_work)
        self.models: dict[Entry, Model] = {}
        """Each entry's model as it was asked for, with the choices that it leaves to the records still open."""
        self.spent = 0.0
        self._tried: set[str] = set()
        self._gains: dict[Change, list[float]] = defaultdict(list)

    def run(self) -> list[Entry]:
        """The entries, the best first."""
        moves = [Move(self.candidates.plainest)]
        with progress.task("Racing models on held-back readings", 100) as report:
            while moves:
                with progress.note(f"Trying {'; '.join(self._settled(move.model) for move in moves[:_ROUND])}"):
                    self._enter(moves)
                report(min(int(100 * self.spent / self.budget), 100))
                moves = self._next() if self.spent < self.budget else []
        return self._ranked()

    def _settled(self, model: Model) -> str:
        """Its name once the records have settled its open choices, which tells whether two models are the same."""
        return str(with_defaults(model, self.trial.train))

    def _ranked(self) -> list[Entry]:
        return sorted(self.models, key=lambda entry: entry.demerit)

    def _enter(self, moves: list[Move]) -> None:
        self._tried |= {self._settled(move.model) for move in moves}
        most_work = self._most_for_one if self.models else np.inf
        for move, entry in zip(moves, enter_all(self.trial, moves, most_work), strict=True):
            if entry is not None:
                self.models[entry], self.spent = move.model, self.spent + entry.work
            if entry is not None and move.parent is not None and move.change is not None:
                self._gains[move.change].append(move.parent.demerit - entry.demerit)

    def _next(self) -> list[Move]:
        leaders, moves = self._ranked()[:_LEADERS], dict[str, Move]()
        for parent in leaders + self._best_of_each_shape():
            for change, model in self.candidates.neighbours(self.models[parent]):
                is_wanted = parent in leaders or change[0] == "process"
                if is_wanted and (settled := self._settled(model)) not in self._tried:
                    moves.setdefault(settled, Move(model, parent, change))
        ordered = sorted(moves.values(), key=self._expected)
        if self.spent < _QUICK_WORK and (quick := [move for move in ordered if _is_quick(move)]):
            return quick[: 2 * _ROUND]
        hopeful = [move for move in ordered if self._expected(move) < leaders[0].demerit + _MARGIN]
        combined = self._combined(leaders[0])
        if (settled := self._settled(combined.model)) not in self._tried and settled not in moves:
            hopeful.insert(0, combined)
        return hopeful[:_ROUND]

    def _best_of_each_shape(self) -> list[Entry]:
        """A process that is too slow under the leaders' shape may be affordable under another."""
        return list({entry.model.shape: entry for entry in reversed(self._ranked())}.values())

    def _combined(self, leader: Entry) -> Move:
        """The leader with every change that has paid, the best for each part, all at once."""
        model = self.models[leader]
        for change in sorted(self._gains, key=lambda change: float(np.mean(self._gains[change]))):
            if np.mean(self._gains[change]) > 0:
                model = self.candidates.changed(model, change)
        return Move(model, leader)

    def _expected(self, move: Move) -> float:
        """Its demerit."""
        assert move.parent
        assert move.change
        gains = self._gains.get(move.change)
        return move.parent.demerit - (float(np.mean(gains)) if gains else _HOPE)


def _is_quick(move: Move) -> bool:
    """The process and the errors decide the filter."""
    assert move.parent
    assert move.change
    return move.parent.is_quick and move.change[0] not in ("process", "errors")
