"""Pinball loss and 90 % coverage on public data, for bayesrel with default settings and for the alternatives."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from surpyval.degradation import DegradationAnalysis, WienerProcess

from bayesrel import Degradation
from benchmarks.protocols import LEVELS, Task, field_data, ltpp, ontario

Z = stats.norm.ppf(LEVELS)


def last_readings(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Each target's last training value, and the time since."""
    last = task.train.groupby("asset").last().loc[task.targets["asset"]]
    return last["value"].to_numpy()[:, None], (task.targets["time"].to_numpy() - last["time"].to_numpy())[:, None]


def for_surpyval(task: Task) -> tuple[pd.DataFrame, int]:
    """Rising values against age."""
    sign, train = 1 if task.worse == "higher" else -1, task.train
    ages = train["time"] - train.groupby("asset")["time"].transform("first")
    return train.assign(age=ages, value=sign * train["value"]), sign


def no_change(task: Task) -> np.ndarray:
    return np.tile(last_readings(task)[0], len(LEVELS))


def wiener(task: Task) -> np.ndarray:
    (train, sign), (last, gap) = for_surpyval(task), last_readings(task)
    train = train[train.duplicated("asset", keep=False)]
    drift, volatility = WienerProcess.fit(
        train["age"], train["value"], train["asset"], threshold=train["value"].max() + 1
    ).params
    return last + sign * drift * gap + volatility * np.sqrt(gap) * Z


def reml_paths(task: Task) -> np.ndarray:
    """SurPyval's mixed model of straight paths; each asset's line is the normal posterior under that population."""
    train, sign = for_surpyval(task)
    several = train[train.duplicated("asset", keep=False)]
    model = DegradationAnalysis.fit(
        several["age"],
        several["value"],
        several["asset"],
        threshold=train["value"].quantile(0.95),
        population_method="reml",
    )
    histories, rows = train.groupby("asset"), []
    for target in task.targets.itertuples():
        history = histories.get_group(target.asset)
        design = np.vander([*history["age"], target.time - history["time"].iloc[0]], 2, increasing=True)
        mean = design @ model.path_param_mean
        covariance = design @ model.path_param_cov @ design.T + model.measurement_var * np.eye(len(design))
        gain = np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])
        centre = mean[-1] + gain @ (history["value"] - mean[:-1])
        variance = covariance[-1, -1] - gain @ covariance[:-1, -1]
        rows.append(sign * centre + np.sqrt(variance) * Z)
    return np.array(rows)


def boosted(task: Task) -> np.ndarray:
    """Quantiles of the change from the last reading and the horizon, learned from every pair of training readings."""
    pairs = task.train.merge(task.train, on="asset").query("time_y > time_x")
    features, change = np.c_[pairs["value_x"], pairs["time_y"] - pairs["time_x"]], pairs["value_y"] - pairs["value_x"]
    last, gap = last_readings(task)
    models = [
        HistGradientBoostingRegressor(loss="quantile", quantile=q, random_state=0).fit(features, change) for q in LEVELS
    ]
    return last + np.sort(np.column_stack([model.predict(np.c_[last, gap]) for model in models]))


def ours(task: Task, process: str = "auto") -> np.ndarray:
    fit = Degradation(process).fit(
        task.train, asset="asset", time="time", value="value", worse=task.worse, progress=False
    )
    print(f"    {fit.models}; {fit.diagnostics}")
    return fit.forecast(task.targets, of="reading", progress=False).table.filter(regex=r"^q\d").to_numpy()


def main() -> None:
    forecasters = {
        "no change": no_change,
        "SurPyval Wiener process": wiener,
        "SurPyval REML linear paths": reml_paths,
        "scikit-learn boosted quantiles": boosted,
        "bayesrel brownian": lambda task: ours(task, "brownian"),
        "bayesrel geometric": lambda task: ours(task, "geometric"),
        "bayesrel auto": ours,
    }
    for task in ltpp(field_data()), ontario(field_data()):
        for name, forecaster in forecasters.items():
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                loss, coverage = task.loss_and_coverage(forecaster(task))
            print(
                f"{task.name}, {name}: loss {loss:.4f}, covers {coverage:.1%}, {time.perf_counter() - began:.0f} s",
                flush=True,
            )
