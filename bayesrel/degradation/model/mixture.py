"""Fitted models, whose forecasts are mixed."""

from dataclasses import dataclass

import numpy as np

from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.inference.posterior import Posterior


@dataclass(frozen=True)
class Member:
    specification: Specification
    posterior: Posterior
    weight: float = 1.0

    def __str__(self) -> str:
        return str(self.specification.model)

    def bound(self, fleet: Fleet) -> Dynamics:
        return Dynamics(self.specification, fleet)


@dataclass(frozen=True)
class Mixture:
    fleet: Fleet
    members: list[Member]
    """The leading model first."""

    @property
    def is_certain(self) -> bool:
        """Whether every draw of the parameters is the same, as when the study states them all."""
        return all(
            (values == values[0]).all() for member in self.members for values in member.posterior.arrays().values()
        )

    def shares(self, total: int) -> list[int]:
        """So many draws shared out by weight, one at least to each member."""
        spare, edges = total - len(self.members), np.cumsum([0, *(member.weight for member in self.members)])
        counts = np.diff(np.rint(edges * total)).astype(int)
        return counts.tolist() if counts.all() else (np.diff(np.rint(edges * spare)).astype(int) + 1).tolist()


def with_derived(posterior: Posterior, dynamics: Dynamics, rng: np.random.Generator) -> Posterior:
    draws = posterior.arrays()
    return posterior.including({k: v for part in dynamics.parts for k, v in part.derived(draws, rng).items()})
