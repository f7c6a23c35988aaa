"""The report of a study that runs over time, has evidence, or takes variables from other fits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.limitstate.reliability.assess import Assessment
from bayesrel.limitstate.report import joint_figures as figures
from bayesrel.limitstate.settings import Costs, Study
from bayesrel.report import words
from bayesrel.report.explorers import MOST_ROWS, Column, Courses, Explorer, Listing
from bayesrel.report.results import Block, KeyFigure, Results, Section


def describe(study: Study) -> list[str]:
    lines = []
    if study.time:
        renewed = [name for name, variable in study.variables.items() if variable.renewed]
        lines.append(
            f"The margin must stay above zero throughout {words.plural(study.time.horizon, 'year')}. "
            + (f"Drawn afresh each year: {words.listed(renewed)}." if renewed else "No variable is drawn afresh.")
        )
    for entry in study.evidence:
        if entry.survived:
            lines.append(f"Evidence: {entry.survived} stayed above zero.")
        else:
            lines.append(f"Evidence: {entry.measured} was measured as {entry.value:g}, with an sd of {entry.sd:g}.")
    if costs := study.costs:
        effect = f"the margin is {costs.strengthened}" if costs.strengthened else "the risk is taken to be nil"
        lines.append(
            f"A failure costs {_money(costs.failure, costs)} and strengthening {_money(costs.strengthening, costs)}, "
            f"discounted at {costs.discount_rate:.2%} a year. After the works, {effect}."
        )
    return lines


def add(results: Results, study: Study, assessment: Assessment) -> None:
    summary, target, costs = assessment.summary, study.reliability.target_beta, study.costs
    tables = {name: getattr(assessment, name) for name in ("by_year", "ranking", "strengthening", "variables")}
    results.tables |= {name: table for name, table in tables.items() if table is not None and len(table)}
    if costs:
        results.units |= dict.fromkeys(["works", "risk", "expected_cost", "expected_cost_if_never"], costs.currency)
    if assessment.ranking is not None:
        results.answer += _of_fleet(summary, assessment.ranking, study)
        results.key_figures += _fleet_figures(summary, assessment.ranking, study)
        if assessment.by_year is None:
            results.picture = figures.worst_assets(assessment.ranking)
        else:
            results.picture = figures.fleet_against_time(assessment.by_year, assessment.ranking, target)
        results.sections.append(Section("Ranking", [_ranking(assessment.ranking, assessment.by_year, target)]))
        return
    results.key_figures += _key_figures(summary, assessment.by_year, study)
    if costs:
        results.answer += _advice(summary, costs)
    if assessment.by_year is None:
        results.answer += _at_once(summary, target)
        results.picture = figures.against_target(summary, target)
    else:
        results.answer += _over_time(assessment.by_year, summary, target)
        results.picture = figures.beta_against_time(assessment.by_year, target)
        results.sections.append(Section("Year by year", _years(assessment.by_year)))
    if costs and assessment.strengthening is not None:
        chart = figures.cost_of_waiting(assessment.strengthening, summary["strengthening"], costs)
        results.sections.append(Section("When to strengthen", [chart]))
    if study.evidence:
        results.sections.append(Section("Before and after the evidence", _evidence(summary, study)))
    results.sections.append(Section("The variables", _variables(assessment.variables, study), folded=True))


def _money(amount: float, costs: Costs) -> str:
    return f"{words.number(amount)} {costs.currency}".strip()


def _when(time: float) -> str:
    return f"{time:.6g}" if np.isfinite(time) else "never"


def against_target(summary: dict[str, Any], target: float) -> str:
    return f"{'meets' if summary['meets_target'] else 'falls short of'} the target of {target:g}"


def index_figure(beta: float, target: float | None, label: str = "Reliability index β") -> KeyFigure:
    return KeyFigure(label, words.hundredths(beta), note="" if target is None else f"the target is {target:g}")


def _key_figures(summary: dict[str, Any], by_year: pd.DataFrame | None, study: Study) -> list[KeyFigure]:
    target, before = study.reliability.target_beta, summary.get("before_evidence")
    earlier = f"{words.probability(before['pf'])} before the evidence" if before else ""
    if by_year is None:
        return [
            KeyFigure("Failure probability", words.probability(summary["pf"]), note=earlier),
            index_figure(summary["beta_generalised"], target),
            KeyFigure("Sampling error of the probability", words.probability(summary["pf_mc_error"])),
        ]
    first, last, shown = by_year.iloc[0], by_year.iloc[-1], []
    if costs := study.costs:
        choice = summary["strengthening"]
        never = f"against {words.number(choice['expected_cost_if_never'])} if never strengthened"
        shown.append(
            KeyFigure("Expected cost, in present worth", words.number(choice["expected_cost"]), costs.currency, never)
        )
    if target is not None:
        year = summary["year_below_target"]
        shown.append(
            KeyFigure(f"β falls below {target:g}", _when(year) if year < np.inf else f"not by {_when(last['time'])}")
        )
    return [
        *shown,
        index_figure(first["beta"], target, f"β in {_when(first['time'])}"),
        KeyFigure(
            f"Chance of failing by {_when(last['time'])}, with no works", words.probability(summary["pf"]), note=earlier
        ),
        index_figure(last["beta"], None, f"β in {_when(last['time'])}"),
    ]


def _at_once(summary: dict[str, Any], target: float | None) -> list[str]:
    def chance(part: dict[str, Any]) -> str:
        return f"{words.probability(part['pf'])}, which is an index of {words.hundredths(part['beta_generalised'])}"

    now = chance(summary) + ("" if target is None else f" and {against_target(summary, target)}")
    if before := summary.get("before_evidence"):
        return [f"Given the evidence, the failure probability is {now}.", f"Before it was {chance(before)}."]
    return [f"The failure probability is {now}.", "The probability allows for all that the fits leave unknown."]


def _over_time(table: pd.DataFrame, summary: dict[str, Any], target: float | None) -> list[str]:
    first, last, before = table.iloc[0], table.iloc[-1], summary.get("before_evidence")
    course = (
        f"β is {words.hundredths(first['beta'])} in {_when(first['time'])} and {words.hundredths(last['beta'])} in "
        f"{_when(last['time'])}. The chance of failing by then is {words.probability(summary['pf'])}"
        + (f", against {words.probability(before['pf'])} before the evidence." if before else ".")
    )
    if target is None:
        return [course]
    year = summary["year_below_target"]
    if year == np.inf:
        crossing = f"The yearly index β stays at or above the target of {target:g} up to {_when(last['time'])}."
    elif year == first["time"]:
        crossing = f"The yearly index β is below the target of {target:g} from the first year, {_when(year)}."
    else:
        crossing = f"The yearly index β falls below the target of {target:g} in {_when(year)}."
    if before and (earlier := before["year_below_target"]) != year:
        otherwise = f"fall below in {_when(earlier)}" if earlier < np.inf else "not"
        return [crossing, f"Without the evidence it would {otherwise}.", course]
    return [crossing, course]


def _advice(summary: dict[str, Any], costs: Costs) -> list[str]:
    choice = summary["strengthening"]
    best, never = choice["best_year"], _money(choice["expected_cost_if_never"], costs)
    if best == np.inf:
        return ["Recommendation: do not strengthen within the horizon.", f"The expected cost of failure is {never}."]
    sentence = (
        f"Works and failures are then expected to cost {_money(choice['expected_cost'], costs)} in present worth, "
        f"against {never} for never doing so."
    )
    if (cheapest := choice["cheapest_year"]) != best:
        option = "never to strengthen" if cheapest == np.inf else f"to strengthen in {_when(cheapest)}"
        least = _money(choice["least_cost"], costs)
        sentence += f" The target decides that: on cost alone it would be best {option}, for {least}."
    return [f"Recommendation: strengthen {'now, ' if best == summary['start'] else ''}in {_when(best)}.", sentence]


def _years(table: pd.DataFrame) -> list[Block]:
    rows = table.iloc[np.unique(np.linspace(0, len(table) - 1, 11).round().astype(int))]
    shown = pd.DataFrame(
        {
            "Year ending": rows["time"].map(_when),
            "Failing in that year": rows["pf_year"].map(words.probability),
            "Its Monte Carlo error": rows["pf_year_mc_error"].map(words.probability),
            "β": rows["beta"].map(words.hundredths),
            "Failed by then": rows["pf_cumulative"].map(words.probability),
        }
    )
    text = (
        "A year's chance is that of failing in it, having stood until then. It allows for all that the fits leave "
        "unknown. by_year.csv has every year."
    )
    return [text, shown]


def _evidence(summary: dict[str, Any], study: Study) -> list[Block]:
    cases, heading = (summary["before_evidence"], summary), "Fails within the horizon" if study.time else "Fails"
    outcome = pd.DataFrame(
        {
            "": ["Before", "After"],
            heading: [words.probability(case["pf"]) for case in cases],
            "Index": [words.hundredths(case["beta_generalised"]) for case in cases],
        }
    )
    listing = pd.DataFrame(
        {
            "Evidence": [
                f"{each.survived} > 0" if each.survived else f"{each.measured} = {each.value:g} ± {each.sd:g}"
                for each in study.evidence
            ],
            "Rough chance of surviving it, or of a measurement as far to that side": [
                words.probability(chance) for chance in summary["evidence_chances"]
            ],
        }
    )
    return [outcome, listing]


def _variables(table: pd.DataFrame, study: Study) -> list[Block]:
    def moments(suffix: str = "") -> list[str]:
        pairs = table[[f"mean{suffix}", f"sd{suffix}"]].to_numpy()
        return [f"{words.number(mean)} ± {words.number(sd, 2)}" for mean, sd in pairs]

    columns = {"Variable": table["variable"]}
    if study.evidence:
        columns["Mean ± sd, before the evidence"] = moments("_before_evidence")
    columns["After it" if study.evidence else "Mean ± sd"] = moments()
    if "mean_at_failure" in table:
        heading = "Mean when it fails" + (" in the last year" if study.time else "")
        columns[heading] = table["mean_at_failure"].map(words.number)
    text = "The further a variable's mean at failure lies from its usual one, in sds, the more it matters."
    return [pd.DataFrame(columns)[:40], text + (" A condition's usual one is that at the start." if study.time else "")]


def _of_fleet(summary: dict[str, Any], ranking: pd.DataFrame, study: Study) -> list[str]:
    target, count, first = study.reliability.target_beta, words.plural(len(ranking), "asset"), ranking.iloc[0]
    span, sentences = f" within {words.plural(study.time.horizon, 'year')}" if study.time else "", []
    if "best_year" in ranking:
        now, ever = (ranking["best_year"] == summary["start"]).sum(), np.isfinite(ranking["best_year"]).sum()
        sentences.append(f"Recommendation: strengthen {words.plural(now, 'asset')} now, and {ever - now:,} later.")
    if target is not None:
        below = summary["assets_below_target"]
        when = f", the first in {_when(first['year_below_target'])}" if below and study.time else ""
        sentences.append(f"Of {count}, {words.count(below)} will be below the target of {target:g}{span}{when}.")
    return [
        *sentences,
        f"{first['asset']} heads the ranking, with a chance of {words.probability(summary['pf'])} of failing{span}.",
        f"In the whole fleet, {words.number(summary['expected_failures'], 2)} failures are expected.",
    ]


def _fleet_figures(summary: dict[str, Any], ranking: pd.DataFrame, study: Study) -> list[KeyFigure]:
    target, first = study.reliability.target_beta, ranking.iloc[0]
    span = f" within {words.plural(study.time.horizon, 'year')}" if study.time else ""
    shown = [KeyFigure("Assets", words.count(len(ranking)))]
    if target is not None:
        shown = [
            KeyFigure(f"Below the target{span}", words.count(summary["assets_below_target"]), f"of {len(ranking):,}")
        ]
    return [
        *shown,
        KeyFigure(f"Failures expected{span}", words.number(summary["expected_failures"], 2)),
        KeyFigure(f"Chance for {first['asset']}, which ranks first", words.probability(summary["pf"])),
    ]


def _ranking(ranking: pd.DataFrame, by_year: pd.DataFrame | None, target: float | None) -> Explorer:
    top = ranking[:MOST_ROWS]
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        "rank": ("Rank", str),
        "asset": ("Asset", str),
        "year_below_target": ("Below the target in", _when),
        "beta": ("β", words.hundredths),
        "pf": ("Failure probability", words.probability),
        "beta_first_year": ("β in the first year", words.hundredths),
        "beta_least": ("Least β", words.hundredths),
        "pf_cumulative": ("Fails within the horizon", words.probability),
        "best_year": ("Best year to strengthen", _when),
    }
    shown = {heading: Column.of(top[name], show) for name, (heading, show) in columns.items() if name in top}
    shown["Asset"] = Column(top["asset"])
    note, courses = "The worst come first; ranking.csv has every figure.", None
    if by_year is not None:
        times, beta = figures.by_asset(by_year, len(ranking))
        caption = "The index of each year, with no works." + (
            "" if target is None else " The dashed line is the target."
        )
        courses = Courses(times, beta[:MOST_ROWS], "year", "β", caption, limit=target)
    return Explorer([Listing("asset", shown, note, courses=courses)])
