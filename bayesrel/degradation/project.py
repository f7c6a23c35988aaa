"""Posterior predictive summaries of chosen assets at chosen times."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayesrel import compute, summaries
from bayesrel.degradation import simulate
from bayesrel.degradation.states import States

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
        self.passages = [] if limit is None else [simulate.Passage(states, limit) for states in mixture]

    def chunks(self, assets: int) -> list[slice]:
        return compute.chunks(assets, _DRAWS_PER_CHUNK // self.draws)

    def chance(self, mixture: list[States], until: np.ndarray | float) -> np.ndarray:
        """The chance of having passed the limit, for a part of `self.mixture`."""
        pairs = zip(self.passages, mixture, strict=True)
        return np.concatenate([passage.chance(states, states.elapsed(until)) for passage, states in pairs])

    def project(
        self,
        assets: np.ndarray,
        times: np.ndarray,
        *,
        readings: bool,
        summary: Summary | None = None,
        label: str | None = None,
    ) -> pd.DataFrame:
        """A row for each pair of an asset and a time, in order. No time may precede its asset's last record."""
        targets = pd.DataFrame({"asset": assets, "time": times}).sort_values(["asset", "time"], kind="stable")
        turn, ordered = targets.groupby("asset").cumcount().to_numpy(), targets["time"].to_numpy()
        column, chosen = pd.factorize(targets["asset"].to_numpy())

        def work(part: slice) -> pd.DataFrame:
            rng, some = compute.generator(self.seed, "forecast", part.start), [s.of(chosen[part]) for s in self.mixture]
            rows = slice(*np.searchsorted(column, [part.start, part.stop]))
            places = turn[rows], column[rows] - part.start
            dates = np.full((turn[rows].max() + 1, part.stop - part.start), -np.inf)
            dates[places] = ordered[rows]
            dates, found = np.maximum.accumulate(dates), defaultdict(list)
            for date, *values in zip(dates, *(walk(states, dates, readings, rng) for states in some), strict=True):
                chance = None if self.limit is None else self.chance(some, date)
                for name, entry in (summary or self._summary)(np.concatenate(values), chance).items():
                    found[name].append(entry)
            return pd.DataFrame(
                {name: np.array(entries)[places] for name, entries in found.items()}, targets.index[rows]
            )

        return pd.concat(compute.spread(work, self.chunks(len(chosen)), label)).sort_index()

    def _summary(self, values: np.ndarray, chance: np.ndarray | None) -> dict[str, np.ndarray]:
        found = {"mean": values.mean((0, 1)), **dict(zip(QUANTILES, summaries.quantiles(values, LEVELS), strict=True))}
        errors = {"mean_mc_error": summaries.mc_error(values)}
        if chance is not None:
            found |= summaries.columns("p_exceed", chance)
            errors["p_exceed_mc_error"] = summaries.mc_error(chance)
        grades = enumerate(self.fleet.measure.grades, 1)
        return found | {f"p_grade_{grade}": (values == number).mean((0, 1)) for number, grade in grades} | errors


def walk(states: States, dates: np.ndarray, readings: bool, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """One path for each draw, in the user's units, at each row of `dates` in turn."""
    level, before = states.level.copy(), np.zeros(1)
    for date in dates:
        since = np.maximum(states.elapsed(date), before)
        level += simulate.increments(states, since - before, rng)
        before = since
        yield simulate.inspect(states, level, rng) if readings else simulate.conditions(states, level)


def pinball(quantiles: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """Each row's pinball loss, averaged over the quantiles at `LEVELS`. Lower is better."""
    miss = actual[:, None] - quantiles
    return np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(1)
