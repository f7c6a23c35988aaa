"""What a report says of each shaft as a whole, and of its ground."""

import numpy as np
import pandas as pd

from bayesrel.report import words
from bayesrel.report.results import Block, KeyFigure
from bayesrel.report.words import hundredths
from bayesrel.shaft.data import Shaft
from bayesrel.shaft.reliability.appraisal import base_safety
from bayesrel.shaft.settings import Study
from bayesrel.shaft.wall.strata import strata

_CAUSES = {
    "p_member": "a member fails",
    "p_unstable": "the wall does not stand",
    "p_heave": "the base heaves",
    "p_piping": "water breaks through the floor",
}
_REMOTE, _MOST_SHOWN = 1e-6, 30


def describe_ground(shaft: Shaft, study: Study) -> str:
    """How the rows were grouped, and how safe the floor is at mean values."""
    bottom, numbers = shaft.layers["bottom"].to_numpy(), strata(shaft.layers)
    top, groups = np.append(0, bottom[:-1]), []
    for number in np.unique(numbers):
        rows = np.flatnonzero(numbers == number)
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        depths = " with ".join(f"{top[run[0]]:g} to {bottom[run[-1]]:g} m" for run in runs)
        groups.append(depths if len(rows) == 1 else f"{depths} ({len(rows)} rows)")
    length = study.variation.correlation_length
    manner = f"with a correlation length of {length:g} m" if length else "as a whole"
    grouping = "one stratum, which varies" if len(groups) == 1 else f"{len(groups)} independent strata, which each vary"
    factors = base_safety(shaft, study)
    floor = [
        f"{hundredths(factors[f'{mode}_safety'])} against {mode}"
        for mode in ("heave", "piping")
        if np.isfinite(factors[f"{mode}_safety"])
    ]
    safety = f" The floor's safety factor is {words.listed(floor)}." if floor else ""
    return f"The ground is {grouping} {manner}: {words.listed(groups)}.{safety}"


def answer(systems: pd.DataFrame) -> str:
    worst = systems.loc[systems["pf"].idxmax()]
    subject = f"The least safe of the {len(systems)} shafts, {worst['shaft']}," if len(systems) > 1 else "The shaft"
    if worst["pf"] < _REMOTE:
        return (
            f"{subject} fails in any way with a probability under {words.probability(_REMOTE)}, if the model is right."
        )
    chances = worst[list(_CAUSES)].sort_values(ascending=False)
    chances = chances[chances > 0.05 * worst["pf"]]
    causes = words.listed([f"{_CAUSES[name]} with {_chance(chance)}" for name, chance in chances.items()])
    if len(chances) == 1:
        causes = f"nearly always, {_CAUSES[chances.index[0]]}"
    return (
        f"{subject} fails in some way with a probability of {_chance(worst['pf'])} (β = {hundredths(worst['beta'])}): "
        f"{causes}."
    )


def key_figures(systems: pd.DataFrame) -> list[KeyFigure]:
    worst = systems.loc[systems["pf"].idxmax()]
    label = f"Chance of any failure, in {worst['shaft']}" if len(systems) > 1 else "Chance of any failure"
    return [KeyFigure(label, _chance(worst["pf"]), note=f"β = {hundredths(worst['beta'])}")]


def blocks(systems: pd.DataFrame) -> list[Block]:
    def of_floor(row: pd.Series, mode: str) -> str:
        factor = row[f"{mode}_safety"]
        if not np.isfinite(factor) and not row[f"p_{mode}"]:
            return "–"
        return f"{_chance(row[f'p_{mode}'])} ({hundredths(factor)})"

    table = pd.DataFrame(
        {
            "Shaft": row["shaft"],
            "Any failure": _chance(row["pf"]),
            "β": hundredths(row["beta"]),
            "Wall unstable": _chance(row["p_unstable"]),
            "Heave": of_floor(row, "heave"),
            "Piping or uplift": of_floor(row, "piping"),
            "Any member": _chance(row["p_member"]),
        }
        for _, row in systems.nlargest(_MOST_SHOWN, "pf").iterrows()
    )
    return [
        "The probability of each way to fail, from samples of the staged wall, with the least safe shaft first. They "
        "overlap, so they add up to more than that of any failure. In brackets are safety factors at mean values; a "
        "dash means that this ground cannot fail so. systems.csv has every shaft.",
        table,
    ]


def _chance(chance: float) -> str:
    return words.probability(chance) if chance >= _REMOTE else "<10⁻⁶"
