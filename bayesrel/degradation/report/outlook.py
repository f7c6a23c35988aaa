"""The forecast: the answer, its key figures and the fan charts."""

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast.prediction import Prediction
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.model.mixture import Mixture
from bayesrel.degradation.records.fleet import REPAIR, Measure
from bayesrel.degradation.report import figures
from bayesrel.degradation.report.assets import lives
from bayesrel.degradation.report.wording import amount, moment, show_condition
from bayesrel.probability.summaries import mc_error, uncertain
from bayesrel.report import words
from bayesrel.report.results import Block, KeyFigure, Results, Section

_FANS = 6


def add(results: Results, mixture: Mixture, request: Request, prediction: Prediction) -> None:
    measure, ranking, future = mixture.fleet.measure, prediction.ranking, prediction._future
    results.answer += [*_answer(measure, request, prediction), *_unread(ranking), _rate(mixture, prediction)]
    results.key_figures += _key_figures(measure, request, prediction)
    results.warnings += prediction.warnings
    results.hashes |= request.hashes
    optional = {"beyond_limit": prediction.beyond, "groups": prediction.groups}
    results.tables |= {"forecast": prediction.table, "ranking": ranking, "new_assets": prediction.new_assets}
    results.tables |= {name: table for name, table in optional.items() if table is not None}
    start, end = measure.times(request.grid[[0, -1]])
    results.summary["forecast"] = {
        "start": start,
        "end": end,
        "draws": future.draws,
        "worst": list(ranking["asset"][:10]),
    }

    results.summary["rate"] = prediction.rate

    worst, counts = prediction._ranked.table.index.to_numpy()[:_FANS], prediction._ranked.beyond
    about = f"The {words.plural(len(worst), 'asset')} at the top of the ranking." if len(request.fleet) > _FANS else ""
    fans = figures.fans(future, worst, request, about)
    blocks: list[Block] = []
    if counts is not None and prediction.beyond is not None:
        at_end = counts[..., -1]
        results.summary["forecast"] |= {
            "beyond_limit_now": uncertain(counts[..., 0]),
            "beyond_limit_at_horizon": uncertain(at_end) | {"mc_error": mc_error(at_end[..., None])[0]},
        }
        if len(ranking) > 1:
            blocks.append(results.lead_with(figures.fleet_risk(prediction.beyond, ranking, request, measure)))
    results.sections.append(Section("Forecast", [*blocks, results.lead_with(fans)]))
    if len(mixture.fleet):
        new = np.arange(len(request.fleet), len(future.fleet))[:_FANS]
        assumed = (future.fleet.last["event"][new] == REPAIR).any()
        origin = (
            " Nothing says what a new asset reads, so it is assumed to start like the fleet's repaired, or else best, "
            "assets."
        )
        about = "An asset with no history of its own." + (origin if assumed else "")
        results.sections.append(Section("New assets", [figures.fans(future, new, request, about)], folded=True))


def _answer(measure: Measure, request: Request, prediction: Prediction) -> list[str]:
    ranking = prediction.ranking
    top, now, then = ranking.iloc[0], moment(measure, request.start), moment(measure, request.end)
    if prediction.beyond is None:
        before, after = (
            amount(ranking[column].median(), measure) for column in ("condition_now", "condition_at_horizon")
        )
        subject = "the typical asset" if measure.grades else f"the typical asset's {measure.name}"
        state = words.estimates(ranking[:1], "condition_at_horizon", show_condition(measure))[0]
        state = f"grade {state}" if measure.grades else state
        course = (
            f"is in {before} both at {now} and by"
            if measure.grades and before == after
            else f"goes from {before} at {now} to {after} by"
        )
        return [
            f"If nothing is repaired, {subject} {course} {then}.",
            f"The worst by then is {top['asset']}, at {state}; ranges are 90% intervals.",
            "Set forecast.threshold to get each asset's chance of passing a limit, and its remaining life.",
        ]
    threshold = request.settings.threshold
    limit = (
        f"grade {threshold if isinstance(threshold, str) else f'{threshold:g}'}"
        if measure.grades
        else f"the limit of {threshold:g} {measure.unit}".strip()
    )
    pending = ranking[ranking["p_exceed_now"] < 0.5]
    passed, sentences = ranking[ranking["p_exceed_now"] >= 0.5], []
    if len(ranking) > 1:
        first, last = prediction.beyond.iloc[0], prediction.beyond.iloc[-1]
        sentences.append(
            f"If nothing is repaired, about {last['assets']:,.0f} of the {len(ranking):,} assets will have reached "
            f"{limit} by {then} (90% interval {last['assets_q05']:,.0f} to {last['assets_q95']:,.0f}), against about "
            f"{first['assets']:,.0f} at {now}."
        )
    if len(passed):
        names = [*passed["asset"][:3], *([f"{len(passed) - 3:,} more"] if len(passed) > 3 else [])]
        sentences.append(
            f"Attend first to {words.listed(names)}, which probably {'has' if len(passed) == 1 else 'have'} reached it "
            "already."
        )
    if len(pending):
        top = pending.iloc[0]
        lead = (
            "Of the rest, the most at risk is " if len(passed) else "The most at risk is " if len(ranking) > 1 else ""
        )
        chance = f"{words.percent(top['p_exceed'])} likely to reach {'it' if len(ranking) > 1 else limit} by {then}"
        life = f"a remaining life of {lives(pending[:1], request)[0]} {measure.time_unit}s"
        sentences.append(f"{lead}{top['asset']}{':' if lead else ' is'} {chance}, with {life}.")
    return sentences


def _unread(ranking: pd.DataFrame) -> list[str]:
    """Where assets that are long unread are among the first few."""
    if "long_unread" not in ranking or not ranking["long_unread"][:3].any():
        return []
    leading, read = ranking[:3], ranking["asset"][~ranking["long_unread"]]
    names = list(leading["asset"][leading["long_unread"]])
    sentence = (
        f"But {words.listed(names)} {'is' if len(names) == 1 else 'are'} long unread, and may have been repaired or "
        "retired since."
    )
    return [f"{sentence} Of the assets read lately, {read.iloc[0]} comes first." if len(read) else sentence]


def _rate(mixture: Mixture, prediction: Prediction) -> str:
    measure, rate, members = mixture.fleet.measure, prediction.rate, mixture.members
    speed = words.estimate(rate, lambda value: words.number(value, 2))
    unit = "grades" if measure.grades else measure.unit
    model = (
        f"Model: {members[0]}"
        if len(members) == 1
        else f"The forecast mixes {len(members)} models, led by {members[0]}"
    )
    return f"Over that time the average asset worsens by {f'{speed} {unit}'.strip()} per {measure.time_unit}. {model}."


def _key_figures(measure: Measure, request: Request, prediction: Prediction) -> list[KeyFigure]:
    ranking, now, then = prediction.ranking, moment(measure, request.start), moment(measure, request.end)
    unit, top = "grades" if measure.grades else measure.unit, ranking.iloc[0]
    per_time = f"{unit} per {measure.time_unit}".strip()
    rate = KeyFigure.of("Average worsening", prediction.rate, per_time, lambda value: words.number(value, 2))
    if prediction.beyond is None:
        name, show = "grade" if measure.grades else measure.name, show_condition(measure)
        worst = KeyFigure.of_row(f"Worst by then: {top['asset']}", top, "condition_at_horizon", measure.unit, show)
        typical = [
            KeyFigure(f"Typical {name} {when}", show(ranking[column].median()), measure.unit)
            for when, column in ((f"at {now}", "condition_now"), (f"by {then}", "condition_at_horizon"))
        ]
        return [*typical, worst, rate]
    if len(ranking) == 1:
        life = KeyFigure("Remaining life (90% interval)", lives(ranking, request)[0], f"{measure.time_unit}s")
        chance = KeyFigure.of_row(f"Chance of reaching the limit by {then}", top, "p_exceed", show=words.percent)
        return [chance, life, rate]
    first, last, among = prediction.beyond.iloc[0], prediction.beyond.iloc[-1], f"of {len(ranking):,}"
    return [
        KeyFigure.of_row(f"Beyond the limit at {now}", first, "assets", among, words.count),
        KeyFigure.of_row(f"Beyond it by {then}, with no repairs", last, "assets", among, words.count),
        KeyFigure.of_row(f"Chance for {top['asset']}, which ranks first", top, "p_exceed", show=words.percent),
        rate,
    ]
