"""Fits to simulated fleets with 200 inspectors, or with censored readings: their times, and what they recover."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesrel import Degradation
from benchmarks import fleets

COLUMNS = {"asset": "asset", "time": "time", "value": "value", "time_is": "date"}
CASES = (
    ("brownian", "brownian", 2000),
    ("markov", "markov", 10_000),
    ("markov", "auto", 3000),
    ("gamma", "gamma", 700),
)
"""The process that is simulated, the process that is fitted, and the number of assets."""


def _fit(frame: pd.DataFrame, process: str, **data: Any) -> pd.DataFrame:
    wall, used = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fitted = Degradation(process).fit(frame, progress=False, **COLUMNS, **data)
    verdict = "passed" if fitted.diagnostics.ok else "FAILED"
    print(f"{time.perf_counter() - wall:.0f} s, {time.process_time() - used:.0f} s of CPU; {verdict}", flush=True)
    return fitted.parameters


def inspectors(simulated: str, process: str, assets: int) -> None:
    rng, graded = np.random.default_rng(0), simulated == "markov"
    exact = getattr(fleets, simulated)(rng, assets, 6, **({} if graded else {"reading_sd": 0}))
    frame, truth = fleets.inspected(rng, exact, 200, *((0.25, 0.3) if graded else (0.5, 0.4)))
    print(f"{process} on {assets:,} {simulated} assets × 6 readings, 200 inspectors: ", end="")
    parameters = _fit(frame, process, inspector="inspector", grades=fleets.GRADES if graded else [])
    for name, true in truth.items():
        rows = parameters.loc[[f"inspector_{name}[{inspector}]" for inspector in truth.index]].set_axis(truth.index)
        held = true.between(rows["q05"], rows["q95"]).mean()
        print(f"    {name}: 90% intervals hold {held:.0%}; correlation with the truth {true.corr(rows['mean']):.2f}")


def limits() -> None:
    frame = fleets.gamma(np.random.default_rng(0), 300, 6, reading_sd=0.2)
    below, above = frame["value"] < 4, frame["value"] > 11
    print(f"gamma, growth 0.4, with {below.mean():.0%} of the readings below 4 and {above.mean():.0%} above 11")
    ways = {
        "censored": frame["value"].astype(object).mask(below, "<4").mask(above, ">11"),
        "taken as the limit": frame["value"].clip(4, 11),
        "left out": frame["value"].mask(below | above),
    }
    for way, values in ways.items():
        print(f"    {way}: ", end="")
        growth = _fit(frame.assign(value=values), "gamma").loc["growth"]
        print(f"        growth {growth['mean']:.3f} ± {growth['sd']:.3f}")


def main() -> None:
    for case in CASES:
        inspectors(*case)
    limits()
