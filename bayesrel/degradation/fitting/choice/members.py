"""The finalists of the race, fitted to all the records within a budget."""

import contextlib
import math
from dataclasses import replace

from bayesrel.degradation.fitting.choice.finalists import Finalist, losses, rescaled, stacked
from bayesrel.degradation.fitting.choice.race import Race
from bayesrel.degradation.fitting.choice.trial import Entry, Trial
from bayesrel.degradation.fitting.inspectors import given_parameters, with_inspectors
from bayesrel.degradation.fitting.problem import Problem
from bayesrel.degradation.fitting.single import fit_named, from_mode
from bayesrel.degradation.model.mixture import Member
from bayesrel.degradation.model.specify import specify
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Study
from bayesrel.errors import BayesrelError
from bayesrel.inference import laplace
from bayesrel.inference.diagnostics import MIN_ESS
from bayesrel.inference.importance import Effort
from bayesrel.runtime import compute, progress

_VALUES_PER_FIT = 1100
_FEWEST_EVENTS = 2000
"""A fit that is too dear for the whole fleet takes a sample of it, but none smaller than this."""
_LEAST_ESS = 150
_NEARLY, _RESERVES = 0.2, 8
"""Models whose fits pass their checks stand in for those that fail, if their loss is within this share."""
_ROOM_FOR_TWO = 1.5
"""Two slow models may take this many times the budget. To keep only one would hide the doubt between them."""


def _least_ess(weight: float) -> int:
    """A member needs its share of the effective draws that the whole mixture needs."""
    return max(round(MIN_ESS * weight), _LEAST_ESS)


def _values(weight: float) -> float:
    """How often its density is expected to be worked out. A light member needs fewer draws."""
    return _VALUES_PER_FIT * (1 + _least_ess(weight) / MIN_ESS) / 2


def _weighted(member: Member, weight: float) -> Member:
    """One that has lost weight since it was fitted is judged by what it has left."""
    diagnostics = member.posterior.diagnostics
    if not diagnostics.ok and diagnostics.method == "laplace":
        diagnostics = diagnostics.model_copy(update={"least_ess": min(diagnostics.least_ess, _least_ess(weight))})
    return replace(member, weight=weight, posterior=replace(member.posterior, diagnostics=diagnostics))


class Fitter:
    def __init__(self, study: Study, fleet: Fleet, trial: Trial, budget: float) -> None:
        self.study, self.fleet, self.trial, self.budget = study, fleet, trial, budget
        self._wanted: list[Finalist] = []
        self._members: dict[Entry, Member] = {}
        self._assets: dict[Entry, int] = {}
        """How many each member could afford to be fitted to."""

    def _work(self, finalist: Finalist) -> float:
        """Of its fit to the whole fleet."""
        scale = len(self.fleet.events) / len(self.trial.train.events)
        return _values(finalist.weight) * finalist.entry.value_work * scale

    @property
    def most_value_work(self) -> float:
        """The dearest density in the trial whose model can be fitted, if only to a sample."""
        events = min(len(self.fleet.events), _FEWEST_EVENTS)
        return self.budget / _VALUES_PER_FIT * len(self.trial.train.events) / events

    def fit(self, finalists: list[Finalist], race: Race, entries: list[Entry]) -> list[Finalist]:
        """The mixture to use. It keeps a fit that failed its checks only if nothing else does nearly as well."""
        self._wanted = wanted = self._with_room(finalists)
        self._fit_all(wanted)
        if trusted := self._trusted(wanted):
            return trusted
        untried = [entry for entry in entries if entry.is_quick and entry not in self._members]
        reserves = stacked(race, untried[:_RESERVES], [])
        self._fit_all(reserves)
        return self._trusted(wanted + reserves) or rescaled([own for own in wanted if own.entry in self._members])

    def members(self, kept: list[Finalist]) -> list[Member]:
        return [_weighted(self._members[finalist.entry], finalist.weight) for finalist in kept]

    def remarks(self, kept: list[Finalist]) -> list[str]:
        entries = [finalist.entry for finalist in kept]
        dropped = [
            f"The fit of {finalist.entry.model} to all the records failed, and it is left out."
            for finalist in self._wanted
            if finalist.entry not in entries
        ]
        sampled = [
            f"The parameters of {self._members[entry]} come from a random {self._assets[entry]:,} of the assets, which "
            "widens their intervals; name that model to use them all. Each forecast still uses the asset's readings."
            for entry in entries
            if self._assets[entry] < len(self.fleet)
        ]
        return dropped + sampled

    def _with_room(self, finalists: list[Finalist]) -> list[Finalist]:
        """The best slow model takes the others' weight, if there is not room for them all on the whole fleet."""
        slow = [finalist for finalist in finalists if not finalist.entry.is_quick]
        if len(slow) < 2 or sum(map(self._work, slow)) <= _ROOM_FOR_TWO * self.budget:
            return finalists
        best = min(slow, key=lambda finalist: finalist.entry.demerit)
        heir = replace(best, weight=sum(finalist.weight for finalist in slow))
        return rescaled([heir, *(finalist for finalist in finalists if finalist.entry.is_quick)])

    def _trusted(self, offered: list[Finalist]) -> list[Finalist]:
        """Those whose fits pass their checks, if they forecast nearly as well as the mixture that was wanted."""
        fitted = [own for own in offered if own.entry in self._members]
        passed = [own for own in fitted if self._members[own.entry].posterior.diagnostics.ok]
        if not passed:
            return []
        lightened = [lighter for own in fitted if own not in passed and (lighter := self._lightened(own))]
        # The best takes the weight that others lose. Shared out, it would swell members that are kept only for caution.
        heir, *others = sorted(passed, key=lambda own: own.entry.demerit)
        rest = 1 - sum(own.weight for own in others + lightened)
        mixture = rescaled([replace(heir, weight=max(rest, heir.weight)), *others, *lightened])
        allowed = (1 + _NEARLY) * losses(self.trial, self._wanted).sum()
        return mixture if losses(self.trial, mixture).sum() <= allowed else []

    def _lightened(self, finalist: Finalist) -> Finalist | None:
        """A fit that is sound, but has too few effective draws for its weight, keeps the weight that they support."""
        member = self._members[finalist.entry]
        weight = math.floor(100 * (member.posterior.diagnostics.ess or 0) / MIN_ESS - 1) / 100
        is_sound = _weighted(member, weight).posterior.diagnostics.ok
        return replace(finalist, weight=min(weight, finalist.weight)) if is_sound else None

    def _fit_all(self, finalists: list[Finalist]) -> None:
        """Leaves out any that cannot be fitted at all."""
        slow_work = {own.entry: self._work(own) for own in finalists if not own.entry.is_quick}
        total = self.budget * (_ROOM_FOR_TWO if len(slow_work) > 1 else 1)
        budgets = {entry: total * work / sum(slow_work.values()) for entry, work in slow_work.items()}
        with progress.task("Fitting the chosen models", len(finalists)) as report:
            for index, finalist in enumerate(finalists):
                with progress.note(f"Fitting {finalist.entry.model}"), contextlib.suppress(BayesrelError):
                    self._fit_one(finalist, budgets.get(finalist.entry, self.budget), index)
                report(index + 1)

    def _fit_one(self, finalist: Finalist, budget: float, index: int) -> None:
        fleet, settings, offsets = self.fleet, self.study.sampling, finalist.entry.offsets
        problem, rng = Problem.of(specify(finalist.model, fleet)), compute.generator(self.study.seed, "fit", index)
        if settings.method == "nuts":
            posterior = fit_named(problem, settings, rng)
        else:
            least_ess, values = _least_ess(finalist.weight), _values(finalist.weight)
            events = len(fleet.events) * budget / (values * problem.value_work(problem.start(offsets)))
            problem = problem.on(fleet.sample(max(events, _FEWEST_EVENTS), rng))
            mode = laplace.find_mode(problem.density, problem.start(offsets), tolerance=0.05, most_steps=60)
            effort = Effort(max(budget / problem.value_work(mode.centre), 2 * values), 0, least_ess)
            posterior = from_mode(problem, mode, settings, rng, effort)
            if fleet.inspectors and len(problem.dynamics.fleet) < len(fleet):  # they need all of their readings
                whole = problem.on(fleet).dynamics
                posterior = with_inspectors(posterior, fleet.inspectors, given_parameters(whole, posterior, rng))
        self._members[finalist.entry] = Member(problem.dynamics.specification, posterior)
        self._assets[finalist.entry] = len(problem.dynamics.fleet)
