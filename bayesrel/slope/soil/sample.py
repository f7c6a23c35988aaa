"""One state of a section's soil and loads, and the space of all of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.slope.ground.loads import Loads
from bayesrel.slope.ground.section import Section
from bayesrel.slope.soil.field import Values
from bayesrel.slope.soil.strength import Probe, Scores, Soil

ADVERSE = 2.5
"""The normal score of a layer or a load that is tried at its worst."""


@dataclass(frozen=True, eq=False)
class Sample:
    section: Section
    """Under this sample's loads."""
    soil: Soil
    parameters: Values
    scores: Scores
    model_factor: float = 1.0
    """It scales the strengths, and so scales the safety factor."""
    load_scores: tuple[float, ...] = ()
    """The normal scores that gave its loads."""

    @property
    def grain(self) -> np.ndarray:
        """The distances, across and up, within which the strength of a layer hardly changes."""
        grains = [np.full(2, self.section.height / 10 if self.section.option.improved else np.inf)]
        for grid, scores in zip(self.soil.grids, self.scores, strict=True):
            if scores is not None and np.ptp(scores, axis=-1).any():
                grains.append(3 * grid.spacings)
        return np.min(grains, 0)

    def read(self, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        """The cohesion and tan φ at each of a probe's points."""
        cohesion, tangent = self.soil.read(probe, self.parameters, self.scores)
        return self.model_factor * cohesion[0], self.model_factor * tangent[0]

    def strengths(self, x: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, at points of any shape."""
        cohesion, tangent = self.read(self.soil.probe(self.section, x, level))
        return cohesion.reshape(x.shape), tangent.reshape(x.shape)


class Space:
    """A point of it is standard normal noise: the soil's, the loads', and last that of the soil's parameters."""

    def __init__(self, section: Section, soil: Soil, loads: Loads) -> None:
        self.section, self.soil, self.loads = section, soil, loads
        self.size = soil.size + loads.size + soil.parameters.size
        self.random = bool(soil.size or loads.variables or loads.water(section))
        self.mean = Sample(section, soil, soil.parameters.typical, [None] * len(soil.fields))
        """Mean strengths and loads, without the model factor."""

    def sample(self, point: np.ndarray) -> Sample:
        soil, last = self.soil, self.soil.size + self.loads.size
        parameters, of_loads = soil.parameters.at(point[last:]), point[soil.size : last]
        section, model_factor = self.loads.apply(self.section, of_loads)
        scores = soil.scores(parameters, point[None, : soil.size])
        return Sample(section, soil, parameters, scores, model_factor, tuple(of_loads))

    def adopt(self, sample: Sample) -> Sample:
        """The same soil and loads, on this space's section."""
        if sample.section is self.section or not sample.load_scores:
            return replace(sample, section=self.section)
        return replace(sample, section=self.loads.apply(self.section, np.array(sample.load_scores))[0])

    def adverse(self) -> Iterator[Sample]:
        """The mean, with one thing at a time at its worst. Each may fail in a way that the mean does not hint at."""
        if len(self.soil.fields) > 1:
            for place, grid in enumerate(self.soil.grids):
                if grid.field.random:
                    scores = self.mean.scores.copy()
                    scores[place] = np.full((1, grid.shape[0], grid.shape[1] * grid.shape[2]), -ADVERSE)
                    yield replace(self.mean, scores=scores)
        keys = [variable.key for variable in self.loads.variables]
        for place, unit in enumerate(np.eye(self.loads.size)):
            if keys[place : place + 1] not in (["unit_weight"], ["model_factor"]):
                yield self.loaded(ADVERSE * unit)

    def loaded(self, scores: np.ndarray) -> Sample:
        """The mean soil, under the loads that these normal scores give."""
        return replace(self.mean, section=self.loads.apply(self.section, scores)[0], load_scores=tuple(scores))
