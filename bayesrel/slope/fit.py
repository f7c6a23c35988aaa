"""The posterior of each layer's random field, given its strength tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayesrel.errors import Problems
from bayesrel.inference.censoring.records import refuse_limits_alone
from bayesrel.inference.fit import Fit, from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior, joined
from bayesrel.inference.priors import Parameter, override
from bayesrel.runtime import compute
from bayesrel.slope.model import MarginalLikelihood, RandomField, Values, default_parameters, random_fields
from bayesrel.slope.records import read_tests
from bayesrel.slope.section import Section
from bayesrel.slope.settings import Study
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False, eq=False)
class SoilFit(Fit[Study]):
    STUDY = Study
    SECTIONS = {"ground", "layers", "tests", "priors", "sampling", "seed"}
    WEAKLY_IDENTIFIED = "test_sd", "trend"

    tests: pd.DataFrame
    """The results that were used, as `records.read_tests` gives them."""

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        warnings, problems, defaults = list[str](), Problems(), dict[str, Parameter]()
        tests = read_tests(study, Section.of(study), sources, warnings)
        fields = random_fields(study, tests)
        for field in fields:
            with problems.gather():
                defaults |= default_parameters(field)
        problems.raise_any()
        parameters = override(defaults, study.priors)
        for field in fields:
            for strength in field.tested_strengths:
                moments = {key: defaults[key] for key in (field.key("mean", strength), field.key("sd", strength))}
                refuse_limits_alone(*field.tests_of(strength), moments, parameters, f"The {strength} of {field.name}")
        prior = from_priors(parameters, study)
        return cls(study, prior, dict(sources.hashes), tests, notes=sources.notes, input_warnings=warnings)

    def stored(self) -> schema.Slope:
        return schema.Slope(**self.shared_to_store(), tests=self.tests)

    @classmethod
    def from_stored(cls, stored: schema.Slope) -> Self:
        return cls(**cls.shared_from_stored(stored), tests=stored.tests)

    @property
    def has_records(self) -> bool:
        return bool(len(self.tests))

    @cached_property
    def fields(self) -> list[RandomField]:
        """The random field of each layer."""
        return random_fields(self.study, self.tests)

    @property
    def _tested_fields(self) -> list[RandomField]:
        return [field for field in self.fields if len(field.tests)]

    def pymc_model(self) -> "pm.Model":
        """Build the PyMC model of all the layers, afresh at each call. The fields themselves are integrated out."""
        return _pymc_model(self.posterior.parameters, self._tested_fields)

    def fitted(self) -> Self:
        """Fit each layer alone. They share no parameter, and a Laplace approximation suits few dimensions best."""
        parts: list[Posterior] = []
        for field in self._tested_fields:
            parameters = {name: self.posterior.parameters[name] for name in default_parameters(field)}
            if not all(parameter.fixed for parameter in parameters.values()):
                from bayesrel.inference.sampling import sample

                model, rng = _pymc_model(parameters, [field]), compute.generator(self.study.seed, "fit", len(parts))
                parts.append(sample(model, parameters, self.study.sampling, rng, laplace_first=True))
        return replace(self, posterior=joined(self.posterior, parts)) if parts else self

    def pointwise(self, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
        """A measured test is conditioned on its layer's earlier measured tests; and a censored one, on all of them."""
        return [part for field in self._tested_fields for part in _pointwise(field, posterior, rng)]


def _pymc_model(parameters: dict[str, Parameter], fields: list[RandomField]) -> "pm.Model":
    """PyMC is imported here, since that is slow and a study without tests never needs it."""
    import pymc as pm
    import pytensor.tensor as pt

    from bayesrel.inference.graph import Kernel, declare_scalars

    with pm.Model(check_bounds=False) as model:
        theta = declare_scalars(parameters)
        for number, field in enumerate(fields, 1):
            lengths, rho = pt.stack(field.correlation_lengths(theta)), field.cross_correlation(theta)
            log_likelihood = Kernel(MarginalLikelihood(field))(*field.residuals(theta, pt), lengths, rho)[0]
            pm.Potential(f"tests_{number}", log_likelihood)
    return model


def _pointwise(field: RandomField, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
    """The replicates and log likelihoods of one layer's tests, with a part for each tested strength."""
    scalars, likelihood = posterior.scalars(), MarginalLikelihood(field)
    thetas = ({name: values[draw] for name, values in scalars.items()} for draw in range(len(posterior)))
    z, sd = np.swapaxes([_conditional_residuals(field, likelihood, theta) for theta in thetas], 0, 1)
    replicates = field.test_values + sd * (rng.standard_normal(z.shape) - z)
    sides, (x, level), observed = field.test_sides, field.test_points, field.tests["value"].to_numpy()
    log_density = -(z**2) / 2 - np.log(sd * np.sqrt(2 * np.pi))
    log_likelihood = np.where(sides == 0, log_density, special.log_ndtr(-sides * z))
    parts = []
    for strength in field.tested_strengths:
        rows = (field.tests["property"] == strength).to_numpy()
        values, logs = replicates[:, rows], log_likelihood[:, rows]
        if field.is_lognormal(strength):
            values, logs = np.exp(values), logs - (sides[rows] == 0) * np.log(observed[rows])
        labels = {"x": x[rows], "level": level[rows], "side": sides[rows]}
        parts.append(Pointwise(f"{field.name.replace('/', '_')}.{strength}", observed[rows], values, logs, labels))
    return parts


def _conditional_residuals(field: RandomField, likelihood: MarginalLikelihood, theta: Values) -> np.ndarray:
    """Each test's standardised residual from its conditional mean, and its conditional sd, on the Gaussian scale."""
    residual, sigma, error_sd = field.residuals(theta)
    lengths, rho = np.array(field.correlation_lengths(theta)), field.cross_correlation(theta)
    covariance = likelihood.covariance(sigma, error_sd, lengths, rho)[0]
    measured, censored = np.flatnonzero(field.test_sides == 0), np.flatnonzero(field.test_sides)
    cholesky = np.linalg.cholesky(covariance[np.ix_(measured, measured)])
    known = np.column_stack([residual[measured], covariance[np.ix_(measured, censored)]])
    whitened = linalg.solve_triangular(cholesky, known, lower=True) if len(measured) else known
    z, sd = np.empty((2, len(residual)))
    z[measured], sd[measured] = whitened[:, 0], cholesky.diagonal()
    sd[censored] = np.sqrt(covariance.diagonal()[censored] - np.sum(whitened[:, 1:] ** 2, axis=0))
    z[censored] = (residual[censored] - whitened[:, 0] @ whitened[:, 1:]) / sd[censored]
    return np.array([z, sd])
