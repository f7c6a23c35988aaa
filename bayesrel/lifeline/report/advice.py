"""The investment advice, which opens the report."""

import pandas as pd

from bayesrel.lifeline.assessment import Assessment
from bayesrel.lifeline.decide import OVERALL, Advice
from bayesrel.lifeline.report import figures, maps
from bayesrel.lifeline.settings import Investment
from bayesrel.lifeline.system import System
from bayesrel.report import words
from bayesrel.report.explorers import Column, Curve, Explorer, Listing
from bayesrel.report.results import Block, KeyFigure, Results, Section


def add(results: Results, assessment: Assessment, system: System, terms: Investment) -> None:
    advice = assessment._advice
    assert advice
    results.tables |= {"investment": advice.curves, "works": advice.works}
    overall, bought = advice.curves[advice.curves["earthquake"] == OVERALL], advice.summary["works"]
    nothing, wide = overall.iloc[0], overall[overall["best"]].iloc[-1]
    affordable = terms.budget is None or wide["improvement"] <= terms.budget
    with_works = nothing["total"] - bought["saving"]["mean"] + bought["cost"]
    goes_wide = affordable and wide["total"] <= with_works
    timed = system.earthquakes[0].probability is not None
    span = f"Over {words.plural(terms.horizon, 'year')}" if timed else "If one earthquake strikes"
    results.answer += _answer(advice, terms, span, goes_wide, affordable)

    totals = {"Do nothing": nothing["total"]}
    if len(advice.works):
        totals["Chosen works"] = with_works
    if wide["improvement"]:
        totals["Network-wide" if affordable else "Network-wide, over budget"] = wide["total"]
    cost, total = (wide["improvement"], wide["total"]) if goes_wide else (bought["cost"], with_works)
    chosen = 0 if not cost else len(totals) - 1 if goes_wide else 1
    results.lead_with(figures.choices(pd.Series(totals).to_frame("total"), chosen, terms.currency))
    avoided = nothing["total"] - total + cost if goes_wide else bought["saving"]
    results.key_figures += [
        KeyFigure.of("Cost of the works", cost, terms.currency),
        KeyFigure.of(f"Losses avoided {span[0].lower()}{span[1:]}", avoided, terms.currency),
    ]
    results.sections += [
        Section("What to treat first", _works(advice, system, terms)),
        Section("Network-wide options", _options(advice)),
    ]


def _money(amount: str, terms: Investment) -> str:
    return f"{amount} {terms.currency}".strip()


def _answer(advice: Advice, terms: Investment, span: str, goes_wide: bool, affordable: bool) -> list[str]:
    works, bought = advice.works, advice.summary["works"]
    overall = advice.curves[advice.curves["earthquake"] == OVERALL]
    best = overall[overall["best"]].iloc[-1:]
    option, total = _option(best.iloc[0]), _money(words.estimates(best, "total")[0], terms)
    if best["improvement"].item():
        total += f", against {words.number(overall['total'].iloc[0])} for doing nothing"
    outcome = (
        f"{span}, works and losses are then expected to cost {total}. Its chance of being the best of {len(overall)} "
        f"network-wide options is {words.percent(best['p_best'].item())}."
    )
    otherwise = f"The best network-wide option{'' if affordable else ', beyond the budget,'} is to {option}. {outcome}"
    within = "" if terms.budget is None else f" within the budget of {_money(words.number(terms.budget), terms)}"
    if works.empty:
        return (
            [f"Recommendation: {option}.", outcome]
            if goes_wide
            else [f"Recommendation: no works pay{within}.", otherwise]
        )
    first = words.listed([f"{row.kind} {row.name}" for row in works.head(3).itertuples()])
    kinds = words.listed([f"{kind}s" for kind in sorted(set(works["kind"]))])
    picked = f"treat {len(works):,} chosen {kinds}{within}, starting with {first}"
    cost = _money(words.number(bought["cost"]), terms)
    gain = f"Those works cost {cost} and avoid losses of {words.estimate(bought['saving'])}."
    if goes_wide:
        return [f"Recommendation: {option}.", outcome, f"Or {picked}. {gain}"]
    return [f"Recommendation: {picked}.", gain, otherwise]


def _options(advice: Advice) -> list[Block]:
    best = advice.curves[advice.curves["best"]]
    table = pd.DataFrame(
        {
            "Case": best["earthquake"].map(
                lambda name: "All, by their chances" if name == OVERALL else f"If {name} strikes"
            ),
            "Best option": [_option(row) for _, row in best.iterrows()],
            "Works": best["improvement"].map(words.number),
            "Total cost": words.estimates(best, "total"),
            "Reliability": best["reliability"].map("{:.1%}".format),
            "Chance of being best": best["p_best"].map(words.percent),
        }
    )
    text = "Total cost is works, repairs and lost output, with its 90% interval. investment.csv has every option."
    if solved := advice.summary.get("hydraulics"):
        table.insert(5, "Demand served", best["served"].map("{:.1%}".format))
        span = "until the crews finish" if solved["days_from"] == "crews" else "for the days that restoration takes"
        text += (
            f" Output is lost with the water that is not delivered, {span}. Each option was solved on the same "
            f"{solved['scenarios']:,} scenarios of each earthquake."
        )
    else:
        text += " Output is lost only where nodes are cut off, so the losses, and the worth of works, are understated."
    return [table, text, figures.curves(advice.curves)]


def _works(advice: Advice, system: System, terms: Investment) -> list[Block]:
    works = advice.works
    if works.empty:
        return ["No single cell or pipe pays for its own treatment within the budget."]
    names = [
        f"Replace pipe {work.name}"
        if work.kind == "pipe"
        else f"Compact cell {work.name} at {work.replacement_ratio:.0%}"
        for work in works.itertuples()
    ]
    columns = {
        "Order": Column.of(works["order"], str),
        "Work": Column(names),
        "Cost": Column.of(works["cost"]),
        "Loss avoided, roughly": Column.of(works["saving"], lambda amount: words.number(amount, 2)),
        "Spent so far": Column.of(works["cumulative_cost"]),
    }
    note = "In order of return, each given those before it. works.csv has them too."
    spent, avoided = [0, *works["cumulative_cost"]], [0, *works["saving"].cumsum()]
    facts = {
        "Spent": [_money(words.number(amount), terms) for amount in spent],
        "Works": map(words.count, range(len(spent))),
        "The last of them": ["none", *names],
        "Losses avoided, roughly": [_money(words.number(amount, 2), terms) for amount in avoided],
    }
    together = _money(words.estimate(advice.summary["works"]["saving"]), terms)
    caption = (
        "Move the slider to see what a smaller budget buys, if the works are done in this order. These are the rough "
        f"figures that chose the works. Priced together on fresh scenarios, all of them avoid {together}."
    )
    label = f"Budget, {terms.currency}".strip(", ")
    curve = Curve(spent, avoided, label, "Losses avoided", pd.DataFrame(facts), len(works), caption)
    blocks: list[Block] = [maps.chosen_works(system, advice.chosen)] if system.graph.mapped else []
    return [*blocks, Explorer([Listing("work", columns, note, {"Kind": works["kind"]})]), curve]


def _option(row: pd.Series) -> str:
    parts, share = [], row["pipe_share"]
    if ratio := row["replacement_ratio"]:
        parts.append(f"compact the liquefiable ground at a replacement ratio of {ratio:.0%}")
    if share:
        parts.append(f"replace {'all' if share == 1 else f'the most useful {share:.0%} of'} the weaker pipe")
    return " and ".join(parts) or "make no network-wide improvement"
