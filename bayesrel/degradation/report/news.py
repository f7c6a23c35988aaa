"""What newer inspections have moved, and whether the saved fit still suits."""

import pandas as pd

from bayesrel.degradation.fitting.updating.update import Update
from bayesrel.report import words
from bayesrel.report.results import Block, Results, Section

_ROWS = 10


def add(results: Results, update: Update, moved: pd.DataFrame) -> None:
    summary, read = update.summary, (update.news["new_readings"] > 0).sum()
    results.tables["moved"], results.summary["update"] = moved, summary
    results.answer.append(
        f"The saved fit was updated with {words.plural(summary['new_readings'], 'new reading')} of "
        f"{words.plural(read, 'asset')}, and not fitted again. {update.suitability.verdict}"
    )
    blocks: list[Block] = [[update.suitability.verdict, *_news(update, moved)]]
    if len(top := moved.dropna(subset=["rank_before", "rank"]).head(_ROWS)):
        name, title, show = (
            ("p_exceed", "Chance of passing the limit", words.percent)
            if "p_exceed" in moved
            else ("condition_at_horizon", "Condition at the horizon", words.number)
        )
        shown = pd.DataFrame(
            {
                "Asset": top["asset"],
                "Since the fit": top["status"],
                "Rank": [f"{before} → {after}" for before, after in zip(top["rank_before"], top["rank"], strict=True)],
                title: top[f"{name}_before"].map(show) + " → " + top[name].map(show),
            }
        )
        blocks += ["The assets that moved most, without the new records and with them. moved.csv has them all.", shown]
    results.sections.append(Section("What moved", blocks))


def _news(update: Update, moved: pd.DataFrame) -> list[str]:
    summary = update.summary
    named = {
        "New assets": summary["new_assets"],
        "New groups, whose rates are learned from their own readings": summary["new_groups"],
        "New inspectors, whose biases are judged by the fit's law": summary["new_inspectors"],
        "Newly retired": list(moved["asset"][moved["status"] == "retired"]),
    }
    lines = [f"{title}: {words.some(names)}." for title, names in named.items() if names]
    if summary["new_repairs"]:
        lines.append(f"New repairs: {summary['new_repairs']:,}.")
    if summary["assets_not_in_table"]:
        lines.append(
            f"Not in the new table, and kept as they were: {words.plural(summary['assets_not_in_table'], 'asset')}."
        )
    return lines
