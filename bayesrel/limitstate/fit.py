"""The posterior of the variables that have records, and the distributions that it gives them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.inference.fit import from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.variables.fit import RecordsFit
from bayesrel.inference.variables.independent import IndependentRecords
from bayesrel.inference.variables.model_factor import FactorRecords
from bayesrel.inference.variables.records import Draws, Records, of_variable, parameters_with_priors
from bayesrel.inference.variables.table import empty_table, intervals_of
from bayesrel.limitstate.records import read_records
from bayesrel.limitstate.settings import Study
from bayesrel.probability.marginal import Marginal
from bayesrel.probability.predictive import Predictive
from bayesrel.reliability.nataf import Nataf, correlate
from bayesrel.runtime import compute
from bayesrel.tables import fold
from bayesrel.tables.sources import Sources

_SITE_NODES, _SITE_WEIGHTS = special.roots_hermitenorm(9)
"""The Gauss-Hermite rule that integrates over a known site's bias."""


@dataclass(frozen=True, repr=False, eq=False)
class VariableFit(RecordsFit[Study]):
    """The fitted variables of a limit state: strengths from tests, and model factors from measured values."""

    STUDY = Study
    SECTIONS = {"variables", "correlations", "priors", "sampling", "seed"}

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        problems, warnings = Problems(), list[str]()
        frames = [empty_table()]
        for name, variable in study.fitted.items():
            with problems.gather():
                frames.append(read_records(name, variable, sources, warnings))
        problems.raise_any()
        records = pd.concat(frames, ignore_index=True)
        prior = from_priors(parameters_with_priors(_by_variable(study, records), study.priors), study)
        return cls(study, prior, dict(sources.hashes), records, notes=sources.notes, input_warnings=warnings)

    def stored(self) -> schema.LimitState:
        return schema.LimitState(**self.shared_to_store(), records=self.records)

    @classmethod
    def from_stored(cls, stored: schema.LimitState) -> Self:
        return cls(**cls.shared_from_stored(stored), records=stored.records)

    def reconcile(self, study: Study) -> tuple[Study, list[str]]:
        """Only the fitted variables belong to the fit. The stated ones, and the site to assess, may be anything."""
        kept = {
            name: variable.model_copy(update=study.variables[name].model_dump(include={"at_site", "renewed"}))
            for name, variable in self.study.fitted.items()
            if name in study.fitted
        }
        changed = []
        if any(study.fitted[name] != self.study.fitted[name] for name in kept):
            changed.append("[variables]")
        if study.priors != self.study.priors:
            changed.append("[priors]")
        update = {"variables": study.variables | kept, "priors": self.study.priors, "sampling": self.study.sampling}
        return study.model_copy(update=update), changed

    @cached_property
    def by_variable(self) -> list[Records]:
        return _by_variable(self.study, self.records)

    def goodness_of_fit_warnings(self, study: Study) -> list[str]:
        """Warn of the study's variables whose records reject their family. Records pooled by site are not tested."""
        draws, warnings = self.posterior.scalars(), []
        for records in self._records_in(study):
            if not (isinstance(records, FactorRecords) and records.has_sites):
                warnings += records.goodness_of_fit_warnings(of_variable(records.name, draws))
        return warnings

    def nataf_at_medians(self, study: Study) -> Nataf:
        """The study's variables with the parameters at their posterior medians, or before fitting at their priors'."""
        if self.posterior.diagnostics.method == "stated":
            centres = {name: p.prior.value if p.fixed else p.start() for name, p in self.posterior.parameters.items()}
        else:
            centres = {name: np.median(draws) for name, draws in self.posterior.scalars().items()}
        one_draw = {name: np.array([value]) for name, value in centres.items()}
        marginals = self._marginals(study, one_draw, np.zeros((len(study.fitted), 1)))
        if not marginals and not study.linked:
            raise InputError("[variables] has no random variable. Give at least one a distribution.")
        constants = {name: v.moments[0] for name, v in study.variables.items() if v.distribution == "fixed"}
        return correlate(marginals, constants, study.correlations)

    def nataf_by_draw(self, study: Study, at_medians: Nataf) -> Nataf:
        """The study's variables with one case for each draw of the posterior. The correlation of z stays as it is."""
        site_z = compute.generator(study.seed, "sites").standard_normal((len(study.fitted), len(self.posterior)))
        return replace(at_medians, marginals=dict(self._marginals(study, self.posterior.scalars(), site_z)))

    def predictive_nataf(self, study: Study, at_medians: Nataf) -> Nataf:
        """The study's variables, with each fitted one at its posterior predictive distribution.

        That distribution alone would not do for a variable that is correlated, or whose yearly values share their
        parameters. The parameters of those are made random variables too.
        """
        marginals = dict(at_medians.marginals)
        for records in self._records_in(study):
            nodes, weights = self.nodes(records)
            if isinstance(records, FactorRecords) and (site := _site(records, study)):
                nodes = {name: np.repeat(values, len(_SITE_NODES)) for name, values in nodes.items()}
                conditional = records.marginal_at_site(site, nodes, np.tile(_SITE_NODES, weights.size))
                weights = weights[..., None] * _SITE_WEIGHTS / _SITE_WEIGHTS.sum()
            else:
                conditional = records.marginal(nodes)
            marginals[records.name] = Predictive(conditional, weights)
        correlated = [list(marginals)[index] for index in at_medians.correlated]
        hierarchical = [name for name in study.fitted if name in correlated or name in study.renewed]
        return replace(at_medians, marginals=marginals, hierarchical=hierarchical)

    def _records_in(self, study: Study) -> list[Records]:
        return [records for records in self.by_variable if records.name in study.fitted]

    def _marginals(self, study: Study, draws: Draws, site_z: np.ndarray) -> dict[str, Marginal]:
        """The renewed variables come last. `site_z`, of shape (fitted variable, case), gives a known site's bias."""
        fitted, marginals = {records.name: records for records in self.by_variable}, dict[str, Marginal]()
        z, renewed = dict(zip(study.fitted, site_z, strict=True)), study.renewed
        for name in sorted(study.variables, key=lambda name: name in renewed):
            variable = study.variables[name]
            if variable.is_stated and variable.distribution != "fixed":
                marginals[name] = variable.marginal(site_z.shape[-1])
            elif variable.file:
                if (records := fitted.get(name)) is None:
                    raise InputError(
                        f"The saved fit has no records of variables.{name}. Run without --fit, or state {name}."
                    )
                if isinstance(records, FactorRecords) and (site := _site(records, study)):
                    marginals[name] = records.marginal_at_site(site, of_variable(name, draws), z[name])
                else:
                    marginals[name] = records.marginal(of_variable(name, draws))
        return marginals


def _by_variable(study: Study, records: pd.DataFrame) -> list[Records]:
    by_variable: list[Records] = []
    for name, variable in study.fitted.items():
        rows, family = records[records["variable"] == name], str(variable.distribution)
        if variable.measured:
            by_variable.append(FactorRecords(name, family, *intervals_of(rows), rows["site"].to_numpy(object)))
        else:
            by_variable.append(IndependentRecords(name, family, *intervals_of(rows), *variable.bounds))
    return by_variable


def _site(records: FactorRecords, study: Study) -> str | None:
    """The site to assess, as the records spell it. It is None for a new site."""
    if not (wanted := study.variables[records.name].at_site):
        return None
    sites = {fold(site): site for site in records.sites.index}
    if fold(wanted) not in sites:
        raise InputError(
            f"variables.{records.name}.at_site: there are no records of '{wanted}'. "
            f"{suggestion(wanted, sites.values())} For a new site, leave at_site out."
        )
    return sites[fold(wanted)]
