"""The diagnostics of a fit: whether its draws have converged, and how well it predicts beside other models."""

import warnings
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.settings.schema import Settings

# Vehtari et al. (2021) for R-hat and sample size; Vehtari et al. (2024) for Pareto k.
MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7


class Diagnostics(Settings):
    """The worst value of each measure over all parameters. A measure that does not apply is None."""

    method: Literal["nuts", "laplace", "quadrature", "smc", "stated", "given"]
    """`given` draws were sampled by the user."""
    draws: int
    ess: float | None = None
    r_hat: float | None = None
    divergences: int | None = None
    pareto_k: float | None = None
    """The tail shape of the importance weights. Under `nuts`, it is that of a rejected attempt at those."""
    least_ess: int = MIN_ESS
    """A member of a mixture needs only its share of the effective draws that the whole needs."""

    @property
    def failures(self) -> list[str]:
        failures, longer = [], "Sample for longer" if self.method == "given" else "Raise sampling.draws"
        if self.r_hat is not None and self.r_hat > MAX_R_HAT:
            failures.append(f"The chains disagree (R-hat {self.r_hat:.3f}, above {MAX_R_HAT}). {longer}.")
        if self.ess is not None and self.ess < self.least_ess:
            cure = 'Set sampling.method = "nuts"' if self.method == "laplace" else longer
            failures.append(f"The effective sample size is {self.ess:.0f}, below {self.least_ess}. {cure}.")
        if self.divergences:
            failures.append(
                f"{self.divergences} of the sampler's paths diverged, so part of the posterior may be missing. "
                f"Raise {'' if self.method == 'given' else 'sampling.'}target_accept, or simplify the model."
            )
        if self.method == "laplace" and (self.pareto_k or 0) >= MAX_PARETO_K:
            failures.append(
                f"The Laplace fit is too rough (Pareto k {self.pareto_k:.2f}, not below {MAX_PARETO_K}). "
                'Set sampling.method = "nuts".'
            )
        return failures

    @property
    def ok(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        if self.method == "stated":
            return "Nothing was fitted: every parameter is assumed, as stated in the study."
        if self.method == "quadrature":
            return (
                f"The posterior was integrated by quadrature, and its {self.draws:,} draws are independent. There are "
                "no chains, so R-hat and divergences do not apply."
            )
        if self.ess is None:
            return "The draws were given, and are all alike."
        size = f"effective sample size {self.ess:,.0f} (at least {self.least_ess} wanted)"
        if self.method == "laplace":
            return (
                f"Laplace fit corrected by importance sampling: Pareto k {self.pareto_k:.2f} (below {MAX_PARETO_K} "
                f"wanted), {size}. There are no chains, so R-hat and divergences do not apply."
            )
        if self.method == "smc":
            return f"Sequential Monte Carlo: {size}. There are no chains, so R-hat and divergences do not apply."
        if self.method == "given":
            return f"The draws were given, not sampled here: {size}{f', R-hat {self.r_hat:.3f}' if self.r_hat else ''}."
        tried = "" if self.pareto_k is None else f" A Laplace fit was tried first (Pareto k {self.pareto_k:.2f})."
        return (
            f"NUTS sampling: R-hat {self.r_hat:.3f} (at most {MAX_R_HAT} wanted), {size}, "
            f"{self.divergences} divergences.{tried}"
        )


def of_chains(draws: np.ndarray, method: Literal["nuts", "given"], divergences: int | None) -> Diagnostics:
    """Return the rank-normalised R-hat, and the lesser of the bulk and tail effective sample sizes.

    `draws` has the shape (chain, draw, parameter). A parameter that the user gave as a constant is left out.
    """
    from arviz_stats.base import array_stats

    by_parameter, count = np.moveaxis(draws, -1, 0), draws.shape[0] * draws.shape[1]
    if method == "given":
        by_parameter = by_parameter[np.ptp(by_parameter, axis=(1, 2)) > 0]
    if not len(by_parameter):
        return Diagnostics(method=method, draws=count)
    sample_sizes = [array_stats.ess(by_parameter), array_stats.ess(by_parameter, method="tail", prob=(0.05, 0.95))]
    r_hat = np.nan_to_num(array_stats.rhat(by_parameter), nan=99.0, posinf=99.0).max() if len(draws) > 1 else None
    ess = np.nan_to_num(sample_sizes, nan=0.0).min()
    return Diagnostics(method=method, draws=count, ess=ess, r_hat=r_hat, divergences=divergences)


def compare_by_loo(log_likelihoods: dict[str, np.ndarray]) -> pd.DataFrame:
    """Rank models by Pareto-smoothed leave-one-out cross-validation (Vehtari, Gelman and Gabry, 2017).

    Each model's log likelihoods have the shape (draw, unit that is left out). The column `unreliable` counts the units
    whose Pareto k is too high for their term to be trusted.
    """
    import arviz_stats

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are counted in `unreliable` instead
        results = {}
        for name, values in log_likelihoods.items():
            tree = xr.DataTree.from_dict(
                {"log_likelihood": xr.Dataset({"unit": (("chain", "draw", "index"), values[None])})}
            )
            results[name] = arviz_stats.loo(tree, pointwise=True, reff=1.0)
        table = arviz_stats.compare(results, round_to="none")
    table["unreliable"] = [int((~(results[name].pareto_k <= results[name].good_k)).sum()) for name in table.index]
    return table[["elpd", "se", "elpd_diff", "dse", "weight", "unreliable"]].rename_axis("model").reset_index()
