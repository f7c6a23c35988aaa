"""The β of members from samples of their load effects, with the resistance and the model factor integrated out.

    pf = Σⱼ P(S/R = rⱼ) P(N rⱼ > 1),    β = −Φ⁻¹(pf)

The sum runs over the grid of logarithms in `shaft.model`. S is a weighted histogram of the sampled walls that stand,
and is independent of R and N. This is conditional Monte Carlo, so one set of samples serves a member of any size.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.shaft.model import GRID_STEP, HALF_WIDTH, LogHistogram, ModelFactor, draw_count, exceedance_by_draw

_LEAST_LOAD = 1e-3
NEARLY_CERTAIN = 1 - 1e-15


@dataclass(frozen=True, eq=False)
class LoadDistribution:
    """The distribution of a load effect among the sampled walls that stand."""

    histogram: LogHistogram
    """Its probabilities add up to less than 1 if some samples do not load the member."""
    nominal: float
    """The load effect at mean values, in the wall that was sampled."""
    mean: float
    sd: float

    @staticmethod
    def of(loads: np.ndarray, weights: np.ndarray, nominal: float) -> "LoadDistribution":
        """From samples whose weights add up to 1."""
        mean, loaded = weights @ loads, loads > _LEAST_LOAD
        sd = np.sqrt(weights @ (loads - mean) ** 2)
        return LoadDistribution(LogHistogram.of(loads[loaded], weights[loaded]), nominal, mean, sd)

    def scale_for(self, nominal: float) -> float:
        """The estimated factor on the samples, when other struts change the load effect at mean values to `nominal`.

        It is the ratio of the two nominal loads, damped for a member that is nearly unloaded at mean values.
        """
        return max(1 + (nominal - self.nominal) / max(self.nominal, self.mean / 2, _LEAST_LOAD), 0.1)


@dataclass(frozen=True)
class Integration:
    """The `ReliabilityMethod` for members that have a `load_distribution` and a `resistance_distribution`."""

    factors: dict[str, ModelFactor]

    def beta(self, members: pd.DataFrame) -> np.ndarray:
        tables = np.array([self.factors[mode].exceedance for mode in members["mode"]])
        return reliability_index(np.vecdot(_utilisation(members), tables))

    def beta_draws(self, members: pd.DataFrame) -> np.ndarray:
        pf = np.empty((draw_count(self.factors), len(members)))
        for mode, rows in members.groupby("mode").indices.items():
            pf[:, rows] = exceedance_by_draw(self.factors[mode]) @ _utilisation(members.iloc[rows]).T
        return reliability_index(pf)

    def design_resistance(self, members: pd.DataFrame) -> np.ndarray:
        """E[R | failure], which takes the place of the resistance at FORM's design point."""
        size_biased = [
            LogHistogram(ratio.first, ratio.probabilities * np.exp(GRID_STEP * ratio.indices))
            for ratio in members["resistance_distribution"]
        ]
        table = self.factors[members["mode"].iloc[0]].exceedance
        pf = _utilisation(members) @ table
        partial_expectation = _utilisation(members.assign(resistance_distribution=size_biased)) @ table
        return members["resistance"].to_numpy() * partial_expectation / pf


def reliability_index(pf: np.ndarray | float) -> np.ndarray:
    """−Φ⁻¹(pf), kept finite where failure is certain."""
    return -special.ndtri(np.minimum(pf, NEARLY_CERTAIN))


def fragility(resistance: LogHistogram, exceedance: np.ndarray) -> np.ndarray:
    """Integrate R out of a `ModelFactor`'s table, to give P(failure) against the load over the nominal resistance."""
    padding = max(-resistance.first, resistance.indices[-1], 0)
    convolved = np.convolve(np.pad(exceedance, padding, "edge"), resistance.probabilities)
    return convolved[padding - resistance.first :][: len(exceedance)].clip(0, 1)


def _utilisation(members: pd.DataFrame) -> np.ndarray:
    """The distribution of S/R, of shape (member, entry of a table)."""
    probabilities = np.empty((len(members), 2 * HALF_WIDTH + 1))
    columns = (members[name] for name in ("load_distribution", "resistance_distribution", "load", "resistance"))
    for row, (load, resistance, nominal_load, nominal_resistance) in enumerate(zip(*columns, strict=True)):
        ratio = load.histogram.times(resistance.reciprocal()).scaled(load.scale_for(nominal_load) / nominal_resistance)
        entries = ratio.indices.clip(-HALF_WIDTH, HALF_WIDTH) + HALF_WIDTH
        probabilities[row] = np.bincount(entries, ratio.probabilities, probabilities.shape[1])
    return probabilities
