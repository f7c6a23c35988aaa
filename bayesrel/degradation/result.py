"""Everything that a run of a degradation study finds: its summary, its tables, and all that its report shows."""

from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import pandas as pd

from bayesrel.analysis.result import StudyResult
from bayesrel.degradation.estimates import FittedModel, InspectorErrors, Regression, SpeedCurve
from bayesrel.degradation.fitting.choice.choose import Choice
from bayesrel.degradation.fitting.fit import Calibration
from bayesrel.degradation.fitting.updating.update import Update
from bayesrel.degradation.fitting.validation import Backtest
from bayesrel.degradation.forecast.histories import MOST_FANS, Fan, RankedHistories
from bayesrel.degradation.forecast.prediction import ForecastSummary, Prediction
from bayesrel.degradation.forecast.ranking import LONGEST_LIFE
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.maintenance.advice import Advice, MaintenanceSummary
from bayesrel.degradation.maintenance.inputs import MaintenanceInputs
from bayesrel.degradation.maintenance.strategies import NetworkSummary
from bayesrel.degradation.records.measure import Measure
from bayesrel.degradation.settings import Study
from bayesrel.inference.diagnostics import Diagnostics
from bayesrel.probability.summaries import Estimate

# The report takes the types of the result's parts from here.
__all__ = [
    "BacktestResult",
    "Choice",
    "DegradationResult",
    "Fan",
    "FittedModel",
    "ForecastResult",
    "InspectorErrors",
    "MaintenanceResult",
    "Measure",
    "NetworkSummary",
    "PredictiveCheck",
    "RankedHistories",
    "Regression",
    "SpeedCurve",
    "UpdateResult",
]

_CONDITION_COLUMNS = (
    *("mean", "q05", "q10", "q25", "q50", "q75", "q90", "q95", "reading", "no_change", "loss"),
    *("last_reading", "condition_now", "condition_at_horizon", "rollup.condition"),
    *("condition_now_before", "condition_at_horizon_before", "repair_effects.scatter"),
)
_DURATION_COLUMNS = "remaining_life", "mean_stay", "age", "interval"
_MONEY_COLUMNS = (
    *("budget", "spend", "cost", "cost_worst_5pct", "saving", "inspection_cost", "repair_cost", "inspect_next.value"),
    *("yearly.inspections", "yearly.repairs", "yearly.failures", "yearly.beyond_limit"),
    *("spend_to_date", "saving_over_worst_first", "rollup.risk"),
)

type Rows = list[dict[Any, Any]]
"""A table, as a list of its rows."""


class RecordCounts(TypedDict):
    assets: int
    readings: int
    repairs: int
    rows_left_out: int
    retired: int
    long_unread: int
    notes: list[str]


class Summary(TypedDict):
    """The analysis's keys of `summary.json`. Those typed as plain objects are the fields of a class that they name."""

    forecast: ForecastSummary
    rate: Estimate
    process: str
    parameters: dict[str, Estimate]
    """These two are the leading model's."""
    models: list[dict[str, object]]
    """Each model's `[model]` section, with its weight, parameters and diagnostics."""
    choice: dict[str, object] | None
    """As `Choice`."""
    data: RecordCounts
    maintenance: NotRequired[MaintenanceSummary]
    update: NotRequired[dict[str, object]]
    """As `Update.summary`."""
    repair_effects: NotRequired[Rows]
    stays: NotRequired[Rows]
    predictive_check: NotRequired[Rows]
    regression: NotRequired[dict[str, float | None] | None]
    backtest: NotRequired[dict[str, float | str]]
    comparison: NotRequired[Rows]


@dataclass(frozen=True)
class ForecastResult:
    request: Request
    prediction: Prediction
    worst_fans: list[Fan]
    """Those of the first few assets of the ranking."""
    new_fans: list[Fan]
    """Those of the first few new assets. It is empty without records, since the new assets are then the ones ranked."""
    histories: RankedHistories

    @property
    def measure(self) -> Measure:
        return self.request.fleet.measure

    @property
    def has_unshown_assets(self) -> bool:
        """Whether the fleet has more assets than there are fans."""
        return len(self.request.fleet) > MOST_FANS

    @property
    def longest_life(self) -> float:
        """A remaining life beyond this is given as infinite."""
        return LONGEST_LIFE * self.request.horizon

    @property
    def probably_failed(self) -> pd.Series:
        """For each row of the ranking, whether it is likelier than not to have reached the limit by the start."""
        return self.prediction.ranking["p_exceed_now"] >= 0.5

    @property
    def typical_conditions(self) -> tuple[float, float]:
        """The median over the assets of the mean condition, at the start and at the horizon."""
        ranking = self.prediction.ranking
        return ranking["condition_now"].median(), ranking["condition_at_horizon"].median()


@dataclass(frozen=True)
class MaintenanceResult:
    inputs: MaintenanceInputs
    advice: Advice

    @property
    def relative_mc_error(self) -> float:
        """The largest Monte Carlo error of any policy's expected cost, as a share of that cost."""
        policies = self.advice.policies
        return (policies["cost_mc_error"] / policies["cost"].clip(lower=1e-300)).max()


@dataclass(frozen=True)
class UpdateResult:
    update: Update
    ranking_changes: pd.DataFrame
    """As `moved.csv`."""

    @property
    def assets_read(self) -> int:
        """How many assets have new readings."""
        return int((self.update.news["new_readings"] > 0).sum())


@dataclass(frozen=True)
class PredictiveCheck:
    """The tables of a `Replication`."""

    statistics: pd.DataFrame
    percentiles: pd.DataFrame
    replicates: int


@dataclass(frozen=True)
class BacktestResult:
    backtest: Backtest
    cut: str
    """The time up to which the records were fitted, as the user writes times."""


@dataclass(frozen=True, kw_only=True)
class DegradationResult(StudyResult[Study, Calibration]):
    """A part is None where the study does not ask for it, or the records cannot give it."""

    forecast: ForecastResult
    maintenance: MaintenanceResult | None
    update: UpdateResult | None
    models: list[FittedModel]
    """The members of the mixture, the leading one first."""
    speed_curves: list[SpeedCurve]
    process_tables: dict[str, pd.DataFrame]
    """`transitions` and `stays`, if any model is a Markov chain."""
    inspectors: InspectorErrors | None
    repair_effects: pd.DataFrame | None
    predictive_check: PredictiveCheck | None
    regression: Regression | None
    backtest: BacktestResult | None
    comparison: pd.DataFrame | None

    @property
    def measure(self) -> Measure:
        return self.fit.fleet.measure

    @property
    def label(self) -> str:
        if self.study.label:
            return self.study.label
        if self.measure.simulated:
            return "Simulated data and assumed costs" if self.maintenance else "Simulated data"
        return "" if self.fit.has_records else "Assumed values, no data"

    @property
    def diagnostics(self) -> list[Diagnostics]:
        """Those of every model that failed them, or else the leading model's."""
        by_model = [model.posterior.diagnostics for model in self.models]
        return [diagnostics for diagnostics in by_model if not diagnostics.ok] or by_model[:1]

    @property
    def summary(self) -> Summary:
        prediction, leading = self.forecast.prediction, self.models[0]
        summary = Summary(
            forecast=prediction.summary,
            rate=prediction.rate,
            process=leading.settings.process,
            parameters=leading.parameters,
            models=[_model_summary(model) for model in self.models],
            choice=self.fit.choice.model_dump() if self.fit.choice else None,
            data=self._record_counts(),
        )
        if self.maintenance:
            summary["maintenance"] = self.maintenance.advice.summary
        if self.update:
            summary["update"] = self.update.update.summary
        if self.repair_effects is not None:
            summary["repair_effects"] = self.repair_effects.to_dict("records")
        if "stays" in self.process_tables:
            summary["stays"] = self.process_tables["stays"].to_dict("records")
        if self.predictive_check:
            summary["predictive_check"] = self.predictive_check.statistics.to_dict("records")
        if self.regression:
            summary["regression"] = self.regression.estimates
        if self.backtest:
            backtest = self.backtest.backtest
            summary["backtest"] = {"cut": self.backtest.cut, "model": backtest.model, **backtest.scores}
        if self.comparison is not None:
            summary["comparison"] = self.comparison.to_dict("records")
        return summary

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        prediction, retired, left_out = self.forecast.prediction, self.forecast.request.retired, self.fit.fleet.left_out
        tables = {
            **(_advice_tables(self.maintenance.advice) if self.maintenance else {}),
            "forecast": prediction.table,
            "ranking": prediction.ranking,
            "new_assets": prediction.new_assets,
            "beyond_limit": prediction.beyond,
            "groups": prediction.groups,
            "moved": self.update.ranking_changes if self.update else None,
            "inspectors": self.inspectors.table if self.inspectors else None,
            "repair_effects": self.repair_effects,
            **self.process_tables,
            "backtest": self.backtest.backtest.table if self.backtest else None,
            "comparison": self.comparison,
            "left_out": left_out if len(left_out) else None,
            "retired": pd.DataFrame({"asset": retired}) if retired else None,
        }
        return {name: table for name, table in tables.items() if table is not None}

    @property
    def units(self) -> dict[str, str]:
        measure, time = self.measure, self.measure.time_unit
        condition = "grade number" if measure.grades else measure.unit
        currency = self.study.maintenance.currency if self.study.maintenance else ""
        units = {
            **dict.fromkeys(_CONDITION_COLUMNS, condition),
            **dict.fromkeys(_DURATION_COLUMNS, f"{time}s"),
            **dict.fromkeys(["time", "last_time"], "" if measure.dated else time),
            **dict.fromkeys(_MONEY_COLUMNS, currency),
            "trigger": "" if measure.grades else condition,
            "rate": f"{'grades' if measure.grades else condition} per {time}".strip(),
            "annual_cost": f"{currency} per {time}".strip(),
        }
        if self.inspectors and self.inspectors.scale in ("readings", "typical_reading"):
            units |= dict.fromkeys(["inspectors.bias", "inspectors.sd"], measure.unit)
        return units

    def _record_counts(self) -> RecordCounts:
        fleet, request = self.fit.fleet, self.forecast.request
        return RecordCounts(
            assets=len(fleet),
            readings=len(fleet.readings),
            repairs=len(fleet.repairs),
            rows_left_out=len(fleet.left_out),
            retired=len(request.retired),
            long_unread=int(request.long_unread.sum()),
            notes=fleet.audit.notes,
        )


def _model_summary(model: FittedModel) -> dict[str, object]:
    figures = {"weight": model.weight, "parameters": model.parameters}
    return model.settings.model_dump() | figures | {"diagnostics": model.posterior.diagnostics.model_dump()}


def _advice_tables(advice: Advice) -> dict[str, pd.DataFrame | None]:
    return {
        "policy_search": advice.search,
        "policies": advice.policies,
        "yearly": advice.yearly,
        "plan": advice.plan,
        "budget_curve": advice.budget_curve,
        "inspect_next": advice.inspect_next,
        "network": advice.network,
        "strategies": advice.strategies,
        "rollup": advice.rollup,
        "target_plan": advice.target_plan,
    }
