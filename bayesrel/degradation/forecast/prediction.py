"""Forecasts for a fleet: tables by date, the ranking by risk, and what to beware of."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.analysis.display import Result
from bayesrel.degradation.forecast.future import QUANTILES, Future
from bayesrel.degradation.forecast.labelled import labelled_paths
from bayesrel.degradation.forecast.present import present_states, suited
from bayesrel.degradation.forecast.ranking import Ranked, rank
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.model.mixture import Mixture
from bayesrel.degradation.model.states import States
from bayesrel.degradation.records.fleet import REPAIR, Fleet, Measure
from bayesrel.probability import summaries
from bayesrel.report import words

_VAST = 20_000
"""Beyond this many assets, each gets fewer draws, so that all fit in memory."""
_TABLE_DRAWS, _LEADING = 1000, 10


@dataclass(frozen=True)
class Prediction(Result):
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
    rate: dict[str, float]
    """The fleet's mean worsening in unit time, from the start to the horizon."""
    warnings: list[str]
    _future: Future = field(repr=False)
    _ranked: Ranked = field(repr=False)
    _request: Request = field(repr=False)
    failures: list[str] = field(default_factory=list)

    def to_xarray(self, assets: Sequence[str] | None = None) -> xr.Dataset:
        """Joint paths of these assets, or of all, by draw, asset and time on the regular grid."""
        return labelled_paths(self._future, self._request, assets)


def forecast(mixture: Mixture, request: Request, seed: int) -> Prediction:
    (mixture, left_out), count = suited(mixture, request), len(request.fleet)
    future = Future(
        present_states(mixture, request, request.settings.draws or _draws(count), seed), request.limit, seed
    )
    fleet, grid, measure = future.fleet, request.grid, future.fleet.measure
    shift = np.pad(request.shift, (0, len(request.new)))

    def table(assets: np.ndarray, times: np.ndarray, label: str | None = None) -> pd.DataFrame:
        columns = future.project(assets, times, readings=request.settings.of == "reading", label=label)
        columns.insert(0, "asset", fleet.assets["name"].to_numpy()[assets])
        columns.insert(1, "time", measure.times(times + shift[assets]))
        return _with_grades(columns, {f"grade_{name}": name for name in QUANTILES}, measure)

    def on_grid(assets: np.ndarray, label: str | None = None) -> pd.DataFrame:
        return table(np.repeat(assets, len(grid)), np.tile(grid, len(assets)), label)

    new_assets, assets = on_grid(np.arange(count, len(fleet))), np.arange(count or len(fleet))
    if request.targets is None:
        main = on_grid(assets, "Forecasting") if count else new_assets
    else:
        main = table(request.targets["asset"].to_numpy(), request.targets["time"].to_numpy(), "Forecasting")
    ranked, beyond = rank(future, assets, request), None
    if ranked.beyond is not None:
        beyond = pd.DataFrame({"time": measure.times(grid), **summaries.columns("assets", ranked.beyond)})
    named = {name.replace("condition", "grade"): name for name in ranked.table if name.startswith("condition")}
    ranking = _with_grades(ranked.table, named, measure)
    if count:
        ranking["long_unread"] = request.long_unread[ranking.index]
    return Prediction(
        table=main,
        ranking=ranking.reset_index(drop=True),
        new_assets=new_assets,
        beyond=beyond,
        groups=_groups(future.mixture[0], mixture.fleet) if mixture.fleet.grouped else None,
        rate=summaries.uncertain(ranked.rate),
        warnings=[*left_out, *_about_records(mixture.fleet, request, ranked), *_about_models(mixture, request, ranked)],
        _future=future,
        _ranked=ranked,
        _request=request,
    )


def _draws(assets: int) -> int:
    if assets > _VAST:
        return max(1000 * _VAST // assets // 100 * 100, 200)
    return 4000 if assets <= 300 else 2000 if assets <= 2000 else 1000


def _with_grades(table: pd.DataFrame, sources: dict[str, str], measure: Measure) -> pd.DataFrame:
    """Columns of grade numbers again, at the end of the table, by the user's names."""
    if not measure.grades:
        return table
    return table.assign(**{name: measure.grade_names(table[source]) for name, source in sources.items()})


def _groups(states: States, fleet: Fleet) -> pd.DataFrame:
    numbers, names = pd.factorize(fleet.assets["group"])
    departure = states.group_departure[..., : len(names)].astype(float)
    effect = summaries.columns(*states.dynamics.process.group_effect(departure, states.stacked))
    return pd.DataFrame({"group": names, "assets": np.bincount(numbers), **effect})


def process_tables(mixture: Mixture) -> dict[str, pd.DataFrame]:
    """The tables that the processes offer, from the draws of all the members that offer each."""
    keys, draws = {}, defaultdict(list)
    for member, share in zip(mixture.members, mixture.shares(_TABLE_DRAWS), strict=True):
        chosen = summaries.evenly(len(member.posterior), share)
        thinned = {name: values[chosen] for name, values in member.posterior.arrays().items()}
        for name, (rows, quantity, values) in member.bound(mixture.fleet).process.tables(thinned).items():
            keys[name] = rows, quantity
            draws[name].append(values)
    return {
        name: rows.assign(**summaries.columns(quantity, np.concatenate(draws[name])))
        for name, (rows, quantity) in keys.items()
    }


def _about_records(fleet: Fleet, request: Request, ranked: Ranked) -> list[str]:
    if fleet.readings.empty:
        return []
    leading = ranked.table.index.to_numpy()[:_LEADING]
    warnings = request.warnings
    if request.long_unread[leading].any():
        place = f"the first {len(leading)} of the ranking"
        if request.long_unread[leading].sum() == request.long_unread.sum():
            warnings = warnings[1:]  # that about the whole fleet would name the same assets
        warnings = request.unread_warning(leading, place) + warnings
    times = fleet.events.groupby("asset")["time"]
    longest, horizon = (times.max() - times.min()).max(), request.end - request.start
    if horizon > 2 * longest:
        warnings.append(
            f"The forecast looks {words.plural(horizon, fleet.measure.time_unit)} ahead, but no asset has been "
            f"followed for more than {words.number(longest, 2)}. The intervals assume that the same law holds "
            "throughout."
        )
    if fleet.changes.empty:
        warnings.append(
            "Each asset has been read only once. Age is all there is to go on, so repairs, replacements and changes in "
            "building practice are mistaken for slow wear, and reading error cannot be told from real variation."
        )
    if unread := (request.fleet.last["event"] == REPAIR).sum():
        warnings.append(
            f"{unread:,} assets have not been read since their repair. They are assumed to be like other repaired "
            "assets."
        )
    return warnings


def _about_models(mixture: Mixture, request: Request, ranked: Ranked) -> list[str]:
    models = [(member.bound(mixture.fleet), member.posterior.arrays()) for member in mixture.members]
    warnings = [text for model, draws in models for part in model.parts for text in part.cautions(draws, request.limit)]
    if (share := ranked.runaways / len(ranked.table)) >= 0.001:
        cap = next(model.shape.cap for model, _ in models if model.shape.cap is not None)
        warnings.append(
            f"In {words.percent(share)} of the futures, damage grows without bound before the horizon, as a crack does "
            f"when it breaks. Those count as beyond any limit, and are shown as {words.number(cap)}, so rely on the "
            "quantiles and chances, and not on the means."
        )
    return list(dict.fromkeys(warnings))
