"""One shaft, from its tables to the β of each member and of the whole."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.runtime import compute
from bayesrel.shaft.data import Shaft
from bayesrel.shaft.members.strengths import Strengths
from bayesrel.shaft.reliability import moments, sampling, system
from bayesrel.shaft.reliability.factor import ModelFactor
from bayesrel.shaft.reliability.integrated import Demand, Integrated, fragility, table_places
from bayesrel.shaft.reliability.sampling import Samples
from bayesrel.shaft.settings import Study
from bayesrel.shaft.wall.base import Base
from bayesrel.shaft.wall.ground import Ground

_LEAST_SCATTER = 0.03


@dataclass(frozen=True)
class Analysed:
    shaft: Shaft
    members: pd.DataFrame
    """As `moments.analyse` gives them; with `demand`, once the wall is sampled."""
    samples: Samples | None = None


@dataclass(frozen=True)
class Appraiser:
    study: Study
    factors: dict[str, ModelFactor]

    def sampled(self, shaft: Shaft, strengths: Strengths | None = None) -> Analysed:
        members = moments.analyse(shaft, self.study, strengths)
        samples = sampling.sample(shaft, self.study, self._scatter())
        if not samples.stands.any():
            raise InputError(f"The wall of {shaft.name} stands in none of its samples. Lengthen it, or add a strut.")
        loads, weights = moments.by_check(shaft, samples.effects[samples.stands]), samples.weights[samples.stands]
        demands = [
            Demand.of(own, weights / weights.sum(), nominal)
            for own, nominal in zip(loads.T, members["load"], strict=True)
        ]
        return Analysed(shaft, members.assign(demand=demands), samples)

    def appraise(self, analysed: Analysed) -> tuple[pd.DataFrame, dict[str, float]]:
        """The members with what sampling says of them, and the shaft's row of `systems.csv`."""
        shaft, members, samples = analysed.shaft, analysed.members, analysed.samples
        if samples is None:
            sampled = self.sampled(shaft)
            return self.appraise(Analysed(shaft, members.assign(demand=sampled.members["demand"]), sampled.samples))
        loads, beta = moments.by_check(shaft, samples.effects), Integrated(self.factors).beta(members)
        places = table_places(loads[samples.stands] / members["resistance"].to_numpy())
        failures = [
            fragility(strength, self.factors[mode].exceedance)[own]
            for mode, strength, own in zip(members["mode"], members["strength"], places.T, strict=True)
        ]
        table = members.assign(
            beta_sampled=beta,
            beta_mc_error=sampling.index_and_error(samples.weights[samples.stands], np.transpose(failures))[1],
            load_sampled=[demand.mean for demand in members["demand"]],
            load_sampled_sd=[demand.sd for demand in members["demand"]],
        )
        whole = system.any_failure(members, loads, samples, self.factors, beta.min())
        return table, whole | base_safety(shaft, self.study) | {"samples": len(samples.weights)}

    def _scatter(self) -> np.ndarray:
        """As `sampling.sample` takes it. Of R, only the variation that every such member has is counted."""
        variation, of_n = self.study.variation, {mode: factor.scatter for mode, factor in self.factors.items()}
        of_r = 0.7 * variation.rebar_yield, variation.shear_formula, variation.steel_formula
        bending, shear = of_n.pop("wall_bending"), of_n.pop("wall_shear")
        return np.hypot(of_r, [bending, shear, min(of_n.values())]).clip(_LEAST_SCATTER)


def repeatable(work: Callable[[Any], Any], job: Any) -> Any:
    """On one BLAS thread, so that a cluster's worker rounds as this machine does and draws the same samples."""
    with compute.one_blas_thread():
        return work(job)


def base_safety(shaft: Shaft, study: Study) -> dict[str, float]:
    """At mean values. A factor is infinite where the ground cannot fail in that way."""
    ground = Ground(shaft, study)
    base, means = Base(shaft, ground), {name: mean[None] for name, mean in ground.means.items()}
    return {"heave_safety": float(base.heave(means)[0]), "piping_safety": float(base.piping(means)[0])}
