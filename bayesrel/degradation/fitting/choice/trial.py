"""A quick test of a model: fit it roughly to the earlier readings, and forecast the held-back ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel.degradation.fitting.problem import Problem
from bayesrel.degradation.fitting.single import CHEAP, SECOND
from bayesrel.degradation.forecast.future import LEVELS, Future, pinball
from bayesrel.degradation.forecast.present import draw_states
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.part import Parameters
from bayesrel.degradation.model.specify import specify
from bayesrel.degradation.records.fleet import REPAIR, Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import FitError
from bayesrel.inference import laplace
from bayesrel.inference.posterior import gathered
from bayesrel.runtime import compute

_SETS, _DRAWS = 16, 384
_QUICK = 2 * CHEAP
_SETUP_WORK = 0.04 * SECOND
FIT_WEIGHT = 0.25
"""The held-back readings are all of a few years, which may flatter a law that is plainly wrong about the rest. So the
fit to the earlier ones counts too: a density e times as high, as of a forecast e times as sharp, counts for this
much."""
_REACH = 1.5
"""No draw of a parameter is further from the mode than this, in typical distances along its coordinate."""
FINE_LEVELS = (np.arange(89) + 0.5) / 89


@dataclass(frozen=True, eq=False)
class Entry:
    model: Model
    offsets: dict[str, float]
    """Its optimum, as `Problem.offsets`."""
    fit: float
    """The mean log density of the earlier changes at that optimum, less a charge for each parameter."""
    quantiles: np.ndarray
    """Of each held-back reading's forecast, at `FINE_LEVELS`."""
    losses: np.ndarray
    """Each tested asset's share of the mean pinball loss."""
    value_work: float
    work: float
    """What one value of its density costs; and what the whole entry did."""

    @property
    def loss(self) -> float:
        return float(self.losses.sum())

    @property
    def demerit(self) -> float:
        """What the race minimises."""
        return float(np.log(max(self.loss, 1e-300)) - FIT_WEIGHT * self.fit)

    @property
    def is_quick(self) -> bool:
        return self.value_work < _QUICK


def held_back(fleet: Fleet, share: float) -> tuple[Fleet, pd.DataFrame]:
    """The earlier records, and later readings to forecast from them.

    Where the assets share a calendar and enough were followed across one date, all are cut there, so that no model
    learns the later years' pace from other assets. Otherwise each asset's last path loses its own end.
    """
    events = fleet.events
    on_path = events[events["event"] != REPAIR]
    times = on_path["time"].groupby(fleet.path)
    begin, end, turn = times.transform("min"), times.transform("max"), times.cumcount()
    is_last_path = fleet.path[on_path.index] == fleet.path.groupby(events["asset"]).transform("max")[on_path.index]
    takes_turn = (times.transform("size") == 2) & (on_path["asset"] % 2 == 0)  # some single steps are left to fit to
    own_end = is_last_path & (turn > 0) & ((turn > 1) | takes_turn) & (on_path["time"] > end - share * (end - begin))
    targets, dropped = on_path[own_end], events.index.isin(on_path.index[own_end])
    if fleet.measure.timing == "dates" and len(fleet.changes):
        cut = fleet.changes["time"].quantile(1 - share, interpolation="lower")
        across = on_path[(on_path["time"] > cut) & (begin <= cut)]
        if 2 * len(across) > len(targets):
            targets, dropped = across, (events["time"] > cut).to_numpy()
    train = fleet.keeping(~dropped)
    targets = targets.assign(asset=train.find(fleet.assets["name"].to_numpy()[targets["asset"]]))
    return train, targets


class Trial:
    def __init__(self, fleet: Fleet, share: float, seed: int, further: float | None = None) -> None:
        """With `further`, the held-back readings are forecast a second time, from where that share would cut."""
        (self.train, self.targets), self.fleet, self.seed = held_back(fleet, share), fleet, seed
        self.origins = [(self.train, self.targets)]
        """The records to forecast from, each with its targets."""
        if further is not None:
            earlier, later = held_back(fleet, further)
            if len(earlier.events) < len(self.train.events) and (shared := later.index.isin(self.targets.index)).any():
                self.origins.append((earlier, later[shared]))
        events = np.concatenate([targets.index for _, targets in self.origins])
        self.owner, tested = pd.factorize(fleet.events["asset"][events])
        self.assets, self.actual = len(tested), fleet.events["value"][events].to_numpy()

    def pose(self, model: Model) -> Problem:
        return Problem.of(specify(model, self.train))

    def by_asset(self, by_target: np.ndarray) -> np.ndarray:
        """Each asset's share of the mean."""
        return np.bincount(self.owner, by_target) / len(self.owner)

    def enter(self, problem: Problem, offsets: dict[str, float]) -> Entry:
        """The forecast carries the doubt in the parameters, which is most of the doubt in an extrapolation."""
        density, dynamics, rng = problem.density, problem.dynamics, compute.generator(self.seed, "trial")
        if problem.value_work(density.start) < CHEAP:
            mode = laplace.find_mode(density, problem.start(offsets), tolerance=0.02, most_steps=60)
            mode, count = laplace.approximate(density, mode, rounds=1, one_sided=True), 3 * _SETS
        else:
            mode, count = laplace.find_mode(density, problem.start(offsets), tolerance=0.5, most_steps=20), _SETS
        scores = _balanced_scores(count, len(mode.centre), rng)
        away = (scores @ mode.factor.T).clip(-_REACH * density.scale, _REACH * density.scale)
        draws = density.variables(mode.centre + away)
        draws |= gathered({k: v for part in dynamics.parts for k, v in part.derived(draws, rng).items()})
        sets: list[Parameters] = [{name: values[index] for name, values in draws.items()} for index in range(count)]
        with np.errstate(all="ignore"):
            quantiles = np.vstack(
                [self._forecast(Dynamics(dynamics.specification, fleet), sets, own) for fleet, own in self.origins]
            )
            log_density = problem.changes_by_asset(density.at(mode.centre)).sum()
        fit = float(log_density - 2 * len(mode.centre)) / dynamics.paths.changes.sum()
        if not (np.isfinite(quantiles).all() and np.isfinite(fit)):
            raise FitError(f"{dynamics.model} cannot forecast the held-back readings.")
        losses = self.by_asset(pinball(quantiles[:, (LEVELS * len(FINE_LEVELS)).astype(int)], self.actual))
        value_work = problem.value_work(mode.centre)
        work = (
            _SETUP_WORK
            + (density.values_taken + 3 * count) * value_work
            + density.gradients_taken * problem.gradient_work(value_work)
        )
        return Entry(dynamics.model, problem.offsets(mode.centre), fit, quantiles, losses, value_work, work)

    def _forecast(self, dynamics: Dynamics, sets: list[Parameters], targets: pd.DataFrame) -> np.ndarray:
        each = _DRAWS * (4 if len(dynamics.fleet) < 100 else 1) // len(sets)
        future = Future([draw_states(dynamics, sets, each, self.seed, "trial")], None, self.seed)
        return future.quantiles(targets, self.fleet, FINE_LEVELS)


def _balanced_scores(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """A few standard normal draws whose mean is exact, and whose covariance is as near as their number allows."""
    left, _, right = np.linalg.svd(rng.standard_normal((count // 2, size)), full_matrices=False)
    half = left @ right * np.sqrt(max(count // 2, size))
    return np.vstack([half, -half])
