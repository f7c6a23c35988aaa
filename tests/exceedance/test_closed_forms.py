"""The paper's figures, and the closed forms against a direct simulation."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayesrel import Exceedance
from bayesrel.exceedance.model import markov
from bayesrel.probability.marginal import Marginal
from benchmarks import fleets

DISTRIBUTIONS = {
    "normal": stats.norm(156, 63),
    "lognormal": stats.lognorm(np.log1p((63 / 156) ** 2) ** 0.5, scale=156**2 / np.hypot(156, 63)),
    "gamma": stats.gamma((156 / 63) ** 2, scale=63**2 / 156),
}


def stated(mean_run=20, **more):
    return Exceedance(mean=156, sd=63, mean_run=mean_run, sampling={"draws": 4}, **more).fit()


def test_the_papers_figures():
    table = stated().size([180, 260, 300], [300, 500]).exceedance.set_index(["length", "capacity"])
    assert table.loc[300, "p_point"].to_list() == pytest.approx([0.352, 0.0494, 0.0111], rel=0.004)
    assert table.loc[(300, 260), ["p_any", "exceeded_length"]].to_list() == pytest.approx([0.563950, 13.8781], rel=4e-6)


@pytest.mark.parametrize("runs", [[[260, 20], [300, 16]], [[260, 20]]])
def test_the_papers_thirty_per_cent_follows_from_its_run_or_from_rices_shortening(runs):
    assert stated(runs).size([300], [500]).exceedance["p_any"][0] == pytest.approx(0.30, abs=0.01)


@pytest.mark.parametrize("exceeded", [False, True])
def test_two_zones_match_a_chain_stepped_along_the_line(exceeded):
    begin, end, lengths = np.array([0.01, 0.004]), np.array([0.05, 0.1]), np.array([60.0, 90.0])
    rng, step, count = np.random.default_rng(0), 0.1, 30_000
    state, total, ever = np.full(count, exceeded), np.zeros(count), np.full(count, exceeded)
    for zone in 0, 1:
        state = rng.random(count) < begin[1] / (begin[1] + end[1]) if zone else state
        for _ in range(round(lengths[zone] / step)):
            total, ever = total + step * state, ever | state
            state = state ^ (rng.random(count) < step * np.where(state, end[zone], begin[zone]))
    starts = np.array([exceeded, begin[1] / (begin[1] + end[1])])
    assert 1 - np.prod(1 - markov.probability_of_any(begin, lengths, starts)) == pytest.approx(ever.mean(), abs=0.01)
    assert markov.mean_exceeded_length(begin, end, lengths, starts).sum() == pytest.approx(total.mean(), rel=0.025)
    drives = markov.simulate(
        np.tile(begin, (count, 1)), np.tile(end, (count, 1)), lengths, np.full(count, exceeded), rng
    )
    assert np.quantile(drives, [0.5, 0.75, 0.95]) == pytest.approx(np.quantile(total, [0.5, 0.75, 0.95]), abs=1.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("run", [{"mean_run": 20}, {"correlation_length": 30}])
def test_everything_stays_finite_as_p_nears_0_or_1(distribution, run):
    fit = Exceedance(distribution, mean=156, sd=3, sampling={"draws": 8}, **run).fit()
    found = fit.size([1e-3, 130, 180, 1e9], [300], costs={"plant_cost": 1, "day_cost": 1, "length_per_day": 1})
    assert np.isfinite(found.exceedance).all(axis=None)
    assert np.isfinite(found.options["cost"]).all()
    assert found.exceedance["p_any"].to_list() == pytest.approx([1, 1, 0, 0], abs=1e-9)
    whole = 300 if "mean_run" in run else 299  # a clear start lasts one ring at least
    assert found.exceedance["exceeded_length"].to_list() == pytest.approx([whole, whole, 0, 0], abs=0.5)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_each_family_agrees_with_scipy(distribution):
    marginal, peer, x = Marginal(distribution, 156.0, 63.0), DISTRIBUTIONS[distribution], np.array([60.0, 180, 700])
    assert marginal.log_density(x) == pytest.approx(peer.logpdf(x), rel=1e-3)
    assert stats.norm.sf(marginal.to_normal(x)) == pytest.approx(peer.sf(x), rel=5e-3)
    assert marginal.excess(200.0) == pytest.approx(integrate.quad(peer.sf, 200, 3000)[0], rel=1e-3)


@pytest.mark.parametrize(
    ("family", "peer"), [("loglogistic", stats.fisk(4, scale=140)), ("gumbel", stats.gumbel_r(130, 50))]
)
def test_the_heavier_families_agree_with_scipy(family, peer):
    marginal, x = Marginal(family, peer.mean(), peer.std()), np.array([60.0, 180, 900])
    assert marginal.log_density(x) == pytest.approx(peer.logpdf(x))
    assert marginal.excess(x) == pytest.approx([integrate.quad(peer.sf, a, np.inf, epsabs=0)[0] for a in x], rel=1e-4)


@pytest.mark.parametrize("z", [0.0, 1.5])
def test_the_mean_run_is_that_of_a_long_simulated_drive(z):
    above = (fleets.drive(np.random.default_rng(1), 2_000_000, stats.norm(), 12, 1.5)["demand"] > z).to_numpy()
    fit = Exceedance(mean=10, sd=1, correlation_length=12, ring_length=1.5, sampling={"draws": 4}).fit()
    assert fit.size([10 + z], [3]).exceedance["mean_run"][0] == pytest.approx(
        1.5 * above.sum() / np.sum(above[1:] > above[:-1]), rel=0.02
    )


def test_a_faster_drive_is_a_larger_demand():
    faster = stated(advance_rate=3).size([260], [300], advance_rates=[4]).exceedance.iloc[1]
    larger = Exceedance(mean=208, sd=84, mean_run=20).fit().size([260], [300]).exceedance.iloc[0]
    assert faster[["p_any", "exceeded_length"]].to_list() == pytest.approx(
        larger[["p_any", "exceeded_length"]].to_list()
    )


def test_the_cheapest_and_the_smallest_capacity():
    capacities = np.arange(160, 400, 20)
    costs = {"plant_cost": 0.2, "running_cost": 0.001, "day_cost": 4, "length_per_day": 8}
    found = stated(mean_run=0.01).size(capacities.tolist(), [1000], costs=costs, max_share=0.05)
    days = 125 * np.array(
        [DISTRIBUTIONS["normal"].expect(lambda d, a=a: max(d / a, 1), points=[a], lb=-400, ub=900) for a in capacities]
    )
    expected = 0.2 * capacities + (0.001 * capacities + 4) * days
    assert found.options["cost"].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert found.summary["cheapest"]["capacity"] == capacities[expected.argmin()]
    assert found.summary["smallest"]["capacity"] == 260


def test_an_uncertain_price_gives_the_cost_its_range_and_leaves_the_choice_alone():
    """With the ground known, the cost is linear in the one uncertain price, and boreholes are worth nothing."""
    fit, capacities = Exceedance(mean=156, sd=63, mean_run=20).fit(), np.array([160.0, 240])
    costs, price = {"day_cost": 4, "length_per_day": 8}, stats.uniform(0.2, 0.8)
    certain = fit.size(capacities.tolist(), [1000], costs=costs | {"plant_cost": price.mean()})
    uniform = {"distribution": "uniform", "lower": 0.2, "upper": 1.0}
    uncertain = fit.size(capacities.tolist(), [1000], costs=costs | {"plant_cost": uniform})
    site_cost = certain.options["cost"].to_numpy() - price.mean() * capacities
    table = uncertain.options
    assert table["cost"].to_numpy() == pytest.approx(certain.options["cost"].to_numpy(), rel=1e-12)
    assert uncertain.summary["recommended"] == certain.summary["recommended"]
    for column, probability in ("cost_q05", 0.05), ("cost_q95", 0.95):
        assert table[column].to_numpy() == pytest.approx(site_cost + price.ppf(probability) * capacities, rel=1e-3)
    p_larger_is_best = price.cdf((site_cost[0] - site_cost[1]) / (capacities[1] - capacities[0]))
    assert 0.1 < p_larger_is_best < 0.9
    assert table["p_best"][1] == pytest.approx(p_larger_is_best, abs=1e-3)
    assert uncertain.summary["value_of_knowing_parameters"] == pytest.approx(0, abs=1e-9)


def test_the_value_of_boreholes_is_the_conjugate_one():
    """With sd known and a normal prior on the mean, n samples leave a normal posterior, which a grid can integrate."""
    capacities = np.arange(140.0, 420, 20)
    costs = {"plant_cost": 0.5, "day_cost": 4, "length_per_day": 8, "boreholes": [4]}
    prior = {"mean": {"distribution": "normal", "mean": 200, "sd": 40}}
    found = Exceedance(sd=50, mean_run=0.01, priors=prior).fit().size(capacities.tolist(), [1000], costs=costs).summary
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def least_cost(centres, sd):
        z = (capacities - centres[:, None]) / (spread := np.hypot(50, sd))
        return np.min(0.5 * capacities + 500 * spread * (stats.norm.pdf(z) - z * stats.norm.sf(z)) / capacities, axis=1)

    after = (1 / 40**2 + 4 / 50**2) ** -0.5
    learnt = least_cost(200 + np.sqrt(40**2 - after**2) * nodes, after) @ weights / weights.sum()
    (value,) = found["value_of_boreholes"]
    assert value["value"] == pytest.approx(least_cost(np.array([200]), 40)[0] - learnt, abs=3 * value["mc_error"])
    assert 5 * value["mc_error"] < value["value"] < found["value_of_knowing_parameters"]
