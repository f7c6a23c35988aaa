from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from bayesrel.decision import information, options
from bayesrel.decision.budget import allocate
from bayesrel.decision.discounting import annuity, discount


def test_an_annuity_is_the_sum_of_its_discounted_payments():
    assert annuity(0.04, 50) == pytest.approx(discount(0.04, np.arange(1, 51)).sum())
    assert annuity(0, 50) == 50


@pytest.mark.parametrize("seed", range(8))
def test_the_budget_plan_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    savings, prices, budgets = rng.normal(5, 6, (7, 3)), rng.uniform(1, 5, 7), rng.uniform(2, 7, 3)
    padded = np.c_[savings, np.zeros(7)]
    plans = np.array(list(product([0, 1, 2, -1], repeat=7)))
    affordable = np.all([(plans == year) @ prices <= budgets[year] for year in range(3)], axis=0)
    best = plans[affordable][padded[range(7), plans[affordable]].sum(1).argmax()]
    found = allocate(savings, prices, budgets)
    assert found.period.tolist() == best.tolist()
    assert found.gap < 1e-5


@pytest.fixture(scope="module")
def gamble():
    """One option costs nothing. The other costs θ ~ N(0.5, 2²), and luck of standard deviation 3."""
    rng = np.random.default_rng(0)
    theta = rng.normal(0.5, 2, (20_000, 1))
    risky = theta + rng.normal(0, 3, (20_000, 200))
    return theta[:, 0], np.stack([np.zeros_like(risky), risky], axis=-1)


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - mean * stats.norm.sf(mean / sd)


def test_the_value_of_perfect_information_is_the_normal_loss_integral(gamble):
    value, error = information.perfect(gamble[1])
    assert value == pytest.approx(normal_loss(0.5, 2), abs=0.025)
    assert 0.005 < error < 0.01


def test_the_value_of_a_noisy_signal_is_that_of_its_preposterior_spread(gamble):
    theta, costs = gamble
    signal = theta + np.random.default_rng(1).normal(0, 1.5, len(theta))
    value, error = information.of_signal(costs[:, 0], signal)
    assert value == pytest.approx(normal_loss(0.5, 2**2 / np.hypot(2, 1.5)), abs=3 * error)


def test_luck_alone_is_worth_nothing_to_know(gamble):
    costs = np.random.default_rng(2).normal(0, 1, (2000, 4, 10))
    value, error = information.perfect(costs)
    assert value < 3 * error < 0.05


def test_expected_costs_lose_the_noise_of_few_futures(gamble):
    costs = gamble[1]
    assert options.expected(costs[:, :4])[:, 1].std() == pytest.approx(2, rel=0.02)
    assert options.chance_of_best(costs)[1] == pytest.approx(stats.norm.cdf(-0.25), abs=0.01)
    tail = 0.5 + np.hypot(2, 3) * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert options.worst(costs)[1] == pytest.approx(tail, rel=0.01)


def test_a_large_plan_of_several_kinds_is_within_its_gap_of_the_whole_linear_programme():
    rng = np.random.default_rng(0)
    prices = rng.lognormal(0, 0.7, (600, 1)) * [1, 4, 12]
    savings = prices[..., None] * rng.normal(0.5, 0.6, (600, 3, 1)) * rng.uniform(0.7, 1, (600, 3, 4))
    budgets = np.array([150, 100, 0, 200])
    plan = allocate(savings, prices, budgets, 1e-3)
    paid = np.flatnonzero(plan.period >= 0)
    assert (np.bincount(plan.period[paid], prices[paid, plan.kind[paid]], 4) <= budgets).all()
    limits = sparse.vstack([sparse.kron(sparse.eye(600), np.ones(12)), np.kron(prices.ravel(), np.eye(4))])
    most = -optimize.linprog(-savings.ravel(), limits, np.append(np.ones(600), budgets)).fun
    total = savings[paid, plan.kind[paid], plan.period[paid]].sum()
    assert most / total - 1 <= plan.gap + 1e-9 < 0.003
