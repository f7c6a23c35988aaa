"""The fit of variables to test results, or to measured against calculated values."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bayesrel.inference.diagnostics import Diagnostics
from bayesrel.inference.fit import Fit
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior, as_dataset, gathered
from bayesrel.inference.priors import Parameter
from bayesrel.inference.quadrature import Quadrature
from bayesrel.inference.settings import BaseStudy
from bayesrel.inference.variables.model_factor import Factor
from bayesrel.inference.variables.pointwise import one_by_one
from bayesrel.inference.variables.records import MEANINGS, Draws, Records, labelled, own
from bayesrel.report.words import plural
from bayesrel.runtime import compute, progress

if TYPE_CHECKING:
    import pymc as pm

_FEWEST_SITES = 5


@dataclass(frozen=True, repr=False, eq=False)
class Recorded[S: BaseStudy](Fit[S]):
    """Variables with test results or with measured against calculated values."""

    WEAKLY_IDENTIFIED = "lower", "upper", "between_ratio"

    records: pd.DataFrame
    """As `data.tidy` gives them."""

    @property
    @abstractmethod
    def by_variable(self) -> Sequence[Records]: ...

    @property
    def has_records(self) -> bool:
        return bool(len(self.records))

    def pymc_model(self) -> "pm.Model":
        from bayesrel.inference.variables.model import build

        return build(self.posterior.parameters, self.by_variable)

    def fitted(self) -> Self:
        """The variables share no parameter, and each has three at most, so by default nothing is sampled."""
        parameters, sampling = self.posterior.parameters, self.study.sampling
        if sampling.method != "auto" or all(parameter.fixed for parameter in parameters.values()):
            return self.with_posterior(super().fitted().posterior)
        count, draws = sampling.chains * sampling.draws, dict[str, np.ndarray]()
        with progress.task("Integrating the posterior"):
            for records in self.by_variable:
                rng = compute.generator(self.study.seed, f"fit {records.name}")
                draws |= labelled(records.name, self._quadrature(records).draw(count, rng))
        diagnostics = Diagnostics(method="quadrature", draws=count, ess=count)
        dataset = as_dataset(gathered(draws), draws, sampling.chains)
        return self.with_posterior(Posterior(dataset, parameters, diagnostics))

    def with_posterior(self, posterior: Posterior) -> Self:
        draws, derived = posterior.scalars(), dict[str, np.ndarray]()
        for records in self.by_variable:
            derived |= labelled(records.name, records.derived(own(records.name, draws)))
        whole = posterior.including(derived).draws
        return super().with_posterior(replace(posterior, draws=whole[[name for name in MEANINGS if name in whole]]))

    def parameters_for(self, names: Collection[str]) -> dict[str, Parameter]:
        """Draws of a derived quantity may stand for the parameter that it comes from."""
        usual, others = self.posterior.parameters, dict[str, Parameter]()
        for records in self.by_variable:
            others |= labelled(records.name, records.parameters(names))
        for chosen in usual, {key: usual.get(key, parameter) for key, parameter in others.items()}:
            if all(parameter.fixed or key.partition("[")[0] in names for key, parameter in chosen.items()):
                return chosen
        return usual

    def _quadrature(self, records: Records) -> Quadrature:
        return _kept_quadrature(records, tuple(own(records.name, self.posterior.parameters).items()))

    def nodes(self, records: Records) -> tuple[Draws, np.ndarray]:
        """A variable's posterior as weighted sets of parameters. Draws that the user gave are all there is of it."""
        if self.posterior.diagnostics.method != "given":
            return self._quadrature(records).values, self._quadrature(records).weights
        draws = own(records.name, self.posterior.scalars())
        order = np.argsort(np.ptp(records.law(draws).from_normal(np.array([[-2], [2]])), axis=0))
        return {name: values[order] for name, values in draws.items()}, np.full(len(order), 1 / len(order))

    def pointwise(self, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
        return [one_by_one(records, own(records.name, posterior.scalars()), rng) for records in self.by_variable]

    def check_posterior(self) -> list[str]:
        return super().check_posterior() + [
            f"{factor.name} has records from only {plural(len(factor.sites), 'site')}, so little is known of how "
            "sites differ, and its range at a new one is wide. More sites, or a prior on between_sd, would narrow it."
            for factor in self._pooled
            if len(factor.sites) < _FEWEST_SITES
        ]

    @property
    def left_out_coverage(self) -> dict[str, float]:
        """Of each model factor that has sites enough."""
        draws, factors = self.posterior.scalars(), (f for f in self._pooled if len(f.sites) >= _FEWEST_SITES)
        return {factor.name: factor.left_out_coverage(own(factor.name, draws)) for factor in factors}

    @property
    def _pooled(self) -> list[Factor]:
        return [records for records in self.by_variable if isinstance(records, Factor) and records.is_pooled]


@lru_cache(maxsize=32)
def _kept_quadrature(records: Records, parameters: tuple[tuple[str, Parameter], ...]) -> Quadrature:
    """A fit file holds only draws, so the nodes are found again from the records and the priors, once."""
    return Quadrature(dict(parameters), records.log_likelihood)
