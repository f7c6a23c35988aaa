"""The PyMC model, for users who want to change it or to sample it themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrel.exceedance.model.likelihood import ZoneRecords
from bayesrel.exceedance.model.process import FAMILIES, DemandProcess
from bayesrel.exceedance.settings import Family
from bayesrel.inference.graph import Kernel, declare
from bayesrel.inference.priors import Parameter

_RELATIVE_STEP = 1e-5


def build(parameters: dict[str, Parameter], family: Family, zones: list[ZoneRecords]) -> pm.Model:
    """Build the model of one family, with the records' log likelihood as a potential."""
    with pm.Model(check_bounds=False) as model:
        tensors = declare(parameters)
        if zones:
            log_likelihood = _LogLikelihood(list(tensors), family, zones)
            pm.Potential("records", Kernel(log_likelihood)(*map(pt.atleast_1d, tensors.values()))[0])
    return model


@dataclass(frozen=True, eq=False)
class _LogLikelihood:
    """The log likelihood as a function of the named parameters, each of shape (zone,)."""

    names: list[str]
    family: Family
    zones: list[ZoneRecords]

    def value(self, *inputs: np.ndarray) -> float:
        return float(self._by_zone(np.array([inputs])).sum())

    @np.errstate(invalid="ignore")
    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        """Differentiate by central differences. The zones are independent, so one step serves for all of them."""
        point, count = np.array(inputs), len(inputs)
        steps = _RELATIVE_STEP * np.eye(count)[:, :, None] * point
        values = self._by_zone(np.concatenate([point + steps, point - steps, [point]]))
        gradient = np.nan_to_num((values[:count] - values[count:-1]) / (2 * _RELATIVE_STEP * point))
        return float(values[-1].sum()), *gradient

    def _by_zone(self, points: np.ndarray) -> np.ndarray:
        """Return log likelihoods of shape (point, zone), for points of shape (point, parameter, zone)."""
        values = dict(zip(self.names, points.transpose(1, 0, 2), strict=True))
        process = DemandProcess.of(values | {"family": FAMILIES.index(self.family)})
        return np.column_stack([records.log_likelihood(process[:, zone]) for zone, records in enumerate(self.zones)])
