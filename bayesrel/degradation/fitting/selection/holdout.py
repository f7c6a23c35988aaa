"""Hold-out validation of one model: a rough Laplace fit to the earlier readings forecasts the later ones.

The selection criterion, of which lower is better, is

    ln(mean pinball loss on the held-back readings) - TRAINING_WEIGHT × (penalised mean log density of the rest).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel.degradation.fitting.problem import CHEAP_WORK, WORK_PER_SECOND, FitProblem
from bayesrel.degradation.forecast.predictive import LEVELS, Predictive, pinball_loss
from bayesrel.degradation.forecast.present import draw_states
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.part import Parameters, Specification
from bayesrel.degradation.model.specify import specify
from bayesrel.degradation.records.fleet import REPAIR, Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import FitError
from bayesrel.inference import laplace
from bayesrel.inference.posterior import gathered
from bayesrel.runtime import compute

_SETS, _DRAWS = 16, 384
VALUES_PER_CANDIDATE = 180
"""The expected work of a validation, in values of the density."""
_CHEAP_CANDIDATE_WORK = 2 * CHEAP_WORK
_SETUP_WORK = 0.04 * WORK_PER_SECOND
TRAINING_WEIGHT = 0.25
"""The weight of the training fit in the criterion. The held-back readings span only a few years, which may favour a
model that is plainly wrong about the rest."""
_MAX_DEVIATION = 1.5
"""Draws of a parameter are clipped to this distance from the mode, in units of the density's `scale`."""
FINE_LEVELS = (np.arange(89) + 0.5) / 89
"""The levels of the quantiles that represent a forecast. Their number is a Fibonacci number, as stacking needs."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model that has been validated."""

    proposed: Model
    model: Model
    """The model as it was proposed, and with the defaults that the training records gave it."""
    offsets: dict[str, float]
    """Its posterior mode, as `FitProblem.offsets`."""
    training_log_density: float
    """The mean log density of the training changes at that mode, less a penalty of 2 in all for each parameter."""
    quantiles: np.ndarray
    """The forecast of each held-back reading at `FINE_LEVELS`. Shape (reading, level)."""
    losses: np.ndarray
    """Each validated asset's contribution to the mean pinball loss."""
    value_work: float
    work: float
    """The work of one value of its density, and of its whole validation."""

    @property
    def loss(self) -> float:
        return float(self.losses.sum())

    @property
    def criterion(self) -> float:
        """The selection criterion, which the search minimises."""
        return float(np.log(max(self.loss, 1e-300)) - TRAINING_WEIGHT * self.training_log_density)

    @property
    def is_cheap(self) -> bool:
        return self.value_work < _CHEAP_CANDIDATE_WORK


def hold_out_split(fleet: Fleet, share: float) -> tuple[Fleet, pd.DataFrame]:
    """Split off about this share of the records. Returns the training fleet and the held-back readings.

    If the assets share a calendar and enough were followed across one date, all are cut at that date, so that no model
    learns the later years' speed from other assets. Otherwise the end of each asset's last path is held back.
    """
    events = fleet.events
    on_path = events[events["event"] != REPAIR]
    times = on_path["time"].groupby(fleet.path)
    begin, end, order = times.transform("min"), times.transform("max"), times.cumcount()
    is_last_path = fleet.path[on_path.index] == fleet.path.groupby(events["asset"]).transform("max")[on_path.index]
    is_alternate = (times.transform("size") == 2) & (on_path["asset"] % 2 == 0)  # the others stay for training
    at_path_end = (
        is_last_path & (order > 0) & ((order > 1) | is_alternate) & (on_path["time"] > end - share * (end - begin))
    )
    targets, dropped = on_path[at_path_end], events.index.isin(on_path.index[at_path_end])
    if fleet.measure.timing == "dates" and len(fleet.changes):
        cut = fleet.changes["time"].quantile(1 - share, interpolation="lower")
        across_cut = on_path[(on_path["time"] > cut) & (begin <= cut)]
        if 2 * len(across_cut) > len(targets):
            targets, dropped = across_cut, (events["time"] > cut).to_numpy()
    train = fleet.select_events(~dropped)
    return train, train.renumber(targets, fleet)


class HoldOut:
    """A hold-out split of a fleet, on which models are validated."""

    def __init__(self, fleet: Fleet, share: float, seed: int, further: float | None = None) -> None:
        """With `further`, the held-back readings are also forecast from the earlier cut that holds back that share."""
        (self.train, self.targets), self.fleet, self.seed = hold_out_split(fleet, share), fleet, seed
        self.origins = [(self.train, self.targets)]
        """The forecast origins: the records to forecast from, each with its held-back readings."""
        if further is not None:
            earlier, later = hold_out_split(fleet, further)
            if len(earlier.events) < len(self.train.events) and (shared := later.index.isin(self.targets.index)).any():
                self.origins.append((earlier, later[shared]))
        events = np.concatenate([targets.index for _, targets in self.origins])
        self.asset_index, tested = pd.factorize(fleet.events["asset"][events])
        self.assets, self.actual = len(tested), fleet.events["value"][events].to_numpy()

    def by_asset(self, by_target: np.ndarray) -> np.ndarray:
        """Each asset's contribution to the mean of a value that is given for each forecast."""
        return np.bincount(self.asset_index, by_target) / len(self.asset_index)

    def validate(self, model: Model, offsets: dict[str, float], max_work: float) -> Candidate | None:
        """Fit from the warm start `offsets`, and forecast. Returns None if that would take more than `max_work`.

        The forecast includes the uncertainty in the parameters, which dominates far ahead.
        """
        problem = FitProblem.of(specify(model, self.train))
        if VALUES_PER_CANDIDATE * problem.value_work(problem.start(offsets)) > max_work:
            return None
        density, dynamics, rng = problem.density, problem.dynamics, compute.generator(self.seed, "trial")
        if problem.value_work(density.start) < CHEAP_WORK:
            mode = laplace.find_mode(density, problem.start(offsets), tolerance=0.02, most_steps=60)
            mode, count = laplace.approximate(density, mode, rounds=1, one_sided=True), 3 * _SETS
        else:
            mode, count = laplace.find_mode(density, problem.start(offsets), tolerance=0.5, most_steps=20), _SETS
        z = _moment_matched_normals(count, len(mode.centre), rng)
        deviations = (z @ mode.factor.T).clip(-_MAX_DEVIATION * density.scale, _MAX_DEVIATION * density.scale)
        draws = density.variables(mode.centre + deviations)
        draws |= gathered(dynamics.derived(draws, rng))
        parameter_sets = [{name: values[index] for name, values in draws.items()} for index in range(count)]
        with np.errstate(all="ignore"):
            quantiles = self._forecast(dynamics.specification, parameter_sets)
            log_density = problem.changes_by_asset(density.at(mode.centre)).sum()
        training_log_density = float(log_density - 2 * len(mode.centre)) / dynamics.paths.changes.sum()
        if not (np.isfinite(quantiles).all() and np.isfinite(training_log_density)):
            raise FitError(f"{dynamics.model} cannot forecast the held-back readings.")
        losses = self.by_asset(pinball_loss(quantiles[:, (LEVELS * len(FINE_LEVELS)).astype(int)], self.actual))
        value_work = problem.value_work(mode.centre)
        work = (
            _SETUP_WORK
            + (density.values_taken + 3 * count) * value_work
            + density.gradients_taken * problem.gradient_work(value_work)
        )
        return Candidate(
            model,
            dynamics.model,
            problem.offsets(mode.centre),
            training_log_density,
            quantiles,
            losses,
            value_work,
            work,
        )

    def _forecast(self, specification: Specification, parameter_sets: Sequence[Parameters]) -> np.ndarray:
        """The quantiles of the held-back readings from every origin. Shape (reading, level)."""
        quantiles = []
        for fleet, targets in self.origins:
            draws_per_set = _DRAWS * (4 if len(fleet) < 100 else 1) // len(parameter_sets)
            states = draw_states(Dynamics(specification, fleet), parameter_sets, draws_per_set, self.seed, "trial")
            quantiles.append(Predictive([states], None, self.seed).quantiles(targets, self.fleet, FINE_LEVELS))
        return np.vstack(quantiles)


def _moment_matched_normals(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Antithetic standard normal draws, whose covariance is as near the identity as their number allows."""
    left, _, right = np.linalg.svd(rng.standard_normal((count // 2, size)), full_matrices=False)
    half = left @ right * np.sqrt(max(count // 2, size))
    return np.vstack([half, -half])
