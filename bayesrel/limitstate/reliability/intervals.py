"""Credible intervals for an assessment, from FORM and sampling under each draw of the posterior."""

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.limitstate.reliability import simulate
from bayesrel.limitstate.reliability.assess import LOOSE, Assessment, first_order_table
from bayesrel.limitstate.settings import Reliability
from bayesrel.probability import summaries
from bayesrel.reliability import form
from bayesrel.reliability.margin import Margin, system
from bayesrel.runtime import compute, progress

_USELESS = 0.3
"""The relative error at which a user's own draws fail their check."""


def add_intervals(
    result: Assessment, margins: dict[str, Margin], kind: str | None, settings: Reliability, seed: int
) -> None:
    """The margins have a set of parameters for each draw. The predictive figures stay as the central ones."""
    whole, summary = system(list(margins.values()), kind), result.summary
    with progress.task("Finding each draw's design point"):
        forms = {name: form.solve_each(margin) for name, margin in margins.items()}
    result.draws = draws = first_order_table(list(forms.values()), kind)
    if settings.method != "form":
        safety = draws["beta"] if "beta" in draws and draws["beta"].notna().all() else _mean_over_sd(whole)
        points = np.stack([solution.points for solution in forms.values()], axis=1)
        draws["pf"] = simulate.sample_each(whole, points, np.asarray(safety), settings, seed)
    elif "pf_form" in draws:
        draws["pf"] = draws["pf_form"]
    if "pf_form" in draws and summary["pf_form"] is not None:
        pf_form = float(_predictive_first_order(summary["pf_form"], draws["pf_form"].to_numpy()))
        summary |= {
            "pf_form": pf_form,
            "beta": summary["beta"] if pf_form == summary["pf_form"] else -special.ndtri(pf_form),
        }
    for name in (name for name in draws if summary[name] is not None):
        summary[name] = summaries.uncertain(draws[name].dropna().to_numpy()) | {"mean": summary[name]}
    solved = [forms[name] for name in result.components.get("component", [])]
    if solved:
        beta, sets = np.column_stack([solution.beta for solution in solved]), np.arange(whole.space.sets)
        values = [column for solution in solved for column in whole.space.values(solution.points, sets).values()]
        alpha = np.hstack([solution.alpha for solution in solved]) + 0.0
        table = result.components
        refined = _predictive_first_order(table["pf_form"].to_numpy(), special.ndtr(-beta))
        table["beta"] = table["beta"].where(refined == table["pf_form"], -special.ndtri(refined))
        table["pf_form"] = refined
        _insert_intervals(table, beta=beta, pf_form=special.ndtr(-beta))
        _insert_intervals(result.variables, design_point=np.column_stack(values), alpha=alpha)


def _predictive_first_order(of_predictive: np.ndarray | float, by_draw: np.ndarray) -> np.ndarray:
    """The mean of the draws' own probabilities, where they are enough to give it.

    A predictive distribution's heavy tail curves the failure surface, so FORM on it is the rougher of the two.
    """
    mean, error = by_draw.mean(0), by_draw.std(0) / np.sqrt(len(by_draw))
    return np.where((error < LOOSE * mean) & (mean > of_predictive), mean, of_predictive)


def _insert_intervals(table: pd.DataFrame, **draws: np.ndarray) -> None:
    """Beside each column, from values by draw and row. Draws for which FORM did not converge are left out."""
    for name, values in draws.items():
        for level in 0.95, 0.05:
            quantiles = pd.DataFrame(values).quantile(level).to_numpy()
            table.insert(list(table).index(name) + 1, f"{name}_q{100 * level:02.0f}", quantiles)


def add_error_of_draws(result: Assessment, ess: float) -> None:
    """For a posterior that is known only by the user's own draws, of this effective size."""
    if "pf" not in result.draws:
        return
    pf = result.draws["pf"].dropna()
    error = result.summary["pf_mc_error"] = float(np.hypot(result.summary.get("pf_mc_error", 0), pf.std() / ess**0.5))
    if error > LOOSE * pf.mean():
        (result.failures if error > _USELESS * pf.mean() else result.warnings).append(
            f"The predictive failure probability rests on a few of the draws that you gave: its Monte Carlo error is "
            f"{error / pf.mean():.0%} of it. Give more draws, or state your priors in place of them."
        )


def _mean_over_sd(margin: Margin) -> np.ndarray:
    """A rough index for each set, where FORM gives none."""
    sets = np.arange(margin.space.sets)
    values = np.array(
        [
            margin(np.tile(point, (len(sets), 1)), sets)
            for point in compute.generator(0, "probe").standard_normal((60, margin.space.size))
        ]
    )
    with np.errstate(all="ignore"):
        return np.nan_to_num(values.mean(0) / values.std(0))
