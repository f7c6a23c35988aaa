"""The parameters of the demand's process, and their default priors."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.exceedance.records.demands import zone_of
from bayesrel.exceedance.settings import Family, Study
from bayesrel.inference.censoring.records import imputed, refuse_limits_alone, sides_of
from bayesrel.inference.priors import Parameter, Prior, halfnormal, lognormal, normal, override

FAMILY_ODDS: dict[Family, float] = {"normal": 1, "gamma": 1, "gumbel": 1, "lognormal": 1, "loglogistic": 0.05}
"""The families' prior odds. A power law needs evidence, since even a small chance of it would decide a capacity."""

MULTISCALE = "noise_share", "long_share", "long_length", "lens_share", "lens_length", "lens_rise", "lens_spread"
"""The parameters of the noise, the long scale and the lenses, which a model of a single scale lacks."""

_SHARES = "noise_share", "long_share", "lens_share"
_TYPICAL_COV = 0.35
"""The coefficient of variation that scales the priors, where the records are too few to give one."""


def parameters(study: Study, demands: pd.DataFrame, runs: pd.DataFrame, ring_length: float) -> dict[str, Parameter]:
    """Return each zone's parameters, with the study's priors or else the defaults.

    The defaults are scaled from the demands; or, where only runs are logged, from their capacities.
    """
    has_demands, has_records = not demands.empty, not (demands.empty and runs.empty)
    centre, spread = _rough_moments(study, demands, runs)
    mean_sd = max(2 * spread, 0.25 * centre) if has_demands else 0.4 * centre
    defaults = {
        "mean": Parameter(normal(centre, mean_sd), positive=True),
        "sd": Parameter(halfnormal(2 * spread if has_demands else spread), positive=True, guess=spread),
    }
    if not study.demand.mean_run:
        defaults["correlation_length"] = Parameter(lognormal(20 * ring_length, 1.5), positive=True)

    stated = {name: Prior.model_validate(value) for name in defaults if (value := getattr(study.demand, name))}
    stated |= study.priors
    labels = [f"[{zone.name}]" for zone in study.zones] or [""]
    unstated = [name for name in defaults if name not in stated and not all(name + label in stated for label in labels)]
    if unstated and not has_records:
        wanted = ", ".join(unstated).replace("correlation_length", "mean_run or correlation_length")
        raise InputError(f"Without [data] or [runs], [demand] must state its {wanted}.")

    # The multiscale parameters are fitted whenever the basic ones are fitted to demands. Otherwise they are there only
    # if [priors] names one of them, and then the shares that it does not name are zero.
    basic_priors = [prior for name, prior in stated.items() if not _is_multiscale(name)]
    is_fitted = has_demands and (bool(unstated) or any(prior.distribution != "fixed" for prior in basic_priors))
    if is_fitted or (any(map(_is_multiscale, stated)) and not study.demand.mean_run):
        span = np.ptp(demands["chainage"]) if has_demands else 0
        defaults |= _multiscale_defaults(ring_length, span, spread / centre if has_records else _TYPICAL_COV)
        if not is_fitted:
            defaults |= dict.fromkeys(_SHARES, Parameter(Prior.model_validate(0), positive=True))

    used = override({name + label: parameter for name, parameter in defaults.items() for label in labels}, stated)
    _refuse_impossible_shares(used)
    _refuse_limits_alone(study, demands, labels, defaults, used)
    return used


def _rough_moments(study: Study, demands: pd.DataFrame, runs: pd.DataFrame) -> tuple[float, float]:
    """Return a rough mean and standard deviation of the demand, from which the default priors are scaled."""
    if demands.empty:
        centre = 0.7 * runs["capacity"].mean() if len(runs) else 1.0
        return centre, _TYPICAL_COV * centre
    recorded = demands["demand"].to_numpy()
    is_skewed = study.demand.distribution != "normal" and bool((recorded > 0).all())
    values = pd.Series(imputed(recorded, sides_of(demands), positive=is_skewed))
    if not values.mean() > 0:
        raise InputError("The mean demand is not above zero. Check data.demand.")
    if len(values) > 1 and values.nunique() == 1:
        raise InputError("The demand is the same everywhere, so its spread cannot be learned. Check data.demand.")
    centre, spread = values.mean(), values.std() if len(values) > 1 else 0
    return centre, spread if len(values) > 4 else max(_TYPICAL_COV * centre, spread)


def _is_multiscale(name: str) -> bool:
    return name.partition("[")[0] in MULTISCALE


def _multiscale_defaults(ring_length: float, span: float, cov: float) -> dict[str, Parameter]:
    """Each share is most likely near zero, so plain ground stays plain unless its records are too short to show it."""
    priors = {
        "noise_share": Prior(distribution="beta", alpha=0.5, beta=1.5),
        "long_share": Prior(distribution="beta", alpha=0.2, beta=1.5),
        "long_length": lognormal(max(span / 2, 100 * ring_length), 1),
        "lens_share": Prior(distribution="beta", alpha=0.12, beta=1, upper=0.5),
        "lens_length": lognormal(5 * ring_length, 1.5),
        "lens_rise": lognormal(2.5 * cov, 0.8),
        "lens_spread": lognormal(1.8, 0.5),
    }
    return {name: Parameter(prior, positive=True) for name, prior in priors.items()}


def _refuse_impossible_shares(used: dict[str, Parameter]) -> None:
    for name, parameter in used.items():
        variable = name.partition("[")[0]
        if variable in _SHARES and ((parameter.prior.value or 0) if parameter.fixed else parameter.support[1]) > 1:
            raise InputError(
                f"priors.{variable}: a share cannot be above 1. Use a beta distribution, or set upper = 1."
            )


def _refuse_limits_alone(
    study: Study,
    demands: pd.DataFrame,
    labels: Iterable[str],
    defaults: dict[str, Parameter],
    used: dict[str, Parameter],
) -> None:
    """Refuse a zone whose demands are nearly all censored, unless the study gives priors for its mean and sd."""
    values, sides = demands["demand"].to_numpy(), sides_of(demands)
    zones = zone_of(study, demands["chainage"].to_numpy())
    for zone, label in enumerate(labels):
        scaled_defaults, in_zone = {name + label: defaults[name] for name in ("mean", "sd")}, zones == zone
        refuse_limits_alone(values[in_zone], sides[in_zone], scaled_defaults, used, f"The demand{label}")
