"""From the records of a study's variables to a posterior; and to and from the fit file."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.inference.fit import from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.variables.data import ends_of, no_records, read_records
from bayesrel.inference.variables.fit import Recorded
from bayesrel.inference.variables.independent import Tests
from bayesrel.inference.variables.model_factor import Factor
from bayesrel.inference.variables.records import Draws, Records, misfit, own, parameters
from bayesrel.limitstate.settings import Study
from bayesrel.probability.marginal import Marginal
from bayesrel.probability.predictive import Predictive
from bayesrel.reliability.nataf import Space, correlate
from bayesrel.runtime import compute
from bayesrel.tables import fold
from bayesrel.tables.sources import Sources

_SITE_SCORES, _SITE_WEIGHTS = special.roots_hermitenorm(9)
"""Gauss-Hermite nodes for a known site's own bias."""


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Recorded[Study]):
    STUDY = Study
    SECTIONS = {"variables", "correlations", "priors", "sampling", "seed"}

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        problems, warnings = Problems(), list[str]()
        frames = [no_records()]
        for name, variable in study.fitted.items():
            with problems.gather():
                frames.append(read_records(name, variable, sources, warnings))
        problems.raise_any()
        records = pd.concat(frames, ignore_index=True)
        prior = from_priors(parameters(_by_variable(study, records), study.priors), study)
        return cls(study, prior, dict(sources.hashes), records, notes=sources.notes, input_warnings=warnings)

    def stored(self) -> schema.LimitState:
        return schema.LimitState(**self.shared_to_store(), records=self.records)

    @classmethod
    def from_stored(cls, stored: schema.LimitState) -> Self:
        return cls(**cls.shared_from_stored(stored), records=stored.records)

    def reconcile(self, study: Study) -> tuple[Study, list[str]]:
        """Only the fitted variables belong to the fit: the stated ones, and the site to assess, may be anything."""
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

    def misfits(self, study: Study) -> list[str]:
        """Warnings of the variables in use whose records reject their family."""
        draws, used = self.posterior.scalars(), (each for each in self.by_variable if each.name in study.fitted)
        independent = (each for each in used if not (isinstance(each, Factor) and each.is_pooled))
        return [warning for records in independent for warning in misfit(records, own(records.name, draws))]

    def central_space(self, study: Study) -> Space:
        """With the parameters at their posterior medians; or before the fit, at their priors' centres."""
        if self.posterior.diagnostics.method == "stated":
            centres = {name: p.prior.value if p.fixed else p.start() for name, p in self.posterior.parameters.items()}
        else:
            centres = {name: np.median(draws) for name, draws in self.posterior.scalars().items()}
        laws = self._laws(
            study, {name: np.array([value]) for name, value in centres.items()}, np.zeros((len(study.fitted), 1))
        )
        constants = {name: each.moments[0] for name, each in study.variables.items() if each.distribution == "fixed"}
        if not laws and not study.linked:
            raise InputError("[variables] has no random variable. Give at least one a distribution.")
        return correlate(laws, constants, study.correlations)

    def space_by_draw(self, study: Study, space: Space) -> Space:
        """With a set of parameters for each draw of the posterior."""
        site_scores = compute.generator(study.seed, "sites").standard_normal((len(study.fitted), len(self.posterior)))
        return replace(space, laws=dict(self._laws(study, self.posterior.scalars(), site_scores)), hierarchical=[])

    def predictive_space(self, study: Study, central: Space) -> Space:
        """With each fitted variable's predictive distribution.

        That would not do for one that is renewed or correlated, whose parameters are then random variables too.
        """
        laws, correlated = dict(central.laws), [list(central.laws)[place] for place in central.linked]
        for records in (each for each in self.by_variable if each.name in study.fitted):
            (p, weights), site = self.nodes(records), _site(records, study)
            if isinstance(records, Factor) and site:
                p = {name: np.repeat(values, len(_SITE_SCORES)) for name, values in p.items()}
                law = records.law_at(site, p, np.tile(_SITE_SCORES, weights.size))
                laws[records.name] = Predictive(law, weights[..., None] * _SITE_WEIGHTS / _SITE_WEIGHTS.sum())
            else:
                laws[records.name] = Predictive(records.law(p), weights)
        shared = [
            name for name in study.fitted if name in correlated or (study.variables[name].renewed and study.is_joint)
        ]
        return replace(central, laws=laws, hierarchical=shared)

    def _laws(self, study: Study, draws: Draws, site_scores: np.ndarray) -> dict[str, Marginal]:
        """The renewed variables come last. `site_scores` are by fitted variable and set."""
        fitted, laws = {records.name: records for records in self.by_variable}, dict[str, Marginal]()
        scores = dict(zip(study.fitted, site_scores, strict=True))
        for name, variable in sorted(study.variables.items(), key=lambda item: item[1].renewed and study.is_joint):
            if variable.file and name not in fitted:
                raise InputError(
                    f"The saved fit has no records of variables.{name}. Run without --fit, or state {name}."
                )
            if isinstance(records := fitted.get(name), Factor) and variable.file and (site := _site(records, study)):
                laws[name] = records.law_at(site, own(name, draws), scores[name])
            elif variable.file:
                laws[name] = fitted[name].law(own(name, draws))
            elif not variable.fit and variable.distribution != "fixed":
                laws[name] = variable.law(site_scores.shape[-1])
        return laws


def _by_variable(study: Study, records: pd.DataFrame) -> list[Records]:
    by_variable: list[Records] = []
    for name, variable in study.fitted.items():
        rows = records[records["variable"] == name]
        family: Any = variable.distribution
        if variable.measured:
            by_variable.append(Factor(name, family, *ends_of(rows), rows["site"].to_numpy(object)))
        else:
            by_variable.append(Tests(name, family, *ends_of(rows), *variable.bounds))
    return by_variable


def _site(records: Records, study: Study) -> str | None:
    """The site to assess, as the records spell it; or None for a new one."""
    asked = study.variables[records.name].at_site
    if not (isinstance(records, Factor) and asked):
        return None
    sites = {fold(site): site for site in records.sites.index}
    if fold(asked) not in sites:
        raise InputError(
            f"variables.{records.name}.at_site: there are no records of '{asked}'. "
            f"{suggestion(asked, sites.values())} For a new site, leave at_site out."
        )
    return sites[fold(asked)]
