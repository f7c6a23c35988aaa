"""The warnings of a shaft study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.report import words
from bayesrel.report.words import hundredths
from bayesrel.shaft.data import Shaft
from bayesrel.shaft.design.calibrate import MEANINGFUL_BETA
from bayesrel.shaft.fitting import DEFAULT_FACTOR, Calibration
from bayesrel.shaft.reliability.moments import loaded, mean_loads
from bayesrel.shaft.reliability.sampling import CHECKED_BETA
from bayesrel.shaft.settings import MODES, Study
from bayesrel.shaft.wall.base import Base
from bayesrel.shaft.wall.ground import Ground
from bayesrel.shaft.wall.staged import Wall
from bayesrel.shaft.wall.strata import longest_run

_DESIGNS = {"factors": "Partial factors", "trial": "Trial design"}
_GROUND = {
    "p_unstable": (
        "The wall may not stand",
        "Members' β leave that out, and no heavier member helps: lengthen the wall.",
    ),
    "p_heave": ("The base may heave", "Take the wall down to firmer ground, or improve the ground under it."),
    "p_piping": ("Water may break through the floor", "Lengthen the wall, or lower the head of water."),
}
_FEWEST_SHAFTS, _MOST_NAMED, _MOST_IN_A_RUN = 5, 4, 3
_AGREEMENT, _LOOSE_ERROR = 0.5, 0.075
"""In β: between the two methods, and as a standard error."""
_MESH_ERROR = 0.03


def of_inputs(shafts: list[Shaft], study: Study) -> Iterator[str]:
    """Those that need no sampling."""
    leaky = [s.name for s in shafts if s.water_table < s.excavation and not Base(s, Ground(s, study)).cut_off]
    if leaky and not study.analysis.seepage:
        yield (
            f"No clay cuts off the water at the toe of {_some(leaky)}, but the wall is analysed without seepage, which "
            "overstates the soil's hold on it. Set analysis.seepage = true."
        )
    runs = {shaft.name: longest_run(shaft.layers) for shaft in shafts}
    split = [
        f"{name} ({run['top'].iloc[0]:g} to {run['bottom'].iloc[-1]:g} m)"
        for name, run in runs.items()
        if run["number"].nunique() >= _MOST_IN_A_RUN
    ]
    if split:
        yield (
            f"Rows of one kind of soil differ enough to be taken as {_MOST_IN_A_RUN} or more independent strata in "
            f"{_some(split)}. If they are one deposit, β is too high: give them one name in the column 'stratum'."
        )
    if coarse := [shaft.name for shaft in shafts if _mesh_error(shaft, study) > _MESH_ERROR]:
        yield (
            f"Load effects in {_some(coarse)} rise by over {_MESH_ERROR:.0%} with shorter elements, so β is too high. "
            "Lower analysis.element_length."
        )


def _mesh_error(shaft: Shaft, study: Study) -> float:
    """At mean values. A slight load is measured against a fifth of the greatest in its mode."""
    length = study.analysis.element_length
    own, finer = (
        mean_loads(Wall(shaft, study, each)).reshape(len(MODES), -1) for each in (length, max(length / 4, 0.02))
    )
    scale = np.maximum(own, 0.2 * own.max(1, keepdims=True)).clip(1e-9)
    return float(np.nan_to_num((finer - own) / scale, nan=np.inf).max())


def of_systems(systems: pd.DataFrame) -> Iterator[str]:
    if systems.empty:
        return
    for column, (danger, cure) in _GROUND.items():
        likely = systems[systems[column] > special.ndtr(-CHECKED_BETA)].sort_values(column, ascending=False)
        if len(likely):
            chances = [
                f"{words.probability(chance)} in {name}" for name, chance in likely[["shaft", column]].to_numpy()
            ]
            yield f"{danger}: the probability is {_some(chances)}. {cure}"


def disagreements(members: pd.DataFrame) -> pd.DataFrame:
    """Those whose two indices differ where it matters, with the one that the first-order method flatters most first."""
    both = members[["beta_first_order", "beta_sampled"]]
    gap = both["beta_first_order"] - both["beta_sampled"]
    apart = (gap.abs() > _AGREEMENT) & (both.min(axis=1) < MEANINGFUL_BETA)
    return members.assign(gap=gap)[apart].sort_values("gap", ascending=False)


def of_members(members: pd.DataFrame, systems: pd.DataFrame, study: Study) -> Iterator[str]:
    if idle := int(np.sum(~loaded(members))):
        sampled = len(systems) and study.analysis.method == "sampling"
        yield (
            f"There is no load in {words.plural(idle, 'check')} at mean values. The statistics leave them out, and "
            f"their β {'is that of the samples that do load them' if sampled else 'is infinite'}."
        )
    if systems.empty:
        return
    if len(apart := disagreements(members)):
        worst = apart.iloc[0 if apart["gap"].iloc[0] > 0 else -1]
        advice = "β, the targets and the designs come from sampling."
        if study.analysis.method == "first_order":
            advice = "β, the targets and the designs are first-order: do not rely on them. Remove analysis.method."
        yield (
            f"The first-order method and sampling disagree by over {_AGREEMENT} in {len(apart):,} of "
            f"{words.plural(len(members), 'check')}: {hundredths(worst['beta_first_order'])} against "
            f"{hundredths(worst['beta_sampled'])} for {_place(worst)}. An expansion about the mean does not see soil "
            f"that yields further from it. {advice}"
        )
    errors = pd.concat(
        [
            members["beta_mc_error"][members["beta_sampled"].between(0, CHECKED_BETA)],
            systems["beta_mc_error"][systems["beta"].between(0, CHECKED_BETA)],
        ]
    )
    if errors.max() > _LOOSE_ERROR:
        yield f"Sampling has not converged: a β has a standard error of {errors.max():.2f}. Raise analysis.samples."


def of_targets(modes: dict[str, Any], study: Study, calibration: Calibration) -> Iterator[str]:
    def named(chosen: list[str]) -> str:
        return words.listed([f"{mode} ({modes[mode]['target']:.1f})" for mode in chosen])

    meaningless = [mode for mode, entry in modes.items() if not entry["target_meaningful"]]
    if meaningless:
        yield (
            f"A target above {MEANINGFUL_BETA:g} means nothing, nor do its factors: {named(meaningless)}. No records "
            "support so small a probability, and a mode that never governed a design gets one. State targets.beta."
        )
    unchecked = [mode for mode, entry in modes.items() if entry["target"] > CHECKED_BETA and mode not in meaningless]
    if unchecked and not study.members:
        yield (
            f"β is checked against brute force only up to {CHECKED_BETA}, so these targets are rougher: "
            f"{named(unchecked)}."
        )
    if assumed := [mode for mode in modes if calibration.source(mode, study) is DEFAULT_FACTOR]:
        yield (
            f"The model factor of {words.listed(assumed)} is assumed: {DEFAULT_FACTOR}. Real walls may stray much "
            "further from their analysis; give [monitoring] or [model_factors]."
        )
    calibrated = [entry for entry in modes.values() if entry["target"] == entry["calibrated_target"]["mean"]]
    fewest = min((entry["shafts_in_band"] for entry in calibrated), default=_FEWEST_SHAFTS)
    if fewest < _FEWEST_SHAFTS:
        effect = ", so their intervals leave out how designs differ" if fewest == 1 else ""
        yield (
            f"Some targets rest on only {words.plural(fewest, 'shaft')}{effect}. Add past designs, or state "
            "targets.beta."
        )


def of_designs(designs: pd.DataFrame) -> Iterator[str]:
    if designs.empty:
        return
    for name, failed in designs[~designs["passes"]].groupby("design"):
        yield (
            f"{_DESIGNS[name]}: nothing listed is strong enough in {words.plural(len(failed), 'check')}, such as "
            f"{_place(failed.iloc[0])}. The strongest was taken, and designs.csv marks them. List heavier members, or "
            "thicken the wall."
        )


def _place(member: pd.Series) -> str:
    return f"{MODES[member['mode']].lower()} in {member['shaft']} at {member['depth']:.1f} m"


def _some(names: list[str]) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return words.listed(names)
