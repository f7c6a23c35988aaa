"""What each kind of repair does: it improves the state by some amount, or restores it to some state.

Either way the effect is normal from one repair to the next. Each repair's likelihood is tabulated against the effect,
from simulated paths, and the posterior of the mean and the scatter is then summed on a grid. The two forms have
equally many parameters, so their Akaike weights are in the ratio of their highest likelihoods.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.degradation.fitting.repair_evidence import Evidence, Ranges
from bayesrel.degradation.fitting.repair_outcomes import Outcomes, sides_of_step, simulate
from bayesrel.degradation.model.mixture import Mixture
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Repairs
from bayesrel.probability import summaries
from bayesrel.report import words
from bayesrel.runtime import compute, progress

type Form = Literal["improves", "restores"]
EFFECT_DRAWS = 2000
"""For a table of the effects."""
_SETS, _MOST_REPAIRS, _FEW_REPAIRS = 16, 1000, 10
_WILD = 1e-4
"""No repair's likelihood falls below this share of its highest, so that one wrong record cannot decide."""
_CLEAR = 3.0
"""The gap in log likelihood that tells the two forms apart."""


class EffectDraw(NamedTuple):
    """One posterior draw, as in `RepairEffect`."""

    form: Form
    mean: float
    scatter: float
    best: float
    """No repair leaves a better state than this: the best end of the scale, or else the best reading of all."""


@dataclass(frozen=True)
class RepairEffect:
    form: Form
    """The form that is reported, to which `mean` and `scatter` belong."""
    form_weight: float
    mean: np.ndarray
    """Draws of the improvement, or of the state after; in the readings' units."""
    scatter: np.ndarray
    """Draws of its standard deviation between repairs."""
    averaged: list[EffectDraw]
    """Draws of both forms in proportion to their weights, for simulating works."""
    repairs: int
    warnings: list[str]


def repair_effects(mixture: Mixture, settings: Repairs, draws: int, seed: int) -> dict[str, RepairEffect]:
    """For each of the fleet's `repair_kinds`. The draws are in the order of the members' parameter sets."""
    named = mixture.fleet.named_repairs
    if named.empty:
        return {}
    # A repair with a date of its own is in the records whatever it did.
    step = None if settings.file or settings.dates else settings.step
    with compute.one_blas_thread(), progress.task("Measuring the effects of repairs"):
        return {str(kind): _fit(mixture, str(kind), own, step, draws, seed) for kind, own in named.groupby("kind")}


def effects_table(effects: dict[str, RepairEffect]) -> pd.DataFrame:
    """As `repair_effects.csv`."""
    table = pd.DataFrame(
        [(kind, own.repairs, own.form, own.form_weight) for kind, own in effects.items()],
        columns=["kind", "repairs", "form", "form_weight"],
    )
    for name in "mean", "scatter":
        table = table.assign(
            **summaries.columns(name, np.column_stack([getattr(own, name) for own in effects.values()]))
        )
    return table


def _fit(mixture: Mixture, kind: str, repairs: pd.DataFrame, step: float | None, draws: int, seed: int) -> RepairEffect:
    fleet, sign, rng = mixture.fleet, mixture.fleet.measure.sign, compute.generator(seed, f"effect of {kind}")
    if len(repairs) > _MOST_REPAIRS:
        repairs = repairs.sample(_MOST_REPAIRS, random_state=rng).sort_index()
    shares, count = zip(mixture.members, mixture.shares(_SETS), strict=True), len(repairs)
    scale_end = min(sign * end for end in fleet.measure.bounds) if fleet.measure.bounds else -np.inf
    readings = [fleet.events.loc[repairs.index + 1], *([sides_of_step(fleet, repairs, step)] if step else [])]
    by_set = [
        [_no_better_than(scale_end, own) for own in by_table]
        for member, sets in shares
        for by_table in simulate(member, fleet, repairs, readings, sets, seed)
    ]
    outcomes, selected = [own[0] for own in by_set], [own[1] for own in by_set if step]
    before = float((sign * fleet.events["value"][repairs.index - 1]).median())
    # Both forms have larger as worse, so an improvement is here a change below zero.
    changes = Evidence(_changes(outcomes), _changes(selected), count, -np.inf, idle=0.0)
    states = Evidence(_states(outcomes), _states(selected), count, scale_end, idle=before)
    floor = _WILD * np.maximum(changes.pooled.max(1), states.pooled.max(1))[:, None] + 1e-300
    by_change, by_state = changes.posterior(floor), states.posterior(floor)
    gap = by_state.highest - by_change.highest
    as_new = _reads_as_new(fleet, repairs)  # any large amount would then fit too
    best = sign * (scale_end if fleet.measure.bounds else (sign * fleet.readings["value"]).min())
    warnings = []
    if count < _FEW_REPAIRS:
        warnings.append(f"The effect of '{kind}' rests on only {words.plural(count, 'repair')}.")
    p_restores = float(special.expit(gap))
    amount, amount_scatter = changes.draw(by_change, floor, draws, rng)
    state, state_scatter = states.draw(by_state, floor, draws, rng)
    restores = (rng.permutation(draws) + 0.5) / draws < p_restores
    averaged = [
        EffectDraw("restores", sign * state[index], state_scatter[index], best)
        if restores[index]
        else EffectDraw("improves", -amount[index], amount_scatter[index], best)
        for index in range(draws)
    ]
    if gap <= (-_CLEAR if as_new else _CLEAR) and np.mean(amount >= 0) > 0.05:
        warnings.append(f"The records do not show that '{kind}' improves the state, beyond the luck of the readings.")
    if gap > (-_CLEAR if as_new else 0):
        return RepairEffect("restores", p_restores, sign * state, state_scatter, averaged, count, warnings)
    return RepairEffect("improves", 1 - p_restores, -amount, amount_scatter, averaged, count, warnings)


def _changes(outcomes: list[Outcomes]) -> Ranges:
    return [(own.repair, own.low - own.before, own.high - own.before) for own in outcomes]


def _states(outcomes: list[Outcomes]) -> Ranges:
    return [(own.repair, own.low, own.high) for own in outcomes]


def _reads_as_new(fleet: Fleet, repairs: pd.DataFrame) -> bool:
    """Whether most are followed by a reading at the best end of the scale, or beyond a limit on that side."""
    after, measure = repairs.index + 1, fleet.measure
    at_end = measure.open_side(fleet.events["value"][after].to_numpy()) < 0
    return bool(np.mean(at_end | (measure.sign * fleet.sides[after] < 0)) > 0.5)


def _no_better_than(best: float, outcomes: Outcomes) -> Outcomes:
    """Whatever would have left a better state leaves this one."""
    possible = Outcomes(*(column[outcomes.high >= best] for column in outcomes))
    return possible._replace(low=np.where(possible.low <= best, -np.inf, possible.low))
