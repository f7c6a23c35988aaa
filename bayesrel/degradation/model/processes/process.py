"""How damage accrues on the working scale: its likelihood, its future, and its chance of passing a limit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numba import typeof, types

from bayesrel.degradation.filters.grid import Grid
from bayesrel.degradation.filters.lattices import Growth, Sliding
from bayesrel.degradation.filters.paths import SIZE, Filter, Inputs
from bayesrel.degradation.filters.pointers import pointer
from bayesrel.degradation.model.part import Parameters, Part, Sizes
from bayesrel.degradation.model.shapes.shape import Shape
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, halfnormal
from bayesrel.report.words import Meaning

if TYPE_CHECKING:
    from bayesrel.degradation.model.dynamics import Dynamics
    from bayesrel.degradation.model.states import States

type Passage = Callable[["States", np.ndarray], np.ndarray]
"""For some of the assets, and the time elapsed on their clocks, each draw's chance of having reached a limit."""


class Strained(NamedTuple):
    """Paths that were drawn under a strain."""

    levels: np.ndarray
    """By set, draw and step."""
    extreme: Callable[[int], np.ndarray]
    """The worst level (given 1) or the best (given -1) within each step after the first."""
    log_ratio: Callable[[np.ndarray], np.ndarray]
    """Given some strains: by set, draw and strain, the logarithm of how much likelier the path is under that strain
    than under none."""

    @classmethod
    def rising(cls, levels: np.ndarray, log_ratio: Callable[[np.ndarray], np.ndarray]) -> "Strained":
        return cls(levels, lambda side: levels[..., 1:] if side > 0 else levels[..., :-1], log_ratio)


class Process(Part, ABC):
    LAW: ClassVar[type[Sliding]]
    """Its moves on a grid."""
    GROW: ClassVar[Any]
    """Compiled: `grow(table, level, creep, pace, elapsed, levels, peaks, rng)` runs one path on from `level` through
    the steps `elapsed`, and fills in the level after each step and the highest within it. `table` is
    `self.table(...)`."""
    SPREADS: ClassVar[tuple[str, str]]
    """The parameters for the variation between assets, and between groups."""
    POSITIVE: ClassVar[tuple[str, ...]] = ()
    """Parameters that a study may not fix at zero."""
    EFFECT_SCALES_TIME: ClassVar[bool]
    """Whether covariates act as a faster clock would, even without `accelerated`."""
    USUAL_ERRORS: ClassVar[str] = "normal"
    """Those that `auto` tries it with first."""
    WHOLE_GRADES: ClassVar[bool] = False
    """Whether its states are the grades themselves."""

    def __init__(self, specification: Specification, fleet: Fleet, shape: Shape) -> None:
        super().__init__(specification, fleet)
        self.shape = shape

    @classmethod
    def with_defaults(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """The keys of the model that it settles, where the study leaves them open or they mean nothing to it."""
        return {"shape": model.shape or ("learned" if fleet.measure.grades and len(fleet) else "constant")}

    @classmethod
    def heals(cls, model: Model) -> bool:
        return True

    @classmethod
    def reading_kind(cls, model: Model) -> str:
        return (model.errors or "normal") if model.reading_error else "exact"

    @abstractmethod
    def variation(self, typical: Sizes) -> tuple[Parameter, float]:
        """The default for each of `SPREADS`, and the prior's width for the effect of a covariate."""

    @abstractmethod
    def rates(self, parameters: Parameters, effect: Any, xp: Any) -> tuple[Any, Any, Any]:
        """Each asset's creep and pace, given the effect of its covariates; and the noise's size."""

    def chain_rates(self, parameters: Parameters, xp: Any) -> Any:
        """Anything more that its own filter needs, as `Inputs.table`."""
        return np.zeros(0)

    def spreads(self, parameters: Parameters) -> list[Any]:
        return [parameters.get(name, 0.0) for name in self.SPREADS]

    @abstractmethod
    def departed(self, inputs: Inputs, departure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The creep and pace of assets that depart by this much from what their covariates say."""

    @abstractmethod
    def group_effect(self, departure: np.ndarray, parameters: Parameters) -> tuple[str, np.ndarray]:
        """A group's departure as `groups.csv` names and gives it. The parameters are stacked."""

    def likelihood(self, dynamics: "Dynamics") -> Filter:
        heavy, logarithmic = dynamics.reading.HEAVY, self.shape.LOGARITHMIC
        censored = dynamics.sides != 0 if dynamics.sides.any() else None
        return Grid(dynamics.paths, self.LAW, heavy, logarithmic, dynamics.cells, dynamics.twins, censored=censored)

    def settle(self, levels: Any) -> Any:
        """The nearest states that it can be in."""
        return levels

    @abstractmethod
    def advance(self, states: "States", levels: np.ndarray, elapsed: Any, rng: np.random.Generator) -> np.ndarray:
        """One draw of where each of these levels is after the time `elapsed` on its clock."""

    @abstractmethod
    def strained(self, states: "States", steps: np.ndarray, strain: np.ndarray, rng: np.random.Generator) -> Strained:
        """One asset's paths through these steps of its clock, under a law that is tilted towards damage.

        Under a strain of z, the usual path is about as rare under the true law as a normal score of z.
        """

    @abstractmethod
    def passage(self, states: "States", limit: np.ndarray) -> Passage:
        """`limit` is on each set's working scale.

        Only the future's own randomness is averaged over, exactly, so the spread across draws is what is not yet known.
        """

    @abstractmethod
    def drift(self, states: "States") -> np.ndarray:
        """Each draw's mean worsening in unit time on its clock, where g is 1."""

    @abstractmethod
    def headway(self, states: "States", start: float, limit: float) -> float:
        """Roughly the mean growth in unit time on the clock, on the way from one level to another."""

    def table(self, states: "States", index: int) -> np.ndarray:
        """What `GROW` needs of one set of parameters."""
        return np.array([states.size[index, 0, 0], self.shape.LOGARITHMIC], float)

    def tables(self, draws: Parameters) -> dict[str, tuple[pd.DataFrame, str, np.ndarray]]:
        """Further results by file name: the rows' keys, the quantity's name, and its draws for each row."""
        return {}


@cache
def grow_pointer(grow: Any) -> Any:
    real, array = types.float64, types.float64[::1]
    return pointer(grow, types.void(array, real, real, real, array, array, array, typeof(np.random.default_rng(0))))


class Paced(Process, ABC):
    """Assets differ in how often damage comes, by lognormal factors of mean 1."""

    MEANINGS = {
        "drift": Meaning("Mean rate of change", "{level} per {time}"),
        "drift_sd": Meaning("Variation between assets", "{level} per {time}", "The standard deviation of their rates"),
        "volatility": Meaning(
            "Volatility", "{level} per √{time}", "How far the path strays from its trend, as a standard deviation"
        ),
        "rate_sd": Meaning(
            "Variation in assets' pace", "", "The standard deviation of the logarithm of how often damage comes"
        ),
        "group_rate_sd": Meaning("Variation in groups' pace", "", "The same, between groups"),
    }
    SPREADS = "rate_sd", "group_rate_sd"
    EFFECT_SCALES_TIME = True

    def variation(self, typical: Sizes) -> tuple[Parameter, float]:
        return Parameter(halfnormal(0.5), True), 0.7

    def pace_factor(self, parameters: Parameters, effect: Any, xp: Any) -> Any:
        own, shared = self.spreads(parameters)
        return xp.exp(effect - (own**2 + shared**2) / 2)

    def departed(self, inputs: Inputs, departure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return inputs.creep, inputs.pace * np.exp(departure)

    def group_effect(self, departure: np.ndarray, parameters: Parameters) -> tuple[str, np.ndarray]:
        return "rate_factor", np.exp(departure - parameters["group_rate_sd"] ** 2 / 2)

    def drift_spread(self, draws: Parameters, random: np.ndarray) -> dict[str, np.ndarray]:
        """`drift_sd`, from the part of the drift that comes at the asset's own pace."""
        return {"drift_sd": random * np.sqrt(np.expm1(draws["rate_sd"] ** 2))} if "rate_sd" in draws else {}


class Rising(Paced, ABC):
    """Damage comes in jumps of a mean size, and never heals."""

    USUAL_ERRORS = "heavy"  # only the reading error can explain an improvement

    @classmethod
    def heals(cls, model: Model) -> bool:
        return False

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        change = fleet.changes["worsening"]
        if change.sum() < -4 * np.sqrt(np.sum(change**2)):
            raise InputError(
                f'{fleet.audit.source}: the readings improve with time, but process "{model.process}" never heals. '
                f'Check data.worse (now "{fleet.measure.worse}") and [data.repairs].'
            )

    def drift(self, states: "States") -> np.ndarray:
        return states.creep + states.pace * states.size

    def headway(self, states: "States", start: float, limit: float) -> float:
        useful = np.minimum(states.size, limit - start)  # no jump does more than fail the asset
        return float(np.mean(states.creep + states.pace * useful))


def guess_pace(inputs: Inputs, growth: Growth, prior: float, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """As `Sliding.guess`, by taking the growth for a Poisson count. `dispersion` is its variance over its mean."""
    size = inputs.spreads[SIZE]
    expected, excess = inputs.pace * growth.time * size, np.maximum(growth.excess, 0)
    unit = dispersion + growth.blur / (expected + excess + size)
    centre = np.log((excess + unit * prior) / (expected + unit * prior))
    return centre, prior + expected * np.exp(centre) / unit


def in_full(*arrays: Any) -> list[np.ndarray]:
    """The arrays at one shape and in one layout, so that each kernel is compiled once."""
    return [np.array(array, float, order="C") for array in np.broadcast_arrays(*arrays)]
