"""Degradation from Python. Keyword arguments are the keys of the study's sections."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from bayesrel.api.calls import fit_study, with_warnings
from bayesrel.api.keywords import Names, Section, checked, keys
from bayesrel.degradation.fitting import validation
from bayesrel.degradation.fitting.fit import FRAME, Calibration
from bayesrel.degradation.fitting.repairs import EFFECT_DRAWS, effects_table, repair_effects
from bayesrel.degradation.fitting.updating.update import updated
from bayesrel.degradation.forecast.inspectors import inspectors_table
from bayesrel.degradation.forecast.moved import moved
from bayesrel.degradation.forecast.prediction import Prediction, forecast, process_tables
from bayesrel.degradation.forecast.request import make_request
from bayesrel.degradation.maintenance.advice import Advice, advise
from bayesrel.degradation.maintenance.terms import make_terms
from bayesrel.degradation.maintenance_settings import Maintenance
from bayesrel.degradation.settings import Data, Forecast, Model, Study
from bayesrel.errors import InputError, warn
from bayesrel.runtime.progress import shown
from bayesrel.settings.schema import validate
from bayesrel.tables.account import tables_read
from bayesrel.tables.sources import Source, Sources


class Degradation:
    """A degradation model. `priors` and `sampling` are those sections, and the other keywords the keys of [model]."""

    @checked
    def __init__(
        self,
        process: str = "auto",
        *,
        priors: Section | None = None,
        sampling: Section | None = None,
        shape: str | None = None,
        clock: str | None = None,
        accelerated: bool | None = None,
        start: str | None = None,
        errors: str | None = None,
        trend: bool | None = None,
        improvements: bool | None = None,
        reading_error: bool | None = None,
        asset_variation: bool | None = None,
        initial: float | None = None,
    ) -> None:
        self._sections = {"model": keys(Model, locals()), "priors": priors or {}, "sampling": sampling or {}}
        self._model = validate(Study, self._sections).model

    def __repr__(self) -> str:
        return f"<Degradation: {self._model}>"

    @checked
    def fit(
        self,
        data: Source | None = None,
        *,
        seed: int = 0,
        progress: bool = True,
        asset: Names | None = None,
        time: str | None = None,
        value: str | None = None,
        file: str | Sequence[str] | None = None,
        layout: str | None = None,
        time_is: str | None = None,
        inspector: str | None = None,
        previous: str | None = None,
        states: Section | None = None,
        worse: str | None = None,
        grades: Names | None = None,
        resolution: float | None = None,
        bounds: Sequence[float] | None = None,
        built: str | None = None,
        group: str | None = None,
        covariates: Names | None = None,
        factors: Names | None = None,
        coordinates: Sequence[str] | None = None,
        where: Section | None = None,
        repairs: Section | None = None,
        retired: str | Section | None = None,
        join: Section | None = None,
        unit: str | None = None,
        time_unit: str | None = None,
        simulated: bool | None = None,
        sheet: str | int | Sequence[str | int] | None = None,
        piece_column: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header_row: int | Sequence[int] | None = None,
        date_format: str | None = None,
        missing: Sequence[str | float] | Section | None = None,
        units: Section | None = None,
        station_spacing: float | None = None,
        skip: Sequence[int | str] | None = None,
        keep: Sequence[int | str] | None = None,
    ) -> "DegradationFit":
        """Fit to a DataFrame or a file, or to nothing if every prior is stated. The keywords are the keys of [data].

        Warns if the diagnostics fail, or if the records look doubtful.
        """
        columns = keys(Data, locals()) | ({"file": str(data)} if isinstance(data, str | Path) else {})
        frames = {FRAME: data} if isinstance(data, pd.DataFrame) else {}
        study = validate(Study, self._sections | {"data": columns, "seed": seed})
        return fit_study(DegradationFit, study, Sources(frames=frames), progress)


class DegradationFit(Calibration):
    def __repr__(self) -> str:
        return f"<DegradationFit: {' and '.join(self.models)}; {len(self.fleet):,} assets>"

    @property
    def models(self) -> dict[str, float]:
        """The model that was fitted, or those that are mixed, with their weights. The first leads."""
        return {str(member): member.weight for member in self.mixture.members}

    @property
    def transitions(self) -> pd.DataFrame | None:
        """As `transitions.csv`, if the model is a Markov chain or mixes any."""
        return process_tables(self.mixture).get("transitions")

    @property
    def stays(self) -> pd.DataFrame | None:
        """As `stays.csv`, likewise."""
        return process_tables(self.mixture).get("stays")

    @property
    def inspectors(self) -> pd.DataFrame | None:
        """As `inspectors.csv`, if the records name any."""
        return inspectors_table(self.mixture)

    def repair_effects(self, *, progress: bool = True) -> pd.DataFrame | None:
        """As `repair_effects.csv`, if the repairs name their kinds."""
        study = self.study
        with shown(progress):
            effects = repair_effects(self.mixture, study.data.repairs, EFFECT_DRAWS, study.seed)
        warn(warning for effect in effects.values() for warning in effect.warnings)
        return effects_table(effects) if effects else None

    def update(self, data: Source, columns: Section | None = None, *, progress: bool = True) -> "DegradationFit":
        """A fit with the same parameters, whose assets' states follow these newer inspections.

        `columns` are any keys of [data] that differ from the fit's. Warns if the fit no longer suits.
        """
        frames = {FRAME: data} if isinstance(data, pd.DataFrame) else {}
        kept = self.study.data.model_dump(exclude_defaults=True) | {"file": None if frames else str(data)}
        section = validate(Study, {"data": {**kept, **(columns or {})}}).data
        with shown(progress):
            update = updated(self, section, Sources(frames=frames))
            newer = replace(update.calibration, latest_update=update)
            newer.warn_once()
        return cast(DegradationFit, newer)

    @property
    def update_summary(self) -> dict[str, Any] | None:
        """As `update` in `summary.json`, for a fit that `update` made."""
        return self.latest_update.summary if self.latest_update else None

    def moved(self, forecast: Prediction, *, progress: bool = True) -> pd.DataFrame:
        """As `moved.csv`, for a fit that `update` made, and a forecast from it."""
        if self.latest_update is None:
            raise InputError("Only a fit that `update` returned knows what moved. Call `update` first.")
        with shown(progress):
            return moved(self.latest_update.before, self.latest_update.news, forecast, forecast._future.seed)

    @checked
    def forecast(
        self,
        at: Source | None = None,
        *,
        seed: int | None = None,
        progress: bool = True,
        of: str | None = None,
        threshold: float | str | None = None,
        start: Any = None,
        horizon: float | None = None,
        step: float | None = None,
        draws: int | None = None,
        long_unread: float | None = None,
        new: Sequence[Section] | None = None,
    ) -> Prediction:
        """`at` has the columns asset and time. The keywords are the other keys of [forecast]."""
        settings = validate(Study, {"forecast": keys(Forecast, locals(), "at")}).forecast
        study = self.study
        with shown(progress), tables_read() as ledger:
            request = make_request(settings, study.data, self.fleet, Path(at) if isinstance(at, str) else at)
            prediction = forecast(self.mixture, request, study.seed if seed is None else seed)
        return with_warnings(self, prediction, ledger.warnings)

    @checked
    def maintain(
        self,
        threshold: float | str,
        costs: Source | None = None,
        *,
        start: Any = None,
        seed: int | None = None,
        progress: bool = True,
        discount_rate: float | None = None,
        horizon: float | None = None,
        inspection_cost: float | None = None,
        repair_cost: float | None = None,
        failure_cost: float | None = None,
        beyond_limit_cost: float | None = None,
        per: str | None = None,
        detection_delay: float | None = None,
        restores: float | str | None = None,
        max_failure_probability: float | None = None,
        ages: Sequence[float] | None = None,
        intervals: Sequence[float] | None = None,
        triggers: Sequence[float | str] | None = None,
        budget: float | Sequence[float] | None = None,
        plan_years: int | None = None,
        draws: int | None = None,
        currency: str | None = None,
        treatments: Sequence[Section] | None = None,
        committed: Source | Sequence[Section] | None = None,
        network: Section | None = None,
    ) -> Advice:
        """Find the best policy and plan of works. But for `start`, the keywords are the keys of [maintenance]."""
        asked = validate(Study, {"maintenance": keys(Maintenance, locals(), "costs")})
        study, fleet = self.study, self.fleet
        assert asked.maintenance
        outlook = validate(
            Study, {"forecast": {"threshold": threshold, "start": start, "horizon": asked.maintenance.horizon}}
        )
        request = make_request(outlook.forecast, study.data, fleet, None)
        with shown(progress), tables_read() as ledger:
            terms = make_terms(
                asked.maintenance, request, study.data, fleet, Path(costs) if isinstance(costs, str) else costs
            )
            advice = advise(self.mixture, request, terms, study.seed if seed is None else seed)
        return with_warnings(self, advice, ledger.warnings)

    def backtest(self, cut: Any, *, progress: bool = True) -> validation.Backtest:
        """Fit again to the records up to `cut`, and forecast the rest."""
        fleet = self.fleet
        with shown(progress):
            backtest = validation.backtest(self.study, fleet, fleet.measure.time(cut, "cut"))
        warn([*backtest.warnings, *backtest.failures])
        return backtest

    def compare(self, *others: "DegradationFit", progress: bool = True) -> pd.DataFrame:
        """Rank this and other fits to the same records, leaving out one asset at a time."""
        with shown(progress):
            return validation.compare([fit.mixture for fit in (self, *others)])
