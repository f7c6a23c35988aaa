"""The parameters of the process, and their default priors."""

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.exceedance.records.data import zone_of
from bayesrel.exceedance.settings import Study
from bayesrel.inference.censoring.records import completed, refuse_limits_alone, sides_of
from bayesrel.inference.priors import Parameter, Prior, halfnormal, lognormal, normal, override
from bayesrel.report.words import Meaning

MEANINGS = {
    "mean": Meaning("Mean demand", "{demand}", "Outside lenses"),
    "sd": Meaning("Standard deviation of the demand", "{demand}", "Outside lenses, over all scales"),
    "correlation_length": Meaning(
        "Correlation length", "{length}", "The distance over which the short scale's correlation falls to 1/e"
    ),
    "noise_share": Meaning("Share of noise", "", "Of the variance that is not on the long scale"),
    "long_share": Meaning("Share of the long scale", "", "Of the whole variance"),
    "long_length": Meaning("Long correlation length", "{length}", "The same distance for the long scale"),
    "lens_share": Meaning("Share of lenses", "", "Of the line"),
    "lens_length": Meaning("Mean length of a lens", "{length}", "Well under one ring, it is a spike"),
    "lens_rise": Meaning("Rise in a lens", "", "The mean there is 1 + this times as large"),
    "lens_spread": Meaning("Spread in a lens", "", "The coefficient of variation there is this times as large"),
}
FURTHER = "noise_share", "long_share", "long_length", "lens_share", "lens_length", "lens_rise", "lens_spread"
"""The parameters beyond those of a single scale."""
SHARES = "noise_share", "long_share", "lens_share"


def parameters(study: Study, demands: pd.DataFrame, runs: pd.DataFrame, ring: float) -> dict[str, Parameter]:
    """Priors are scaled from the demands; or, where only runs are logged, from their capacities."""
    recorded, sides = demands["demand"].to_numpy(), sides_of(demands)
    skewed = study.demand.distribution != "normal" and bool((recorded > 0).all())
    values = pd.Series(completed(recorded, sides, positive=skewed))
    if len(values) and not values.mean() > 0:
        raise InputError("The mean demand is not above zero. Check data.demand.")
    if len(values) > 1 and values.nunique() == 1:
        raise InputError("The demand is the same everywhere, so its spread cannot be learned. Check data.demand.")
    centre = values.mean() if len(values) else 0.7 * runs["capacity"].mean() if len(runs) else 1.0
    spread = values.std() if len(values) > 4 else max(0.35 * centre, values.std() if len(values) > 1 else 0)
    defaults = {
        "mean": Parameter(normal(centre, max(2 * spread, 0.25 * centre) if len(values) else 0.4 * centre), True),
        "sd": Parameter(halfnormal(2 * spread if len(values) else spread), True, spread),
        "correlation_length": Parameter(lognormal(20 * ring, 1.5), True),
    }
    if study.demand.mean_run:
        del defaults["correlation_length"]
    given = {
        name: Prior.model_validate(value) for name in defaults if (value := getattr(study.demand, name))
    } | study.priors
    labels = [f"[{zone.name}]" for zone in study.zones] or [""]
    absent = [name for name in defaults if name not in given and not all(name + label in given for label in labels)]
    if absent and not len(values) and not len(runs):
        wanted = ", ".join(absent).replace("correlation_length", "mean_run or correlation_length")
        raise InputError(f"Without [data] or [runs], [demand] must state its {wanted}.")

    stated = not absent and all(prior.distribution == "fixed" for name, prior in given.items() if not _is_further(name))
    learned = bool(len(values)) and not stated
    if learned or (any(map(_is_further, given)) and not study.demand.mean_run):
        span = np.ptp(demands["chainage"]) if len(values) else 0
        defaults |= _further(ring, span, spread / centre if len(values) or len(runs) else 0.35)
        if not learned:
            defaults |= dict.fromkeys(SHARES, Parameter(Prior.model_validate(0), True))
    used = override({name + label: parameter for name, parameter in defaults.items() for label in labels}, given)
    _refuse_impossible_shares(used)
    zones = zone_of(study, demands["chainage"].to_numpy())
    for zone, label in enumerate(labels):
        scaled, own = {name + label: defaults[name] for name in ("mean", "sd")}, zones == zone
        refuse_limits_alone(recorded[own], sides[own], scaled, used, f"The demand{label}")
    return used


def _is_further(name: str) -> bool:
    return name.partition("[")[0] in FURTHER


def _further(ring: float, span: float, cov: float) -> dict[str, Parameter]:
    """Each share is most likely near zero, so plain ground stays plain unless its records are too short to show it."""
    priors = {
        "noise_share": Prior(distribution="beta", alpha=0.5, beta=1.5),
        "long_share": Prior(distribution="beta", alpha=0.2, beta=1.5),
        "long_length": lognormal(max(span / 2, 100 * ring), 1),
        "lens_share": Prior(distribution="beta", alpha=0.12, beta=1, upper=0.5),
        "lens_length": lognormal(5 * ring, 1.5),
        "lens_rise": lognormal(2.5 * cov, 0.8),
        "lens_spread": lognormal(1.8, 0.5),
    }
    return {name: Parameter(prior, True) for name, prior in priors.items()}


def _refuse_impossible_shares(used: dict[str, Parameter]) -> None:
    for name, parameter in used.items():
        variable = name.partition("[")[0]
        if variable in SHARES and ((parameter.prior.value or 0) if parameter.fixed else parameter.support[1]) > 1:
            raise InputError(
                f"priors.{variable}: a share cannot be above 1. Use a beta distribution, or set upper = 1."
            )
