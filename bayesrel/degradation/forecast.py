"""Forecasts for a fleet: tables by date, remaining life, and the ranking by risk."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesrel import compute, summaries
from bayesrel.degradation.filters import steps
from bayesrel.degradation.fitting import Fitted, leading
from bayesrel.degradation.fleet import Fleet
from bayesrel.degradation.project import Future, walk
from bayesrel.degradation.states import States, draw_mixture
from bayesrel.degradation.targets import Request, add_new, refuse_unreachable

LIFE_REACH = 20
"""Remaining life is followed for this many horizons. Beyond that it is given as infinite."""
_LIFE_DRAWS, _HALVINGS = 1000, 12


@dataclass(frozen=True)
class Prediction:
    table: pd.DataFrame
    """As `forecast.csv`."""
    ranking: pd.DataFrame
    """As `ranking.csv`."""
    new_assets: pd.DataFrame
    """As `new_assets.csv`."""
    beyond: pd.DataFrame | None
    """As `beyond_limit.csv`: how many assets have passed the threshold by each date."""
    groups: pd.DataFrame | None
    """As `groups.csv`."""
    _future: Future = field(repr=False)
    _order: np.ndarray = field(repr=False)
    _counts: np.ndarray | None = field(repr=False)


def present_states(fitted: Fitted, request: Request, draws: int, seed: int, sets: int | None = None) -> list[States]:
    """The present states of the fleet's assets, followed by those of the new ones."""
    models = [member.specification.model for member in fitted.members]
    refuse_unreachable(request, models, fitted.fleet)
    as_new = all(m.specification.model.initial is not None or "initial" in m.posterior.draws for m in fitted.members)
    fleet = add_new(fitted.fleet, request.new, request.start, as_new=as_new)
    return draw_mixture(fitted.members, fleet, draws, seed, sets)


def forecast(fitted: Fitted, request: Request, seed: int) -> Prediction:
    count = len(fitted.fleet)
    draws = request.settings.draws or (4000 if count <= 300 else 2000 if count <= 2000 else 1000)
    future = Future(present_states(fitted, request, draws, seed), request.limit, seed)
    fleet, grid = future.fleet, request.grid

    def table(assets: np.ndarray, times: np.ndarray, label: str | None = None) -> pd.DataFrame:
        found = future.project(assets, times, readings=request.settings.of == "reading", label=label)
        keys = {"asset": fleet.assets["name"].to_numpy()[assets], "time": fleet.measure.times(times)}
        return pd.concat([pd.DataFrame(keys), found], axis=1)

    def on_grid(assets: np.ndarray, label: str | None = None) -> pd.DataFrame:
        return table(np.repeat(assets, len(grid)), np.tile(grid, len(assets)), label)

    new_assets, assets = on_grid(np.arange(count, len(fleet))), np.arange(count or len(fleet))
    if request.targets is None:
        main = on_grid(assets, "Forecasting") if count else new_assets
    else:
        main = table(request.targets["asset"].to_numpy(), request.targets["time"].to_numpy(), "Forecasting")
    ranking, counts = _rank(future, assets, request)
    beyond = (
        None
        if counts is None
        else pd.DataFrame({"time": fleet.measure.times(grid), **summaries.columns("assets", counts)})
    )
    groups = _groups(future.mixture[0], fitted) if fitted.fleet.grouped else None
    return Prediction(
        main, ranking.reset_index(drop=True), new_assets, beyond, groups, future, ranking.index.to_numpy(), counts
    )


def _rank(future: Future, assets: np.ndarray, request: Request) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The assets, worst first; and draws of the number beyond the limit at each date."""

    def work(part: slice) -> tuple[pd.DataFrame, np.ndarray]:
        rng, some = compute.generator(future.seed, "ranking", part.start), [s.of(assets[part]) for s in future.mixture]
        dates = request.grid[[0, -1]]
        now, then = map(np.concatenate, zip(*(walk(states, dates, False, rng) for states in some), strict=True))
        found = summaries.columns("condition_now", now) | summaries.columns("condition_at_horizon", then)
        counts = np.zeros(0)
        if future.limit is not None:
            chance, lives = future.chance(some, request.end), _lives(future, some, request, rng)
            found["p_exceed_now"] = future.chance(some, request.start).mean((0, 1))
            found |= summaries.columns("p_exceed", chance) | {"p_exceed_mc_error": summaries.mc_error(chance)}
            names = "remaining_life_q05", "remaining_life_q50", "remaining_life_q95"
            found |= dict(zip(names, summaries.quantiles(lives, [0.05, 0.5, 0.95]), strict=True))
            counts = np.stack([np.sum(lives <= date - request.start, axis=-1) for date in request.grid], axis=-1)
        return pd.DataFrame(found | summaries.columns("own_drift", _drift(some[0])), assets[part]), counts

    tables, counts = zip(*compute.spread(work, future.chunks(len(assets)), "Ranking the fleet"), strict=True)
    table = pd.concat([_last_records(future.fleet).iloc[assets], pd.concat(tables)], axis=1)
    keys = [-future.fleet.measure.sign * table["condition_at_horizon"]]
    if future.limit is not None:  # among assets that are all but certain to pass, the soonest comes first
        keys += [table["remaining_life_q50"], -table["p_exceed"].clip(upper=0.995)]
    table = table.iloc[np.lexsort(keys)]
    table.insert(0, "rank", np.arange(len(table)) + 1)
    return table, None if future.limit is None else np.sum(counts, axis=0, dtype=float)


def _lives(future: Future, mixture: list[States], request: Request, rng: np.random.Generator) -> np.ndarray:
    """Draws of the time from the start to the first passage, by bisecting the logarithm of time."""
    mixture = [states.thinned(-(-_LIFE_DRAWS * states.level.shape[1] // future.draws)) for states in mixture]
    lives, reach = [], LIFE_REACH * (request.end - request.start)
    for passage, states in zip(future.passages, mixture, strict=True):
        luck, head_start = rng.random(states.level.shape), states.elapsed(request.start)
        life, ratio = np.full(luck.shape, reach / 100), 10.0
        for _ in range(_HALVINGS):
            life *= np.where(luck < passage.chance(states, head_start + life), 1 / ratio, ratio)
            ratio **= 0.5
        life[luck >= passage.chance(states, head_start + reach)] = np.inf
        life[luck < passage.chance(states, head_start)] = 0.0
        lives.append(life)
    return np.concatenate(lives)


def _drift(states: States) -> np.ndarray:
    """Each asset's own value of the parameter `drift`."""
    sign = states.dynamics.measure.sign
    if states.dynamics.process != steps.BROWNIAN:
        return sign * (states.creep + states.pace * states.size)
    return sign * states.creep + (states.size**2 / 2 if states.dynamics.proportional else 0)


def _last_records(fleet: Fleet) -> pd.DataFrame:
    last, measure = fleet.last, fleet.measure
    value = last["value"].map(dict(enumerate(measure.grades, 1))) if measure.grades else last["value"]
    table = pd.DataFrame({"asset": fleet.assets["name"], "group": fleet.assets["group"], "last_event": last["event"]})
    table = table.assign(last_time=measure.times(last["time"]), last_reading=value)
    return table if fleet.grouped else table.drop(columns="group")


def _groups(states: States, fitted: Fitted) -> pd.DataFrame:
    """A Brownian group's addition to the drift; otherwise the factor on how often damage comes."""
    dynamics = leading(fitted)
    numbers, names = dynamics.groups
    departure = states.group_departure[..., : len(names)].astype(float)
    if dynamics.process == steps.BROWNIAN:
        effect = summaries.columns("added_drift", dynamics.measure.sign * departure)
    else:
        effect = summaries.columns("rate_factor", np.exp(departure - states.parameter("group_rate_sd") ** 2 / 2))
    return pd.DataFrame({"group": names, "assets": np.bincount(numbers), **effect})
