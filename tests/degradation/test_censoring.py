"""Readings such as <0.2 and >50, against a particle filter and on simulated fleets."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesrel.degradation.fitting.problem import FitProblem
from bayesrel.degradation.forecast.replicate import replicate
from benchmarks import fleets
from tests.support import assert_recovered, bind, fit, fleet_of, log_likelihood

PARTICLES = 60_000
PROCESSES = {
    "brownian": {"drift": 0.4, "volatility": 0.3},
    "gamma": {"growth": 0.4, "volatility": 0.2**0.5},
    "jump": {"creep": 0.1, "jump_rate": 0.5, "jump_mean": 0.6},
}
CELLS = [
    ["<2", "<2", 2.4, 3.5],
    ["<2", "<2", "<2", "<2"],
    [1.1, "<2", 2.6, 2.9],
    [3.2, 4.1, ">5", ">5"],
    [">5", ">5", 5.6, ">5"],
]
SMALL = pd.DataFrame(
    {"asset": np.repeat(list("ABCDE"), 4), "time": np.tile([0, 1.5, 3.5, 6], 5), "value": np.ravel(CELLS)}
)


def limited(frame, least=-np.inf, most=np.inf):
    values = frame["value"].astype(object).mask(frame["value"] < least, f"<{least}")
    return frame.assign(value=values.mask(frame["value"] > most, f">{most}"))


def grown(process, gap, random_effect, rng):
    if process == "brownian":
        return rng.normal((0.4 + random_effect) * gap, 0.3 * np.sqrt(gap))
    intensity = np.exp(random_effect - random_effect.var() / 2)
    return (
        rng.gamma(0.8 * intensity * gap, 0.5)
        if process == "gamma"
        else 0.1 * gap + rng.gamma(rng.poisson(0.5 * intensity * gap), 0.6)
    )


def particle_filter(process, effect_sd):
    """Each asset's log likelihood, and the mean and standard deviation of its last state."""
    rng, results = np.random.default_rng(0), []
    for cells in CELLS:
        random_effect, total = effect_sd * rng.standard_normal(PARTICLES), 0.0
        first = float(str(cells[0]).lstrip("<>"))
        states = rng.normal(first, 0.8 if isinstance(cells[0], str) else 0.2, PARTICLES)
        for gap, cell in zip([0, 1.5, 2, 2.5], cells, strict=True):
            states = states + grown(process, gap, random_effect, rng) if gap else states
            if isinstance(cell, str):
                weights = special.ndtr((1 if cell[0] == ">" else -1) * (states - float(cell[1:])) / 0.2)
            else:
                weights = stats.norm.pdf(cell, states, 0.2) if gap else np.ones(PARTICLES)
            total += np.log(weights.mean())
            kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(PARTICLES) + 0.5) / PARTICLES)
            states, random_effect = states[kept], random_effect[kept]
        results.append((total, states.mean(), states.std()))
    return np.transpose(results)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("effect_sd", [0, 0.4])
def test_likelihood_and_present_states_equal_a_particle_filters(process, effect_sd):
    expected, means, sds = particle_filter(process, effect_sd)
    dynamics = bind(SMALL, process=process, shape="constant")
    inputs = dynamics.inputs(
        PROCESSES[process] | {"reading_sd": 0.2, "censored_sd": 0.8, dynamics.process.RANDOM_EFFECT_SDS[0]: effect_sd}
    )
    assert dynamics.likelihood.by_asset(inputs) == pytest.approx(expected, abs=0.08)
    states = dynamics.likelihood.draw(inputs, 20_000, np.random.default_rng(0)).level
    assert (states.mean(0) - means) / sds == pytest.approx(np.zeros(5), abs=0.08)
    assert states.std(0) == pytest.approx(sds, rel=0.1)


def test_a_scale_on_which_lower_is_worse_mirrors_it():
    swapped = SMALL["value"].map(lambda cell: {"<2": ">-2", ">5": "<-5"}.get(cell, f"-{cell}"))
    parameters = PROCESSES["gamma"] | {"reading_sd": 0.2, "censored_sd": 0.8}
    mirrored = bind(SMALL.assign(value=swapped), {"worse": "lower"}, process="gamma")
    assert log_likelihood(mirrored, **parameters) == pytest.approx(
        log_likelihood(bind(SMALL, process="gamma"), **parameters)
    )


def test_one_step_to_a_limit_has_the_closed_form_whatever_the_rounding():
    frame = pd.DataFrame({"asset": "A", "time": [0, 4], "value": [1, "<2.255"]})
    chance = stats.norm(0.1 * 4 - 0.3**2 * 2, np.sqrt(0.3**2 * 4 + 2 * 0.1**2)).cdf(np.log(2.255))
    for data in {}, {"resolution": 0.01}:
        dynamics = bind(frame, data, process="geometric")
        assert log_likelihood(dynamics, drift=0.1, volatility=0.3, reading_sd=0.1) == pytest.approx(
            np.log(chance), abs=2e-3
        )


@pytest.mark.parametrize(
    "model", [{"process": "brownian", "start": "fleet"}, {"process": "gamma", "shape": "learned"}, {"process": "jump"}]
)
def test_gradient(model):
    frame = fleets.gamma(np.random.default_rng(2), 30, 5, reading_sd=0.3)
    frame = limited(frame.assign(value=frame["value"] + 2, repaired=frame.index % 15 == 3), 5, 12)
    problem = FitProblem.of(bind(frame, {"repairs": {"flag": "repaired"}}, **model))
    assert "censored_sd" in problem.parameters
    density, steps = problem.density, 1e-7 * np.diag(problem.density.scale)
    numerical = (density.values(density.start + steps) - density.values(density.start - steps)) / 2e-7
    assert density.value_and_gradient(density.start)[1] * density.scale == pytest.approx(numerical, rel=0.02, abs=0.3)


def test_a_limit_is_no_repair_and_no_improvement():
    frame = pd.DataFrame({"asset": "A", "time": range(5), "value": ["<5", 1, 9, "<2", 2.5]})
    fleet = fleet_of(frame, repairs={"step": 3})
    assert list(fleet.repairs["time"]) == [3]
    assert list(fleet.changes["worsening"]) == [0, 8, 0.5]


def test_results_show_limits_as_limits():
    stated = PROCESSES["gamma"] | {"reading_sd": 0.2, "censored_sd": 0.8}
    fitted = fit(SMALL, "gamma", priors=stated, asset_variation=False)
    ranking = fitted.forecast(horizon=5, draws=1000, progress=False).ranking.set_index("asset")
    assert ranking["last_censored"][list("ABD")].to_list() == ["", "<", ">"]
    assert ranking["condition_now"]["B"] < 1.9 < 6 < ranking["condition_now"]["D"]
    table = fitted.backtest(2, progress=False).table.set_index(["asset", "time"])
    assert table.loc[("B", 6), ["reading", "q05", "censored"]].to_list() == [2, 2, "<"]
    assert table.loc[("D", 6), ["reading", "q95", "censored"]].to_list() == [5, 5, ">"]


@pytest.mark.slow
def test_a_fleet_with_a_third_of_its_readings_censored_is_recovered():
    frame = fleets.gamma(np.random.default_rng(0), 150, 6, reading_sd=0.2)
    fitted = fit(limited(frame, 4, 11), "gamma", {"time_is": "date"}, asset_variation=False)
    assert_recovered(fitted, growth=0.4, volatility=0.2**0.5, reading_sd=0.2)
    assert not replicate(fitted.mixture, 0).statistics()["misfit"].any()
