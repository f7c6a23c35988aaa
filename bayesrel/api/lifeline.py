"""Lifelines from Python. Keyword arguments are the study's keys, and a DataFrame may stand for any table."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayesrel.api.calls import fit_study, study_of, with_warnings
from bayesrel.api.keywords import Names, Section, checked, keys
from bayesrel.errors import warn
from bayesrel.lifeline.assessment import Assessment, assess
from bayesrel.lifeline.damage.fitting import Calibration
from bayesrel.lifeline.damage.records import read_exposure
from bayesrel.lifeline.settings import Damage, Study
from bayesrel.lifeline.system import read_system
from bayesrel.probability import summaries
from bayesrel.runtime import compute
from bayesrel.runtime.progress import shown
from bayesrel.settings.schema import validate
from bayesrel.tables import read_table
from bayesrel.tables.account import tables_read
from bayesrel.tables.sources import Source, Sources


class Lifeline:
    """A damage model. `priors` and `sampling` are those sections, and the other keywords are the keys of [damage]."""

    @checked
    def __init__(
        self,
        *,
        priors: Section | None = None,
        sampling: Section | None = None,
        model: str | None = None,
        rate_per_km: float | None = None,
        breaks: str | None = None,
        length: str | None = None,
        length_unit: str | None = None,
        years: str | None = None,
        factors: Names | None = None,
        covariates: Names | None = None,
        event: str | None = None,
        distribution: str | None = None,
        use_paper: bool | None = None,
        materials: Section | None = None,
        pgv_unit: str | None = None,
        pgd_unit: str | None = None,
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
    ) -> None:
        self._damage, self._sections = keys(Damage, locals()), keys(Study, locals())

    @checked
    def fit(
        self, records: Source | None = None, restoration: Source | None = None, *, seed: int = 0, progress: bool = True
    ) -> "LifelineFit":
        """Fit to records of breaks, of restoration, both or neither."""
        sources = Sources()
        tables = {"damage": self._damage | {"file": records}, "restoration": {"file": restoration}}
        study = validate(Study, self._sections | sources.adopt(tables) | {"seed": seed})
        return fit_study(LifelineFit, study, sources, progress)


class LifelineFit(Calibration):
    @checked
    def predict(self, pipes: Source, *, seed: int | None = None) -> pd.DataFrame:
        """For rows like the records: the `expected` breaks, and the count's interval, `breaks_q05` to `_q95`."""
        calibration = self
        frame = read_exposure(read_table(Path(pipes) if isinstance(pipes, str) else pipes), calibration.vocabulary())
        warn(calibration.unmet(frame))
        means, counts = calibration.counts(
            frame,
            calibration.thinned(1000),
            compute.generator(calibration.study.seed if seed is None else seed, "predict"),
        )
        return pd.DataFrame(summaries.columns("expected", means) | summaries.columns("breaks", counts)).drop(
            columns="breaks"
        )

    @checked
    def assess(
        self,
        network: Section | str | Path,
        *,
        progress: bool = True,
        title: str | None = None,
        label: str | None = None,
        seed: int | None = None,
        kind: str | None = None,
        ground: Section | None = None,
        hazard: Section | None = None,
        earthquakes: Sequence[Section] | None = None,
        simulation: Section | None = None,
        hydraulics: Section | None = None,
        investment: Section | None = None,
    ) -> Assessment:
        """Outages and advice. `network` is an INP file or that section; the keywords are the study's other sections."""
        sections, sources, calibration = keys(Study, locals()), Sources(), self
        sections["network"] = {"file": network} if isinstance(network, str | Path) else network
        study = study_of(self, sources.adopt(sections))
        with shown(progress), tables_read() as ledger:
            assessment = assess(study, read_system(study, calibration.vocabulary(), sources), calibration)
        return with_warnings(self, assessment, ledger.warnings)
