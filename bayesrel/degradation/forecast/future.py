"""Posterior predictive summaries of chosen assets at chosen times."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesrel.degradation.model.states import States
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.probability import summaries
from bayesrel.runtime import compute

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
QUANTILES = [f"q{level * 100:02.0f}" for level in LEVELS]
_DRAWS_PER_CHUNK = 100_000

Summary = Callable[[np.ndarray, np.ndarray | None], dict[str, np.ndarray]]
"""Columns for some assets, from draws of their values and of their chances of having passed the limit."""


class Future:
    """The states under every model in a fit, with a limit if there is one."""

    def __init__(self, mixture: list[States], limit: float | None, seed: int) -> None:
        self.mixture, self.limit, self.seed = mixture, limit, seed
        self.fleet, self.draws = mixture[0].dynamics.fleet, sum(states.draws for states in mixture)
        self.passages = [] if limit is None else [s.dynamics.process.passage(s, s.warp(limit)) for s in mixture]

    def chunks(self, assets: int) -> list[slice]:
        return compute.chunks(assets, _DRAWS_PER_CHUNK // self.draws)

    def chance(self, mixture: list[States], until: np.ndarray | float) -> np.ndarray:
        """The chance of having passed the limit, for a part of `self.mixture`."""
        pairs = zip(self.passages, mixture, strict=True)
        return np.concatenate([passage(states, states.elapsed(until)) for passage, states in pairs])

    def project(
        self,
        assets: np.ndarray,
        times: np.ndarray,
        *,
        readings: bool,
        summary: Summary | None = None,
        label: str | None = None,
        readers: np.ndarray | None = None,
    ) -> pd.DataFrame:
        """A row for each pair of an asset and a time, in order. No time may precede its asset's last record."""
        order = np.lexsort([times, assets])
        chosen, first, column = np.unique(assets[order], return_index=True, return_inverse=True)
        turn, ordered = np.arange(len(order)) - first[column], times[order]

        def work(part: slice) -> tuple[slice, list[str], np.ndarray]:
            rng, some = compute.generator(self.seed, "forecast", part.start), [s.of(chosen[part]) for s in self.mixture]
            rows = slice(*np.searchsorted(column, [part.start, part.stop]))
            places = turn[rows], column[rows] - part.start
            dates = np.full((turn[rows].max() + 1, part.stop - part.start), -np.inf)
            dates[places] = ordered[rows]
            dates, by_date = np.maximum.accumulate(dates), []
            who = np.full(dates.shape, -1)
            who[places] = -1 if readers is None else readers[order[rows]]
            walks = [states.walk(dates, readings, rng, who) for states in some]
            for date, *values in zip(dates, *walks, strict=True):
                chance = None if self.limit is None else self.chance(some, date)
                columns = (summary or self._summary)(np.concatenate(values), chance)
                by_date.append(np.column_stack(list(columns.values())))
            return rows, list(columns), np.array(by_date)[places]

        table = np.empty((0, 0))
        for rows, names, entries in compute.spread(work, self.chunks(len(chosen)), label):
            if not table.size:
                table = np.empty((len(order), len(names)), order="F")
            table[order[rows]] = entries
        return pd.DataFrame(table, columns=names, copy=False)

    def quantiles(self, later: pd.DataFrame, whole: Fleet, levels: np.ndarray, label: str | None = None) -> np.ndarray:
        """By reading and level: what later readings of the whole fleet would show, with their inspectors and limits."""

        def summary(values: np.ndarray, _: np.ndarray | None) -> dict[str, np.ndarray]:
            return dict(zip(map(str, levels), summaries.quantiles(values, levels), strict=True))

        assets, times = later["asset"].to_numpy(), later["time"].to_numpy()
        readers = self.mixture[0].dynamics.inspectors.numbers(later)
        table = self.project(assets, times, readings=True, summary=summary, label=label, readers=readers)
        least, most = whole.limits(later)
        return table.to_numpy().clip(least[:, None], most[:, None])

    def _summary(self, values: np.ndarray, chance: np.ndarray | None) -> dict[str, np.ndarray]:
        columns = {
            "mean": values.mean((0, 1)),
            **dict(zip(QUANTILES, summaries.quantiles(values, LEVELS), strict=True)),
        }
        errors = {"mean_mc_error": summaries.mc_error(values)}
        if chance is not None:
            columns |= summaries.columns("p_exceed", chance)
            errors["p_exceed_mc_error"] = summaries.mc_error(chance)
        grades = enumerate(self.fleet.measure.grades, 1)
        return columns | {f"p_grade_{grade}": (values == number).mean((0, 1)) for number, grade in grades} | errors


def pinball(quantiles: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """Each row's pinball loss, averaged over the quantiles at `LEVELS`. Lower is better."""
    miss = actual[:, None] - quantiles
    return np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(1)
