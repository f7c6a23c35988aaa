"""Degradation from Python. Keyword arguments are the keys of the study's sections."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesrel.degradation import fitting, validation
from bayesrel.degradation.data import read_fleet
from bayesrel.degradation.fitting import Fitted
from bayesrel.degradation.forecast import Prediction, forecast
from bayesrel.degradation.maintenance.advice import Advice, advise
from bayesrel.degradation.maintenance.terms import make_terms
from bayesrel.degradation.settings import Study
from bayesrel.degradation.targets import make_request
from bayesrel.inference.fit import Fit, warn
from bayesrel.progress import shown
from bayesrel.schema import validate
from bayesrel.tables.sources import Source

if TYPE_CHECKING:
    import pymc as pm


class Degradation:
    """A degradation model. `options` are the keys of [model]; `priors` and `sampling` are those sections."""

    def __init__(
        self,
        process: str = "auto",
        *,
        priors: dict[str, Any] | None = None,
        sampling: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self._sections = {"model": {"process": process, **options}, "priors": priors or {}, "sampling": sampling or {}}
        self._model = validate(Study, self._sections).model

    def __repr__(self) -> str:
        return f"<Degradation: {self._model}>"

    def fit(
        self, data: Source | None = None, *, seed: int = 0, progress: bool = True, **columns: Any
    ) -> "DegradationFit":
        """Fit to a DataFrame or a file, or to nothing if every prior is stated. `columns` are the keys of [data].

        Warns if the diagnostics fail, or if the records look doubtful.
        """
        frame = data if isinstance(data, pd.DataFrame) else None
        file = {"file": str(data)} if isinstance(data, str | Path) else {}
        study = validate(Study, self._sections | {"data": columns | file, "seed": seed})
        with shown(progress):
            fitted = fitting.fit(study, read_fleet(study.data, Path(), frame))
        warn([*fitted.fleet.audit.warnings, *(f for m in fitted.members for f in m.posterior.diagnostics.failures)])
        return DegradationFit(fitted)


class DegradationFit(Fit):
    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted.saved())
        self._fitted = fitted

    def __repr__(self) -> str:
        return f"<DegradationFit: {' and '.join(self.models)}; {len(self._fitted.fleet):,} assets>"

    @property
    def models(self) -> dict[str, float]:
        """The model that was fitted, or the two that are mixed, with their weights. The first leads."""
        return {str(member.specification.model): member.weight for member in self._fitted.members}

    def pymc_model(self) -> "pm.Model":
        """The leading model, built afresh."""
        from bayesrel.degradation.model import build

        return build(fitting.leading(self._fitted), self._fitted.members[0].posterior.parameters)

    def forecast(
        self, at: Source | None = None, *, seed: int | None = None, progress: bool = True, **options: Any
    ) -> Prediction:
        """`at` has the columns asset and time. `options` are the other keys of [forecast]."""
        study = self._fitted.study
        settings = validate(Study, {"forecast": options}).forecast
        request = make_request(settings, study.data, self._fitted.fleet, Path(at) if isinstance(at, str) else at)
        with shown(progress):
            return forecast(self._fitted, request, study.seed if seed is None else seed)

    def maintain(
        self,
        threshold: float | str,
        costs: Source | None = None,
        *,
        start: Any = None,
        seed: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> Advice:
        """Find the best policy and repair plan. `options` are the other keys of [maintenance]."""
        study, fleet = self._fitted.study, self._fitted.fleet
        asked = validate(Study, {"maintenance": options})
        assert asked.maintenance
        outlook = validate(
            Study, {"forecast": {"threshold": threshold, "start": start, "horizon": asked.maintenance.horizon}}
        )
        request = make_request(outlook.forecast, study.data, fleet, None)
        terms = make_terms(
            asked.maintenance, request, study.data, fleet, Path(costs) if isinstance(costs, str) else costs
        )
        with shown(progress):
            return advise(self._fitted, request, terms, study.seed if seed is None else seed)

    def backtest(self, cut: Any, *, progress: bool = True) -> validation.Backtest:
        """Fit again to the records up to `cut`, and forecast the rest."""
        fleet = self._fitted.fleet
        with shown(progress):
            found = validation.backtest(self._fitted.study, fleet, fleet.measure.time(cut, "cut"))
        warn(failure for diagnostics in found.diagnostics for failure in diagnostics.failures)
        return found

    def compare(self, *others: "DegradationFit", progress: bool = True) -> pd.DataFrame:
        """Rank this and other fits to the same records, leaving out one asset at a time."""
        with shown(progress):
            return validation.compare([fit._fitted for fit in (self, *others)])
