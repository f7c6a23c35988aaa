"""Time and peak memory of each analysis at a usual size and at ten times that. All the records are simulated."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesrel
from benchmarks import commands, fleets

ROOT = Path(__file__).parents[1]
DRIVE = """kind = "exceedance"
data = { file = "rings.csv" }
demand = { distribution = "normal", advance_rate = 3 }
plan = { capacities = [180, 220, 260, 300, 340], lengths = [300, 500], advance_rates = [2, 4] }
costs = { plant_cost = 0.25, day_cost = 4, length_per_day = 8 }
"""


def degradation(folder: Path, times: int) -> tuple[str, list[object]]:
    fleets.brownian(np.random.default_rng(0), 1000 * times).to_csv(folder / "fleet.csv")
    (folder / "study.toml").write_text(commands.STUDY.format("brownian", 50))
    return f"{1000 * times:,} assets", []


def exceedance(folder: Path, times: int) -> tuple[str, list[object]]:
    fleets.drive(np.random.default_rng(0), 2000 * times, stats.norm(156, 30), 20).to_csv(folder / "rings.csv")
    (folder / "study.toml").write_text(DRIVE)
    return f"{2000 * times:,} rings", []


def lifeline(folder: Path, times: int) -> tuple[str, list[object]]:
    bayesrel.init("ky4", folder)
    return f"{times * 10**6:,} scenarios on ky4", [
        "--set",
        f"simulation.scenarios={times * 10**6}",
        "--set",
        "simulation.measure=connection",
    ]


def shaft(folder: Path, times: int) -> tuple[str, list[object]]:
    """The example's shafts over again, without its redesign."""
    study = bayesrel.init("shaft", folder)
    study.write_text(study.read_text(encoding="utf-8").partition("[design]")[0], encoding="utf-8")
    for name in "shafts", "layers", "levels":
        table = pd.read_csv(folder / f"{name}.csv")
        pd.concat(table.assign(shaft=table["shaft"] + f"/{n}") for n in range(times)).to_csv(
            folder / f"{name}.csv", index=False
        )
    return f"{10 * times} shafts", _saved("shaft")


def slope(folder: Path, times: int) -> tuple[str, list[object]]:
    bayesrel.init("slope", folder)
    changes = "options=[]", "simulation.levels=0", f"simulation.samples={1000 * times}"
    return f"{1000 * times:,} samples", [*_saved("slope"), *(part for change in changes for part in ("--set", change))]


def _saved(kind: str) -> list[object]:
    return ["--fit", ROOT / f"tests/fixtures/{kind}-1.nc"]


def main() -> None:
    for prepare in degradation, exceedance, lifeline, shaft, slope:
        for times in 1, 10:
            with tempfile.TemporaryDirectory() as scratch:
                size, flags = prepare(folder := Path(scratch), times)
                commands.timed(
                    f"{prepare.__name__}, {size}", "run", folder / "study.toml", "-o", folder / "out", *flags
                )
    for example in "limitstate", "shaft", "slope":
        with tempfile.TemporaryDirectory() as scratch:
            commands.timed(f"demo {example}", "demo", example, "-o", scratch)
