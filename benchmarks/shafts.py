"""The speed of the staged wall, the samples that a shaft needs, and the time of the whole example."""

import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import bayesrel
from bayesrel.runtime import compute
from bayesrel.shaft.assessment import read_designs
from bayesrel.shaft.fit import FactorFit
from bayesrel.shaft.reliability.members import mean_loads, member_table
from bayesrel.shaft.reliability.system import ShaftSystem
from bayesrel.shaft.settings import CHECKED_BETA, Study
from bayesrel.shaft.structure.wall import Wall
from bayesrel.tables.sources import Sources
from benchmarks.commands import timed

EXAMPLE = Path(bayesrel.__file__).parents[1] / "data/shaft"


def main() -> None:
    keys = tomllib.loads((EXAMPLE / "study.toml").read_text(encoding="utf-8"))
    study = Study(**keys | {"monitoring": None, "model_factors": {}})  # The default N is narrow: the hard case.
    shafts = read_designs(study, Sources(EXAMPLE))[0]
    factors = FactorFit.read(study, Sources()).model_factors(study)
    print("| Shaft | Levels | ms for each wall | Walls | CPU s | Worst error of β |")
    with compute.one_blas_thread():
        for shaft in shafts[2], shafts[8]:
            wall = Wall(shaft, study)
            mean_loads(wall)  # This compiles the kernels.
            values = wall.ground.values(np.random.default_rng(0).standard_normal((1000, wall.ground.dimension)))
            began = time.process_time()
            wall.greatest_effects(values)
            milliseconds = time.process_time() - began

            began = time.process_time()
            members, system = ShaftSystem(shaft, member_table(shaft, study)).reliability(study, factors)
            seconds = time.process_time() - began
            error = members["beta_mc_error"][members["beta_sampled"] <= CHECKED_BETA].max()
            cells = shaft.name, len(shaft.levels), f"{milliseconds:.2f}", system["samples"], f"{seconds:.1f}"
            print("|", " | ".join(map(str, cells)), f"| {error:.3f} |", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        timed(None, "demo", "shaft", "-o", Path(scratch) / "out")
        timed("demo shaft", "demo", "shaft", "-o", Path(scratch) / "out")
