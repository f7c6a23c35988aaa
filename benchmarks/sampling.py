"""Effective samples a second on 1,000 simulated assets × 8 readings, against three PyMC models written by hand."""

import time

import arviz_stats
import numpy as np
import nutpie
import pandas as pd
import pymc as pm

from bayesrel import Degradation
from bayesrel.runtime.compute import cores
from benchmarks import fleets

NAMES = ["drift", "volatility", "reading_sd", "drift_sd"]


def latent_model(frame: pd.DataFrame, centred: bool) -> pm.Model:
    """The textbook model. Which of its two forms mixes better depends on the data, so both are tried."""
    values, times = (frame[column].to_numpy().reshape(-1, 8) for column in ("value", "time"))
    gaps = np.diff(times)
    with pm.Model() as model:
        drift = pm.Normal("drift", 0, 2.5)
        volatility, reading_sd, drift_sd = (pm.HalfNormal(name, 1) for name in NAMES[1:])
        if centred:
            asset_drift = pm.Normal("asset_drift", drift, drift_sd, shape=(len(values), 1))
            states = pm.Flat("states", shape=values.shape, initval=values)
            steps = pm.Normal.dist(asset_drift * gaps, volatility * np.sqrt(gaps))
            pm.Potential("path", pm.logp(steps, states[:, 1:] - states[:, :-1]).sum())
        else:
            asset_drift = drift + drift_sd * pm.Normal("effect", shape=(len(values), 1))
            start = pm.Flat("start", shape=(len(values), 1), initval=values[:, :1])
            steps = asset_drift * gaps + volatility * np.sqrt(gaps) * pm.Normal("noise", shape=gaps.shape)
            states = pm.math.concatenate([start, steps], axis=1).cumsum(axis=1)
        pm.Normal("readings", states, reading_sd, observed=values)
    return model


def marginal_model(frame: pd.DataFrame) -> pm.Model:
    """What a statistician would write instead: each asset's changes between readings are jointly normal."""
    changes, gaps = (np.diff(frame[column].to_numpy().reshape(-1, 8)) for column in ("value", "time"))
    neighbours = 2 * np.eye(7) - np.eye(7, k=1) - np.eye(7, k=-1)
    with pm.Model() as model:
        drift = pm.Normal("drift", 0, 2.5)
        volatility, reading_sd, drift_sd = (pm.HalfNormal(name, 1) for name in NAMES[1:])
        diffusion, random_drift = gaps[:, :, None] * np.eye(7), gaps[:, :, None] * gaps[:, None, :]
        covariance = volatility**2 * diffusion + drift_sd**2 * random_drift + reading_sd**2 * neighbours
        pm.MvNormal("changes", drift * gaps, covariance, observed=changes)
    return model


def least_ess(draws: object) -> float:
    return float(arviz_stats.ess(draws, var_names=NAMES).to_dataset().to_dataarray().min())


def bayesrel_rate(frame: pd.DataFrame, **sampling: object) -> float:
    """The whole fit is timed, with reading the records, building the model and checking the result."""
    model, began = Degradation("brownian", sampling=sampling), time.perf_counter()
    fit = model.fit(frame, asset="asset", time="time", value="value", progress=False)
    seconds = time.perf_counter() - began
    # ArviZ and the importance weights give different sizes for resampled draws, so the smaller counts.
    ess = least_ess(fit.draws) if sampling["method"] == "nuts" else min(least_ess(fit.draws), fit.diagnostics.ess)
    return _rate(f"bayesrel, {sampling}", ess, seconds)


def rival_rate(name: str, model: pm.Model) -> float:
    """Only sampling is timed."""
    compiled = nutpie.compile_pymc_model(model, var_names=NAMES)
    began = time.perf_counter()
    trace = nutpie.sample(compiled, chains=4, cores=cores(), seed=0, save_warmup=False, progress_bar=False)
    return _rate(name, least_ess(trace), time.perf_counter() - began)


def _rate(name: str, ess: float, seconds: float) -> float:
    print(f"{name}: {ess:,.0f} effective samples in {seconds:.1f} s, {ess / seconds:,.1f} a second", flush=True)
    return ess / seconds


def main() -> None:
    frame = fleets.brownian(np.random.default_rng(0), 1000)
    print("To fill the compilers' caches:")
    bayesrel_rate(frame, method="nuts")
    print("Warm:")
    ours = {
        "NUTS": bayesrel_rate(frame, method="nuts"),
        "Laplace": bayesrel_rate(frame, method="laplace"),
        "Laplace, with 25,000 draws a chain": bayesrel_rate(frame, method="laplace", draws=25_000),
    }
    models = {
        "latent, centred": latent_model(frame, centred=True),
        "latent, non-centred": latent_model(frame, centred=False),
        "multivariate normal": marginal_model(frame),
    }
    rivals = {name: rival_rate(name, model) for name, model in models.items()}
    for name, rate in ours.items():
        print(f"{name}: " + "; ".join(f"{rate / theirs:,.0f} times {rival}" for rival, theirs in rivals.items()))
