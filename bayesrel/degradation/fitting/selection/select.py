"""Selects a mixture of models, fits its members to all the records within a budget, and explains the choice."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from bayesrel.degradation.fitting.inspectors import sample_inspectors, with_inspector_draws
from bayesrel.degradation.fitting.problem import WORK_PER_SECOND, FitProblem
from bayesrel.degradation.fitting.sampling import fit_model, sample_from_mode
from bayesrel.degradation.fitting.selection.holdout import Candidate, HoldOut
from bayesrel.degradation.fitting.selection.search import ModelSearch, ModelSpace
from bayesrel.degradation.fitting.selection.stacking import (
    Weights,
    in_whole_percent,
    mixture_losses,
    stack,
    standard_error,
    weight_candidates,
)
from bayesrel.degradation.model.mixture import Member
from bayesrel.degradation.model.specify import specify
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model, Study
from bayesrel.errors import BayesrelError
from bayesrel.inference import laplace
from bayesrel.inference.diagnostics import MIN_ESS
from bayesrel.inference.fitfile.schema import Selection, ValidationLoss
from bayesrel.inference.importance import Effort
from bayesrel.report import words
from bayesrel.runtime import compute, progress

_SEARCH_WORK, _FAR_SPLIT_WORK, _FINAL_WORK = 9 * WORK_PER_SECOND, 4 * WORK_PER_SECOND, 11 * WORK_PER_SECOND
"""The budgets for a small fleet. A large one gets up to `_MAX_ALLOWANCE` times as much."""
_SMALL_FLEET, _MAX_ALLOWANCE = 2500, 2.4
_SAMPLE_EVENTS = 3600
_NEAR, _FAR = 0.25, 0.45
"""The shares of the records that the two splits hold back. The first trains on more, and the second looks further."""
_FEWEST_TARGETS, _FEWEST_CHANGES = 3, 5
_VALUES_PER_FIT = 1100
_FEWEST_EVENTS = 2000
"""A model that is too costly for the whole fleet is fitted to a sample of at least this many events."""
_LEAST_ESS = 150
_RESERVE_TOLERANCE, _RESERVES = 0.2, 8
"""Models whose fits pass their diagnostics replace those that fail, if the loss rises by no more than this share."""
_TWO_MODEL_ALLOWANCE = 1.5
"""Two costly models may take this multiple of the budget. Keeping only one would hide the model uncertainty."""


@compute.one_blas_thread()
def select_models(study: Study, fleet: Fleet) -> tuple[list[Member], Selection]:
    """The fitted members, the leading one first, and how they were chosen. Only the final fits model inspectors."""
    space, allowance = ModelSpace(study.model, fleet), _allowance(fleet)
    sample = fleet.without_inspectors().sample(_SAMPLE_EVENTS, compute.generator(study.seed, "trial sample"))
    holdout = HoldOut(sample, _NEAR, study.seed, further=_FAR)
    if len(holdout.targets) < _FEWEST_TARGETS or holdout.train.path.duplicated().sum() < _FEWEST_CHANGES:
        return _fit_simplest(study, fleet, space.simplest, "There are too few readings to test models on")
    fitter = _MixtureFitter(study, fleet, holdout, _FINAL_WORK * allowance)
    candidates = ModelSearch(space, holdout, _SEARCH_WORK * allowance, fitter.max_value_work).run()
    kept: Weights = {}
    if candidates:
        affordable = [candidate for candidate in candidates if candidate.value_work < fitter.max_value_work]
        far = HoldOut(sample, _FAR, study.seed)
        mixture = weight_candidates(affordable or candidates[:1], holdout, far, _FAR_SPLIT_WORK * allowance)
        kept = fitter.fit(mixture, candidates)
    if not kept:
        return _fit_simplest(study, fleet, space.simplest, "No candidate could be both tested and fitted")
    return fitter.members(kept), _explain(holdout, candidates, kept, fitter.notes(kept))


def _allowance(fleet: Fleet) -> float:
    return float(np.clip(math.sqrt(len(fleet.events) / _SMALL_FLEET), 1, _MAX_ALLOWANCE))


def _fit_simplest(study: Study, fleet: Fleet, model: Model, cause: str) -> tuple[list[Member], Selection]:
    problem = FitProblem.of(specify(model, fleet))
    posterior = fit_model(problem, study.sampling, compute.generator(study.seed, "fit"))
    reason = f"{cause}, so the simplest is used: {problem.dynamics.model}."
    warning = f"{reason} The intervals do not allow for any other. If you know the law, name it in [model]."
    return [Member(problem.dynamics.specification, posterior)], Selection(reason=reason, scores=[], warnings=[warning])


def _explain(holdout: HoldOut, candidates: list[Candidate], kept: Weights, notes: list[str]) -> Selection:
    """The reason for the choice, and each model's loss with the standard error of its excess over the best."""
    best, leader = min(candidates, key=lambda candidate: candidate.loss), next(iter(kept)).model
    losses = {str(candidate.model): candidate.losses for candidate in candidates}
    tested = (
        f"{words.plural(len(candidates), 'model')} forecast {len(holdout.targets):,} held-back readings of "
        f"{words.plural(holdout.assets, 'asset')}."
    )
    verdict = f"One was enough: {leader}."
    if len(kept) > 1:
        verdict = f"The forecast mixes {len(kept)} of them, by how well they did together. The leader is {leader}."
        losses["the mixture"] = mixture_losses(holdout, kept)
    table = [
        ValidationLoss(model=name, loss=by_asset.sum(), excess_se=standard_error(by_asset - best.losses))
        for name, by_asset in losses.items()
    ]
    return Selection(reason=" ".join([tested, verdict, *notes]), scores=table, warnings=[])


def _least_ess(weight: float) -> int:
    """The effective sample size that a member needs: its weight's share of what the whole mixture needs."""
    return max(round(MIN_ESS * weight), _LEAST_ESS)


def _expected_values(weight: float) -> float:
    """How many values of its density a member's fit is expected to take. A light member needs fewer."""
    return _VALUES_PER_FIT * (1 + _least_ess(weight) / MIN_ESS) / 2


def _with_weight(member: Member, weight: float) -> Member:
    """Set a member's weight. If that is less than it was fitted for, it needs a smaller effective sample."""
    diagnostics = member.posterior.diagnostics
    if not diagnostics.ok and diagnostics.method == "laplace":
        diagnostics = diagnostics.model_copy(update={"least_ess": min(diagnostics.least_ess, _least_ess(weight))})
    return replace(member, weight=weight, posterior=replace(member.posterior, diagnostics=diagnostics))


def _supported_weight(member: Member) -> float | None:
    """The weight that a fit's effective draws support, or None if it has some other fault than too few of them."""
    weight = math.floor(100 * (member.posterior.diagnostics.ess or 0) / MIN_ESS - 1) / 100
    return weight if _with_weight(member, weight).posterior.diagnostics.ok else None


class _MixtureFitter:
    """Fits weighted candidates to all the records, and reweights them if a fit fails its diagnostics."""

    def __init__(self, study: Study, fleet: Fleet, holdout: HoldOut, budget: float) -> None:
        self.study, self.fleet, self.holdout, self.budget = study, fleet, holdout, budget
        self._wanted: Weights = {}
        self._members: dict[Candidate, Member] = {}
        self._assets: dict[Candidate, int] = {}
        """The number of assets that each member was fitted to."""

    @property
    def max_value_work(self) -> float:
        """The most that a density may cost on the training set, if its model is to be fitted even to a sample."""
        events = min(len(self.fleet.events), _FEWEST_EVENTS)
        return self.budget / _VALUES_PER_FIT * len(self.holdout.train.events) / events

    def fit(self, mixture: Weights, candidates: list[Candidate]) -> Weights:
        """Fit the mixture. A member that fails its diagnostics is kept only if nothing else does nearly as well."""
        self._wanted = wanted = self._within_budget(mixture)
        self._fit_all(wanted)
        if converged := self._converged_mixture(wanted):
            return converged
        untried = [candidate for candidate in candidates if candidate.is_cheap and candidate not in self._members]
        reserves = stack(self.holdout, untried[:_RESERVES])
        self._fit_all(reserves)
        return self._converged_mixture(wanted | reserves) or in_whole_percent(self._fitted(wanted))

    def members(self, kept: Weights) -> list[Member]:
        return [_with_weight(self._members[candidate], weight) for candidate, weight in kept.items()]

    def notes(self, kept: Weights) -> list[str]:
        """Sentences about the models that were dropped, and those that were fitted to a sample."""
        dropped = [
            f"The fit of {candidate.model} to all the records failed, and it is left out."
            for candidate in self._wanted
            if candidate not in kept
        ]
        sampled = [
            f"The parameters of {self._members[candidate]} come from a random {self._assets[candidate]:,} of the "
            "assets, which widens their intervals; name that model to use them all. Each forecast still uses the "
            "asset's readings."
            for candidate in kept
            if self._assets[candidate] < len(self.fleet)
        ]
        return dropped + sampled

    def _fitted(self, mixture: Weights) -> Weights:
        return {candidate: weight for candidate, weight in mixture.items() if candidate in self._members}

    def _costly_work(self, mixture: Weights) -> dict[Candidate, float]:
        """The expected work of fitting each of the costly models to the whole fleet."""
        scale = len(self.fleet.events) / len(self.holdout.train.events)
        return {
            candidate: _expected_values(weight) * candidate.value_work * scale
            for candidate, weight in mixture.items()
            if not candidate.is_cheap
        }

    def _within_budget(self, mixture: Weights) -> Weights:
        """If the budget cannot fit all the costly models to the whole fleet, give the best of them all their weight."""
        costly = self._costly_work(mixture)
        if len(costly) < 2 or sum(costly.values()) <= _TWO_MODEL_ALLOWANCE * self.budget:
            return mixture
        best = min(costly, key=lambda candidate: candidate.criterion)
        cheap = {candidate: weight for candidate, weight in mixture.items() if candidate.is_cheap}
        return in_whole_percent({best: sum(mixture[candidate] for candidate in costly)} | cheap)

    def _converged_mixture(self, offered: Weights) -> Weights:
        """The members that pass their diagnostics, or nothing if they forecast clearly worse than what was wanted."""
        fitted = self._fitted(offered)
        passed = [candidate for candidate in fitted if self._members[candidate].posterior.diagnostics.ok]
        if not passed:
            return {}
        best, *rest = sorted(passed, key=lambda candidate: candidate.criterion)
        others = {candidate: fitted[candidate] for candidate in rest}
        for candidate, weight in fitted.items():
            if candidate not in passed and (supported := _supported_weight(self._members[candidate])) is not None:
                others[candidate] = min(supported, weight)
        # The best takes all the weight that others lose. Sharing it out would inflate the extra shapes.
        mixture = in_whole_percent({best: max(1 - sum(others.values()), fitted[best])} | others)
        allowed = (1 + _RESERVE_TOLERANCE) * mixture_losses(self.holdout, self._wanted).sum()
        return mixture if mixture_losses(self.holdout, mixture).sum() <= allowed else {}

    def _fit_all(self, mixture: Weights) -> None:
        """Fit each in turn, leaving out any that cannot be fitted at all."""
        costly = self._costly_work(mixture)
        total = self.budget * (_TWO_MODEL_ALLOWANCE if len(costly) > 1 else 1)
        budgets = {candidate: total * work / sum(costly.values()) for candidate, work in costly.items()}
        with progress.task("Fitting the chosen models", len(mixture)) as report:
            for index, (candidate, weight) in enumerate(mixture.items()):
                with progress.note(f"Fitting {candidate.model}"), contextlib.suppress(BayesrelError):
                    self._fit_one(candidate, weight, budgets.get(candidate, self.budget), index)
                report(index + 1)

    def _fit_one(self, candidate: Candidate, weight: float, budget: float, index: int) -> None:
        fleet, settings, offsets = self.fleet, self.study.sampling, candidate.offsets
        problem = FitProblem.of(specify(candidate.proposed, fleet))
        rng = compute.generator(self.study.seed, "fit", index)
        if settings.method == "nuts":
            posterior = fit_model(problem, settings, rng)
        else:
            least_ess, values = _least_ess(weight), _expected_values(weight)
            events = len(fleet.events) * budget / (values * problem.value_work(problem.start(offsets)))
            problem = problem.on(fleet.sample(max(events, _FEWEST_EVENTS), rng))
            mode = laplace.find_mode(problem.density, problem.start(offsets), tolerance=0.05, most_steps=60)
            effort = Effort(max(budget / problem.value_work(mode.centre), 2 * values), 0, least_ess)
            posterior = sample_from_mode(problem, mode, settings, rng, effort)
            if fleet.inspectors and len(problem.dynamics.fleet) < len(fleet):  # inspectors need all the readings
                whole = problem.on(fleet).dynamics
                posterior = with_inspector_draws(posterior, fleet.inspectors, sample_inspectors(whole, posterior, rng))
        self._members[candidate] = Member(problem.dynamics.specification, posterior)
        self._assets[candidate] = len(problem.dynamics.fleet)
