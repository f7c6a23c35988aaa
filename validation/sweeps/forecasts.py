"""Do forecast intervals hold what they claim, where default priors and the records choose the model?

A learned shape takes its knots from the records, and `auto` its whole model, so neither has a prior to draw from. Here
each fleet has a law and parameters of its own. It is fitted to its early readings, and its last ones are forecast.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayesrel
from bayesrel.runtime import compute
from benchmarks import fleets

_ASSETS, _TIMES, _HELD_BACK = 40, np.arange(0, 15, 2.0), 2
LEAST_COVERAGE = 0.9
"""A case fails if its 90 % intervals hold less than this, by over three standard errors."""


def _jittered(rng: np.random.Generator, **medians: float) -> dict[str, Any]:
    return {name: median * rng.lognormal(0, 0.3) for name, median in medians.items()}


def _levels(rng: np.random.Generator, **more: Any) -> pd.DataFrame:
    noise = _jittered(rng, drift=1, volatility=0.3, reading_sd=0.2, drift_sd=0.15)
    return fleets.transformed(rng, _ASSETS, len(_TIMES), times=_TIMES, first_sd=4, **noise, **more)


def s_curve(rng: np.random.Generator) -> pd.DataFrame:
    """Slow, then fast, then slow again: none of the named shapes."""
    middle, width = rng.uniform(3, 9), rng.uniform(3, 6)
    return _levels(rng, value=lambda level: 30 + level / 2 + 6 * np.tanh((level - middle) / width))


def speeding_up(rng: np.random.Generator) -> pd.DataFrame:
    growth = rng.uniform(0.04, 0.1)
    return _levels(rng, value=lambda level: 5 * np.exp(growth * level))


def jumps(rng: np.random.Generator) -> pd.DataFrame:
    return fleets.jump(rng, _ASSETS, len(_TIMES), **_jittered(rng, creep=0.02, jump_rate=0.2, jump_mean=0.2))


def gamma(rng: np.random.Generator) -> pd.DataFrame:
    return fleets.gamma(rng, _ASSETS, len(_TIMES), **_jittered(rng, shape=0.8, scale=0.5, reading_sd=0.15))


CASES: dict[str, tuple[Callable[[np.random.Generator], pd.DataFrame], dict[str, str], int]] = {
    "`learned`, on an S-curve": (s_curve, {"process": "brownian", "shape": "learned"}, 24),
    "`auto`, on Brownian paths": (_levels, {}, 12),
    "`auto`, on an S-curve": (s_curve, {}, 12),
    "`auto`, on exponential growth": (speeding_up, {}, 12),
    "`auto`, on jumps": (jumps, {}, 12),
    "`auto`, on a gamma process": (gamma, {}, 12),
}
"""Each one's simulator, the keys of [model], and its number of fleets."""


def coverage(name: str, number: int) -> tuple[float, float, float, bool]:
    """Of one fleet's held-back readings, the shares within the 50 % and 90 % intervals, and above the latter."""
    (simulate, model, _), rng = CASES[name], compute.generator(0, name, number)
    frame = simulate(rng)[["asset", "time", "value"]]
    later = frame.groupby("asset").tail(_HELD_BACK)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        columns = {"asset": "asset", "time": "time", "value": "value"}
        fit = bayesrel.Degradation(**model).fit(frame.drop(later.index), **columns, seed=number, progress=False)
        table = fit.forecast(later[["asset", "time"]], of="reading", draws=1000, progress=False).table
    actual = later["value"].reset_index(drop=True)
    inner, outer = actual.between(table["q25"], table["q75"]), actual.between(table["q05"], table["q95"])
    return inner.mean(), outer.mean(), (actual > table["q95"]).mean(), fit.diagnostics.ok


def main() -> bool:
    print("| Case | Fleets | Flagged | 50 % covers | 90 % covers | Worse than the 90 % interval |")
    passed = True
    for name, (_, _, count) in CASES.items():
        rows = np.array([coverage(name, number) for number in range(count)], float)
        means, errors = rows.mean(0), rows.std(0, ddof=1) / np.sqrt(count)
        shares = [f"{100 * mean:.0f} % ± {100 * error:.1f}" for mean, error in zip(means[:3], errors, strict=False)]
        print(f"| {name} | {count} | {count - int(rows[:, 3].sum())} | {' | '.join(shares)} |", flush=True)
        passed &= bool(means[1] + 3 * errors[1] >= LEAST_COVERAGE)
    return passed
