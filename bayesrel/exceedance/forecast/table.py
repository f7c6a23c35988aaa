"""The forecast as a table, with the luck of a single drive."""

import numpy as np

from bayesrel.exceedance.fitting import markov, paths
from bayesrel.exceedance.forecast import rings
from bayesrel.exceedance.forecast.drive import Drive, Outlook
from bayesrel.probability import summaries
from bayesrel.runtime import compute

_QUANTILES = {"one_drive_q05": 0.05, "one_drive_q50": 0.5, "one_drive_q95": 0.95}


def columns(drive: Drive, outlook: Outlook, single_drive: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those of `exceedance.csv` for one length and advance rate, by capacity."""
    found: dict[str, np.ndarray] = {}
    for name in "p_point", "p_any", "exceeded_length", "mean_run":
        found |= summaries.columns(name, getattr(outlook, name))
    return found | single_drive | {"p_any_mc_error": drive.mc_error(outlook.p_any)}


def single_drives(drive: Drive, capacities: list[float]) -> dict[tuple[float, float], dict[str, np.ndarray]]:
    """For each advance rate and length, the columns of a single drive's exceeded length, by capacity."""
    lengths = drive.plan.lengths
    levels, places = np.unique([drive.effective(capacities, rate) for rate in drive.rates], return_inverse=True)
    simulate = _by_rings if drive.by_rings else _by_states

    def work(index: int) -> np.ndarray:
        totals = simulate(drive, levels, lengths[index], compute.generator(drive.seed, "drives", index))
        return summaries.quantiles(totals, list(_QUANTILES.values()))

    return {
        (rate, length): dict(zip(_QUANTILES, quantiles[:, own], strict=True))
        for length, quantiles in zip(lengths, compute.spread(work, range(len(lengths)), "Forecasting"), strict=True)
        for rate, own in zip(drive.rates, places, strict=True)
    }


def _by_rings(drive: Drive, levels: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
    """The exceeded lengths of simulated drives, by draw and level.

    A very long drive is simulated at fewer points than it has rings, which can only widen its spread.
    """
    parts, step, draws = (
        drive.by_zone(length),
        max(drive.calibration.ring, length / rings.MOST_RINGS),
        len(drive.process),
    )
    chosen = summaries.evenly(draws, rings.affordable(draws, round(length / step), len(levels)))
    totals = np.zeros((len(chosen), len(levels)))
    for zone in np.flatnonzero(parts > 0).tolist():
        process, count = drive.process[chosen, zone], max(round(parts[zone] / step), 1)
        known = drive.plan.part_way and zone == drive.first_zone
        state = drive.state[:, chosen] if known else paths.stationary_state(process, rng)
        gaps = np.full(count, parts[zone] / count)
        totals += gaps[0] * rings.count_above(process, levels, gaps, state, rng)
    return totals


def _by_states(drive: Drive, levels: np.ndarray, length: float, rng: np.random.Generator) -> np.ndarray:
    """The same for the two-state process."""
    known, parts = drive.plan.part_way or drive.plan.method == "paper", drive.by_zone(length)
    return np.column_stack(
        [
            markov.simulate(*drive.switching(drive.process, level), parts, drive.exceeded_now(level), rng, known)
            for level in levels
        ]
    )
