"""Which of the race's entries go into the mixture, and with what weights."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.degradation.fitting.choice import stacking
from bayesrel.degradation.fitting.choice.race import Move, Race, enter_all
from bayesrel.degradation.fitting.choice.trial import FIT_WEIGHT, Entry, Trial
from bayesrel.degradation.settings import Model
from bayesrel.runtime import compute, progress

_FINALISTS, _FEWEST_FINALISTS, _MOST_MEMBERS, _MOST_SLOW_MEMBERS = 12, 5, 4, 2
_LEAST_WEIGHT, _LEAST_SLOW_WEIGHT = 0.04, 0.1
_SECOND_TRIAL_WEIGHT = 0.3
_MOST_DISSENTERS, _DISSENT, _ALIKE = 2, 0.08, 2
"""Each takes this weight, which is enough to reach a 90% interval, if it is within so many standard errors."""
_WORTH_WAITING = 0.02
"""The least share of the loss that slow models must save over quick ones. It must also exceed one standard error."""


@dataclass(frozen=True)
class Finalist:
    model: Model
    entry: Entry
    weight: float


def weigh(race: Race, entries: list[Entry], far: Trial, budget: float) -> list[Finalist]:
    """The heaviest first. `entries` are in order of merit, and `far` is a second trial, from further back."""
    near, quick = race.trial, [entry for entry in entries if entry.is_quick][:_FINALISTS]
    field, entries = entries, entries[:_FINALISTS]
    if quick and quick != entries and not _worth_waiting(near, stacked(race, entries, []), stacked(race, quick, [])):
        entries = quick
    again = _second_trial(race, entries, far, budget)
    others = [stacking.scores(far, list(again.values()), _SECOND_TRIAL_WEIGHT)] if again else []
    return _with_dissenters(race, stacked(race, list(again) or entries, others), field)


def _worth_waiting(trial: Trial, with_slow: list[Finalist], without: list[Finalist]) -> bool:
    """Whether slow models clearly gain, by the score of the race: the held-back loss, and the fit to the rest.

    The loss alone hardly sees the far tail, which is where jumps differ from steady wear.
    """
    slow_losses, quick_losses = losses(trial, with_slow), losses(trial, without)
    slow_fit, quick_fit = (sum(own.weight * own.entry.fit for own in mixture) for mixture in (with_slow, without))
    saved = quick_losses.sum() * (1 + FIT_WEIGHT * (slow_fit - quick_fit)) - slow_losses.sum()
    return saved >= max(_WORTH_WAITING * quick_losses.sum(), standard_error(quick_losses - slow_losses))


def _with_dissenters(race: Race, finalists: list[Finalist], entries: list[Entry]) -> list[Finalist]:
    """Held-back readings say little about what lies beyond them, where shapes part company.

    So a shape that has no share yet gets one, if it forecast as well as the best did and is not dear to fit.
    """
    best, shapes, dissenters = entries[0], {finalist.entry.model.shape for finalist in finalists}, list[Finalist]()
    for entry in entries:
        alike = entry.loss - best.loss < _ALIKE * standard_error(entry.losses - best.losses)
        if alike and entry.is_quick and entry.model.shape not in shapes and len(dissenters) < _MOST_DISSENTERS:
            shapes.add(entry.model.shape)
            dissenters.append(Finalist(race.models[entry], entry, _DISSENT))
    rest = [replace(own, weight=own.weight * (1 - _DISSENT * len(dissenters))) for own in finalists]
    return rescaled(rest + dissenters)


def _second_trial(race: Race, entries: list[Entry], far: Trial, budget: float) -> dict[Entry, Entry]:
    """Nothing, if too few can be afforded, or if a leader would be lost for want of early readings."""
    affordable = entries[: np.searchsorted(np.cumsum([entry.work for entry in entries]), budget)]
    if len(affordable) < min(len(entries), _FEWEST_FINALISTS) or len(far.targets) in (0, len(race.trial.targets)):
        return {}
    with progress.task("Testing the finalists from further back"):
        again = enter_all(far, [Move(race.models[entry], entry) for entry in affordable], np.inf)
    return {first: second for first, second in zip(affordable, again, strict=True) if second} if all(again[:3]) else {}


def stacked(race: Race, entries: list[Entry], others: list[stacking.Scores]) -> list[Finalist]:
    """Those with weight enough to be worth a full fit."""
    if not entries:
        return []
    parts = [stacking.scores(race.trial, entries, 1), *others]
    weights = stacking.stack(parts, compute.generator(race.trial.seed, "stacking"))
    kept: list[Finalist] = []
    for index in np.argsort(-weights, kind="stable"):
        entry, slow = entries[index], sum(not finalist.entry.is_quick for finalist in kept)
        worthwhile = weights[index] >= (_LEAST_WEIGHT if entry.is_quick else _LEAST_SLOW_WEIGHT)
        if not kept or (worthwhile and len(kept) < _MOST_MEMBERS and (entry.is_quick or slow < _MOST_SLOW_MEMBERS)):
            kept.append(Finalist(race.models[entry], entry, float(weights[index])))
    return rescaled(kept)


def rescaled(finalists: list[Finalist]) -> list[Finalist]:
    """The heaviest first, with weights that are whole percentages and add up to 1."""
    finalists = sorted(finalists, key=lambda finalist: -finalist.weight)
    weights = np.array([finalist.weight for finalist in finalists])
    percents = np.rint(100 * weights / weights.sum())
    percents[:1] += 100 - percents.sum()
    return [replace(own, weight=float(percent) / 100) for own, percent in zip(finalists, percents, strict=True)]


def losses(trial: Trial, finalists: list[Finalist]) -> np.ndarray:
    """As `Entry.losses`, for their mixture."""
    return stacking.mixed_losses(trial, {finalist.entry: finalist.weight for finalist in finalists})


def standard_error(differences: np.ndarray) -> float:
    """Of the total of one difference for each asset."""
    return float(differences.std(ddof=int(len(differences) > 1)) * np.sqrt(len(differences)))
