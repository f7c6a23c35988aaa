"""From a study's formulas and variables to the question that is sampled."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesrel.errors import InputError, Problems
from bayesrel.inference.feed import END
from bayesrel.limitstate.joint import within_year
from bayesrel.limitstate.joint.links import Links
from bayesrel.limitstate.joint.scene import YEARS, Observation, Question
from bayesrel.limitstate.reliability.assess import Margins, prepare, queried, unused
from bayesrel.limitstate.settings import Study
from bayesrel.probability.marginal import Marginal
from bayesrel.reliability import evaluations, modes
from bayesrel.reliability.margin import Margin, system
from bayesrel.reliability.nataf import Space


class Asked:
    """The study's formulas, parsed and tried. Raises whatever can be known to be wrong before the work starts."""

    def __init__(self, study: Study, g: Margins | None, central: Space, space: Space, links: Links) -> None:
        """The formulas are tried in the `central` space, and sampled in the other."""
        self.study, self.space, problems = study, space, Problems()
        self.stand_in = _stand_in(study, central, links)
        self.conditions = {name: link.usual_range(name) for link in links.links for name in link.assets}
        self.evidence: list[Observation] = []
        self.strengthened: dict[str, Margin] = {}
        with problems.gather():
            self.margins = prepare(g, study.system, self.stand_in, study.angles)
        for number, entry in enumerate(study.evidence, 1):
            key, formula = ("survived", entry.survived) if entry.survived else ("measured", entry.measured)
            with problems.gather():
                (margin,) = self._prepared(formula, f"evidence[{number}].{key}").values()
                self.evidence.append(Observation(margin, entry.value, entry.sd or 1.0))
        if study.costs and study.costs.strengthened:
            with problems.gather():
                self.strengthened = self._prepared(study.costs.strengthened, "costs.strengthened")
        problems.raise_any()
        self.queries = queried(self.margins) + queried(self.strengthened, "costs.strengthened")
        for number, each in enumerate(self.evidence, 1):
            self.queries += queried({"g": each.formula}, f"evidence[{number}]", is_margin=each.value is None)

    def _prepared(self, formula: Margins | None, key: str) -> dict[str, Margin]:
        if isinstance(formula, Mapping) and len(formula) > 1 and self.study.system is None:
            raise InputError(f"{key} has several margins, but the study has no `system`. Give one formula.")
        with evaluations.counting():  # apart from those of g
            margins = prepare(formula, self.study.system, self.stand_in, self.study.angles, key)
        return {name: replace(margin, is_counted=False) for name, margin in margins.items()}

    @property
    def warnings(self) -> list[str]:
        others = [*(each.formula for each in self.evidence), *self.strengthened.values()]
        spared = {YEARS} - self.study.variables.keys() | {name for margin in others for name in margin.arguments}
        warnings = unused(self.margins, spared) + self._doubts_of_renewal()
        if self.study.reliability.method in ("form", "subset"):
            warnings.append(
                f'reliability.method = "{self.study.reliability.method}" does not apply with [time], evidence or other '
                "fits. Importance sampling was used."
            )
        return warnings + self.queries

    def _doubts_of_renewal(self) -> list[str]:
        """Nothing need be renewed in a margin that wears, as under fatigue; unless a variable is an extreme value."""
        variables, used = self.study.variables, {name for each in self.margins.values() for name in each.arguments}
        if not self.study.time or any(variables[name].renewed for name in used & variables.keys()):
            return []
        cure = "A load that is a year's greatest needs renewed = true."
        if not (used & self.conditions.keys() or YEARS in used - variables.keys()):
            return [f"Nothing in g changes with time, so it fails in the first year or never. {cure}"]
        extreme = [name for name in variables if name in used and variables[name].distribution in ("gumbel", "frechet")]
        return [f"{name} is an extreme value, but keeps one value for the whole horizon. {cure}" for name in extreme]

    def question(self, *, with_evidence: bool = True, strengthened: bool = False) -> Question:
        whole = system(list((self.strengthened if strengthened else self.margins).values()), self.study.system)
        evidence = self.evidence if with_evidence else []
        used = {name for margin in (whole, *(each.formula for each in evidence)) for name in margin.arguments}
        time, counts_years = self.study.time, YEARS in used - self.study.variables.keys()
        return Question(
            self.space,
            frozenset(name for name, variable in self.study.variables.items() if variable.renewed),
            whole,
            modes.split(whole),
            evidence,
            counts_years,
            within_year.times(whole, YEARS, time.horizon) if time and counts_years else np.zeros(1),
            {
                name: within_year.extremes(whole, name, usual) if time else (END,)
                for name, usual in self.conditions.items()
            },
        )


def _stand_in(study: Study, space: Space, links: Links) -> Space:
    """With a plausible range for each variable that has no law, so that formulas can be tried as in any study."""
    ranges = {name: link.usual_range(name) for link in links.links for name in (*link.assets, *link.parameters)}
    if study.time and YEARS not in study.variables:
        ranges[YEARS] = 0, study.time.horizon
    laws = {
        name: Marginal("uniform", np.array([(low + high) / 2]), np.array([(high - low) / 12**0.5]))
        for name, (low, high) in ranges.items()
    }
    return replace(space, laws=space.laws | laws)
