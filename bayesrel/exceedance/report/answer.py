"""The first sentences of the report, and its key figures."""

import pandas as pd

from bayesrel.exceedance.advice.decide import Sizing
from bayesrel.exceedance.advice.doubts import share
from bayesrel.exceedance.forecast.drive import Drive
from bayesrel.exceedance.settings import Costs
from bayesrel.report import words
from bayesrel.report.results import KeyFigure

_MOST_NAMED = 8
_SURE = 0.95


def answer(
    sizing: Sizing, forecast: pd.DataFrame, options: pd.DataFrame, drive: Drive, costs: Costs | None
) -> list[str]:
    """The two tables are those of the longest drive, at the demand's own rate."""
    summary, sentences = sizing.summary, []
    chosen, withheld = summary["recommended"], summary["withheld"]
    if chosen is not None:
        sentences = [f"Recommendation: a capacity of {_plant(chosen, drive)}."]
        sentences += _outlook(chosen, sizing, forecast, drive)
    if withheld is not None:
        lead = "No capacity is recommended: the" if chosen is None else "The"
        sentences.append(f"{lead} model would choose {_plant(withheld, drive)}, but the records contradict it.")
        sentences += _on_record(_series_row(withheld, sizing))
    elif chosen is None:
        if "smallest" in summary:
            sentences.append("None of the capacities meets the limits, so try larger ones.")
        for capacity in forecast["capacity"].iloc[[-1, 0]].unique():
            sentences += _outlook(capacity, sizing, forecast, drive)
    if chosen is not None and (smallest := summary.get("smallest")):
        sentences.append(
            f"The smallest that meets the limits is {_plant(smallest['capacity'], drive)}; allowing for what is not "
            f"known, it is {words.percent(smallest['p_meets_limits'])} likely to do so in truth."
        )
        sure = options["capacity"][options["meets_limits"] & (options["p_meets_limits"] >= _SURE)]
        if len(sure) and sure.iloc[0] > smallest["capacity"]:
            sentences.append(f"To be {words.percent(_SURE)} sure of meeting them takes {_plant(sure.iloc[0], drive)}.")
    if costs and withheld is None:
        cheapest = summary["cheapest"]
        price = f"{words.estimate(cheapest['cost'])} {costs.currency}".strip()
        at_edge = cheapest["capacity"] in options["capacity"].iloc[[0, -1]].to_list()
        edge = " It is at the end of those tried, so try beyond it." if at_edge else ""
        sentences.append(
            f"The cheapest is {_plant(cheapest['capacity'], drive)}, at {price}. Its chance of being best is "
            f"{words.percent(cheapest['p_best'])}.{edge}"
        )
    return sentences


def key_figures(
    sizing: Sizing, forecast: pd.DataFrame, options: pd.DataFrame, drive: Drive, capacity: float, costs: Costs | None
) -> list[KeyFigure]:
    """Of one capacity. Where the records contradict its forecast, they speak instead."""
    summary, unit, recorded = sizing.summary, drive.demand.length_unit, _series_row(capacity, sizing)
    label = "Recommended capacity" if capacity == summary["recommended"] else "For a capacity of"
    figures = [KeyFigure(label, f"{capacity:g}", drive.demand.unit)]
    if recorded is not None and recorded["contradicted"]:
        count = f"{recorded['above']:,.0f} of {words.plural(recorded['recorded'], 'demand')}"
        return [
            *figures,
            KeyFigure("Share above it, in the records", share(recorded["recorded_share"]), note=count),
            KeyFigure("Share above it, in the model", share(recorded["modelled_share"]), note="not to be relied on"),
        ]
    row, length = forecast[forecast["capacity"] == capacity].iloc[0], f"{summary['length']:,.6g} {unit}"
    figures += [
        KeyFigure.of_row(f"Chance of exceeding it in {length}", row, "p_any", show=words.percent),
        KeyFigure.of_row("Mean length over which it is exceeded", row, "exceeded_length", unit),
    ]
    if costs:
        option = options[options["capacity"] == capacity].iloc[0]
        return [*figures, KeyFigure.of_row("Expected cost", option, "cost", costs.currency)]
    return [*figures, KeyFigure.of_row("Chance at any one point", row, "p_point", show=words.percent)]


def _plant(capacity: float, drive: Drive) -> str:
    return f"{capacity:g} {drive.demand.unit}".strip()


def _outlook(capacity: float, sizing: Sizing, forecast: pd.DataFrame, drive: Drive) -> list[str]:
    recorded = _series_row(capacity, sizing)
    if recorded is not None and recorded["contradicted"]:
        doubt = f"The records contradict the forecast for a capacity of {_plant(capacity, drive)}."
        return [doubt, *_on_record(recorded)]
    row, length, unit = forecast[forecast["capacity"] == capacity], sizing.summary["length"], drive.demand.length_unit
    span = f"{'the remaining ' if drive.plan.part_way else ''}{length:,.6g} {unit}"
    sentence = (
        f"A capacity of {_plant(capacity, drive)} is {words.estimates(row, 'p_any', words.percent)[0]} likely to be "
        f"exceeded somewhere in {span}, for {words.estimates(row, 'exceeded_length')[0]} {unit} on average"
    )
    from_any_start = row["p_point"].iloc[0] * length
    if not drive.plan.part_way and from_any_start > 1.1 * row["exceeded_length"].iloc[0]:
        sentence += f" from a clear start, or {words.number(from_any_start)} {unit} from an unknown one"
    return [f"{sentence}.", *_on_record(recorded)]


def _series_row(capacity: float, sizing: Sizing) -> pd.Series | None:
    shares = sizing.shares
    rows = shares[(shares["source"] == "series") & (shares["capacity"] == capacity)]
    return rows.iloc[0] if len(rows) else None  # the demand's own rate comes first


def _on_record(row: pd.Series | None) -> list[str]:
    if row is None:
        return []
    where = f" ({row['places']})" if row["above"] <= _MOST_NAMED else ""
    if row.get("undecided", 0):
        return [
            f"It is exceeded by between {row['above']:,.0f} and {row['above'] + row['undecided']:,.0f} of the "
            f"{words.plural(row['recorded'], 'recorded demand')}, since some are only limits. The model gives a share "
            f"of {share(row['modelled_share'])}."
        ]
    if not row["above"]:
        return [
            f"None of the {words.plural(row['recorded'], 'recorded demand')} exceeds it, so the modelled share of "
            f"{share(row['modelled_share'])} rests on the model's tail."
        ]
    return [
        f"It is exceeded by {row['above']:,.0f} of the {words.plural(row['recorded'], 'recorded demand')}{where}: a "
        f"share of {share(row['recorded_share'])}, against {share(row['modelled_share'])} in the model."
    ]
