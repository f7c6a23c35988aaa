"""From records, or stated values, to a posterior; and to and from the fit file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, Problems
from bayesrel.exceedance.data import read_demands, read_runs, tidy_runs, zone_of
from bayesrel.exceedance.likelihood import Records
from bayesrel.exceedance.settings import Study
from bayesrel.inference.calibration import Calibrated, from_priors
from bayesrel.inference.priors import Parameter, Prior, halfnormal, lognormal, normal, override
from bayesrel.tables.sources import Sources

if TYPE_CHECKING:
    import pymc as pm

MEANINGS = {
    "mean": "Mean demand",
    "sd": "Its standard deviation",
    "correlation_length": "Distance over which the correlation falls to 1/e",
}


@dataclass(frozen=True)
class Calibration(Calibrated[Study]):
    STUDY = Study
    SECTIONS = {"demand", "data", "runs", "plant", "zones", "priors", "sampling", "seed"}

    demands: pd.DataFrame
    runs: pd.DataFrame
    ring: float

    @classmethod
    def read(cls, study: Study, sources: Sources) -> "Calibration":
        problems, notes = Problems(), list[str]()
        with problems.gather():
            demands = read_demands(study, sources, notes)
        with problems.gather():
            runs = read_runs(study, sources)
        problems.raise_any()
        gaps = demands["chainage"].diff().dropna()
        regular = len(gaps) >= 30 and np.isclose(gaps, gaps.median(), rtol=0.2).mean() > 0.6 and not study.plant
        ring = study.demand.ring_length or (float(f"{gaps.median():.6g}") if regular else 1.0)
        prior = from_priors(_parameters(study, demands, runs, ring), study)
        return cls(
            study,
            prior,
            dict(sources.hashes),
            demands,
            runs,
            ring,
            notes=notes + sources.notes,
            warnings=_unrecorded(study, demands, runs),
        )

    @property
    def has_records(self) -> bool:
        return bool(len(self.demands) or len(self.runs))

    def model(self) -> "pm.Model":
        from bayesrel.exceedance.model import build

        demands = self.demands.assign(zone=zone_of(self.study, self.demands["chainage"].to_numpy()))
        records = Records(self.study.demand.distribution, demands, tidy_runs(self.study, self.runs), self.ring)
        return build(self.posterior.parameters, records)


def _unrecorded(study: Study, demands: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    """Warnings of zones that keep their priors."""
    seen = set(zone_of(study, np.append(demands["chainage"], tidy_runs(study, runs)["start"])))
    return [
        f"There are no records of zone '{zone.name}'. It keeps its prior, which is centred on the other zones."
        for index, zone in enumerate(study.zones)
        if seen and index not in seen
    ]


def _parameters(study: Study, demands: pd.DataFrame, runs: pd.DataFrame, ring: float) -> dict[str, Parameter]:
    """Priors are scaled from the demands; or, where only runs are logged, from their capacities."""
    values = demands["demand"]
    if len(values) and not values.mean() > 0:
        raise InputError("The mean demand is not above zero. Check data.demand.")
    if len(values) > 1 and values.nunique() == 1:
        raise InputError("The demand is the same everywhere, so its spread cannot be learned. Check data.demand.")
    centre = values.mean() if len(values) else 0.7 * runs["capacity"].mean() if len(runs) else 1.0
    spread = values.std() if len(values) > 4 else max(0.35 * centre, values.std() if len(values) > 1 else 0)
    defaults = {
        "mean": Parameter(normal(centre, max(2 * spread, 0.25 * centre) if len(values) else 0.4 * centre), True),
        "sd": Parameter(halfnormal(2 * spread if len(values) else spread), True, spread),
        "correlation_length": Parameter(lognormal(20 * ring, 1.5), True),
    }
    if study.demand.mean_run:
        del defaults["correlation_length"]
    given = {
        name: Prior.model_validate(value) for name in defaults if (value := getattr(study.demand, name))
    } | study.priors
    labels = [f"[{zone.name}]" for zone in study.zones] or [""]
    absent = [name for name in defaults if name not in given and not all(name + label in given for label in labels)]
    if absent and not len(values) and not len(runs):
        wanted = ", ".join(absent).replace("correlation_length", "mean_run or correlation_length")
        raise InputError(f"Without [data] or [runs], [demand] must state its {wanted}.")
    return override({name + label: parameter for name, parameter in defaults.items() for label in labels}, given)
