"""From the β of past designs to a target for each mode, and to partial factors that meet it."""

import math
from functools import cache, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import optimize, stats

from bayesrel.errors import InputError
from bayesrel.probability import summaries
from bayesrel.runtime import compute
from bayesrel.shaft.reliability.appraisal import repeatable
from bayesrel.shaft.reliability.moments import loaded, resized
from bayesrel.shaft.settings import MODES, Targets, for_mode

MEANINGFUL_BETA = 5.0
"""A greater β is a probability under 3 in ten million, which rests on nothing but the assumed tails."""
_LEAST_FACTOR, _MOST_FACTOR = 0.02, 10_000


class Reliability(Protocol):
    """A method for the β of a table of members, which is the index of the predictive probability."""

    def beta(self, members: pd.DataFrame) -> np.ndarray: ...

    def draws(self, members: pd.DataFrame) -> np.ndarray:
        """The index under each of some draws of N, by draw and member."""

    def design_resistance(self, members: pd.DataFrame) -> np.ndarray:
        """For members of one mode."""


def in_band(members: pd.DataFrame, mode: str, targets: Targets) -> np.ndarray:
    """The loaded members of a mode at the depths that govern its design."""
    top, bottom = for_mode(targets.bands, mode) or targets.band or (0, np.inf)
    return ((members["mode"] == mode) & members["depth"].between(top, bottom)).to_numpy() & loaded(members)


def modes_of(members: pd.DataFrame, targets: Targets) -> list[str]:
    """Those with a loaded member. Raises if a band holds none of them."""
    modes = [mode for mode in MODES if mode in set(members["mode"][loaded(members)])]
    if not modes:
        raise InputError("No member carries any load. Check the loads and their units.")
    for mode in modes:
        if not in_band(members, mode, targets).any():
            depths = members["depth"][members["mode"] == mode]
            raise InputError(
                f"targets: no loaded member of {mode} lies in its band. They are at {depths.min():g} to "
                f"{depths.max():g} m: widen the band, or give this mode its own in targets.bands."
            )
    return modes


def calibrate(
    members: pd.DataFrame, beta: np.ndarray, draws: np.ndarray, reliability: Reliability, targets: Targets, seed: int
) -> dict[str, dict[str, Any]]:
    """By mode, as in `summary.json`. Means are of the predictive `beta`, and intervals are from its `draws`."""

    def work(mode: str) -> dict[str, Any]:
        rows, band = (members["mode"] == mode).to_numpy() & loaded(members), in_band(members, mode, targets)
        practice = mean_of_practice(draws[:, band], members["shaft"][band], compute.generator(seed, mode))
        calibrated = summaries.uncertain(practice) | {"mean": float(beta[band].mean())}
        target = for_mode(targets.beta, mode) or calibrated["mean"]
        return {
            "members": int(rows.sum()),
            "beta": summaries.uncertain(draws[:, rows].mean(1)) | {"mean": float(beta[rows].mean())},
            "beta_spread": float(beta[rows].std(ddof=int(rows.sum() > 1))),
            "members_in_band": int(band.sum()),
            "shafts_in_band": members["shaft"][band].nunique(),
            "calibrated_target": calibrated,
            "target": target,
            **partial_factors(members[band], reliability, target),
            "target_meaningful": target <= MEANINGFUL_BETA,
        }

    modes = modes_of(members, targets)
    return dict(
        zip(modes, compute.spread(partial(repeatable, work), modes, "Calibrating partial factors"), strict=True)
    )


def mean_of_practice(beta: np.ndarray, shafts: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """Draws of the mean β of designs like these, uncertain through N and through having only so many shafts.

    A shaft's members are alike, so the standard error is that of a cluster sample, with Student's law on the shafts.
    """
    means, count = beta.mean(1), shafts.nunique()
    if count == 1:
        return means
    totals = (beta - means[:, None]) @ pd.get_dummies(shafts).to_numpy(float)
    error = np.sqrt(np.sum(totals**2, 1) * count / (count - 1)) / len(shafts)
    half = stats.t.ppf(0.5 + (rng.permutation(2000) + 0.5) / 4000, count - 1)
    sets = np.arange(2000) % len(means)
    return np.concatenate([means[sets] + sign * error[sets] * half for sign in (1, -1)])


def partial_factors(members: pd.DataFrame, reliability: Reliability, target: float) -> dict[str, float]:
    """For R / γR ≥ γS · S on mean values. Members sized exactly so have the target as their mean β.

    The design point's resistance decides how the whole factor is shared. Both are rounded up to hundredths.
    """

    @cache
    def shortfall(log_factor: float) -> float:
        return float(reliability.beta(resized(members, math.exp(log_factor))).mean() - target)

    low = high = 0.7
    while shortfall(low) > 0 and low > math.log(_LEAST_FACTOR):
        low -= 0.7
    while shortfall(high) < 0 and high < math.log(_MOST_FACTOR):
        high += 0.7
    try:
        whole = math.exp(optimize.brentq(shortfall, low, high, xtol=1e-3))
    except ValueError:
        raise InputError(
            f"No factor gives {members['mode'].iloc[0]} a β of {target:.2f}. A normal resistance cannot pass 1 over "
            'its coefficient of variation: lower the target, or set analysis.distribution = "lognormal".'
        ) from None
    sized = resized(members, whole)
    on_resistance = math.ceil(100 / np.mean(reliability.design_resistance(sized) / sized["resistance"])) / 100
    on_load = math.ceil(100 * whole / on_resistance) / 100
    check = reliability.beta(resized(members, on_resistance * on_load))
    return {
        "resistance_factor": on_resistance,
        "load_factor": on_load,
        "exact_beta": float(check.mean()),
        "exact_beta_least": float(check.min()),
    }
