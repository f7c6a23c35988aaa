"""The page of an exceedance report, and the words and tables of its sections."""

import pandas as pd

from bayesrel.analysis import parameters
from bayesrel.exceedance.report import figures
from bayesrel.exceedance.report.answer import answer, key_figures
from bayesrel.exceedance.result import ExceedanceResult, share_as_percent
from bayesrel.report import words
from bayesrel.report.page import Block, Chart, Page, Section
from bayesrel.report.words import Meaning

_MOST_ROWS = 25
_MEANINGS = {
    "mean": Meaning("Mean demand", "{demand}", "Outside lenses"),
    "sd": Meaning("Standard deviation of the demand", "{demand}", "Outside lenses, over all scales"),
    "correlation_length": Meaning(
        "Correlation length", "{length}", "The distance over which the short scale's correlation falls to 1/e"
    ),
    "noise_share": Meaning("Share of noise", "", "Of the variance that is not on the long scale"),
    "long_share": Meaning("Share of the long scale", "", "Of the whole variance"),
    "long_length": Meaning("Long correlation length", "{length}", "The same distance for the long scale"),
    "lens_share": Meaning("Share of lenses", "", "Of the line"),
    "lens_length": Meaning("Mean length of a lens", "{length}", "Well under one ring, it is a spike"),
    "lens_rise": Meaning("Rise in a lens", "", "The mean there is 1 + this times as large"),
    "lens_spread": Meaning("Spread in a lens", "", "The coefficient of variation there is this times as large"),
}
_UNCHARTED = "noise_share", "long_share", "lens_share"
"""The priors of these parameters have infinite densities at zero, which a chart cannot show."""


def page(result: ExceedanceResult) -> Page:
    """Word and draw a result."""
    summary, sections = result.sizing.summary, []
    picture = by_capacity = figures.by_capacity(result)
    tail = figures.upper_tail(result.upper_tail, result.study.demand.unit) if result.upper_tail else None
    if result.study.costs:
        cost_curve = figures.cost_curve(result)
        sections.append(Section("Cost", [cost_curve, *_value_of_boreholes(result)]))
        if "smallest" not in summary:  # without limits, the cost alone decides
            picture = cost_curve
    if tail and summary["withheld"] is not None:  # the records' tail shows why the model's choice is withheld
        picture = tail
    sections.append(Section("Exceedance", [by_capacity, *_forecast_table(result), figures.design_curves(result)]))
    if result.fit.has_records:
        sections.append(_check_against_records(result, tail))
    sections.append(_the_demand(result))
    if len(result.fit.runs):
        sections.append(_check_of_runs(result))
    return Page(answer(result), key_figures(result), picture, sections)


def _value_of_boreholes(result: ExceedanceResult) -> list[Block]:
    summary = result.sizing.summary
    if not (perfect := summary["value_of_knowing_parameters"]):
        return []
    rows = [
        (row["boreholes"], words.number(row["value"], 2), words.number(row["mc_error"], 2))
        for row in summary["value_of_boreholes"]
    ]
    return [
        f"Knowing the ground exactly would save {words.number(perfect, 2)}, by a better choice of capacity. More "
        "boreholes would save:",
        pd.DataFrame(rows, columns=["Further boreholes", "Expected saving", "Monte Carlo error"]),
    ]


def _forecast_table(result: ExceedanceResult) -> list[Block]:
    demand, options, rows = result.study.demand, result.headline_options, result.headline_forecast.head(_MOST_ROWS)
    contradicted = set(options["capacity"][options["contradicted"]]) if "contradicted" in options else set()
    table = pd.DataFrame(
        {
            f"Capacity {demand.unit}": [
                f"{capacity:g}, contradicted" if capacity in contradicted else f"{capacity:g}"
                for capacity in rows["capacity"]
            ],
            "Exceeded at a point": words.estimates(rows, "p_point", words.percent),
            "Exceeded anywhere": words.estimates(rows, "p_any", words.percent),
            f"Mean exceeded length, {demand.length_unit}": words.estimates(rows, "exceeded_length"),
            "In 9 drives of 10": [
                f"{words.number(low)} to {words.number(high)}"
                for low, high in rows[["one_drive_q05", "one_drive_q95"]].to_numpy()
            ],
        }
    )
    start = "mean lengths from a clear start"
    if result.plan.part_way:
        start = f"from chainage {result.start:g} and the demand there"
    return [
        f"For a drive of {result.length:,.6g} {demand.length_unit}, {start}. Ranges are 90% intervals; exceedance.csv "
        "has every length and rate.",
        table,
    ]


def _check_against_records(result: ExceedanceResult, tail: Chart | None) -> Section:
    demand, rows = result.study.demand, []
    for row in result.headline_shares.groupby("source").head(_MOST_ROWS).to_dict("records"):
        amount = "demands" if row["source"] == "series" else f"{demand.length_unit} logged"
        undecided = f", and up to {row['undecided']:,} more" if row.get("undecided") else ""
        low, high = share_as_percent(row["simulated_q05"]), share_as_percent(row["simulated_q95"])
        rows.append(
            {
                f"Capacity {demand.unit}": f"{row['capacity']:g}",
                "Above it": f"{row['above']:,.6g} of {row['recorded']:,.6g} {amount}{undecided}",
                "Recorded share": share_as_percent(row["recorded_share"]),
                "Modelled share": share_as_percent(row["modelled_share"]),
                "In 9 such records of 10": f"{low} to {high}",
                "Contradicted": "yes" if row["contradicted"] else "no",
            }
        )
    meaning = "The records contradict the model where they show more exceedance than it can account for."
    blocks: list[Block] = [meaning, pd.DataFrame(rows)]
    if tail:
        blocks.append(tail)
    if families := result.fit.families:
        cells = [(family["distribution"], words.percent(family["probability"])) for family in families]
        blocks.append("The forecast averages over the families, each by its probability given the records.")
        blocks.append(pd.DataFrame(cells, columns=["Family", "Probability"]))
    return Section("Check against the records", blocks, folded=True)


def _the_demand(result: ExceedanceResult) -> Section:
    blocks: list[Block] = [figures.recorded_demands(result)] if len(result.fit.demands) else []
    units = {"demand": result.units["capacity"], "length": result.units["length"]}
    blocks += parameters.blocks(result.fit.posterior, _MEANINGS, lambda _: units, uncharted=_UNCHARTED)
    return Section("The demand", blocks, folded=True)


def _check_of_runs(result: ExceedanceResult) -> Section:
    blocks: list[Block] = [
        "Too few complete runs are logged to test that their lengths are exponential, so that is assumed."
    ]
    if tests := result.sizing.run_tests:
        verdict = (
            f"The fit takes logged runs to be exponential. Of {words.plural(len(tests), 'set')} of them, "
            f"{sum(test.rejected for test in tests)} reject that."
        )
        blocks = [verdict, figures.run_lengths(result)]
    return Section("Check of the runs", blocks, folded=True)
