"""The process with both scales and lenses: its likelihood against exact sums, and its sampler against quadrature."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from bayesrel import Exceedance, InputError
from bayesrel.exceedance.model.likelihood import DemandSeries
from bayesrel.exceedance.model.process import FAMILIES, DemandProcess
from tests.exceedance.test_closed_forms import DISTRIBUTIONS

SCALES = {"correlation_length": 20, "noise_share": 0.2, "long_share": 0.3, "long_length": 100}
LENSES = {"lens_share": 0.2, "lens_length": 4, "lens_rise": 0.8, "lens_spread": 1.5}


def process(family="normal", **more):
    return DemandProcess.of({"family": [FAMILIES.index(family)], "mean": 156, "sd": 63} | more)


def z_density(x):
    distance = np.abs(x - x[:, None])
    return stats.multivariate_normal(
        cov=0.56 * np.exp(-distance / 20) + 0.3 * np.exp(-distance / 100) + 0.14 * np.eye(len(x))
    )


@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_without_lenses_the_likelihood_is_that_of_the_dense_copula(family):
    x, demand, distribution = (
        np.array([0, 3, 4, 50, 51.5]),
        np.array([120, 150, 140, 230, 200.0]),
        DISTRIBUTIONS[family],
    )
    z = stats.norm.ppf(distribution.cdf(demand))
    expected = z_density(x).logpdf(z) + np.sum(distribution.logpdf(demand) - stats.norm.logpdf(z))
    series = DemandSeries(pd.DataFrame({"chainage": x, "demand": demand, "side": 0}))
    assert series.log_likelihood(process(family, **SCALES)) == pytest.approx([expected], abs=1e-3)


def test_with_lenses_the_likelihood_is_near_the_sum_over_every_sequence_of_states():
    x = np.array([0, 1, 2, 3, 5, 6, 7, 12, 13.0])
    demand = np.array([150, 170, 260, 420, 300, 190, 160, 330, 140.0])
    states = np.array(list(product([0, 1], repeat=len(x))))
    mean, sd = np.where(states, 1.8 * 156, 156), np.where(states, 1.8 * 1.5 * 63, 63)
    stationary, kept = np.where(states, 0.2, 0.8), np.exp(-np.diff(x, prepend=-np.inf) / (4 * 0.8))
    chances = stationary * (1 - kept) + kept * (states == np.roll(states, 1, axis=1))
    expected = special.logsumexp(z_density(x).logpdf((demand - mean) / sd) + np.log(chances / sd).sum(1))
    series = DemandSeries(pd.DataFrame({"chainage": x, "demand": demand, "side": 0}))
    assert series.log_likelihood(process(**SCALES, **LENSES)) == pytest.approx([expected], abs=0.05)


def test_a_lens_never_lowers_the_demand_and_the_density_agrees_with_the_tail():
    layered = process("lognormal", **LENSES | {"lens_rise": 0.1, "lens_spread": 2})
    z = np.linspace(-4, 4, 9)[:, None]
    assert (layered.from_normal(z, True) >= layered.from_normal(z, False)).all()
    demand = np.geomspace(10, 20_000, 4001)
    above = 1 - integrate.cumulative_trapezoid(np.exp(layered.log_density(demand[:, None]))[:, 0], demand, initial=0)
    assert layered.probability_above(demand[:, None])[:, 0] == pytest.approx(above, abs=2e-4)


def test_the_families_probabilities_are_their_likelihoods_times_their_odds():
    demand = np.array([95, 120, 150, 140, 230, 200, 310, 110.0])
    far_apart = pd.DataFrame({"chainage": 1000 * np.arange(8), "demand": demand})
    fit = Exceedance(mean=156, sd=63, correlation_length=1).fit(far_apart, progress=False)
    found = {family["distribution"]: family["probability"] for family in fit.families}
    exact = special.softmax([distribution.logpdf(demand).sum() for distribution in DISTRIBUTIONS.values()])
    assert np.divide(
        [found[name] for name in DISTRIBUTIONS], sum(found[name] for name in DISTRIBUTIONS)
    ) == pytest.approx(exact, abs=0.04)


def test_a_share_above_one_is_refused():
    with pytest.raises(InputError, match=r'priors\["lens_share"\]: a share cannot be above 1'):
        Exceedance(mean=9, sd=1, correlation_length=2, priors={"lens_share": 8}).fit()
