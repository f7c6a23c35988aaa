"""What a drive will meet, for each posterior draw."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError
from bayesrel.exceedance.fitting import markov, paths
from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.fitting.process import Process
from bayesrel.exceedance.forecast import rings
from bayesrel.exceedance.records.data import ends, undecided
from bayesrel.exceedance.settings import Plan
from bayesrel.probability import summaries
from bayesrel.runtime import compute
from bayesrel.settings.schema import refuse_product

_MOST_LEVELS, _MOST_OUTLOOKS = 50_000, 500_000
_UNRESOLVED = 0.05
"""Where a draw is expected to give less than this share of one exceeded path, the two states give its chance."""


class Outlook(NamedTuple):
    """For one length of drive. Each entry is by draw and capacity."""

    p_point: np.ndarray
    p_any: np.ndarray
    exceeded_length: np.ndarray
    """From a clear start, as in the paper, unless the state is known."""
    mean_run: np.ndarray
    expected_length: np.ndarray
    """The same, allowing for an exceeded start. Limits and costs rest on it."""
    lost_length: np.ndarray
    """The progress lost by slowing until the demand equals the capacity, wherever it would be above it."""


def check_plan(calibration: Calibration, plan: Plan) -> None:
    if plan.part_way and (calibration.demands.empty or plan.start is not None):
        raise InputError("plan.part_way starts from the last demand in [data]. Give that series, and no plan.start.")
    if plan.advance_rates and not calibration.study.demand.advance_rate:
        raise InputError("plan.advance_rates needs a fit that knows its demand.advance_rate. Fit again with that.")
    capacities, zones = {"plan.capacities": len(plan.capacities)}, {"zones": max(len(calibration.study.zones), 1)}
    rates = {"advance rates": len({calibration.study.demand.advance_rate, *plan.advance_rates})}
    refuse_product(_MOST_LEVELS, capacities | rates | zones)
    refuse_product(_MOST_OUTLOOKS, capacities | {"plan.lengths": len(plan.lengths)} | rates | zones)
    for counts in capacities, zones:
        refuse_product(rings.MOST_NUMBERS, counts | {"draws": len(calibration.posterior)})


class Drive:
    """With `draws`, only so many of the posterior's are used."""

    def __init__(self, calibration: Calibration, plan: Plan, seed: int, draws: int | None = None) -> None:
        check_plan(calibration, plan)
        study, posterior = calibration.study, calibration.posterior
        self.calibration, self.plan, self.seed, self.demand = calibration, plan, seed, study.demand
        self.process = calibration.process(posterior)[summaries.evenly(len(posterior), draws or len(posterior))]
        """By draw and zone."""
        self.edges = np.array([-np.inf, *(zone.start for zone in study.zones[1:]), np.inf])
        self.start = plan.start if plan.start is not None else study.zones[0].start if study.zones else 0.0
        if plan.part_way:
            self.start = float(calibration.demands["chainage"].iloc[-1])
        self.first_zone = int(np.searchsorted(self.edges[1:-1], self.start, side="right"))
        self.rates = list(dict.fromkeys([self.demand.advance_rate or 1.0, *plan.advance_rates]))
        """The demand's own first."""
        self._paths = rings.paths_per_draw(len(posterior), max(plan.lengths) / calibration.ring)

    @property
    def by_rings(self) -> bool:
        """Whether the demand is followed ring by ring. Stated or logged runs tell of two states only."""
        only_runs = self.demand.mean_run or (self.calibration.has_records and self.calibration.demands.empty)
        return self.plan.method != "paper" and not only_runs

    def by_zone(self, length: float) -> np.ndarray:
        return np.diff(self.edges.clip(self.start, self.start + length))

    def effective(self, capacity: Sequence[float] | np.ndarray | float, rate: float) -> np.ndarray:
        """A faster drive scales the demand up, which is the same as scaling the capacity down."""
        return np.multiply(capacity, self.rates[0] / rate)

    def switching(self, process: Process, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates at which exceedances begin and end.

        Beyond the last capacity of stated runs, they shorten as Mills's ratio does, by Rice's formula for crossings.
        """
        if (stated := self.demand.mean_run) is None:
            return process.switching(level, self.calibration.ring)
        score = process.scores(level)[0]
        if isinstance(stated, list):
            capacities, runs = np.array(sorted(stated)).T
            last = process.scores(np.minimum(level, capacities[-1]))[0]
            shortening = special.erfcx(score / np.sqrt(2)) / special.erfcx(last / np.sqrt(2))
            run = np.exp(np.interp(level, capacities, np.log(runs))) * np.where(score > last, shortening, 1)
        else:
            run = np.full(score.shape, stated)
        return special.ndtr(-score) / special.ndtr(score) / run, 1 / run

    @cached_property
    def state(self) -> np.ndarray:
        """The hidden state at the last demand that is no stoppage, drawn for each draw."""
        process, series = self.process[:, self.first_zone], self.calibration.by_zone[self.first_zone].series
        rng = compute.generator(self.seed, "last demand")
        return (
            paths.filtered_state(series.last_beliefs(process), rng) if series else paths.stationary_state(process, rng)
        )

    def exceeded_now(self, level: float) -> np.ndarray:
        """By draw, since a last demand that is a limit may leave it open."""
        if not self.plan.part_way:
            return np.zeros(len(self.process), bool)
        last = self.calibration.demands[-1:]
        if undecided(last, level).any() and not self.calibration.stoppages[-1]:
            return self.process[:, self.first_zone].value(self.state[0] + self.state[1], self.state[2]) > level
        return np.full(len(self.process), ends(last)[0][0] > level)

    def outlooks(self, capacities: Sequence[float], lengths: Sequence[float], rate: float) -> Iterator[Outlook]:
        """One for each length. A few lengths are worked out at a time, from the same random numbers."""
        levels, numbers = (
            self.effective(capacities, rate),
            2 * len(Outlook._fields) * len(capacities) * len(self.process),
        )
        for some in compute.chunks(len(lengths), rings.MOST_NUMBERS // numbers):
            parts = np.array([self.by_zone(length) for length in lengths[some]])
            totals = sum(self._in_zone(zone, levels, parts[:, zone]) for zone in np.flatnonzero(parts.any(0)).tolist())
            for length, own in zip(lengths[some], np.transpose(totals, (1, 0, 3, 2)), strict=True):
                stationary, log_clear, exceeded, runs, expected, lost = own
                yield Outlook(
                    stationary / length, 0.0 - np.expm1(log_clear), exceeded, stationary / runs, expected, lost
                )

    def mc_error(self, p_any: np.ndarray) -> np.ndarray:
        """Of the mean over the draws: from their number, and at most so much from the simulated paths."""
        mean, independent_paths = p_any.mean(0), self._paths * len(self.process) / rings.BLOCK
        of_paths = self.by_rings * mean * (1 - mean) / independent_paths
        return np.sqrt(p_any.var(0) / self.calibration.posterior.effective_size + of_paths)

    def _in_zone(self, zone: int, levels: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """What the zone adds to each of six sums over the zones, of shape (6, length, level, draw)."""
        process, length, first = self.process[:, zone], parts[:, None, None], zone == self.first_zone
        begin, end = self.switching(process, levels[:, None])
        share, known = begin / (begin + end), first and self.plan.part_way
        now = np.array([self.exceeded_now(level) for level in levels], float) if first else share
        exceeded = markov.mean_length(begin, end, length, now)
        expected = exceeded if self.plan.part_way or self.plan.method == "paper" else share * length
        overload = np.sum(process.states[:, None] * process.overload(levels[:, None]), axis=0)
        lost = expected * overload / share
        p_any = markov.chance_of_any(begin, length, now if known else share)
        if self.by_rings and known:
            onward = rings.Onward(process, self.state, self.calibration.ring, max(self.plan.lengths))
            expected, lost = np.stack([onward.lengths(level, parts) for level in levels], axis=2)
            exceeded = expected
        if self.by_rings:
            p_any = np.maximum(self._simulated(zone, levels, parts, p_any), now if known else 0)
        with np.errstate(divide="ignore"):
            log_clear = np.log1p(-p_any * (length > 0))
        return np.array([share * length, log_clear, exceeded, share * end * length, expected, lost])

    def _simulated(self, zone: int, levels: np.ndarray, parts: np.ndarray, by_states: np.ndarray) -> np.ndarray:
        """The chance of any exceedance, from simulated paths.

        That of the two states, which is a little too high, serves where it is too small to simulate, and for more
        rings than can be simulated.
        """
        ring, known = self.calibration.ring, self.plan.part_way and zone == self.first_zone
        counts = np.rint(parts / ring).clip(0 if known else 1)
        too_long, rng = counts > rings.MOST_RINGS, compute.generator(self.seed, "chance of any", zone)
        state, counts = self.state if known else None, np.where(too_long, 0, counts).astype(int)
        simulated = rings.chance_of_any(self.process[:, zone], levels, counts, ring, state, self._paths, rng)
        resolved = np.maximum(simulated.transpose(0, 2, 1), np.minimum(by_states, _UNRESOLVED / self._paths))
        return np.where(too_long[:, None, None], by_states, resolved)
