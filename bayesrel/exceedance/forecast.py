"""What a planned drive will meet, under each posterior draw.

Mean lengths come from closed forms. The probability of any exceedance, and the spread of a single drive, are simulated
ring by ring. Where only runs are stated or logged, and under `plan.method = "paper"`, everything follows from the
two-state Markov process instead.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayesrel.errors import InputError
from bayesrel.exceedance.fit import DemandFit
from bayesrel.exceedance.model import markov, simulation
from bayesrel.exceedance.model.process import DemandProcess
from bayesrel.exceedance.records.demands import bounds_of, undecided
from bayesrel.exceedance.settings import Plan
from bayesrel.probability import summaries
from bayesrel.probability.marginal import Marginal
from bayesrel.runtime import compute
from bayesrel.settings.schema import refuse_product

MOST_NUMBERS = 20_000_000
"""The most numbers in any one array."""
_MOST_LEVELS, _MOST_FORECASTS = 50_000, 500_000
_MOST_RINGS = 100_000
"""The most rings that are simulated in one path."""
_MOST_STEPS, _LEAST_DRAWS = 20_000_000, 400
"""A simulation of one path for each draw takes fewer draws as its paths grow, to keep within this many steps."""
_MOST_SHARED_STEPS = 300_000_000
"""The same limit for the probability of any exceedance, which keeps within it by taking fewer paths for each draw."""
_UNRESOLVED = 0.05
"""Where a draw is expected to give fewer exceeding paths than this, the two-state process gives its probability."""
_INTERPOLATION_NODES = 80


class Forecast(NamedTuple):
    """The forecast for one length of drive. Each field has the shape (draw, capacity)."""

    p_point: np.ndarray
    """The probability of exceedance at any one point."""
    p_any: np.ndarray
    """The probability of any exceedance in the drive."""
    exceeded_length: np.ndarray
    """The mean exceeded length from a clear start, as in the paper, unless the state at the start is known."""
    mean_run: np.ndarray
    """The mean length of one exceedance."""
    expected_length: np.ndarray
    """The mean exceeded length, allowing for an exceeded start. Limits and costs rest on it."""
    lost_length: np.ndarray
    """The progress lost by slowing until the demand equals the capacity, wherever it would be above it."""


class _ZoneSums(NamedTuple):
    """The quantities that add up over the zones of a drive. Each has the shape (length, level, draw)."""

    stationary_length: np.ndarray
    log_p_clear: np.ndarray
    exceeded_length: np.ndarray
    run_count: np.ndarray
    expected_length: np.ndarray
    lost_length: np.ndarray


def check_plan(fit: DemandFit, plan: Plan) -> None:
    """Refuse a plan that the fit cannot answer, or that is too large."""
    if plan.part_way and (fit.demands.empty or plan.start is not None):
        raise InputError("plan.part_way starts from the last demand in [data]. Give that series, and no plan.start.")
    if plan.advance_rates and not fit.study.demand.advance_rate:
        raise InputError("plan.advance_rates needs a fit that knows its demand.advance_rate. Fit again with that.")
    capacities, zones = {"plan.capacities": len(plan.capacities)}, {"zones": max(len(fit.study.zones), 1)}
    rates = {"advance rates": len({fit.study.demand.advance_rate, *plan.advance_rates})}
    refuse_product(_MOST_LEVELS, capacities | rates | zones)
    refuse_product(_MOST_FORECASTS, capacities | {"plan.lengths": len(plan.lengths)} | rates | zones)
    for counts in capacities, zones:
        refuse_product(MOST_NUMBERS, counts | {"draws": len(fit.posterior)})


def affordable_draws(draw_count: int, steps: int, outputs: int) -> np.ndarray:
    """Choose the draws for a simulation of one path each, given the steps in a path and the numbers kept of it."""
    affordable = max(min(_MOST_STEPS // max(steps, 1), MOST_NUMBERS // outputs), _LEAST_DRAWS)
    return summaries.evenly(draw_count, min(draw_count, affordable))


class Drive:
    """A planned drive through the fitted ground. If `draws` is given, the posterior is thinned to that many."""

    def __init__(self, fit: DemandFit, plan: Plan, seed: int, draws: int | None = None) -> None:
        check_plan(fit, plan)
        zones, draw_count = fit.study.zones, len(fit.posterior)
        self.fit, self.plan, self.seed, self.demand = fit, plan, seed, fit.study.demand
        self.process = fit.process(fit.posterior)[summaries.evenly(draw_count, draws or draw_count)]
        """The process, of shape (draw, zone)."""
        self.capacities = sorted(set(plan.capacities))
        self.rates = list(dict.fromkeys([self.demand.advance_rate or 1.0, *plan.advance_rates]))
        """The advance rates. The first is the reference rate, at which the fitted demand holds."""
        if plan.part_way:
            self.start = float(fit.demands["chainage"].iloc[-1])
        elif plan.start is not None:
            self.start = plan.start
        else:
            self.start = zones[0].start if zones else 0.0
        self._zone_edges = np.array([-np.inf, *(zone.start for zone in zones[1:]), np.inf])
        self._first_zone = int(np.searchsorted(self._zone_edges[1:-1], self.start, side="right"))
        # The paths for each draw are a multiple of 16, for the processor's vector instructions.
        rings = max(max(plan.lengths) / fit.ring_length, 1)
        self._path_count = 16 * int(np.clip(_MOST_SHARED_STEPS / (16 * draw_count * rings), 1, 16))

    def zone_lengths(self, length: float) -> np.ndarray:
        """Return how much of a drive of this length lies in each zone."""
        return np.diff(self._zone_edges.clip(self.start, self.start + length))

    def zones_at(self, distances: np.ndarray) -> np.ndarray:
        """Return the index of the zone at each distance along the drive."""
        return np.searchsorted(self._zone_edges[1:-1], self.start + distances)

    def levels(self, capacities: Sequence[float] | np.ndarray | float, rate: float) -> np.ndarray:
        """Return the levels of the fitted demand that fill these capacities, since demand is proportional to rate."""
        return np.multiply(capacities, self.rates[0] / rate)

    def transition_rates(self, process: DemandProcess, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates at which exceedances begin and end: from `demand.mean_run` if stated, or else the process.

        Beyond the last capacity for which a run is stated, runs shorten in proportion to Mills's ratio. That follows
        from Rice's formula for the rate of level crossings.
        """
        if (stated := self.demand.mean_run) is None:
            return process.transition_rates(level, self.fit.ring_length)
        z = process.to_normal(level)[0]
        if isinstance(stated, list):
            capacities, runs = np.array(sorted(stated)).T
            last_z = process.to_normal(np.minimum(level, capacities[-1]))[0]
            shortening = special.erfcx(z / np.sqrt(2)) / special.erfcx(last_z / np.sqrt(2))
            mean_run = np.exp(np.interp(level, capacities, np.log(runs))) * np.where(z > last_z, shortening, 1)
        else:
            mean_run = np.full(z.shape, stated)
        return special.ndtr(-z) / special.ndtr(z) / mean_run, 1 / mean_run

    def forecasts(self, capacities: Sequence[float], lengths: Sequence[float], rate: float) -> Iterator[Forecast]:
        """Yield the forecast for each length. A few lengths are computed at a time, from common random numbers."""
        levels = self.levels(capacities, rate)
        numbers_per_length = 2 * len(_ZoneSums._fields) * len(capacities) * len(self.process)
        for batch in compute.chunks(len(lengths), MOST_NUMBERS // numbers_per_length):
            zone_lengths = np.array([self.zone_lengths(length) for length in lengths[batch]])
            zones = np.flatnonzero(zone_lengths.any(0)).tolist()
            totals = sum(np.array(self._zone_sums(zone, levels, zone_lengths[:, zone])) for zone in zones)
            for length, of_length in zip(lengths[batch], np.transpose(totals, (1, 0, 3, 2)), strict=True):
                sums = _ZoneSums(*of_length)
                yield Forecast(
                    p_point=sums.stationary_length / length,
                    p_any=0.0 - np.expm1(sums.log_p_clear),  # subtracting from 0.0 never gives -0.0
                    exceeded_length=sums.exceeded_length,
                    mean_run=sums.stationary_length / sums.run_count,
                    expected_length=sums.expected_length,
                    lost_length=sums.lost_length,
                )

    def to_xarray(self) -> xr.Dataset:
        """Compute every field of `Forecast` for the whole plan, by draw, advance rate, length and capacity."""
        lengths = self.plan.lengths
        forecasts = np.array([list(self.forecasts(self.capacities, lengths, rate)) for rate in self.rates])
        draws = range(len(self.process))
        coordinates = {"draw": draws, "advance_rate": self.rates, "length": lengths, "capacity": self.capacities}
        fields = zip(Forecast._fields, forecasts.transpose(2, 3, 0, 1, 4), strict=True)
        dataset = xr.Dataset({name: (list(coordinates), values) for name, values in fields}, coordinates)
        return dataset if self.demand.advance_rate else dataset.isel(advance_rate=0, drop=True)

    def p_any_error(self, p_any: np.ndarray) -> np.ndarray:
        """Return the Monte Carlo error of the mean of `p_any`: that of the draws, and a bound on that of the paths."""
        mean, independent_paths = p_any.mean(0), self._path_count * len(self.process) / simulation.SHARED_DRAWS
        path_variance = mean * (1 - mean) / independent_paths if self._follows_rings else 0
        return np.sqrt(p_any.var(0) / self.fit.posterior.effective_size + path_variance)

    def single_drive_quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        """Return quantiles of a single drive's exceeded length, of shape (length, probability, rate, capacity)."""
        lengths = self.plan.lengths
        levels, level_index = np.unique(
            [self.levels(self.capacities, rate) for rate in self.rates], return_inverse=True
        )
        simulate = self._simulate_rings if self._follows_rings else self._simulate_runs

        def quantiles(index: int) -> np.ndarray:
            exceeded = simulate(levels, lengths[index], compute.generator(self.seed, "drives", index))
            return summaries.quantiles(exceeded, probabilities)

        return np.array(list(compute.distribute(quantiles, range(len(lengths)), "Forecasting")))[:, :, level_index]

    @property
    def _follows_rings(self) -> bool:
        """Whether the demand is simulated ring by ring. Stated or logged runs alone define only the two states."""
        has_only_runs = self.demand.mean_run or (self.fit.has_records and self.fit.demands.empty)
        return self.plan.method != "paper" and not has_only_runs

    def _is_start_known(self, zone: int) -> bool:
        return self.plan.part_way and zone == self._first_zone

    @cached_property
    def _start_state(self) -> np.ndarray:
        """The hidden state at the last demand that is not a stoppage, drawn once for each posterior draw."""
        process, series = self.process[:, self._first_zone], self.fit.zone_records[self._first_zone].series
        rng = compute.generator(self.seed, "last demand")
        if series is None:
            return simulation.stationary_state(process, rng)
        return simulation.filtered_state(series.last_beliefs(process), rng)

    def _starts_exceeded(self, level: float) -> np.ndarray:
        """Return whether the drive starts above a level. It differs by draw if the last demand is censored."""
        if not self.plan.part_way:
            return np.zeros(len(self.process), bool)
        last = self.fit.demands[-1:]
        if undecided(last, level).any() and not self.fit.stoppages[-1]:
            short, long, in_lens = self._start_state
            return self.process[:, self._first_zone].from_normal(short + long, in_lens) > level
        least, _ = bounds_of(last)
        return np.full(len(self.process), least[0] > level)

    def _zone_sums(self, zone: int, levels: np.ndarray, lengths: np.ndarray) -> _ZoneSums:
        """Compute one zone's part of the forecast. `lengths` has the length that each drive has in the zone."""
        process, length, is_known = self.process[:, zone], lengths[:, None, None], self._is_start_known(zone)
        up_rate, down_rate = self.transition_rates(process, levels[:, None])
        p_start = p_point = up_rate / (up_rate + down_rate)
        if zone == self._first_zone:
            p_start = np.array([self._starts_exceeded(level) for level in levels], float)

        if self._follows_rings and is_known:
            conditional = _ConditionalLengths(process, self._start_state, self.fit.ring_length, max(self.plan.lengths))
            exceeded, lost = np.stack([conditional.mean_lengths(level, lengths) for level in levels], axis=2)
            expected = exceeded
        else:
            exceeded = markov.mean_exceeded_length(up_rate, down_rate, length, p_start)
            expected = exceeded if self.plan.part_way or self.plan.method == "paper" else p_point * length
            overload = np.sum(process.regime_probabilities[:, None] * process.overload(levels[:, None]), axis=0)
            lost = expected * overload / p_point

        p_any = markov.probability_of_any(up_rate, length, p_start if is_known else p_point)
        if self._follows_rings:
            p_any = np.maximum(self._simulated_p_any(zone, levels, lengths, p_any), p_start if is_known else 0)
        with np.errstate(divide="ignore"):
            log_p_clear = np.log1p(-p_any * (length > 0))
        return _ZoneSums(p_point * length, log_p_clear, exceeded, p_point * down_rate * length, expected, lost)

    def _simulated_p_any(self, zone: int, levels: np.ndarray, lengths: np.ndarray, two_state: np.ndarray) -> np.ndarray:
        """Simulate the probability of any exceedance in a zone, of shape (length, level, draw).

        The `two_state` probability, which is a little too high, is used where the probability is too small to simulate,
        and where there are too many rings.
        """
        state = self._start_state if self._is_start_known(zone) else None
        rings = np.rint(lengths / self.fit.ring_length).clip(1 if state is None else 0)
        is_too_long = rings > _MOST_RINGS
        rings, rng = np.where(is_too_long, 0, rings).astype(int), compute.generator(self.seed, "chance of any", zone)
        simulated = simulation.probability_of_any(
            self.process[:, zone], levels, rings, self.fit.ring_length, state, self._path_count, rng
        )
        resolved = np.maximum(simulated.transpose(0, 2, 1), np.minimum(two_state, _UNRESOLVED / self._path_count))
        return np.where(is_too_long[:, None, None], two_state, resolved)

    def _simulate_rings(self, levels: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
        """Simulate single drives ring by ring, and return their exceeded lengths, of shape (draw, level).

        A very long drive is simulated at fewer points than it has rings, which can only widen its spread.
        """
        zone_lengths, step = self.zone_lengths(length), max(self.fit.ring_length, length / _MOST_RINGS)
        draws = affordable_draws(len(self.process), round(length / step), len(levels))
        exceeded = np.zeros((len(draws), len(levels)))
        for zone in np.flatnonzero(zone_lengths > 0).tolist():
            process, point_count = self.process[draws, zone], max(round(zone_lengths[zone] / step), 1)
            is_known = self._is_start_known(zone)
            state = self._start_state[:, draws] if is_known else simulation.stationary_state(process, rng)
            gaps = np.full(point_count, zone_lengths[zone] / point_count)
            exceeded += gaps[0] * simulation.count_above(process, levels, gaps, state, rng)
        return exceeded

    def _simulate_runs(self, levels: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
        """Simulate the exceeded lengths of single drives of the two-state process, of shape (draw, level)."""
        is_start_fixed, exceeded = self.plan.part_way or self.plan.method == "paper", []
        for level in levels:
            up_rates, down_rates = self.transition_rates(self.process, level)
            start = self._starts_exceeded(level) if is_start_fixed else None
            exceeded.append(markov.simulate(up_rates, down_rates, self.zone_lengths(length), start, rng))
        return np.column_stack(exceeded)


class _ConditionalLengths:
    """The mean exceeded and lost lengths over the rings that follow a known hidden state.

    Given that state, z is normal at each later ring. Its moments are computed at geometrically spaced rings, the nodes,
    and sums over all the rings interpolate linearly between those. Arrays have the shape (node, draw).
    """

    def __init__(self, process: DemandProcess, state: np.ndarray, ring_length: float, longest: float) -> None:
        self._process, self._ring_length = process, ring_length
        self._nodes = np.unique(np.geomspace(1, longest / ring_length + 1, _INTERPOLATION_NODES).round())
        dynamics, distance = process.dynamics(), ring_length * self._nodes[:, None]
        short, long, in_lens = state
        short_correlation = np.exp(-distance / dynamics.short_length)
        long_correlation = np.exp(-distance / dynamics.long_length)
        self._z_mean = short_correlation * short + long_correlation * long
        self._z_sd = np.sqrt(
            dynamics.short_variance * (1 - short_correlation**2)
            + dynamics.long_variance * (1 - long_correlation**2)
            + dynamics.noise_variance
        ).clip(1e-9)
        p_lens = dynamics.lens_share + (in_lens - dynamics.lens_share) * np.exp(-distance / dynamics.regime_length)
        self._regime_probabilities = np.array([1 - p_lens, p_lens])

        both_regimes = np.array([False, True])[:, None, None]
        median, high = (process.from_normal(z, both_regimes) for z in (self._z_mean, self._z_mean + self._z_sd))
        self._normal_approximation = Marginal("normal", median, np.maximum(high - median, 1e-12))

    def mean_lengths(self, level: float, lengths: np.ndarray) -> np.ndarray:
        """Return the mean exceeded length and the mean lost length, of shape (2, length, draw).

        The overload is the greater of two approximations. That of a normal demand is right near the known state. The
        probability of exceedance times the stationary overload of an exceedance is right far from it.
        """
        level_z = self._process.to_normal(level)[:, None]
        p_above = special.ndtr((self._z_mean - level_z) / self._z_sd)
        overload_if_above = self._process.overload(level)[:, None] / special.ndtr(-level_z)
        overload = np.maximum(p_above * overload_if_above, self._normal_approximation.excess(level) / level)
        return self._quadrature_weights(lengths) @ np.sum(self._regime_probabilities * [p_above, overload], axis=1)

    def _quadrature_weights(self, lengths: np.ndarray) -> np.ndarray:
        """Return the weights, of shape (length, node), that sum a piecewise linear function over a drive's rings."""
        reached = np.minimum(self._nodes, lengths[:, None] / self._ring_length)
        rings_between = np.diff(reached)
        to_later_node = rings_between * (rings_between + 1) / (2 * np.diff(self._nodes))
        to_earlier_node = np.pad(rings_between - to_later_node, [(0, 0), (0, 1)])
        return self._ring_length * (np.hstack([reached[:, :1], to_later_node]) + to_earlier_node)
