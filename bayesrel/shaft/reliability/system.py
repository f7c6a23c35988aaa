"""A shaft as a series system, which fails if its wall does not stand, its base heaves or pipes, or any member fails.

The members are correlated through the sampled wall and through the site's bias b in each model factor. Given both,
they fail independently, so for each sample of the wall

    P(no member fails) = Π over model factors of E_b[Π over members of (1 − pf(S, b))].
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.errors import InputError
from bayesrel.shaft.model import HALF_WIDTH, ModelFactor, table_entries
from bayesrel.shaft.records import Shaft
from bayesrel.shaft.reliability.integration import (
    NEARLY_CERTAIN,
    Integration,
    LoadDistribution,
    fragility,
    reliability_index,
)
from bayesrel.shaft.reliability.members import member_loads
from bayesrel.shaft.reliability.sampling import WallSamples, sample_walls
from bayesrel.shaft.settings import Study
from bayesrel.shaft.structure.base import Base
from bayesrel.shaft.structure.ground import Ground

SAMPLED_COLUMNS = ["beta_sampled", "beta_mc_error", "load_sampled", "load_sampled_sd"]
"""The columns that `ShaftSystem.reliability` adds to the table of members."""


class SystemSummary(TypedDict):
    """A shaft's entry under `systems` in `summary.json`, and its row of `systems.csv`."""

    pf: float
    """The probability of any failure. The four kinds below overlap, so they add up to more."""
    beta: float
    beta_mc_error: float
    p_unstable: float
    p_heave: float
    p_piping: float
    p_member: float
    heave_safety: float
    """The safety factor at mean values."""
    piping_safety: float
    samples: int
    factors_beta: NotRequired[float]
    """With `[design]`, the β of any failure after the redesign by the partial factors."""
    trial_beta: NotRequired[float]
    """Likewise for the trial design."""


@dataclass(frozen=True)
class ShaftSystem:
    """A shaft with its table of members and, once it is `sampled`, the samples of its wall."""

    shaft: Shaft
    members: pd.DataFrame
    samples: WallSamples | None = None

    def sampled(self, study: Study, factors: dict[str, ModelFactor]) -> "ShaftSystem":
        """Sample the wall, and give the members the column `load_distribution`."""
        samples = sample_walls(self.shaft, study, factors)
        standing = samples.standing()
        if not len(standing.weights):
            raise InputError(
                f"The wall of {self.shaft.name} stands in none of its samples. Lengthen it, or add a strut."
            )
        loads, weights = member_loads(self.shaft, standing.effects), standing.weights / standing.weights.sum()
        distributions = [
            LoadDistribution.of(column, weights, nominal)
            for column, nominal in zip(loads.T, self.members["load"], strict=True)
        ]
        return ShaftSystem(self.shaft, self.members.assign(load_distribution=distributions), samples)

    def reliability(self, study: Study, factors: dict[str, ModelFactor]) -> tuple[pd.DataFrame, SystemSummary]:
        """The members with the `SAMPLED_COLUMNS`, and the shaft as a whole. The wall is sampled if it has not been."""
        members, samples = self.members, self.samples
        if samples is None:
            return self.sampled(study, factors).reliability(study, factors)
        standing = samples.standing()
        loads = member_loads(self.shaft, standing.effects)
        entries, beta = table_entries(loads / members["resistance"].to_numpy()), Integration(factors).beta(members)
        pf_by_sample = [
            fragility(resistance, factors[mode].exceedance)[column]
            for mode, resistance, column in zip(
                members["mode"], members["resistance_distribution"], entries.T, strict=True
            )
        ]
        members = members.assign(
            beta_sampled=beta,
            beta_mc_error=standing.estimate(np.transpose(pf_by_sample)).beta_error,
            load_sampled=[load.mean for load in members["load_distribution"]],
            load_sampled_sd=[load.sd for load in members["load_distribution"]],
        )
        safety = Base(self.shaft, Ground(self.shaft, study)).safety_at_means()
        return members, _summarise(samples, _any_member_fails(members, entries, factors), beta.min(), safety)


def _summarise(
    samples: WallSamples, member_fails: np.ndarray, least_beta: float, safety: dict[str, float]
) -> SystemSummary:
    """Estimate the probability of any failure, and of each kind. The weakest member's pf is a lower bound."""
    p_member = np.zeros(len(samples.weights))
    p_member[samples.stands] = member_fails
    any_failure = samples.estimate(np.maximum(p_member, samples.ground_fails.any(1)))
    p_unstable, p_heave, p_piping = samples.estimate(samples.ground_fails).pf.tolist()
    lower_bound = float(special.ndtr(-least_beta))
    pf = max(float(any_failure.pf), lower_bound)
    return {
        "pf": pf,
        "beta": float(reliability_index(pf)),
        "beta_mc_error": float(any_failure.beta_error),
        "p_unstable": p_unstable,
        "p_heave": p_heave,
        "p_piping": p_piping,
        "p_member": max(float(samples.estimate(p_member).pf), lower_bound * (1 - p_unstable)),
        "heave_safety": safety["heave"],
        "piping_safety": safety["piping"],
        "samples": len(samples.weights),
    }


def _any_member_fails(members: pd.DataFrame, entries: np.ndarray, factors: dict[str, ModelFactor]) -> np.ndarray:
    """The probability of that in each standing wall, given the `table_entries` of S/R, of shape (sample, member).

    The modes of one strut or wale share its steel and its N, so it fails when its weakest mode does.
    """
    resistances = members["resistance_distribution"].tolist()
    rows_by_factor: dict[ModelFactor, dict[tuple[str, int], list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (mode, level) in enumerate(zip(members["mode"], members["level"], strict=True)):
        component = mode if mode.startswith("wall") else mode.partition("_")[0]
        rows_by_factor[factors[mode]][component, level].append(row)
    log_survival = np.zeros(len(entries))
    for factor, rows_by_component in rows_by_factor.items():
        biases, bias_weights = factor.bias_quadrature
        log_survival_given_bias = np.zeros((len(entries), len(biases)))
        for rows in rows_by_component.values():
            by_mode = []
            for row in rows:
                curve = _log_complement(fragility(resistances[row], factor.exceedance_within_site))
                by_mode.append(curve[(entries[:, row, None] + biases).clip(0, 2 * HALF_WIDTH)])
            log_survival_given_bias += np.min(by_mode, axis=0)
        log_survival += _log_complement(-np.expm1(log_survival_given_bias) @ bias_weights)
    return -np.expm1(log_survival)


def _log_complement(probability: np.ndarray) -> np.ndarray:
    return np.log1p(-np.minimum(probability, NEARLY_CERTAIN))
