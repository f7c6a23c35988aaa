"""Warnings of what the records contradict, or cannot tell."""

import pandas as pd

from bayesrel.exceedance.forecast.drive import Drive
from bayesrel.exceedance.records.data import undecided
from bayesrel.inference.censoring.records import sides_of
from bayesrel.report import words

_MOST_NAMED = 4


def of_forecast(drive: Drive, shares: pd.DataFrame) -> list[str]:
    return _contradictions(drive, shares) + _too_few(drive) + _beyond_limits(drive)


def share(value: float) -> str:
    """In per cent, however small."""
    return f"{words.number(100 * value, 2)}%" if value == 0 or value >= 1e-5 else "<0.001%"


def _contradictions(drive: Drive, shares: pd.DataFrame) -> list[str]:
    contradicted, sentences = shares[shares["contradicted"]], []
    if contradicted.empty:
        return []
    exceeded = contradicted[contradicted["above"] > 0].drop_duplicates(["source", "capacity"])
    for row in exceeded.tail(_MOST_NAMED).to_dict("records"):
        rate = row.get("advance_rate", drive.rates[0])
        at_rate = f" at an advance rate of {rate:g}" if rate != drive.rates[0] else ""
        where = f" ({row['places']})" if row["places"] else ""
        sentences.append(
            f"A capacity of {row['capacity']:g}{at_rate} is exceeded in {share(row['recorded_share'])} of the records"
            f"{where}, against {share(row['modelled_share'])} in the model."
        )
    if (contradicted["above"] == 0).any():
        sentences.append("The model cannot account for the largest demand, so it is no guide to capacities above that.")
    family, cure = "modelled", "Check those records, and give ground that differs a zone of its own."
    if drive.demand.distribution != "auto":
        family = drive.demand.distribution
        cure += " Fit again without demand.distribution, to average over the families."
    return [f"The records contradict the {family} demand. {' '.join(sentences)} {cure}"]


def _too_few(drive: Drive) -> list[str]:
    """A single ring can break a limit on the chance of any exceedance, and no record tells of rings unlike its own."""
    count, rings = len(drive.calibration.demands), round(max(drive.plan.lengths) / drive.calibration.ring)
    if not (drive.plan.max_probability and 0 < count <= rings and drive.process.lens_share.any()):
        return []
    return [
        f"The drive has {words.plural(rings, 'ring')}, and the records hold only {words.plural(count, 'demand')}. They "
        "may well have missed a lens or a spike that the drive will meet, and only the prior allows for that. If the "
        "geology suggests one, say so in priors.lens_share and priors.lens_rise."
    ]


def _beyond_limits(drive: Drive) -> list[str]:
    demands = drive.calibration.demands
    largest = float(drive.effective(max(drive.plan.capacities), min(drive.rates)))
    open_ended = demands["demand"][undecided(demands, largest) & (sides_of(demands) > 0)]
    if open_ended.empty:
        return []
    return [
        f"Of the {len(demands):,} demands, only a lower limit is known for {len(open_ended):,}, the least being "
        f"{words.number(open_ended.min())}. How far above they lie rests on the model's tail, so the records cannot "
        "check the forecast for larger capacities. Measure some of those places again."
    ]
