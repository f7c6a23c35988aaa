"""From strength tests to a posterior of each layer's field; and to and from the fit file."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bayesrel.errors import Problems
from bayesrel.inference.censoring.records import refuse_limits_alone
from bayesrel.inference.fit import Fit, from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior, joined
from bayesrel.inference.priors import Parameter, override
from bayesrel.runtime import compute
from bayesrel.slope.ground.section import Section
from bayesrel.slope.settings import Study
from bayesrel.slope.soil.data import read_tests
from bayesrel.slope.soil.field import Field
from bayesrel.slope.soil.pointwise import one_by_one
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Fit[Study]):
    STUDY = Study
    SECTIONS = {"ground", "layers", "tests", "priors", "sampling", "seed"}
    WEAKLY_IDENTIFIED = "test_sd", "trend"

    tests: pd.DataFrame

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        warnings, problems, defaults = list[str](), Problems(), dict[str, Parameter]()
        tests = read_tests(study, Section.of(study), sources, warnings)
        for field in _fields(study, tests):
            with problems.gather():
                defaults |= field.parameters()
        problems.raise_any()
        parameters = override(defaults, study.priors)
        for field in _fields(study, tests):
            for name in field.random:
                scaled = {key: defaults[key] for key in (f"mean[{field.name}.{name}]", f"sd[{field.name}.{name}]")}
                refuse_limits_alone(*field.tests_of(name), scaled, parameters, f"The {name} of {field.name}")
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
    def fields(self) -> list[Field]:
        return _fields(self.study, self.tests)

    def pymc_model(self) -> "pm.Model":
        from bayesrel.slope.soil.model import build

        return build(self.posterior.parameters, self.fields)

    def pointwise(self, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
        return [part for field in self.fields if len(field.tests) for part in one_by_one(field, posterior, rng)]

    def fitted(self) -> Self:
        """Layers share nothing, so each is fitted alone: a few dimensions suit a Laplace fit where dozens do not."""
        parts: list[Posterior] = []
        for field in self.fields:
            own = {name: self.posterior.parameters[name] for name in field.parameters()}
            if len(field.tests) and not all(parameter.fixed for parameter in own.values()):
                from bayesrel.inference.sampling import sample
                from bayesrel.slope.soil.model import build

                rng = compute.generator(self.study.seed, "fit", len(parts))
                parts.append(sample(build(own, [field]), own, self.study.sampling, rng, laplace_first=True))
        return replace(self, posterior=joined(self.posterior, parts)) if parts else self


def _fields(study: Study, tests: pd.DataFrame) -> list[Field]:
    section, fields = Section.of(study), []
    for place, (name, layer) in enumerate(zip(study.layer_names, study.layers, strict=True)):
        top, bottom = section.lines[place : place + 2]
        near = np.convolve(top - bottom > 1e-9, np.ones(3))[1:-1] > 0
        box = np.array([np.sort(section.way * section.x[near][[0, -1]]), [bottom[near].min(), top[near].max()]])
        fields.append(Field(name, layer, box, tests[tests["layer"] == place]))
    return fields
