"""The circles and mechanisms for the mesh to follow."""

from dataclasses import dataclass, field

import numpy as np

from bayesrel.runtime import compute
from bayesrel.slope.equilibrium import bishop
from bayesrel.slope.equilibrium.surfaces import Circles, Slip
from bayesrel.slope.ground.section import Section
from bayesrel.slope.search import circles, given, mechanisms
from bayesrel.slope.search.mechanisms import Mechanism
from bayesrel.slope.settings import Mesh
from bayesrel.slope.soil.sample import Sample

_ALIKE = 0.01
"""Mechanisms whose depths differ by less than this share of the height are the same."""
_RELEVANT = 0.15
"""A mechanism whose factor stays this much above 1, in the soil that suits it, is e times less worth meshing."""


@dataclass(frozen=True)
class Candidates:
    circles: Circles
    """The critical one is first."""
    own: list[Slip]
    mechanisms: list[Mechanism] = field(default_factory=list)
    """All that were found."""
    meshed: list[Mechanism] = field(default_factory=list)
    """Those for the mesh to follow: weaker than any circle in the soil that they suit, and unlike each other."""
    at_mean: Mechanism | None = None

    @property
    def slips(self) -> list[Slip]:
        return [*self.own, *(mechanism.outline for mechanism in self.mechanisms if mechanism.outline is not None)]


def find(mean: Sample, adverse: list[Sample], settings: Mesh, least_depth: float) -> Candidates:
    """Mechanisms are sought in the mean soil and in each adverse state. The study's seed plays no part."""
    section = mean.section
    own_circles, own = given.circles(section, settings), given.slips(section, settings)
    in_mesh = circles.Pool(mean, least_depth, compute.generator(0, "circles")).for_mesh(own_circles, settings.surfaces)
    if not settings.mechanisms:
        return Candidates(in_mesh, own)

    def seek(sample: Sample) -> Mechanism | None:
        factors = bishop.safety_factors(sample, in_mesh)
        critical, least = in_mesh.take([int(factors.argmin())]), max(float(factors.min()), 0.05)
        return mechanisms.search(
            sample, critical, least, least_depth, settings.nodes, compute.generator(0, "mechanisms")
        )

    sought = list(compute.parallel(seek, [mean, *adverse]))
    found = list(filter(None, sought))
    rivals = [mechanism for mechanism in found if mechanism.beats_circles]
    return Candidates(in_mesh, own, found, _most_different(section, rivals, settings.mechanisms), sought[0])


def _most_different(section: Section, rivals: list[Mechanism], count: int) -> list[Mechanism]:
    """The first, and then those that are both weak and unlike any chosen so far."""
    if not rivals:
        return []
    ends = np.concatenate([rival.lines[..., 0].ravel() for rival in rivals])
    x = np.linspace(ends.min(), ends.max(), 100)
    depths = np.array([rival.depths(section, x) for rival in rivals])
    worth = np.exp(-(np.array([rival.safety for rival in rivals]) - 1).clip(0, 30) / _RELEVANT)
    chosen, distance = [0], np.full(len(rivals), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, np.sqrt(np.mean((depths - depths[chosen[-1]]) ** 2, 1)))
        unlike = distance > _ALIKE * section.height
        if not unlike.any():
            break
        chosen.append(int(np.argmax(worth * distance * unlike)))
    return [rivals[place] for place in chosen]
