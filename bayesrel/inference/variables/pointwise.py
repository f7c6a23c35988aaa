"""Test results and model factors one by one, for ArviZ."""

import numpy as np

from bayesrel.inference.pointwise import Pointwise
from bayesrel.inference.variables.model_factor import Factor
from bayesrel.inference.variables.records import Draws, Records


def one_by_one(records: Records, draws: Draws, rng: np.random.Generator) -> Pointwise:
    """A record at a site is taken given that site's own bias, which is drawn afresh for each draw."""
    sites = records.site if isinstance(records, Factor) else np.full(len(records), "")
    replicated, logs = np.empty((2, len(sites), len(next(iter(draws.values())))))
    for site in dict.fromkeys(sites):
        if isinstance(records, Factor) and site:
            law = records.law_at(site, draws, rng.standard_normal(logs.shape[1:]))
        else:
            law = records.law(draws)
        exact, vague = (sites == site) & records.is_exact, (sites == site) & ~records.is_exact
        replicated[sites == site] = law.from_normal(rng.standard_normal(replicated[sites == site].shape))
        logs[exact] = law.log_density(records.low[exact, None])
        logs[vague] = law.log_between(records.low[vague, None], records.high[vague, None])
    labels = {"side": records.sides} | ({"site": sites.astype(str)} if sites[0] else {})
    return Pointwise(records.name, records.values, replicated.T, logs.T, labels)
