"""From monitoring records to each mode's model factor; and to and from the fit file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesrel.inference.fit import from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.variables.data import ends_of
from bayesrel.inference.variables.fit import Recorded
from bayesrel.inference.variables.model_factor import Factor
from bayesrel.inference.variables.records import own, parameters
from bayesrel.limitstate.settings import Stated
from bayesrel.probability.marginal import Marginal
from bayesrel.shaft.data import read_monitoring
from bayesrel.shaft.reliability.factor import ModelFactor
from bayesrel.shaft.settings import MODES, Study, for_mode
from bayesrel.tables.sources import Sources

DEFAULT_FACTOR = Stated(distribution="normal", mean=1, sd=0.1)
"""The JCSS Probabilistic Model Code's, for a spring-supported wall."""


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Recorded[Study]):
    STUDY = Study
    SECTIONS = {"monitoring", "priors", "sampling", "seed"}

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        warnings: list[str] = []
        records = read_monitoring(study.monitoring, sources, warnings)
        prior = from_priors(parameters(_by_variable(records), study.priors), study)
        return cls(study, prior, dict(sources.hashes), records, notes=sources.notes, input_warnings=warnings)

    def stored(self) -> schema.Shaft:
        return schema.Shaft(**self.shared_to_store(), records=self.records)

    @classmethod
    def from_stored(cls, stored: schema.Shaft) -> Self:
        return cls(**cls.shared_from_stored(stored), records=stored.records)

    @cached_property
    def by_variable(self) -> list[Factor]:
        return _by_variable(self.records)

    def source(self, mode: str, study: Study) -> Factor | Stated:
        """The mode's own records or stated factor; or else those of its kind of member; or else the default."""
        given = study.model_factors | {records.name: records for records in self.by_variable}
        return for_mode(given, mode) or DEFAULT_FACTOR

    def factors(self, study: Study) -> dict[str, ModelFactor]:
        """By mode. Modes with the same records, or the same stated law, get the same object."""
        fitted = {records.name: self._fitted(records) for records in self.by_variable}
        sources = {mode: self.source(mode, study) for mode in MODES}
        stated = {source: _stated(source) for source in sources.values() if isinstance(source, Stated)}
        return {
            mode: stated[source] if isinstance(source, Stated) else fitted[source.name]
            for mode, source in sources.items()
        }

    def _fitted(self, factor: Factor) -> ModelFactor:
        (nodes, weights), draws = self.nodes(factor), own(factor.name, self.posterior.scalars())
        return ModelFactor.fitted(factor.components(nodes), weights.ravel(), factor.components(draws))


def _stated(source: Stated) -> ModelFactor:
    family = "normal" if source.distribution == "fixed" else source.distribution
    mean, sd = np.array(source.moments, float)[:, None]
    return ModelFactor.stated(Marginal(family, mean, sd))


def _by_variable(records: pd.DataFrame) -> list[Factor]:
    return [
        Factor(str(mode), "lognormal", *ends_of(rows), rows["site"].to_numpy(object))
        for mode, rows in records.groupby("variable", sort=False)
    ]
