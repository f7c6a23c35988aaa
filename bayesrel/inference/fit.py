"""What every fit offers a Python user."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from bayesrel.analysis import display
from bayesrel.errors import InputError
from bayesrel.inference import fitfile, given, pointwise
from bayesrel.inference.calibration import Calibrated, outdated
from bayesrel.inference.diagnostics import Diagnostics
from bayesrel.inference.posterior import stated
from bayesrel.inference.settings import BaseStudy
from bayesrel.probability.summaries import uncertain
from bayesrel.runtime import compute
from bayesrel.runtime.progress import shown
from bayesrel.settings.schema import validate
from bayesrel.tables.account import enter, tables_read
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm

_PACKAGE = str(Path(__file__).parent.parent)


class Fit[C: Calibrated]:
    """A posterior together with the records and the model that it came from."""

    def __init__(self, calibration: C) -> None:
        self._calibration, self._has_warned = calibration, False

    @classmethod
    def _of(cls, kind: type[C], study: BaseStudy, sources: Sources, progress: bool) -> Self:
        """Read and fit for a Python user, who is warned of what a report would say of the fit."""
        with shown(progress):
            return cls(read(kind, study, sources).fit())._warned()

    def __repr__(self) -> str:
        posterior = self._calibration.posterior
        return f"<{type(self).__name__}: {len(posterior.parameters)} parameters, {len(posterior):,} draws>"

    def _repr_html_(self) -> str:
        tables = {"parameters": self.parameters} if self._calibration.posterior.parameters else {}
        return display.as_html(f"{repr(self)[1:-1]}. {self.diagnostics}", self.failures, self.warnings, tables)

    @property
    def parameters(self) -> pd.DataFrame:
        """The mean, sd, q05, q50 and q95 of each; for a mixture, of its leading model's."""
        return pd.DataFrame({name: uncertain(draws) for name, draws in self._calibration.posterior.scalars().items()}).T

    @property
    def diagnostics(self) -> Diagnostics:
        """`ok` says whether they passed. For a mixture, the leading model's unless another's failed."""
        return min((posterior.diagnostics for posterior in self._calibration.posteriors), key=lambda own: own.ok)

    @property
    def warnings(self) -> list[str]:
        """What a report would say of the records, the priors, and how well the model reproduces the records."""
        return list(self._calibration.concerns)

    @property
    def failures(self) -> list[str]:
        """The diagnostics that failed, as sentences."""
        return self._calibration.failures

    @property
    def draws(self) -> xr.DataTree:
        """Everything that `save` writes."""
        return self._calibration.saved().tree()

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, which `bayesrel.load` and ArviZ open."""
        fitfile.write(self._calibration.saved(), Path(path))

    def pymc_model(self) -> "pm.Model":
        """A new one at each call. For a mixture, its leading model."""
        return self._calibration.model()

    def with_draws(self, tree: Any) -> Self:
        """A fit that simulates from these draws, such as `pm.sample` gives. It needs every parameter, by name."""
        posterior = given.adopted(tree, self._calibration.parameters_for)
        return self._with(self._calibration.with_posterior(posterior))._warned()

    def to_arviz(self, draws: int | None = None, *, progress: bool = True) -> xr.DataTree:
        """The posterior, `prior`, `posterior_predictive`, `observed_data` and `log_likelihood`.

        `draws` thins them all; by default that is done only for very many records. A mixture gives its leading model.
        """
        if draws is not None and draws < 1:
            raise InputError(f"draws is {draws}, but it should be 1 or more.")
        calibration = self._calibration
        posterior, rng = calibration.posterior, compute.generator(calibration.study.seed, "pointwise")
        with shown(progress):
            groups = pointwise.groups(posterior, lambda kept: calibration.pointwise(kept, rng), draws)
        prior = stated(posterior.parameters, min(draws or len(posterior), len(posterior)), rng)
        return xr.DataTree.from_dict(groups | {"prior": prior.draws})

    def _with(self, calibration: C) -> Self:
        return type(self)(calibration)

    def _study(self, asked: dict[str, Any]) -> Any:
        """The study that has the fit's own sections, and those asked for. Its seed is the fit's unless one is asked."""
        kept = self._calibration.study.model_dump(include=self._calibration.SECTIONS)
        return validate(self._calibration.STUDY, kept | {key: own for key, own in asked.items() if own is not None})

    def _warned(self) -> Self:
        if not self._has_warned:
            self._has_warned = True
            warn([*self.warnings, *self.failures])
        return self

    def _hand_over[R](self, result: R, of_tables: Iterable[str] = ()) -> R:
        """Warn of all that the report would, and put what concerns the fit at the head of the result's own lists."""
        self._warned()
        for name, more in ("warnings", of_tables), ("failures", ()):
            own, of_fit = getattr(result, name), getattr(self, name)
            own[:] = dict.fromkeys([*of_fit, *more, *own])
            warn(text for text in own if text not in of_fit)
        return result


def obtain[C: Calibrated, S: BaseStudy](
    kind: type[C], study: S, sources: Sources, saved: Fit[C] | None
) -> tuple[S, C, list[str]]:
    """The study's own calibration, not yet fitted; or the saved one, with the study as that fit has it."""
    if saved is None:
        return study, read(kind, study, sources), []
    kept = saved._calibration
    as_fitted, changed = kept.reconcile(study)
    stated_keys = study.sampling.model_fields_set
    if study.sampling.model_dump(include=stated_keys) != kept.study.sampling.model_dump(include=stated_keys):
        changed.append("[sampling]")
    again = Sources(sources.folder)
    with tables_read(apart=True) as ledger:
        mismatch = outdated(changed, kept.hashes, lambda: kind.read(study, again).hashes)
    if not mismatch:  # the tables are the fit's own, so the report says how they were read
        sources.extend(again)
        for account in ledger.accounts:
            enter(account)
    return as_fitted, kept.within(as_fitted), mismatch


def read[C: Calibrated](kind: type[C], study: BaseStudy, sources: Sources) -> C:
    """With the warnings about its tables, which a saved fit then keeps."""
    with tables_read() as ledger:
        calibration = kind.read(study, sources)
    return replace(calibration, warnings=list(dict.fromkeys(ledger.warnings + calibration.warnings)))


def warn(messages: Iterable[str]) -> None:
    """From Python there is no report to carry a warning. It points at the user's own line."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    for message in messages:
        warnings.warn(message, stacklevel=depth)
