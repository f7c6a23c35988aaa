"""Slopes from Python. Keyword arguments are the study's keys, and a DataFrame may stand for the table."""

from collections.abc import Sequence

from bayesrel.api.calls import fit_study, study_of, with_warnings
from bayesrel.api.keywords import Section, checked, keys
from bayesrel.runtime.progress import shown
from bayesrel.settings.schema import validate
from bayesrel.slope.reliability.assess import Assessment, assess
from bayesrel.slope.settings import Study, Tests
from bayesrel.slope.soil.fitting import Calibration
from bayesrel.tables.sources import Source, Sources


class Slope:
    """A ground line and its layers. The arguments are those keys and sections of a study."""

    @checked
    def __init__(
        self,
        ground: Sequence[Sequence[float]],
        layers: Sequence[Section],
        *,
        priors: Section | None = None,
        sampling: Section | None = None,
    ) -> None:
        self._sections = keys(Study, locals())
        validate(Study, self._sections)

    @checked
    def fit(
        self,
        tests: Source | None = None,
        *,
        seed: int = 0,
        progress: bool = True,
        x: str | None = None,
        level: str | None = None,
        depth: str | None = None,
        cohesion: str | None = None,
        friction: str | None = None,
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
    ) -> "SlopeFit":
        """Fit the layers' fields to strength tests, or to none. The keywords are the keys of [tests]."""
        columns, sources = keys(Tests, locals()), Sources()
        table = sources.adopt({"tests": None if tests is None else columns | {"file": tests}})
        return fit_study(SlopeFit, validate(Study, self._sections | table | {"seed": seed}), sources, progress)


class SlopeFit(Calibration):
    @checked
    def assess(
        self,
        *,
        progress: bool = True,
        title: str | None = None,
        label: str | None = None,
        seed: int | None = None,
        kind: str | None = None,
        face: str | None = None,
        water_table: float | Sequence[Sequence[float]] | Section | None = None,
        surcharge: float | Sequence[Section] | Section | None = None,
        seismic_coefficient: float | Section | None = None,
        model_factor: float | Section | None = None,
        tension_crack: bool | Section | None = None,
        mesh: Section | None = None,
        simulation: Section | None = None,
        options: Sequence[Section] | None = None,
        costs: Section | None = None,
    ) -> Assessment:
        """The keywords are the study's other keys and sections."""
        study = study_of(self, keys(Study, locals()))
        with shown(progress):
            return with_warnings(self, assess(study, self)[0].assessment)
