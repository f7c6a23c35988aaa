"""Reads users' tables of inspections and repairs into a `Fleet`."""

from bayesrel.degradation.records.read import read_fleet

__all__ = ["read_fleet"]
