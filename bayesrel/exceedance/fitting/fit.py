"""From records, or stated values, to a posterior; and to and from the fit file."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesrel.errors import Problems
from bayesrel.exceedance.fitting import priors, sampling
from bayesrel.exceedance.fitting.likelihood import ZoneRecords
from bayesrel.exceedance.fitting.pointwise import one_by_one
from bayesrel.exceedance.fitting.process import FAMILIES, Process
from bayesrel.exceedance.records import outliers
from bayesrel.exceedance.records.data import read_demands, read_runs, tidy_runs, zone_of
from bayesrel.exceedance.settings import Distribution, Study
from bayesrel.inference.fit import Fit, from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior
from bayesrel.probability.marginal import POSITIVE
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Fit[Study]):
    STUDY = Study
    SECTIONS = {"demand", "data", "runs", "plant", "zones", "priors", "sampling", "seed"}
    WEAKLY_IDENTIFIED = priors.FURTHER

    demands: pd.DataFrame
    runs: pd.DataFrame
    ring: float
    families: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    """Each `distribution` that the fit averages over, with its `probability`; the likeliest first."""

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        problems, notes = Problems(), list[str]()
        with problems.gather():
            demands = read_demands(study, sources, notes)
        with problems.gather():
            runs = read_runs(study, sources)
        problems.raise_any()
        ring = study.demand.ring_length or _default_ring(study, demands)
        prior = from_priors(priors.parameters(study, demands, runs, ring), study)
        if study.sampling.model_fields_set & {"method", "tune", "target_accept"}:
            notes.append("A demand is fitted by sequential Monte Carlo. Of [sampling], only chains × draws applies.")
        return cls(
            study,
            prior,
            dict(sources.hashes),
            demands,
            runs,
            ring,
            notes=notes + sources.notes,
            input_warnings=_unrecorded(study, demands, runs) + outliers.spike_warnings(study, demands),
        )

    def stored(self) -> schema.Exceedance:
        return schema.Exceedance(
            **self.shared_to_store(), demands=self.demands, runs=self.runs, ring=self.ring, families=self.families
        )

    @classmethod
    def from_stored(cls, stored: schema.Exceedance) -> Self:
        return cls(
            **cls.shared_from_stored(stored),
            demands=stored.demands,
            runs=stored.runs,
            ring=stored.ring,
            families=stored.families,
        )

    @property
    def has_records(self) -> bool:
        return bool(len(self.demands) or len(self.runs))

    @property
    def candidates(self) -> list[Distribution]:
        """The families to average over."""
        named = self.study.demand.distribution
        if named != "auto" or not self.has_records:
            return ["normal" if named == "auto" else named]
        positive = (self.demands["demand"][~self.stoppages] > 0).all()
        return [family for family in FAMILIES if positive or family not in POSITIVE]

    @property
    def family(self) -> Distribution:
        """The one that is named, or else the likeliest."""
        averaged = self.families and self.study.demand.distribution == "auto"
        return self.families[0]["distribution"] if averaged else self.candidates[0]

    def process(self, posterior: Posterior) -> Process:
        """By draw and zone. Draws that bring no family of their own, such as a user's, have the likeliest."""
        values, statistics = posterior.arrays(), posterior.statistics
        if statistics is not None and "family" in statistics:
            values["family"] = statistics["family"].to_numpy()
        else:
            values["family"] = np.full(len(posterior), FAMILIES.index(self.family))
        return Process.of({name: own.reshape(len(posterior), -1) for name, own in values.items()})

    def fitted(self) -> Self:
        parameters = self.posterior.parameters
        if not self.has_records or (len(self.candidates) == 1 and all(own.fixed for own in parameters.values())):
            return self
        fitted = replace(self, posterior=sampling.sample(self.by_zone, parameters, self.candidates, self.study))
        if self.study.demand.distribution != "auto":
            return fitted
        drawn = fitted.process(fitted.posterior).family[:, [bool(records) for records in self.by_zone]]
        chances = {family: float(np.mean(drawn == FAMILIES.index(family))) for family in self.candidates}
        ranked = sorted(chances, key=chances.__getitem__, reverse=True)
        return replace(fitted, families=[{"distribution": name, "probability": chances[name]} for name in ranked])

    def reconcile(self, study: Study) -> tuple[Study, list[str]]:
        """A study that names no family matches a fit that picked its own; and a normal one, as format 1 may hold."""
        if study.demand.distribution == "auto" and (self.families or self.family == "normal"):
            demand = study.demand.model_copy(update={"distribution": self.study.demand.distribution})
            study = study.model_copy(update={"demand": demand})
        return super().reconcile(study)

    def pymc_model(self) -> "pm.Model":
        from bayesrel.exceedance.fitting.model import build

        return build(self.posterior.parameters, self.family, self.by_zone if self.has_records else [])

    def pointwise(self, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
        return one_by_one(self.by_zone, self.process(posterior), rng)

    def check_posterior(self) -> list[str]:
        warnings = super().check_posterior()
        if self.demands.empty and self.runs["capacity"].nunique() == 1:
            warnings.append(
                "Runs at one capacity say how often that one is exceeded. For any other, the prior decides."
            )
        return warnings

    @cached_property
    def stoppages(self) -> np.ndarray:
        """Which demands the fit leaves out, unless the family is named. They would rule out all but the thinnest."""
        chooses = self.study.demand.distribution == "auto" or bool(self.families)
        return outliers.stoppages(self.study, self.demands) & chooses

    @cached_property
    def by_zone(self) -> list[ZoneRecords]:
        """The records that are fitted."""
        demands, runs = self.demands[~self.stoppages], tidy_runs(self.study, self.runs)
        zones = zone_of(self.study, demands["chainage"].to_numpy())
        return [
            ZoneRecords(demands[zones == zone], runs[runs["zone"] == zone], self.ring)
            for zone in range(max(len(self.study.zones), 1))
        ]


def _default_ring(study: Study, demands: pd.DataFrame) -> float:
    """The spacing of a regular series; or else 1, but never more than the usual spacing."""
    gaps = demands["chainage"].diff().dropna()
    if gaps.empty:
        return 1.0
    spacing = float(f"{gaps.median():.6g}")
    regular = len(gaps) >= 30 and np.isclose(gaps, spacing, rtol=0.2).mean() > 0.6 and not study.plant
    return spacing if regular else min(spacing, 1.0)


def _unrecorded(study: Study, demands: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    """Warnings of zones that keep their priors."""
    seen = set(zone_of(study, np.append(demands["chainage"], tidy_runs(study, runs)["start"])))
    return [
        f"There are no records of zone '{zone.name}'. It keeps its prior, which is centred on the other zones."
        for index, zone in enumerate(study.zones)
        if seen and index not in seen
    ]
