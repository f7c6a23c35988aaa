"""From records to a posterior, to rates for any pipe; and to and from the fit file."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from bayesrel.errors import Problems
from bayesrel.inference.fit import Fit, from_priors
from bayesrel.inference.fitfile import schema
from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.posterior import Posterior
from bayesrel.lifeline.damage import ala
from bayesrel.lifeline.damage import design as regression
from bayesrel.lifeline.damage.checks import BreakCheck, restorations_one_by_one
from bayesrel.lifeline.damage.counts import Counts
from bayesrel.lifeline.damage.design import DISPERSION, DUCTILE_LOG_SD, UNKNOWN_LOG_SD, Design
from bayesrel.lifeline.damage.factors import Vocabulary
from bayesrel.lifeline.damage.records import BREAKS, EXPOSURE, columns, read_breaks, read_restoration
from bayesrel.lifeline.settings import Study
from bayesrel.report.words import listed
from bayesrel.runtime import compute
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm

Draws = dict[str, np.ndarray]
FACTORS = "multiplier", "k1", "k2"
_REPLICATES = 400


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Fit[Study]):
    """A damage model and its records."""

    STUDY = Study
    SECTIONS = {"damage", "restoration", "priors", "sampling", "seed"}
    WEAKLY_IDENTIFIED = FACTORS

    design: Design
    records: pd.DataFrame
    restorations: pd.DataFrame

    @classmethod
    def read(cls, study: Study, sources: Sources) -> Self:
        problems, before = Problems(), set(sources.hashes)
        with problems.gather():
            records = read_breaks(study.damage, sources)
        with problems.gather():
            restorations = read_restoration(study.restoration, sources)
        problems.raise_any()
        design = regression.make_design(study, records)
        prior = from_priors(regression.parameters(study, design, records, restorations), study)
        hashes = {name: digest for name, digest in sources.hashes.items() if name not in before}
        return cls(
            study, prior, hashes, design, records, restorations, input_warnings=regression.doubts(design, records)
        )

    def stored(self) -> schema.Lifeline:
        return schema.Lifeline(
            **self.shared_to_store(),
            records=self.records,
            restorations=self.restorations,
            design=schema.Design(**self.design.model_dump()),
        )

    @classmethod
    def from_stored(cls, stored: schema.Lifeline) -> Self:
        return cls(
            **cls.shared_from_stored(stored),
            records=stored.records,
            restorations=stored.restorations,
            design=Design(**stored.design.model_dump()),
        )

    @property
    def has_records(self) -> bool:
        return bool(len(self.records) or len(self.restorations))

    @property
    def is_poisson(self) -> bool:
        return "dispersion" not in self.posterior.parameters

    def fitted(self) -> Self:
        """Under `auto`, records that are overdispersed for the Poisson fit are fitted again as negative binomial."""
        fitted = super().fitted()
        may_switch = self.study.damage.distribution == "auto" and self.is_poisson and len(self.records)
        if not (may_switch and fitted.break_check.is_overdispersed):
            return fitted
        prior = from_priors(self.posterior.parameters | {"dispersion": DISPERSION}, self.study)
        return replace(self, posterior=prior).fitted()

    def pymc_model(self) -> "pm.Model":
        from bayesrel.lifeline.damage.model import build

        return build(
            self.design,
            self.posterior.parameters,
            self._rows,
            self._counts if len(self.records) else None,
            self.restorations,
        )

    def pointwise(self, posterior: Posterior, rng: np.random.Generator) -> list[Pointwise]:
        draws, parts = posterior.arrays(), []
        if len(self.records):
            parts.append(self._replicated(draws, rng).one_by_one(draws))
        if len(self.restorations):
            parts.append(restorations_one_by_one(self.restorations, draws, rng))
        return parts

    def check_posterior(self) -> list[str]:
        return super().check_posterior() + (
            self.break_check.warnings(poisson=self.is_poisson) if len(self.records) else []
        )

    @cached_property
    def break_check(self) -> BreakCheck:
        return self._replicated(self.thinned(_REPLICATES), compute.generator(self.study.seed, "replicate"))

    def _replicated(self, draws: Draws, rng: np.random.Generator) -> BreakCheck:
        return BreakCheck(self.records[BREAKS].to_numpy(), *self.counts(self.records, draws, rng))

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """Poisson counts of like pipe add up, which turns thousands of rows into dozens."""
        keys = columns(self.study.damage)
        if not self.is_poisson or not keys or self.records.empty:
            return self.records
        return self.records.groupby(keys, as_index=False)[[BREAKS, EXPOSURE]].sum()

    @cached_property
    def _events(self) -> tuple[np.ndarray, pd.Index]:
        event = self.study.damage.event
        return pd.factorize(self._rows[event] if event else pd.Series("", self._rows.index))

    @cached_property
    def _counts(self) -> Counts:
        return Counts(self._rows[BREAKS].to_numpy(), self._events[0], self.is_poisson)

    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.study.damage, self.design.levels, closed=True)

    def unseen(self, frame: pd.DataFrame) -> list[tuple[str, str]]:
        """The categories in `frame` that the model has never met."""
        return [
            (name, level)
            for name, levels in self.design.levels.items()
            for level in sorted(set(frame[name]) - set(levels))
        ]

    def unmet(self, frame: pd.DataFrame) -> list[str]:
        """Warnings about the categories in `frame` for which the model has only a guess."""
        messages, unseen = [], self.unseen(frame)
        if unknown := [f"{name} {level}" for name, level in unseen if not self._is_ductile(name, level)]:
            messages.append(f"There are no records of {', '.join(unknown)}. Each is given a wide prior.")
        used = sorted(set(frame.get("material", [])) - set(self.records.get("material", [])))
        if ductile := [level for level in used if self._is_ductile("material", level)]:
            messages.append(
                f"There are no records of {listed(ductile)}. Unless [priors] says otherwise, the rate is assumed to be "
                "about a twentieth of cast iron's."
            )
        if self.design.ala and len(self.records) and (others := [level for level in used if level not in ductile]):
            messages.append(f"There are no records of {listed(others)}. Each keeps the prior of its K1 and K2.")
        return messages

    def _is_ductile(self, name: str, level: str) -> bool:
        published = self.study.damage.from_paper or self.design.ala
        return published and name == "material" and level in ala.DUCTILE

    def rates(self, frame: pd.DataFrame, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Breaks per km, by draw and row. A known district keeps its effect; any other event gets a fresh one."""
        if self.study.damage.rate_per_km is not None:
            return np.tile(draws["base_rate"][:, None], len(frame))
        logs, event = self.design.log_rates(frame, draws), self.study.damage.event
        for name, level in self.unseen(frame):
            rows, luck = (frame[name] == level).to_numpy(), rng.standard_normal((len(logs), 1))
            if self._is_ductile(name, level):
                as_iron = self.design.log_rates(frame[rows].assign(material="cast iron"), draws)
                as_reference = self.design.log_rates(frame[rows], draws)
                logs[:, rows] += as_iron - as_reference + np.log(ala.MATERIALS[level][0]) + DUCTILE_LOG_SD * luck
            else:
                logs[:, rows] += UNKNOWN_LOG_SD * luck
        if event:
            codes, names = pd.factorize(frame[event] if event in frame else pd.Series("", frame.index))
            effects = draws["event_sd"][:, None] * rng.standard_normal((len(logs), len(names)))
            known = self._events[1].get_indexer(names)
            if (known >= 0).any():
                means = self.design.log_rates(self._rows, draws) + np.log(self._rows[EXPOSURE].to_numpy())
                given = zip(means, draws["event_sd"], draws.get("dispersion", np.ones(len(logs))) ** -2, strict=True)
                effects[:, known >= 0] = np.array([self._counts.draw_events(*values, rng) for values in given])[
                    :, known[known >= 0]
                ]
            logs += effects[:, codes]
        return np.exp(logs)

    def counts(self, frame: pd.DataFrame, draws: Draws, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The expected breaks in each row, and a simulated count, by draw."""
        means = scattered = self.rates(frame, draws, rng) * frame[EXPOSURE].to_numpy()
        if "dispersion" in draws:
            variance = draws["dispersion"][:, None] ** 2
            scattered = means * rng.gamma(1 / variance, variance, means.shape)
        return means, rng.poisson(np.minimum(scattered, 1e12))


def mean_days(draws: Draws, rate: np.ndarray) -> np.ndarray:
    """The expected days to restore supply, at each draw's own damage rate."""
    return draws["restoration_days"] * rate ** draws["restoration_exponent"] * np.exp(draws["restoration_sd"] ** 2 / 2)
