"""Code calibration: from the β of past designs to a target for each mode, and to partial factors that meet it.

As in Shimokawa, Niwa and Yamamoto, a target is the mean β of past designs over the depths that govern design. The
partial factors are for the rule R / γR ≥ γS S on mean values. Their product gives members that just satisfy the rule
the target as their mean β, and the design point divides it between the two (the design value method).
"""

import math
from functools import cache
from typing import NotRequired, Protocol, TypedDict

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.optimize import elementwise

from bayesrel.errors import InputError
from bayesrel.probability import summaries
from bayesrel.probability.summaries import Estimate
from bayesrel.runtime import compute
from bayesrel.shaft.reliability.members import is_loaded, resized
from bayesrel.shaft.settings import MEANINGFUL_BETA, MODES, Targets, for_mode

_FIRST_BRACKET, _LEAST_LOG_FACTOR = (0.2, 1.4), -4.5
"""The search for ln(γR γS) widens this bracket three times, and so covers factors from 0.02 to 18,000."""
_T_QUANTILES = 2000


class ReliabilityMethod(Protocol):
    """A way to find the β of each row of a table of members."""

    def beta(self, members: pd.DataFrame) -> np.ndarray:
        """The index of the predictive failure probability, of shape (member,)."""

    def beta_draws(self, members: pd.DataFrame) -> np.ndarray:
        """The index under some draws of the parameters of N, of shape (draw, member)."""

    def design_resistance(self, members: pd.DataFrame) -> np.ndarray:
        """The resistance at the design point, for members of one mode."""


class ModeSummary(TypedDict):
    """A failure mode's entry under `modes` in `summary.json`. Unloaded members are left out."""

    members: int
    beta: Estimate
    """The mean β of the mode's members."""
    beta_spread: float
    """The standard deviation of β among them."""
    members_in_band: int
    shafts_in_band: int
    calibrated_target: Estimate
    """The mean β in the band of depths."""
    target: float
    """The stated target if there is one, and otherwise the calibrated one."""
    resistance_factor: float
    load_factor: float
    exact_beta: float
    """The mean β of the band's members when they just satisfy the partial factors."""
    exact_beta_least: float
    target_meaningful: bool
    factors_beta: NotRequired[float | None]
    """With `[design]`, the mean β in the band after the redesign by the partial factors."""
    factors_beta_least: NotRequired[float]
    trial_beta: NotRequired[float | None]
    """Likewise for the trial design."""
    trial_beta_least: NotRequired[float]


def in_band(members: pd.DataFrame, mode: str, targets: Targets) -> np.ndarray:
    """Whether each member is a loaded one of this mode, at the depths that govern its design."""
    top, bottom = for_mode(targets.bands, mode) or targets.band or (0, np.inf)
    return ((members["mode"] == mode) & members["depth"].between(top, bottom)).to_numpy() & is_loaded(members)


def loaded_modes(members: pd.DataFrame, targets: Targets) -> list[str]:
    """The modes that have a loaded member. Raises an `InputError` if there is none, or if a mode's band has none."""
    modes = [mode for mode in MODES if mode in set(members["mode"][is_loaded(members)])]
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
    members: pd.DataFrame, beta: np.ndarray, draws: np.ndarray, method: ReliabilityMethod, targets: Targets, seed: int
) -> dict[str, ModeSummary]:
    """Calibrate each mode. Means are of the predictive `beta`, and intervals come from `draws`, (draw, member)."""

    def calibrate_mode(mode: str) -> ModeSummary:
        rows, band = (members["mode"] == mode).to_numpy() & is_loaded(members), in_band(members, mode, targets)
        with compute.one_blas_thread():
            target_draws = mean_beta_draws(draws[:, band], members["shaft"][band], compute.generator(seed, mode))
            target = for_mode(targets.beta, mode) or float(beta[band].mean())
            resistance_factor, load_factor = partial_factors(members[band], method, target)
            exact_beta = method.beta(resized(members[band], resistance_factor * load_factor))
        return {
            "members": int(rows.sum()),
            "beta": summaries.uncertain(draws[:, rows].mean(1)) | {"mean": float(beta[rows].mean())},
            "beta_spread": float(beta[rows].std(ddof=int(rows.sum() > 1))),
            "members_in_band": int(band.sum()),
            "shafts_in_band": members["shaft"][band].nunique(),
            "calibrated_target": summaries.uncertain(target_draws) | {"mean": float(beta[band].mean())},
            "target": target,
            "resistance_factor": resistance_factor,
            "load_factor": load_factor,
            "exact_beta": float(exact_beta.mean()),
            "exact_beta_least": float(exact_beta.min()),
            "target_meaningful": target <= MEANINGFUL_BETA,
        }

    modes = loaded_modes(members, targets)
    return dict(zip(modes, compute.distribute(calibrate_mode, modes, "Calibrating partial factors"), strict=True))


def mean_beta_draws(beta: np.ndarray, shafts: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """Draws of the mean β of all designs like these, from `beta` of shape (draw, member) and each member's shaft.

    The mean is uncertain both through N and because the shafts are only a sample. One shaft's members are alike, so the
    standard error is that of a cluster sample (Cochran, 1977), with Student's t on one fewer than the number of shafts.
    """
    means, clusters = beta.mean(1), shafts.nunique()
    if clusters == 1:
        return means
    residual_totals = (beta - means[:, None]) @ pd.get_dummies(shafts).to_numpy(float)
    standard_error = np.sqrt(np.sum(residual_totals**2, 1) * clusters / (clusters - 1)) / len(shafts)
    t = stats.t.ppf(0.5 + (rng.permutation(_T_QUANTILES) + 0.5) / (2 * _T_QUANTILES), clusters - 1)
    draws = np.arange(_T_QUANTILES) % len(means)
    return np.concatenate([means[draws] + sign * standard_error[draws] * t for sign in (1, -1)])


def partial_factors(members: pd.DataFrame, method: ReliabilityMethod, target: float) -> tuple[float, float]:
    """γR and γS for members of one mode, each rounded up to hundredths."""

    @cache
    def surplus(log_factor: float) -> float:
        """The mean β less the target. It is kept finite, since β is infinite where R, N and S are bounded."""
        return min(float(method.beta(resized(members, math.exp(log_factor))).mean() - target), 40)

    search = elementwise.bracket_root(
        np.vectorize(surplus, [float]), *_FIRST_BRACKET, xmin=_LEAST_LOG_FACTOR, maxiter=3
    )
    if not search.success:
        raise InputError(
            f"No factor gives {members['mode'].iloc[0]} a β of {target:.2f}. A normal resistance cannot pass 1 over "
            'its coefficient of variation: lower the target, or set analysis.distribution = "lognormal".'
        )
    safety_factor = math.exp(optimize.brentq(surplus, *map(float, search.bracket), xtol=1e-3))
    sized = resized(members, safety_factor)
    resistance_factor = math.ceil(100 / np.mean(method.design_resistance(sized) / sized["resistance"])) / 100
    return resistance_factor, math.ceil(100 * safety_factor / resistance_factor) / 100
