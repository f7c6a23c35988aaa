"""Demands and logged runs one by one, for ArviZ."""

import numpy as np
import pandas as pd

from bayesrel.exceedance.fitting import paths
from bayesrel.exceedance.fitting.likelihood import ZoneRecords, of_runs
from bayesrel.exceedance.fitting.process import Process
from bayesrel.inference.censoring.records import sides_of
from bayesrel.inference.pointwise import Pointwise


def one_by_one(records: list[ZoneRecords], process: Process, rng: np.random.Generator) -> list[Pointwise]:
    """A demand's term is given those before it, so the terms add up to the whole log likelihood.

    The replicated demands are whole new series.
    """
    of_series, of_logs, parts = [], [], []
    for zone, own in enumerate(records):
        here = process[:, zone]
        if own.series:
            scores, lenses = paths.simulate(here.dynamics(), paths.stationary_state(here, rng), own.series.gaps, rng)
            of_series.append((here.value(scores.T, lenses.T).T, own.series.log_densities(here)))
        if len(own.runs):
            of_logs.append(of_runs(own.runs, here, own.ring))
    if of_series:
        demands = pd.concat([own.demands for own in records])
        replicated, logs = map(np.hstack, zip(*of_series, strict=True))
        labels = {"chainage": demands["chainage"].to_numpy(), "side": sides_of(demands)}
        parts.append(Pointwise("demand", demands["demand"].to_numpy(), replicated, logs, labels))
    if of_logs:
        runs = pd.concat([own.runs for own in records])
        rates, logs = map(np.hstack, zip(*of_logs, strict=True))
        observed, lengths = runs["length"].to_numpy(), rng.standard_exponential(rates.shape) / rates
        replicated = np.where(runs["closes"], lengths, np.minimum(lengths, observed))
        parts.append(Pointwise("run_length", observed, replicated, logs, {"exceeded": runs["exceeded"].to_numpy()}))
    return parts
