"""The network's condition through the plan's years, under programmes of works.

The share of the network in a band, such as poor, is Σᵢ wᵢ 1[asset i is in the band] / Σᵢ wᵢ, over the assets in service
with their weights w. It is added up within each draw, in which all assets share the parameters and their groups' random
effects. So its quantiles allow for the dependence between assets.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from bayesrel.degradation.maintenance.inputs import FAILURE_COST, NetworkInputs
from bayesrel.degradation.maintenance.policy import Programme, candidate_works
from bayesrel.degradation.maintenance.simulation.kernels import Histories
from bayesrel.degradation.maintenance.simulation.simulator import ConditionRuns, Simulator
from bayesrel.runtime import compute

_MOST_DRAWS, _MOST_PART_DRAWS, _MOST_MARGINAL_PATHS = 4000, 400_000, 1_000_000

type Totals = dict[str, np.ndarray]
"""Draws of each quantity of `network.csv`, by its name. The first two axes are the parameter set and the draw."""


@dataclass(frozen=True)
class AssetMarginals:
    """What is expected of each asset on its own. The works are in the order of `candidate_works`."""

    p_good: np.ndarray
    p_poor: np.ndarray
    """Both are of shape (asset, work, year's end)."""
    p_done: np.ndarray
    """That the work goes ahead, of shape (asset, treatment, year)."""
    p_beyond_limit: np.ndarray
    mean_damage: np.ndarray
    """Both are with no planned work, and of shape (asset, year's end)."""


class NetworkSimulator:
    """Adds up a simulator's assets, for the whole network and for its parts. Year 0 is the start."""

    def __init__(self, simulator: Simulator, network: NetworkInputs) -> None:
        self.simulator, self.network, self.inputs = simulator, network, simulator.inputs
        self.in_service = self.inputs.in_service(np.arange(self.inputs.plan_years + 1))
        self.weights = network.weights[:, None] * self.in_service
        """Of shape (asset, year's end)."""
        count = simulator.asset_count
        rows = [sparse.csr_array((np.ones(count), (part.codes, np.arange(count)))) for part in network.parts.values()]
        self._membership = sparse.vstack([sparse.csr_array(np.ones((1, count))), *rows], format="csr")
        """Of shape (part, asset). The whole network is the first part."""
        draws = min(_MOST_DRAWS, _MOST_PART_DRAWS // self._membership.shape[0])
        self._draws_per_set = int(np.clip(draws // simulator.set_count, 1, simulator.draws_per_set))

    def totals(
        self, programmes: list[Programme], rolled_up: int = 0, label: str | None = None
    ) -> tuple[list[Totals], list[Totals]]:
        """The network's totals under each programme, and its parts' under the first few, which are `rolled_up`.

        They have the shapes (parameter set, draw, year's end) and (parameter set, draw, year's end, part).
        """

        def add_up_set(set_index: int) -> tuple[Totals, Totals]:
            every_asset = slice(0, self.simulator.asset_count)
            runs = self.simulator.run_conditions(set_index, programmes, every_asset, self._draws_per_set)
            whole = {
                name: values[..., 0] for name, values in self._add_up(self._membership[:1], programmes, runs).items()
            }
            if not rolled_up:
                return whole, {}
            runs = runs._replace(histories=Histories(*(values[:, :, :rolled_up] for values in runs.histories)))
            parts = self._add_up(self._membership, programmes[:rolled_up], runs)
            parts["condition"] = self._weighted_mean(self._membership, _conditions(runs, runs.histories.level))
            failure_cost = runs.inputs.costs[:, [FAILURE_COST]] * self.in_service
            parts["risk"] = _sum_by_part(self._membership, runs.histories.beyond_limit * failure_cost[:, None, None])
            return whole, {name: values.astype(np.float32) for name, values in parts.items()}

        whole, parts = zip(*compute.distribute(add_up_set, range(self.simulator.set_count), label), strict=True)
        return _by_programme(whole, len(programmes)), _by_programme(parts, rolled_up)

    def marginals(self) -> AssetMarginals:
        """Try every possible work on every asset."""
        simulator, years = self.simulator, self.inputs.plan_years
        works = candidate_works(simulator.asset_count, len(self.inputs.treatments), years)
        affordable = _MOST_MARGINAL_PATHS // (simulator.set_count * simulator.asset_count)
        draws = int(np.clip(affordable, 1, self._draws_per_set))

        def sums_of_set(assets: slice, set_index: int) -> list[np.ndarray]:
            runs = simulator.run_conditions(set_index, works, assets, draws)
            (level, beyond_limit, done), (fair_or_worse, poor) = runs.histories, self._bands(runs)
            damage = simulator.measure.sign * _conditions(runs, level[:, :, 0])
            quantities = ~fair_or_worse, poor, done.any(3), beyond_limit[:, :, 0], damage
            return [values.sum(1, dtype=np.float32) for values in quantities]

        def means(assets: slice) -> list[np.ndarray]:
            by_set = compute.distribute(partial(sums_of_set, assets), range(simulator.set_count))
            totals = next(by_set)
            for sums in by_set:
                totals = [total + more for total, more in zip(totals, sums, strict=True)]
            return [total / (draws * simulator.set_count) for total in totals]

        size = 20 * draws * len(works) * (years + 1)  # This allows for several jobs' arrays in memory at once.
        chunks = [chunk for _, chunk in simulator.in_chunks(means, size, "Trying each work on each asset")]
        p_good, p_poor, p_done, p_beyond_limit, damage = map(np.concatenate, zip(*chunks, strict=True))
        return AssetMarginals(p_good, p_poor, p_done[:, 1:].reshape(len(p_done), -1, years), p_beyond_limit, damage)

    def _add_up(self, membership: sparse.csr_array, programmes: list[Programme], runs: ConditionRuns) -> Totals:
        """One parameter set's totals, of shape (draw, programme, year's end, part)."""
        (fair_or_worse, poor), (_, beyond_limit, done) = self._bands(runs), runs.histories
        bands = {"good": ~fair_or_worse, "fair": fair_or_worse & ~poor, "poor": poor, "beyond_limit": beyond_limit}
        prices = np.column_stack([programme.costs(runs.inputs.prices) for programme in programmes])
        committed = _sum_by_part(membership, np.pad(runs.inputs.committed.cost, ((0, 0), (1, 0))))
        with_committed = np.array([programme.with_committed for programme in programmes])[:, None, None]
        return {
            **{name: self._weighted_mean(membership, is_in_band) for name, is_in_band in bands.items()},
            "assets_beyond_limit": _sum_by_part(membership, beyond_limit & self.in_service[:, None, None]),
            "spend": _sum_by_part(membership, done * prices[:, None, :, None]) + np.where(with_committed, committed, 0),
        }

    def _weighted_mean(self, membership: sparse.csr_array, values: np.ndarray) -> np.ndarray:
        """The mean over each part's assets in service, or NaN if it has none."""
        weight = _sum_by_part(membership, self.weights)
        return _sum_by_part(membership, values * self.weights[:, None, None]) / np.where(weight > 0, weight, np.nan)

    def _bands(self, runs: ConditionRuns) -> tuple[np.ndarray, np.ndarray]:
        """Whether each level is fair or worse, and whether it is poor."""
        edges = self.network.fair, self.network.poor
        fair, poor = (float(runs.dynamics.shape.lamperti(edge, runs.parameters)) for edge in edges)
        return runs.histories.level >= fair, runs.histories.level >= poor


def _sum_by_part(membership: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """From the shape (asset, ...) to (..., part)."""
    sums = membership @ values.reshape(len(values), -1).astype(float, copy=False)
    return np.moveaxis(sums.reshape(-1, *values.shape[1:]), 0, -1)


def _conditions(runs: ConditionRuns, levels: np.ndarray) -> np.ndarray:
    """Levels in the readings' units."""
    values = runs.dynamics.shape.inverse_lamperti(np.ascontiguousarray(levels), runs.parameters)
    return runs.dynamics.measure.observed(values, rounded=False)


def _by_programme(by_set: tuple[Totals, ...], programme_count: int) -> list[Totals]:
    stacked = {name: np.array([totals[name] for totals in by_set]) for name in by_set[0]}
    return [{name: values[:, :, index] for name, values in stacked.items()} for index in range(programme_count)]
