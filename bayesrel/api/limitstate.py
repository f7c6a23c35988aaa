"""Limit states from Python. Keyword arguments are the study's keys, and a DataFrame may stand for any table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayesrel.api.calls import fit_study, study_of, with_warnings
from bayesrel.api.keywords import Section, checked, keys
from bayesrel.limitstate.answer import answer
from bayesrel.limitstate.joint.links import open_links
from bayesrel.limitstate.reliability.assess import Assessment, Margins
from bayesrel.limitstate.settings import Reliability, Study
from bayesrel.limitstate.variables.fitting import Calibration
from bayesrel.runtime.progress import shown
from bayesrel.settings.schema import validate
from bayesrel.study.analyses import open_fit
from bayesrel.tables.sources import Sources


class LimitState:
    """Random variables: stated, with the records to fit them to, or from other fits. The arguments are sections."""

    @checked
    def __init__(
        self,
        variables: Section,
        *,
        correlations: Sequence[tuple[str, str, float]] = (),
        priors: Section | None = None,
        sampling: Section | None = None,
    ) -> None:
        self._sections, self._frames = keys(Study, locals()), Sources()
        self._fits: dict[str, Any] = {}
        self._sections |= self._frames.adopt({"variables": _with_named_fits(variables, self._fits)})
        validate(Study, self._sections)

    @checked
    def fit(self, *, seed: int = 0, progress: bool = True) -> "LimitStateFit":
        """Fit the variables that have records."""
        study = validate(Study, self._sections | {"seed": seed})
        fit = fit_study(LimitStateFit, study, Sources(frames=self._frames.frames), progress)
        fit.linked.update(self._fits)
        return fit


@dataclass(frozen=True, repr=False, eq=False)
class LimitStateFit(Calibration):
    linked: dict[str, Any] = field(default_factory=dict, kw_only=True)
    """The fits and posteriors that variables were given as objects, under the names that the study has for them."""

    @checked
    def assess(
        self,
        g: Margins,
        *,
        system: str | None = None,
        angles: str | None = None,
        variables: Section | None = None,
        time: Section | None = None,
        evidence: Sequence[Section] | None = None,
        costs: Section | None = None,
        seed: int | None = None,
        progress: bool = True,
        method: str | None = None,
        precision: float | None = None,
        samples: int | None = None,
        target_beta: float | None = None,
    ) -> Assessment:
        """`g` is a formula, a vectorised function of the variables by name, or a dict of those with `system`.

        `variables` adds or replaces any but the fitted ones. The last keywords are the keys of [reliability].
        """
        asked, fits = keys(Study, locals(), "g") | {"reliability": keys(Reliability, locals())}, dict(self.linked)
        kept = self.study.model_dump(include={"variables"})["variables"]
        study = study_of(self, asked | {"variables": kept | _with_named_fits(variables or {}, fits)})
        with shown(progress):
            links = open_links(study, Sources(), fits, open_fit, to_run=True)
            return with_warnings(self, answer(study, g, self, links))


def _with_named_fits(variables: Section, fits: dict[str, Any]) -> dict[str, Any]:
    """A name takes the place of each fit or posterior that is given as an object, and that goes into `fits`."""
    named = dict(variables)
    for name, variable in variables.items():
        if isinstance(variable, dict) and isinstance(fit := variable.get("fit"), Path):
            named[name] = variable | {"fit": str(fit)}
        elif isinstance(variable, dict) and not isinstance(fit, str | None):
            place = next((place for place, known in fits.items() if known is fit), f"<fit {len(fits) + 1}>")
            fits[place], named[name] = fit, variable | {"fit": place}
    return named
