"""What a drive will meet, for each posterior draw."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrel import compute, summaries
from bayesrel.errors import InputError
from bayesrel.exceedance import markov
from bayesrel.exceedance.fitting import Calibration
from bayesrel.exceedance.markov import switching
from bayesrel.exceedance.settings import Plan
from bayesrel.laws import Law


class Outlook(NamedTuple):
    """Each entry has a value for each draw."""

    p_point: np.ndarray
    p_any: np.ndarray
    exceeded_length: np.ndarray
    mean_run: np.ndarray
    lost_length: np.ndarray
    """The progress lost by slowing until the demand equals the capacity, wherever it would be above it."""


def check_plan(calibration: Calibration, plan: Plan) -> None:
    if plan.part_way and (calibration.demands.empty or plan.start is not None):
        raise InputError("plan.part_way starts from the last demand in [data]. Give that series, and no plan.start.")
    if plan.advance_rates and not calibration.study.demand.advance_rate:
        raise InputError("plan.advance_rates needs a fit that knows its demand.advance_rate. Fit again with that.")


class Drive:
    def __init__(self, calibration: Calibration, plan: Plan) -> None:
        check_plan(calibration, plan)
        study, self.calibration, self.plan = calibration.study, calibration, plan
        self.demand, arrays = study.demand, calibration.posterior.arrays()
        self.draws = {name: values.reshape(len(values), -1) for name, values in arrays.items()}
        self.law = Law(self.demand.distribution, self.draws["mean"], self.draws["sd"])
        self.edges = np.array([-np.inf, *(zone.start for zone in study.zones[1:]), np.inf])
        self.start = plan.start if plan.start is not None else study.zones[0].start if study.zones else 0.0
        if plan.part_way:
            self.start = float(calibration.demands["chainage"].iloc[-1])
        self.rates = list(dict.fromkeys([self.demand.advance_rate or 1.0, *plan.advance_rates]))
        """The demand's own first."""

    def by_zone(self, length: float) -> np.ndarray:
        return np.diff(self.edges.clip(self.start, self.start + length))

    def effective(self, capacity: float, rate: float) -> float:
        """A faster drive scales the demand up, which is the same as scaling the capacity down."""
        return capacity * self.rates[0] / rate

    def switching(self, capacity: float) -> tuple[np.ndarray, np.ndarray]:
        score, stated = self.law.score(capacity), self.demand.mean_run
        if stated is None:
            return switching(score, self.draws["correlation_length"], self.calibration.ring)
        levels, runs = np.array(sorted(stated) if isinstance(stated, list) else [(capacity, stated)]).T
        end = np.full(score.shape, np.exp(-np.interp(capacity, levels, np.log(runs))))
        return end * special.ndtr(-score) / special.ndtr(score), end

    def exceeded_now(self, capacity: float) -> bool:
        return self.plan.part_way and bool(self.calibration.demands["demand"].iloc[-1] > capacity)

    def outlooks(self, capacity: float, lengths: list[float] | np.ndarray, rate: float) -> list[Outlook]:
        """As in the paper, `p_any` allows for an exceeded start and the lengths do not, unless the state is known."""
        capacity = self.effective(capacity, rate)
        (begin, end), now = self.switching(capacity), float(self.exceeded_now(capacity))
        share, found = begin / (begin + end), []
        slowing = self.law.excess(capacity) / (capacity * special.ndtr(-self.law.score(capacity)))
        for length in lengths:
            parts = self.by_zone(length)
            exceeded = markov.mean_lengths(begin, end, parts, now)
            p_any = markov.chance_of_any(
                begin, end, parts, now if self.plan.part_way else share[:, np.argmax(parts > 0)]
            )
            mean_run = (share @ parts) / ((share * end) @ parts)
            found.append(
                Outlook(share @ parts / length, p_any, exceeded.sum(1), mean_run, np.sum(exceeded * slowing, axis=1))
            )
        return found

    def table(self, seed: int) -> pd.DataFrame:
        """A row for each advance rate, capacity and length."""

        def work(job: tuple[int, tuple[float, float]]) -> list[dict[str, float]]:
            (rate, capacity), rng, rows = job[1], compute.generator(seed, "drives", job[0]), []
            begin, end = (np.ascontiguousarray(rates) for rates in self.switching(self.effective(capacity, rate)))
            for length, outlook in zip(
                self.plan.lengths, self.outlooks(capacity, self.plan.lengths, rate), strict=True
            ):
                row = {"capacity": capacity, "length": length} | (
                    {"advance_rate": rate} if self.demand.advance_rate else {}
                )
                for name in "p_point", "p_any", "exceeded_length", "mean_run":
                    row |= {
                        key: value[0] for key, value in summaries.columns(name, getattr(outlook, name)[:, None]).items()
                    }
                drives = markov.simulate(
                    begin, end, self.by_zone(length), self.exceeded_now(self.effective(capacity, rate)), rng
                )
                row |= {
                    f"one_drive_{key}": value
                    for key, value in summaries.uncertain(drives).items()
                    if key.startswith("q")
                }
                effective_draws = self.calibration.posterior.diagnostics.ess or len(drives)
                rows.append(row | {"p_any_mc_error": outlook.p_any.std() / np.sqrt(effective_draws)})
            return rows

        jobs = enumerate((rate, capacity) for rate in self.rates for capacity in self.plan.capacities)
        return pd.DataFrame([row for rows in compute.spread(work, jobs, "Forecasting") for row in rows])
