"""The posterior of each zone's process. The family is one more unknown, so the draws average over the families."""

from functools import cache

import numpy as np
import xarray as xr
from scipy import special

from bayesrel.exceedance.fitting import smc
from bayesrel.exceedance.fitting.likelihood import ZoneRecords
from bayesrel.exceedance.fitting.process import FAMILIES, FAMILY_ODDS, Process
from bayesrel.exceedance.settings import Distribution, Study
from bayesrel.inference.diagnostics import Diagnostics
from bayesrel.inference.posterior import Posterior, as_dataset, gathered
from bayesrel.inference.priors import Parameter, by_variable
from bayesrel.runtime import compute

_SCORES = np.linspace(-7, 7, 1401)
"""Each prior's quantiles are tabulated at these normal scores, which are the sampler's coordinates."""


@compute.one_blas_thread()
def sample(
    records: list[ZoneRecords], parameters: dict[str, Parameter], families: list[Distribution], study: Study
) -> Posterior:
    """Each draw's family, as its place in `FAMILIES`, is the statistic `family`."""
    draws, quantiles = study.sampling.chains * study.sampling.draws, cache(_quantiles)
    variables = by_variable(parameters)
    labels = list(variables["mean"])
    tables = [{name: quantiles(elements[label]) for name, elements in variables.items()} for label in labels]

    def work(zone: int) -> tuple[Process, float]:
        rng = compute.generator(study.seed, "fit", zone)
        return _sample_zone(records[zone], _Coordinates(tables[zone], families), draws, rng)

    zones, sizes = zip(*compute.spread(work, range(len(labels)), "Fitting the demand"), strict=True)
    scalars = {
        f"{name}[{label}]" if label else name: getattr(zone, name)
        for name in variables
        for label, zone in zip(labels, zones, strict=True)
    }
    dataset = as_dataset(gathered(scalars), parameters)
    drawn = np.column_stack([zone.family for zone in zones]).astype(np.int8)[None]
    family = xr.DataArray(drawn, dims=("chain", "draw", "zone"), attrs={"meanings": " ".join(FAMILIES)})
    statistics = xr.Dataset({"family": family}, dataset[["chain", "draw"]].coords)
    return Posterior(dataset, parameters, Diagnostics(method="smc", draws=draws, ess=min(sizes)), statistics)


def _quantiles(parameter: Parameter) -> np.ndarray | float:
    if parameter.fixed:
        return parameter.prior.value or 0.0
    return np.maximum(parameter.law().ppf(special.ndtr(_SCORES)), 1e-100)


class _Coordinates:
    """From points with a standard normal prior to a process. The last coordinate gives the family, if that is open."""

    def __init__(self, tables: dict[str, np.ndarray | float], families: list[Distribution]) -> None:
        self.tables, self.free = tables, [name for name, table in tables.items() if np.ndim(table)]
        self.families = np.array([FAMILIES.index(family) for family in families])
        self.size = len(self.free) + (len(families) > 1)

    def process(self, points: np.ndarray) -> Process:
        values = {
            name: np.interp(column, _SCORES, self.tables[name])
            for name, column in zip(self.free, points.T, strict=False)
        }
        odds = np.take(FAMILY_ODDS, self.families)
        edges = special.ndtri(odds.cumsum()[:-1] / odds.sum())
        places = np.searchsorted(edges, points[:, -1]) if len(edges) else np.zeros(len(points), int)
        return Process.of(self.tables | values | {"family": self.families[places]})


def _sample_zone(
    records: ZoneRecords, coordinates: _Coordinates, draws: int, rng: np.random.Generator
) -> tuple[Process, float]:
    if not (records and coordinates.size):
        return coordinates.process(rng.standard_normal((draws, coordinates.size))), draws
    points, ess = smc.sample(lambda at: records.log_likelihood(coordinates.process(at)), coordinates.size, draws, rng)
    return coordinates.process(points), ess
