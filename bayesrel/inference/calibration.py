"""The life of a model and its records: read, fitted or restored, and saved."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import Field, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from bayesrel.errors import InputError
from bayesrel.inference.doubts import doubts
from bayesrel.inference.feed import Register
from bayesrel.inference.fitfile import FitFile
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior, stated
from bayesrel.inference.priors import Parameter
from bayesrel.inference.settings import BaseStudy
from bayesrel.probability.summaries import evenly
from bayesrel.report.words import listed
from bayesrel.runtime import compute
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Calibrated[S: BaseStudy](ABC):
    """`posterior` holds the prior's draws until `fit` replaces them, so a study without records needs nothing more."""

    STUDY: ClassVar[Any]
    SECTIONS: ClassVar[set[str]]
    """The parts of a study that decide its fit."""
    LAPLACE_FIRST: ClassVar[bool] = True
    UNDOUBTED: ClassVar[tuple[str, ...]] = ()
    """Parameters that the records are not expected to settle one by one."""

    study: S
    posterior: Posterior
    hashes: dict[str, str]
    notes: list[str] = field(default_factory=list, kw_only=True)
    """How the records were understood."""
    warnings: list[str] = field(default_factory=list, kw_only=True)
    partners: list[Posterior] = field(default_factory=list, kw_only=True)
    """If the fit is a mixture, the posteriors of its members after the first."""

    @classmethod
    @abstractmethod
    def read(cls, study: S, sources: Sources) -> Self: ...

    @property
    @abstractmethod
    def has_records(self) -> bool: ...

    @abstractmethod
    def model(self) -> "pm.Model": ...

    @abstractmethod
    def pointwise(self, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
        """Its records, if any, with replicates and log likelihoods under these draws of the leading model."""

    def checks(self) -> list[str]:
        """Warnings from setting the fit against its priors and its records."""
        return doubts(self.posterior, ignore=self.UNDOUBTED)

    @cached_property
    def concerns(self) -> list[str]:
        """Every warning that belongs to the fit, whatever is then asked of it."""
        return self.warnings + self.checks()

    @property
    def failures(self) -> list[str]:
        return [failure for posterior in self.posteriors for failure in posterior.diagnostics.failures]

    def parameters_for(self, names: Collection[str]) -> dict[str, Parameter]:
        """Those to take from a user's draws, which hold variables of these names."""
        return self.posterior.parameters

    def with_posterior(self, posterior: Posterior) -> Self:
        """The same records and leading model, under other draws of its parameters."""
        return replace(self, posterior=posterior, partners=[])

    @property
    def posteriors(self) -> list[Posterior]:
        return [self.posterior, *self.partners]

    @property
    def register(self) -> Register | None:
        """The assets whose conditions it can forecast for another analysis, if any."""
        return None

    def fit(self) -> Self:
        parameters, study = self.posterior.parameters, self.study
        if not self.has_records or all(parameter.fixed for parameter in parameters.values()):
            return self
        from bayesrel.inference.sampling import sample

        rng = compute.generator(study.seed, "fit")
        posterior = sample(self.model(), parameters, study.sampling, rng, laplace_first=self.LAPLACE_FIRST)
        return replace(self, posterior=posterior)

    def reconcile(self, study: S) -> tuple[S, list[str]]:
        """A saved fit brings its own records and model. Returns the study with those, and the sections that differ."""
        kept = self._sections_unlike(study)
        kept.pop("seed", None)
        return study.model_copy(update=kept), [f"[{name}]" for name in kept if name != "sampling"]

    def within(self, study: S) -> Self:
        """A fit file holds only the `SECTIONS` of its study. This takes the others from the study that is being run."""
        return replace(self, study=study.model_copy(update=self._sections_unlike(study)))

    def _sections_unlike(self, study: S) -> dict[str, Any]:
        """An equal section is better taken from the study, since the file does not say which keys were stated."""
        sections = {name: getattr(self.study, name) for name in sorted(self.SECTIONS)}
        return {name: section for name, section in sections.items() if section != getattr(study, name)}

    def thinned(self, count: int) -> dict[str, np.ndarray]:
        """`count` evenly spaced draws of each variable."""
        chosen = evenly(len(self.posterior), count)
        return {name: values[chosen] for name, values in self.posterior.arrays().items()}

    def saved(self) -> FitFile:
        """Every field goes into the fit file under its own name, so renaming one changes the format."""
        settings, frames = {"study": self.study.model_dump(mode="json", include=self.SECTIONS)}, {}
        for own in _stored(type(self)):
            if own.type is pd.DataFrame:
                frames[own.name] = getattr(self, own.name)
            else:
                settings[own.name] = _adapter(own.type).dump_python(getattr(self, own.name), mode="json")
        return FitFile(self.STUDY.model_fields["kind"].default, settings, self.posteriors, frames)

    @classmethod
    def restore(cls, saved: FitFile) -> Self:
        kept = {
            own.name: _adapter(own.type).validate_python(saved.settings[own.name])
            for own in _stored(cls)
            if own.name in saved.settings
        }
        study, (posterior, *partners) = cls.STUDY(**saved.settings["study"]), saved.posteriors
        return cls(study, posterior, partners=partners, **kept, **saved.frames)


def _stored(kind: type[Calibrated]) -> list[Field]:
    """The fields that have no place of their own in the fit file."""
    return [own for own in fields(kind) if own.name not in ("study", "posterior", "partners")]


def _adapter(annotation: Any) -> TypeAdapter:
    return TypeAdapter(annotation)


def from_priors(parameters: dict[str, Parameter], study: BaseStudy) -> Posterior:
    return stated(parameters, study.sampling.chains * study.sampling.draws, compute.generator(study.seed, "prior"))


def outdated(changed: list[str], hashes: dict[str, str], hash_again: Callable[[], dict[str, str]]) -> list[str]:
    """A warning, if the study or its tables have moved on since the fit."""
    try:
        if not changed and not hash_again().items() <= hashes.items():
            changed = ["tables"]
    except InputError:
        changed = ["tables, which cannot be read, may"]
    if not changed:
        return []
    return [
        f"The study's {listed(changed)} no longer match the saved fit. These results use the fit's own records and "
        "model; run without --fit to use the study's."
    ]
