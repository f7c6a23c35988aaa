"""Whether a set of draws can be trusted, as numbers and as sentences."""

from typing import Literal

import numpy as np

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
    """Under `nuts`, that of a Laplace fit that was tried first and rejected."""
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
    """`draws` are by chain, draw and parameter. A parameter that was given as a constant is not judged."""
    from arviz_stats.base import array_stats

    by_parameter, count = np.moveaxis(draws, -1, 0), draws.shape[0] * draws.shape[1]
    if method == "given":
        by_parameter = by_parameter[np.ptp(by_parameter, axis=(1, 2)) > 0]
    if not len(by_parameter):
        return Diagnostics(method=method, draws=count)
    sizes = [array_stats.ess(by_parameter), array_stats.ess(by_parameter, method="tail", prob=(0.05, 0.95))]
    r_hat = np.nan_to_num(array_stats.rhat(by_parameter), nan=99.0, posinf=99.0).max() if len(draws) > 1 else None
    ess = np.nan_to_num(sizes, nan=0.0).min()
    return Diagnostics(method=method, draws=count, ess=ess, r_hat=r_hat, divergences=divergences)
