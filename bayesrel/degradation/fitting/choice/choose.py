"""`process = "auto"`: race the candidates, weigh the finalists, and fit those that keep a share."""

import math

import numpy as np

from bayesrel.degradation.fitting.choice.candidates import Candidates
from bayesrel.degradation.fitting.choice.finalists import Finalist, losses, standard_error, weigh
from bayesrel.degradation.fitting.choice.members import Fitter
from bayesrel.degradation.fitting.choice.race import Race
from bayesrel.degradation.fitting.choice.trial import Entry, Trial
from bayesrel.degradation.fitting.problem import Problem
from bayesrel.degradation.fitting.single import SECOND, fit_named
from bayesrel.degradation.model.mixture import Member
from bayesrel.degradation.model.specify import specify
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model, Study
from bayesrel.report import words
from bayesrel.runtime import compute
from bayesrel.settings.schema import Settings

_RACE_WORK, _SECOND_TRIAL_WORK, _FINAL_WORK = 9 * SECOND, 4 * SECOND, 11 * SECOND
"""For a small fleet. A large one gets up to `_MOST_ALLOWANCE` times as much."""
_SMALL_FLEET, _MOST_ALLOWANCE = 2500, 2.4
_TRIAL_EVENTS = 3600
_NEAR, _FAR = 0.25, 0.45
"""The shares of the records that the two trials hold back. The first knows more, and the second looks further ahead."""
_FEWEST_TARGETS, _FEWEST_CHANGES = 3, 5


class Score(Settings):
    model: str
    loss: float
    excess_se: float
    """The standard error of the difference from the best single model's loss."""


class Choice(Settings):
    reason: str
    scores: list[Score] = []
    warnings: list[str] = []


@compute.one_blas_thread()
def choose(study: Study, fleet: Fleet) -> tuple[list[Member], Choice]:
    """The fitted members, the leading one first; and why they were chosen. Only these fits tell inspectors apart."""
    candidates, allowance = Candidates(study.model, fleet), _allowance(fleet)
    sample = fleet.without_inspectors().sample(_TRIAL_EVENTS, compute.generator(study.seed, "trial sample"))
    trial = Trial(sample, _NEAR, study.seed, further=_FAR)
    if len(trial.targets) < _FEWEST_TARGETS or trial.train.path.duplicated().sum() < _FEWEST_CHANGES:
        return _plainest(study, fleet, candidates.plainest, "There are too few readings to test models on")
    fitter = Fitter(study, fleet, trial, _FINAL_WORK * allowance)
    race = Race(candidates, trial, _RACE_WORK * allowance, fitter.most_value_work)
    entries, kept = race.run(), []
    if entries:
        affordable = [entry for entry in entries if entry.value_work < fitter.most_value_work] or entries[:1]
        finalists = weigh(race, affordable, Trial(sample, _FAR, study.seed), _SECOND_TRIAL_WORK * allowance)
        kept = fitter.fit(finalists, race, entries)
    if not kept:
        return _plainest(study, fleet, candidates.plainest, "No candidate could be both tested and fitted")
    return fitter.members(kept), _explain(trial, entries, kept, fitter.remarks(kept))


def _allowance(fleet: Fleet) -> float:
    return float(np.clip(math.sqrt(len(fleet.events) / _SMALL_FLEET), 1, _MOST_ALLOWANCE))


def _plainest(study: Study, fleet: Fleet, model: Model, cause: str) -> tuple[list[Member], Choice]:
    problem = Problem.of(specify(model, fleet))
    posterior = fit_named(problem, study.sampling, compute.generator(study.seed, "fit"))
    reason = f"{cause}, so the simplest is used: {problem.dynamics.model}."
    warning = f"{reason} The intervals do not allow for any other. If you know the law, name it in [model]."
    return [Member(problem.dynamics.specification, posterior)], Choice(reason=reason, warnings=[warning])


def _explain(trial: Trial, entries: list[Entry], kept: list[Finalist], remarks: list[str]) -> Choice:
    best = min(entries, key=lambda entry: entry.loss)

    def score(name: str, own: np.ndarray) -> Score:
        return Score(model=name, loss=own.sum(), excess_se=standard_error(own - best.losses))

    tested = (
        f"{words.plural(len(entries), 'model')} forecast {len(trial.targets):,} held-back readings of "
        f"{words.plural(trial.assets, 'asset')}."
    )
    scores, leader = [score(str(entry.model), entry.losses) for entry in entries], kept[0].entry.model
    if len(kept) == 1:
        return Choice(reason=" ".join([tested, f"One was enough: {leader}.", *remarks]), scores=scores)
    verdict = f"The forecast mixes {len(kept)} of them, by how well they did together. The leader is {leader}."
    scores.append(score("the mixture", losses(trial, kept)))
    return Choice(reason=" ".join([tested, verdict, *remarks]), scores=scores)
