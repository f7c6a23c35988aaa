"""The fit of each failure mode's model factor to monitoring records."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd

from bayesrel.inference.fit import from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.variables.fit import RecordsFit
from bayesrel.inference.variables.model_factor import FactorRecords
from bayesrel.inference.variables.records import of_variable, parameters_with_priors
from bayesrel.inference.variables.table import intervals_of
from bayesrel.probability.distribution import Distribution
from bayesrel.shaft.model import ModelFactor
from bayesrel.shaft.records import read_monitoring
from bayesrel.shaft.settings import MODES, Study, for_mode
from bayesrel.tables.sources import Sources

DEFAULT_FACTOR = Distribution(distribution="normal", mean=1, sd=0.1)
"""The model factor that the JCSS Probabilistic Model Code gives for a spring-supported wall."""


@dataclass(frozen=True, repr=False, eq=False)
class FactorFit(RecordsFit[Study]):
    """The posterior of a lognormal model factor, pooled by site, for each mode or kind of member that is monitored."""

    STUDY = Study
    SECTIONS = {"monitoring", "priors", "sampling", "seed"}

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        warnings: list[str] = []
        records = read_monitoring(study.monitoring, sources, warnings)
        prior = from_priors(parameters_with_priors(_by_variable(records), study.priors), study)
        return cls(study, prior, dict(sources.hashes), records, notes=sources.notes, input_warnings=warnings)

    def stored(self) -> schema.Shaft:
        return schema.Shaft(**self.shared_to_store(), records=self.records)

    @classmethod
    def from_stored(cls, stored: schema.Shaft) -> Self:
        return cls(**cls.shared_from_stored(stored), records=stored.records)

    @cached_property
    def by_variable(self) -> list[FactorRecords]:
        return _by_variable(self.records)

    def factor_source(self, mode: str, study: Study) -> FactorRecords | Distribution:
        """The mode's records or stated factor; failing that, those of its kind of member; failing that, the default."""
        sources = study.model_factors | {records.name: records for records in self.by_variable}
        return for_mode(sources, mode) or DEFAULT_FACTOR

    def model_factors(self, study: Study) -> dict[str, ModelFactor]:
        """The factor of each mode. Modes that have the same source share one object, and so one bias at a site."""
        sources = {mode: self.factor_source(mode, study) for mode in MODES}
        factors = {source: self._model_factor(source) for source in set(sources.values())}
        return {mode: factors[source] for mode, source in sources.items()}

    def _model_factor(self, source: FactorRecords | Distribution) -> ModelFactor:
        if isinstance(source, Distribution):
            return ModelFactor.stated(source.marginal(1))
        (nodes, weights), draws = self.nodes(source), of_variable(source.name, self.posterior.scalars())
        return ModelFactor.fitted(source.components(nodes), weights.ravel(), source.components(draws))


def _by_variable(records: pd.DataFrame) -> list[FactorRecords]:
    return [
        FactorRecords(str(mode), "lognormal", *intervals_of(rows), rows["site"].to_numpy(object))
        for mode, rows in records.groupby("variable", sort=False)
    ]
