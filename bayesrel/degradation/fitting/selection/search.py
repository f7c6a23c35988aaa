"""A greedy stepwise search over models by their hold-out criterion, within a bound on the work.

It starts from the simplest model. Each round changes one part of one of the leading models, and warm-starts the new fit
from that model's mode. A change's mean gain so far decides whether it is tried on other models, and how soon.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel.degradation.fitting.problem import WORK_PER_SECOND
from bayesrel.degradation.fitting.selection.holdout import VALUES_PER_CANDIDATE, Candidate, HoldOut
from bayesrel.degradation.model.processes import PROCESSES
from bayesrel.degradation.model.shapes import SHAPES
from bayesrel.degradation.model.specify import refuse_unsuited, with_defaults
from bayesrel.degradation.model.starts import STARTS
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import BayesrelError, InputError
from bayesrel.runtime import compute, progress

type Change = tuple[str, Any]
"""A key of the model, and its new value."""
_LEADERS, _ROUND = 3, 4
_CHEAP_PHASE_WORK = 4 * WORK_PER_SECOND
"""Cheap models go first, up to this much work, so that costly ones are tried only with parts that have done well."""
_UNTRIED_GAIN = 0.1
"""The gain in the criterion that is expected of a change that has not been tried."""
_MARGIN = 0.06
"""A costly model is not tried if its criterion is expected to be this far above the best."""
_MAX_BUDGET_SHARE = 0.3
"""The largest share of the budget that one model may be expected to take."""


class ModelSpace:
    """The models that `auto` may try: every kind of each part that the study leaves open and that suits the records."""

    def __init__(self, stated: Model, fleet: Fleet) -> None:
        self.stated, self.fleet = stated, fleet
        processes = [name for name, process in PROCESSES.items() if process.TRIED_BY_AUTO]
        processes.sort(key=lambda name: bool(fleet.measure.grades) != PROCESSES[name].DISCRETE)
        starts = [self.changed(stated, ("process", name)) for name in processes]
        suited = [model for model in starts if self._suits(model)]
        if not suited:
            refuse_unsuited(with_defaults(starts[0], fleet), fleet)
        self.simplest = suited[0]
        options: dict[str, list[Any]] = {
            "clock": stated.clocks,
            "accelerated": [False, True],
            "shape": list(SHAPES)[::-1],  # the most flexible first, in case not all can be afforded
            "start": list(STARTS),
            "errors": ["normal", "heavy"] if stated.reading_error and not fleet.measure.grades else [],
        }
        self.changes: list[Change] = [("process", model.process) for model in suited] + [
            (key, value)
            for key, values in options.items()
            for value in values
            if getattr(stated, key) is None
            and any(self._suits(self.changed(model, (key, value))) for model in suited[:2])
        ]

    def _suits(self, model: Model) -> bool:
        try:
            refuse_unsuited(with_defaults(model, self.fleet), self.fleet)
        except InputError:
            return False
        return True

    def changed(self, model: Model, change: Change) -> Model:
        """Apply one change. A new process brings its usual reading errors, unless the study states them."""
        key, value = change
        update = {key: value}
        if key == "process" and self.stated.errors is None:
            free = self.stated.reading_error and not self.fleet.measure.grades
            update["errors"] = PROCESSES[value].USUAL_ERRORS if free else "normal"
        return model.model_copy(update=update)

    def neighbours(self, model: Model) -> Iterator[tuple[Change, Model]]:
        return ((change, self.changed(model, change)) for change in self.changes)

    def __str__(self) -> str:
        values: dict[str, list[str]] = {}
        for key, value in self.changes:
            values.setdefault(key, []).append(str(value).lower())
        open_choices = [f"{key} {', '.join(names)}" for key, names in values.items() if len(names) > 1]
        return "; ".join(open_choices) or str(self.simplest)


@dataclass(frozen=True)
class Proposal:
    """A model to validate, with the candidate that it is warm-started from and the change between them."""

    model: Model
    parent: Candidate | None = None
    change: Change | None = None


def validate_all(holdout: HoldOut, proposals: list[Proposal], max_work: float) -> list[Candidate | None]:
    """Validate in parallel. A model gives None if it is refused, fails to fit, or would take over `max_work`."""

    def validate(proposal: Proposal) -> Candidate | None:
        try:
            return holdout.validate(proposal.model, proposal.parent.offsets if proposal.parent else {}, max_work)
        except (BayesrelError, ArithmeticError, np.linalg.LinAlgError):
            return None

    return list(compute.parallel(validate, proposals))


class ModelSearch:
    """The state of one search: the candidates so far, the work spent, and what each change has gained."""

    def __init__(self, space: ModelSpace, holdout: HoldOut, budget: float, max_value_work: float) -> None:
        """A model whose density costs more than `max_value_work` could not be fitted if it won, and is not tried."""
        self.space, self.holdout, self.budget = space, holdout, budget
        self._max_candidate_work = min(_MAX_BUDGET_SHARE * budget, VALUES_PER_CANDIDATE * max_value_work)
        self._candidates: list[Candidate] = []
        self.spent = 0.0
        self._tried: set[str] = set()
        self._gains: dict[Change, list[float]] = defaultdict(list)

    def run(self) -> list[Candidate]:
        """Search until the budget is spent or nothing promising is left. Returns the candidates, the best first."""
        proposals = [Proposal(self.space.simplest)]
        with progress.task("Testing models on held-back readings", 100) as report:
            while proposals:
                names = [self._resolved_name(proposal.model) for proposal in proposals[:_ROUND]]
                with progress.note(f"Trying {'; '.join(names)}"):
                    self._validate(proposals)
                report(min(int(100 * self.spent / self.budget), 100))
                proposals = self._next_proposals() if self.spent < self.budget else []
        return self._ranked()

    def _resolved_name(self, model: Model) -> str:
        """The model's name with its defaults filled in, which shows whether two models are the same."""
        return str(with_defaults(model, self.holdout.train))

    def _ranked(self) -> list[Candidate]:
        return sorted(self._candidates, key=lambda candidate: candidate.criterion)

    def _validate(self, proposals: list[Proposal]) -> None:
        self._tried |= {self._resolved_name(proposal.model) for proposal in proposals}
        max_work = self._max_candidate_work if self._candidates else np.inf
        for proposal, candidate in zip(proposals, validate_all(self.holdout, proposals, max_work), strict=True):
            if candidate is not None:
                self._candidates.append(candidate)
                self.spent += candidate.work
            if candidate is not None and proposal.parent is not None and proposal.change is not None:
                self._gains[proposal.change].append(proposal.parent.criterion - candidate.criterion)

    def _next_proposals(self) -> list[Proposal]:
        leaders, proposals = self._ranked()[:_LEADERS], dict[str, Proposal]()
        for parent in leaders + self._best_of_each_shape():
            for change, model in self.space.neighbours(parent.proposed):
                is_wanted = parent in leaders or change[0] == "process"
                if is_wanted and (name := self._resolved_name(model)) not in self._tried:
                    proposals.setdefault(name, Proposal(model, parent, change))
        ordered = sorted(proposals.values(), key=self._expected_criterion)
        if self.spent < _CHEAP_PHASE_WORK and (cheap := [proposal for proposal in ordered if _is_cheap(proposal)]):
            return cheap[: 2 * _ROUND]
        promising = [
            proposal for proposal in ordered if self._expected_criterion(proposal) < leaders[0].criterion + _MARGIN
        ]
        combined = self._combined(leaders[0])
        if (name := self._resolved_name(combined.model)) not in self._tried and name not in proposals:
            promising.insert(0, combined)
        return promising[:_ROUND]

    def _best_of_each_shape(self) -> list[Candidate]:
        """Other processes are tried on these too, since one may be affordable only under some shapes."""
        return list({candidate.model.shape: candidate for candidate in reversed(self._ranked())}.values())

    def _combined(self, leader: Candidate) -> Proposal:
        """The leader with every change that has gained on average, taking the best change for each part."""
        model = leader.proposed
        for change in sorted(self._gains, key=lambda change: float(np.mean(self._gains[change]))):
            if np.mean(self._gains[change]) > 0:
                model = self.space.changed(model, change)
        return Proposal(model, leader)

    def _expected_criterion(self, proposal: Proposal) -> float:
        assert proposal.parent
        assert proposal.change
        gains = self._gains.get(proposal.change)
        return proposal.parent.criterion - (float(np.mean(gains)) if gains else _UNTRIED_GAIN)


def _is_cheap(proposal: Proposal) -> bool:
    """A change keeps a model cheap unless it is of the process or the errors, which decide the filter."""
    assert proposal.parent
    assert proposal.change
    return proposal.parent.is_cheap and proposal.change[0] not in ("process", "errors")
