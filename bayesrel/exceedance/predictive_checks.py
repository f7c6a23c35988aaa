"""Posterior predictive checks of the model against the records (Gelman, Meng and Stern 1996), and their warnings.

The test statistic is the amount of the records above each capacity. Records like the real ones are simulated from the
posterior, which allows for chance and for the correlation of neighbours. Logged runs are also tested for being
exponential, as their likelihood assumes.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesrel.exceedance.fit import DemandFit
from bayesrel.exceedance.forecast import Drive, affordable_draws
from bayesrel.exceedance.model import markov, simulation
from bayesrel.exceedance.records.demands import bounds_of, name_places, undecided, zone_of
from bayesrel.exceedance.records.runs import tidy_runs
from bayesrel.inference.censoring.records import sides_of
from bayesrel.report import words
from bayesrel.runtime import compute

_SIGNIFICANCE, _LEAST_RATIO = 0.025, 1.25
"""The records contradict the model if their p-value is below the first, and they are the second times its mean."""
_MAXIMUM_SIGNIFICANCE = 0.005
"""The level of the test of a zone's largest demand, which speaks for every capacity above that demand."""
_RUN_SIGNIFICANCE, _LEAST_RUNS, _RUN_REPLICATES = 0.01, 8, 4000
_MOST_NAMED = 4


class _ShareRow(NamedTuple):
    """A row of `shares.csv`. The amounts are numbers of demands for a series, and lengths for a log."""

    source: Literal["series", "logged"]
    capacity: float
    advance_rate: float
    recorded: float
    above: float
    recorded_share: float
    modelled_share: float
    simulated_q05: float
    simulated_q95: float
    p_value: float
    contradicted: bool
    places: str = ""
    undecided: int = 0


def compare_shares(drive: Drive) -> pd.DataFrame:
    """Compare the recorded share above each capacity with the modelled one, as `shares.csv` does."""
    rng = compute.generator(drive.seed, "shares")
    rows = _series_rows(drive, rng) if len(drive.fit.demands) else []
    rows += _log_rows(drive, rng)
    shares = pd.DataFrame(rows, columns=_ShareRow._fields).astype({"contradicted": bool})
    if not sides_of(drive.fit.demands).any():
        shares = shares.drop(columns="undecided")
    return shares if drive.demand.advance_rate else shares.drop(columns="advance_rate")


def is_contradicted(shares: pd.DataFrame, drive: Drive, rate: float) -> np.ndarray:
    """Return whether the records contradict the model at each of the drive's capacities.

    A log speaks for its capacity, and for those above it as far as the next capacity that was logged.
    """
    series, logs = shares[shares["source"] == "series"], shares[shares["source"] == "logged"]
    if "advance_rate" in series:
        series = series[series["advance_rate"] == rate]
    by_series = np.isin(drive.capacities, series["capacity"][series["contradicted"]])
    logs_below = np.searchsorted(logs["capacity"], drive.levels(drive.capacities, rate), side="right")
    return by_series | np.append(False, logs["contradicted"])[logs_below]


def _series_rows(drive: Drive, rng: np.random.Generator) -> list[_ShareRow]:
    """Test the demands in each zone of the drive, and in all those zones together, with Bonferroni's correction."""
    study, demands = drive.fit.study, drive.fit.demands
    chainage = demands["chainage"].to_numpy()
    demand, _ = bounds_of(demands)  # a censored demand counts against the model only where it is surely above a level
    zones = zone_of(study, chainage)
    driven = np.intersect1d(zones, np.flatnonzero(drive.zone_lengths(max(drive.plan.lengths)) > 0))
    tested = driven if len(driven) else np.unique(zones)
    below_maxima = np.nextafter([demand[zones == zone].max(initial=0) for zone in tested], -np.inf)
    options = [(rate, capacity) for rate in drive.rates for capacity in drive.capacities]
    levels = np.unique([*(drive.levels(capacity, rate) for rate, capacity in options), *below_maxima])
    recorded, simulated = _counts_above(drive, levels, rng)

    p_reaching_maxima = np.mean(simulated[:, tested, np.searchsorted(levels, below_maxima)] > 0, axis=0)
    unexplained = below_maxima[p_reaching_maxima * len(tested) < _MAXIMUM_SIGNIFICANCE]
    p_values, contradicted = np.ones(len(levels)), levels >= unexplained.min(initial=np.inf)
    groups = [list(tested), *([zone] for zone in tested if len(tested) > 1)]
    for group in groups:
        observed, replicated = recorded[group].sum(0), simulated[:, group].sum(1)
        p_value = np.mean(replicated >= observed, axis=0) * len(groups)
        contradicted |= (p_value < _SIGNIFICANCE) & (observed > _LEAST_RATIO * replicated.mean(0))
        p_values = np.minimum(p_values, p_value)

    rows, count, count_by_zone = [], len(demand), np.bincount(zones, minlength=len(recorded))
    for rate, capacity in options:
        level = float(drive.levels(capacity, rate))
        index, above = np.searchsorted(levels, level), int(np.sum(demand > level))
        low, high = np.quantile(simulated[:, :, index].sum(1), [0.05, 0.95]) / count
        row = _ShareRow(
            source="series",
            capacity=capacity,
            advance_rate=rate,
            recorded=count,
            above=above,
            recorded_share=above / count,
            modelled_share=float(drive.process.probability_above(level).mean(0) @ count_by_zone) / count,
            simulated_q05=low,
            simulated_q95=high,
            p_value=p_values[index],
            contradicted=contradicted[index],
            places=name_places(study, chainage[demand > level]),
            undecided=int(undecided(demands, level).sum()),
        )
        rows.append(row)
    return rows


def _counts_above(drive: Drive, levels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Count the recorded demands above each level, as (zone, level); and simulated ones, as (draw, zone, level)."""
    demands, (draw_count, zone_count) = drive.fit.demands, drive.process.mean.shape
    draws = affordable_draws(draw_count, len(demands), zone_count * len(levels))
    recorded, simulated = np.zeros((zone_count, len(levels))), np.zeros((len(draws), zone_count, len(levels)))
    for zone, in_zone in demands.groupby(zone_of(drive.fit.study, demands["chainage"].to_numpy())):
        least, _ = bounds_of(in_zone)
        recorded[zone] = len(in_zone) - np.searchsorted(np.sort(least), levels, side="right")
        process, gaps = drive.process[draws, zone], np.diff(in_zone["chainage"].to_numpy(float), prepend=-np.inf)
        start = simulation.stationary_state(process, rng)
        simulated[:, zone] = simulation.count_above(process, levels, gaps, start, rng)
    return recorded, simulated


def _log_rows(drive: Drive, rng: np.random.Generator) -> list[_ShareRow]:
    """Test the exceeded length in the log of each capacity, against simulations of the two-state process."""
    rows, zone_count = [], drive.process.mean.shape[1]
    for capacity, log in tidy_runs(drive.fit.study, drive.fit.runs).groupby("capacity"):
        lengths = log["length"].to_numpy()
        total, exceeded = lengths.sum(), lengths @ log["exceeded"]
        zone_lengths = np.bincount(log["zone"], lengths, zone_count)
        simulated = markov.simulate(*drive.transition_rates(drive.process, capacity), zone_lengths, None, rng)
        modelled = float(drive.process.probability_above(capacity).mean(0) @ zone_lengths)
        p_value = np.mean(simulated >= exceeded * (1 - 1e-9))
        low, high = np.quantile(simulated, [0.05, 0.95]) / total
        row = _ShareRow(
            source="logged",
            capacity=capacity,
            advance_rate=drive.rates[0],
            recorded=total,
            above=exceeded,
            recorded_share=exceeded / total,
            modelled_share=modelled / total,
            simulated_q05=low,
            simulated_q95=high,
            p_value=p_value,
            contradicted=p_value < _SIGNIFICANCE and exceeded > _LEAST_RATIO * modelled,
        )
        rows.append(row)
    return rows


@dataclass(frozen=True)
class RunTest:
    """A Monte Carlo test that the complete runs of one zone, capacity and state have exponential lengths."""

    zone: str
    capacity: float
    state: Literal["clear", "exceeded"]
    runs: int
    mean: float
    variation: float
    """The test statistic: the lengths' coefficient of variation, which is about 1 if they are exponential."""
    p_value: float
    rejected: bool
    """Whether the p-value is significant, after Bonferroni's correction for the number of tests."""
    lengths: np.ndarray


def run_length_tests(fit: DemandFit, seed: int) -> list[RunTest]:
    """Test each group of logged runs that has enough uncensored ones."""
    runs, rng = tidy_runs(fit.study, fit.runs), compute.generator(seed, "runs")
    complete = runs[runs["closes"] & ~runs["opens"]].groupby(["zone", "capacity", "exceeded"])["length"]
    groups = {key: lengths.to_numpy() for key, lengths in complete if len(lengths) >= _LEAST_RUNS}
    tests = []
    for (zone, capacity, exceeded), lengths in groups.items():
        replicates = rng.standard_exponential((_RUN_REPLICATES, min(len(lengths), 2000)))
        variation = float(lengths.std() / lengths.mean())
        p_lower = float(np.mean(replicates.std(1) / replicates.mean(1) <= variation))
        p_value = 2 * min(p_lower, 1 - p_lower)
        test = RunTest(
            zone=fit.study.zones[zone].name if fit.study.zones else "",
            capacity=float(capacity),
            state="exceeded" if exceeded else "clear",
            runs=len(lengths),
            mean=float(lengths.mean()),
            variation=variation,
            p_value=p_value,
            rejected=p_value < _RUN_SIGNIFICANCE / len(groups),
            lengths=lengths,
        )
        tests.append(test)
    return tests


def forecast_warnings(drive: Drive, shares: pd.DataFrame, run_tests: list[RunTest]) -> list[str]:
    """Warn of what the records contradict, and of what they cannot tell."""
    return [
        *_contradiction_warning(drive, shares),
        *_few_records_warning(drive),
        *_censored_tail_warning(drive),
        *_run_length_warning(run_tests),
    ]


def share_as_percent(share: float) -> str:
    """Word a share in per cent, to two figures. Unlike a simulated probability, it may be exactly 0% or 100%."""
    return f"{words.number(100 * share, 2)}%" if share == 0 or share >= 1e-5 else "<0.001%"


def _contradiction_warning(drive: Drive, shares: pd.DataFrame) -> list[str]:
    contradicted, sentences = shares[shares["contradicted"]], []
    if contradicted.empty:
        return []
    exceeded = contradicted[contradicted["above"] > 0].drop_duplicates(["source", "capacity"])
    for row in exceeded.tail(_MOST_NAMED).to_dict("records"):
        rate = row.get("advance_rate", drive.rates[0])
        at_rate = f" at an advance rate of {rate:g}" if rate != drive.rates[0] else ""
        places = f" ({row['places']})" if row["places"] else ""
        sentences.append(
            f"A capacity of {row['capacity']:g}{at_rate} is exceeded in {share_as_percent(row['recorded_share'])} of "
            f"the records{places}, against {share_as_percent(row['modelled_share'])} in the model."
        )
    if (contradicted["above"] == 0).any():
        sentences.append("The model cannot account for the largest demand, so it is no guide to capacities above that.")
    family, cure = "modelled", "Check those records, and give ground that differs a zone of its own."
    if drive.demand.distribution != "auto":
        family = drive.demand.distribution
        cure += " Fit again without demand.distribution, to average over the families."
    return [f"The records contradict the {family} demand. {' '.join(sentences)} {cure}"]


def _few_records_warning(drive: Drive) -> list[str]:
    """One ring can break a limit on the probability of any exceedance, and a short record may miss all such rings."""
    count, rings = len(drive.fit.demands), round(max(drive.plan.lengths) / drive.fit.ring_length)
    if not (drive.plan.max_probability and 0 < count <= rings and drive.process.lens_share.any()):
        return []
    return [
        f"The drive has {words.plural(rings, 'ring')}, and the records hold only {words.plural(count, 'demand')}. They "
        "may well have missed a lens or a spike that the drive will meet, and only the prior allows for that. If the "
        "geology suggests one, say so in priors.lens_share and priors.lens_rise."
    ]


def _censored_tail_warning(drive: Drive) -> list[str]:
    demands = drive.fit.demands
    highest_level = float(drive.levels(max(drive.capacities), min(drive.rates)))
    lower_limits = demands["demand"][undecided(demands, highest_level) & (sides_of(demands) > 0)]
    if lower_limits.empty:
        return []
    return [
        f"Of the {len(demands):,} demands, only a lower limit is known for {len(lower_limits):,}, the least being "
        f"{words.number(lower_limits.min())}. How far above they lie rests on the model's tail, so the records cannot "
        "check the forecast for larger capacities. Measure some of those places again."
    ]


def _run_length_warning(run_tests: list[RunTest]) -> list[str]:
    variations = [test.variation for test in run_tests if test.rejected]
    if not variations:
        return []
    effect = "They are more regular, so the chance of any exceedance is understated."
    if np.mean(variations) > 1:
        effect = "They come in clusters, so the chance of any is overstated, and the spread of one drive understated."
    return [
        f"The logged runs are not of exponential length. {effect} The mean exceeded length is little affected. Give "
        "the demands themselves in [data], if you have them."
    ]
