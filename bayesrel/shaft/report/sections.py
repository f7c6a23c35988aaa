"""The words and tables of a shaft report."""

from typing import Any

import pandas as pd

from bayesrel.limitstate.report.sections import add_fitted, describe_records
from bayesrel.limitstate.settings import Stated
from bayesrel.report import words
from bayesrel.report.explorers import MOST_ROWS, Column, Explorer, Listing
from bayesrel.report.results import Block, KeyFigure, Results, Section
from bayesrel.report.words import hundredths
from bayesrel.shaft.assess import Assessment
from bayesrel.shaft.data import Shaft
from bayesrel.shaft.design.calibrate import MEANINGFUL_BETA
from bayesrel.shaft.fitting import Calibration
from bayesrel.shaft.reliability.sampling import CHECKED_BETA
from bayesrel.shaft.report import figures, systems
from bayesrel.shaft.settings import MODES, Study
from bayesrel.tables.sources import Sources

PAPER = dict(
    zip(
        MODES,
        [
            (2.07, 1.35, 1.4),
            (2.66, 1.74, 1.7),
            (3.25, 2.04, 2.0),
            (3.33, 2.09, 2.0),
            (6.11, 2.9, 2.4),
            (3.08, 2.54, 1.7),
            (2.95, 2.69, 1.8),
        ],
        strict=True,
    )
)
"""The mean β, its standard deviation and the target, from Table 2 of Shimokawa, Niwa and Yamamoto."""
_MOST_SHOWN = 30


def describe(
    study: Study, shafts: list[Shaft], members: pd.DataFrame, calibration: Calibration, sources: Sources
) -> list[str]:
    lines = [
        f"{words.plural(members['shaft'].nunique(), 'shaft')}, with {words.plural(len(members), 'check')} of a member "
        "in a mode."
    ]
    for shaft in shafts[:_MOST_SHOWN]:
        own = members[members["shaft"] == shaft.name]
        lines.append(
            f"{shaft.name}: dug to {shaft.excavation:g} m behind a wall {shaft.wall_length:g} m long and "
            f"{shaft.wall_thickness:g} m thick, with {words.plural(len(shaft.levels), 'level')} of struts in "
            f"{words.plural(len(shaft.layers), 'layer')}. Its least ratio of resistance to load is "
            f"{(own['resistance'] / own['load']).min():.2f}. {systems.describe_ground(shaft, study)}"
        )
    origins: dict[str, list[str]] = {}
    for mode in (mode for mode in MODES if mode in set(members["mode"])):
        source = calibration.source(mode, study)
        origins.setdefault(f"assumed {source}" if isinstance(source, Stated) else describe_records(source), []).append(
            mode
        )
    lines += [f"N for {words.listed(modes)}: {origin}." for origin, modes in origins.items()]
    return lines + list(dict.fromkeys(calibration.notes + sources.notes))


def add(results: Results, study: Study, shafts: list[Shaft], assessment: Assessment, calibration: Calibration) -> None:
    modes, members = assessment.summary["modes"], assessment.members
    results.summary |= assessment.summary | {"parameters": {}}
    results.warnings += assessment.warnings
    results.tables |= {
        name: table for name, table in vars(assessment).items() if isinstance(table, pd.DataFrame) and len(table)
    }
    weakest = members.loc[members["beta"].idxmin()]
    results.answer += _answer(assessment, weakest)
    if shafts:
        results.answer.insert(0, systems.answer(assessment.systems))
        results.key_figures += systems.key_figures(assessment.systems)
        results.picture = figures.least_safe(assessment.systems, members)
        results.sections.append(Section("Each shaft as a whole", systems.blocks(assessment.systems)))
    results.key_figures += _key_figures(assessment, weakest)
    results.picture = results.picture or figures.least_safe(None, members)
    results.sections += [
        Section("Targets", [*_targets(modes), figures.beta_against_depth(members, modes, study.targets)]),
        Section("Members", [_members(members)]),
    ]
    if shafts:
        results.sections.append(Section("Sampling against the paper's method", _methods(members, study), folded=True))
    results.sections.append(Section("Partial factors", _factors(modes)))
    if "steel" in assessment.summary:
        results.sections.append(Section("Trial design", _trial(assessment, shafts)))
    names = study.analysis.drawn or [weakest["shaft"]]
    drawn: list[Block] = [
        figures.stages(s, assessment.stages[assessment.stages["shaft"] == s.name]) for s in shafts if s.name in names
    ]
    if drawn:
        results.sections.append(Section("The wall, stage by stage", drawn, folded=True))
    if calibration.has_records:
        add_fitted(results, "The model factor", calibration)


def _answer(assessment: Assessment, weakest: pd.Series) -> list[str]:
    modes, count = assessment.summary["modes"], assessment.members["shaft"].nunique()

    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(hundredths(extreme(values)) for extreme in (min, max)))

    meaningful = [entry for entry in modes.values() if entry["target_meaningful"]]
    factors = [entry["resistance_factor"] * entry["load_factor"] for entry in meaningful]
    of_targets = []
    if meaningful:
        targets = span([entry["target"] for entry in meaningful]) + (", by mode" if len(meaningful) > 1 else "")
        of_targets.append(
            f"The target β is {targets}, and is met by making the mean resistance {span(factors)} times the calculated "
            "load effect."
        )
    if others := [mode for mode, entry in modes.items() if not entry["target_meaningful"]]:
        of_targets.append(f"The target of {words.listed(others)} is above {MEANINGFUL_BETA:g}, and means nothing.")
    sentences = [
        *of_targets,
        f"The weakest member {'of the ' + words.plural(count, 'shaft') + ' ' if count > 1 else ''}has β = "
        f"{words.interval(weakest['beta'], weakest['beta_q05'], weakest['beta_q95'], hundredths)}: "
        f"{MODES[weakest['mode']].lower()}, in {weakest['shaft']} at {weakest['depth']:.1f} m.",
    ]
    if "steel" in assessment.summary:
        steel = pd.DataFrame(assessment.summary["steel"]).sum(axis=1)
        change, trial = steel["trial"] / steel["as_built"] - 1, assessment.designs.query("design == 'trial'")
        misses = int((~trial["passes"]).sum())
        sentences.append(
            f"A trial design that reaches the target in {f'all but {misses} checks' if misses else 'every check'} "
            f"takes {abs(change):.0%} {'more' if change > 0 else 'less'} steel than the designs given. Counting any "
            f"failure, its least β is {hundredths(assessment.systems['trial_beta'].min())}."
        )
    return sentences


def _key_figures(assessment: Assessment, weakest: pd.Series) -> list[KeyFigure]:
    members, modes = assessment.members, assessment.summary["modes"]
    targets = members["mode"].map({mode: entry["target"] for mode, entry in modes.items()})
    shown = [
        KeyFigure.of_row("β of the weakest member", weakest, "beta", show=hundredths),
        KeyFigure("Checks below their target", words.count((members["beta"] < targets).sum()), f"of {len(members):,}"),
    ]
    if "steel" in assessment.summary:
        steel = pd.DataFrame(assessment.summary["steel"]).sum(axis=1)
        change = f"{steel['trial'] / steel['as_built'] - 1:+.0%}".replace("-", "−")
        return [*shown, KeyFigure("Steel in a trial design", change, note="against the designs given")]
    mode = weakest["mode"]
    return [*shown, KeyFigure("Its target β", _target(modes[mode]), note=MODES[mode].lower())]


def _members(members: pd.DataFrame) -> Explorer:
    rows = members.sort_values("beta", kind="stable")[:MOST_ROWS]
    columns = {
        "Shaft": Column(rows["shaft"]),
        "Mode": Column(rows["mode"].map(MODES)),
        "Depth, m": Column.of(rows["depth"], "{:.1f}".format),
        "β": Column.estimated(rows, "beta", hundredths),
    }
    note = (
        "Each check of a member in a mode, the least safe first, with its 90% interval. members.csv has every figure."
    )
    return Explorer([Listing("shaft", columns, note, {"Mode": columns["Mode"].texts})])


def _target(entry: dict[str, Any]) -> str:
    return hundredths(entry["target"]) + ("" if entry["target_meaningful"] else " (means nothing)")


def _methods(members: pd.DataFrame, study: Study) -> list[Block]:
    used = "sampling" if study.analysis.method == "sampling" else "the first-order method"
    return [
        f"β, the targets and the designs come from {used}. Sampling runs the staged wall itself, and a member's β is "
        f"among the walls that stand. It is checked against brute force up to {CHECKED_BETA}; a β above "
        f"{MEANINGFUL_BETA:g} says only that failure is remote. The paper expands each load effect about the mean "
        "soil.",
        figures.both_methods(members),
    ]


def _targets(modes: dict[str, Any]) -> list[Block]:
    rows = [
        (
            MODES[mode],
            entry["members"],
            words.estimate(entry["beta"], hundredths),
            hundredths(entry["beta_spread"]),
            words.estimate(entry["calibrated_target"], hundredths),
            _target(entry),
            "{:.2f} ± {:.2f}; {:.1f}".format(*PAPER[mode]),
        )
        for mode, entry in modes.items()
    ]
    columns = ["Mode", "Members", "Mean β", "Spread", "Mean β in the band", "Target", "Paper: β; target"]
    return [
        "Unless it is stated, a target is the mean β of past designs over the depths that govern them. Its 90% "
        "interval allows for the model factor, and for having only these shafts.",
        pd.DataFrame(rows, columns=columns),
        "The last column is from Table 2 of Shimokawa, Niwa and Yamamoto, for ten shafts whose soils, members and "
        "model factors we do not have. It is context only: nothing here was tuned to it.",
    ]


def _factors(modes: dict[str, Any]) -> list[Block]:
    def with_least(entry: dict[str, Any], name: str) -> str:
        return "–" if entry[name] is None else f"{hundredths(entry[name])}; {hundredths(entry[f'{name}_least'])}"

    table = pd.DataFrame(
        {
            "Mode": MODES[mode],
            "γR": hundredths(entry["resistance_factor"]),
            "γS": hundredths(entry["load_factor"]),
            "Target": _target(entry),
            "Sized exactly: mean β; least": with_least(entry, "exact_beta"),
        }
        | ({"From the list: mean β; least": with_least(entry, "factors_beta")} if "factors_beta" in entry else {})
        for mode, entry in modes.items()
    )
    listed = (
        " The last column redesigns every shaft with the listed members, and analyses it again; its least is of any "
        "depth."
    )
    return [
        "Design so that R / γR ≥ γS × S, with R and S calculated from mean values. The factors meet the target on "
        "average over the band, so a member with a very uncertain load may fall below it."
        + (listed if len(table.columns) > 5 else ""),
        table,
    ]


def _trial(assessment: Assessment, shafts: list[Shaft]) -> list[Block]:
    trial, rows = assessment.designs.query("design == 'trial'"), []
    for shaft in shafts[:_MOST_SHOWN]:
        own, steel = trial[trial["shaft"] == shaft.name], assessment.summary["steel"][shaft.name]
        heaviest = [
            own[part][own["resistance"][own["mode"] == mode].idxmax()]
            for part, mode in (("strut", "strut_in_plane"), ("wale", "wale_bending"))
        ]
        rebar, beta = (
            words.count(own["rebar"].max()),
            hundredths(assessment.summary["systems"][shaft.name]["trial_beta"]),
        )
        rows.append((shaft.name, *map(words.number, steel.values()), *heaviest, rebar, beta))
    columns = [
        "Shaft",
        "Steel as given",
        "By the factors",
        "Trial design",
        "Largest strut",
        "Largest wale",
        "Most rebar, mm²/m",
        "β of any failure",
    ]
    return [
        "The lightest listed members that reach the target at every level; designs.csv lists them all. Steel is in "
        "tonnes for each metre along the shaft. Deflection and minimum reinforcement are not checked. No member "
        "guards against instability, heave or piping, which count in the β of any failure.",
        pd.DataFrame(rows, columns=columns),
    ]
