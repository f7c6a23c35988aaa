"""The fit: which models and why, their parameters, and how well they reproduce the records."""

import pandas as pd

from bayesrel.analysis import parameters
from bayesrel.degradation.fitting.choice.choose import Choice
from bayesrel.degradation.fitting.fit import Calibration
from bayesrel.degradation.fitting.regression import ASSUMED_JUMP_RATE, regress
from bayesrel.degradation.forecast.prediction import process_tables
from bayesrel.degradation.forecast.replicate import Replication
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.degradation.model.mixture import Member
from bayesrel.degradation.records.fleet import Measure
from bayesrel.degradation.report import figures
from bayesrel.report import words
from bayesrel.report.results import Block, Results, Section
from bayesrel.report.words import Meaning

_CANDIDATES_SHOWN = 10


def add(results: Results, calibration: Calibration, request: Request) -> None:
    mixture, choice = calibration.mixture, calibration.choice
    members, fleet = mixture.members, mixture.fleet
    models, tables = [member.bound(fleet) for member in members], process_tables(mixture)
    checks = [member.posterior.diagnostics for member in members]
    results.diagnostics += [own for own in checks if not own.ok] or checks[:1]
    results.tables |= tables
    results.summary |= {
        "process": models[0].model.process,
        "parameters": parameters.summarise(members[0].posterior),
        "models": [
            member.specification.model.model_dump()
            | {"weight": member.weight, "parameters": parameters.summarise(member.posterior)}
            | {"diagnostics": member.posterior.diagnostics.model_dump()}
            for member in members
        ],
        "choice": choice and choice.model_dump(),
    }
    if "transitions" in tables:
        results.summary["stays"] = tables["stays"].to_dict("records")
        results.sections.append(
            Section("Moves between grades", _transitions(tables, fleet.measure, len(members) > 1), folded=True)
        )
    blocks = _choice(choice) if choice else []
    for number, (member, dynamics) in enumerate(zip(members, models, strict=True), 1):
        blocks += _member(member, dynamics, number if len(members) > 1 else None)
    if len(fleet) and any(dynamics.shape.MEANINGS or dynamics.clock.FOLLOWS for dynamics in models):
        blocks.append(figures.laws(members, fleet, request))
    results.sections.append(Section("The model", blocks, folded=True))
    if len(fleet):
        tests = _predictive(results, calibration.replication, fleet.measure) + _regression(results, models[0])
        results.sections.append(Section("Checks", tests, folded=True))


def _hidden(dynamics: Dynamics) -> tuple[str, ...]:
    return tuple(name for part in dynamics.parts for name in part.HIDDEN)


def _transitions(tables: dict[str, pd.DataFrame], measure: Measure, mixed: bool) -> list[Block]:
    grades, chances = measure.grades, tables["transitions"]["probability"].to_numpy()
    cells = [words.percent(chance) if chance >= 0.0005 else "" for chance in chances]
    matrix = pd.DataFrame(
        {
            "From grade": grades,
            f"Mean stay, {measure.time_unit}s": [
                *words.estimates(tables["stays"], "mean_stay", lambda stay: words.number(stay, 2)),
                "",
            ],
        }
    )
    for place, grade in enumerate(grades):
        matrix[f"to {grade}"] = cells[place :: len(grades)]
    text = (
        f"The chance of moving from each grade to each other in one {measure.time_unit}, for an asset of average pace. "
        "These are true grades, before any misgrading. transitions.csv and stays.csv give them with 90% intervals."
    )
    return [text + " They come from the Markov chains in the mixture." * mixed, matrix]


def _choice(choice: Choice) -> list[Block]:
    scores = sorted(choice.scores, key=lambda score: score.loss)[:_CANDIDATES_SHOWN]
    table = pd.DataFrame(
        {
            "The best candidates": [score.model for score in scores],
            "Pinball loss on held-back readings (lower is better)": [words.number(score.loss) for score in scores],
            "Standard error of the gap to the best single model": [
                words.number(score.excess_se, 2) for score in scores
            ],
        }
    )
    return [choice.reason, table] if scores else [choice.reason]


def _member(member: Member, dynamics: Dynamics, number: int | None) -> list[Block]:
    """Only the leading model's parameters are charted."""
    title = f"Model: {member}." if number is None else f"Model {number}, {member.weight:.0%} of the forecast: {member}."
    parts = [part for part in dynamics.parts if not (part is dynamics.shape and dynamics.process.WHOLE_GRADES)]
    sentences = [title, *(part.DESCRIPTION for part in parts), f"Time is in {dynamics.measure.time_unit}s."]
    if dynamics.specification.effects:
        sentences.append("Rates are for the covariates' means and each factor's commonest category.")
    if number not in (None, 1):
        sentences.append(str(member.posterior.diagnostics))
    blocks = parameters.blocks(member.posterior, _meanings(dynamics), lambda _: _units(dynamics), _hidden(dynamics))
    return [" ".join(filter(None, sentences)), *(blocks if number in (None, 1) else blocks[:1])]


def _meanings(dynamics: Dynamics) -> dict[str, Meaning]:
    effect = Meaning("Effect", "{level} per {time}", "Adds to the rate, for this category or each unit of this column")
    if dynamics.model.accelerated or dynamics.process.EFFECT_SCALES_TIME:
        effect = Meaning("Effect", "", "Adds to the speed's logarithm, for this category or each unit of this column")
    return {name: meaning for part in dynamics.parts for name, meaning in part.MEANINGS.items()} | {"effect": effect}


def _units(dynamics: Dynamics) -> dict[str, str]:
    measure = dynamics.measure
    reading = "grades" if measure.grades else measure.unit or "reading units"
    level, error = ("fraction" if scale.LOGARITHMIC else reading for scale in (dynamics.shape, dynamics.error_scale))
    return {"reading": reading, "level": level, "error": error, "time": measure.time_unit}


def _predictive(results: Results, replication: Replication, measure: Measure) -> list[Block]:
    statistics = replication.statistics()
    results.summary["predictive_check"] = statistics.to_dict("records")
    table = pd.DataFrame(
        {
            "Between successive readings": statistics["statistic"],
            "Recorded": statistics["observed"].map(words.number),
            "Simulated (99% interval)": [
                words.interval(*row) for row in statistics[["replicated", "low", "high"]].to_numpy()
            ],
            "Verdict": statistics["misfit"].map({True: "differs", False: "close"}),
        }
    )
    text = (
        f"Posterior predictive check: {len(replication.replicated)} fleets were simulated from the fit and read on the "
        "same dates as the real one. A figure differs if it is outside the interval and off by more than a quarter."
    )
    return [text, figures.predictive_check(replication, measure), table]


def _regression(results: Results, dynamics: Dynamics) -> list[Block]:
    logarithmic = dynamics.shape.LOGARITHMIC
    results.summary["regression"] = estimates = regress(dynamics.fleet, logarithmic)
    if estimates is None:
        return [
            "The paper's regression estimator needs several readings at each of three or more ages, so it is not given."
        ]
    if dynamics.shape.MEANINGS or dynamics.clock.FOLLOWS == "age" or dynamics.process.WHOLE_GRADES:
        return []  # its straight lines measure something else
    posterior = results.summary["parameters"]
    rows = [
        (
            _meanings(dynamics)[name].name,
            words.estimate(posterior[name]),
            "none: the scatter falls with age" if value is None else words.number(value),
        )
        for name, value in estimates.items()
        if name in posterior
    ]
    text = (
        "For comparison, the regression estimator of Sutoh, Sato, Nishi and Itoi fits straight lines to the fleet's "
        f"mean and variance of {'ln X' if logarithmic else 'X'} against age. It counts differences between "
        f"assets as volatility, gives no intervals, and assumes a jump rate of {ASSUMED_JUMP_RATE}."
    )
    return [text, pd.DataFrame(rows, columns=["Parameter", "Posterior mean (90% interval)", "The paper's regression"])]
