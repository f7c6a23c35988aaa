"""TRANSITIONAL: import `StudentTMixture` from `inference.importance`."""

from bayesrel.inference.importance import StudentTMixture as Proposal

__all__ = ["Proposal"]
