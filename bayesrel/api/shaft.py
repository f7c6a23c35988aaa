"""Shafts from Python. Keyword arguments are the study's keys, and a DataFrame may stand for any table."""

from bayesrel.api.calls import fit_study, study_of, with_warnings
from bayesrel.api.keywords import Section, checked, keys
from bayesrel.runtime.progress import shown
from bayesrel.settings.schema import validate
from bayesrel.shaft.assess import Assessment, assess, read
from bayesrel.shaft.fitting import Calibration
from bayesrel.shaft.settings import Study
from bayesrel.tables.account import tables_read
from bayesrel.tables.sources import Source, Sources


class Shaft:
    """The model factors of braced shafts. The arguments are those sections of a study."""

    @checked
    def __init__(self, *, priors: Section | None = None, sampling: Section | None = None) -> None:
        self._sections = keys(Study, locals())
        validate(Study, self._sections)

    @checked
    def fit(self, monitoring: Source | None = None, *, seed: int = 0, progress: bool = True) -> "ShaftFit":
        """Fit to measured against calculated load effects. Without them, the factors are stated to `assess`."""
        sources = Sources()
        study = validate(Study, self._sections | sources.adopt_tables(monitoring=monitoring) | {"seed": seed})
        return fit_study(ShaftFit, study, sources, progress)


class ShaftFit(Calibration):
    @checked
    def assess(
        self,
        shafts: Source | None = None,
        layers: Source | None = None,
        levels: Source | None = None,
        *,
        members: Source | None = None,
        progress: bool = True,
        title: str | None = None,
        label: str | None = None,
        seed: int | None = None,
        kind: str | None = None,
        model_factors: Section | None = None,
        materials: Section | None = None,
        variation: Section | None = None,
        analysis: Section | None = None,
        targets: Section | None = None,
        design: Section | None = None,
    ) -> Assessment:
        """From the first three tables, or from `members`. The other keywords are the study's other sections."""
        sections, sources = keys(Study, locals()), Sources()
        study = study_of(
            self, sections | sources.adopt_tables(shafts=shafts, layers=layers, levels=levels, members=members)
        )
        with shown(progress), tables_read() as ledger:
            assessment = assess(study, *read(study, sources), self)
        return with_warnings(self, assessment, ledger.warnings)
