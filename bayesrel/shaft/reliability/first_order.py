"""The first-order β of members: FORM on the margin Z = R − N·S, given only the means and variances of R and S.

FORM is solved under each component k of the predictive mixture for N, and pf = Σₖ wₖ Φ(−βₖ).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.errors import FitError
from bayesrel.probability.marginal import Marginal
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.nataf import Nataf
from bayesrel.runtime import compute
from bayesrel.shaft.model import ModelFactor, draw_count
from bayesrel.shaft.reliability.members import is_loaded

_ORIGIN, _HIGH_LOAD = np.zeros((1, 3)), np.array([[0.0, 4, 4]])
"""The starts of the search, as points u for R, N and S."""
_TWO_DESIGN_POINTS = 5
"""Beyond this β a member may have two design points, of a low resistance and of a high load, so both are sought."""
_CASES_PER_JOB = 10_000


@dataclass(frozen=True)
class FirstOrder:
    """The `ReliabilityMethod` that needs only the moments of R and S. An unloaded member's β is infinite."""

    factors: dict[str, ModelFactor]
    family: Literal["normal", "lognormal"]
    """The distribution of R and of S."""

    def beta(self, members: pd.DataFrame) -> np.ndarray:
        beta, components = np.full(len(members), np.inf), {m: f.total.components for m, f in self.factors.items()}
        for mode, rows, indices in self._solve_in_batches(members, components):
            log_pf = special.logsumexp(special.log_ndtr(-indices), axis=0, b=self.factors[mode].total.weights[:, None])
            beta[rows] = np.clip(-special.ndtri_exp(np.minimum(log_pf, 0)), indices.min(0), indices.max(0))
        return beta

    def beta_draws(self, members: pd.DataFrame) -> np.ndarray:
        draws = np.full((draw_count(self.factors), len(members)), np.inf)
        by_mode = {mode: factor.draws for mode, factor in self.factors.items()}
        for _, rows, indices in self._solve_in_batches(members, by_mode):
            draws[:, rows] = indices
        return draws

    def design_resistance(self, members: pd.DataFrame) -> np.ndarray:
        components, weights = self.factors[members["mode"].iloc[0]].total
        return weights @ _solve(members, components, self.family)[1]

    def _solve_in_batches(
        self, members: pd.DataFrame, factors: dict[str, Marginal]
    ) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """For each batch of loaded members: their mode, their rows, and β of shape (parameter set of N, member)."""
        moments = members.drop(columns=["load_distribution", "resistance_distribution"], errors="ignore")
        loaded, batches, family = np.flatnonzero(is_loaded(members)), [], self.family
        for mode, positions in moments.iloc[loaded].groupby("mode").indices.items():
            chunks = compute.chunks(len(positions), _CASES_PER_JOB // len(factors[mode].parameters[0]))
            batches += [(mode, loaded[positions][chunk]) for chunk in chunks]
        jobs = [(moments.iloc[rows], factors[mode]) for mode, rows in batches]
        solved = compute.distribute(lambda job: _solve(*job, family)[0], jobs)
        return [(mode, rows, indices) for (mode, rows), indices in zip(batches, solved, strict=True)]


def _solve(members: pd.DataFrame, factor: Marginal, family: str) -> tuple[np.ndarray, np.ndarray]:
    """β and the resistance at the design point, each of shape (parameter set of `factor`, member)."""
    count = len(factor.parameters[0])
    resistance, load = (
        Marginal(family, np.tile(members[name], count), np.tile(members[f"{name}_sd"], count))
        for name in ("resistance", "load")
    )
    nataf = Nataf({"R": resistance, "N": factor.take(np.repeat(np.arange(count), len(members))), "S": load})
    form = Margin.of("R - N * S", nataf).form
    nearest = form.search(_ORIGIN, np.arange(nataf.case_count))
    if len(far := np.flatnonzero(~(nearest.beta < _TWO_DESIGN_POINTS))):
        nearest.keep_nearer(far, form.search(_HIGH_LOAD, far))
    if not nearest.converged:
        member = members.iloc[np.isnan(nearest.beta).argmax() % len(members)]
        raise FitError(
            f"FORM did not converge for {member['mode']} of {member['shaft']} at {member['depth']:g} m. Check its "
            "resistance, its load and their standard deviations."
        )
    return nearest.beta.reshape(count, -1), resistance.from_normal(nearest.points[:, 0]).reshape(count, -1)
