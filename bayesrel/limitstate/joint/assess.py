"""The tables, the summary and the doubts of a joint assessment."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.errors import InputError
from bayesrel.limitstate.joint import fleet, samples, strengthening, years
from bayesrel.limitstate.joint.links import Links
from bayesrel.limitstate.joint.question import Asked
from bayesrel.limitstate.joint.scene import Question
from bayesrel.limitstate.joint.strengthening import Options
from bayesrel.limitstate.joint.supply import Supply
from bayesrel.limitstate.joint.tally import EVIDENCE, FIRST, Life, Tally
from bayesrel.limitstate.joint.years import RESOLVED, SURPRISING, Followed
from bayesrel.limitstate.reliability.assess import Assessment
from bayesrel.limitstate.settings import Study
from bayesrel.report import words
from bayesrel.runtime import compute

_LOOSE, _USELESS = 0.1, 0.3
"""Relative errors that bring a warning, and a failure."""
_LOOSE_IN_FLEET = 0.3


def doubts(asked: Asked, links: Links) -> list[str]:
    """What can be said before the work. Where no fit is needed to judge the evidence, that is judged too."""
    warnings = links.warnings + links.failures + asked.warnings
    if asked.evidence and not asked.study.fitted and not any(link.assets for link in links.links):
        rng = compute.generator(asked.study.seed, "evidence")
        scene = Supply.of(links, 0.0, 0, 0).scene(asked.question(), "", 0, range(0), rng)
        warnings += _surprises(asked.question(), years.weighed(scene, rng)[1])
    return warnings


def _surprises(question: Question, chances: list[float]) -> list[str]:
    return [
        f"{years.doubt_of_evidence(question, number, chance)} The answer then rests on the far tails of the "
        "variables. Check that they, and the evidence, are right."
        for number, chance in enumerate(chances)
        if chance < SURPRISING
    ]


def assess(asked: Asked, links: Links) -> Assessment:
    study = asked.study
    horizon, year = (study.time.horizon, study.time.year) if study.time else (1, 0.0)
    supply = Supply.of(links, year, fleet.STATES if links.fleet else years.STATES, study.seed)
    times = (links.start + year * np.arange(horizon + 1)).round(6)
    summary = dict.fromkeys(["pf", "beta", "pf_form", "form_agrees", "design_point", "alpha"])
    method = "monte_carlo" if study.reliability.method == "monte_carlo" and not links.fleet else "importance"
    result = Assessment(summary | {"method": method, "queries": asked.queries}, *(pd.DataFrame() for _ in range(3)))
    result.warnings, result.failures = links.warnings + asked.warnings, links.failures
    if links.fleet:
        _of_fleet(result, asked, supply, links.fleet, times)
    else:
        _of_one(result, asked, supply, times)
    return result


def _of_one(result: Assessment, asked: Asked, supply: Supply, times: np.ndarray) -> None:
    study, horizon = asked.study, len(times) - 1

    def follow(question: Question) -> Followed:
        return years.follow(question, supply, horizon, study.reliability, study.seed)

    followed = follow(asked.question())
    before = follow(asked.question(with_evidence=False)) if asked.evidence else None
    _conclude(result, followed.life, followed.tally, study, times)
    result.variables, result._draws = samples.table(followed, before, horizon), samples.labelled(followed, horizon)
    if study.time:
        result.by_year = _by_year(followed.life, before.life if before else None, times)
    if before:
        pf = float(before.life.cumulative[-1])
        result.summary["before_evidence"] = {"pf": pf, "beta_generalised": -special.ndtri(pf)}
        if study.time:
            result.summary["before_evidence"]["year_below_target"] = _year_below(before.life, study, times)
        result.summary["evidence_chances"] = followed.chances
        result.warnings += _surprises(asked.question(), followed.chances)
    if study.costs:
        after = follow(asked.question(strengthened=True)).life if asked.strengthened else None
        options = _options(followed.life, after, study)
        result.summary["strengthening"] = _choice(options, times)
        columns = {"works": options.works, "risk": options.risk, "expected_cost": options.cost}
        result.strengthening = pd.DataFrame({"time": _when(times)} | columns | {"meets_target": options.meets_target})
        if not options.meets_target.any():
            result.warnings.append("Even if it is strengthened at once, the index falls below the target.")
        if strengthening.falls_due(options, followed.life.hazard, study.costs):
            result.warnings.append(
                "In the last year, the risk already costs more than the interest on the works. It may be only the "
                "horizon's end that makes them look not worth doing: lengthen time.horizon."
            )
    _doubt_precision(result, followed.life, study, times, rests_on_draws=bool(supply.lasting))


def _of_fleet(result: Assessment, asked: Asked, supply: Supply, assets: list[str], times: np.ndarray) -> None:
    study, target = asked.study, asked.study.reliability.target_beta

    def follow(question: Question) -> tuple[list[Life], Tally]:
        return fleet.follow_each(question, supply, assets, len(times) - 1, target, study.seed)

    lives, tally = follow(asked.question())
    befores = follow(asked.question(with_evidence=False))[0] if asked.evidence else [None] * len(assets)
    afters = follow(asked.question(strengthened=True))[0] if asked.strengthened else [None] * len(assets)
    rows = []
    for asset, life, after in zip(assets, lives, afters, strict=True):
        row = {"asset": asset, **({} if target is None else {"year_below_target": _year_below(life, study, times)})}
        row |= {"beta_first_year": -special.ndtri(life.hazard[0]), "beta_least": -special.ndtri(life.hazard.max())}
        row |= {"pf_cumulative": life.cumulative[-1], "pf_cumulative_mc_error": life.cumulative_error[-1]}
        if study.costs:
            choice = _choice(_options(life, after, study), times)
            row |= {name: choice[name] for name in ("best_year", "expected_cost", "expected_cost_if_never")}
        rows.append(row)
    table = pd.DataFrame(rows)
    order = np.lexsort([-table["pf_cumulative"], table.get("year_below_target", np.zeros(len(table)))])
    result.ranking = table.iloc[order].reset_index(drop=True)
    result.ranking.insert(0, "rank", np.arange(len(table)) + 1)
    if study.time:
        result.by_year = pd.concat([_by_year(lives[i], befores[i], times) for i in order], ignore_index=True)
        result.by_year.insert(0, "asset", np.repeat(result.ranking["asset"].to_numpy(), len(times) - 1))
        result._draws = result.by_year.set_index(["asset", "time"]).to_xarray()
    else:
        result.ranking = result.ranking.drop(columns=["beta_least", "year_below_target"], errors="ignore").rename(
            columns={"beta_first_year": "beta", "pf_cumulative": "pf", "pf_cumulative_mc_error": "pf_mc_error"}
        )
    _conclude(result, lives[order[0]], tally, study, times)
    result.summary |= {"first_asset": assets[order[0]], "assets": len(assets)}
    result.summary["expected_failures"] = float(table["pf_cumulative"].sum())
    if target is not None:
        result.summary["assets_below_target"] = int(np.isfinite(table["year_below_target"]).sum())
    result.warnings += _doubts_of_fleet({assets[i]: lives[i] for i in order}, study)


def _doubts_of_fleet(ranked: dict[str, Life], study: Study) -> list[str]:
    rough = [asset for asset, life in ranked.items() if _deciding_error(life, study) > _LOOSE_IN_FLEET]
    if not rough:
        return []
    return [
        f"For {words.plural(len(rough), 'asset')}, first {rough[0]}, the chance that decides the rank has a Monte "
        f"Carlo error of over {_LOOSE_IN_FLEET:.0%}. For a closer answer, name the asset in place of *."
    ]


def _conclude(result: Assessment, life: Life, tally: Tally, study: Study, times: np.ndarray) -> None:
    pf, target = float(life.cumulative[-1]), study.reliability.target_beta
    result.summary |= {"pf": pf, "pf_mc_error": float(life.cumulative_error[-1])}
    result.summary |= {"beta_generalised": -special.ndtri(pf)}
    if target is not None:
        result.summary |= {"meets_target": _year_below(life, study, times) == np.inf, "p_meets_target": None}
    if study.time:
        result.summary |= {"start": times[0], "year_below_target": _year_below(life, study, times)}
    sums = tally.sums[0].sum(0)
    undefined, failed = (np.sum(part / sums[EVIDENCE]) for part in (tally.undefined, sums[FIRST]))
    if undefined > 0.01 * failed:
        raise InputError(
            f"g cannot be computed in {undefined / failed:.0%} of the failures. It may take the root, power or "
            "logarithm of a negative number, as of a loss that strays below 0 or above 100%. Guard it with max()."
        )
    if undefined > RESOLVED:
        result.warnings.append(
            f"g cannot be computed at some points, whose probability is {words.probability(undefined)}. They were "
            "counted as failures."
        )


def _year_below(life: Life, study: Study, times: np.ndarray) -> float:
    """The end of the first year whose index is below the target; infinite if there is none."""
    target = study.reliability.target_beta
    below = life.hazard > (1 if target is None else special.ndtr(-target))
    return float(times[1 + below.argmax()]) if below.any() else np.inf


def _deciding_error(life: Life, study: Study) -> float:
    """The relative error of the year that first falls below the target or comes nearest; or else of the total."""
    if (target := study.reliability.target_beta) is None:
        return life.cumulative_error[-1] / max(life.cumulative[-1], RESOLVED)
    below = life.hazard > special.ndtr(-target)
    year = below.argmax() if below.any() else life.hazard.argmax()
    return life.hazard_error[year] / max(life.hazard[year], special.ndtr(-target))


def _doubt_precision(result: Assessment, life: Life, study: Study, times: np.ndarray, *, rests_on_draws: bool) -> None:
    pf, cure = life.cumulative[-1], "Raise reliability.samples, or take more draws in the fits that it rests on."
    if not pf and (rests_on_draws or study.reliability.method == "monte_carlo"):
        result.failures.append(
            f"No sample failed, so pf is given as zero; but draws cannot show what is rarer than any of them. {cure}"
        )
    elif pf < RESOLVED:
        result.warnings.append(
            f"pf is below {words.probability(RESOLVED)}, where no precision is promised. g fails at or below zero: "
            "check that it can."
        )
    error = max(life.cumulative_error[-1] / max(pf, RESOLVED), _deciding_error(life, study))
    standing = np.append(1, 1 - life.cumulative[:-1])
    rough = (life.hazard_error > _LOOSE * life.hazard) & (life.hazard > 100 * RESOLVED) & (standing > 0.01)
    if error > _LOOSE:
        (result.failures if error > _USELESS else result.warnings).append(
            f"The failure probability rests on a few extreme draws: its Monte Carlo error is {error:.0%} of it. {cure}"
        )
    elif rough.any():
        result.warnings.append(
            f"In {words.plural(rough.sum(), 'year')}, the first ending at {times[1 + rough.argmax()]:.6g}, pf_year has "
            f"a Monte Carlo error of over {_LOOSE:.0%}. {cure}"
        )


def _by_year(life: Life, before: Life | None, times: np.ndarray) -> pd.DataFrame:
    def columns(life: Life, suffix: str) -> dict[str, np.ndarray]:
        named = {"pf_cumulative": life.cumulative, "pf_year": life.hazard, "beta": -special.ndtri(life.hazard)}
        return {name + suffix: values for name, values in named.items()}

    errors = {"pf_cumulative_mc_error": life.cumulative_error, "pf_year_mc_error": life.hazard_error}
    earlier = columns(before, "_before_evidence") if before else {}
    return pd.DataFrame({"time": _whole(times[1:])} | columns(life, "") | errors | earlier)


def _whole(times: np.ndarray) -> np.ndarray:
    return times.astype(int) if np.all(times % 1 == 0) else times


def _when(times: np.ndarray) -> np.ndarray:
    """The time of the works for each wait. Never is infinite."""
    return np.append(times[:-1], np.inf)


def _options(life: Life, after: Life | None, study: Study) -> Options:
    assert study.costs
    strengthened = after.hazard if after else np.zeros_like(life.hazard)
    return strengthening.options(life.hazard, strengthened, study.costs, study.reliability.target_beta)


def _choice(options: Options, times: np.ndarray) -> dict[str, Any]:
    when, cost = _when(times), options.cost
    return {
        "best_year": float(when[options.best]),
        "expected_cost": float(cost[options.best]),
        "cheapest_year": float(when[options.cheapest]),
        "least_cost": float(cost[options.cheapest]),
        "expected_cost_if_never": float(cost[-1]),
    }
