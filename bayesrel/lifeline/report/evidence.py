"""The damage model: its coefficients before and after the data, and whether it reproduces the records."""

import numpy as np
import pandas as pd

from bayesrel.analysis import parameters
from bayesrel.lifeline.damage import design
from bayesrel.lifeline.damage.checks import restoration_days
from bayesrel.lifeline.damage.fitting import FACTORS, Calibration
from bayesrel.lifeline.report import figures
from bayesrel.report import words
from bayesrel.report.results import Block, KeyFigure, Results, Section
from bayesrel.runtime import compute


def add(results: Results, calibration: Calibration, seed: int) -> None:
    posterior, levels = calibration.posterior, calibration.design.levels
    units = {"exposure": "km per year" if calibration.study.damage.years else "km"}
    results.diagnostics.append(posterior.diagnostics)
    results.summary["parameters"] = parameters.summarise(posterior)
    if not results.answer:
        results.answer.append(_answer(results.summary["parameters"]))
        for key, estimate in list(results.summary["parameters"].items())[:4]:
            meaning = parameters.describe(key, design.MEANINGS, lambda _: units)
            results.key_figures.append(KeyFigure.of(meaning.name, estimate, meaning.unit))
    if not calibration.has_records and not results.label:
        results.label = "Assumed damage rates, no records"
    if not levels and not calibration.has_records:
        return
    references = "; ".join(f"{name} {known[0]}" for name, known in levels.items())
    blocks: list[Block] = [f"Reference levels: {references}."] if levels else []
    if calibration.design.contrasts:
        blocks.append(results.lead_with(figures.multipliers(posterior)))
    blocks += parameters.blocks(posterior, design.MEANINGS, lambda _: units, uncharted=FACTORS)
    results.sections.append(Section("The damage model", blocks, folded=True))
    if calibration.has_records:
        rng = compute.generator(seed, "replicate")
        results.sections.append(
            Section("Checks", _breaks(results, calibration) + _restoration(results, calibration, rng), folded=True)
        )


def _answer(estimates: dict[str, dict[str, float]]) -> str:
    if "base_rate" in estimates:
        return f"At the reference levels there are {words.estimate(estimates['base_rate'])} breaks per km."
    return (
        f"Cast iron has {words.estimate(estimates['pgv_rate'])} breaks per km for each cm/s of peak ground velocity, "
        f"and {words.estimate(estimates['pgd_rate'])} at 1 cm of ground displacement."
    )


def _breaks(results: Results, calibration: Calibration) -> list[Block]:
    if calibration.records.empty:
        return []
    check = calibration.break_check
    observed, means, counts, ratio = check.observed, check.means, check.counts, check.scatter_ratio
    results.summary["predictive_check"] = {"scatter_ratio": ratio, "p_as_scattered": check.p_as_scattered}
    low, high = np.quantile(counts, [0.05, 0.95], axis=0)
    text = (
        f"The counts are fitted as {'Poisson' if calibration.is_poisson else 'negative binomial'}. "
        f"Posterior predictive check: {np.mean((low <= observed) & (observed <= high)):.0%} of the recorded counts lie "
        f"within their 90% intervals, and they scatter {ratio:.2f} times as much as simulated ones."
    )
    bands = (
        pd.qcut(pd.Series(means.mean(0)).rank(method="first"), min(len(observed), 60), labels=False).to_numpy()
        if len(observed) > 1
        else np.zeros(1, int)
    )
    pooled = bands == np.arange(bands.max() + 1)[:, None]
    return [text, results.lead_with(figures.break_check(pooled @ observed, counts @ pooled.T.astype(float)))]


def _restoration(results: Results, calibration: Calibration, rng: np.random.Generator) -> list[Block]:
    records = calibration.restorations
    if records.empty:
        return []
    draws = calibration.thinned(2000)

    def replicate(rates: np.ndarray) -> np.ndarray:
        return restoration_days(draws, rates).rvs((2000, len(rates)), random_state=rng)

    low, high = np.quantile(replicate(records["rate"].to_numpy()), [0.05, 0.95], axis=0)
    inside = records["days"].between(low, high).sum()
    rates = np.geomspace(records["rate"].min() / 2, records["rate"].max() * 2, 20)
    results.summary["restoration_check"] = {"records": len(records), "within_90": inside}
    return [
        f"Of {len(records)} restoration times, {inside} lie within their 90% intervals.",
        figures.restoration(records, rates, replicate(rates)),
    ]
