"""Every way of stating a distribution means the same in every place, and agrees with SciPy far into the tails."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesrel
from bayesrel import InputError, LimitState
from bayesrel.inference.priors import Parameter, Prior
from bayesrel.limitstate.settings import Costs, Variable
from bayesrel.probability.costs import prices
from bayesrel.probability.distribution import Distribution
from bayesrel.probability.families import FAMILIES
from bayesrel.settings.schema import validate
from bayesrel.slope.settings import Strength
from tests.support import COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TWINS = [
    ({"distribution": "normal", "mean": -4, "cov": 0.5}, stats.norm(-4, 2)),
    ({"distribution": "TruncatedNormal", "mu": 1, "sigma": 2, "lower": -1}, stats.truncnorm(-1, np.inf, 1, 2)),
    ({"distribution": "halfnormal", "sd": 2}, stats.halfnorm(scale=2)),
    ({"distribution": "lognormal", "median": 3, "log_sd": 0.4}, stats.lognorm(0.4, scale=3)),
    ({"distribution": "gamma", "mu": 6, "sigma": 3}, stats.gamma(4, scale=1.5)),
    ({"distribution": "exponential", "scale": 2}, stats.expon(scale=2)),
    ({"distribution": "exponential", "mean": 5, "sd": 2}, stats.expon(3, 2)),
    ({"distribution": "uniform", "mean": 1, "sd": 3**0.5}, stats.uniform(-2, 6)),
    ({"distribution": "beta", "alpha": 2, "beta": 3}, stats.beta(2, 3)),
    ({"distribution": "beta", "mean": 28, "sd": 4, "lower": 20, "upper": 40}, stats.beta(2, 3, 20, 20)),
    ({"distribution": "gumbel", "mu": 4, "beta": 2}, stats.gumbel_r(4, 2)),
    ({"distribution": "Fréchet", "alpha": 4, "beta": 2}, stats.invweibull(4, scale=2)),
    ({"distribution": "weibull", "alpha": 1.5, "beta": 2}, stats.weibull_min(1.5, scale=2)),
    ({"distribution": "loglogistic", "alpha": 4, "beta": 2}, stats.fisk(4, scale=2)),
    ({"distribution": "gev", "mu": 4, "sigma": 2, "xi": 0.2}, stats.genextreme(-0.2, 4, 2)),
    ({"distribution": "GenExtreme", "mu": 4, "sigma": 2, "xi": -0.3}, stats.genextreme(0.3, 4, 2)),
    ({"distribution": "gev", "mu": 4, "sigma": 2, "xi": 0}, stats.genextreme(0, 4, 2)),
    ({"distribution": "student_t", "nu": 4, "mean": 1, "sd": 2}, stats.t(4, 1, 2**0.5)),
    ({"distribution": "inversegamma", "alpha": 3, "beta": 2}, stats.invgamma(3, scale=2)),
    ({"distribution": "triangular", "lower": 1, "c": 2, "upper": 5}, stats.triang(0.25, 1, 4)),
    ({"distribution": "wald", "mu": 3, "lam": 2}, stats.invgauss(1.5, scale=2)),
    ({"distribution": "pareto", "alpha": 3, "m": 2}, stats.pareto(3, scale=2)),
    ({"distribution": "skewnormal", "mu": 1, "sigma": 2, "alpha": 3}, stats.skewnorm(3, 1, 2)),
    ({"distribution": "scipy", "name": "weibull_min", "args": [2, 5]}, stats.weibull_min(c=2, loc=5)),
]
Z = np.array([-4, -1, 0, 0.3, 6])


def quantiles(peer, z):
    return np.where(z < 0, peer.ppf(special.ndtr(z)), peer.isf(special.ndtr(-z)))


@pytest.mark.parametrize(("keys", "peer"), TWINS)
def test_keys_and_their_frozen_twin_mean_the_same_everywhere(keys, peer):
    assert len({Prior.model_validate(peer), Prior.model_validate(peer)}) == 1
    for schema in Distribution, Prior, Variable:
        for stated in schema.model_validate(keys), schema.model_validate(peer):
            assert schema.model_validate_json(stated.model_dump_json()) == stated
            marginal, x = stated.marginal(), quantiles(peer, Z)
            assert marginal.from_normal(Z) == pytest.approx(x, rel=1e-7)
            assert marginal.to_normal(x) == pytest.approx(Z, abs=1e-4)
            assert marginal.logpdf(x) == pytest.approx(peer.logpdf(x))
            assert marginal.support == pytest.approx(peer.support())
            assert stated.moments == pytest.approx((peer.mean(), peer.std()), rel=1e-6)
            assert stated.marginal(3).from_normal(Z, np.zeros(5, int)) == pytest.approx(x, rel=1e-7)
            assert (np.diff(marginal.from_normal(np.linspace(-30, 30, 61))) >= 0).all()


@pytest.mark.parametrize("family", [name for name, family in FAMILIES.items() if family.from_moments])
@pytest.mark.parametrize("cov", [0.01, 0.25, 1.1])
def test_a_mean_and_cov_are_those_that_scipy_finds(family, cov):
    shapes = {"studentt": {"nu": 5}, "gev": {"xi": 0.15}}.get(family, {})
    transform = FAMILIES[family].transform
    parameters = Distribution(distribution=family, mean=0.4, cov=cov, **shapes).parameters
    peer = transform.scipy(*transform.to_scipy(*parameters))
    assert [peer.mean(), peer.std()] == pytest.approx([0.4, 0.4 * cov], rel=1e-6)


@pytest.mark.parametrize(
    "peer", [stats.t(1.5), stats.t(30, 2, 3), stats.genextreme(-0.4), stats.genextreme(1e-9), stats.genextreme(0.02)]
)
def test_far_tails(peer):
    z, marginal = np.array([-20.0, -10, 10, 20]), Distribution.model_validate(peer).marginal()
    x = marginal.from_normal(z)
    assert np.where(z < 0, peer.cdf(x), peer.sf(x)) == pytest.approx(special.ndtr(-np.abs(z)), rel=1e-6, abs=0)
    assert marginal.to_normal(x) == pytest.approx(z)


def test_a_family_without_a_quantile_function_is_tabulated():
    peer, z = stats.exponnorm(1.5, 1, 2), np.array([-5.01, -0.33, 2.22, 5.51])
    assert Distribution.model_validate(peer).marginal().from_normal(z) == pytest.approx(quantiles(peer, z), rel=1e-4)


@pytest.mark.parametrize("peer", [stats.laplace(1, 0.1), stats.invgauss(0.05, scale=20), stats.exponnorm(1.5, 1, 0.1)])
def test_form_converges_on_a_design_point_beyond_scipys_reach(peer):
    fit = LimitState({"N": peer, "R": stats.norm(9, 0.45)}).fit(progress=False)
    x = np.linspace(1, 9, 3000)
    exact = np.hypot(special.ndtri(np.maximum(peer.sf(x), 1e-300)), (9 - x) / 0.45).min()
    assert fit.assess("R - N", method="form", progress=False).summary["beta"] == pytest.approx(exact, rel=0.06)


def test_the_bounds_of_a_beta_truncate_a_prior_and_stretch_anything_else():
    keys, whole = {"distribution": "beta", "alpha": 2, "beta": 3, "upper": 0.5}, stats.beta(2, 3)
    assert Prior(**keys).marginal().cdf(0.2) == pytest.approx(whole.cdf(0.2) / whole.cdf(0.5))
    assert Variable(**keys).marginal().cdf(0.2) == pytest.approx(whole.cdf(0.4))


@pytest.mark.parametrize("peer", [stats.beta(2, 3), stats.uniform(), stats.triang(0.3), stats.norm(), stats.rice(1)])
def test_bounds_beside_a_frozen_distribution_always_truncate_it(peer):
    marginal = Variable(distribution=peer, upper=0.5).marginal()
    assert marginal.cdf(0.2) == pytest.approx(peer.cdf(0.2) / peer.cdf(0.5))


def test_truncation_gives_moments_to_a_cauchy_and_a_positive_parameter_is_truncated_at_zero():
    cauchy = {"distribution": "cauchy", "alpha": 1, "beta": 2}
    mean = stats.cauchy(1, 2).expect(lb=0, ub=9, conditional=True)
    assert Distribution(**cauchy, lower=0, upper=9).moments[0] == pytest.approx(mean, rel=1e-4)
    assert Distribution(**cauchy, lower=0).moments == (np.inf, np.inf)
    marginal = Parameter(Prior(**cauchy), positive=True).marginal()
    assert marginal.pdf(np.array([-1, 3])) == pytest.approx([0, stats.cauchy.pdf(3, 1, 2) / stats.cauchy.sf(0, 1, 2)])


def test_a_strength_is_converted_to_its_mean_and_sd():
    peer = stats.lognorm(0.3, scale=40)
    for keys in {"distribution": peer}, {"distribution": "lognormal", "median": 40, "log_sd": 0.3}:
        strength = Strength(**keys, correlation_lengths=(20, 2))
        assert (strength.mean, strength.sd) == pytest.approx((peer.mean(), peer.std()))
    assert (
        Strength.model_validate(5) == Strength(distribution="fixed", value=5) == Strength(distribution="fixed", mean=5)
    )


class HomeMade(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (stats.poisson(3), "poisson is discrete"),
        (HomeMade(a=0, b=1, name="norm")(), "not one of SciPy's own"),
        (stats.rv_histogram(([1, 2], [0, 1, 2])), "not one of SciPy's own"),
        (stats.norm, "Call it with its arguments"),
        (stats.Normal(), "give a frozen continuous distribution"),
        (stats.multivariate_normal([0, 0]), "of one variable"),
        (stats.norm([1, 2]), "must be one number"),
        (stats.gamma(-1), "no gamma distribution"),
        ({"distribution": stats.norm(), "mean": 3}, "Take mean out"),
        ({"distribution": "scipy", "name": "raleigh", "args": []}, "Did you mean 'rayleigh'"),
        ({"distribution": "scipy", "name": "rice", "args": []}, "takes the arguments b, loc, scale"),
        ({"distribution": "gev", "mean": 3, "sd": 1}, "takes xi and mean and sd"),
        ({"distribution": "gev", "loc": 3, "scale": 1, "shape": 0.1}, "or mu and sigma and xi"),
        ({"distribution": "gev", "mean": 3, "sd": 1, "xi": 0.5}, "only if xi is below 0.5"),
        ({"distribution": "t", "mean": 3, "sd": 1, "nu": 2}, "only if nu is above 2"),
        ({"distribution": "gev", "file": pd.DataFrame({"x": [1, 2, 5]})}, "fit one of: normal, lognormal"),
    ],
)
def test_what_states_no_distribution_is_refused(variable, cause):
    with pytest.raises(InputError, match=cause):
        LimitState({"x": variable})


def test_a_variable_without_an_sd_has_no_correlation():
    with pytest.raises(InputError, match="x has no finite sd"):
        LimitState({"x": stats.t(2), "y": stats.norm()}, correlations=[("x", "y", 0.3)])


@pytest.mark.parametrize("peer", [stats.genextreme(-0.1, 10, 2), stats.t(4, 10, 2), stats.rayleigh(5, 8)])
def test_a_frozen_variable_gives_its_own_tail_after_saving(peer, tmp_path):
    LimitState({"x": peer}).fit(progress=False).save(tmp_path / "fit.nc")
    summary = bayesrel.load(tmp_path / "fit.nc").assess("45 - x", method="form", progress=False).summary
    assert summary["pf"] == pytest.approx(peer.sf(45), rel=1e-3)


@pytest.mark.medium
@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_a_posterior_under_a_prior_that_pymc_lacks_against_quadrature(method, tmp_path):
    records, prior = (
        pd.DataFrame({"asset": "A", "time": range(6), "value": np.arange(6) * 3.0}),
        stats.rayleigh(-1, 1.2),
    )
    sections = {"priors": {"drift": prior, "volatility": 2}, "sampling": {"method": method}}
    model = bayesrel.Degradation("brownian", reading_error=False, asset_variation=False, **sections)
    model.fit(records, **COLUMNS, progress=False).save(tmp_path / "fit.nc")
    fit, grid = bayesrel.load(tmp_path / "fit.nc"), np.linspace(-1, 10, 5000)
    weights = prior.pdf(grid) * stats.norm.pdf(grid, 3, 2 / 5**0.5)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert fit.parameters.loc["drift", ["mean", "sd"]].tolist() == pytest.approx([mean, sd], rel=0.06)
    assert stats.kstest(pm.draw(fit.pymc_model()["drift"], 300, random_seed=0), prior.cdf).pvalue > 0.001


def test_an_uncertain_cost_counts_at_its_mean_and_keeps_its_distribution():
    peer, others = stats.lognorm(0.5, scale=1000), {"strengthening": 10, "discount_rate": 0.04}
    costs = Costs(failure=peer, **others)
    for copy in costs, Costs.model_validate_json(costs.model_dump_json()), pickle.loads(pickle.dumps(costs)):
        assert copy.failure == pytest.approx(peer.mean())
        drawn = prices(copy.failure, 2000, 0, "failure")
        assert drawn.mean() == pytest.approx(peer.mean(), rel=1e-12)
        assert np.quantile(drawn, [0.05, 0.95]) == pytest.approx(peer.ppf([0.05, 0.95]), rel=0.005)
    assert abs(np.corrcoef(drawn, prices(costs.failure, 2000, 0, "repair"))[0, 1]) < 0.1
    assert prices(costs.strengthening, 2000, 0, "works") == 10
    for failure, cause in (
        (stats.cauchy(9), "has no mean"),
        ({"distribution": "gamma", "men": 1}, "mean 'mean'"),
    ):
        with pytest.raises(InputError, match=f"(?s)in 'failure', .*{cause}"):
            validate(Costs, others | {"failure": failure})
