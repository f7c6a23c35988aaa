"""Two demos against release 16586c3, and a rerun against a fresh run. The commands take turns."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import releases

RELEASE, TURNS = "16586c3", 3
COLD_TARGET, WARM_TARGET, RERUN_TARGET, SLOPE_TARGET = 0.6, 0.5, 0.2, 0.33
NEW_COST = "run", "data/degradation/study.toml", "--set", "maintenance.repair_cost=13"


def seconds(checkout: Path, folder: Path, *arguments: str) -> tuple[float, float]:
    """The elapsed and the processor time. `folder` holds the results and the compilers' caches."""
    command = [sys.executable, "-m", "bayesrel", *arguments, "-o", str(folder / "out")]
    caches = {"NUMBA_CACHE_DIR": str(folder / "numba"), "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}"}
    environment, before = os.environ | caches | {"PYTHONPATH": str(checkout)}, os.times()
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    _, _, user, system, elapsed = np.subtract(os.times(), before)
    return elapsed, user + system


def compare(name: str, own: np.ndarray, other: np.ndarray, target: float) -> None:
    """Both have a row of `seconds` for each turn."""
    (elapsed, processor), ratios = np.median(own, 0), np.median(own / other, 0)
    print(
        f"{name}: {elapsed:.1f} s, ratio {ratios[0]:.2f}; processor {processor:.1f} s, ratio {ratios[1]:.2f}; "
        f"the target of {target} is {'met' if ratios[0] <= target else 'missed'}",
        flush=True,
    )


def precision(folder: Path) -> str:
    summary = json.loads((folder / "out/summary.json").read_text())
    cost = summary["maintenance"]["cost"]
    return f"effective size {summary['diagnostics']['ess']:.0f}, cost {cost['mean']:.0f} ± {cost['mc_error']:.1f}"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        if not (released := releases.checkout(RELEASE, Path(scratch))):
            return
        old, new = (released, Path(scratch, "old")), (releases.ROOT, Path(scratch, "new"))
        for checkout, _ in old, new:
            compileall.compile_dir(checkout / "bayesrel", quiet=1)  # as an installation does
        cold = np.array([[seconds(*run, "demo") for run in (old, new)]])
        compare(f"Cold, against {RELEASE}", cold[:, 1], cold[:, 0], COLD_TARGET)
        print(f"{RELEASE}: {precision(old[1])}. Now: {precision(new[1])}", flush=True)

        runs = (*old, "demo", "--refit"), (*new, "demo", "--refit"), (*new, *NEW_COST)
        warm = np.array([[seconds(*run) for run in runs] for _ in range(TURNS)])
        compare(f"Warm, against {RELEASE}", warm[:, 1], warm[:, 0], WARM_TARGET)
        compare("With a cost changed, against a fresh run", warm[:, 2], warm[:, 1], RERUN_TARGET)

        slope = np.array([[seconds(*run, "demo", "slope", "--refit") for run in (old, new)] for _ in range(2)])
        compare(f"The slope, once compiled, against {RELEASE}", slope[1:, 1], slope[1:, 0], SLOPE_TARGET)
