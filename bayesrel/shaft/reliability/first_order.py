"""The Hasofer-Lind index of Z = R − N·S for each member, under each draw of its model factor."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.errors import FitError
from bayesrel.probability.marginal import Family, Marginal
from bayesrel.reliability import form
from bayesrel.reliability.margin import Margin
from bayesrel.reliability.nataf import Space
from bayesrel.runtime import compute
from bayesrel.shaft.reliability.factor import ModelFactor, most_draws
from bayesrel.shaft.reliability.moments import loaded

_HIGH_LOAD, _FAR = np.array([[0.0, 4, 4]]), 5
"""Beyond this β a member may have two design points, of a low resistance and of a high load, so both are sought."""
_BATCH = 10_000


@dataclass(frozen=True)
class FirstOrder:
    """For tables of members with the means and standard deviations of R and S. An unloaded one's β is infinite."""

    factors: dict[str, ModelFactor]
    distribution: Literal["normal", "lognormal"]

    def beta(self, members: pd.DataFrame) -> np.ndarray:
        beta = np.full(len(members), np.inf)
        for rows, factor, indices in self._indices(members, lambda factor: factor.whole.law):
            log_pf = special.logsumexp(special.log_ndtr(-indices), axis=0, b=factor.whole.shares[:, None])
            beta[rows] = np.clip(-special.ndtri_exp(np.minimum(log_pf, 0)), indices.min(0), indices.max(0))
        return beta

    def draws(self, members: pd.DataFrame) -> np.ndarray:
        draws = np.full((most_draws(self.factors), len(members)), np.inf)
        for rows, _, indices in self._indices(members, lambda factor: factor.thinned):
            draws[:, rows] = indices
        return draws

    def design_resistance(self, members: pd.DataFrame) -> np.ndarray:
        law, shares = self.factors[members["mode"].iloc[0]].whole
        return shares @ _solve(members, law, self.distribution)[1]

    def _indices(
        self, members: pd.DataFrame, law_of: Callable[[ModelFactor], Marginal]
    ) -> Iterator[tuple[np.ndarray, ModelFactor, np.ndarray]]:
        """For batches of loaded members of one mode: their rows, their factor, and β by set of its law and member."""
        plain, rows = members.drop(columns=["demand", "strength"], errors="ignore"), np.flatnonzero(loaded(members))
        batches, jobs, distribution = [], [], self.distribution
        for mode, places in plain.iloc[rows].groupby("mode").indices.items():
            law = law_of(self.factors[mode])
            for part in compute.chunks(len(places), _BATCH // len(law.mean)):
                batches.append((rows[places][part], self.factors[mode]))
                jobs.append((plain.iloc[rows[places][part]], law))
        solved = compute.spread(lambda job: _solve(*job, distribution)[0], jobs)
        return ((*batch, indices) for batch, indices in zip(batches, solved, strict=True))


def _solve(members: pd.DataFrame, factor: Marginal, distribution: Family) -> tuple[np.ndarray, np.ndarray]:
    """β, and the resistance at the design point, by set of `factor` and member."""
    count = len(factor.mean)

    def law(name: str) -> Marginal:
        return Marginal(distribution, np.tile(members[name], count), np.tile(members[f"{name}_sd"], count))

    repeated = factor.take(np.repeat(np.arange(count), len(members)))
    space = Space({"R": law("resistance"), "N": repeated, "S": law("load")})
    margin = Margin.of("R - N * S", space)
    nearest = form.nearest(margin, 0 * _HIGH_LOAD, np.arange(space.sets))
    if len(far := np.flatnonzero(~(nearest.beta < _FAR))):
        nearest.improve(far, form.nearest(margin, _HIGH_LOAD, far))
    if not nearest.converged:
        lost = members.iloc[np.isnan(nearest.beta).argmax() % len(members)]
        raise FitError(
            f"FORM did not converge for {lost['mode']} of {lost['shaft']} at {lost['depth']:g} m. Check its "
            "resistance, its load and their standard deviations."
        )
    return nearest.beta.reshape(count, -1), space.laws["R"].from_normal(nearest.points[:, 0]).reshape(count, -1)
