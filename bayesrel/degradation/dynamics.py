"""A model bound to a fleet: from parameters to the filters' inputs. PyMC and the forecasts both go through here."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation import scale
from bayesrel.degradation.filters import steps
from bayesrel.degradation.filters.grid import Grid
from bayesrel.degradation.filters.kalman import Kalman
from bayesrel.degradation.filters.paths import FIRST, NEXT, ORIGIN, Inputs, Paths
from bayesrel.degradation.fleet import BUILT, READING, REPAIR, Fleet
from bayesrel.degradation.scale import Parameters
from bayesrel.degradation.settings import Model
from bayesrel.schema import Settings

_PROCESSES = {"brownian": steps.BROWNIAN, "geometric": steps.BROWNIAN, "jump": steps.JUMP, "gamma": steps.GAMMA}


class Effect(Settings):
    """One column of the design: a covariate less its centre, or whether a factor has this level."""

    column: str
    centre: float = 0.0
    level: str | None = None

    @property
    def label(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    def of(self, traits: pd.DataFrame) -> np.ndarray:
        values = traits[self.column]
        return (values - self.centre if self.level is None else values == self.level).to_numpy(float)


class Specification(Settings):
    """A model with every choice made, and the constants that give its parameters their meaning."""

    model: Model
    effects: list[Effect] = []
    knots: list[float] = []
    shares: list[float] = []
    period: tuple[float, float] | None = None
    """With a trend, the times between which it acts. The rates are those at its end."""
    cells: tuple[float, float, int] | None = None
    """The lowest and highest cell of a fixed grid, and their number. The reading error is then in the user's units."""
    least_error: float = 0.0
    """The grid's cells are a fraction of the reading error, so it treats smaller errors as being of this size."""


class Dynamics:
    def __init__(self, specification: Specification, fleet: Fleet) -> None:
        self.specification, self.fleet = specification, fleet
        self.model, self.measure = specification.model, fleet.measure
        self.process = _PROCESSES[self.model.process]
        self.proportional = self.model.shape == "proportional"
        if self.model.shape == "learned":
            graded = bool(self.measure.grades)
            self.scale: scale.Constant = scale.Learned(
                self.measure.sign, specification.knots, specification.shares, graded
            )
        else:
            self.scale = (scale.Proportional if self.proportional else scale.Constant)(self.measure.sign)
        self.error_scale = scale.Constant(self.measure.sign) if specification.cells else self.scale
        """The scale on which the reading error, and the scatter of the as-new state, are additive."""

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The events that the filters walk, with their `kind` and the time `elapsed`."""
        events = self.fleet.events
        before, elapsed = events["event"].shift().where(events["asset"].diff() == 0), events["time"].diff()
        follows = (events["event"] == READING) & before.isin([READING, BUILT])
        if not self.model.reading_error:  # an exact reading at construction is itself the start
            follows &= (before != BUILT) | (elapsed > 0)
        kind = np.where(follows, NEXT, np.where(events["event"] == BUILT, ORIGIN, FIRST))
        return events.assign(kind=kind.astype(np.int8), elapsed=elapsed.where(follows, 0.0))[events["event"] != REPAIR]

    @cached_property
    def paths(self) -> Paths:
        rows, measure = self.rows, self.measure
        kind, values = np.array(rows["kind"]), rows["value"].to_numpy()
        side = np.zeros(len(rows), np.int8)
        if measure.bounds:
            side[:] = measure.sign * ((values >= measure.bounds[1]).astype(int) - (values <= measure.bounds[0]))
        first = np.searchsorted(rows["asset"], np.arange(len(self.fleet) + 1))
        return Paths(first, kind, self.groups[0], side * (kind == NEXT))

    @cached_property
    def groups(self) -> tuple[np.ndarray, pd.Index]:
        """Each asset's group number, and the groups' names."""
        return pd.factorize(self.fleet.assets["group"])

    @cached_property
    def likelihood(self) -> Kalman | Grid:
        heavy = self.model.errors == "heavy"
        if self.process == steps.BROWNIAN and not (heavy or self.measure.resolution or self.paths.open_side.any()):
            return Kalman(self.paths)
        return Grid(self.paths, self.process, heavy, self.proportional, self.cells, self._twins())

    def _twins(self) -> np.ndarray:
        """Graded fleets repeat a few histories thousands of times."""
        columns = ["kind", "elapsed", "value", *(["time"] if self.specification.period else [])]
        histories = np.split(self.rows[columns].to_numpy(float), self.paths.first[1:-1])
        keys = [history.tobytes() + traits.tobytes() for history, traits in zip(histories, self.design, strict=False)]
        seen: dict[bytes, int] = {}
        return np.array([seen.setdefault(key, asset) for asset, key in enumerate(keys)], int)

    @cached_property
    def cells(self) -> np.ndarray:
        """Those of a fixed grid, with larger as worse; or none."""
        cells = self.specification.cells
        return np.sort(self.measure.sign * np.linspace(*cells)) if cells else np.zeros(0)

    @cached_property
    def _levels(self) -> Any:
        return self.scale.warping(self.measure.sign * self.cells)

    @cached_property
    def design(self) -> np.ndarray:
        columns = [effect.of(self.fleet.traits) for effect in self.specification.effects]
        return np.column_stack(columns) if columns else np.zeros((len(self.fleet), 0))

    @cached_property
    def exact(self) -> np.ndarray:
        """The rows that add a density to the likelihood, rather than a probability or nothing."""
        return (self.paths.kind == NEXT) & (self.paths.open_side == 0) & (self.measure.resolution is None)

    @cached_property
    def log_slopes(self) -> Any:
        return self.error_scale.log_slopes(self.rows["value"].to_numpy()[self.exact])

    @cached_property
    def _ends(self) -> list[Any]:
        values, half = self.rows["value"].fillna(1.0).to_numpy(), self.measure.sign * (self.measure.resolution or 0) / 2
        ends = [values - half, values + half] if half else [values]
        return [self.error_scale.warping(np.maximum(end, values / 100) if self.proportional else end) for end in ends]

    def initial(self, parameters: Parameters) -> Any:
        """The typical as-new state in the user's units, or None if nothing says what it is."""
        return parameters.get("initial", self.model.initial)

    def inputs(self, parameters: Parameters, xp: Any = np) -> Inputs:
        ends, origins = [end(parameters, xp) for end in self._ends], self.paths.kind == ORIGIN
        if origins.any():
            start = self.error_scale.warp(self.initial(parameters), parameters, xp)
            ends = [xp.where(origins, start, end) for end in ends]
        error = parameters.get("reading_sd", 0.0)
        # The Kalman filter needs no floor, but readings that lie exactly on lines would have no posterior without one.
        least = self.specification.least_error * (
            1 if isinstance(self.likelihood, Grid) else 0.02 * self.model.reading_error
        )
        if least:
            error = least * (1 + (error / least) ** 8) ** 0.125  # a smooth maximum
        effect = xp.dot(self.design, parameters["effect"]) if self.design.size else np.zeros(len(self.fleet))
        creep, pace, size, own, shared = self.rates(parameters, effect, xp)
        spreads = [size, error, parameters.get("initial_sd", 0.0), own, shared]
        times, gaps = self._times
        elapsed = self.elapsed(parameters, times - gaps, times, xp) if self.specification.period else gaps
        levels = self._levels(parameters, xp) if self.specification.cells else np.zeros(0)
        return Inputs(ends[0], ends[-1], elapsed, creep, pace, xp.stack(spreads), levels)

    @cached_property
    def _times(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.rows["time"]), np.array(self.rows["elapsed"])

    def elapsed(self, parameters: Parameters, since: np.ndarray, until: np.ndarray, xp: Any = np) -> Any:
        """The time between two dates on a clock that runs exp(trend × (date - end)) times as fast within the period."""
        if not self.specification.period:
            return until - since
        (begin, end), trend = self.specification.period, parameters["trend"]
        early = np.minimum(until, begin) - np.minimum(since, begin)
        late = np.maximum(until, end) - np.maximum(since, end)
        since, until = np.clip(since, begin, end) - end, np.clip(until, begin, end) - end
        middle, offset = (since + until) / 2, (until - since) / np.sqrt(12)  # Gauss's rule, which is safe at no trend
        within = (until - since) / 2 * (xp.exp(trend * (middle - offset)) + xp.exp(trend * (middle + offset)))
        return early * xp.exp(trend * (begin - end)) + within + late

    def rates(self, p: Parameters, effect: Any, xp: Any = np) -> tuple[Any, Any, Any, Any, Any]:
        """Creep, pace, the noise's size, and the spreads of an asset's and a group's departure."""
        if self.process == steps.BROWNIAN:
            drift = p["drift"] + effect - (p["volatility"] ** 2 / 2 if self.proportional else 0)
            own, shared = p.get("drift_sd", 0.0), p.get("group_sd", 0.0)
            return self.measure.sign * drift, xp.ones_like(effect), p["volatility"], own, shared
        own, shared = p.get("rate_sd", 0.0), p.get("group_rate_sd", 0.0)
        factor = xp.exp(effect - (own**2 + shared**2) / 2)  # so that the departures multiply the pace by 1 on average
        if self.process == steps.JUMP:
            return p["creep"] * xp.exp(effect), p["jump_rate"] * factor, p["jump_mean"], own, shared
        size = p["volatility"] ** 2 / p["growth"]
        return xp.zeros_like(effect), p["growth"] / size * factor, size, own, shared

    def to_working(self, states: np.ndarray, parameters: Parameters) -> np.ndarray:
        """From the scale of the readings in `Inputs`, which on a fixed grid is not the working scale."""
        if not self.specification.cells:
            return states
        assert isinstance(self.scale, scale.Learned)
        return self.scale.warp_all(self.measure.sign * states, parameters)

    def departed(self, inputs: Inputs, departure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The creep and pace of assets that depart by this much from what their covariates say."""
        if self.process == steps.BROWNIAN:
            return inputs.creep + departure, inputs.pace
        return inputs.creep, inputs.pace * np.exp(departure)

    def derived(self, p: Parameters) -> dict[str, Any]:
        """The quantities by which processes are compared, where they are not parameters themselves."""
        if self.process == steps.BROWNIAN:
            return {}
        if self.process == steps.JUMP:
            random = p["jump_rate"] * p["jump_mean"]
            found = {
                "drift": self.measure.sign * (p["creep"] + random),
                "volatility": np.sqrt(2 * p["jump_rate"]) * p["jump_mean"],
            }
        else:
            random, rate = p["growth"], p["growth"] / p["volatility"] ** 2
            found = {"drift": self.measure.sign * random, "gamma_shape": random * rate, "gamma_rate": rate}
        if "rate_sd" in p:
            found["drift_sd"] = random * np.sqrt(np.expm1(p["rate_sd"] ** 2))
        return found
