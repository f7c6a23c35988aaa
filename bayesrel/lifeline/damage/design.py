"""The regression: which parameters there are, their priors, and how they make a rate.

log rate = log base_rate + Σ log factor[level] + Σ effect × (covariate - centre) + the event's effect.
Each factor has a reference level whose multiplier is 1, which is what makes the others identifiable.
The American Lifelines Alliance's rate, which has the materials in it, may take the place of base_rate.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, Prior, halfnormal, lognormal, normal, override
from bayesrel.lifeline.damage import ala
from bayesrel.lifeline.damage.factors import PAPER, ductile_material
from bayesrel.lifeline.damage.records import BREAKS, EXPOSURE
from bayesrel.lifeline.settings import Study
from bayesrel.report.words import Meaning
from bayesrel.settings.schema import Settings

UNKNOWN_LOG_SD = 1.5
"""The prior spread of a multiplier about which nothing is known."""
DUCTILE_LOG_SD = 1.0
"""That of a material which the paper lacks, about its assumed share of cast iron's rate."""
DISPERSION = Parameter(lognormal(0.7, 1.0), True)
"""The negative binomial's: a count of mean μ has the variance μ + (dispersion × μ)²."""
MEANINGS = ala.MEANINGS | {
    "base_rate": Meaning("Base rate of breaks", "per {exposure}", "At every factor's reference level"),
    "multiplier": Meaning("Multiplier", "times", "Of the rate, against the factor's reference level"),
    "effect": Meaning("Effect", "per unit of {label}", "Adds to the rate's logarithm"),
    "event_sd": Meaning(
        "Variation between events",
        "",
        "The standard deviation of the rate's logarithm, between earthquakes or districts",
    ),
    "dispersion": Meaning(
        "Extra scatter", "fraction", "Variation between like rows, beyond Poisson, as a share of the mean"
    ),
    "restoration_days": Meaning("Time to restore supply", "days", "The median, at 1 break per km"),
    "restoration_exponent": Meaning("Growth of that time with damage", "", "The power of the damage rate"),
    "restoration_sd": Meaning("Scatter of that time", "", "The standard deviation of its logarithm"),
}
RESTORATION = [name for name in MEANINGS if name.startswith("restoration")]


class Design(Settings):
    levels: dict[str, list[str]] = {}
    """Each factor's, the reference first."""
    centres: dict[str, float] = {}
    ala: bool = False

    @property
    def contrasts(self) -> list[tuple[str, str]]:
        multiplied = [name for name in self.levels if not (self.ala and name == "material")]
        return [(name, level) for name in multiplied for level in self.levels[name][1:]]

    def matrices(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        indicators = [frame[name] == level for name, level in self.contrasts]
        numbers = [frame[name] - centre for name, centre in self.centres.items()]
        first, second = (
            np.array(columns, float).reshape(len(columns), len(frame)).T for columns in (indicators, numbers)
        )
        return first, second

    def log_rates(self, frame: pd.DataFrame, p: Mapping[str, Any], xp: Any = np) -> Any:
        """For each row, without its event's effect. With NumPy, the parameters may have a leading axis of draws."""
        indicators, numbers = self.matrices(frame)
        if self.ala:
            total = ala.log_rates(frame, self.levels["material"], p, xp)
        else:
            total = xp.log(p["base_rate"])[..., None] + np.zeros(len(frame))
        if self.contrasts:
            total = total + xp.dot(xp.log(p["multiplier"]), indicators.T)
        return total + xp.dot(p["effect"], numbers.T) if self.centres else total


def make_design(study: Study, records: pd.DataFrame) -> Design:
    """The reference is the level with the most pipe in the records."""
    settings, levels = study.damage, {}
    if settings.rate_per_km is not None:
        return Design()
    for name in settings.factors:
        seen = (
            list(records.groupby(name)[EXPOSURE].sum().sort_values(ascending=False, kind="stable").index)
            if len(records)
            else []
        )
        levels[name] = list(dict.fromkeys([*seen, *(PAPER.get(name, {}) if settings.from_paper else {})]))
        if name == "material" and settings.model == "ala":
            levels[name] = list(dict.fromkeys([*ala.MATERIALS, *seen]))
        elif name == "material" and settings.from_paper:
            levels[name] += [
                new for new in ala.DUCTILE if f"multiplier[material={new}]" in study.priors and new not in seen
            ]
        if not levels[name]:
            raise InputError(
                f"damage.factors: '{name}' is not in the paper's table, so it needs records in damage.file."
            )
    return Design(
        levels=levels,
        ala=settings.model == "ala",
        centres={name: np.average(records[name], weights=records[EXPOSURE]) for name in settings.covariates},
    )


def parameters(study: Study, design: Design, records: pd.DataFrame, restorations: pd.DataFrame) -> dict[str, Parameter]:
    settings = study.damage
    if settings.rate_per_km is not None:
        priors = {"base_rate": Parameter(Prior.model_validate(settings.rate_per_km), True)}
    else:
        priors = _damage(study, design, records)
    needs_days = study.investment and not (study.hydraulics and study.hydraulics.crews)
    if len(restorations) or needs_days or any(name in study.priors for name in RESTORATION):
        if not len(restorations) and "restoration_days" not in study.priors:
            raise InputError(
                "The cost of an outage needs its length. Give restoration.file, state priors.restoration_days, or give "
                "hydraulics.crews."
            )
        days = math.exp(np.log(restorations["days"]).mean()) if len(restorations) else 1.0
        fitted = bool(len(restorations))
        none = Prior.model_validate(0)
        priors |= {
            "restoration_days": Parameter(lognormal(days, 1.5), True),
            "restoration_exponent": Parameter(normal(0.5, 0.5) if fitted else none, True),
            "restoration_sd": Parameter(lognormal(0.4, 0.6) if fitted else none, True),
        }
    return override(priors, study.priors)


def _damage(study: Study, design: Design, records: pd.DataFrame) -> dict[str, Parameter]:
    settings = study.damage
    table = {name: PAPER[name] for name in design.levels if settings.from_paper and name in PAPER}
    ductile = {level: material for level in design.levels.get("material", []) if (material := ductile_material(level))}
    if "material" in table:
        shares = {level: ala.MATERIALS[material][0] for level, material in ductile.items()}
        table["material"] = PAPER["material"] | {
            level: share * PAPER["material"]["cast iron"] for level, share in shares.items()
        }
    if design.ala:
        priors = ala.parameters(design.levels["material"], UNKNOWN_LOG_SD)
    else:
        priors = {"base_rate": Parameter(_base_rate(study, design, records, table), True)}
    for name, level in design.contrasts:
        known, reference = table.get(name, {}), design.levels[name][0]
        doubtful = name == "ground" and "3" in (level, reference)  # the scan of that entry is hard to read
        assumed = name == "material" and (level in ductile or reference in ductile)
        prior = lognormal(1, UNKNOWN_LOG_SD)
        if level in known and reference in known:
            prior = lognormal(known[level] / known[reference], DUCTILE_LOG_SD if assumed else 1.0 if doubtful else 0.5)
        priors[f"multiplier[{name}={level}]"] = Parameter(prior, True)
    for name in design.centres:
        if records[name].nunique() < 2:
            raise InputError(
                f"damage.covariates: '{name}' is the same in every record, so its effect cannot be learned. Take it "
                "out."
            )
        priors[f"effect[{name}]"] = Parameter(normal(0, 1.5 / records[name].std()))
    if settings.event:
        priors["event_sd"] = Parameter(halfnormal(0.7), True)
    if settings.distribution == "negative_binomial" or (
        settings.distribution == "auto" and "dispersion" in study.priors
    ):
        priors["dispersion"] = DISPERSION
    return priors


def _base_rate(study: Study, design: Design, records: pd.DataFrame, table: dict[str, dict[str, float]]) -> Prior:
    if len(table) == len(PAPER) and all(design.levels[name][0] in table[name] for name in table):
        # The paper omits the weight that joins its two groups of factors, so the scale is left free.
        return lognormal(math.prod(table[name][design.levels[name][0]] for name in table), 1.0)
    if len(records):
        return lognormal((records[BREAKS].sum() + 0.5) / records[EXPOSURE].sum(), 2.0)
    if "base_rate" in study.priors:
        return study.priors["base_rate"]
    raise InputError(
        "The paper's table gives a rate only with all five damage.factors. Use them, or state priors.base_rate."
    )


def doubts(design: Design, records: pd.DataFrame) -> list[str]:
    """What the records cannot teach."""
    if records.empty:
        source = "the American Lifelines Alliance's" if design.ala else "the paper's table"
        warning = f"There are no records of breaks, so the rates are {source}, with assumed uncertainty."
        return [warning] if design.levels else []
    messages, (indicators, numbers) = [], design.matrices(records)
    if unseen := [
        f"{name} {level}" for (name, level), seen in zip(design.contrasts, indicators.any(0), strict=True) if not seen
    ]:
        messages.append(f"There are no records of {', '.join(unseen)}. Each such category keeps its prior.")
    if design.ala and not records["pgd"].any():
        messages.append("No record has any ground displacement, so the rate from it keeps its prior.")
    matrix = np.c_[np.ones(len(records)), indicators[:, indicators.any(0)], numbers / numbers.std(0)]
    if np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        messages.append(
            "Some factors always occur together in the records, so only their priors share the effect between them."
        )
    return messages
