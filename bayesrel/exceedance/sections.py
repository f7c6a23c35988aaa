"""The words and tables of an exceedance report."""

import pandas as pd

from bayesrel import words
from bayesrel.exceedance import figures, runs
from bayesrel.exceedance.decide import Sizing
from bayesrel.exceedance.fitting import MEANINGS, Calibration
from bayesrel.exceedance.forecast import Drive
from bayesrel.exceedance.settings import Costs, Plan
from bayesrel.inference.doubts import doubts
from bayesrel.report import parameters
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
            + "."
        )
    if len(logged):
        lines.append(
            f"{words.plural(len(logged), 'logged run')}, of which {logged['exceeded'].sum():,.0f} exceeded their "
            "capacity."
        )
    if demand.mean_run is None:
        lines.append(
            f"The demand is {demand.distribution}, and steady over rings of {calibration.ring:g} {demand.length_unit}."
        )
    return lines + calibration.notes


def add(results: Results, calibration: Calibration, sizing: Sizing, plan: Plan, costs: Costs | None, seed: int) -> None:
    drive, summary = Drive(calibration, plan), sizing.summary

    def headline(table: pd.DataFrame) -> pd.DataFrame:
        at_own_rate = table.get("advance_rate", drive.rates[0]) == drive.rates[0]
        return (
            table[(table["length"] == summary["length"]) & at_own_rate]
            .drop_duplicates("capacity")
            .sort_values("capacity")
        )

    forecast, options = headline(sizing.exceedance), headline(sizing.options)
    chosen = _recommended(options)
    results.tables |= {"exceedance": sizing.exceedance} | (
        {"options": sizing.options} if {"cost", "meets_limits"} & set(options) else {}
    )
    results.summary |= summary | {"recommended": chosen}
    results.answer += _answer(sizing, forecast, options, chosen, drive, costs)
    shown = chosen or float(forecast["capacity"].iloc[len(forecast) // 2])
    if costs:
        results.sections.append(Section("Cost", _cost(sizing, options, drive)))
    results.sections.append(Section("Exceedance", [*_exceedance(forecast, drive), figures.papers_four(drive, shown)]))
    _evidence(results, calibration, plan, shown, seed)


def _recommended(options: pd.DataFrame) -> float | None:
    """The cheapest of those that meet the limits; or, without costs, the smallest."""
    allowed = (
        options[options["meets_limits"]] if "meets_limits" in options else options if "cost" in options else options[:0]
    )
    if allowed.empty:
        return None
    return float((allowed.sort_values("cost", kind="stable") if "cost" in allowed else allowed)["capacity"].iloc[0])


def _answer(
    sizing: Sizing,
    forecast: pd.DataFrame,
    options: pd.DataFrame,
    chosen: float | None,
    drive: Drive,
    costs: Costs | None,
) -> list[str]:
    demand, summary = drive.demand, sizing.summary
    span = f"{'the remaining ' * drive.plan.part_way}{summary['length']:,.6g} {demand.length_unit}"

    def plant(capacity: float) -> str:
        return f"{capacity:g} {demand.unit}".strip()

    def outlook(capacity: float) -> str:
        row = forecast[forecast["capacity"] == capacity]
        return (
            f"A capacity of {plant(capacity)} is {words.estimates(row, 'p_any', words.percent)[0]} likely to be "
            f"exceeded somewhere in {span}, for {words.estimates(row, 'exceeded_length')[0]} {demand.length_unit} on "
            "average."
        )

    if chosen is None:
        sentences = ["None of the capacities meets the limits. Try larger ones."] * ("smallest" in summary)
        sentences += [outlook(capacity) for capacity in forecast["capacity"].iloc[[-1, 0]].unique()]
    else:
        sentences = [f"Recommendation: a capacity of {plant(chosen)}.", outlook(chosen)]
    if smallest := summary.get("smallest"):
        sentences.append(
            f"The smallest that meets the limits is {plant(smallest['capacity'])}; allowing for what is not known, it "
            f"is {words.percent(smallest['p_meets_limits'])} likely to do so in truth."
        )
    if costs and (cheapest := summary["cheapest"]):
        price = f"{words.estimate(cheapest['cost'])} {costs.currency}".strip()
        edge = " It is at the end of those tried, so try beyond it." * (
            cheapest["capacity"] in options["capacity"].iloc[[0, -1]].to_list()
        )
        sentences.append(
            f"The cheapest is {plant(cheapest['capacity'])}, at {price}. Its chance of being best is "
            f"{words.percent(cheapest['p_best'])}.{edge}"
        )
    return sentences


def _cost(sizing: Sizing, options: pd.DataFrame, drive: Drive) -> list[Block]:
    summary, blocks = sizing.summary, list[Block]([figures.cost_curve(options, drive.demand.unit)])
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


def _exceedance(forecast: pd.DataFrame, drive: Drive) -> list[Block]:
    unit, top = drive.demand.length_unit, forecast.head(25)
    table = pd.DataFrame(
        {
            f"Capacity {drive.demand.unit}": top["capacity"].map("{:g}".format),
            "Exceeded at a point": words.estimates(top, "p_point", words.percent),
            "Exceeded anywhere": words.estimates(top, "p_any", words.percent),
            f"Mean exceeded length, {unit}": words.estimates(top, "exceeded_length"),
            "In 9 drives of 10": [
                f"{words.number(low)} to {words.number(high)}"
                for low, high in top[["one_drive_q05", "one_drive_q95"]].to_numpy()
            ],
        }
    )
    start = (
        f"from chainage {drive.start:g} and the state there" if drive.plan.part_way else "lengths from a clear start"
    )
    return [
        f"For a drive of {top['length'].iloc[0]:,.6g} {unit}, {start}. Ranges are 90% intervals; exceedance.csv has "
        "every length and rate.",
        table,
    ]


def _evidence(results: Results, calibration: Calibration, plan: Plan, capacity: float, seed: int) -> None:
    posterior = calibration.posterior
    results.diagnostics.append(posterior.diagnostics)
    results.warnings += calibration.warnings + doubts(posterior)
    results.summary["parameters"] = parameters.summarise(posterior)
    if calibration.demands.empty and calibration.runs["capacity"].nunique() == 1:
        results.warnings.append(
            "Runs at one capacity say how often that one is exceeded. For any other, the prior decides."
        )
    blocks: list[Block] = [figures.records(calibration, capacity)] if len(calibration.demands) else []
    results.sections.append(Section("The demand", blocks + parameters.blocks(posterior, MEANINGS)))
    if not calibration.has_records:
        return
    checked = runs.check_runs(calibration, plan.capacities, seed)
    results.warnings += runs.verdict(checked)
    results.summary["run_check"] = checked.drop(columns="lengths").to_dict("records")
    blocks = ["Too few complete runs are recorded to test that their lengths are exponential, so that is assumed."]
    if len(checked):
        text = (
            f"The forecasts take runs to be exponential. Of {words.plural(len(checked), 'set')} of recorded runs, "
            f"{checked['rejected'].sum()} reject that."
        )
        blocks = [text, figures.run_lengths(checked, calibration.study.demand.length_unit)]
    results.sections.append(Section("Check of the runs", blocks))
