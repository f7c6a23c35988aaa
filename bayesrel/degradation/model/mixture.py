"""Fitted models, and the weighted mixture of them from which forecasts are made."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.part import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.inference.posterior import Posterior


@dataclass(frozen=True)
class Member:
    """One fitted model, and its weight in a mixture."""

    specification: Specification
    posterior: Posterior
    weight: float = 1.0

    def __str__(self) -> str:
        return str(self.specification.model)

    def dynamics(self, fleet: Fleet) -> Dynamics:
        return Dynamics(self.specification, fleet)


@dataclass(frozen=True)
class Mixture:
    """The records, and the models that were fitted to them."""

    fleet: Fleet
    members: list[Member]
    """The members, in order of decreasing weight. The first is the *leading* model."""

    @property
    def has_fixed_parameters(self) -> bool:
        """Whether every draw of the parameters is the same, as when the study states them all."""
        return all(
            (values == values[0]).all() for member in self.members for values in member.posterior.arrays().values()
        )

    def allocate(self, total: int) -> list[int]:
        """Divide a number of draws among the members in proportion to their weights, with at least one each."""
        spare, edges = total - len(self.members), np.cumsum([0, *(member.weight for member in self.members)])
        counts = np.diff(np.rint(edges * total)).astype(int)
        return counts.tolist() if counts.all() else (np.diff(np.rint(edges * spare)).astype(int) + 1).tolist()


def renormalised(members: list[Member]) -> list[Member]:
    """The members, with their weights scaled to sum to 1."""
    total = sum(member.weight for member in members)
    return [replace(member, weight=member.weight / total) for member in members]
