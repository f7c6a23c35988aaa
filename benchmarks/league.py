"""Default forecasts of real fleets, each against the best of its rivals, as whole commands.

`BAYESREL_LEAGUE` names a folder with one folder for each fleet: `study.toml`, the later readings in `truth.csv`, and
each rival's loss in `baselines.json`.
"""

import json
import os
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import timed
from benchmarks.protocols import LEVELS, Task


def _quantiles(forecast: pd.DataFrame, grades: list[float] | None) -> np.ndarray:
    """Grades are scored on their own numbers, in rising order."""
    if not grades:
        return forecast.filter(regex=r"^q\d").to_numpy()
    rising = sorted(grades)
    below = forecast[[f"p_grade_{grade}" for grade in rising]].cumsum(axis=1).to_numpy()
    return np.array([np.take(rising, np.searchsorted(row, LEVELS), mode="clip") for row in below])


def main() -> None:
    if "BAYESREL_LEAGUE" not in os.environ:
        print("Set BAYESREL_LEAGUE to the folder of fleets; benchmarks/league.py says what it holds.")
        return
    ratios, coverages = [], []
    for study in sorted(Path(os.environ["BAYESREL_LEAGUE"]).glob("*/study.toml")):
        with tempfile.TemporaryDirectory() as out:
            timed(study.parent.name, "run", study, "-o", out)
            forecast, truth = (
                pd.read_csv(path, dtype={"asset": str}).sort_values(["asset", "time"])
                for path in (Path(out, "forecast.csv"), study.with_name("truth.csv"))
            )
        grades = tomllib.loads(study.read_text())["data"].get("grades")
        loss, coverage = Task(study.parent.name, pd.DataFrame(), truth, "higher").loss_and_coverage(
            _quantiles(forecast, grades)
        )
        baselines = json.loads(study.with_name("baselines.json").read_text())
        rivals = {name: baseline["loss"] for name, baseline in baselines.items()}
        best = min(rivals, key=rivals.__getitem__)
        ratios.append(loss / rivals[best])
        coverages.append(coverage)
        print(f"    loss {loss:.4g}, which is {ratios[-1]:.3f} times that of {best}; covers {coverage:.0%}", flush=True)
    print(f"Geometric mean {np.exp(np.log(ratios).mean()):.3f}; mean coverage {np.mean(coverages):.1%}")
