"""The circles and slips that the results list, ready for any sample."""

from dataclasses import dataclass

import numpy as np

from bayesrel.slope.equilibrium.bishop import SLICES, Bishop
from bayesrel.slope.equilibrium.slices import Slices
from bayesrel.slope.equilibrium.spencer import Spencer
from bayesrel.slope.equilibrium.surfaces import Circles, Slip
from bayesrel.slope.ground.section import Section
from bayesrel.slope.soil.sample import Sample


@dataclass(frozen=True)
class Factors:
    bishop: np.ndarray
    """By circle."""
    spencer: np.ndarray
    """By slip. NaN where it has no solution."""


class Trials:
    def __init__(self, mean: Sample, circles: Circles, slips: list[Slip]) -> None:
        self.section, self.circles = mean.section, circles
        self._round, self._bent = Slices.of_circles(circles, SLICES), Slices.of_slips(self.section, slips, SLICES // 2)
        x, level = np.append(self._round.x, self._bent.x), np.append(self._round.y, self._bent.y)
        self._probe, self._at_mean = mean.soil.probe(self.section, x, level), self._methods(self.section)

    def factors(self, sample: Sample) -> Factors:
        bishop, spencer = self._at_mean if sample.section is self.section else self._methods(sample.section)
        (cohesion, tangent), split = sample.read(self._probe), self._round.x.size
        return Factors(
            bishop.safety(cohesion[:split], tangent[:split]), spencer.safety(cohesion[split:], tangent[split:])
        )

    def _methods(self, section: Section) -> tuple[Bishop, Spencer]:
        return (
            Bishop(self.circles, self._round, self._round.forces(section)),
            Spencer(self._bent, self._bent.forces(section)),
        )
