"""A fleet's records and the models fitted to them, in the cycle that every analysis shares."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesrel.degradation.fitting.choice.candidates import Candidates
from bayesrel.degradation.fitting.choice.choose import Choice, choose
from bayesrel.degradation.fitting.inspectors import given_parameters, rough_scatters, unsettled_scale, with_inspectors
from bayesrel.degradation.fitting.pointwise import one_by_one
from bayesrel.degradation.fitting.problem import Problem
from bayesrel.degradation.fitting.single import fit_named
from bayesrel.degradation.forecast.replicate import Replication, replicate
from bayesrel.degradation.forecast.weighted_paths import FleetRegister
from bayesrel.degradation.model import priors
from bayesrel.degradation.model.mixture import Member, Mixture, with_derived
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.model.specify import specify
from bayesrel.degradation.records import read_fleet
from bayesrel.degradation.records.fleet import Audit, Fleet, Measure
from bayesrel.degradation.settings import Study
from bayesrel.errors import InputError
from bayesrel.inference.fit import Fit, from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.identifiability import identifiability_warnings
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior
from bayesrel.report.words import listed
from bayesrel.runtime import compute
from bayesrel.settings.schema import Settings
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm

FRAME = "<data>"
"""The name under which a DataFrame stands in for `data.file`."""


class Share(Settings):
    specification: Specification
    weight: float


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Fit[Study]):
    """Until `fit` has chosen the models, there are no members, and `posterior` is empty."""

    STUDY = Study
    SECTIONS = {"data", "model", "priors", "sampling", "seed"}

    assets: pd.DataFrame
    traits: pd.DataFrame
    events: pd.DataFrame
    left_out: pd.DataFrame
    measure: Measure
    audit: Audit
    members: list[Share] = field(default_factory=list)
    """One for each of `posteriors`."""
    choice: Choice | None = None
    latest_update: Any = None
    """What changed, if this fit was made by taking in newer inspections. It is not stored."""

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        return cls.of(study, read_fleet(study.data, sources.folder, sources.frames.get(FRAME)))

    @classmethod
    def of(cls, study: Study, fleet: Fleet) -> Self:
        audit, records = fleet.audit, (fleet.assets, fleet.traits, fleet.events, fleet.left_out, fleet.measure)
        return cls(study, from_priors({}, study), audit.hashes, *records, audit, input_warnings=audit.warnings)

    def stored(self) -> schema.Degradation:
        return schema.Degradation(
            **self.shared_to_store(),
            assets=self.assets,
            traits=self.traits,
            events=self.events,
            left_out=self.left_out,
            measure=schema.Measure(**self.measure.model_dump()),
            audit=schema.Audit(**self.audit.model_dump()),
            members=[schema.Member(**member.model_dump(mode="json")) for member in self.members],
            choice=schema.Selection(**self.choice.model_dump()) if self.choice else None,
        )

    @classmethod
    def from_stored(cls, stored: schema.Degradation) -> Self:
        return cls(
            **cls.shared_from_stored(stored),
            assets=stored.assets,
            traits=stored.traits,
            events=stored.events,
            left_out=stored.left_out,
            measure=Measure(**stored.measure.model_dump()),
            audit=Audit(**stored.audit.model_dump()),
            members=[Share(**member.model_dump()) for member in stored.members],
            choice=Choice(**stored.choice.model_dump()) if stored.choice else None,
        )

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self.assets, self.traits, self.events, self.left_out, self.measure, self.audit)

    @cached_property
    def mixture(self) -> Mixture:
        pairs = zip(self.members, self.posteriors, strict=True)
        return Mixture(self.fleet, [Member(own.specification, posterior, own.weight) for own, posterior in pairs])

    @property
    def has_records(self) -> bool:
        return len(self.assets) > 0

    @property
    def register(self) -> FleetRegister:
        return FleetRegister(self.mixture if self.members else Mixture(self.fleet, []))

    def pymc_model(self) -> "pm.Model":
        """The leading one."""
        from bayesrel.degradation.model.graph import build

        return build(self.mixture.members[0].bound(self.fleet), self.posterior.parameters)

    def pointwise(self, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
        return one_by_one(self.mixture.members[0].bound(self.fleet), posterior, rng) if self.has_records else []

    def with_posterior(self, posterior: Posterior) -> Self:
        leading, rng = self.mixture.members[0], compute.generator(self.study.seed, "derived")
        if names := leading.specification.inspectors:
            posterior = with_inspectors(posterior, names, given_parameters(leading.bound(self.fleet), posterior, rng))
        return replace(
            super().with_posterior(with_derived(posterior, leading.bound(self.fleet), rng)),
            members=[Share(specification=leading.specification, weight=1.0)],
            choice=None,
        )

    @cached_property
    def replication(self) -> Replication:
        return replicate(self.mixture, self.study.seed)

    def check_posterior(self) -> list[str]:
        parts = self.mixture.members[0].bound(self.fleet).parts
        warnings = identifiability_warnings(
            self.posterior, ignore=tuple(name for part in parts for name in part.HIDDEN)
        )
        statistics = self.replication.statistics() if self.has_records else None
        if statistics is not None and statistics["misfit"].any():
            misfits = listed([name.lower() for name in statistics["statistic"][statistics["misfit"]]])
            cure = "" if self.choice else ' Try model.process = "auto".'
            warnings.append(f"The model does not reproduce the records' {misfits}; see Checks.{cure}")
        return warnings + unsettled_scale(self.mixture)

    def describe(self) -> str:
        """What would be fitted. Raises what fitting would raise about the input, without compiling anything."""
        study, fleet = self.study, self.fleet
        if study.model.process != "auto":
            dynamics = specify(study.model, fleet)
            return f"Model: {dynamics.model}. Parameters: {', '.join(priors.parameters(dynamics, study.priors))}."
        self._refuse_auto()
        candidates = Candidates(study.model, fleet)
        specify(candidates.plainest, fleet)
        return f"Model: to be chosen by forecasting held-back readings, among {candidates}."

    def _refuse_auto(self) -> None:
        if self.study.priors or not self.has_records:
            cause = "[priors] needs" if self.has_records else "A study without data.file needs"
            raise InputError(
                f'{cause} a named model.process, not "auto": each process has its own parameters and units.'
            )

    def fitted(self) -> Self:
        study, choice, warnings = self.study, None, self.input_warnings
        if study.sampling.method != "nuts":
            warnings = warnings + rough_scatters(self.fleet)
        if study.model.process == "auto":
            self._refuse_auto()
            members, choice = choose(study, self.fleet)
            warnings = warnings + choice.warnings
        else:
            problem = Problem.of(specify(study.model, self.fleet), study.priors)
            posterior = fit_named(problem, study.sampling, compute.generator(study.seed, "fit"))
            members = [Member(problem.dynamics.specification, posterior)]
        return replace(
            self,
            posterior=members[0].posterior,
            other_posteriors=[member.posterior for member in members[1:]],
            members=[Share(specification=member.specification, weight=member.weight) for member in members],
            choice=choice,
            input_warnings=warnings,
        )
