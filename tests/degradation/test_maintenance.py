"""Simulated policies against renewal-reward closed forms, ReLife and brute force."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from bayesrel import InputError
from bayesrel.degradation.forecast.request import make_request
from bayesrel.degradation.maintenance.advice import make_simulators
from bayesrel.degradation.maintenance.inputs import make_inputs
from bayesrel.degradation.maintenance.policy import Policy
from bayesrel.degradation.maintenance.simulation.kernels import FAILURE_COUNT
from bayesrel.degradation.settings import Forecast, Maintenance
from benchmarks import fleets
from tests.support import fit, slow

PLAIN = {"reading_error": False, "asset_variation": False}
RATE = 0.06
FORCE = np.log1p(RATE)
COSTS = {"inspection_cost": 1, "repair_cost": 20, "failure_cost": 100, "discount_rate": RATE, "horizon": 150}
GAMMA = {"growth": 0.5, "volatility": 0.5}  # shape 1 a year, scale 0.5


def advise(process, priors, threshold=10.0, initial=0.0, model=PLAIN, **options):
    fitted = fit(None, process, priors=priors, initial=initial, **model)
    return fitted.maintain(threshold, progress=False, **{"draws": 20_000, "plan_years": 1} | COSTS | options)


def cost_of(advice, policy):
    return advice.policies.set_index("policy")["cost"][policy]


def by_whole_advice(process, priors, model, age, interval, trigger, draws=20_000):
    """The cost of each kind of policy, and each year's chance of failure if nothing is done."""
    advice = advise(process, priors, model=model, ages=[age], intervals=[interval], triggers=[trigger], draws=draws)
    return advice.policies.set_index("policy")["cost"], advice.yearly.query("policy == 'run_to_failure'")["p_failure"]


def by_simulator(process, priors, model, age, interval, trigger, draws=20_000):
    """The same from one run of the simulator, without the search and the plan, which take most of the time."""
    fitted = fit(None, process, priors=priors, initial=0.0, **model)
    records = fitted.study.data, fitted.fleet
    request = make_request(Forecast(threshold=10.0, horizon=COSTS["horizon"]), *records, None)
    inputs = make_inputs(Maintenance(draws=draws, **COSTS), request, *records, None)
    policies = [Policy(), Policy(age=age), Policy(interval=interval, trigger=trigger)]
    runs = make_simulators(fitted.mixture, request, inputs, 0)[1].run_policies(policies, "Pricing")
    costs = {policy.kind: cost for policy, cost in zip(policies, runs.costs.mean((0, 1)), strict=True)}
    return costs, runs.by_period[:, 0, :, FAILURE_COUNT].mean(0)


@pytest.fixture(params=[by_simulator, slow(by_whole_advice)])
def priced(request):
    return request.param


def renewal_cost(survival, age):
    """The discounted cost of one cycle, over one less the discount on its length."""
    alive = integrate.quad(lambda t: np.exp(-FORCE * t) * survival(t), 0, age)[0]
    at_age = np.exp(-FORCE * age) * survival(age)
    return (100 * (1 - FORCE * alive - at_age) + 20 * at_age) / (FORCE * alive)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("process", "priors", "survival"),
    [
        ("gamma", GAMMA, lambda t: stats.gamma.cdf(10, t, scale=0.5)),
        ("brownian", {"drift": 0.5, "volatility": 0.8}, stats.invgauss(20 / (10 / 0.8) ** 2, scale=(10 / 0.8) ** 2).sf),
    ],
)
def test_failure_and_age_policies_agree_with_renewal_reward(priced, process, priors, survival):
    draws = 60_000 if process == "brownian" else 20_000  # Brownian lives vary more
    costs, p_failure = priced(process, priors, PLAIN, age=12, interval=5, trigger=8, draws=draws)
    assert costs["run_to_failure"] == pytest.approx(renewal_cost(survival, 300), rel=0.012)
    assert costs["age"] == pytest.approx(renewal_cost(survival, 12), rel=0.012)
    assert p_failure[:10].sum() == pytest.approx(1 - survival(10), abs=0.007)


@pytest.mark.medium
def test_inspection_agrees_with_the_cycle_worked_out_on_a_lattice(priced):
    """Noisy readings every 4 years: carry the density of the unrepaired state from one inspection to the next."""
    x, times = (np.arange(2000) + 0.5) * 0.005, np.linspace(0, 4, 81)
    middles = np.exp(-FORCE * (times[1:] + times[:-1]) / 2)
    mass, places, cost, renewed = np.ones(1), np.zeros(1), 0.0, 0.0
    for turn in range(20):
        if turn < 2:  # from then on the places are the lattice's
            crossing = stats.gamma.sf(10 - places, np.maximum(times, 1e-12)[:, None], scale=0.5)
            growing = 0.005 * stats.gamma.pdf(x[:, None] - places, 4, scale=0.5)
        failing = np.exp(-FORCE * 4 * turn) * np.diff(crossing @ mass) @ middles
        mass, places = growing @ mass, x
        repaired, later = mass * stats.norm.sf(7, x, 0.8), np.exp(-FORCE * 4 * (turn + 1))
        cost += 100 * failing + later * (mass.sum() + 20 * repaired.sum())
        renewed, mass = renewed + failing + later * repaired.sum(), mass - repaired
    costs, _ = priced("gamma", GAMMA | {"reading_sd": 0.8}, {"asset_variation": False}, age=12, interval=4, trigger=7)
    assert costs["condition"] == pytest.approx(cost / (1 - renewed), rel=0.012)


@pytest.mark.slow
def test_the_best_age_is_relifes():
    from relife.lifetime_models import ParametricLifetimeModel
    from relife.policies import AgeReplacementPolicy

    class GammaPassage(ParametricLifetimeModel):
        """The time for the gamma process above to reach 10, as a ReLife lifetime."""

        def sf(self, time):
            return stats.gamma.cdf(10, np.maximum(time, 1e-9), scale=0.5)

        def pdf(self, time):
            return (self.sf(time - 1e-4) - self.sf(time + 1e-4)) / 2e-4

        def hf(self, time):
            return self.pdf(time) / self.sf(time)

        def isf(self, chance):
            return optimize.brentq(lambda time: self.sf(time) - chance, 1, 200)

        def chf(self, time):
            return -np.log(self.sf(time))

    ages = np.arange(8, 20, 0.05)
    costs = [
        AgeReplacementPolicy(GammaPassage()).asymptotic_expected_net_present_value(
            ar=age, cf=100, cp=20, discounting_rate=FORCE
        )
        for age in ages
    ]
    found = advise("gamma", GAMMA, intervals=[5], triggers=[8]).policies.set_index("policy").loc["age"]
    assert found["age"] == pytest.approx(ages[np.argmin(costs)], abs=0.75)
    assert found["cost"] == pytest.approx(np.min(costs), rel=0.012)


def test_time_beyond_the_limit_is_paid_for():
    """Steady growth: it fails at 20, is noticed at 25, and fails again at 45."""
    advice = advise(
        "brownian",
        {"drift": 0.5, "volatility": 1e-6},
        9.99,
        horizon=44,
        beyond_limit_cost=7,
        detection_delay=5,
        draws=200,
    )
    beyond = 7 * (np.exp(-FORCE * 20) - np.exp(-FORCE * 25)) / FORCE
    assert cost_of(advice, "run_to_failure") == pytest.approx(100 * np.exp(-FORCE * 20) + beyond, rel=0.01)


def test_doing_nothing_wins_when_failure_is_no_dearer_than_repair():
    advice = advise("gamma", GAMMA, failure_cost=20, horizon=50, draws=2000)
    assert advice.recommended == "run_to_failure"
    assert advice.plan.empty


@pytest.mark.parametrize("size", [{"horizon": 40, "draws": 1000}, slow({"draws": 4000})])
def test_a_policy_sees_only_the_readings(size):
    """With useless readings, inspection can do no better than age."""
    sharp, useless = (
        advise("gamma", GAMMA | {"reading_sd": sd}, model={"asset_variation": False}, inspection_cost=0.1, **size)
        for sd in (0.05, 100)
    )
    assert sharp.recommended == "condition"
    assert useless.recommended == "age"


@pytest.mark.medium
@pytest.mark.parametrize(
    "size", [{"horizon": 25, "intervals": [5], "triggers": [4, 8], "draws": 4000}, slow({"horizon": 50})]
)
def test_a_cap_buys_safety(size):
    free, capped = (
        advise("gamma", GAMMA, max_failure_probability=cap, **size).policies.query("recommended").iloc[0]
        for cap in (None, 0.001)
    )
    assert free["peak_failure_probability"] > 0.002 > capped["peak_failure_probability"]
    assert capped["cost"] > free["cost"]


def test_an_impossible_cap_is_refused():
    with pytest.raises(InputError, match="which no policy meets"):
        advise(
            "jump",
            {"creep": 0, "jump_rate": 0.1, "jump_mean": 1e4},
            horizon=50,
            max_failure_probability=0.01,
            draws=200,
        )


def test_the_value_of_knowing_the_drift_is_the_analytic_one():
    """Within 20 years a steady asset fails once if its drift exceeds 0.5. A repair at 10 always prevents that."""
    drift = {"distribution": "uniform", "lower": 0.3, "upper": 0.8}
    options = {
        "horizon": 20,
        "discount_rate": 0,
        "inspection_cost": 1000,
        "ages": [10],
        "intervals": [1],
        "triggers": [9],
    }
    advice = advise("brownian", {"drift": drift, "volatility": 1e-6}, draws=200, **options)
    assert advice.recommended == "age"
    error = advice.summary["value_of_knowing_parameters_mc_error"]
    assert advice.summary["value_of_knowing_parameters"] == pytest.approx(0.4 * 20, abs=3 * error)
    assert error < 1.1


@pytest.fixture(scope="module")
def steady():
    """Five assets that grow by exactly 1 a year, and fail in 0.5, 1.5, 1.5, 2.5 and 9.5 years."""
    levels = dict(zip("ABCDE", [9.5, 8.5, 8.5, 7.5, 0.5], strict=True))
    frame = pd.DataFrame(
        [(name, t, level + t - 2020) for name, level in levels.items() for t in (2019, 2020)],
        columns=["asset", "time", "value"],
    )
    return fit(frame, "brownian", priors={"drift": 1, "volatility": 1e-6}, **PLAIN)


def test_the_plan_equals_brute_force(steady):
    repair = np.array([30, 20, 20, 10, 10])
    failure = np.array([50, 100, 300, 80, 500])
    fails = np.array([0.5, 1.5, 1.5, 2.5, 9.5])
    costs = pd.DataFrame({"asset": list("ABCDE"), "repair_cost": repair, "failure_cost": failure})
    options = {
        "inspection_cost": 1,
        "discount_rate": RATE,
        "horizon": 4,
        "restores": 0,
        "budget": [30, 20, 5, 0],
        "draws": 200,
    }
    advice = steady.maintain(10, costs, progress=False, **options)

    def cost(years):
        years = np.array(years)
        if any(repair[years == year].sum() > options["budget"][year] for year in range(4)):
            return np.inf
        return np.sum(
            (years < 9) * repair * (1 + RATE) ** -years
            + (fails < np.minimum(years, 4)) * failure * (1 + RATE) ** -fails
        )

    best = min(product([0, 1, 2, 3, 9], repeat=5), key=cost)
    assert advice.summary["plan"]["cost"] == pytest.approx(cost(best), rel=0.003)
    assert set(advice.plan["asset"]) == {name for name, year in zip("ABCDE", best, strict=True) if year < 9}
    assert advice.budget_curve["failures"].iloc[[0, -1]].to_list() == pytest.approx([4, 0])


@pytest.mark.medium
def test_an_asset_renewed_after_a_failure_does_not_pay_for_its_planned_repair():
    """Half the time it fails in the first year. The only money comes in the second, and saves it the other half."""
    frame = pd.DataFrame({"asset": "A", "time": [2019, 2020], "value": [8.0, 9.0]})
    fitted = fit(frame, "brownian", priors={"drift": 1, "volatility": 0.01}, **PLAIN)
    options = {"discount_rate": 0, "horizon": 3, "restores": 0, "budget": [0, 20, 0], "draws": 20_000}
    plan = fitted.maintain(10, progress=False, **COSTS | options).summary["plan"]
    assert plan["repairs"] == 1
    assert plan["cost"] == pytest.approx(100 / 2 + 20 / 2, rel=0.02)


@pytest.mark.medium
@pytest.mark.parametrize("draws", [1000, slow(None)])
def test_the_asset_most_worth_inspecting_is_the_uncertain_one(draws):
    rows = [("uncertain", 2008, 1.0), ("fresh", 2020, 1.0), ("doomed", 2020, 9.6)]
    frame = pd.DataFrame([*rows, ("fresh", 2019, 0.5)], columns=["asset", "time", "value"])
    fitted = fit(frame, "gamma", priors=GAMMA, **PLAIN)
    options = {"horizon": 20, "plan_years": 4, "restores": 0, "draws": draws}
    found = fitted.maintain(10, progress=False, **COSTS | options).inspect_next
    assert found.query("worth_inspecting")["asset"].to_list() == ["uncertain"]


@pytest.mark.medium
@pytest.mark.parametrize("shape", ["proportional", "learned"])
@pytest.mark.parametrize(
    "size", [{"draws": 400, "plan_years": 1, "ages": [5], "intervals": [4]}, slow({"draws": 4000})]
)
def test_failures_in_the_simulator_match_the_forecast(shape, size):
    frame = fleets.jump(np.random.default_rng(0), 30, 4)
    priors = {"creep": 0.02, "jump_rate": 0.2, "jump_mean": 0.25, "reading_sd": 0.05, "rate_sd": 0.3}
    fitted = fit(frame, "jump", priors=priors | ({"shape_step": -0.3} if shape == "learned" else {}), shape=shape)
    limit = float(frame["state"].quantile(0.7))
    beyond = fitted.forecast(threshold=limit, horizon=8, progress=False).ranking[["p_exceed", "p_exceed_now"]].sum()
    advice = fitted.maintain(limit, progress=False, **COSTS | {"horizon": 8, "detection_delay": 100} | size)
    failures = 30 * advice.yearly.query("policy == 'run_to_failure'")["p_failure"].sum()
    assert failures == pytest.approx(beyond["p_exceed"] - beyond["p_exceed_now"], rel=0.06)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"repair_cost": -1}, "'repair_cost' is -1"),
        ({"triggers": [5, 12]}, "12.* is at or beyond the failure limit"),
        ({"restores": 10}, "`restores`: 10"),
        ({"max_failure_probability": 0}, "max_failure_probability"),
        ({"discount_rate": 4}, "discount_rate"),
        ({"failure_cost": None}, "`failure_cost` is missing"),
        ({"beyond_limit_cost": 3}, "detection_delay"),
        ({"horizon": 2070}, "a length of time"),
        (
            {"costs": pd.DataFrame({"asset": ["A"], "repair_cost": [-5]})},
            "row 1, column 'repair_cost': a cost cannot be negative",
        ),
    ],
)
def test_bad_inputs_are_refused_with_their_cause(steady, options, words):
    with pytest.raises(InputError, match=words):
        steady.maintain(10, **COSTS | options)


PRICE = {"distribution": "uniform", "lower": 50, "upper": 150}
WITHIN_4_YEARS = COSTS | {"discount_rate": 0, "horizon": 4, "restores": 0, "draws": 200, "progress": False}


def test_an_uncertain_price_gives_the_cost_its_own_range(steady):
    """Left alone, four assets fail. A's cost is listed, and so certain, and the other three share one price."""
    listed = pd.DataFrame({"asset": ["A"], "failure_cost": [40]})
    advice = steady.maintain(10, listed, **WITHIN_4_YEARS | {"failure_cost": PRICE, "repair_cost": 110})
    expected = [40 + 3 * price for price in (100, 55, 145)]
    policy = advice.policies.set_index("policy").loc["run_to_failure"]
    assert policy[["cost", "cost_q05", "cost_q95"]].to_list() == pytest.approx(expected, abs=2)
    assert policy["cost_worst_5pct"] == pytest.approx(40 + 3 * 147.5)
    assert policy["cost_mc_error"] == pytest.approx(0, abs=1e-9)
    assert advice.summary["value_of_knowing_parameters"] == 0  # Knowing them says nothing of the price.
    no_work = advice.budget_curve.iloc[0]
    assert no_work[["cost", "cost_q05", "cost_q95"]].to_list() == pytest.approx(expected, abs=2)
    second_year = advice.yearly.query("policy == 'run_to_failure' and year == 2").iloc[0]
    assert second_year[["spend_q05", "spend_q95"]].to_list() == pytest.approx([110, 290], abs=2)


def test_an_uncertain_price_reaches_committed_works_unless_their_cost_is_agreed(steady):
    """Nothing fails, since all four are renewed at once: two at the treatment's price, and two at agreed ones."""
    works = [{"asset": asset, "year": 1, "treatment": "renew"} for asset in "ABCD"]
    options = {
        "treatments": [{"name": "renew", "cost": PRICE, "restores": 0}],
        "committed": [*works[:2], *(work | {"cost": 7} for work in works[2:])],
        "budget": [214, 0, 0, 0],
        "network": {"fair": 5, "poor": 8},
    }
    advice = steady.maintain(10, **WITHIN_4_YEARS | options)
    expected = [14 + 2 * price for price in (100, 55, 145)]
    assert [advice.summary["plan"][key] for key in ("cost", "cost_q05", "cost_q95")] == pytest.approx(expected, abs=2)
    first_year = advice.network.query("strategy == 'plan' and year == 1").iloc[0]
    assert first_year[["spend", "spend_q05", "spend_q95"]].to_list() == pytest.approx(expected, abs=2)


@pytest.mark.medium
def test_an_uncertain_price_changes_neither_the_expected_costs_nor_the_choice():
    options = {"horizon": 40, "draws": 1000, "plan_years": 10}
    certain, uncertain = (advise("gamma", GAMMA, failure_cost=cost, **options) for cost in (100, PRICE))
    columns = ["policy", "age", "interval", "trigger", "cost", "cost_mc_error", "recommended"]
    pd.testing.assert_frame_equal(uncertain.policies[columns], certain.policies[columns])
    pd.testing.assert_frame_equal(uncertain.plan, certain.plan)
    assert uncertain.policies["cost_q95"][0] == pytest.approx(1.45 * certain.policies["cost"][0], rel=0.06)
