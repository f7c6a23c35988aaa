"""The grid filter against a particle filter that simulates the processes from their definitions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayesrel.degradation.filters.grid.filter import GridFilter
from benchmarks import fleets
from tests.support import bind, log_likelihood

PARTICLES = 200_000
JUMP = {"creep": 0.02, "jump_rate": 0.3, "jump_mean": 0.25, "reading_sd": 0.05}
GAMMA = {"growth": 0.4, "volatility": 0.2**0.5, "reading_sd": 0.2}


def jump_step(rng, x, gap, rate=1.0):
    counts, x = rng.poisson(JUMP["jump_rate"] * rate * gap, len(x)), x * np.exp(JUMP["creep"] * gap)
    for n in range(counts.max()):
        x = x * (1 + (counts > n) * rng.exponential(JUMP["jump_mean"], len(x)))
    return x


def gamma_step(rng, x, gap, rate=1.0):
    return x + rng.gamma(0.8 * rate * gap, 0.5, len(x))


def particle_filter(frame, step, start, weigh, rate_sd=0.0):
    """The log likelihood, and each asset's last state's mean and standard deviation."""
    rng, total, moments = np.random.default_rng(0), 0.0, []
    for _, rows in frame.groupby("asset"):
        values, rate = rows["value"].to_numpy(), rng.lognormal(-(rate_sd**2) / 2, rate_sd, PARTICLES)
        x = start(rng, values[0])
        for gap, value in zip(np.diff(rows["time"]), values[1:], strict=True):
            x = step(rng, x, gap, rate)
            weights = weigh(value, x)
            total += np.log(weights.mean())
            kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(PARTICLES) + 0.5) / PARTICLES)
            x, rate = x[kept], rate[kept]
        moments.append((x.mean(), x.std()))
    return total, np.array(moments)


@pytest.fixture(scope="module")
def jumpy():
    return fleets.jump(np.random.default_rng(3), 6, 5, **JUMP)


@pytest.fixture(scope="module")
def worn():
    return fleets.gamma(np.random.default_rng(4), 6, 5, reading_sd=0.2)


@pytest.mark.medium
@pytest.mark.parametrize(("errors", "rate_sd"), [("normal", 0), ("heavy", 0), ("normal", 0.6)])
def test_jump_likelihood_and_states(jumpy, errors, rate_sd):
    error = stats.t(4, scale=0.05) if errors == "heavy" else stats.norm(scale=0.05)
    expected, moments = particle_filter(
        jumpy,
        jump_step,
        lambda rng, value: value * np.exp(error.rvs(PARTICLES, random_state=rng)),
        lambda value, x: error.pdf(np.log(value / x)) / value,
        rate_sd,
    )
    dynamics, parameters = bind(jumpy, process="jump", errors=errors), JUMP | {"rate_sd": rate_sd}
    assert log_likelihood(dynamics, **parameters) == pytest.approx(expected, abs=0.15)
    states = np.exp(dynamics.likelihood.draw(dynamics.inputs(parameters), 20_000, np.random.default_rng(0)).level)
    assert states.mean(0) == pytest.approx(moments[:, 0], rel=0.005)
    assert states.std(0) == pytest.approx(moments[:, 1], rel=0.1)


@pytest.mark.parametrize("rate_sd", [0, 0.5])
def test_gamma_likelihood(worn, rate_sd):
    expected, _ = particle_filter(
        worn,
        gamma_step,
        lambda rng, value: rng.normal(value, 0.2, PARTICLES),
        lambda value, x: stats.norm.pdf(value, x, 0.2),
        rate_sd,
    )
    assert log_likelihood(bind(worn, process="gamma"), **GAMMA, rate_sd=rate_sd) == pytest.approx(expected, abs=0.15)


def test_rounded_readings_on_a_bounded_scale(worn):
    rounded = worn.assign(value=worn["value"].round().clip(upper=10))
    assert (rounded["value"] == 10).any()
    expected, _ = particle_filter(
        rounded,
        gamma_step,
        lambda rng, value: value + rng.uniform(-0.5, 0.5, PARTICLES) + rng.normal(0, 0.2, PARTICLES),
        lambda value, x: (
            special.ndtr((value + (0.5 if value < 10 else np.inf) - x) / 0.2) - special.ndtr((value - 0.5 - x) / 0.2)
        ),
    )
    dynamics = bind(rounded, {"resolution": 1, "bounds": [-1, 10]}, process="gamma")
    assert log_likelihood(dynamics, **GAMMA) == pytest.approx(expected, abs=0.15)


@pytest.mark.medium
@pytest.mark.parametrize("process", ["gamma", "jump"])
def test_learned_shape_with_errors_in_the_users_units(worn, process):
    dynamics = bind(worn, process=process, shape="learned")
    shape = {"shape_step": np.array([0.5, -0.8, 0.6])}
    rates = GAMMA if process == "gamma" else {"creep": 0.1, "jump_rate": 0.5, "jump_mean": 0.6, "reading_sd": 0.2}

    def step(rng, x, gap, _):
        level = dynamics.shape.prepare_lamperti(x)(shape, np)
        jumps = 0.1 * gap + rng.gamma(rng.poisson(0.5 * gap, len(x)), 0.6)
        return dynamics.shape.inverse_lamperti(
            gamma_step(rng, level, gap) if process == "gamma" else level + jumps, shape
        )

    expected, _ = particle_filter(
        worn, step, lambda rng, value: rng.normal(value, 0.2, PARTICLES), lambda value, x: stats.norm.pdf(value, x, 0.2)
    )
    assert log_likelihood(dynamics, **rates, **shape) == pytest.approx(expected, abs=0.15)


def test_the_error_falls_as_the_grid_is_refined():
    dynamics = bind(fleets.jump(np.random.default_rng(5), 200, **JUMP), process="jump")
    inputs = dynamics.inputs(JUMP)
    *values, finest = (replace(dynamics.likelihood, refinement=r).value(*inputs) for r in (0.5, 1, 2, 4, 16))
    errors = np.abs(np.array(values) - finest)
    assert (errors[1:] < errors[:-1] / 2).all()
    assert errors[1] / 1400 < 1e-3  # for each reading, at the default spacing


def test_no_jump_is_an_atom():
    """With exact readings on the creep's line, the only cost of a higher rate is the chance that no jump came."""
    frame = pd.DataFrame({"asset": ["A", "A", "B", "B"], "time": [0, 3, 0, 1], "value": [1, np.exp(0.06), 1, 1.5]})
    dynamics = bind(frame, process="jump", reading_error=False)
    by_rate = [
        dynamics.likelihood.by_asset(dynamics.inputs({"creep": 0.02, "jump_rate": r, "jump_mean": 5}))[0]
        for r in (0.1, 0.4)
    ]
    assert by_rate[0] - by_rate[1] == pytest.approx(0.3 * 3, rel=0.03)


def test_groups_and_own_rates_on_the_grid_equal_the_kalman_filter():
    frame = fleets.brownian(np.random.default_rng(6), 60)
    dynamics = bind(frame.assign(group=frame["asset"].str[-1]), {"group": "group"}, process="brownian")
    inputs = dynamics.inputs({"drift": 0.9, "volatility": 0.5, "reading_sd": 0.4, "drift_sd": 0.25, "group_sd": 0.2})
    kalman, grid = dynamics.likelihood, GridFilter(dynamics.paths, dynamics.process.GRID)
    assert grid.value(*inputs) == pytest.approx(kalman.value(*inputs), abs=0.05)
    assert grid.by_asset(inputs) == pytest.approx(kalman.by_asset(inputs), abs=0.02)
    exact, gridded = (filter.draw(inputs, 20_000, np.random.default_rng(0)) for filter in (kalman, grid))
    for first, second in zip(exact, gridded, strict=True):
        assert second.mean(0) == pytest.approx(first.mean(0), abs=0.02)
        assert second.std(0) == pytest.approx(first.std(0), rel=0.06)


def test_the_grid_does_not_widen_the_fleets_first_states():
    """Assets that are graded once have a closed form. Their spread is only two reading errors."""
    grades = [1, 2, 3, 4, 5]
    frame = pd.DataFrame({"asset": list("ABCDEFF"), "time": [0] * 6 + [2], "value": [*grades, 3, 4]})
    dynamics = bind(frame, {"grades": grades}, process="brownian", shape="constant", start="fleet")
    parameters = {
        "drift": 0.3,
        "volatility": 0.25,
        "reading_sd": 0.3,
        "drift_sd": 0,
        "first_mean": 2.8,
        "first_sd": 0.6,
    }
    exact = np.diff(stats.norm.cdf([-np.inf, 1.5, 2.5, 3.5, 4.5, np.inf], 2.8, np.hypot(0.6, 0.3)))
    assert np.exp(dynamics.likelihood.by_asset(dynamics.inputs(parameters))[:5]) == pytest.approx(exact, rel=0.03)
