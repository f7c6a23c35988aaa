"""The speed of the staged wall, the samples that a shaft needs, and the time of the whole example."""

import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import bayesrel
from bayesrel.runtime import compute
from bayesrel.shaft.assess import read
from bayesrel.shaft.fitting import Calibration
from bayesrel.shaft.reliability import moments
from bayesrel.shaft.reliability.appraisal import Appraiser
from bayesrel.shaft.reliability.sampling import CHECKED_BETA
from bayesrel.shaft.settings import Study
from bayesrel.shaft.wall.staged import Wall
from bayesrel.tables.sources import Sources
from benchmarks.commands import timed

EXAMPLE = Path(bayesrel.__file__).parents[1] / "data/shaft"


def main() -> None:
    keys = tomllib.loads((EXAMPLE / "study.toml").read_text(encoding="utf-8"))
    study = Study(**keys | {"monitoring": None, "model_factors": {}})  # the default N is narrow, and so the hard case
    shafts = read(study, Sources(EXAMPLE))[0]
    appraiser = Appraiser(study, Calibration.read(study, Sources()).factors(study))
    print("| Shaft | Levels | ms for each wall | Walls | CPU s | Worst error of β |")
    with compute.one_blas_thread():
        for shaft in shafts[2], shafts[8]:
            wall = Wall(shaft, study)
            moments.mean_loads(wall)
            values = wall.ground.values(np.random.default_rng(0).standard_normal((1000, wall.ground.size)))
            began = time.process_time()
            wall.greatest_effects(values)
            milliseconds = time.process_time() - began

            began = time.process_time()
            members, system = appraiser.appraise(appraiser.sampled(shaft))
            seconds = time.process_time() - began
            error = members["beta_mc_error"][members["beta_sampled"] <= CHECKED_BETA].max()
            cells = shaft.name, len(shaft.levels), f"{milliseconds:.2f}", system["samples"], f"{seconds:.1f}"
            print("|", " | ".join(map(str, cells)), f"| {error:.3f} |", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        timed(None, "demo", "shaft", "-o", Path(scratch) / "out")
        timed("demo shaft", "demo", "shaft", "-o", Path(scratch) / "out")
