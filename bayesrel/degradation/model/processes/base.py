"""The interface of a process: its likelihood on a grid, its simulation, and its first passage over a limit.

A process acts on the Lamperti scale and in operational time. It has a *creep*, which is its deterministic growth in
unit time; an *intensity*, the rate at which random damage arrives; and a *noise scale*, the size of that damage.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.base import NOISE_SCALE, Filter, FilterInputs, Paths
from bayesrel.degradation.filters.grid.discretisation import MovingGrid, TotalGrowth
from bayesrel.degradation.model.part import Parameters, Part, Specification, TypicalScales
from bayesrel.degradation.model.shapes import Shape
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Law, Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, halfnormal
from bayesrel.report.words import Meaning

BORN, DATE, DURATION, MEMORY, HEADER = 0, 1, 2, 3, 5
"""The places in a path's header: when the asset was new, the date, a step's duration on the calendar, and two numbers
that the process may keep from call to call. Those are zero at first, and after a work."""


@dataclass(frozen=True, kw_only=True)
class ProcessState:
    """What a process needs to continue paths. The arrays broadcast to the shape (set, draw, asset)."""

    parameters: Sequence[Parameters]
    """The parameter sets."""
    stacked: dict[str, np.ndarray]
    """The same, stacked."""
    level: np.ndarray
    creep: np.ndarray
    intensity: np.ndarray
    noise_scale: np.ndarray
    time: np.ndarray
    """The time of each asset's last record, to which `level` refers."""
    born: np.ndarray
    """When each asset was last new."""
    acceleration: np.ndarray
    """The factor by which each asset's clock is sped up, as by its covariates."""
    asset: np.ndarray
    """Each asset's place in the fleet."""
    log_factors: np.ndarray
    """For a user's law, the random effects on its parameters. Shape (set, draw, parameter that varies, asset)."""
    passages: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """What `Process.with_passages` found."""


type FirstPassage = Callable[[ProcessState, np.ndarray], np.ndarray]
"""Each draw's probability of reaching a limit, from the states of some assets and their operational time elapsed."""


class TiltedPaths(NamedTuple):
    """Paths that were drawn from an importance proposal, which is tilted towards damage."""

    levels: np.ndarray
    """The level after each step. Shape (set, draw, step)."""
    extreme: Callable[[int], np.ndarray]
    """Given 1, the worst level within each step after the first; given -1, the best."""
    log_ratio: Callable[[np.ndarray], np.ndarray]
    """Given some tilts, each path's log likelihood ratio of tilted to untilted. Shape (set, draw, tilt)."""

    @classmethod
    def monotone(cls, levels: np.ndarray, log_ratio: Callable[[np.ndarray], np.ndarray]) -> "TiltedPaths":
        """Paths that never fall, whose extremes are at the ends of each step."""
        return cls(levels, lambda side: levels[..., 1:] if side > 0 else levels[..., :-1], log_ratio)


class Process(Part, ABC):
    """A stochastic process with stationary increments, or a Markov chain on grades."""

    MEANINGS = {
        "drift": Meaning("Mean rate of change", "{level} per {time}"),
        "drift_sd": Meaning("Variation between assets", "{level} per {time}", "The standard deviation of their rates"),
        "volatility": Meaning(
            "Volatility", "{level} per √{time}", "How far the path strays from its trend, as a standard deviation"
        ),
    }
    GRID: ClassVar[type[MovingGrid]]
    """Its discretisation for the grid filter."""
    SIMULATE_STEP: ClassVar[Any]
    """A compiled function `(constants, level, creep, intensity, elapsed, rng)`.

    It continues one path from `level` for the time `elapsed`, and returns the level after that and the highest within
    it. `constants` comes from `simulator_constants`.
    """
    RANDOM_EFFECT_SDS: ClassVar[tuple[str, str]]
    """The names of the standard deviations of the assets' and the groups' random effects."""
    POSITIVE: ClassVar[tuple[str, ...]] = ()
    """Parameters that a study may not fix at zero."""
    PROBABILITIES: ClassVar[tuple[str, ...]] = ()
    """Parameters whose priors may not reach above 1."""
    COVARIATES_SCALE_TIME: ClassVar[bool]
    """Whether covariates act as a faster clock would, even without `accelerated`."""
    HAS_LIKELIHOOD: ClassVar[bool] = True
    GAUSSIAN: ClassVar[bool] = False
    """Whether its increments are normal, so that the Kalman filter can take it."""
    DISCRETE: ClassVar[bool] = False
    """Whether it is a Markov chain whose states are the grades themselves."""
    READS_HEADER: ClassVar[bool] = False
    """Whether its `SIMULATE_STEP` needs more than the level. Its constants then begin with a header for the path."""

    def __init__(self, specification: Specification, fleet: Fleet, shape: Shape) -> None:
        super().__init__(specification, fleet)
        self.shape = shape

    @classmethod
    def with_defaults(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """Its values for the keys of [model] that the study leaves open, or that do not apply to it."""
        return {"shape": model.shape or ("learned" if fleet.measure.grades and len(fleet) else "constant")}

    @classmethod
    def can_improve(cls, model: Model) -> bool:
        """Whether the state can improve without a repair."""
        return True

    def as_law(self, factor: str) -> Law | None:
        """The law that a user would write for it, where the shape and the clock multiply its rate by `factor`."""
        return None

    def own_filter(self, rows: pd.DataFrame, paths: Paths) -> Filter | None:
        """Its filter for `Dynamics.rows`, unless one of those for the built-in processes serves."""
        return None

    @abstractmethod
    def random_effect_prior(self, typical: TypicalScales) -> tuple[Parameter, float]:
        """The default for each of `RANDOM_EFFECT_SDS`, and the prior sd of a covariate's effect."""

    @abstractmethod
    def rates(self, parameters: Parameters, effect: Any, xp: Any) -> tuple[Any, Any, Any]:
        """Each asset's creep and intensity, given the `effect` of its covariates; and the noise scale."""

    def transition_rates(self, parameters: Parameters, xp: Any) -> Any:
        """For a Markov chain, its rates as `FilterInputs.table` holds them."""
        return np.zeros(0)

    def random_effect_sds(self, parameters: Parameters) -> list[Any]:
        return [parameters.get(name, 0.0) for name in self.RANDOM_EFFECT_SDS]

    @abstractmethod
    def with_random_effect(self, inputs: FilterInputs, random_effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The creep and the intensity of assets that have these random effects."""

    def log_factors(self, random_effect: np.ndarray) -> np.ndarray:
        """`ProcessState.log_factors` for one parameter set, from the random effects that its filter drew."""
        return np.zeros((1, 0, len(self.fleet)))

    def from_population[S: ProcessState](self, states: S, is_new: np.ndarray, rng: np.random.Generator) -> S:
        """Complete the starts of replicated paths, of which some are as new, with whatever else differs by asset."""
        return states

    @abstractmethod
    def reported_group_effect(self, random_effect: np.ndarray, parameters: Parameters) -> dict[str, np.ndarray]:
        """The groups' effects, by their names in `groups.csv`. The parameters are stacked."""

    def nearest_state(self, levels: Any) -> Any:
        """Round levels to the nearest states that the process can be in."""
        return levels

    def first_seen(self, levels: np.ndarray, parameters: Parameters, rng: np.random.Generator) -> np.ndarray:
        """Draw the states of assets that are first seen at these levels, where they may have been for some time."""
        return levels

    def refuse_future(self, states: ProcessState, until: float, *, has_limit: bool) -> None:
        """Raise an `InputError` if these states cannot be followed to this date."""

    @abstractmethod
    def advance(self, states: ProcessState, levels: np.ndarray, elapsed: Any, rng: np.random.Generator) -> np.ndarray:
        """Sample the transition: one draw of each of these levels after the operational time `elapsed`."""

    def walk(self, states: ProcessState, times: list[np.ndarray], rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Draw one path from each state, and yield its level at each of these operational times, which never fall."""
        level, before = states.level, np.zeros(1)
        for time in times:
            level, before = self.advance(states, level, time - before, rng), time
            yield level

    @abstractmethod
    def tilted_paths(
        self, states: ProcessState, steps: np.ndarray, tilt: np.ndarray, rng: np.random.Generator
    ) -> TiltedPaths:
        """Draw one asset's paths through these steps of operational time, by exponential tilting towards damage.

        `tilt` has shape (set, draw, 1). Under a tilt of z, a typical path is about as rare under the true process as a
        standard normal value of z.
        """

    def with_passages[S: ProcessState](
        self, states: S, limit: np.ndarray, elapsed: Any, rng: np.random.Generator, *, for_life: bool = False
    ) -> S:
        """The states, with whatever `first_passage` needs to be simulated for them, up to the time `elapsed`.

        `for_life` says that the time is long, and that one passage will be drawn for each state.
        """
        return states

    @abstractmethod
    def first_passage(self, states: ProcessState, limit: np.ndarray) -> FirstPassage:
        """The probability of first passage over `limit`, which is a level of shape (set, 1, 1).

        It averages exactly over the process's future noise and over nothing else, so its spread across draws shows the
        epistemic uncertainty.
        """

    @abstractmethod
    def drift(self, states: ProcessState) -> np.ndarray:
        """Each draw's mean worsening in unit operational time, where g is 1."""

    def speed(self, states: ProcessState, start: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """Each draw's rate on the way from one level to another, whatever its own level. By default it is half way."""
        return self.drift(replace(states, level=np.broadcast_to((start + limit) / 2, states.level.shape)))

    @abstractmethod
    def typical_rate(self, states: ProcessState, start: float, limit: float) -> float:
        """The approximate mean growth in unit operational time, on the way from one level to another."""

    def simulator_constants(self, states: ProcessState, index: int) -> np.ndarray:
        """The constants that `SIMULATE_STEP` needs of one parameter set."""
        return np.array([states.noise_scale[index, 0, 0], self.shape.LOGARITHMIC], float)

    def simulator_inputs(self, states: ProcessState, index: int) -> tuple[np.ndarray, ...]:
        """For `SIMULATE_STEP` under one set: the constants, and each draw's creep and intensity."""
        return self.simulator_constants(states, index), states.creep[index], states.intensity[index]

    def result_tables(self, draws: Parameters) -> dict[str, tuple[pd.DataFrame, str, np.ndarray]]:
        """Further tables by file name. Each is its key columns, a quantity's name, and draws of shape (draw, row)."""
        return {}


class IntensityProcess(Process, ABC):
    """A process whose intensity is multiplied by exp(effect + b - var(b)/2), for a normal random effect b.

    That is a proportional intensity model with a lognormal frailty of mean 1. `effect` is that of the covariates.
    """

    MEANINGS = Process.MEANINGS | {
        "rate_sd": Meaning(
            "Variation in assets' rates of damage", "", "The standard deviation of the rate's logarithm"
        ),
        "group_rate_sd": Meaning("Variation in groups' rates of damage", "", "The same, between groups"),
    }
    RANDOM_EFFECT_SDS = "rate_sd", "group_rate_sd"
    COVARIATES_SCALE_TIME = True

    def random_effect_prior(self, typical: TypicalScales) -> tuple[Parameter, float]:
        return Parameter(halfnormal(0.5), True), 0.7

    def intensity_factor(self, parameters: Parameters, effect: Any, xp: Any) -> Any:
        asset_sd, group_sd = self.random_effect_sds(parameters)
        return xp.exp(effect - (asset_sd**2 + group_sd**2) / 2)

    def with_random_effect(self, inputs: FilterInputs, random_effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return inputs.creep, inputs.intensity * np.exp(random_effect)

    def reported_group_effect(self, random_effect: np.ndarray, parameters: Parameters) -> dict[str, np.ndarray]:
        return {"rate_factor": np.exp(random_effect - parameters["group_rate_sd"] ** 2 / 2)}

    def derived_drift_sd(self, draws: Parameters, random_drift: np.ndarray) -> dict[str, np.ndarray]:
        """`drift_sd`, from the part of the drift that is proportional to the intensity."""
        return {"drift_sd": random_drift * np.sqrt(np.expm1(draws["rate_sd"] ** 2))} if "rate_sd" in draws else {}


class MonotoneProcess(IntensityProcess, ABC):
    """A process that rises by jumps and never falls."""

    @classmethod
    def can_improve(cls, model: Model) -> bool:
        return False

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        change = fleet.changes["worsening"]
        if change.sum() < -4 * np.sqrt(np.sum(change**2)):
            raise InputError(
                f'{fleet.audit.source}: the readings improve with time, but process "{model.process}" never heals. '
                f'Check data.worse (now "{fleet.measure.worse}") and [data.repairs].'
            )

    def drift(self, states: ProcessState) -> np.ndarray:
        return states.creep + states.intensity * states.noise_scale

    def typical_rate(self, states: ProcessState, start: float, limit: float) -> float:
        useful = np.minimum(states.noise_scale, limit - start)  # the part of a jump beyond the limit is not counted
        return float(np.mean(states.creep + states.intensity * useful))


def approximate_log_intensity(
    inputs: FilterInputs, growth: TotalGrowth, prior_precision: float, dispersion: float
) -> tuple[np.ndarray, np.ndarray]:
    """`MovingGrid.approximate_random_effect` for a monotone process, by a quasi-Poisson model of the total growth.

    `dispersion` is the growth's variance over its mean.
    """
    scale = inputs.scales[NOISE_SCALE]
    expected, excess = inputs.intensity * growth.time * scale, np.maximum(growth.excess, 0)
    unit = dispersion + growth.error_variance / (expected + excess + scale)
    centre = np.log((excess + unit * prior_precision) / (expected + unit * prior_precision))
    return centre, prior_precision + expected * np.exp(centre) / unit


def broadcast_contiguous(*arrays: Any) -> list[np.ndarray]:
    """Broadcast the arrays to one shape as contiguous floats, so that each kernel is compiled only once."""
    return [np.array(array, float, order="C") for array in np.broadcast_arrays(*arrays)]
