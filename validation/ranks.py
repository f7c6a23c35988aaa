"""Simulation-based calibration (Talts and others): where true values drawn from the prior fall in their posteriors."""

import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bayesrel.inference.density import compiled_once
from bayesrel.runtime import compute
from validation.cases import Case


@dataclass(frozen=True)
class Replications:
    """No replication is dropped, whatever its diagnostics said."""

    ranks: pd.DataFrame
    """The share of the draws below the truth, by replication and parameter. If all is well it is uniform."""
    learned: pd.Series
    """By parameter: one less the ratio of the posterior's variance to the prior's. Returning the prior would give 0."""
    fits: pd.DataFrame
    """Each one's method, whether it passed its diagnostics, and its seconds."""

    @property
    def p_value(self) -> float:
        """The least, times their number, of two tests on each parameter: of its ranks, and of how extreme they are."""
        columns = [*self.ranks.to_numpy().T, *np.abs(2 * self.ranks - 1).to_numpy().T]
        return min(len(columns) * min(stats.kstest(column, "uniform").pvalue for column in columns), 1.0)

    def coverage(self, level: float) -> pd.Series:
        return ((self.ranks - 0.5).abs() < level / 2).mean()


def replicate(name: str, case: Case, count: int, seed: int = 0) -> Replications:
    def work(number: int) -> tuple[dict, dict, dict, dict]:
        rng, began = compute.generator(seed, name, number), time.perf_counter()
        truth = case.truth(rng)
        with compiled_once(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = case.fit(truth, rng, case.priors)
        draws = fit.posterior.scalars()
        record = {"method": fit.diagnostics.method, "ok": fit.diagnostics.ok, "seconds": time.perf_counter() - began}
        return (
            {key: np.mean(draws[key] < truth[key]) for key in truth},
            {key: draws[key].var() for key in truth},
            truth,
            record,
        )

    ranks, variances, truths, fits = (
        pd.DataFrame(list(part)) for part in zip(*compute.distribute(work, range(count), name), strict=True)
    )
    return Replications(ranks, 1 - variances.mean() / truths.var(), fits)
