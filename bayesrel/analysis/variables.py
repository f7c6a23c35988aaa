"""The part of a result that describes variables fitted to records. `variables_report` words and draws it."""

from dataclasses import dataclass
from typing import Self, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.inference.posterior import Posterior
from bayesrel.inference.variables.fit import RecordsFit
from bayesrel.inference.variables.model_factor import FactorRecords
from bayesrel.inference.variables.records import Draws, Records, of_variable
from bayesrel.probability.summaries import Estimate
from bayesrel.runtime import compute

_LEVELS = 0.05, 0.5, 0.95
_MOST_CHARTED, _CHART_DRAWS, _NEW_RECORDS_PER_DRAW = 12, 1000, 20


@dataclass(frozen=True)
class ProbabilityPlot:
    """Independent records and the fitted distribution's quantiles, against the standard normal variate z."""

    records: Records
    record_z: np.ndarray
    """Each record's plotting position, Φ⁻¹((i − 3/8) / (n + 1/4)) for rank i (Blom, 1958)."""
    z: np.ndarray
    quantiles: np.ndarray
    """The posterior's 5, 50 and 95 % points of the quantile at each `z`, of shape (3, z)."""

    @classmethod
    def of(cls, records: Records, draws: Draws) -> Self:
        z, ranks = np.linspace(-3.5, 3.5, 29), records.imputed.argsort().argsort() + 1
        quantiles = np.quantile(records.marginal(draws).from_normal(z[:, None]), _LEVELS, axis=1)
        return cls(records, special.ndtri((ranks - 0.375) / (len(records) + 0.25)), z, quantiles)


@dataclass(frozen=True)
class SiteBiases:
    """A model factor at each of its sites and at a new one, as ratios of measured to calculated values."""

    records: FactorRecords
    biases: pd.DataFrame
    """The columns `q05`, `q50` and `q95` of each site's bias, indexed by site."""
    new_site: tuple[float, float]
    """The 90 % predictive interval of a record at a new site."""

    @classmethod
    def of(cls, records: FactorRecords, draws: Draws, rng: np.random.Generator) -> Self:
        count, sites = len(draws["within_sd"]), records.sites.index
        biases = np.quantile([records.site_bias(site, draws, rng.standard_normal(count)) for site in sites], _LEVELS, 1)
        ratios = np.exp(biases) if records.family == "lognormal" else biases
        new_records = records.marginal(draws).from_normal(rng.standard_normal((_NEW_RECORDS_PER_DRAW, count)))
        low, high = np.quantile(new_records, [0.05, 0.95])
        return cls(records, pd.DataFrame(ratios.T, sites, ["q05", "q50", "q95"]), (low, high))


class VariablesSummary(TypedDict):
    """The keys that fitted variables add to `summary.json`."""

    parameters: dict[str, Estimate]
    left_out_coverage: dict[str, float]


@dataclass(frozen=True)
class FittedVariables:
    """What a fit learned of its variables, and how well that matches their records."""

    posterior: Posterior
    left_out_coverage: dict[str, float]
    """For each model factor with enough sites, the leave-one-site-out coverage of a new site's 90 % interval."""
    plots: list[ProbabilityPlot | SiteBiases]
    """The figures to chart, for the first variables."""

    @classmethod
    def of(cls, fit: RecordsFit) -> Self:
        """From a fit that has records."""
        step, rng = max(len(fit.posterior) // _CHART_DRAWS, 1), compute.generator(fit.study.seed, "site biases")
        thinned = {name: values[::step] for name, values in fit.posterior.scalars().items()}
        plots = [
            SiteBiases.of(records, of_variable(records.name, thinned), rng)
            if isinstance(records, FactorRecords) and records.has_sites
            else ProbabilityPlot.of(records, of_variable(records.name, thinned))
            for records in fit.by_variable[:_MOST_CHARTED]
        ]
        return cls(fit.posterior, fit.left_out_coverage, plots)

    @property
    def summary(self) -> VariablesSummary:
        parameters = self.posterior.estimates()
        return {"parameters": parameters, "left_out_coverage": self.left_out_coverage}
