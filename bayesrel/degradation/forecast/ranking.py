"""Each asset's present state, rate, risk and remaining life; and the fleet's totals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast.future import Future
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.model.states import States
from bayesrel.degradation.records.fleet import Fleet, censoring_signs
from bayesrel.probability import summaries
from bayesrel.runtime import compute

LIFE_REACH = 20
"""Remaining life is followed for this many horizons. Beyond that it is given as infinite."""
_LIFE_DRAWS, _HALVINGS = 1000, 12


class Ranked(NamedTuple):
    table: pd.DataFrame
    """Worst first, indexed by the asset's number."""
    beyond: np.ndarray | None
    """Draws of how many assets have passed the limit by each date."""
    rate: np.ndarray
    """Draws of the fleet's mean worsening in unit time, from the start to the horizon."""
    runaways: float
    """How many assets are expected to have run away to infinity by the horizon."""


def rank(future: Future, assets: np.ndarray, request: Request) -> Ranked:
    sign = future.fleet.measure.sign

    def work(part: slice) -> Ranked:
        rng, some = compute.generator(future.seed, "ranking", part.start), [s.of(assets[part]) for s in future.mixture]
        pairs = list(zip(*(states.walk(request.grid[[0, -1]], False, rng) for states in some), strict=True))
        now, then = map(np.concatenate, pairs)
        columns = summaries.columns("condition_now", now) | summaries.columns("condition_at_horizon", then)
        beyond = None
        if future.limit is not None:
            chance, lives = future.chance(some, request.end), _lives(future, some, request, rng)
            columns["p_exceed_now"] = future.chance(some, request.start).mean((0, 1))
            columns |= summaries.columns("p_exceed", chance) | {"p_exceed_mc_error": summaries.mc_error(chance)}
            names = "remaining_life_q05", "remaining_life_q50", "remaining_life_q95"
            columns |= dict(zip(names, summaries.quantiles(lives, [0.05, 0.5, 0.95]), strict=True))
            beyond = np.stack([np.sum(lives <= date - request.start, axis=-1) for date in request.grid], axis=-1)
        rates = sign * (then - now) / (request.end - request.start)
        columns |= summaries.columns("own_drift", sign * some[0].dynamics.process.drift(some[0]))
        columns |= summaries.columns("rate", rates)
        runaways = sum(_runaways(states, values) for states, values in zip(some, pairs[1], strict=True))
        return Ranked(pd.DataFrame(columns, assets[part]), beyond, rates.sum(-1), runaways / future.draws)

    parts = list(compute.spread(work, future.chunks(len(assets)), "Ranking the fleet"))
    last = _last_records(future.fleet, np.pad(request.shift, (0, len(request.new))))
    table = pd.concat([last.iloc[assets], pd.concat(part.table for part in parts)], axis=1)
    keys, beyond = [-sign * table["condition_at_horizon"]], None
    if future.limit is not None:  # among assets that are all but certain to pass, the soonest comes first
        keys += [table["remaining_life_q50"], -table["p_exceed"].clip(upper=0.995)]
        beyond = np.array([part.beyond for part in parts], float).sum(0)
    table = table.iloc[np.lexsort(keys)]
    table.insert(0, "rank", np.arange(len(table)) + 1)
    rate = np.sum([part.rate for part in parts], axis=0) / len(assets)
    return Ranked(table, beyond, rate, sum(part.runaways for part in parts))


def _lives(future: Future, mixture: list[States], request: Request, rng: np.random.Generator) -> np.ndarray:
    """Draws of the time from the start to the first passage, by bisecting the logarithm of time."""
    mixture = [states.thinned(-(-_LIFE_DRAWS * states.level.shape[1] // future.draws)) for states in mixture]
    lives, reach = [], LIFE_REACH * (request.end - request.start)
    for passage, states in zip(future.passages, mixture, strict=True):
        luck = rng.random(states.level.shape)
        life, ratio = np.full(luck.shape, reach / 100), 10.0
        for _ in range(_HALVINGS):
            life *= np.where(luck < passage(states, states.elapsed(request.start + life)), 1 / ratio, ratio)
            ratio **= 0.5
        life[luck >= passage(states, states.elapsed(request.start + reach))] = np.inf
        life[luck < passage(states, states.elapsed(request.start))] = 0.0
        lives.append(life)
    return np.concatenate(lives)


def _runaways(states: States, conditions: np.ndarray) -> int:
    cap = states.dynamics.shape.cap
    return 0 if cap is None else int(np.isclose(conditions, cap, atol=0).sum())


def _last_records(fleet: Fleet, shift: np.ndarray) -> pd.DataFrame:
    last, measure = fleet.last, fleet.measure
    value = last["value"].map(dict(enumerate(measure.grades, 1))) if measure.grades else last["value"]
    table = pd.DataFrame({"asset": fleet.assets["name"], "group": fleet.assets["group"], "last_event": last["event"]})
    table = table.assign(last_time=measure.times(last["time"] + shift), last_reading=value)
    if "censored" in last:
        table["last_censored"] = censoring_signs(last["censored"])
    return table if fleet.grouped else table.drop(columns="group")
