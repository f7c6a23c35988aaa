"""The standard normal space of a slope, and the sample of soil and loads at each of its points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bayesrel.probability.distribution import Distribution
from bayesrel.probability.marginal import Marginal
from bayesrel.runtime import compute
from bayesrel.slope.model import Values
from bayesrel.slope.section import Section
from bayesrel.slope.settings import Study, UncertainWater, mean_of
from bayesrel.slope.variables.soil import NormalFields, Soil, SoilPoints

type LoadKey = Literal[
    "unit_weight", "pore_pressure_ratio", "surcharge", "seismic_coefficient", "model_factor", "reinforcement_factor"
]

ADVERSE_U = 2.5
"""In an adverse state, one layer or load is this many standard deviations on its unfavourable side."""
LASTING = "unit_weight", "model_factor", "reinforcement_factor"
"""The variables that are the same at all times. The others are loads that come and go."""
_MIN_UNIT_WEIGHT, _MIN_MODEL_FACTOR = 1.0, 0.01


@dataclass(frozen=True)
class RandomLoad:
    key: LoadKey
    index: int
    """The index of its layer, or of its strip of surcharge."""
    name: str
    distribution: Distribution
    marginal: Marginal


class Loads:
    """The weights, water, loads and model factor that a study leaves uncertain. They are independent of each other.

    Every option of a study takes the same u, so all of them see the same loads.
    """

    def __init__(self, study: Study) -> None:
        self.variables: list[RandomLoad] = []

        def add(key: LoadKey, index: int, name: str, quantity: float | Distribution) -> None:
            if isinstance(quantity, Distribution):
                self.variables.append(RandomLoad(key, index, name, quantity, quantity.marginal()))

        for index, (name, layer) in enumerate(zip(study.layer_names, study.layers, strict=True)):
            add("unit_weight", index, f"the unit weight of {name}", layer.unit_weight)
            add("pore_pressure_ratio", index, f"the pore-pressure ratio of {name}", layer.pore_pressure_ratio)
        if isinstance(study.surcharge, list):
            for index, strip in enumerate(study.surcharge):
                add("surcharge", index, f"surcharge {index + 1}", strip.pressure)
        else:
            add("surcharge", 0, "the surcharge", study.surcharge)
        add("seismic_coefficient", 0, "the seismic coefficient", study.seismic_coefficient)
        add("model_factor", 0, "the model factor", study.model_factor)
        add("reinforcement_factor", 0, "the reinforcement factor", study.reinforcement_factor)
        self.mean_model_factor, self._water_table = mean_of(study.model_factor), study.water_table
        water_tables = [study.water_table, *(option.water_table for option in study.options)]
        self.size = len(self.variables) + any(isinstance(table, UncertainWater) for table in water_tables)
        """The length of their u. If any water table is uncertain, its variable is the last."""

    def uncertain_water(self, section: Section) -> UncertainWater | None:
        """The distribution by which this section's water table rises and falls, if any."""
        for table in section.option.water_table, self._water_table:
            if isinstance(table, UncertainWater):
                return table
        return None

    def model_factors(self, u: np.ndarray) -> np.ndarray | float:
        """The model factor at each u, of shape (..., size)."""
        for column, variable in enumerate(self.variables):
            if variable.key == "model_factor":
                return np.maximum(variable.marginal.from_normal(u[..., column]), _MIN_MODEL_FACTOR)
        return self.mean_model_factor

    def apply(self, section: Section, u: np.ndarray) -> Section:
        """The section under the loads at u. No load falls below zero."""
        if water := self.uncertain_water(section):
            section = replace(section, water_rise=water.rise(u[-1]))
        for column, variable in enumerate(self.variables):
            value = max(float(variable.marginal.from_normal(u[column])), 0.0)
            in_layer = section.study_layers == variable.index
            match variable.key:
                case "unit_weight":
                    unit_weights = np.where(in_layer, max(value, _MIN_UNIT_WEIGHT), section.unit_weights)
                    section = replace(section, unit_weights=unit_weights)
                case "pore_pressure_ratio":
                    ratios = np.where(in_layer, min(value, 1.0), section.pore_pressure_ratios)
                    section = replace(section, pore_pressure_ratios=ratios)
                case "surcharge":
                    strips = section.surcharges.copy()
                    strips[variable.index] = *strips[variable.index][:2], value
                    section = replace(section, surcharges=strips)
                case "seismic_coefficient":
                    section = replace(section, seismic_coefficient=value)
                case "reinforcement_factor":
                    section = replace(section, reinforcement_factor=value)
        return section


@dataclass(frozen=True, eq=False)
class Sample:
    """One realisation of the soil and the loads."""

    section: Section
    """The section under this sample's loads."""
    soil: Soil
    theta: Values
    z: NormalFields
    model_factor: float = 1.0
    """It multiplies the strengths of the soil and the reinforcement, and so it multiplies the safety factor."""
    u_loads: tuple[float, ...] = ()
    """The standard normal values that gave its loads. It is empty under the mean loads."""

    @property
    def bar_factor(self) -> float:
        """It multiplies the stated capacity of every bar."""
        return float(self.model_factor * self.section.reinforcement_factor)

    @property
    def resolution(self) -> np.ndarray:
        """The horizontal and vertical distances within which the strength of a layer hardly changes."""
        distances = [np.full(2, self.section.height / 10 if self.section.option.improved else np.inf)]
        for grid, layer_z in zip(self.soil.grids, self.z, strict=True):
            if layer_z is not None and np.ptp(layer_z, axis=-1).any():
                distances.append(3 * grid.spacings)
        return np.min(distances, 0)

    def strengths(self, points: SoilPoints) -> tuple[np.ndarray, np.ndarray]:
        """The cohesion and tan φ at points that have been located already."""
        cohesion, tan_phi = self.soil.strengths(points, self.theta, self.z)
        return self.model_factor * cohesion[0], self.model_factor * tan_phi[0]

    def strengths_at(self, x: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cohesion and tan φ at any points, in the shape of `x`."""
        cohesion, tan_phi = self.strengths(self.soil.locate(self.section, x, level))
        return cohesion.reshape(x.shape), tan_phi.reshape(x.shape)


class SampleSpace:
    """A point u has the variables of the soil's fields, then those of the loads, and last those of the parameters."""

    def __init__(self, section: Section, soil: Soil, loads: Loads) -> None:
        self.section, self.soil, self.loads = section, soil, loads
        self.is_random = bool(soil.size or loads.variables or loads.uncertain_water(section))
        self.mean = Sample(section, soil, soil.parameters.medians, soil.mean_fields)
        """The mean strengths and loads, without the model factor."""

    @cached_property
    def size(self) -> int:
        return self.soil.size + self.loads.size + self.soil.parameters.size

    def split(self, u: np.ndarray) -> list[np.ndarray]:
        """The variables of the fields, of the loads and of the parameters, along the last axis."""
        return np.split(u, [self.soil.size, self.soil.size + self.loads.size], -1)

    def sample(self, u: np.ndarray) -> Sample:
        return next(self.samples(u[None]))

    def samples(self, points: np.ndarray) -> Iterator[Sample]:
        """The sample at each point. Their soils are simulated in batches, which is much faster than singly."""
        soil, loads = self.soil, self.loads
        for batch in compute.chunks(len(points), soil.batch_size):
            u_fields, u_loads, u_parameters = self.split(points[batch])
            thetas = soil.parameters.at(u_parameters)
            fields = soil.simulate(thetas, u_fields)
            for i, u in enumerate(u_loads):
                theta = {name: column.item(i) for name, column in thetas.items()}
                z = [None if layer_z is None else layer_z[i, None] for layer_z in fields]
                yield Sample(loads.apply(self.section, u), soil, theta, z, float(loads.model_factors(u)), tuple(u))

    def transfer(self, sample: Sample) -> Sample:
        """A sample of another space's section, with the same soil and loads on this one's."""
        if sample.section is self.section or not sample.u_loads:
            return replace(sample, section=self.section)
        return replace(sample, section=self.loads.apply(self.section, np.array(sample.u_loads)))

    def under_loads(self, u_loads: np.ndarray) -> Sample:
        """The mean soil under the loads at these standard normal values."""
        return replace(self.mean, section=self.loads.apply(self.section, u_loads), u_loads=tuple(u_loads))

    def adverse_states(self) -> Iterator[Sample]:
        """The mean, with each layer or load in turn unfavourable. These may fail in ways that the mean does not."""
        if len(self.soil.grids) > 1:
            for index, grid in enumerate(self.soil.grids):
                if grid.field.random_strengths:
                    z = self.mean.z.copy()
                    z[index] = np.full((1, grid.shape[0], grid.shape[1] * grid.shape[2]), -ADVERSE_U)
                    yield replace(self.mean, z=z)
        keys = dict(enumerate(variable.key for variable in self.loads.variables))
        for column, axis in enumerate(np.eye(self.loads.size)):
            if keys.get(column) not in LASTING:  # those hardly change the mechanism
                yield self.under_loads(ADVERSE_U * axis)
