"""The PyMC model, for users who want to change it or sample it themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrel.exceedance.fitting.likelihood import ZoneRecords
from bayesrel.exceedance.fitting.process import FAMILIES, Process
from bayesrel.exceedance.settings import Distribution
from bayesrel.inference.graph import Kernel, declare
from bayesrel.inference.priors import Parameter


def build(parameters: dict[str, Parameter], family: Distribution, records: list[ZoneRecords]) -> pm.Model:
    with pm.Model(check_bounds=False) as model:
        tensors = declare(parameters)
        if records:
            likelihood = _Likelihood(list(tensors), family, records)
            pm.Potential("records", Kernel(likelihood)(*map(pt.atleast_1d, tensors.values()))[0])
    return model


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """Its inputs are the named parameters, each by zone."""

    names: list[str]
    family: Distribution
    records: list[ZoneRecords]

    def _by_zone(self, points: np.ndarray) -> np.ndarray:
        """`points` are of shape (point, parameter, zone), and the result is by point and zone."""
        values = dict(zip(self.names, points.transpose(1, 0, 2), strict=True))
        process = Process.of(values | {"family": FAMILIES.index(self.family)})
        return np.column_stack([own.log_likelihood(process[:, zone]) for zone, own in enumerate(self.records)])

    def value(self, *inputs: np.ndarray) -> float:
        return float(self._by_zone(np.array([inputs])).sum())

    @np.errstate(invalid="ignore")
    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        """By central differences, which the filter takes side by side. Zones are independent, so they move together."""
        point, size = np.array(inputs), len(inputs)
        steps = 1e-5 * np.eye(size)[:, :, None] * point
        values = self._by_zone(np.concatenate([point + steps, point - steps, [point]]))
        slopes = np.nan_to_num((values[:size] - values[size:-1]) / (2e-5 * point))
        return float(values[-1].sum()), *slopes
