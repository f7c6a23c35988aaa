"""From monitoring records to each mode's model factor; and to and from the fit file."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrel.inference.calibration import from_priors
from bayesrel.laws import Law
from bayesrel.limitstate.evidence import Evidence, Factor, own, parameters
from bayesrel.limitstate.fitting import Recorded
from bayesrel.limitstate.settings import Stated
from bayesrel.shaft.data import read_monitoring
from bayesrel.shaft.settings import MODES, Study, for_mode
from bayesrel.summaries import evenly
from bayesrel.tables.sources import Sources

DEFAULT_FACTOR = Stated(distribution="normal", mean=1, sd=0.1)
"""The JCSS Probabilistic Model Code's, for a spring-supported wall."""
_SETS = 400


@dataclass(frozen=True)
class Calibration(Recorded[Study]):
    STUDY = Study
    SECTIONS = {"monitoring", "priors", "sampling", "seed"}

    @classmethod
    def read(cls, study: Study, sources: Sources) -> "Calibration":
        warnings: list[str] = []
        records = read_monitoring(study.monitoring, sources, warnings)
        prior = from_priors(parameters(_evidence(records), study.priors), study)
        return cls(study, prior, dict(sources.hashes), records, notes=sources.notes, warnings=warnings)

    @cached_property
    def evidence(self) -> list[Evidence]:
        return _evidence(self.records)

    def source(self, mode: str, study: Study) -> Evidence | Stated:
        """The mode's own records or stated factor; or else those of its kind of member; or else the default."""
        given = study.model_factors | {evidence.name: evidence for evidence in self.evidence}
        return for_mode(given, mode) or DEFAULT_FACTOR

    def factors(self, study: Study) -> dict[str, Law]:
        """N at a new site, by mode, for some of the draws."""
        count = _SETS if self.has_records else 1
        draws = {name: values[evenly(len(values), count)] for name, values in self.posterior.scalars().items()}
        laws = {}
        for mode in MODES:
            if isinstance(source := self.source(mode, study), Stated):
                family = "normal" if source.distribution == "fixed" else source.distribution
                laws[mode] = Law(family, *(np.full(count, moment) for moment in source.moments))
            else:
                laws[mode] = source.law(own(source.name, draws))
        return laws


def _evidence(records: pd.DataFrame) -> list[Evidence]:
    return [
        Factor(str(mode), "lognormal", rows["value"].to_numpy(), rows["site"].to_numpy(object))
        for mode, rows in records.groupby("variable", sort=False)
    ]
