"""The backtest, and the comparison of models."""

import pandas as pd

from bayesrel.degradation.fitting.validation import Backtest
from bayesrel.degradation.report import figures
from bayesrel.report import words
from bayesrel.report.results import Results, Section


def add_backtest(results: Results, backtest: Backtest, cut: str) -> None:
    scores = backtest.scores
    results.tables["backtest"] = backtest.table
    results.summary["backtest"] = {"cut": cut, "model": backtest.model, **scores}
    results.warnings += backtest.warnings
    results.failures += backtest.failures
    verdict = (
        f"Fitted to the records up to {cut}, its 90% intervals held {scores['coverage_90']:.0%} of the "
        f"{scores['readings']:,} later readings, with a pinball loss of {words.number(scores['loss'])} against "
        f"{words.number(scores['no_change_loss'])} for assuming no change."
    )
    results.answer.append(verdict)
    detail = (
        f"Model: {backtest.model}. The 50% intervals held {scores['coverage_50']:.0%}. Another "
        f"{scores['not_forecast']:,} later readings follow a repair or are of assets not yet known, and were not "
        "forecast. backtest.csv has each forecast."
    )
    results.sections.append(
        Section("Backtest", [f"{verdict} {detail}", figures.calibration(backtest.calibration)], folded=True)
    )


def add_comparison(results: Results, table: pd.DataFrame) -> None:
    results.tables["comparison"] = table
    results.summary["comparison"] = table.to_dict("records")
    shown = pd.DataFrame(
        {
            "Model": table["model"],
            "Expected log predictive density": table["elpd"].map("{:,.1f}".format),
            "Behind the best (standard error)": [
                f"{abs(gap):,.1f} ({se:,.1f})" for gap, se in table[["elpd_diff", "dse"]].to_numpy()
            ],
            "Assets with unreliable terms": table["unreliable"],
        }
    )
    text = (
        "How well each model predicts one asset's readings from all the others, by ArviZ's leave-one-out "
        "cross-validation. Higher is better; a gap under two standard errors is no evidence."
    )
    results.sections.append(Section("Model comparison", [text, shown], folded=True))
