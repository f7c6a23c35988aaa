"""Exceedance from Python. Keyword arguments are the study's keys, and a DataFrame may stand for any table."""

from collections.abc import Sequence

from bayesrel.api.calls import fit_study, study_of, with_warnings
from bayesrel.api.keywords import Section, checked, keys
from bayesrel.exceedance.advice.decide import Sizing, size
from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.settings import Data, Demand, Plan, Study
from bayesrel.settings.schema import validate
from bayesrel.tables.sources import Source, Sources


class Exceedance:
    """A demand along a line. The first four keywords are whole sections, and the others are the keys of [demand]."""

    @checked
    def __init__(
        self,
        distribution: str = "auto",
        *,
        plant: Section | None = None,
        zones: Sequence[Section] | None = None,
        priors: Section | None = None,
        sampling: Section | None = None,
        mean: float | None = None,
        sd: float | None = None,
        correlation_length: float | None = None,
        mean_run: float | Sequence[Sequence[float]] | None = None,
        ring_length: float | None = None,
        advance_rate: float | None = None,
        unit: str | None = None,
        length_unit: str | None = None,
    ) -> None:
        sections = {name: section for name, section in keys(Study, locals()).items() if section}
        self._sections = sections | {"demand": keys(Demand, locals())}
        validate(Study, self._sections)

    @checked
    def fit(
        self,
        data: Source | None = None,
        runs: Source | None = None,
        *,
        seed: int = 0,
        progress: bool = True,
        chainage: str | None = None,
        ring: str | None = None,
        demand: str | None = None,
        fines: str | None = None,
        water_content: str | None = None,
        shares: str | None = None,
        group: str | None = None,
        depths: Sequence[float] | None = None,
        line: Sequence[Sequence[float]] | None = None,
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
    ) -> "ExceedanceFit":
        """Fit to demands or samples, to logged runs, to both, or to neither. The keywords are the keys of [data]."""
        columns, sources = keys(Data, locals()), Sources()
        tables = {"data": None if data is None else columns | {"file": data}}
        sections = self._sections | sources.adopt(tables) | sources.adopt_tables(runs=runs) | {"seed": seed}
        return fit_study(ExceedanceFit, validate(Study, sections), sources, progress)


class ExceedanceFit(Calibration):
    @checked
    def size(
        self,
        capacities: Sequence[float],
        lengths: Sequence[float],
        *,
        costs: Section | None = None,
        seed: int | None = None,
        advance_rates: Sequence[float] | None = None,
        start: float | None = None,
        part_way: bool | None = None,
        max_probability: float | None = None,
        max_share: float | None = None,
        method: str | None = None,
    ) -> Sizing:
        """Forecast and choose. `costs` is that section, and the other keywords are the keys of [plan]."""
        plan = keys(Plan, locals()) | {"capacities": list(capacities), "lengths": list(lengths)}
        study = study_of(self, {"plan": plan, "costs": costs, "seed": seed})
        assert study.plan
        return with_warnings(self, size(self, study.plan, study.costs, study.seed))
