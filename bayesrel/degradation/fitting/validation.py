"""Two tests of a model on the user's own records: a backtest, and comparison by leaving out whole assets."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.analysis.result import Result
from bayesrel.degradation.fitting.fit import Calibration
from bayesrel.degradation.fitting.problem import Problem
from bayesrel.degradation.forecast.predictive import LEVELS, QUANTILES, Predictive, pinball_loss
from bayesrel.degradation.forecast.present import draw_mixture
from bayesrel.degradation.model.mixture import Member, Mixture
from bayesrel.degradation.records.fleet import REPAIR, Fleet, censoring_signs
from bayesrel.degradation.settings import Study
from bayesrel.errors import InputError
from bayesrel.inference.diagnostics import Diagnostics, compare_by_loo
from bayesrel.runtime import compute

_NOMINAL = np.arange(1, 20) / 20
_LOO_DRAWS = 400


@dataclass(frozen=True)
class Backtest(Result):
    table: pd.DataFrame
    """As `backtest.csv`: each later reading beside its forecast."""
    scores: dict[str, float]
    calibration: pd.DataFrame
    """The share of readings that fell below each quantile of their forecasts."""
    model: str
    diagnostics: list[Diagnostics]
    _draws: xr.Dataset = field(default_factory=xr.Dataset, repr=False)


def split(fleet: Fleet, cut: float) -> tuple[Fleet, pd.DataFrame]:
    """The records up to the cut, and the later readings that continue a path which had begun by then."""
    events, path = fleet.events, fleet.path
    early = events["time"] <= cut
    begun = (early & events["event"].ne(REPAIR)).groupby(path).transform("any")
    later = events[~early & begun]
    if later.empty:
        first, last = (fleet.measure.when(time) for time in fleet.readings["time"].agg(["min", "max"]))
        raise InputError(
            f"validation.cut leaves no path with records on both sides of it. Choose a time between {first} and {last}."
        )
    train = fleet.keeping(early)
    return train, later.assign(asset=train.find(fleet.assets["name"].to_numpy()[later["asset"]]))


def backtest(study: Study, fleet: Fleet, cut: float) -> Backtest:
    """Everything is done again on the earlier records alone, the choice of model included."""
    train, later = split(fleet, cut)
    mixture, measure = Calibration.of(study, train).fitted().mixture, fleet.measure
    assets, actual = later["asset"].to_numpy(), later["value"].to_numpy()
    future = Predictive(draw_mixture(mixture, 2000, study.seed), None, study.seed)
    quantiles = future.quantiles(later, fleet, _NOMINAL, "Forecasting the later readings")
    forecast = pd.DataFrame(quantiles, columns=[f"q{100 * share:02.0f}" for share in _NOMINAL])[QUANTILES]
    typical = train.readings["value"].median()  # stands in for an asset that had been built but not yet read
    unchanged = train.last["value"].fillna(typical).to_numpy()[assets].clip(*fleet.limits(later))
    keys = {"asset": train.assets["name"].to_numpy()[assets], "time": measure.times(later["time"]), "reading": actual}
    table = pd.concat([pd.DataFrame(keys), forecast], axis=1).assign(no_change=unchanged)
    table["loss"] = pinball_loss(forecast.to_numpy(), actual)
    if "censored" in later:
        table["censored"] = censoring_signs(later["censored"])
    if measure.grades:
        table = table.assign(**{f"grade_{name}": measure.grade_names(table[name]) for name in ["reading", *QUANTILES]})
    scores = {
        "readings": len(table),
        "not_forecast": int((fleet.readings["time"] > cut).sum()) - len(table),
        "loss": table["loss"].mean(),
        "no_change_loss": pinball_loss(np.tile(unchanged[:, None], len(LEVELS)), actual).mean(),
        "coverage_50": table["reading"].between(table["q25"], table["q75"]).mean(),
        "coverage_90": table["reading"].between(table["q05"], table["q95"]).mean(),
    }
    # A rounded or censored reading may equal several quantiles, so it is placed at random among them.
    below, level = (quantiles < actual[:, None]).sum(1), (quantiles <= actual[:, None]).sum(1)
    rank = compute.generator(study.seed, "calibration").integers(below, level + 1)
    calibration = pd.DataFrame({"nominal": _NOMINAL, "observed": (rank[:, None] <= np.arange(len(_NOMINAL))).mean(0)})
    model = " mixed with ".join(map(str, mixture.members))
    diagnostics = [member.posterior.diagnostics for member in mixture.members]
    failures = [f"In the backtest: {failure}" for own in diagnostics for failure in own.failures]
    by_level = xr.Dataset({"quantile": (("reading", "level"), quantiles)}, {"level": _NOMINAL})
    return Backtest(
        table, scores, calibration, model, diagnostics, by_level, warnings=_cautions(scores), failures=failures
    )


def _cautions(scores: dict[str, float]) -> list[str]:
    too_sure = scores["coverage_90"] < 0.8 and scores["readings"] >= 50
    if too_sure or scores["loss"] > scores["no_change_loss"]:
        return ["The backtest went badly: forecasts were no better than assuming no change, or too sure."]
    return []


def compare(mixtures: list[Mixture]) -> pd.DataFrame:
    """How well each model predicts one asset's readings from all the other assets."""
    fleet = mixtures[0].fleet
    if not all(_same_records(mixture.fleet, fleet) for mixture in mixtures):
        raise InputError("Only fits to the same readings, on the same scale, can be compared.")
    densities: dict[str, np.ndarray] = {}
    for member in (member for mixture in mixtures for member in mixture.members):
        name = str(member)
        densities[f"{name} ({len(densities) + 1})" if name in densities else name] = _by_asset(member, fleet)
    if len(densities) < 2:
        raise InputError("There is only one model to compare. Give another.")
    return compare_by_loo(densities)


def _same_records(first: Fleet, second: Fleet) -> bool:
    scales = [fleet.measure.model_dump(exclude={"timing"}) for fleet in (first, second)]
    return first.events.equals(second.events) and scales[0] == scales[1]


def _by_asset(member: Member, fleet: Fleet) -> np.ndarray:
    """Log densities of the later readings given the first, by draw, for the assets that have any change to predict."""
    problem = Problem(member.bound(fleet), member.posterior.parameters)
    informative = np.bincount(fleet.events["asset"], fleet.path.duplicated(), len(fleet)) > 0

    def work(parameters: dict[str, np.ndarray]) -> np.ndarray:
        return problem.changes_by_asset(parameters)[informative]

    return np.array(list(compute.parallel(work, member.posterior.thinned(_LOO_DRAWS), "Leaving out each asset")))
