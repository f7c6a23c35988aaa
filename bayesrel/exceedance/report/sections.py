"""The words and tables of an exceedance report."""

from typing import Any

import pandas as pd

from bayesrel.analysis import parameters
from bayesrel.exceedance.advice.decide import Sizing
from bayesrel.exceedance.advice.doubts import share
from bayesrel.exceedance.fitting.fit import Calibration
from bayesrel.exceedance.fitting.priors import MEANINGS, SHARES
from bayesrel.exceedance.forecast.drive import Drive
from bayesrel.exceedance.records.data import name_places
from bayesrel.exceedance.report import figures
from bayesrel.exceedance.report.answer import answer, key_figures
from bayesrel.exceedance.report.units import units as units_of
from bayesrel.exceedance.settings import Costs
from bayesrel.inference.censoring.records import describe_limits, sides_of
from bayesrel.report import words
from bayesrel.report.results import Block, Results, Section


def describe(calibration: Calibration) -> list[str]:
    demands, logged, demand = calibration.demands, calibration.runs, calibration.study.demand
    lines = [] if calibration.has_records else ["There are no records: the demand is as stated."]
    if len(demands):
        low, high = demands["demand"].agg(["min", "max"])
        lines.append(
            f"{words.plural(len(demands), 'demand')}, from chainage {demands['chainage'].min():.6g} to "
            f"{demands['chainage'].max():.6g}, "
            f"ranging from {words.number(low)} to {words.number(high)} {demand.unit}".strip()
            + f"{describe_limits(sides_of(demands))}."
        )
    if len(logged):
        lines.append(
            f"{words.plural(len(logged), 'logged run')}, of which {logged['exceeded'].sum():,.0f} exceeded their "
            "capacity."
        )
    return lines + _the_model(calibration) + calibration.notes


def _the_model(calibration: Calibration) -> list[str]:
    demand, families, lines = calibration.study.demand, calibration.candidates, []
    if demand.mean_run is None:
        family = families[0] if len(families) == 1 else f"averaged over the {words.listed(families)} families"
        lines.append(f"The demand is {family}, and steady over rings of {calibration.ring:g} {demand.length_unit}.")
    if (stoppages := calibration.stoppages).any():
        places = name_places(calibration.study, calibration.demands["chainage"].to_numpy()[stoppages])
        lines.append(
            f"The fit leaves out {words.plural(stoppages.sum(), 'demand')} at or near zero, as stoppages ({places}). "
            "That makes the chances a little too high. To keep them in, name the family."
        )
    elif len(families) > 1 and not (calibration.demands["demand"] > 0).all():
        lines.append(
            "Demands of zero or less rule out the lognormal, gamma and loglogistic. If they mark stoppages, declare "
            "them in data.missing."
        )
    return lines


def add(results: Results, calibration: Calibration, sizing: Sizing, costs: Costs | None) -> None:
    drive, summary = sizing._drive, sizing.summary
    assert drive

    def headline(table: pd.DataFrame) -> pd.DataFrame:
        at_own_rate = table.get("advance_rate", drive.rates[0]) == drive.rates[0]
        return (
            table[(table["length"] == summary["length"]) & at_own_rate]
            .drop_duplicates("capacity")
            .sort_values("capacity")
        )

    forecast, options = headline(sizing.exceedance), headline(sizing.options)
    results.tables |= {"exceedance": sizing.exceedance} | (
        {"options": sizing.options} if {"cost", "meets_limits"} & set(options) else {}
    )
    results.summary |= summary
    results.warnings += sizing.warnings
    results.answer += answer(sizing, forecast, options, drive, costs)
    shown = summary["recommended"] or summary["withheld"] or float(forecast["capacity"].iloc[len(forecast) // 2])
    results.key_figures += key_figures(sizing, forecast, options, drive, shown, costs)
    chances = figures.by_capacity(forecast, drive, summary["recommended"])
    if costs:
        curve = figures.cost_curve(options, drive.demand.unit)
        results.sections.append(Section("Cost", [curve, *_value_of_boreholes(summary)]))
    if summary["withheld"] is None or calibration.demands.empty:  # otherwise the records' own tail shows why
        results.lead_with(curve if costs and "smallest" not in summary else chances)
    results.sections.append(
        Section("Exceedance", [chances, *_exceedance(forecast, options, drive), figures.papers_four(drive, shown)])
    )
    if calibration.has_records:
        results.tables["shares"] = sizing.shares
        results.summary["shares"] = sizing.shares.to_dict("records")
        results.summary["families"] = calibration.families
        results.sections.append(
            Section("Check against the records", _shares(results, sizing.shares, drive), folded=True)
        )
    _evidence(results, calibration, sizing._runs, shown)


def _value_of_boreholes(summary: dict[str, Any]) -> list[Block]:
    blocks: list[Block] = []
    if knowing := summary["value_of_knowing_parameters"]:
        rows = [
            (v["boreholes"], words.number(v["value"], 2), words.number(v["mc_error"], 2))
            for v in summary["value_of_boreholes"]
        ]
        blocks.append(
            f"Knowing the ground exactly would save {words.number(knowing, 2)}, by a better choice of capacity. More "
            "boreholes would save:"
        )
        blocks.append(pd.DataFrame(rows, columns=["Further boreholes", "Expected saving", "Monte Carlo error"]))
    return blocks


def _exceedance(forecast: pd.DataFrame, options: pd.DataFrame, drive: Drive) -> list[Block]:
    unit, top = drive.demand.length_unit, forecast.head(25)
    doubted = set(options["capacity"][options["contradicted"]]) if "contradicted" in options else set()
    table = pd.DataFrame(
        {
            f"Capacity {drive.demand.unit}": [
                f"{capacity:g}, contradicted" if capacity in doubted else f"{capacity:g}"
                for capacity in top["capacity"]
            ],
            "Exceeded at a point": words.estimates(top, "p_point", words.percent),
            "Exceeded anywhere": words.estimates(top, "p_any", words.percent),
            f"Mean exceeded length, {unit}": words.estimates(top, "exceeded_length"),
            "In 9 drives of 10": [
                f"{words.number(low)} to {words.number(high)}"
                for low, high in top[["one_drive_q05", "one_drive_q95"]].to_numpy()
            ],
        }
    )
    start = "mean lengths from a clear start"
    if drive.plan.part_way:
        start = f"from chainage {drive.start:g} and the demand there"
    return [
        f"For a drive of {top['length'].iloc[0]:,.6g} {unit}, {start}. Ranges are 90% intervals; exceedance.csv has "
        "every length and rate.",
        table,
    ]


def _shares(results: Results, shares: pd.DataFrame, drive: Drive) -> list[Block]:
    at_own_rate = shares[shares["advance_rate"] == drive.rates[0]] if "advance_rate" in shares else shares
    rows = [
        {
            f"Capacity {drive.demand.unit}": f"{row.capacity:g}",
            "Above it": f"{row.above:,.6g} of {row.recorded:,.6g} "
            + ("demands" if row.source == "series" else f"{drive.demand.length_unit} logged")
            + (f", and up to {row.undecided:,} more" if getattr(row, "undecided", 0) else ""),
            "Recorded share": share(row.recorded_share),
            "Modelled share": share(row.modelled_share),
            "In 9 such records of 10": f"{share(row.simulated_q05)} to {share(row.simulated_q95)}",
            "Contradicted": "yes" if row.contradicted else "no",
        }
        for row in at_own_rate.groupby("source").head(25).itertuples()
    ]
    meaning = "The records contradict the model where they show more exceedance than it can account for."
    blocks: list[Block] = [meaning, pd.DataFrame(rows)]
    if len(drive.calibration.demands):
        blocks.append(results.lead_with(figures.upper_tail(drive)))
    if families := [own for own in drive.calibration.families if "probability" in own]:
        blocks.append("The forecast averages over the families, each by its probability given the records.")
        cells = [(own["distribution"], words.percent(own["probability"])) for own in families]
        blocks.append(pd.DataFrame(cells, columns=["Family", "Probability"]))
    return blocks


def _evidence(results: Results, calibration: Calibration, checked: pd.DataFrame, capacity: float) -> None:
    posterior = calibration.posterior
    results.diagnostics.append(posterior.diagnostics)
    results.summary["parameters"] = parameters.summarise(posterior)
    blocks: list[Block] = [figures.records(calibration, capacity)] if len(calibration.demands) else []
    units = {"demand": units_of(calibration.study)["capacity"], "length": calibration.study.demand.length_unit}
    results.sections.append(
        Section(
            "The demand",
            blocks + parameters.blocks(posterior, MEANINGS, lambda _: units, uncharted=SHARES),
            folded=True,
        )
    )
    if calibration.runs.empty:
        return
    results.summary["run_check"] = checked.drop(columns="lengths").to_dict("records")
    blocks = ["Too few complete runs are logged to test that their lengths are exponential, so that is assumed."]
    if len(checked):
        text = (
            f"The fit takes logged runs to be exponential. Of {words.plural(len(checked), 'set')} of them, "
            f"{checked['rejected'].sum()} reject that."
        )
        blocks = [text, figures.run_lengths(checked, calibration.study.demand.length_unit)]
    results.sections.append(Section("Check of the runs", blocks, folded=True))
