"""The forecast as continuous curves with credible bands, which the report draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesrel.exceedance.forecast import Drive
from bayesrel.exceedance.records.demands import zone_of
from bayesrel.inference.censoring.records import imputed, sides_of

_MOST_PROCESSES = 40_000
"""The curves use fewer draws as the zones multiply, to keep draws × zones within this."""


@dataclass(frozen=True)
class Band:
    """A curve's posterior mean, and its 5 and 95 % quantiles."""

    x: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, draws: np.ndarray) -> Self:
        """Summarise draws of shape (x, draw)."""
        return cls(x, draws.mean(1), *np.quantile(draws, [0.05, 0.95], axis=1))


@dataclass(frozen=True)
class DesignCurves:
    """The design charts of Takeuchi, Suda, Kuwabara and Kohno."""

    mean_run: Band
    """The mean exceeded run, against the capacity."""
    p_any: dict[float, Band]
    """The probability of any exceedance against the drive's length, for a few capacities."""
    exceeded_length: dict[float, Band]
    """The mean exceeded length against the drive's length, for the same capacities."""
    exceeded_length_by_rate: dict[float, Band]
    """The same for a few advance rates at one capacity. It is empty if the plan has only one rate."""

    @classmethod
    def of(cls, drive: Drive, capacity: float) -> Self:
        """Compute the curves from a thinned posterior. The advance rates are compared at `capacity`."""
        draw_count, zone_count = drive.process.mean.shape
        draw_count = min(draw_count, int(np.clip(_MOST_PROCESSES // zone_count, 400, 1000)))
        drive = Drive(drive.fit, drive.plan, drive.seed, draw_count)
        longest, reference_rate = max(drive.plan.lengths), drive.rates[0]
        lengths = np.linspace(longest / 400, longest, 30)

        def against_length(capacities: list[float], rate: float) -> tuple[dict[float, Band], dict[float, Band]]:
            forecasts = list(drive.forecasts(capacities, lengths.tolist(), rate))
            p_any = np.array([forecast.p_any for forecast in forecasts])
            exceeded = np.array([forecast.exceeded_length for forecast in forecasts])
            return (
                {capacity: Band.of(lengths, p_any[..., index]) for index, capacity in enumerate(capacities)},
                {capacity: Band.of(lengths, exceeded[..., index]) for index, capacity in enumerate(capacities)},
            )

        grid = np.linspace(0.9 * min(drive.capacities), 1.1 * max(drive.capacities), 12)
        (on_grid,) = drive.forecasts(grid.tolist(), [longest], reference_rate)
        p_any, exceeded_length = against_length(_evenly_picked(drive.capacities, 4), reference_rate)
        by_rate = {}
        for rate in _evenly_picked(drive.rates, 4) if len(drive.rates) > 1 else []:
            _, at_rate = against_length([capacity], rate)
            by_rate[rate] = at_rate[capacity]
        return cls(Band.of(grid, on_grid.mean_run.T), p_any, exceeded_length, by_rate)


@dataclass(frozen=True)
class UpperTail:
    """The modelled and the empirical survival function of the recorded demands."""

    modelled: Band
    demands: np.ndarray
    """The recorded demands in rising order. A censored one is ranked by a plausible value."""
    sides: np.ndarray
    recorded_shares: np.ndarray
    """The share above each of those demands, by Hazen's plotting position."""
    capacities: list[float]
    """The capacities to mark."""

    @classmethod
    def of(cls, drive: Drive) -> Self:
        records = drive.fit.demands
        demands, sides, count = records["demand"].to_numpy(), sides_of(records), len(records)
        order = np.argsort(imputed(demands, sides, positive=bool((demands > 0).all())))
        zones = zone_of(drive.fit.study, records["chainage"].to_numpy())
        zone_weights = np.bincount(zones, minlength=drive.process.mean.shape[1]) / count
        lowest, highest = min(np.median(demands), *drive.capacities), max(demands.max(), *drive.capacities)
        levels = np.linspace(lowest, 1.05 * highest, 60)
        modelled = np.array([drive.process.probability_above(level) @ zone_weights for level in levels])
        return cls(
            modelled=Band.of(levels, modelled),
            demands=demands[order],
            sides=sides[order],
            recorded_shares=(np.arange(count, 0, -1) - 0.5) / count,
            capacities=_evenly_picked(drive.capacities, 12),
        )


def _evenly_picked(values: Sequence[float], most: int) -> list[float]:
    """Pick a few of the values, evenly by rank, including the least and the greatest."""
    ordered = sorted(values)
    return [ordered[index] for index in np.unique(np.linspace(0, len(ordered) - 1, most).round().astype(int))]
