"""Inspectors' biases and scatters: the filters against brute force, the integral over them, and their recovery."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

from bayesrel import InputError
from bayesrel.degradation.fitting.inspector_remainder import BIAS_NODES, SCATTER_NODES, Remainder
from bayesrel.degradation.fitting.inspectors import InspectorApproximation, error_scale_warnings
from bayesrel.degradation.fitting.problem import FitProblem
from bayesrel.degradation.forecast.replicate import replicate
from bayesrel.degradation.model.mixture import Member, Mixture
from bayesrel.degradation.records.inspectors import inspector_overlap
from bayesrel.inference.density import Density
from bayesrel.inference.priors import Prior
from benchmarks import fleets
from benchmarks.fleets import GRADES
from tests.support import assert_recovered, bind, fit, fleet_of, log_likelihood

DATA = {"inspector": "inspector", "time_is": "date"}
BROWNIAN = {"drift": 1.0, "volatility": 0.5, "reading_sd": 0.4, "drift_sd": 0.3}
GAMMA = {"growth": 0.4, "volatility": 0.2**0.5, "reading_sd": 0.2}
CHAIN = {"worsening_rate": np.array([0.25, 0.15, 0.1, 0.2]), "improvement_rate": 0.03, "misgrading": 0.1}


def simulated(process, assets, inspectors, bias_sd, scatter, readings=5, seed=0):
    rng = np.random.default_rng(seed)
    exact = {} if process == "markov" else {"reading_sd": 0}
    frame = getattr(fleets, process)(rng, assets, readings, **exact)
    frame, truth = fleets.inspected(rng, frame, inspectors, bias_sd, scatter, relative=process == "jump")
    return frame, truth, {"inspector_bias": truth["bias"].to_numpy(), "inspector_sd": truth["sd"].to_numpy()}


def changes_of_brownian(frame, variances, group_sd=0.0):
    """The matrix from readings to their changes; and those changes' residuals and covariance without any bias."""
    same, time = np.equal.outer(*[pd.factorize(frame["asset"])[0]] * 2), frame["time"].to_numpy()
    grouped = np.equal.outer(*[frame["group"].to_numpy()] * 2) if group_sd else 0
    covariance = same * 0.5**2 * np.minimum.outer(time, time) + (same * 0.3**2 + grouped * group_sd**2) * np.outer(
        time, time
    )
    steps = np.diff(np.eye(len(frame)), axis=0)[np.diag(same, 1)]
    return steps, steps @ (frame["value"] - time), steps @ (covariance + np.diag(variances)) @ steps.T


@pytest.mark.parametrize("sign", [1, -1])
def test_the_kalman_filter_equals_the_dense_normal(sign):
    frame, truth, effects = simulated("brownian", 10, 3, 0.6, 0.4)
    inspector = truth.loc[frame["inspector"]]
    steps, residuals, covariance = changes_of_brownian(frame, inspector["sd"] ** 2)
    expected = stats.multivariate_normal(steps @ inspector["bias"], covariance).logpdf(residuals)
    data = DATA | {"worse": "higher" if sign > 0 else "lower"}
    dynamics = bind(frame.assign(value=sign * frame["value"]), data, process="brownian")
    parameters = BROWNIAN | effects | {"drift": sign, "inspector_bias": sign * effects["inspector_bias"]}
    assert log_likelihood(dynamics, **parameters) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("errors", "shape"), [("normal", "constant"), ("heavy", "constant"), ("normal", "learned")])
def test_the_grid_equals_a_particle_filter(errors, shape):
    frame, truth, effects = simulated("gamma", 5, 3, 0.4, 0.25)
    rng, distribution, expected, means = (
        np.random.default_rng(1),
        stats.t(4) if errors == "heavy" else stats.norm(),
        0.0,
        [],
    )
    for _, rows in frame.groupby("asset"):
        values = rows["value"].to_numpy() - truth["bias"][rows["inspector"]].to_numpy()
        scatters = truth["sd"][rows["inspector"]].to_numpy()
        states = values[0] + scatters[0] * distribution.rvs(50_000, random_state=rng)
        for gap, value, scatter in zip(np.diff(rows["time"]), values[1:], scatters[1:], strict=True):
            states = states + rng.gamma(0.8 * gap, 0.5, len(states))
            weights = distribution.pdf((value - states) / scatter) / scatter
            expected += np.log(weights.mean())
            states = rng.choice(states, len(states), p=weights / weights.sum())
        means.append(states.mean())
    dynamics = bind(frame, DATA, process="gamma", errors=errors, shape=shape)
    parameters = GAMMA | effects | {"shape_step": np.zeros(3)}
    assert log_likelihood(dynamics, **parameters) == pytest.approx(expected, abs=0.2)
    assert dynamics.likelihood.draw(dynamics.inputs(parameters), 5000, rng).level.mean(0) == pytest.approx(
        means, abs=0.03
    )


def test_the_chain_equals_the_dense_sums():
    frame, truth, effects = simulated("markov", 20, 3, 0.4, 0.35)
    dynamics = bind(frame, DATA | {"grades": GRADES}, process="markov", improvements=True)
    moves = np.diag(CHAIN["worsening_rate"], 1) + np.diag(np.full(4, 0.03), -1)
    seen = {}
    for name, (bias, scatter) in truth.iterrows():
        wrong = np.eye(5, k=1) * special.ndtr((bias - 0.5) / scatter) + np.eye(5, k=-1) * special.ndtr(
            (-bias - 0.5) / scatter
        )
        seen[name] = wrong + np.diag(1 - wrong.sum(1))
    expected = 0.0
    for _, rows in frame.groupby("asset"):
        chances = [seen[row.inspector][:, GRADES.index(row.value)] for row in rows.itertuples()]
        state = dynamics.specification.first_shares * chances[0] / (dynamics.specification.first_shares @ chances[0])
        for gap, chance in zip(np.diff(rows["time"]), chances[1:], strict=True):
            state = state @ linalg.expm(gap * (moves - np.diag(moves.sum(1)))) * chance
        expected += np.log(state.sum())
    assert log_likelihood(dynamics, **CHAIN, **effects) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("process", "data", "model", "tolerance"),
    [
        ("brownian", {}, {"start": "fleet"}, 1e-5),
        ("brownian", {"resolution": 1}, {}, 0.01),
        ("gamma", {}, {"errors": "heavy"}, 0.01),
        ("gamma", {}, {"shape": "learned"}, 0.01),
        ("jump", {}, {}, 0.01),
        ("markov", {"grades": GRADES}, {}, 1e-3),
    ],
)
def test_each_filters_gradient_by_the_inspectors(process, data, model, tolerance):
    frame, _, _ = simulated(process, 25, 3, *((0.08, 0.06) if process == "jump" else (0.3, 0.3)))
    frame = frame.assign(value=frame["value"].round()) if "resolution" in data else frame
    problem = FitProblem.of(bind(frame, DATA | data, process=process, asset_variation=False, **model))
    parameters, derivatives = (
        problem.density.at(problem.density.start),
        InspectorApproximation.initial(problem.dynamics, problem.parameters).derivatives,
    )
    effects = np.array([0.05, -0.02, -0.03, 0.3, -0.1, -0.2])

    def value(effects):
        return log_likelihood(
            problem.dynamics, **problem.dynamics.inspectors.with_effects(parameters, *np.split(effects, 2))
        )

    numerical = [(value(effects + step) - value(effects - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    exact = derivatives.value_and_gradient(parameters, effects, np.full(6, 1e-4))[1]
    assert exact == pytest.approx(numerical, rel=tolerance, abs=30 * tolerance)


@pytest.mark.parametrize("group_sd", [0, 0.3])
def test_integrating_the_biases_out_equals_the_closed_form(group_sd):
    """With equal scatters and Brownian paths, the biases only add to the readings' covariance."""
    frame, truth, _ = simulated("brownian", 60, 12, 0.6, 0.4)
    frame = frame.assign(group=frame["asset"].str[-1])
    stated = {name: Prior.model_validate(value) for name, value in BROWNIAN.items()} | {
        "scatter_sd": Prior.model_validate(0)
    }
    stated |= {"group_sd": Prior.model_validate(group_sd)} if group_sd else {}
    problem = FitProblem.of(bind(frame, DATA | ({"group": "group"} if group_sd else {}), process="brownian"), stated)
    effects, parameters = (
        InspectorApproximation.initial(problem.dynamics, problem.parameters),
        problem.density.at(problem.density.start),
    )
    for _ in range(2):
        effects = effects.expanded_at(parameters, np.zeros(len(problem.parameters)))
    model = FitProblem(problem.dynamics, problem.parameters, effects).density.likelihood
    steps, residuals, covariance = changes_of_brownian(
        frame.assign(group=pd.factorize(frame["group"])[0]), np.full(300, 0.16), group_sd
    )
    design = steps @ np.equal.outer(frame["inspector"].to_numpy(), truth.index.to_numpy())
    gaps = []
    for spread in 0.1, 0.6, 2.0:
        whole = covariance + spread**2 * design @ design.T
        there = parameters | {"bias_sd": spread}
        exact = stats.multivariate_normal(cov=whole).logpdf(residuals)
        gaps.append(model.value(there) - exact)
        best = spread**2 * design.T @ np.linalg.solve(whole, residuals)
        assert effects.expected(there)["inspector_bias"] == pytest.approx(best, abs=1e-3)
    assert gaps == pytest.approx([0] * 3, abs=0.01)


@pytest.fixture(scope="module")
def fitted():
    frame, truth, _ = simulated("brownian", 300, 20, 1.0, 0.4, readings=6)
    return frame, truth, fit(frame, "brownian", DATA, sampling={"draws": 250})


def z_values(fitted, truth):
    """How many posterior standard deviations each true bias and scatter lies from its estimate."""
    estimates = [fitted.parameters.loc[[f"inspector_{key}[{name}]" for name in truth.index]] for key in truth]
    return [
        ((estimate["mean"] - truth[key].to_numpy()) / estimate["sd"]).to_numpy()
        for estimate, key in zip(estimates, truth, strict=True)
    ]


def test_biases_and_scatters_are_recovered_and_the_biases_average_zero(fitted):
    _, truth, fitted = fitted
    assert_recovered(fitted, **BROWNIAN, bias_sd=1.0)
    for z in z_values(fitted, truth):
        assert 0.5 < np.sqrt(np.mean(z**2)) < 1.5
    assert np.abs(fitted.draws["posterior"]["inspector_bias"].mean("inspector_bias_label")).max() < 1e-12


def test_present_states_are_corrected(fitted):
    frame, truth, fitted = fitted
    last = frame.groupby("asset").tail(1)
    table = fitted.forecast(last[["asset", "time"]], draws=400, progress=False).table
    misses = table["mean"] - last["state"].to_numpy()
    assert misses.std() < np.sqrt(np.mean(truth["sd"] ** 2))  # what knowing the biases, and nothing else, would leave
    assert abs(np.polyfit(truth["bias"][last["inspector"]], misses, 1)[0]) < 0.1
    assert last["state"].between(table["q05"].to_numpy(), table["q95"].to_numpy()).mean() == pytest.approx(
        0.9, abs=0.06
    )


def test_a_future_reading_is_any_inspectors_and_a_check_knows_whose_it_is(fitted):
    frame, truth, fitted = fitted
    at = frame.groupby("asset").tail(1)[["asset", "time"]][:40]
    state, reading = (fitted.forecast(at, of=of, draws=400, progress=False).table for of in ("condition", "reading"))
    added = np.mean((reading["q95"] - reading["q05"]) ** 2 - (state["q95"] - state["q05"]) ** 2) / 3.29**2
    assert added == pytest.approx(np.mean(truth["bias"] ** 2 + truth["sd"] ** 2), rel=0.25)
    replication = replicate(fitted.mixture, 0)
    assert not replication.statistics()["misfit"].any()
    biased = frame.assign(bias=truth["bias"][frame["inspector"]].to_numpy())
    steps = biased.groupby("asset")[["time", "bias"]].diff().dropna()
    assert np.linalg.lstsq(steps, replication.replicated.mean(0))[0] == pytest.approx([1, 1], abs=0.1)


@pytest.mark.medium
def test_the_pymc_model_has_the_same_likelihood():
    frame, _, _ = simulated("markov", 30, 3, 0.3, 0.3)
    problem = FitProblem.of(bind(frame, DATA | {"grades": GRADES}, process="markov"))
    density = Density(problem.pymc_model())
    point = density.start + 0.2 * density.scale * np.random.default_rng(0).standard_normal(len(density.start))
    steps = 1e-5 * np.diag(density.scale)
    numerical = (density.values(point + steps) - density.values(point - steps)) / 2e-5
    assert density.value_and_gradient(point)[1] * density.scale == pytest.approx(numerical, rel=1e-3, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "bias_sd", "scatter"), [("markov", 0.25, 0.3), ("gamma", 0.4, 0.3), ("jump", 0.08, 0.06)]
)
def test_recovery_under_each_process(process, bias_sd, scatter):
    frame, truth, _ = simulated(process, 600 if process == "markov" else 120, 12, bias_sd, scatter)
    fitted = fit(frame, process, DATA | ({"grades": GRADES} if process == "markov" else {}))
    assert fitted.diagnostics.ok
    for z in z_values(fitted, truth):
        assert np.sqrt(np.mean(z**2)) < 1.8
    assert np.corrcoef(fitted.parameters["mean"].filter(like="inspector_bias"), truth["bias"])[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The records do not settle")
def test_auto_recovers_the_inspectors_or_says_that_their_scale_is_unsettled():
    warned = []
    for seed in range(4):
        frame, truth, _ = simulated("brownian", 120, 12, 0.6, 0.5, seed=seed)
        fitted = fit(frame, "auto", DATA)
        assert fitted.diagnostics.ok
        assert np.corrcoef(fitted.parameters["mean"].filter(like="inspector_bias"), truth["bias"])[0, 1] > 0.9
        warned.append(any("do not settle whether" in warning for warning in fitted.warnings))
        if not warned[-1]:
            # One fleet's z-values share their errors, so the yardstick is the true law's fit to the same fleet.
            found, best = (np.square(z_values(each, truth)) for each in (fitted, fit(frame, "brownian", DATA)))
            assert np.all(np.sqrt(found.mean(1)) < np.sqrt(best.mean(1)) + 0.2)
    assert not all(warned)


def test_a_mixture_that_disagrees_on_the_scale_of_the_errors_is_warned_of():
    frame, _, _ = simulated("brownian", 10, 3, 0.6, 0.4)

    def warnings(data, **weights):
        members = [
            Member(bind(frame, data, process=name).specification, None, weight) for name, weight in weights.items()
        ]
        return " ".join(error_scale_warnings(Mixture(fleet_of(frame, **data), members)))

    assert "given as fractions" in warnings(DATA, geometric=0.6, brownian=0.4)
    assert "given as amounts" in warnings(DATA, brownian=0.6, geometric=0.4)
    assert not warnings(DATA, brownian=0.9, geometric=0.1)
    assert not warnings(DATA, brownian=0.6, gamma=0.4)
    assert not warnings({"time_is": "date"}, geometric=0.6, brownian=0.4)


def test_inspectors_who_cannot_be_told_from_their_assets_or_years_are_named():
    frame = fleets.brownian(np.random.default_rng(0), 40, 4).assign(time=np.tile([2010, 2012, 2014, 2016], 40))
    asset, turn = np.divmod(frame.index, 4)

    def warnings(inspector, rows=slice(None)):
        return " ".join(fleet_of(frame.assign(inspector=inspector)[rows], **DATA).audit.warnings)

    assert warnings((asset + turn) % 4) == ""
    assert "4 of the 4 inspectors cannot be compared" in warnings(asset % 4)
    assert "2 of the 2 inspectors cannot be compared" in warnings(turn, turn < 2)
    assert "fall in 2 groups" in warnings(asset % 2 * 10 + (asset // 2 + turn) % 4)
    loner = inspector_overlap(fleet_of(frame.assign(inspector=np.where(asset < 3, 9, (asset + turn) % 4)), **DATA))
    assert list(loner["inspector"][~loner["told_apart"]]) == ["9"]


def test_names_are_tidied_and_what_cannot_work_is_refused():
    frame = pd.DataFrame(
        {"asset": "A", "time": [0, 1, 1, 2], "value": [1, 2, 2, 3], "inspector": ["Sato", "Sato", "", "SATO"]}
    )
    fleet = fleet_of(frame, **DATA)
    assert (fleet.inspectors, len(fleet.readings)) == (["(unknown)", "Sato"], 4)
    assert not bind(frame.assign(inspector="Sato"), DATA, process="brownian").inspectors.names
    with pytest.raises(InputError, match=r"needs model\.reading_error"):
        bind(frame, DATA, process="brownian", reading_error=False)


def test_the_correction_to_laplaces_method_equals_its_integral():
    """The two inspectors are mirror images, so that their effects still sum to zero."""

    def remainder(bias, scatter):
        return 0.01 * scatter**3 + 0.03 * bias**2 * scatter + 0.1 * scatter**2

    table = remainder(BIAS_NODES[:, None], SCATTER_NODES)
    pair = Remainder(np.zeros((2, 2)), np.ones((2, 2)), np.array([table, table[::-1, ::-1]]), np.full(2, 0.8))
    q = stats.multivariate_normal(cov=np.linalg.inv([[0.6**-2, 0.8], [0.8, 0.6**-2]]))
    points = np.stack(np.meshgrid(*[np.linspace(-4, 4, 201)] * 2), -1)
    integral = np.sum(q.pdf(points) * np.exp(remainder(points[..., 0], points[..., 1]))) * 0.04**2
    expected = 2 * (np.log(integral) - 0.1 * 0.6**2)
    assert pair.log_factor(np.zeros((2, 2)), np.full((2, 2), 0.6)) == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_variation_in_scatter_is_not_understated_with_ten_readings_each(seed):
    rng = np.random.default_rng(seed)
    frame, _ = fleets.inspected(rng, fleets.brownian(rng, 100, 6, reading_sd=0), 60, 0.5, 0.8, 0.5)
    quick, whole = (fit(frame, "brownian", DATA, sampling={"method": method}).parameters for method in ("auto", "nuts"))
    assert abs(((quick["mean"] - whole["mean"]) / whole["sd"])["scatter_sd"]) < 0.3


@pytest.mark.slow
def test_the_quick_fit_agrees_with_sampling_every_inspector():
    frame, _, _ = simulated("brownian", 150, 15, 0.6, 0.5)
    quick, whole = (fit(frame, "brownian", DATA, sampling={"method": method}).parameters for method in ("auto", "nuts"))
    assert ((quick["mean"] - whole["mean"]) / whole["sd"]).abs().max() < 0.5
    assert (quick["sd"] / whole["sd"]).filter(like="inspector_bias").to_list() == pytest.approx([1] * 15, abs=0.12)
