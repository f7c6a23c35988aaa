"""What the five parts of a model have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from bayesrel.degradation import kinds
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.inference.priors import Parameter
from bayesrel.report.words import Meaning

Parameters = Mapping[str, Any]
"""One set of values. Functions that take `xp` work on NumPy and PyTensor values alike, so that fitting and forecasting
share one definition. Where they say so, they also take `States.stacked`, which holds many sets."""


@dataclass(frozen=True)
class Sizes:
    """Typical sizes in the records, on the working scale. Default priors are scaled from them."""

    interval: float = 1.0
    rate: float = 1.0
    """The fleet's mean worsening in unit time."""
    noise: float = 1.0
    """How far one change strays from that."""
    spread: float = 1.0
    best: float = 0.0
    """One of the best readings."""

    @property
    def volatility(self) -> float:
        return self.noise / np.sqrt(self.interval)

    @property
    def speed(self) -> float:
        """The scale of a rate, even where the mean worsening is near zero."""
        return max(abs(self.rate), self.noise / self.interval)

    @property
    def growth(self) -> float:
        return max(self.rate, 0.05 * self.speed)


class Part:
    DESCRIPTION: ClassVar[str] = ""
    """For the report: whole sentences."""
    MEANINGS: ClassVar[dict[str, Meaning]] = {}
    """Of its parameters, and of what is derived from them."""
    HIDDEN: ClassVar[tuple[str, ...]] = ()
    """Parameters that mean little one by one, and that a chart shows instead."""
    RACED: ClassVar[bool] = True
    """Whether `auto` tries it unasked."""

    def __init__(self, specification: Specification, fleet: Fleet) -> None:
        self.specification, self.model = specification, specification.model
        self.fleet, self.measure = fleet, fleet.measure

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        """Raise an `InputError` if it cannot describe these records."""

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """What it takes from the records, to be kept in the specification."""
        return {}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        """With their default priors."""
        return {}

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draws of further quantities, to keep beside those of the parameters."""
        return {}

    def cautions(self, draws: Parameters, limit: float | None) -> list[str]:
        """Warnings about a forecast that rests on it."""
        return []


_TABLES = {
    "processes": kinds.PROCESSES,
    "shapes": kinds.SHAPES,
    "clocks": kinds.CLOCKS,
    "readings": kinds.READINGS,
    "starts": kinds.STARTS,
}


def kind(folder: str, name: str) -> Any:
    """The class of one kind of a part."""
    module, _, own = _TABLES[folder][name].partition(".")
    return getattr(import_module(f"{__package__}.{folder}.{module}"), own)


def kinds_of(model: Model) -> tuple[Any, Any, Any, Any, Any]:
    """The classes of the process, shape, clock, reading and start. A choice that is left open takes the plainest."""
    process = kind("processes", model.process)
    return (
        process,
        kind("shapes", model.shape or "constant"),
        kind("clocks", model.clock or ("trend" if model.trend else "calendar")),
        kind("readings", process.reading_kind(model)),
        kind("starts", model.start or "reading"),
    )
